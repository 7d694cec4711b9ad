//! `risk`: the covariance of efficient prices when news gets in at several speeds and pricing
//! errors last. It estimates the spectral density of the returns in bands of frequency, and
//! extrapolates it to frequency zero, where no friction is left. docs/risk.md has the equations.

mod clock;
mod extrapolation;
mod index;
mod jumps;
mod levels;
mod matrix;
mod residuals;
mod returns;
mod spectrum;
mod tracking;

#[cfg(test)]
mod tests;

use clock::{Activity, Ticks};
use leadlag_numerics::parallel;
use matrix::Parts;
use serde::{Deserialize, Serialize};
use spectrum::Spectrum;

use super::estimates::{Estimates, FitError};
use super::model::{Capabilities, LeftOut, Model, Request, remove_flawed};
use crate::error::Flaw;
use crate::grid::Grid;

/// Past this many series, the matrix is in factor form throughout.
pub const LARGEST_DENSE: usize = 3000;
const MOST_SYMBOLS: usize = 15_000;
/// The fewest returns that make three bands.
const MIN_RETURNS: usize = 24;
/// The fewest price changes of a series.
const MIN_MOVES: usize = 10;
/// A series that trades in less of the window than this is left out.
const MIN_ACTIVE_SHARE: f64 = 0.2;
/// A series that trades in less of the window than this is named.
const FULLY_ACTIVE: f64 = 0.9;

/// The covariance for risk systems, which allows for slow news and lasting errors.
#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Risk {}

impl Model for Risk {
    fn capabilities(&self) -> Capabilities {
        Capabilities {
            version: 4,
            most_symbols: MOST_SYMBOLS,
            forecasts: true,
            is_for_risk: true,
            ..Capabilities::of_whole_market("spectral")
        }
    }

    fn leave_out(&self, grid: &mut Grid) -> Vec<LeftOut> {
        let ticks = Ticks::of(grid);
        remove_flawed(grid, parallel::map(0..ticks.series.len(), |series| flaw(&ticks, series)))
    }

    fn fit(&self, grid: &Grid, _request: Request) -> Result<Estimates, FitError> {
        let mut estimates = Estimates::new(grid);
        let ticks = Ticks::of(grid);
        if ticks.length < MIN_RETURNS {
            return Err(FitError::Skipped(format!(
                "the prices give {} returns, and {MIN_RETURNS} are needed; take a longer `window`, or prices that are closer in time",
                ticks.length
            )));
        }
        let activity = parallel::map(&ticks.series, |series| Activity::of(series, &ticks));
        note_silences(&mut estimates, grid, &ticks, &activity);
        let mut returns = returns::placed(&ticks);
        let observed_shares = returns::impute_silences(&mut returns, &activity, ticks.seconds);
        let staleness = clock::median_staleness(&activity, ticks.seconds);
        let jumps = jumps::extract(&mut returns, ticks.seconds, staleness);
        let spectrum = Spectrum::new(&returns, &activity, ticks.seconds, staleness);
        drop(returns);

        let (spectrum, activity, jumps) = (&spectrum, &activity[..], &jumps[..]);
        Parts { spectrum, activity, observed_shares: &observed_shares, jumps }
            .estimate(&mut estimates)
            .ok_or_else(|| FitError::Failed("the prices hardly move at some horizon".to_owned()))?;
        estimates.diagnose("jumps", None, jumps.len() as f64);
        Ok(estimates)
    }
}

/// Why a series cannot have a sound row in the matrix, if it cannot.
fn flaw(ticks: &Ticks, index: usize) -> Option<Flaw> {
    let series = &ticks.series[index];
    let moves = series.log_prices.windows(2).filter(|pair| pair[0] != pair[1]).count();
    if moves < MIN_MOVES {
        return Some(Flaw::TooFewMoves { count: moves, needed: MIN_MOVES });
    }
    let active_share = Activity::of(series, ticks).active_share();
    if active_share < MIN_ACTIVE_SHARE {
        return Some(Flaw::MostlySilent { active_share });
    }
    let original = ticks.series[..index].iter().find(|other| series.moves_as(other))?;
    Some(Flaw::Identical { original: original.name.clone() })
}

fn note_silences(estimates: &mut Estimates, grid: &Grid, ticks: &Ticks, activity: &[Activity]) {
    let open_share =
        ticks.length as f64 * ticks.seconds / (grid.cells as f64 * grid.seconds_per_step());
    if open_share < FULLY_ACTIVE {
        estimates.notes.push(format!(
            "nothing trades in {:.0}% of the window, for which only the move across a gap counts",
            100.0 * (1.0 - open_share)
        ));
    }
    for (series, activity) in activity.iter().enumerate() {
        let share = activity.active_share();
        estimates.diagnose("active_share", Some(series), share);
        if share < FULLY_ACTIVE {
            estimates.notes.push(format!(
                "{} has no price for {:.0}% of the window, in which it is taken to move with the others as before",
                grid.series[series].name,
                100.0 * (1.0 - share)
            ));
        }
    }
}
