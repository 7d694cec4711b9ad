//! Covariances for risk: the misfit of every fit, the run's warning, and the study of real days.

use chrono::TimeDelta;

use crate::support::{Sandbox, Trade, assert_holds, assert_near, csv, trades};

const HOURS: &str = "[input]\npaths = ['trades']\n[market]\nclose = '12:30'\n";
const WARNING: &str = "more than chance";

/// Three hours on each of four days, in which B's trades come `delay` seconds late and C's twice that.
fn market(delay: i64) -> Sandbox {
    let sandbox = Sandbox::new();
    for date in ["2024-01-16", "2024-01-17", "2024-01-18", "2024-01-19"] {
        let late = |trade: Trade| {
            let steps = ["A", "B", "C"].iter().position(|symbol| *symbol == trade.symbol).unwrap();
            Trade { time: trade.time + TimeDelta::seconds(delay * steps as i64), ..trade }
        };
        let day: Vec<_> = trades(date, &["A", "B", "C"], 10_800).into_iter().map(late).collect();
        sandbox.write(&format!("trades/{date}.csv"), csv(&day));
    }
    sandbox
}

fn fits(models: &[&str]) -> String {
    models.iter().map(|model| format!("[[fit]]\nmodel = '{model}'\n")).collect()
}

#[test]
fn a_run_that_asks_for_leads_is_not_warned_about_risk() {
    let sandbox = market(15);
    let pipeline = HOURS.to_owned() + &fits(&["local_level", "hayashi_yoshida", "risk"]);
    let log = sandbox.run(&pipeline).expect(0, &[]).err;
    assert!(!log.contains(WARNING), "{log}");
    let query = "SELECT avg(value) FROM diagnostics WHERE fit = 'local_level' AND diagnostic = 'correlation_gap'";
    assert!(sandbox.numbers(query)[0] < -0.3);
}

#[test]
fn every_covariance_has_its_three_diagnostics_once() {
    let models = ["mla", "risk", "realized", "hayashi_yoshida", "previous_tick", "thin_trading"];
    let others =
        "[[fit]]\nmodel = 'ewma'\nstep = '10s'\n[[fit]]\nmodel = 'de_jong_nijman'\npool = true
        [[fit]]\nmodel = 'local_level'\npairwise = true\nwindow = ['10:00', '12:00']";
    let sandbox = market(0);
    sandbox.run(&format!("{HOURS}{}{others}", fits(&models))).expect(0, &[]);
    let query = "SELECT DISTINCT fit, rows, known FROM (
        SELECT fit, count(diagnostic) AS rows, count(value) AS known
        FROM (SELECT DISTINCT date, basket, fit FROM covariances) LEFT JOIN diagnostics USING (date, basket, fit)
        WHERE diagnostic IN ('correlation_gap', 'portfolio_ratio', 'smallest_eigenvalue') GROUP BY date, basket, fit
        ) ORDER BY fit";
    assert_eq!(
        sandbox.sql(query),
        "de_jong_nijman,3,3; de_jong_nijman_pooled,3,1; ewma,3,3; hayashi_yoshida,3,3; local_level,3,3; \
        mla,3,3; previous_tick,3,3; realized,3,3; risk,3,3; thin_trading,3,1"
    );
    assert_eq!(
        sandbox.sql("SELECT count(*), count(value), count(DISTINCT measure) FROM measures"),
        "120,120,10"
    );
    assert_eq!(
        sandbox.sql("SELECT min(horizon_seconds), max(horizon_seconds) FROM signatures"),
        "1.0,1800.0"
    );
}

#[test]
fn a_copied_or_flat_series_is_left_out_by_name() {
    let sandbox = Sandbox::new();
    let mut day = trades("2024-01-16", &["A", "B"], 10_800);
    for trade in day.clone().into_iter().filter(|trade| trade.symbol == "A") {
        day.push(Trade { symbol: "COPY".to_owned(), ..trade.clone() });
        day.push(Trade { symbol: "FLAT".to_owned(), price: 10.0, ..trade });
    }
    sandbox.write("trades/day.csv", csv(&day));
    let phrases = ["COPY left out: its returns are identical to those of A", "FLAT left out"];
    sandbox.run(&(HOURS.to_owned() + &fits(&["risk"]))).expect(0, &phrases);
    assert_eq!(sandbox.sql("SELECT status, symbols FROM fits"), "converged,2");
    assert_eq!(sandbox.sql("SELECT count(correlation) FROM covariances"), "4");

    let odd = format!("{HOURS}{}step = '2m'", fits(&["realized"]));
    sandbox.run(&odd).expect(2, &["`horizon` must be a whole number of steps"]);
}

