//! Databento's own files, written with its own crate.

use dbn::encode::{DbnEncoder, EncodeRecord};
use dbn::{
    BboMsg, BidAskPair, MappingInterval, Mbp1Msg, Metadata, RecordHeader, SType, Schema, StatMsg,
    SymbolMapping, TradeMsg, rtype,
};

use crate::five::{FIT, assert_five, assert_grid_is_five, assert_stops, five, run_files};
use crate::support::Trade;

const NYSE: u16 = 9;

fn header<T: dbn::HasRType<Header = RecordHeader>>(rtype: u8, time: i64) -> RecordHeader {
    RecordHeader::new::<T>(rtype, NYSE, 5, time as u64)
}

fn file(schema: Schema, write: impl Fn(&mut DbnEncoder<&mut Vec<u8>>, &Trade)) -> Vec<u8> {
    let metadata = Metadata::builder()
        .dataset("XNYS.PILLAR")
        .schema(Some(schema))
        .start(five()[0].nanos() as u64)
        .stype_in(Some(SType::RawSymbol))
        .stype_out(SType::InstrumentId);
    let mut metadata = metadata.build();
    let start_date = metadata.start().date();
    let interval = MappingInterval {
        start_date,
        end_date: start_date.next_day().unwrap(),
        symbol: "5".into(),
    };
    metadata.mappings = vec![SymbolMapping { raw_symbol: "KLM".into(), intervals: vec![interval] }];
    let mut bytes = Vec::new();
    let mut encoder = DbnEncoder::new(&mut bytes, &metadata).unwrap();
    five().iter().for_each(|row| write(&mut encoder, row));
    bytes
}

fn packed(bytes: &[u8]) -> Vec<u8> {
    zstd::encode_all(bytes, 1).unwrap()
}

fn trades() -> Vec<u8> {
    file(Schema::Trades, |encoder, row| {
        let hd = header::<TradeMsg>(rtype::MBP_0, row.nanos());
        let trade = TradeMsg {
            hd,
            price: row.units(1e9),
            action: b'T' as _,
            ts_recv: row.nanos() as u64,
            ..Default::default()
        };
        encoder.encode_record(&trade).unwrap();
    })
}

fn levels(row: &Trade) -> [BidAskPair; 1] {
    [BidAskPair {
        bid_px: row.units(1e9) - 10_000_000,
        ask_px: row.units(1e9) + 10_000_000,
        ..Default::default()
    }]
}

fn book() -> Vec<u8> {
    file(Schema::Mbp1, |encoder, row| {
        for (action, price) in [(b'A', 17_000_000_000), (b'T', row.units(1e9))] {
            let hd = header::<Mbp1Msg>(rtype::MBP_1, row.nanos());
            let update = Mbp1Msg {
                hd,
                price,
                action: action as _,
                levels: levels(row),
                ts_recv: row.nanos() as u64,
                ..Default::default()
            };
            encoder.encode_record(&update).unwrap();
        }
    })
}

/// Its price and event time are those of a trade long before, and `ts_recv` ends its second.
fn samples() -> Vec<u8> {
    file(Schema::Bbo1S, |encoder, row| {
        let hd = header::<BboMsg>(rtype::BBO_1S, five()[0].nanos());
        let sample = BboMsg {
            hd,
            price: 17_000_000_000,
            levels: levels(row),
            ts_recv: row.nanos() as u64 + 1_000_000_000,
            ..BboMsg::default_for_schema(Schema::Bbo1S)
        };
        encoder.encode_record(&sample).unwrap();
    })
}

#[test]
fn a_download_gives_each_trade_once() {
    let statistics = file(Schema::Statistics, |encoder, row| {
        let hd = header::<StatMsg>(rtype::STATISTICS, row.nanos());
        encoder
            .encode_record(&StatMsg { hd, price: 17_000_000_000, ..Default::default() })
            .unwrap();
    });
    let files = [
        ("a.mbp-1.dbn.zst", packed(&book())),
        ("a.trades.dbn.zst", packed(&trades())),
        ("a.bbo-1s.dbn.zst", packed(&samples())),
        ("a.statistics.dbn.zst", packed(&statistics)),
        ("manifest.json", b"{}".into()),
    ];
    let sandbox = assert_five(
        &files,
        "[clean]\nvenues = ['N']",
        &["`statistics` records", "a.bbo-1s", "manifest.json"],
    );
    assert_eq!(sandbox.sql("SELECT trades_read, trades_kept FROM coverage"), "10,5");
    assert_five(&[("a.dbn", book())], "", &[]);
}

#[test]
fn books_and_samples_give_mid_quotes() {
    for bytes in [book(), samples()] {
        let files = [("a.dbn.zst", packed(&bytes))];
        assert_grid_is_five(&files, &format!("{FIT}\nprice = 'mid'"), &[]);
        let (sandbox, _) =
            run_files(&files, &format!("[baskets]\nx = ['KLM@*']\n{FIT}\nprice = 'mid'"));
        assert_eq!(
            sandbox.sql("SELECT symbol, seconds_observed, median_spread FROM quote_coverage"),
            "KLM@N,5,0.02"
        );
    }
}

#[test]
fn a_file_that_is_cut_off_fails() {
    let whole = trades();
    let small = packed(&whole);
    for bytes in [&whole[..whole.len() - 8], &whole[..40], &small[..small.len() - 4]] {
        assert_stops(&[("a.dbn.zst", bytes)], "", &["a.dbn.zst", "cut off"]);
    }
}
