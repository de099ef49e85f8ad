//! From a calibrate step's keys and totals to its equations.

use super::Calibration;
use super::distance::Function;
use super::margins::margins;
use super::matrix::{Matrix, Members};
use super::totals::Totals;
use crate::error::{Blame, Error, Result};
use crate::numeric::{Lanes, Lists};
use crate::spec::{self, OnFailure, ReplicateTotals};
use crate::weighting::{Sample, Step};

/// The most totals outside the largest margin: they form a dense matrix.
const MAX_DENSE: usize = 12_000;

impl Calibration {
    pub(in crate::weighting) fn set_up(
        keys: &spec::Calibrate,
        totals: Totals,
        sample: &mut Sample<'_>,
    ) -> Result<Box<dyn Step>> {
        let (table, rows, function) = (sample.table, sample.rows.clone(), Function::new(keys)?);
        if keys.totals.is_none() && keys.person_totals.is_none() {
            return Err(Error::input("the calibrate step needs `totals`")
                .help("name a file with the columns variable, level and total"));
        }
        let mut controls = Vec::new();
        let own = margins(&totals.households, keys, table, &rows, &mut controls, sample.warnings)
            .key("totals")?;
        let household_controls = controls.len();
        let mut averaging = None;

        let mut matrix = if keys.person_totals.is_some() {
            spec::refuse_unused(
                "beside `person_totals`",
                &[("same_weight_within", !keys.same_weight_within.is_empty())],
            )?;
            let (Some(persons), Some(person_table)) = (&sample.persons, sample.person_table) else {
                return Err(Error::input("`person_totals` needs a table of persons")
                    .help("add [persons] to the spec")
                    .key("person_totals"));
            };
            let mut point_of_household = vec![u32::MAX; table.rows()];
            rows.iter()
                .enumerate()
                .for_each(|(point, &row)| point_of_household[row as usize] = point as u32);
            let point_of_row: Vec<u32> = persons
                .household_of_row
                .iter()
                .map(|&row| point_of_household[row as usize])
                .collect();
            let members: Vec<u32> = persons
                .respondents
                .iter()
                .copied()
                .filter(|&row| point_of_row[row as usize] != u32::MAX)
                .collect();
            let theirs = margins(
                &totals.persons,
                keys,
                person_table,
                &members,
                &mut controls,
                sample.warnings,
            )
            .key("person_totals")?;
            let mut matrix =
                Matrix::new(controls.len(), &own, rows.clone(), table.rows(), None, false);
            matrix.members =
                Some(Members::new(&theirs, &members, &point_of_row, matrix.points, |row| {
                    persons.group_of_row[row]
                }));
            matrix
        } else if !keys.same_weight_within.is_empty() {
            let groups = table
                .codes(&keys.same_weight_within, &rows, "every respondent needs a group")
                .key("same_weight_within")?;
            let (psu_of_row, first) = (&sample.design.psu_of_row, |row: usize| {
                groups.first_rows[groups.of_row[row] as usize] as usize
            });
            let help = "rows that share a weight must be in one PSU: name the group in `design.psu` if it was sampled whole, \
                        or add the PSU to `same_weight_within` if groups are numbered within it";
            table
                .require(
                    &keys.same_weight_within[0],
                    &rows,
                    |row| psu_of_row[row] != psu_of_row[first(row)],
                    help,
                )
                .key("same_weight_within")?;
            let sizes: Vec<u32> =
                Lists::grouped(rows.iter().copied(), &groups.of_row, groups.count())
                    .iter()
                    .map(|rows| rows.len() as u32)
                    .collect();
            averaging = Some(
                (1..=sizes.iter().copied().max().unwrap_or(1))
                    .map(|size| Lanes::splat(1.0 / f64::from(size)))
                    .collect(),
            );
            let members = Members::new(&own, &rows, &groups.of_row, groups.count(), |row| {
                sizes[groups.of_row[row] as usize] - 1
            });
            let mut matrix =
                Matrix::new(controls.len(), &[], rows.clone(), table.rows(), Some(groups), false);
            matrix.members = Some(members);
            matrix
        } else {
            Matrix::new(
                controls.len(),
                &own,
                rows.clone(),
                table.rows(),
                None,
                keys.variance.is_none(),
            )
        };
        let dense = matrix.width - matrix.leading.len();
        if dense > MAX_DENSE || dense * matrix.leading.len() > MAX_DENSE * MAX_DENSE / 2 {
            return Err(Error::input("there are too many totals outside the largest margin")
                .help("use coarser categories; up to 12,000 totals in all always fit")
                .key("totals"));
        }
        if let Some(name) = &keys.variance {
            let c = table.numbers(name).key("variance")?;
            table
                .require(
                    name,
                    &rows,
                    |row| !(c[row] > 0.0 && c[row].is_finite()),
                    "a variance factor must be above 0",
                )
                .key("variance")?;
            matrix.set_variances(&c);
        }
        let whose = |index: usize| if index < household_controls { "the" } else { "the persons'" };
        Ok(Box::new(Self {
            missed: controls
                .iter()
                .enumerate()
                .map(|(index, control)| {
                    format!("{} total for {} is missed", whose(index), control.name()).into()
                })
                .collect(),
            relax: keys.on_failure == Some(OnFailure::Relax),
            estimated_totals: keys.replicate_totals == Some(ReplicateTotals::Estimated),
            scales: Default::default(),
            sample: Default::default(),
            start: Default::default(),
            matrix,
            function,
            controls,
            household_controls,
            averaging,
        }))
    }
}
