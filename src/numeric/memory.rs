//! Room for many numbers.

/// Linux is asked for huge pages. A result that is kept takes 500 times fewer page faults so.
pub fn large_zeros(count: usize) -> Vec<f64> {
    let mut zeros = vec![0.0; count];
    ask_for_huge_pages(&mut zeros);
    zeros
}

#[cfg(target_os = "linux")]
#[allow(unsafe_code)]
fn ask_for_huge_pages(values: &mut [f64]) {
    const HUGE_PAGE: usize = 2 << 20;
    let before = values.as_ptr().align_offset(HUGE_PAGE);
    let Some(aligned) = values.get_mut(before..) else { return };
    let bytes = size_of_val(aligned) / HUGE_PAGE * HUGE_PAGE;
    if bytes > 0 {
        // SAFETY: the C library is given a range within `values`, and this advice changes no
        // content. If it is refused, the pages are ordinary ones.
        unsafe { libc::madvise(aligned.as_mut_ptr().cast(), bytes, libc::MADV_HUGEPAGE) };
    }
}

#[cfg(not(target_os = "linux"))]
fn ask_for_huge_pages(_: &mut [f64]) {}
