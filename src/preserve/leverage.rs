//! Rows that dominate a preserved term, such as an outlier or the one recipient of a rare income.
//!
//! A row's masked factor takes the share h = w·z′(Σ w·zz′)⁻¹z, its leverage, from its own true factor.

use super::MaskedWeight;
use super::passes::{Factors, Totals};
use crate::numeric::random::Streams;
use crate::numeric::signs::Signs;
use crate::numeric::{CHUNK, LANES, Lanes};

/// A row with more leverage than this shows its true replicate factors.
const MAX_LEVERAGE: f64 = 0.5;
const SCREENING_BLOCKS: usize = 3;
/// The most rows whose leverage is worked out exactly.
const MAX_SUSPECTS: usize = 200;

pub struct ExposedRow<'a> {
    pub row: u32,
    /// The term that it dominates most.
    pub term: &'a str,
}

impl MaskedWeight {
    /// The rows that are not masked, in their order.
    pub fn exposed_rows(&self) -> Vec<ExposedRow<'_>> {
        let rough = self.rough_leverages();
        let mut suspects: Vec<usize> =
            (0..rough.len()).filter(|&point| rough[point] > MAX_LEVERAGE / 4.0).collect();
        suspects.sort_by(|&a, &b| rough[b].total_cmp(&rough[a]));
        suspects.truncate(MAX_SUSPECTS);
        suspects.sort_unstable();
        suspects.into_iter().filter_map(|point| self.exposed(point)).collect()
    }

    fn exposed(&self, point: usize) -> Option<ExposedRow<'_>> {
        let mut z = vec![0.0; self.terms.range.end];
        self.terms.each_entry(point, |total, value| z[total] += value);
        let solved = self.of_terms.solve(&z);
        let part = |total: usize| self.sample[point] * z[total] * solved[total];
        let totals = || self.terms.range.clone();
        let largest = totals().max_by(|&a, &b| part(a).total_cmp(&part(b)))?;
        (totals().map(part).sum::<f64>() > MAX_LEVERAGE)
            .then(|| ExposedRow { row: self.rows[point], term: self.name_of(largest) })
    }

    /// By point. Regressed on √w·z, noise of variance 1 has fitted values whose mean square is h.
    fn rough_leverages(&self) -> Vec<f64> {
        let streams = Streams::unseeded(None, "leverages");
        let points: Vec<u32> = (0..self.rows.len() as u32).collect();
        let mut leverages = vec![0.0; points.len()];
        for block in 0..SCREENING_BLOCKS {
            let signs = Signs::new(&mut streams.stream(block), Lanes::ONE);
            let noise = |&point: &u32| {
                signs.centred(point).map(f64::signum) * self.sample[point as usize].sqrt()
            };
            let mut sums = Totals::new(&[&self.terms], &[]);
            for points in points.chunks(CHUNK) {
                sums.add(points[0] as usize, &points.iter().map(noise).collect::<Vec<_>>());
            }
            let slopes = Factors::new(&[&self.terms], &self.of_terms.solve(&sums.finish()));
            for points in points.chunks(CHUNK) {
                let mut fitted = vec![Lanes::ZERO; points.len()];
                slopes.add_linear(points, &mut fitted);
                for (point, fitted) in (points[0] as usize..).zip(fitted) {
                    let squares: f64 = (fitted * fitted).0.iter().sum();
                    leverages[point] +=
                        self.sample[point] * squares / (SCREENING_BLOCKS * LANES) as f64;
                }
            }
        }
        leverages
    }
}
