//! Files of trades or quotes: opening one, the days that it holds, and how it is understood.

mod bars;
pub mod days;
mod explain;
mod open;
mod symbol_counts;

pub(crate) use open::in_file;
pub use open::{TickFile, UNUSED_QUOTES};
