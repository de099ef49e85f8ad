//! Raking one block of weights to the totals that other weights give.
//!
//! Steps use the full sample's Hessian. A replicate for which that is slow gets its own.

use super::matrix::{Matrix, hessian};
use super::passes::{Factors, Totals};
use super::shifts::Shift;
use crate::numeric::cholesky::Cholesky;
use crate::numeric::{CHUNK, LANES, Lanes, packed, vectorised};

const MAX_PASSES: usize = 300;

/// Σ start·(exp(z′λ) − 1)·x = `lacking`, where x is z but for the `shifts`.
pub struct Equations<'a> {
    pub matrices: &'a [&'a Matrix],
    /// By point.
    pub start: &'a [Lanes],
    /// By total, what the start misses.
    pub lacking: &'a [Lanes],
    pub shifts: &'a [Shift],
    pub hessian: &'a Cholesky,
    /// By total, the most by which it may be missed.
    pub allowed: &'a [f64],
    /// Whether a last step may go unchecked, if the one before shows that it will do.
    pub may_foresee: bool,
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
    step: Vec<f64>,
    own_hessian: Option<Cholesky>,
    /// Whether that is the one at `lambda`.
    is_fresh: bool,
    is_done: bool,
}

/// Sets `weights` to start·exp(z′λ), for the points from `first` on.
pub fn weigh(factors: &Factors<'_>, first: usize, start: &[Lanes], weights: &mut [Lanes]) {
    let points: [u32; CHUNK] = std::array::from_fn(|place| (first + place) as u32);
    weights.copy_from_slice(start);
    factors.scale(&points[..start.len()], weights);
}

/// Replaces each of `values` by its excess over the same place in `others`.
pub fn subtract(values: &mut [Lanes], others: &[Lanes]) {
    vectorised!(for (value, &other) in values.iter_mut().zip(others) {
        *value -= other;
        Lanes::turn();
    });
}

impl Equations<'_> {
    /// Visits the weights at λ, a few at a time, with the first of their points.
    fn each_chunk(&self, lambda: &[Lanes], mut visit: impl FnMut(usize, &mut [Lanes])) {
        let factors = Factors::new(self.matrices, lambda);
        let mut weights = [Lanes::ZERO; CHUNK];
        for (first, start) in (0..).step_by(CHUNK).zip(self.start.chunks(CHUNK)) {
            let weights = &mut weights[..start.len()];
            weigh(&factors, first, start, weights);
            visit(first, weights);
        }
    }

    /// What the totals miss at λ. Summing the weights' changes keeps more digits than summing them.
    fn misses(&self, lambda: &[Lanes]) -> Vec<Lanes> {
        let mut gained = Totals::new(self.matrices, self.shifts);
        self.each_chunk(lambda, |first, weights| {
            subtract(weights, &self.start[first..]);
            gained.add(first, weights);
        });
        let mut misses = self.lacking.to_vec();
        subtract(&mut misses, &gained.finish());
        misses
    }

    fn own_hessian(&self, lambda: &[f64], lane: usize) -> Cholesky {
        let mut weights = Vec::with_capacity(self.start.len());
        self.each_chunk(&Lanes::spread(lambda), |_, chunk| {
            weights.extend(Lanes::lane(chunk, lane))
        });
        let hessian = hessian(self.matrices, &weights);
        Cholesky::new(lambda.len(), |i, j| hessian[packed(i, j)])
    }

    /// Takes the trial, which leaves these `misses`, or makes the step another.
    fn go_on(&self, search: &mut Search, lane: usize, misses: Vec<f64>, usual_step: Vec<f64>) {
        let merit = crate::numeric::dot(&misses, &usual_step);
        let will_do = |rate: f64| {
            misses.iter().zip(self.allowed).all(|(miss, allowed)| rate * miss.abs() <= *allowed)
        };
        search.is_done = will_do(1.0);
        let rate = (merit / search.merit).sqrt();
        let is_foreseen = self.may_foresee
            && search.own_hessian.is_none()
            && 0.0 < rate
            && rate < 0.1
            && will_do(rate);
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
        let zeros = vec![0.0; self.allowed.len()];
        let mut searches: [Search; LANES] = std::array::from_fn(|lane| Search {
            lambda: zeros.clone(),
            misses: zeros.clone(),
            merit: f64::INFINITY,
            step: zeros.clone(),
            own_hessian: None,
            is_fresh: false,
            is_done: lane >= lanes,
        });
        let mut lambda = Lanes::spread(&zeros);
        for pass in 0..MAX_PASSES {
            let misses = if pass == 0 { self.lacking.to_vec() } else { self.misses(&lambda) };
            let steps = self.hessian.solve(&misses);
            for (lane, search) in
                searches.iter_mut().enumerate().filter(|(_, search)| !search.is_done)
            {
                self.go_on(search, lane, Lanes::lane(&misses, lane), Lanes::lane(&steps, lane));
                for (total, trial) in lambda.iter_mut().enumerate() {
                    trial[lane] = search.lambda[total] + search.step[total];
                }
            }
            if searches.iter().all(|search| search.is_done) {
                return Ok(lambda);
            }
        }
        let lane = searches.iter().position(|search| !search.is_done).unwrap_or(0);
        let miss = |total: usize| searches[lane].misses[total].abs() / self.allowed[total];
        let missed = (0..zeros.len()).filter(|&total| miss(total) > 1.0);
        Err(Unmet { lane, total: missed.max_by(|&a, &b| miss(a).total_cmp(&miss(b))).unwrap_or(0) })
    }
}
