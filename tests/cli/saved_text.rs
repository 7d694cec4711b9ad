//! Text as people save it gives the clean file's result, or a message that names the cause.

use crate::support::{
    Sandbox, Trade, assert_grid, assert_holds, assert_refused, csv, grid_of, lines, short_day,
    trades, with_days,
};

fn utf16(text: &str, bytes: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(bytes).collect()
}

fn timed(day: &[Trade], format: &str) -> String {
    lines("timestamp,symbol,price", day, |trade| {
        format!("\"{}\",{},{}", trade.time.format(format), trade.symbol, trade.price)
    })
}

#[test]
fn every_way_of_saving_gives_the_same_grid() {
    let day = trades("2024-01-16", &["SØK", "NA"], 300);
    let text = csv(&day);
    let expected = grid_of("plain.csv", csv(&day), "").ok().unwrap();
    let european = lines("Timestamp;Symbol;Price", &day, |trade| {
        format!("{};{};{}", trade.time.format("%d.%m.%Y %T"), trade.symbol, trade.price)
    });
    let european: String = european
        .lines()
        .map(|line| {
            line.rsplit_once(';')
                .map(|(start, price)| format!("{start};{}\n", price.replace('.', ",")))
                .unwrap()
        })
        .collect();
    let variants: Vec<(&str, Vec<u8>)> = vec![
        ("bom.csv", format!("\u{feff}{text}").into()),
        (
            "utf16.txt",
            utf16(
                &format!("\u{feff}{}", text.replace(',', "\t").replace('\n', "\r\n")),
                u16::to_le_bytes,
            ),
        ),
        (
            "unused.csv",
            text.lines().flat_map(|line| [line.as_bytes(), b",B\xf6rse\r\n"].concat()).collect(),
        ),
        ("mac.csv", text.replace('\n', "\r").into()),
        ("european.csv", european.into()),
        ("title.csv", format!("sep=,\nTrades of \"today, with a price\n\n{text}").into()),
        ("empty.csv", text.replace('\n', "\n,,\n\n").into()),
        ("spaces.CSV", text.replace(',', " , ").replacen("timestamp", " TIMESTAMP", 1).into()),
        ("joined.csv", (csv(&day[..100]) + &csv(&day[100..])).into()),
        ("unended.csv", text.trim_end().into()),
        ("american.csv", timed(&day, "%-m/%-d/%Y %-I:%M:%S %p").into()),
        ("words.csv", timed(&day, "%d %b %Y %T%.3f").into()),
        (
            "apart.csv",
            lines("Date,Time,Ticker,Last", &day, |trade| {
                format!("16/01/24,{},{},${}", trade.time.time(), trade.symbol, trade.price)
            })
            .into(),
        ),
    ];
    variants.iter().for_each(|(name, bytes)| assert_grid(name, bytes, "", &expected));
    assert_grid(
        "renamed.csv",
        text.replacen("timestamp,symbol,price", "when,what,cost", 1),
        "columns = { timestamp = 'When', symbol = 'what', price = 'cost' }",
        &expected,
    );
}

#[test]
fn what_cannot_be_told_names_the_key_that_settles_it() {
    let day = trades("2024-01-02", &["A"], 300);
    let expected = grid_of("plain.csv", csv(&day), "").ok().unwrap();
    let since_midnight = |trade: &Trade| {
        format!(
            "2024-01-02,{},A,{}",
            trade.time.and_utc().timestamp_millis() % 86_400_000,
            trade.price
        )
    };
    let three_decimals = |trade: &Trade| {
        format!("{};A;{}", trade.time, format!("{:.3}", trade.price).replace('.', ","))
    };
    for (text, phrase, key) in [
        (timed(&day, "%d/%m/%Y %T"), "line 2", "date_order = 'dmy'"),
        (
            lines("date,time,symbol,price", &day, since_midnight),
            "column `time`",
            "time_unit = 'ms'",
        ),
        (lines("timestamp;symbol;price", &day, three_decimals), "line 2", "decimal = ','"),
    ] {
        assert_refused("odd.csv", &text, "", &[phrase, key.split(' ').next().unwrap()]);
        assert_grid("odd.csv", &text, key, &expected);
    }
}

