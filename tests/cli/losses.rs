//! A result is replaced only by one that is as complete, unless the operator names what may go.

use crate::support::{
    DATES, Sandbox, Trade, assert_holds, csv, lines, short_day, trades, with_days,
};

const FILE: &str = "trades/2024-01-09.csv";
const FIT: &str = "[[fit]]\nmodel = 'previous_tick'";

fn with_baskets(baskets: &str) -> String {
    short_day(&format!("[baskets]\n{baskets}\n{FIT}"))
}

/// A run of three days, and a copy of its warehouse in `before`.
fn fitted() -> Sandbox {
    let sandbox = with_days(&DATES[..3]);
    sandbox.run(&with_baskets("banks = ['A', 'B', 'C']")).expect(0, &[]);
    sandbox.copy("w", "before");
    sandbox
}

fn second_day() -> Vec<Trade> {
    trades(DATES[1], &["A", "B", "C"], 1200)
}

#[test]
fn pruning_spares_what_cannot_be_fitted_again() {
    let sandbox = fitted();
    sandbox.remove("trades/2024-01-08.csv");
    let days =
        || sandbox.sql("SELECT count(DISTINCT date) FROM covariances WHERE basket = 'banks'");
    let refusal =
        ["banks/previous_tick is not pruned", "2024-01-08", "--allow-loss banks/previous_tick"];
    sandbox.again("--symbols A,B --prune").expect(1, &refusal);
    sandbox.write("p.toml", with_baskets("bnaks = ['A', 'B', 'C']"));
    assert_holds(&sandbox.again("--prune --dry-run").err, &refusal);
    sandbox.again("--prune --force").expect(1, &refusal);
    assert_eq!(days(), "3");
    sandbox
        .again("--prune --allow-loss banks/previous_tick")
        .expect(0, &["removes the results of banks/previous_tick on 3 days"]);
    assert_eq!(sandbox.sql("SELECT DISTINCT basket FROM fits"), "bnaks");
}

#[test]
fn a_bad_delivery_replaces_nothing() {
    let sandbox = fitted();
    let day = second_day();
    let changed = |line: &dyn Fn(&Trade) -> String| lines("timestamp,symbol,price", &day, line);
    let mut by_symbol = day.clone();
    by_symbol.sort_by(|a, b| a.symbol.cmp(&b.symbol));
    let is_late = |trade: &Trade| trade.time > day[day.len() / 3].time;
    let deliveries = [
        changed(&|trade| format!("{},{},0", trade.time, trade.symbol)),
        changed(&|trade| format!("{},{},", trade.time, trade.symbol)),
        changed(&|trade| format!("{},{},{}", trade.utc(), trade.symbol, trade.price)),
        changed(&|trade| {
            format!(
                "{},{},{}",
                trade.time,
                trade.symbol,
                if is_late(trade) { 50.0 } else { trade.price }
            )
        }),
        csv(&day[..day.len() / 5]),
        csv(&day[..day.len() * 19 / 20]),
        csv(&day[day.len() / 20..]),
        csv(&by_symbol[..day.len() * 49 / 50]),
        csv(&Vec::from_iter(day.iter().step_by(3).cloned())),
    ];
    for delivery in deliveries {
        sandbox.write(FILE, delivery);
        for flags in ["", "--force"] {
            sandbox.again(flags).expect(1, &["2024-01-09 keeps its earlier results"]);
            sandbox.assert_same_tables("w", "before");
        }
    }
    sandbox.again("--allow-loss 2024-01-08").expect(1, &["--allow-loss 2024-01-09"]);
    sandbox.again("--allow-loss 2024-01-09..2024-01-31").expect(0, &["as --allow-loss says"]);
    sandbox.assert_as_if_new();
}

#[test]
fn a_correction_that_cancels_trades_is_taken() {
    let sandbox = fitted();
    let day = second_day();
    let kept = day[1..day.len() - 1].iter().enumerate().filter(|(index, _)| index % 20 > 0);
    sandbox.write(FILE, csv(&Vec::from_iter(kept.map(|(_, trade)| trade.clone()))));
    sandbox.again("").expect(0, &["the day is fitted again"]);
    sandbox.assert_as_if_new();
}

