//! What a producer signs off: the report's estimates and rates, and a guide that can be published.

use serde_json::Value;

use crate::common::*;

const NONRESPONSE: &str = "{kind='nonresponse', status='responded', groups='sex'}";
const CALIBRATE: &str = "{kind='calibrate', totals='t.csv', distance='raking'}";

fn audit(lab: &Lab, body: &str) -> Value {
    lab.generate(body).ok();
    lab.json("out/p.confidential/audit.json")
}

#[test]
fn estimates_after_a_step_are_those_of_a_file_that_ends_there() {
    let lab = Lab::small();
    let body = |steps: &[&str]| {
        format!(
            "{DESIGN}{JACKKNIFE}report = {{variables=['y', 'sex'], domains='sex'}}\nsteps=[{}]",
            steps.join(",")
        )
    };
    let steps = [NONRESPONSE, CALIBRATE];
    let audit = audit(&lab, &body(&steps));
    let weight = &audit["files"][0]["weights"][0];
    let key = &weight["key_estimates"];
    assert_eq!(key["variables"], serde_json::json!(["y", "sex = F", "sex = M"]));
    let agree = |shown: &Value, result: &Value| {
        for field in ["estimate", "se"] {
            close(number(&shown[field]), number(&result[field]), 1e-9);
        }
    };
    for (line, result) in lab.results("out/p.parquet --mean y --by sex").iter().enumerate() {
        agree(&key["by_domain"][line]["estimates"][0], result);
        assert_eq!(key["by_domain"][line]["estimates"][0]["rows"], result["n"]);
    }
    let charted: f64 = weight["histogram"]["counts"].as_array().unwrap().iter().map(number).sum();
    assert_eq!(charted + number(&weight["histogram"]["beyond"]), number(&weight["rows"]));
    for done in 0..2 {
        lab.generate(&body(&steps[..done])).ok();
        for (variable, result) in
            lab.results("out/p.parquet --mean y --proportion sex").iter().enumerate()
        {
            agree(&key["after_steps"][done]["estimates"][variable], result);
        }
    }
    lab.refuses(&format!("{DESIGN}{JACKKNIFE}report.domains='sexx'"), &["sexx"]);
    lab.refuses(
        &format!("{DESIGN}{JACKKNIFE}report.variables='factor(id)'"),
        &["at most 30 categories"],
    );
}

#[test]
fn imputed_variables_by_domain_are_those_of_the_file() {
    let lab = Lab::small();
    for method in [
        "'mean'",
        "'hot-deck'",
        "'fractional', bins=4",
        "'hot-deck', copies=3",
        "'regression', predictors='x', residuals=true, layout='positive'",
    ] {
        let audit = audit(
            &lab,
            &format!(
                "{DESIGN}{JACKKNIFE}report = {{variables=['y', 'gaps'], domains='group'}}\n\
                 steps=[{NONRESPONSE}, {CALIBRATE}]\nimpute=[{{variable='gaps', method={method}}}]"
            ),
        );
        let key = &audit["files"][0]["weights"][0]["key_estimates"]["with_imputed_values"];
        assert_eq!(key["variables"], serde_json::json!(["gaps"]));
        let results = lab.results("out/p.parquet --mean gaps --by group");
        assert_eq!(results.len(), 3);
        for (line, result) in results.iter().enumerate() {
            let shown = &key["by_domain"][line]["estimates"][0];
            assert_eq!(shown["rows"], result["n"], "{method}");
            for field in ["estimate", "se"] {
                close(number(&shown[field]), number(&result[field]), 1e-9);
            }
        }
        has(&lab.text("out/p.confidential/report.html"), &["with the imputed values"]);
    }
}

#[test]
fn response_rates_have_their_standard_names() {
    // Group a has 6 respondents and 2 refusals, and b has 2 and 2, 4 ineligibles and 4 unknown cases.
    let cases = [("a,r", 6), ("a,n", 2), ("b,r", 2), ("b,n", 2), ("b,i", 4), ("b,u", 4)];
    let rows: String =
        cases.iter().map(|(case, count)| format!("5,{case}\n").repeat(*count)).collect();
    let lab = Lab::new(&format!("d,g,status\n{rows}"));
    for model in ["groups", "propensity"] {
        let step = format!(
            "{{kind='nonresponse', status='status', {model}='g', respondent='r', nonrespondent='n', ineligible='i', unknown='u'}}"
        );
        let step = &audit(
            &lab,
            &format!("design.weight='d'\nreplicates.method='fay'\nsteps=[{step}]"),
        )["steps"][1];
        for rates in step["aapor"].as_array().unwrap() {
            all_close(
                &["rr1", "rr3", "rr5"].map(|rate| number(&rates[rate])),
                &[8.0 / 16.0, 8.0 / 15.0, 8.0 / 12.0],
                1e-12,
            );
        }
        // Two thirds have the chance 3/4, and the rest 1/2.
        close(number(&step["r_indicator"]), 1.0 - 2.0 * 0.25 * (2.0f64 / 9.0).sqrt(), 1e-7);
        has(&lab.text("out/p.guide.md"), &["response rate (AAPOR's RR3) was 53"]);
    }
}

