//! Rows in a temporary file, filed by day or by time, for input that is not in that order.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::sync::{Mutex, PoisonError};

use leadlag_core::clean::quotes::quote::{Feed, Quote, QuoteRule, State};
use leadlag_core::error::{Error, Result};
use leadlag_core::time::zone::DayMap;

use crate::values::prints::{Print, Purpose};

/// The number of rows that a writer holds before it flushes: 32 MB.
const BUFFERED: usize = 1 << 20;

/// The file has no name, so the system removes it however the process ends.
#[derive(Default)]
pub struct Spill(Mutex<Option<File>>);

/// Where each key's rows are: (offset, count).
pub type Chunks = DayMap<Vec<(u64, usize)>>;

pub struct Writer<'a> {
    spill: &'a Spill,
    buffers: DayMap<Vec<Words>>,
    buffered: usize,
    chunks: Chunks,
}

type Words = [u64; 4];

pub trait Row: Copy {
    fn time(&self) -> i64;
    fn pack(&self) -> Words;
    fn unpack(words: Words) -> Self;
}

fn codes(symbol: u32, venue: u16, [high, low]: [u8; 2]) -> u64 {
    u64::from(symbol) << 32 | u64::from(venue) << 16 | u64::from(high) << 8 | u64::from(low)
}

impl Row for Print {
    fn time(&self) -> i64 {
        self.time
    }

    fn pack(&self) -> Words {
        let codes = codes(self.symbol, self.venue, [self.side as u8, self.broken]);
        let purpose = Purpose::ALL.iter().take_while(|other| **other != self.purpose).count();
        [
            self.time as u64,
            self.price.to_bits(),
            codes,
            u64::from(self.digest) << 4
                | u64::from(self.is_sizeless) << 3
                | (purpose as u64) << 1
                | u64::from(self.is_secondary),
        ]
    }

    fn unpack([time, price, codes, rest]: Words) -> Self {
        Self {
            time: time as i64,
            price: f64::from_bits(price),
            symbol: (codes >> 32) as u32,
            venue: (codes >> 16) as u16,
            side: (codes >> 8) as i8,
            broken: codes as u8,
            digest: (rest >> 4) as u32,
            is_sizeless: rest >> 3 & 1 == 1,
            purpose: Purpose::ALL[(rest >> 1 & 3) as usize],
            is_secondary: rest & 1 == 1,
        }
    }
}

impl Row for Quote {
    fn time(&self) -> i64 {
        self.time
    }

    fn pack(&self) -> Words {
        let state = match self.state {
            State::Firm => 0,
            State::Halts => 1,
            State::Resumes => 2,
            State::Broken(rule) => 3 + rule as u8,
        };
        let codes = codes(self.symbol, self.venue, [self.feed as u8, state]);
        [self.time as u64, self.bid.to_bits(), self.ask.to_bits(), codes]
    }

    fn unpack([time, bid, ask, codes]: Words) -> Self {
        Self {
            time: time as i64,
            bid: f64::from_bits(bid),
            ask: f64::from_bits(ask),
            symbol: (codes >> 32) as u32,
            venue: (codes >> 16) as u16,
            feed: Feed::ALL[usize::from((codes >> 8) as u8)],
            state: match codes as u8 {
                0 => State::Firm,
                1 => State::Halts,
                2 => State::Resumes,
                rule => State::Broken(QuoteRule::ALL[usize::from(rule - 3)].0),
            },
        }
    }
}

impl Spill {
    fn with<T>(&self, action: impl FnOnce(&mut File) -> io::Result<T>) -> Result<T> {
        let mut file = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let outcome = match &mut *file {
            Some(file) => action(file),
            empty => tempfile::tempfile().and_then(|file| action(empty.insert(file))),
        };
        outcome.map_err(Error::temporary_storage)
    }

    pub fn writer(&self) -> Writer<'_> {
        Writer { spill: self, buffers: DayMap::default(), buffered: 0, chunks: Chunks::default() }
    }

    pub fn read<T: Row>(&self, (offset, count): (u64, usize)) -> Result<Vec<T>> {
        let mut rows = vec![Words::default(); count];
        self.with(|file| {
            file.seek(SeekFrom::Start(offset))
                .and_then(|_| file.read_exact(bytemuck::cast_slice_mut(&mut rows)))
        })?;
        Ok(rows.into_iter().map(T::unpack).collect())
    }
}

impl Writer<'_> {
    /// Files each row under the key of its time, if that has one.
    pub fn add<T: Row>(
        &mut self,
        mut rows: &[T],
        mut key: impl FnMut(i64) -> Option<i32>,
    ) -> Result<()> {
        while let Some(first) = rows.first().map(|row| key(row.time())) {
            let (run, rest) =
                rows.split_at(rows.iter().take_while(|row| key(row.time()) == first).count());
            if let Some(first) = first {
                self.buffers.entry(first).or_default().extend(run.iter().map(T::pack));
                self.buffered += run.len();
            }
            rows = rest;
        }
        if self.buffered >= BUFFERED { self.flush() } else { Ok(()) }
    }

    fn flush(&mut self) -> Result<()> {
        for (key, rows) in self.buffers.drain() {
            let append = |file: &mut File| {
                let offset = file.seek(SeekFrom::End(0))?;
                file.write_all(bytemuck::cast_slice(&rows)).map(|()| offset)
            };
            self.chunks.entry(key).or_default().push((self.spill.with(append)?, rows.len()));
        }
        self.buffered = 0;
        Ok(())
    }

    pub fn finish(mut self) -> Result<Chunks> {
        self.flush().map(|()| self.chunks)
    }
}
