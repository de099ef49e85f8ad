//! Drawing the values again in each bootstrap replicate (Shao and Sitter 1996).
//!
//! A recipient with the replicate factor a stands for a units, and each needs a draw of its own, or
//! the variance of the draws is doubled (Saigo, Shao and Sitter 2001). So it gets the mean of k draws,
//! where k is a whole number next to a with E\[1/k\] = 1/a. The replicates scatter around the expected
//! imputation and not around the full sample's draws, so their mean is the centre.

use super::Variable;
use super::expectation::{Expectation, Fit};
use crate::numeric::random::{Draws, Streams};
use crate::numeric::{CHUNK, LANES, Lanes};
use crate::spec::ImputeMethod;
use crate::weighting::Weights;

/// One variable's donors in a block of replicates, in the order of [`Variable::donors`].
pub struct Deck {
    /// The running sums of their weights within each class.
    running: Vec<Lanes>,
    /// Centred in each class.
    residuals: Vec<Lanes>,
    /// By class.
    cuts: Vec<Cuts>,
}

/// Where a class's running sums pass equal shares of their total. They narrow the search for a donor
/// to a few (Chen and Asau 1974).
#[derive(Clone, Default)]
struct Cuts(Vec<[u32; LANES]>);

impl Cuts {
    fn new(running: &[Lanes]) -> Self {
        let Some(&total) = running.last() else { return Self::default() };
        // With a power of two, the shares are exact.
        let shares = (running.len() / 4).next_power_of_two();
        let mut cuts = Vec::with_capacity(shares + 1);
        let mut passed = [0; LANES];
        for share in 0..=shares {
            let point = total * (share as f64 / shares as f64);
            for (lane, passed) in passed.iter_mut().enumerate() {
                while running.get(*passed as usize).is_some_and(|sum| sum[lane] <= point[lane]) {
                    *passed += 1;
                }
            }
            cuts.push(passed);
        }
        Self(cuts)
    }

    /// The first place whose running sum is above `uniform` times the total.
    fn find(&self, running: &[Lanes], lane: usize, uniform: f64) -> usize {
        let last = running.len() - 1;
        let point = uniform * running[last][lane];
        let share = (uniform * (self.0.len() - 1) as f64) as usize;
        let from = self.0[share][lane] as usize;
        let to = self.0[share + 1][lane] as usize;
        (from + running[from..to].partition_point(|sum| sum[lane] <= point)).min(last)
    }
}

impl Deck {
    pub fn new(
        variable: &Variable,
        expectation: &Expectation,
        fit: &Fit,
        omega: &Weights<'_>,
    ) -> Self {
        let donors = variable.donors.items();
        let mut deck = Self {
            running: vec![Lanes::ZERO; donors.len()],
            residuals: vec![Lanes::ZERO; donors.len()],
            cuts: vec![Cuts::default(); variable.classes.count()],
        };
        for class in variable.needy_classes() {
            let places = variable.donors.range(class);
            for (rows, weights) in donors[places.clone()]
                .chunks(CHUNK)
                .zip(deck.running[places.clone()].chunks_mut(CHUNK))
            {
                expectation.weigh(omega, fit, class, rows, weights);
            }
            let mut sum = Lanes::ZERO;
            let mut total = Lanes::ZERO;
            for place in places.clone() {
                let row = donors[place];
                let size = variable.residual_size(row);
                if size > 0.0 {
                    deck.residuals[place] = (-expectation.predict(variable, fit, row)
                        + variable.y[row as usize])
                        / size;
                }
                let weight = deck.running[place].max(Lanes::ZERO);
                sum += weight;
                total += weight * deck.residuals[place];
                deck.running[place] = sum;
            }
            deck.cuts[class] = Cuts::new(&deck.running[places.clone()]);
            for residual in &mut deck.residuals[places] {
                *residual -= total / sum;
            }
        }
        deck
    }

    /// By class, the largest residual.
    pub fn reaches(&self, variable: &Variable) -> Vec<f64> {
        let reach = |class: usize| {
            self.residuals[variable.donors.range(class)]
                .iter()
                .flat_map(|residual| residual.abs().0)
                .fold(0.0, f64::max)
        };
        (0..variable.classes.count()).map(reach).collect()
    }
}

/// A deck, with the random streams of its block.
pub struct Redraws {
    pub deck: Deck,
    pub streams: Streams,
}

impl Redraws {
    /// Visits each of a recipient's draws with its lane, a uniform number and its share.
    fn each(&self, slot: usize, factor: Lanes, mut visit: impl FnMut(usize, f64, f64)) {
        let mut draws = self.streams.stream(slot);
        for lane in 0..LANES {
            let count = number_of_draws(factor[lane], &mut draws);
            for _ in 0..count {
                visit(lane, draws.uniform(), 1.0 / f64::from(count));
            }
        }
    }

    /// The same with the place of the donor that is drawn.
    pub fn each_donor(
        &self,
        variable: &Variable,
        slot: usize,
        factor: Lanes,
        mut visit: impl FnMut(usize, usize, f64),
    ) {
        let class = variable.class(variable.recipients[slot]);
        let places = variable.donors.range(class);
        let running = &self.deck.running[places.clone()];
        self.each(slot, factor, |lane, uniform, share| {
            visit(lane, places.start + self.deck.cuts[class].find(running, lane, uniform), share);
        });
    }

    /// The mean of a recipient's draws, whose expectation in the block is `expected`.
    pub fn value(&self, variable: &Variable, slot: usize, factor: Lanes, expected: Lanes) -> Lanes {
        let mut mean = Lanes::ZERO;
        if variable.keys.method == ImputeMethod::Logistic {
            self.each(slot, factor, |lane, uniform, share| {
                mean[lane] += share * f64::from(uniform < expected[lane])
            });
            return mean;
        }
        self.each_donor(variable, slot, factor, |lane, donor, share| {
            mean[lane] += share * self.deck.residuals[donor][lane]
        });
        expected + mean * variable.residual_size(variable.recipients[slot])
    }
}

fn number_of_draws(factor: f64, draws: &mut Draws) -> u32 {
    let factor = factor.clamp(1.0, 1000.0);
    let fewer = factor.floor();
    let chance_of_more = (1.0 / fewer - 1.0 / factor) / (1.0 / fewer - 1.0 / (fewer + 1.0));
    fewer as u32 + u32::from(draws.uniform() < chance_of_more)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn cuts_find_the_donor_that_a_plain_search_does() {
        let mut draws = Streams::new(Some(1), "a test").unwrap().stream(0);
        for donors in [1, 2, 7, 64, 301] {
            let mut sum = Lanes::ZERO;
            let mut running = Vec::new();
            for _ in 0..donors {
                for lane in 0..LANES {
                    sum[lane] += draws.below(lane + 1) as f64;
                }
                running.push(sum);
            }
            let cuts = Cuts::new(&running);
            for (lane, step) in (0..LANES).flat_map(|lane| (0..512).map(move |step| (lane, step))) {
                for uniform in [f64::from(step) / 512.0, draws.uniform()] {
                    let above = running.iter().position(|other| other[lane] > uniform * sum[lane]);
                    assert_eq!(cuts.find(&running, lane, uniform), above.unwrap_or(donors - 1));
                }
            }
        }
    }
}
