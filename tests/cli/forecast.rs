//! Forecasts, the portfolios' risk under them, and backtests.

use crate::support::{
    DATES, Sandbox, assert_holds, assert_near, csv, queries_of, short_day, trades, with_days,
};

const RISK: &str = "[[fit]]\nmodel = 'risk'";

fn with_positions(rest: &str) -> String {
    short_day(&format!("{rest}\n{RISK}\n[forecast]\npositions = 'positions.csv'"))
}

fn deliver(sandbox: &Sandbox, date: &str, symbols: &[&str]) {
    sandbox.write(&format!("trades/{date}.csv"), csv(&trades(date, symbols, 1200)));
}

#[test]
fn nights_add_up_to_one_run_and_a_correction_changes_only_what_follows() {
    let sandbox = Sandbox::new();
    for date in [0, 1, 3, 4, 2].map(|day| DATES[day]) {
        deliver(&sandbox, date, &["A", "B", "C"]);
        sandbox.run(&short_day(RISK)).expect(0, &[]);
    }
    sandbox.assert_as_if_new();

    let before = sandbox.files("w/forecast_exposures");
    deliver(&sandbox, DATES[2], &["C", "A", "B"]);
    sandbox.again("").expect(0, &[]);
    let after = sandbox.files("w/forecast_exposures");
    let is_same: Vec<bool> = before.iter().map(|(path, bytes)| after[path] == *bytes).collect();
    assert_eq!(is_same, [true, true, false, false, false]);
    sandbox.assert_as_if_new();

    // A new night reads and writes no earlier forecast.
    let first = sandbox.path(&format!("w/_state/days/{}.json", DATES[0]));
    let written = || first.metadata().unwrap().modified().unwrap();
    let time = written();
    deliver(&sandbox, DATES[5], &["A", "B", "C"]);
    sandbox.again("").expect(0, &[]);
    assert_eq!(written(), time);
}

#[test]
fn every_member_has_a_row_on_every_day() {
    let sandbox = Sandbox::new();
    let days: [&[&str]; 5] =
        [&["A", "B", "C"], &["A", "B", "C"], &["A", "B"], &["A", "B", "D"], &["A", "B", "C", "D"]];
    days.iter().zip(DATES).for_each(|(symbols, date)| deliver(&sandbox, date, symbols));
    let baskets = "[baskets]\nlisted = ['A', 'B', 'C', 'D']\nall = ['*']";
    sandbox.run(&short_day(&format!("{baskets}\n{RISK}"))).expect(0, &[]);
    let history = |basket: &str, symbol: &str| {
        sandbox.sql(&format!(
            "SELECT days, stale_days FROM forecast_variances WHERE basket = '{basket}' AND symbol = '{symbol}' ORDER BY date"
        ))
    };
    assert_eq!(history("listed", "C"), "1,0; 2,0; 2,1; 2,2; 3,0");
    assert_eq!(history("all", "C"), history("listed", "C"));
    assert_eq!(history("listed", "D"), "0,1; 0,2; 0,3; 1,0; 2,0");
    assert_eq!(history("all", "D"), "1,0; 2,0");
    let whole = "SELECT count(covariance) FROM forecasts WHERE basket = 'listed' AND abs(correlation) < 1 + 1e-12";
    assert_eq!(sandbox.sql(whole), "80");
    let gap = "SELECT max(abs((shared + specific_variance) / variance - 1)) FROM forecast_variances \
        JOIN (SELECT date, basket, symbol, sum(exposure * exposure) AS shared FROM forecast_exposures GROUP BY 1, 2, 3) USING (date, basket, symbol)";
    assert_near(&sandbox.numbers(gap), &[0.0], 1e-12);
}

#[test]
fn only_a_fit_of_the_whole_session_is_forecast() {
    let sandbox = with_days(&DATES[..2]);
    let others = "[[fit]]\nmodel = 'risk'\nname = 'early'\nwindow = ['09:30', '09:45']\n[[fit]]\nmodel = 'realized'";
    sandbox.run(&short_day(&format!("{RISK}\n{others}"))).expect(0, &[]);
    assert_eq!(sandbox.sql("SELECT fit, count(*) FROM forecast_variances GROUP BY fit"), "risk,6");
    // A fit that leaves the pipeline file keeps its forecasts.
    sandbox.run(&short_day(others)).expect(0, &[]);
    assert_eq!(sandbox.sql("SELECT count(*) FROM forecast_variances"), "6");
}

