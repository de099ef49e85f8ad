//! The least misses of a whole block of replicates at once, for large samples.
//!
//! It finds what [`Equations::relax`](super::newton::Equations::relax) does, by Newton's method with
//! one pass for every lane's sums and Hessian. A lane starts with a wide ridge, and then leaps to the
//! final one. If that overshoots, it goes back and shrinks the ridge by stages. One that still does
//! not settle is left to that solver.

use super::distance::Function;
use super::matrix::Load;
use super::newton::{MET, NEAR, Scales, Solution};
use super::quasi_newton::Block;
use crate::numeric::cholesky::Cholesky;
use crate::numeric::{LANES, Lanes, Mask, dot, packed};

/// With fewer points, the sure solver is quick enough.
const MIN_POINTS: usize = 5000;
const MAX_PASSES: u32 = 400;
const FINAL_RIDGE: f64 = 1e-6;
const EARLIER_RIDGES: [f64; 6] = [1e-3, 3e-4, 1e-4, 3e-5, 1e-5, 3e-6];

/// Totals cannot be held exactly if so many passes do not halve their gaps.
const IDLE_PASSES: u32 = 25;

/// A step is taken once the slope along it is within this share of its first slope (Nocedal and
/// Wright 2006, section 3.1).
const FLAT: f64 = 0.25;

/// One lane's least misses.
pub struct Relaxed {
    pub solution: Solution,
    /// Whether it meets every total, or proves that no weights within the bounds can.
    pub is_final: bool,
}

#[derive(Clone, Copy, PartialEq)]
enum Stage {
    /// At this place among the earlier ridges.
    Earlier(usize),
    /// At the final ridge, every total may be missed.
    Final,
    /// Those that were nearly met are held exactly.
    Polish,
    /// They could not be held, so the final ridge is solved in full.
    Unpolished,
    Ended,
}

/// A step from `start`, whose length is sought by bisection.
struct Line {
    start: Vec<f64>,
    step: Vec<f64>,
    slope: f64,
    too_short: f64,
    too_long: f64,
    length: f64,
}

/// The state of one lane.
struct Descent<'a> {
    scales: &'a Scales,
    targets: Vec<f64>,
    stage: Stage,
    line: Option<Line>,
    /// Whether the next pass is likely to be followed by a new step.
    wants_hessian: bool,
    /// Whether it must shrink the ridge by stages.
    is_careful: bool,
    /// The λ from which it leapt to the final ridge, or began to polish.
    way_back: Vec<f64>,
    /// In polishing: the last gap that was a clear gain, and the pass that reached it.
    last_gain: (f64, u32),
    solution: Solution,
}

impl Line {
    /// Moves to a better length, unless the present one, with these gaps, is good enough.
    fn shortens(&mut self, gap: &[f64]) -> bool {
        let slope = dot(gap, &self.step);
        if slope.is_nan() || slope < -FLAT * self.slope {
            self.too_long = self.length;
        } else if self.length < 1.0 && slope > FLAT * self.slope {
            self.too_short = self.length;
        } else {
            return false;
        }
        self.length = 0.5 * (self.too_short + self.too_long);
        true
    }

    fn lambda(&self) -> Vec<f64> {
        self.start.iter().zip(&self.step).map(|(start, step)| start + self.length * step).collect()
    }
}

impl<'a> Descent<'a> {
    fn new(scales: &'a Scales, targets: Vec<f64>, lambda: Vec<f64>, stage: Stage) -> Self {
        let solution = Solution { lambda, ..Solution::default() };
        let mut descent = Self {
            scales,
            targets,
            stage,
            line: None,
            wants_hessian: true,
            is_careful: false,
            way_back: Vec::new(),
            last_gain: (f64::INFINITY, 0),
            solution,
        };
        descent.enter(stage);
        descent
    }

    fn enter(&mut self, stage: Stage) {
        let size =
            if let Stage::Earlier(place) = stage { EARLIER_RIDGES[place] } else { FINAL_RIDGE };
        let limit = |total: usize| {
            let is_held = stage == Stage::Polish && self.miss(total) < NEAR * FINAL_RIDGE;
            if is_held { 0.0 } else { f64::INFINITY }
        };
        let limits: Vec<f64> = (0..self.targets.len()).map(limit).collect();
        self.solution.ridge = self.scales.ridge(size, &limits);
        self.stage = stage;
    }

