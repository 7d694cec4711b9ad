//! Price processes with known parameters, the raw trades made from them, and the papers' studies.

mod day;
#[cfg(feature = "engine")]
pub mod files;
pub mod frictions;
mod scenario;
#[cfg(feature = "engine")]
pub mod studies;
pub mod thin_market;

#[cfg(test)]
mod tests;

#[cfg(test)]
pub use scenario::Pattern;
pub use scenario::Scenario;
