//! Faults within a day: what cleaning mends, and what is flagged and kept from risk systems.

use chrono::{NaiveTime, TimeDelta};

use crate::support::{DATES, Sandbox, Trade, assert_holds, assert_near, csv, lines, trades};

const RISK: &str = "[[fit]]\nmodel = 'risk'\n";
const FLAGS: &str = "SELECT basket, symbol, flag FROM day_flags";
const USABLE: &str = "SELECT DISTINCT date, fit, symbol_a FROM usable_covariances ORDER BY 1, 2, 3";

/// A session from 09:30 to 11:30.
fn pipeline(rest: &str) -> String {
    format!("[input]\npaths = 'trades'\n[market]\nclose = '11:30'\n{rest}")
}

fn day(date: &str) -> Vec<Trade> {
    trades(date, &["A", "B", "C"], 7200)
}

fn is_from(trade: &Trade, clock: &str) -> bool {
    trade.time.time() >= clock.parse::<NaiveTime>().unwrap()
}

/// The first day, with the trades of `symbols` from `clock` on changed by `spoil`, which also gets
/// the symbol's last sound price. It returns whether the trade stays.
fn spoilt(symbols: &str, clock: &str, spoil: fn(&mut Trade, f64) -> bool) -> Vec<Trade> {
    let mut day = day(DATES[0]);
    let mut last = std::collections::BTreeMap::new();
    day.retain_mut(|trade| {
        if is_from(trade, clock) && symbols.contains(&trade.symbol) {
            return spoil(trade, last[&trade.symbol]);
        }
        last.insert(trade.symbol.clone(), trade.price);
        true
    });
    day
}

fn stop(_: &mut Trade, _: f64) -> bool {
    false
}

fn freeze(trade: &mut Trade, last: f64) -> bool {
    trade.price = last;
    true
}

fn to_cents(trade: &mut Trade, _: f64) -> bool {
    trade.price *= 100.0;
    true
}

fn with_day(day: &[Trade]) -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.write("trades/first.csv", csv(day));
    sandbox
}

fn quotes(day: &[Trade]) -> String {
    lines("timestamp,symbol,bid,ask", day, |row| {
        format!("{},{},{:.3},{:.3}", row.time, row.symbol, row.price - 0.01, row.price + 0.01)
    })
}

#[test]
fn bad_prints_at_either_end_are_mended() {
    let sound = day(DATES[0]);
    let mut seconds: Vec<_> =
        sound.iter().filter(|x| x.symbol == "A").map(Trade::seconds).collect();
    seconds.dedup();
    let ends = [&seconds[..2], &seconds[seconds.len() - 3..]].concat();
    let mut bad = sound.clone();
    let is_bad = |trade: &&mut Trade| trade.symbol == "A" && ends.contains(&trade.seconds());
    let count = bad.iter_mut().filter(is_bad).map(|trade| trade.price /= 10.0).count();
    let [sound, bad] = [sound, bad].map(|day| {
        let sandbox = with_day(&day);
        sandbox.write("trades/quotes.csv", quotes(&day));
        sandbox.run(&pipeline(&format!("{RISK}{RISK}name = 'mid'\nprice = 'mid'"))).expect(0, &[]);
        sandbox
    });
    let query = "SELECT sqrt(covariance) * 100 FROM usable_covariances WHERE symbol_a = symbol_b ORDER BY fit, symbol_a";
    assert_near(&bad.numbers(query), &sound.numbers(query), 0.05);
    assert_eq!(
        bad.sql("SELECT symbol, rule, dropped FROM cleaning WHERE dropped > 0 ORDER BY rule"),
        format!("A,quote_spike,{count}; A,spike,{count}")
    );
    assert_eq!(bad.sql(FLAGS), "");
}

#[test]
fn a_flagged_symbol_leaves_the_others_as_they_are_without_it() {
    let fits = format!("{RISK}[[fit]]\nmodel = 'previous_tick'\nagainst = '*'");
    let without = with_day(&day(DATES[0]));
    without.run(&pipeline(&format!("[baskets]\nall = ['B', 'C']\n{fits}"))).expect(0, &[]);
    for (flag, spoil) in [
        ("price_unit", to_cents as fn(&mut Trade, f64) -> bool),
        ("cut_off", stop),
        ("frozen", freeze),
    ] {
        let sandbox = with_day(&spoilt("A", "10:15", spoil));
        sandbox.run(&pipeline(&fits)).expect(0, &[&format!("all: A is flagged {flag}")]);
        assert_eq!(sandbox.sql(FLAGS), format!("all,A,{flag}"));
        for query in ["SELECT * FROM usable_covariances", "SELECT * FROM parameters"] {
            assert!(sandbox.sql(query) == without.sql(query) && !without.sql(query).is_empty());
        }
        let reasons =
            format!("SELECT symbol FROM symbols_left_out WHERE reason LIKE 'flagged {flag}: %'");
        assert_eq!(sandbox.sql(&reasons), "A; A");
    }
}

