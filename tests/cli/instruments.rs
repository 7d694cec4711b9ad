//! What is one instrument: two under one symbol are flagged, and one under two names is joined.

use crate::five::{FIT, assert_five, assert_stops, each, five, run_files};
use crate::support::{DATES, Ended, Sandbox, Trade, assert_holds, csv, lines, short_day, trades};

const FLAGS: &str = "SELECT symbol, flag FROM day_flags";

/// Twenty minutes of one stock, of which every other second's trades are `factor` times as high.
fn two_levels(factor: f64) -> Vec<Trade> {
    let raise = |row: Trade| {
        let bought = row.seconds() % 2 == 1;
        Trade {
            bought,
            price: (row.price * if bought { factor } else { 1.0 } * 1e4).round() / 1e4,
            ..row
        }
    };
    trades(DATES[0], &["A"], 1200).into_iter().map(raise).collect()
}

/// The trades with one more column, which has the second value for the raised ones.
fn labelled(rows: &[Trade], column: &str, values: [&str; 2]) -> String {
    lines(&format!("timestamp,symbol,price,{column}"), rows, |row| {
        format!("{},A,{},{}", row.time, row.price, values[usize::from(row.bought)])
    })
}

fn run(files: &[(&str, String)], input: &str, rest: &str) -> (Sandbox, Ended) {
    let sandbox = Sandbox::new();
    files.iter().for_each(|(name, text)| sandbox.write(&format!("trades/{name}"), text));
    let pipeline = short_day(&format!("{rest}\n[[fit]]\nmodel = 'risk'"));
    let ended = sandbox.run(&pipeline.replace("[market]", &format!("{input}\n[market]")));
    (sandbox, ended)
}

#[track_caller]
fn assert_mixed(files: &[(&str, String)], input: &str, phrases: &[&str]) {
    let (sandbox, ended) = run(files, input, "");
    ended.expect(0, phrases);
    assert_holds(&sandbox.sql(FLAGS), &[",mixed_instruments"]);
    assert_eq!(sandbox.sql("SELECT count(*) FROM usable_covariances"), "0");
    assert_eq!(sandbox.sql("SELECT count(open_to_close) FROM returns"), "0");
}

/// Asserts that each of `symbols` has about the variance of the one price path.
#[track_caller]
fn assert_apart(files: &[(&str, String)], input: &str, baskets: &str, symbols: &str) {
    let (sandbox, ended) = run(files, input, baskets);
    ended.expect(0, &[]);
    let query = "SELECT symbol_a FROM usable_covariances WHERE symbol_a = symbol_b AND sqrt(covariance) BETWEEN 0.004 AND 0.016 ORDER BY 1";
    assert_eq!((sandbox.sql(query), sandbox.sql(FLAGS)), (symbols.to_owned(), String::new()));
}

#[test]
fn two_exchanges_at_two_levels_are_flagged_and_can_be_listed_apart() {
    for factor in [1.004, 60.0] {
        let files = [("t.csv", labelled(&two_levels(factor), "exchange", ["east", "west"]))];
        assert_mixed(&files, "", &["\"A@east\"", "\"A@west\""]);
        assert_apart(&files, "", "[baskets]\nx = ['A@east', 'A@west']", "A@east; A@west");
    }
    assert_apart(
        &[("t.csv", labelled(&two_levels(1.0), "exchange", ["east", "west"]))],
        "",
        "",
        "A",
    );
}

#[test]
fn a_column_that_tells_instruments_apart_is_heeded_at_any_level() {
    for (column, values, symbols) in [
        ("expiry", ["202403", "202406"], "A.202403; A.202406"),
        ("Expiry Date", ["", "202406"], "A; A.202406"),
        ("currency", ["EUR", "CHF"], "A.CHF; A.EUR"),
        ("type", ["spot", "future"], "A.future; A.spot"),
    ] {
        let files = [("t.csv", labelled(&two_levels(1.0), column, values))];
        let key = format!("columns = {{ suffix = {column:?} }}");
        assert_mixed(&files, "", &[&key]);
        assert_apart(&files, &key, "", symbols);
    }
}

