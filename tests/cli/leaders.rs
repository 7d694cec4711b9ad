//! Who leads: in seconds, on thin days, and over many days.

use chrono::TimeDelta;

use crate::support::{
    DATES, MAY_STOP_EARLY, Sandbox, Trade, assert_holds, assert_near, csv, lines, short_day, trades,
};

/// Days of A, B and C, on which `change` is made to the trades.
fn changed_days(dates: &[&str], seconds: i64, change: impl Fn(usize, &mut Vec<Trade>)) -> Sandbox {
    let sandbox = Sandbox::new();
    for (day, date) in dates.iter().enumerate() {
        let mut rows = trades(date, &["A", "B", "C"], seconds);
        change(day, &mut rows);
        let line = |row: &Trade| {
            format!(
                "{},{},{},{}",
                row.time,
                row.symbol,
                row.price,
                if row.bought { "B" } else { "S" }
            )
        };
        sandbox.write(
            &format!("trades/{date}.csv"),
            lines("timestamp,symbol,price,side", &rows, line),
        );
    }
    sandbox
}

fn delay(rows: &mut [Trade], symbol: &str, seconds: i64) {
    rows.iter_mut()
        .filter(|row| row.symbol == symbol)
        .for_each(|row| row.time += TimeDelta::seconds(seconds));
}

#[test]
fn every_model_gives_a_delay_in_seconds_and_none_without_correlation() {
    let sandbox = changed_days(&DATES, 7200, |day, rows| {
        delay(rows, "C", 1);
        // Another day's prices.
        let mut stranger = trades(DATES[(day + 1) % 6], &["Z"], 7200);
        stranger
            .iter_mut()
            .for_each(|row| row.time = rows[0].time.date().and_time(row.time.time()));
        rows.extend(stranger);
    });
    let models = ["de_jong_nijman", "hayashi_yoshida", "mla", "previous_tick"];
    let fits = models.map(|model| format!("[[fit]]\nmodel = '{model}'\nmax_lag = 8\n")).concat();
    let ended = sandbox
        .run(&format!("[input]\npaths = 'trades'\n[market]\nclose = '11:30'\n{fits}"))
        .expect(0, &[]);
    assert_holds(&ended.out, &["C lags by "]);
    let of = |row: &str, column: &str| {
        format!(
            "FROM parameter_tests WHERE period = 'all' AND parameter = 'delay_seconds' AND row_symbol = '{row}' AND column_symbol = '{column}' ORDER BY fit"
        )
    };
    assert_near(&sandbox.numbers(&format!("SELECT mean {}", of("C", "A"))), &[1.0; 4], 0.3);
    assert_near(&sandbox.numbers(&format!("SELECT mean {}", of("B", "A"))), &[0.0; 4], 0.3);
    assert_eq!(sandbox.sql("SELECT count(*), count(estimate) FROM parameters WHERE parameter = 'delay_seconds' AND row_symbol = 'Z'"), "72,0");
    assert_eq!(
        sandbox.sql(
            "SELECT symbol, count(*) FROM delays WHERE period = 'all' AND rank = 3 GROUP BY 1"
        ),
        "C,4"
    );
    assert_eq!(
        sandbox.sql(
            "SELECT symbol, count(*) FROM leaders WHERE period = 'all' AND rank = 4 GROUP BY 1"
        ),
        "C,4"
    );
    // The ratio is tested against 1.
    let ratios = "SELECT ci_low < 1 AND 1 < ci_high, p_value > 0.05 FROM parameter_tests WHERE period = 'all' AND parameter = 'lead_lag_ratio' AND row_symbol < column_symbol AND column_symbol <> 'Z' ORDER BY row_symbol, column_symbol";
    assert_eq!(sandbox.sql(ratios), "true,true; false,false; false,false");
    for flags in ["", "--to 2030-01-01"] {
        sandbox.leadlag(&format!("report w {flags}")).expect(0, &[]);
        let page = sandbox.read("report.html");
        assert_holds(&page, &["Who leads whom", "Which fits agree", "C lags by "]);
        assert!(
            page.find("<h3>Leaders") < page.find("<h3>Ranking") && page.contains("<h3>Leaders")
        );
    }
}

#[test]
fn the_spread_is_estimated_from_the_sides_or_they_are_asked_for() {
    let sandbox = changed_days(&DATES[..2], 1200, |_, _| {});
    let fits = ["local_level", "mla"]
        .map(|model| {
            format!("[[fit]]\nmodel = '{model}'\nspread = 'side'\nstandard_errors = 'hessian'\n")
        })
        .concat();
    sandbox.run(&short_day(&format!("{fits}[output]\nextra = ['prices']"))).expect(0, &[]);
    // Two cents on about fifty dollars.
    let scores = sandbox.numbers(
        "SELECT (estimate - 0.0004) / std_error FROM parameters WHERE parameter = 'spread'",
    );
    assert_near(&scores, &[0.0; 12], 3.0);
    assert_eq!(
        sandbox.sql("SELECT max(std_error) < 4e-5 FROM parameters WHERE parameter = 'spread'"),
        "true"
    );

    let unsigned = Sandbox::new();
    unsigned.write("trades/t.csv", csv(&trades(DATES[0], &["A", "B"], 1200)));
    unsigned
        .run(&short_day(&fits))
        .expect(2, &["needs the trades' sides", "`columns = { side", "add quotes"]);
}

