//! Raw columns from Parquet, text, DBN and Arrow.

mod book;
mod columnar;
pub mod columns;
mod databento;
mod delimited;
mod fields;
mod frame;
mod header;
pub mod source;
pub mod stream;