#[test]
fn the_study_of_real_days_gives_the_runs_own_figures() {
    let sandbox = market(15);
    sandbox.run(&(HOURS.to_owned() + &fits(&["local_level"]))).expect(0, &[]);
    let study =
        sandbox.leadlag("study real-markets --input trades p.toml --output w").expect(0, &[]);
    assert_holds(&study.out, &["risk", "realized", "median variance over the 30-minute one"]);
    assert!(!study.out.contains("open-to-close"), "four days are too few: {}", study.out);
    let gaps = sandbox.numbers(
        "SELECT measured FROM study WHERE estimator = 'local_level' AND quantity LIKE 'correlation less%'
        UNION ALL SELECT avg(value) FROM diagnostics WHERE diagnostic = 'correlation_gap'",
    );
    assert!(gaps[0] < -0.3 && (gaps[0] - gaps[1]).abs() < 1e-12, "{gaps:?}");

    sandbox.leadlag("study real-markets").expect(2, &["give --input"]);
    sandbox.leadlag("study frictions --input trades").expect(2, &["only `real-markets`"]);
    sandbox.write("evening.toml", "[market]\nopen = '15:00'");
    sandbox.leadlag("study real-markets evening.toml --input trades").expect(2, &["no day gave"]);
}

#[test]
fn with_twenty_days_the_study_judges_by_open_to_close_returns() {
    let sandbox = Sandbox::new();
    let date = |day| chrono::NaiveDate::from_ymd_opt(2024, 4, day).unwrap();
    let weekdays = (1..=26).filter(|day| (day - 1) % 7 < 5).map(|day| date(day).to_string());
    for date in weekdays {
        sandbox.write(&format!("trades/{date}.csv"), csv(&trades(&date, &["A", "B", "C"], 600)));
    }
    let hours = "[input]\npaths = ['trades']\n[market]\nclose = '09:40'\n";
    sandbox.run(&(hours.to_owned() + &fits(&["risk", "realized"]))).expect(0, &[]);
    sandbox.leadlag("study real-markets --input trades p.toml --output w").expect(0, &[]);
    let ours = sandbox.numbers(
        "SELECT measured FROM study WHERE estimator = 'risk' AND quantity LIKE '%open-to-close%'
        AND replications = 20 ORDER BY quantity",
    );
    let daily = "WITH returns AS (
            SELECT date, symbol, sum(CASE measure WHEN 'close' THEN ln(value) ELSE -ln(value) END) AS r
            FROM measures WHERE measure IN ('open', 'close') GROUP BY 1, 2),
        daily AS (
            SELECT symbol_a, symbol_b, covariance, a.r * b.r AS product FROM covariances c
            JOIN returns a ON a.date = c.date AND a.symbol = symbol_a
            JOIN returns b ON b.date = c.date AND b.symbol = symbol_b WHERE fit = 'risk')";
    let ratio = "sum(covariance) / sum(product)";
    let plain = [
        format!(
            "SELECT median(x) FROM (SELECT {ratio} AS x FROM daily WHERE symbol_a = symbol_b GROUP BY symbol_a)"
        ),
        format!("SELECT {ratio} FROM daily"),
    ];
    assert_near(&ours, &plain.map(|query| sandbox.numbers(&format!("{daily} {query}"))[0]), 1e-6);
}

#[test]
fn the_step_does_not_change_risk() {
    let sandbox = Sandbox::new();
    sandbox.write("trades/day.csv", csv(&trades("2024-01-16", &["A", "B"], 10_800)));
    let fit = |step| format!("[[fit]]\nmodel = 'risk'\nname = '{step}'\nstep = '{step}'\n");
    sandbox.run(&(HOURS.to_owned() + &["100ms", "1s", "5m"].map(fit).concat())).expect(0, &[]);
    assert_eq!(sandbox.sql("SELECT count(*), count(DISTINCT covariance) FROM covariances"), "12,3");
}
