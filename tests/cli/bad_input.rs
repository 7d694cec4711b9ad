//! Mistakes get a message that names the place and the fix.

use crate::support::{Sandbox, Trade, assert_holds, csv, lines, short_day, trades, with_days};

#[test]
fn pipeline_errors_name_the_line_and_the_fix() {
    let sandbox = with_days(&["2024-01-16"]);
    let many = |count: usize| {
        format!(
            "[baskets]\nbig = {:?}",
            (0..count).map(|number| format!("S{number}")).collect::<Vec<_>>()
        )
    };
    let cases: &[(&str, &[&str])] = &[
        ("[clean]\nspike_treshold = 3", &["p.toml, line 4", "did you mean `spike_threshold`"]),
        ("[clean]\nspike_threshold = 'high'", &["line 4", "spike_threshold"]),
        ("[basket]\nx = ['A']", &["line 3", "did you mean `baskets`"]),
        ("[[fit]]\nmodel = 'mla'\nshrinkge = 0.1", &["line 5", "did you mean `shrinkage`"]),
        ("[[fit]]\nmodel = 'mla'\nwindw = []", &["line 5", "did you mean `window`"]),
        ("[[fit]]\nmodel = 'local_levl'", &["line 4", "did you mean `local_level`"]),
        ("[[fit]]\nmodel = 'mla'\nmethod = 'mle'", &["line 5", "did you mean `ml`"]),
        ("[[fit]]\nmodel = 'mla'\nshrinkage = -1", &["line 5", "above 0"]),
        ("[[fit]]\nmodel = 'mla'\n[[fit]]\nmodel = 'mla'", &["line 5", "its own `name`"]),
        (
            "[[fit]]\nmodel = 'mla'\nwindow = ['08:00', '10:00']",
            &["line 5", "outside the market's hours"],
        ),
        (
            "[[fit]]\nmodel = 'mla'\nwindow = ['09:30', '09:40']\nstep = '7m'",
            &["line 6", "does not fit"],
        ),
        ("[[fit]]\nmodel = 'mla'\nstep = '1ms'", &["line 5", "shorten the `window`"]),
        ("[[fit]]\nmodel = “mla”", &["line 4", "straight quotes"]),
        ("timezone = 'EDT'", &["line 3", "America/New_York"]),
        ("[market]\ntimezone = 'Asia/Tokyo'", &["line 4", "calendar = \"none\""]),
        ("[baskets]\nx = ['A', 'A']", &["line 4", "A is listed twice"]),
        (
            "[baskets]\nx = ['A', 'BB']",
            &["line 4", "BB never trades in trades", "did you mean `B`"],
        ),
        ("[baskets]\nx = ['A@N']", &["line 4", "has no venue column"]),
        ("[clean]\nvenues = ['N']", &["2024-01-16.csv", "has no venue column"]),
        (
            "columns = { price = 'prize' }\n[[compare]]\nfits = ['mla', 'mlb']",
            &["line 5", "unknown fit `mlb`"],
        ),
        (
            "[[fit]]\nmodel = 'hayashi_yoshida'\n[portfolios]\nfits = ['hayashi_yoshida']",
            &["line 6", "no covariance forecast"],
        ),
        (&many(51), &["line 4", "limit is 50"]),
        (&(many(201) + "\n[[fit]]\nmodel = 'local_level'"), &["limit is 200"]),
        (&(many(31) + "\n[[fit]]\nmodel = 'score_driven'"), &["limit is 30", "equicorrelation"]),
    ];
    for (text, phrases) in cases {
        sandbox.run(&format!("[input]\npaths = ['trades']\n{text}")).expect(2, phrases);
        assert!(!sandbox.path("w").exists());
    }
    sandbox.leadlag("run --output w").expect(2, &["--input"]);
    sandbox.leadlag("run --input trade --output w").expect(2, &["trade: No such file"]);
    sandbox.leadlag("run --input trades --output trades").expect(2, &["not a leadlag warehouse"]);
    sandbox.leadlag("run trades").expect(2, &["--input trades"]);
}

