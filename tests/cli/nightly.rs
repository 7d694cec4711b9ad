//! A job that runs every night, and is killed now and then.

use std::process::Stdio;
use std::time::{Duration, Instant};

use rand::{RngExt, SeedableRng};

use crate::support::{DATES, Sandbox, assert_holds, csv, project, short_day, trades, with_days};

fn dry_run(sandbox: &Sandbox, flags: &str) -> String {
    let before = sandbox.files("w");
    let out =
        sandbox.leadlag(&format!("run p.toml --output w --dry-run {flags}")).expect(0, &[]).out;
    assert!(before == sandbox.files("w"), "a dry run wrote");
    out
}

#[test]
fn only_what_is_missing_or_stale_runs() {
    let sandbox = with_days(&DATES[..3]);
    let pipeline = |baskets: &str, keys: &str| {
        short_day(&format!(
            "[baskets]\n{baskets}\n[[fit]]\nmodel = 'local_level'\n[[fit]]\nmodel = 'mla'\n{keys}"
        ))
    };
    sandbox.run(&pipeline("ab = ['A', 'B']", "")).expect(0, &["3 days to run"]);
    assert_eq!(dry_run(&sandbox, ""), "0 days to run, 3 up to date.\n");
    assert_holds(
        &dry_run(&sandbox, "--force --from 2024-01-10"),
        &["2024-01-10  ab/local_level, ab/mla: --force", "1 day to run"],
    );

    sandbox.write("trades/new.csv", csv(&trades(DATES[4], &["A", "B", "C"], 1200)));
    sandbox.write("trades/late.csv", "timestamp,symbol,price\n2024-01-09 09:31:00,A,50\n");
    assert_holds(
        &dry_run(&sandbox, ""),
        &[
            "2024-01-09  ab/local_level, ab/mla: the input files changed",
            "2024-01-12  ab/local_level, ab/mla: new day",
            "2 days to run",
        ],
    );
    sandbox.leadlag("run p.toml --output w").expect(0, &[]);
    assert_holds(&sandbox.leadlag("status w").out, &["4 days", "8 converged", "Gaps: 2024-01-11."]);

    sandbox.write("p.toml", pipeline("ab = ['B', 'A']\nbc = ['B', 'C']", "shrinkage = 0.1"));
    assert_holds(
        &dry_run(&sandbox, ""),
        &[
            "08  bc/local_level, bc/mla: new basket or fit",
            "08  ab/mla: settings changed: shrinkage",
        ],
    );
    assert_holds(&sandbox.leadlag("run p.toml --output w").expect(0, &[]).out, &["12 converged"]);
    sandbox.assert_as_if_new();

    std::fs::remove_file(sandbox.path("w/parameters/year=2024/2024-01-08.parquet")).unwrap();
    std::fs::remove_dir_all(sandbox.path("w/leaders")).unwrap();
    sandbox.leadlag("run p.toml --output w").expect(0, &["1 day to run"]);
    sandbox.assert_as_if_new();

    sandbox.run(&pipeline("bc = ['B', 'C']", "shrinkage = 0.1")).expect(0, &[]);
    assert_eq!(sandbox.sql("SELECT count(*) FROM fits WHERE basket = 'ab' UNION ALL SELECT count(*) FROM coverage WHERE symbol = 'A' ORDER BY 1"), "4; 8");
    sandbox.leadlag("run p.toml --output w --prune").expect(0, &[]);
    sandbox.assert_as_if_new();
}

