//! The engine's public face: running a pipeline, querying a warehouse, and fitting a data frame.

mod forecast;
mod frame;
mod run;
#[cfg(test)]
mod tests;
mod warehouse;

pub use forecast::{Covariance, ForecastScope};
pub use frame::{DayFit, Trades};
pub(super) use run::LAST_RUN;
pub use run::Run;
pub use warehouse::Warehouse;
