//! Numbers and lists as they read in a message.

use std::fmt::Display;

/// A number with thousands separators and about six significant digits.
pub fn number(value: f64) -> String {
    digits(value, 6)
}

/// A number with thousands separators, and decimals up to `significant` digits.
pub fn digits(value: f64, significant: i32) -> String {
    let size = value.abs();
    if size == 0.0 || !size.is_finite() {
        return format!("{}", value + 0.0);
    }
    if !(1e-5..1e15).contains(&size) {
        return format!("{value:.2e}");
    }
    let decimals = (significant - 1 - size.log10().floor() as i32).max(0) as usize;
    let plain = format!("{size:.decimals$}");
    let (whole, fraction) = plain.split_once('.').unwrap_or((&plain, ""));
    let mut text = String::from(if value < 0.0 { "-" } else { "" });
    for (i, digit) in whole.chars().enumerate() {
        if i > 0 && (whole.len() - i) % 3 == 0 {
            text.push(',');
        }
        text.push(digit);
    }
    match fraction.trim_end_matches('0') {
        "" => text,
        fraction => format!("{text}.{fraction}"),
    }
}

/// A share as a percentage with three significant digits.
pub fn percent(share: f64) -> String {
    format!("{}%", digits(100.0 * share, 3))
}

/// "420 MB".
pub fn bytes(size: f64) -> String {
    let units = [(1e12, "TB"), (1e9, "GB"), (1e6, "MB")];
    let (unit, name) = units.into_iter().find(|(unit, _)| size >= *unit).unwrap_or((1e3, "kB"));
    format!("{} {name}", digits(size / unit, 2))
}

/// "1 row", "2,500 rows".
pub fn count(n: usize, noun: &str) -> String {
    let noun = match noun {
        _ if n == 1 => noun.to_owned(),
        _ if noun.ends_with("stratum") => noun.replace("stratum", "strata"),
        _ if noun.ends_with('s') => format!("{noun}es"),
        _ => format!("{noun}s"),
    };
    format!("{} {noun}", number(n as f64))
}

/// The first few items, and how many more there are.
pub fn list<T: Display>(items: impl IntoIterator<Item = T>) -> String {
    let mut items = items.into_iter();
    let shown = items.by_ref().take(8).map(|item| item.to_string()).collect::<Vec<_>>().join(", ");
    match items.count() {
        0 => shown,
        more => format!("{shown} and {} more", number(more as f64)),
    }
}

/// Suggests the candidate that `word` is most likely a misspelling of.
pub fn did_you_mean<'a>(
    word: &str,
    candidates: impl IntoIterator<Item = &'a str>,
) -> Option<String> {
    let word = word.to_lowercase();
    candidates
        .into_iter()
        .map(|other| (strsim::jaro_winkler(&word, &other.to_lowercase()), other))
        .filter(|(likeness, _)| *likeness > 0.8)
        .max_by(|a, b| a.0.total_cmp(&b.0))
        .map(|(_, other)| format!("did you mean `{other}`?"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_are_grouped_and_rounded() {
        assert_eq!(number(41200.0), "41,200");
        assert_eq!(number(-1234567.89), "-1,234,568");
        assert_eq!(number(0.123456789), "0.123457");
        assert_eq!(number(-0.0), "0");
        assert_eq!(percent(0.25), "25%");
        assert_eq!(count(2, "stratum"), "2 strata");
    }
}