#[test]
fn an_unreadable_file_costs_only_its_own_days() {
    let sandbox = with_days(&DATES[..3]);
    sandbox.write("trades/2024-01-09.more.parquet", "PAR1 cut off");
    sandbox.run(&short_day("")).expect(1, &["2024-01-09.more.parquet"]);
    assert_eq!(
        sandbox.sql("SELECT status FROM fits WHERE fit = 'mla'"),
        "converged; failed; converged"
    );
    assert_eq!(sandbox.sql("SELECT count(*) FROM parameters WHERE date = '2024-01-09'"), "0");
    let status: serde_json::Value =
        serde_json::from_str(&sandbox.leadlag("status w --format json").out).unwrap();
    assert_eq!(
        (&status["fits"]["failed"], &status["problems"][0]["date"]),
        (&4.into(), &"2024-01-09".into())
    );
    sandbox.leadlag("run p.toml --output w").expect(1, &["1 day to run"]);

    // With no date in its name, the file could hold any day that is fitted meanwhile.
    std::fs::rename(
        sandbox.path("trades/2024-01-09.more.parquet"),
        sandbox.path("trades/more.parquet"),
    )
    .unwrap();
    std::fs::remove_file(sandbox.path("w/_state/inputs.json")).unwrap();
    sandbox.leadlag("run p.toml --output w").expect(1, &["more.parquet"]);
    assert_holds(
        &sandbox.leadlag("status w").out,
        &["May be incomplete: 2024-01-09.", "unreadable: trades/more.parquet"],
    );
    std::fs::remove_file(sandbox.path("trades/more.parquet")).unwrap();
    sandbox.leadlag("run p.toml --output w").expect(0, &["1 day to run"]);
    sandbox.assert_as_if_new();
}

#[test]
fn runs_killed_at_fifty_points_recover_the_same_tables() {
    let sandbox = with_days(&DATES);
    sandbox.write("p.toml", short_day("[[fit]]\nmodel = 'mla'\n[[fit]]\nmodel = 'local_level'\n[portfolios]\nfits = ['mla']\n[output]\nextra = ['grid']"));
    let started = Instant::now();
    sandbox.leadlag("run p.toml --output undisturbed").expect(0, &[]);
    let mut length = started.elapsed();
    let mut generator = rand_chacha::ChaCha8Rng::seed_from_u64(5);
    let mut kills = 0;
    while kills < 50 {
        // Every other run rewrites a warehouse that is there.
        if kills % 2 == 0 {
            let _ = std::fs::remove_dir_all(sandbox.path("w"));
        }
        let mut child = sandbox
            .command(&["run", "p.toml", "--output", "w", "--force"])
            .stdout(Stdio::null())
            .stderr(Stdio::null())
            .spawn()
            .unwrap();
        std::thread::sleep(length.mul_f64(generator.random()));
        child.kill().unwrap();
        if child.wait().unwrap().success() {
            length = length.mul_f64(0.9);
            continue;
        }
        kills += 1;
        for (path, bytes) in
            sandbox.files("w").into_iter().filter(|file| !file.0.starts_with("_state"))
        {
            assert!(path.extension().unwrap() == "parquet" && bytes.ends_with(b"PAR1"), "{path:?}");
        }
        if sandbox.path("w/_state/format.json").exists() {
            let days = ["cleaning", "grid", "fits", "correlograms"]
                .map(|table| format!("SELECT DISTINCT date FROM {table}"))
                .join(" UNION ALL ");
            assert_eq!(
                sandbox
                    .sql(&format!("SELECT date FROM ({days}) GROUP BY date HAVING count(*) < 4")),
                ""
            );
        }
        sandbox.leadlag("run p.toml --output w").expect(0, &[]);
        sandbox.assert_same_tables("w", "undisturbed");
    }
}

