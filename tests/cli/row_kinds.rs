//! Which rows are trades and quotes, and the formats that they come in.

use std::sync::Arc;

use arrow::array::{
    ArrayRef, FixedSizeBinaryArray, Float64Array, Int64Array, RecordBatch, StringArray,
};
use arrow_ipc::writer::{FileWriter, StreamWriter};

use crate::five::{
    FIT, assert_five, assert_grid_is_five, assert_stops, each, five, plain, run_files,
};
use crate::support::{DATES, Sandbox, Trade, assert_holds, lines, short_day, trades};

const DROPPED: &str = "SELECT rule, dropped FROM cleaning WHERE dropped > 0";

fn mid() -> String {
    format!("{FIT}\nprice = 'mid'")
}

fn later(row: &Trade, milliseconds: i64) -> chrono::NaiveDateTime {
    row.time + chrono::TimeDelta::milliseconds(milliseconds)
}

/// A price this many cents from a row's.
fn cents(row: &Trade, cents: i64) -> String {
    format!("{:.2}", (row.units(100.0) + cents) as f64 / 100.0)
}

#[test]
fn a_row_of_size_zero_is_no_trade_unless_all_are() {
    let header = "timestamp,symbol,price,size";
    let mixed = each(header, |row| format!("{0},KLM,17,0.0\n{0},KLM,{1},5", row.time, row.price));
    assert_eq!(assert_five(&[("t.csv", mixed)], "", &[]).sql(DROPPED), "size,5");
    assert_five(
        &[("t.csv", each(header, |row| format!("{},KLM,{},0", row.time, row.price)))],
        "",
        &[],
    );
}

#[test]
fn a_snapshot_is_a_trade_only_if_its_running_volume_has_risen() {
    for column in ["total_volume", "Volume"] {
        let text = each(&format!("timestamp,symbol,last,{column},bid,ask"), |row| {
            let snapshot =
                |delay| format!("{},KLM,{},{},17,19", later(row, delay), row.price, row.seconds());
            [0, 500, 1000].map(snapshot).join("\n")
        });
        assert_eq!(assert_five(&[("t.csv", &text)], "", &[]).sql(DROPPED), "size,10");
        // The first snapshot of the session repeats a trade from before it.
        let stale = "2024-02-06 09:29:59,KLM,17,9,17,19\n2024-02-06 09:30:00,KLM,17,9,17,19\n";
        assert_five(
            &[("t.csv", text.replacen('\n', &format!("\n{stale}"), 1))],
            "columns = { price = 'last' }",
            &[],
        );
    }
}

#[test]
fn a_cancelled_trade_is_dropped() {
    let text = each("timestamp,symbol,price,canceled", |row| {
        format!("{0},KLM,17,Y\n{0},KLM,{1},N", row.time, row.price)
    });
    assert_eq!(assert_five(&[("t.csv", text)], "", &[]).sql(DROPPED), "correction,5");
}

#[test]
fn a_side_that_is_blank_or_zero_may_stand() {
    let zeros = each("timestamp,symbol,bid,ask", |row| {
        format!("{0},KLM,{1},0\n{0},KLM,0,{2}", row.time, cents(row, -1), cents(row, 1))
    });
    assert_grid_is_five(&[("q.csv", zeros)], &mid(), &[]);
    for (header, rest) in
        [("<DATE>,<TIME>,<BID>,<ASK>,<LAST>,<FLAGS>", ",,6"), ("date,time,bid,ask", "")]
    {
        let text = each(header, |row| {
            let sides = if row.price == 18.45 {
                "18.27,".to_owned()
            } else {
                format!("{},{}", cents(row, -20), cents(row, 20))
            };
            format!("{},{sides}{rest}", row.time.format("%Y.%m.%d,%T"))
        });
        assert_grid_is_five(&[("q.csv", text)], &format!("symbol = 'KLM'\n{}", mid()), &[]);
    }
}

