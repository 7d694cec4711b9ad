//! What the docs and the ready files promise.

use crate::support::{Sandbox, assert_holds, csv, csv_with_venues, project, short_day, trades};

/// The fenced blocks of one language in a page.
fn blocks(page: &str, language: &str) -> Vec<String> {
    let text = std::fs::read_to_string(project(page)).unwrap();
    let found: Vec<_> = text
        .split(&format!("```{language}\n"))
        .skip(1)
        .map(|rest| rest.split("```").next().unwrap().to_owned())
        .collect();
    assert!(!found.is_empty(), "{page} has no {language}");
    found
}

fn files_in(folder: &str) -> Vec<String> {
    let paths = std::fs::read_dir(project(folder))
        .unwrap()
        .map(|entry| entry.unwrap().path().display().to_string());
    paths.filter(|path| path.ends_with(".toml")).collect()
}

#[test]
fn the_demo_finds_the_leader_and_every_recipe_gives_rows() {
    let sandbox = Sandbox::new();
    assert_holds(
        &sandbox.leadlag("demo").expect(0, &[]).out,
        &["banks (mla): GS leads", "report.html"],
    );
    assert_holds(&sandbox.read("leadlag-demo/report.html"), &["GS leads", "<svg"]);
    for recipe in blocks("docs/recipes.md", "sql") {
        assert_ne!(sandbox.sql_on("leadlag-demo/warehouse", &recipe), "", "{recipe}");
    }
}

#[test]
fn every_ready_pipeline_runs() {
    let sandbox = Sandbox::new();
    let symbols = ["C", "JPM", "BAC", "MS", "GS", "XOM", "CVX", "SLB", "GM", "COP", "GE", "SPY"];
    for date in ["2024-01-16", "2024-01-17"] {
        sandbox
            .write(&format!("trades/{date}.csv"), csv_with_venues(&trades(date, &symbols, 1500)));
    }
    sandbox.write("reference.toml", &blocks("docs/pipeline.md", "toml")[0]);
    for (index, pipeline) in
        files_in("pipelines").into_iter().chain(["reference.toml".to_owned()]).enumerate()
    {
        assert_holds(
            &sandbox
                .call(&["run", &pipeline, "--input", "trades", "--output", &format!("w{index}")])
                .expect(0, &[])
                .out,
            &["converged"],
        );
    }
}

#[test]
fn every_ready_scenario_simulates_what_its_pipeline_fits() {
    for scenario in files_in("scenarios") {
        let sandbox = Sandbox::new();
        let text = std::fs::read_to_string(&scenario).unwrap();
        let shorter = if text.contains("thin_market") {
            "days = 100\nstocks = 5\ntrades = 900"
        } else {
            "days = 1"
        };
        let kept = text
            .lines()
            .filter(|line| !["days", "stocks", "trades"].iter().any(|key| line.starts_with(key)));
        sandbox.simulate(&kept.chain([shorter]).collect::<Vec<_>>().join("\n"));
        assert_holds(&sandbox.leadlag("run pipeline.toml").expect(0, &[]).out, &[" converged"]);
        assert_holds(&sandbox.read("_truth/parameters.csv"), &["efficient_covariance"]);
    }
}

#[test]
fn simulate_leaves_real_trades_alone() {
    let sandbox = Sandbox::new();
    sandbox.write("trades/mine.csv", csv(&trades("2024-01-16", &["A"], 5)));
    sandbox.write("pipeline.toml", short_day(""));
    sandbox.leadlag("simulate --output .").expect(2, &["not simulated"]);
    sandbox.write("s.toml", "days = 1\nmising = 0.5");
    sandbox
        .leadlag("simulate s.toml --output new")
        .expect(2, &["s.toml, line 2", "did you mean `missing`"]);
}

#[test]
fn every_help_has_an_example_and_shells_get_completions() {
    let sandbox = Sandbox::new();
    for command in [
        "",
        "demo",
        "init",
        "inspect",
        "run",
        "summarise",
        "sql",
        "status",
        "verify",
        "report",
        "simulate",
        "study",
        "completions",
    ] {
        assert_holds(
            &sandbox.leadlag(&format!("{command} --help")).expect(0, &[]).out,
            &["Example", &format!("  leadlag {command}")],
        );
    }
    assert_holds(&sandbox.leadlag("completions bash").expect(0, &[]).out, &["--dry-run"]);
}