#[test]
fn the_forecasts_are_the_same_without_the_table_of_covariances() {
    let sandbox = with_days(&DATES[..3]);
    sandbox.run(&short_day(RISK)).expect(0, &[]);
    let forecasts = sandbox.files("w/forecast_exposures");
    let skipping = |table: &str| short_day(&format!("{RISK}\n[output]\nskip = ['{table}']"));
    sandbox.run(&skipping("covariances")).expect(0, &[]);
    assert_eq!(sandbox.sql("SELECT count(*) FROM covariances"), "0");
    assert_eq!(sandbox.files("w/forecast_exposures"), forecasts);
    sandbox.assert_as_if_new();
    sandbox.leadlag("report w").expect(0, &[]);
    assert_holds(&sandbox.read("report.html"), &["value at risk of equal_weight"]);

    sandbox.run(&short_day(RISK)).expect(0, &[]);
    assert_eq!(sandbox.sql("SELECT count(*) FROM covariances"), "27");
    sandbox.run(&skipping("fits")).expect(2, &["the choices are covariances"]);
}

#[test]
fn positions_get_risk_contributions_and_backtests() {
    let sandbox = with_days(&DATES);
    let positions =
        "portfolio,symbol,weight,date\nbook,A,0.5,\nbook,B,-0.25,\nbook,C,1,2024-01-11\n";
    sandbox.write("positions.csv", positions);
    sandbox.run(&with_positions("")).expect(0, &[]);
    let held = "SELECT count(*) FROM risk_contributions WHERE portfolio = 'book' GROUP BY date ORDER BY date";
    assert_eq!(sandbox.sql(held), "2; 2; 2; 1; 1; 1");
    let volatility = sandbox.numbers(
        "SELECT sqrt(sum(a.weight * b.weight * covariance)) FROM forecasts f \
        JOIN risk_contributions a ON a.date = f.date AND a.symbol = symbol_a \
        JOIN risk_contributions b ON b.date = f.date AND b.symbol = symbol_b AND b.portfolio = a.portfolio \
        GROUP BY f.date, a.portfolio ORDER BY f.date, a.portfolio",
    );
    assert_eq!(volatility.len(), 18);
    for query in [
        "SELECT sum(contribution) FROM risk_contributions GROUP BY date, portfolio",
        "SELECT value_at_risk / 2.56597801 FROM portfolio_risk WHERE level = 0.99",
        "SELECT expected_shortfall / 3.29254506 FROM portfolio_risk WHERE level = 0.99",
    ] {
        assert_near(
            &sandbox.numbers(&format!("{query} ORDER BY date, portfolio")),
            &volatility,
            1e-9,
        );
    }
    let scored = "SELECT forecaster, days FROM backtests WHERE period = 'all' AND level = 0.99 AND portfolio = 'book'";
    assert_eq!(sandbox.sql(scored), "ewma,5; leadlag,5");

    // The same book, as a spreadsheet in Germany saves it.
    sandbox.copy("w", "plain");
    let saved = "\u{feff}Portfolio;Symbol;Weight;Date\r\nbook; A ;50,0 %;\r\nbook;B;(25%);\r\nbook;C;1;2024-01-11\r\nbook;A;0;2024-01-11\r\n;;;\r\n";
    sandbox.write("positions.csv", saved);
    sandbox.again("--force").expect(0, &[]);
    sandbox.assert_same_tables("w", "plain");
    sandbox.write("positions.csv", format!("{positions}book,B,2,2024-01-12\n"));
    sandbox.again("").expect(0, &[]);
    sandbox.assert_as_if_new();

    sandbox.leadlag("report w --output r.html").expect(0, &[]);
    let page = sandbox.read("r.html");
    assert_holds(&page, &["99% value at risk of book", "book: breached on", "What changed"]);
    let queries = queries_of(&page).into_iter().filter(|query| query.contains("portfolio"));
    queries.for_each(|query| assert_ne!(sandbox.sql(&query), "", "{query}"));
}

#[test]
fn a_position_that_no_forecast_has_fails_every_run() {
    let sandbox = with_days(&DATES[..2]);
    sandbox.write("positions.csv", "portfolio,symbol,weight\nbook,A,1\nbook,XYZ,1\nsound,B,1\n");
    for _ in 0..2 {
        sandbox.run(&with_positions("")).expect(1, &["positions.csv", "book", "holds XYZ"]);
    }
    let priced = "SELECT DISTINCT portfolio FROM portfolio_risk ORDER BY 1";
    assert_eq!(sandbox.sql(priced), "equal_weight; minimum_variance; sound");

    // Once it is listed, only positions that claim an earlier date are wrong.
    deliver(&sandbox, DATES[2], &["A", "B", "C", "XYZ"]);
    sandbox.again("").expect(0, &[]);
    assert_eq!(
        sandbox.sql("SELECT DISTINCT date FROM portfolio_risk WHERE portfolio = 'book'"),
        DATES[2]
    );
    sandbox.write("positions.csv", "portfolio,symbol,weight,date\nbook,XYZ,1,2024-01-09\n");
    for _ in 0..2 {
        sandbox.again("").expect(1, &["holds XYZ"]);
    }
}

