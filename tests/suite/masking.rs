//! Masked replicates keep the true totals of what is preserved, and nothing else of the PSUs.

use serde_json::Value;

use crate::common::*;
use crate::estimates::field;

const START: &str =
    "input.id='id'\ndesign = {weight='d', strata='stratum', psu='psu'}\noutput.shuffle=true\n";
const FAY: &str = "replicates.method='fay'\n";
const STEPS: &str = "steps = [{kind='nonresponse', status='r', groups='age'}, {kind='calibrate', totals='t.csv', distance='raking'}]\n";
const PSUS: usize = 80;

/// 80 PSUs of 25 rows, each with its own design weight. v0 to v20 cluster, and `gaps` is v0 with gaps.
fn clustered() -> Lab {
    let mut random = Random::new(8);
    let mut ids: Vec<usize> = (0..25 * PSUS).collect();
    random.shuffle(&mut ids);
    let names: Vec<String> = (0..21).map(|place| format!("v{place}")).collect();
    let mut csv = format!("id,stratum,psu,d,r,sex,age,region,gaps,{}\n", names.join(","));
    for psu in 0..PSUS {
        let weight = 80.0 + 40.0 * random.uniform();
        let effects: Vec<f64> = (0..21).map(|_| 0.4 * random.uniform()).collect();
        for id in &ids[25 * psu..][..25] {
            let values: Vec<String> = effects
                .iter()
                .map(|effect| format!("{:.5}", 3.0 + effect + random.uniform()))
                .collect();
            let gaps = if random.uniform() < 0.3 { "" } else { &values[0] };
            let responds = u8::from(random.uniform() < 0.8);
            let sex = ["F", "M"][random.below(2)];
            csv += &format!(
                "{id},{},{psu},{weight:.4},{responds},{sex},{},R{},{gaps},{}\n",
                psu / 2,
                random.below(4),
                psu / 20,
                values.join(",")
            );
        }
    }
    Lab::new(&csv).with("t.csv", "variable,level,total\nsex,F,100000\nsex,M,100000\n")
}

fn twenty() -> String {
    format!(
        "masking.preserve = {:?}\n",
        (0..20).map(|place| format!("v{place}")).collect::<Vec<_>>()
    )
}

fn audit(lab: &Lab) -> Value {
    lab.json("out/p.confidential/audit.json")["files"][0].clone()
}

fn attempt(file: &Value, words: &str) -> Value {
    let attempts = file["disclosure"]["attempts"].as_array().unwrap();
    attempts
        .iter()
        .find(|attempt| attempt["by"].as_str().unwrap().contains(words))
        .expect(words)
        .clone()
}

/// The SEs of these results are the same with and without the masking, and so are the estimates.
#[track_caller]
fn keeps(lab: &Lab, body: &str, masking: &str, flags: &[&str]) {
    let results = |body: &str| {
        lab.generate(body).ok();
        flags.iter().flat_map(|flags| lab.results(flags)).collect::<Vec<_>>()
    };
    let plain = results(body);
    let masked = results(&format!("{masking}\n{body}"));
    assert_eq!(field(&masked, "estimate"), field(&plain, "estimate"));
    let ratios: Vec<f64> = field(&masked, "se")
        .iter()
        .zip(field(&plain, "se"))
        .map(|(masked, plain)| masked / plain)
        .collect();
    all_close(&ratios, &vec![1.0; plain.len()], 1e-5);
}

#[test]
fn every_method_keeps_the_true_totals_and_the_controls() {
    let lab = clustered();
    let methods = [
        "'fay'",
        "'brr'",
        "'jackknife'",
        "'jk2'",
        "'jackknife', count=21",
        "'bootstrap', count=20",
        "'sdr', count=20",
        "'random-groups', count=2",
        "'generalized'",
    ];
    for method in methods {
        let body = format!("{START}{STEPS}replicates={{method={method}}}\n");
        let plain = lab.fit(&body);
        let masked = lab.fit(&(body + &twenty()));
        assert_eq!((&masked.w[0], masked.rule.df), (&plain.w[0], plain.rule.df));
        assert!(masked.w.iter().flatten().all(|&weight| weight > 0.0), "{method}");
        for name in ["v0", "v7", "v19"] {
            all_close(
                &masked.totals(&masked.numbers(name)),
                &plain.totals(&plain.numbers(name)),
                1e-8,
            );
        }
        all_close(&masked.totals(&masked.is("sex", "F")), &vec![1e5; masked.w.len()], 2e-9);
    }
}

