//! From files of trades and quotes to one day's cleaned prices.
//!
//! `find` lists the files and hands out one day at a time. `file` opens one: `format` gives its
//! raw columns, `vendor` finds their roles, and `values` turns them into prints and quotes.
//! `collect` sorts the prints into series, and `meet` sets them against the quotes.

mod collect;
mod file;
pub mod find;
mod format;
#[cfg(test)]
mod fuzz;
pub mod lists;
mod meet;
pub mod parse;
mod problem;
mod reading;
mod repeats;
pub mod symbols;
mod values;
mod vendor;

pub use file::TickFile;
pub use find::archive::Archive;
pub use meet::DayTrades;
pub use reading::{QuoteUse, Reader, Reading, Wanted};
