//! Statistics of the daily estimates across days.

pub mod bias;
pub mod confidence_set;
pub mod leads;
pub mod mean_test;
pub mod patterns;
pub mod periods;
pub mod portfolios;
pub mod quarters;
pub mod ranking;
pub mod t_tests;
pub mod tested;