#[test]
fn a_slip_in_the_pipeline_file_turns_no_result_into_skipped() {
    let sandbox = fitted();
    let good = sandbox.read("p.toml");
    let estimates = || sandbox.sql("SELECT * FROM covariances");
    let before = estimates();
    sandbox.write("2025.csv", "date\n2025-01-08\n");
    for (slip, phrase) in [
        (good.replace("[market]", "[market]\ncalendar = '2025.csv'"), "market closed"),
        (good.replace("[input]", "[input]\ntimezone = 'UTC'"), "would now be"),
        (good.clone() + "min_observations = 10000", "--allow-loss banks/previous_tick"),
    ] {
        sandbox.run(&slip).expect(1, &[phrase]);
        assert_eq!(estimates(), before);
        sandbox.run(&good).expect(0, &[]);
        sandbox.assert_same_tables("w", "before");
    }
    sandbox.write("p.toml", good + "min_observations = 10000");
    sandbox.again("--allow-loss banks").expect(0, &[]);
    sandbox.assert_as_if_new();
}

#[test]
fn another_markets_pipeline_replaces_no_day() {
    let sandbox = fitted();
    // The same symbols on the same dates, with the prices of other days.
    for (date, other) in DATES.iter().zip(&DATES[3..]) {
        let text = csv(&trades(other, &["A", "B", "C"], 1200)).replace(other, date);
        sandbox.write(&format!("other/{date}.csv"), text);
    }
    for flags in ["--input other", "--input other --force"] {
        sandbox.again(flags).expect(1, &["another market's warehouse"]);
        sandbox.assert_same_tables("w", "before");
    }
    // A correction may come from another folder.
    sandbox.write("corrected/day.csv", csv(&second_day()) + "2024-01-09 09:31:00,A,50\n");
    sandbox.again("--input corrected").expect(0, &["1 day to run"]);
}

#[test]
fn only_the_baskets_whose_prices_change_are_fitted_again() {
    let sandbox = with_days(&DATES[..3]);
    let pipeline = with_baskets("ab = ['A', 'B']\nbc = ['B', 'C']\nevery = ['*']");
    sandbox.run(&pipeline).expect(0, &[]);
    sandbox.write(FILE, csv(&second_day()) + "2024-01-09 09:31:00,A,50\n");
    sandbox.again("").expect(0, &["1 day to run"]);
    let refitted = || sandbox.sql("SELECT date, basket FROM provenance WHERE run > 1");
    assert_eq!(refitted(), "2024-01-09,ab; 2024-01-09,every");

    // An alias of another symbol bears on no result, and days whose input has gone stay in the summaries.
    sandbox.remove("trades/2024-01-08.csv");
    sandbox.write("p.toml", pipeline.replace("[input]", "[input]\naliases = { FB = 'META' }"));
    let plan = sandbox.again("--dry-run").out;
    assert!(!plan.contains("ab/") && !plan.contains("bc/"), "{plan}");
    sandbox.again("").expect(0, &[]);
    assert_eq!(refitted(), "2024-01-09,ab; 2024-01-09,every");
    assert_eq!(
        sandbox.sql("SELECT DISTINCT days FROM correlogram_tests WHERE period = 'all'"),
        "3"
    );
    sandbox.again("").expect(0, &["0 days to run"]);
}

#[test]
fn a_last_holding_period_may_be_short() {
    let sandbox = with_days(&DATES[..2]);
    let portfolios = |rebalance: &str| {
        let keys = format!("[portfolios]\nfits = ['previous_tick']\nrebalance = '{rebalance}'");
        format!(
            "input.paths = 'trades'\nmarket.calendar = 'days.csv'\n{FIT}\n{keys}\n[output]\nextra = ['weights']"
        )
    };
    sandbox.write("days.csv", "date,open,close\n2024-01-08,09:30,09:50\n2024-01-09,09:30,09:40\n");
    for (rebalance, periods) in [("15m", "1"), ("4m", "3")] {
        sandbox.run(&portfolios(rebalance)).expect(0, &[]);
        assert_eq!(sandbox.sql("SELECT count(DISTINCT timestamp) FROM weights"), periods);
        assert_eq!(sandbox.sql("SELECT realized_variance > 0 FROM portfolios"), "true");
    }
}