#[test]
fn an_automatic_step_suits_each_day_and_only_what_it_leaves_alone_is_pooled() {
    let sandbox = changed_days(&DATES[..4], 23_400, |day, rows| {
        let every = [5, 5, 60, 200][day];
        let mut count = 0u64;
        rows.retain(|_| {
            count += 1;
            count.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 40 < (1 << 24) / every
        });
    });
    let fits = "[[fit]]\nmodel = 'mla'\nstep = 'auto'\n[[fit]]\nmodel = 'mla'\nname = 'fixed'\n[[fit]]\nmodel = 'local_level'\nstep = '5m'";
    sandbox
        .run(&format!("[input]\npaths = 'trades'\n{fits}"))
        .expect(0, &["too sparse at a step of 1s", "try step = \""]);
    let steps = sandbox
        .numbers("SELECT value FROM diagnostics WHERE diagnostic = 'step_seconds' ORDER BY date");
    assert!(steps[..2] == [1.0; 2] && steps[2] > 5.0 && steps[3] > steps[2], "{steps:?}");
    assert_holds(
        &sandbox.sql("SELECT settings FROM provenance WHERE fit = 'mla' AND date = '2024-01-08'"),
        &["auto_step", "1s"],
    );
    assert_eq!(sandbox.sql("SELECT DISTINCT status FROM fits WHERE fit <> 'fixed'"), "converged");
    assert_eq!(
        sandbox.sql("SELECT parameter, max(days) FROM parameter_tests WHERE fit = 'mla' GROUP BY 1 ORDER BY 1"),
        "delay_seconds,4; net_lead,4; noise_variance,4"
    );
    assert_eq!(sandbox.sql("SELECT DISTINCT fit FROM correlogram_tests"), "fixed");
    assert_holds(&sandbox.again("").expect(0, &[]).out, &["Ran 0 days"]);
}

#[test]
fn calibrate_bounds_the_bias_by_simulated_copies_and_a_shrunk_f_has_no_test_without_it() {
    let sandbox = changed_days(&DATES, 1200, |_, rows| rows.retain(|row| row.symbol != "C"));
    let fits = "[[fit]]\nmodel = 'mla'\n[[fit]]\nmodel = 'mla'\nname = 'shrunk'\nshrinkage = 0.1";
    sandbox.run(&short_day(fits)).expect(0, &[]);
    let tests = "SELECT fit, count(p_value), count(ci_low) FROM parameter_tests WHERE period = 'all' AND parameter = 'lead_lag' GROUP BY 1 ORDER BY 1";
    assert_eq!(sandbox.sql(tests), "mla,4,4; shrunk,0,0");
    let estimates =
        "SELECT * FROM parameters ORDER BY date, fit, parameter, row_symbol, column_symbol";
    let before = sandbox.sql(estimates);
    sandbox.run(&short_day(&format!("{fits}\n[summary]\ncalibrate = true"))).expect(0, &[]);
    assert!(before == sandbox.sql(estimates));
    assert_eq!(sandbox.sql(tests), "mla,4,4; shrunk,4,4");

    let means = |value: &str, table: &str| {
        sandbox.numbers(&format!("SELECT avg({value}) FROM {table} fit = 'mla' AND parameter = 'lead_lag' GROUP BY row_symbol, column_symbol ORDER BY row_symbol, column_symbol"))
    };
    let tested = |value: &str| means(value, "parameter_tests WHERE period = 'all' AND");
    assert_near(&tested("mean"), &means("estimate", "parameters WHERE"), 1e-12);
    let biases = means("error", "biases WHERE");
    let bounds = Vec::from_iter(biases.iter().zip([2.0, 1.0, 1.0, 2.0]).map(|(a, b)| a.abs() * b));
    // Student's quantile for five degrees of freedom.
    assert_near(&tested("ci_high - mean - 2.57058 * std_error"), &bounds, 1e-4);
    assert_near(&tested("mean - ci_low - 2.57058 * std_error"), &bounds, 1e-4);
    sandbox.write("trades/new.csv", csv(&trades("2024-12-02", &["A", "B"], 1200)));
    assert_holds(&sandbox.again("").expect(0, &[]).out, &["Ran 1 day"]);
}