#[test]
fn text_that_cannot_be_decoded_names_the_encoding() {
    let text = csv(&trades("2024-01-16", &["SØK", "NA"], 300));
    let expected = grid_of("plain.csv", &text, "").ok().unwrap();
    let windows: Vec<u8> = encoding_rs::WINDOWS_1252.encode(&text).0.into();
    for (bytes, phrase, encoding) in [
        (windows, "in column `symbol` cannot be decoded", "windows-1252"),
        (utf16(&text, u16::to_be_bytes), "text that can be decoded", "utf-16be"),
        (utf16(&text, u16::to_le_bytes), "text that can be decoded", "utf-16le"),
    ] {
        assert_refused("saved.csv", &bytes, "", &[phrase, "`encoding`"]);
        assert_grid("saved.csv", &bytes, &format!("encoding = '{encoding}'"), &expected);
    }
    // A byte-order mark wins over the key.
    assert_grid("bom.csv", format!("\u{feff}{text}"), "encoding = 'windows-1252'", &expected);
}

#[test]
fn a_control_character_makes_a_symbol_unreadable() {
    let sandbox = Sandbox::new();
    let damaged = ["A\0B", "\u{1b}[2JA", "\"A\nerror: forged\"", &"A".repeat(257)];
    let rows: String = damaged.map(|symbol| format!("2024-01-16 09:31:00,{symbol},50\n")).concat();
    let text = csv(&trades("2024-01-16", &["A"], 1200)).replacen('\n', &format!("\n{rows}"), 1);
    sandbox.write("trades/day.csv", text);
    let ended = sandbox
        .run(&short_day("[[fit]]\nmodel = 'previous_tick'"))
        .expect(0, &["line 2: \"A\\0B\" in column `symbol` is not a symbol; 4 of"]);
    assert!(!ended.err.contains("forged"));
    assert_eq!(sandbox.sql("SELECT symbol FROM coverage"), "A");
}

#[test]
fn unreadable_rows_are_counted_up_to_one_in_a_hundred() {
    let sandbox = Sandbox::new();
    let text = csv(&trades("2024-01-16", &["A"], 1200)).replace('\n', "\r\n");
    let mut rows: Vec<&str> = text.split_inclusive('\n').collect();
    rows.splice(
        10..10,
        ["\r\n", "2024-01-16 09:30:05,A,oops\r\n", "never,A,50\r\n", "just,too,many,fields\r\n"],
    );
    sandbox.write("trades/day.csv", rows.concat());
    sandbox
        .run(&short_day(""))
        .expect(0, &["day.csv, line 12: \"oops\" in column `price`", "3 of"]);
    assert_eq!(
        sandbox.sql("SELECT symbol, dropped FROM cleaning WHERE rule = 'unreadable'"),
        ",1; A,2"
    );
    assert_refused("short.csv", rows[..100].concat(), "", &["line 12", "more than 1%"]);
}

#[test]
fn limits_are_stated() {
    let text = csv(&trades("2024-01-16", &["A"], 3000));
    assert_refused(
        "long.csv",
        format!("{text}{}", "x".repeat(1 << 20)),
        "",
        &["longer than 65536 bytes"],
    );
    assert_refused(
        "wide.csv",
        format!("{}{text}", "a,".repeat(1000)),
        "",
        &["more than 1000 columns"],
    );
    assert_refused("quote.csv", text[..3000].replacen(",A,", ",\"A,", 1), "", &["line 2", "quote"]);
    assert_refused("binary.dat", [7, 0, 0, 0, 200, 1, 0, 0], "", &["neither Parquet nor"]);
}

#[test]
fn the_pipeline_file_gets_the_same_care() {
    let sandbox = with_days(&["2024-01-16"]);
    let text = short_day("[baskets]\n'société' = [' B', 'A ']\n[[fit]]\nmodel = 'Local_Level'");
    sandbox.run(&text).expect(0, &[]);
    assert_eq!(sandbox.sql("SELECT basket, symbols FROM fits"), "société,2");
    let windows = text.replace('\n', "\r\n").replace("'09:50'", "09:50:00");
    for bytes in [
        format!("\u{feff}{windows}").into_bytes(),
        utf16(&format!("\u{feff}{windows}"), u16::to_le_bytes),
    ] {
        sandbox.write("p.toml", bytes);
        assert_holds(
            &sandbox.leadlag("run p.toml --output w --dry-run").expect(0, &[]).out,
            &["0 days to run"],
        );
    }
    sandbox.write("p.toml", encoding_rs::WINDOWS_1252.encode(&windows).0);
    sandbox.again("").expect(2, &["p.toml, line 6", "save the file as UTF-8"]);
}
