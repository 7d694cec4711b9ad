//! What the docs and the ready files promise.

use crate::support::{
    MAY_STOP_EARLY, Sandbox, Trade, assert_holds, csv, lines, project, short_day, trades,
};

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

/// Runs a page's commands in a shell that stops at the first failure, and gives their output.
fn shell(sandbox: &Sandbox, commands: &str) -> String {
    let binary = std::path::Path::new(env!("CARGO_BIN_EXE_leadlag")).parent().unwrap();
    let path = format!("{}:{}", binary.display(), std::env::var("PATH").unwrap());
    let mut shell = std::process::Command::new("sh");
    shell.args(["-ec", commands]).current_dir(sandbox.path("")).env("PATH", path);
    let ended = shell.output().unwrap();
    assert!(ended.status.success(), "{commands}: {}", String::from_utf8_lossy(&ended.stderr));
    String::from_utf8(ended.stdout).unwrap()
}

/// Runs every command of a tutorial. Each query in it must give rows.
fn follow(tutorial: &str) -> (Sandbox, String) {
    let (sandbox, commands) = (Sandbox::new(), blocks(tutorial, "sh").concat());
    let out = shell(&sandbox, &commands);
    // A rule comes before the header of each result, and another before its rows.
    let queries = commands.matches("leadlag sql").count() - commands.matches("\" --output").count();
    assert_eq!(out.matches("-+\n| ").count(), 2 * queries, "{out}");
    (sandbox, out)
}

#[test]
fn the_tutorial_on_leads_names_the_true_leader() {
    let (sandbox, out) = follow("docs/tutorial-leads.md");
    assert_holds(&out, &["banks: GS leads by 0.3"]);
    assert!(sandbox.path("paper/leadlag.tex").exists());
}

#[test]
fn the_tutorial_on_risk_passes_its_backtest() {
    let (sandbox, out) = follow("docs/tutorial-risk.md");
    let sound = "SELECT level FROM backtests WHERE portfolio = 'book' AND period = 'all' AND forecaster = 'leadlag'
        AND kupiec_p_value > 0.05 AND abs(bias_statistic - 1) < 0.2 ORDER BY 1";
    assert_eq!(sandbox.sql_on("warehouse", sound), "0.975; 0.99");
    assert_eq!(sandbox.read("covariance.csv").lines().count(), 1 + 5 * 5);
    assert_holds(&out, &["Ran 0 days"]);
}

#[test]
fn the_readme_runs_and_every_recipe_gives_rows_on_its_demo() {
    let (sandbox, commands) = (Sandbox::new(), blocks("README.md", "sh").concat());
    let (of_cargo, others): (Vec<_>, Vec<_>) =
        commands.lines().partition(|line| line.starts_with("cargo "));
    // A test cannot build the project, so CI's own scripts run these.
    let scripts = [".ci/run", "packaging/test"].map(|name| std::fs::read_to_string(project(name)));
    let scripts = scripts.map(Result::unwrap).concat();
    for command in of_cargo.iter().map(|line| line.split('#').next().unwrap().trim()) {
        assert!(scripts.lines().any(|line| line == command), "CI does not run {command}");
    }
    sandbox.simulate("days = 3");
    sandbox.remove("pipeline.toml");
    let out = shell(&sandbox, &(others.join("\n") + "\n" + &blocks("docs/export.md", "sh")[0]));
    assert_holds(&out, &["banks: GS leads", "report.html", "| most_traded ", "day.html"]);
    assert_holds(&sandbox.read("leadlag-demo/report.html"), &["GS leads", "<svg"]);
    for recipe in blocks("docs/recipes.md", "sql") {
        assert_ne!(sandbox.sql_on("leadlag-demo/warehouse", &recipe), "", "{recipe}");
    }
}

#[test]
fn every_models_example_gives_rows() {
    for page in
        ["methods", "risk", "forecast", "intraday", "model-free", "price-discovery", "thin-markets"]
    {
        let sandbox = Sandbox::new();
        for folder in ["scenarios", "pipelines"] {
            sandbox.copy(&project(folder).display().to_string(), folder);
        }
        let table = shell(&sandbox, &blocks(&format!("docs/{page}.md"), "sh")[0]);
        assert!(table.lines().filter(|line| line.starts_with("| ")).count() > 2, "{page}: {table}");
    }
}

