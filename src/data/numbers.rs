//! Numbers as people write them, and what a column of cells holds.

use arrow::datatypes::DataType;
use foldhash::HashMap;

use crate::diagnostic::Topic;
use crate::error::{Error, Result};

/// The decimal mark. The other mark, a space or an apostrophe may separate thousands.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Decimal {
    Point,
    Comma,
}

impl Decimal {
    pub fn named(mark: &str) -> Result<Self> {
        match mark {
            "." => Ok(Self::Point),
            "," => Ok(Self::Comma),
            _ => Err(Error::input(Topic::Setting, format!("`decimal` cannot be {mark:?}"))
                .help("use \".\" or \",\"")),
        }
    }

    /// Reads a trimmed cell as a number.
    pub fn parse(self, cell: &str) -> Option<f64> {
        if let Some(whole) = small_integer(cell) {
            return Some(whole as f64);
        }
        if self == Self::Point
            && let Ok(value) = cell.parse::<f64>()
        {
            return (!value.is_nan()).then_some(value);
        }
        let (mark, other) = if self == Self::Point { ('.', ',') } else { (',', '.') };
        let digits = cell.strip_prefix(['-', '−', '+']).unwrap_or(cell);
        let (whole, fraction) = digits.split_once(mark).unwrap_or((digits, ""));
        let mut plain = String::from(if cell.starts_with(['-', '−']) { "-" } else { "" });
        match whole.chars().find(|c| [other, ' ', '\u{a0}', '\u{202f}', '\'', '’'].contains(c)) {
            None => plain.push_str(whole),
            Some(separator) => {
                for (i, group) in whole.split(separator).enumerate() {
                    let leading = (1..=3).contains(&group.len()) && !group.starts_with('0');
                    let fits = if i == 0 { leading } else { group.len() == 3 };
                    if !fits || !group.bytes().all(|byte| byte.is_ascii_digit()) {
                        return None;
                    }
                    plain.push_str(group);
                }
            }
        }
        if !fraction.is_empty() {
            plain.push('.');
            plain.push_str(fraction);
        }
        plain.parse().ok().filter(|value: &f64| !value.is_nan() && !digits.starts_with(['-', '+']))
    }
}

/// Up to 15 plain digits, which every program holds exactly.
#[inline]
pub fn small_integer(cell: &str) -> Option<i64> {
    let digits = cell.strip_prefix('-').unwrap_or(cell).as_bytes();
    if digits.is_empty() || digits.len() > 15 {
        return None;
    }
    let add =
        |value: i64, byte: &u8| byte.is_ascii_digit().then(|| value * 10 + i64::from(byte - b'0'));
    digits.iter().try_fold(0, add).map(|value| if cell.starts_with('-') { -value } else { value })
}

/// Whether a trimmed cell among numbers stands for a missing one.
#[inline]
pub fn is_blank(cell: &str) -> bool {
    matches!(
        cell,
        "" | "." | "NA" | "N/A" | "n/a" | "#N/A" | "NaN" | "nan" | "NULL" | "null" | "#NULL!"
    )
}

/// Reads true and false, in any case.
pub fn boolean(cell: &str) -> Option<bool> {
    [("true", true), ("false", false)]
        .into_iter()
        .find(|(word, _)| cell.eq_ignore_ascii_case(word))
        .map(|(_, v)| v)
}

/// `str::trim`, quick where there is nothing to trim.
#[inline]
pub fn trimmed(cell: &str) -> &str {
    match cell.as_bytes() {
        [only] if only.is_ascii_graphic() => cell,
        [first, .., last] if first.is_ascii_graphic() && last.is_ascii_graphic() => cell,
        _ => unquoted(cell.trim()),
    }
}

/// After a delimiter and a space, the CSV reader leaves the quotes on a cell.
pub fn unquoted(cell: &str) -> &str {
    cell.strip_prefix('"').and_then(|rest| rest.strip_suffix('"')).unwrap_or(cell)
}

/// Reads a cell as a number under either decimal mark.
pub fn any_number(cell: &str) -> Option<f64> {
    Decimal::Point.parse(cell).or_else(|| Decimal::Comma.parse(cell))
}

/// What the cells of a column could all be.
#[derive(Debug, Clone, Default)]
pub struct Evidence {
    seen: bool,
    not_boolean: bool,
    not_integer: bool,
    not_point: bool,
    not_comma: bool,
    /// A cell such as 1.234, whose value depends on the decimal mark.
    pub ambiguous: Option<String>,
    /// A cell that no quantity is written as: 00123, or twenty digits.
    pub code: Option<String>,
    /// A cell that may be a quantity, but is lost if it is a code: +49, 10E1, 101 201, or 1.10
    /// beside 1.1.
    pub odd_spelling: Option<String>,
    /// The written length of each fractional value, while there are few.
    lengths: HashMap<u64, usize>,
}

