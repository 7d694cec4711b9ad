//! Quotes in a pipeline: their rules, their models, and the trades that meet them.

use chrono::TimeDelta;

use crate::five::{FIT, plain, run_files};
use crate::support::{DATES, Sandbox, Trade, assert_holds, csv, lines, short_day, trades};

/// Rows after 10:00, each starting with its minutes and seconds.
fn after_ten(header: &str, rows: &[&str]) -> String {
    let rows = rows.iter().map(|row| format!("KLM,2024-02-06 10:{row}\n"));
    format!("symbol,timestamp,{header}\n{}", rows.collect::<String>())
}

const PRICES: &str = "SELECT symbol, date_part('second', timestamp), round(price, 9) FROM grid";
const DROPPED: &str = "SELECT rule, dropped FROM cleaning WHERE dropped > 0 AND symbol = 'KLM'";

#[test]
fn no_bad_quote_makes_a_price_and_each_is_counted() {
    let rows = [
        "00:01,10.00,10.02,",
        "00:02,10.03,10.02,",
        "00:03,10.02,10.02,",
        "00:04,0,0,",
        "00:05,0,10.02,",
        "00:06,10.00,,",
        "00:07,0.01,9999,",
        "00:08,9.00,10.50,",
        "00:09,10.10,10.12,halted",
        "00:10,10.02,10.04,",
        "00:10,9.00,10.50,",
        "00:11,10.02,10.04,",
        "00:11,10.04,10.06,",
        "00:11,10.10,10.12,",
    ];
    let file = [("q.csv", after_ten("bid,ask,status", &rows) + "KLM,2024-02-06 16:00:00,10,11,\n")];
    let (sandbox, ended) = run_files(&file, &format!("{FIT}\nprice = 'mid'"));
    ended.expect(0, &[]);
    assert_eq!(sandbox.sql(PRICES), "KLM,1,10.01; KLM,10,10.03; KLM,11,10.05");
    assert_eq!(
        sandbox.sql(DROPPED),
        "quote_hours,1; quote_halt,1; quote_price,1; quote_one_sided,2; quote_crossed,1; quote_locked,1; quote_spread,3"
    );
    assert_eq!(sandbox.sql("SELECT * FROM quote_coverage"), "2024-02-06,KLM,15,5,3,0.02");
    let (lenient, _) =
        run_files(&file, &format!("[clean]\nmax_spread = 100\n{FIT}\nprice = 'mid'"));
    assert_holds(&lenient.sql(PRICES), &["KLM,8,9.75"]);
}

#[test]
fn venues_combine_into_the_best_and_each_has_its_own() {
    let rows = [
        "00:01,N,10.00,10.10",
        "00:02,P,10.02,10.20",
        "00:03,P,10.11,10.20",
        "00:04,P,0,0",
        "00:05,Z,0.01,10.04",
        // Z has gone without a word.
        "02:06,N,10.20,10.30",
    ];
    let file = [("q.csv", after_ten("ex,bid,ask", &rows))];
    let (sandbox, _) =
        run_files(&file, &format!("[baskets]\nx = ['KLM', 'KLM@P']\n{FIT}\nprice = 'mid'"));
    assert_eq!(
        sandbox.sql(PRICES),
        "KLM,1,10.05; KLM,2,10.06; KLM,4,10.05; KLM,5,10.02; KLM,6,10.25; KLM@P,2,10.11; KLM@P,3,10.155"
    );
    assert_eq!(sandbox.sql(DROPPED), "quote_price,1; quote_crossed,1");
    let (only, _) = run_files(&file, &format!("[clean]\nvenues = ['N']\n{FIT}\nprice = 'mid'"));
    assert_eq!(only.sql(PRICES), "KLM,1,10.05; KLM,6,10.25");
}

#[test]
fn the_band_drops_trades_far_outside_the_standing_quote() {
    let quotes = after_ten("bid,ask", &["00:02,10.00,10.02", "00:06,11.00,11.02", "00:08,0,0"]);
    let trades = after_ten(
        "price",
        &[
            "00:01,12",
            "00:03,10.04",
            "00:04,10.05",
            "00:05,9.97",
            "00:06,11.01",
            "00:07,10.01",
            "00:09,13",
        ],
    );
    let (sandbox, ended) = run_files(
        &[("q.csv", quotes), ("t.csv", trades)],
        &format!("[clean]\nquote_band = true\n{FIT}"),
    );
    ended.expect(0, &["`band` rule drops 3 of 7"]);
    assert_eq!(sandbox.sql(PRICES), "KLM,1,12.0; KLM,3,10.04; KLM,6,11.01; KLM,9,13.0");
}

/// A quote a cent either side of each row's price.
fn quotes(rows: &[Trade]) -> String {
    lines("timestamp,symbol,bid,ask", rows, |row| {
        format!(
            "{},{},{},{}",
            row.time,
            row.symbol,
            row.price - 1.0 / 128.0,
            row.price + 1.0 / 128.0
        )
    })
}

/// With one row a timestamp, and prices that a bid and an ask give back exactly.
fn exact(date: &str) -> Vec<Trade> {
    let mut rows = trades(date, &["A", "B"], 1200);
    rows.dedup_by_key(|row| row.time);
    rows.iter_mut().for_each(|row| row.price = (row.price * 128.0).round() / 128.0);
    rows
}

