//! Imputation whose variance reaches the replicates (Rao and Shao 1992).
//!
//! In replicate r an imputed value is shifted by δ = E_r\[y*\] − E\[y*\], the change in its
//! expectation when the model is refitted with that replicate's weights. Extra records make plain
//! weighted sums give the same result.
//!
//! An `[[impute]]` table is one or more turns, each of which fills what the earlier ones left. A turn
//! has one [`Imputation`] for each of its linked items.

mod asked;
mod audit;
mod bins;
mod column;
mod draws;
mod expectation;
mod imputation;
mod keys;
mod means;
mod nearest;
mod parts;
mod records;
mod reimpute;
mod response;
mod roles;
mod split;
mod tilt;
mod turn;
mod units;
mod urns;
mod uses;
mod values;
mod variable;

use std::sync::Arc;

use serde::{Deserialize, Serialize};

pub use self::audit::ImputationAudit;
pub use self::column::ImputedColumn;
pub use self::draws::Cell;
pub use self::imputation::Imputation;
use self::imputation::ModelFit;
pub use self::means::{Means, Tracker};
use self::parts::Parts;
pub use self::records::Entry;
pub use self::response::Noise;
pub use self::split::Splitter;
use self::tilt::{Tilt, TiltFit};
use self::variable::Variable;
use crate::data::{Codes, Table};
use crate::diagnostic::Warnings;
use crate::error::{Blame, Result};
use crate::numeric::LANES;
use crate::spec::{Columns, ImputeRecipe};
use crate::weighting::{Exposure, Weights};

/// One table's weights in a block, before and after the steps.
#[derive(Clone)]
pub struct Stages<'a> {
    pub start: Weights<'a>,
    /// The main weight, by which values are imputed.
    pub finished: Weights<'a>,
    /// The weight that is asked for: the main one or a further one, after any masking.
    pub released: Weights<'a>,
    /// If the block restores the variance due to imputation.
    pub noise: Option<Noise<'a>>,
}

/// A table as it stands when it is imputed.
pub struct Setting<'a> {
    pub table: &'a Arc<Table>,
    pub derived: &'a Columns,
    /// All its `[[impute]]` tables.
    pub recipes: &'a [&'a ImputeRecipe],
    /// Its respondents, in the order of `ids`.
    pub rows: &'a [u32],
    pub ids: &'a Codes,
    pub psu_of_row: &'a [u32],
    /// The full sample's.
    pub stages: &'a Stages<'a>,
    pub exposure: Option<&'a Exposure>,
    pub seed: Option<u64>,
    /// `output.max_extra_records`.
    pub limit: Option<usize>,
    /// The weight columns of a record.
    pub weights: usize,
}

/// All that is imputed in one table.
pub struct Imputations {
    pub columns: Vec<ImputedColumn>,
    /// In their order, with linked items side by side.
    all: Vec<Imputation>,
    parts: Parts,
    /// By row, whether what is imputed there depends on other imputed values.
    is_chained: Vec<bool>,
    /// The parts that all fractional variables of a row share, if the table has `bins`.
    bins: Option<usize>,
    tilt: Option<Tilt>,
}

/// A table's imputations as they are refitted to a block of replicates.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct BlockFit {
    block: usize,
    /// By imputation.
    models: Vec<ModelFit>,
    tilt: TiltFit,
}

impl Imputations {
    /// Nothing is imputed yet. `recipes` are the table's.
    pub fn new(rows: usize, recipes: &[&ImputeRecipe]) -> Self {
        let rows = if recipes.is_empty() { 0 } else { rows };
        let bins = recipes.iter().filter_map(|recipe| recipe.keys.bins).max();
        Self {
            columns: Vec::new(),
            all: Vec::new(),
            parts: Parts::new(rows),
            is_chained: vec![false; rows],
            bins,
            tilt: None,
        }
    }

    /// Carries out one `[[impute]]` table on the full sample.
    pub fn add(
        &mut self,
        recipe: &ImputeRecipe,
        setting: &Setting<'_>,
        warnings: &mut Warnings,
    ) -> Result<()> {
        keys::check(&recipe.keys, self.bins.is_some(), warnings).key(&recipe.key)?;
        for turn in turn::turns(self, recipe, setting).key(&recipe.key)? {
            self.take_turn(&turn, setting, warnings).key(&recipe.key)?;
        }
        Ok(())
    }

    /// Shares the weights of rows with `bins` among their records, once every variable is drawn.
    pub fn finish(&mut self, sample: &Stages<'_>) {
        self.tilt = self.bins.map(|bins| Tilt::new(self, bins, sample));
    }

    pub fn fit(&self, block: usize, stages: &Stages<'_>) -> BlockFit {
        let mut stages = stages.clone();
        if self.all.len() > 2 {
            stages.finished = stages.finished.kept(self.is_chained.len());
        }
        let models = self.all.iter().map(|imputation| imputation.fit(&stages)).collect();
        let tilt = self.tilt.as_ref().map(|tilt| tilt.fit(&self.all, &stages)).unwrap_or_default();
        BlockFit { block, models, tilt }
    }

    /// Takes note of the fits of all blocks, which hold `replicates` in all.
    pub fn complete(
        &mut self,
        blocks: &[&BlockFit],
        replicates: usize,
        exposure: Option<&Exposure>,
    ) {
        for index in 0..self.all.len() {
            let fits: Vec<&ModelFit> = blocks.iter().map(|block| &block.models[index]).collect();
            let (earlier, later) = self.all.split_at_mut(index);
            let imputation = &mut later[0];
            imputation.find_spans(&fits, earlier, exposure);
            for block in blocks {
                let of_tilt = self.tilt.iter().flat_map(|tilt| tilt.troubles(&block.tilt, index));
                for (class, lane, what) in block.models[index].troubles().into_iter().chain(of_tilt)
                {
                    let replicate = block.block * LANES + lane;
                    if replicate < replicates {
                        let text =
                            format!("{} {what}", imputation.variable.classes.describe(class));
                        imputation.notes.add(text.into(), Some(replicate), 0.0);
                    }
                }
            }
        }
    }

    pub fn iter(&self) -> impl Iterator<Item = &Imputation> {
        self.all.iter()
    }

    /// The donors from whom each block of replicates draws again.
    pub fn donors_to_redraw(&self) -> usize {
        let redrawn = self.all.iter().filter(|imputation| imputation.streams.is_some());
        redrawn.map(|imputation| imputation.variable.donors.items().len()).sum()
    }

    /// Whether rows may have extra records.
    pub fn has_records(&self) -> bool {
        self.columns.iter().any(|column| column.copies.is_none() && !column.is_fixed)
    }
}
