//! Bars as input, sessions with breaks, and aliases with dates.

use chrono::{NaiveDateTime, TimeDelta};

use crate::support::{Sandbox, assert_holds, assert_near, csv, lines, trades};

const DATE: &str = "2024-01-16";
const PREVIOUS_TICK: &str = "[[fit]]\nmodel = 'previous_tick'";
const VARIANCE: &str =
    "SELECT covariance * 1e4 FROM covariances WHERE symbol_a = 'A' AND symbol_b = 'A'";

struct Bar {
    start: NaiveDateTime,
    open: f64,
    close: f64,
}

/// Bars of `minutes` that start so many minutes after 09:30. Each opens at the last one's close.
fn bars(starts: impl Iterator<Item = i64>, minutes: i64) -> Vec<Bar> {
    let open: NaiveDateTime = format!("{DATE}T09:30:00").parse().unwrap();
    let price = |minute: i64| 100.0 + ((minute * minute + 7 * minute) % 23) as f64 / 100.0;
    let bar = |start: i64| Bar {
        start: open + TimeDelta::minutes(start),
        open: price(start),
        close: price(start + minutes),
    };
    starts.map(bar).collect()
}

/// The sum of the squared returns from the first open through every close, times 10⁴.
fn variance(bars: &[Bar]) -> f64 {
    let prices = [bars[0].open].into_iter().chain(bars.iter().map(|bar| bar.close));
    let logs: Vec<f64> = prices.map(f64::ln).collect();
    logs.windows(2).map(|pair| 1e4 * (pair[1] - pair[0]).powi(2)).sum()
}

fn text(header: &str, bars: &[Bar], line: impl Fn(&Bar) -> String) -> String {
    [header.to_owned()].into_iter().chain(bars.iter().map(line)).map(|line| line + "\n").collect()
}

/// The usual columns, stamped `shift` minutes after each bar's start.
fn ohlcv(bars: &[Bar], shift: i64) -> String {
    text("timestamp,symbol,open,high,low,close,volume", bars, |bar| {
        format!("{},A,{},101,99,{},100", bar.start + TimeDelta::minutes(shift), bar.open, bar.close)
    })
}

fn run(name: &str, contents: &str, settings: &str) -> (Sandbox, crate::support::Ended) {
    let sandbox = Sandbox::new();
    sandbox.write(&format!("in/{name}"), contents);
    let ended = sandbox.run(&format!("[input]\npaths = 'in'\n{settings}"));
    (sandbox, ended)
}

/// A fit whose variance is the plain sum of the squared returns of bars of `minutes`.
fn realized(minutes: i64) -> String {
    format!("[clean]\nspike_threshold = 0\n[[fit]]\nmodel = 'realized'\nhorizon = '{minutes}m'")
}

#[test]
fn every_spelling_gives_the_returns_from_the_first_open_to_the_last_close() {
    let day = bars((0..390).step_by(5), 5);
    let millis = |bar: &Bar| (bar.start + TimeDelta::hours(5)).and_utc().timestamp_millis();
    let extended = bars((-60..450).step_by(5), 5);
    let last_second = |bar: &Bar| bar.start + TimeDelta::seconds(299);
    let empty =
        format!("{}{DATE} 12:00:00,B,5,5,5,5,0\n{DATE} 12:00:00,A,7,7,7,7,0\n", ohlcv(&day, 0));
    let spellings = [
        ("start.csv", ohlcv(&day, 0), ""),
        ("end.csv", ohlcv(&day, 5), ""),
        ("extended.csv", ohlcv(&extended, 0), "bars = 'start'"),
        ("extended.csv", ohlcv(&extended, 5), "bars = 'end'"),
        ("named.csv", ohlcv(&day, 0), "columns = { price = 'close' }"),
        ("empty.csv", empty, ""),
        (
            "polygon.csv",
            text("ticker,volume,open,close,high,low,window_start", &extended, |bar| {
                format!("A,9,{},{},101,99,{}000000", bar.open, bar.close, millis(bar))
            }),
            "",
        ),
        (
            "A-5m-2024-01-16.csv",
            text("", &extended, |bar| {
                format!(
                    "{},{},101,99,{},1.5,{},0",
                    millis(bar),
                    bar.open,
                    bar.close,
                    millis(bar) + 299_999
                )
            }),
            "",
        ),
        (
            "index.txt",
            text("<TICKER>;<DATE>;<TIME>;<OPEN>;<HIGH>;<LOW>;<CLOSE>;<VOL>", &day, |bar| {
                let time = last_second(bar).format("%Y%m%d;%T");
                format!("A;{time};{};101;99;{};0", bar.open, bar.close).replace('.', ",")
            }),
            "",
        ),
    ];
    for (name, contents, keys) in spellings {
        let (sandbox, ended) = run(name, &contents, &format!("{keys}\n{}", realized(5)));
        assert_eq!(ended.code, 0, "{name}: {}", ended.err);
        assert_near(&sandbox.numbers(VARIANCE), &[variance(&day)], 1e-9);
        assert_eq!(sandbox.sql("SELECT symbol, trades_kept FROM coverage"), "A,79", "{name}");
    }
}

