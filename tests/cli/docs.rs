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

#[test]
fn the_demo_finds_the_leader_and_every_recipe_gives_rows() {
    let sandbox = Sandbox::new();
    assert_holds(&sandbox.leadlag("demo").expect(0, &[]).out, &["banks: GS leads", "report.html"]);
    assert_holds(&sandbox.read("leadlag-demo/report.html"), &["GS leads", "<svg"]);
    for recipe in blocks("docs/recipes.md", "sql") {
        assert_ne!(sandbox.sql_on("leadlag-demo/warehouse", &recipe), "", "{recipe}");
    }
}

#[test]
fn every_models_example_gives_rows() {
    let binary = std::path::Path::new(env!("CARGO_BIN_EXE_leadlag")).parent().unwrap();
    let path = format!("{}:{}", binary.display(), std::env::var("PATH").unwrap());
    for page in
        ["methods", "risk", "forecast", "intraday", "model-free", "price-discovery", "thin-markets"]
    {
        let sandbox = Sandbox::new();
        for folder in ["scenarios", "pipelines"] {
            sandbox.copy(&project(folder).display().to_string(), folder);
        }
        let example = &blocks(&format!("docs/{page}.md"), "sh")[0];
        let mut shell = std::process::Command::new("sh");
        shell.args(["-ec", example]).current_dir(sandbox.path("")).env("PATH", &path);
        let ended = shell.output().unwrap();
        assert!(ended.status.success(), "{page}: {}", String::from_utf8_lossy(&ended.stderr));
        let table = String::from_utf8(ended.stdout).unwrap();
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
