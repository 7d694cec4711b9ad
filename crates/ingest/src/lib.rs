//! From files of trades, bars and quotes to one day's cleaned prices.
//!
//! `find` lists the files and hands out one day at a time. `file` opens one: `format` gives its
//! raw columns, `vendor` finds their roles, and `values` turns them into prints and quotes.
//! `collect` sorts the prints into series, and `join` matches them with the quotes.

pub mod actions;
mod aliases;
mod auctions;
mod bars;
mod collect;
mod defects;
mod duplicates;
mod file;
pub mod find;
mod format;
#[cfg(test)]
mod fuzz;
mod join;
mod kept;
mod limits;
pub mod lists;
pub mod parse;
mod problem;
mod reading;
pub mod symbols;
mod values;
mod vendor;

pub use aliases::Alias;
pub use bars::Stamp;
pub use defects::Defect;
pub use file::{Activity, TickFile};
pub use find::archive::Archive;
pub use join::DayTrades;
pub use reading::{QuoteUse, Reader, Reading, Wanted};
