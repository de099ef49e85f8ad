//! The quality report: the audit as one self-contained page.

use minijinja::value::Serde;
use minijinja::{Environment, Value};

use crate::error::{Error, Result};
use crate::words;

pub fn report(audit: &serde_json::Value) -> Result<String> {
    let number =
        |value: &Value| f64::try_from(value.clone()).ok().filter(|number| number.is_finite());
    let mut environment = Environment::new();
    environment.add_filter("num", move |value: Value, digits: Option<i32>| {
        number(&value).map_or("–".to_owned(), |value| words::digits(value, digits.unwrap_or(6)))
    });
    environment.add_filter("pct", move |value: Value| {
        number(&value).map_or("–".to_owned(), |share| {
            format!("{:.1}%", (1000.0 * share).round() / 10.0 + 0.0)
        })
    });
    // The ending of the name turns on the escaping of every value.
    let page = environment.render_named_str(
        "report.html",
        include_str!("report.html"),
        Value::from(Serde(&with_gaps(audit))),
    );
    page.map_err(|cause| Error::computation(format!("cannot make the report: {cause:#}")))
}

/// The audit, with each total's relative gaps before and after calibration.
fn with_gaps(audit: &serde_json::Value) -> serde_json::Value {
    let mut audit = audit.clone();
    for total in audit["steps"]
        .as_array_mut()
        .into_iter()
        .flatten()
        .filter_map(|step| step.get_mut("totals")?.as_array_mut())
        .flatten()
    {
        let target = total["target"].as_f64().unwrap_or(0.0);
        let [gap, miss] = ["before", "after"].map(|key| {
            total[key].as_f64().filter(|_| target != 0.0).map_or(0.0, |sum| sum / target - 1.0)
        });
        (total["gap"], total["size"], total["miss"]) = (gap.into(), gap.abs().into(), miss.into());
    }
    audit
}
