//! What the summarise stage makes: tests, patterns, portfolios, pooled fits and thin markets.

use crate::support::{
    MAY_STOP_EARLY, Sandbox, Trade, assert_holds, assert_near, csv, lines, short_day, trades,
    with_days,
};

/// The weekdays of two winters, which span four quarters.
fn many_days() -> Sandbox {
    let dates = ["2022-12", "2023-01", "2023-12", "2024-01"]
        .into_iter()
        .flat_map(|month| (3..=12).map(move |day| format!("{month}-{day:02}")));
    with_days(&dates.collect::<Vec<_>>().iter().map(String::as_str).collect::<Vec<_>>())
}

/// The mean, and Newey and West's standard error.
fn newey_west(values: &[f64]) -> [f64; 2] {
    let count = values.len() as f64;
    let mean = values.iter().sum::<f64>() / values.len() as f64;
    let lags = (4.0 * (count / 100.0).powf(2.0 / 9.0)) as usize;
    let pairs = (0..values.len()).flat_map(|a| (0..values.len()).map(move |b| (a, b)));
    let sum: f64 = pairs
        .map(|(a, b)| {
            (1.0 - a.abs_diff(b) as f64 / (lags + 1) as f64).max(0.0)
                * (values[a] - mean)
                * (values[b] - mean)
        })
        .sum();
    [mean, (sum / count / (count - 1.0)).sqrt()]
}

#[test]
fn tests_across_days_take_the_converged_days_in_order() {
    let sandbox = many_days();
    let fits = "[[fit]]\nmodel = 'mla'\n[[fit]]\nmodel = 'previous_tick'\nname = \"it's\"\npairwise = true\n[[fit]]\nmodel = 'mla'\nname = 'cut'\nmax_passes = 2";
    sandbox
        .run(&short_day(&format!(
            "{fits}\n[[compare]]\nfits = ['mla', \"it's\"]\n[summary]\nerrors = 'newey_west'"
        )))
        .expect(0, &["not_converged"]);
    assert_eq!(sandbox.sql("SELECT count(*) FROM parameter_tests WHERE fit = 'cut'"), "0");

    let tested = |table: &str, condition: &str| {
        sandbox.numbers(&format!(
            "SELECT mean, std_error FROM {table} WHERE period = 'all' AND {condition}"
        ))
    };
    let element = "parameter = 'net_lead' AND row_symbol = 'A' AND column_symbol = 'B'";
    let daily = |fit: &str| {
        sandbox.numbers(&format!(
            "SELECT estimate FROM parameters WHERE fit = '{fit}' AND {element} ORDER BY date"
        ))
    };
    assert_near(
        &tested("parameter_tests", &format!("fit = 'mla' AND {element}")),
        &newey_west(&daily("mla")),
        1e-12,
    );
    let differences: Vec<f64> =
        daily("mla").iter().zip(daily("it''s")).map(|(a, b)| a - b).collect();
    assert_near(
        &tested("comparisons", &format!("basket = 'all/A/B' AND {element}")),
        &newey_west(&differences),
        1e-12,
    );
    let leads = sandbox.numbers("SELECT avg(estimate) FROM parameters WHERE fit = 'mla' AND parameter = 'net_lead' AND column_symbol = 'C' GROUP BY date ORDER BY date");
    // A ranking keeps every day, clipped at three times the median size.
    let mut sizes = Vec::from_iter(leads.iter().map(|lead| lead.abs()));
    sizes.sort_by(f64::total_cmp);
    let limit = 1.5 * (sizes[(sizes.len() - 1) / 2] + sizes[sizes.len() / 2]);
    let clipped = Vec::from_iter(leads.iter().map(|lead| lead.clamp(-limit, limit)));
    assert_near(&tested("leaders", "fit = 'mla' AND symbol = 'C'"), &newey_west(&clipped), 1e-12);
    assert_eq!(
        sandbox.sql(
            "SELECT count(*) FROM comparisons WHERE period = 'all' AND parameter = 'correlogram'"
        ),
        "132"
    );
}

#[test]
fn intraday_patterns_are_means_and_quantiles_both_ways() {
    let sandbox = many_days();
    sandbox.run(&short_day("[[fit]]\nmodel = 'score_driven'\nevery = '5m'")).expect(0, &[]);
    for (over, key) in [("days", "date"), ("symbols", "symbol_a")] {
        let values = format!(
            "SELECT avg(sqrt(value)) AS value FROM intraday JOIN fits USING (date)
            WHERE status = 'converged' AND quantity = 'variance' AND date_part('minute', timestamp) = 40 GROUP BY {key}"
        );
        let mut values = sandbox.numbers(&values);
        values.sort_by(f64::total_cmp);
        let quantile = |share: f64| {
            let place = share * (values.len() - 1) as f64;
            values[place as usize] * (1.0 - place.fract())
                + values[place as usize + 1] * place.fract()
        };
        let query = format!(
            "SELECT mean, p10, p90 FROM intraday_patterns WHERE period = 'all' AND quantity = 'volatility' AND seconds_after_open = 600 AND \"over\" = '{over}'"
        );
        assert_near(
            &sandbox.numbers(&query),
            &[newey_west(&values)[0], quantile(0.1), quantile(0.9)],
            1e-15,
        );
    }
    let quantities = "correlation; eigenvalue_1; eigenvalue_2; eigenvalue_3; noise_volatility; signal_to_noise; volatility";
    assert_eq!(
        sandbox.sql("SELECT DISTINCT quantity FROM intraday_patterns ORDER BY 1"),
        quantities
    );
}

