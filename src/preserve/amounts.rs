//! The quantities that every point has. There may be many, so they are kept in single precision, and
//! a vector takes two at a time. Each is centred, and a term need only be met to a small share of its SE.

use rayon::prelude::*;

use crate::numeric::{CHUNK, LANES, Lanes, prefetch, vectorised};

/// So many points are taken at a time, in registers.
const GROUP: usize = 4;

/// The values are asked for so many points before they are needed.
const AHEAD: usize = 6 * GROUP;

/// In pairs of values.
const CACHE_LINE: usize = 8;

/// For each replicate, one number for each of two quantities.
#[derive(Clone, Copy)]
#[repr(C, align(64))]
pub struct Pairs([f32; 2 * LANES]);

pub struct Amounts {
    pub count: usize,
    /// Point by point; an odd quantity is paired with 0. Each is scaled to lie between −1 and 1.
    values: Vec<[f32; 2]>,
}

impl Pairs {
    const ZERO: Self = Self([0.0; 2 * LANES]);

    #[inline(always)]
    fn of(first: Lanes, second: Lanes) -> Self {
        let mut pairs = Self::ZERO;
        for lane in 0..LANES {
            pairs.0[2 * lane] = first[lane] as f32;
            pairs.0[2 * lane + 1] = second[lane] as f32;
        }
        pairs
    }

    /// One for each two of `values`.
    pub fn all(values: &[Lanes]) -> Vec<Self> {
        let pair = |two: &[Lanes]| Self::of(two[0], two.get(1).copied().unwrap_or_default());
        values.chunks(2).map(pair).collect()
    }

    /// The numbers of the first quantity, or those of the second.
    #[inline(always)]
    fn side(self, side: usize) -> Lanes {
        Lanes::from_fn(|lane| f64::from(self.0[2 * lane + side]))
    }

    #[inline(always)]
    fn sum(self) -> Lanes {
        Lanes::from_fn(|lane| f64::from(self.0[2 * lane] + self.0[2 * lane + 1]))
    }

    #[inline(always)]
    fn add_product(&mut self, pairs: Self, values: [f32; 2]) {
        for place in 0..2 * LANES {
            self.0[place] += pairs.0[place] * values[place % 2];
        }
    }
}

impl Amounts {
    /// `quantities` are by row.
    pub fn new(quantities: &[&[f64]], rows: &[u32]) -> Self {
        const PART: usize = 64;
        let scale = |values: &&[f64]| {
            1.0 / values.iter().fold(1e-300, |most: f64, value| most.max(value.abs()))
        };
        let scales: Vec<f64> = quantities.par_iter().map(scale).collect();
        let pairs = quantities.len().div_ceil(2);
        let mut values = vec![[0.0; 2]; rows.len() * pairs];
        let parts = values.par_chunks_mut(PART * pairs.max(1)).zip(rows.par_chunks(PART));
        parts.for_each(|(values, rows)| {
            for (place, (quantity, scale)) in quantities.iter().zip(&scales).enumerate() {
                for (of_point, &row) in values.chunks_mut(pairs).zip(rows) {
                    of_point[place / 2][place % 2] = (quantity[row as usize] * scale) as f32;
                }
            }
        });
        Self { count: quantities.len(), values }
    }

    #[inline(always)]
    pub fn of(&self, point: usize) -> &[f32] {
        &self.pairs_of(point, self.count.div_ceil(2)).as_flattened()[..self.count]
    }

    #[inline(always)]
    fn pairs_of(&self, point: usize, pairs: usize) -> &[[f32; 2]] {
        &self.values[point * pairs..][..pairs]
    }

    pub fn prefetch(&self, points: &[u32]) {
        let pairs = self.count.div_ceil(2);
        for &point in points.iter().filter(|_| pairs > 0) {
            for pair in (0..pairs).step_by(CACHE_LINE).chain([pairs - 1]) {
                prefetch(&self.values, point as usize * pairs + pair);
            }
        }
    }

    /// Adds Σ λ·value to `linear`, for at most [`CHUNK`] points.
    pub fn add_linear(&self, points: &[u32], lambda: &[Pairs], linear: &mut [Lanes]) {
        if self.count == 0 {
            return;
        }
        let pairs = lambda.len();
        let all = &self.values[..];
        let mut groups = [[Pairs::ZERO; GROUP]; CHUNK / GROUP];
        vectorised!(for (points, group) in points.chunks(GROUP).zip(&mut groups) {
            // A short group repeats its last point.
            let mut values: [&[[f32; 2]]; GROUP] = [&[]; GROUP];
            for place in 0..GROUP {
                values[place] = self.pairs_of(points[place.min(points.len() - 1)] as usize, pairs);
            }
            let ahead = (points[0] as usize + AHEAD) * pairs;
            let mut sums = [Pairs::ZERO; GROUP];
            for (pair, &lambda) in lambda.iter().enumerate() {
                prefetch(all, ahead + pair * GROUP);
                for place in 0..GROUP {
                    sums[place].add_product(lambda, values[place][pair]);
                }
                Lanes::turn();
            }
            *group = sums;
        });
        vectorised!(for (linear, pairs) in linear.iter_mut().zip(groups.as_flattened()) {
            *linear += pairs.sum();
            Lanes::turn();
        });
    }

    /// Adds weight·value to `sums`, for at most [`CHUNK`] points from `first` on.
    pub fn add(&self, first: usize, weights: &[Lanes], sums: &mut [Lanes]) {
        if self.count == 0 {
            return;
        }
        let pairs = self.count.div_ceil(2);
        let all = &self.values[..];
        let mut parts = vec![Pairs::ZERO; pairs];
        let parts = &mut parts[..pairs];
        vectorised!({
            for (first, weights) in (first..).step_by(GROUP).zip(weights.chunks(GROUP)) {
                // A short group repeats its last point, with no weight.
                let mut values: [&[[f32; 2]]; GROUP] = [&[]; GROUP];
                let mut doubled = [Pairs::ZERO; GROUP];
                for place in 0..GROUP {
                    values[place] = self.pairs_of(first + place.min(weights.len() - 1), pairs);
                    if let Some(&weight) = weights.get(place) {
                        doubled[place] = Pairs::of(weight, weight);
                    }
                }
                let ahead = (first + AHEAD) * pairs;
                for (pair, part) in parts.iter_mut().enumerate() {
                    prefetch(all, ahead + pair * GROUP);
                    let mut sum = *part;
                    for place in 0..GROUP {
                        sum.add_product(doubled[place], values[place][pair]);
                    }
                    *part = sum;
                    Lanes::turn();
                }
            }
            for (quantity, sum) in sums[..self.count].iter_mut().enumerate() {
                let part = parts[quantity / 2];
                *sum += if quantity % 2 == 0 { part.side(0) } else { part.side(1) };
                Lanes::turn();
            }
        });
    }
}
