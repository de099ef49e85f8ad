//! The sure solver, for one replicate: Newton's method with a line search.
//!
//! With a ridge, total j may be missed by ρ_j·λ_j, up to a limit (Rao and Singh 1997). As ρ
//! shrinks, that gives the least sum of squared misses, each relative to its variable's size.

use super::distance::Function;
use super::hessian::Hessian;
use super::matrix::{Load, Matrix};
use crate::numeric::{CHUNK, LANES, Lanes, dot, vectorised};

/// A total is met if it is missed by no more than this share of its size.
pub const MET: f64 = 1e-9;

/// A total that is missed by less than so many times the size of the ridge could be met without it.
pub const NEAR: f64 = 30.0;

/// The calibration equations of one replicate.
#[derive(Clone, Copy)]
pub struct Equations<'a> {
    pub matrix: &'a Matrix,
    pub function: Function,
    pub load: &'a [f64],
    /// By point, the least and the greatest F. Empty unless the weights are bounded.
    pub limits: &'a [[f64; 2]],
    pub shares: &'a [f64],
    pub targets: &'a [f64],
    pub scales: &'a Scales,
}

/// The sizes of the variables in the full sample, by total.
#[derive(Default)]
pub struct Scales {
    /// The total or, if larger, Σ d·|x|.
    pub sizes: Vec<f64>,
    /// The miss that the solvers aim at, well inside [`MET`].
    pub goals: Vec<f64>,
    /// Σ d·x²/c.
    squares: Vec<f64>,
}

impl Scales {
    pub fn new(matrix: &Matrix, load: &[f64], shares: &[f64], targets: &[f64]) -> Self {
        let mut sums = vec![0.0; matrix.width];
        let mut squares = vec![0.0; matrix.width];
        let mut entries = Vec::new();
        for (point, weight) in load.iter().enumerate() {
            matrix.entries(point, shares, &mut entries);
            for &(total, x) in &entries {
                sums[total as usize] += (weight * x).abs();
                squares[total as usize] += weight.abs() * x * x * matrix.inverse_c(point);
            }
        }
        let largest = |share: f64| {
            sums.iter()
                .zip(targets)
                .map(move |(sum, target)| target.abs().max(share * sum).max(f64::MIN_POSITIVE))
        };
        let squares =
            squares.into_iter().map(|square| if square > 0.0 { square } else { 1.0 }).collect();
        Self {
            sizes: largest(1.0).collect(),
            goals: largest(1e-3).map(|size| 1e-10 * size).collect(),
            squares,
        }
    }

    /// The ridge of this size, under which each total may be missed by up to its limit.
    pub fn ridge(&self, size: f64, limits: &[f64]) -> Ridge {
        Ridge(
            self.squares
                .iter()
                .zip(limits)
                .map(|(square, &limit)| (size * square, limit))
                .collect(),
        )
    }
}

/// By total: ρ, and the most that it may be missed by. Empty for exact calibration.
#[derive(Clone, Default)]
pub struct Ridge(Vec<(f64, f64)>);

impl Ridge {
    pub fn slack(&self, total: usize, lambda: Lanes) -> Lanes {
        self.0.get(total).map_or(Lanes::ZERO, |&(rho, limit)| (lambda * rho).clamp(-limit, limit))
    }

    pub fn diagonal(&self, lambda: &[f64]) -> Vec<f64> {
        self.0
            .iter()
            .zip(lambda)
            .map(|(&(rho, limit), lambda)| if (rho * lambda).abs() < limit { rho } else { 0.0 })
            .collect()
    }
}

#[derive(Clone, Default)]
pub struct Solution {
    pub lambda: Vec<f64>,
    /// The totals that it gives.
    pub sums: Vec<f64>,
    pub ridge: Ridge,
    pub iterations: u32,
    pub converged: bool,
}

