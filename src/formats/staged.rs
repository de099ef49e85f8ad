//! Outputs that appear whole or not at all.

use std::fs::{self, File};
use std::io::Write;
use std::path::{Path, PathBuf};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;

use super::lock::make_folders;
use super::temporary::{TemporaryFile, Unfinished};
use crate::diagnostic::Topic;
use crate::error::{Error, Result};

/// Who may read a file.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Audience {
    Public,
    Producer,
}

/// Files written beside their destinations, and moved into place together. Dropped without
/// [`Self::commit`], it leaves nothing behind.
#[derive(Default)]
pub struct Staged {
    files: Vec<(TemporaryFile, PathBuf)>,
    /// Folders made on the way, outermost first. Those that stay empty are removed.
    folders: Vec<PathBuf>,
}

impl Staged {
    /// A handle of the file that will become `path`.
    pub fn create(&mut self, path: &Path, audience: Audience) -> Result<File> {
        let failed = |cause: std::io::Error| Error::writing(path, cause);
        if path.is_dir() {
            return Err(Error::writing(path, "it is a folder").help("name a file"));
        }
        let folder = folder_of(path);
        make_folders(folder, &mut self.folders).map_err(failed)?;
        let temporary = TemporaryFile::new(folder, audience == Audience::Public).map_err(failed)?;
        let handle = temporary.file.try_clone().map_err(failed)?;
        self.files.push((temporary, path.to_owned()));
        Ok(handle)
    }

    pub fn write(&mut self, path: &Path, audience: Audience, content: &str) -> Result<()> {
        let mut file = self.create(path, audience)?;
        file.write_all(content.as_bytes()).map_err(|cause| Error::writing(path, cause))
    }

    /// Puts every file on disk, then renames each into place. Returns their paths.
    pub fn commit(self) -> Result<Vec<PathBuf>> {
        for (temporary, path) in &self.files {
            temporary.file.sync_all().map_err(|cause| Error::writing(path, cause))?;
        }
        let mut unfinished = Unfinished::hold();
        for (temporary, path) in &self.files {
            fs::rename(&temporary.path, path).map_err(|cause| Error::writing(path, cause))?;
            unfinished.forget(&temporary.path);
        }
        drop(unfinished);
        for (_, path) in &self.files {
            // Not every system can sync a folder, and the files themselves are safe.
            let _ = File::open(folder_of(path)).and_then(|folder| folder.sync_all());
        }
        Ok(self.files.iter().map(|(_, path)| path.clone()).collect())
    }
}

impl Drop for Staged {
    fn drop(&mut self) {
        self.files.clear();
        let mut unfinished = Unfinished::hold();
        for folder in self.folders.iter().rev() {
            unfinished.remove(folder);
        }
    }
}

/// Runs `write` while what it has written to `file` so far goes to disk, so that little is left to
/// wait for at the end. `path` is for messages.
pub fn while_syncing<T>(
    file: File,
    path: &Path,
    write: impl FnOnce(File) -> Result<T>,
) -> Result<T> {
    let failed = |cause: std::io::Error| Error::writing(path, cause);
    let handle = file.try_clone().map_err(failed)?;
    let (running, watch) = mpsc::channel::<()>();
    std::thread::scope(|scope| {
        let syncing = scope.spawn(move || {
            while watch.recv_timeout(Duration::from_millis(100)) == Err(RecvTimeoutError::Timeout) {
                handle.sync_data()?;
            }
            Ok(())
        });
        let written = write(file);
        drop(running);
        // The system reports a failed write only once, so it must not be lost here.
        let synced = syncing.join().unwrap_or(Ok(())).map_err(failed);
        written.and_then(|written| synced.map(|()| written))
    })
}

pub fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

/// The path with links and `..` resolved, whether or not all of it exists yet.
pub fn resolved(path: &Path) -> PathBuf {
    path.canonicalize().unwrap_or_else(|_| match path.components().next_back() {
        Some(std::path::Component::ParentDir) => folder_of(&resolved(folder_of(path))).to_owned(),
        Some(std::path::Component::Normal(name)) => {
            let joined = resolved(folder_of(path)).join(name);
            joined.canonicalize().unwrap_or(joined)
        }
        _ => path.to_owned(),
    })
}

/// Refuses outputs that would replace an input, land in a folder of input parts, or coincide.
pub fn check_distinct(inputs: &[PathBuf], outputs: &[PathBuf]) -> Result<()> {
    let inputs: Vec<PathBuf> = inputs.iter().map(|input| resolved(input)).collect();
    let mut earlier = Vec::new();
    for output in outputs {
        let place = resolved(output);
        let name = output.display();
        if inputs.iter().any(|input| place.starts_with(input)) {
            return Err(Error::input(
                Topic::Writing,
                format!("the output {name} would overwrite an input"),
            )
            .help("choose another output path"));
        }
        if earlier.contains(&place) {
            return Err(Error::input(
                Topic::Writing,
                format!("two outputs would both be written to {name}"),
            )
            .help("give the files names that differ before the ending"));
        }
        earlier.push(place);
    }
    Ok(())
}
