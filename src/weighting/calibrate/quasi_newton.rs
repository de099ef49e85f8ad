//! The quick solver, for a block of replicates at once.
//!
//! It starts from the full sample's λ and a Hessian, and corrects that Hessian from each step's
//! result. A pass over the points is then all that an iteration costs.

use std::sync::Arc;

use super::distance::Function;
use super::hessian::Hessian;
use super::matrix::{Curvature, Load, Matrix, Wanted};
use crate::numeric::secants::Secants;
use crate::numeric::{LANES, Lanes, Mask};
use crate::spec::Distance;

const MAX_PASSES: u32 = 40;

/// Where the replicates start from.
#[derive(Default)]
pub struct WarmStart {
    pub lambda: Vec<f64>,
    /// By point, its F at that λ, if that is kept.
    pub factors: Option<Arc<[f64]>>,
    pub hessian: Hessian,
    /// For `relax`: that λ, less the one that meets only the largest margin. It may be empty.
    pub beyond_margin: Vec<f64>,
    /// The miss at which a total counts as met.
    pub goals: Vec<f64>,
}

/// The calibration equations of a block.
pub struct Block<'a> {
    pub matrix: &'a Matrix,
    pub function: &'a Function,
    pub load: Load<'a>,
    pub shares: &'a [Lanes],
    pub targets: &'a [Lanes],
}

pub struct Solution {
    pub lambda: Vec<Lanes>,
    pub converged: Mask,
    pub passes: [u32; LANES],
}

/// What is remembered from pass to pass.
struct Search {
    step: Vec<Lanes>,
    /// The gaps before that step, and their slope along it.
    gap: Vec<Lanes>,
    slope: Lanes,
    curvature: Curvature,
    secants: Secants,
}

/// The values in the lanes of `mask`, and 0 in the others.
fn masked(values: &[Lanes], mask: Mask) -> Vec<Lanes> {
    values.iter().map(|value| value.or(mask, Lanes::ZERO)).collect()
}

impl Block<'_> {
    pub fn solve(&self, start: &WarmStart) -> Solution {
        let mut solution = Solution {
            lambda: Lanes::spread(&start.lambda),
            converged: [false; LANES],
            passes: [0; LANES],
        };
        let mut search = Search::new(self.matrix.width);
        let mut hopeless = [false; LANES];
        // A linear Hessian is the same everywhere. Others are worth their cost only near the
        // solution, after a first step.
        let last_early = u32::from(self.function.distance != Distance::Linear);
        for pass in 0..MAX_PASSES {
            let sums = if pass <= last_early {
                let wanted = if pass == last_early { Wanted::Whole } else { Wanted::Diagonal };
                let known = start.factors.clone().filter(|_| pass == 0);
                self.measure_curvature(&solution.lambda, known, wanted, &mut search)
            } else {
                self.matrix.sums(self.function, &self.load, self.shares, &solution.lambda)
            };
            let gap: Vec<Lanes> =
                sums.iter().zip(self.targets).map(|(sum, target)| -*sum + *target).collect();
            for lane in 0..LANES {
                solution.passes[lane] += u32::from(!solution.converged[lane]);
                solution.converged[lane] |=
                    gap.iter().zip(&start.goals).all(|(gap, goal)| gap[lane].abs() <= *goal);
            }
            if pass == 0 {
                hopeless = self.lanes_with_an_empty_total(&sums, &gap, &start.goals);
            }
            if (0..LANES).all(|lane| solution.converged[lane] || hopeless[lane]) {
                break;
            }
            // A step that was taken before the Hessian was measured has nothing to add to it.
            let measured_at =
                if matches!(search.curvature, Curvature::Whole(_)) { last_early } else { 0 };
            search.advance(&gap, pass > measured_at, &start.hessian, &mut solution);
        }
        solution
    }

    /// Returns the sums at `lambda`.
    fn measure_curvature(
        &self,
        lambda: &[Lanes],
        known: Option<Arc<[f64]>>,
        wanted: Wanted,
        search: &mut Search,
    ) -> Vec<Lanes> {
        let (sums, mut curvature) = self.matrix.sums_and_curvature(
            self.function,
            &self.load,
            self.shares,
            lambda,
            known,
            wanted,
        );
        if let Curvature::Diagonal(diagonal) = &mut curvature
            && self.function.distance == Distance::Raking
        {
            // The curvature grows with the sum on the way to the target: take it half way.
            for ((size, sum), target) in diagonal.iter_mut().zip(&sums).zip(self.targets) {
                *size *= (*target / *sum).map(f64::sqrt);
            }
        }
        search.curvature = curvature;
        sums
    }

    /// No step gives weight to a total that has no rows.
    fn lanes_with_an_empty_total(&self, sums: &[Lanes], gap: &[Lanes], goals: &[f64]) -> Mask {
        std::array::from_fn(|lane| {
            let is_empty =
                |total: usize| sums[total][lane] == 0.0 && gap[total][lane].abs() > goals[total];
            self.matrix.leading.iter().any(|&total| is_empty(total as usize))
        })
    }
}

impl Search {
    fn new(width: usize) -> Self {
        Self {
            step: vec![Lanes::ZERO; width],
            gap: vec![Lanes::ZERO; width],
            slope: Lanes::ZERO,
            curvature: Curvature::Diagonal(Vec::new()),
            secants: Secants::default(),
        }
    }

    /// Moves λ on. A lane whose last step went well past the optimum takes half of it back.
    fn advance(&mut self, gap: &[Lanes], learns: bool, hessian: &Hessian, solution: &mut Solution) {
        let slope = Lanes::dot(gap, &self.step);
        let onward: Mask = std::array::from_fn(|lane| {
            !solution.converged[lane] && slope[lane] >= -0.8 * self.slope[lane]
        });
        let back: Mask = std::array::from_fn(|lane| !solution.converged[lane] && !onward[lane]);
        if learns {
            let change: Vec<Lanes> = self
                .gap
                .iter()
                .zip(gap)
                .map(|(last, now)| (*last - *now).or(onward, Lanes::ZERO))
                .collect();
            self.secants.push(masked(&self.step, onward), change);
        }
        let direction = self.secants.direction(masked(gap, onward), |gap| self.solve(gap, hessian));
        self.slope = Lanes::dot(gap, &direction).or(onward, self.slope * 0.5);
        for total in 0..gap.len() {
            let half = (self.step[total] * 0.5).or(back, Lanes::ZERO);
            self.step[total] = direction[total].or(onward, half);
            solution.lambda[total] += direction[total].or(onward, -half);
            self.gap[total] = gap[total].or(onward, self.gap[total]);
        }
    }

    /// The measured Hessian's inverse times `gap`.
    fn solve(&self, mut gap: Vec<Lanes>, hessian: &Hessian) -> Vec<Lanes> {
        match &self.curvature {
            Curvature::Diagonal(diagonal) => hessian.solve(&gap, diagonal),
            Curvature::Whole(hessians) => {
                for (lane, hessian) in hessians.iter().enumerate() {
                    let solved = hessian.solve(&Lanes::lane(&gap, lane));
                    Lanes::set_lane(&mut gap, lane, &solved);
                }
                gap
            }
        }
    }
}
