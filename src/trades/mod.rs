//! From trade files to one day's screened trades.
//!
//! `discover` finds the files. `file` opens one: `columnar` or `delimited` gives its raw
//! columns, `mapping` finds their roles from a `layout`, and `decode` turns them into
//! prints. `index` knows which days a file holds, and `archive` hands out one day at a time.

mod archive;
pub mod calendar;
mod collect;
mod columnar;
mod columns;
mod decode;
mod delimited;
pub mod discover;
mod file;
mod frame;
pub mod index;
mod layout;
pub mod lists;
mod mapping;
pub mod market;
mod moments;
mod nyse;
pub mod parse;
mod problem;
mod reading;
mod sniff;
mod spill;
mod stream;
pub mod zone;

pub use archive::Archive;
pub use collect::DayTrades;
pub use file::TradeFile;
pub use reading::{Reader, Reading, Wanted};