#[test]
#[cfg(unix)]
fn a_signal_stops_the_run_and_keeps_finished_days() {
    let sandbox = with_days(&DATES);
    sandbox.write(
        "p.toml",
        short_day("[[fit]]\nmodel = 'mla'\nstandard_errors = 'bootstrap'\nreplications = 19"),
    );
    for (signal, code, folder) in [("-TERM", 143, "w"), ("-INT", 130, "other")] {
        let mut child = sandbox
            .command(&["run", "p.toml", "--output", folder, "--jobs", "1"])
            .stdout(Stdio::null())
            .stderr(Stdio::null())
            .spawn()
            .unwrap();
        while !sandbox.path(&format!("{folder}/_state/days/{}.json", DATES[0])).exists() {
            assert!(child.try_wait().unwrap().is_none());
            std::thread::sleep(Duration::from_millis(2));
        }
        std::process::Command::new("sh")
            .args(["-c", &format!("kill {signal} {}", child.id())])
            .status()
            .unwrap();
        assert_eq!(child.wait().unwrap().code(), Some(code));
        assert_eq!(
            sandbox.sql_on(folder, "SELECT min(date), count(*) < 6 FROM fits"),
            "2024-01-08,true"
        );
    }
}

#[test]
fn shards_and_runs_at_once_give_the_tables_of_one_run() {
    let sandbox = with_days(&DATES);
    sandbox.write(
        "p.toml",
        short_day(
            "[[fit]]\nmodel = 'mla'\n[[fit]]\nmodel = 'ewma'\n[portfolios]\nfits = ['mla', 'ewma']",
        ),
    );
    let together = |flags: &[&str]| {
        std::thread::scope(|scope| {
            flags.iter().for_each(|flag| {
                drop(scope.spawn(|| {
                    sandbox.leadlag(&format!("run p.toml --output w {}", *flag)).expect(0, &[])
                }))
            })
        })
    };
    together(&["--shard 1/3", "--shard 3/3"]);
    assert_holds(&sandbox.leadlag("status w").out, &["5 days", "Gaps: 2024-01-10"]);
    together(&["--shard 2/3"]);
    assert!(!sandbox.path("w/leaders").exists());
    sandbox.leadlag("summarize p.toml --output w").expect(0, &[]);
    sandbox.assert_as_if_new();
    together(&["--force", "--force", "--force"]);
    sandbox.assert_as_if_new();
}

#[test]
fn logs_and_the_summary_come_as_json() {
    let sandbox = with_days(&DATES[..1]);
    sandbox.write("p.toml", short_day(""));
    let ended = sandbox.again("--log-format json --format json").expect(0, &[]);
    let parse = |text: &str| serde_json::from_str::<serde_json::Value>(text).unwrap();
    assert_eq!(ended.err.lines().map(parse).next_back().unwrap()["days_run"], 1);
    assert_eq!(parse(&ended.out)["fits"]["converged"], 4);
    assert_eq!(parse(&ended.out), parse(&sandbox.read("w/_state/last_run.json")));
}