#[test]
fn a_missing_column_and_too_many_symbols_stop_the_run() {
    let sandbox = Sandbox::new();
    sandbox.write("odd.csv", "timestamp,symbol,prce\n2024-01-16 09:30:00,A,1\n");
    sandbox
        .leadlag("run --input odd.csv --output w")
        .expect(2, &["odd.csv, line 1", "no price column", "price = \"prce\""]);
    let symbols: Vec<String> = (0..21).map(|number| format!("S{number}")).collect();
    sandbox.write(
        "many.csv",
        csv(&trades("2024-01-16", &symbols.iter().map(String::as_str).collect::<Vec<_>>(), 20)),
    );
    sandbox
        .leadlag("run --input many.csv --output w")
        .expect(2, &["more than 20 symbols", "most traded", "--symbols"]);
}

#[test]
fn degenerate_days_get_a_reason_and_do_not_stop_the_others() {
    let sandbox = Sandbox::new();
    let day = |date: &str, change: &dyn Fn(Vec<Trade>) -> Vec<Trade>| {
        sandbox.write(&format!("trades/{date}.csv"), csv(&change(trades(date, &["A", "B"], 1200))))
    };
    let only_a = |trades: &[Trade]| {
        trades.iter().filter(|trade| trade.symbol == "A").cloned().collect::<Vec<_>>()
    };
    let as_b = |trade: &Trade| Trade { symbol: "B".to_owned(), ..trade.clone() };
    day("2024-01-08", &|trades| trades);
    day("2024-01-09", &|trades| {
        [only_a(&trades), trades[..30].iter().map(as_b).collect()].concat()
    });
    day("2024-01-10", &|trades| {
        trades.into_iter().map(|trade| Trade { price: 5.0, ..trade }).collect()
    });
    day("2024-01-11", &|trades| only_a(&trades)[..1].to_vec());
    day("2024-01-12", &|trades| {
        [only_a(&trades), only_a(&trades).iter().map(as_b).collect()].concat()
    });
    day("2024-01-15", &|trades| trades);
    day("2024-01-16", &|trades| {
        trades.into_iter().map(|trade| Trade { price: 0.0, ..trade }).collect()
    });
    let models = [
        "mla",
        "local_level",
        "score_driven",
        "t_gas",
        "dcc",
        "ewma",
        "de_jong_nijman",
        "hayashi_yoshida",
        "previous_tick",
        "price_discovery",
        "information_share",
    ];
    let fits: String = models.iter().map(|model| format!("[[fit]]\nmodel = '{model}'\n")).collect();
    sandbox
        .run(&short_day(&format!("[baskets]\nx = ['A', 'B']\n{fits}")))
        .expect(1, &["identical"]);

    assert_eq!(sandbox.sql("SELECT count(*) FROM fits"), "77");
    assert_eq!(
        sandbox.sql("SELECT status FROM fits WHERE fit = 'mla'"),
        "converged; converged; skipped; skipped; failed; skipped; skipped"
    );
    let reasons = [
        "B left out: 1",
        "A left out: its price is flat",
        "A left out: a single price",
        "A and B are identical",
        "market is closed",
        "A left out: no trades",
    ];
    assert_holds(&sandbox.sql("SELECT message FROM fits WHERE fit = 'mla'"), &reasons);
    for table in [
        "fits",
        "parameters",
        "covariances",
        "correlograms",
        "diagnostics",
        "intraday",
        "coverage",
        "parameter_tests",
        "leaders",
    ] {
        let text = sandbox.sql(&format!("SELECT * FROM {table}"));
        assert!(
            text.split([',', ';', ' ']).all(|cell| !["NaN", "inf", "-inf"].contains(&cell)),
            "{table}"
        );
    }
}

#[test]
fn mistakes_that_would_pass_silently_get_a_warning() {
    let sandbox = Sandbox::new();
    let day = trades("2024-01-16", &["A"], 23_400);
    let check = |name: &str, contents: String, phrases: &[&str]| {
        sandbox.write(name, contents);
        let is_flagged = phrases.iter().any(|phrase| phrase.starts_with("flagged"));
        sandbox
            .leadlag(&format!(
                "run --input {} --output w-{}",
                name.split('/').next().unwrap(),
                name.replace('/', "-")
            ))
            .expect(is_flagged.into(), phrases);
    };
    check(
        "utc.csv",
        lines("timestamp,symbol,price", &day, |trade| format!("{},A,{}", trade.utc(), trade.price)),
        &["`hours` rule drops", "set `timezone` under [input]", "flagged late_start"],
    );
    let an_hour_late =
        |trade: &Trade| format!("{},A,{}", trade.time + chrono::TimeDelta::hours(1), trade.price);
    check(
        "chicago.csv",
        lines("timestamp,symbol,price", &day, an_hour_late),
        &["one end of the session", "`timezone`", "flagged late_start"],
    );
    check(
        "codes.csv",
        lines("timestamp,symbol,price,cond", &day, |trade| {
            format!("{},A,{},X", trade.time, trade.price)
        }),
        &["`condition` rule drops", "`conditions = [\"X\"]`"],
    );
    check(
        "minutes.csv",
        lines("timestamp,symbol,price", &day, |trade| {
            format!("{},A,{}", trade.time.format("%F %R"), trade.price)
        }),
        &["whole minute"],
    );
    sandbox.write("twice/first.csv", csv(&day));
    check(
        "twice/second.csv",
        csv(&day[..5000]),
        &["first.csv and twice/second.csv hold the same trades"],
    );
    check(
        "future.csv",
        csv(&trades("2031-01-15", &["A"], 1200)),
        &["beyond the built-in XNYS calendar", "flagged cut_off"],
    );
}