#[test]
fn a_stamp_that_cannot_be_told_stops_the_run() {
    let (sandbox, ended) = run("day.csv", &ohlcv(&bars(0..=390, 1), 0), PREVIOUS_TICK);
    ended.expect(2, &["day.csv", "`bars`"]);
    assert!(!sandbox.path("w").exists());
    sandbox.leadlag("init in").expect(0, &["`bars`"]);
    assert_holds(&sandbox.read("pipeline.toml"), &["# bars = "]);
}

#[test]
fn bars_are_never_taken_for_trades() {
    let minutes = ohlcv(&bars(0..390, 1), 0);
    let (sandbox, ended) = run("bars.csv", &minutes, "[[fit]]\nmodel = 'hayashi_yoshida'");
    ended.expect(0, &["needs the times of trades"]);
    let fit = "[[fit]]\nmodel = 'previous_tick'\nstep = '90s'";
    sandbox.run(&format!("[input]\npaths = 'in'\n{fit}")).expect(1, &["whole number of bars"]);
    let portfolios = "[[fit]]\nmodel = 'local_level'\n[portfolios]\nfits = 'local_level'";
    sandbox.run(&format!("[input]\npaths = 'in'\n{portfolios}")).expect(2, &["step = \"1m\""]);

    let (sandbox, ended) =
        run("trades.csv", &csv(&trades("2024-01-17", &["A"], 23_400)), PREVIOUS_TICK);
    ended.expect(0, &[]);
    sandbox.write("in/bars.csv", minutes);
    sandbox.again("").expect(0, &["bars.csv: it holds bars"]);
    assert_eq!(sandbox.sql("SELECT date FROM fits"), "2024-01-17");
}

#[test]
fn a_bar_that_ends_at_midnight_belongs_to_the_day_before() {
    let day = bars((-570..870).step_by(5), 5);
    let market = "bars = 'end'\n[market]\ncalendar = 'none'\ntimezone = 'UTC'\nopen = '00:00'\nclose = '24:00'";
    let (sandbox, ended) = run("day.csv", &ohlcv(&day, 5), &format!("{market}\n{}", realized(5)));
    ended.expect(0, &[]);
    assert_eq!(sandbox.sql("SELECT date FROM fits"), DATE);
    assert_near(&sandbox.numbers(VARIANCE), &[variance(&day)], 1e-9);
}