impl Evidence {
    pub fn of<'a>(cells: impl IntoIterator<Item = &'a str>) -> Self {
        let mut evidence = Self::default();
        for cell in cells {
            evidence.see(cell);
        }
        evidence
    }

    /// Takes account of one trimmed cell.
    #[inline]
    pub fn see(&mut self, cell: &str) {
        if (self.not_point && self.not_comma && self.not_boolean) || is_blank(cell) {
            return;
        }
        self.seen = true;
        self.not_boolean = self.not_boolean || boolean(cell).is_none();
        let unsigned = cell.strip_prefix('-').unwrap_or(cell);
        if matches!(unsigned.as_bytes(), [b'0', b'0'..=b'9', ..]) {
            self.code.get_or_insert_with(|| cell.to_owned());
        }
        if small_integer(cell).is_none() {
            self.see_other_than_integer(cell, unsigned);
        }
    }

    fn see_other_than_integer(&mut self, cell: &str, unsigned: &str) {
        self.not_integer = true;
        let point = if self.not_point { None } else { Decimal::Point.parse(cell) };
        let comma = if self.not_comma { None } else { Decimal::Comma.parse(cell) };
        self.not_point = point.is_none();
        self.not_comma = comma.is_none();
        if self.ambiguous.is_none() && point.zip(comma).is_some_and(|(a, b)| a != b) {
            self.ambiguous = Some(cell.to_owned());
        }
        if unsigned.bytes().all(|byte| byte.is_ascii_digit()) {
            self.code.get_or_insert_with(|| cell.to_owned());
            return;
        }
        let digits = unsigned.strip_prefix('+').unwrap_or(unsigned);
        let mut is_odd = digits.bytes().all(|byte| byte.is_ascii_digit() || b" eE".contains(&byte));
        let fraction = [point, comma].into_iter().flatten().find(|value| value.fract() != 0.0);
        if let Some(value) = fraction.filter(|_| self.lengths.len() < 2000) {
            is_odd |= *self.lengths.entry(value.to_bits()).or_insert(cell.len()) != cell.len();
        }
        if is_odd {
            self.odd_spelling.get_or_insert_with(|| cell.to_owned());
        }
    }

    /// Whether there are cells, and one decimal mark makes numbers of them all.
    pub fn is_all_numbers(&self) -> bool {
        self.seen && !(self.not_point && self.not_comma)
    }

    /// Whether some cell is more than a few plain digits.
    pub fn has_more_than_integers(&self) -> bool {
        self.not_integer
    }

    /// The decimal mark, if the cells allow only one.
    pub fn decimal(&self) -> Option<Decimal> {
        match (self.not_point, self.not_comma) {
            (false, true) => Some(Decimal::Point),
            (true, false) => Some(Decimal::Comma),
            _ => None,
        }
    }

    /// Whether every cell is a number under either mark.
    pub fn fits_both(&self) -> bool {
        !self.not_point && !self.not_comma
    }

    /// The narrowest type that alters no cell.
    pub fn data_type(&self, decimal: Option<Decimal>) -> DataType {
        let numeric = match decimal {
            Some(Decimal::Point) => !self.not_point,
            Some(Decimal::Comma) => !self.not_comma,
            None => self.fits_both() && self.ambiguous.is_none(),
        };
        match self {
            Self { seen: false, .. } => DataType::Utf8,
            Self { not_boolean: false, .. } => DataType::Boolean,
            _ if self.code.is_some() || self.odd_spelling.is_some() || !numeric => DataType::Utf8,
            Self { not_integer: true, .. } => DataType::Float64,
            _ => DataType::Int64,
        }
    }
}

/// As `to_string`, but several times quicker for the whole numbers that codes and ids are.
pub fn number_text(number: f64) -> String {
    let whole = number as u32;
    if f64::from(whole).to_bits() == number.to_bits() {
        whole.to_string()
    } else {
        number.to_string()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn whole_numbers_are_written_like_any_other() {
        for number in [0.0, -0.0, 7.0, -7.0, 7.5, 4_294_967_295.0, 4_294_967_296.0, 1e20, f64::NAN]
        {
            assert_eq!(number_text(number), number.to_string());
        }
    }

    #[test]
    fn separators_must_group_by_three() {
        assert_eq!(Decimal::Point.parse("-1,234,567.5"), Some(-1234567.5));
        assert_eq!(Decimal::Comma.parse("1.234,5"), Some(1234.5));
        assert_eq!(Decimal::Comma.parse("1\u{a0}234"), Some(1234.0));
        assert_eq!(Decimal::Comma.parse("3,1e10"), Some(3.1e10));
        for cell in ["1,2", "0,123", "12,34,567", "1.2.3", "--1", "", "-", "1 2"] {
            assert_eq!(Decimal::Point.parse(cell), None, "{cell}");
        }
        assert_eq!(Decimal::Comma.parse("1.5"), None);
    }

    #[test]
    fn codes_stay_text() {
        let type_of =
            |cells: &[&str]| Evidence::of(cells.iter().copied()).data_type(Some(Decimal::Point));
        assert_eq!(type_of(&["1", "NA", "-3"]), DataType::Int64);
        assert_eq!(type_of(&["1", ".", "2.50", "1e+05", "1.5E10"]), DataType::Float64);
        for codes in [
            ["00123", "5"],
            ["1234567890123456789", "5"],
            ["1.1", "1.10"],
            ["NA", "EU"],
            ["+49", "1"],
            ["1E2", "10E1"],
            ["101 201", "102 202"],
        ] {
            assert_eq!(type_of(&codes), DataType::Utf8, "{codes:?}");
        }
    }
}
