//! Files of trades or quotes: opening one, the days that it holds, and how it is understood.

mod activity;
mod bars;
pub mod days;
mod explain;
mod first_pass;
mod open;
mod rows;
mod symbol_counts;

pub use activity::Activity;
pub(crate) use open::in_file;
pub use open::{TickFile, UNUSED_QUOTES};
