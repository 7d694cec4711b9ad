//! Files that could be read wrongly in silence.

use chrono::{NaiveDate, TimeDelta};

use crate::five::{FIT, assert_five, assert_stops, each, five, plain, run_files};
use crate::support::{Sandbox, Trade, assert_holds, csv, lines, short_day, trades};

fn one(text: String) -> [(&'static str, String); 1] {
    [("t.csv", text)]
}

/// The five with `when` in the columns of `header`.
fn timed(header: &str, when: impl Fn(&Trade) -> String) -> [(&'static str, String); 1] {
    one(each(&format!("{header},symbol,price"), |row| format!("{},KLM,{}", when(row), row.price)))
}

#[test]
fn the_unit_of_epoch_times_may_change() {
    for (early, late) in [(1_000_000, 1000), (1, 1_000_000_000)] {
        let file = timed("timestamp", |row| {
            (row.nanos() / if row.price < 18.42 { early } else { late }).to_string()
        });
        assert_five(&file, "", &[]);
    }
}

#[test]
fn the_date_column_wins_over_a_dummy_date() {
    for dummy in ["1900-01-01 ", "1899-12-30 ", "12/30/1899 ", "1970-01-01T", "2025-06-01 ", "0D"] {
        assert_five(
            &timed("date,time", |row| format!("2024.02.06,{dummy}{}", row.time.time())),
            "",
            &[],
        );
    }
    assert_stops(
        &timed("time", |row| format!("1900-01-01 {}", row.time.time())),
        "",
        &["no date was found"],
    );
}

#[test]
fn spreadsheet_numbers_are_dates() {
    let part = |row: &Trade| f64::from(row.seconds()) / 86_400.0;
    assert_five(&timed("timestamp", |row| format!("{:.5}", 45_328.0 + part(row))), "", &[]);
    assert_five(&timed("date,time", |row| format!("45328,{}", part(row))), "", &[]);
    let [(_, text)] = timed("time", |row| (45_328.0 + part(row)).to_string());
    assert_five(&[("2024-02-06.csv", text)], "", &[]);
    assert_stops(&timed("time", |row| row.seconds().to_string()), "", &["`time_unit`"]);

    let sandbox = Sandbox::new();
    sandbox.write("t.csv", plain());
    sandbox.write("days.csv", "date,open,close\n45328,0.395833,0.5\n");
    sandbox.write("members.csv", "symbol  from to\nKLM   45328 NA\nOLD 45000 45327\n");
    let keys = "[market]\ncalendar = 'days.csv'\n[baskets]\nx = { members = 'members.csv' }";
    sandbox.run(&format!("[input]\npaths = 't.csv'\n{keys}\n{FIT}")).expect(0, &[]);
    assert_eq!(sandbox.sql("SELECT symbol, trades_kept FROM coverage"), "KLM,3");
}

#[test]
fn early_hhmmss_is_not_seconds_after_midnight() {
    // In Honolulu they are from 04:30 to 10:59.
    let local = |row: &Trade| row.time - TimeDelta::hours(5);
    let zone = "timezone = 'Pacific/Honolulu'";
    assert_five(
        &timed("date,time", |row| format!("20240206,{}", local(row).format("%H%M%S"))),
        zone,
        &[],
    );
    let fine = timed("date,time", |row| format!("20240206,{}", local(row).format("%H%M%S%3f")));
    assert_five(&fine, &format!("{zone}\ntime_unit = 'hhmmss'"), &[]);
    let unpadded = timed("date,time", |row| format!("20240206,{}", local(row).format("%-H%M%S")));
    assert_stops(&unpadded, zone, &["HHMMSS", "`time_unit`"]);
}

#[test]
fn thousands_of_dates_are_refused() {
    let column = |first: i64, step: i64| {
        let rows = (0..3000).map(|row| format!("{},KLM,18\n", first + row * step));
        one(format!("time,symbol,price\n{}", rows.collect::<String>()))
    };
    assert_stops(
        &column(34_200_000, 7001),
        "time_unit = 's'",
        &["dates, from 1971", "`time_unit`"],
    );
    assert_stops(&column(1_000_000_000, 100_003), "", &["3000 dates", "column `time`"]);
}

#[test]
fn spaces_may_separate_the_fields() {
    let spaced =
        |header, line: fn(&Trade) -> String| assert_five(&one(each(header, line)), "", &[]);
    spaced("date time symbol price", |row| format!("{} KLM {}", row.time, row.price));
    spaced("Trades, as sent\n  symbol   timestamp  price ", |row| {
        format!("  KLM   {}  {} ", row.time, row.price)
    });
    spaced("\"timestamp\" \"symbol\" \"price\"", |row| {
        format!("\"{}\" \"{}\" \"KLM\" {}", row.seconds(), row.time, row.price)
    });
}

#[test]
fn the_pipeline_file_says_what_a_file_does_not() {
    let bare = each("time,price", |row| format!("{},{}", row.time.time(), row.price));
    for (name, pattern) in
        [("KLM_2024-02-06.csv", "{symbol}_{date}"), ("20240206.x1.KLM.txt", "{date}.{*}.{symbol}")]
    {
        assert_five(
            &[(name, &bare)],
            &format!("symbol = '{{file}}'\nname_pattern = '{pattern}'"),
            &[],
        );
    }
    assert_stops(
        &[("KLM.csv", &bare)],
        "name_pattern = '{symbol}_{date}'",
        &["KLM.csv", "`name_pattern"],
    );

    let file = [(
        "20240206.csv",
        each("", |row| format!("KLM,{}000,x,{}", row.seconds(), row.units(400.0))),
    )];
    let keys = "time_unit = 'ms'\nprice_scale = 0.0025";
    assert_five(&file, &format!("header = ['symbol', 'time', '', 'price']\n{keys}"), &[]);
    assert_stops(
        &file,
        &format!("header = ['symbol', 'time', 'price']\n{keys}"),
        &["4 fields", "lists 3"],
    );
    assert_stops(&file, keys, &["`header = ["]);

    let messages = each("", |row| {
        format!("{0}.5,1,3,10,170000,1\n{0}.5,4,3,10,{1},-1", row.seconds(), row.units(1e4))
    });
    assert_five(&[("KLM_2024-02-06.csv", &messages)], "layout = 'lobster'", &[]);
    assert_stops(&[("KLM_2024-02-06.csv", &messages)], "", &["`layout = \"lobster\"`"]);
}

#[test]
fn nasdaq_is_one_venue() {
    let file = timed("timestamp,ex", |row| {
        format!("{},{}", row.time, if row.price < 18.42 { "Q" } else { "T" })
    });
    for letter in ["T", "Q"] {
        assert_five(&file, &format!("[clean]\nvenues = ['{letter}']"), &[]);
        let (sandbox, _) = run_files(&file, &format!("[baskets]\nx = ['KLM@{letter}']\n{FIT}"));
        assert_eq!(
            sandbox.sql("SELECT symbol, trades_kept FROM coverage"),
            format!("KLM@{letter},5")
        );
    }
}

#[test]
fn lseg_counts_a_trade_once_and_knows_its_venue() {
    let header = "#RIC,Date-Time,Type,Ex/Cntrb.ID,Price,Qualifiers";
    let both = each(header, |row| {
        let time = row.time.format("%FT%T");
        format!("KLM,{time}.2-05,Trade,NYS,{0},\nKLM.N,{time}.1-05,Trade,,{0},", row.price)
    });
    let sandbox = assert_five(&one(both), "[clean]\nvenues = ['N']", &[]);
    assert_eq!(sandbox.sql("SELECT rule, dropped FROM cleaning WHERE dropped > 0"), "duplicate,5");
    let future =
        each(header, |row| format!("ESH4,{}Z,Trade,,{},Z[GV4_TEXT]", row.utc(), row.price));
    assert_five(&one(future), "aliases = { ESH4 = 'KLM' }", &[]);
}

#[test]
fn conditions_of_another_feed_are_named_and_can_be_kept() {
    let file = one(each("timestamp,symbol,price,condition", |row| {
        format!("{0},KLM,{1},\"12,37\"\n{0},KLM,17,1", row.time, row.price)
    }));
    run_files(&file, FIT).1.expect(0, &["\"1\" (5), \"12,37\" (5)", "`conditions = ["]);
    assert_five(&file, "[clean]\nconditions = [12, '37']", &[]);
    let polygon = |header: &str, codes: &str| {
        one(each(header, |row| format!("KLM,{codes},{},{}", row.nanos(), row.price)))
    };
    assert_five(&polygon("ticker,conditions,sip_timestamp,price", "\"37,60\""), "", &[]);
    assert_five(&polygon("ticker,conditions,participant_timestamp,price", "2"), "", &[]);
}

#[test]
fn zoned_times_outside_the_hours_point_to_the_market() {
    let (_, ended) = run_files(&timed("timestamp", |row| format!("{}+09:00", row.time)), FIT);
    let said = ended.expect(0, &["carry their zone", "under [market]"]).err;
    assert!(!said.contains("[input]"), "{said}");
}

#[test]
fn one_symbol_may_be_spelt_in_several_ways() {
    let spelt = |names: [&str; 3]| {
        let mut rows = five();
        rows.iter_mut()
            .zip(names.iter().cycle())
            .for_each(|(row, name)| row.symbol = (*name).into());
        one(csv(&rows))
    };
    assert_five(&spelt(["klm", "KLM", "ＫＬＭ"]), "", &["differ only in case"]);
    assert_five(&spelt(["klm", "Klm", "ＫＬＭ"]), "[baskets]\nx = ['KLM']", &[]);
    let counts = "SELECT symbol, trades_read FROM coverage";
    assert_eq!(run_files(&spelt(["É", "E\u{301}", "É"]), FIT).0.sql(counts), "É,5");
    let preferred = spelt(["ABpC", "ABPC", "ABPC"]);
    let (sandbox, ended) = run_files(&preferred, FIT);
    ended.expect(0, &["ABPC, ABpC differ only in case"]);
    assert_eq!(sandbox.sql(counts), "ABPC,3; ABpC,2");
    run_files(&preferred, &format!("[baskets]\nx = ['ABPC']\n{FIT}"))
        .1
        .expect(0, &["ABpC beside ABPC", "`aliases"]);
}

#[test]
fn two_spellings_are_one_symbol_however_many_others_there_are() {
    let row = |symbol: &str, second| format!("2024-01-16 09:30:0{second},{symbol},5{second}\n");
    let busy: String = (0..900).map(|index| row(&format!("S{}", index / 3), index % 3)).collect();
    let file = |rows: String| format!("timestamp,symbol,price\n{busy}{rows}");
    for files in [
        vec![file(row("AAPL", 1) + &row("aapl", 2))],
        vec![file(row("AAPL", 1)), file(row("aapl", 2))],
    ] {
        let sandbox = Sandbox::new();
        (0..)
            .zip(files)
            .for_each(|(index, text)| sandbox.write(&format!("trades/{index}.csv"), text));
        sandbox
            .run(
                "[input]\npaths = 'trades'\n[market]\nclose = '09:30:03'\n[baskets]\nx = ['*']\n[[fit]]\nmodel = 'previous_tick'",
            )
            .expect(0, &["AAPL, aapl differ only in case"]);
        let counts = "SELECT symbol, trades_read FROM coverage WHERE upper(symbol) = 'AAPL'";
        assert_eq!(sandbox.sql(counts), "AAPL,2");
    }
}

#[test]
fn seconds_in_a_column_called_update_time_are_no_dates() {
    let text = "update_time,symbol,price\n36001,A,50\n36062,A,51\n36183,A,52\n";
    let sandbox = Sandbox::new();
    sandbox.write("p.toml", "[input]\ncolumns = { timestamp = 'update_time' }");
    sandbox.write("undated.csv", text);
    sandbox.leadlag("inspect undated.csv -p p.toml").expect(2, &["`time_unit`"]);
}

#[test]
fn rows_that_are_there_twice_are_told_and_can_be_dropped() {
    let mut day = trades("2024-01-16", &["A", "B"], 1200);
    day.dedup_by_key(|row| row.time);
    let sized = |copies: usize| {
        let rows = |row: &Trade| {
            [1, 2, 3]
                .map(|size| format!("{},{},{},{size}", row.time, row.symbol, row.price))
                .join("\n")
        };
        one(lines("timestamp,symbol,price,size", &day, |row| vec![rows(row); copies].join("\n")))
    };
    let (once, ended) = run_files(&sized(1), FIT);
    assert!(!ended.err.contains("twice"));
    run_files(&sized(2), FIT).1.expect(0, &["twice", "`duplicates = \"drop\"`"]);
    run_files(&one(plain() + &plain()), FIT).1.expect(0, &["twice"]);
    let (dropped, ended) = run_files(&sized(2), &format!("[clean]\nduplicates = 'drop'\n{FIT}"));
    assert!(!ended.err.contains("twice"));
    let kept = "SELECT sum(trades_kept) FROM coverage";
    assert_eq!(dropped.sql(kept), once.sql(kept));
    assert_eq!(
        dropped.sql("SELECT sum(dropped) FROM cleaning WHERE rule = 'duplicate'"),
        once.sql("SELECT sum(trades_read) FROM coverage")
    );
}

#[test]
fn a_bad_run_does_not_reach_the_variance() {
    let day = trades("2024-01-16", &["A"], 1200);
    let variance = |from: usize, to: usize| {
        let mut day = day.clone();
        let seconds: Vec<_> =
            day.chunk_by(|a, b| a.seconds() == b.seconds()).map(|x| x[0].seconds()).collect();
        let is_bad = |row: &&mut Trade| seconds[from..to].contains(&row.seconds());
        day.iter_mut().filter(is_bad).for_each(|row| row.price *= 1.3);
        let sandbox = Sandbox::new();
        sandbox.write("trades/t.csv", csv(&day));
        sandbox.run(&short_day("[[fit]]\nmodel = 'local_level'")).expect(0, &[]);
        sandbox.numbers("SELECT covariance, spikes FROM covariances JOIN coverage USING (date)")
    };
    let [clean, spoilt] = [variance(0, 0), variance(200, 204)];
    assert!((spoilt[0] / clean[0] - 1.0).abs() < 0.05 && spoilt[1] == 4.0, "{spoilt:?} {clean:?}");
}

#[test]
fn a_session_may_cross_midnight() {
    // The same twenty minutes, from 09:30 and from 23:50 on the day before.
    let day = trades("2024-01-16", &["A", "B"], 1200);
    let fitted = |shift: i64, hours: [&str; 4]| {
        let moved = |days: i64| {
            day.iter().map(move |row| Trade {
                time: row.time + TimeDelta::minutes(shift + 1440 * days),
                ..row.clone()
            })
        };
        let [open, close, from, to] = hours;
        let keys = format!(
            "[market]\nopen = '{open}'\nclose = '{close}'\n[[fit]]\nmodel = 'local_level'\n{FIT}\nwindow = ['{from}', '{to}']"
        );
        let mut rows: Vec<_> = (0..4).flat_map(moved).collect();
        rows.sort_by_key(|row| row.symbol.clone());
        let (sandbox, ended) = run_files(&one(csv(&rows)), &keys);
        ended.expect(0, &[]);
        sandbox
    };
    let night = fitted(-580, ["23:50", "00:10", "23:55", "00:05"]);
    let query = "SELECT * FROM covariances";
    assert_eq!(night.sql(query), fitted(0, ["09:30", "09:50", "09:35", "09:45"]).sql(query));
    assert_eq!(
        night.sql("SELECT min(date), max(date), count(*) FROM fits"),
        "2024-01-16,2024-01-19,8"
    );
    assert_holds(&night.sql("SELECT settings FROM provenance"), &["23:50", "23:55"]);

    let sunday = NaiveDate::from_ymd_opt(2024, 2, 4).unwrap();
    let file = timed("timestamp", |row| {
        (sunday.and_time(row.time.time()) + TimeDelta::hours(10)).to_string()
    });
    let (currencies, _) = run_files(
        &file,
        &format!("[market]\ncalendar = 'none'\nopen = '17:00'\nclose = '17:00'\n{FIT}"),
    );
    assert_eq!(currencies.sql("SELECT date, trades_kept FROM coverage"), "2024-02-05,5");
}