#[test]
fn the_default_picks_no_id_and_no_probability() {
    let rows: String = (0..40)
        .map(|row| format!("5,{},{},0.{},{}\n", row % 7, 1000 + row * 7 % 40, 1 + row % 9, row % 3))
        .collect();
    let lab = Lab::new(&format!("d,rooms,number,chance,case_id\n{rows}"));
    let audit = audit(&lab, &format!("design.weight='d'\n{JACKKNIFE}"));
    assert_eq!(
        audit["files"][0]["weights"][0]["key_estimates"]["variables"],
        serde_json::json!(["rooms"])
    );
}

#[test]
fn the_guide_is_written_for_the_files_that_exist() {
    let lab = Lab::small();
    let steps = format!("steps=[{NONRESPONSE}, {CALIBRATE}]");
    for _ in 0..2 {
        lab.generate(&format!("{DESIGN}{JACKKNIFE}{steps}\noutput.path=['out/p.csv', 'out/p.parquet', 'out/p.dta']\noutput.withhold='x'")).ok();
    }
    let guide = lab.text("out/p.guide.md");
    has(
        &guide,
        &[
            "read.csv(\"p.csv\"",
            "use \"p.dta\"",
            "read_parquet(\"p.parquet\")",
            "This step uses `sex`.",
            "not published",
        ],
    );
    assert!(guide.matches("needs a copy").count() == 0 && !guide.contains("`x`"), "{guide}");
    let results =
        ["csv", "parquet", "dta"].map(|ending| lab.results(&format!("out/p.{ending} --mean y")));
    assert!(results[0] == results[1] && results[1] == results[2]);
    let fewer = lab.generate(&format!("{DESIGN}{JACKKNIFE}output.path='out/p.csv'")).ok();
    has(&fewer.err, &["p.dta is left from an earlier run", "p.parquet is left"]);
    lab.generate(&format!("{DESIGN}{JACKKNIFE}output.path=['out/p.csv', 'out/q.dta']"))
        .fails(2, &["ending alone"]);
}

#[test]
fn every_table_gets_every_format_and_the_guide_every_margin() {
    let lab = Lab::examples();
    let spec = lab.text("specs/persons.toml");
    let output = spec.lines().rfind(|line| line.starts_with("path = ")).unwrap();
    lab.write("specs/both.toml", spec.replace(output, "path = ['../both/h.csv', '../both/h.dta']"));
    let written = lab.run("generate specs/both.toml").ok().out;
    has(&written, &["h.csv", "h.dta", "persons.csv", "persons.dta"]);
    let link =
        "`persons.parquet` belongs to a row of `h.csv`; its `household` is that row's `household`";
    has(&lab.text("both/h.guide.md"), &[link, "`age` (in `persons.parquet`)", "with ρ = 0.5"]);

    lab.run("generate specs/telephone.toml --output t.csv").ok();
    has(&lab.text("t.guide.md"), &["`education`"]);
}

/// Strata of 2 to 8 PSUs, so that the jackknife has 35 coefficients of 7 sizes.
fn with_many_coefficients() -> Lab {
    let rows = (2..9).flat_map(|size| {
        (0..size).map(move |psu| format!("{size},{psu},10,{}\n", (size * 7 + psu * psu) % 11))
    });
    Lab::new(&format!("stratum,psu,d,y\n{}", rows.collect::<String>()))
}

#[test]
fn the_guide_lists_coefficients_once_and_never_names_the_command() {
    let lab = with_many_coefficients();
    lab.generate(&format!("{DESIGN}{JACKKNIFE}")).ok();
    let guide = lab.text("out/p.guide.md");
    assert_eq!(guide.matches("0.875").count(), 8);
    assert_eq!(guide.matches("COEFFICIENTS").count(), 7);
    for command in ["export", "declare", "replicate-var"] {
        assert!(!guide.contains(&format!("repweights {command}")));
    }
}

