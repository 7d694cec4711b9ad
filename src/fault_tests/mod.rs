//! Whole runs on a store that fails.

mod histories;
mod memory;
mod migration;
pub mod world;
mod writes;