#[test]
fn two_levels_are_flagged_without_a_column_to_tell_them_by() {
    assert_mixed(
        &[("t.csv", labelled(&two_levels(1.05), "board", ["x", "y"]))],
        "",
        &["two levels"],
    );
}

#[test]
fn files_of_one_name_in_two_folders_are_two_instruments() {
    let rows = two_levels(1.004);
    let part = |bought: bool| {
        let own = Vec::from_iter(rows.iter().filter(|row| row.bought == bought).cloned());
        lines("timestamp,price", &own, |row| format!("{},{}", row.time, row.price))
    };
    let files = [("X/day.csv", part(false)), ("Y/day.csv", part(true))];
    assert_mixed(&files, "symbol = '{file}'", &["X/day.csv", "Y/day.csv", "`name_pattern`"]);
    assert_apart(&files, "name_pattern = '{symbol}/{*}'", "", "X; Y");
}

#[test]
fn binance_s_spot_and_futures_are_told_by_their_folders() {
    let rows = two_levels(1.0);
    let part = |bought: bool| {
        let own = Vec::from_iter(rows.iter().filter(|row| row.bought == bought).cloned());
        lines("", &own, |row| format!("1,{},2,100,{},False", row.price, row.nanos() / 1_000_000))
    };
    let files = [
        ("spot/daily/AUSDT-trades-2024-01-08.csv", part(false)),
        ("futures/um/daily/AUSDT-trades-2024-01-08.csv", part(true)),
    ];
    assert_mixed(&files, "", &["\"AUSDT@spot\""]);
    assert_apart(&files, "", "[baskets]\nx = ['AUSDT@spot', 'AUSDT@um']", "AUSDT@spot; AUSDT@um");
}

#[test]
fn a_change_of_contract_is_flagged_only_within_the_session() {
    let file = |second: u32| {
        let rows = trades(DATES[0], &["A"], 1300);
        let text = lines("ts_event,publisher_id,instrument_id,action,price,symbol", &rows, |row| {
            let later = i64::from(row.seconds() >= 34_200 + second);
            // Each publisher has its own numbers.
            let publisher = 1 + i64::from(row.bought);
            format!(
                "{},{publisher},{},T,{},A.c.0",
                row.nanos(),
                10 * publisher + later,
                row.units(1e9) + later * 100_000_000
            )
        });
        [("t.csv", text)]
    };
    assert_mixed(&file(600), "", &["A.c.0", "contract changes at 09:40"]);
    assert_apart(&file(1200), "", "", "A.c.0");
}

#[test]
fn quotes_of_two_expiries_or_below_zero_are_flagged() {
    let quotes = |less: f64, expiries: [&str; 2]| {
        lines("timestamp,symbol,bid,ask,expiry", &two_levels(1.0), |row| {
            let [bid, ask] = [-0.01, 0.01].map(|side| row.price + side - less);
            format!("{},A,{bid:.2},{ask:.2},{}", row.time, expiries[usize::from(row.bought)])
        })
    };
    for (text, flag) in [
        (quotes(0.0, ["H4", "M4"]), "A,mixed_instruments"),
        (quotes(60.0, ["H4"; 2]), "A,negative_price"),
    ] {
        let (sandbox, _) = run_files(&[("q.csv", text)], &format!("{FIT}\nprice = 'mid'"));
        assert_eq!(sandbox.sql(FLAGS), flag);
    }
}

#[test]
fn prices_that_pass_through_zero_are_flagged_and_a_feed_s_minus_one_is_not() {
    let changed = |price: fn(&Trade) -> f64| {
        let rows = two_levels(1.0).into_iter().map(|row| Trade { price: price(&row), ..row });
        [("t.csv", csv(&Vec::from_iter(rows)))]
    };
    let (sandbox, ended) =
        run(&changed(|row| f64::from(35_000 - row.seconds() as i32) / 100.0), "", "");
    ended.expect(0, &["A is flagged negative_price", "negative prices"]);
    assert_eq!(sandbox.sql(FLAGS), "A,negative_price");
    assert_apart(
        &changed(|row| if row.seconds() % 50 == 0 { -1.0 } else { row.price }),
        "",
        "",
        "A",
    );
}