#[test]
fn a_tiny_tick_makes_no_sound_price_an_error() {
    let quotes = each("timestamp,symbol,bid,ask", |row| {
        let half = if row.price == 18.45 { 0.002 } else { 0.000_01 };
        format!("{},KLM,{:.5},{:.5}", row.time, row.price - half, row.price + half)
    });
    assert_grid_is_five(&[("q.csv", quotes)], &mid(), &[]);
    let coin = lines("timestamp,symbol,price", &trades(DATES[0], &["A"], 1200), |row| {
        let move_of_a_point = if row.seconds() % 100 == 0 { 6.0 } else { 0.0 };
        format!("{},A,{}", row.time, 60_000.0 + f64::from(row.bought) / 100.0 + move_of_a_point)
    });
    assert_eq!(run_files(&[("t.csv", coin)], FIT).0.sql(DROPPED), "");
}

#[test]
fn makers_sides_are_swapped_and_one_side_alone_is_named() {
    let run = |sides: [&str; 2]| {
        let sandbox = Sandbox::new();
        sandbox.write(
            "trades/t.csv",
            lines("timestamp,symbol,price,side", &trades(DATES[0], &["A"], 1200), |row| {
                format!("{},A,{},{}", row.time, row.price, sides[usize::from(row.bought)])
            }),
        );
        let said = sandbox.run(&short_day("[[fit]]\nmodel = 'local_level'\nspread = 'side'")).err;
        (sandbox.sql("SELECT parameter, estimate FROM parameters"), said)
    };
    let [takers, makers, buys] = [["sell", "buy"], ["buy", "sell"], ["buy", "buy"]].map(run);
    assert!(takers.0 == makers.0 && takers.0.contains("spread") && !takers.1.contains("reversed"));
    assert_holds(&makers.1, &["sides of A look reversed"]);
    assert_holds(&buys.1, &["A: all its trades have the same side"]);
}

#[test]
fn trades_under_a_bar_s_columns_are_trades() {
    let header = "Date,Time,Symbol,Open,High,Low,Last,Volume";
    let file = |open: &str| {
        [(
            "t.csv",
            each(header, |row| {
                format!("{},KLM,{open},19,17,{},3", row.time.format("%F,%T"), row.price)
            }),
        )]
    };
    assert_five(&file("0"), "", &[]);
    let key = "columns = { price = \"Last\" }";
    assert_stops(&file("18"), "", &[key]);
    assert_five(&file("18"), key, &[]);
    let equal = each("timestamp,symbol,open,high,low,close", |row| {
        format!("{},KLM,{1},{1},{1},{1}", later(row, row.units(100.0) % 100), row.price)
    });
    assert_five(&[("t.csv", equal)], "", &[]);
}

#[test]
fn r_s_row_names_and_a_header_in_a_code_page() {
    let mut number = 0;
    let named = plain()
        .lines()
        .map(|line| {
            number += 1;
            if number == 1 { format!("{line}\n") } else { format!("\"{}\",{line}\n", number - 1) }
        })
        .collect::<String>();
    assert_five(&[("t.csv", named)], "", &[]);
    let text = plain().replace("timestamp,symbol,price", "时间,代码,价格");
    let files = [("t.csv", encoding_rs::GBK.encode(&text).0)];
    let columns = "columns = { timestamp = '时间', symbol = '代码', price = '价格' }";
    assert_stops(&files, columns, &["not UTF-8", "`encoding`", "\"gbk\""]);
    assert_five(&files, &format!("{columns}\nencoding = 'gbk'"), &[]);
}

fn batch(names: [&str; 3], prices: ArrayRef) -> RecordBatch {
    let times = Arc::new(Int64Array::from_iter_values(five().iter().map(Trade::nanos))) as ArrayRef;
    let symbols = Arc::new(StringArray::from(vec!["KLM"; 5])) as ArrayRef;
    RecordBatch::try_from_iter(names.into_iter().zip([times, symbols, prices])).unwrap()
}

