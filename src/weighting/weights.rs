//! The weights of a block of replicates, worked out for any rows on demand.

use std::sync::Arc;

use super::Coefficients;
use crate::numeric::{CHUNK, Lanes, vectorised};
use crate::replicate::Block;

/// Fills the replicate factors and the weights of at most [`CHUNK`] rows.
type Fill<'a> = dyn Fn(&[u32], &mut [Lanes], &mut [Lanes]) + Send + Sync + 'a;

/// A recipe, not a table: each step wraps the weights before it.
#[derive(Clone)]
pub struct Weights<'a> {
    fill: Arc<Fill<'a>>,
}

impl<'a> Weights<'a> {
    /// `fill` is given rows, and sets their replicate factors and their weights.
    pub fn new(fill: impl Fn(&[u32], &mut [Lanes], &mut [Lanes]) + Send + Sync + 'a) -> Self {
        Self { fill: Arc::new(fill) }
    }

    /// A weight of 1 for every row.
    pub fn ones() -> Self {
        Self::new(|_, factors, weights| {
            factors.fill(Lanes::ONE);
            weights.fill(Lanes::ONE);
        })
    }

    /// The full sample's design weights, in every lane.
    pub fn of_sample(design_weights: &'a [f64]) -> Self {
        Self::new(move |rows, factors, weights| {
            factors.fill(Lanes::ONE);
            Lanes::gather(design_weights, rows, weights);
        })
    }

    /// The design weights times the factors of a block.
    pub fn of_block(design_weights: &'a [f64], class_of_row: &'a [u32], block: Block) -> Self {
        Self::new(move |rows, factors, weights| {
            vectorised!(for ((&row, factor), weight) in rows.iter().zip(factors).zip(weights) {
                let entry = block.by_class[class_of_row[row as usize] as usize];
                let d = design_weights[row as usize];
                if block.are_weights {
                    *factor = if d > 0.0 { entry / d } else { Lanes::ONE };
                    *weight = entry;
                } else {
                    *factor = entry;
                    *weight = entry * d;
                }
            })
        })
    }

    /// These weights as changed by `adjust`, which is given rows, their factors and their weights.
    pub fn then(&self, adjust: impl Fn(&[u32], &[Lanes], &mut [Lanes]) + Send + Sync + 'a) -> Self {
        let before = self.fill.clone();
        Self::new(move |rows, factors, weights| {
            before(rows, factors, weights);
            adjust(rows, factors, weights);
        })
    }

    /// These weights, each times the entry of `table` that its row has.
    pub fn times(&self, table: Coefficients, entry_of_row: &'a [u32]) -> Self {
        self.then(move |rows, _, weights| {
            vectorised!(for (&row, weight) in rows.iter().zip(weights) {
                *weight *=
                    table.get(entry_of_row[row as usize] as usize).copied().unwrap_or(Lanes::ZERO);
            })
        })
    }

    /// These weights, each times the same row's in `other`.
    pub fn times_weights(&self, other: &Self) -> Self {
        self.with_weights(other, |weight, other| weight * other)
    }

    /// These weights, each over the same row's in `other`, or 0 where that is.
    pub fn over_weights(&self, other: &Self) -> Self {
        self.with_weights(other, |weight, other| {
            weight.zip(other, |weight, other| if other == 0.0 { 0.0 } else { weight / other })
        })
    }

    fn with_weights(
        &self,
        other: &Self,
        combine: impl Fn(Lanes, Lanes) -> Lanes + Send + Sync + 'a,
    ) -> Self {
        let other = other.clone();
        self.then(move |rows, _, weights| {
            let mut others = [Lanes::ZERO; CHUNK];
            other.weigh(rows, &mut others);
            vectorised!(for (weight, &other) in weights.iter_mut().zip(&others) {
                *weight = combine(*weight, other);
            });
        })
    }

    /// These weights, each times its row's entry of `by_row`.
    pub fn scaled(&self, by_row: &'a [f64]) -> Self {
        self.then(move |rows, _, weights| {
            vectorised!(for (&row, weight) in rows.iter().zip(weights) {
                *weight = *weight * by_row[row as usize];
            });
        })
    }

    /// These weights in the rows that are `inside`, and `others` elsewhere. No row is worked out twice.
    pub fn inside(&self, inside: &'a [bool], others: &Self) -> Self {
        let sides = [others.clone(), self.clone()];
        Self::new(move |rows, factors, weights| {
            let [mut side_factors, mut side_weights] = [[Lanes::ZERO; CHUNK]; 2];
            for (side, recipe) in [false, true].into_iter().zip(&sides) {
                let places: Vec<usize> =
                    (0..rows.len()).filter(|&place| inside[rows[place] as usize] == side).collect();
                let side_rows: Vec<u32> = places.iter().map(|&place| rows[place]).collect();
                recipe.fill(&side_rows, &mut side_factors, &mut side_weights);
                for (index, place) in places.into_iter().enumerate() {
                    factors[place] = side_factors[index];
                    weights[place] = side_weights[index];
                }
            }
        })
    }

    /// The same for a table of so many rows, worked out once for many passes. The replicate
    /// factors are not kept.
    pub fn kept(&self, rows: usize) -> Self {
        let mut kept = Vec::with_capacity(rows);
        self.each(&(0..rows as u32).collect::<Vec<_>>(), |_, _, weight| kept.push(weight));
        Self::new(move |rows, _, weights| {
            vectorised!(for (&row, weight) in rows.iter().zip(weights) {
                *weight = kept[row as usize];
            });
        })
    }

    /// The replicate factors alone, as weights.
    pub fn unweighted(&self) -> Self {
        self.then(|_, factors, weights| weights.copy_from_slice(factors))
    }

    /// The weights of another table, whose rows each belong to one of this.
    pub fn through(&self, parent_of_row: &'a [u32]) -> Self {
        let parents = self.fill.clone();
        Self::new(move |rows, factors, weights| {
            let mut parent_rows = [0; CHUNK];
            for (parent_row, &row) in parent_rows.iter_mut().zip(rows) {
                *parent_row = parent_of_row[row as usize];
            }
            parents(&parent_rows[..rows.len()], factors, weights);
        })
    }

    /// Fills the factors and weights of at most [`CHUNK`] rows.
    pub fn fill(&self, rows: &[u32], factors: &mut [Lanes], weights: &mut [Lanes]) {
        (self.fill)(rows, &mut factors[..rows.len()], &mut weights[..rows.len()]);
    }

    /// Fills the weights of at most [`CHUNK`] rows.
    pub fn weigh(&self, rows: &[u32], weights: &mut [Lanes]) {
        self.fill(rows, &mut [Lanes::ZERO; CHUNK], weights);
    }

    /// Visits each row with its factors and weights.
    #[inline(always)]
    pub fn each(&self, rows: &[u32], mut visit: impl FnMut(usize, Lanes, Lanes)) {
        let mut factors = [Lanes::ZERO; CHUNK];
        let mut weights = [Lanes::ZERO; CHUNK];
        for rows in rows.chunks(CHUNK) {
            self.fill(rows, &mut factors, &mut weights);
            vectorised!(
                for ((&row, &factor), &weight) in rows.iter().zip(&factors).zip(&weights) {
                    visit(row as usize, factor, weight);
                }
            );
        }
    }

    /// The first lane's weights of these rows.
    pub fn first(&self, rows: &[u32]) -> Vec<f64> {
        let mut first = Vec::with_capacity(rows.len());
        self.each(rows, |_, _, weight| first.push(weight[0]));
        first
    }
}
