//! Calibration (Deville and Särndal 1992): w = d·F(x′λ/c), with λ such that Σ w·x meets the
//! totals.
//!
//! With totals of a table below, each of its rows adds its variables, times its own factors, to the
//! x of the row that it lies in (Chauvet 2018). With `same_weight_within`, x and d are averaged over the group
//! (Lemaître and Dufour 1987).

mod audit;
mod bounds;
mod deviations;
mod diagnosis;
mod distance;
mod gram;
mod hessian;
mod instruments;
mod linearize;
mod margins;
mod matrix;
mod newton;
mod plausibility;
mod quasi_newton;
mod relax;
mod scaling;
mod set_up;
mod subtotals;
mod targets;
mod terms;
mod totals;
mod variables;

use std::sync::Arc;

use self::distance::Function;
use self::matrix::Matrix;
use self::newton::{Equations, MET, Ridge, Scales, Solution};
use self::quasi_newton::{Block, WarmStart};
use self::relax::Relaxed;
pub(super) use self::set_up::set_up;
use self::targets::Targets;
pub use self::totals::{Reference, Totals, Variation};
pub use self::variables::{Cells, Term};
use super::step::Note;
use super::{Before, Coefficients, Derivatives, Notes, Outcome, Step, StepAudit, Weights};
use crate::diagnostic::Topic;
use crate::error::Error;
use crate::numeric::{CHUNK, LANES, Lanes, vectorised};
use crate::rule::ControlTotal;

/// The coefficients are λ.
struct Calibration {
    /// The place of its table.
    table: usize,
    matrix: Matrix,
    function: Function,
    /// The same, with the replicates' bounds.
    replicate_function: Function,
    weight_bounds: Option<[f64; 2]>,
    shares: Shares,
    /// The totals of its own table, then those of the tables below. Once the full sample is
    /// fitted, they have its targets.
    controls: Vec<ControlTotal>,
    variations: Vec<Variation>,
    targets: Targets,
    /// By total, the note that it was missed.
    missed: Vec<Arc<str>>,
    relax: bool,
    estimated_totals: bool,
    /// What follows is known once the full sample is fitted.
    scales: Scales,
    sample: Solution,
    start: WarmStart,
}

/// What a member's x is multiplied by, before it is added to its point's.
enum Shares {
    /// The points have no members.
    None,
    /// For `same_weight_within`: 1/n for each size of group n.
    Averages(Vec<Lanes>),
    /// The factors that lie between the step's table and each table below.
    Children(Vec<Child>),
}

/// A table below the step's own, which has totals.
struct Child {
    table: usize,
    name: String,
    rows: usize,
    /// One row of each group whose factors are equal.
    first_rows: Vec<u32>,
    totals: std::ops::Range<usize>,
}

impl Shares {
    fn children(&self) -> &[Child] {
        if let Self::Children(children) = self { children } else { &[] }
    }

    /// The table below that a total is of.
    fn child_with(&self, total: usize) -> Option<&Child> {
        self.children().iter().find(|child| child.totals.contains(&total))
    }
}

impl Calibration {
    /// The table that a total is of.
    fn table_of(&self, total: usize) -> usize {
        self.shares.child_with(total).map_or(self.table, |child| child.table)
    }

    /// The table of shares that members refer to.
    fn shares(&self, before: &Before<'_>) -> Vec<Lanes> {
        if let Shares::Averages(shares) = &self.shares {
            return shares.clone();
        }
        let mut shares = Vec::new();
        for child in self.shares.children() {
            before
                .survey
                .below(Some(self.table), child.table)
                .each(&child.first_rows, |_, _, factor| shares.push(factor));
        }
        shares
    }

    fn function(&self, before: &Before<'_>) -> &Function {
        if before.survey.replicates.is_some() { &self.replicate_function } else { &self.function }
    }

    /// The totals under the weights before the step, if the targets depend on them.
    fn current_totals(&self, before: &Before<'_>) -> Vec<Lanes> {
        if !self.targets.need_current() {
            return Vec::new();
        }
        let zeros = vec![Lanes::ZERO; self.matrix.width];
        self.matrix.sums(
            &Function::LINEAR,
            &self.matrix.load(before, None),
            &self.shares(before),
            &zeros,
        )
    }

    /// The totals that each replicate of a block must meet.
    fn targets(&self, before: &Before<'_>) -> Vec<Lanes> {
        self.targets.of(before, &self.current_totals(before))
    }

    /// One lane's limits of F by point, or none.
    fn limits_of(&self, before: &Before<'_>, lane: usize) -> Vec<[f64; 2]> {
        let limits = self.matrix.limits(before, self.weight_bounds);
        limits.into_iter().map(|limits| limits.map(|limit| limit[lane])).collect()
    }

