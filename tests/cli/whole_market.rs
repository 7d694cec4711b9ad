//! Baskets of every symbol, large matrices, and fits against a reference.

use chrono::TimeDelta;

use crate::support::{
    DATES, Sandbox, assert_holds, assert_near, csv, csv_with_venues, short_day, trades,
};

/// Days of `size` symbols S000, S001, …, of which S001 is three seconds late. Eight more hardly trade.
fn market(size: usize, days: usize) -> Sandbox {
    let sandbox = Sandbox::new();
    let names: Vec<String> = (0..size).map(|number| format!("S{number:03}")).collect();
    for date in &DATES[..days] {
        let mut rows = trades(date, &Vec::from_iter(names.iter().map(String::as_str)), 1200);
        for row in rows.iter_mut().filter(|row| row.symbol == "S001") {
            row.time += TimeDelta::seconds(3);
        }
        rows.extend(trades(date, &["R1", "R2", "R3", "R4", "R5", "R6", "R7", "R8"], 40));
        sandbox.write(&format!("trades/{date}.csv"), csv(&rows));
    }
    sandbox
}

const MARKET: &str = "[baskets]\nmarket = ['*']\n[[fit]]\nmodel = 'risk'\n[[fit]]\nmodel = 'realized'\n[[fit]]\nmodel = 'mla'\nagainst = '*'";

#[test]
fn the_whole_market_is_fitted_counted_and_reported_in_brief() {
    let sandbox = market(140, 2);
    let ended = sandbox.run(&short_day(MARKET)).expect(0, &["8 of 148 symbols are left out"]);
    assert_holds(&ended.out, &["\n  S001 "]);
    assert_eq!(
        sandbox.sql("SELECT fit, status, symbols, count(*) FROM fits GROUP BY 1, 2, 3 ORDER BY 1"),
        "mla,converged,140,2; realized,converged,140,2; risk,converged,140,2"
    );
    assert_eq!(
        sandbox.sql("SELECT min(symbol), max(symbol), count(*) FROM symbols_left_out WHERE reason LIKE '%100 are needed'"),
        "R1,R8,48"
    );
    assert_eq!(sandbox.sql("SELECT count(*) FROM usable_covariances WHERE fit = 'risk'"), "39200");
    assert!(sandbox.numbers("SELECT max(length(message)) FROM fits")[0] < 2_500.0);
    sandbox.leadlag("run p.toml --output one --jobs 1").expect(0, &[]);
    sandbox.assert_same_tables("w", "one");

    for (flags, day) in [("", DATES[1]), ("--from 2024-01-01 --day 2024-01-08", DATES[0])] {
        sandbox.leadlag(&format!("report w {flags}")).expect(0, &[]);
        let page = sandbox.read("report.html");
        let phrases =
            ["Clusters (risk)", "Of 140 symbols, these are the two ends", "Symbols left out"];
        assert_holds(&page, &phrases);
        assert_holds(&page, &[&format!("On {day}")]);
        assert!(page.split("<td>140</td>").nth(1).unwrap().trim_start().starts_with("<td>S001"));
        assert!(page.len() < 400_000, "{}", page.len());
    }
}

