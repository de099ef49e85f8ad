//! How often the row with the nearest weight has a row's own PSU, stratum or category.

use std::hash::BuildHasher;

use foldhash::HashSet;

use super::rows::sizes;
use crate::data::MISSING;

/// Some rows, as a user sees them.
pub struct Neighbours {
    pub weights: Vec<f64>,
    /// Each is by row: a group, such as the household, whose rows may have one weight by design.
    pub groupings: Vec<Vec<u32>>,
}

/// Among the rows that share their code with another of their cell.
#[derive(Clone, Copy, Default)]
pub struct Matches {
    rows: f64,
    /// Those whose nearest neighbour has their code.
    placed: f64,
    by_chance: f64,
    /// The other rows.
    alone: f64,
}

impl Matches {
    /// The share that is placed, and the same by chance. A verdict must not rest on a handful of rows.
    pub fn shares(self) -> [f64; 2] {
        if self.rows < 20.0 {
            [0.0; 2]
        } else {
            [self.placed, self.by_chance].map(|n| n / self.rows)
        }
    }

    /// Whether it will do as the best of many tries. It must lie four standard errors above chance, where
    /// the variance is doubled since neighbours come in pairs. And it must speak for most rows: in tiny
    /// cells any weight seems to place the few that have a match.
    pub fn is_convincing(self) -> bool {
        let variance = 2.0 * self.by_chance * (1.0 - self.by_chance / self.rows);
        self.placed - self.by_chance > 4.0 * variance.sqrt() && self.rows >= 3.0 * self.alone
    }
}

impl Neighbours {
    /// A row's neighbours are those of its cell. `cells` and `codes` are by row.
    pub fn matches(&self, cells: &[u32], codes: &[u32]) -> Matches {
        let mut order = self.rows_to_judge(codes);
        order.retain(|&row| cells[row] != MISSING);
        // Ties are scrambled, so that the order of the rows does not speak for the weight.
        let scrambler = foldhash::quality::FixedState::default();
        order.sort_by_cached_key(|&row| {
            (cells[row], self.weights[row].to_bits() >> 12, scrambler.hash_one(row))
        });
        let mut matches = Matches::default();
        for cell in order.chunk_by(|&a, &b| cells[a] == cells[b]) {
            let sizes = sizes(&cell.iter().map(|&row| codes[row]).collect::<Vec<_>>());
            for (place, &row) in cell.iter().enumerate().filter(|(_, row)| sizes[&codes[**row]] > 1)
            {
                let near = [place.wrapping_sub(1), place + 1].map(|place| cell.get(place));
                let distance = |other: &&usize| (self.weights[**other] - self.weights[row]).abs();
                let nearest =
                    near.into_iter().flatten().min_by(|a, b| distance(a).total_cmp(&distance(b)));
                matches.rows += 1.0;
                matches.placed +=
                    f64::from(nearest.is_some_and(|&other| codes[other] == codes[row]));
                matches.by_chance += (sizes[&codes[row]] - 1) as f64 / (cell.len() - 1) as f64;
            }
        }
        matches.alone = order.len() as f64 - matches.rows;
        matches
    }

    /// To find a row's housemate is not to find its PSU. So groups that are finer than the codes keep
    /// one row each.
    fn rows_to_judge(&self, codes: &[u32]) -> Vec<usize> {
        let mut rows: Vec<usize> =
            (0..codes.len()).filter(|&row| self.weights[row] > 0.0).collect();
        for groups in &self.groupings {
            if sizes(groups).len() >= 2 * sizes(codes).len() {
                let mut seen = HashSet::default();
                rows.retain(|&row| groups[row] == MISSING || seen.insert(groups[row]));
            }
        }
        rows
    }
}
