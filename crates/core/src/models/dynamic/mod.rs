//! Models whose covariance moves through the day. They work in basis points.

pub mod dcc;
pub mod ewma;
mod returns;
pub mod score;
pub mod score_driven;
pub mod t_gas;
mod tracker;
