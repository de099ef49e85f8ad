//! Calibration, against R's survey package and against its own definition.

use proptest::prelude::*;

use crate::common::*;

fn step(keys: &str) -> String {
    format!("{DESIGN}{JACKKNIFE}steps = [{{kind='calibrate', totals='t.csv', {keys}}}]\n")
}

#[track_caller]
fn agrees_with_r(run: &Run, name: &str) {
    let expected = cells(&read(project(&format!("fixtures/expected/{name}.csv"))));
    assert_eq!(run.w.len(), expected[0].len());
    for (column, found) in run.w.iter().enumerate() {
        all_close(
            found,
            &expected[1..].iter().map(|row| row[column].parse().unwrap()).collect::<Vec<_>>(),
            1e-7,
        );
    }
}

/// The small fixture's variables and their totals.
fn controls(run: &Run) -> Vec<(Vec<f64>, f64)> {
    let counts = [
        ("sex", "F", 2250.0),
        ("sex", "M", 2150.0),
        ("group", "a", 1500.0),
        ("group", "b", 1500.0),
        ("group", "c", 1400.0),
    ];
    counts
        .into_iter()
        .map(|(name, level, total)| (run.is(name, level), total))
        .chain([(run.numbers("x"), 54000.0)])
        .collect()
}

#[test]
fn every_distance_agrees_with_r() {
    let cases = [
        ("linear", ""),
        ("raking", "distance='raking'"),
        ("logit", "distance='logit', bounds=[0.5, 1.8]"),
        ("truncated", "distance='truncated', bounds=[0.55, 1.45]"),
        ("variance", "distance='raking', variance='c'"),
        ("empirical-likelihood", "distance='empirical-likelihood'"),
    ];
    let before = Lab::small().fit(&format!("{DESIGN}{JACKKNIFE}"));
    for (name, keys) in cases {
        let run = Lab::small().fit(&step(keys));
        agrees_with_r(&run, name);
        for (x, total) in controls(&run).iter() {
            all_close(&run.totals(x), &[*total; 19], 1e-9);
        }
        let at_bound = run
            .w
            .iter()
            .flatten()
            .zip(before.w.iter().flatten())
            .any(|(w, d)| (w / d - 1.45).abs() < 1e-12);
        assert_eq!(at_bound, name == "truncated");
    }
}

#[test]
fn crossed_totals_agree_with_r() {
    let lab = Lab::small()
        .with("t.csv", "group,sex,total\nc,M,700\nc,F,700\nb,F,750\nb,M,750\na,F,800\na,M,700\n");
    agrees_with_r(&lab.fit(&step("")), "crossed");
    agrees_with_r(&lab.fit(&step("distance='raking'")), "crossed");
}

#[test]
fn one_weight_in_each_home_agrees_with_r() {
    let run = Lab::small().fit(&step("distance='raking', same_weight_within='home'"));
    agrees_with_r(&run, "same-weight");
    assert!(run.w.iter().all(|w| w.chunks(2).all(|home| home[0] == home[1])));
    Lab::small().refuses(&step("same_weight_within='sex'"), &["one PSU"]);
}

#[test]
fn sums_within_a_category_and_the_population_size_are_met() {
    let run = Lab::small()
        .with("t.csv", "sex,sum_of,total\n,,4500\nF,x,26000\n,y,130000\n")
        .fit(&step("distance='raking'"));
    for (x, total) in [
        (vec![1.0; 144], 4500.0),
        (times(&run.is("sex", "F"), &run.numbers("x")), 26000.0),
        (run.numbers("y"), 130000.0),
    ] {
        all_close(&run.totals(&x), &[total; 19], 1e-9);
    }
}

