//! A second phase, and calibration with shares, gaps and bounds.

use crate::by_hand::*;
use crate::common::*;
use crate::linearization::assert_derivatives;

const START: &str = "design={weight='d', strata='stratum', psu='psu'}\nreplicates={method='bootstrap', count=20}\noutput.rows='all'\n";

fn step(keys: &str) -> String {
    format!("{START}steps=[{{{keys}}}]")
}

#[test]
fn a_subsample_is_expanded_in_three_ways() {
    let lab = Lab::small();
    let base = lab.fit(START);
    let sheet = Sheet::fixture("small");
    let [drawn, strata] = [sheet.numbers("responded"), sheet.numbers("c")];
    let run =
        |keys: &str| lab.fit(&step(&format!("kind='subsample', selected='responded = 1', {keys}")));
    agrees(&run("groups='c'"), |set| {
        adjusted(&base.w[set], &base.w[set], &drawn, &sheet.texts("c"))
    });
    agrees(&run("groups='c', weighted=false"), |set| {
        adjusted(&base.w[set], &over(&base.w[set], &base.w[0]), &drawn, &sheet.texts("c"))
    });
    agrees(&run("probability='1 / c'"), |set| times(&times(&base.w[set], &drawn), &strata));
    has(&run("probability=0.1").warnings, &["stands for", "drawn from 144"]);
    lab.refuses(&step("kind='subsample', selected='gaps > 30'"), &["s.csv, row", "drawn or not"]);
    lab.refuses(
        &step("kind='subsample', selected='z', probability='c'"),
        &["s.csv, row", "at most 1"],
    );
}

#[test]
fn totals_from_the_first_phase_keep_its_variance() {
    let lab = Lab::small();
    let base = lab.fit(START);
    let run = lab.fit(&step("kind='subsample', selected='responded'}, {kind='calibrate', totals_from='design', variables=['sex:x', 'factor(c)']"));
    for x in [times(&base.is("sex", "F"), &base.numbers("x")), base.is("c", "4")] {
        all_close(&run.totals(&x), &base.totals(&x), 1e-9);
    }
    lab.refuses(
        &step("kind='calibrate', totals_from='first', variables='sex'"),
        &["no earlier step is named \"first\"", "\"design\""],
    );
    lab.refuses(&step("kind='calibrate', totals_from='design'"), &["needs `variables`"]);
}

#[test]
fn shares_keep_each_replicates_own_sum_or_a_stated_one() {
    let shares =
        "variable,level,total\nsex,F,0.52\nsex,M,0.48\ngroup,a,30\ngroup,b,30\ngroup,c,40\n";
    let lab = Lab::small().with("a.csv", shares).with("b.csv", format!("{shares},,5000\n"));
    let base = lab.fit(START);
    let x =
        [base.is("sex", "F"), base.is("sex", "M"), base.is("group", "a"), base.is("group", "b")];
    let expected = |set: usize, size: f64| {
        raked(&base.w[set], &x, &[0.52, 0.48, 0.3, 0.3].map(|share| share * size))
    };
    let run = |file: &str| {
        lab.fit(&step(&format!(
            "kind='calibrate', totals='{file}', shares=true, distance='raking'"
        )))
    };
    agrees(&run("a.csv"), |set| expected(set, base.w[set].iter().sum()));
    agrees(&run("b.csv"), |set| expected(set, 5000.0));
    lab.refuses(&step("kind='calibrate', totals='t.csv', shares=true"), &["sums of a quantity"]);
}

