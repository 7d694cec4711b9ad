//! Seeded fuzzing of the parsers that we wrote: sound texts are damaged in many ways, and must give
//! a value or a refusal, never a panic. `LEADLAG_FUZZ` multiplies the number of texts.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use arrow::array::{ArrayRef, Float64Array, Int64Array, RecordBatch, StringArray};
use arrow::compute::cast;
use arrow::datatypes::{DataType, TimeUnit as Unit};
use leadlag_core::clean::rules::Rules;
use leadlag_core::span::Span;
use leadlag_core::time::market::Market;
use leadlag_core::{Error, Result};
use leadlag_numerics::Random;
use leadlag_storage::{Location, Object};

use super::parse::{self, DateOrder, DecimalMark, Moment, NumericTime, TimeUnit};
use super::vendor::pattern::NamePattern;
use super::vendor::{column_names, others, paths};
use super::{Archive, lists, symbols};
use crate::find::discover::discover;
use crate::find::index::Index;
use crate::{QuoteUse, Reader, Reading, Wanted};
use leadlag_core::time::zone::{DAY, Zone};

/// What is put into a text, between bars.
const PIECES: &str = "0|9|-|+|.|,|:|;|/|_| |\t|\n|\r|\"|'|=|@|%|{|}|T|Z|e|é|\u{a0}|’|€|\u{feff}|İ|24:00|60|00|PM|UTC|+23:59|\
    1899|2199|9999999999|9223372036854775807|1e308|1e-320|NaN|inf|END|{*}|{date}|%FF|mar|bid|ask|date|time|side";

/// A sample with up to four changes.
fn damaged(samples: &[&str], random: &mut Random) -> Vec<u8> {
    let pieces: Vec<&str> = PIECES.split('|').chain(["|"]).collect();
    let mut bytes = samples[random.below(samples.len())].as_bytes().to_vec();
    for _ in 0..=random.below(4) {
        let start = random.below(bytes.len() + 1);
        let end = (start + random.below(3) * random.below(6)).min(bytes.len());
        let other = samples[random.below(samples.len())].as_bytes();
        let inserted = match random.below(8) {
            0 => Vec::new(),
            1 => vec![random.below(256) as u8],
            2 => bytes[start..end].repeat(2 + random.below(8)),
            3 => other
                .iter()
                .skip(random.below(other.len()))
                .take(random.below(40))
                .copied()
                .collect(),
            4 => vec![b'0' + random.below(10) as u8],
            _ => pieces[random.below(pieces.len())].into(),
        };
        bytes.splice(start..end, inserted);
    }
    bytes
}

fn fuzz(count: u64, samples: &[&str], check: impl Fn(&[u8])) {
    let times = std::env::var("LEADLAG_FUZZ").map_or(1, |times| times.parse().unwrap());
    samples.iter().for_each(|sample| check(sample.as_bytes()));
    let mut random = Random::new(0, 0);
    for _ in 0..count * times {
        let bytes = damaged(samples, &mut random);
        assert!(
            catch_unwind(AssertUnwindSafe(|| check(&bytes))).is_ok(),
            "on \"{}\"",
            bytes.escape_ascii()
        );
    }
}

#[test]
fn times() {
    let samples = [
        "2024-03-05T09:30:01.123456789-05:00",
        "20240305T093001.5Z",
        "Tuesday, March 5th, 2024 9:30:01 PM",
        "13/03/24 09:30 EST",
        "0 days 09:30:01,5",
        "1709649001123456789",
        "45356.395845",
        "20240305093001",
        "250ms",
    ];
    fuzz(50_000, &samples, |bytes| {
        let text = String::from_utf8_lossy(bytes);
        let orders =
            [parse::order_shown_by(&text), Some(DateOrder::DayFirst), Some(DateOrder::MonthFirst)];
        let mut moments = orders.map(|order| parse::moment(&text, order)).to_vec();
        if let Some((whole, billionths)) = parse::split_decimal(&text) {
            let units = [None, Some(TimeUnit::S), Some(TimeUnit::Us), Some(TimeUnit::Hhmmss)];
            let meanings = units
                .into_iter()
                .filter_map(|unit| NumericTime::infer(whole, unit, bytes.len() % 2 == 0));
            let meanings = meanings.chain([NumericTime::serial([billionths].into_iter())]);
            moments.extend(meanings.map(|meaning| meaning.read(whole, billionths)));
        }
        for moment in moments {
            match moment {
                Moment::TimeOfDay(time) => assert!((0..=DAY).contains(&time)),
                Moment::Instant(time) | Moment::Wall(time) => {
                    drop(Zone::NEW_YORK.show(time, "%F %T"))
                }
                _ => {}
            }
        }
        assert!(parse::clock(&text).is_none_or(|second| second <= 86_400));
        if let Ok(span) = text.parse::<Span>() {
            assert_eq!(span.to_string().parse::<Span>().unwrap(), span);
        }
    });
}