#[test]
fn no_weight_depends_on_later_trades() {
    let sandbox = Sandbox::new();
    let [first, mut second] =
        ["2024-01-16", "2024-01-17"].map(|date| trades(date, &["A", "B", "C"], 12_600));
    let noon = chrono::NaiveTime::from_hms_opt(12, 0, 0).unwrap();
    // Whether this is a spike or a jump depends on what comes after noon.
    second
        .iter_mut()
        .filter(|trade| trade.symbol == "A" && trade.time.time() < noon)
        .rev()
        .take(4)
        .for_each(|trade| trade.price += 2.0);
    sandbox.write("trades/first.csv", csv(&first));
    sandbox.write("trades/second.csv", csv(&second));
    let fits = "[[fit]]\nmodel = 'score_driven'\n[[fit]]\nmodel = 't_gas'\n[[fit]]\nmodel = 'dcc'\nstep = '20s'\n[[fit]]\nmodel = 'ewma'\nstep = '1m'\n[[fit]]\nmodel = 'local_level'";
    let pipeline = format!(
        "[input]\npaths = 'trades'\n[market]\nclose = '13:00'\n{MAY_STOP_EARLY}{fits}\n[portfolios]\nfits = ['score_driven', 't_gas', 'dcc', 'ewma', 'local_level']\n[output]\nextra = ['weights']"
    );
    sandbox.write("p.toml", pipeline);
    let weights = || {
        sandbox.again("--allow-loss 2024-01-17").expect(0, &[]);
        ["<=", ">"].map(|side| {
            sandbox.sql(&format!(
                "SELECT * FROM weights WHERE timestamp {side} '2024-01-17T17:00:00Z'"
            ))
        })
    };
    let before = weights();
    assert_eq!(
        sandbox.sql("SELECT count(*), count(realized_variance), max(mcs_p_value) FROM portfolios"),
        "5,5,1.0"
    );
    assert_eq!(
        sandbox.sql("SELECT count(*), min(days) FROM portfolio_summary WHERE period = 'all'"),
        "5,1"
    );
    assert_eq!(sandbox.sql("SELECT count(*) FROM (SELECT 1 FROM weights GROUP BY fit, timestamp HAVING abs(sum(weight) - 1) < 1e-9)"), "1050");

    second.retain(|trade| trade.time.time() < noon || trade.symbol != "C");
    second
        .iter_mut()
        .filter(|trade| trade.time.time() >= noon)
        .for_each(|trade| trade.price += 2.0);
    sandbox.write("trades/second.csv", csv(&second));
    let after = weights();
    assert!(before[0] == after[0] && before[1] != after[1]);
}

#[test]
fn a_pooled_fit_leaves_out_the_nights_and_moves_to_the_last_day() {
    let sandbox = Sandbox::new();
    let day = trades("2024-01-16", &["A", "B"], 1200);
    sandbox.write("trades/first.csv", csv(&day));
    sandbox
        .run(&short_day("[[fit]]\nmodel = 'de_jong_nijman'\npool = true\nmax_lag = 3"))
        .expect(0, &[]);
    // The same returns again, at twice the price.
    let again: Vec<_> = day
        .iter()
        .map(|trade| Trade {
            time: trade.time + chrono::TimeDelta::days(1),
            price: 2.0 * trade.price,
            ..trade.clone()
        })
        .collect();
    sandbox.write("trades/second.csv", csv(&again));
    sandbox.leadlag("run p.toml --output w").expect(0, &[]);
    assert_eq!(
        sandbox.sql("SELECT date, method FROM fits WHERE fit = 'de_jong_nijman_pooled'"),
        "2024-01-17,pooled"
    );
    let rows = |fit: &str, scale: f64| {
        sandbox.numbers(&format!("SELECT correlation, std_error * {scale} FROM correlograms WHERE date = '2024-01-17' AND fit = '{fit}' AND leader < follower"))
    };
    assert_near(&rows("de_jong_nijman_pooled", 2f64.sqrt()), &rows("de_jong_nijman", 1.0), 1e-9);
    let variances = sandbox
        .numbers("SELECT covariance FROM covariances WHERE symbol_a = 'A' AND symbol_b = 'A'");
    assert_near(&variances, &[variances[0]; 3], 1e-9 * variances[0]);
}

