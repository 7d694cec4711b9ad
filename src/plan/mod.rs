//! Which results a run has to compute, and why.

pub mod days;
pub mod job;
pub mod provenance;
pub mod selection;
