//! Takes a day's quotes to their symbols in time order, with few in memory at once.

use std::collections::BTreeMap;
use std::ops::Range;

use leadlag_core::clean::quotes::quote::Quote;
use leadlag_core::clean::quotes::symbol::{Request, SymbolQuotes};
use leadlag_core::error::Result;
use leadlag_core::grid::SECOND;
use leadlag_numerics::checkpoint::checkpoint;
use leadlag_numerics::parallel;

use super::piles::Piles;
use super::spill::Spill;
use crate::values::decode::Tally;

/// The rows that are decoded together, while those before them are worked through. A longer
/// stretch is worked through as it is decoded.
const WAVE_ROWS: Range<u64> = 3 << 18..1 << 21;
/// Quotes that are out of order are sorted this much at a time.
const SORTED_SPAN: i64 = 15 * SECOND;

pub type Visit<'a> = &'a mut dyn FnMut(&[Quote]) -> Result<()>;

/// Quotes that can be read by themselves.
pub struct Stretch<'a> {
    /// About how many.
    pub rows: u64,
    pub read: Box<dyn Fn(Visit<'_>) -> Result<Tally> + Send + Sync + 'a>,
}

/// By their numbers.
pub type Symbols<'a> = Vec<Option<Box<SymbolQuotes<'a>>>>;

pub struct Stream<'a, 'b> {
    /// The instants of the day.
    pub day: Range<i64>,
    /// Symbols that are another.
    pub merged: &'b BTreeMap<u32, u32>,
    pub request: &'b (dyn Fn(u32) -> Request<'a> + Sync),
}

/// The stretches in runs that fit in memory.
fn waves<'a, 'b>(mut stretches: &'a [Stretch<'b>]) -> impl Iterator<Item = &'a [Stretch<'b>]> {
    std::iter::from_fn(move || {
        let mut rows = stretches.first()?.rows;
        let mut count = 1;
        while let Some(next) = stretches.get(count).filter(|next| rows + next.rows <= WAVE_ROWS.end)
            && (rows < WAVE_ROWS.start || count < rayon::current_num_threads())
        {
            rows += next.rows;
            count += 1;
        }
        stretches.split_off(..count)
    })
}

fn are_in_order(symbols: &Symbols<'_>) -> bool {
    symbols.iter().flatten().all(|symbol| !symbol.is_out_of_order)
}

