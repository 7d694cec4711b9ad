//! Input that is too large, or is no file, is refused with the limit and the way round it.

use std::sync::Arc;

use arrow::array::{ArrayRef, Int64Array, RecordBatch};
use parquet::arrow::ArrowWriter;

use crate::support::{Sandbox, csv, short_day, trades, with_days};

const FIT: &str = "[[fit]]\nmodel = 'previous_tick'";

#[test]
fn too_many_symbols_stop_only_a_basket_of_all() {
    let rows = |numbers: std::ops::Range<u32>| -> String {
        numbers.map(|number| format!("2024-01-16 09:31:00,S{number},5\n")).collect()
    };
    let day = csv(&trades("2024-01-16", &["A"], 1200));
    let header = "timestamp,symbol,price\n";
    let all = short_day(&format!("[baskets]\nx = ['*']\n{FIT}"));
    let refusal = ["more than 100000 symbols", "[baskets]"];

    let sandbox = Sandbox::new();
    sandbox.write("trades/day.csv", format!("{header}{}{day}", rows(0..100_001)));
    sandbox.run(&all).expect(2, &refusal);
    sandbox.run(&short_day(&format!("[baskets]\nx = ['A']\n{FIT}"))).expect(0, &[]);
    assert_eq!(sandbox.sql("SELECT status FROM fits"), "converged");

    let sandbox = Sandbox::new();
    sandbox.write("trades/first.csv", format!("{header}{}", rows(0..50_000)));
    sandbox.write("trades/second.csv", format!("{header}{}", rows(50_000..100_001)));
    sandbox.run(&all).expect(1, &refusal);
}

#[test]
fn a_small_file_cannot_unpack_to_any_size() {
    let sandbox = Sandbox::new();
    let packed = |text: &str| zstd::encode_all(text.as_bytes(), 1).unwrap();
    let rows = format!("2024-01-16 09:31:00,A,5,{}\n", "x".repeat(10_000)).repeat(1000);
    sandbox.write(
        "day.csv.zst",
        [packed("timestamp,symbol,price,note\n"), packed(&rows).repeat(12)].concat(),
    );
    sandbox
        .leadlag("run --input day.csv.zst --output w")
        .expect(2, &["300 times its size", "unpack it"]);

    let column = |value| Arc::new(Int64Array::from(vec![value; 1 << 20])) as ArrayRef;
    let columns =
        [("timestamp", column(1_705_415_460)), ("symbol", column(7203)), ("price", column(5))];
    let batch = RecordBatch::try_from_iter(columns).unwrap();
    let mut writer = ArrowWriter::try_new(Vec::new(), batch.schema(), None).unwrap();
    (0..11).for_each(|_| writer.write(&batch).unwrap());
    sandbox.write("day.parquet", writer.into_inner().unwrap());
    sandbox.leadlag("run --input day.parquet --output w").expect(2, &["10 rows a byte"]);
}

#[test]
fn settings_and_lists_have_limits() {
    let sandbox = with_days(&["2024-01-16"]);
    let grow = |name: &str| {
        let file = std::fs::OpenOptions::new().write(true).open(sandbox.path(name));
        file.unwrap().set_len(300 << 20).unwrap();
    };
    let members: String = (0..100_001).map(|number| format!("S{number},,\n")).collect();
    sandbox.write("members.csv", format!("symbol,from,to\n{members}"));
    sandbox
        .run(&short_day("[baskets]\nx = { members = 'members.csv' }"))
        .expect(2, &["line 100002", "more than 100000 symbols"]);
    grow("members.csv");
    sandbox.again("").expect(2, &["members.csv", "64 MB"]);
    grow("p.toml");
    sandbox.again("").expect(2, &["p.toml", "8 MB"]);

    sandbox.write("days.csv", "date,open,close\n");
    sandbox.run(&short_day("calendar = 'days.csv'")).expect(2, &["days.csv: it lists no sessions"]);
}

#[cfg(unix)]
#[test]
fn pipes_and_devices_are_not_waited_for() {
    let sandbox = with_days(&["2024-01-16"]);
    let pipe = sandbox.path("trades/2024-01-17.csv");
    assert!(std::process::Command::new("mkfifo").arg(pipe).status().unwrap().success());
    sandbox.run(&short_day(FIT)).expect(0, &["passed over trades/2024-01-17.csv: it is a pipe"]);
    sandbox.leadlag("run --input trades/2024-01-17.csv --output v").expect(2, &["it is a pipe"]);
    sandbox.leadlag("run /dev/zero --output v").expect(2, &["8 MB"]);
    sandbox
        .run(&short_day("[baskets]\nx = { members = '/dev/zero' }"))
        .expect(2, &["not a regular file"]);
}

#[test]
fn a_full_temporary_folder_is_not_the_input_s_fault() {
    let sandbox = Sandbox::new();
    let days = ["2024-01-08", "2024-01-09", "2024-01-10", "2024-01-11"];
    sandbox.write("all.csv", csv(&days.map(|date| trades(date, &["A"], 60)).concat()));
    let mut inspect = sandbox.command(&["inspect", "all.csv"]);
    let output = inspect.env("TMPDIR", sandbox.path("missing")).output().unwrap();
    let message = String::from_utf8(output.stderr).unwrap();
    assert!(message.contains("TMPDIR") && !message.contains("all.csv"), "{message}");
}
