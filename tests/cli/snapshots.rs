//! Readers and other writers, while a run writes or after it was killed.

use std::io::{BufRead, BufReader};
use std::process::Stdio;

use crate::support::{DATES, assert_holds, short_day, with_days};

#[test]
fn queries_and_reports_see_every_day_in_one_version_during_refits() {
    let sandbox = with_days(&DATES[..4]);
    let pipeline =
        |symbols| short_day(&format!("[baskets]\nx = {symbols}\n[[fit]]\nmodel = 'previous_tick'"));
    let baskets = ["['A', 'B']", "['A', 'B', 'C']"];
    sandbox.run(&pipeline(baskets[1])).expect(0, &[]);
    let query = "SELECT count(*) FROM fits JOIN (SELECT date, count(*) AS cells FROM covariances GROUP BY 1) \
        USING (date) WHERE cells = symbols * symbols";
    std::thread::scope(|scope| {
        let refits = scope.spawn(|| {
            baskets
                .iter()
                .cycle()
                .take(12)
                .for_each(|basket| drop(sandbox.run(&pipeline(basket)).expect(0, &[])))
        });
        scope.spawn(|| {
            for _ in 0..2 {
                sandbox.leadlag("report w").expect(0, &[]);
                assert_holds(&sandbox.read("report.html"), &["4 days, from"]);
            }
        });
        while !refits.is_finished() {
            assert_eq!(sandbox.sql(query), "4");
            assert_holds(
                &sandbox.leadlag("status w").expect(0, &[]).out,
                &["4 days", "4 converged"],
            );
        }
    });
    sandbox.leadlag("verify w").expect(0, &[]);
}

#[test]
fn a_day_that_a_kill_left_pending_is_read_and_then_finished() {
    let sandbox = with_days(&DATES[..2]);
    sandbox.run(&short_day("[[fit]]\nmodel = 'previous_tick'")).expect(0, &[]);
    let covariances = sandbox.sql("SELECT * FROM covariances");
    // Putting files back gives a commit that was interrupted before its last two moves.
    let manifest = "w/_state/days/2024-01-09.json";
    let mut record: serde_json::Value = serde_json::from_str(&sandbox.read(manifest)).unwrap();
    record["changed"] = serde_json::json!(["coverage", "fits", "covariances"]);
    sandbox.write("w/_state/pending/2024-01-09.json", record.to_string());
    sandbox.remove(manifest);
    for table in ["fits", "covariances"] {
        let file = format!("w/{table}/year=2024/2024-01-09.parquet");
        let staged = format!("w/_state/staging/2024-01-09.{table}");
        std::fs::rename(sandbox.path(&file), sandbox.path(&staged)).unwrap();
    }

    let before = sandbox.files("w");
    assert_eq!(sandbox.sql("SELECT * FROM covariances"), covariances);
    assert_holds(&sandbox.leadlag("status w").expect(0, &[]).out, &["2 days", "2 converged"]);
    sandbox.leadlag("report w").expect(0, &[]);
    assert_holds(&sandbox.read("report.html"), &["2 days, from"]);
    assert!(before == sandbox.files("w"), "a reader wrote");
    sandbox.again("").expect(0, &["0 days to run"]);
    sandbox.assert_as_if_new();
}

#[test]
fn a_run_says_which_lock_it_is_waiting_for() {
    let sandbox = with_days(&DATES[..1]);
    sandbox.run(&short_day("[[fit]]\nmodel = 'previous_tick'")).expect(0, &[]);
    let lock = std::fs::File::open(sandbox.path("w/_state/locks/runs")).unwrap();
    lock.lock().unwrap();
    let mut command = sandbox.command(&["run", "p.toml", "--output", "w", "--force"]);
    let mut child = command.stdout(Stdio::null()).stderr(Stdio::piped()).spawn().unwrap();
    let mut log = BufReader::new(child.stderr.take().unwrap()).lines().map(Result::unwrap);
    assert_holds(&log.find(|line| line.contains("waiting")).unwrap(), &["locks", "runs"]);
    drop(lock);
    assert!(child.wait().unwrap().success());
}
