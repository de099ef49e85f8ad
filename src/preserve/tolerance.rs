//! How closely the preserved terms are met.
//!
//! A miss is measured by the noise's SE, which is that of independent rows. The true SE can be far smaller,
//! as where a few certain units hold most of a total.

use super::MaskedWeight;
use super::closeness::Deviations;

/// The share of its SE to which each term is met.
const SHARE: f64 = 3e-6;

/// With more values of terms than this, passes are dear.
const LARGE: usize = 2_000_000;
/// The rest of a pass costs a row about as much as so many values.
const LEAST_VALUES: usize = 20;
/// About the share of a true SE that may be given up to save them.
const LOSS: f64 = 2e-5;
const MOST_REPLICATES: usize = 500;

/// Meeting either `by_total` or `merit` will do.
pub struct Tolerance {
    /// By total, the most by which it may be missed.
    pub by_total: Vec<f64>,
    /// The most that m′H⁻¹m may be, where m are the misses. That holds every combination of the totals
    /// to a share of its own SE.
    pub merit: f64,
    /// An unchecked step is taken to leave at least this share of the misses.
    pub least_rate: f64,
}

impl MaskedWeight {
    /// Lets a large file save passes, as far as its true SEs allow. Misses of d SEs in each of R replicates
    /// change an SE by about d/√R + d²/2.
    pub fn allow_for(&mut self, deviations: &[Deviations], replicates: usize) {
        let mut values = 0;
        self.terms.each_entry(0, |_, _| values += 1);
        if self.rows.len() * values.max(LEAST_VALUES) <= LARGE {
            return;
        }
        let root = (replicates.min(MOST_REPLICATES) as f64).sqrt();
        let miss = LOSS * root * self.least_design_factor(deviations);
        let unit = self.variance * self.heavy_weight;
        self.allowed_merit = self.of_all.rank() as f64 * miss.powi(2) * unit;
    }

    /// The least ratio of a term's true SE to its noise's, or 1.
    fn least_design_factor(&self, deviations: &[Deviations]) -> f64 {
        let replicates: usize = deviations.iter().map(|block| block.lanes).sum();
        let factor = |total: usize| {
            let of_blocks =
                deviations.iter().flat_map(|block| &block.totals[total].0[..block.lanes]);
            let squares: f64 = of_blocks.map(|deviation| deviation.powi(2)).sum();
            (squares / replicates as f64).sqrt() / self.sizes[total].se
        };
        self.terms.range.clone().map(factor).fold(1.0, f64::min)
    }

    /// For the terms and the control totals together.
    pub(super) fn tolerance_of_all(&self) -> Tolerance {
        let sizes = self.sizes.iter();
        let by_total = sizes.map(|size| (size.slack.max(SHARE) * size.se).max(1e-12 * size.sum));
        Tolerance { by_total: by_total.collect(), merit: self.allowed_merit, least_rate: 0.0 }
    }

    pub(super) fn tolerance_of_controls(&self) -> Tolerance {
        let sizes = self.sizes[self.controls.range.clone()].iter();
        // Only a large file leaves its last step unchecked.
        let least_rate = if self.allowed_merit > 0.0 { 0.2 } else { 1.0 };
        Tolerance { by_total: sizes.map(|size| 1e-9 * size.sum).collect(), merit: 0.0, least_rate }
    }
}

impl Tolerance {
    /// Whether these misses will do, once they are multiplied by `rate`.
    pub fn allows(&self, misses: &[f64], merit: f64, rate: f64) -> bool {
        (0.0..self.merit).contains(&(rate.powi(2) * merit))
            || misses.iter().zip(&self.by_total).all(|(miss, most)| rate * miss.abs() <= *most)
    }
}