impl<'a> Stream<'a, '_> {
    fn pile(&self, piles: &mut Piles, quotes: &[Quote]) {
        let is_today = |quote: &&Quote| self.day.contains(&quote.time);
        if self.merged.is_empty() && quotes.iter().all(|quote| is_today(&quote)) {
            return piles.add(quotes);
        }
        let merged = |quote: &Quote| Quote {
            symbol: *self.merged.get(&quote.symbol).unwrap_or(&quote.symbol),
            ..*quote
        };
        piles.add(&Vec::from_iter(quotes.iter().filter(is_today).map(merged)));
    }

    fn work_through(&self, symbols: &mut Symbols<'a>, wave: &[Piles]) {
        let count = wave.iter().map(Piles::symbols).fold(symbols.len(), usize::max);
        symbols.resize_with(count, || None);
        parallel::for_each(symbols.iter_mut().enumerate(), |(number, symbol)| {
            for run in wave.iter().flat_map(|piles| piles.of(number)) {
                let new = || Box::new(SymbolQuotes::new((self.request)(number as u32)));
                symbol.get_or_insert_with(new).extend(run);
            }
        });
    }

    /// Each stretch's tally; `None` if the quotes were out of order.
    fn pass(
        &self,
        stretches: &[Stretch<'_>],
        symbols: &mut Symbols<'a>,
    ) -> Result<Option<Vec<Tally>>> {
        let decode = |(stretch, mut piles): (&Stretch<'_>, Piles)| {
            piles.clear();
            let tally = (stretch.read)(&mut |quotes| {
                self.pile(&mut piles, quotes);
                Ok(())
            })?;
            Ok((piles, tally))
        };
        let mut tallies = Vec::new();
        let mut last = Vec::new();
        let mut spare = Vec::new();
        for wave in waves(stretches) {
            checkpoint();
            if wave[0].rows > WAVE_ROWS.end {
                self.work_through(symbols, &std::mem::take(&mut last));
                let mut piles = [Piles::default()];
                tallies.push((wave[0].read)(&mut |quotes| {
                    self.pile(&mut piles[0], quotes);
                    self.work_through(symbols, &piles);
                    piles[0].clear();
                    Ok(())
                })?);
            } else {
                spare.resize_with(wave.len(), Piles::default);
                let (decoded, ()) = rayon::join(
                    || parallel::map(wave.iter().zip(spare), decode),
                    || self.work_through(symbols, &last),
                );
                let (piles, counted): (_, Vec<_>) = decoded.into_iter().collect::<Result<_>>()?;
                spare = std::mem::replace(&mut last, piles);
                tallies.extend(counted);
            }
            if !are_in_order(symbols) {
                return Ok(None);
            }
        }
        self.work_through(symbols, &last);
        Ok(are_in_order(symbols).then_some(tallies))
    }

    /// The same quotes in time order, by way of `spill`. Those of one timestamp keep their order.
    fn sorted<'c>(
        &self,
        stretches: &[Stretch<'_>],
        spill: &'c Spill,
    ) -> Result<(Vec<Stretch<'c>>, Vec<Tally>)> {
        let span = |time: i64| {
            self.day.contains(&time).then(|| ((time - self.day.start) / SORTED_SPAN) as i32)
        };
        let write = |stretch: &Stretch<'_>| -> Result<_> {
            let mut writer = spill.writer();
            let tally = (stretch.read)(&mut |quotes| writer.add(quotes, span))?;
            Ok((writer.finish()?, tally))
        };
        let mut spans: BTreeMap<i32, Vec<(u64, usize)>> = BTreeMap::new();
        let mut tallies = Vec::new();
        for (chunks, tally) in parallel::try_map(stretches, write)? {
            chunks
                .into_iter()
                .for_each(|(span, chunks)| spans.entry(span).or_default().extend(chunks));
            tallies.push(tally);
        }
        let stretch = |chunks: Vec<(u64, usize)>| Stretch {
            rows: chunks.iter().map(|chunk| chunk.1 as u64).sum(),
            read: Box::new(move |visit| {
                let mut quotes = Vec::new();
                for chunk in &chunks {
                    quotes.extend(spill.read::<Quote>(*chunk)?);
                }
                quotes.sort_by_key(|quote| quote.time);
                visit(&quotes).map(|()| Tally::default())
            }),
        };
        Ok((spans.into_values().map(stretch).collect(), tallies))
    }

    /// Each symbol's quotes, closed, and each stretch's tally.
    pub fn play(&self, stretches: &[Stretch<'_>]) -> Result<(Symbols<'a>, Vec<Tally>)> {
        let spill = Spill::default();
        let mut symbols = Symbols::new();
        let mut sorted = None;
        let tallies = match self.pass(stretches, &mut symbols)? {
            Some(tallies) => tallies,
            None => {
                let (stretches, tallies) = self.sorted(stretches, &spill)?;
                symbols.clear();
                self.pass(sorted.insert(stretches), &mut symbols)?;
                tallies
            }
        };
        let close = |symbols: &mut Symbols<'a>| {
            symbols.iter_mut().flatten().map(|symbol| symbol.close()).filter(|again| *again).count()
        };
        if close(&mut symbols) > 0 {
            symbols.iter_mut().flatten().for_each(|symbol| symbol.again());
            self.pass(sorted.as_deref().unwrap_or(stretches), &mut symbols)?;
            close(&mut symbols);
        }
        Ok((symbols, tallies))
    }
}
