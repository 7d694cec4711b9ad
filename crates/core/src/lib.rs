//! From trades in memory to estimates: cleaning, grids, calendars and the models. It reads no files.

pub mod clean;
pub mod error;
pub mod estimation;
pub mod factored;
mod fit;
pub mod forecast;
mod from_trades;
pub mod grid;
pub mod guard;
pub mod models;
pub mod returns;
pub mod simulate;
pub mod span;
pub mod stop;
pub mod text;
pub mod time;

pub use error::{Error, ErrorKind, Flaw, Place, Result, StorageError};
pub use fit::Fit;
pub use grid::Grid;
pub use stop::Stop;