#[test]
fn a_window_that_a_half_day_never_reaches_is_skipped() {
    let sandbox = with_days(&["2023-11-24"]);
    sandbox
        .run("[input]\npaths = 'trades'\n[[fit]]\nmodel = 'mla'\nwindow = ['14:30', '16:00']")
        .expect(0, &[]);
    assert_holds(&sandbox.sql("SELECT status, message FROM fits"), &["skipped", "09:30 to 13:00"]);
}

#[test]
fn venues_that_are_silent_or_drift_apart_are_named() {
    let sandbox = Sandbox::new();
    let line = |trade: &Trade| {
        format!(
            "{},{},{},{}",
            trade.time,
            trade.symbol,
            trade.price,
            if trade.time.and_utc().timestamp_millis() % 2 == 0 { "N" } else { "P" }
        )
    };
    sandbox.write(
        "trades/day.csv",
        lines("timestamp,symbol,price,venue", &trades("2024-01-16", &["A", "B"], 12_000), line),
    );
    let baskets = "[baskets]\nvenues = ['A@N', 'A@P', 'A@Z', 'B@*']\ntickers = ['A', 'B']";
    let fits = "[[fit]]\nmodel = 'price_discovery'\nbaskets = 'venues'\ncross_effects = 'venues'\n[[fit]]\nmodel = 'price_discovery'\nbaskets = 'tickers'\nsame_security = [['A', 'B']]";
    sandbox
        .run(&format!("[input]\npaths = 'trades'\n[market]\nclose = '12:50'\n{baskets}\n{fits}\n[output]\nextra = ['prices']"))
        .expect(0, &["drift apart"]);
    assert_eq!(
        sandbox.sql("SELECT symbols, message FROM fits WHERE basket = 'venues'"),
        "4,A@Z left out: no trades"
    );
    assert_eq!(
        sandbox.sql("SELECT symbol_a, symbol_b FROM covariances WHERE basket = 'venues'"),
        "A,A; A,B; B,A; B,B"
    );
    assert_eq!(sandbox.sql("SELECT DISTINCT symbol FROM prices WHERE basket = 'venues' AND kind = 'efficient' ORDER BY 1"), "A; B");
    assert_eq!(
        sandbox.sql("SELECT rank FROM leaders WHERE basket = 'venues' AND period = 'all'"),
        "1; 2; 1; 2"
    );
}

#[test]
fn a_misspelt_value_or_table_gets_the_nearest_one() {
    let sandbox = with_days(&["2024-01-16"]);
    for (text, advice) in [
        (
            "[[fit]]\nmodel = 'mla'\nmax_lag = 3\nstructure = 'ful'",
            "line 4: unknown value `ful`; did you mean `full`",
        ),
        ("[input]\ncolumns = { prise = 'x' }", "did you mean `price`"),
        ("[output]\nextra = ['grids']", "did you mean `grid`"),
        ("[input]\npaths = [\"C:\\Users\"]", "put a Windows path in single quotes"),
    ] {
        sandbox.run(text).expect(2, &[advice]);
    }
    sandbox.run(&short_day("")).expect(0, &[]);
    sandbox
        .call(&["sql", "w", "SELECT * FROM leader"])
        .expect(2, &["no table `leader`", "did you mean"]);
    sandbox.call(&["sql", "w", "WITH a AS (SELECT 1) SELECT y FROM a"]).expect(2, &["named y"]);
    sandbox.call(&["sql", "w", "CREATE TABLE z (a INT)"]).expect(2, &["DDL not supported"]);
}