/// The stars of each cell of the report's first heat map of F, and of each row of its first ranking.
fn stars_in_report(sandbox: &Sandbox, flags: &str) -> [Vec<usize>; 2] {
    sandbox.leadlag(&format!("report w {flags}")).expect(0, &[]);
    let page = sandbox.read("report.html");
    let part = |start, end| page.split(start).nth(1).unwrap().split(end).next().unwrap();
    let cells = part("<h3>Mean lead-lag matrix F", "</svg>").split("<rect").skip(1);
    let rows = part("<h3>Ranking", "</table>").split("<tr>").skip(2);
    let count = |text: &str| text.matches('*').count();
    [cells.map(count).collect(), rows.map(count).collect()]
}

#[test]
fn by_default_the_bias_of_f_earns_no_stars_and_a_true_effect_does() {
    let sandbox = Sandbox::new();
    sandbox.simulate(
        "days = 150\nsymbols = ['A', 'B', 'C', 'D']\nmissing = [0.5, 0.6, 0.7, 0.7]\nsignal_to_noise = [2, 1, 0.5, 1]\n\
        lead_lag = [[0.3, 0, 0, 0], [0, 0.3, 0, 0], [0, 0, 0.3, 0], [0.4, 0, 0, 0.1]]",
    );
    let pipeline = "[input]\npaths = 'trades'\n[market]\nclose = '10:30'\n[[fit]]\nmodel = 'mla'";
    sandbox.run(pipeline).expect(0, &[]);
    let zeros = "FROM parameter_tests WHERE period = 'all' AND parameter = 'lead_lag' AND row_symbol <> column_symbol AND concat(row_symbol, column_symbol) <> 'DA'";
    let counts = sandbox.numbers(&format!(
        "SELECT count(*) FILTER (WHERE abs(mean / std_error) > 2), count(*) FILTER (WHERE stars <> '') {zeros}"
    ));
    // Of the 11 zeros, a plain t-test rejects many. The limit on stars is the share of 3 in 20.
    assert!(counts[0] >= 4.0 && counts[1] <= 1.0, "{counts:?}");
    let effect = "SELECT stars FROM parameter_tests WHERE period = 'all' AND parameter = 'lead_lag' AND row_symbol = 'D' AND column_symbol = 'A'";
    assert_eq!(sandbox.sql(effect), "****");
    let disagree = "SELECT count(*) FROM parameter_tests WHERE (p_value <= 0.05) <> (ci_low * ci_high > 0) AND parameter IN ('lead_lag', 'adjustment')";
    assert_eq!(sandbox.sql(disagree), "0");

    // The tables and the report show the same stars.
    let stored = |query: &str| Vec::from_iter(sandbox.numbers(query).iter().map(|x| *x as usize));
    let of_f = stored(
        "SELECT length(stars) FROM parameter_tests WHERE period = 'all' AND parameter = 'lead_lag' ORDER BY row_symbol, column_symbol",
    );
    let of_leaders = stored("SELECT length(stars) FROM leaders WHERE period = 'all' ORDER BY rank");
    for flags in ["", "--from 2000-01-01"] {
        let [cells, rows] = stars_in_report(&sandbox, flags);
        assert_eq!((&cells[..16], &rows), (&of_f[..], &of_leaders), "{flags}");
    }
}

#[test]
fn the_pairs_of_a_basket_share_their_q_values_and_stars_follow_them() {
    let sandbox = changed_days(&DATES, 1200, |_, rows| delay(rows, "C", 1));
    let fits = "[[fit]]\nmodel = 'mla'\npairwise = true\n[[fit]]\nmodel = 'previous_tick'\n[[compare]]\nfits = ['mla', 'previous_tick']";
    sandbox.run(&short_day(fits)).expect(0, &[]);
    for (table, family, size) in [
        ("parameter_tests", "parameter = 'net_lead'", 6),
        ("correlogram_tests", "lag_seconds = 1", 12),
        ("leaders", "basket <> 'all'", 6),
        ("delays", "basket <> 'all'", 6),
        ("comparisons", "parameter = 'net_lead'", 6),
    ] {
        let rows = format!(
            "FROM {table} WHERE fit = 'mla' AND period = 'all' AND {family} ORDER BY p_value"
        );
        let p_values = sandbox.numbers(&format!("SELECT p_value {rows}"));
        assert_eq!(p_values.len(), size, "{table}");
        let scaled = |rank: usize| p_values[rank] * size as f64 / (rank + 1) as f64;
        let expected = (0..size).map(|rank| (rank..size).map(scaled).fold(1.0, f64::min));
        assert_near(
            &sandbox.numbers(&format!("SELECT q_value {rows}")),
            &Vec::from_iter(expected),
            1e-12,
        );
        let levels = ["0.05", "0.01", "0.001", "0.0001"]
            .map(|level| format!("CAST(q_value <= {level} AS INT)"));
        let wrong = format!(
            "SELECT count(*) FROM {table} WHERE length(stars) <> coalesce({}, 0)",
            levels.join(" + ")
        );
        assert_eq!(sandbox.sql(&wrong), "0", "{table}");
    }
    let q_value = sandbox.numbers(
        "SELECT q_value FROM leaders WHERE basket = 'all/A/B' AND period = 'all' AND rank = 1",
    )[0];
    for flags in ["", "--from 2000-01-01"] {
        sandbox.leadlag(&format!("report w --basket all/A/B {flags}")).expect(0, &[]);
        assert_holds(&sandbox.read("report.html"), &[&format!("<td>{q_value:.4}<")]);
    }
}

