//! Raw columns from Databento's own format, DBN, under the names of its CSV files.

use std::io::{self, BufRead, Read};
use std::ops::ControlFlow;
use std::sync::Arc;

use arrow::array::{ArrayRef, Int64Array, RecordBatch, StringDictionaryBuilder};
use arrow::datatypes::Int32Type;
use dbn::decode::{DbnDecoder, DbnMetadata, DecodeRecordRef};
use dbn::{
    BboMsg, CbboMsg, Cmbp1Msg, MboMsg, Mbp1Msg, Mbp10Msg, Record, RecordRef, Schema, SymbolIndex,
    TradeMsg, TsSymbolMap, UNDEF_PRICE, VersionUpgradePolicy,
};
use leadlag_core::error::Error;
use leadlag_storage::Object;

use super::columns::{RawBatch, Visit};
use super::stream::with_bytes;
use crate::problem::{Problem, damaged, decoding};
use crate::reading::Reading;
use crate::vendor::mapping::Mapping;
use crate::vendor::role::Role;

pub struct Dbn {
    /// The columns that its schema does not have.
    lacks: &'static [&'static str],
}

/// What the records with prices have in common.
#[derive(Default)]
struct Row {
    time: u64,
    rtype: u16,
    publisher: u16,
    instrument: u64,
    flags: u8,
    price: i64,
    size: u32,
    action: u8,
    side: u8,
    sequence: u32,
    quote: [i64; 2],
}

impl Row {
    fn of(record: RecordRef<'_>) -> Option<Self> {
        let start = Self {
            time: record.raw_ts_event(),
            rtype: record.raw_rtype(),
            publisher: record.publisher_id(),
            instrument: record.instrument_id(),
            action: b'N',
            quote: [UNDEF_PRICE; 2],
            ..Self::default()
        };
        macro_rules! row {
            ($type:ty, |$x:ident| $($field:ident: $value:expr),*) => {
                record.try_get::<$type>().ok().map(|$x| Self {
                    price: $x.price, size: $x.size, flags: $x.flags.raw(), side: $x.side as u8, $($field: $value,)* ..start
                })
            };
        }
        macro_rules! top {
            ($x:ident) => {
                [$x.levels[0].bid_px, $x.levels[0].ask_px]
            };
        }
        // A failed `try_get` writes a message, so the type is asked first.
        match () {
            () if record.has::<TradeMsg>() => {
                row!(TradeMsg, |x| action: x.action as u8, sequence: x.sequence)
            }
            () if record.has::<MboMsg>() => {
                row!(MboMsg, |x| action: x.action as u8, sequence: x.sequence)
            }
            () if record.has::<Mbp1Msg>() => {
                row!(Mbp1Msg, |x| action: x.action as u8, sequence: x.sequence, quote: top!(x))
            }
            () if record.has::<Mbp10Msg>() => {
                row!(Mbp10Msg, |x| action: x.action as u8, sequence: x.sequence, quote: top!(x))
            }
            () if record.has::<Cmbp1Msg>() => {
                row!(Cmbp1Msg, |x| action: x.action as u8, quote: top!(x))
            }
            () if record.has::<BboMsg>() => row!(BboMsg, |x| time: x.ts_recv, quote: top!(x)),
            () if record.has::<CbboMsg>() => row!(CbboMsg, |x| time: x.ts_recv, quote: top!(x)),
            () => None,
        }
    }
}

/// Counts the bytes read, since the decoder does not notice a file that ends inside a record.
struct Counted<'a> {
    source: &'a mut dyn BufRead,
    count: u64,
}

impl Read for Counted<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.source.read(buffer).map_err(io::Error::other)?;
        self.count += count as u64;
        Ok(count)
    }
}

/// The decoder, and the length of the metadata that it has read.
fn decoder(source: &mut dyn BufRead) -> Result<(DbnDecoder<Counted<'_>>, u64), Problem> {
    let &[_, _, _, _, a, b, c, d, ..] = source.fill_buf().map_err(damaged)? else {
        return Err(damaged("it ends in its metadata"));
    };
    let source = Counted { source, count: 0 };
    let decoder = decoding(|| DbnDecoder::with_upgrade_policy(source, VersionUpgradePolicy::AsIs));
    Ok((decoder.map_err(damaged)?, 8 + u64::from(u32::from_le_bytes([a, b, c, d]))))
}

impl Dbn {
    pub fn is_start(bytes: &[u8]) -> bool {
        matches!(bytes, [b'D', b'B', b'N', 1..=8, ..])
    }

