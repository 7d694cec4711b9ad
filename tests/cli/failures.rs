//! A failure never replaces a success.

use crate::support::{DATES, Sandbox, assert_holds, csv, short_day, trades, with_days};

const FILE: &str = "trades/2024-01-09.csv";

/// A run of three days, and a copy of its warehouse in `before`.
fn fitted() -> Sandbox {
    let sandbox = with_days(&DATES[..3]);
    sandbox.run(&short_day("")).expect(0, &[]);
    sandbox.copy("w", "before");
    sandbox
}

#[test]
fn a_day_whose_file_is_cut_off_keeps_its_results() {
    let sandbox = fitted();
    let whole = sandbox.read(FILE);
    let line_end = |from: usize| from + whole[from..].find('\n').unwrap() + 1;
    let middle = line_end(whole.len() / 2);
    let cuts = [
        (middle + 12, "middle of line"),
        // In the last field, so that the row is still well formed.
        (middle - 2, "seems cut off"),
        (line_end(300), "as if it were cut off"),
        (line_end(0), "now holds none"),
        (0, "empty"),
    ];
    for (length, phrase) in cuts {
        sandbox.write(FILE, &whole[..length]);
        for _ in 0..2 {
            sandbox.again("").expect(1, &[phrase, "2024-01-09 keeps its earlier results"]);
            sandbox.assert_same_tables("w", "before");
        }
        assert_holds(
            &sandbox.leadlag("status w").out,
            &["failed: 2024-01-09 all/mla", "the earlier result is kept"],
        );
        sandbox.write(FILE, &whole);
        assert!(!sandbox.again("").expect(0, &[]).out.contains("converged"), "it was fitted again");
        assert!(!sandbox.leadlag("status w").out.contains("failed:"));
    }
}

#[test]
fn input_that_has_all_gone_bad_is_a_failure_of_its_days() {
    let sandbox = with_days(&DATES[1..2]);
    sandbox.run(&short_day("")).expect(0, &[]);
    sandbox.copy("w", "before");
    sandbox.write(FILE, "PAR1");
    sandbox.again("--force").expect(1, &[FILE]);
    sandbox.assert_same_tables("w", "before");
    assert_holds(&sandbox.leadlag("status w").out, &["unreadable: trades/2024-01-09.csv"]);
}

#[test]
fn an_acknowledged_file_fails_no_run_until_it_changes() {
    let sandbox = fitted();
    let whole = sandbox.read(FILE);
    sandbox.write(FILE, "PAR1");
    sandbox.write("trades/2024-01-11.parquet", "PAR1");
    sandbox.write("trades/undated.parquet", "PAR1");
    assert_holds(&sandbox.again("").expect(1, &[]).out, &["--acknowledge FILE"]);
    sandbox
        .again("--acknowledge trades/2024-01-19.csv")
        .expect(2, &["neither a file", "did you mean"]);
    sandbox.again("--acknowledge 2024-01-08.csv").expect(1, &["can be read"]);
    sandbox
        .again(&format!("--acknowledge {FILE} --acknowledge 2024-01-11.parquet --acknowledge ./trades/undated.parquet"))
        .expect(0, &[]);
    sandbox.copy("trades", "trades");
    sandbox.again("").expect(0, &["0 days to run"]);
    sandbox.assert_same_tables("w", "before");
    let status = sandbox.leadlag("status w").out;
    assert_holds(&status, &["3 days", "acknowledged: trades/undated.parquet"]);
    assert!(!status.contains("failed:") && !status.contains("unreadable:"), "{status}");

    sandbox.write(FILE, "PAR1, sent again");
    sandbox.again("").expect(1, &[FILE]);
    sandbox.write(FILE, whole + "2024-01-09 09:31:00,A,50\n");
    sandbox.again("").expect(0, &["1 day to run"]);
    sandbox.remove("trades/2024-01-11.parquet");
    sandbox.remove("trades/undated.parquet");
    sandbox.assert_as_if_new();
}

