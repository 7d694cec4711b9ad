//! Trades that are in the input more than once, and rows that traded nothing.

use std::collections::{HashMap, HashSet};

use foldhash::fast::FixedState;
use leadlag_core::clean::Screened;
use leadlag_core::clean::rules::{Duplicates, Rule};
use leadlag_core::grid::{SECOND, Trade};

use crate::auctions::Auctions;
use crate::defects::Negative;

/// The file that some trades are from.
#[derive(Clone, Copy)]
pub struct SourceFile<'a> {
    pub file: &'a str,
    /// Whether it repeats the trades of the vendor's other files, beside its own subject.
    pub repeats_trades: bool,
    /// Whether all its venues are known to trade the same instrument.
    pub is_consolidated: bool,
}

/// A series' trades in one part of a file.
#[derive(Default)]
pub struct Piece {
    pub series: Screened,
    /// Each trade's digest, if duplicates are to be dropped or the rows are snapshots.
    pub digests: Vec<u32>,
    /// Each trade's venue. It stays empty until a trade has one.
    pub venues: Vec<u16>,
    pub is_secondary: bool,
    pub is_sizeless: bool,
    /// Whether the digests are running volumes.
    pub has_snapshots: bool,
    /// The instant and the digest of the last snapshot before the open.
    pub before_open: Option<(i64, u32)>,
    pub negative: Negative,
    /// The open of its first bar. An opening auction has the time −1, so that it comes first.
    pub open: Option<Trade>,
    pub auctions: Auctions,
}

impl Piece {
    #[inline(always)]
    pub fn push(&mut self, trade: Trade, venue: u16) {
        if venue != 0 {
            if self.venues.len() < self.series.trades.len() {
                self.venues.resize(self.series.trades.len(), 0);
            }
            self.venues.push(venue);
        }
        self.series.trades.push(trade);
    }

    pub fn venue(&self, index: usize) -> u16 {
        self.venues.get(index).copied().unwrap_or(0)
    }

    /// Drops under `rule` the trades for whose index `keep` does not hold.
    fn retain(&mut self, rule: Rule, mut keep: impl FnMut(&Self, usize) -> bool) {
        fn filter<T>(items: &mut Vec<T>, kept: &[bool]) {
            let mut kept = kept.iter();
            items.retain(|_| kept.next() == Some(&true));
        }
        let kept: Vec<bool> =
            (0..self.series.trades.len()).map(|index| keep(self, index)).collect();
        self.series.dropped[rule as usize] += kept.iter().filter(|kept| !**kept).count() as u64;
        filter(&mut self.series.trades, &kept);
        filter(&mut self.digests, &kept);
        filter(&mut self.venues, &kept);
    }
}

