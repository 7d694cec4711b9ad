//! Raw columns from Parquet, text, JSON lines, DBN and Arrow.

pub mod blocks;
mod book;
mod columnar;
pub mod columns;
mod databento;
pub mod delimited;
pub mod fields;
mod frame;
mod gzip;
pub mod header;
mod ipc;
mod json;
pub mod source;
pub mod stream;
pub mod table;
