//! The quantities that every point has. There may be many, so they are kept in single precision, which
//! halves the work. Each is centred, and a term need only be met to a small share of its SE.

use rayon::prelude::*;

use crate::numeric::{CHUNK, LANES, Lanes, vectorised};

/// So many sums are made at a time, in registers.
const GROUP: usize = 8;

/// In values.
const CACHE_LINE: usize = 16;

#[derive(Clone, Copy)]
#[repr(C, align(32))]
pub struct Singles([f32; LANES]);

pub struct Amounts {
    pub count: usize,
    /// Point by point, and then a group of zeros. Each quantity is scaled to lie between −1 and 1.
    values: Vec<f32>,
}

impl Singles {
    const ZERO: Self = Self([0.0; LANES]);

    #[inline(always)]
    pub fn of(lanes: Lanes) -> Self {
        Self(std::array::from_fn(|lane| lanes[lane] as f32))
    }

    #[inline(always)]
    fn doubles(self) -> Lanes {
        Lanes::from_fn(|lane| f64::from(self.0[lane]))
    }

    #[inline(always)]
    fn add_product(&mut self, lanes: Self, value: f32) {
        for lane in 0..LANES {
            self.0[lane] += lanes.0[lane] * value;
        }
    }
}

impl Amounts {
    /// `quantities` are by row.
    pub fn new(quantities: &[&[f64]], rows: &[u32]) -> Self {
        let scale = |values: &&[f64]| {
            1.0 / values.iter().fold(1e-300, |most: f64, value| most.max(value.abs()))
        };
        let scales: Vec<f64> = quantities.par_iter().map(scale).collect();
        let mut values = vec![0.0; rows.len() * quantities.len() + GROUP];
        values.par_chunks_mut(quantities.len().max(1)).zip(rows).for_each(|(of_point, &row)| {
            for ((value, quantity), scale) in of_point.iter_mut().zip(quantities).zip(&scales) {
                *value = (quantity[row as usize] * scale) as f32;
            }
        });
        Self { count: quantities.len(), values }
    }

    #[inline(always)]
    pub fn of(&self, point: usize) -> &[f32] {
        &self.values[point * self.count..][..self.count]
    }

    /// Brings the points' values into the cache. Read in this order, many are on their way at once;
    /// the sums below would wait for each in turn.
    fn fetch(&self, points: impl Iterator<Item = usize>) {
        let mut bits = 0;
        for point in points {
            for value in self.of(point).iter().step_by(CACHE_LINE) {
                bits |= value.to_bits();
            }
        }
        std::hint::black_box(bits);
    }

    /// Adds Σ λ·value to `linear`, for at most [`CHUNK`] points.
    pub fn add_linear(&self, points: &[u32], lambda: &[Singles], linear: &mut [Lanes]) {
        if self.count == 0 {
            return;
        }
        self.fetch(points.iter().map(|&point| point as usize));
        let mut groups = [[Singles::ZERO; GROUP]; CHUNK / GROUP];
        vectorised!({
            for (points, group) in points.chunks(GROUP).zip(&mut groups) {
                // A short group repeats its last point.
                let mut values: [&[f32]; GROUP] = [&[]; GROUP];
                for place in 0..GROUP {
                    let point = points[place.min(points.len() - 1)] as usize;
                    values[place] = &self.of(point)[..lambda.len()];
                }
                let mut sums = [Singles::ZERO; GROUP];
                for (quantity, &lambda) in lambda.iter().enumerate() {
                    for place in 0..GROUP {
                        sums[place].add_product(lambda, values[place][quantity]);
                    }
                    Lanes::turn();
                }
                *group = sums;
            }
            for (linear, sum) in linear.iter_mut().zip(groups.as_flattened()) {
                *linear += sum.doubles();
                Lanes::turn();
            }
        });
    }

    /// Adds weight·value to `sums`, for at most [`CHUNK`] points from `first` on.
    pub fn add(&self, first: usize, weights: &[Lanes], sums: &mut [Lanes]) {
        if self.count == 0 {
            return;
        }
        self.fetch(first..first + weights.len());
        let mut singles = [Singles::ZERO; CHUNK];
        let singles = &mut singles[..weights.len()];
        // The last group may run on into the next point's values. Those sums are not used.
        let mut groups = vec![[Singles::ZERO; GROUP]; self.count.div_ceil(GROUP)];
        vectorised!({
            for (single, &weight) in singles.iter_mut().zip(weights) {
                *single = Singles::of(weight);
                Lanes::turn();
            }
            for (index, group) in groups.iter_mut().enumerate() {
                let mut start = first * self.count + index * GROUP;
                let mut parts = [Singles::ZERO; GROUP];
                for &weight in singles.iter() {
                    let values = &self.values[start..start + GROUP];
                    for place in 0..GROUP {
                        parts[place].add_product(weight, values[place]);
                    }
                    start += self.count;
                    Lanes::turn();
                }
                *group = parts;
            }
            for (sum, part) in sums[..self.count].iter_mut().zip(groups.as_flattened()) {
                *sum += part.doubles();
                Lanes::turn();
            }
        });
    }
}