#[test]
fn a_thin_market_is_valued_every_day_without_reading_the_archive_again() {
    let sandbox = Sandbox::new();
    sandbox.simulate("process = 'thin_market'\nstocks = 6\ntrades = 1500\ndays = 120\nsplits = 1");
    let pipeline = sandbox.read("pipeline.toml");
    sandbox.run(&pipeline).expect(0, &[]);
    assert_eq!(sandbox.sql("SELECT date, status, symbols FROM fits"), "2014-06-24,converged,6");
    assert_eq!(sandbox.sql("SELECT count(*), count(std_error), max(seconds_since_trade) > 86400 FROM valuations WHERE symbol = 'T05' AND date > '2014-05-23'"), "21,21,true");
    let volatility = || {
        sandbox.numbers(
            "SELECT sqrt(covariance) FROM covariances WHERE symbol_a = 'T01' AND symbol_b = 'T01'",
        )[0]
    };
    let with_event = volatility();

    std::fs::remove_dir_all(sandbox.path("trades")).unwrap();
    sandbox.write("p.toml", pipeline.replace("events =", "# events ="));
    let split = sandbox.read("_truth/events.csv").trim_end().rsplit(',').next().unwrap().to_owned();
    sandbox
        .leadlag("summarise p.toml --output w")
        .expect(0, &[&format!("T01 on {}", &split[..7]), "`events`"]);
    assert!(volatility() > 2.0 * with_event);
}

#[test]
fn a_thin_market_needs_only_dates() {
    let sandbox = Sandbox::new();
    let days: Vec<Trade> =
        (8..=26).flat_map(|day| trades(&format!("2024-01-{day:02}"), &["A", "B"], 2)).collect();
    sandbox.write(
        "trades/list.csv",
        lines("date,symbol,price", &days, |trade| {
            format!("{},{},{}", trade.time.date(), trade.symbol, trade.price)
        }) + "2024-01-09,C,5\n",
    );
    sandbox
        .run("[input]\npaths = 'trades'\n[[fit]]\nmodel = 'thin_trading'\nmin_observations = 10")
        .expect(0, &[]);
    assert_holds(
        &sandbox.sql("SELECT status, symbols, message FROM fits"),
        &["converged,2", "C left out: 1 trade"],
    );
    assert_eq!(
        sandbox.sql("SELECT min(seconds_since_trade), count(DISTINCT date) FROM valuations"),
        "1.0,14"
    );
}

#[test]
fn granger_tests_come_with_standard_errors() {
    let sandbox = with_days(&["2024-01-16"]);
    let fits = "[[fit]]\nmodel = 'mla'\n[[fit]]\nmodel = 'mla'\nname = 'boot'\nstandard_errors = 'bootstrap'\nreplications = 19\n\
        [[fit]]\nmodel = 'mla'\nname = 'fine'\nstep = '100ms'\nwindow = ['09:35', '09:45']\nstructure = 'diagonal'\nstandard_errors = 'hessian'";
    sandbox.run(&short_day(fits)).expect(0, &[]);
    let tests = "SELECT fit, test, count(p_value), max(degrees_of_freedom) FROM tests GROUP BY 1, 2 ORDER BY 1, 2";
    assert_eq!(
        sandbox.sql(tests),
        "boot,cross_effects,1,6; boot,granger,6,1; boot,lagged_adjustment,1,9; fine,lagged_adjustment,1,3"
    );
    assert_eq!(sandbox.sql("SELECT fit, count(std_error), max(lag_seconds) FROM correlograms WHERE fit <> 'fine' GROUP BY 1 ORDER BY 1"), "boot,99,10.0; mla,0,10.0");
    assert_eq!(sandbox.sql("SELECT max(lag_seconds) FROM correlograms WHERE fit = 'fine'"), "1.0");
}

#[test]
fn a_study_keeps_the_rows_of_the_others() {
    let sandbox = Sandbox::new();
    assert_holds(&sandbox.leadlag("study").expect(0, &[]).out, &["mla-asynchrony", "thin-trading"]);
    sandbox.leadlag("study mla-asynchronous").expect(2, &["did you mean `mla-asynchrony`"]);
    for (name, jobs) in [("de-jong-nijman", 1), ("mla-asynchrony", 1)] {
        sandbox
            .leadlag(&format!("study {name} --replications 3 --output w --jobs {jobs}"))
            .expect(0, &["replications"]);
    }
    let first = sandbox.sql("SELECT * FROM study");
    sandbox.leadlag("study mla-asynchrony --replications 3 --output w --jobs 3").expect(0, &[]);
    assert!(first == sandbox.sql("SELECT * FROM study"));
    assert_eq!(
        sandbox.sql("SELECT study, max(replications) FROM study GROUP BY 1 ORDER BY 1"),
        "de-jong-nijman,3; mla-asynchrony,3"
    );
}
