//! `previous_tick`: realized covariances of filled-in prices, which show the Epps effect.

use leadlag_numerics::linear::correlations;
use serde::{Deserialize, Serialize};

use super::shifted::{self, Return};
use super::{Autocovariances, overlapping};
use crate::grid::{Grid, Series};
use crate::models::estimates::{Estimates, FitError};
use crate::models::model::{Capabilities, MaxLag, Model, Request, Topic};

/// The realized covariance and correlogram of the last price in each step.
#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct PreviousTick {
    /// The correlogram's last lag, in steps.
    pub max_lag: MaxLag,
}

/// The returns between a series' observed cells.
pub(super) fn cell_returns(series: &Series) -> Vec<Return> {
    shifted::returns(
        series.cells.iter().map(|&cell| i64::from(cell)).zip(series.log_prices.iter().copied()),
    )
}

impl Model for PreviousTick {
    fn capabilities(&self) -> Capabilities {
        Capabilities {
            version: 2,
            forecasts: true,
            ..Capabilities::new("moments", 200).giving(&[
                Topic::Covariance,
                Topic::NetLead,
                Topic::Correlogram,
            ])
        }
    }

    fn correlogram_lags(&self) -> usize {
        self.max_lag.steps() + 1
    }

    fn fit(&self, grid: &Grid, _request: Request) -> Result<Estimates, FitError> {
        let mut returns: Vec<_> = grid.series.iter().map(cell_returns).collect();
        let lives: Vec<_> =
            returns.iter().map(|series| (series[0].start, series[series.len() - 1].end)).collect();
        // Filling forward puts each return wholly in the cell where it ends.
        returns.iter_mut().flatten().for_each(|one| one.start = one.end - 1);
        let mut estimates = Estimates::new(grid);
        let mut autocovariances = Autocovariances::unknown(grid.size(), self.max_lag.steps());
        for (first, second) in overlapping(&mut estimates, &lives)? {
            autocovariances.set(
                first,
                second,
                &shifted::covariances(&returns[first], &returns[second], 1, self.max_lag.steps()),
            );
        }
        estimates.set_autocovariances(&autocovariances.0);
        let total = autocovariances.total();
        estimates.add_net_lead(&autocovariances.lagged(), &total);
        let (weighted, lags) = (autocovariances.weighted(), self.max_lag.steps());
        estimates.add_delays(grid, &weighted, &total, &correlations(&total), lags);
        estimates.forecast_state = autocovariances.0[0].as_slice().to_vec();
        estimates.set_checked_covariance(autocovariances.0.swap_remove(0));
        Ok(estimates)
    }
}
