//! A design with two PSUs in each of 40 strata: hot-deck imputation under each layout, and
//! medians.

use std::sync::Arc;

use repweights::Statistic;

use super::sampling::{Random, table};
use super::{Method, Scenario, Tables, Target};

const DESIGN: &str =
    "design = {weight='d', strata='h', psu='psu'}\noutput.release = ['d', 'h', 'psu']\n";
const FAY: &str = "method='fay'";

/// By stratum and PSU, each unit's class, domain, income and yes-or-no answer.
type Population = Vec<Vec<Vec<[f64; 4]>>>;

fn population() -> Arc<Population> {
    let mut random = Random::new(1992);
    let mut psu = |_| {
        let effect = 0.15 * random.normal();
        let unit = |_| {
            let class = random.below(8) as f64;
            let income = (7.0 + 0.1 * class + effect + 0.45 * random.normal()).exp();
            [class, random.flag(0.3), income, random.flag(0.2 + 0.05 * class + 0.5 * effect)]
        };
        (0..10).map(unit).collect()
    };
    Arc::new((0..40).map(|h| (0..150 + 5 * h).map(&mut psu).collect()).collect())
}

fn draw(population: &Population, missing: f64, random: &mut Random) -> Tables {
    let mut rows = Vec::new();
    for (h, psus) in population.iter().enumerate() {
        for (psu, units) in random.choose(psus, 2).into_iter().enumerate() {
            for &[class, domain, y, yes] in units {
                let lost = missing * (1.35 - 0.1 * class);
                rows.push(vec![
                    h as f64,
                    psu as f64,
                    psus.len() as f64 / 2.0,
                    class,
                    domain,
                    random.lose(y, lost),
                    random.lose(yes, lost),
                ]);
            }
        }
    }
    vec![("sample", table("h psu d class domain y yes", &rows))]
}

pub fn imputed() -> Scenario {
    let population = population();
    let sum = |of: fn(&[f64; 4]) -> f64| population.iter().flatten().flatten().map(of).sum::<f64>();
    let targets = vec![
        Target::new("total", Statistic::Total("y".into()), sum(|unit| unit[2])),
        Target::new("share", Statistic::Mean("yes".into()), sum(|unit| unit[3]) / sum(|_| 1.0)),
        Target {
            filter: Some("domain = 1"),
            ..Target::new(
                "domain mean",
                Statistic::Mean("y".into()),
                sum(|unit| unit[1] * unit[2]) / sum(|unit| unit[1]),
            )
        },
    ];
    let body = |keys: &str| {
        format!(
            "{DESIGN}impute = [{{variable='y', classes='class', {keys}}}, {{variable='yes', classes='class', {keys}}}]"
        )
    };
    let positive = body("method='hot-deck', layout='positive'");
    let methods = vec![
        Method::new("cohen", &body("method='hot-deck', layout='cohen'"), FAY),
        Method::new("by-value", &body("method='hot-deck', layout='by-value'"), FAY),
        Method::new("positive", &positive, FAY),
        Method::new("positive, bootstrap", &positive, "method='bootstrap', count=100"),
        Method::new("fractional", &body("method='fractional', donors=3"), FAY),
        Method::new("ignoring imputation", &positive, FAY).shortcut(DESIGN.to_owned()),
    ];
    Scenario {
        title: "Hot deck, 30% missing".to_owned(),
        draw: Box::new(move |random| draw(&population, 0.3, random)),
        targets,
        methods,
    }
}

pub fn medians() -> Scenario {
    let population = population();
    let mut incomes: Vec<f64> = population.iter().flatten().flatten().map(|unit| unit[2]).collect();
    incomes.sort_by(f64::total_cmp);
    let targets = vec![Target::new(
        "median",
        Statistic::Quantile("y".into(), 0.5),
        incomes[incomes.len() / 2],
    )];
    let methods = vec![
        Method::new("Fay", DESIGN, FAY),
        Method::new("bootstrap", DESIGN, "method='bootstrap', count=200"),
    ];
    Scenario {
        title: "Medians".to_owned(),
        draw: Box::new(move |random| draw(&population, 0.0, random)),
        targets,
        methods,
    }
}