impl Equations<'_> {
    pub fn is_bounded(&self) -> bool {
        self.function.is_bounded() || !self.limits.is_empty()
    }

    /// A point's F, as its limits hold it.
    pub fn held(&self, point: usize, factor: f64) -> f64 {
        self.limits.get(point).map_or(factor, |limits| {
            super::bounds::held(Lanes::splat(factor), limits.map(Lanes::splat))[0]
        })
    }

    /// The least and the greatest F that a point can come near.
    pub fn range(&self, point: usize) -> [f64; 2] {
        [self.function.low, self.function.high].map(|factor| self.held(point, factor))
    }

    /// The Hessian at λ, with F′ at least `floor`.
    pub fn hessian(&self, lambda: &[f64], ridge: &Ridge, floor: f64) -> Hessian {
        self.hessian_and_curvature(lambda, ridge, floor).0
    }

    /// The Hessian, and the most that λ′Σw·x can be within the bounds. A λ′T above that proves
    /// that there is no solution (Farkas' lemma).
    fn hessian_and_curvature(&self, lambda: &[f64], ridge: &Ridge, floor: f64) -> (Hessian, f64) {
        let mut q = vec![0.0; self.matrix.points];
        self.matrix.each_linear(
            &Lanes::spread(lambda),
            &Lanes::spread(self.shares),
            |point, linear| q[point] = linear[0],
        );
        let mut most = 0.0;
        for (point, (&weight, &linear)) in self.load.iter().zip(&q).enumerate() {
            if weight != 0.0 && linear != 0.0 {
                let [low, high] = self.range(point);
                most += (weight * linear * low).max(weight * linear * high);
            }
        }
        for (first, values) in (0..).step_by(CHUNK).zip(q.chunks_mut(CHUNK)) {
            self.replace_by_curvatures(first, values, floor);
        }
        most += ridge
            .0
            .iter()
            .zip(lambda)
            .filter(|(_, lambda)| **lambda != 0.0)
            .map(|((_, limit), lambda)| limit * lambda.abs())
            .sum::<f64>();
        (Hessian::new(self.matrix, &q, self.shares, &ridge.diagonal(lambda)), most)
    }

    /// Replaces x′λ by d·F′/c, for at most [`CHUNK`] points from `first` on.
    fn replace_by_curvatures(&self, first: usize, values: &mut [f64], floor: f64) {
        // Here the lanes hold neighbouring points.
        let mut factors = [Lanes::ZERO; CHUNK / LANES];
        for (place, linear) in values.iter().enumerate() {
            let point = first + place;
            factors[place / LANES][place % LANES] =
                linear * self.matrix.inverse_c(point) + self.matrix.offset(&self.function, point);
        }
        vectorised!(self.function.apply(&mut factors));
        let mut slopes = factors;
        vectorised!(self.function.slopes(&mut slopes));
        for (place, value) in values.iter_mut().enumerate() {
            let point = first + place;
            let factor = factors[place / LANES][place % LANES];
            let is_free = self.limits.is_empty() || self.held(point, factor) == factor;
            let slope = if is_free { slopes[place / LANES][place % LANES] } else { 0.0 };
            let weight = self.load[point];
            let curvature = weight * slope.max(floor) * self.matrix.inverse_c(point);
            *value = if weight == 0.0 { 0.0 } else { curvature };
        }
    }

    /// λ, the totals and what is still lacking, at eight distances along a step.
    fn probe(
        &self,
        lambda: &[f64],
        step: &[f64],
        lengths: Lanes,
        ridge: &Ridge,
    ) -> [Vec<Lanes>; 3] {
        let lambda: Vec<Lanes> =
            lambda.iter().zip(step).map(|(&lambda, &step)| lengths * step + lambda).collect();
        let sums = self.matrix.sums(
            &self.function,
            &Load::Single(self.load, self.limits),
            &Lanes::spread(self.shares),
            &lambda,
        );
        let gap = (0..sums.len())
            .map(|total| -sums[total] + self.targets[total] - ridge.slack(total, lambda[total]))
            .collect();
        [lambda, sums, gap]
    }

    /// The furthest point along the step that is not much past the optimum.
    fn search(
        &self,
        lambda: &[f64],
        step: &[f64],
        slope: f64,
        allowance: f64,
        ridge: &Ridge,
    ) -> Option<[Vec<f64>; 3]> {
        let along = Lanes::spread(step);
        let attempt = |lengths: Lanes| {
            let found = self.probe(lambda, step, lengths, ridge);
            let slopes = Lanes::dot(&found[2], &along);
            let lane = (0..LANES)
                .find(|&lane| slopes[lane].is_finite() && slopes[lane] >= -allowance * slope)?;
            Some((lane, found.map(|values| Lanes::lane(&values, lane))))
        };
        let mut ladder = Lanes([1.0, 0.5, 0.2, 0.07, 0.02, 0.007, 0.002, 0.0007]);
        for _ in 0..8 {
            match attempt(ladder) {
                Some((0, found)) => return Some(found),
                Some((lane, _)) => {
                    let long = ladder[lane - 1];
                    let short = ladder[lane];
                    return attempt(Lanes::from_fn(|at| {
                        short + (long - short) * (LANES - 1 - at) as f64 / LANES as f64
                    }))
                    .map(|(_, found)| found);
                }
                None => ladder = ladder * 0.0007,
            }
        }
        None
    }

    pub fn solve(&self, start: &[f64], ridge: Ridge) -> Solution {
        let worst = |gap: &[f64], scales: &[f64]| {
            gap.iter()
                .zip(scales)
                .map(|(gap, scale)| (gap / scale).abs())
                .fold(0.0, |a, b| if b <= a { a } else { b.min(f64::MAX) })
        };
        let [mut lambda, mut sums, mut gap] =
            self.probe(start, start, Lanes::ZERO, &ridge).map(|values| Lanes::lane(&values, 0));
        let mut best = f64::INFINITY;
        let mut idle = 0;
        let mut iterations = 0;
        // Small steps are not convergence: only the totals decide.
        while worst(&gap, &self.scales.goals) > 1.0 && idle < 25 && iterations < 300 {
            let miss = worst(&gap, &self.scales.sizes);
            idle = if miss < 0.999 * best { 0 } else { idle + 1 };
            best = best.min(miss);
            iterations += 1;
            // Weights at a bound have no curvature; a little keeps their totals in the system.
            let floor = if self.is_bounded() { 0.1 * miss.min(1.0).powi(2) + 1e-12 } else { 0.0 };
            let (hessian, most) = self.hessian_and_curvature(&lambda, &ridge, floor);
            let step = Lanes::lane(&hessian.solve(&Lanes::spread(&gap), &[]), 0);
            let margin: f64 = lambda
                .iter()
                .zip(&self.scales.sizes)
                .map(|(lambda, size)| MET * lambda.abs() * size)
                .sum();
            let is_stuck = step
                .iter()
                .zip(&self.scales.squares)
                .zip(&self.scales.goals)
                .all(|((step, square), goal)| (step * square).abs() < 1e-3 * goal);
            if is_stuck || dot(&lambda, self.targets) > most + margin {
                break;
            }
            match self.search(
                &lambda,
                &step,
                dot(&gap, &step),
                if idle < 3 { 0.25 } else { 0.0 },
                &ridge,
            ) {
                Some(found) => [lambda, sums, gap] = found,
                None => break,
            }
        }
        Solution {
            converged: worst(&gap, &self.scales.sizes) <= MET,
            lambda,
            sums,
            ridge,
            iterations,
        }
    }

    /// Misses the totals as little as possible, each by no more than its limit.
    pub fn relax(&self, limits: &[f64]) -> Solution {
        let ridge = |size: f64, limits: &[f64]| self.scales.ridge(size, limits);
        let mut size = 1.0;
        let mut best = self.solve(&vec![0.0; limits.len()], ridge(1.0, limits));
        while best.converged && size > 2e-6 {
            let next = self.solve(&best.lambda, ridge(0.1 * size, limits));
            if !next.converged {
                break;
            }
            size *= 0.1;
            best = Solution { iterations: best.iterations + next.iterations, ..next };
        }
        if !best.converged {
            return best;
        }
        // Totals that only the ridge itself keeps from being met are then held exactly.
        let is_near = |total: usize| {
            (best.sums[total] - self.targets[total]).abs() < NEAR * size * self.scales.sizes[total]
        };
        let limits: Vec<f64> = (0..limits.len())
            .map(|total| if is_near(total) { 0.0 } else { limits[total] })
            .collect();
        let polished = self.solve(&best.lambda, ridge(size, &limits));
        if polished.converged {
            Solution { iterations: best.iterations + polished.iterations, ..polished }
        } else {
            best
        }
    }
}
