//! Which files there are, which days each holds, and one day at a time from them.

pub mod archive;
pub mod discover;
pub mod index;
mod quote_stream;
pub mod spill;
mod symbol_groups;
