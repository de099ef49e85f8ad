//! Raking one block of weights to the totals that other weights give.
//!
//! Steps use the full sample's Hessian, corrected from each step's result. A replicate for which that is
//! slow gets its own.

use super::matrix::{Matrix, hessian};
use super::passes::{Factors, Totals};
use super::shifts::Shift;
use super::tolerance::Tolerance;
use crate::numeric::cholesky::Cholesky;
use crate::numeric::secants::Secants;
use crate::numeric::{CHUNK, LANES, Lanes, packed, prefetch, vectorised};

const MAX_PASSES: usize = 300;
/// A replicate that needs more passes soon has its own Hessian.
const MAX_SECANTS: usize = 30;

/// Σ start·(exp(r·z′λ) − 1)·x = `lacking`, where x is z but for the `shifts`.
pub struct Equations<'a> {
    pub matrices: &'a [&'a Matrix],
    /// By point.
    pub start: &'a [Lanes],
    pub relative: &'a [f64],
    /// By total, what the start misses.
    pub lacking: &'a [Lanes],
    pub shifts: &'a [Shift],
    pub hessian: &'a Cholesky,
    pub tolerance: Tolerance,
}

/// A replicate that has no solution.
pub struct Unmet {
    pub lane: usize,
    /// The total that it misses most.
    pub total: usize,
}

/// Where one replicate's search stands.
struct Search {
    lambda: Vec<f64>,
    misses: Vec<f64>,
    /// The size of the misses, in the full sample's metric.
    merit: f64,
    /// The largest share of the misses that any step has left.
    rate: f64,
    step: Vec<f64>,
    own_hessian: Option<Cholesky>,
    /// Whether that is the one at `lambda`.
    is_fresh: bool,
    is_done: bool,
}

/// Each of `values` less that in the same place of `others`.
pub fn excess(values: &[Lanes], others: &[Lanes]) -> Vec<Lanes> {
    values.iter().zip(others).map(|(&value, &other)| value - other).collect()
}

impl Equations<'_> {
    /// Visits the weights' changes at λ, a few at a time, with the first of their points.
    fn each_chunk(&self, lambda: &[Lanes], mut visit: impl FnMut(usize, &[Lanes])) {
        let factors = Factors::new(self.matrices, lambda);
        let mut gains = [Lanes::ZERO; CHUNK];
        for (first, start) in (0..).step_by(CHUNK).zip(self.start.chunks(CHUNK)) {
            let gains = &mut gains[..start.len()];
            factors.fill_from(first, self.relative, gains);
            vectorised!(for (place, (gain, &weight)) in gains.iter_mut().zip(start).enumerate() {
                prefetch(start, place + CHUNK);
                *gain = weight * *gain - weight;
                Lanes::turn();
            });
            visit(first, gains);
        }
    }

    /// What the totals miss at λ. Summing the weights' changes keeps more digits than summing them.
    fn misses(&self, lambda: &[Lanes]) -> Vec<Lanes> {
        let mut gained = Totals::new(self.matrices, self.shifts);
        self.each_chunk(lambda, |first, gains| gained.add(first, gains));
        excess(self.lacking, &gained.finish())
    }

    fn own_hessian(&self, lambda: &[f64], lane: usize) -> Cholesky {
        let mut weights = Lanes::lane(self.start, lane);
        self.each_chunk(&Lanes::spread(lambda), |first, gains| {
            for (point, gain) in (first..).zip(gains) {
                weights[point] = (weights[point] + gain[lane]) * self.relative[point];
            }
        });
        let hessian = hessian(self.matrices, &weights);
        Cholesky::new(lambda.len(), |i, j| hessian[packed(i, j)])
    }

    /// Takes the trial, which leaves these `misses` and has this `merit`, or makes the step another.
    fn go_on(
        &self,
        search: &mut Search,
        lane: usize,
        misses: Vec<f64>,
        merit: f64,
        usual_step: Vec<f64>,
    ) {
        let will_do = |rate: f64| self.tolerance.allows(&misses, merit, rate);
        search.is_done = will_do(1.0);
        search.rate = search.rate.max((merit / search.merit).sqrt());
        // A last step goes unchecked if all before it show that it will do.
        let is_foreseen = search.own_hessian.is_none()
            && merit < search.merit
            && 0.0 < search.rate
            && search.rate < 0.1
            && will_do(search.rate.max(self.tolerance.least_rate));
        let is_better = search.is_done || merit < search.merit;
        let is_slow = !is_better
            || merit > search.merit * if search.own_hessian.is_some() { 0.25 } else { 0.5 };
        if is_better {
            for (lambda, step) in search.lambda.iter_mut().zip(&search.step) {
                *lambda += step;
            }
            search.misses = misses;
            search.merit = merit;
            search.is_fresh = false;
        }
        if is_foreseen {
            search.is_done = true;
            search.step = usual_step;
        } else if search.is_done {
            search.step.fill(0.0);
        } else if search.is_fresh {
            for step in &mut search.step {
                *step *= 0.25;
            }
        } else {
            if is_slow {
                search.own_hessian = Some(self.own_hessian(&search.lambda, lane));
                search.is_fresh = true;
            }
            search.step =
                search.own_hessian.as_ref().map_or(usual_step, |own| own.solve(&search.misses));
        }
    }

    /// Finds λ, or fails with the first lane that has no solution. Only the first `lanes` hold replicates.
    pub fn solve(&self, lanes: usize) -> Result<Vec<Lanes>, Unmet> {
        let zeros = vec![0.0; self.lacking.len()];
        let mut searches: [Search; LANES] = std::array::from_fn(|lane| Search {
            lambda: zeros.clone(),
            misses: zeros.clone(),
            merit: f64::INFINITY,
            rate: 0.0,
            step: zeros.clone(),
            own_hessian: None,
            is_fresh: false,
            is_done: lane >= lanes,
        });
        let mut lambda = Lanes::spread(&zeros);
        let mut misses = self.lacking.to_vec();
        let mut secants = Secants::default();
        for pass in 0..MAX_PASSES {
            let plain_steps = self.hessian.solve(&misses);
            let merits = Lanes::dot(&misses, &plain_steps);
            let steps = match pass {
                0 => plain_steps,
                _ => secants.direction(misses.clone(), |gap| self.hessian.solve(&gap)),
            };
            let before = lambda.clone();
            for (lane, search) in
                searches.iter_mut().enumerate().filter(|(_, search)| !search.is_done)
            {
                let step = Lanes::lane(&steps, lane);
                self.go_on(search, lane, Lanes::lane(&misses, lane), merits[lane], step);
                for (total, trial) in lambda.iter_mut().enumerate() {
                    trial[lane] = search.lambda[total] + search.step[total];
                }
            }
            if searches.iter().all(|search| search.is_done) {
                return Ok(lambda);
            }
            let left = self.misses(&lambda);
            if pass < MAX_SECANTS {
                secants.push(excess(&lambda, &before), excess(&misses, &left));
            }
            misses = left;
        }
        let lane = searches.iter().position(|search| !search.is_done).unwrap_or(0);
        let miss =
            |total: usize| searches[lane].misses[total].abs() / self.tolerance.by_total[total];
        let missed = (0..zeros.len()).filter(|&total| miss(total) > 1.0);
        Err(Unmet { lane, total: missed.max_by(|&a, &b| miss(a).total_cmp(&miss(b))).unwrap_or(0) })
    }
}