#[test]
fn estimated_totals_move_the_centre() {
    let body = step("replicate_totals='estimated'")
        .replace("'jackknife'", "'bootstrap'\nreplicates.count = 30");
    let run = Lab::small().fit(&body);
    let before = Lab::small().fit(&format!("{DESIGN}{JACKKNIFE}"));
    for (x, total) in controls(&run) {
        all_close(&run.totals(&x), &[vec![total], vec![dot(&before.w[0], &x); 30]].concat(), 1e-9);
    }
    assert_eq!(run.rule.center, repweights::Center::Mean);
    close(run.rule.scale, 1.0 / 29.0, 1e-15);
}

#[test]
fn a_tolerance_is_used_only_where_needed_and_is_reported() {
    let totals = |tolerance: f64| {
        format!("variable,level,total,tolerance\nsex,F,2250,\nsex,M,2150,\nx,,62000,{tolerance}\n")
    };
    let keys = step("distance='truncated', bounds=[0.6, 1.3]");
    let run = Lab::small().with("t.csv", totals(0.2)).fit(&keys);
    all_close(&run.totals(&run.is("sex", "F")), &[2250.0; 19], 1e-9);
    let misses: Vec<f64> =
        run.totals(&run.numbers("x")).iter().map(|total| (total / 62000.0 - 1.0).abs()).collect();
    assert!(
        misses.iter().all(|&miss| miss <= 0.2) && misses.iter().any(|&miss| miss > 1e-3),
        "{misses:?}"
    );
    has(&run.warnings, &["the total for x is missed by"]);
    Lab::small().with("t.csv", totals(0.001)).refuses(&keys, &["within bounds [0.6, 1.3]"]);
    let unbounded = Lab::small().with("t.csv", totals(0.2)).fit(&step(""));
    assert!(!unbounded.warnings.contains("missed"), "{}", unbounded.warnings);
}

#[test]
fn relaxing_holds_the_bounds_and_misses_only_what_it_must() {
    let lab = Lab::new("g,d\na,10\na,10\nb,10\nb,10\n")
        .with("t.csv", "variable,level,total\ng,a,50\ng,b,22\n");
    for distance in ["truncated", "logit"] {
        let run = lab.fit(&format!("design={{weight='d', strata='g'}}\noutput.release='g'\nreplicates.method='fay'\nsteps=[{{kind='calibrate', totals='t.csv', distance='{distance}', bounds=[0.5, 2], on_failure='relax'}}]"));
        all_close(&run.totals(&run.is("g", "a")), &[40.0; 5], 1e-9);
        all_close(&run.totals(&run.is("g", "b")), &[22.0; 5], 1e-9);
        has(
            &run.warnings,
            &["g = \"a\" is missed by 20% in the full sample and by up to 20% in 4 replicates"],
        );
    }
}

#[test]
fn the_bounds_that_a_failure_suggests_do_work() {
    for distance in ["truncated", "logit"] {
        let error = Lab::small().refuses(
            &step(&format!("distance='{distance}', bounds=[0.68, 1.3]")),
            &["replicate ", "of 18 replicates", "would work"],
        );
        let bounds =
            error.lines().find_map(|line| line.trim().strip_suffix(" would work")).unwrap();
        let run = Lab::small().fit(&step(&format!("distance='{distance}', {bounds}")));
        all_close(&run.totals(&run.numbers("x")), &[54000.0; 19], 1e-9);
    }
}

#[test]
fn totals_that_conflict_are_named() {
    let lab =
        Lab::small().with("t.csv", "sex,sum_of,total\nF,x,26000\nM,x,27000\n,x,54000\n,,4400\n");
    let error = lab.refuses(
        &step(""),
        &["the full sample has totals that conflict", "x in sex = \"F\"", "x in sex = \"M\""],
    );
    assert!(!error.contains("population size"), "{error}");
}

#[test]
fn margins_that_differ_by_rounding_are_scaled() {
    let lab = Lab::small().with("t.csv", MIXED.replace("c,1400", "c,1400.2"));
    let run = lab.fit(&step(""));
    has(&run.warnings, &["4,400.2", "scaled"]);
    close(run.totals(&run.is("group", "a"))[3], 1500.0 * 4400.0 / 4400.2, 1e-9);
    let run =
        lab.with("t.csv", MIXED.replace("c,1400", "c,1500")).fit(&step("rescale_margins=true"));
    close(run.totals(&run.is("group", "c"))[3], 4400.0 / 3.0, 1e-9);
}