/// The share of rows whose nearest other row is of their PSU.
fn placed(features: &[Vec<f64>], psus: &[f64]) -> f64 {
    let distance = |a: usize, b: usize| {
        features[a].iter().zip(&features[b]).map(|(a, b)| (a - b) * (a - b)).sum::<f64>()
    };
    let nearest = |row: usize| {
        (0..psus.len())
            .filter(|&other| other != row)
            .map(|other| (distance(row, other), other))
            .min_by(|a, b| a.0.total_cmp(&b.0))
            .unwrap()
            .1
    };
    (0..300).filter(|&row| psus[nearest(row)] == psus[row]).count() as f64 / 300.0
}

#[test]
fn the_ratios_tell_no_more_than_the_released_values() {
    let lab = clustered();
    let body = format!("{START}{FAY}{STEPS}output.release='psu'\n");
    let of_ratios = |run: &Run| {
        let ratios = |row: usize| run.w[1..].iter().map(|w| w[row] / run.w[0][row]).collect();
        placed(&(0..run.w[0].len()).map(ratios).collect::<Vec<_>>(), &run.numbers("psu"))
    };
    assert_eq!(of_ratios(&lab.fit(&body)), 1.0);
    let masked = lab.fit(&(body + &twenty()));
    let columns: Vec<Vec<f64>> =
        (0..20).map(|place| masked.numbers(&format!("v{place}"))).collect();
    let values: Vec<Vec<f64>> = (0..columns[0].len())
        .map(|row| columns.iter().map(|column| column[row]).collect())
        .collect();
    assert!(of_ratios(&masked) <= placed(&values, &masked.numbers("psu")) + 0.05);
}

#[test]
fn crossed_terms_gaps_derived_columns_and_all_are_preserved() {
    let lab = clustered();
    let body = format!(
        "{START}{STEPS}replicates={{method='bootstrap', count=24}}\ncolumns.high='v1 > 3.8'\n"
    );
    let flags = [
        "out/p.parquet --mean gaps --total gaps --by region",
        "out/p.parquet --mean v1>3.8 --by sex",
        "out/p.parquet --mean gaps",
    ];
    keeps(&lab, &body, "masking.preserve=['region:gaps', 'sex:high']", &flags);
    has(&lab.text("out/p.guide.md"), &["- `region:gaps`", "`high = v1 > 3.8`", "may be too small"]);
    assert_eq!(lab.run(&format!("replicate-var {}", flags[1])).ok().err, "");
    has(
        &lab.run("replicate-var out/p.parquet --mean gaps --by sex").ok().err,
        &["not among what they preserve"],
    );
    keeps(
        &lab,
        &body,
        "masking.preserve='all'",
        &[
            "out/p.parquet --mean v20 --ratio v3/v4 --proportion age --proportion region --mean gaps",
        ],
    );
    assert_eq!(lab.run("replicate-var out/p.parquet").ok().err, "");
}

#[test]
fn imputed_variables_keep_the_variance_of_their_imputation() {
    let lab = clustered();
    for keys in [
        "'hot-deck'",
        "'regression', predictors='v1', residuals=true",
        "'fractional', bins=5",
        "'nearest', predictors='v1'",
        "'hot-deck', copies=3",
    ] {
        let body = format!(
            "{START}{FAY}{STEPS}impute=[{{variable='gaps', classes='sex', method={keys}}}]\n"
        );
        keeps(
            &lab,
            &body,
            "masking.preserve='region:gaps'",
            &["out/p.parquet --mean gaps --total gaps --by region"],
        );
    }
    let body = |keys: &str| {
        format!(
            "{START}{FAY}columns.low='gaps < 3.5'\nimpute=[{{variable='gaps', method={keys}}}]\n"
        )
    };
    keeps(
        &lab,
        &body("'fractional', bins=5"),
        "masking.preserve='low'",
        &["out/p.parquet --mean gaps<3.5"],
    );
    lab.refuses(&(body("'hot-deck'") + "masking.preserve='low'"), &["real values of `gaps`"]);
    lab.refuses(&(body("'hot-deck', layout='cohen'") + "masking.preserve='v1'"), &["single rows"]);
}

