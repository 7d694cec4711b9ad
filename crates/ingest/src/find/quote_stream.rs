//! Takes a day's quotes to their symbols in time order, with few in memory at once.

use std::collections::BTreeMap;
use std::ops::Range;

use leadlag_core::clean::quotes::quote::Quote;
use leadlag_core::clean::quotes::symbol::{Request, SymbolQuotes};
use leadlag_core::error::Result;
use leadlag_core::grid::SECOND;
use leadlag_numerics::checkpoint::checkpoint;
use leadlag_numerics::parallel;

use super::spill::Spill;
use super::symbol_groups::SymbolGroups;
use crate::collect::DaySymbols;
use crate::values::decode::RowCounts;

/// The rows that are decoded together, while those before them are cleaned. A longer
/// segment is cleaned as it is decoded.
const ROUND_ROWS: Range<u64> = 3 << 18..1 << 21;
/// Quotes that are out of order are sorted this much at a time.
const SORTED_SPAN: i64 = 15 * SECOND;

pub type Visit<'a> = &'a mut dyn FnMut(&[Quote]) -> Result<()>;

/// Quotes that can be read by themselves.
pub struct Segment<'a> {
    /// The approximate number of quotes.
    pub rows: u64,
    pub read: Box<dyn Fn(Visit<'_>) -> Result<RowCounts> + Send + Sync + 'a>,
}

/// Each symbol's quotes, by its number.
pub type Symbols<'a> = Vec<Option<Box<SymbolQuotes<'a>>>>;

pub struct Stream<'a, 'b> {
    /// The instants of the day.
    pub day: Range<i64>,
    pub seen: &'b DaySymbols,
    /// Maps symbols to their main spellings.
    pub merged: &'b BTreeMap<u32, u32>,
    pub request: &'b (dyn Fn(u32) -> Request<'a> + Sync),
}

/// The segments in runs that fit in memory.
fn rounds<'a, 'b>(mut segments: &'a [Segment<'b>]) -> impl Iterator<Item = &'a [Segment<'b>]> {
    std::iter::from_fn(move || {
        let mut rows = segments.first()?.rows;
        let mut count = 1;
        while let Some(next) = segments.get(count).filter(|next| rows + next.rows <= ROUND_ROWS.end)
            && (rows < ROUND_ROWS.start || count < rayon::current_num_threads())
        {
            rows += next.rows;
            count += 1;
        }
        segments.split_off(..count)
    })
}

fn are_in_order(symbols: &Symbols<'_>) -> bool {
    symbols.iter().flatten().all(|symbol| !symbol.is_out_of_order)
}