#[test]
fn every_model_takes_mid_quotes_as_it_takes_trades() {
    let models = [
        "mla",
        "local_level",
        "risk",
        "realized",
        "score_driven",
        "dcc",
        "hayashi_yoshida",
        "de_jong_nijman",
        "thin_trading",
    ];
    let run = |price: &str, write: fn(&[Trade]) -> String| {
        let sandbox = Sandbox::new();
        // One file, in which the days are mixed.
        let mut rows: Vec<_> = DATES[..4].iter().flat_map(|date| exact(date)).collect();
        rows.sort_by_key(|row| row.time.time());
        sandbox.write("trades/all.csv", write(&rows));
        let fits =
            models.map(|model| format!("[[fit]]\nmodel = '{model}'\nprice = '{price}'\n")).concat();
        let fine = format!(
            "{FIT}\nstep = '250ms'\nprice = '{price}'\n[portfolios]\nfits = ['mla', 'dcc']"
        );
        sandbox
            .run(&short_day(&format!("[clean]\nspike_threshold = 0\n{fits}{fine}")))
            .expect(0, &[]);
        sandbox
    };
    let [traded, quoted] = [run("trade", csv), run("mid", quotes)];
    assert_eq!(quoted.sql("SELECT count(DISTINCT fit) FROM covariances"), "10");
    for table in ["covariances", "parameters", "portfolios"] {
        let query = format!("SELECT * FROM {table}");
        assert!(traded.sql(&query) == quoted.sql(&query), "{table}");
    }
}

#[test]
fn quotes_give_trades_their_sides() {
    let rows = exact(DATES[0]);
    let traded = |header: &str, side: fn(&Trade) -> &'static str| {
        lines(header, &rows, |row| {
            let price = row.price + if row.bought { 1.0 } else { -1.0 } / 128.0;
            format!(
                "{},{},{price},{}",
                row.time + TimeDelta::microseconds(1),
                row.symbol,
                side(row)
            )
        })
    };
    let fitted = |files: &[(&str, String)]| {
        let (sandbox, _) = run_files(
            files,
            "[market]\nclose = '09:50'\n[[fit]]\nmodel = 'de_jong_nijman'\nspread = 'side'",
        );
        sandbox.sql("SELECT * FROM parameters") + &sandbox.sql("SELECT message FROM fits")
    };
    let known = fitted(&[(
        "t.csv",
        traded("timestamp,symbol,price,side", |row| if row.bought { "B" } else { "S" }),
    )]);
    let unknown = ("t.csv", traded("timestamp,symbol,price,note", |_| ""));
    assert_holds(&known, &["spread"]);
    assert_holds(&fitted(std::slice::from_ref(&unknown)), &["add quotes"]);
    assert_eq!(fitted(&[unknown, ("q.csv", quotes(&rows))]), known);
}

#[test]
fn quotes_are_read_only_when_needed_and_never_cost_results() {
    let sandbox = Sandbox::new();
    let rows = exact(DATES[0]);
    sandbox.write("trades/t.csv", csv(&rows));
    sandbox.write("trades/q.csv", quotes(&rows).replace(",A,", ",A,?"));
    sandbox.run(&short_day(FIT)).expect(0, &["passed over"]);
    let both = short_day(&format!(
        "{FIT}\n{FIT}\nname = 'mid'\nprice = 'mid'\n[output]\nextra = ['grid', 'quote_grid']"
    ));
    sandbox.run(&both).expect(1, &["q.csv, line", "is not a bid"]);

    sandbox.write("trades/q.csv", quotes(&rows));
    sandbox.again("").expect(0, &[]);
    sandbox.assert_as_if_new();
    assert_eq!(sandbox.sql("SELECT * FROM grid"), sandbox.sql("SELECT * FROM quote_grid"));
    assert_holds(&sandbox.sql("SELECT settings FROM provenance WHERE fit = 'mid'"), &["price"]);
    let converged = "SELECT count(*) FROM fits WHERE status = 'converged'";
    sandbox.write("trades/q.csv", quotes(&rows[..50]));
    sandbox.again("").expect(1, &["now has quotes of A in 9 seconds for 586", "cut off"]);
    sandbox.remove("trades/q.csv");
    sandbox.again("").expect(0, &["have gone"]);
    assert_eq!(sandbox.sql(converged), "2");
    sandbox.leadlag("report w").expect(0, &[]);
    assert_holds(&sandbox.read("report.html"), &["median_spread"]);
}

#[test]
fn a_pipeline_is_told_what_its_input_lacks() {
    let traded = [("t.csv", plain())];
    run_files(&traded, &format!("{FIT}\nprice = 'mid'")).1.expect(2, &["needs quotes"]);
    run_files(&traded, "[clean]\nquote_band = true").1.expect(2, &["`quote_band` needs quotes"]);
    run_files(&traded, &format!("{FIT}\nprice = 'mids'")).1.expect(2, &["did you mean `mid`"]);
    let (sandbox, ended) =
        run_files(&[("q.csv", quotes(&trades("2024-11-29", &["A", "B"], 12_600)))], FIT);
    ended.expect(2, &["q.csv", "`price = \"mid\"`"]);
    sandbox.leadlag("init in").expect(0, &[]);
    sandbox.leadlag("run pipeline.toml").expect(0, &[]);
    assert_eq!(
        sandbox.sql_on("warehouse", "SELECT DISTINCT status FROM fits WHERE fit = 'mla'"),
        "converged"
    );
}
