//! From one day's cleaned prices to its rows.
//!
//! A `prices::Day` is checked for `flags` when it is made. Each fit then takes a `sample` of it,
//! `estimation` fits that, and `work` turns the result into rows. `standalone` takes the same
//! path without a warehouse.

mod clocks;
pub mod coverage;
mod ends;
pub mod estimation;
pub mod fit_rows;
pub mod flags;
pub mod gaps;
pub mod matrices;
pub mod prices;
pub mod sample;
pub mod standalone;
pub mod warnings;
pub mod work;