    /// By total, what is lacking beyond the miss that the ridge allows.
    fn gap(&self) -> Vec<f64> {
        let Solution { lambda, sums, ridge, .. } = &self.solution;
        let slack = |total: usize| ridge.slack(total, Lanes::splat(lambda[total]))[0];
        (0..sums.len()).map(|total| self.targets[total] - sums[total] - slack(total)).collect()
    }

    /// A total's miss, relative to its size.
    fn miss(&self, total: usize) -> f64 {
        (self.solution.sums[total] - self.targets[total]).abs() / self.scales.sizes[total]
    }

    /// The largest gap, relative to its total's size.
    fn worst_gap(&self) -> f64 {
        let shares = self.gap().into_iter().zip(&self.scales.sizes).map(|(gap, size)| gap / size);
        shares.map(f64::abs).max_by(f64::total_cmp).unwrap_or(0.0)
    }

    /// Goes on to the next stage, if this one is solved well enough.
    fn review(&mut self) {
        if let Stage::Earlier(place) = self.stage {
            let ridge = EARLIER_RIDGES[place];
            if !self.is_careful && self.worst_gap() < 3e-3 {
                self.way_back = self.solution.lambda.clone();
                self.enter(Stage::Final);
            } else if self.worst_gap() < 0.02 * ridge.sqrt() {
                let is_last = place + 1 == EARLIER_RIDGES.len();
                self.enter(if is_last { Stage::Final } else { Stage::Earlier(place + 1) });
            }
        }
        // The gaps must be too small to change which totals are nearly met.
        let near = NEAR * FINAL_RIDGE;
        let doubts = (0..self.targets.len()).map(|total| (self.miss(total) - near).abs());
        if self.stage == Stage::Final && self.worst_gap() < 0.1 * doubts.fold(near, f64::min) {
            self.way_back = self.solution.lambda.clone();
            self.enter(Stage::Polish);
        }
        let are_met =
            self.gap().iter().zip(&self.scales.goals).all(|(gap, goal)| gap.abs() <= *goal);
        if matches!(self.stage, Stage::Polish | Stage::Unpolished) && are_met {
            self.solution.converged = true;
            self.stage = Stage::Ended;
        }
    }

    /// Whether polishing has stopped gaining.
    fn is_idle(&mut self) -> bool {
        let gap = self.worst_gap();
        if gap < 0.5 * self.last_gain.0 {
            self.last_gain = (gap, self.solution.iterations);
        }
        self.solution.iterations >= self.last_gain.1 + IDLE_PASSES
    }

    fn go_back(&mut self, stage: Stage) {
        self.solution.lambda = std::mem::take(&mut self.way_back);
        self.line = None;
        self.is_careful = true;
        self.enter(stage);
    }

    /// Takes in the sums at its λ, and the Hessian if there is one, and moves λ on.
    fn advance(&mut self, sums: Vec<f64>, hessian: Option<impl Fn(usize, usize) -> f64>) {
        self.solution.sums = sums;
        self.solution.iterations += 1;
        self.wants_hessian = true;
        if self.stage == Stage::Polish && self.is_idle() {
            return self.go_back(Stage::Unpolished);
        }
        let gap = self.gap();
        if let Some(line) = &mut self.line
            && line.shortens(&gap)
        {
            if self.stage == Stage::Final && !self.is_careful {
                return self.go_back(Stage::Earlier(0));
            }
            self.solution.lambda = line.lambda();
            self.wants_hessian = false;
            return;
        }
        self.line = None;
        self.review();
        if let Some(hessian) = hessian.filter(|_| self.stage != Stage::Ended) {
            self.take_step(hessian);
        }
    }

    fn take_step(&mut self, hessian: impl Fn(usize, usize) -> f64) {
        let gap = self.gap();
        self.wants_hessian = !(self.stage == Stage::Polish && self.worst_gap() < 1e-7);
        let ridge = self.solution.ridge.diagonal(&self.solution.lambda);
        let entry = |i: usize, j: usize| hessian(i, j) + if i == j { ridge[i] } else { 0.0 };
        let step = Cholesky::new(gap.len(), entry).solve(&gap);
        let slope = dot(&gap, &step);
        if slope.is_nan() || slope <= 0.0 {
            self.stage = Stage::Ended;
            return;
        }
        let start = self.solution.lambda.clone();
        let line = Line { start, step, slope, too_short: 0.0, too_long: 1.0, length: 1.0 };
        self.solution.lambda = line.lambda();
        self.line = Some(line);
    }
}

