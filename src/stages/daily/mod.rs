//! The daily stage: from the raw files of each day to its tables.

mod bad_days;
mod publish;
mod runner;
mod shrinkage;

pub use runner::run;
