//! Users of a masked file are told which of its standard errors are not the true ones.

use crate::common::*;
use crate::estimates::field;
use crate::masking::{FAY, START, STEPS, audit, clustered, twenty};

#[test]
fn what_is_not_preserved_is_measured() {
    let lab = clustered();
    let body = format!("{START}{FAY}{STEPS}");
    let se = |body: &str| {
        let warnings = lab.generate(body).ok().err;
        (number(&lab.results("out/p.parquet --mean v20")[0]["se"]), warnings)
    };
    let (before, _) = se(&body);
    let (after, warnings) = se(&(body + &twenty()));
    has(&warnings, &["`v20` (", "add those that matter"]);
    let changes = audit(&lab)["before_masking"]["estimates"].clone();
    let change =
        changes.as_array().unwrap().iter().find(|change| change["variable"] == "v20").unwrap();
    all_close(
        &[number(&change["se_before"]) / before, number(&change["se_after"]) / after],
        &[1.0; 2],
        1e-8,
    );
}

#[test]
fn cells_that_cannot_be_preserved_are_named() {
    let lab = clustered();
    let body = |kind: &str| {
        format!("{START}{FAY}output.release='kind'\ncolumns.kind=\"{kind}\"\nmasking.preserve=")
    };
    has(
        &lab.generate(&(body("case when psu = 3 then 'a' else sex end") + "'all'")).ok().err,
        &["`kind` is preserved only in part"],
    );
    has(
        &lab.run("replicate-var out/p.parquet --proportion kind").ok().err,
        &["not among what they preserve"],
    );
    has(
        &lab.generate(&(body("case when id < 5 then 'a' else sex end") + "'kind'")).ok().err,
        &["1 cell of fewer than 10 rows"],
    );
    has(&lab.run("replicate-var out/p.parquet --proportion kind").ok().err, &["`kind` has 1 cell"]);
    assert!(!lab.run("replicate-var out/p.parquet --proportion sex").ok().err.contains("1 cell"));
    let rare = lab.generate(&(body("case when id < 8 then v1 end") + "'kind'")).ok();
    has(&rare.err, &["`kind` is not preserved, since"]);
    has(&lab.run("replicate-var out/p.parquet --total kind").ok().err, &["not among what"]);
    lab.generate(&(body("case when psu < 6 then 'a' else 'b' end") + "'kind:v1'")).ok();
    has(&lab.run("replicate-var out/p.parquet --mean v1 --by kind").ok().err, &["--df 3"]);
    lab.refuses(&(body("sex") + "'v1'\nmasking.unit='psu'"), &["`unit`", "released"]);
}

/// `replicate-var` warns of just those requests whose SEs differ from the unmasked ones.
#[track_caller]
fn warns_where_it_must(keys: &str, terms: &str, requests: &[(&str, bool)]) {
    let lab = clustered();
    let body = format!("{START}{FAY}{STEPS}{keys}\n");
    lab.generate(&format!("{body}output.path='out/true.parquet'")).ok();
    lab.generate(&format!("{body}masking.preserve={terms}")).ok();
    for &(flags, is_true) in requests {
        let [masked, plain] = ["p", "true"]
            .map(|file| field(&lab.results(&format!("out/{file}.parquet {flags}")), "se"));
        let is_same = |(a, b): (&f64, &f64)| (a - b).abs() < 1e-4 * b + 1e-3 * f64::from(*b < 1e-3);
        assert_eq!(
            masked.iter().zip(&plain).all(is_same),
            is_true,
            "{flags}: {masked:?}, {plain:?}"
        );
        let warnings = lab.run(&format!("replicate-var out/p.parquet {flags}")).ok().err;
        assert_eq!(!warnings.contains("replicates are masked"), is_true, "{flags}: {warnings}");
    }
}

#[test]
fn only_linear_functions_of_one_set_of_rows_are_covered() {
    let requests = [
        ("--total 1 --by region", true),
        ("--total 1 --by region --by age", false),
        ("--total 1 --where v3>3.6", false),
        ("--total 2*v1+v2", true),
        ("--total v1*v2", false),
        ("--define a=v1+1 --define b=a*v2 --total b", false),
        ("--total (region='R1')*v2", true),
        ("--total (region='R1')*v1", false),
        ("--ratio v1/v2", true),
        ("--ratio v1/gaps", false),
        ("--mean v1+gaps", false),
        ("--mean gaps --total gaps", true),
    ];
    warns_where_it_must("", "['v1', 'region:v2', 'gaps']", &requests);
}

#[test]
fn a_derived_term_covers_only_its_own_expression() {
    let requests = [
        ("--mean v1>3.8", true),
        ("--mean v1>3.5", false),
        ("--mean v1", false),
        ("--mean v3 --by cut(v2,3.5,3.9)", true),
        ("--mean v3 --by cut(v2,3.7)", false),
    ];
    let columns = "columns={high='v1 > 3.8', band='cut(v2, 3.5, 3.9)'}";
    warns_where_it_must(columns, "['high', 'band:v3']", &requests);
}

