//! The margins of a table's preserved terms, for one of its weights.

use std::collections::BTreeSet;
use std::ops::Range;

use rayon::prelude::*;

use super::terms::{Chooser, Preserved};
use crate::data::{Expression, MISSING, Scope, Table};
use crate::diagnostic::{Topic, Warnings};
use crate::error::{Error, Result};
use crate::preserve::{Items, MIN_CELL, Margin, Sums};
use crate::rule::PreservedTerm;
use crate::words;

/// The share of the rows that may lie in cells of one variance unit.
const MAX_LONELY: f64 = 0.2;
/// The share of the weight that small cells may hold. The SE of a sum over the cells is off by up to as much.
const MAX_SMALL: f64 = 0.01;
/// With fewer df than this, a domain's interval is clearly wider than the file's.
const FEW_DF: usize = 12;

impl Chooser<'_> {
    /// By row, its variance unit. A PSU that has none counts as one.
    fn units(self) -> Vec<u32> {
        let design = &self.sample.survey.start.design;
        let hierarchy = &self.sample.steps.tree.hierarchy;
        let unit = |row: u32| {
            let row = hierarchy.row_in(0, self.table, row) as usize;
            match design.psu_of_row[row] {
                MISSING => design.labels.psus.of_row[row]
                    .saturating_add(design.psus() as u32)
                    .min(MISSING - 1),
                psu => psu,
            }
        };
        (0..self.sample.survey.tables[self.table].table.rows() as u32).map(unit).collect()
    }

    /// By variance unit, the units of its stratum. Given replicates have no strata that are known here.
    fn strata(self) -> Vec<Range<usize>> {
        let design = &self.sample.survey.start.design;
        if design.strata.is_empty() {
            let units = design.psus() + design.labels.psus.count();
            return vec![0..units; units];
        }
        design
            .strata
            .iter()
            .flat_map(|stratum| vec![stratum.psus.clone(); stratum.size()])
            .collect()
    }

    /// The margins of one of the table's weights: by row, and by record. `weights` are those of its rows.
    pub fn margins(
        self,
        terms: &mut [Preserved],
        weight: usize,
        weights: &[f64],
        warnings: &mut Warnings,
    ) -> Result<[Vec<Margin>; 2]> {
        let released = &self.sample.survey.tables[self.table];
        let table = &released.table;
        let rows = &released.weights[weight].rows[..];
        let strata = &self.strata();
        let under = match weight {
            0 => String::new(),
            _ => format!(" under `{}`", released.weights[weight].names[0]),
        };
        let imputed_in = |term: &Preserved| {
            term.ingredients.iter().filter_map(|&place| self.imputed(place)).collect::<Vec<_>>()
        };
        let (mut plain, mut imputed): (Vec<_>, Vec<_>) =
            terms.iter_mut().partition(|term| imputed_in(term).is_empty());
        let units = self.units();
        let mut by_row = vec![0.0; table.rows()];
        for (&row, &weight) in rows.iter().zip(weights) {
            by_row[row as usize] = weight;
        }
        let mut of_rows = vec![Margin {
            name: "the sum of the weights".into(),
            cells: vec![0; table.rows()],
            count: 1,
            values: None,
        }];
        of_rows.extend(margins_of(
            &mut plain,
            &Items { table, counted: rows, units: &units, strata, weights: &by_row },
            &under,
            warnings,
        )?);

        let copies = |term: &Preserved| {
            imputed_in(term).iter().filter_map(|column| column.copies).max().unwrap_or(1)
        };
        let mut of_records = Vec::new();
        for copy in 0.. {
            imputed.retain(|term| copy < copies(term));
            if imputed.is_empty() {
                break;
            }
            let records = self.records(&imputed, rows, copy)?;
            let parents = records.parent_rows().unwrap_or_default();
            let units: Vec<u32> = parents.iter().map(|&row| units[row as usize]).collect();
            let weights: Vec<f64> = parents.iter().map(|&row| by_row[row as usize]).collect();
            let counted = &records.all_rows();
            let items =
                Items { table: &records, counted, units: &units, strata, weights: &weights };
            of_records.extend(margins_of(&mut imputed, &items, &under, warnings)?);
        }
        Ok([of_rows, of_records])
    }

    /// The records of these rows, with the derived columns that an analyst would make from them.
    fn records(self, terms: &[&mut Preserved], rows: &[u32], copy: usize) -> Result<Table> {
        let survey = &self.sample.survey;
        let released = &survey.tables[self.table];
        let mut records =
            self.sample.imputations[self.table].record_table(&released.table, rows, copy)?;
        let used: Vec<_> = terms.iter().flat_map(|term| &term.ingredients).collect();
        for (name, text) in &survey.recipe.tables[self.table].columns.0 {
            let Some(place) =
                survey.place_of(self.table, name).filter(|&place| !survey.is_published(place))
            else {
                continue;
            };
            let parts = survey.ingredients(place);
            if parts.iter().all(|part| used.contains(&part))
                && parts.iter().any(|&part| self.imputed(part).is_some())
            {
                records.add(&Expression::parse(&text.0)?.evaluate(name, Scope::of(&records))?);
            }
        }
        Ok(records)
    }
}