#[test]
fn replicates_may_have_wider_bounds() {
    let lab = Lab::small();
    let keys = "kind='calibrate', totals='t.csv', distance='truncated', bounds=[0.72, 1.31]";
    lab.refuses(&step(keys), &["replicate", "replicate_bounds"]);
    let base = lab.fit(START);
    let x =
        [indicators(&base.texts("sex")), indicators(&base.texts("group")), vec![base.numbers("x")]]
            .concat();
    let totals = [2250.0, 2150.0, 1500.0, 1500.0, 1400.0, 54000.0];
    // Replicates start from the full sample's factors, so they share no departure from it.
    let full = calibrated(&base.w[0], &x, &totals, |_, u| (1.0 + u).clamp(0.72, 1.31));
    agrees(&lab.fit(&step(&format!("{keys}, replicate_bounds=[0.3, 3]"))), |set| {
        let factor = |row: usize, u: f64| (full[row] / base.w[0][row] + u).clamp(0.3, 3.0);
        calibrated(&base.w[set], &x, &totals, factor)
    });
    let logistic = |u: f64| 1.0 / (1.0 + (-u).exp());
    let full = calibrated(&base.w[0], &x, &totals, |_, u| 0.7 + 0.6 * logistic(6.0 * u));
    let logit = "kind='calibrate', totals='t.csv', distance='logit', bounds=[0.7, 1.3]";
    agrees(&lab.fit(&step(&format!("{logit}, replicate_bounds=[0.3, 3]"))), |set| {
        calibrated(&base.w[set], &x, &totals, |row, u| {
            let start = full[row] / base.w[0][row];
            0.3 + 2.7 * logistic(((start - 0.3) / (3.0 - start)).ln() + 2.0 * u)
        })
    });
    let relaxed = "kind='calibrate', totals='t.csv', distance='logit', bounds=[0.99, 1.01], on_failure='relax'";
    let run = lab.fit(&step(&format!("{relaxed}, replicate_bounds=[0.3, 3]")));
    has(&run.warnings, &["can inflate standard errors"]);
    lab.refuses(
        &step("kind='calibrate', totals='t.csv', weight_bounds=[1, 20]"),
        &["the full sample"],
    );
}

#[test]
fn each_passes_its_derivative_back() {
    let lab = Lab::small()
        .with("a.csv", "variable,level,total\nsex,F,0.52\nsex,M,0.48\nlarge,0,0.5\nlarge,1,0.5\n")
        .with(
            "b.csv",
            "variable,level,total\nsex,F,2250\nsex,M,2150\nlarge,0,2200\nlarge,1,2200\n",
        );
    for steps in [
        "{kind='subsample', selected='responded', groups='c'}, {kind='calibrate', totals_from='design', variables=['group:x', 'sex'], distance='raking'}",
        "{kind='subsample', selected='responded', probability='1 / c'}",
        "{kind='calibrate', totals='a.csv', shares=true, on_missing='skip', distance='raking'}",
        "{kind='calibrate', totals='b.csv', on_missing='skip'}",
        "{kind='calibrate', totals='t.csv', weight_bounds=[17, 47], distance='raking'}",
        "{kind='nonresponse', status='responded', groups='group', size='x'}",
        "{kind='nonresponse', status='responded', propensity='sex:x', size='c'}",
        "{kind='share', within='home', links=3}, {kind='trim', max=25}",
    ] {
        assert_derivatives(
            &lab,
            &format!("columns.large='gaps > 30'\nsteps=[{steps}]"),
            "out/p.parquet",
            "y",
            "sex",
        );
    }
}

#[test]
#[ignore = "needs R"]
fn peers_agree_with_two_phases_by_rs_twophase() {
    let mut random = Random::new(2);
    let mut text = "id,d,g,drawn,y\n".to_owned();
    for id in 0..900 {
        let g = random.below(3);
        text += &format!(
            "{id},50,{g},{},{}\n",
            u8::from(random.below(2 + g) == 0),
            10.0 * g as f64 + (5.0 + 9.0 * g as f64) * random.uniform()
        );
    }
    let lab = Lab::new(&text);
    lab.generate(&format!(
        "design.weight='d'\n{JACKKNIFE}steps=[{{kind='subsample', selected='drawn', groups='g'}}]"
    ))
    .ok();
    let ours = &lab.results("out/p.parquet --mean y --spec spec.toml")[0];
    let script = "suppressMessages(library(survey)); s <- read.csv('s.csv'); s$n <- 1e12\n\
        m <- svymean(~y, twophase(list(~1, ~1), strata = list(NULL, ~g), fpc = list(~n, NULL), subset = ~I(drawn == 1), data = s))\n\
        cat(sprintf('%.15g', c(coef(m), SE(m))))";
    let theirs = crate::peers::numbers(&lab, "Rscript", script);
    close(number(&ours["estimate"]), theirs[0], 1e-10);
    // The estimators differ by terms in 1/n, and the smallest stratum has 70 rows at the second phase.
    all_close(
        &[number(&ours["se"]) / theirs[1], number(&ours["se_linearized"]) / theirs[1]],
        &[1.0; 2],
        0.005,
    );
}