#[test]
fn a_code_is_one_symbol_with_and_without_its_leading_zeros() {
    let file = |code: &str, rows: &[Trade]| {
        lines("timestamp,symbol,price", rows, |row| format!("{},{code},{}", row.time, row.price))
    };
    let read = |codes: [&str; 2], keys: &str| {
        let files =
            [("a.csv", file(codes[0], &five()[..2])), ("b.csv", file(codes[1], &five()[2..]))];
        run_files(&files, &format!("{keys}\n{FIT}"))
            .0
            .sql("SELECT symbol, trades_kept FROM coverage ORDER BY 1")
    };
    assert_eq!(read(["000742", "742"], ""), "000742,5");
    assert_eq!(read(["742", "000742"], "[baskets]\nx = ['000742']"), "000742,5");
    assert_eq!(read(["000742", "00742"], ""), "000742,2; 00742,3");
    assert_eq!(read(["KLM.", "KLM"], ""), "KLM,5");
}

#[test]
fn the_symbol_and_the_date_may_be_in_folders() {
    let text = each("time,price", |row| format!("{},{}", row.time.time(), row.price));
    assert_five(
        &[("KLM/20240206_trade.csv", &text)],
        "name_pattern = '{symbol}/{date}_trade'",
        &[],
    );
    assert_five(
        &[("2024-02-06/KLM/part-0.csv", &text)],
        "name_pattern = '{date}/{symbol}/{*}'",
        &[],
    );
}

#[test]
fn databento_s_numbers_are_no_symbols() {
    let files = [(
        "t.csv",
        each("ts_event,instrument_id,price", |row| {
            format!("{},38,{}", row.nanos(), row.units(1e9))
        }),
    )];
    let key = "columns = { symbol = \"instrument_id\" }";
    assert_stops(&files, "", &["t.csv", "`symbol`", key]);
    assert_five(&files, "symbol = 'KLM'", &[]);
    assert_five(&files, &format!("{key}\naliases = {{ 38 = 'KLM' }}"), &[]);
}

#[test]
fn vendors_spellings_give_the_exchanges_symbols() {
    let symbols = |name: &str,
                   header: &str,
                   line: fn(&Trade, &str) -> String,
                   written: &[&str],
                   keys: &str| {
        let text = each(header, |row| {
            Vec::from_iter(written.iter().map(|symbol| line(row, symbol))).join("\n")
        });
        let (sandbox, ended) =
            run_files(&[(name, text)], &format!("require_trailer = false\n{keys}\n{FIT}"));
        ended.expect(0, &[]);
        sandbox.sql("SELECT symbol FROM coverage WHERE trades_kept = 5 ORDER BY 1")
    };
    let taq = |keys| {
        let line = |row: &Trade, symbol: &str| {
            format!("{}|{symbol}|@|{}", row.time.format("%H%M%S%9f"), row.price)
        };
        let written = ["GOOG L", "CMCS A", "BRK B", "CWEN A", "AJAX U", "ZVZZT", "NTEST A"];
        symbols("20240206.txt", "Time|Symbol|Sale Condition|Trade Price", line, &written, keys)
    };
    assert_eq!(taq(""), "AJAX.U; BRK.B; CMCSA; CWEN.A; GOOGL");
    assert_eq!(taq("[baskets]\nx = ['AJAXU', 'GOOG.L', 'ZVZZT']"), "AJAXU; GOOG.L; ZVZZT");
    let line = |row: &Trade, symbol: &str| format!("{symbol},{}Z,Trade,{}", row.utc(), row.price);
    assert_eq!(
        symbols("t.csv", "#RIC,Date-Time,Type,Price", line, &["BRKb", "BRKb.N", "ESc1"], ""),
        "BRK.B; ESc1"
    );
}
