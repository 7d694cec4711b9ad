//! What is stored can always be told from what is current.

use crate::support::{DATES, Sandbox, assert_holds, csv, lines, short_day, trades, with_days};

fn at_step(step: &str) -> String {
    short_day(&format!("[[fit]]\nmodel = 'mla'\nstep = '{step}'\n[[fit]]\nmodel = 'local_level'"))
}

#[test]
fn a_summary_never_pools_two_settings() {
    let sandbox = with_days(&DATES[..5]);
    sandbox.run(&at_step("1s")).expect(0, &[]);
    sandbox.write("p.toml", at_step("5s"));
    let ended = sandbox.again("--from 2024-01-11").expect(
        0,
        &[
            "replaces the results of all/mla on 2 days, which have other settings (step)",
            "left out 3 days",
        ],
    );
    assert_holds(&ended.out, &["leave out fits on 3 days"]);
    let days = "SELECT DISTINCT fit, days FROM parameter_tests WHERE parameter = 'efficient_covariance' ORDER BY fit";
    assert_eq!(sandbox.sql(days), "local_level,5; mla,2");
    assert_eq!(
        sandbox.sql("SELECT fit, reason, max(date) FROM days_left_out GROUP BY 1, 2"),
        "mla,other settings: step,2024-01-10"
    );
    assert_holds(
        &sandbox.leadlag("status w").out,
        &["left out of summaries: 2024-01-08, 2024-01-09, 2024-01-10."],
    );
    sandbox.leadlag("run p.toml --output late --from 2024-01-11").expect(0, &[]);
    for table in ["parameter_tests", "correlogram_tests", "leaders"] {
        let query = format!("SELECT * FROM {table} WHERE fit = 'mla'");
        assert_eq!(sandbox.sql(&query), sandbox.sql_on("late", &query));
    }
    // The report works the means out itself when it is given dates.
    for flags in ["", "--to 2024-12-31"] {
        sandbox.leadlag(&format!("report w {flags}")).expect(0, &[]);
        assert_holds(&sandbox.read("report.html"), &["Fits on 3 days are not current", "2 days)"]);
    }

    // Nor does a fit that has left the pipeline file.
    sandbox.run(&short_day("[[fit]]\nmodel = 'local_level'")).expect(0, &["left out 3 days"]);
    assert_eq!(sandbox.sql(days), "local_level,5; mla,2");
    sandbox.run(&at_step("5s")).expect(0, &["3 days to run"]);
    sandbox.assert_as_if_new();
}

#[test]
fn provenance_says_what_made_each_fit_and_when() {
    let sandbox = with_days(&DATES[..2]);
    let pipeline = at_step("2s") + "pairwise = true\nwindow = ['09:31', '09:45']";
    sandbox.run(&pipeline).expect(0, &[]);
    let keys = |table| sandbox.sql(&format!("SELECT date, basket, fit FROM {table}"));
    assert_eq!(keys("provenance"), keys("fits"));
    let query = "SELECT DISTINCT settings, model_version, release FROM provenance WHERE fit = 'local_level' AND written_at <= now()";
    let rows = sandbox.call(&["sql", "w", query, "--format", "json"]).out;
    let [row]: [serde_json::Value; 1] = serde_json::from_str(&rows).unwrap();
    assert_eq!(
        serde_json::from_str::<serde_json::Value>(row["settings"].as_str().unwrap()).unwrap(),
        serde_json::json!({
            "model": "local_level", "step": "1s", "pairwise": true, "window": ["09:31", "09:45"],
            "market": { "timezone": "America/New_York", "open": "09:30", "close": "09:50" },
        })
    );
    assert_eq!(
        (&row["model_version"], &row["release"]),
        (&1.into(), &env!("CARGO_PKG_VERSION").into())
    );

    let runs = || sandbox.sql("SELECT DISTINCT date, run FROM provenance ORDER BY date");
    sandbox.again("").expect(0, &[]);
    assert_eq!(runs(), "2024-01-08,1; 2024-01-09,1");
    sandbox.again("--force --to 2024-01-08").expect(0, &[]);
    sandbox.remove("w/_state/runs.json");
    sandbox.again("--force --from 2024-01-09").expect(0, &[]);
    assert_eq!(runs(), "2024-01-08,2; 2024-01-09,3");
}

