//! Replicates that follow an earlier wave's.

use std::collections::BTreeMap;

use crate::common::*;

/// A wave's PSUs, as each stratum's labels.
type Psus<'a> = &'a [&'a [usize]];

fn body(wave: usize, replicates: &str) -> String {
    let follows =
        if wave > 1 { format!(", follows='w{}.confidential'", wave - 1) } else { String::new() };
    format!(
        "{DESIGN}replicates={{{replicates}{follows}}}\noutput.path='w{wave}.parquet'\noutput.release=['stratum', 'psu']\n"
    )
}

fn sample(psus: Psus<'_>) -> String {
    let rows = psus.iter().enumerate().flat_map(|(stratum, psus)| {
        psus.iter().map(move |psu| format!("{stratum},{psu},1,{}\n", psu * psu % 7 + stratum))
    });
    "stratum,psu,d,y\n".to_owned() + &rows.collect::<String>()
}

/// Writes the waves in turn, each with a seed of its own.
fn waves(all: &[Psus<'_>], replicates: &str) -> (Lab, Vec<Run>) {
    let mut lab = Lab::new("");
    let mut runs = Vec::new();
    for (psus, wave) in all.iter().zip(1..) {
        lab.seed += 1;
        lab.write("s.csv", sample(psus));
        let fitted = lab.fitted(&body(wave, replicates));
        fitted.write().unwrap();
        runs.push(Run::of(&fitted, "input"));
    }
    (lab, runs)
}

/// Each PSU's factors.
fn factors(run: &Run) -> BTreeMap<(usize, usize), Vec<f64>> {
    let psus = run.numbers("stratum").into_iter().zip(run.numbers("psu"));
    psus.enumerate()
        .map(|(row, (stratum, psu))| {
            ((stratum as usize, psu as usize), run.w[1..].iter().map(|w| w[row]).collect())
        })
        .collect()
}

fn textbook(run: &Run) -> f64 {
    let y = run.numbers("y");
    let of_stratum = |inside: &Vec<f64>| {
        let n: f64 = inside.iter().sum();
        n / (n - 1.0) * (dot(inside, &times(&y, &y)) - dot(inside, &y).powi(2) / n)
    };
    crate::by_hand::indicators(&run.texts("stratum")).iter().map(of_stratum).sum()
}

#[test]
fn a_psu_that_stays_keeps_its_factors_and_one_that_enters_takes_over() {
    let all: [Psus<'_>; 3] = [
        &[&[1, 2, 3, 4], &[5, 6], &[1, 2, 3]],
        &[&[0, 2, 3, 4], &[6, 7], &[1, 2, 3]],
        &[&[0, 3, 4, 9], &[1, 7], &[1, 2, 3]],
    ];
    for method in [
        "'bootstrap', count=9",
        "'bootstrap', count=9, average=3",
        "'fay'",
        "'fay', count=4, repeats=2",
        "'jk2'",
        "'jackknife'",
        "'jackknife', blocks=2",
        "'jackknife', count=4",
        "'sdr', count=8",
        "'random-groups', count=2",
    ] {
        let (_, runs) = waves(&all, &format!("method={method}"));
        let [first, second, third] = [0, 1, 2].map(|wave| factors(&runs[wave]));
        for (before, after, taken_over) in [
            (&first, &second, [((0, 0), (0, 1)), ((1, 7), (1, 5))]),
            (&second, &third, [((0, 9), (0, 2)), ((1, 1), (1, 6))]),
        ] {
            for (psu, factors) in after {
                assert_eq!(
                    factors,
                    &before[BTreeMap::from(taken_over).get(psu).unwrap_or(psu)],
                    "{method} {psu:?}"
                );
            }
        }
    }
}

/// Strata grow and shrink, one goes and one comes.
const RESIZED: [Psus<'_>; 3] = [
    &[&[1, 2, 3, 4], &[1, 2], &[1, 2], &[]],
    &[&[2, 4], &[1, 2, 3, 4, 5], &[], &[1, 2]],
    &[&[2, 4, 5], &[1, 5, 6], &[], &[1, 3]],
];

#[test]
fn each_wave_alone_is_an_ordinary_bootstrap() {
    let (_, runs) = waves(&RESIZED, "method='bootstrap', count=10000");
    for run in &runs {
        close(run.variance(&run.numbers("y")) / textbook(run), 1.0, 0.04);
        for factors in factors(run).values() {
            close(factors.iter().sum::<f64>() / 1e4, 1.0, 0.04);
            close(factors.iter().map(|a| (a - 1.0).powi(2)).sum::<f64>() / 1e4, 1.0, 0.06);
        }
    }
    has(&runs[1].warnings, &["number of PSUs has changed"]);
    // Two PSUs became five. The one earlier draw is kept unless all four fall on new seats.
    let [first, second] = [0, 1].map(|wave| factors(&runs[wave]));
    close(
        dot(&first[&(1, 1)], &second[&(1, 1)]) / 1e4 - 1.0,
        2.0 * 1.25 * 0.25 * (1.0 - 0.6f64.powi(4)),
        0.04,
    );
}

#[test]
fn each_wave_alone_keeps_an_exact_identity() {
    let pairs: [Psus<'_>; 2] =
        [&[&[1, 2], &[1, 2], &[3, 4], &[]], &[&[], &[0, 2], &[3, 4], &[5, 6]]];
    for method in ["method='fay'", "method='brr', count=8"] {
        let (_, runs) = waves(&pairs, method);
        close(runs[1].variance(&runs[1].numbers("y")), textbook(&runs[1]), 1e-10);
        assert_eq!(factors(&runs[0])[&(2, 3)], factors(&runs[1])[&(2, 3)]);
    }
    // With two or three units, successive differences around a circle are the textbook formula.
    let (_, runs) = waves(&RESIZED, "method='sdr', count=20");
    close(runs[2].variance(&runs[2].numbers("y")), textbook(&runs[2]), 1e-10);
    let (_, runs) = waves(&RESIZED, "method='fay', count=8");
    for run in &runs {
        assert!(run.variance(&run.numbers("stratum")) < 1e-20);
    }
}

#[test]
fn a_wave_that_cannot_be_followed_is_refused() {
    let (lab, _) = waves(&RESIZED[..1], "method='jackknife'");
    lab.refuses(
        &body(2, "method='fay'"),
        &["has method = \"jackknife\"", "this one has method = \"fay\""],
    );
    lab.refuses(
        &(body(2, "method='jackknife'") + "masking.swap=0.5"),
        &["cannot follow", "[masking]"],
    );
    lab.refuses(&body(3, "method='jackknife'"), &["w2.confidential", "run that wave again"]);
    lab.generate(&body(2, "method='jackknife'").replace("w2.", "w1."))
        .fails(2, &["replicates.json"]);
    lab.write("s.csv", sample(RESIZED[1]));
    lab.refuses(&body(2, "method='jackknife'"), &["cannot follow", "stratum = \"0\""]);
    lab.write("s.csv", sample(&[&[8, 9]]));
    lab.refuses(&body(2, "method='jackknife'"), &["no PSU of this wave"]);
    let path = "w1.confidential/replicates.json";
    let stored = lab.text(path);
    lab.write(path, stored.replace("[0,1]", "[0,7]"));
    lab.refuses(&body(2, "method='jackknife'"), &["damaged"]);
    lab.write(path, stored.replace("\"format\":1", "\"format\":2"));
    lab.refuses(&body(2, "method='jackknife'"), &["format 2", "later repweights"]);
    let (lab, _) = waves(&RESIZED[..1], "method='bootstrap', count=9");
    lab.refuses(&body(2, "method='bootstrap'"), &["has 9 replicates", "count = 9"]);
}

#[test]
fn a_stored_wave_of_format_1_is_followed() {
    let lab = Lab::examples();
    let folder = "fixtures/stored/wave";
    lab.write(
        &format!("{folder}/second.confidential/replicates.json"),
        lab.text(&format!("{folder}/replicates.json")),
    );
    let third = lab
        .text(&format!("{folder}/spec.toml"))
        .replace("second.", "third.")
        .replace("first.", "second.")
        .replace("12", "13");
    lab.write(&format!("{folder}/third.toml"), third);
    lab.run(&format!("generate {folder}/third.toml")).ok();
    assert_eq!(lab.text(&format!("{folder}/third.csv")), lab.text(&format!("{folder}/second.csv")));
}

#[test]
fn repeated_replicates_and_references_go_with_the_waves() {
    let (lab, _) = waves(&RESIZED[..1], "method='bootstrap', count=30");
    lab.run("export w1.parquet --to other.csv").ok();
    let step =
        |keys: &str| format!("steps=[{{kind='calibrate', variables='1', reference={{{keys}}}}}]");
    lab.generate(&(body(1, "method='jackknife'") + &step("path='other.csv'"))).ok();
    let second = |keys: &str| lab.fit(&(body(2, "method='jackknife'") + &step(keys)));
    let run = second("path='w1.parquet', paired=true");
    assert!(run.rule.replicates.len() == 32 && !run.warnings.contains("reference"));
    has(&second("path='w1.parquet'").warnings, &["set paired = true"]);
}

#[test]
fn a_psu_that_comes_back_gets_its_factors_back() {
    // Two waves in, two out and two in: PSU p is there in the waves p, p + 1, p + 4 and p + 5.
    let psus: Vec<[usize; 4]> = (5..12).map(|wave| [wave - 5, wave - 4, wave - 1, wave]).collect();
    let strata: Vec<[&[usize]; 1]> = psus.iter().map(|psus| [&psus[..]]).collect();
    for method in ["method='bootstrap', count=20", "method='fay', count=4, repeats=2"] {
        let (_, runs) = waves(&strata.iter().map(|strata| &strata[..]).collect::<Vec<_>>(), method);
        for (first, later) in runs.iter().zip(&runs[4..]) {
            let later = factors(later);
            for (psu, factors) in factors(first).iter().skip(2) {
                assert_eq!(factors, &later[psu]);
            }
        }
    }
    let (_, runs) = waves(&[&[&[1, 2, 3]], &[&[1, 2, 4]], &[&[1, 3, 4]]], "method='fay'");
    has(&runs[2].warnings, &["returning PSU 0 / 3"]);
}

#[test]
fn a_unit_keeps_its_weight_noise_whoever_leaves() {
    let mut lab = Lab::new("");
    let mut weights = Vec::new();
    for (ids, wave) in
        [["1", "2", "3", "4"], ["04", "02", "05", "06"], ["7", "6", "8", "2"]].iter().zip(1..)
    {
        let rows: String =
            ids.iter().zip(0..).map(|(id, row)| format!("{id},0,{},10\n", row % 2)).collect();
        lab.seed += 1;
        lab.write("s.csv", format!("id,stratum,psu,d\n{rows}"));
        let fitted =
            lab.fitted(&(body(wave, "method='fay'") + "input.id='id'\nmasking.weight_noise=0.1"));
        fitted.write().unwrap();
        weights.push(Run::of(&fitted, "input").w.swap_remove(0));
    }
    assert_eq!(weights[1][..2], [weights[0][3], weights[0][1]]);
    assert_eq!([weights[2][1], weights[2][3]], [weights[1][3], weights[0][1]]);
    assert!(weights[0].windows(2).all(|pair| pair[0] != pair[1]));
}
