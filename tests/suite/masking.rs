//! Masked replicates keep the true totals of what is preserved, and nothing else of the PSUs.

use serde_json::Value;

use crate::common::*;
use crate::estimates::field;

pub const START: &str =
    "input.id='id'\ndesign = {weight='d', strata='stratum', psu='psu'}\noutput.shuffle=true\n";
pub const FAY: &str = "replicates.method='fay'\n";
pub const STEPS: &str = "steps = [{kind='nonresponse', status='r', groups='age'}, {kind='calibrate', totals='t.csv', distance='raking'}]\n";
pub const PSUS: usize = 80;

/// 80 PSUs of 25 rows, each with its own design weight. v0 to v20 cluster, and `gaps` is v0 with gaps.
pub fn clustered() -> Lab {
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

pub fn twenty() -> String {
    format!(
        "masking.preserve = {:?}\n",
        (0..20).map(|place| format!("v{place}")).collect::<Vec<_>>()
    )
}

pub fn audit(lab: &Lab) -> Value {
    lab.json("out/p.confidential/audit.json")["files"][0].clone()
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
    lab.refuses(&body("'v99'"), &["no column `v99`", "did you mean `v9`"]);
    lab.refuses(&(body("'v1'") + "\nmasking.swap=0.1"), &["beside `preserve`"]);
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

/// The totals of `y` in every replicate are those of the run without masking.
#[track_caller]
fn keeps_totals(lab: &Lab, steps: &str, y: impl Fn(&Run) -> Vec<f64>) -> Vec<f64> {
    let body = format!("{START}{FAY}steps=[{steps}]\n");
    let plain = lab.fit(&body);
    let masked = lab.fit(&(body + "masking.preserve='v1'"));
    let totals = masked.totals(&y(&masked));
    all_close(&totals, &plain.totals(&y(&plain)), 1e-8);
    totals
}

#[test]
fn control_totals_are_met_wherever_the_true_replicates_meet_them() {
    let lab = clustered()
        .with("part.csv", "variable,level,total\nsex,F,24000\nsex,M,27000\n")
        .with("se.csv", "variable,level,total,se\nsex,F,100000,900\nsex,M,100000,700\n");
    let women_in = |region: &'static str| {
        move |run: &Run| times(&run.is("sex", "F"), &run.is("region", region))
    };
    let in_parts = "{kind='calibrate', totals='part.csv', where='region = R0'}, \
                    {kind='calibrate', totals='part.csv', where='region = R1'}";
    for region in ["R0", "R1"] {
        let totals = keeps_totals(&lab, in_parts, women_in(region));
        all_close(&totals, &vec![24000.0; totals.len()], 1e-8);
    }
    let women = |run: &Run| run.is("sex", "F");
    let then_men = "{kind='calibrate', totals='t.csv'}, {kind='factor', by='v2', where='sex = M'}";
    close(keeps_totals(&lab, then_men, women)[3], 1e5, 1e-8);
    let estimated = keeps_totals(&lab, "{kind='calibrate', totals='se.csv'}", women);
    assert!(estimated.iter().any(|total| (total - 1e5).abs() > 100.0));
}

#[test]
fn totals_from_the_sample_are_warned_of_until_they_are_preserved() {
    let lab = clustered();
    let steps = "steps=[{kind='nonresponse', status='r'}, \
                 {kind='calibrate', variables='factor(age)', totals_from='design'}]";
    let warnings =
        |terms: &str| lab.fit(&format!("{START}{FAY}{steps}\nmasking.preserve={terms}")).warnings;
    has(&warnings("'v1'"), &["takes totals from this sample", "add `factor(age)` to"]);
    assert!(!warnings("'factor(age):v1'").contains("takes totals"));
}

#[test]
fn coarse_rounding_is_warned_of() {
    let lab = clustered();
    let warnings = |decimals: usize| {
        let keys = format!("masking.preserve='v1'\noutput.decimals={decimals}");
        lab.fit(&format!("{START}{JACKKNIFE}{keys}")).warnings
    };
    // With C = 40 and weights near 100, whole numbers add 40/12 to a variance of 10,000.
    has(&warnings(0), &["rounded so coarsely", "`output.decimals`"]);
    assert!(!warnings(1).contains("rounded"));
}

#[test]
fn the_cost_of_noise_is_that_for_the_variables() {
    // Two strata of 1,000 rows, with y = 0 or 20, ± 1. Without noise the mean's variance is 1/n. Noise
    // adds s²·101/n to that, and s²·201/n to that of the total over N².
    let row =
        |id: usize| format!("{id},{},50,{}\n", id % 2, (id % 2 * 20 + id / 2 % 2 * 2) as f64 - 1.0);
    let lab = Lab::new(&format!("id,stratum,d,y\n{}", (0..2000).map(row).collect::<String>()))
        .with("t.csv", "variable,level,total\nstratum,0,50000\nstratum,1,50000\n");
    let body = "input.id='id'\ndesign={weight='d', strata='stratum'}\n\
                replicates={method='bootstrap', count=8}\nmasking.weight_noise=0.1\n";
    let shares = |body: &str| {
        let warnings = lab.generate(body).ok().err;
        let cost = &audit(&lab)["noise_costs"][0];
        ([number(&cost["of_mean"]), number(&cost["of_total"])], warnings)
    };
    let (found, warnings) = shares(body);
    // The whole variance is itself estimated, from these draws.
    all_close(&found, &[1.01 / 2.01, 2.01 / 3.01], 0.03);
    has(&warnings, &["of the variance of the mean of `y`"]);
    has(&lab.text("out/p.confidential/report.html"), &["due to weight noise"]);
    let (found, warnings) = shares(&format!("{body}steps=[{{kind='calibrate', totals='t.csv'}}]"));
    all_close(&found, &[0.01 / 1.01; 2], 0.001);
    assert!(!warnings.contains("of the variance"));

    let later = "columns={a='id % 13', b='id % 17', c='id % 19'}\noutput.release=['a', 'b', 'c']";
    let (found, _) = shares(&format!("{body}{later}\nreport.variables='y'"));
    all_close(&found, &[1.01 / 2.01, 2.01 / 3.01], 0.03);
}
