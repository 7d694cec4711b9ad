//! A file's prints and quotes, block by block.

use std::ops::ControlFlow;
use std::sync::{Mutex, PoisonError};

use leadlag_core::clean::quotes::quote::Quote;
use leadlag_core::clean::rules::Duplicates;
use leadlag_core::error::Result;

use super::open::{BATCH_ROWS, TickFile, in_file};
use crate::format::blocks::{Block, Columns, Take};
use crate::format::columns::RawBatch;
use crate::format::table::Storage;
use crate::parse::DecimalMark;
use crate::problem::Problem;
use crate::values::decode::{Decoder, Keys, RowCounts};
use crate::values::prints::Print;
use crate::vendor::role::Role;

/// Turns a batch into prints or into quotes.
pub(super) type Decode<'a, T> = fn(&mut Decoder<'a>, &RawBatch, Keys) -> Result<Vec<T>, String>;

/// A block of which the rows that no basket needs are left out, where that saves work.
pub(super) struct WantedRows<'a> {
    block: Block<'a>,
    keys: Keys,
    /// The number of rows, those left out included.
    count: u64,
}

impl<'a> WantedRows<'a> {
    pub fn new(mut block: Block<'a>, mut keys: Keys) -> Self {
        let count = keys.times.len() as u64;
        if block.narrow(keys.wanted().map(|symbol| symbol.is_some())) {
            keys.retain_wanted();
        }
        Self { block, keys, count }
    }

    /// What `decode` makes of the columns of `roles`. Unless it `is_last`, the rows can be decoded again.
    pub fn decode<'b, T>(
        &mut self,
        decoder: &mut Decoder<'b>,
        (roles, decode): (&[Role], Decode<'b, T>),
        is_last: bool,
    ) -> Result<(Vec<T>, RowCounts), Problem> {
        let keys = if is_last { std::mem::take(&mut self.keys) } else { self.keys.clone() };
        let rows = if keys.times.is_empty() {
            Ok(Vec::new())
        } else {
            decode(decoder, self.block.with(roles), keys)
        };
        let counts = RowCounts { rows: self.count, ..std::mem::take(&mut decoder.counts) };
        Ok((rows?, counts))
    }
}

impl TickFile<'_> {
    /// How a role's fields are best taken from text.
    fn storage(&self, role: Role) -> Storage {
        let has_points = self.formats.mark == DecimalMark::Point;
        match role {
            Role::Timestamp if self.formats.time.numbers.is_some() => Storage::Integers,
            Role::Nanos => Storage::Integers,
            Role::Price | Role::Bid | Role::Ask | Role::Open | Role::TotalVolume if has_points => {
                Storage::Decimals
            }
            // Duplicates are told by their size as it is written.
            Role::Size if has_points && self.reader.rules.duplicates == Duplicates::Keep => {
                Storage::Decimals
            }
            Role::Timestamp
            | Role::Price
            | Role::Bid
            | Role::Ask
            | Role::Open
            | Role::TotalVolume
            | Role::Id => Storage::Text,
            _ => Storage::Codes,
        }
    }

    /// Passes `take` what `work` makes of each block of a part, in their order.
    pub(super) fn map_blocks<'b, T: Send>(
        &'b self,
        part: usize,
        roles: &[Role],
        work: impl Fn(&mut Decoder<'b>, Block<'_>) -> Result<T, Problem> + Sync,
        take: Take<'_, T>,
    ) -> Result<()> {
        // The decoders that are not in use: one for blocks in sequence, and one a thread for the others.
        let idle = [(); 2].map(|()| Mutex::new(Vec::new()));
        let work = |block: Block<'_>| {
            let idle = &idle[usize::from(block.is_independent())];
            let lock = || idle.lock().unwrap_or_else(PoisonError::into_inner);
            let mut decoder = lock().pop().unwrap_or_else(|| self.decoder());
            if block.is_independent() {
                decoder.forget_rows();
            }
            let result = work(&mut decoder, block);
            lock().push(decoder);
            result
        };
        let columns =
            Columns { mapping: &self.mapping, roles, storage: &|role| self.storage(role) };
        in_file(self.object, || {
            self.source.map(self.object, columns, (part, BATCH_ROWS), &work, take)
        })
    }

    fn read_rows<'b, T: Send>(
        &'b self,
        part: usize,
        how: (&[Role], Decode<'b, T>),
        visit: &mut dyn FnMut(&[T]) -> Result<()>,
    ) -> Result<RowCounts> {
        let work = |decoder: &mut Decoder<'b>, mut block: Block<'_>| {
            let keys = decoder.keys(block.with(&Keys::ROLES))?;
            WantedRows::new(block, keys).decode(decoder, how, true)
        };
        let mut total = RowCounts::default();
        self.map_blocks(part, how.0, work, &mut |(rows, counts)| {
            total.add(counts);
            Ok(ControlFlow::Continue(visit(&rows)?))
        })?;
        Ok(total)
    }

    /// Passes a part's prints in the wanted symbols to `visit`.
    pub fn read_prints(
        &self,
        part: usize,
        visit: &mut dyn FnMut(&[Print]) -> Result<()>,
    ) -> Result<RowCounts> {
        self.read_rows(part, (&self.decoder().print_roles(), Decoder::prints), visit)
    }

    /// Passes a part's quotes in the wanted symbols to `visit`.
    pub fn read_quotes(
        &self,
        part: usize,
        visit: &mut dyn FnMut(&[Quote]) -> Result<()>,
    ) -> Result<RowCounts> {
        self.read_rows(part, (&self.decoder().quote_roles(), Decoder::quotes), visit)
    }
}

