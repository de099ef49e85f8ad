//! Failures leave earlier files whole, damage is noticed, and runs can be repeated to the bit.

use repweights::Plan;

use crate::common::*;

const BODY: &str = "design = {weight='d', strata='stratum', psu='psu'}\nreplicates = {method='bootstrap', count=50}\n";

fn files(lab: &Lab, folder: &str) -> Vec<(String, Vec<u8>)> {
    let entries =
        lab.path(folder).read_dir().unwrap().flatten().filter(|entry| entry.path().is_file());
    let mut files: Vec<_> = entries
        .map(|entry| {
            (entry.file_name().display().to_string(), std::fs::read(entry.path()).unwrap())
        })
        .collect();
    files.sort();
    files
}

#[test]
fn weights_do_not_depend_on_threads_or_instruction_set() {
    let lab = Lab::examples();
    for spec in ["household", "persons", "masked"] {
        lab.run(&format!("generate specs/{spec}.toml --threads 1 --output one/p.csv")).ok();
        lab.run(&format!("generate specs/{spec}.toml --threads 2 --output two/p.csv")).ok();
        lab.command("sh", &["-c", &format!("for set in baseline avx2; do REPWEIGHTS_VECTORS=$set repweights generate specs/{spec}.toml --threads 5 --output $set/p.csv; done")]).ok();
        assert!(
            ["two", "baseline", "avx2"]
                .iter()
                .all(|other| files(&lab, other) == files(&lab, "one")),
            "{spec}"
        );
    }
}

#[cfg(unix)]
#[test]
fn a_full_disk_or_a_kill_leaves_the_earlier_output_whole() {
    let lab = Lab::small();
    lab.generate(BODY).ok();
    let before = files(&lab, "out");
    // A limit on file size makes writes fail as a full disk does, or kills the process.
    lab.command(
        "sh",
        &["-c", "trap '' XFSZ; ulimit -f 40; repweights generate spec.toml --seed 2"],
    )
    .fails(1, &["cannot write", "help: "]);
    assert!(files(&lab, "out") == before);
    assert_ne!(
        lab.command("sh", &["-c", "ulimit -f 40; repweights generate spec.toml --seed 2"]).status,
        0
    );
    assert!(files(&lab, "out").into_iter().filter(|(name, _)| !name.ends_with(".part")).eq(before));
    lab.run("generate spec.toml --output s.csv/p.parquet").fails(2, &["overwrite an input"]);
    lab.run("generate spec.toml --output out/p.guide.md/p.parquet").fails(1, &["cannot write"]);
}

#[test]
fn an_output_never_replaces_an_input() {
    let lab = Lab::small();
    lab.generate(&format!("{BODY}steps = [{{kind='calibrate', totals='t.csv'}}]")).ok();
    for line in [
        "generate spec.toml --output s.csv",
        "generate spec.toml --output out/../t.csv --dry-run",
        "export out/p.parquet --to ./out/p.parquet",
    ] {
        lab.run(line).fails(2, &["overwrite an input"]);
    }
}

#[test]
fn a_file_is_never_paired_with_another_runs_rule() {
    for ending in ["parquet", "csv"] {
        let lab = Lab::small();
        lab.generate(&format!("{BODY}output.path = 'a.{ending}'")).ok();
        lab.generate(&format!(
            "{}output.path = 'b.{ending}'",
            BODY.replace("count=50", "count=50, average=2")
        ))
        .ok();
        std::fs::copy(lab.path("b.design.json"), lab.path("a.design.json")).unwrap();
        lab.run(&format!("replicate-var a.{ending} --mean y")).fails(1, &["does not belong with"]);
    }
}

#[test]
fn an_input_that_changes_between_the_passes_is_noticed() {
    let lab = Lab::small();
    let fitted = Plan::new(&lab.spec(BODY)).unwrap().fit().unwrap();
    lab.write("s.csv", lab.text("s.csv").replacen(",M,", ",F,", 1));
    has(&fitted.write().unwrap_err().to_string(), &["s.csv changed"]);
    assert!(!lab.path("out").exists());
}

#[test]
fn damaged_files_give_errors() {
    let lab = Lab::new("d,g,y\n1,a,1.5\n2,b,\n3,a,7\n4,c,1\n");
    let mut random = Random::new(5);
    for ending in ["parquet", "dta", "sav", "xpt"] {
        lab.generate(&format!(
            "design.weight='d'\nreplicates.method='fay'\noutput.path='whole.{ending}'"
        ))
        .ok();
        let whole = std::fs::read(lab.path(&format!("whole.{ending}"))).unwrap();
        for trial in 0..60 {
            let (mut bytes, place) = (whole.clone(), random.below(whole.len() - 4));
            if trial < 10 {
                bytes.truncate(place | 1)
            } else {
                bytes[place..place + 4].copy_from_slice(&[0xff, 0xff, 0xff, 0x7f])
            }
            lab.write(&format!("hurt.{ending}"), bytes);
            // A limit on memory turns a huge allocation into a crash.
            let line = format!(
                "ulimit -v 1500000; repweights replicate-var hurt.{ending} --threads 1 --weight fullwt --replicates 'repwt.' --scale 1 --mean y --by g"
            );
            let output = lab.command("sh", &["-c", &line]);
            assert!(
                output.status == 2 || trial >= 10 && output.status == 0,
                "{ending}, byte {place}: {}",
                output.err
            );
        }
    }
}

#[test]
fn ten_thousand_replicates_are_allowed() {
    let lab = Lab::new("d,y\n1,1\n1,2\n1,4\n1,9\n");
    lab.generate("design.weight='d'\nreplicates={method='bootstrap', count=10000}").ok();
    // The textbook variance is 4/3 × 38.
    close(number(&lab.results("out/p.parquet --total y")[0]["se"]), (152.0f64 / 3.0).sqrt(), 0.03);
}
