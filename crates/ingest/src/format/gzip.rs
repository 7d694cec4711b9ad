//! Unpacks a gzipped file, on several threads if it is large and there are cores to spare.

use std::io::{self, BufRead, BufReader, Read, Seek, SeekFrom};
use std::sync::{Mutex, MutexGuard};

use leadlag_storage::{Blob, Object};
use rapidgzip_core::{Decoder, DecoderReader, ReadAt};

use crate::problem::{Problem, damaged};

/// Unpacking in parallel takes twice the work. One thread unpacks as fast as about four can decode, so
/// it only pays with more threads than that.
const FEWEST_THREADS: usize = 8;
/// A smaller file is unpacked in under a second anyway.
const FEWEST_BYTES: u64 = 1 << 27;

/// Only one file at a time gets threads of its own. While several are read, the cores are busy already.
static TURN: Mutex<()> = Mutex::new(());

struct Parallel {
    reader: DecoderReader,
    _turn: MutexGuard<'static, ()>,
}

impl Read for Parallel {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.reader.read(buffer)
    }
}

struct Packed(Blob, u64);

impl ReadAt for Packed {
    fn len(&self) -> io::Result<u64> {
        Ok(self.1)
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<usize> {
        let mut file = self.0.clone();
        file.seek(SeekFrom::Start(offset))?;
        file.read(buffer)
    }
}

/// The bytes of `object`, which is open as `file`.
pub fn unpacked(object: &Object, file: BufReader<Blob>) -> Result<Box<dyn Read>, Problem> {
    let threads = rayon::current_num_threads();
    if threads >= FEWEST_THREADS
        && object.size >= FEWEST_BYTES
        && let Ok(turn) = TURN.try_lock()
    {
        let reader = in_parallel(Packed(file.into_inner(), object.size), threads / 2)?;
        return Ok(Box::new(Parallel { reader, _turn: turn }));
    }
    Ok(Box::new(in_sequence(file)))
}

fn in_sequence(file: impl BufRead) -> impl Read {
    flate2::bufread::MultiGzDecoder::new(file)
}

fn in_parallel(file: Packed, threads: usize) -> Result<DecoderReader, Problem> {
    let decoder = Decoder::builder().decoder_threads(threads).build().map_err(damaged)?;
    decoder.reader(file).map_err(damaged)
}

#[cfg(test)]
mod tests {
    use std::io::Write;

    use leadlag_numerics::Random;

    use super::*;

    #[test]
    fn several_threads_give_the_bytes_that_one_gives_and_find_the_same_damage() {
        let mut random = Random::new(0, 0);
        let mut member = || {
            let mut packer = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
            (0..200_000).for_each(|row| writeln!(packer, "{row},A,{}", random.normal()).unwrap());
            packer.finish().unwrap()
        };
        let whole = [member(), member()].concat();
        let mut flipped = whole.clone();
        flipped[whole.len() / 3] ^= 4;
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("trades.csv.gz");
        for (packed, is_sound) in
            [(&whole[..], true), (&whole[..whole.len() - 9], false), (&flipped, false)]
        {
            std::fs::write(&path, packed).unwrap();
            let object =
                leadlag_storage::describe(&path, String::new(), path.metadata().ok().as_ref());
            let file = Packed(object.open().unwrap(), object.size);
            let found = io::read_to_string(in_parallel(file, 4).ok().unwrap()).ok();
            assert_eq!(found.is_some(), is_sound);
            assert!(found == io::read_to_string(in_sequence(packed)).ok());
        }
    }
}
