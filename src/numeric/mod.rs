//! Arithmetic that knows nothing of surveys or files.

mod block_quantiles;
pub mod cholesky;
pub mod distribution;
pub mod group_noise;
pub mod hadamard;
mod lanes;
mod lists;
pub mod log_uniform;
pub mod model;
mod quantiles;
pub mod random;
pub mod rubin;
pub mod secants;
pub mod sets;
pub mod signs;

pub use block_quantiles::block_quantiles;
pub(crate) use lanes::vectorised;
pub use lanes::{CHUNK, LANES, Lanes, Mask};
pub use lists::Lists;
pub use quantiles::{RunningSum, quantiles, quantiles_of, reaches};

/// The place of an entry of a symmetric matrix whose lower triangle is kept row by row.
#[inline(always)]
pub fn packed(i: usize, j: usize) -> usize {
    i.max(j) * (i.max(j) + 1) / 2 + i.min(j)
}

/// Σ a·b, summed in order.
pub fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

/// Asks the processor to bring a value into the cache, and does not wait for it. The place may lie
/// beyond the end.
#[inline(always)]
pub fn prefetch<T>(values: &[T], place: usize) {
    branches::prefetch_read_data::<T, 0>(values.as_ptr().wrapping_add(place));
}
