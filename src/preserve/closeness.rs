//! How much of the PSUs the preserved terms give away.

use rayon::prelude::*;

use super::MaskedWeight;
use super::passes::{Factors, Totals};
use crate::numeric::{CHUNK, LANES, Lanes, Lists};
use crate::weighting::Weights;

/// The most PSUs that a row is compared with.
const MAX_PSUS: usize = 2000;

impl MaskedWeight {
    /// The number of preserved totals that are free of each other.
    pub fn free_totals(&self) -> usize {
        self.of_terms.rank()
    }

    /// The share of the variance of the true replicate factors that a regression on the terms explains.
    /// That much of them is in the masked weights.
    pub fn share_explained(&self, blocks: &[Weights<'_>]) -> f64 {
        let of_block = |block: &Weights<'_>| {
            let mut whole = Lanes::ZERO;
            let mut deviations = Vec::with_capacity(self.rows.len());
            block.each(&self.rows, |_, factor, _| {
                let deviation = (factor - 1.0) * self.sample[deviations.len()];
                whole += deviation * (factor - 1.0);
                deviations.push(deviation);
            });
            let mut sums = Totals::new(&[&self.terms], &[]);
            for (first, deviations) in (0..).step_by(CHUNK).zip(deviations.chunks(CHUNK)) {
                sums.add(first, deviations);
            }
            let sums = sums.finish();
            let explained = Lanes::dot(&sums, &self.of_terms.solve(&sums));
            (explained.0.iter().sum::<f64>(), whole.0.iter().sum::<f64>())
        };
        let (explained, whole): (Vec<f64>, Vec<f64>) = blocks.par_iter().map(of_block).unzip();
        explained.iter().sum::<f64>() / whole.iter().sum::<f64>()
    }

    /// For each of `rows`, the PSU whose means of the terms are nearest to it. The replicates can tell
    /// those means. `psu_of_row` is by row of the table.
    pub fn nearest_psus(&self, rows: &[u32], psu_of_row: &[u32]) -> Vec<u32> {
        let psu_of_point: Vec<u32> =
            self.rows.iter().map(|&row| psu_of_row[row as usize]).collect();
        let members = Lists::grouped(0..self.rows.len() as u32, &psu_of_point, MAX_PSUS);
        let psus: Vec<u32> =
            (0..MAX_PSUS as u32).filter(|&psu| !members[psu as usize].is_empty()).collect();
        let points: Vec<u32> = rows.iter().map(|&row| self.point_of_row[row as usize]).collect();
        let mut best = vec![(f64::MIN, 0); rows.len()];
        for psus in psus.chunks(LANES) {
            let mut means = vec![Lanes::ZERO; self.terms.range.end];
            for (lane, &psu) in psus.iter().enumerate() {
                let points = || members[psu as usize].iter().map(|&point| point as usize);
                let size: f64 = points().map(|point| self.sample[point]).sum();
                for point in points() {
                    let share = self.sample[point] / size;
                    self.terms
                        .each_entry(point, |total, value| means[total][lane] += value * share);
                }
            }
            let directions = self.of_terms.solve(&means);
            let lengths = Lanes::dot(&means, &directions);
            let directions = Factors::new(&[&self.terms], &directions);
            let mut scores = vec![lengths * -0.5; rows.len()];
            for (points, scores) in points.chunks(CHUNK).zip(scores.chunks_mut(CHUNK)) {
                directions.add_linear(points, scores);
            }
            for (scores, best) in scores.iter().zip(&mut best) {
                for (&score, &psu) in scores.0.iter().zip(psus) {
                    if score > best.0 {
                        *best = (score, psu);
                    }
                }
            }
        }
        best.into_iter().map(|(_, psu)| psu).collect()
    }
}
