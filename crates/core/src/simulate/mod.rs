//! Price processes with known parameters.

pub mod chasing;
pub mod day;
pub mod frictions;
mod grid;
pub mod scenario;
pub mod thin_market;

#[cfg(test)]
mod tests;

pub use scenario::Scenario;
