//! The output: table definitions, the files and their state, and SQL over them.
//!
//! [`Warehouse`] opens and reads days in `state`, writes them in `commit`, and checks them in `audit`.
//! `summaries` does all three for the tables of one file.

pub mod audit;
pub mod columns;
mod commit;
mod fault;
mod format;
mod keys;
pub mod manifest;
pub mod records;
mod replaced;
pub mod rows;
mod scan;
#[cfg(test)]
mod schemas;
pub mod sql;
mod state;
mod summaries;
pub mod tables;
#[cfg(test)]
mod tests;
mod view;

pub use commit::{DayUpdate, pause_commits};
pub use fault::Fault;
pub use state::{Warehouse, is_reserved_folder};
pub use view::consistently;
