//! Numerical tools: the Kalman filter, optimisers, statistics and work on several threads.

pub mod checkpoint;
pub mod clusters;
pub mod kalman;
pub mod large;
pub mod linear;
pub mod optimise;
pub mod outer_product;
pub mod parallel;
mod random;
pub mod statistics;
pub mod student;

pub use random::Random;
