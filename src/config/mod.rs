//! The pipeline file and the flags that override it.

pub mod basket;
pub mod events;
pub mod file;
pub mod fit;
pub mod forecast;
mod market;
pub mod pipeline;
pub mod source;