#[test]
fn a_break_is_no_gap_and_the_move_across_it_counts() {
    let mut day = bars((0..45).chain(150..390), 1);
    day[45..].iter_mut().for_each(|bar| (bar.open, bar.close) = (bar.open + 1.0, bar.close + 1.0));
    // The opening auction has a bar of its own, which ends at the open.
    let contents = format!("{}{DATE} 09:30:00,A,99.5,99.5,99.5,99.5,7\n", ohlcv(&day, 1));
    day[0].open = 99.5;
    let sandbox = Sandbox::new();
    sandbox.write("in/day.csv", contents);
    sandbox.write("rows.csv", format!("date,open,close\n{DATE},12:00,16:00\n{DATE},09:30,10:15\n"));
    sandbox.write(
        "columns.csv",
        format!("date,open,close,break_start,break_end\n{DATE},09:30,16:00,10:15,12:00\n"),
    );
    let settings = |market: &str| {
        format!(
            "[input]\npaths = 'in'\n[market]\n{market}\n{}\n[output]\nextra = ['grid']",
            realized(1)
        )
    };
    sandbox.run(&settings("breaks = [['10:15', '12:00']]")).expect(0, &[]);
    assert_near(&sandbox.numbers(VARIANCE), &[variance(&day)], 1e-9);
    assert_eq!(sandbox.sql("SELECT count(*) FROM day_flags"), "0");
    assert_holds(&sandbox.sql("SELECT timestamp FROM grid"), &["15:14:59", "17:00:59", "20:59:59"]);
    for calendar in ["rows.csv", "columns.csv"] {
        sandbox.run(&settings(&format!("calendar = '{calendar}'"))).expect(0, &["0 days to run"]);
    }
    sandbox.run(&settings("breaks = [['10:15', '12:05']]")).expect(0, &["1 day to run"]);

    sandbox.write("rows.csv", format!("date,open,close\n{DATE},10:00,16:00\n{DATE},09:30,10:15\n"));
    sandbox.run(&settings("calendar = 'rows.csv'")).expect(2, &["rows.csv, line 2", "overlap"]);
    sandbox.run(&settings("breaks = [['17:00', '18:00']]")).expect(2, &["line 4", "`breaks`"]);
}

#[test]
fn every_model_sees_a_day_with_a_break_as_one_without() {
    let day = trades(DATE, &["A", "B"], 1200);
    let resumes: NaiveDateTime = format!("{DATE}T09:40:00").parse().unwrap();
    let paused = lines("timestamp,symbol,price", &day, |trade| {
        let pause = TimeDelta::hours(i64::from(trade.time >= resumes));
        format!("{},{},{}", trade.time + pause, trade.symbol, trade.price)
    });
    let models = ["mla", "local_level", "risk", "realized", "hayashi_yoshida", "ewma"];
    let fits = models.map(|model| format!("[[fit]]\nmodel = '{model}'\n")).concat();
    let runs = [
        (csv(&day), "close = '09:50'"),
        (paused, "close = '10:50'\nbreaks = [['09:40', '10:40']]"),
    ];
    let [whole, broken] = runs.map(|(text, hours)| {
        let settings = format!("[market]\n{hours}\n{fits}[output]\nextra = ['prices']");
        let (sandbox, ended) = run("day.csv", &text, &settings);
        ended.expect(0, &[]);
        sandbox
    });
    for table in ["covariances", "parameters", "coverage", "day_flags"] {
        let query = format!("SELECT * FROM {table}");
        assert_eq!(whole.sql(&query), broken.sql(&query), "{table}");
    }
    assert_holds(&broken.sql("SELECT max(timestamp) FROM prices"), &["15:49:59"]);
}

#[test]
fn an_alias_holds_only_on_its_dates() {
    let days =
        [trades("2024-01-16", &["FB", "META"], 600), trades("2024-01-17", &["FB", "META"], 600)];
    let text = csv(&days.concat());
    let settings =
        |aliases: &str| format!("aliases = {aliases}\n[market]\nclose = '09:40'\n{PREVIOUS_TICK}");
    let aliases = "{ FB = { name = 'META', to = 2024-01-16 }, META = [{ name = 'METV', to = '2024-01-16' }] }";
    let (sandbox, ended) = run("days.csv", &text, &settings(aliases));
    ended.expect(0, &[]);
    let count = |day: usize, symbol: &str| days[day].iter().filter(|x| x.symbol == symbol).count();
    assert_eq!(
        sandbox.sql("SELECT symbol, trades_read FROM coverage ORDER BY date, symbol"),
        format!(
            "META,{}; METV,{}; FB,{}; META,{}",
            count(0, "FB"),
            count(0, "META"),
            count(1, "FB"),
            count(1, "META")
        )
    );
    let overlapping =
        "{ FB = [{ name = 'X', to = 2024-01-16 }, { name = 'Y', from = 2024-01-16 }] }";
    run("days.csv", &text, &settings(overlapping))
        .1
        .expect(2, &["line 3", "two aliases on one date"]);
}