#[test]
fn venues_are_ranked_within_their_security_and_overshooting_is_no_lead() {
    let sandbox = Sandbox::new();
    sandbox.simulate("days = 6\nprocess = 'informed_traders'\nsymbols = ['EXACT', 'OVER', 'SLOW']\nlead_lag = [[0, 0, 0], [0, -0.5, 0], [0, 0, 0.7]]\ninformed = 0\ncost = 0.1");
    let fit = "[[fit]]\nmodel = 'price_discovery'\nsame_security = { one = ['EXACT', 'OVER', 'SLOW'] }\n[[fit]]\nmodel = 'de_jong_nijman'\npool = true";
    sandbox.run(&format!("[input]\npaths = 'trades'\n{fit}")).expect(0, &[]);
    let ranking = "FROM leaders WHERE period = 'all' AND fit = 'price_discovery'";
    assert_eq!(sandbox.sql(&format!("SELECT security, symbol {ranking} AND rank = 3")), "one,SLOW");
    // The two venues that take in all of a shock at once are level.
    let speeds = sandbox.numbers(&format!("SELECT mean {ranking} ORDER BY symbol"));
    assert_near(&speeds, &[0.35, 0.35, -0.7], 0.03);
    assert_eq!(
        sandbox.sql("SELECT DISTINCT fit FROM leaders ORDER BY 1"),
        "de_jong_nijman; price_discovery"
    );
    sandbox.leadlag("report w").expect(0, &[]);
    assert_holds(
        &sandbox.read("report.html"),
        &["Venue ranking (price_discovery)", "SLOW lags by"],
    );
}

#[test]
fn portfolios_hold_the_same_symbols_and_only_after_the_session_before() {
    let sandbox = changed_days(&[DATES[0], DATES[1], DATES[2], DATES[4]], 1200, |day, rows| {
        // C is too thin for one fit on the first day, and B does not trade on the third.
        rows.retain(|row| {
            !(day == 0 && row.symbol == "C" && row.seconds() > 34_600
                || day == 2 && row.symbol == "B")
        });
    });
    let fits = "[[fit]]\nmodel = 'local_level'\nmin_observations = 300\n[[fit]]\nmodel = 'previous_tick'\n[portfolios]\nfits = ['local_level', 'previous_tick']";
    sandbox
        .run(&short_day(&format!("{MAY_STOP_EARLY}{fits}\n[output]\nextra = ['weights']")))
        .expect(0, &["not the session before"]);
    assert_eq!(
        sandbox.sql(
            "SELECT date, symbol, count(DISTINCT fit) FROM weights GROUP BY 1, 2 ORDER BY 1, 2"
        ),
        "2024-01-09,A,2; 2024-01-09,B,2; 2024-01-10,A,2; 2024-01-10,C,2"
    );
}

#[test]
fn the_reports_stars_follow_q_and_each_step_has_its_axis() {
    let sandbox = changed_days(&DATES, 1200, |_, rows| delay(rows, "C", 1));
    sandbox.run(&short_day("[[fit]]\nmodel = 'mla'\nmax_passes = 400\nstarts = 2\n[[fit]]\nmodel = 'previous_tick'\nstep = '5s'")).expect(0, &[]);
    sandbox.leadlag("report w").expect(0, &[]);
    let page = sandbox.read("report.html");
    assert_holds(&page, &["Correlograms at a step of 1 s", "Correlograms at a step of 5 s"]);
    let table = page.split("<h3>Ranking").nth(1).unwrap().split("</table>").next().unwrap();
    let rows: Vec<Vec<&str>> = table
        .split("<tr>")
        .skip(2)
        .map(|row| row.split("<td>").skip(1).map(|cell| cell.split('<').next().unwrap()).collect())
        .collect();
    assert_eq!(rows.len(), 3);
    for row in &rows {
        assert_eq!(row[6].is_empty(), row[5].parse::<f64>().unwrap() > 0.05, "{row:?}");
        let decimals =
            |row: &[&str]| [3, 5].map(|column| row[column].split('.').nth(1).map(str::len));
        assert_eq!(decimals(row), decimals(&rows[0]));
    }
}
