//! The audit finds what a public file gives away, and nothing withheld gets out in silence.

use serde_json::Value;

use crate::common::*;
use crate::masking::{FAY, PSUS, START, STEPS, audit, clustered, twenty};

const MASKING: &str = "masking={preserve='v1', weight_noise=0.1}\n";

fn attempt(file: &Value, words: &str) -> Value {
    let attempts = file["disclosure"]["attempts"].as_array().unwrap();
    attempts
        .iter()
        .find(|attempt| attempt["by"].as_str().unwrap().contains(words))
        .expect(words)
        .clone()
}

#[test]
fn the_audit_finds_the_psus_in_the_full_weight_until_it_has_noise() {
    let lab = clustered();
    let body = format!("{START}{FAY}{STEPS}{}", twenty());
    has(&lab.generate(&body).ok().err, &["masking fails", "`fullwt`", "`masking.weight_noise`"]);
    assert_eq!(attempt(&audit(&lab), "within the cells")["succeeds"], true);
    assert_eq!(attempt(&audit(&lab), "clustering")["succeeds"], false);

    assert!(!lab.generate(&(body + "masking.weight_noise=0.1")).ok().err.contains("masking fails"));
    has(
        &lab.text("out/p.confidential/report.html"),
        &["spread of 10", "Not tried", "These keep their true"],
    );
    let [plain, noisy] =
        ["", "masking.weight_noise=0.1"].map(|keys| lab.fit(&format!("{START}{FAY}{keys}")));
    let factors: Vec<f64> =
        noisy.w[0].iter().zip(&plain.w[0]).map(|(noisy, plain)| noisy / plain).collect();
    all_close(&noisy.w[5], &times(&plain.w[5], &factors), 1e-12);
    // Four standard errors of 2,000 draws.
    close(factors.iter().sum::<f64>() / 2000.0, 1.0, 0.009);
    close(factors.iter().map(|factor| (factor - 1.0).powi(2)).sum::<f64>() / 20.0, 1.0, 0.085);
}

#[test]
fn the_audit_sees_through_swapping_and_finds_a_certainty_psu() {
    let lab = clustered();
    has(
        &lab.generate(&format!("{START}{FAY}masking.swap=0.1")).ok().err,
        &["masking fails", "clustering"],
    );
    // A tenth of the rows are moved.
    close(number(&attempt(&audit(&lab), "clustering")["placed"]), 0.9, 0.04);

    let certain = format!(
        "{}{FAY}columns.city='psu < 2'\n",
        START.replace("'psu'}", "'psu', certainty='city'}")
    );
    has(
        &lab.generate(&format!("{certain}masking.combine_strata=5")).ok().err,
        &["certainty PSUs", "`design.ssu`"],
    );
    let masked = lab.fit(&format!("{certain}masking.preserve='v1'"));
    assert!(masked.w[1].iter().zip(&masked.w[0]).all(|(replicate, full)| replicate != full));
}

#[test]
fn imputing_from_withheld_columns_is_warned_of_by_name() {
    let lab = clustered();
    let warnings = |keys: &str| {
        lab.fit(&format!("{START}{FAY}output.withhold='v1'\ncolumns={{a='2 * v1', b='2 * v2'}}\nimpute=[{{variable='gaps', method={keys}}}]")).warnings
    };
    has(&warnings("'ratio', predictors='a'"), &["the recipients' values of the withheld `v1`"]);
    has(&warnings("'hot-deck', classes='stratum'"), &["which rows share the withheld `stratum`"]);
    has(&warnings("'hot-deck', where='v1 > 3.5'"), &["meet a condition on the withheld `v1`"]);
    assert_eq!(warnings("'ratio', predictors='b', classes='sex'"), "");
}

#[test]
fn a_key_is_withheld_with_the_id_that_it_holds() {
    let lab = Lab::new("id,d\n1,2\n2,2\n").with("c.csv", "home,x\n1,5\n2,6\n");
    let columns = |output: &str| {
        let fitted = lab.fitted(&format!("input.id='id'\ndesign.weight='d'\n{JACKKNIFE}tables.c={{path='c.csv', key='home', output='c2.csv'}}\n{output}"));
        Run::of(&fitted, "c").table.column_by_name("home").is_some()
    };
    assert!(
        columns("")
            && !columns("output.withhold='id'")
            && columns("output.withhold='id'\noutput.release='home'")
    );
}

