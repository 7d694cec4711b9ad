//! Limits on the input. Each is far above real data, and bounds the time and memory that a
//! damaged or mistaken file can take.

/// The most bytes in one row of text.
pub const LONGEST_LINE: usize = 1 << 16;
/// The most columns in a text file.
pub const MOST_COLUMNS: usize = 1000;
/// The most bytes in the name of a symbol or a venue.
pub const LONGEST_NAME: usize = 256;
/// The most symbols that are read from one file, or on one day. A day of all US stocks has 12,000.
pub const MOST_SYMBOLS: usize = 100_000;
/// The most bytes in a list, such as a calendar or a basket's members.
pub const LARGEST_LIST: u64 = 64 << 20;
/// The most rows in a list.
pub const MOST_LIST_ROWS: usize = 2_000_000;
/// A file that unpacks to more than this many times its size mostly repeats itself.
pub const MOST_EXPANSION: u64 = 300;
/// The most rows of Parquet for each byte, which is about the same expansion.
pub const MOST_ROWS_PER_BYTE: u64 = 10;

/// The most bytes that a file of `size` bytes may unpack to. A small file is allowed more,
/// since it is quickly read.
pub fn most_unpacked_bytes(size: u64) -> u64 {
    size.saturating_mul(MOST_EXPANSION).max(100 << 20)
}

/// The most rows that a Parquet file of `size` bytes may hold.
pub fn most_rows(size: u64) -> u64 {
    size.saturating_mul(MOST_ROWS_PER_BYTE).max(10_000_000)
}

/// The message for a file of `size` bytes that is over [`most_rows`].
pub fn too_many_rows(size: u64) -> String {
    format!(
        "it has over {} rows in {size} bytes, and the limit is {MOST_ROWS_PER_BYTE} rows a byte, so its rows likely repeat; if they are right, write it without dictionaries or compression",
        most_rows(size)
    )
}

/// The message for a file or a day that is over [`MOST_SYMBOLS`].
pub fn too_many_symbols() -> String {
    format!(
        "it has more than {MOST_SYMBOLS} symbols, which is the limit for a basket of every symbol; list the symbols under [baskets] or with --symbols, or check the symbol's column with `columns` under [input]"
    )
}
