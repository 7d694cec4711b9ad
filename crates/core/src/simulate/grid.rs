//! A simulated day as a grid.

use leadlag_numerics::Random;

use crate::error::{Error, Result};
use crate::grid::Grid;
use crate::simulate::Scenario;

/// The seconds of a New York day.
const DAY: usize = 23_400;

impl Grid {
    /// A day of one-second prices from the text of a scenario file, without its keys for trade
    /// files. The same seed gives the same day.
    ///
    /// ```
    /// # use leadlag_core as leadlag;
    /// let grid = leadlag::Grid::simulated("symbols = ['A', 'B']\ncorrelation = 0.5", 1)?;
    /// assert_eq!(grid.log_prices().count(), 2);
    /// # Ok::<(), leadlag::Error>(())
    /// ```
    ///
    /// # Errors
    ///
    /// If the scenario cannot be used.
    pub fn simulated(scenario: &str, seed: u64) -> Result<Self> {
        let scenario: Scenario = toml::from_str(scenario)
            .map_err(|cause| Error::usage(format!("the scenario: {}", cause.message())))?;
        scenario.check()?;
        let day = scenario.day(DAY, &mut Random::new(seed, 0));
        Ok(day.ok_or_else(|| Error::usage("the process diverged; lower `loading`"))?.grid)
    }
}
