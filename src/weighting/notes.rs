//! Merges and misses, gathered over the replicates.

use std::collections::BTreeMap;
use std::sync::Arc;

use crate::words;

/// What happened in the replicates, by its description.
#[derive(Debug, Default)]
pub struct Notes(pub BTreeMap<Arc<str>, Tally>);

#[derive(Debug, Default)]
pub struct Tally {
    /// The relative miss in the full sample, or 0, if it happened there.
    pub in_sample: Option<f64>,
    /// Counted from 1.
    pub replicates: Vec<u32>,
    /// Their largest relative miss, or 0.
    pub in_replicates: f64,
}

impl Tally {
    pub fn largest(&self) -> f64 {
        self.in_replicates.max(self.in_sample.unwrap_or(0.0))
    }
}

impl Notes {
    /// `replicate` is `None` for the full sample.
    pub fn add(&mut self, text: Arc<str>, replicate: Option<usize>, size: f64) {
        let tally = self.0.entry(text).or_default();
        let Some(replicate) = replicate else {
            tally.in_sample = Some(size.max(tally.in_sample.unwrap_or(0.0)));
            return;
        };
        tally.replicates.push(replicate as u32 + 1);
        tally.in_replicates = tally.in_replicates.max(size);
    }

    /// For the guide: a sentence on the totals that are missed, or nothing.
    pub fn misses_in_public(&self) -> String {
        let missed = || self.0.values().filter(|tally| tally.largest() > 0.0);
        let in_replicates = missed().map(|tally| tally.in_replicates).fold(0.0, f64::max);
        let in_sample = match missed().filter_map(|tally| tally.in_sample).reduce(f64::max) {
            _ if missed().count() == 0 => return String::new(),
            Some(largest) => format!("misses some by up to {}", words::percent(largest)),
            None => "meets them all".to_owned(),
        };
        format!(
            ". The totals are not always met: the full-sample weight {in_sample}, and the \
             replicates miss by up to {}",
            words::percent(in_replicates)
        )
    }

    /// One line for each note, the largest misses first.
    pub fn lines(&self) -> Vec<String> {
        let mut notes: Vec<_> = self.0.iter().collect();
        notes.sort_by(|a, b| b.1.largest().total_cmp(&a.1.largest()));
        let line = |(text, tally): (&Arc<str>, &Tally)| {
            let replicates = match tally.replicates.as_slice() {
                [] => None,
                [only] => Some(format!("replicate {only}")),
                all => {
                    Some(format!("{} ({})", words::count(all.len(), "replicate"), words::list(all)))
                }
            };
            let by = |words: &str, size: f64| {
                if size > 0.0 {
                    format!("{words} {} in ", words::percent(size))
                } else {
                    String::new()
                }
            };
            let sample = tally.in_sample.map(|size| by("by", size) + "the full sample");
            let replicates = replicates.map(|which| by("by up to", tally.in_replicates) + &which);
            let places: Vec<String> = sample.into_iter().chain(replicates).collect();
            let opening = if tally.largest() > 0.0 { "" } else { " in" };
            format!("{text}{opening} {}", places.join(" and "))
        };
        notes.into_iter().map(line).collect()
    }

    /// The lines that are worth a warning; the audit has them all.
    pub fn first_lines(&self) -> Vec<String> {
        const SHOWN: usize = 5;
        let mut lines = self.lines();
        if lines.len() > SHOWN {
            let more = words::count(lines.len() - SHOWN, "more note");
            lines.truncate(SHOWN);
            lines.push(format!("the report lists {more} like these"));
        }
        lines
    }
}
