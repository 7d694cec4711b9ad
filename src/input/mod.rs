//! A run's input files: which there are, which days they hold, and what is checked before a day starts.

pub mod bad_files;
pub mod expected;
pub mod files;
pub mod hours;
pub mod preflight;
