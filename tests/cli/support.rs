//! A scratch folder to run the binary in, and trades to give it.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::process::Command;

use chrono::{DateTime, NaiveDateTime, TimeDelta};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

pub const DATES: [&str; 6] =
    ["2024-01-08", "2024-01-09", "2024-01-10", "2024-01-11", "2024-01-12", "2024-01-16"];

pub struct Sandbox(tempfile::TempDir);

pub struct Ended {
    pub code: i32,
    pub out: String,
    pub err: String,
}

impl Ended {
    /// Asserts the exit code, and that standard error holds every phrase.
    #[track_caller]
    pub fn expect(self, code: i32, phrases: &[&str]) -> Self {
        assert_eq!(self.code, code, "{}{}", self.out, self.err);
        assert!(!self.err.contains("bug in leadlag"), "{}", self.err);
        assert_holds(&self.err, phrases);
        self
    }
}

#[track_caller]
pub fn assert_holds(text: &str, phrases: &[&str]) {
    for phrase in phrases {
        assert!(text.contains(phrase), "no {phrase:?} in: {text}");
    }
}

#[track_caller]
pub fn assert_near(found: &[f64], expected: &[f64], tolerance: f64) {
    let near = found.len() == expected.len()
        && found.iter().zip(expected).all(|(a, b)| (a - b).abs() <= tolerance);
    assert!(near, "{found:?} is not within {tolerance} of {expected:?}");
}

/// The SQL that a report shows.
pub fn queries_of(page: &str) -> Vec<String> {
    let entities = [
        ("&lt;", "<"),
        ("&gt;", ">"),
        ("&quot;", "\""),
        ("&#x27;", "'"),
        ("&#x2f;", "/"),
        ("&amp;", "&"),
    ];
    let unescaped = |rest: &str| {
        let escaped = rest.split("</pre>").next().unwrap().to_owned();
        entities.iter().fold(escaped, |text, (entity, letter)| text.replace(entity, letter))
    };
    let blocks: Vec<String> = page.split("<pre>").skip(1).map(unescaped).collect();
    blocks.iter().flat_map(|block| block.split(";\n\n")).map(str::to_owned).collect()
}

pub fn project(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}

impl Sandbox {
    pub fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, contents: impl AsRef<[u8]>) {
        std::fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        std::fs::write(self.path(name), contents).unwrap();
    }

    pub fn read(&self, name: &str) -> String {
        std::fs::read_to_string(self.path(name)).unwrap()
    }

    pub fn command(&self, words: &[&str]) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_leadlag"));
        // The host's zone must never matter.
        command.args(words).current_dir(self.0.path()).env("TZ", "Asia/Tokyo");
        command
    }

    pub fn call(&self, words: &[&str]) -> Ended {
        let output = self.command(words).output().unwrap();
        let [out, err] =
            [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
        Ended { code: output.status.code().unwrap(), out, err }
    }

    /// Runs a command whose words have no spaces.
    pub fn leadlag(&self, line: &str) -> Ended {
        self.call(&line.split_whitespace().collect::<Vec<_>>())
    }

    /// Writes `p.toml` and runs it into the warehouse `w`.
    pub fn run(&self, pipeline: &str) -> Ended {
        self.write("p.toml", pipeline);
        self.leadlag("run p.toml --output w")
    }

    pub fn simulate(&self, scenario: &str) {
        self.write("s.toml", scenario);
        self.leadlag("simulate s.toml --output .").expect(0, &[]);
    }

    /// A query's rows as CSV, without the header, joined by "; ".
    #[track_caller]
    pub fn sql_on(&self, warehouse: &str, query: &str) -> String {
        self.call(&["sql", warehouse, query, "--format", "csv"])
            .expect(0, &[])
            .out
            .lines()
            .skip(1)
            .collect::<Vec<_>>()
            .join("; ")
    }

    #[track_caller]
    pub fn sql(&self, query: &str) -> String {
        self.sql_on("w", query)
    }

    #[track_caller]
    pub fn numbers(&self, query: &str) -> Vec<f64> {
        self.sql(query).split([',', ';']).map(|field| field.trim().parse().unwrap()).collect()
    }

    /// Every file under a folder.
    pub fn files(&self, folder: &str) -> BTreeMap<PathBuf, Vec<u8>> {
        let root = self.path(folder);
        let mut files = BTreeMap::new();
        let mut folders = vec![root.clone()];
        while let Some(folder) = folders.pop() {
            for path in
                std::fs::read_dir(folder).into_iter().flatten().map(|entry| entry.unwrap().path())
            {
                if path.is_dir() {
                    folders.push(path);
                } else {
                    files.insert(
                        path.strip_prefix(&root).unwrap().to_owned(),
                        std::fs::read(path).unwrap(),
                    );
                }
            }
        }
        files
    }

    /// Asserts that `w` is what one run of `p.toml` from nothing gives.
    #[track_caller]
    pub fn assert_as_if_new(&self) {
        let _ = std::fs::remove_dir_all(self.path("fresh"));
        self.leadlag("run p.toml --output fresh").expect(0, &[]);
        self.assert_same_tables("w", "fresh");
    }

    /// Runs `p.toml` into `w` again, with these flags.
    pub fn again(&self, flags: &str) -> Ended {
        self.leadlag(&format!("run p.toml --output w {flags}"))
    }

    pub fn remove(&self, name: &str) {
        std::fs::remove_file(self.path(name)).unwrap();
    }

    /// Copies a folder, which gives its files new times.
    pub fn copy(&self, from: &str, to: &str) {
        self.files(from)
            .into_iter()
            .for_each(|(path, bytes)| self.write(&format!("{to}/{}", path.display()), bytes));
    }

    /// Asserts that two warehouses have the same table files, bit for bit, but for `provenance`.
    #[track_caller]
    pub fn assert_same_tables(&self, first: &str, second: &str) {
        let [first, second] = [first, second].map(|folder| {
            self.files(folder)
                .into_iter()
                .filter(|file| !file.0.starts_with("_state") && !file.0.starts_with("provenance"))
                .collect::<Vec<_>>()
        });
        assert!(
            !first.is_empty()
                && first.iter().map(|file| &file.0).eq(second.iter().map(|file| &file.0)),
            "the files differ"
        );
        first.iter().zip(&second).for_each(|(a, b)| assert!(a.1 == b.1, "{:?} differs", a.0));
    }
}

