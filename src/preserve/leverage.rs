//! Rows that dominate a preserved term, such as an outlier, a very heavy row or the one recipient of a rare
//! income.
//!
//! The true totals tell the share h = w·z′(Σ w²·zz′)⁻¹u of a row's true factor, which is its leverage. u is
//! Σ w·z over the rows that share its noise, such as the persons of a household.

use foldhash::HashMap;

use super::MaskedWeight;
use super::passes::{Factors, Totals};
use crate::numeric::random::Streams;
use crate::numeric::signs::Signs;
use crate::numeric::{CHUNK, LANES, Lanes};

/// A row with more leverage than this is not masked.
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
            (0..rough.len()).filter(|&point| rough[point] > MAX_LEVERAGE / 8.0).collect();
        suspects.sort_by(|&a, &b| rough[b].total_cmp(&rough[a]));
        suspects.truncate(MAX_SUSPECTS);
        suspects.sort_unstable();
        let zeros = vec![0.0; self.terms.range.end];
        let id = |point: usize| self.noise[point].id;
        let mut of_units: HashMap<u32, Vec<f64>> =
            suspects.iter().map(|&point| (id(point), zeros.clone())).collect();
        for (point, weight) in self.sample.iter().enumerate() {
            if let Some(sums) = of_units.get_mut(&id(point)) {
                self.terms.each_entry(point, |total, value| sums[total] += weight * value);
            }
        }
        suspects
            .into_iter()
            .filter_map(|point| self.exposed(point, &of_units[&id(point)]))
            .collect()
    }

    fn exposed(&self, point: usize, of_unit: &[f64]) -> Option<ExposedRow<'_>> {
        let solved = self.squared_moments.solve(of_unit);
        let mut parts = vec![0.0; solved.len()];
        self.terms.each_entry(point, |total, value| {
            parts[total] += self.sample[point] * value * solved[total];
        });
        let largest = self.terms.range.clone().max_by(|&a, &b| parts[a].total_cmp(&parts[b]))?;
        (parts.iter().sum::<f64>() > MAX_LEVERAGE)
            .then(|| ExposedRow { row: self.rows[point], term: self.name_of(largest) })
    }

    /// By point. Regressed on w·z, noise of variance 1 has fitted values whose mean square is h, or at
    /// least h² where rows share their noise.
    fn rough_leverages(&self) -> Vec<f64> {
        let streams = Streams::unseeded(None, "leverages");
        let points: Vec<u32> = (0..self.rows.len() as u32).collect();
        let mut leverages = vec![0.0; points.len()];
        for block in 0..SCREENING_BLOCKS {
            let signs = Signs::new(&mut streams.stream(block), Lanes::ONE);
            let noise = |&point: &u32| {
                signs.centred(self.noise[point as usize].id).map(f64::signum)
                    * self.sample[point as usize]
            };
            let mut sums = Totals::new(&[&self.terms], &[]);
            for points in points.chunks(CHUNK) {
                sums.add(points[0] as usize, &points.iter().map(noise).collect::<Vec<_>>());
            }
            let slopes = Factors::new(&[&self.terms], &self.squared_moments.solve(&sums.finish()));
            for points in points.chunks(CHUNK) {
                let mut fitted = vec![Lanes::ZERO; points.len()];
                slopes.add_linear(points, &mut fitted);
                for (point, fitted) in (points[0] as usize..).zip(fitted) {
                    let squares: f64 = (fitted * fitted).0.iter().sum();
                    leverages[point] +=
                        self.sample[point].powi(2) * squares / (SCREENING_BLOCKS * LANES) as f64;
                }
            }
        }
        leverages
    }
}
