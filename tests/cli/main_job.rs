//! From raw trades to who leads.

use crate::support::{
    Sandbox, Trade, assert_holds, assert_near, csv, short_day, trades, with_days,
};

#[test]
fn gs_leads_the_simulated_banks() {
    let sandbox = Sandbox::new();
    sandbox.simulate("days = 40");
    let ended = sandbox.leadlag("run pipeline.toml --output w").expect(0, &["40 of 40 days"]);
    assert_holds(&ended.out, &["160 converged", "GS leads", "leadlag sql w"]);
    assert_eq!(
        sandbox.sql(
            "SELECT symbol, days, q_value < 0.01 FROM leaders WHERE period = 'all' AND rank = 1 ORDER BY fit"
        ),
        "GS,40,true; GS,40,true"
    );
    let truth = "SELECT avg(covariance) / 0.015 / 0.015, avg(correlation) FROM covariances WHERE fit = 'mla' AND symbol_a < symbol_b";
    assert_near(&sandbox.numbers(truth), &[0.6, 0.6], 0.02);

    let unbalanced = "SELECT count(*) FROM coverage JOIN (SELECT date, symbol, sum(dropped) AS dropped FROM cleaning GROUP BY 1, 2) USING (date, symbol)
        WHERE trades_read <> trades_kept + dropped";
    assert_eq!(sandbox.sql(unbalanced), "0");
    assert_eq!(
        sandbox.sql("SELECT DISTINCT rule FROM cleaning WHERE dropped > 0 ORDER BY rule"),
        "condition; correction; hours; price; spike"
    );
}

#[test]
fn with_a_diagonal_f_about_one_test_in_twenty_rejects() {
    let sandbox = Sandbox::new();
    sandbox.simulate(
        "days = 160\nlead_lag = [[0.0886, 0, 0, 0, 0], [0, 0.1023, 0, 0, 0], [0, 0, 0.0863, 0, 0], [0, 0, 0, 0.0193, 0], [0, 0, 0, 0, 0.1647]]",
    );
    // Four runs of 40 days give 80 tests.
    let spans = [("01-02", "02-28"), ("03-03", "04-28"), ("04-29", "06-24"), ("06-25", "08-20")];
    let rejections = spans.map(|(from, to)| {
        sandbox.leadlag(&format!("run pipeline.toml --output {from} --from 2014-{from} --to 2014-{to}")).expect(0, &["40 days to run"]);
        let query = "SELECT count(*) FROM parameter_tests WHERE period = 'all' AND parameter = 'lead_lag' AND row_symbol <> column_symbol AND p_value <= 0.05";
        sandbox.sql_on(from, query).parse::<usize>().unwrap()
    });
    // 4 are expected, with a standard error of 1.95.
    assert!(rejections.iter().sum::<usize>() <= 9, "{rejections:?}");
}

#[test]
fn order_and_scale_leave_the_estimates_alone() {
    let sandbox = Sandbox::new();
    let plain = trades("2024-01-16", &["A", "B", "C"], 6000);
    let mut shuffled = plain.clone();
    shuffled.sort_by_key(|trade| trade.nanos().wrapping_mul(0x2545_f491_4f6c_dd1d));
    let scaled: Vec<_> =
        plain.iter().map(|trade| Trade { price: trade.price * 1000.0, ..trade.clone() }).collect();
    sandbox.write("plain.csv", csv(&plain));
    sandbox.write("scaled.csv", csv(&scaled));
    sandbox.write("shuffled/1.csv", csv(&shuffled[..5000]));
    sandbox.write("shuffled/2.csv", csv(&shuffled[5000..]));
    sandbox.write("p.toml", "market.close = '11:10'");
    sandbox.leadlag("run p.toml --input plain.csv --output w --symbols A,B,C").expect(0, &[]);
    sandbox.leadlag("run p.toml --input shuffled --output other --symbols C,A,B").expect(0, &[]);
    sandbox.assert_same_tables("w", "other");

    let query = "SELECT estimate * CASE WHEN parameter LIKE '%variance' THEN 1e8 ELSE 1 END FROM parameters WHERE estimate IS NOT NULL";
    let before = sandbox.numbers(query);
    sandbox
        .leadlag("run p.toml --input scaled.csv --output w --symbols A,B,C")
        .expect(0, &["1 day to run"]);
    assert_near(&sandbox.numbers(query), &before, 1e-5);
}