#[test]
fn child_tables_further_weights_and_given_replicates_are_masked() {
    let lab = clustered();
    let persons: String =
        (0..50 * PSUS).map(|person| format!("{},{}\n", person / 2, person * 37 % 90)).collect();
    lab.write("persons.csv", format!("id,years\n{persons}"));
    let body = format!(
        "{START}{FAY}{STEPS}tables.persons={{path='persons.csv', output='out/persons.parquet'}}\nweights=[{{name='sub', steps=[{{kind='subsample', selected='age < 3'}}]}}]"
    );
    let flags = [
        "out/p.parquet --mean v1",
        "out/p.parquet --mean v1 --weight sub",
        "out/persons.parquet --mean years --total years --weight sub",
    ];
    keeps(&lab, &body, "masking.preserve=['v1', 'region:years']", &flags);

    lab.generate(&format!("output.path='given.csv'\n{START}{FAY}")).ok();
    let given = "input.path='given.csv'\ndesign.weight='fullwt'\nreplicates={method='given', columns='repwt[0-9]+', like='fay', rho=0.5}";
    keeps(&lab, given, "masking.preserve='v2'", &["out/p.parquet --mean v2"]);
}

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
fn terms_that_give_the_psus_away_are_refused() {
    let lab = clustered();
    let body = |terms: &str| {
        format!(
            "{START}{FAY}output.release=['psu', 'side']\ncolumns.side='psu % 2 + 2 * floor(psu / 4)'\nmasking.preserve={terms}"
        )
    };
    let many: Vec<String> = (0..20).map(|place| format!("region:factor(age):v{place}")).collect();
    lab.refuses(&body("'factor(psu)'"), &["each lie within one PSU"]);
    lab.refuses(&body("['factor(side)', 'factor(stratum)']"), &["withheld `stratum`"]);
    lab.refuses(&body("['factor(side)', 'factor(side):psu']"), &["follow the PSUs so closely"]);
    lab.refuses(&body(&format!("{many:?}")), &["too many"]);
    lab.refuses(&body("'v99'"), &["no column `v99`"]);
    lab.refuses(&(body("'v1'") + "\nmasking.swap=0.1"), &["beside `preserve`"]);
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
fn combined_strata_keep_their_own_fpc() {
    // Only the second stratum varies, so the variance is exactly its own.
    let rows: String = (0..6).map(|unit| format!("1,600,0\n2,8,{}\n", unit * unit)).collect();
    let lab = Lab::new(&format!("stratum,N,y\n{rows}"));
    let body = format!(
        "columns.d='N / 6'\ndesign={{weight='d', strata='stratum', population='N'}}\n{JACKKNIFE}"
    );
    let [plain, masked] =
        ["", "masking.combine_strata=1"].map(|keys| lab.fit(&format!("{body}{keys}")));
    close(masked.variance(&masked.numbers("y")), plain.variance(&plain.numbers("y")), 1e-10);
}

#[test]
fn imputing_from_withheld_columns_is_warned_of_by_name() {
    let lab = clustered();
    let warnings = |keys: &str| {
        lab.fit(&format!("{START}{FAY}output.withhold='v1'\ncolumns={{a='2 * v1', b='2 * v2'}}\nimpute=[{{variable='gaps', method={keys}}}]")).warnings
    };
    has(&warnings("'ratio', predictors='a'"), &["the recipients' values of the withheld `v1`"]);
    has(&warnings("'hot-deck', classes='stratum'"), &["which rows share the withheld `stratum`"]);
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

#[test]
fn the_audit_finds_a_withheld_margin_and_takes_no_household_for_a_psu() {
    let lab = clustered().with("t.csv", "variable,level,total\nsex,F,50000\nsex,M,150000\n");
    let persons: String =
        (0..75 * PSUS).map(|person| format!("{},{}\n", person / 3, person % 7)).collect();
    lab.write("persons.csv", format!("id,years\n{persons}"));
    let body = format!(
        "{START}{FAY}{STEPS}masking={{preserve='v1', weight_noise=0.1}}\ntables.persons={{path='persons.csv', output='out/persons.parquet'}}\n"
    );
    assert!(!lab.generate(&body).ok().err.contains("masking fails"));
    has(
        &lab.generate(&(body + "output.withhold='sex'")).ok().err,
        &["categories of the withheld `sex`"],
    );
}

#[test]
fn terms_that_nearly_determine_each_other_are_preserved() {
    let lab = clustered();
    for gap in ["0.01", "0.0001", "0.000001", "0.00000001"] {
        let body =
            format!("{START}{FAY}{STEPS}output.release='sum'\ncolumns.sum='v1 + v2 + {gap} * v3'");
        let flags = ["out/p.parquet --mean sum --mean v1 --total v2 --mean v4"];
        keeps(&lab, &body, "masking.preserve=['v1', 'v2', 'sum', 'v4']", &flags);
    }
}

#[test]
fn large_values_with_tiny_weights_keep_their_standard_errors() {
    let lab = clustered();
    let body = "design = {weight='w', strata='stratum', psu='psu'}\noutput.release='y'\n\
                columns.w='case when id < 60 then d / 1e8 else d end'\n\
                columns.y='case when id < 60 then v1 * 1e6 else v1 end'\n";
    let flags = ["out/p.parquet --mean y"];
    keeps(&lab, &format!("{body}{FAY}"), "masking.preserve='y'", &flags);
}

#[test]
fn a_row_that_dominates_a_term_is_warned_of() {
    let lab = clustered();
    let warnings = |value: f64| {
        let column = format!("columns.y='case when id = 77 then {value} else v1 end'");
        let body =
            format!("{START}{FAY}output.release='y'\n{column}\nmasking.preserve=['y', 'v2']");
        lab.generate(&body).ok().err
    };
    // The other 1,999 rows have squared deviations that sum to about 190, so h passes a half near 17.5.
    has(&warnings(22.0), &["masking fails for 1 row", "(id = 77)", "dominates `y`, the"]);
    assert!(!warnings(14.0).contains("dominates"));
    let body = "replicates={method='bootstrap', count=200}\noutput.release='y'\n\
                columns.y='case when id = 77 then 1e5 else v1 end'\nmasking.preserve=['y', 'v2']";
    lab.refuses(&format!("{START}{body}"), &["cannot be masked", "one row dominates `y`"]);
}

/// 16 PSUs. Rows are drawn in proportion to a skewed size, which `y` follows. The first 20 rows
/// are `certain`, and hold nearly all of `large`.
fn in_proportion_to_size(rows: usize) -> Lab {
    let mut random = Random::new(5);
    let mut normal = || (0..12).map(|_| random.uniform()).sum::<f64>() - 6.0;
    let mut csv = "id,stratum,psu,d,certain,y,large\n".to_owned();
    for id in 0..rows {
        let size = (2.0 * normal()).exp();
        let y = size * (0.1 * normal()).exp();
        let psu = id % 16;
        let certain = u8::from(id < 20);
        let large = (3.0 + normal()) * size * if id < 20 { 1e4 } else { 1.0 };
        let weight = 1e4 / size;
        csv += &format!("{id},{},{psu},{weight:e},{certain},{y:e},{large:e}\n", psu / 2);
    }
    Lab::new(&csv)
}

#[test]
fn a_large_file_keeps_standard_errors_that_are_far_below_those_of_independent_rows() {
    let lab = in_proportion_to_size(100_480);
    let certain = "design.certainty='certain'\ncolumns.group='stratum + 100 * certain'\ndesign.strata='group'";
    for (design, name) in [("design.strata='stratum'", "y"), (certain, "large")] {
        let body = format!("design.weight='d'\ndesign.psu='psu'\n{design}\n{FAY}");
        let se = |run: Run| run.variance(&run.numbers(name)).sqrt();
        let masked = se(lab.fit(&format!("{body}masking.preserve='{name}'")));
        close(masked / se(lab.fit(&body)), 1.0, 1e-3);
    }
}

#[test]
fn small_weights_do_not_get_wild_factors() {
    let lab = in_proportion_to_size(4000);
    let keys = "replicates={method='fay', count=16, repeats=4}\nmasking.preserve='y'";
    let run = lab.fit(&format!("{START}{keys}"));
    let mut rows: Vec<usize> = (0..4000).collect();
    rows.sort_by(|&a, &b| run.w[0][a].total_cmp(&run.w[0][b]));
    let deviations: Vec<f64> = rows[..40]
        .iter()
        .flat_map(|&row| run.w[1..].iter().map(move |w| (row, w[row])))
        .map(|(row, weight)| weight / run.w[0][row] - 1.0)
        .collect();
    // The lightest rows have little but their noise, whose variance is that of Fay's factors.
    close(dot(&deviations, &deviations) / deviations.len() as f64, 0.25, 0.02);
}

/// The rows with the first five ids make one unit, whose weights are `times` the usual ones.
fn with_a_heavy_unit(times: usize) -> String {
    format!(
        "design = {{weight='w', strata='stratum', psu='psu'}}\noutput.release='home'\n\
         columns.w='case when id < 5 then d * {times} else d end'\n\
         columns.home='case when id < 5 then 0 else id end'\n"
    )
}

#[test]
fn heavy_rows_that_share_their_noise_are_warned_of() {
    let lab = clustered();
    let warnings = |keys: &str| lab.fit(&format!("{}{FAY}{keys}", with_a_heavy_unit(30))).warnings;
    // Each has about 900/(5·900 + 1,995) of the sum of the weights' squares, and the five have 0.69.
    assert!(!warnings("masking.preserve='sex'").contains("dominates"));
    has(&warnings("masking={preserve='sex', unit='home'}"), &["masking fails for 5 rows"]);
}

#[test]
fn a_few_very_heavy_rows_are_masked() {
    let body = format!("{}{FAY}", with_a_heavy_unit(1000));
    keeps(&clustered(), &body, "masking.preserve='v1'", &["out/p.parquet --mean v1 --total v1"]);
}
