//! Making and writing at the same time.

use crate::error::Result;

/// Writes each page while the next is read.
pub fn reading_ahead<Page: Send + Sync>(
    mut read: impl FnMut() -> Result<Option<Page>> + Send,
    mut write: impl FnMut(&Page) -> Result<()> + Send,
) -> Result<()> {
    let mut next = read()?;
    while let Some(page) = next {
        let (written, read) = rayon::join(|| write(&page), &mut read);
        next = written.and(read)?;
    }
    Ok(())
}