fn feather(batch: &RecordBatch) -> Vec<u8> {
    let mut writer = FileWriter::try_new(Vec::new(), &batch.schema()).unwrap();
    writer.write(&batch.slice(0, 2)).and_then(|()| writer.write(&batch.slice(2, 3))).unwrap();
    writer.into_inner().unwrap()
}

#[test]
fn arrow_s_files_and_streams_are_read() {
    let batch = batch(
        ["timestamp", "symbol", "price"],
        Arc::new(Float64Array::from_iter_values(five().iter().map(|row| row.price))),
    );
    let mut writer = StreamWriter::try_new(Vec::new(), &batch.schema()).unwrap();
    writer.write(&batch).unwrap();
    let stream = writer.into_inner().unwrap();
    for (name, bytes) in [
        ("t.feather", feather(&batch)),
        ("t.arrows.zst", zstd::encode_all(&stream[..], 1).unwrap()),
        ("t.arrow", stream),
    ] {
        assert_five(&[(name, &bytes)], "", &[]);
        assert_stops(&[(name, &bytes[..bytes.len() - 20])], "", &[name, "cut off"]);
    }
}

#[test]
fn prices_as_bytes_are_read_only_in_the_layout_that_says_how() {
    let bytes = |width: usize, scale: i128| -> ArrayRef {
        let values = five()
            .into_iter()
            .map(|row| (i128::from(row.units(1e9)) * scale).to_le_bytes()[..width].to_vec());
        Arc::new(FixedSizeBinaryArray::try_from_iter(values).unwrap())
    };
    for prices in [bytes(8, 1), bytes(16, 10_000_000)] {
        let file = [("t.feather", feather(&batch(["ts_event", "ts_init", "price"], prices)))];
        assert_five(&file, "symbol = 'KLM'", &[]);
    }
    let file = [("t.feather", feather(&batch(["timestamp", "symbol", "price"], bytes(8, 1))))];
    assert_stops(&file, "", &["export the prices as numbers"]);
}

