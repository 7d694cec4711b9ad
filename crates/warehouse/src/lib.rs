//! The output: table definitions, the files and their state, and SQL over them.

pub mod audit;
mod checked;
pub mod columns;
mod commit;
mod format;
pub mod manifest;
pub mod records;
pub mod rows;
mod scan;
#[cfg(test)]
mod schemas;
pub mod sql;
mod state;
mod summaries;
pub mod tables;
mod view;

pub use checked::Fault;
pub use commit::{DayUpdate, pause_commits};
pub use state::Warehouse;
pub use view::consistently;
