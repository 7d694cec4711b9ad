//! From trade files to one day's screened trades.
//!
//! `find` lists the files and hands out one day at a time. `file` opens one: `format` gives its
//! raw columns, `vendor` finds their roles, and `values` turns them into prints, which `collect`
//! sorts into series.

mod collect;
mod file;
pub mod find;
mod format;
pub mod lists;
pub mod parse;
mod problem;
mod reading;
pub mod time;
mod values;
mod vendor;

pub use collect::DayTrades;
pub use file::TradeFile;
pub use find::archive::Archive;
pub use reading::{Reader, Reading, Wanted};
