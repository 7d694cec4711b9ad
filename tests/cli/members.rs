//! Baskets whose members come and go.

use crate::support::{DATES, Sandbox, assert_holds, csv, short_day, trades, with_days};

const DATED: &str = "[baskets]\nindex = { members = 'members.csv' }";

fn members_by_day(sandbox: &Sandbox) -> String {
    sandbox.sql("SELECT string_agg(symbol_a, '' ORDER BY symbol_a) FROM covariances WHERE fit = 'mla' AND symbol_a = symbol_b GROUP BY date ORDER BY date")
}

#[test]
fn a_change_of_members_leaves_the_past_alone() {
    let sandbox = with_days(&DATES[..5]);
    sandbox.run(&short_day("[baskets]\nindex = ['A', 'B']")).expect(0, &[]);
    sandbox.write("members.csv", "symbol,from,to\nB,,\nA,2024-01-08,\n");
    sandbox.run(&short_day(DATED)).expect(0, &["0 days to run"]);

    sandbox.write(
        "members.csv",
        "symbol,from,to\nB,,\nA,,2024-01-11\nC,2024-01-11,\nOLD,,2001-01-01\nNEW,2030-01-01,\n",
    );
    let ended = sandbox.again("").expect(0, &["2 days to run"]);
    assert_eq!(members_by_day(&sandbox), "AB; AB; AB; ABC; BC");
    assert_eq!(
        sandbox.sql(
            "SELECT symbol, days FROM leaders WHERE period = 'all' AND fit = 'mla' ORDER BY 1"
        ),
        "A,4; B,5; C,2"
    );
    assert_holds(&ended.out, &["\n  A ", "\n  B "]);
    assert_eq!(sandbox.sql("SELECT count(*) FROM days_left_out"), "0");
    sandbox.assert_as_if_new();
}

#[test]
fn those_who_have_left_are_neither_held_nor_valued() {
    let sandbox = with_days(&DATES[..3]);
    sandbox.write("members.csv", "symbol,from,to\nA,,2024-01-09\nB,,\nC,,\n");
    let fits = "[[fit]]\nmodel = 'local_level'\n[[fit]]\nmodel = 'thin_trading'\n[portfolios]\nfits = ['local_level']";
    sandbox
        .run(&short_day(&format!("{DATED}\n{fits}\n[output]\nextra = ['weights']")))
        .expect(0, &[]);
    for table in ["weights", "valuations"] {
        let query = format!("SELECT symbol, max(date) FROM {table} GROUP BY 1 ORDER BY 1");
        assert_eq!(sandbox.sql(&query), "A,2024-01-09; B,2024-01-10; C,2024-01-10");
    }
    assert_eq!(
        sandbox.sql("SELECT DISTINCT round(sum(weight), 9) FROM weights GROUP BY timestamp"),
        "1.0"
    );
}

#[test]
fn a_symbol_that_the_warehouse_has_seen_never_stops_a_run() {
    let sandbox = with_days(&DATES[..1]);
    sandbox.run(&short_day("")).expect(0, &[]);
    sandbox.remove("trades/2024-01-08.csv");
    sandbox.remove("w/_state/inputs.json");
    sandbox.write("trades/2024-01-09.csv", csv(&trades(DATES[1], &["A", "B"], 1200)));
    sandbox.run(&short_day("[baskets]\nx = ['A', 'B', 'C']")).expect(0, &["C left out"]);
    assert_eq!(members_by_day(&sandbox), "ABC; AB");
    sandbox.run(&short_day("[baskets]\nx = ['A', 'B', 'D']")).expect(2, &["D never trades"]);
}

#[test]
fn a_file_of_members_is_read_however_it_is_saved() {
    let sandbox = with_days(&DATES[3..6]);
    let utf16: Vec<u8> = "\u{feff}symbol\tfrom\tto\nA\t\t\nB\t\t\nC\t2024-01-12\t2024-01-15\n"
        .encode_utf16()
        .flat_map(u16::to_le_bytes)
        .collect();
    let saved: [&[u8]; 4] = [
        b"\xef\xbb\xbfMembers of the index\r\n\r\nSymbol;From;To;Name\r\nA;;;a\r\n B ;;31.12.9999;b\r\nC;12.01.2024;15.01.2024;Soci\xe9t\xe9\r\n;;;\r\n",
        b"to,from,symbol\n99991231,19000101,A\n,,B\n20240115,20240112,C",
        b"symbol,from,to\nA\nB,,\nB,1/1/2020,\n\"C\",1/12/2024 0:00,1/15/2024 0:00\n",
        &utf16,
    ];
    for text in saved {
        sandbox.write("members.csv", text);
        sandbox.run(&short_day(DATED)).expect(0, &[]);
        assert_eq!(members_by_day(&sandbox), "AB; ABC; AB");
    }
    for (text, phrase) in [
        ("ticker,start,end\nA,,", "columns symbol, from, to"),
        ("symbol,from,to\n", "no members"),
        ("symbol,from,to\nA,2024-02-01,2024-01-01", "line 2: `to` comes before"),
        ("symbol,from,to\nA,,\n,2024-01-01,", "line 3: `symbol` is empty"),
        ("symbol,from,to\nA\u{1b}[2J,,", "is not a symbol"),
        ("symbol,from,to\nA,soon,", "not a date"),
        ("symbol,from,to\nA,01/02/2024,", "cannot be told apart"),
    ] {
        sandbox.write("members.csv", text);
        sandbox.again("").expect(2, &["members.csv", phrase]);
    }
    sandbox.write("members.csv", b"symbol,from,to\nS\xd8K,,\n");
    sandbox.again("").expect(2, &["members.csv, line 2", "save the file as UTF-8"]);
    sandbox
        .run(&short_day("[baskets]\nindex = { member = 'members.csv' }"))
        .expect(2, &["line 6", "members ="]);
}
