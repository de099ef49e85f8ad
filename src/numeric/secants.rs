//! What a solver's steps have shown of its Hessians, for a block of replicates (limited-memory BFGS;
//! Nocedal and Wright 2006, chapter 7).

use super::Lanes;

#[derive(Default)]
pub struct Secants(Vec<Secant>);

/// What one step has shown.
struct Secant {
    step: Vec<Lanes>,
    /// By how much the step closed the gaps.
    change: Vec<Lanes>,
    /// 1/(change′step), or 0 where the step showed nothing.
    inverse: Lanes,
}

impl Secants {
    /// A lane whose `change` is 0 learns nothing.
    pub fn push(&mut self, step: Vec<Lanes>, change: Vec<Lanes>) {
        let inverse = Lanes::dot(&change, &step)
            .map(|product| if product > 0.0 { 1.0 / product } else { 0.0 });
        self.0.push(Secant { step, change, inverse });
    }

    /// The corrected Hessian's inverse times `gap`, by the two-loop recursion. `solve` applies the
    /// inverse of the uncorrected one.
    pub fn direction(
        &self,
        mut gap: Vec<Lanes>,
        solve: impl FnOnce(Vec<Lanes>) -> Vec<Lanes>,
    ) -> Vec<Lanes> {
        let mut alphas = Vec::new();
        for secant in self.0.iter().rev() {
            let alpha = Lanes::dot(&secant.step, &gap) * secant.inverse;
            for (gap, change) in gap.iter_mut().zip(&secant.change) {
                *gap -= *change * alpha;
            }
            alphas.push(alpha);
        }
        let mut direction = solve(gap);
        for (secant, alpha) in self.0.iter().zip(alphas.into_iter().rev()) {
            let rest = alpha - Lanes::dot(&secant.change, &direction) * secant.inverse;
            for (direction, step) in direction.iter_mut().zip(&secant.step) {
                *direction += *step * rest;
            }
        }
        direction
    }
}
