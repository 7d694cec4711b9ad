//! A file's formats, and its raw columns as prints.

pub mod decode;
pub mod moments;
pub mod sniff;
