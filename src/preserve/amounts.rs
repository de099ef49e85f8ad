//! The quantities that every point has. There may be many, so they are kept in single precision, and
//! a vector takes two at a time. Each is centred, and a term need only be met to a small share of its SE.

use rayon::prelude::*;

use crate::numeric::{CHUNK, LANES, Lanes, prefetch, vectorised};

/// So many points are taken at a time, in registers.
const GROUP: usize = 4;

/// The values are asked for so many points before they are needed.
const AHEAD: usize = 6 * GROUP;

/// Two pairs of quantities. Those of one group of points are as long as a line of the cache.
type Quartet = [[f32; 2]; 2];

/// For each replicate, one number for each of two quantities.
#[derive(Clone, Copy)]
#[repr(C, align(64))]
pub struct Pairs([f32; 2 * LANES]);

pub struct Amounts {
    pub count: usize,
    /// Point by point, the last being filled up with 0. Each quantity is scaled to lie between −1 and 1.
    values: Vec<Quartet>,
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

    /// Two for each four of `values`.
    pub fn all(values: &[Lanes]) -> Vec<[Self; 2]> {
        let quartet = |four: &[Lanes]| {
            let at = |place: usize| four.get(place).copied().unwrap_or_default();
            [Self::of(at(0), at(1)), Self::of(at(2), at(3))]
        };
        values.chunks(4).map(quartet).collect()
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
        let width = quantities.len().div_ceil(4);
        let mut values: Vec<Quartet> = vec![[[0.0; 2]; 2]; rows.len() * width];
        let parts = values.par_chunks_mut(PART * width.max(1)).zip(rows.par_chunks(PART));
        parts.for_each(|(values, rows)| {
            let values = values.as_flattened_mut().as_flattened_mut();
            for (place, (quantity, scale)) in quantities.iter().zip(&scales).enumerate() {
                for (of_point, &row) in values.chunks_mut(4 * width).zip(rows) {
                    of_point[place] = (quantity[row as usize] * scale) as f32;
                }
            }
        });
        Self { count: quantities.len(), values }
    }

    /// The quartets of a point.
    #[inline(always)]
    fn width(&self) -> usize {
        self.count.div_ceil(4)
    }

    #[inline(always)]
    pub fn of(&self, point: usize) -> &[f32] {
        &self.values[point * self.width()..].as_flattened().as_flattened()[..self.count]
    }

    pub fn prefetch(&self, points: &[u32]) {
        let width = self.width();
        for &point in points.iter().filter(|_| width > 0) {
            for quartet in (0..width).step_by(GROUP).chain([width - 1]) {
                prefetch(&self.values, point as usize * width + quartet);
            }
        }
    }

    /// Adds Σ λ·value to `linear`, for at most [`CHUNK`] points.
    pub fn add_linear(&self, points: &[u32], lambda: &[[Pairs; 2]], linear: &mut [Lanes]) {
        if self.count == 0 {
            return;
        }
        let mut groups = [[Pairs::ZERO; GROUP]; CHUNK / GROUP];
        vectorised!({
            let all = &self.values[..];
            let width = lambda.len();
            for (points, group) in points.chunks(GROUP).zip(&mut groups) {
                // A short group repeats its last point.
                let mut values: [&[Quartet]; GROUP] = [&[]; GROUP];
                for place in 0..GROUP {
                    let point = points[place.min(points.len() - 1)] as usize;
                    values[place] = &all[point * width..][..width];
                }
                let ahead = (points[0] as usize + AHEAD) * width;
                let mut sums = [Pairs::ZERO; GROUP];
                for quartet in 0..width {
                    prefetch(all, ahead + quartet * GROUP);
                    for (pair, &lambda) in lambda[quartet].iter().enumerate() {
                        for place in 0..GROUP {
                            sums[place].add_product(lambda, values[place][quartet][pair]);
                        }
                        Lanes::turn();
                    }
                }
                *group = sums;
            }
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
        let mut parts = vec![[Pairs::ZERO; 2]; self.width()];
        vectorised!({
            let all = &self.values[..];
            let parts = &mut parts[..];
            let width = parts.len();
            for (first, weights) in (first..).step_by(GROUP).zip(weights.chunks(GROUP)) {
                // A short group repeats its last point, with no weight.
                let mut values: [&[Quartet]; GROUP] = [&[]; GROUP];
                let mut doubled = [Pairs::ZERO; GROUP];
                for place in 0..GROUP {
                    let point = first + place.min(weights.len() - 1);
                    values[place] = &all[point * width..][..width];
                    if let Some(&weight) = weights.get(place) {
                        doubled[place] = Pairs::of(weight, weight);
                    }
                }
                let ahead = (first + AHEAD) * width;
                for quartet in 0..width {
                    prefetch(all, ahead + quartet * GROUP);
                    for (pair, part) in parts[quartet].iter_mut().enumerate() {
                        let mut sum = *part;
                        for place in 0..GROUP {
                            sum.add_product(doubled[place], values[place][quartet][pair]);
                        }
                        *part = sum;
                        Lanes::turn();
                    }
                }
            }
        });
        vectorised!(
            for (sums, part) in sums[..self.count].chunks_mut(2).zip(parts.as_flattened()) {
                sums[0] += part.side(0);
                Lanes::turn();
                if let Some(second) = sums.get_mut(1) {
                    *second += part.side(1);
                }
                Lanes::turn();
            }
        );
    }
}