#[test]
fn a_fit_that_fails_keeps_its_result_and_is_tried_again_until_acknowledged() {
    // The input's venues outgrow the model, which only the day itself can tell.
    let sandbox = Sandbox::new();
    let by_venue = |venues: usize| {
        let names: Vec<String> = (0..venues).map(|venue| format!("V{venue}")).collect();
        let trades = trades(DATES[1], &names.iter().map(String::as_str).collect::<Vec<_>>(), 1200);
        crate::support::lines("timestamp,symbol,venue,price", &trades, |trade| {
            format!("{},A,{},{}", trade.time, trade.symbol, trade.price)
        })
    };
    sandbox.write(FILE, by_venue(2));
    let pipeline = short_day(
        "[baskets]\na = ['A@*']\n[[fit]]\nmodel = 'mla'\n[[fit]]\nmodel = 'previous_tick'",
    );
    sandbox.run(&pipeline).expect(0, &[]);
    let query = "SELECT * FROM parameters JOIN provenance USING (date, basket, fit) WHERE parameters.fit = 'mla'";
    let before = sandbox.sql(query);

    sandbox.write(FILE, by_venue(51));
    for _ in 0..2 {
        sandbox.again("").expect(1, &["1 day to run", "too many", "the earlier result is kept"]);
        assert_eq!(sandbox.sql(query), before);
    }
    assert_eq!(sandbox.sql("SELECT status, symbols FROM fits"), "converged,2; converged,51");
    assert_holds(&sandbox.leadlag("status w").out, &["failed: 2024-01-09 a/mla: 51 symbols"]);
    sandbox.again("--acknowledge 2024-01-09").expect(0, &["0 days to run"]);
    sandbox.again("").expect(0, &["0 days to run"]);
    assert_holds(&sandbox.leadlag("status w").out, &["(acknowledged)"]);
    sandbox.write(FILE, by_venue(8));
    sandbox.again("--allow-loss 2024-01-09").expect(0, &["1 day to run", "have gone"]);
    sandbox.assert_as_if_new();
}

#[test]
fn what_is_left_when_files_roll_away_does_not_replace_a_day() {
    let sandbox = Sandbox::new();
    let day = |date| trades(date, &["A", "B", "C"], 1200);
    for date in &DATES[..3] {
        let (of_c, others): (Vec<_>, Vec<_>) =
            day(date).into_iter().partition(|trade| trade.symbol == "C");
        let (early, late) = others.split_at(others.len() / 4);
        for (part, trades) in [("c", &of_c[..]), ("early", early), ("late", late)] {
            sandbox.write(&format!("trades/{date}-{part}.csv"), csv(trades));
        }
    }
    sandbox.run(&short_day("[baskets]\nx = ['A', 'B', 'C']")).expect(0, &[]);
    sandbox.copy("w", "before");

    // The oldest files go, and with them the start of the next day; and a delisted symbol's all do.
    for name in ["08-c", "08-early", "08-late", "09-early", "10-c"] {
        sandbox.remove(&format!("trades/2024-01-{name}.csv"));
    }
    sandbox.again("").expect(0, &["2024-01-10: the files of C have gone"]);
    sandbox.again("").expect(0, &["0 days to run"]);
    sandbox.assert_same_tables("w", "before");
    sandbox.again("--force --from 2024-01-10").expect(1, &["the files of C have gone"]);
    sandbox.assert_same_tables("w", "before");
    sandbox.again("--allow-loss 2024-01-10").expect(0, &[]);
    assert_eq!(sandbox.sql("SELECT symbols FROM fits WHERE fit = 'mla'"), "3; 3; 2");
}

#[test]
fn removing_a_file_that_was_there_twice_is_a_correction() {
    let sandbox = with_days(&DATES[..3]);
    sandbox.write("trades/copy.csv", sandbox.read(FILE));
    sandbox.run(&short_day("")).expect(0, &["count twice"]);
    sandbox.remove("trades/copy.csv");
    sandbox.again("").expect(0, &["1 day to run", "the day is fitted again"]);
    sandbox.assert_as_if_new();
}
