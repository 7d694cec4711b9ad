//! The one verdict on who leads, and the tables beside it.

use chrono::{NaiveDate, TimeDelta};
use leadlag_core::grid::{Grid, Series};
use leadlag_core::simulate::chasing;
use leadlag_numerics::Random;

use crate::support::{Sandbox, assert_holds, assert_near};

const SECONDS: usize = 3600;
const INPUT: &str = "[input]\npaths = 'trades'\n[market]\ncalendar = 'none'\nclose = '10:30'\n";
const LEADS: &str = "[[fit]]\nmodel = 'leads'\n";
const VERDICTS: &str = "SELECT symbol, verdict FROM verdicts WHERE period = 'all' ORDER BY symbol";

/// A sandbox with a day of `day`'s prices on each of `days` dates from 2024-01-20 on.
fn market(days: i64, mut day: impl FnMut(i64, &mut Random) -> Grid) -> Sandbox {
    let (sandbox, random) = (Sandbox::new(), &mut Random::new(1, 0));
    for number in 0..days {
        let date = NaiveDate::from_ymd_opt(2024, 1, 20).unwrap() + TimeDelta::days(number);
        let open = date.and_hms_opt(9, 30, 0).unwrap();
        let mut text = "timestamp,symbol,price\n".to_owned();
        for series in day(number, random).series {
            for (cell, price) in series.observed() {
                let time = open + TimeDelta::seconds(cell.into());
                text += &format!("{time},{},{:.6}\n", series.name, 100.0 * price.exp());
            }
        }
        sandbox.write(&format!("trades/{date}.csv"), text);
    }
    sandbox
}

fn with_busiest_late(seconds: u32, chases: bool, random: &mut Random) -> Grid {
    let mut grid = chasing::day(SECONDS, chases, random);
    grid.series[0] = grid.series[0].delayed(seconds, SECONDS);
    grid
}

#[test]
fn trades_that_follow_the_move_give_no_leader_whichever_fits_are_asked() {
    let sandbox = market(25, |_, random| with_busiest_late(0, true, random));
    let ended = sandbox.run(INPUT).expect(0, &[]);
    assert_holds(&ended.out, &["all: No leader is clear."]);
    let unclear = "S1,unclear; S2,unclear; S3,unclear; S4,unclear";
    assert_eq!(sandbox.sql(VERDICTS), unclear);
    let starred = "SELECT fit FROM delays WHERE period = 'all' AND symbol = 'S1' AND stars <> ''";
    assert_eq!(sandbox.sql(starred), "mla", "the market must fool a plain test");
    assert_eq!(sandbox.sql("SELECT count(*) FROM lead_curve_tests WHERE stars <> ''"), "0");

    sandbox.write("p.toml", format!("{INPUT}[[fit]]\nmodel = 'mla'\n"));
    sandbox.again("--prune").expect(0, &[]);
    assert_eq!(sandbox.sql(VERDICTS), unclear);
    let reason = sandbox.sql("SELECT reason FROM verdicts WHERE period = 'all' AND symbol = 'S1'");
    assert_holds(&reason, &["unequal trading could explain"]);
}

#[test]
fn a_true_lag_is_named_in_the_terminal_the_summary_the_report_and_each_month() {
    let sandbox = market(25, |_, random| with_busiest_late(3, true, random));
    let ended = sandbox.run(INPUT).expect(0, &[]);
    assert_holds(&ended.out, &["S1 lags by 3."]);
    assert_holds(&sandbox.again("--format json").out, &["\"verdicts\"", "S1 lags by 3."]);
    let of_busiest = "FROM verdicts WHERE symbol = 'S1' ORDER BY period";
    assert_eq!(
        sandbox.sql(&format!("SELECT period, verdict, days, fit {of_busiest}")),
        "2024,lags,25,leads; 2024-01,lags,12,leads; 2024-02,lags,13,leads; all,lags,25,leads"
    );
    assert_near(&sandbox.numbers(&format!("SELECT seconds_ahead {of_busiest}")), &[-3.0; 4], 0.3);
    assert_eq!(
        sandbox
            .sql("SELECT symbol FROM leaders WHERE period = 'all' AND fit = 'leads' AND rank = 4"),
        "S1"
    );
    let scores = "SELECT benchmark, days, mean > 0.01 FROM lead_scores WHERE period = 'all' AND symbol = 'S1' ORDER BY 1";
    assert_eq!(sandbox.sql(scores), "no_lead,24,true; own_lags,24,true");

    let headline = ended.out.lines().find_map(|line| line.strip_prefix("all: ")).unwrap();
    for flags in ["--to 2030-01-01", ""] {
        sandbox.leadlag(&format!("report w {flags}")).expect(0, &[]);
        assert_holds(
            &sandbox.read("report.html"),
            &[headline, "Leads by horizon", "Which fits agree"],
        );
    }
    assert_holds(&sandbox.read("report.html"), &["than with own lags alone"]);
}

