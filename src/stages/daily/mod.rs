//! The daily stage: from the raw files of each day to its tables.

mod acknowledge;
mod announce;
mod completeness;
mod price_tables;
mod publish;
mod runner;

pub use runner::run;