    /// Calls `work` with the equations of one lane.
    fn with_equations<T>(
        &self,
        before: &Before<'_>,
        lane: usize,
        targets: &[f64],
        work: impl FnOnce(Equations<'_>) -> T,
    ) -> T {
        work(Equations {
            matrix: &self.matrix,
            function: *self.function(before),
            load: &self.matrix.load_of(before, lane),
            limits: &self.limits_of(before, lane),
            shares: &Lanes::lane(&self.shares(before), lane),
            targets,
            scales: &self.scales,
        })
    }

    /// The misses that the user allows, a hair inside so that rounding cannot exceed them.
    fn allowed_misses(&self, targets: &[f64]) -> Vec<f64> {
        self.controls
            .iter()
            .zip(targets)
            .map(|(control, target)| control.tolerance.unwrap_or(0.0) * target.abs() * (1.0 - 1e-6))
            .collect()
    }

    /// Calls `work` with the equations of a whole block.
    fn with_block<T>(&self, before: &Before<'_>, work: impl FnOnce(&Block<'_>) -> T) -> T {
        work(&Block {
            matrix: &self.matrix,
            function: self.function(before),
            load: self.matrix.load(before, self.weight_bounds),
            shares: &self.shares(before),
            targets: &self.targets(before),
        })
    }

    fn relaxes_by_blocks(&self, block: &Block<'_>) -> bool {
        self.relax
            && block.can_relax()
            && self.controls.iter().all(|control| control.tolerance.is_none())
    }

    /// Meets the totals if it can, else within their tolerances, else as nearly as possible if
    /// that is allowed. `relaxed` may have a quicker way to the last.
    fn solve(
        &self,
        equations: Equations<'_>,
        relaxed: impl FnOnce() -> Option<Relaxed>,
    ) -> Solution {
        let limits = self.allowed_misses(equations.targets);
        let width = self.matrix.width;
        let mut solution = Solution { lambda: vec![0.0; width], ..Solution::default() };
        if equations.unreachable(&[]).is_none() {
            solution = equations.solve(&solution.lambda, Ridge::default());
        }
        if !solution.converged
            && limits.iter().any(|&limit| limit > 0.0)
            && equations.unreachable(&limits).is_none()
        {
            solution = equations.relax(&limits);
        }
        if !solution.converged && self.relax {
            solution = match relaxed() {
                Some(relaxed) => relaxed.solution,
                None => equations.relax(&vec![f64::INFINITY; width]),
            };
        }
        solution
    }

    /// Notes the totals that a lane misses, or that it has failed.
    fn record(&self, solution: &Solution, targets: &[f64], lane: usize, outcome: &mut Outcome) {
        outcome.iterations[lane] += solution.iterations;
        if !solution.converged {
            return outcome.fail(lane, Error::computation(Topic::Calibration, "has no solution"));
        }
        for (total, (sum, target)) in solution.sums.iter().zip(targets).enumerate() {
            if self.is_missed(total, *sum, *target) {
                let size = self.scales.sizes[total];
                let miss = (sum - target).abs() / if *target == 0.0 { size } else { target.abs() };
                outcome.notes.push(Note { lane, text: self.missed[total].clone(), miss });
            }
        }
    }

    fn is_missed(&self, total: usize, sum: f64, target: f64) -> bool {
        (sum - target).abs() > MET * self.scales.sizes[total]
    }

    fn sample_misses_a_total(&self) -> bool {
        let mut totals = self.sample.sums.iter().zip(&self.controls).enumerate();
        totals.any(|(total, (&sum, control))| self.is_missed(total, sum, control.total))
    }

    /// Each lane gets the quickest solver that settles it.
    fn fit_block(&self, block: &Block<'_>, before: &Before<'_>) -> Outcome {
        let relaxes = self.relaxes_by_blocks(block);
        let mut outcome = Outcome::of(vec![Lanes::ZERO; self.matrix.width]);
        let mut is_open = [true; LANES];
        let needed_factors = if relaxes { block.needed_factors() } else { Vec::new() };
        if !block.looks_out_of_reach(&needed_factors) {
            let quick = block.solve(&self.start);
            is_open = quick.converged.map(|is_done| !is_done);
            outcome = Outcome { iterations: quick.passes, ..Outcome::of(quick.lambda) };
        }
        let mut relaxed = Vec::new();
        if relaxes && is_open.contains(&true) {
            let mut lambda = block.margin_start(&needed_factors);
            for (lambda, &beyond) in lambda.iter_mut().zip(&self.start.beyond_margin) {
                *lambda = *lambda + beyond;
            }
            relaxed = block.relax(&self.scales, lambda, is_open);
        }
        for lane in (0..LANES).filter(|&lane| is_open[lane]) {
            let targets = Lanes::lane(block.targets, lane);
            let solution = match relaxed.get_mut(lane).and_then(Option::take) {
                Some(relaxed) if relaxed.is_final => relaxed.solution,
                relaxed => self.with_equations(before, lane, &targets, |equations| {
                    self.solve(equations, || relaxed)
                }),
            };
            self.record(&solution, &targets, lane, &mut outcome);
            Lanes::set_lane(&mut outcome.coefficients, lane, &solution.lambda);
        }
        outcome
    }

