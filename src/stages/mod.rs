//! What a run computes.

pub mod daily;
