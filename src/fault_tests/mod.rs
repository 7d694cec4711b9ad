//! Whole runs on a store that fails.

mod histories;
mod memory;
mod world;
mod writes;