    /// See [`WarmStart::beyond_margin`].
    fn beyond_margin(&self, lambda: &[f64], before: &Before<'_>) -> Vec<f64> {
        if !(self.relax && self.function.is_bounded()) {
            return Vec::new();
        }
        let start = self.with_block(before, |block| block.margin_start(&block.needed_factors()));
        lambda.iter().zip(start).map(|(lambda, start)| lambda - start[0]).collect()
    }

    /// By point, the full sample's F before any limit holds it.
    fn free_factors(&self, lambda: &[Lanes], before: &Before<'_>) -> Vec<f64> {
        self.matrix.first_factors(&self.function, lambda, &self.shares(before))
    }

    /// By point, the full sample's F.
    fn sample_factors(&self, lambda: &[Lanes], before: &Before<'_>) -> Vec<f64> {
        let mut factors = self.free_factors(lambda, before);
        for (factor, limits) in
            factors.iter_mut().zip(self.matrix.limits(before, self.weight_bounds))
        {
            *factor = bounds::held(Lanes::splat(*factor), limits)[0];
        }
        factors
    }

    /// The weights with each group's made equal, if the step asks for that.
    fn averaged<'a>(&'a self, before: &Weights<'a>) -> Weights<'a> {
        let ([members], Shares::Averages(_)) = (&self.matrix.members[..], &self.shares) else {
            return before.clone();
        };
        let unequal = before.clone();
        before.then(move |rows, _, weights| {
            let group = |row: u32| {
                Some(&members.rows[self.matrix.point_of_row[row as usize] as usize])
                    .filter(|group| group.binary_search(&row).is_ok())
            };
            let all: Vec<u32> =
                rows.iter().filter_map(|&row| group(row)).flatten().copied().collect();
            let mut each = Vec::with_capacity(all.len());
            unequal.each(&all, |_, _, weight| each.push(weight));
            let mut each = each.into_iter();
            for (size, weight) in rows
                .iter()
                .zip(weights)
                .filter_map(|(&row, weight)| Some((group(row)?.len(), weight)))
            {
                *weight = each.by_ref().take(size).sum::<Lanes>() / size as f64;
            }
        })
    }
}

impl Step for Calibration {
    fn fit(&self, before: &Before<'_>) -> Outcome {
        self.with_block(before, |block| self.fit_block(block, before))
    }

    fn fit_sample(&mut self, before: &Before<'_>) -> Outcome {
        let targets = Lanes::lane(&self.targets(before), 0);
        for (control, &target) in self.controls.iter_mut().zip(&targets) {
            control.total = target;
        }
        let limits = self.limits_of(before, 0);
        let load = self.matrix.load_of(before, 0);
        let shares = Lanes::lane(&self.shares(before), 0);
        self.scales = Scales::new(&self.matrix, &load, &shares, &targets);
        let equations = Equations {
            matrix: &self.matrix,
            function: self.function,
            load: &load,
            limits: &limits,
            shares: &shares,
            targets: &targets,
            scales: &self.scales,
        };
        let mut outcome = Outcome::default();
        let sample = self.solve(equations, || {
            self.with_block(before, |block| {
                let first_lane = std::array::from_fn(|lane| lane == 0);
                self.relaxes_by_blocks(block).then(|| {
                    let start = block.margin_start(&block.needed_factors());
                    block.relax(&self.scales, start, first_lane).swap_remove(0)
                })?
            })
        });
        self.record(&sample, &targets, 0, &mut outcome);
        let is_guide = !self.estimated_totals && outcome.notes.is_empty();
        let lambda = if is_guide { sample.lambda.clone() } else { vec![0.0; targets.len()] };
        let least_slope = if equations.is_bounded() { 1e-3 } else { 0.0 };
        let hessian = equations.hessian(&lambda, &Ridge::default(), least_slope);
        if self.replicate_function.has_offsets {
            let functions = [&self.function, &self.replicate_function];
            let lambda = Lanes::spread(&sample.lambda);
            self.matrix.set_offsets(functions, &lambda, &Lanes::spread(&shares));
        }
        self.start = WarmStart {
            hessian,
            beyond_margin: if is_guide { self.beyond_margin(&lambda, before) } else { Vec::new() },
            factors: self.matrix.shared_factors(&self.replicate_function, &lambda),
            lambda,
            goals: self.scales.goals.clone(),
        };
        if self.estimated_totals && sample.converged {
            self.targets.bases =
                Lanes::lane(&self.matrix.totals(&Lanes::spread(&load), &self.shares(before)), 0);
        }
        outcome.coefficients = Lanes::spread(&sample.lambda);
        self.sample = sample;
        outcome
    }

