//! Five trades of one stock, for inputs that must all give the same grid.

use std::io::Write;

use chrono::{NaiveDateTime, Timelike};

use crate::support::{Ended, MAY_STOP_EARLY, Sandbox, Trade, assert_holds, lines};

pub const FIT: &str = "[[fit]]\nmodel = 'previous_tick'";

pub fn five() -> Vec<Trade> {
    let trade = |(time, price): (&str, f64)| Trade {
        time: format!("2024-02-06T{time}").parse::<NaiveDateTime>().unwrap(),
        symbol: "KLM".to_owned(),
        price,
        bought: true,
    };
    [
        ("09:30:02", 18.4),
        ("09:41:17", 18.43),
        ("11:05:31", 18.45),
        ("13:00:49", 18.41),
        ("15:59:58", 18.5),
    ]
    .map(trade)
    .into()
}

/// A header, then `line` of each of the five.
pub fn each(header: &str, line: impl Fn(&Trade) -> String) -> String {
    lines(header, &five(), line)
}

pub fn plain() -> String {
    each("timestamp,symbol,price", |trade| format!("{},KLM,{}", trade.time, trade.price))
}

impl Trade {
    pub fn seconds(&self) -> u32 {
        self.time.num_seconds_from_midnight()
    }

    /// The price in units of 1 / `scale`.
    pub fn units(&self, scale: f64) -> i64 {
        (self.price * scale).round() as i64
    }
}

pub fn xz(text: &str) -> Vec<u8> {
    let mut writer =
        lzma_rust2::XzWriter::new(Vec::new(), lzma_rust2::XzOptions::with_preset(0)).unwrap();
    writer.write_all(text.as_bytes()).unwrap();
    writer.finish().unwrap()
}

pub fn bz2(text: &str) -> Vec<u8> {
    let mut writer = bzip2::write::BzEncoder::new(Vec::new(), bzip2::Compression::fast());
    writer.write_all(text.as_bytes()).unwrap();
    writer.finish().unwrap()
}

/// Runs a folder of files. `keys` start under `[input]`, and end with the fits.
pub fn run_files(files: &[(&str, impl AsRef<[u8]>)], keys: &str) -> (Sandbox, Ended) {
    let sandbox = Sandbox::new();
    files.iter().for_each(|(name, bytes)| sandbox.write(&format!("in/{name}"), bytes));
    let keys = match keys.contains("[clean]\n") {
        true => keys.replace("[clean]\n", MAY_STOP_EARLY),
        false => format!("{keys}\n{MAY_STOP_EARLY}"),
    };
    let ended =
        sandbox.run(&format!("[input]\npaths = ['in']\n{keys}\n[output]\nextra = ['grid']"));
    (sandbox, ended)
}

/// Asserts that the grid is that of the five, and that the run said the `phrases`.
#[track_caller]
pub fn assert_grid_is_five(
    files: &[(&str, impl AsRef<[u8]>)],
    keys: &str,
    phrases: &[&str],
) -> Sandbox {
    let (sandbox, ended) = run_files(files, keys);
    ended.expect(0, phrases);
    let row = |trade: &Trade| format!("KLM,{},{:?}", trade.utc().format("%FT%TZ"), trade.price);
    let expected: Vec<_> = five().iter().map(row).collect();
    assert_eq!(
        sandbox.sql("SELECT symbol, timestamp, round(price, 9) FROM grid"),
        expected.join("; "),
        "{}",
        files[0].0
    );
    assert_eq!(sandbox.sql("SELECT DISTINCT date FROM fits"), "2024-02-06");
    sandbox
}

/// The same for trades.
#[track_caller]
pub fn assert_five(files: &[(&str, impl AsRef<[u8]>)], keys: &str, phrases: &[&str]) -> Sandbox {
    assert_grid_is_five(files, &format!("{keys}\n{FIT}"), phrases)
}

#[track_caller]
pub fn assert_stops(files: &[(&str, impl AsRef<[u8]>)], keys: &str, phrases: &[&str]) {
    let (sandbox, ended) = run_files(files, &format!("{keys}\n{FIT}"));
    assert_holds(&ended.err, phrases);
    assert!(ended.code == 2 && !sandbox.path("w/grid").exists(), "{}", ended.err);
}
