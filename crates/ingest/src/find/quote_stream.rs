//! Takes a day's quotes to their symbols in time order, with few in memory at once.

use std::borrow::Cow;
use std::collections::{BTreeMap, BTreeSet};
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
/// Such a segment is cleaned this many rows at a time.
const CLEANED_ROWS: usize = 1 << 16;
/// Quotes that are out of order are sorted this much at a time.
const SORTED_SPAN: i64 = 15 * SECOND;

pub type Visit<'a> = &'a mut dyn FnMut(&[Quote]) -> Result<()>;

/// Quotes that can be read by themselves.
pub struct Segment<'a> {
    /// The approximate number of quotes.
    pub rows: u64,
    pub read: Box<dyn Fn(Visit<'_>) -> Result<RowCounts> + Send + Sync + 'a>,
}

impl<'a> Segment<'a> {
    pub fn in_memory(blocks: &'a [Vec<Quote>]) -> Self {
        Self {
            rows: blocks.iter().map(|block| block.len() as u64).sum(),
            read: Box::new(|visit| {
                blocks.iter().try_for_each(|block| visit(block)).map(|()| RowCounts::default())
            }),
        }
    }
}

/// The numbers of some symbols.
type Numbers = BTreeSet<usize>;

/// What a pass found in a segment.
#[derive(Default)]
struct Contents {
    counts: RowCounts,
    symbols: Numbers,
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
fn rounds<'a, 'b>(
    mut segments: &'a [&'a Segment<'b>],
) -> impl Iterator<Item = &'a [&'a Segment<'b>]> {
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

/// The symbols of which `holds` is true.
fn those<'a>(symbols: &mut Symbols<'a>, holds: impl Fn(&mut SymbolQuotes<'a>) -> bool) -> Numbers {
    let numbers = symbols.iter_mut().enumerate();
    numbers.filter_map(|(number, symbol)| holds(symbol.as_mut()?).then_some(number)).collect()
}

/// The segments that have any of `symbols`.
fn holding<'a, 'b>(
    segments: &'a [Segment<'b>],
    contents: &[Contents],
    symbols: &Numbers,
) -> Vec<&'a Segment<'b>> {
    let all = segments.iter().zip(contents);
    all.filter(|(_, contents)| !contents.symbols.is_disjoint(symbols)).map(|x| x.0).collect()
}

