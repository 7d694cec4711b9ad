//! A file's bytes, decompressed, and its text, in UTF-8 with Unix line ends.

use std::io::{self, BufRead, BufReader, Read};

use encoding_rs::Encoding;
use leadlag_core::guard::guarded;
use leadlag_core::text::decoded;
use leadlag_storage::Object;

use super::gzip;
use crate::limits::{LONGEST_LINE, MOST_EXPANSION, most_unpacked_bytes};
use crate::problem::{Problem, damaged, decoding};
use crate::vendor::others::{by_name, foreign, is_hidden};

#[derive(PartialEq)]
pub enum Compression {
    Plain,
    Gzip,
    Zstandard,
    Zip,
    Xz,
    Bzip2,
    Unsupported,
}

impl Compression {
    pub fn of(start: &[u8]) -> Self {
        match start {
            [0x1f, 0x8b, ..] => Self::Gzip,
            [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..] => Self::Zstandard,
            [b'P', b'K', 3, 4, ..] => Self::Zip,
            [0xfd, b'7', b'z', ..] => Self::Xz,
            [b'B', b'Z', b'h', b'1'..=b'9', ..] => Self::Bzip2,
            [b'7', b'z', 0xbc, ..] | [4, 0x22, 0x4d, 0x18, ..] | [b'R', b'a', b'r', b'!', ..] => {
                Self::Unsupported
            }
            _ => Self::Plain,
        }
    }
}

/// A decompressor whose panic on damaged bytes is an error.
struct Decompressor<'a>(Box<dyn Read + 'a>);

impl Read for Decompressor<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        guarded(|| self.0.read(buffer)).map_err(io::Error::other)?
    }
}

/// Runs `work` on a file's bytes, decompressed.
pub fn with_bytes<T>(
    object: &Object,
    work: impl FnOnce(&mut dyn BufRead) -> Result<T, Problem>,
) -> Result<T, Problem> {
    let mut file = BufReader::with_capacity(1 << 18, object.open()?);
    let mut archive;
    let unpacked: Box<dyn Read> = match Compression::of(file.fill_buf().map_err(damaged)?) {
        Compression::Gzip => gzip::unpacked(object, file)?,
        Compression::Zstandard => Box::new(zstd::Decoder::with_buffer(file).map_err(damaged)?),
        Compression::Xz => Box::new(lzma_rust2::XzReader::new(file, true)),
        Compression::Bzip2 => Box::new(bzip2::bufread::MultiBzDecoder::new(file)),
        Compression::Zip => {
            archive = decoding(|| zip::ZipArchive::new(file)).map_err(damaged)?;
            let names: Vec<String> = (0..archive.len())
                .filter_map(|index| {
                    Some(archive.by_index_raw(index).ok()?.name().ok()?.into_owned())
                })
                .collect();
            Box::new(archive.by_name(only_member(&names)?).map_err(damaged)?)
        }
        Compression::Unsupported => {
            return Err(
                "this kind of compression is not supported; unpack it, or use .gz, .zst, .xz, .bz2 or .zip"
                    .into(),
            );
        }
        Compression::Plain => Box::new(file),
    };
    let mut limited = Decompressor(unpacked).take(most_unpacked_bytes(object.size));
    let outcome = work(&mut BufReader::new(&mut limited));
    if limited.limit() == 0 {
        return Err(format!(
            "it unpacks to more than {MOST_EXPANSION} times its size, which is the limit, so its rows likely repeat; if they are right, unpack it"
        )
        .into());
    }
    outcome
}