    fn apply<'a>(&'a self, lambda: Coefficients, before: &Before<'a>) -> Weights<'a> {
        let function = self.function(before);
        let tables = self.matrix.tables(&lambda, &self.shares(before), Some(function));
        self.averaged(before).then(move |rows, replicate_factors, weights| {
            let mut factors = [Lanes::ZERO; CHUNK];
            let points = &self.matrix.point_of_row[..];
            let point = |place: usize| points[rows[place] as usize] as usize;
            self.matrix.factors(function, &tables, point, &mut factors[..rows.len()]);
            if let Some(bounds) = self.weight_bounds {
                for (place, factor) in factors[..rows.len()].iter_mut().enumerate() {
                    *factor = bounds::held(
                        *factor,
                        bounds::limits(bounds, replicate_factors[place], weights[place]),
                    );
                }
            }
            vectorised!(Lanes::scale(weights, &factors));
        })
    }

    fn pull_back(&self, lambda: &[Lanes], before: &Before<'_>, derivatives: &mut Derivatives) {
        self.take_residuals(lambda, before, derivatives);
    }

    fn audit(&self, lambda: &[Lanes], before: &Before<'_>) -> Box<dyn StepAudit> {
        Box::new(self.figures(lambda, before))
    }

    fn doubts(&self, lambda: &[Lanes], before: &Before<'_>) -> Vec<String> {
        let mut doubts = self.implausible(lambda, before);
        if self.targets.blends_equal_totals(before, &self.current_totals(before)) {
            let doubt = "the reference's totals are exactly our own; if it is this sample, `own_share` makes standard errors far too small";
            doubts.push(doubt.to_owned());
        }
        if self.replicate_function.has_offsets && self.sample_misses_a_total() {
            let doubt = "the full sample misses totals that `replicate_bounds` let the replicates come nearer to, and that difference can inflate standard errors many times; leave the key out";
            doubts.push(doubt.to_owned());
        }
        doubts
    }

    fn broken_by(&self, _: &[Lanes], finished: &Before<'_>) -> Option<String> {
        self.missed_by(finished)
    }

    fn advise(
        &self,
        mut error: Error,
        failing: &mut dyn ExactSizeIterator<Item = (Before<'_>, usize)>,
        are_all: bool,
    ) -> Error {
        let count = failing.len();
        // Each costs a few solutions, so in a large sample only the first few are tried.
        let affordable = 20_000_000 / self.matrix.points.max(1) / self.matrix.width.div_ceil(50);
        let can_advise = self.function.is_bounded() && self.weight_bounds.is_none();
        let tried = if can_advise { count.min(affordable.max(4)) } else { 1 };
        let is_of_replicates = self.sample.converged;
        let mut bounds = can_advise.then_some(if is_of_replicates {
            self.replicate_function
        } else {
            self.function
        });
        for (index, (before, lane)) in failing.take(tried).enumerate() {
            let targets = Lanes::lane(&self.targets(&before), lane);
            self.with_equations(&before, lane, &targets, |equations| {
                if index == 0 {
                    error = equations.diagnose(&self.controls, &self.allowed_misses(&targets));
                }
                bounds = bounds
                    .and_then(|function| Equations { function, ..equations }.working_bounds());
            });
        }
        let Some(Function { low, high, .. }) = bounds else { return error };
        let scope = if tried < count || !are_all {
            format!(" for the first {tried} that fail")
        } else if !is_of_replicates {
            " for it; replicates may need wider ones".to_owned()
        } else {
            String::new()
        };
        let error = error.note(format!("bounds = [{low}, {high}] would work{scope}"));
        if is_of_replicates {
            error.note("as `replicate_bounds`, they would leave the full sample as it is")
        } else {
            error
        }
    }

    fn totals(&self) -> Vec<(usize, ControlTotal)> {
        self.controls
            .iter()
            .enumerate()
            .map(|(index, control)| (self.table_of(index), control.clone()))
            .collect()
    }

    fn controls(&self, notes: &Notes) -> Vec<(usize, ControlTotal)> {
        if self.estimated_totals {
            return Vec::new();
        }
        let control = |(index, control): (usize, &ControlTotal)| {
            let missed = notes.0.get(&self.missed[index]);
            let tolerance =
                missed.map(|tally| tally.largest().max(control.tolerance.unwrap_or(0.0)));
            (self.table_of(index), ControlTotal { tolerance, ..control.clone() })
        };
        let is_fixed = self.targets.fixed_totals();
        self.controls
            .iter()
            .enumerate()
            .filter(|(index, _)| is_fixed[*index])
            .map(control)
            .collect()
    }
}