impl<'a> Stream<'a, '_> {
    fn group(&self, groups: &mut SymbolGroups, quotes: &[Quote]) {
        let is_today = |quote: &&Quote| self.day.contains(&quote.time);
        if self.merged.is_empty() && quotes.iter().all(|quote| is_today(&quote)) {
            return groups.add(quotes);
        }
        let merged = |quote: &Quote| Quote {
            symbol: *self.merged.get(&quote.symbol).unwrap_or(&quote.symbol),
            ..*quote
        };
        groups.add(&Vec::from_iter(quotes.iter().filter(is_today).map(merged)));
    }

    fn clean(&self, symbols: &mut Symbols<'a>, round: &[SymbolGroups]) -> Result<()> {
        let is_new = |number: &usize| symbols.get(*number).is_none_or(Option::is_none);
        self.seen
            .admit(round.iter().flat_map(SymbolGroups::present).filter(is_new).map(|x| x as u32))?;
        let count = round.iter().map(SymbolGroups::symbols).fold(symbols.len(), usize::max);
        symbols.resize_with(count, || None);
        parallel::for_each(symbols.iter_mut().enumerate(), |(number, symbol)| {
            for run in round.iter().flat_map(|groups| groups.of(number)) {
                let new = || Box::new(SymbolQuotes::new((self.request)(number as u32)));
                symbol.get_or_insert_with(new).extend(run);
            }
        });
        Ok(())
    }

    /// Each segment's row counts; `None` if the quotes were out of order.
    fn pass(
        &self,
        segments: &[Segment<'_>],
        symbols: &mut Symbols<'a>,
    ) -> Result<Option<Vec<RowCounts>>> {
        let decode = |(segment, mut groups): (&Segment<'_>, SymbolGroups)| {
            groups.clear();
            let count = (segment.read)(&mut |quotes| {
                self.group(&mut groups, quotes);
                Ok(())
            })?;
            Ok((groups, count))
        };
        let mut counts = Vec::new();
        let mut last = Vec::new();
        let mut spare = Vec::new();
        for round in rounds(segments) {
            checkpoint();
            if round[0].rows > ROUND_ROWS.end {
                self.clean(symbols, &std::mem::take(&mut last))?;
                let mut groups = [SymbolGroups::default()];
                counts.push((round[0].read)(&mut |quotes| {
                    self.group(&mut groups[0], quotes);
                    self.clean(symbols, &groups)?;
                    groups[0].clear();
                    Ok(())
                })?);
            } else {
                spare.resize_with(round.len(), SymbolGroups::default);
                let (decoded, cleaned) = rayon::join(
                    || parallel::map(round.iter().zip(spare), decode),
                    || self.clean(symbols, &last),
                );
                cleaned?;
                let (groups, counted): (_, Vec<_>) = decoded.into_iter().collect::<Result<_>>()?;
                spare = std::mem::replace(&mut last, groups);
                counts.extend(counted);
            }
            if !are_in_order(symbols) {
                return Ok(None);
            }
        }
        self.clean(symbols, &last)?;
        Ok(are_in_order(symbols).then_some(counts))
    }

    /// The same quotes in time order, by way of `spill`. Those of one timestamp keep their order.
    fn sorted<'c>(
        &self,
        segments: &[Segment<'_>],
        spill: &'c Spill,
    ) -> Result<(Vec<Segment<'c>>, Vec<RowCounts>)> {
        let span = |time: i64| {
            self.day.contains(&time).then(|| ((time - self.day.start) / SORTED_SPAN) as i32)
        };
        let write = |segment: &Segment<'_>| -> Result<_> {
            let mut writer = spill.writer();
            let count = (segment.read)(&mut |quotes| writer.add(quotes, span))?;
            Ok((writer.finish()?, count))
        };
        let mut spans: BTreeMap<i32, Vec<(u64, usize)>> = BTreeMap::new();
        let mut counts = Vec::new();
        for (chunks, count) in parallel::try_map(segments, write)? {
            chunks
                .into_iter()
                .for_each(|(span, chunks)| spans.entry(span).or_default().extend(chunks));
            counts.push(count);
        }
        let segment = |chunks: Vec<(u64, usize)>| Segment {
            rows: chunks.iter().map(|chunk| chunk.1 as u64).sum(),
            read: Box::new(move |visit| {
                let mut quotes = Vec::new();
                for chunk in &chunks {
                    quotes.extend(spill.read::<Quote>(*chunk)?);
                }
                quotes.sort_by_key(|quote| quote.time);
                visit(&quotes).map(|()| RowCounts::default())
            }),
        };
        Ok((spans.into_values().map(segment).collect(), counts))
    }

    /// Each symbol's quotes, closed, and each segment's row counts.
    pub fn read(&self, segments: &[Segment<'_>]) -> Result<(Symbols<'a>, Vec<RowCounts>)> {
        let spill = Spill::default();
        let mut symbols = Symbols::new();
        let mut sorted = None;
        let counts = match self.pass(segments, &mut symbols)? {
            Some(counts) => counts,
            None => {
                let (segments, counts) = self.sorted(segments, &spill)?;
                symbols.clear();
                self.pass(sorted.insert(segments), &mut symbols)?;
                counts
            }
        };
        let close = |symbols: &mut Symbols<'a>| {
            symbols.iter_mut().flatten().map(|symbol| symbol.close()).filter(|again| *again).count()
        };
        if close(&mut symbols) > 0 {
            symbols.iter_mut().flatten().for_each(|symbol| symbol.again());
            self.pass(sorted.as_deref().unwrap_or(segments), &mut symbols)?;
            close(&mut symbols);
        }
        Ok((symbols, counts))
    }
}
