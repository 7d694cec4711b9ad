//! Which clock a time is on, and how finely it counts.

use chrono::{TimeDelta, Timelike};

use crate::five::{FIT, assert_five, assert_stops, each, run_files};
use crate::support::{DATES, Sandbox, Trade, csv, lines, short_day, trades};

/// The five, with their times as `time` writes them.
fn timed(column: &str, time: impl Fn(&Trade) -> String) -> [(&'static str, String); 1] {
    [(
        "t.csv",
        each(&format!("{column},symbol,price"), |row| format!("{},KLM,{}", time(row), row.price)),
    )]
}

fn ahead_of_utc(hours: i64) -> impl Fn(&Trade) -> String {
    move |row| (row.utc() + TimeDelta::hours(hours)).to_string()
}

#[test]
fn a_column_s_name_gives_its_zone() {
    for (column, hours) in [
        ("timestamp_utc", 0),
        ("Gmt time", 0),
        ("TimeUTC", 0),
        ("Time (UTC+8)", 8),
        ("time_et", -5),
    ] {
        assert_five(&timed(column, ahead_of_utc(hours)), "", &[]);
    }
    assert_five(
        &timed("made_utc", ahead_of_utc(0)),
        "columns = { timestamp = 'made_utc' }\ntimezone = 'Asia/Tokyo'",
        &[],
    );
    assert_stops(&timed("time_jst", ahead_of_utc(9)), "", &["time_jst", "`timezone`"]);
    assert_five(&timed("time_jst", ahead_of_utc(9)), "timezone = 'Asia/Tokyo'", &[]);
}

#[test]
fn a_zone_may_follow_the_time_or_have_a_column() {
    let with = |zone: &'static str| move |row: &Trade| ahead_of_utc(9)(row) + zone;
    assert_five(&timed("timestamp", with(" Asia/Tokyo")), "", &[]);
    assert_five(&timed("timestamp,timezone", with(",Asia/Tokyo")), "", &[]);
    assert_stops(&timed("timestamp,timezone", with(",JST")), "", &["JST", "`timezone`"]);
    assert_five(&timed("timestamp,timezone", with(",JST")), "timezone = 'Asia/Tokyo'", &[]);
}

#[test]
fn times_since_1970_may_be_counted_on_a_local_clock() {
    let files = timed("time", |row| (row.nanos() / 1_000_000 + 7_200_000).to_string());
    let zone = "timezone = 'Europe/Athens'";
    let key = "epoch_clock = \"local\"";
    run_files(&files, &format!("{zone}\n{FIT}")).1.expect(0, &["`timezone` has no effect", key]);
    assert_five(&files, &format!("{zone}\n{key}"), &[]);
}

#[test]
fn an_evening_s_trades_may_carry_the_next_day_s_date() {
    let times = ["21:00:01", "23:59:59", "00:30:00", "14:00:00"];
    let rows = times.map(|time| format!("20240206,{time},KLM,18.4\n")).concat();
    let market = "[market]\ncalendar = 'none'\ntimezone = 'UTC'\nopen = '21:00'\nclose = '15:00'";
    for (column, key) in [("TradingDay", ""), ("date", "columns = { session_date = 'date' }")] {
        let files = [("t.csv", format!("{column},time,symbol,price\n{rows}"))];
        let (sandbox, _) = run_files(&files, &format!("{key}\n{market}\n{FIT}"));
        assert_eq!(
            sandbox
                .sql("SELECT date, count(*), min(timestamp), max(timestamp) FROM grid GROUP BY 1"),
            "2024-02-06,4,2024-02-05T21:00:01Z,2024-02-06T14:00:00Z"
        );
    }
}

/// Asserts that the run stops, and that it gives the five with the first key that it suggests.
#[track_caller]
fn assert_advice_works(files: &[(&str, String)], keys: &str, key: &str) {
    let (_, ended) = run_files(files, &format!("{keys}\n{FIT}"));
    let ended = ended.expect(2, &[&format!("`{key} = ")]);
    let advice = ended.err.split('`').find(|part| part.starts_with(&format!("{key} = "))).unwrap();
    assert_five(files, &format!("{keys}\n{advice}"), &[]);
}

#[test]
fn packed_times_need_a_key_and_the_one_suggested_works() {
    for format in [
        "%Y%m%d %H%M%S250",
        "%Y%m%d%H%M%S250",
        "%Y%m%d%H%M%S25",
        "%Y%m%d%H%M%S250000",
        "%Y%m%d %H%M%S 2500000",
        "%F %T:250",
    ] {
        assert_advice_works(
            &timed("timestamp", |row| row.time.format(format).to_string()),
            "",
            "time_format",
        );
    }
    let bare = [(
        "t.txt",
        each("", |row| format!("{};{}", row.time.format("%Y%m%d %H%M%S 2500000"), row.price)),
    )];
    assert_advice_works(&bare, "symbol = 'KLM'\nheader = ['timestamp', 'price']", "time_format");
    let ticks = |row: &Trade| {
        (row.time.and_utc().timestamp() * 10_000_000 + 621_355_968_000_000_000).to_string()
    };
    assert_advice_works(&timed("timestamp", ticks), "", "time_unit");
}

#[test]
fn time_format_settles_what_is_not_guessed() {
    let odd = timed("date,time", |row| row.time.format("%j/%y,%Hh%Mm%S").to_string());
    assert_stops(&odd, "", &["t.csv", "`time_format`"]);
    assert_stops(&odd, "time_format = '%F %T'", &["does not fit"]);
    assert_five(&odd, "time_format = '%j/%y %Hh%Mm%S'", &[]);
    let unpadded = timed("date,time", |row| row.time.format("%F,%-H%M%S000").to_string());
    assert_five(&unpadded, "time_format = '%H%M%S%3f'", &[]);
}

#[test]
fn a_column_is_suggested_only_if_it_is_the_one() {
    let file = |header: &str| {
        [("t.csv", each(header, |row| format!("KLM,7,{},{}", row.price, row.nanos())))]
    };
    assert_advice_works(&file("instrument_name,trade_id,price,created_time"), "", "columns");
    assert_advice_works(&file("symbol,avg_price,deal_price,timestamp"), "", "columns");
    assert_stops(&file("symbol,sent_time,price,made_time"), "", &["timestamp = \"NAME\""]);
}

#[test]
fn a_newer_database_of_zones_is_used_and_an_older_one_is_not() {
    let sandbox = Sandbox::new();
    sandbox.write("t.csv", "timestamp,symbol,price\n2026-12-15 07:30:01,KLM,18.4\n");
    sandbox.write("p.toml", format!("[input]\npaths = 't.csv'\ntimezone = 'America/Vancouver'\n{FIT}\n[output]\nextra = ['grid']"));
    // A zone without changes, nine hours behind UTC, in version 1 of the format.
    let counts = [0, 0, 0, 0, 1, 4].map(u32::to_be_bytes).concat();
    sandbox.write(
        "zones/America/Vancouver",
        [b"TZif", &[0; 16][..], &counts, &(-32_400_i32).to_be_bytes(), b"\0\0XXX\0"].concat(),
    );
    for (release, expected) in
        [("2025b", "2026-12-15T14:30:01Z"), ("2099a", "2026-12-15T16:30:01Z")]
    {
        sandbox.write("zones/tzdata.zi", format!("# version {release}\n"));
        sandbox
            .command(&["run", "p.toml", "--output", release])
            .env("TZDIR", sandbox.path("zones"))
            .output()
            .unwrap();
        assert_eq!(sandbox.sql_on(release, "SELECT timestamp FROM grid"), expected);
    }
}

/// Twenty minutes of A and B, which both follow one price that moves every 100 ms.
fn twins() -> Vec<Trade> {
    let start =
        trades(DATES[0], &["A"], 10)[0].time.with_second(0).unwrap().with_nanosecond(0).unwrap();
    let path = trades(DATES[0], &["A"], 60_000).into_iter().zip(0..12_000);
    let mut value = 50.0;
    let step = |(row, index): (Trade, i64)| {
        value += if row.bought { 0.002 } else { -0.002 };
        let noise = f64::from(row.time.nanosecond() / 1_000_000 % 7) / 2000.0;
        let symbol = if row.time.nanosecond() / 1_000_000 % 2 == 0 { "A" } else { "B" };
        let time = start + TimeDelta::milliseconds(100 * index + index % 89);
        Trade {
            time,
            symbol: symbol.to_owned(),
            price: ((value + noise) * 1e4_f64).round() / 1e4,
            ..row
        }
    };
    path.map(step).collect()
}

/// The correlations of A's returns with B's later ones, less those of B's with A's later ones.
const ASYMMETRY: &str = "SELECT sum(CASE leader WHEN 'A' THEN correlation ELSE -correlation END) FROM correlograms WHERE leader <> follower AND lag_seconds > 0 AND lag_seconds <= 1";

#[test]
fn a_clock_in_whole_seconds_makes_no_lead() {
    let cut = |row: Trade| {
        if row.symbol == "A" {
            Trade { time: row.time.with_nanosecond(0).unwrap(), ..row }
        } else {
            row
        }
    };
    let sandbox = Sandbox::new();
    sandbox.write("trades/t.csv", csv(&Vec::from_iter(twins().into_iter().map(cut))));
    sandbox
        .run(&short_day(&format!("{FIT}\nstep = '500ms'")))
        .expect(0, &["times of A are whole seconds"]);
    assert!(sandbox.numbers(ASYMMETRY)[0].abs() < 0.15);

    // A named reference is gridded apart from the basket, whichever of them has the coarse clock.
    for (member, reference) in [("A", "B"), ("B", "A")] {
        let keys = format!(
            "[baskets]\none = ['{member}']\n{FIT}\nstep = '500ms'\nagainst = '{reference}'"
        );
        let against = Sandbox::new();
        against.write("trades/t.csv", csv(&Vec::from_iter(twins().into_iter().map(cut))));
        against.run(&short_day(&keys)).expect(0, &["times of A are whole seconds"]);
        assert!(against.numbers(ASYMMETRY)[0].abs() < 0.15, "against {reference}");
    }
}

#[test]
fn quotes_that_are_sampled_each_second_make_no_lead() {
    let quotes =
        Vec::from_iter(twins().into_iter().map(|row| Trade { symbol: "A".to_owned(), ..row }));
    let sides =
        |row: &Trade| format!("{},{}", row.units(1e9) - 10_000_000, row.units(1e9) + 10_000_000);
    let lasts = quotes.chunk_by(|a, b| a.seconds() == b.seconds()).map(|x| x[x.len() - 1].clone());
    let sandbox = Sandbox::new();
    sandbox.write(
        "trades/a.csv",
        lines("ts_event,rtype,action,bid_px_00,ask_px_00,symbol", &quotes, |row| {
            format!("{},1,A,{},A", row.nanos(), sides(row))
        }),
    );
    sandbox.write(
        "trades/b.csv",
        lines("ts_recv,ts_event,rtype,bid_px_00,ask_px_00,symbol", &Vec::from_iter(lasts), |row| {
            format!("{},0,195,{},B", (row.nanos() / 1_000_000_000 + 1) * 1_000_000_000, sides(row))
        }),
    );
    sandbox
        .run(&short_day(&format!("{FIT}\nprice = 'mid'")))
        .expect(0, &["times of B are samples every 1s"]);
    assert!(sandbox.numbers(ASYMMETRY)[0].abs() < 1e-9);
}