    pub fn open(object: &Object, reading: &Reading) -> Result<(Self, Mapping), Problem> {
        let schema = with_bytes(object, |bytes| Ok(decoder(bytes)?.0.metadata().schema))?;
        let lacks: &[&str] = match schema {
            Some(Schema::Trades) => &["order_id", "bid_px_00", "ask_px_00"],
            Some(Schema::Mbo) => &["bid_px_00", "ask_px_00"],
            Some(Schema::Bbo1S | Schema::Bbo1M | Schema::Cbbo1S | Schema::Cbbo1M) => {
                &["order_id", "action"]
            }
            Some(Schema::Mbp1 | Schema::Mbp10 | Schema::Tbbo | Schema::Cmbp1 | Schema::Tcbbo)
            | None => &["order_id"],
            Some(other) => {
                return Err(Problem::passed_over(format!(
                    "it holds Databento's `{other}` records"
                )));
            }
        };
        let file = Self { lacks };
        let empty = file.batch(&[], &mut StringDictionaryBuilder::new())?;
        Ok((file, Mapping::of_schema(&empty.schema(), object, reading)?))
    }

    fn batch(
        &self,
        rows: &[Row],
        symbols: &mut StringDictionaryBuilder<Int32Type>,
    ) -> Result<RecordBatch, Problem> {
        let numbers = |of: fn(&Row) -> i64| {
            Arc::new(Int64Array::from_iter_values(rows.iter().map(of))) as ArrayRef
        };
        let letters = |of: fn(&Row) -> u8| {
            let mut column = StringDictionaryBuilder::<Int32Type>::new();
            rows.iter()
                .for_each(|row| column.append_value(char::from(of(row)).encode_utf8(&mut [0; 2])));
            Arc::new(column.finish()) as ArrayRef
        };
        let times = numbers(|row| row.time.try_into().unwrap_or(0));
        let sequence = numbers(|row| row.sequence.into());
        let columns = [
            ("ts_event", times.clone()),
            ("ts_recv", times),
            ("rtype", numbers(|row| row.rtype.into())),
            ("publisher_id", numbers(|row| row.publisher.into())),
            ("instrument_id", numbers(|row| row.instrument.cast_signed())),
            ("flags", numbers(|row| row.flags.into())),
            ("action", letters(|row| row.action)),
            ("side", letters(|row| row.side)),
            ("price", numbers(|row| row.price)),
            ("size", numbers(|row| row.size.into())),
            ("sequence", sequence.clone()),
            ("order_id", sequence),
            ("bid_px_00", numbers(|row| row.quote[0])),
            ("ask_px_00", numbers(|row| row.quote[1])),
            ("symbol", Arc::new(symbols.finish())),
        ];
        RecordBatch::try_from_iter(
            columns.into_iter().filter(|column| !self.lacks.contains(&column.0)),
        )
        .map_err(|cause| Error::internal(cause).into())
    }

    /// Passes the file's `columns` to `visit`, in batches of `batch_rows`.
    pub fn read(
        &self,
        object: &Object,
        columns: (&Mapping, &[Role]),
        batch_rows: usize,
        visit: Visit<'_>,
    ) -> Result<ControlFlow<()>, Problem> {
        with_bytes(object, |bytes| {
            let (mut decoder, mut length) = decoder(bytes)?;
            let mut names =
                decoding(|| TsSymbolMap::from_metadata(decoder.metadata())).unwrap_or_default();
            let mut symbols = StringDictionaryBuilder::new();
            let mut rows = Vec::new();
            let mut offset = 0;
            loop {
                let source = &mut decoder;
                let record = decoding(move || source.decode_record_ref()).map_err(damaged)?;
                let is_over = record.is_none();
                if let Some(record) = record {
                    length += record.record_size() as u64;
                    match (Row::of(record), names.get_for_rec(&record)) {
                        (Some(row), name) => {
                            rows.push(row);
                            // A number is no name: it may be another instrument's on the next day.
                            symbols.append_option(name);
                        }
                        // A recording of the live feed names its instruments as it goes.
                        (None, _) => decoding(|| names.on_record(record)).map_err(damaged)?,
                    }
                }
                if rows.len() == batch_rows || is_over && !rows.is_empty() {
                    let batch = RawBatch::of(&self.batch(&rows, &mut symbols)?, columns, offset);
                    offset += rows.drain(..).len() as u64;
                    if visit(batch)?.is_break() {
                        return Ok(ControlFlow::Break(()));
                    }
                }
                if is_over && decoder.get_ref().count != length {
                    return Err(damaged("it ends in the middle of a record"));
                } else if is_over {
                    return Ok(ControlFlow::Continue(()));
                }
            }
        })
    }
}