impl Block<'_> {
    /// Whether [`Self::relax`] suits these equations.
    pub fn can_relax(&self) -> bool {
        self.function.is_bounded()
            && self.matrix.points >= MIN_POINTS
            && self.matrix.has_quick_hessians()
            && !matches!(&self.load, Load::Kept(_, limits) if !limits.is_empty())
    }

    /// By total, the one factor that would meet it.
    pub fn needed_factors(&self) -> Vec<Lanes> {
        let zeros = vec![Lanes::ZERO; self.matrix.width];
        let sums = self.matrix.sums(&Function::LINEAR, &self.load, self.shares, &zeros);
        sums.into_iter().zip(self.targets).map(|(sum, &target)| target / sum).collect()
    }

    /// Whether some of those factors are beyond the bounds.
    pub fn looks_out_of_reach(&self, needed_factors: &[Lanes]) -> bool {
        let mut factors = needed_factors.iter().flat_map(|factor| factor.0);
        factors.any(|factor| factor < self.function.low || factor > self.function.high)
    }

    /// The λ that meets the largest margin as nearly as the bounds allow.
    pub fn margin_start(&self, needed_factors: &[Lanes]) -> Vec<Lanes> {
        let mut lambda = vec![Lanes::ZERO; self.matrix.width];
        for total in self.matrix.leading.iter().map(|&total| total as usize) {
            lambda[total] = needed_factors[total]
                .map(|factor| if factor.is_finite() { self.function.inverse(factor) } else { 0.0 });
        }
        lambda
    }

    /// By lane; `None` where it is not `wanted`, or has not settled. It starts from `lambda`.
    pub fn relax(
        &self,
        scales: &Scales,
        mut lambda: Vec<Lanes>,
        wanted: Mask,
    ) -> Vec<Option<Relaxed>> {
        let descent = |lane: usize| {
            let stage = if wanted[lane] { Stage::Earlier(0) } else { Stage::Ended };
            Descent::new(scales, Lanes::lane(self.targets, lane), Lanes::lane(&lambda, lane), stage)
        };
        let mut descents: Vec<Descent<'_>> = (0..LANES).map(descent).collect();
        for _ in 0..MAX_PASSES {
            let open: Vec<usize> =
                (0..LANES).filter(|&lane| descents[lane].stage != Stage::Ended).collect();
            if open.is_empty() {
                break;
            }
            let wants_hessians = open.iter().any(|&lane| descents[lane].wants_hessian);
            let (sums, hessians) =
                self.matrix.sums_and_hessians(self.function, &self.load, &lambda, wants_hessians);
            for lane in open {
                let hessian = hessians.as_ref().map(|all| move |i, j| all[packed(i, j)][lane]);
                descents[lane].advance(Lanes::lane(&sums, lane), hessian);
                Lanes::set_lane(&mut lambda, lane, &descents[lane].solution.lambda);
            }
        }
        let is_infeasible = self.is_proved_infeasible(&lambda, scales);
        let relaxed = |(descent, is_infeasible): (Descent<'_>, bool)| {
            descent.solution.converged.then(|| Relaxed {
                is_final: is_infeasible
                    || (0..lambda.len()).all(|total| descent.miss(total) <= MET),
                solution: descent.solution,
            })
        };
        descents.into_iter().zip(is_infeasible).map(relaxed).collect()
    }

    /// A λ′T above the most that λ′Σw·x can be within the bounds proves that there is no solution
    /// (Farkas' lemma).
    fn is_proved_infeasible(&self, lambda: &[Lanes], scales: &Scales) -> Mask {
        let [low, high] = [self.function.low, self.function.high].map(Lanes::splat);
        let mut most = Lanes::ZERO;
        self.matrix.each_load_and_linear(&self.load, lambda, |load, linear| {
            let term = load * linear;
            most += term.scaled(low).max(term.scaled(high));
        });
        for (lambda, size) in lambda.iter().zip(&scales.sizes) {
            most += lambda.abs() * (MET * size);
        }
        let wanted = Lanes::dot(lambda, self.targets);
        std::array::from_fn(|lane| wanted[lane] > most[lane])
    }
}
