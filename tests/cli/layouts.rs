//! One day in every vendor's layout gives one grid.

use std::io::Write;

use chrono::Timelike;

use crate::support::{
    Sandbox, Trade, assert_grid, assert_holds, assert_refused, csv, grid_of, lines, short_day,
    trades,
};

const TAQ: &str = "Time|Exchange|Symbol|Sale Condition|Trade Volume|Trade Price|Trade Stop Stock Indicator|Trade Correction Indicator|Sequence Number";

fn day() -> Vec<Trade> {
    trades("2024-01-16", &["BRK.B"], 400)
}

fn gzip(text: &str) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(text.as_bytes()).unwrap();
    encoder.finish().unwrap()
}

fn zip(name: &str, text: &str) -> Vec<u8> {
    let mut archive = zip::ZipWriter::new(std::io::Cursor::new(Vec::new()));
    archive.start_file(name, zip::write::SimpleFileOptions::default()).unwrap();
    archive.write_all(text.as_bytes()).unwrap();
    archive.finish().unwrap().into_inner()
}

/// A file in which each trade is followed by a row at another price that must not count.
fn with_decoys(header: &str, line: impl Fn(&Trade, bool) -> String) -> String {
    lines(header, &day(), |trade| {
        format!("{}\n{}", line(trade, true), line(&Trade { price: 60.0, ..trade.clone() }, false))
    })
}

fn pick<T>(first: bool, choices: [T; 2]) -> T {
    let [yes, no] = choices;
    if first { yes } else { no }
}

fn taq(time: &str) -> String {
    let row = |trade: &Trade, good| {
        let codes = pick(good, [[" F I", "00"], pick(trade.bought, [["@  Z", "00"], ["@", "08"]])]);
        format!(
            "{}|N|BRK B|{}|40|{}|N|{}|7",
            trade.time.format(time),
            codes[0],
            trade.price,
            codes[1]
        )
    };
    format!("{}END|20240116|{}|||||||||||\n", with_decoys(TAQ, row), 2 * day().len())
}

