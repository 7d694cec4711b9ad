//! Daily returns, with splits and dividends.

use crate::support::{DATES, Sandbox, assert_near, csv, short_day, trades};

const FIT: &str = "[[fit]]\nmodel = 'risk'";
const FLAGS: &str = "SELECT date, basket, symbol, flag FROM day_flags";

/// Three days, on the second and third of which A's prices are multiplied by `factor`.
fn market(factor: f64) -> Sandbox {
    let sandbox = Sandbox::new();
    for (day, date) in DATES[..3].iter().enumerate() {
        let mut trades = trades(date, &["A", "B"], 1200);
        // Each symbol opens where it closed.
        for trade in &mut trades {
            let seconds = (trade.time.and_utc().timestamp() - 34_200).rem_euclid(86_400) as f64;
            let share = (seconds.min(1200.0 - seconds) / 100.0).min(1.0);
            trade.price = (50.0 + share * (trade.price - 50.0))
                * if trade.symbol == "A" && day > 0 { factor } else { 1.0 };
        }
        sandbox.write(&format!("trades/{date}.csv"), csv(&trades));
    }
    sandbox
}

fn with_actions(sandbox: &Sandbox, text: &str) -> crate::support::Ended {
    sandbox.write("actions.csv", text);
    sandbox.run(&short_day(FIT).replace("[input]", "[input]\nactions = 'actions.csv'"))
}

fn overnight(sandbox: &Sandbox) -> Vec<f64> {
    sandbox.numbers(
        "SELECT overnight FROM returns WHERE symbol = 'A' AND date > '2024-01-08' ORDER BY date",
    )
}

#[test]
fn returns_add_up_and_need_the_session_before() {
    let sandbox = market(0.6);
    sandbox.run(&(short_day(FIT) + "[output]\nextra = ['grid']")).expect(0, &[]);
    assert_eq!(sandbox.sql(FLAGS), "", "a crash is no split");
    assert_near(&overnight(&sandbox), &[0.6f64.ln(), 0.0], 2e-3);
    let ends = "SELECT date, symbol, first_value(price ORDER BY timestamp), last_value(price ORDER BY timestamp) FROM grid GROUP BY 1, 2 ORDER BY 1, 2";
    assert_eq!(sandbox.sql("SELECT date, symbol, open, close FROM returns"), sandbox.sql(ends));
    let misses = "SELECT max(abs(close_to_close - ln(close / earlier))), max(abs(open_to_close - ln(close / open))), count(close_to_close) \
        FROM (SELECT *, lag(close) OVER (PARTITION BY symbol ORDER BY date) AS earlier FROM returns)";
    assert_near(&sandbox.numbers(misses), &[0.0, 0.0, 4.0], 1e-12);

    let gapped = market(1.0);
    let middle = gapped.read("trades/2024-01-09.csv");
    gapped.remove("trades/2024-01-09.csv");
    gapped.run(&short_day(FIT)).expect(0, &[]);
    assert_eq!(gapped.sql("SELECT count(open_to_close), count(overnight) FROM returns"), "4,0");
    gapped.write("trades/2024-01-09.csv", middle);
    gapped.again("").expect(0, &[]);
    gapped.assert_as_if_new();
}

#[test]
fn an_undeclared_split_is_flagged_until_it_is_declared() {
    let sandbox = market(0.25);
    sandbox.run(&short_day(FIT)).expect(0, &["2024-01-09 A is flagged split", "`actions`"]);
    sandbox.again("--force").expect(0, &[]);
    assert_eq!(sandbox.sql(FLAGS), "2024-01-09,all,A,split");
    let known = "SELECT count(overnight), count(close_to_close), count(open_to_close) FROM returns WHERE date = '2024-01-09'";
    assert_eq!(sandbox.sql(known), "1,1,2");

    for (actions, expected) in [
        ("date,symbol,split,dividend\n2024-01-09,A,4,\n2024-01-10,A,0,0.25\n", [0.0, 1.02f64.ln()]),
        (
            "Symbol;Date;Split;Dividend\r\nA;09.01.2024;4:1;\r\nA;10.01.2024;;0,15\r\nA;10.01.2024;;0,1\r\nZ;31.01.2024;0,1;\r\n",
            [0.0, 1.02f64.ln()],
        ),
        ("date,symbol,split\n2024-01-09,A,1\n", [0.25f64.ln(), 0.0]),
    ] {
        with_actions(&sandbox, actions).expect(0, &["0 days to run"]);
        assert_eq!(sandbox.sql(FLAGS), "");
        assert_near(&overnight(&sandbox), &expected, 2e-3);
    }
    sandbox.assert_as_if_new();

    // Prices that are adjusted already must not be adjusted again.
    let adjusted = market(1.0);
    with_actions(&adjusted, "date,symbol,split\n2024-01-09,A,4\n").expect(0, &["flagged split"]);
    for (rows, phrase) in [
        ("2024-01-09,A,four", "not a positive number"),
        ("2024-01-09,A,2\n2024-01-09,A,2", "second split"),
    ] {
        with_actions(&adjusted, &format!("date,symbol,split\n{rows}\n"))
            .expect(2, &["actions.csv, line", phrase]);
    }
}

#[test]
fn lists_may_spell_a_symbol_and_their_columns_otherwise() {
    let sandbox = market(0.5);
    sandbox.write("actions.csv", "Ex-Date,Ticker,Stock Splits\n2024-01-09,ａ.,2\n");
    sandbox.write("book.csv", "portfolio,ticker,weight\nbook,a,0.75\nbook,B.,0.25-\n");
    let pipeline = short_day(FIT).replace("[input]", "[input]\nactions = 'actions.csv'");
    sandbox.run(&(pipeline + "[forecast]\npositions = 'book.csv'")).expect(0, &[]);
    assert_near(&overnight(&sandbox), &[0.0, 0.0], 2e-3);
    let weights = "SELECT DISTINCT symbol, weight FROM risk_contributions WHERE portfolio = 'book' ORDER BY 1";
    assert_eq!(sandbox.sql(weights), "A,0.75; B,-0.25");
}
