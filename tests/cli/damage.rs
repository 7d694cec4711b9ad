//! A warehouse's own files go bad.

use crate::support::{DATES, Sandbox, assert_holds, short_day, with_days};

const TABLE: &str = "w/covariances/year=2024/2024-01-09.parquet";

fn fitted() -> Sandbox {
    let sandbox = with_days(&DATES[..3]);
    sandbox.run(&short_day("")).expect(0, &[]);
    sandbox
}

/// Flips a bit, and leaves the file's size and its time of change as they were.
fn rot(sandbox: &Sandbox, name: &str) {
    let mut bytes = std::fs::read(sandbox.path(name)).unwrap();
    let modified = sandbox.path(name).metadata().unwrap().modified().unwrap();
    bytes[100] ^= 1;
    sandbox.write(name, bytes);
    std::fs::File::options()
        .write(true)
        .open(sandbox.path(name))
        .unwrap()
        .set_modified(modified)
        .unwrap();
}

fn cut(sandbox: &Sandbox, name: &str) {
    sandbox.write(name, &std::fs::read(sandbox.path(name)).unwrap()[..200]);
}

#[test]
fn every_command_tells_of_damage_and_a_run_mends_it() {
    let sandbox = fitted();
    assert_holds(
        &sandbox.leadlag("verify w").expect(0, &[]).out,
        &["all are as they were written"],
    );
    let files = [(TABLE, "covariances"), ("w/leaders/summary.parquet", "leaders")];
    for harm in [rot, cut, Sandbox::remove] {
        for (file, table) in files {
            harm(&sandbox, file);
            sandbox
                .call(&["sql", "w", &format!("SELECT count(*) FROM {table}")])
                .expect(2, &[file, "leadlag verify"]);
            assert_eq!(
                sandbox.sql("SELECT count(*) FROM covariances WHERE date = '2024-01-08'"),
                "27"
            );
            sandbox.leadlag("report w").expect(2, &[file]);
            assert_holds(&sandbox.leadlag("status w").out, &[&format!("damaged: {file}")]);
            let found = sandbox.leadlag("verify w --format json").expect(1, &[]).out;
            let found: serde_json::Value = serde_json::from_str(&found).unwrap();
            assert_eq!(found["damage"].as_array().unwrap().len(), 1);
            assert_eq!(
                (&found["damage"][0]["file"], &found["damage"][0]["table"]),
                (&file.into(), &table.into())
            );
            sandbox.again("").expect(0, &[]);
            sandbox.leadlag("verify w").expect(0, &[]);
        }
    }
    sandbox.assert_as_if_new();
}

#[test]
fn a_lost_manifest_and_a_foreign_file_are_told_of() {
    let sandbox = fitted();
    let manifest = "w/_state/days/2024-01-09.json";
    cut(&sandbox, manifest);
    sandbox.call(&["sql", "w", "SELECT * FROM fits"]).expect(2, &[manifest]);
    sandbox.remove(manifest);
    sandbox.call(&["sql", "w", "SELECT * FROM fits"]).expect(0, &["2024-01-09 left out"]);
    assert_holds(&sandbox.leadlag("verify w").expect(1, &[]).out, &[manifest]);
    sandbox.again("").expect(0, &["1 day to run"]);
    sandbox.assert_as_if_new();

    let copy = "w/covariances/year=2024/2024-01-09 (1).parquet";
    std::fs::copy(sandbox.path(TABLE), sandbox.path(copy)).unwrap();
    sandbox.write("w/covariances/.DS_Store", "");
    assert_holds(&sandbox.leadlag("verify w").expect(1, &[]).out, &[copy, "1 problem"]);
    sandbox.again("").expect(0, &[copy]);
    assert!(sandbox.path(copy).exists());
}

#[test]
fn damage_without_its_input_fails_each_run_until_it_is_acknowledged() {
    let sandbox = fitted();
    let days = || sandbox.sql("SELECT DISTINCT days FROM leaders");
    let leaders = sandbox.sql("SELECT * FROM leaders");
    sandbox.remove("trades/2024-01-08.csv");
    sandbox.remove("trades/2024-01-09.csv");
    cut(&sandbox, TABLE);
    sandbox.remove("w/_state/days/2024-01-08.json");
    for _ in 0..2 {
        sandbox.again("").expect(1, &[TABLE, "cannot be mended", "--acknowledge 2024-01-08"]);
        assert_eq!(days(), "1");
    }
    sandbox
        .again("--acknowledge 2024-01-08 --acknowledge 2024-01-09")
        .expect(0, &["_state/damaged"]);
    sandbox.again("").expect(0, &[]);
    sandbox.leadlag("verify w").expect(0, &[]);
    assert_eq!(sandbox.sql("SELECT * FROM leaders"), leaders);
    assert_eq!(
        sandbox.sql("SELECT DISTINCT date FROM covariances ORDER BY 1"),
        "2024-01-08; 2024-01-10"
    );

    sandbox.copy(with_days(&DATES[..2]).path("trades").to_str().unwrap(), "trades");
    sandbox.again("").expect(0, &["2 days to run"]);
    sandbox.assert_as_if_new();
}