/// Notes in each term what its cells cannot give. `under` names a further weight.
fn margins_of(
    terms: &mut [&mut Preserved],
    items: &Items<'_>,
    under: &str,
    warnings: &mut Warnings,
) -> Result<Vec<Margin>> {
    let mut margins = Vec::new();
    let mut counted = BTreeSet::new();
    for Preserved { term, text, public, .. } in
        terms.iter_mut().map(|term| &mut **term).filter(|it| !it.term.categories.is_empty())
    {
        let (counts, facts) = items.counts(term)?;
        let name = text.as_ref().unwrap_or(&public.term);
        if facts.lonely_items as f64 > MAX_LONELY * items.counted.len() as f64 {
            return Err(Error::input(Topic::Masking, format!("many cells of `{name}` each lie within one PSU, so preserving it would give the PSUs away"))
                .help("preserve a coarser term; a column that follows the PSUs belongs in `output.withhold`"));
        }
        let mut warn = |text: String| warnings.push_about(Topic::Masking, "masking.preserve", text);
        if let Some(cell) = facts.lonely.first() {
            warn(format!(
                "`{name}` is preserved only in part{under}, since the rows with {cell} lie within one PSU; merge that category with another"
            ));
            public.partial = true;
        }
        public.lacks_margins |= facts.small_share > MAX_SMALL;
        if text.is_some() && facts.small > 0 {
            let of_margins = if facts.small_share > MAX_SMALL && term.columns().count() > 1 {
                ", and so does not preserve its columns on their own"
            } else {
                ""
            };
            warn(format!(
                "`{name}` is not preserved{under} in {} of fewer than {MIN_CELL} rows{of_margins}",
                words::count(facts.small, "cell")
            ));
        }
        public.small_cells = public.small_cells.max(facts.small);
        let df = facts.least_df.filter(|&df| df < FEW_DF);
        public.least_df = public.least_df.into_iter().chain(df).min();
        if counted.insert(term.categories.clone()) {
            margins.push(counts);
        }
    }
    let sums = |it: &&mut Preserved| Some(items.sums(&it.term, it.term.quantity.as_ref()?));
    let all_sums: Vec<_> = terms.par_iter().map(sums).collect();
    for (Preserved { public, .. }, sums) in terms.iter_mut().zip(all_sums) {
        let Some(sums) = sums.transpose()? else { continue };
        if let Some(text) = note_sums(public, &sums, under) {
            warnings.push_about(Topic::Masking, "masking.preserve", text);
        }
        margins.push(sums.margin);
        margins.extend(sums.gaps);
    }
    margins.retain(|margin| margin.count > 0);
    Ok(margins)
}

/// Notes in a term what its sums cannot give, and returns the warning if it is preserved only in part.
fn note_sums(public: &mut PreservedTerm, sums: &Sums, under: &str) -> Option<String> {
    public.few_gaps |= sums.has_few_gaps;
    let name = &public.term;
    if sums.margin.count == 0 {
        public.partial = true;
        return Some(format!(
            "`{name}` is not preserved{under}, since its values lie in fewer than {MIN_CELL} rows or within one PSU"
        ));
    }
    public.small_cells = public.small_cells.max(sums.small);
    public.lacks_margins |= sums.small_share > MAX_SMALL;
    public.partial |= sums.has_lonely;
    sums.has_lonely.then(|| {
        format!("`{name}` is preserved only in part{under}, since in one of its cells it is 0 outside one PSU; preserve a coarser term")
    })
}