#[test]
fn every_link_leads_to_a_file_and_a_heading() {
    let anchor = |heading: &str| {
        let kept = |letter: &char| letter.is_alphanumeric() || " -_".contains(*letter);
        heading.chars().filter(kept).collect::<String>().trim().to_lowercase().replace(' ', "-")
    };
    let pages = std::fs::read_dir(project("docs")).unwrap().map(|entry| entry.unwrap().path());
    for page in pages.chain([project("README.md")]).filter(|page| page.extension().unwrap() == "md")
    {
        let text = std::fs::read_to_string(&page).unwrap();
        for link in text.split("](").skip(1).map(|rest| rest.split(')').next().unwrap()) {
            let (file, wanted) = link.split_once('#').unwrap_or((link, ""));
            let target = if file.is_empty() { page.clone() } else { page.with_file_name(file) };
            let has_heading = || {
                let text = std::fs::read_to_string(&target).unwrap();
                text.lines().any(|line| line.starts_with('#') && anchor(line) == wanted)
            };
            assert!(target.exists() && (wanted.is_empty() || has_heading()), "{page:?}: {link}");
        }
    }
}

#[test]
fn every_ready_pipeline_runs() {
    let sandbox = Sandbox::new();
    let symbols = ["C", "JPM", "BAC", "MS", "GS", "XOM", "CVX", "SLB", "GM", "COP", "GE", "SPY"];
    for date in ["2024-01-16", "2024-01-17"] {
        let line = |trade: &Trade| {
            let venue = ["P", "Z"][trade.time.and_utc().timestamp_subsec_millis() as usize % 2];
            format!("{},{},{},{venue}", trade.time, trade.symbol, trade.price)
        };
        let text = lines("timestamp,symbol,price,venue", &trades(date, &symbols, 6600), line);
        sandbox.write(&format!("trades/{date}.csv"), text);
    }
    sandbox.write("reference.toml", &blocks("docs/pipeline.md", "toml")[0]);
    for (index, pipeline) in
        files_in("pipelines").into_iter().chain(["reference.toml".to_owned()]).enumerate()
    {
        let warehouse = format!("w{index}");
        sandbox.write("short.toml", sandbox.read(&pipeline) + "\n" + MAY_STOP_EARLY);
        sandbox
            .call(&["run", "short.toml", "--input", "trades", "--output", &warehouse])
            .expect(0, &[]);
        let others = "SELECT DISTINCT fit, status FROM fits WHERE status <> 'converged' ORDER BY 1";
        // These trades end in the morning.
        let expected = if pipeline.ends_with("robustness.toml") { "afternoon,skipped" } else { "" };
        assert_eq!(sandbox.sql_on(&warehouse, others), expected, "{pipeline}");
        assert_ne!(sandbox.sql_on(&warehouse, "SELECT fit FROM fits"), "", "{pipeline}");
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
        sandbox.leadlag("run pipeline.toml --output w").expect(0, &[]);
        assert_eq!(sandbox.sql("SELECT DISTINCT status FROM fits"), "converged", "{scenario}");
        assert_holds(&sandbox.read("_truth/parameters.csv"), &["efficient_covariance"]);
    }
}

#[test]
fn a_study_gives_its_verdict_by_rule() {
    let sandbox = Sandbox::new();
    let study = |count| {
        sandbox.leadlag(&format!("study mla-asynchrony -r {count} -o w")).expect(0, &[]).out
    };
    let verdict = "SELECT DISTINCT estimator FROM study WHERE scenario = 'verdict on the truth'";
    assert!(!study(3).contains("recovered"));
    assert_eq!(sandbox.sql(verdict), "too few replications to tell");
    assert_holds(&study(40), &["Verdict on the truth: recovered"]);
    assert_eq!(sandbox.sql(verdict), "recovered");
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
        "export",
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