/// Each layout's name in `inspect`, a file's name, and its bytes.
fn vendor_files() -> Vec<(&'static str, &'static str, Vec<u8>)> {
    let units = |trade: &Trade, scale: f64| (trade.price * scale).round() as i64;
    let wrds = |trade: &Trade, good| {
        format!(
            "20240116,{},N,BRK,B,F I,40,{},N,{}",
            trade.time.format("%-H:%M:%S%.9f"),
            trade.price,
            pick(good, ["00", "12"])
        )
    };
    let monthly = |trade: &Trade, good| {
        format!(
            "BRK.B,20240116,{},{},200,0,0,{},N",
            trade.time.format("%-H:%M:%S"),
            trade.price,
            pick(good, ["F", "T"])
        )
    };
    let lseg = |trade: &Trade, good| {
        let kind = pick(good || trade.bought, ["Trade", "Quote"]);
        let codes = pick(good, ["@F I", "@  T"]);
        format!(
            "BRKb.N,Market Price,{},-5,{kind},{},40,ODT[IRGCOND];{codes}[LSTSALCOND]",
            trade.utc().format("%FT%T%.9fZ"),
            trade.price
        )
    };
    let old_lseg = |trade: &Trade, good| {
        format!(
            "BRKb.N,16-JAN-2024,{},{},{}",
            trade.utc().time(),
            pick(good, ["Trade", "Quote"]),
            trade.price
        )
    };
    let databento = |trade: &Trade, good| {
        format!(
            "{0},{0},0,9,77,T,{1},0,{2},40,BRK B",
            trade.nanos(),
            pick(trade.bought, ["B", "A"]),
            pick(good, [units(trade, 1e9), i64::MAX])
        )
    };
    let pretty = |trade: &Trade, good| {
        format!(
            "{},9,{},{:.9},BRK.B",
            trade.utc().format("%FT%T%.9fZ"),
            pick(good, ["T", "A"]),
            trade.price
        )
    };
    let polygon = |trade: &Trade, good| {
        format!(
            "BRK.B,{},,10,7001,1,{},{},40",
            pick(good, [pick(trade.bought, ["\"14,37,41\"", ""]), "12"]),
            trade.price,
            trade.nanos()
        )
    };
    let alpaca = |trade: &Trade, good| {
        format!(
            "BRK.B,{}+00:00,V,{},40.0,7001,\"{}\",C",
            trade.utc(),
            trade.price,
            pick(good, ["['@', 'I']", "['@', 'T']"])
        )
    };
    let lobster = |trade: &Trade, good| {
        let seconds =
            format!("{}{}", trade.time.num_seconds_from_midnight(), trade.time.format("%.9f"));
        format!(
            "{seconds},{},880011,40,{},{}",
            pick(good, [4, 1]),
            units(trade, 1e4),
            pick(trade.bought, [-1, 1])
        )
    };
    let binance = |header, line: &dyn Fn(&Trade) -> String| lines(header, &day(), line);
    let spot = binance("", &|trade| {
        format!(
            "9,{},0.4,20.4,{},{},True",
            trade.price,
            trade.nanos() / 1000,
            pick(trade.bought, ["False", "True"])
        )
    });
    let futures = binance("id,price,qty,quote_qty,time,is_buyer_maker", &|trade| {
        format!("9,{:E},0.4,20.4,{},{}", trade.price, trade.nanos() / 1_000_000, !trade.bought)
    });
    let aggregated = binance("", &|trade| {
        format!("9,{},0.4,1,2,{},{},True", trade.price, trade.nanos() / 1_000_000, !trade.bought)
    });
    let highfrequency = |trade: &Trade, good| {
        format!(
            "{},N,BRK.B,{},40,{},0",
            trade.time,
            pick(good, [pick(trade.bought, ["NA", "F I"]), "FTI"]),
            trade.price
        )
    };
    vec![
        ("Daily TAQ", "EQY_US_ALL_TRADE_20240116.gz", gzip(&taq("%H%M%S%9f"))),
        ("Daily TAQ", "EQY_US_ALL_TRADE_20240116", taq("%-H%M%S%3f").into()),
        ("WRDS millisecond", "wrds.csv", with_decoys("DATE,TIME_M,EX,SYM_ROOT,SYM_SUFFIX,TR_SCOND,SIZE,PRICE,TR_STOP_IND,TR_CORR", wrds).into()),
        ("WRDS monthly", "monthly.csv", with_decoys("SYMBOL,DATE,TIME,PRICE,SIZE,G127,CORR,COND,EX", monthly).into()),
        ("LSEG", "lseg.csv", with_decoys("#RIC,Domain,Date-Time,GMT Offset,Type,Price,Volume,Qualifiers", lseg).into()),
        ("LSEG", "old.csv", with_decoys("#RIC,Date[G],Time[G],Type,Price", old_lseg).into()),
        (
            "Databento",
            "xnys.trades.csv.zst",
            zstd::encode_all(with_decoys("ts_recv,ts_event,rtype,publisher_id,instrument_id,action,side,depth,price,size,symbol", databento).as_bytes(), 1).unwrap(),
        ),
        ("Databento", "pretty.csv", with_decoys("ts_event,publisher_id,action,price,symbol", pretty).into()),
        ("Polygon", "2024/01/2024-01-16.csv.gz", gzip(&with_decoys("ticker,conditions,correction,exchange,id,participant_timestamp,price,sip_timestamp,size", polygon))),
        ("Alpaca", "alpaca.csv", with_decoys("symbol,timestamp,exchange,price,size,id,conditions,tape", alpaca).into()),
        ("LOBSTER", "BRK.B_2024-01-16_34200000_57600000_message_10.csv", with_decoys("", lobster).into()),
        ("Binance trades", "BRK.B-trades-2024-01-16.zip", zip("BRK.B-trades-2024-01-16.csv", &spot)),
        ("Binance trades", "BRK.B-trades-2024-01.csv", futures.into()),
        ("Binance aggTrades", "BRK.B-aggTrades-2024-01-16.csv", aggregated.into()),
        ("R highfrequency", "sample.csv", with_decoys("DT,EX,SYMBOL,COND,SIZE,PRICE,CORR", highfrequency).into()),
    ]
}

#[test]
fn every_layout_is_recognised_and_gives_the_same_grid() {
    let expected = grid_of("plain.csv", csv(&day()), "").ok().unwrap();
    for (layout, name, bytes) in vendor_files() {
        assert_grid(name, &bytes, "", &expected);
        let sandbox = Sandbox::new();
        sandbox.write(name, bytes);
        assert_holds(
            &sandbox.call(&["inspect", name]).expect(0, &[]).out,
            &[layout, "2024-01-16", "BRK.B", "zone", "dropped"],
        );
    }
}

