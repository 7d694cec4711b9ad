//! The pipeline file, the plan of days, and the runner of the daily stage.

mod basket;
mod day;
mod file;
mod fit;
pub mod fit_rows;
mod gaps;
pub mod job;
mod misspelling;
mod outcome;
mod plan;
mod preflight;
mod runner;
mod settings;
pub mod single;
pub mod source;
pub mod trials;
mod warnings;

pub use basket::Basket;
pub use file::Overrides;
pub use fit::FitSettings;
pub use outcome::Outcome;
pub use plan::{Expected, Selection, Shard};
pub use runner::run;
pub use settings::{Errors, Extra, Pipeline, Portfolios};
pub use warnings::warnings;