/// Drops the rows that traded nothing: those of size zero, unless the series has no others, as an
/// index has not, and the snapshots whose running volume an earlier one had.
pub fn drop_empty(pieces: &mut [(SourceFile<'_>, Piece)]) {
    if pieces.iter().any(|(_, piece)| !piece.is_sizeless) {
        for (_, piece) in pieces.iter_mut().filter(|(_, piece)| piece.is_sizeless) {
            piece.retain(Rule::Size, |_, _| false);
        }
    }
    let mut snapshots: Vec<&mut Piece> =
        pieces.iter_mut().map(|x| &mut x.1).filter(|x| x.has_snapshots && !x.is_sizeless).collect();
    let at_open = snapshots.iter().filter_map(|piece| piece.before_open).max().map(|last| last.1);
    // The time and the index of the first row with each volume.
    let mut firsts = HashMap::with_hasher(FixedState::default());
    for (number, piece) in snapshots.iter().enumerate() {
        for (index, trade) in piece.series.trades.iter().enumerate() {
            let row = (trade.time(), number, index);
            let first = firsts.entry((piece.digests[index], piece.venue(index))).or_insert(row);
            *first = row.min(*first);
        }
    }
    for (number, piece) in snapshots.iter_mut().enumerate() {
        piece.retain(Rule::Size, |piece, index| {
            let (_, first_piece, first) = firsts[&(piece.digests[index], piece.venue(index))];
            (first_piece, first) == (number, index) && Some(piece.digests[index]) != at_open
        });
    }
}

fn key(trade: &Trade) -> (i64, u64) {
    (trade.time(), trade.price.to_bits())
}

/// Drops what one vendor's feeds have in common, and if asked every row that equals another.
pub fn drop_duplicates(pieces: &mut [(SourceFile<'_>, Piece)], duplicates: Duplicates) {
    if duplicates == Duplicates::Drop {
        let mut seen = HashSet::with_hasher(FixedState::default());
        for (_, piece) in &mut *pieces {
            piece.retain(Rule::Duplicate, |piece, index| {
                let trade = &piece.series.trades[index];
                seen.insert((
                    key(trade),
                    trade.side(),
                    piece.digests.get(index).copied(),
                    piece.venue(index),
                ))
            });
        }
    }
    if pieces.iter().any(|(_, piece)| !piece.is_secondary && !piece.series.trades.is_empty()) {
        for (_, piece) in pieces.iter_mut().filter(|(_, piece)| piece.is_secondary) {
            piece.retain(Rule::Duplicate, |_, _| false);
        }
    }
    if pieces.iter().any(|(source, _)| source.repeats_trades)
        && pieces.iter().any(|x| x.0.file != pieces[0].0.file)
    {
        drop_overlap(pieces);
    }
}

/// A file that repeats trades keeps, at each time and price, only as many as the files before it lack.
fn drop_overlap(pieces: &mut [(SourceFile<'_>, Piece)]) {
    pieces.sort_by_key(|(source, _)| source.repeats_trades);
    let mut known: HashMap<_, u32, _> = HashMap::with_hasher(FixedState::default());
    for file in pieces.chunk_by_mut(|a, b| a.0.file == b.0.file) {
        let mut counts = HashMap::with_hasher(FixedState::default());
        for (source, piece) in file {
            piece.retain(Rule::Duplicate, |piece, index| {
                let trade = &piece.series.trades[index];
                let count = counts.entry(key(trade)).or_insert(0);
                let known = known.entry(key(trade)).or_default();
                *count += 1;
                let is_new = !source.repeats_trades || *count > *known;
                *known += u32::from(is_new);
                is_new
            });
        }
    }
}

/// The longest run of timestamps at which every price comes an even number of times, and whether it is
/// the whole series. A shorter run than `shortest` can be missed, unless it starts the series.
pub fn doubled_timestamps(trades: &[Trade], shortest: usize) -> (usize, bool) {
    let is_simultaneous = |a: &Trade, b: &Trade| a.time() == b.time();
    let is_doubled = |stamp: &&[Trade]| {
        stamp.len().is_multiple_of(2)
            && stamp.iter().fold(0, |bits, trade| bits ^ trade.price.to_bits()) == 0
    };
    let count = |(stamps, length), stamp: &[Trade]| (stamps + 1, length + stamp.len());
    let (mut longest, mut index) = (0, 0);
    // Such a run has at least two trades for each timestamp, so few trades need to be looked at.
    while let Some(trade) = trades.get(index) {
        let tied = trades[..index].iter().rev().take_while(|other| is_simultaneous(other, trade));
        let (before, after) = trades.split_at(index - tied.count());
        let (earlier, _) =
            before.chunk_by(is_simultaneous).rev().take_while(is_doubled).fold((0, 0), count);
        let (later, length) =
            after.chunk_by(is_simultaneous).take_while(is_doubled).fold((0, 0), count);
        if length == trades.len() {
            return (later, true);
        }
        longest = longest.max(earlier + later);
        let next = after[length..].chunk_by(is_simultaneous).next().map_or(0, <[Trade]>::len);
        index = before.len() + length + next + 2 * shortest - 1;
    }
    (longest, trades.is_empty())
}

/// A warning if a sample of one file's trades in a series nearly all stand in an earlier file.
pub fn in_two_files(name: &str, pieces: &[(SourceFile<'_>, Piece)]) -> Option<String> {
    const SAMPLE: usize = 64;
    let files: Vec<_> = pieces.chunk_by(|a, b| a.0.file == b.0.file).take(16).collect();
    if files.len() < 2 {
        return None;
    }
    let keys = |file: &[(SourceFile<'_>, Piece)]| -> Vec<_> {
        file.iter()
            .flat_map(|piece| &piece.1.series.trades)
            .map(|trade| (trade.time(), trade.price.to_bits()))
            .collect()
    };
    let mut earlier: Vec<(&str, HashSet<_>)> = Vec::new();
    for file in files {
        let keys = keys(file);
        let sample = || keys.iter().step_by(keys.len() / SAMPLE + 1);
        for (other, known) in &earlier {
            // Trades stamped to the second often agree by chance; finer ones never do.
            let shared = sample().filter(|key| known.contains(*key)).count();
            let needed = if sample().all(|key| key.0 % SECOND == 0) { 0.95 } else { 0.1 };
            if shared >= 3 && shared as f64 >= needed * sample().count() as f64 {
                return Some(format!(
                    "{other} and {} hold the same trades of {name}, which now count twice; remove one of them from the input, or set `duplicates = \"drop\"` under [clean]",
                    file[0].0.file
                ));
            }
        }
        earlier.push((file[0].0.file, keys.into_iter().collect()));
    }
    None
}

#[cfg(test)]
mod tests {
    use leadlag_numerics::Random;

    use super::*;

    #[test]
    fn skipping_finds_every_long_run_of_doubled_timestamps() {
        let mut random = Random::new(0, 0);
        for _ in 0..500 {
            let counts = [1, 2, 2, 2, 2, 2, 4, 15];
            let counts = Vec::from_iter((0..random.below(30)).map(|_| counts[random.below(8)]));
            let stamps =
                (0..).zip(&counts).map(|(time, count)| vec![Trade::new(time, 9.5, 0); *count]);
            let runs = counts.split(|count| count % 2 == 1);
            let expected = runs.map(<[usize]>::len).max().unwrap();
            let (longest, is_whole) = doubled_timestamps(&Vec::from_iter(stamps).concat(), 5);
            assert_eq!(is_whole, expected == counts.len(), "{counts:?}");
            assert!(longest == expected || longest < expected && expected < 5, "{counts:?}");
        }
    }
}
