//! Masking one block of replicates, and its masked weights.

use super::passes::{Factors, Totals};
use super::shifts::Shift;
use super::solve::{Equations, Unmet, excess};
use super::watched::Means;
use super::{MaskedFit, MaskedWeight, RowNoise};
use crate::data::MISSING;
use crate::impute::Splitter;
use crate::numeric::signs::Signs;
use crate::numeric::{CHUNK, Lanes, prefetch, vectorised};
use crate::weighting::Weights;

/// Weights on their way to being masked.
struct Draft {
    /// By point.
    weights: Vec<Lanes>,
    /// By total, what they miss of the true replicates'.
    lacking: Vec<Lanes>,
}

impl RowNoise {
    #[inline(always)]
    fn exponent(&self, signs: &Signs) -> Lanes {
        signs.centred(self.id) * self.reach
    }
}

/// Whether they are far from being neighbours, as in a shuffled file.
fn are_scattered(points: &[u32]) -> bool {
    points.windows(2).take(4).any(|pair| pair[0].abs_diff(pair[1]) as usize > CHUNK)
}

impl MaskedWeight {
    fn signs(&self, block: usize) -> Signs {
        Signs::new(&mut self.streams.stream(block), Lanes::ONE)
    }

    /// `truth` and `splitter` are the true replicates', of which the block has `lanes`. Fails with the
    /// first lane that cannot be masked. Also returns the masked weights, for a quick look at them.
    pub fn fit(
        &self,
        block: usize,
        lanes: usize,
        truth: &Weights<'_>,
        splitter: &mut Splitter<'_>,
    ) -> Result<(MaskedFit, Weights<'_>), Unmet> {
        let shifts = self.shifts.in_block(self.terms.range.end - self.shifts.width, splitter);
        let (mut draft, true_means) = self.noisy(block, truth, &shifts);
        let mut lambda = self.meet_all(lanes, &draft, &shifts)?;
        let masked_means = self.rake(&mut draft, &lambda);
        let more = self.meet_controls(lanes, &draft)?;
        for (lambda, &more) in lambda.iter_mut().zip(&more) {
            *lambda += more;
        }
        let factors = Factors::new(&[&self.controls], &more);
        let weights = self.by_point(move |points, weights| {
            factors.fill(points, &self.relative, weights);
            let raked = &draft.weights[..];
            vectorised!(for (weight, &point) in weights.iter_mut().zip(points) {
                prefetch(raked, point as usize + CHUNK);
                *weight *= raked[point as usize];
                Lanes::turn();
            });
        });
        Ok((MaskedFit { lambda, means: [true_means, masked_means] }, weights))
    }

    /// The weights w·e, and the watched variables' means under the true weights.
    fn noisy(&self, block: usize, truth: &Weights<'_>, shifts: &[Shift]) -> (Draft, Vec<Lanes>) {
        let signs = self.signs(block);
        let mut weights = Vec::with_capacity(self.rows.len());
        let mut lacking = Totals::new(&[&self.controls, &self.terms], shifts);
        let mut means = Means::new(&self.watched);
        let [mut buffer, mut gaps] = [[Lanes::ZERO; CHUNK]; 2];
        for (rows, noise) in self.rows.chunks(CHUNK).zip(self.noise.chunks(CHUNK)) {
            let gaps = &mut gaps[..rows.len()];
            truth.fill(rows, &mut buffer, gaps);
            let first = weights.len();
            means.add(first, gaps);
            let noisy = &mut buffer[..rows.len()];
            vectorised!({
                for (place, (exponent, of_row)) in noisy.iter_mut().zip(noise).enumerate() {
                    prefetch(noise, place + CHUNK);
                    prefetch(&weights, first + place);
                    *exponent = of_row.exponent(&signs);
                    Lanes::turn();
                }
                Lanes::exp_each(noisy);
                for ((weight, gap), noise) in noisy.iter_mut().zip(&mut *gaps).zip(noise) {
                    *weight = *weight * noise.scale;
                    *gap -= *weight;
                    Lanes::turn();
                }
            });
            weights.extend_from_slice(noisy);
            lacking.add(first, gaps);
        }
        (Draft { weights, lacking: lacking.finish() }, means.finish())
    }