/// Runs `work` on a file's text.
pub fn with_text<T>(
    object: &Object,
    encoding: Option<&'static Encoding>,
    work: impl FnOnce(Lines<'_>) -> Result<T, Problem>,
) -> Result<T, Problem> {
    with_bytes(object, |bytes| {
        if bytes.fill_buf().map_err(damaged)?.starts_with(b"PAR1") {
            return Err("it is a compressed Parquet file; unpack it".into());
        }
        work(Lines {
            squeezes: false,
            source: Box::new(decoded(bytes, encoding)),
            after_return: false,
            last: b'\n',
            unterminated: false,
            since_row: 0,
            returned: io::Cursor::default(),
        })
    })
}

/// The name of a zip file's one data file.
fn only_member(names: &[String]) -> Result<&str, Problem> {
    if names.iter().any(|name| name == "[Content_Types].xml") {
        return Err("it is an Excel workbook; save the sheet as CSV".into());
    }
    let is_data = |name: &&String| {
        let file_name = name.rsplit('/').next().unwrap_or(name);
        !name.split('/').any(|part| part.is_empty() || is_hidden(part))
            && !file_name.contains("_orderbook")
            && by_name(file_name).is_none()
    };
    match names.iter().filter(is_data).collect::<Vec<_>>()[..] {
        [name] => Ok(name),
        [] if names.len() == 1 && foreign(&names[0]).is_none() => Ok(&names[0]),
        [] => Err(Problem::passed_over("the zip file holds no data file")),
        ref others => {
            Err(format!("the zip file holds {} data files, not one; unpack it", others.len())
                .into())
        }
    }
}

/// Text in which every line, the last one too, ends with a line feed.
pub struct Lines<'a> {
    source: Box<dyn Read + 'a>,
    after_return: bool,
    /// Whether runs of blanks become one space, and none at the start of a line.
    pub squeezes: bool,
    last: u8,
    /// Whether the file ended in the middle of a line.
    pub unterminated: bool,
    /// Bytes handed out since the caller last reset this, which bounds a row's length.
    pub since_row: usize,
    /// Text that was put back, and comes first.
    returned: io::Cursor<Vec<u8>>,
}

impl Lines<'_> {
    /// Makes each line end a line feed, and drops 0x1a, the end-of-file mark of DOS. Returns how many
    /// bytes are left.
    fn unify_line_ends(&mut self, bytes: &mut [u8]) -> usize {
        let (mut kept, mut start) = (0, 0);
        while start < bytes.len() {
            start += usize::from(self.after_return && bytes[start] == b'\n');
            let end =
                memchr::memchr2(b'\r', 0x1a, &bytes[start..]).map_or(bytes.len(), |at| start + at);
            self.after_return = bytes.get(end) == Some(&b'\r');
            bytes.copy_within(start..end, kept);
            kept += end - start;
            if self.after_return {
                bytes[kept] = b'\n';
                kept += 1;
            }
            start = end + 1;
        }
        kept
    }

    pub fn put_back(&mut self, text: Vec<u8>) {
        (self.returned, self.since_row) = (io::Cursor::new(text), 0);
    }

    /// Skips plain lines, such as titles, in which a quote need not close.
    pub fn skip(&mut self, mut lines: u64) -> io::Result<()> {
        let mut byte = [0];
        while lines > 0 && self.read(&mut byte)? > 0 {
            lines -= u64::from(byte == *b"\n");
        }
        self.since_row = 0;
        Ok(())
    }
}

impl Read for Lines<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.since_row > LONGEST_LINE {
            return Err(io::ErrorKind::FileTooLarge.into());
        }
        if let count @ 1.. = self.returned.read(buffer)? {
            self.since_row += count;
            return Ok(count);
        }
        loop {
            let count = self.source.read(buffer)?;
            if count == 0 {
                if self.last == b'\n' || buffer.is_empty() {
                    return Ok(0);
                }
                (buffer[0], self.last, self.unterminated) = (b'\n', b'\n', true);
                return Ok(1);
            }
            let mut kept = count;
            if self.after_return || memchr::memchr2(b'\r', 0x1a, &buffer[..count]).is_some() {
                kept = self.unify_line_ends(&mut buffer[..count]);
            }
            if self.squeezes {
                kept = squeeze(&mut buffer[..kept], self.last);
            }
            if kept > 0 {
                (self.last, self.since_row) = (buffer[kept - 1], self.since_row + kept);
                return Ok(kept);
            }
        }
    }
}

/// Makes each run of blanks one space, and drops those at a line's start. `last` is the byte
/// before these. Returns how many are left.
pub fn squeeze(bytes: &mut [u8], mut last: u8) -> usize {
    let mut kept = 0;
    for index in 0..bytes.len() {
        let byte = if bytes[index] == b'\t' { b' ' } else { bytes[index] };
        if byte != b' ' || !matches!(last, b' ' | b'\n') {
            bytes[kept] = byte;
            kept += 1;
            last = byte;
        }
    }
    kept
}