#[test]
fn venues_and_sides_are_translated() {
    let short_day = |rest: &str| short_day(rest).replace("'09:50'", "'09:36:40'");
    for (layout, name, bytes) in vendor_files() {
        let sandbox = Sandbox::new();
        sandbox.write(&format!("trades/{name}"), bytes);
        if ["Daily TAQ", "LSEG", "Databento", "Polygon"].contains(&layout) {
            sandbox
                .run(&short_day("[baskets]\nx = ['BRK.B@N']\n[[fit]]\nmodel = 'previous_tick'"))
                .expect(0, &[]);
            assert_eq!(
                sandbox.numbers("SELECT trades_kept FROM coverage"),
                [day().len() as f64],
                "{name}"
            );
        }
        if name.ends_with(".zst") || layout == "LOBSTER" || layout.starts_with("Binance") {
            sandbox.run(&short_day("[baskets]\nx = ['BRK.B']\n[[fit]]\nmodel = 'de_jong_nijman'\nspread = 'side'\nmax_lag = 0\nstep = '100ms'")).expect(0, &[]);
            // Two cents on 50 dollars.
            crate::support::assert_near(
                &sandbox.numbers("SELECT estimate FROM parameters WHERE parameter = 'spread'"),
                &[4e-4],
                1e-4,
            );
        }
    }
}

#[test]
fn files_that_end_too_soon_are_errors() {
    let text = taq("%H%M%S%9f");
    let name = "EQY_US_ALL_TRADE_20240116";
    let without_trailer = &text[..text.find("END").unwrap()];
    assert_refused(name, text.replace("END|20240116|", "END|20240116|1"), "", &["trailer counts"]);
    assert_refused(name, without_trailer, "", &["trailer is missing", "require_trailer"]);
    assert!(grid_of(name, without_trailer, "require_trailer = false").is_ok());
    let plain = csv(&day());
    let packed = gzip(&csv(&day()));
    assert_refused("cut.csv.gz", &packed[..packed.len() / 2], "", &["cut off"]);
    assert_refused("cut.csv", &plain[..plain.len() - 14], "", &["cut off", "middle of line"]);
    assert_refused("cut.parquet", "PAR1 and then nothing", "", &["cut off"]);
}

#[test]
fn years_of_history_aliases_and_own_calendars() {
    let sandbox = Sandbox::new();
    let dates =
        ["2024-01-13", "2024-01-14", "2024-01-15", "2024-01-16", "2024-01-17", "2024-01-18"];
    let days = dates
        .map(|date| trades(date, &[if date < "2024-01-16" { "FB" } else { "META" }, "X"], 1200));
    let mut mixed = days.concat();
    mixed.sort_by_key(|trade| trade.time.time());
    sandbox.write("one/all.csv", csv(&mixed));
    dates
        .iter()
        .zip(&days)
        .for_each(|(date, day)| sandbox.write(&format!("trades/{date}.csv"), csv(day)));
    sandbox.write("sessions.csv", "Our sessions\nDate;Open;Close\n13.01.2024;09:30;09:50\n14.01.2024;09:35;09:45\n\n16.01.2024;;\n17.01.2024;;\n18.01.2024;;\n");
    sandbox.run("[input]\npaths = 'trades'\naliases = { FB = 'META' }\n[market]\ncalendar = 'sessions.csv'\n[baskets]\nx = ['META', 'X']").expect(0, &[]);
    let seconds = "SELECT round(seconds_observed / (1 - missing_share)) FROM coverage WHERE symbol = 'META' AND trades_kept > 0";
    assert_eq!(sandbox.numbers(seconds), [1200.0, 600.0, 1200.0, 1200.0, 1200.0]);
    assert_eq!(
        sandbox.sql("SELECT DISTINCT date FROM cleaning WHERE rule = 'calendar' AND dropped > 0"),
        "2024-01-15"
    );
    // One unsorted file is split by day on disk.
    sandbox.leadlag("run p.toml --input one --output other").expect(0, &[]);
    sandbox.assert_same_tables("w", "other");
}

#[test]
fn a_market_that_never_closes_has_a_day_of_25_hours() {
    let sandbox = Sandbox::new();
    let rows: String = (0..1500)
        .map(|minute| format!("{},A,{}\n", 1_730_606_400 + 60 * minute, 100 + minute % 7))
        .collect();
    sandbox.write("trades/day.csv", format!("timestamp,symbol,price\n{rows}"));
    sandbox.run("[input]\npaths = 'trades'\n[market]\ncalendar = 'none'\nopen = '00:00'\nclose = '24:00'").expect(0, &[]);
    assert_eq!(
        sandbox
            .sql("SELECT date, seconds_observed, round(1500 / (1 - missing_share)) FROM coverage"),
        "2024-11-03,1500,90000.0"
    );
}
