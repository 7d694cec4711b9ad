//! Raw columns from Parquet, text and Arrow.

pub mod columnar;
pub mod columns;
pub mod delimited;
pub mod frame;
pub mod stream;
