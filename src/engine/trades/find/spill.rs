//! Prints split by day in a temporary file, for files whose days are mixed.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::sync::{Mutex, PoisonError};

use crate::engine::trades::time::zone::DayMap;
use crate::engine::trades::values::decode::Print;
use crate::error::{Error, Result};

/// Prints that a writer holds before it flushes: 24 MB.
const BUFFERED: usize = 1 << 20;

/// The file has no name, so the system removes it however the process ends.
#[derive(Default)]
pub struct Spill(Mutex<Option<File>>);

/// Where each day's prints are: (offset, count).
pub type Chunks = DayMap<Vec<(u64, usize)>>;

pub struct Writer<'a> {
    spill: &'a Spill,
    buffers: DayMap<Vec<Words>>,
    buffered: usize,
    chunks: Chunks,
}

type Words = [u64; 3];

fn pack(print: &Print) -> Words {
    let codes =
        u64::from(print.venue) << 16 | u64::from(print.side as u8) << 8 | u64::from(print.broken);
    [print.time as u64, print.price.to_bits(), u64::from(print.symbol) << 32 | codes]
}

fn unpack([time, price, codes]: Words) -> Print {
    Print {
        time: time as i64,
        price: f64::from_bits(price),
        symbol: (codes >> 32) as u32,
        venue: (codes >> 16) as u16,
        side: (codes >> 8) as i8,
        broken: codes as u8,
    }
}

impl Spill {
    fn with<T>(&self, action: impl FnOnce(&mut File) -> io::Result<T>) -> Result<T> {
        let mut file = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let outcome = match &mut *file {
            Some(file) => action(file),
            empty => tempfile::tempfile().and_then(|file| action(empty.insert(file))),
        };
        outcome.map_err(|cause| {
            Error::storage(
                std::env::temp_dir().display(),
                format!("{cause}; set TMPDIR to a folder with room to split the input by day"),
            )
        })
    }

    pub fn writer(&self) -> Writer<'_> {
        Writer { spill: self, buffers: DayMap::default(), buffered: 0, chunks: Chunks::default() }
    }

    pub fn read(&self, (offset, count): (u64, usize)) -> Result<Vec<Print>> {
        let mut prints = vec![Words::default(); count];
        self.with(|file| {
            file.seek(SeekFrom::Start(offset))
                .and_then(|_| file.read_exact(bytemuck::cast_slice_mut(&mut prints)))
        })?;
        Ok(prints.into_iter().map(unpack).collect())
    }
}

impl Writer<'_> {
    pub fn add(&mut self, day: i32, prints: &[Print]) -> Result<()> {
        self.buffers.entry(day).or_default().extend(prints.iter().map(pack));
        self.buffered += prints.len();
        if self.buffered >= BUFFERED { self.flush() } else { Ok(()) }
    }

    fn flush(&mut self) -> Result<()> {
        for (day, prints) in self.buffers.drain() {
            let append = |file: &mut File| {
                let offset = file.seek(SeekFrom::End(0))?;
                file.write_all(bytemuck::cast_slice(&prints)).map(|()| offset)
            };
            self.chunks.entry(day).or_default().push((self.spill.with(append)?, prints.len()));
        }
        self.buffered = 0;
        Ok(())
    }

    pub fn finish(mut self) -> Result<Chunks> {
        self.flush().map(|()| self.chunks)
    }
}
