//! A listed file, and random access to its bytes.

use std::fs::File;
use std::hash::Hasher;
use std::io::{self, BufReader, Read, Seek, SeekFrom};
use std::ops::Range;
use std::path::PathBuf;
use std::sync::{Arc, Mutex, OnceLock, PoisonError};
use std::time::{SystemTime, UNIX_EPOCH};

use arrow::array::RecordBatch;
use arrow::datatypes::SchemaRef;
use bytes::Bytes;
use leadlag_core::error::{Error, Result};
use parquet::file::reader::{ChunkReader, Length};

/// Remote files are fetched in blocks of this size, and the latest few are kept.
const BLOCK: u64 = 4 << 20;
const KEPT_BLOCKS: usize = 12;

pub type Fetch = Arc<dyn Fn(Range<u64>) -> Result<Bytes> + Send + Sync>;

#[derive(Clone)]
pub enum Source {
    Local(PathBuf),
    Remote(Fetch),
    Memory(Arc<Batches>),
}

/// A table in memory, which stands in for a file.
pub struct Batches {
    pub schema: SchemaRef,
    pub batches: Vec<RecordBatch>,
}

/// A file as a listing described it.
#[derive(Clone)]
pub struct Object {
    /// The path or URL.
    pub name: String,
    /// The part of the name under the folder that was listed.
    pub key: String,
    pub size: u64,
    /// The modification time or the ETag, which changes whenever the file does.
    pub version: String,
    /// A local file's ctime in nanoseconds, which unlike `version` no tool can set back.
    pub touched: u64,
    /// When the file was last written, moved or copied; 1970 if that is unknown.
    pub changed_at: SystemTime,
    /// Whether it was found in a folder, and not asked for by name.
    pub is_found: bool,
    /// A file whose rows go with this one's.
    pub partner: Option<Arc<Object>>,
    pub(super) source: Source,
    failures: Arc<Failures>,
    digest: Arc<OnceLock<Result<String>>>,
}

/// How often the storage has failed to give a file's bytes, and the latest reason.
type Failures = Mutex<(u64, Option<Error>)>;

enum Handle {
    Local(File),
    Remote(Fetch, Vec<(u64, Bytes)>),
}

/// An open file. Clones share it, and each has its own position.
#[derive(Clone)]
pub struct Blob {
    handle: Arc<Mutex<Handle>>,
    object: Arc<Object>,
    size: u64,
    position: u64,
}

impl Object {
    pub fn new(name: String, key: String, size: u64, version: String, source: Source) -> Self {
        Self {
            name,
            key,
            size,
            version,
            touched: 0,
            changed_at: UNIX_EPOCH,
            is_found: false,
            partner: None,
            source,
            failures: Arc::default(),
            digest: Arc::default(),
        }
    }

    pub fn in_memory(name: &str, schema: SchemaRef, batches: Vec<RecordBatch>) -> Self {
        let source = Source::Memory(Arc::new(Batches { schema, batches }));
        Self::new(name.to_owned(), String::new(), 0, String::new(), source)
    }

    /// What the listing says of the file. While this stays, so does its content.
    pub fn stamp(&self) -> String {
        format!("{} {} {}", self.size, self.version, self.touched)
    }

    /// A checksum of all its bytes, equal to their `fingerprint`. It is computed once.
    pub fn digest(&self) -> Result<String> {
        let read = || {
            let mut blob = self.open()?;
            let mut hasher = twox_hash::XxHash64::with_seed(0);
            let mut buffer = vec![0; self.size.clamp(1, 1 << 18) as usize];
            loop {
                match blob.read(&mut buffer).map_err(|cause| Error::storage(&self.name, cause))? {
                    0 => return Ok(format!("{:016x}", hasher.finish())),
                    count => hasher.write(&buffer[..count]),
                }
            }
        };
        self.digest.get_or_init(|| self.reading(read)).clone()
    }

    /// The checksum, if it has been computed.
    pub fn known_digest(&self) -> Option<String> {
        self.digest.get()?.clone().ok()
    }