#[test]
fn a_cut_off_or_frozen_day_fails_once_and_is_not_served() {
    for (flag, spoil) in [("cut_off", stop as fn(&mut Trade, f64) -> bool), ("frozen", freeze)] {
        let sandbox = with_day(&spoilt("ABC", "10:15", spoil));
        sandbox.write("trades/second.csv", csv(&day(DATES[1])));
        let pairs = format!("{RISK}name = 'pairs'\npairwise = true\n");
        sandbox
            .write("p.toml", pipeline(&format!("{RISK}{pairs}[[fit]]\nmodel = 'previous_tick'")));
        let said = format!("{} all: the day is flagged {flag}", DATES[0]);
        let summary = sandbox.again("--format json").expect(1, &[&said, "half day"]).out;
        assert_eq!(sandbox.sql(FLAGS), format!("all,,{flag}"));
        assert_eq!(sandbox.sql("SELECT DISTINCT date FROM usable_covariances"), DATES[1]);
        assert_eq!(sandbox.sql("SELECT DISTINCT days FROM leaders"), "1");

        for json in [summary, sandbox.leadlag("status w --format json").out] {
            let json: serde_json::Value = serde_json::from_str(&json).unwrap();
            assert_eq!(json["flags"][0]["flag"], flag);
            assert!(json["flags"][0]["symbol"].is_null() && json["flags"][1].is_null());
        }
        assert_holds(&sandbox.leadlag("status w").out, &[&said]);
        sandbox.leadlag("report w -o report.html").expect(0, &[]);
        assert_holds(
            &sandbox.read("report.html"),
            &["Flagged days and symbols", "no symbol has a"],
        );

        sandbox.again("").expect(0, &[]);
        sandbox.again("--force").expect(0, &[]);
        sandbox.write("trades/first.csv", csv(&day(DATES[0])));
        sandbox.again("").expect(0, &[]);
        assert_eq!(sandbox.sql(FLAGS), "");
        sandbox.assert_as_if_new();
    }
}

#[test]
fn eight_minutes_of_one_symbol_are_not_a_day() {
    let sandbox = with_day(&trades(DATES[0], &["A"], 480));
    sandbox
        .run(&format!("[input]\npaths = 'trades'\n{RISK}"))
        .expect(1, &["cut_off", "to 16:00:00"]);
    assert_eq!(sandbox.sql(USABLE), "");
}

#[test]
fn following_the_advice_makes_a_short_day_usable() {
    let mut late = day(DATES[0]);
    late.retain(|trade| is_from(trade, "10:30"));
    for short in [spoilt("ABC", "10:30", stop), spoilt("ABC", "10:30", freeze), late] {
        let sandbox = with_day(&short);
        sandbox.write("trades/second.csv", csv(&day(DATES[1])));
        let log = sandbox.run(&pipeline(RISK)).expect(1, &[]).err;
        let key = log.split('`').find(|code| code.starts_with("special_hours")).unwrap();
        sandbox.run(&pipeline(&format!("{key}\n{RISK}"))).expect(0, &["1 day to run"]);
        assert_eq!(sandbox.sql(FLAGS), "");
        assert_eq!(sandbox.sql("SELECT count(DISTINCT date) FROM usable_covariances"), "2");
    }
    for wrong in ["tomorrow = ['09:30', '10:30']", "2024-01-08 = ['10:30', '09:30']"] {
        let keys = format!("special_hours = {{ {wrong} }}");
        Sandbox::new().run(&pipeline(&keys)).expect(2, &["line 5", "`special_hours`"]);
    }
}