#[test]
fn a_symbol_that_is_early_in_quick_moves_and_late_in_slow_ones_is_unclear() {
    let sandbox = market(10, |_, random| {
        let (mut quick, mut drift, mut slow) = (vec![0.0], 0.0, vec![0.0]);
        for cell in 0..SECONDS + 30 {
            quick.push(0.8 * quick[cell] + random.normal());
            drift = 0.97 * drift + 0.1 * random.normal();
            slow.push(slow[cell] + drift);
        }
        let mut series = |name, quick_lead: usize, slow_lead: usize| {
            let mut price = |cell: usize| {
                quick[cell + quick_lead] + slow[cell + slow_lead] + 0.3 * random.normal()
            };
            Series::new(name, (0..SECONDS).map(|cell| (cell as u32, 1e-4 * price(cell))))
        };
        Grid {
            step: 1_000_000_000,
            cells: SECONDS,
            series: vec![series("A", 1, 0), series("B", 0, 20)],
        }
    });
    sandbox.run(&format!("{INPUT}{LEADS}")).expect(0, &[]);
    assert_eq!(sandbox.sql(VERDICTS), "A,unclear; B,unclear");
    let curve = "SELECT mean FROM lead_curve_tests WHERE period = 'all' AND symbol = 'A' AND horizon_seconds =";
    assert_near(&sandbox.numbers(&format!("{curve} 3")), &[1.0], 0.1);
    assert_near(&sandbox.numbers(&format!("{curve} 30")), &[-20.0], 2.0);
    let reason = sandbox.sql("SELECT reason FROM verdicts WHERE period = 'all' AND symbol = 'A'");
    assert_holds(
        &reason,
        &["The horizons disagree: it is ahead by ", "at a horizon of 3 s, but behind by "],
    );
}

#[test]
fn the_papers_gs_leads_though_it_trades_least() {
    let sandbox = Sandbox::new();
    sandbox.simulate("days = 60");
    sandbox.run(&format!("[input]\npaths = 'trades'\n{LEADS}")).expect(0, &[]);
    assert_holds(&sandbox.sql(VERDICTS), &["GS,leads", "MS,lags"]);
}

#[test]
fn pairs_rank_their_whole_basket_and_a_reference_is_kept_apart() {
    let sandbox = market(6, |_, random| with_busiest_late(3, false, random));
    let fits = "[[fit]]\nmodel = 'hayashi_yoshida'\nmax_lag = 10\npairwise = true\n[[fit]]\nmodel = 'leads'\nagainst = 'S1'\n";
    sandbox.run(&format!("{INPUT}{fits}")).expect(0, &[]);
    let last = "SELECT symbol, verdict, fit FROM verdicts WHERE period = 'all' ORDER BY seconds_ahead LIMIT 1";
    assert_eq!(sandbox.sql(last), "S1,lags,hayashi_yoshida");
    let against = "SELECT row_symbol FROM parameters WHERE fit = 'leads' GROUP BY 1
        HAVING abs(avg(estimate) + 3) < 3 * avg(std_error) / sqrt(6) AND avg(std_error) < 1 ORDER BY 1";
    assert_eq!(sandbox.sql(against), "S2; S3; S4");
    sandbox.leadlag("report w").expect(0, &[]);
    let page = sandbox.read("report.html");
    assert_holds(&page, &["Pairs (hayashi_yoshida)", "S1 lags by"]);
    assert!(!page.contains("Basket all/S1"));
}

#[test]
fn quotes_are_used_without_a_key_unless_trades_are_asked_for() {
    let sandbox = market(2, |_, random| with_busiest_late(3, false, random));
    for date in ["2024-01-20", "2024-01-21"] {
        // Only S1's trades are late: its quotes are not.
        let quote = |line: &str| {
            let [time, symbol, price] = line.split(',').collect::<Vec<_>>()[..] else {
                unreachable!()
            };
            let time = chrono::NaiveDateTime::parse_from_str(time, "%F %T").unwrap();
            let (early, price) = (
                TimeDelta::seconds(if symbol == "S1" { 3 } else { 0 }),
                price.parse::<f64>().unwrap(),
            );
            format!("{},{symbol},{:.6},{:.6}\n", time - early, price - 0.01, price + 0.01)
        };
        let rows: String =
            sandbox.read(&format!("trades/{date}.csv")).lines().skip(1).map(quote).collect();
        sandbox.write(
            &format!("trades/quotes-{date}.csv"),
            format!("timestamp,symbol,bid,ask\n{rows}"),
        );
    }
    sandbox
        .run(&format!("{INPUT}{LEADS}{LEADS}name = 'trades'\nprice = 'trade'\nspread = 'none'\n"))
        .expect(0, &[]);
    let found = sandbox
        .numbers("SELECT mean FROM delays WHERE period = 'all' AND symbol = 'S1' ORDER BY fit");
    assert_near(&found, &[0.0, -3.0], 0.5);
    assert_eq!(
        sandbox.sql("SELECT DISTINCT fit FROM diagnostics WHERE diagnostic = 'uses_mid_quotes'"),
        "leads"
    );
}

#[test]
fn events_are_compared_with_the_other_days_in_the_fits_that_can_see_them() {
    let sandbox = market(12, |day, random| {
        with_busiest_late(if day % 3 == 1 { 3 } else { 0 }, false, random)
    });
    // News after the close belongs to the next session.
    let events = "date,time,event\n2024-01-20,17:00,news\n2024-01-24,09:45,news\n2024-01-27,,news\n2024-01-30 10:15,,news\n";
    sandbox.write("events.csv", events);
    let fits = format!("{LEADS}{LEADS}name = 'early'\nwindow = ['09:30', '10:00']\n");
    sandbox.run(&format!("{INPUT}{fits}[summary]\nevents = 'events.csv'\n")).expect(0, &[]);
    let rows = "FROM event_comparisons WHERE symbol = 'S1' ORDER BY fit";
    assert_eq!(
        sandbox.sql(&format!("SELECT fit, event, days, q_value < 0.05 {rows}")),
        "early,news,3,true; leads,news,4,true"
    );
    assert_near(&sandbox.numbers(&format!("SELECT on_event {rows}")), &[-3.0; 2], 0.4);
    assert_near(&sandbox.numbers(&format!("SELECT on_other_days {rows}")), &[0.0; 2], 0.4);

    sandbox.write("events.csv", "date,time\n2024-01-20,noon\n");
    sandbox.again("").expect(2, &["events.csv", "line 2", "HH:MM"]);
}
