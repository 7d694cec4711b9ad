//! Tomorrow's risk: the forecasts, each portfolio's risk under them, and the backtests.

mod backtests;
mod covariances;
mod day;
mod portfolios;
pub mod stored;

use super::stage::Stage;
use crate::config::pipeline::Pipeline;

/// The three stages, in the order in which they run. New positions or levels leave the first alone.
pub fn stages(pipeline: &Pipeline) -> [Box<dyn Stage + '_>; 3] {
    [
        Box::new(covariances::Forecasts(&pipeline.market)),
        Box::new(portfolios::PortfolioRisk(&pipeline.forecast)),
        Box::new(backtests::Backtests(&pipeline.forecast.levels)),
    ]
}