#[test]
fn every_model_that_tells_who_leads_can_be_set_against_a_symbol_or_the_index() {
    let sandbox = Sandbox::new();
    let symbols = Vec::from_iter((0..8).map(|number| format!("S{number:03}")));
    let delay = "[0, 3, 0, 0, 0, 0, 0, 0]";
    sandbox.simulate(&format!(
        "days = 2\nsymbols = {symbols:?}\ndelay = {delay}\nmissing = 0.6\ncorrelation = 0.6"
    ));
    let models = ["de_jong_nijman", "hayashi_yoshida", "mla", "previous_tick"];
    for against in ["*", "S000"] {
        let lags = |model| if model == "mla" { "" } else { "max_lag = 8" };
        let fit =
            |model| format!("[[fit]]\nmodel = '{model}'\nagainst = '{against}'\n{}\n", lags(model));
        // The reference need not be a member.
        let basket = "[baskets]\nfew = ['S001', 'S002', 'S003', 'S004', 'S005', 'S006', 'S007']";
        sandbox
            .run(&format!("[input]\npaths = 'trades'\n{basket}\n{}", models.map(fit).concat()))
            .expect(0, &[]);
        assert_eq!(
            sandbox.sql("SELECT column_symbol, count(*) FROM parameters WHERE parameter = 'delay_seconds' GROUP BY 1"),
            format!("{against},56")
        );
        assert_eq!(sandbox.sql("SELECT count(*) FROM covariances"), "0");
        let last = "SELECT DISTINCT symbol FROM leaders WHERE period = 'all' AND rank = 7";
        assert_eq!(sandbox.sql(last), "S001");
        let behind = "SELECT avg(CASE WHEN symbol <> 'S001' THEN mean END) - avg(CASE WHEN symbol = 'S001' THEN mean END) FROM delays WHERE period = 'all' GROUP BY fit ORDER BY fit";
        assert_near(&sandbox.numbers(behind), &[3.0; 4], 1.0);
    }
    sandbox.assert_as_if_new();
}

#[test]
fn a_reference_is_not_fitted_against_itself_and_a_day_without_it_is_skipped() {
    let sandbox = market(3, 1);
    sandbox.write("trades/later.csv", csv(&trades(DATES[1], &["S001", "S002"], 1200)));
    sandbox
        .run(&short_day("[[fit]]\nmodel = 'mla'\nagainst = 'S000'"))
        .expect(0, &["the reference S000: no trades"]);
    assert_eq!(sandbox.sql("SELECT status FROM fits ORDER BY date"), "converged; skipped");
    assert_eq!(sandbox.sql("SELECT DISTINCT row_symbol FROM parameters ORDER BY 1"), "S001; S002");
}

#[test]
fn a_basket_of_all_stands_beside_listed_ones_and_takes_no_venue_twice() {
    let sandbox = Sandbox::new();
    sandbox.write("trades/day.csv", csv_with_venues(&trades(DATES[0], &["A", "B", "C"], 1200)));
    let pipeline = |other: &str| {
        short_day(&format!("[baskets]\nall = ['*']\n{other}\n[[fit]]\nmodel = 'risk'"))
    };
    sandbox.run(&pipeline("")).expect(0, &[]);
    sandbox.run(&pipeline("other = ['A@*']")).expect(0, &[]);
    assert_eq!(sandbox.sql("SELECT basket, symbols FROM fits ORDER BY 1"), "all,3; other,2");
    sandbox.assert_as_if_new();
    sandbox.run(&pipeline("other = ['A', 'D']")).expect(2, &["D never trades"]);
}

#[test]
fn mistakes_with_the_star_and_the_reference_are_named() {
    let sandbox = market(2, 1);
    let fit = |keys: &str| format!("[[fit]]\nmodel = {keys}");
    for (rest, phrase) in [
        ("[baskets]\nx = ['*', 'S000']".to_owned(), "stands alone"),
        (fit("'mla'\nagainst = 'S00O'"), "`against` in fit `mla`: S00O never trades"),
        (fit("'mla'\nagainst = ' '"), "must be one symbol"),
        (fit("'mla'\nagainst = ['S000']"), "against"),
        (fit("'risk'\nagainst = '*'"), "needs a model that tells who leads: leads, mla,"),
        (fit("'mla'\nagainst = '*'\npairwise = true"), "not both"),
        (fit("'de_jong_nijman'\nagainst = '*'\npool = true"), "over all days"),
        (fit("'mla'\nagainst = '*'\n[portfolios]\nfits = ['mla']"), "whole basket"),
    ] {
        sandbox.run(&short_day(&rest)).expect(2, &[phrase]);
    }
}