#[test]
fn labels_dictionaries_and_foreign_metadata_tell_nothing_of_unreleased_rows() {
    use std::collections::HashMap;
    use std::sync::Arc;

    use repweights::arrow::array::{ArrayRef, DictionaryArray, Int32Array, RecordBatch};
    use repweights::arrow::datatypes::{DataType, Field, Int32Type, Schema};

    let numbers = |values: [i32; 3]| Arc::new(Int32Array::from(values.to_vec())) as ArrayRef;
    let towns: ArrayRef =
        Arc::new(["Aa", "Bb", "SECRET"].into_iter().collect::<DictionaryArray<Int32Type>>());
    let metadata = [
        ("value_labels", r#"{"1":"Aa","2":"Bb","3":"SECRET","4":"Nobody's"}"#),
        ("_other", "Aa;Bb;SECRET"),
    ];
    let metadata: HashMap<String, String> =
        metadata.map(|(key, text)| (key.to_owned(), text.to_owned())).into();
    let fields = ["d", "r", "village"].map(|name| Field::new(name, DataType::Int32, true));
    let [d, r, village] = fields;
    let schema = Schema::new(vec![
        d,
        r,
        village.with_metadata(metadata),
        Field::new("town", towns.data_type().clone(), true),
    ]);
    let table = RecordBatch::try_new(
        Arc::new(schema),
        vec![numbers([2; 3]), numbers([1, 1, 0]), numbers([1, 2, 3]), towns],
    )
    .unwrap();
    let lab = Lab::new("");
    let spec = lab
        .spec(&format!("design.weight='d'\n{JACKKNIFE}steps=[{{kind='nonresponse', status='r'}}]"));
    let public = repweights::Plan::new(&spec.with_table("s.csv", table))
        .unwrap()
        .fit()
        .unwrap()
        .table()
        .unwrap();
    let shown = format!("{public:?}");
    assert!(!shown.contains("SECRET") && !shown.contains("_other"), "{shown}");
    has(&shown, &["Bb", "Nobody's"]);
}

#[test]
fn the_audit_finds_a_withheld_margin_and_takes_no_household_for_a_psu() {
    let lab = with_persons().with("t.csv", "variable,level,total\nsex,F,50000\nsex,M,150000\n");
    let body = format!("{START}{FAY}{STEPS}{MASKING}{PERSONS}");
    assert!(!lab.generate(&body).ok().err.contains("masking fails"));
    has(
        &lab.generate(&(body + "output.withhold='sex'")).ok().err,
        &["categories of the withheld `sex`"],
    );
}

/// The clustered survey, with three persons in each row.
fn with_persons() -> Lab {
    let person = |person: usize| {
        format!("{},{},{}\n", person / 3, person % 7, u8::from(!person.is_multiple_of(5)))
    };
    let persons: String = (0..75 * PSUS).map(person).collect();
    clustered().with("persons.csv", format!("id,years,took\n{persons}"))
}

const PERSONS: &str = "tables.persons={path='persons.csv', output='out/persons.parquet'}\n";

#[test]
fn noise_that_cancels_between_two_weights_hides_nothing() {
    let lab = with_persons();
    let warnings = |keys: &str| {
        lab.generate(&format!("{START}{FAY}{MASKING}output.withhold='v5'\n{keys}")).ok().err
    };
    let further = |step: &str| warnings(&format!("weights=[{{name='sub', steps=[{{{step}}}]}}]"));
    let leak = "comparing `sub` with `fullwt` can give away the withheld";
    has(&further("kind='nonresponse', status='r', groups='psu'"), &[&format!("{leak} `psu`")]);
    has(audit(&lab)["disclosure"]["worst"].as_str().unwrap(), &["`sub`"]);
    has(&further("kind='nonresponse', status='r', propensity='v5'"), &[&format!("{leak} `v5`")]);
    has(&further("kind='subsample', selected='v5 > 3.6'"), &[&format!("{leak} `v5`")]);
    has(&further("kind='factor', by='2', where='v5 > 3.6'"), &[&format!("{leak} `v5`")]);
    assert!(!further("kind='nonresponse', status='r', groups='sex'").contains("masking fails"));

    let of_persons = "steps=[{kind='nonresponse', table='persons', status='took', groups='psu'}]";
    has(&warnings(&format!("{PERSONS}{of_persons}")), &["with `fullwt` of p.parquet", "`psu`"]);
}

#[test]
fn a_withheld_quantity_in_a_step_is_warned_of() {
    let lab = with_persons().with("t.csv", "variable,level,total\n,,200000\nv5,,760000\n");
    let warnings = |keys: &str| {
        let design =
            "input.id='id'\ncolumns.w='100'\ndesign={weight='w', strata='stratum', psu='psu'}";
        let steps = "steps=[{kind='calibrate', totals='t.csv', distance='raking'}]";
        let output = "output.withhold='v5'\noutput.shuffle=true";
        lab.generate(&format!("{design}\n{FAY}{steps}\n{output}\n{keys}")).ok().err
    };
    has(
        &warnings("masking.preserve='v1'"),
        &["fifths of the withheld `v5`", "has no `weight_noise`"],
    );
    has(
        &warnings("masking.weight_noise=0.5"),
        &["replicates with the full-sample weight can give away the withheld `v5`"],
    );
    let noisy = "masking={preserve='v1', weight_noise=0.5}\n";
    assert!(!warnings(noisy).contains("masking fails"));
    has(&warnings(&format!("{noisy}{PERSONS}")), &["masked replicates of two weights", "`v5`"]);
}

#[test]
fn housemates_with_one_weight_give_away_their_household_and_no_more() {
    let lab = with_persons().with("t.csv", "variable,level,total\n,,200000\nv5,,760000\n");
    let warnings = |keys: &str| {
        let steps = "steps=[{kind='calibrate', totals='t.csv', distance='raking'}]";
        let start = "input.id='id'\ncolumns.w='100'\noutput.shuffle=true\nmasking.preserve='v1'";
        lab.generate(&format!("{start}\n{PERSONS}{steps}\n{keys}")).ok().err
    };
    let unclustered =
        "design={weight='w', strata='stratum'}\nreplicates={method='bootstrap', count=16}";
    assert!(!warnings(unclustered).contains("masking fails"));
    let unlinked =
        format!("design={{weight='w', strata='stratum', psu='psu'}}\n{FAY}output.withhold='id'");
    let found = warnings(&unlinked);
    has(&found, &["masking fails in persons.parquet", "placed in their parent rows in `input`"]);
    let of_persons = lab.json("out/p.confidential/audit.json")["files"][1].clone();
    assert_eq!(attempt(&of_persons, "alone")["succeeds"], false);
}

#[test]
fn the_audit_looks_within_released_categories_and_at_the_ends_of_text() {
    // Four PSUs share each weight, and they lie in different regions.
    let start = START.replace("weight='d'", "weight='w'");
    let body = format!("{start}{FAY}masking.preserve='v1'\ncolumns.w='100 + psu % 20'\n");
    let lab = clustered();
    has(&lab.generate(&format!("{body}output.withhold='d'")).ok().err, &["masking fails"]);
    let found = attempt(&audit(&lab), "within the categories of `region`");
    assert_eq!((&found["reveals"], number(&found["placed"])), (&"PSUs".into(), 1.0));

    let reference = "columns.ref=\"id || '-' || (100 + psu)\"\noutput.release='ref'";
    has(&lab.generate(&format!("{START}{FAY}{reference}")).ok().err, &["`ref` (PSUs)"]);
}

#[test]
fn a_few_large_psus_are_judged_by_many_rows() {
    let lab = clustered();
    let start = START.replace("strata='stratum', psu='psu'", "psu='region'");
    lab.generate(&format!("{start}{JACKKNIFE}")).ok();
    assert_eq!(audit(&lab)["disclosure"]["rows_audited"], 1000);
}

#[test]
fn a_small_control_total_of_a_withheld_column_is_named() {
    let lab = clustered();
    let warnings = |rows: usize| {
        let totals =
            format!("variable,level,total\nill,1,{}\nill,0,{}\n", 100 * rows, 100 * (2000 - rows));
        lab.write("t.csv", totals);
        let column =
            format!("columns.ill='case when id < {rows} then 1 else 0 end'\noutput.withhold='id'");
        let steps = "steps=[{kind='calibrate', totals='t.csv'}]";
        let replicates = "replicates={method='bootstrap', count=100}";
        lab.generate(&format!("{START}{MASKING}{column}\n{steps}\n{replicates}")).ok().err
    };
    has(&warnings(18), &["solving the masked replicates", "the withheld `id`"]);
    assert!(!warnings(100).contains("masking fails"));
}
