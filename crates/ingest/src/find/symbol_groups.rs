//! Quotes grouped by symbol, each symbol's in the order in which they came.

use std::ops::Range;

use leadlag_core::clean::quotes::quote::Quote;

/// Each batch is sorted by itself, while it is in the cache, and is written out in one sweep.
#[derive(Default)]
pub struct SymbolGroups {
    quotes: Vec<Quote>,
    /// Each symbol's ranges in `quotes`, by its number.
    runs: Vec<Vec<Range<usize>>>,
    /// Scratch for one batch's counting sort: where each symbol's next row goes, and the sorted rows.
    next: Vec<u32>,
    order: Vec<u32>,
}

impl SymbolGroups {
    pub fn clear(&mut self) {
        self.quotes.clear();
        self.runs.iter_mut().for_each(Vec::clear);
    }

    pub fn rows(&self) -> usize {
        self.quotes.len()
    }

    /// One more than the highest symbol number.
    pub fn symbols(&self) -> usize {
        self.runs.len()
    }

    /// The numbers of the symbols that have quotes.
    pub fn present(&self) -> impl Iterator<Item = usize> {
        (0..self.runs.len()).filter(|symbol| !self.runs[*symbol].is_empty())
    }

    pub fn of(&self, symbol: usize) -> impl Iterator<Item = &[Quote]> {
        self.runs.get(symbol).into_iter().flatten().map(|run| &self.quotes[run.clone()])
    }

    pub fn add(&mut self, batch: &[Quote]) {
        let Self { quotes, runs, next, order } = self;
        next.fill(0);
        for quote in batch {
            let symbol = quote.symbol as usize;
            if symbol >= next.len() {
                next.resize(symbol + 1, 0);
                runs.resize_with(symbol + 1, Vec::new);
            }
            next[symbol] += 1;
        }
        let mut end = 0;
        for (next, runs) in next.iter_mut().zip(runs).filter(|(count, _)| **count > 0) {
            let start = end;
            end += std::mem::replace(next, start);
            runs.push(quotes.len() + start as usize..quotes.len() + end as usize);
        }
        order.resize(batch.len(), 0);
        for (row, quote) in (0..).zip(batch) {
            let next = &mut next[quote.symbol as usize];
            order[*next as usize] = row;
            *next += 1;
        }
        quotes.extend(order.iter().map(|row| batch[*row as usize]));
    }
}
