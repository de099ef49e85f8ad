//! What earlier releases wrote stays readable, and a seed keeps its draws.

use crate::common::*;

#[test]
fn stored_files_of_format_1_give_their_standard_error() {
    let lab = Lab::examples();
    lab.run("generate fixtures/stored/spec.toml --output fixtures/stored/again.parquet").ok();
    for file in ["v1.parquet", "v1.csv", "v1.dta", "v1.sav", "v1.xpt", "again.parquet"] {
        // Calibration doubles the weights. The four units' values are 1, 3, 8 and their mean;
        // without each in turn the mean is 11/2, 9/2, 2 and 4, and the total eight times that.
        let result = &lab.results(&format!("fixtures/stored/{file} --total y"))[0];
        all_close(
            &[number(&result["estimate"]), number(&result["se"]), number(&result["n"])],
            &[32.0, 312f64.sqrt(), 4.0],
            1e-9,
        );
        lab.run(&format!("replicate-var fixtures/stored/{file}")).ok();
    }
}

#[test]
fn a_later_format_is_refused() {
    let lab = Lab::examples();
    lab.write(
        "fixtures/stored/v1.csv.design.json",
        lab.text("fixtures/stored/v1.csv.design.json").replace("\"format\": 1", "\"format\": 3"),
    );
    lab.run("replicate-var fixtures/stored/v1.csv").fails(2, &["format 3", "later repweights"]);
}

/// These figures are the product's own, pinned: each is a checksum of one kind of draw.
#[test]
fn a_seed_keeps_its_draws() {
    let cases = [
        ("method='bootstrap', count=9}", 1588268.93811),
        ("method='bootstrap', count=9, average=2}\ndesign.ssu='home'", 1619087.70553),
        ("method='pseudo-population', count=9}", 1619193.47770),
        ("method='jackknife', blocks=2}", 1753629.36208),
        ("method='jackknife', count=5}", 1346605.04514),
        ("method='jk2'}", 1421199.97369),
        ("method='fay', count=8, repeats=2}", 1564090.82735),
        ("method='fay', count=28}", 2189106.23115),
        ("method='sdr', count=12}", 1770962.66192),
        (
            "method='jackknife'}\nmasking={combine_strata=3, swap=0.2, match_on='x'}\noutput.shuffle=true",
            1582733.00357,
        ),
        (
            "method='jackknife'}\nimpute=[{variable='gaps', method='fractional', donors=2}]",
            1897329.78856,
        ),
        (
            "method='jackknife'}\nimpute=[{variable='gaps', method='hot-deck', copies=2}]",
            1980750.85565,
        ),
        (
            "method='jackknife'}\nimpute=[{variable='gaps', method='ratio', predictors='x', copies=2}]",
            1959666.40715,
        ),
        (
            "method='jackknife', count=6}\nimpute=[{variable='gaps', method='hot-deck', copies=2}]",
            1493041.56461,
        ),
        (
            "method='jackknife', count=6}\nimpute=[{variable='gaps', method='ratio', predictors='x', copies=2}]",
            1435656.03063,
        ),
    ];
    let checksum = |keys: &str| {
        let design = "input.id='id'\ndesign.weight='d'\ndesign.strata='stratum'\ndesign.psu='psu'\ndesign.population='psus'";
        // The last two have no clusters.
        let design = if keys.contains("count=6") {
            design.split("\ndesign.psu").next().unwrap()
        } else if keys.contains("masking") {
            design.split("\ndesign.population").next().unwrap()
        } else {
            design
        };
        let run = Lab::small().fit(&format!("{design}\nreplicates={{{keys}"));
        let values = run.numbers(if keys.contains("copies") {
            "gaps_2"
        } else if keys.contains("impute") {
            "gaps"
        } else {
            "y"
        });
        let marks: Vec<f64> =
            values.iter().zip(0..).map(|(value, row)| value * f64::from(row % 7 + 1)).collect();
        run.totals(&marks)
            .iter()
            .zip(1..)
            .map(|(total, column)| total / f64::from(column))
            .sum::<f64>()
    };
    all_close(&cases.map(|(keys, _)| checksum(keys)), &cases.map(|(_, pinned)| pinned), 1e-9);
}

/// Pinned too, as far as the solver's tolerance allows.
#[test]
fn a_seed_keeps_its_masking_noise() {
    let run = Lab::small().fit(
        "input.id='id'\ndesign={weight='d', strata='stratum', psu='psu'}\n\
         replicates.method='fay'\nmasking={preserve='x', weight_noise=0.1}",
    );
    all_close(&[run.w[0][0], run.w[1][0], run.w[2][5]], &[43.610661, 80.432843, 51.778455], 1e-5);
}