impl<'a> Stream<'a, '_> {
    /// The day's quotes under their symbols' main spellings, of `only` some symbols or of all.
    fn selected<'q>(&self, quotes: &'q [Quote], only: Option<&Numbers>) -> Cow<'q, [Quote]> {
        let is_today = |quote: &&Quote| self.day.contains(&quote.time);
        if only.is_none() && self.merged.is_empty() && quotes.iter().all(|quote| is_today(&quote)) {
            return quotes.into();
        }
        let merged = |quote: &Quote| Quote {
            symbol: *self.merged.get(&quote.symbol).unwrap_or(&quote.symbol),
            ..*quote
        };
        let is_asked_for =
            |quote: &Quote| only.is_none_or(|only| only.contains(&(quote.symbol as usize)));
        quotes.iter().filter(is_today).map(merged).filter(is_asked_for).collect()
    }

    fn clean(&self, symbols: &mut Symbols<'a>, round: &[SymbolGroups]) -> Result<()> {
        let is_new = |number: &usize| symbols.get(*number).is_none_or(Option::is_none);
        self.seen
            .admit(round.iter().flat_map(SymbolGroups::present).filter(is_new).map(|x| x as u32))?;
        let count = round.iter().map(SymbolGroups::symbols).fold(symbols.len(), usize::max);
        symbols.resize_with(count, || None);
        let runs = |number: usize| round.iter().flat_map(move |groups| groups.of(number));
        let present =
            symbols.iter_mut().enumerate().filter(|(number, _)| runs(*number).next().is_some());
        parallel::for_each(present, |(number, symbol)| {
            let symbol = symbol
                .get_or_insert_with(|| Box::new(SymbolQuotes::new((self.request)(number as u32))));
            runs(number).for_each(|run| symbol.extend(run));
        });
        Ok(())
    }

    /// Gives the segments' quotes to their symbols, and returns what each segment held. It gives up,
    /// with `None`, once most symbols are out of order, as they are with a file for each venue.
    fn pass(
        &self,
        segments: &[&Segment<'_>],
        only: Option<&Numbers>,
        symbols: &mut Symbols<'a>,
    ) -> Result<Option<Vec<Contents>>> {
        let decode = |(segment, mut groups): (&&Segment<'_>, SymbolGroups)| {
            groups.clear();
            let counts = (segment.read)(&mut |quotes| {
                groups.add(&self.selected(quotes, only));
                Ok(())
            })?;
            let symbols = groups.present().collect();
            Ok((groups, Contents { counts, symbols }))
        };
        let mut contents = Vec::new();
        let mut last = Vec::new();
        let mut spare = Vec::new();
        for round in rounds(segments) {
            checkpoint();
            if round[0].rows > ROUND_ROWS.end {
                self.clean(symbols, &std::mem::take(&mut last))?;
                let (mut groups, mut present) = (SymbolGroups::default(), Numbers::new());
                let counts = (round[0].read)(&mut |quotes| {
                    groups.add(&self.selected(quotes, only));
                    if groups.rows() >= CLEANED_ROWS {
                        self.clean(symbols, std::slice::from_ref(&groups))?;
                        present.extend(groups.present());
                        groups.clear();
                    }
                    Ok(())
                })?;
                present.extend(groups.present());
                last = vec![groups];
                contents.push(Contents { counts, symbols: present });
            } else {
                spare.resize_with(round.len(), SymbolGroups::default);
                let (decoded, cleaned) = rayon::join(
                    || parallel::map(round.iter().zip(spare), decode),
                    || self.clean(symbols, &last),
                );
                cleaned?;
                let (groups, found): (_, Vec<_>) = decoded.into_iter().collect::<Result<_>>()?;
                spare = std::mem::replace(&mut last, groups);
                contents.extend(found);
            }
            let all = || symbols.iter().flatten();
            if only.is_none()
                && 2 * all().filter(|symbol| symbol.is_out_of_order).count() > all().count()
            {
                return Ok(None);
            }
        }
        self.clean(symbols, &last)?;
        Ok(Some(contents))
    }

    /// The quotes of `only` some symbols, or of all, in time order, by way of `spill`. Those of one
    /// timestamp keep their order. Each segment's row counts come with them.
    fn sorted<'c>(
        &self,
        segments: &[&Segment<'_>],
        only: Option<&Numbers>,
        spill: &'c Spill,
    ) -> Result<(Vec<Segment<'c>>, Vec<RowCounts>)> {
        let span = |time: i64| Some(((time - self.day.start) / SORTED_SPAN) as i32);
        let write = |segment: &&Segment<'_>| -> Result<_> {
            let mut writer = spill.writer();
            let count =
                (segment.read)(&mut |quotes| writer.add(&self.selected(quotes, only), span))?;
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

    /// Each symbol's quotes, closed, and each segment's row counts. A symbol that is out of order,
    /// or whose limit on spreads was guessed wrong, is read again from the segments that have it.
    pub fn read(&self, segments: &[Segment<'_>]) -> Result<(Symbols<'a>, Vec<RowCounts>)> {
        let spill = Spill::default();
        let mut symbols = Symbols::new();
        let all = Vec::from_iter(segments);
        let (contents, sorted, disordered) = match self.pass(&all, None, &mut symbols)? {
            Some(contents) => {
                let disordered = those(&mut symbols, |symbol| symbol.is_out_of_order);
                disordered.iter().for_each(|number| symbols[*number] = None);
                let (sorted, _) = self.sorted(
                    &holding(segments, &contents, &disordered),
                    Some(&disordered),
                    &spill,
                )?;
                (contents, sorted, Some(disordered))
            }
            None => {
                symbols.clear();
                let (sorted, counts) = self.sorted(&all, None, &spill)?;
                let contents =
                    counts.into_iter().map(|counts| Contents { counts, ..Contents::default() });
                (contents.collect(), sorted, None)
            }
        };
        let in_order = self.pass(&Vec::from_iter(&sorted), None, &mut symbols)?.unwrap_or_default();

        let again = those(&mut symbols, SymbolQuotes::close);
        again
            .iter()
            .for_each(|number| symbols[*number].iter_mut().for_each(|symbol| symbol.again()));
        let (of_sorted, of_files): (Numbers, Numbers) =
            again.iter().partition(|number| disordered.as_ref().is_none_or(|x| x.contains(number)));
        self.pass(&holding(segments, &contents, &of_files), Some(&of_files), &mut symbols)?;
        self.pass(&holding(&sorted, &in_order, &of_sorted), Some(&of_sorted), &mut symbols)?;
        those(&mut symbols, SymbolQuotes::close);
        Ok((symbols, contents.into_iter().map(|contents| contents.counts).collect()))
    }
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::AtomicUsize;
    use std::sync::atomic::Ordering::Relaxed;

    use leadlag_core::clean::quotes::mids::Options;
    use leadlag_core::clean::quotes::quote::{Feed, State};

    use super::*;

    /// Each symbol's kept quotes and mid-quotes, and how often each of `files` was read.
    fn read(files: &[Vec<Quote>]) -> (Vec<String>, Vec<usize>) {
        let reads = Vec::from_iter(files.iter().map(|_| AtomicUsize::new(0)));
        let segments = files.iter().zip(&reads).map(|(quotes, reads)| Segment {
            rows: quotes.len() as u64,
            read: Box::new(|visit| {
                reads.fetch_add(1, Relaxed);
                visit(quotes).map(|()| RowCounts::default())
            }),
        });
        let day = 0..10_000 * SECOND;
        let options = Options { max_spread: 50.0, spike_threshold: 0.0, keeps_ticks: false };
        let request = |_| Request {
            options,
            session: Some(0..10_000 * SECOND),
            by_venue: false,
            trade_times: &[],
            meets_trades: false,
        };
        let stream = Stream {
            day,
            seen: &DaySymbols::new(Default::default()),
            merged: &BTreeMap::new(),
            request: &request,
        };
        let (symbols, _) = stream.read(&Vec::from_iter(segments)).unwrap();
        let mids = symbols.into_iter().flatten().map(|symbol| symbol.finish().whole);
        (
            mids.map(|x| format!("{} {:?}", x.kept, x.prices)).collect(),
            reads.iter().map(|x| x.load(Relaxed)).collect(),
        )
    }

    #[test]
    fn only_the_files_of_a_symbol_in_trouble_are_read_again() {
        // The spreads of symbols 1 and 2 narrow so much that their first quotes turn out too wide.
        let file = |symbol: u32| {
            let quote = |row: i64| {
                let spread = if symbol < 3 && row < 2000 { 2.0 } else { 0.01 };
                let bid = 50.0 + (row % 7) as f64;
                Quote {
                    time: row * SECOND,
                    bid,
                    ask: bid + spread,
                    symbol,
                    venue: 0,
                    feed: Feed::Best,
                    state: State::Firm,
                }
            };
            Vec::from_iter((0..6000).map(quote))
        };
        let mut files = [1, 2, 3, 4, 5].map(file);
        let (expected, reads) = read(&files);
        assert!(expected[0].starts_with("4000 ") && expected[2].starts_with("6000 "));
        assert_eq!(reads, [2, 2, 1, 1, 1]);
        files[1].swap(10, 5000);
        files[2].swap(10, 5000);
        assert_eq!(read(&files), (expected.clone(), vec![2, 2, 2, 1, 1]));
        files.iter_mut().for_each(|file| file.reverse());
        assert_eq!(read(&files).0, expected);
    }
}
