//! One pass over a file that has to be read from its start: its days, its symbols and its rows.

use std::collections::BTreeMap;
use std::ops::ControlFlow;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use leadlag_core::error::Result;

use super::days::PartDays;
use super::open::TickFile;
use super::rows::WantedRows;
use crate::format::blocks::Block;
use crate::kept::Decoded;
use crate::limits::{MOST_SYMBOLS, too_many_symbols};
use crate::values::decode::{Decoder, Keys, RowCounts, kind_roles};
use crate::vendor::mapping::Field;
use crate::vendor::role::Role;

/// A smaller file is always read to its end, so that damage shows before any day is started.
const LARGE_FILE: u64 = if cfg!(test) { 1 << 14 } else { 1 << 24 };

impl TickFile<'_> {
    /// Whether its rows all lie on the day that its path names, and are all of one kind.
    fn is_of_one_day(&self) -> bool {
        let market = self.reader.market;
        matches!(self.mapping.field(Role::Date), Some(Field::Constant(_)))
            && (self.formats.zone, market.day_start()) == (market.zone, 0)
            && !self.formats.ends_intervals
            && kind_roles(&self.mapping, &self.contents).is_empty()
    }

    fn may_have_quotes(&self) -> bool {
        self.mapping.has_both_sides() || self.mapping.has(Role::Kind)
    }

    /// Fills in `found`, and returns the rows of each wanted symbol. The decoded rows are kept if
    /// there is room. If there is none, a large file of one day is left at that point, since its
    /// day is known, and the symbols are then only those so far.
    pub(super) fn first_pass<'b>(&'b self, found: &mut PartDays) -> Result<BTreeMap<String, u64>> {
        let reader = self.reader;
        let (has_prints, has_quotes) =
            (self.mapping.has(Role::Price), reader.needs_quotes() && self.may_have_quotes());
        let (print_roles, quote_roles) =
            (self.decoder().print_roles(), self.decoder().quote_roles());
        let first_roles = [&Keys::ROLES[..], &kind_roles(&self.mapping, &self.contents)].concat();
        let keeps = AtomicBool::new(reader.kept.admit(0, [].into_iter()));
        let mut roles = first_roles.clone();
        roles.extend(print_roles.iter().filter(|_| has_prints && keeps.load(Relaxed)));
        roles.extend(quote_roles.iter().filter(|_| has_quotes && keeps.load(Relaxed)));
        roles.sort_unstable();
        roles.dedup();

        let work = |decoder: &mut Decoder<'b>, mut block: Block<'_>| {
            let batch = block.with(&first_roles);
            let keys = decoder.keys(batch)?;
            let mut days = PartDays::default();
            self.note_days(&mut days, batch, &keys.times, &decoder.kinds(batch)?)?;
            let symbols: Vec<u32> = keys.wanted().flatten().collect();
            let runs: Vec<_> = symbols
                .chunk_by(|a, b| a == b)
                .map(|run| (run[0] as usize, run.len() as u64))
                .collect();
            let mut wanted = keeps.load(Relaxed).then(|| WantedRows::new(block, keys));
            // A column that cannot be decoded is reported when its day is read.
            let prints = wanted
                .as_mut()
                .filter(|_| has_prints)
                .and_then(|x| x.decode(decoder, (&print_roles, Decoder::prints), !has_quotes).ok());
            let quotes = wanted
                .as_mut()
                .filter(|_| has_quotes)
                .and_then(|x| x.decode(decoder, (&quote_roles, Decoder::quotes), true).ok());
            Ok((days, runs, prints, quotes))
        };
        let may_stop = self.object.size >= LARGE_FILE && self.is_of_one_day();
        let (mut all_prints, mut all_quotes) = (Some(Decoded::default()), Some(Decoded::default()));
        let (mut counts, mut symbols) = (Vec::new(), 0);
        self.map_blocks(0, &roles, work, &mut |(days, runs, prints, quotes)| {
            for (symbol, rows) in runs {
                counts.resize(counts.len().max(symbol + 1), 0);
                symbols += usize::from(counts[symbol] == 0);
                counts[symbol] += rows;
            }
            if symbols > MOST_SYMBOLS && reader.wanted.all {
                return Err(too_many_symbols().into());
            }
            let bytes = prints.as_ref().map_or(0, |x| size_of_val(&x.0[..]))
                + quotes.as_ref().map_or(0, |x| size_of_val(&x.0[..]));
            keeps.fetch_and(reader.kept.admit(bytes, days.all()), Relaxed);
            found.merge(days);
            all_prints = with_block(all_prints.take(), prints.filter(|_| keeps.load(Relaxed)));
            all_quotes = with_block(all_quotes.take(), quotes.filter(|_| keeps.load(Relaxed)));
            let stops = may_stop && !keeps.load(Relaxed) && found.all().next().is_some();
            Ok(if stops { ControlFlow::Break(()) } else { ControlFlow::Continue(()) })
        })?;
        reader.kept.insert(self.object, all_prints, all_quotes);
        let counted = (0..).zip(counts).filter(|(symbol, rows)| *symbol > 0 && *rows > 0);
        Ok(counted.map(|(symbol, rows)| (reader.symbols.name(symbol), rows)).collect())
    }
}

/// The rows so far with one more block; `None` if any block is missing.
fn with_block<T>(
    rows: Option<Decoded<T>>,
    block: Option<(Vec<T>, RowCounts)>,
) -> Option<Decoded<T>> {
    let mut rows = rows?;
    rows.add(block?);
    Some(rows)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Reader, Wanted};

    /// The rows that the first pass counts and the days that it finds, and the rows that are then read.
    fn pass(has_dates: bool, has_room: bool) -> (u64, usize, usize) {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("2024-03-05.csv");
        let row = |row: usize| {
            let date =
                if has_dates { format!("2024-03-0{} ", 5 + row / 1999) } else { String::new() };
            format!("{date}10:{:02}:{:02},A,51.2\n", row / 60, row % 60)
        };
        let rows = String::from_iter((0..2000).map(row));
        std::fs::write(&path, format!("time,symbol,price\n{rows}")).unwrap();
        let object = leadlag_storage::describe(&path, String::new(), path.metadata().ok().as_ref());
        let (reading, market, rules) = Default::default();
        let reader = Reader::new(&reading, &market, &rules, Wanted::everything());
        reader.kept.admit(if has_room { 0 } else { usize::MAX / 2 }, [].into_iter());
        let file = TickFile::open(&object, &reader).unwrap();
        let mut days = PartDays::default();
        let counted = file.first_pass(&mut days).unwrap()["A"];
        assert_eq!(reader.kept.take_prints(&object).is_some(), has_room);
        let mut read = 0;
        let mut count = |prints: &[_]| {
            read += prints.len();
            Ok(())
        };
        file.read_prints(0, &mut count).unwrap();
        (counted, days.all().count(), read)
    }

    #[test]
    fn only_a_file_of_one_day_whose_rows_are_not_kept_is_left_early() {
        assert_eq!(pass(false, true), (2000, 1, 2000));
        assert_eq!(pass(true, false), (2000, 2, 2000));
        let (counted, days, read) = pass(false, false);
        assert!(counted < 100 && (days, read) == (1, 2000));
    }
}
