//! Numerical tools that know nothing of prices.

pub mod clusters;
pub mod large;
pub mod linear;
pub mod optimise;
pub mod outer_product;
mod random;
pub mod statistics;

pub use random::Random;
