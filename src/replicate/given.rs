//! Replicates that the sample already has, to be carried through the steps.

use std::ops::Range;
use std::path::Path;

use rayon::prelude::*;

use super::{Block, Origin, Replication, RuleOptions};
use crate::error::{Blame, Error, Result};
use crate::numeric::Lanes;
use crate::spec::{self, Holds};
use crate::table::{Table, WeightColumns};
use crate::words;

/// A class is a row.
pub struct Given {
    pub columns: WeightColumns,
    are_weights: bool,
}

pub(super) fn read(
    keys: &spec::Replicates,
    folder: &Path,
    table: &Table,
    warnings: &mut Vec<String>,
) -> Result<Replication> {
    let pattern = keys.columns.as_ref().ok_or_else(|| {
        Error::input("method \"given\" needs `columns`")
            .help("give a pattern for their names, such as columns = 'repwt[0-9]+'")
    })?;
    let names = table.source.matching(pattern).key("columns")?;
    let rscales = (!keys.rscales.is_empty())
        .then(|| RuleOptions::read_rscales(&keys.rscales.join(","), folder));
    let options = RuleOptions {
        method: keys.like,
        rho: keys.rho,
        scale: keys.scale,
        rscales: rscales.transpose().key("rscales")?,
        center: keys.center,
        df: keys.df,
        ..RuleOptions::default()
    };
    let rule = options.coefficients(names.len(), None, ["`like`", "`"], warnings)?;
    rule.check_length(names.len()).key("rscales")?;
    let given = Given {
        columns: WeightColumns::open(table.source.clone(), &names)?,
        are_weights: keys.holds != Some(Holds::Factors),
    };
    let class_of_row = table.all_rows();
    Ok(Replication { rule, class_of_row, origin: Origin::Given(given) })
}

impl Replication {
    /// Refuses given columns that are not numbers, or not what `holds` says.
    pub fn check_given(&self, design_weights: &[f64]) -> Result<()> {
        let Origin::Given(given) = &self.origin else { return Ok(()) };
        let sum = |block: usize| {
            let mut sum = 0.0;
            let add = |_, batch: &[_]| {
                sum += batch
                    .iter()
                    .flat_map(|column: &arrow::buffer::ScalarBuffer<f64>| column.iter())
                    .sum::<f64>()
            };
            given.columns.scan_finite(self.in_block(block), add).map(|()| sum)
        };
        let sums: Vec<Result<f64>> = (0..self.blocks()).into_par_iter().map(sum).collect();
        let mean =
            sums.into_iter().sum::<Result<f64>>()? / (self.count() * design_weights.len()) as f64;
        let weight = design_weights.iter().sum::<f64>() / design_weights.len() as f64;
        let (expected, kind) =
            if given.are_weights { (weight, "weights") } else { (1.0, "factors") };
        if (0.6..1.6).contains(&(mean / expected))
            || given.columns.names.len() < 8 && (0.25..4.0).contains(&(mean / expected))
        {
            return Ok(());
        }
        Err(Error::input(format!(
            "the given columns average {}, but as {kind} they should average about {}",
            words::number(mean),
            words::number(expected)
        ))
        .help(
            "set `holds` to \"weights\" or \"factors\", and check `columns` and the design weight",
        )
        .key("holds"))
    }
}

impl Given {
    pub fn block(&self, replicates: Range<usize>, design_weights: &[f64]) -> Result<Block> {
        let mut by_class = if self.are_weights {
            Lanes::spread(design_weights)
        } else {
            vec![Lanes::ONE; design_weights.len()]
        };
        self.columns.scan_finite(replicates, |first, batch| {
            batch
                .iter()
                .enumerate()
                .for_each(|(lane, column)| Lanes::set_lane(&mut by_class[first..], lane, column));
        })?;
        Ok(Block { by_class, are_weights: self.are_weights })
    }
}