#[test]
fn gaps_that_are_not_preserved_are_warned_of() {
    let keys = "output.release=['few', 'coded']\ncolumns.few='case when id > 4 then v1 end'\n\
                columns.coded='case when id > 500 then v2 else -9 end'";
    let requests = [
        ("--mean few", true),
        ("--total few", false),
        ("--mean coded --missing=-8", true),
        ("--mean coded --missing coded=-9", false),
    ];
    warns_where_it_must(keys, "['few', 'coded']", &requests);
}

#[test]
fn a_domains_df_are_those_of_its_own_strata() {
    // Beside ten strata of two PSUs lies one of 60, which must not lend them its df.
    let lab = clustered();
    let start = START.replace("strata='stratum'", "strata='h'");
    let columns = "columns={h='least(stratum, 10)', part='psu < 20'}\noutput.release='part'";
    let keys = "replicates={method='bootstrap', count=100}\nmasking.preserve='factor(part):v1'";
    lab.generate(&format!("{start}{columns}\n{keys}")).ok();
    has(&lab.run("replicate-var out/p.parquet --mean v1 --by part").ok().err, &["--df 10 "]);
}

#[test]
fn pooled_rounds_keep_the_terms_that_each_has() {
    let lab = clustered();
    let round = |name: &str, least: usize, terms: &str| {
        let column = format!("output.release='y'\ncolumns.y='case when id >= {least} then v1 end'");
        let keys = format!("output.path='{name}.parquet'\nmasking.preserve={terms}");
        lab.generate(&format!("{START}{FAY}{column}\n{keys}")).ok();
    };
    round("a", 0, "['y', 'v2']");
    round("b", 3, "'y'");
    lab.run("pool a.parquet b.parquet --to both.parquet").ok();
    let warnings = |flags: &str| lab.run(&format!("replicate-var both.parquet {flags}")).ok().err;
    assert!(!warnings("--mean y").contains("masked"));
    assert!(!warnings("--mean y --by round").contains("masked"));
    has(&warnings("--total y"), &["a few rows lack `y`"]);
    has(&warnings("--mean v2"), &["not among what"]);
}

#[test]
fn a_term_with_many_small_cells_does_not_cover_its_margins() {
    let keys = "output.release='job'\ncolumns.job='case when id < 800 then id % 150 else -1 end'";
    let requests = [("--mean v1", false), ("--proportion region", false), ("--mean v2", true)];
    let terms = "['factor(job):v1', 'factor(job):region', 'factor(job):v2', 'v2']";
    warns_where_it_must(keys, terms, &requests);
    let lab = clustered();
    let body = format!("{START}{FAY}{keys}\nmasking.preserve='factor(job):v1'");
    has(&lab.generate(&body).ok().err, &["its columns on their own"]);
    has(&audit(&lab)["before_masking"]["estimates"].to_string(), &["\"v1\""]);
    has(&lab.text("out/p.guide.md"), &["many small cells"]);
}

#[test]
fn a_quantity_that_is_zero_outside_one_psu_is_not_preserved() {
    let lab = clustered();
    let warnings = |rows: &str, term: &str| {
        let column = format!("output.release='y'\ncolumns.y='case when {rows} then v1 else 0 end'");
        lab.generate(&format!("{START}{FAY}{column}\nmasking.preserve='{term}'")).ok().err
    };
    has(&warnings("psu = 3", "y"), &["`y` is not preserved, since"]);
    has(&lab.run("replicate-var out/p.parquet --total y").ok().err, &["not among what"]);
    has(&warnings("psu = 3 or psu > 30", "region:y"), &["0 outside one PSU"]);
    assert!(!warnings("psu = 3 or psu > 30", "y").contains("one PSU"));
}

#[test]
fn masking_is_not_forgotten_in_the_next_spec() {
    let lab = clustered();
    let keys = "masking.preserve=['region:v1', 'sex']\noutput.path='masked.parquet'";
    lab.generate(&format!("{START}{FAY}{keys}")).ok();
    let calibrated_to = |variables: &str| {
        let step =
            format!("kind='calibrate', variables={variables}, reference.path='masked.parquet'");
        lab.generate(&format!("{START}{FAY}steps=[{{{step}}}]")).ok().err
    };
    has(&calibrated_to("['region', 'v1', 'v2']"), &["masked and do not preserve `v2`, so"]);
    assert!(!calibrated_to("['sex', 'v1']").contains("masked"));

    lab.write(
        "given.toml",
        "input.path='masked.parquet'\ndesign.weight='fullwt'\noutput.path='given.parquet'\n\
         replicates={method='given', columns='repwt[0-9]+', like='fay', rho=0.5}",
    );
    has(&lab.run("generate given.toml").ok().err, &["the given replicates are masked"]);
    has(&lab.run("replicate-var given.parquet --mean v2").ok().err, &["not among what"]);
}
