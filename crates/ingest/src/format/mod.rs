//! Raw columns from Parquet, text, DBN and Arrow.

mod book;
mod columnar;
pub mod columns;
mod databento;
pub mod delimited;
pub mod fields;
mod frame;
pub mod header;
pub mod source;
pub mod stream;