#[test]
#[ignore = "needs R and Python"]
fn peers_follow_the_guide_to_our_standard_error() {
    let lab = with_many_coefficients();
    lab.generate(&format!("{DESIGN}{JACKKNIFE}output.path=['p.parquet', 'p.csv']")).ok();
    let guide = lab.text("p.guide.md");
    let block = |language: &str| {
        guide.split(&format!("```{language}\n")).nth(1).unwrap().split("\n```").next().unwrap()
    };
    let ours = number(&lab.results("p.parquet --mean y")[0]["se"]);
    for (language, program, last) in [
        ("r", "Rscript", "cat(format(SE(svymean(~y, design))[[1]], digits = 15))"),
        ("python", "python3", "print(sample.estimation.mean('y', **options).to_polars()['se'][0])"),
    ] {
        lab.write(
            "script",
            format!("{}\n{last}\n", block(language).replace("COEFFICIENTS", block("text"))),
        );
        close(lab.command(program, &["script"]).ok().out.trim().parse().unwrap(), ours, 1e-9);
    }
}

#[test]
#[ignore = "needs R"]
fn peers_convert_a_file_as_the_guide_says() {
    for (released, copies) in [("csv", 1), ("sav", 2)] {
        let lab = Lab::small();
        lab.generate(&format!("{DESIGN}{JACKKNIFE}output.path='p.{released}'")).ok();
        let ours = number(&lab.results(&format!("p.{released} --mean gaps"))[0]["se"]);
        let rule = lab.json("p.design.json");
        let guide = lab.text("p.guide.md");
        let calls: Vec<&str> = guide.split("In R, `").skip(1).collect();
        assert_eq!(calls.len(), copies);
        for call in calls.iter().map(|rest| rest.split('`').next().unwrap()) {
            lab.write("script", call);
            lab.command("Rscript", &["script"]).ok();
            let ending = if call.contains("write_dta") { "dta" } else { "csv" };
            lab.write(
                &format!("copy.{ending}"),
                std::fs::read(lab.path(&format!("p.{ending}"))).unwrap(),
            );
            let flags = format!(
                "--weight fullwt --replicates repwt[0-9]+ --method jkn --rscales {}",
                rule["rscales"].to_string().trim_matches(['[', ']'])
            );
            close(
                number(&lab.results(&format!("copy.{ending} {flags} --mean gaps"))[0]["se"]),
                ours,
                1e-9,
            );
        }
    }
}

#[test]
#[ignore = "needs Chromium"]
fn peers_a_browser_lays_the_report_out() {
    let label = format!("<img alt=x>{}", "W".repeat(80));
    let lab = Lab::small();
    audit(
        &lab,
        &format!(
            "columns.kind=\"case when x > 12 then '{label}' else 'b' end\"\n{DESIGN}{JACKKNIFE}report = {{variables=['y', 'x', 'kind'], domains='kind'}}\nsteps=[{NONRESPONSE}, {CALIBRATE}]"
        ),
    );
    // The page allows no script, so one outside it takes the measures.
    let measure = "const page = frames[0].document, chart = page.querySelector('.histogram').getBoundingClientRect();
        document.title = ['overflow', page.documentElement.scrollWidth > page.documentElement.clientWidth,
            'images', page.images.length, 'chart', chart.width > 300 && chart.height > 50,
            'label', page.body.innerText.includes('<img alt=x>')].join(' ')";
    let page =
        lab.text("out/p.confidential/report.html").replace('&', "&amp;").replace('"', "&quot;");
    lab.write("frame.html", format!("<meta charset=utf-8><iframe width=1000 height=800 onload=\"{measure}\" srcdoc=\"{page}\"></iframe>"));
    let flags = "--headless --disable-gpu --disable-dev-shm-usage --no-first-run --disable-background-networking --disable-component-update --disable-sync --user-data-dir=profile --dump-dom frame.html";
    let mut flags: Vec<&str> = flags.split(' ').collect();
    // Chromium does not start as root with its sandbox.
    if lab.command("id", &["-u"]).ok().out.trim() == "0" {
        flags.push("--no-sandbox");
    }
    let shown = lab.command("chromium", &flags).ok().out;
    has(&shown, &["<title>overflow false images 0 chart true label true</title>"]);
}
