//! Rows that were decoded while their file was indexed, and are kept so that it is read only once.
//!
//! That suits a nightly run. Over many days, or beyond a limit on memory, nothing more is kept.

use std::collections::{BTreeSet, HashMap};
use std::sync::{Mutex, MutexGuard, PoisonError};

use leadlag_core::clean::quotes::quote::Quote;
use leadlag_storage::Object;

use crate::values::decode::RowCounts;
use crate::values::prints::Print;

const MOST_BYTES: usize = 1 << 30;
/// A file of one UTC day may reach into two of the market's.
const MOST_DAYS: usize = 2;
/// The rows of a part, which one thread collects.
const PART_ROWS: usize = 1 << 18;

/// All of a file's wanted prints, or quotes.
pub struct Decoded<T> {
    /// Each part's blocks.
    pub parts: Vec<Vec<Vec<T>>>,
    pub counts: RowCounts,
    /// The number of rows in the last part.
    last_rows: usize,
}

impl<T> Default for Decoded<T> {
    fn default() -> Self {
        Self { parts: vec![Vec::new()], counts: RowCounts::default(), last_rows: 0 }
    }
}

impl<T> Decoded<T> {
    pub fn add(&mut self, (mut block, counts): (Vec<T>, RowCounts)) {
        self.counts.add(counts);
        if self.last_rows >= PART_ROWS {
            self.parts.push(Vec::new());
            self.last_rows = 0;
        }
        self.last_rows += block.len();
        block.shrink_to_fit();
        self.parts.last_mut().into_iter().for_each(|part| part.push(std::mem::take(&mut block)));
    }
}

#[derive(Default)]
struct State {
    /// The bytes and the days of all rows that have been offered.
    bytes: usize,
    days: BTreeSet<i32>,
    prints: HashMap<String, Decoded<Print>>,
    quotes: HashMap<String, Decoded<Quote>>,
}

#[derive(Default)]
pub struct Kept(Mutex<State>);

impl Kept {
    fn lock(&self) -> MutexGuard<'_, State> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Counts rows of so many bytes on these days, and returns whether they may be kept.
    pub fn admit(&self, bytes: usize, days: impl Iterator<Item = i32>) -> bool {
        let mut state = self.lock();
        state.bytes += bytes;
        state.days.extend(days);
        if state.days.len() > MOST_DAYS {
            (state.prints, state.quotes) = Default::default();
        }
        state.bytes <= MOST_BYTES && state.days.len() <= MOST_DAYS
    }

    pub fn insert(
        &self,
        object: &Object,
        prints: Option<Decoded<Print>>,
        quotes: Option<Decoded<Quote>>,
    ) {
        let mut state = self.lock();
        state.prints.extend(prints.map(|prints| (object.name.clone(), prints)));
        state.quotes.extend(quotes.map(|quotes| (object.name.clone(), quotes)));
    }

    /// Hands over a file's prints, unless it has changed since: a day's checksum must be no newer
    /// than its rows.
    pub fn take_prints(&self, object: &Object) -> Option<Decoded<Print>> {
        let prints = self.lock().prints.remove(&object.name);
        prints.filter(|_| object.is_as_listed())
    }

    /// The same for its quotes.
    pub fn take_quotes(&self, object: &Object) -> Option<Decoded<Quote>> {
        let quotes = self.lock().quotes.remove(&object.name);
        quotes.filter(|_| object.is_as_listed())
    }
}