    /// Runs `work`, which reads the file. If the storage fails meanwhile, that is the error,
    /// whatever a decoder made of it.
    pub fn reading<T>(&self, work: impl FnOnce() -> Result<T>) -> Result<T> {
        let failures = || self.failures.lock().unwrap_or_else(PoisonError::into_inner).clone();
        let (before, _) = failures();
        let outcome = work();
        match failures() {
            (after, Some(error)) if after > before => Err(error),
            _ => outcome,
        }
    }

    fn record_failure(&self, error: Error) -> Error {
        let mut failures = self.failures.lock().unwrap_or_else(PoisonError::into_inner);
        *failures = (failures.0 + 1, Some(error.clone()));
        error
    }

    pub fn batches(&self) -> Option<&Batches> {
        if let Source::Memory(batches) = &self.source { Some(batches) } else { None }
    }

    pub fn open(&self) -> Result<Blob> {
        let handle = match &self.source {
            Source::Local(path) => Handle::Local(
                File::open(path)
                    .map_err(|cause| self.record_failure(Error::storage(&self.name, cause)))?,
            ),
            Source::Remote(fetch) => Handle::Remote(fetch.clone(), Vec::new()),
            Source::Memory(_) => return Err(Error::internal("a table in memory has no bytes")),
        };
        Ok(Blob {
            handle: Arc::new(Mutex::new(handle)),
            object: Arc::new(self.clone()),
            size: self.size,
            position: 0,
        })
    }

    /// The last part of the name.
    pub fn file_name(&self) -> &str {
        self.name.rsplit(['/', std::path::MAIN_SEPARATOR]).next().unwrap_or(&self.name)
    }
}

impl Read for Blob {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let wanted = self.size.saturating_sub(self.position).min(buffer.len() as u64) as usize;
        if wanted == 0 {
            return Ok(0);
        }
        let name = &self.object.name;
        let fail = |error| io::Error::other(self.object.record_failure(error));
        let count = match &mut *self.handle.lock().unwrap_or_else(PoisonError::into_inner) {
            Handle::Local(file) => {
                let read = file
                    .seek(SeekFrom::Start(self.position))
                    .and_then(|_| file.read_exact(&mut buffer[..wanted]));
                read.map_err(|cause| match cause.kind() {
                    io::ErrorKind::UnexpectedEof => {
                        fail(Error::storage(name, "the file got shorter during the run; run again"))
                    }
                    _ => fail(Error::storage(name, cause)),
                })?;
                wanted
            }
            Handle::Remote(fetch, blocks) => {
                let start = self.position / BLOCK * BLOCK;
                let block = match blocks.iter().position(|block| block.0 == start) {
                    Some(index) => blocks.remove(index).1,
                    None => fetch(start..self.size.min(start + BLOCK)).map_err(fail)?,
                };
                blocks.insert(0, (start, block.clone()));
                blocks.truncate(KEPT_BLOCKS);
                block.get((self.position - start) as usize..).unwrap_or_default().read(buffer)?
            }
        };
        self.position += count as u64;
        Ok(count)
    }
}

impl Seek for Blob {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        let position = match to {
            SeekFrom::Start(offset) => Some(offset),
            SeekFrom::End(offset) => self.size.checked_add_signed(offset),
            SeekFrom::Current(offset) => self.position.checked_add_signed(offset),
        };
        self.position = position.ok_or(io::ErrorKind::InvalidInput)?;
        Ok(self.position)
    }
}

impl Length for Blob {
    fn len(&self) -> u64 {
        self.size
    }
}

impl ChunkReader for Blob {
    type T = BufReader<Self>;

    fn get_read(&self, start: u64) -> parquet::errors::Result<Self::T> {
        Ok(BufReader::with_capacity(1024, Self { position: start, ..self.clone() }))
    }

    fn get_bytes(&self, start: u64, length: usize) -> parquet::errors::Result<Bytes> {
        // A damaged file can claim any length.
        if start.saturating_add(length as u64) > self.size {
            return Err(io::Error::from(io::ErrorKind::UnexpectedEof).into());
        }
        let mut bytes = vec![0; length];
        Self { position: start, ..self.clone() }.read_exact(&mut bytes)?;
        Ok(bytes.into())
    }
}