#[test]
fn past_three_thousand_symbols_risk_is_in_factor_form_and_realized_is_not_fitted() {
    let sandbox = Sandbox::new();
    let names: Vec<String> = (0..3_001).map(|number| format!("S{number}")).collect();
    let rows = trades(DATES[0], &Vec::from_iter(names.iter().map(String::as_str)), 120);
    sandbox.write("trades/day.csv", csv(&rows));
    let pipeline = |basket: &str, model: &str| {
        format!(
            "[input]\npaths = 'trades'\n[market]\nclose = '09:32'\n[baskets]\nx = {basket}\n\
            [[fit]]\nmodel = '{model}'\nmin_observations = 10"
        )
    };
    let phrases = ["3001 symbols are too many", "limit is 3000", "`min_observations`"];
    sandbox.run(&pipeline(&format!("{names:?}"), "realized")).expect(2, &phrases);
    sandbox.run(&pipeline("['*']", "realized")).expect(1, &phrases);
    sandbox.run(&pipeline("{ busiest = 15001 }", "risk")).expect(2, &["limit is 15000"]);

    std::fs::remove_dir_all(sandbox.path("w")).unwrap();
    sandbox.run(&pipeline("['*']", "risk")).expect(0, &[]);
    for (table, rows) in
        [("covariances", "0"), ("daily_variances", "3001"), ("forecast_variances", "3001")]
    {
        assert_eq!(sandbox.sql(&format!("SELECT count(*) FROM {table}")), rows);
    }
    let gap = "SELECT max(abs((shared + specific_variance) / variance - 1)) FROM daily_variances \
        JOIN (SELECT symbol, sum(exposure * exposure) AS shared FROM daily_exposures GROUP BY 1) USING (symbol)";
    assert_near(&sandbox.numbers(gap), &[0.0], 1e-6);
    sandbox.leadlag("report w").expect(0, &[]);
    assert!(!sandbox.read("report.html").contains("Clusters"));
}

#[test]
fn a_basket_of_the_busiest_is_chosen_each_day_and_its_forecast_keeps_those_that_left() {
    let sandbox = Sandbox::new();
    for (date, quiet) in [(DATES[0], "A"), (DATES[1], "C")] {
        let rows = trades(date, &["A", "B", "C"], 1200).into_iter().enumerate();
        let rows = rows.filter(|(number, row)| row.symbol != quiet || number % 2 == 0);
        sandbox.write(&format!("trades/{date}.csv"), csv(&Vec::from_iter(rows.map(|row| row.1))));
    }
    let pipeline = |count: i32| {
        short_day(&format!("[baskets]\ntop = {{ busiest = {count} }}\n[[fit]]\nmodel = 'risk'"))
    };
    sandbox.run(&pipeline(2)).expect(0, &[]);
    let fitted = "SELECT symbol_a FROM covariances WHERE symbol_a = symbol_b ORDER BY date, 1";
    assert_eq!(sandbox.sql(fitted), "B; C; A; B");
    let members = "SELECT symbol, stale_days FROM forecast_variances ORDER BY date, 1";
    assert_eq!(sandbox.sql(members), "B,0; C,0; A,0; B,0; C,1");
    sandbox.run(&pipeline(5)).expect(0, &[]);
    assert_eq!(sandbox.sql("SELECT symbols FROM fits"), "3; 3");
    sandbox.assert_as_if_new();
    sandbox.run(&pipeline(0)).expect(2, &["{ busiest = 500 }"]);
}

#[test]
fn a_large_fit_leaves_the_tests_of_a_small_one_in_the_report() {
    let sandbox = market(52, 1);
    let fits = "[baskets]\nmarket = ['*']\n[[fit]]\nmodel = 'risk'\n[[fit]]\nmodel = 'de_jong_nijman'\nmin_observations = 615";
    sandbox.run(&short_day(fits)).expect(0, &[]);
    let sizes = sandbox
        .numbers("SELECT symbols FROM fits WHERE fit IN ('de_jong_nijman', 'risk') ORDER BY fit");
    assert!(sizes[0] <= 50.0 && sizes[1] > 50.0, "{sizes:?}");
    sandbox.leadlag("report w").expect(0, &[]);
    assert_holds(&sandbox.read("report.html"), &["Tests within a day (de_jong_nijman)"]);
}