#[test]
fn a_calendars_half_day_and_a_lunch_break_are_not_flagged() {
    let half = with_day(&trades("2024-11-29", &["A"], 12_600));
    half.run(&format!("[input]\npaths = 'trades'\n{RISK}")).expect(0, &[]);
    assert_eq!(half.sql(FLAGS), "");

    let mut day = day(DATES[0]);
    for trade in day.iter_mut().filter(|trade| is_from(trade, "11:00")) {
        trade.time += TimeDelta::hours(1);
    }
    let longer = |keys: &str| pipeline(&format!("{keys}\n{RISK}")).replace("11:30", "12:30");
    let abroad = with_day(&day);
    abroad.run(&longer("calendar = 'none'")).expect(0, &[]);
    assert_eq!(abroad.sql(FLAGS), "");
    // The New York Stock Exchange takes no lunch.
    let sandbox = with_day(&day);
    let run = |keys| sandbox.run(&longer(keys));
    run("").expect(1, &["flagged outage", "ignore_flags = [\"outage\"]"]);
    run("calendar = 'none'").expect(0, &["1 day to run"]);
    assert_eq!(sandbox.sql(FLAGS), "");
    run("").expect(1, &["would now be flagged outage"]);
    run("[clean]\nignore_flags = ['outage']").expect(0, &[]);
    assert_eq!(sandbox.sql("SELECT count(*) FROM usable_covariances"), "9");
}

#[test]
fn only_the_prices_that_a_fit_takes_can_flag_it() {
    let sandbox = with_day(&day(DATES[0]));
    sandbox.write("trades/quotes.csv", quotes(&spoilt("ABC", "10:30", freeze)));
    let mid = format!("{RISK}price = 'mid'\n");
    for fit in [RISK.to_owned(), format!("{mid}window = ['09:30', '10:30']")] {
        sandbox.run(&pipeline(&fit)).expect(0, &[]);
        assert_eq!(sandbox.sql("SELECT count(*) FROM usable_covariances"), "9");
    }
    sandbox.run(&pipeline(&mid)).expect(1, &["frozen: no symbol has a change of mid-quote"]);
    assert_eq!(sandbox.sql(USABLE), "");
}

#[test]
fn a_flagged_symbol_is_no_reference_and_is_not_kept_for_later() {
    let sandbox = with_day(&spoilt("A", "10:15", to_cents));
    let fits = "[[fit]]\nmodel = 'previous_tick'\nagainst = 'A'\n[[fit]]\nmodel = 'de_jong_nijman'\npool = true";
    sandbox.run(&pipeline(fits)).expect(0, &["the reference A: flagged price_unit"]);
    assert_eq!(sandbox.sql("SELECT status FROM fits WHERE fit = 'previous_tick'"), "skipped");
    let pooled =
        "SELECT DISTINCT symbol_a FROM covariances WHERE fit = 'de_jong_nijman_pooled' ORDER BY 1";
    assert_eq!(sandbox.sql(pooled), "B; C");
}

#[test]
fn only_models_for_risk_are_usable() {
    let sandbox = with_day(&day(DATES[0]));
    let others = "[[fit]]\nmodel = 'realized'\n[[fit]]\nmodel = 'local_level'\nname = 'risk'";
    sandbox.run(&pipeline(&format!("{RISK}name = 'mine'\n{others}"))).expect(0, &[]);
    assert_eq!(sandbox.sql("SELECT count(DISTINCT fit) FROM covariances"), "3");
    assert_eq!(
        sandbox.sql("SELECT * FROM usable_covariances ORDER BY symbol_a, symbol_b"),
        sandbox.sql("SELECT * FROM covariances WHERE fit = 'mine'")
    );
}

/// The flags of a real file under `risk`.
fn real_flags(file: &str, market: &str, code: i32) -> String {
    let sandbox = Sandbox::new();
    let path = std::path::absolute(std::env::var("LEADLAG_DATA").unwrap()).unwrap().join(file);
    let keys =
        format!("[input]\npaths = {path:?}\n[market]\n{market}\n[baskets]\nx = ['*']\n{RISK}");
    sandbox.run(&keys).expect(code, &[]);
    sandbox.sql("SELECT date, symbol, flag FROM day_flags ORDER BY 1, 2, 3")
}

#[test]
#[cfg_attr(not(real_data), ignore = "needs LEADLAG_DATA")]
fn real_outages_are_flagged_and_a_sound_market_is_not() {
    assert_eq!(real_flags("sp500_2007.parquet", "", 0), "");
    let india = "calendar = 'none'\ntimezone = 'Asia/Kolkata'\nopen = '09:15'\nclose = '15:30'";
    assert_eq!(
        real_flags("nse_2021.parquet", india, 1),
        "2021-04-07,,cut_off; 2021-04-12,HCLTECH,cut_off; 2021-04-22,,late_start; 2021-04-23,,late_start; \
        2021-05-05,,cut_off; 2021-05-07,,cut_off; 2021-05-07,,outage"
    );
}