#[test]
fn a_warehouse_of_format_1_opens_whole_and_a_newer_one_is_refused() {
    let sandbox = with_days(&DATES[..1]);
    let fixture = project("tests/fixtures/format-1");
    sandbox.copy(fixture.join("warehouse").to_str().unwrap(), "w");
    sandbox.leadlag("verify w").expect(0, &[]);
    assert_eq!(
        sandbox.sql("SELECT count(*) FROM usable_covariances"),
        sandbox.sql("SELECT count(*) FROM covariances JOIN fits USING (date, basket, fit) WHERE model IN ('risk', 'thin_trading')")
    );
    let counts = std::fs::read_to_string(fixture.join("rows.csv")).unwrap();
    for (table, rows) in counts.lines().filter_map(|line| line.split_once(',')) {
        assert_eq!(
            sandbox.sql(&format!("SELECT * FROM {table}")).split("; ").count().to_string(),
            rows,
            "{table}"
        );
    }
    let leaders = sandbox.sql("SELECT * FROM leaders");
    sandbox
        .call(&[
            "summarise",
            fixture.join("pipeline.toml").to_str().unwrap(),
            "--output",
            "w",
            "--force",
        ])
        .expect(0, &[]);
    assert_eq!(sandbox.sql("SELECT * FROM leaders WHERE period <> '2014-01'"), leaders);
    sandbox.leadlag("report w").expect(0, &[]);
    sandbox.run(&short_day("")).expect(0, &[]);
    assert_holds(&sandbox.leadlag("status w").out, &["3 days"]);
    sandbox.leadlag("verify w").expect(0, &[]);
    assert_eq!(
        sandbox.sql("SELECT count(*), count(settings), count(release) FROM fits LEFT JOIN provenance USING (date, basket, fit)"),
        "11,11,5"
    );

    // New days under the fixture's own pipeline are pooled with its old ones, unless the model has changed since.
    sandbox.write("old/pipeline.toml", std::fs::read(fixture.join("pipeline.toml")).unwrap());
    sandbox.copy("trades", "old/trades");
    sandbox.leadlag("run old/pipeline.toml --output w").expect(0, &[]);
    let days = "SELECT fit, max(days) FROM parameter_tests WHERE basket = 'pair' AND fit IN ('mla', 'local_level') GROUP BY 1 ORDER BY 1";
    assert_eq!(sandbox.sql(days), "local_level,3; mla,1");
    assert_eq!(
        sandbox.sql("SELECT fit, reason, count(*) FROM days_left_out GROUP BY 1, 2"),
        "mla,an earlier version of the model,2"
    );

    sandbox.write("w/_state/format.json", "{\"format_version\": 99}");
    for command in ["run p.toml --output w", "status w", "sql w SELECT", "report w"] {
        sandbox.leadlag(command).expect(2, &["format version 99", "upgrade"]);
    }
}

#[test]
fn an_old_fit_over_all_days_gets_the_settings_of_its_days() {
    let sandbox = with_days(&DATES[..1]);
    sandbox.copy(project("tests/fixtures/format-1/warehouse").to_str().unwrap(), "w");
    sandbox.run(&short_day("")).expect(0, &[]);
    let named = "SELECT DISTINCT fit FROM provenance WHERE strpos(settings, concat('\"model\":\"', fit)) > 0";
    assert_eq!(
        sandbox.sql(&format!("{named} ORDER BY 1")),
        "ewma; leads; local_level; mla; risk; thin_trading"
    );
}

#[test]
fn a_warehouse_of_the_last_writer_of_format_1_opens_whole_and_takes_new_days() {
    let sandbox = with_days(&DATES[..1]);
    let fixture = project("tests/fixtures/format-1-last");
    sandbox.copy(fixture.to_str().unwrap(), ".");
    let before = sandbox.files("warehouse");
    sandbox.leadlag("verify warehouse").expect(0, &[]);
    assert_holds(&sandbox.leadlag("status warehouse").out, &["2 days", "12 converged"]);
    sandbox.leadlag("report warehouse").expect(0, &[]);
    for (table, rows) in sandbox.read("rows.csv").lines().filter_map(|line| line.split_once(',')) {
        assert_eq!(
            sandbox.sql_on("warehouse", &format!("SELECT count(*) FROM {table}")),
            rows,
            "{table}"
        );
    }
    assert!(sandbox.files("warehouse") == before, "reading it changed it");

    let old = "SELECT * FROM parameters WHERE date < '2024-01-01' AND fit NOT IN ('thin_trading', 'de_jong_nijman_pooled')";
    let estimates = sandbox.sql_on("warehouse", old);
    sandbox.leadlag("run pipeline.toml").expect(0, &["1 day to run"]);
    sandbox.leadlag("verify warehouse").expect(0, &[]);
    assert_eq!(sandbox.sql_on("warehouse", old), estimates);
    // Only a model whose estimates have changed since loses its old days from the summaries.
    let left_out = "SELECT fit, reason, count(*) FROM days_left_out GROUP BY 1, 2";
    assert_eq!(sandbox.sql_on("warehouse", left_out), "mla,an earlier version of the model,2");
    let days = "SELECT max(days) FROM parameter_tests WHERE fit = 'local_level'";
    assert_eq!(sandbox.sql_on("warehouse", days), "3");
}