#[cfg(test)]
mod tests {
    use leadlag_numerics::Random;

    use super::*;
    use crate::{Reader, Wanted};

    /// Rows of which some are odd in one of the ways that files are.
    fn text(random: &mut Random, odd_share: f64) -> String {
        let (header, time): (_, fn(usize) -> String) = match random.below(3) {
            0 => {
                ("timestamp", |row| format!("2024-03-05 10:{:02}:{:02}.{row}", row / 60, row % 60))
            }
            1 => ("timestamp", |row| format!("17096490{:02}{row:09}", row / 2)),
            _ => ("time", |row| format!("10:{:02}:{:02}", row / 60, row % 60)),
        };
        let header = format!("{header},symbol,price,size,cond,ex,note");
        let mut lines = vec![header.clone()];
        for row in 0..150 {
            let mut pick = |choices: &[&str]| choices[random.below(choices.len())].to_owned();
            let mut fields = [
                time(row),
                pick(&["A", "A", "B", "\"B\"", " C ", "LONGSYMBOL", "LONGSYMBOM", "É"]),
                pick(&["51.23", "51", "0.0001", "5123.4567", "\"51.5\"", " 51.2", "5.1e1", ""]),
                pick(&["100", "0", "0.5", ""]),
                pick(&["", "@", "\"F,I\"", "Z"]),
                pick(&["N", "P", ""]),
                pick(&["", "x"]),
            ];
            let odd =
                ["x", "NA", "1,5", "\"a\"\"b\"", "\"a\nb\"", "a\"b", "=\"7\"", "\"1,234.5\"", "-1"];
            match (random.uniform() < odd_share && row > 0).then(|| random.below(12)) {
                Some(column @ 0..7) => fields[column] = odd[random.below(odd.len())].to_owned(),
                Some(other) => {
                    lines.push(["", ",,,,,,", " ,,\"\",,,,", &header, "1,2"][other - 7].to_owned())
                }
                None => {}
            }
            lines.push(fields.join(","));
        }
        lines.join(["\n", "\r\n"][random.below(2)])
    }

    #[test]
    fn blocks_give_the_prints_that_rows_give() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("2024-03-05.csv");
        let (mut random, mut independent) = (Random::new(0, 0), 0);
        for case in 0..300 {
            std::fs::write(&path, text(&mut random, [0.0, 0.01, 0.05][case % 3])).unwrap();
            let object =
                leadlag_storage::describe(&path, String::new(), path.metadata().ok().as_ref());
            let (reading, market, rules) = Default::default();
            let wanted =
                Wanted { all: case % 2 == 0, series: ["A".to_owned()].into(), ..Wanted::default() };
            let reader = Reader::new(&reading, &market, &rules, wanted);
            let Ok(file) = TickFile::open(&object, &reader) else { continue };
            // A row without a time takes another's, which need not be the same one.
            let shown = |prints: &[Print]| {
                let timeless = |print: &Print| Print {
                    time: print.time * i64::from(print.broken != 0),
                    ..*print
                };
                Vec::from_iter(prints.iter().map(|print| format!("{:?}", timeless(print))))
            };

            let (mut decoder, mut expected) = (file.decoder(), Vec::new());
            let roles = decoder.print_roles();
            let by_rows = file.scan(0, &roles, |batch| {
                let keys = decoder.keys(batch)?;
                expected.extend(shown(&decoder.prints(batch, keys)?));
                Ok(())
            });
            let mut found = Vec::new();
            let by_blocks = file.read_prints(0, &mut |prints| {
                found.extend(shown(prints));
                Ok(())
            });
            assert_eq!(
                by_blocks.as_ref().err().map(ToString::to_string),
                by_rows.err().map(|x| x.to_string())
            );
            if let Ok(counts) = by_blocks {
                assert_eq!(found, expected, "case {case}");
                let place = |counts: &RowCounts| {
                    (counts.unreadable, counts.first.as_ref().map(|x| x.0.to_string()))
                };
                assert!(
                    !reader.wanted.all || place(&counts) == place(&decoder.counts),
                    "case {case}"
                );
            }
            let _ = file.map_blocks(
                0,
                &roles,
                |_, block| Ok(block.is_independent()),
                &mut |is_independent| {
                    independent += usize::from(is_independent);
                    Ok(ControlFlow::Continue(()))
                },
            );
        }
        assert!(independent > 3000, "{independent}");
    }
}