#[test]
fn numbers() {
    fuzz(
        50_000,
        &["1,234.50", "$51.23", "1.234.567,8 €", "-4,1E-4", "1’234’567.5", "N/A"],
        |bytes| {
            let text = String::from_utf8_lossy(bytes);
            let [point, comma] =
                [DecimalMark::Point, DecimalMark::Comma].map(|mark| parse::number(&text, mark));
            // Swapping the marks in the text swaps the readings.
            let swapped: String = (text.chars())
                .map(|letter| match letter {
                    '.' => ',',
                    ',' => '.',
                    other => other,
                })
                .collect();
            assert_eq!(
                parse::number(&swapped, DecimalMark::Comma).map(f64::to_bits),
                point.map(f64::to_bits)
            );
            assert_eq!(DecimalMark::shown_by(&text).is_some(), point.is_some() != comma.is_some());
        },
    );
}

#[test]
fn names() {
    let samples = [
        "{symbol}_{date}\nBTC_USD_2024-03-05",
        "{date}-{venue}-{*}.csv\nsymbol=BRK%2EB/date=2024-03-05/part-1.csv.gz",
        "{symbol}{date}\nABC_2024-03-05_34200000_57600000_message_10.csv",
        "{*}_{symbol}\nxnas-itch-20240305.trades.dbn.zst",
        "{symbol}@{venue}\nİé@N",
    ];
    fuzz(5000, &samples, |bytes| {
        let text = String::from_utf8_lossy(bytes);
        let (pattern, name) = text.split_once('\n').unwrap_or(("{symbol}", &text));
        let named = NamePattern::try_from(pattern.to_owned())
            .ok()
            .and_then(|pattern| pattern.read(name, None));
        assert!(named.and_then(|named| named.symbol).is_none_or(|symbol| name.contains(&symbol)));
        let _ = (column_names::zone_in(name), column_names::without_zone(name));
        assert!(name.starts_with(others::stem(name)));
        let _ = (
            others::by_name(name),
            others::foreign(name),
            paths::partitions(name),
            parse::date_in_name(name),
        );
        assert_eq!(symbols::merged([name, name]).get(name).copied().unwrap_or(name), name);
    });
}

/// Reads every day of some files, and counts the series. The readers report their own panics as
/// internal errors, which fail the test here.
fn read(objects: &[Object], reading: &Reading) -> Result<usize> {
    let (market, rules) = (Market::default(), Rules::default());
    let quotes = QuoteUse { mids: true, ticks: true, ..QuoteUse::default() };
    let wanted = Wanted { all: true, series: Default::default(), quotes };
    let reader = Reader::new(reading, &market, &rules, wanted);
    let index = Index::build(objects, &reader, &Index::default())?;
    let dates: Vec<_> = index.days(objects).into_keys().collect();
    let archive = Archive::open(objects, &index, &reader, dates.iter().copied());
    let days = dates.iter().map(|date| archive.day(*date, &[0], &reader.wanted));
    let counts = days.map(|day| day.map(|day| day.series.len() + day.mids.len()));
    let count = index.files[&objects[0].name].check().and_then(|()| counts.sum());
    assert!(!matches!(count, Err(Error::Internal(_))), "{count:?}");
    count
}

