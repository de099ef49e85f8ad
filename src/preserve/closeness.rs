//! How much of the PSUs the preserved terms give away.

use super::MaskedWeight;
use super::passes::{Factors, Totals};
use crate::numeric::{CHUNK, LANES, Lanes, Lists};
use crate::weighting::Weights;

/// The most PSUs that a row is compared with.
const MAX_PSUS: usize = 2000;

/// How a block of true replicates differs from the full sample, with f their factors.
pub struct Deviations {
    pub(super) lanes: usize,
    /// Σ w·(f − 1)·z.
    pub(super) totals: Vec<Lanes>,
    /// Σ w·(f − 1)².
    whole: Lanes,
}

impl MaskedWeight {
    /// The number of preserved totals that are free of each other.
    pub fn free_totals(&self) -> usize {
        self.moments.rank()
    }

    /// `block` has the true factors of `lanes` replicates.
    pub fn deviations(&self, block: &Weights<'_>, lanes: usize) -> Deviations {
        let mut whole = Lanes::ZERO;
        let mut totals = Totals::new(&[&self.terms], &[]);
        let [mut factors, mut deviations] = [[Lanes::ZERO; CHUNK]; 2];
        for (first, rows) in (0..).step_by(CHUNK).zip(self.rows.chunks(CHUNK)) {
            let deviations = &mut deviations[..rows.len()];
            block.fill(rows, &mut factors, deviations);
            for (place, deviation) in deviations.iter_mut().enumerate() {
                *deviation = (factors[place] - 1.0) * self.sample[first + place];
                whole += *deviation * (factors[place] - 1.0);
            }
            totals.add(first, deviations);
        }
        Deviations { lanes, totals: totals.finish(), whole }
    }

    /// The share of the variance of the true replicate factors that a regression on the terms explains.
    /// The true totals tell that much of them.
    pub fn share_explained(&self, blocks: &[Deviations]) -> f64 {
        let (mut explained, mut whole) = (0.0, 0.0);
        for block in blocks {
            let by_lane = Lanes::dot(&block.totals, &self.moments.solve(&block.totals));
            explained += by_lane.0[..block.lanes].iter().sum::<f64>();
            whole += block.whole.0[..block.lanes].iter().sum::<f64>();
        }
        explained / whole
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
            let directions = self.moments.solve(&means);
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