#[derive(Clone)]
pub struct Trade {
    /// New York time.
    pub time: NaiveDateTime,
    pub symbol: String,
    pub price: f64,
    pub bought: bool,
}

impl Trade {
    /// The tests' dates are all in winter.
    pub fn utc(&self) -> NaiveDateTime {
        self.time + TimeDelta::hours(5)
    }

    pub fn nanos(&self) -> i64 {
        self.utc().and_utc().timestamp_nanos_opt().unwrap()
    }
}

/// Correlated prices in cents from 09:30, each symbol trading in half of `seconds` seconds.
pub fn trades(date: &str, symbols: &[&str], seconds: i64) -> Vec<Trade> {
    let open = DateTime::parse_from_rfc3339(&format!("{date}T09:30:00Z")).unwrap();
    let mut generator = ChaCha8Rng::seed_from_u64(open.timestamp() as u64);
    let mut uniform = || generator.random::<f64>() - 0.5;
    let mut values = vec![5000.0; symbols.len()];
    let mut trades = Vec::new();
    for second in 0..seconds {
        let common = uniform();
        for (symbol, value) in symbols.iter().zip(&mut values) {
            *value += 3.0 * (common + uniform());
            for _ in 0..(8.0 * uniform()).max(0.0).ceil() as usize {
                let time = open.naive_utc()
                    + TimeDelta::milliseconds(1000 * second + 500 + (999.0 * uniform()) as i64);
                let bought = uniform() > 0.0;
                trades.push(Trade {
                    time,
                    symbol: (*symbol).to_owned(),
                    price: (*value + if bought { 1.0 } else { -1.0 }).round() / 100.0,
                    bought,
                });
            }
        }
    }
    trades.sort_by_key(|trade| trade.time);
    trades
}

/// A header, then a line for each trade.
pub fn lines(header: &str, trades: &[Trade], line: impl Fn(&Trade) -> String) -> String {
    std::iter::once(header.to_owned())
        .filter(|header| !header.is_empty())
        .chain(trades.iter().map(line))
        .map(|line| line + "\n")
        .collect()
}

pub fn csv(trades: &[Trade]) -> String {
    lines("timestamp,symbol,price", trades, |trade| {
        format!("{},{},{}", trade.time, trade.symbol, trade.price)
    })
}

/// With purchases on venue P, and sales on Z.
pub fn csv_with_venues(trades: &[Trade]) -> String {
    lines("timestamp,symbol,price,venue", trades, |trade| {
        let venue = if trade.bought { "P" } else { "Z" };
        format!("{},{},{},{venue}", trade.time, trade.symbol, trade.price)
    })
}

/// A pipeline file for `trades/`, with a session of 20 minutes, followed by `rest`.
pub fn short_day(rest: &str) -> String {
    format!("[input]\npaths = ['trades']\n[market]\nclose = '09:50'\n{rest}\n")
}

/// For tests of other things whose trades end long before the close.
pub const MAY_STOP_EARLY: &str = "[clean]\nignore_flags = ['cut_off']\n";

/// A sandbox with a short day of three symbols in a file for each date.
pub fn with_days(dates: &[&str]) -> Sandbox {
    let sandbox = Sandbox::new();
    dates.iter().for_each(|date| {
        sandbox.write(&format!("trades/{date}.csv"), csv(&trades(date, &["A", "B", "C"], 1200)))
    });
    sandbox
}

/// The grid that one file gives, with `input` as further keys of `[input]`, or how the run ended.
pub fn grid_of(name: &str, contents: impl AsRef<[u8]>, input: &str) -> Result<String, Ended> {
    let sandbox = Sandbox::new();
    sandbox.write(&format!("trades/{name}"), contents);
    let ended = sandbox.run(&format!("[input]\npaths = ['trades']\n{input}\n{MAY_STOP_EARLY}[[fit]]\nmodel = 'previous_tick'\n[output]\nextra = ['grid']"));
    if ended.code == 0 {
        Ok(sandbox.sql("SELECT symbol, timestamp, price FROM grid"))
    } else {
        Err(ended)
    }
}

#[track_caller]
pub fn assert_grid(name: &str, contents: impl AsRef<[u8]>, input: &str, expected: &str) {
    let found =
        grid_of(name, contents, input).unwrap_or_else(|ended| panic!("{name}: {}", ended.err));
    assert!(found == expected && !found.is_empty(), "{name}: {found:.200} is not {expected:.200}");
}

#[track_caller]
pub fn assert_refused(name: &str, contents: impl AsRef<[u8]>, input: &str, phrases: &[&str]) {
    let Err(ended) = grid_of(name, contents, input) else { panic!("{name} was read") };
    assert_holds(&ended.err, &[&[name], phrases].concat());
}
