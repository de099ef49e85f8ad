//! Categories as dense integer codes, numbered in label order.

use std::cmp::Ordering;
use std::hash::Hash;

use foldhash::HashMap;
use unicode_normalization::UnicodeNormalization;

use super::column::{Column, Values};
use super::numbers::{Decimal, boolean, number_text};

/// The code of a row that has no category.
pub const MISSING: u32 = u32::MAX;

/// The categories of a column, or of several crossed.
///
/// Labels that are all numbers are ordered by value and others by their characters, so the codes
/// do not depend on the order of the rows or on the file's format.
#[derive(Debug, Clone)]
pub struct Codes {
    pub of_row: Vec<u32>,
    /// The first row of each category.
    pub first_rows: Vec<u32>,
    columns: Vec<Column>,
}

impl Codes {
    pub fn of_column(column: &Column) -> Self {
        let mut codes = match &column.values {
            Values::Numbers(values) if column.order.is_empty() => Self::of_numbers(values),
            _ => {
                let cells = column.cells();
                let value = |cell: &str| Decimal::Point.parse(cell);
                let numeric = cells.iter().flatten().all(|cell| value(cell).is_some());
                let ranks: foldhash::HashMap<&str, usize> =
                    column.order.iter().map(String::as_str).zip(0..).collect();
                let rank = |cell: &str| ranks.get(cell).copied();
                Self::by_key(cells.iter(), |a, b| {
                    let by_value = if numeric { value(a).partial_cmp(&value(b)) } else { None };
                    rank(a)
                        .cmp(&rank(b))
                        .then(by_value.unwrap_or(Ordering::Equal))
                        .then_with(|| a.cmp(b))
                })
            }
        };
        codes.columns.push(column.clone());
        codes
    }

    /// Every row in one category.
    pub fn single(rows: usize) -> Self {
        Self { of_row: vec![0; rows], first_rows: vec![0], columns: Vec::new() }
    }

    /// Every row a category of its own, in the file's order.
    pub fn each_row(rows: usize) -> Self {
        let of_row: Vec<u32> = (0..rows as u32).collect();
        Self { first_rows: of_row.clone(), of_row, columns: Vec::new() }
    }

    /// The distinct numbers; NaN is missing.
    pub fn of_numbers(values: &[f64]) -> Self {
        let known = || values.iter().filter(|value| !value.is_nan());
        let (low, high) =
            known().fold((f64::MAX, f64::MIN), |(low, high), &v| (low.min(v), high.max(v)));
        if low <= high && high - low < 1e15 && known().all(|&value| value == value as i64 as f64) {
            let keys = values.iter().map(|value| (!value.is_nan()).then_some((value - low) as u64));
            return Self::by_integer(keys, (high - low) as u64 + 1);
        }
        let keys = values.iter().map(|value| (!value.is_nan()).then(|| value.to_bits()));
        Self::by_key(keys, |a, b| f64::from_bits(*a).total_cmp(&f64::from_bits(*b)))
    }

    /// The distinct keys, all below `range`.
    pub fn by_integer(
        keys: impl ExactSizeIterator<Item = Option<u64>> + Clone,
        range: u64,
    ) -> Self {
        if range > 4 * keys.len() as u64 + 4096 {
            return Self::by_key(keys, u64::cmp);
        }
        let mut slots = vec![MISSING; range as usize];
        for (row, key) in keys.clone().enumerate() {
            if let Some(key) = key {
                slots[key as usize] = slots[key as usize].min(row as u32);
            }
        }
        let mut first_rows = Vec::new();
        for slot in slots.iter_mut().filter(|slot| **slot != MISSING) {
            first_rows.push(*slot);
            *slot = first_rows.len() as u32 - 1;
        }
        let of_row = keys.map(|key| key.map_or(MISSING, |key| slots[key as usize])).collect();
        Self { of_row, first_rows, columns: Vec::new() }
    }

    fn by_key<K: Hash + Eq + Copy>(
        keys: impl Iterator<Item = Option<K>>,
        order: impl Fn(&K, &K) -> Ordering,
    ) -> Self {
        let mut seen: HashMap<K, u32> = HashMap::default();
        let first_of = |(row, key): (usize, Option<K>)| {
            key.map_or(MISSING, |key| *seen.entry(key).or_insert(row as u32))
        };
        let mut of_row: Vec<u32> = keys.enumerate().map(first_of).collect();
        let mut distinct: Vec<(K, u32)> = seen.into_iter().collect();
        distinct.sort_unstable_by(|a, b| order(&a.0, &b.0));
        let mut code_of_first = vec![0; of_row.len()];
        for (code, (_, row)) in distinct.iter().enumerate() {
            code_of_first[*row as usize] = code as u32;
        }
        for first in of_row.iter_mut().filter(|first| **first != MISSING) {
            *first = code_of_first[*first as usize];
        }
        Self {
            of_row,
            first_rows: distinct.into_iter().map(|(_, row)| row).collect(),
            columns: Vec::new(),
        }
    }

    /// The pairs of categories that occur, ordered by `self` first.
    pub fn crossed(&self, inner: &Self) -> Self {
        let width = inner.count() as u64;
        let key = |(&a, &b): (&u32, &u32)| {
            (a != MISSING && b != MISSING).then(|| u64::from(a) * width + u64::from(b))
        };
        let codes = Self::by_integer(
            self.of_row.iter().zip(&inner.of_row).map(key),
            self.count() as u64 * width,
        );
        Self { columns: [self.columns.clone(), inner.columns.clone()].concat(), ..codes }
    }

