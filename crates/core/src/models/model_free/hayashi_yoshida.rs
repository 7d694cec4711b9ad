//! `hayashi_yoshida`: covariances on the trades' own times, and the time shift that maximises them.

use leadlag_numerics::linear::correlations;
use nalgebra::DMatrix;
use serde::{Deserialize, Serialize};

use super::{Autocovariances, overlapping, shifted};
use crate::grid::{Grid, SECOND};
use crate::models::estimates::{Estimates, FitError};
use crate::models::model::{Capabilities, MaxLag, Model, Request, Topic};

/// Covariances on the trades' own times, and the time shift that maximises them.
#[derive(Clone, Debug, Deserialize, Serialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct HayashiYoshida {
    /// The correlogram's last lag, in steps.
    pub max_lag: MaxLag,
}

impl Default for HayashiYoshida {
    fn default() -> Self {
        Self { max_lag: MaxLag::new(30) }
    }
}

/// Hoffmann, Rosenbaum and Yoshida's lead, in steps: the shift with the largest absolute
/// covariance, and of several equal ones the shortest.
fn best_shift(by_shift: &[f64]) -> Option<i64> {
    let peak = by_shift.iter().fold(0.0, |peak, value| value.abs().max(peak));
    let shifts = (-(by_shift.len() as i64 / 2)..).zip(by_shift);
    let best = shifts.filter(|(_, value)| peak > 0.0 && value.abs() >= peak * (1.0 - 1e-12));
    best.map(|(shift, _)| shift).min_by_key(|shift| shift.abs())
}

impl Model for HayashiYoshida {
    fn capabilities(&self) -> Capabilities {
        Capabilities {
            version: 3,
            uses_ticks: true,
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
        let max_lag = self.max_lag.steps();
        let returns: Vec<_> = grid
            .series
            .iter()
            .map(|series| shifted::returns(series.ticks.iter().copied()))
            .collect();
        let lives: Vec<_> =
            returns.iter().map(|series| (series[0].start, series[series.len() - 1].end)).collect();
        let mut estimates = Estimates::new(grid);
        estimates.observations = grid.series.iter().map(|series| series.ticks.len()).sum();
        let mut autocovariances = Autocovariances::unknown(grid.size(), max_lag);
        let mut at_the_edge = false;
        for (first, second) in overlapping(&mut estimates, &lives)? {
            let by_shift =
                shifted::covariances(&returns[first], &returns[second], grid.step, max_lag);
            autocovariances.set(first, second, &by_shift);
            if first != second {
                let shift = best_shift(&by_shift);
                at_the_edge |= max_lag > 0
                    && shift.is_some_and(|shift| shift.unsigned_abs() as usize == max_lag);
                let seconds = |sign: i64| {
                    shift
                        .map_or(f64::NAN, |shift| (sign * shift * grid.step) as f64 / SECOND as f64)
                };
                let squares =
                    |values: &[f64]| values.iter().map(|value| value * value).sum::<f64>();
                let leads = squares(&by_shift[max_lag + 1..]);
                let lags = squares(&by_shift[..max_lag]);
                estimates.add("lead_seconds", Some((first, second)), seconds(1));
                estimates.add("lead_seconds", Some((second, first)), seconds(-1));
                estimates.add("lead_lag_ratio", Some((first, second)), leads / lags);
                estimates.add("lead_lag_ratio", Some((second, first)), lags / leads);
            }
        }
        if at_the_edge {
            estimates
                .notes
                .push("a lead lies at the end of the search; raise `max_lag`".to_owned());
        }
        // A pair of instants is counted at every shift at which their two intervals overlap.
        let reach = |series: usize| {
            let lengths = returns[series].iter().map(|one| (one.end - one.start) as f64);
            lengths.clone().map(|length| length * length).sum::<f64>() / lengths.sum::<f64>()
        };
        let reaches: Vec<f64> = (0..grid.size()).map(reach).collect();
        let counted = DMatrix::from_fn(grid.size(), grid.size(), |row, column| {
            ((reaches[row] + reaches[column]) / grid.step as f64).min((2 * max_lag + 1) as f64)
        });
        let mut once = autocovariances.total().component_div(&counted);
        // The sum over the shifts cancels most of the noise that inflates the variances at shift 0.
        let without_noise = correlations(&once);
        once.set_diagonal(&autocovariances.0[0].diagonal());
        estimates.add_net_lead(&autocovariances.lagged().component_div(&counted), &once);
        estimates.add_delays(
            grid,
            &autocovariances.weighted(),
            &autocovariances.total(),
            &without_noise,
            max_lag,
        );
        estimates.set_autocovariances(&autocovariances.0);
        estimates.set_checked_covariance(autocovariances.0.swap_remove(0));
        Ok(estimates)
    }
}