#[test]
fn typed_times() {
    let extremes = [
        i64::MIN,
        i64::MIN + 1,
        i32::MIN.into(),
        -1,
        0,
        34_201,
        45_356,
        2_932_896,
        i32::MAX.into(),
        1_709_649_001,
        253_402_300_799,
        1_709_649_001_000_000_000,
        i64::MAX - DAY,
        i64::MAX,
    ];
    let mut types = vec![DataType::Int64, DataType::Float64, DataType::Utf8, DataType::Date64];
    for unit in [Unit::Second, Unit::Millisecond, Unit::Nanosecond] {
        types.extend([None, Some("+00:00".into())].map(|zone| DataType::Timestamp(unit, zone)));
        types.push(DataType::Duration(unit));
    }
    types.push(DataType::Time64(Unit::Microsecond));
    let mut random = Random::new(0, 0);
    let mut column = || {
        let values = [(); 3].map(|()| extremes[random.below(extremes.len())]);
        match &types[random.below(types.len())] {
            DataType::Float64 => {
                Arc::new(Float64Array::from_iter_values(values.map(|x| x as f64 + 0.5))) as ArrayRef
            }
            other => cast(&Int64Array::from(values.to_vec()), other).unwrap(),
        }
    };
    let mut series = 0;
    for time_unit in [None, Some(TimeUnit::S), Some(TimeUnit::Ns), Some(TimeUnit::Hhmmss)] {
        for _ in 0..500 {
            let batch = RecordBatch::try_from_iter([
                ("timestamp", column()),
                ("date", column()),
                ("symbol", Arc::new(StringArray::from(vec!["A"; 3])) as ArrayRef),
                ("price", Arc::new(Float64Array::from(vec![5.0; 3])) as ArrayRef),
            ])
            .unwrap();
            let object = Object::in_memory("frame", batch.schema(), vec![batch]);
            series += read(&[object], &Reading { time_unit, ..Reading::default() }).unwrap_or(0);
        }
    }
    assert!(series > 0);
}

#[test]
fn lists() {
    let samples = [
        "symbol,from,to\nA,2020-01-02,9999-12-31\nB,19000101,2199-12-31T23:59:59-23:59\n",
        "Members\nSymbol;From;To\n\"A\";13.01.2024;2958465\nB;45356;73050\n",
        "date open close\n2024-03-05 18:00 17:00\n9999-12-31 0,5 1\n",
    ];
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("list.csv");
    fuzz(2000, &samples, |bytes| {
        std::fs::write(&file, bytes).unwrap();
        for (_, from, to) in lists::events(&file).unwrap_or_default() {
            assert!(Zone::NEW_YORK.at(from, 0) < Zone::NEW_YORK.at(to, 86_400));
        }
        assert!(lists::spells(&file).unwrap_or_default().iter().all(|spell| spell.has(spell.to)));
        if let Ok(calendar) = lists::calendar(&file) {
            let market = Market { calendar, open: -86_399, close: 86_400, ..Market::default() };
            for date in [chrono::NaiveDate::MAX, "2024-03-05".parse().unwrap()] {
                assert!(market.session(date).is_none_or(|session| session.length() > 0));
            }
        }
    });
}

#[test]
fn delimited_text() {
    let samples = [
        "timestamp,symbol,price,size,side\n2024-03-05 09:30:01.5,ABC,51.23,100,B\n2024-03-05 09:30:02,ABC,51.25,5,S\n",
        "Trades\n\nDate;Time;Ticker;Price\n13.03.2024;09:30:01;\"A;B\";1.051,23\n13.03.2024;09:30:02;C;7,5\n",
        "time symbol price\n1 2024-03-05T14:30:01Z ABC 51.23\n2 2024-03-05T14:30:09Z ABC 51.24\n",
        "ts\tsym\tbid\task\tvenue\n1709649001123\tABC\t51.22\t51.24\tN\n1709649002123\tABC\t51.23\t51.25\tP\n",
        "date,time,symbol,type,price\n20240305,34201.5,ABC,TRADE,51.23\n20240305,34202,ABC,BID,51.2\n20240305,34202,ABC,ASK,51.3\n",
        "timestamp,symbol,price\n45356.395845,ABC,51.23\n45356.395856,ABC,51.24\n",
    ];
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("20240305.csv");
    let read = |bytes: &[u8]| {
        std::fs::write(&file, bytes).unwrap();
        read(&discover(&[Location::parse("20240305.csv", folder.path())?])?, &Reading::default())
    };
    samples.iter().for_each(|sample| assert!(read(sample.as_bytes()).unwrap() > 0, "{sample}"));
    fuzz(1000, &samples, |bytes| drop(read(bytes)));
}
