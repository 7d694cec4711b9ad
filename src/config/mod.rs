//! The pipeline file and the flags that override it.

pub mod basket;
pub mod file;
pub mod fit;
mod misspelling;
pub mod pipeline;
pub mod source;
