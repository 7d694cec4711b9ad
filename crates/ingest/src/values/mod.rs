//! What a file holds and in which formats, and its raw columns as prints and quotes.

pub mod contents;
pub mod decode;
mod identities;
mod instants;
pub mod instruments;
pub mod moments;
pub mod prints;
mod quotes;
pub mod sniff;
mod sniff_times;