#[test]
fn jobs_change_no_bit() {
    let sandbox =
        with_days(&["2023-12-27", "2023-12-28", "2023-12-29", "2024-01-02", "2024-01-03"]);
    let fits = "[[fit]]\nmodel = 'mla'\n[[fit]]\nmodel = 'mla'\nname = 'pairs'\npairwise = true\n[[fit]]\nmodel = 'score_driven'\n[[fit]]\nmodel = 'thin_trading'\n\
        [[fit]]\nmodel = 'local_level'\nstandard_errors = 'bootstrap'\nreplications = 19\n[portfolios]\nfits = ['mla', 'score_driven']\n[[compare]]\nfits = ['mla', 'pairs']";
    sandbox.write("p.toml", short_day(fits));
    for jobs in [1, 2, 5] {
        sandbox.leadlag(&format!("run p.toml --output w{jobs} --jobs {jobs}")).expect(0, &[]);
        sandbox.assert_same_tables("w1", &format!("w{jobs}"));
    }
    assert_eq!(
        sandbox.sql_on(
            "w1",
            "SELECT DISTINCT period, days FROM leaders WHERE fit = 'mla' ORDER BY period"
        ),
        "2023,3; 2023-12,3; 2024,2; 2024-01,2; all,5"
    );
}

#[test]
fn sql_prunes_by_date_and_keeps_text_as_text() {
    let sandbox = with_days(&["2024-01-16"]);
    sandbox.write("trades/odd.csv", csv(&trades("2024-01-17", &["=A1", "O'B"], 1200)));
    sandbox.run(&short_day("")).expect(0, &[]);
    assert_eq!(
        sandbox.sql("SELECT symbol, -1 FROM coverage WHERE date > '2024-01-16'"),
        "'=A1,-1; O'B,-1"
    );
    let json = sandbox
        .call(&[
            "sql",
            "w",
            "SELECT symbol, NULL AS nothing FROM coverage WHERE symbol LIKE '=%'",
            "--format",
            "json",
        ])
        .out;
    assert_eq!(json, "[{\"symbol\":\"=A1\",\"nothing\":null}]\n");
    sandbox.call(&["sql", "w", "SELECT * FROM fits", "--output", "fits.parquet"]).expect(0, &[]);
    assert!(std::fs::read(sandbox.path("fits.parquet")).unwrap().starts_with(b"PAR1"));

    // A damaged file that the filter leaves out is never opened.
    sandbox.write("w/fits/year=2024/2024-01-16.parquet", "damaged");
    assert_eq!(sandbox.sql("SELECT count(*) FROM fits WHERE date = '2024-01-17'"), "4");
    sandbox
        .call(&["sql", "w", "SELECT * FROM fits"])
        .expect(2, &["2024-01-16.parquet", "leadlag verify"]);
    sandbox.call(&["sql", "w", "SELECT * FROM leader"]).expect(2, &["did you mean `leaders`"]);
    sandbox.call(&["sql", "w", "COPY fits TO 'stolen.csv'"]).expect(2, &["not supported"]);
    assert_eq!(sandbox.sql("SELECT count(*) FROM prices"), "0");
}

#[test]
fn init_writes_a_pipeline_that_runs() {
    let sandbox = Sandbox::new();
    sandbox.write("trades/day.csv", csv(&trades("2024-11-29", &["A", "B", "C"], 12_600)));
    sandbox.leadlag("init trades").expect(0, &[]);
    sandbox.leadlag("init trades").expect(2, &["exists"]);
    assert_holds(&sandbox.leadlag("run pipeline.toml").expect(0, &[]).out, &["4 converged"]);

    // A Sunday, in files without symbols.
    for symbol in ["north", "south"] {
        let own = trades("2024-01-14", &["north", "south"], 86_400)
            .into_iter()
            .filter(|trade| trade.symbol == symbol && trade.seconds() % 60 < 6)
            .map(|trade| Trade { time: trade.time - chrono::TimeDelta::minutes(570), ..trade })
            .collect::<Vec<_>>();
        sandbox.write(
            &format!("coins/{symbol}.csv"),
            crate::support::lines("date,last", &own, |trade| {
                format!("{},{}", trade.time, trade.price)
            }),
        );
    }
    sandbox.leadlag("init coins --output elsewhere/coins.toml").expect(0, &["whole days in UTC"]);
    assert_holds(
        &sandbox.leadlag("run elsewhere/coins.toml").expect(0, &[]).out,
        &["4 converged", "north"],
    );
}