    /// The λ that meets the terms and the control totals to a small share of their SEs.
    fn meet_all(&self, lanes: usize, draft: &Draft, shifts: &[Shift]) -> Result<Vec<Lanes>, Unmet> {
        let equations = Equations {
            matrices: &[&self.controls, &self.terms],
            start: &draft.weights,
            relative: &self.relative,
            lacking: &draft.lacking,
            shifts,
            hessian: &self.of_all,
            tolerance: self.tolerance_of_all(),
        };
        equations.solve(lanes)
    }

    /// Multiplies the draft's weights by exp(r·z′λ), and from then on follows only the control totals.
    /// Returns the watched variables' means.
    fn rake(&self, draft: &mut Draft, lambda: &[Lanes]) -> Vec<Lanes> {
        let factors = Factors::new(&[&self.controls, &self.terms], lambda);
        let mut gained = Totals::new(&[&self.controls], &[]);
        let mut means = Means::new(&self.watched);
        let mut gains = [Lanes::ZERO; CHUNK];
        for (first, weights) in (0..).step_by(CHUNK).zip(draft.weights.chunks_mut(CHUNK)) {
            let gains = &mut gains[..weights.len()];
            factors.fill_from(first, &self.relative, gains);
            vectorised!(for place in 0..weights.len() {
                prefetch(weights, place + CHUNK);
                let raked = weights[place] * gains[place];
                gains[place] = raked - weights[place];
                weights[place] = raked;
                Lanes::turn();
            });
            means.add(first, weights);
            gained.add(first, gains);
        }
        draft.lacking = excess(&draft.lacking[self.controls.range.clone()], &gained.finish());
        means.finish()
    }

    /// The control totals must be met far more closely than the terms, which is quick without those.
    /// Returns what that adds to λ.
    fn meet_controls(&self, lanes: usize, draft: &Draft) -> Result<Vec<Lanes>, Unmet> {
        let equations = Equations {
            matrices: &[&self.controls],
            start: &draft.weights,
            relative: &self.relative,
            lacking: &draft.lacking,
            shifts: &[],
            hessian: &self.of_controls,
            tolerance: self.tolerance_of_controls(),
        };
        equations.solve(lanes)
    }

    pub fn weights(&self, block: usize, fit: &MaskedFit) -> Weights<'_> {
        let signs = self.signs(block);
        let factors = Factors::new(&[&self.controls, &self.terms], &fit.lambda);
        self.by_point(move |points, weights| {
            if are_scattered(points) {
                self.prefetch(points);
            }
            factors.fill_exponents(points, &self.relative, weights);
            vectorised!({
                for (exponent, &point) in weights.iter_mut().zip(points) {
                    *exponent += self.noise[point as usize].exponent(&signs);
                    Lanes::turn();
                }
                Lanes::exp_each(weights);
                for (weight, &point) in weights.iter_mut().zip(points) {
                    *weight = *weight * self.noise[point as usize].scale;
                    Lanes::turn();
                }
            });
        })
    }

    /// Asks for all that these points' weights are made of, so that much is on its way at once.
    fn prefetch(&self, points: &[u32]) {
        for &point in points {
            prefetch(&self.noise, point as usize);
            prefetch(&self.relative, point as usize);
        }
        for matrix in [&self.controls, &self.terms] {
            matrix.amounts.prefetch(points);
            matrix.cells.prefetch(points);
        }
    }

    /// `fill` sets the weights of some points. Other rows have 0.
    fn by_point<'a>(
        &'a self,
        fill: impl Fn(&[u32], &mut [Lanes]) + Send + Sync + 'a,
    ) -> Weights<'a> {
        Weights::new(move |rows, factors, weights| {
            vectorised!(factors.fill(Lanes::ONE));
            let points = || rows.iter().map(|&row| self.point_of_row[row as usize]);
            let mut present = [0; CHUNK];
            let mut left = 0;
            for point in points() {
                present[left] = point;
                left += usize::from(point != MISSING);
            }
            fill(&present[..left], &mut weights[..left]);
            if left == rows.len() {
                return;
            }
            // From the end, so that no weight is overwritten before it has moved.
            for (place, point) in points().enumerate().rev() {
                if point == MISSING {
                    weights[place] = Lanes::ZERO;
                } else {
                    left -= 1;
                    weights[place] = weights[left];
                }
            }
        })
    }
}