#[test]
fn json_lines_are_read() {
    let numbers = each("", |row| {
        format!(r#"{{"timestamp": {}, "symbol": "KLM", "price": {}}}"#, row.nanos(), row.price)
    });
    let nested = each("", |row| {
        format!(
            r#"{{"hd":{{"ts_event":"{}","rtype":0}},"action":"T","price":"{}","symbol":"KLM"}}"#,
            row.nanos(),
            row.units(1e9)
        )
    });
    let listed = each("", |row| {
        let line = |price, codes| {
            format!(r#"{{"t":"{}Z","symbol":"KLM","x":"V","p":{price},"c":{codes}}}"#, row.utc())
        };
        line(17.0, r#"["@","Z"]"#) + "\r\n\r\n" + &line(row.price, r#"["@"]"#)
    });
    for (name, text) in [("t.jsonl", &numbers), ("t.json", &nested), ("t.ndjson", &listed)] {
        assert_five(&[(name, text)], "", &[]);
        assert_stops(&[(name, &text[..text.len() - 9])], "", &[name, "cut off"]);
    }
    assert_stops(
        &[("t.json", format!("[{}]", numbers.trim().replace('\n', ",")))],
        "",
        &["one object a line"],
    );
}

#[test]
fn monthly_taq_s_star_is_a_regular_trade() {
    let text = each("SYMBOL,DATE,TIME,PRICE,G127,COND", |row| {
        format!("KLM,20240206,{0},17,0,*Z\nKLM,20240206,{0},{1},0,*", row.time.time(), row.price)
    });
    assert_five(&[("t.csv", text)], "", &[]);
}

/// One row of Databento's book: its type, publisher, action and flags, and a quote around `row`.
fn book_row(row: &Trade, codes: &str, shift: i64) -> String {
    let time = row.nanos() + 1000;
    format!(
        "{time},{time},{codes},{},{},{},KLM",
        cents(row, shift),
        cents(row, shift - 1),
        cents(row, shift + 1)
    )
}

const BOOK: &str =
    "ts_recv,ts_event,rtype,publisher_id,action,flags,price,bid_px_00,ask_px_00,symbol";

#[test]
fn a_quote_that_is_seen_only_at_a_trade_does_not_stand_against_other_venues() {
    for rtype in [1, 197] {
        let text = each(BOOK, |row| {
            let before = Trade { time: later(row, -1000), ..row.clone() };
            book_row(&before, &format!("{rtype},2,T,0"), 9)
                + "\n"
                + &book_row(row, &format!("{rtype},9,T,0"), 0)
        });
        let (sandbox, _) = run_files(&[("q.csv", text)], &mid());
        assert_eq!(sandbox.sql("SELECT quotes_read, quotes_kept FROM quote_coverage"), "10,10");
    }
}

#[test]
fn every_quote_is_preferred_to_a_sample_of_the_best() {
    let samples = each("ts_recv,ts_event,rtype,bid_px_00,ask_px_00,symbol", |row| {
        format!("{},0,193,17.01,17.03,KLM", (row.nanos() / 60_000_000_000 + 1) * 60_000_000_000)
    });
    let files = [("a.csv", each(BOOK, |row| book_row(row, "1,2,A,0", 0))), ("b.csv", samples)];
    assert_eq!(assert_grid_is_five(&files, &mid(), &[]).sql(DROPPED), "quote_duplicate,5");
}

#[test]
fn a_book_after_a_gap_is_no_quote_and_a_snapshot_makes_no_day() {
    let text = each(BOOK, |row| {
        let yesterday = Trade { time: later(row, -86_400_000), ..row.clone() };
        [
            book_row(&yesterday, "1,2,A,168", 9),
            book_row(row, "1,2,A,4", 9),
            book_row(row, "1,2,A,128", 0),
        ]
        .join("\n")
    });
    assert_eq!(
        assert_grid_is_five(&[("q.csv", text)], &mid(), &[]).sql(DROPPED),
        "quote_condition,5"
    );
}

#[test]
fn each_vendor_s_own_codes_say_which_quotes_are_firm() {
    let sides =
        |row: &Trade, shift: i64| format!("{},{}", cents(row, shift - 1), cents(row, shift + 1));
    let polygon = each("ticker,bid_price,ask_price,conditions,sip_timestamp", |row| {
        format!("KLM,{},\"1,81\",{}", sides(row, 0), row.nanos())
    });
    let lseg = each("#RIC,Date-Time,Type,Price,Bid Price,Ask Price,Qualifiers", |row| {
        let line = |shift, code| {
            format!(
                "KLM.O,{}Z,Quote,,{},{code}[PRC_QL_CD];R  [PRC_QL3]",
                row.utc(),
                sides(row, shift)
            )
        };
        [line(9, "CQ "), line(0, "R  "), line(9, "N  ")]
            .map(|x| x.replacen("Z,", if x.contains("N  ") { ".5Z," } else { "Z," }, 1))
            .join("\n")
    });
    let wrds = each("DATE,TIME_M,SYM_ROOT,QU_COND,NBBO_QU_COND,BEST_BID,BEST_ASK", |row| {
        format!(
            "20240206,{0},KLM,R,L,{1}\n20240206,{0},KLM,L,,{2}",
            row.time.time(),
            sides(row, 9),
            sides(row, 0)
        )
    });
    // NYSE stops with a quote that would be the best, and Arca trades on.
    let taq = each("DATE,TIME_M,SYM_ROOT,EX,SECSTAT_IND,BID,ASK", |row| {
        format!(
            "20240206,{0},KLM,N,X,{1}\n20240206,{0},KLM,P,,{2}",
            row.time.time(),
            sides(row, 1),
            sides(row, 0)
        )
    });
    for (name, text) in
        [("polygon.csv", polygon), ("lseg.csv", lseg), ("wrds.csv", wrds), ("taq.csv", taq)]
    {
        assert_grid_is_five(&[(name, text)], &mid(), &[]);
    }
}
