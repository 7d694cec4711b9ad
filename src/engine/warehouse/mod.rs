//! The output: table definitions, the files and their state, and SQL over them.

mod commit;
pub mod manifest;
pub mod output;
pub mod records;
pub mod rows;
mod scan;
#[cfg(test)]
mod schemas;
pub mod sql;
mod state;
pub mod stored;
pub mod tables;

pub use commit::{DayUpdate, pause_commits};
pub use state::Warehouse;
