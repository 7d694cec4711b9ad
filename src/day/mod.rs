//! From one day's cleaned prices to its rows.

pub mod coverage;
pub mod estimation;
pub mod fit_rows;
pub mod gaps;
pub mod holes;
pub mod prices;
pub mod single;
pub mod trials;
pub mod warnings;
pub mod work;
