//! The Monte Carlo study: `cargo run --release --example simulation [NAME]`. It prints a Markdown
//! table for each scenario whose title holds NAME.

mod study;

fn main() {
    let name = std::env::args().nth(1).unwrap_or_default();
    for scenario in study::scenarios().iter().filter(|scenario| scenario.title.contains(&name)) {
        println!("\n### {}\n", scenario.title);
        println!(
            "| Method | Statistic | Bias of the SE, % | Stability, % | Coverage, % |\n|---|---|--:|--:|--:|"
        );
        for row in scenario.run(10_000, 2000, |_| true) {
            let flag = if row.is_recommended && !row.meets_target(0.0) { " (misses)" } else { "" };
            println!(
                "| {}{flag} | {} | {:+.1} ± {:.1} | {:.0} | {:.1} ± {:.1} |",
                row.method,
                row.statistic,
                100.0 * row.bias,
                100.0 * row.bias_error,
                100.0 * row.stability,
                100.0 * row.coverage,
                100.0 * row.coverage_error
            );
        }
    }
}