#[test]
fn bad_positions_and_levels_are_refused_with_their_line() {
    let sandbox = with_days(&DATES[..1]);
    for (rows, problem) in [
        ("book,A,1\nbook,A,2", "line 3: A is in"),
        ("book,A,", "line 2: `weight` is"),
        ("book,A,inf", "not a number"),
        ("book,A,\"1,250\"", "decimals or thousands"),
        ("equal_weight,A,1", "take another name"),
        ("book,A,1\nBOOK,B,-1", "line 3: the portfolio \"BOOK\" is spelt \"book\" above"),
        ("book.,A,1\nｂｏｏｋ,B,-1", "spell it one way"),
        (",A,1", "`portfolio` needs a name"),
    ] {
        sandbox.write("positions.csv", format!("portfolio,symbol,weight\n{rows}\n"));
        sandbox.run(&with_positions("")).expect(2, &["positions.csv", problem]);
    }
    sandbox.run(&short_day("[forecast]\nlevels = [99]")).expect(2, &["between 0.5 and 1"]);
}

#[test]
fn the_library_gives_the_matrix_in_the_order_asked_for() {
    let sandbox = with_days(&DATES[..2]);
    sandbox.run(&short_day(RISK)).expect(0, &[]);
    let warehouse = leadlag::Warehouse::open(&sandbox.path("w").display().to_string()).unwrap();
    let mut scope = leadlag::ForecastScope::default();
    scope.symbols = Some(vec!["C".to_owned(), "A".to_owned()]);
    let forecast = warehouse.covariance(&scope).unwrap();
    assert_eq!((forecast.date.to_string(), &forecast.days[..]), (DATES[1].to_owned(), &[2, 2][..]));
    let query = format!(
        "SELECT covariance FROM forecasts WHERE date = '{}' AND 'B' NOT IN (symbol_a, symbol_b) ORDER BY symbol_a DESC, symbol_b DESC",
        DATES[1]
    );
    assert_near(&forecast.matrix, &sandbox.numbers(&query), 1e-15);
    scope.symbols = Some(vec!["D".to_owned()]);
    assert_holds(&warehouse.covariance(&scope).unwrap_err().to_string(), &["lacks D"]);
    scope.date = "2024-01-10".parse().ok();
    let message = warehouse.covariance(&scope).unwrap_err().to_string();
    assert_holds(&message, &["all/risk from 2024-01-08 to 2024-01-09"]);
}

#[test]
fn a_query_joins_the_users_files() {
    let sandbox = with_days(&DATES[..2]);
    sandbox.run(&short_day(RISK)).expect(0, &[]);
    sandbox.write(
        "b.csv",
        "\u{feff}Symbol,Weight,Date,Code\r\nA,0.5,2024-01-09,007\r\nC, 2,2024-01-09,\r\n",
    );
    let query = |table: &str, query: &str, output: &[&str]| {
        sandbox.call(&[&["sql", "w", query, "--table", table], output].concat())
    };
    query("book=b.csv", "SELECT * FROM book", &["--output", "b.parquet"]).expect(0, &[]);
    for table in ["book=b.csv", "Book=b.parquet"] {
        let join = "SELECT symbol, weight * days AS product, code FROM book JOIN forecast_variances USING (date, symbol) ORDER BY 1";
        let out = query(table, join, &["--format", "csv"]).expect(0, &[]).out;
        assert_holds(&out, &["A,1", ",007", "C,4"]);
    }
    sandbox.write("semicolons.csv", "symbol;weight\nA;1\n");
    sandbox.write("ragged.csv", "symbol,weight\nA\n");
    for (table, problem) in [
        ("b.csv", "NAME=FILE"),
        ("fits=b.csv", "another table"),
        ("x=semicolons.csv", "commas"),
        ("x=ragged.csv", "line: 2"),
        ("x=none.parquet", "none.parquet"),
    ] {
        query(table, "SELECT 1", &[]).expect(2, &[problem]);
    }
}

#[test]
fn init_for_risk_leads_to_a_value_at_risk() {
    let sandbox = Sandbox::new();
    sandbox.write("trades/day.csv", csv(&trades(DATES[0], &["A", "B"], 23_400)));
    sandbox.leadlag("init trades --for risk").expect(0, &[]);
    sandbox.leadlag("run pipeline.toml --output w").expect(0, &[]);
    assert_eq!(
        sandbox.sql("SELECT fit, count(value_at_risk) FROM portfolio_risk GROUP BY 1"),
        "risk,4"
    );
}