#[test]
fn symbols_on_the_command_line_replace_nothing_without_a_word() {
    let sandbox = with_days(&DATES[..2]);
    sandbox.run(&short_day("")).expect(0, &[]);
    let warning = "replaces the results of all/mla, all/local_level, all/leads, all/risk on 2 days, which have other settings (symbols)";
    sandbox.again("--symbols A,B --dry-run").expect(0, &[warning]);
    let log = sandbox.again("--symbols A,B --shard 1/1").expect(0, &[warning]).err;
    assert!(log.find(warning) < log.find("2 days to run"));
    // Summarising needs no --symbols, since no day has other ones.
    sandbox.leadlag("summarise p.toml --output w").expect(0, &[]);
    assert_eq!(
        sandbox.sql(
            "SELECT symbol, days FROM leaders WHERE period = 'all' AND fit = 'mla' ORDER BY 1"
        ),
        "A,2; B,2"
    );
}

#[test]
fn a_file_is_known_by_its_content() {
    let sandbox = with_days(&DATES[..3]);
    sandbox.run(&short_day("")).expect(0, &[]);
    sandbox.copy("trades", "moved");
    std::fs::rename(sandbox.path("moved/2024-01-08.csv"), sandbox.path("moved/monday.csv"))
        .unwrap();
    assert_holds(&sandbox.again("--input moved --dry-run").out, &["0 days to run, 3 up to date"]);
    sandbox.again("--input moved").expect(0, &["0 days to run"]);
    assert!(!sandbox.again("--input moved --dry-run --format json").out.contains("to_tidy"));
    assert_eq!(sandbox.sql("SELECT DISTINCT run FROM provenance"), "1");

    // A correction of the same size, with the time of change set back.
    let file = sandbox.path("moved/monday.csv");
    let modified = file.metadata().unwrap().modified().unwrap();
    sandbox.write("moved/monday.csv", sandbox.read("moved/monday.csv").replacen(",A,", ",B,", 1));
    std::fs::File::options().write(true).open(file).unwrap().set_modified(modified).unwrap();
    sandbox.again("--input moved").expect(0, &[if cfg!(unix) { "1 day to run" } else { "" }]);
}

#[test]
fn a_name_counts_where_the_rows_take_something_from_it() {
    let sandbox = Sandbox::new();
    let all = trades(DATES[0], &["A", "B"], 1200);
    let of = |symbol| Vec::from_iter(all.iter().filter(|trade| trade.symbol == symbol).cloned());
    sandbox.write("trades/a.csv", csv(&of("A")));
    sandbox.write(
        "trades/symbol=B/part.csv",
        lines("timestamp,price", &of("B"), |trade| format!("{},{}", trade.time, trade.price)),
    );
    sandbox.run(&short_day("")).expect(0, &[]);
    std::fs::rename(sandbox.path("trades/symbol=B"), sandbox.path("trades/symbol=Z")).unwrap();
    sandbox.again("").expect(0, &["1 day to run"]);
    sandbox.assert_as_if_new();
}

#[test]
fn a_late_portfolio_signs_its_fits_again_and_may_span_a_long_weekend() {
    let sandbox = with_days(&["2024-01-09", "2024-01-15"]);
    let fits = "[[fit]]\nmodel = 'previous_tick'\n[[fit]]\nmodel = 'local_level'\n[portfolios]\nfits = ['local_level']";
    sandbox.run(&short_day(&format!("calendar = 'none'\n{fits}"))).expect(0, &[]);
    let held = "SELECT date FROM portfolios WHERE realized_variance > 0";
    assert_eq!(sandbox.sql(held), "");
    sandbox.write("trades/late.csv", csv(&trades("2024-01-04", &["A", "B", "C"], 1200)));
    sandbox.again("").expect(0, &[]);
    assert_eq!(sandbox.sql(held), "2024-01-09");
    let runs = "SELECT fit, run FROM provenance WHERE date = '2024-01-09' ORDER BY fit";
    assert_eq!(sandbox.sql(runs), "local_level,2; previous_tick,1");
}