proptest! {
    #![proptest_config(cases(20))]

    /// Totals made from weights within the bounds have a solution, however near the bounds.
    #[test]
    fn a_problem_with_a_solution_is_solved(seed: u64) {
        let mut random = Random::new(seed);
        let mut csv = "d,r1,r2,a,b,x\n".to_owned();
let mut sums = std::collections::BTreeMap::new();
        for row in 0..30 + random.below(200) {
            let d = 1.0 + 99.0 * random.uniform();
let a = row % 7;
let b = random.below(3);
let x = (8.0 * random.uniform()).exp() - 200.0;
            let w = d * if (a + b + usize::from(x > 0.0)).is_multiple_of(2) || random.below(20) == 0 { 0.41 } else { 2.95 };
            csv += &format!("{d},{},{},{a},{b},{x}\n", d * (0.99 + 0.02 * random.uniform()), w / 1.7);
            for (key, value) in [(format!("{a},,"), w), (format!(",{b},"), w), (format!(",{b},x"), w * x)] {
                *sums.entry(key).or_insert(0.0) += value;
            }
        }
        let lab = Lab::new(&csv).with("t.csv", format!("a,b,sum_of,total\n{}", sums.iter().map(|(key, sum)| format!("{key},{sum}\n")).collect::<String>()));
        for distance in ["'linear'", "'raking'", "'empirical-likelihood'", "'logit', bounds=[0.4, 3]", "'truncated', bounds=[0.4, 3]"] {
            let run = lab.fit(&format!("design.weight='d'\nreplicates={{method='given', columns='r.', like='brr'}}\nsteps=[{{kind='calibrate', totals='t.csv', distance={distance}}}]"));
            all_close(&run.totals(&run.is("a", "3")), &[sums["3,,"]; 3], 1e-9);
            all_close(&run.totals(&times(&run.is("b", "1"), &run.numbers("x"))), &[sums[",1,x"]; 3], 1e-8);
        }
    }
}

#[test]
fn a_replicates_own_hessian_solves_linear_calibration_in_one_step() {
    let totals = "variable,level,total\nregion,North,36508\nregion,East,36291\nregion,South,37646\nregion,West,32501\ntax_income,,5160813206\nfloor_area,,12000000\n";
    let lab = Lab::new(&read(project("fixtures/households.csv"))).with(
        "t.csv",
        format!("{totals}tenure,owned,77846\ntenure,rented,44750\ntenure,social,20350\n"),
    );
    lab.generate(&step("").replace("psu='psu'", "psu='cluster'")).ok();
    // One pass to take the step, and one to confirm it.
    assert_eq!(
        lab.json("out/p.confidential/audit.json")["steps"][1]["iterations"],
        serde_json::json!([{"iterations": 2, "replicates": 64}])
    );
}

#[test]
fn ten_thousand_totals_are_allowed() {
    let rows: String =
        (0..40_000).map(|row| format!("{},{},{},1\n", row % 4, row / 4, row % 3)).collect();
    let totals: String =
        (0..10_000).map(|cell| format!("cell,{cell},{}\n", 3 + cell % 2 * 2)).collect();
    let lab = Lab::new(&format!("psu,cell,k,d\n{rows}"))
        .with("t.csv", format!("variable,level,total\n{totals}k,0,13000\nk,1,13000\nk,2,14000\n"));
    let run = lab.fit("design={weight='d', psu='psu'}\nreplicates.method='jackknife'\nsteps=[{kind='calibrate', totals='t.csv', distance='raking'}]");
    all_close(&run.totals(&run.is("cell", "9999")), &[5.0; 5], 1e-9);
    all_close(&run.totals(&run.is("k", "2")), &[14000.0; 5], 1e-9);
}
