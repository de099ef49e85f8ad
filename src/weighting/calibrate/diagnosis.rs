//! Why a calibration has no solution, and what would give it one.

use super::distance::Function;
use super::newton::{Equations, MET, Ridge};
use crate::diagnostic::Topic;
use crate::error::Error;
use crate::numeric::Lanes;
use crate::rule::ControlTotal;
use crate::words;

/// A total that no weights within the bounds can reach.
pub struct Unreachable {
    total: usize,
    nearest: f64,
    is_empty: bool,
}

impl Equations<'_> {
    /// The first total that is out of reach even on its own; each may be missed by its limit.
    pub fn unreachable(&self, limits: &[f64]) -> Option<Unreachable> {
        let mut reach = vec![(0.0, 0.0, true); self.matrix.width];
        let mut entries = Vec::new();
        for (point, weight) in self.load.iter().enumerate().filter(|(_, weight)| **weight != 0.0) {
            self.matrix.entries(point, self.shares, &mut entries);
            for &(total, x) in entries.iter().filter(|(_, x)| *x != 0.0) {
                let [a, b] = self.range(point).map(|factor| weight * x * factor);
                let (least, most, _) = reach[total as usize];
                reach[total as usize] = (least + a.min(b), most + a.max(b), false);
            }
        }
        let out = reach.into_iter().enumerate().filter_map(|(total, (least, most, is_empty))| {
            let nearest = self.targets[total].max(least).min(most);
            let allowed = limits.get(total).unwrap_or(&0.0) + MET * self.scales.sizes[total];
            ((nearest - self.targets[total]).abs() > allowed).then_some(Unreachable {
                total,
                nearest,
                is_empty,
            })
        });
        out.min_by_key(|one| !one.is_empty)
    }

    fn exact(&self, function: Function) -> super::newton::Solution {
        Equations { function, ..*self }.solve(&vec![0.0; self.matrix.width], Ridge::default())
    }

    /// Totals that count the same thing and disagree: two sets of them, and their sums.
    fn conflict(&self) -> Option<[(Vec<usize>, f64); 2]> {
        let linear = Equations { function: Function::LINEAR, limits: &[], ..*self };
        let solution = linear.exact(Function::LINEAR);
        let sizes = &self.scales.sizes;
        let hessian = linear.hessian(&solution.lambda, &Ridge::default(), 0.0);
        let miss =
            |total: &usize| ((solution.sums[*total] - self.targets[*total]) / sizes[*total]).abs();
        let worst = hessian
            .redundant()
            .max_by(|a, b| miss(a).total_cmp(&miss(b)))
            .filter(|_| !solution.converged)?;
        // Regress its variable on the others, which determine it.
        let mut column = vec![Lanes::ZERO; sizes.len()];
        let mut entries = Vec::new();
        for (point, weight) in self.load.iter().enumerate() {
            self.matrix.entries(point, self.shares, &mut entries);
            if let Some(&(_, of_worst)) = entries.iter().find(|(total, _)| *total as usize == worst)
            {
                for &(total, x) in entries.iter() {
                    column[total as usize][0] +=
                        weight * self.matrix.inverse_c(point) * of_worst * x;
                }
            }
        }
        let mut parts = Lanes::lane(&hessian.solve(&column, &[]), 0);
        parts[worst] = -1.0;
        Some([-1.0, 1.0].map(|sign| {
            let totals: Vec<usize> = (0..sizes.len())
                .filter(|&total| sign * parts[total] * sizes[total] > 1e-6 * sizes[worst])
                .collect();
            let sum = totals.iter().map(|&total| sign * parts[total] * self.targets[total]).sum();
            (totals, sum)
        }))
    }

    /// The error for equations without a solution.
    pub fn diagnose(&self, controls: &[ControlTotal], limits: &[f64]) -> Error {
        if let Some(unreachable) = self.unreachable(limits) {
            self.out_of_reach(&unreachable, &controls[unreachable.total])
        } else if let Some(sides) = self.conflict() {
            let side = |(totals, sum): &(Vec<usize>, f64)| {
                let names = words::list(totals.iter().map(|&total| controls[total].name()));
                format!("{} from {names}", words::digits(*sum, 10))
            };
            let what = "has totals that conflict: among its respondents they count the same thing";
            failure(what.to_owned(), "make them agree, drop one")
                .note(side(&sides[0]))
                .note(side(&sides[1]))
        } else {
            self.jointly_out_of_reach(controls)
        }
    }

    fn out_of_reach(&self, unreachable: &Unreachable, control: &ControlTotal) -> Error {
        let name = control.name();
        let target = self.targets[unreachable.total];
        let needs = format!("needs {}", words::number(target));
        if unreachable.is_empty {
            return failure(
                format!("has no respondent for the total for {name}"),
                "merge the category with another",
            )
            .note(needs);
        }
        let side = if unreachable.nearest < target { "most" } else { "least" };
        failure(format!("cannot meet the total for {name}{}", self.restriction()), self.remedy())
            .note(format!("{needs}; at {side} {} is reachable", words::number(unreachable.nearest)))
    }

    fn jointly_out_of_reach(&self, controls: &[ControlTotal]) -> Error {
        let nearest = self.relax(&vec![f64::INFINITY; controls.len()]);
        let miss =
            |total: usize| (nearest.sums[total] - self.targets[total]) / self.scales.sizes[total];
        let mut missed: Vec<usize> =
            (0..controls.len()).filter(|&total| miss(total).abs() > 1e-4).collect();
        missed.sort_by(|&a, &b| miss(b).abs().total_cmp(&miss(a).abs()));
        let error = failure(
            format!("has no solution: its totals cannot all be met{}", self.restriction()),
            self.remedy(),
        );
        if missed.is_empty() {
            return error;
        }
        let named = missed
            .iter()
            .map(|&total| format!("{} by {}", controls[total].name(), words::percent(miss(total))));
        error.note(format!("the nearest weights miss {}", words::list(named)))
    }

    /// What limits the weights, as the end of a message.
    fn restriction(&self) -> String {
        let Function { low, high, .. } = self.function;
        if !self.limits.is_empty() {
            " within `weight_bounds`".to_owned()
        } else if self.function.is_bounded() {
            format!(" within bounds [{low}, {high}]")
        } else if low == 0.0 {
            " with positive weights".to_owned()
        } else {
            String::new()
        }
    }

    fn remedy(&self) -> &'static str {
        if !self.limits.is_empty() {
            "widen `weight_bounds`, merge categories"
        } else if self.function.is_bounded() {
            "widen `bounds`, merge categories"
        } else {
            "check the totals, merge categories"
        }
    }

    /// Bounds that enclose the problem's own and give it a solution, not much wider than need be.
    pub fn working_bounds(&self) -> Option<Function> {
        if self.unreachable(&[]).is_none() && self.exact(self.function).converged {
            return Some(self.function);
        }
        let (free, solution) = [Function::RAKING, Function::LINEAR]
            .into_iter()
            .map(|free| (free, self.exact(free)))
            .find(|(_, found)| found.converged)?;
        let Function { low, high, distance, .. } = self.function;
        let mut least = low;
        let mut most = high;
        self.matrix.each_linear(
            &Lanes::spread(&solution.lambda),
            &Lanes::spread(self.shares),
            |point, linear| {
                let mut factor = [linear * self.matrix.inverse_c(point)];
                free.apply(&mut factor);
                if self.load[point] != 0.0 {
                    least = least.min(factor[0][0] - 1e-6);
                    most = most.max(factor[0][0] + 1e-6);
                }
            },
        );
        let between = |share: f64| {
            let moved = |from: f64, to: f64, round: fn(f64) -> f64| {
                if to == from { from } else { round(100.0 * (from + share * (to - from))) / 100.0 }
            };
            Function::between(distance, moved(low, least, f64::floor), moved(high, most, f64::ceil))
        };
        let mut fails = 0.0;
        let mut works = 1.0;
        for _ in 0..4 {
            let middle = 0.5 * (fails + works);
            *(if self.exact(between(middle)).converged { &mut works } else { &mut fails }) = middle;
        }
        Some(between(works))
    }
}

fn failure(what: String, remedy: &str) -> Error {
    Error::computation(Topic::Calibration, what)
        .help(format!("{remedy}, or allow a miss with `tolerance` or on_failure = \"relax\""))
}