    /// The categories of these rows alone; other rows become missing.
    pub fn among(self, rows: &[u32]) -> Self {
        let mut kept = vec![MISSING; self.of_row.len()];
        for &row in rows.iter() {
            kept[row as usize] = self.of_row[row as usize];
        }
        let keys = kept.iter().map(|&code| (code != MISSING).then_some(u64::from(code)));
        let codes = Self::by_integer(keys, self.count() as u64);
        Self { columns: self.columns, ..codes }
    }

    /// Makes these rows, of which there is at least one, a last category.
    pub fn add_category(&mut self, rows: &[u32]) {
        for &row in rows {
            self.of_row[row as usize] = self.count() as u32;
        }
        self.first_rows.push(rows[0]);
    }

    /// The same categories, numbered by their first rows.
    pub fn in_row_order(mut self) -> Self {
        let mut renumbered = vec![0; self.count()];
        self.first_rows.sort_unstable();
        for (&row, code) in self.first_rows.iter().zip(0..) {
            renumbered[self.of_row[row as usize] as usize] = code;
        }
        for code in self.of_row.iter_mut().filter(|code| **code != MISSING) {
            *code = renumbered[*code as usize];
        }
        self
    }

    pub fn count(&self) -> usize {
        self.first_rows.len()
    }

    /// By row, 1 in this category, 0 in the others, and NaN without one.
    pub fn indicator(&self, category: usize) -> Vec<f64> {
        let value = |&code: &u32| {
            if code == MISSING { f64::NAN } else { f64::from(code as usize == category) }
        };
        self.of_row.iter().map(value).collect()
    }

    /// Each column's name and its value in this category.
    pub fn values(&self, code: usize) -> impl Iterator<Item = (&str, String)> {
        let row = self.first_rows[code] as usize;
        self.columns.iter().map(move |column| {
            (column.name.as_str(), column.text(row).unwrap_or_default().into_owned())
        })
    }

    /// `North`, or `North × 1`.
    pub fn label(&self, code: usize) -> String {
        self.values(code).map(|(_, value)| value).collect::<Vec<_>>().join(" × ")
    }

    /// A category's values, alike in files that write one number as 7, 07 or 7.0.
    pub fn plain_label(&self, code: usize) -> String {
        let plain = |(_, value): (&str, String)| {
            value
                .parse::<f64>()
                .ok()
                .filter(|number| number.abs() < 1e15)
                .map_or(value, number_text)
        };
        self.values(code).map(plain).collect::<Vec<_>>().join(" / ")
    }

    /// `region = "North", urban = "1"`.
    pub fn describe(&self, code: usize) -> String {
        match self
            .values(code)
            .map(|(name, value)| format!("{name} = {value:?}"))
            .collect::<Vec<_>>()
        {
            parts if !parts.is_empty() => parts.join(", "),
            _ if self.count() == 1 => "the whole sample".to_owned(),
            _ => format!("row {}", self.first_rows[code] + 1),
        }
    }

    /// Two of one column's categories that are one number, such as 0.5 and 0.50.
    pub fn spelt_twice(&self) -> Option<[String; 2]> {
        let [Column { values: Values::Text(cells), .. }] = &self.columns[..] else { return None };
        let label = |row: u32| cells.value(row as usize);
        let pair = self.first_rows.windows(2).find(|rows| {
            let value = value_key(label(rows[0]));
            value.is_some() && value == value_key(label(rows[1]))
        })?;
        Some([label(pair[0]).to_owned(), label(pair[1]).to_owned()])
    }

    /// Looks up one column's categories by what another file or the spec calls them.
    pub fn matcher(&self) -> Matcher {
        let mut matcher = Matcher::default();
        for code in 0..self.count() {
            let label = self.label(code);
            if let Some(value) = value_key(&label) {
                matcher
                    .by_value
                    .entry(value)
                    .and_modify(|twice| *twice = None)
                    .or_insert(Some(code));
            }
            matcher.by_label.insert(composed(&label), code);
        }
        for (code, label) in self.columns.iter().flat_map(|column| column.value_labels.iter()) {
            if let Some(code) = matcher.find(code) {
                let entry = matcher.by_value_label.entry(composed(label.trim()));
                entry.and_modify(|twice| *twice = None).or_insert(Some(code));
            }
        }
        matcher
    }
}

/// Matches a label exactly; else by value (`01`, `1.0` and `1`) or by its value label, unless
/// two categories would then collide.
#[derive(Debug, Default)]
pub struct Matcher {
    by_label: HashMap<String, usize>,
    by_value: HashMap<u64, Option<usize>>,
    by_value_label: HashMap<String, Option<usize>>,
}

impl Matcher {
    pub fn find(&self, label: &str) -> Option<usize> {
        let label = &composed(label.trim());
        let by_value = || *self.by_value.get(&value_key(label)?)?;
        let by_value_label = || *self.by_value_label.get(label)?;
        self.by_label.get(label).copied().or_else(by_value).or_else(by_value_label)
    }
}

/// Systems differ in whether "ü" is one character or two.
fn composed(label: &str) -> String {
    if label.is_ascii() { label.to_owned() } else { label.nfc().collect() }
}

fn value_key(label: &str) -> Option<u64> {
    let value = label.parse::<f64>().ok().or(boolean(label).map(f64::from))?;
    (value.abs() < 9e15).then(|| (value + 0.0).to_bits())
}
