//! Files as agencies ship them. Each shape is a reader on top of the file's own, so that estimates,
//! checks and exports all see one table of finished weights, and nothing is held in memory.

mod countries;
mod finished;
mod implicates;
mod join;
mod keys;
mod missing;
mod presets;
mod recognise;
mod rounds;
mod zones;

use std::path::PathBuf;
use std::sync::Arc;

pub use self::countries::{Countries, Part};
pub use self::implicates::implicates;
pub use self::recognise::recognise;
pub use self::rounds::{Pooling, Round, stack};
use crate::data::Source;
use crate::diagnostic::{Topic, Warnings};
use crate::error::{Error, Result};
use crate::rule::{Holds, Implicates, Rule, RuleOptions, Spelling};

/// What had to be done to a file to give it finished weights.
#[derive(Clone, Default)]
pub struct Shape {
    /// Whether the table differs from the file's own.
    pub is_reshaped: bool,
    /// Whether a pattern has picked the replicates, and not the stored rule.
    pub replicates_are_chosen: bool,
    /// Rows that had a full-sample weight and no replicates, rising. Their weight is now 0.
    pub unreplicated: Vec<u32>,
    pub countries: Option<Countries>,
    /// The files that it was read from, beside the table's own.
    pub other_inputs: Vec<PathBuf>,
}

/// The table of finished weights, with its rule.
pub fn shape(
    source: Source,
    options: &RuleOptions,
    warnings: &mut Warnings,
) -> Result<(Arc<Source>, Rule, Shape)> {
    let stored = Arc::new(source);
    let mut source = join::join(stored.clone(), options, warnings)?;
    refuse_if_finished(&source, options, warnings)?;
    let preset = options.preset.as_deref().map(presets::named).transpose()?;
    let mut stated = options.clone();
    if let Some(preset) = preset {
        source = preset.apply(source, &mut stated, warnings)?;
    }
    countries::state_common_rule(&mut stated)?;
    let mut rule = stated
        .resolve(&source, Spelling::Flags, warnings)
        .map_err(|error| presets::suggest(error, &source, &stated))?;
    match preset {
        Some(preset) => preset.add_plausible_values(&source, &mut rule),
        None => presets::compare(&source, &stated, &rule, warnings),
    }
    if let Some(name) = &stated.implicates {
        let column = source.names().swap_remove(source.index(name)?);
        let is_stored = rule.implicates.as_ref().is_some_and(|stored| stored.first_is_replicated);
        let first_is_replicated =
            is_stored || preset.is_some_and(|preset| preset.replicates_first_implicate);
        rule.set_implicates(Implicates { column, first_is_replicated });
    }

    let mut shape = Shape {
        replicates_are_chosen: stated.replicates.is_some(),
        other_inputs: options.join.iter().chain(&options.join_layout).cloned().collect(),
        ..Shape::default()
    };
    source = missing::blank_codes(source, &stated, &mut rule, warnings)?;
    (source, shape.unreplicated) = finished::finish(source, &stated, &rule)?;
    if stated.method_column.is_some() {
        let countries;
        (source, countries) = countries::under_one_rule(source, &stated, &mut rule)?;
        shape.countries = Some(countries);
    }
    shape.is_reshaped = !Arc::ptr_eq(&source, &stored);
    Ok((source, rule, shape))
}

/// A file with a rule has finished weights, which these settings would change a second time.
fn refuse_if_finished(
    source: &Source,
    options: &RuleOptions,
    warnings: &mut Warnings,
) -> Result<()> {
    let settings = [
        ("preset", options.preset.is_some()),
        ("holds", options.holds.is_some_and(|holds| holds != Holds::Weights)),
        ("multiplicities", options.multiplicities.is_some()),
        ("method-column", options.method_column.is_some()),
    ];
    match settings.into_iter().find(|(_, is_given)| *is_given) {
        Some((setting, _)) if Rule::stored(source, warnings)?.is_some() => Err(Error::input(
            Topic::Rule,
            format!("{} has finished weights and their rule", source.path.display()),
        )
        .help(format!("remove --{setting}"))),
        _ => Ok(()),
    }
}

/// The error for a setting that needs another.
fn needs(setting: &str, other: &str) -> Error {
    Error::input(Topic::Setting, format!("--{setting} needs --{other}"))
        .help("add the one, or remove the other")
}
