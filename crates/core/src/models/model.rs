//! What every model provides.

use nalgebra::DMatrix;
use serde::{Deserialize, Serialize};

use super::estimates::{Estimates, FitError};
use crate::error::{Error, Flaw};
use crate::grid::{Grid, Series};

/// What the caller adds to a grid.
#[derive(Clone, Copy, Debug, Default)]
pub struct Request {
    /// The seed for anything random. It comes from the date, so a day always gives the same result.
    pub seed: u64,
    /// Whether to compute latent prices, which are large.
    pub prices: bool,
    /// Whether to measure the estimator's bias.
    pub calibrates: bool,
    /// Whether the day has few prices even at the step that was chosen for it.
    pub is_thin: bool,
}

/// A key whose value cannot be used, and why.
#[derive(Clone, Debug)]
pub struct BadKey(pub &'static str, pub String);

impl From<BadKey> for Error {
    fn from(BadKey(key, problem): BadKey) -> Self {
        Self::BadOption { key, problem }
    }
}

/// `Ok` if the condition holds, and otherwise what `key` must be.
pub fn require(holds: bool, key: &'static str, expectation: &str) -> Result<(), BadKey> {
    if holds { Ok(()) } else { Err(BadKey(key, format!("`{key}` must be {expectation}"))) }
}

/// A kind of result, by which the report knows what to draw of a fit.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Topic {
    Covariance,
    /// The table `lead_curves`.
    Horizons,
    /// The parameter `net_lead`.
    NetLead,
    /// The parameter `lead_lag`, among different securities.
    LeadLag,
    /// The parameter `relative_speed`.
    VenueSpeed,
    Correlogram,
    /// Parameters with `_if_` in their names.
    Conditions,
    Intraday,
    Signature,
    Valuation,
}

/// What the pipeline has to know of a model.
#[derive(Clone, Copy, Debug)]
pub struct Capabilities {
    /// The `method` column of `fits`.
    pub method: &'static str,
    /// Raise this when the results change, so that warehouses fit their days again. If a change
    /// affects only some options, use [`version_after`].
    pub version: u32,
    pub most_symbols: usize,
    /// The advice for a basket with more symbols than that.
    pub when_too_large: &'static str,
    /// Whether it reads `Series::ticks`, so that the step is only the unit of its lags.
    pub uses_ticks: bool,
    /// Whether it reads `Series::sides`.
    pub uses_sides: bool,
    /// Whether it cannot be fitted without sides, as a likelihood with a spread in it cannot.
    pub needs_sides: bool,
    /// Whether it takes mid-quotes where the input has them, unless `price` says otherwise.
    pub prefers_mids: bool,
    /// Whether it can compute latent prices.
    pub has_prices: bool,
    /// Whether it has a covariance matrix that a portfolio can be built on.
    pub forecasts: bool,
    /// Whether its matrix is meant for a risk system, and so is in the view `usable_covariances`.
    pub is_for_risk: bool,
    /// Whether it measures its own bias when `Request::calibrates` is set.
    pub calibrates: bool,
    /// Whether it chooses its own return horizons, so that `step = "auto"` leaves the grid alone.
    pub chooses_horizons: bool,
    pub topics: &'static [Topic],
}

impl Capabilities {
    pub fn new(method: &'static str, most_symbols: usize) -> Self {
        Self {
            method,
            version: 1,
            most_symbols,
            when_too_large: "split the basket, or set `pairwise = true`",
            uses_ticks: false,
            uses_sides: false,
            needs_sides: false,
            prefers_mids: false,
            has_prices: false,
            forecasts: false,
            is_for_risk: false,
            calibrates: false,
            chooses_horizons: false,
            topics: &[Topic::Covariance],
        }
    }

    /// The defaults for a model that takes a whole market in one matrix.
    pub fn of_whole_market(method: &'static str) -> Self {
        Self {
            when_too_large: "raise `min_observations` to leave out the thinnest, or list the members",
            chooses_horizons: true,
            ..Self::new(method, 3000)
        }
    }

    /// Whether it tells which of two securities leads.
    pub fn tells_leads(self) -> bool {
        self.topics.iter().any(|topic| matches!(topic, Topic::NetLead | Topic::Horizons))
    }

    pub fn giving(self, topics: &'static [Topic]) -> Self {
        Self { topics, ..self }
    }
}

/// The version of a model whose results have changed for some options only. `changes` has an entry
/// for every change so far, which is true if it affects the options at hand. Entries are only ever
/// appended, so no version can come back under the same options.
pub fn version_after(changes: &[bool]) -> u32 {
    1 + changes.iter().map(|affects| u32::from(*affects)).sum::<u32>()
}

/// A model with its keys from the pipeline file: a grid goes in, estimates come out.
pub trait Model: Send + Sync {
    fn capabilities(&self) -> Capabilities;

    /// The number of lags, with lag 0, in each ordered pair's correlogram.
    fn correlogram_lags(&self) -> usize {
        0
    }

    /// Checks the keys; `step` is the grid's, in nanoseconds.
    fn check(&self, _step: i64) -> Result<(), BadKey> {
        Ok(())
    }

    /// Removes the series that pass `screen` but that this model cannot use, and says why.
    fn leave_out(&self, _grid: &mut Grid) -> Vec<LeftOut> {
        Vec::new()
    }

    /// Fits the grid. Each series has at least two prices, and they are not all equal.
    fn fit(&self, grid: &Grid, request: Request) -> Result<Estimates, FitError>;

    /// Fits each series against `reference`, or without one against the others. Most models have no
    /// way of their own to do that, and are fitted to one pair at a time.
    fn fit_against(
        &self,
        _grid: &Grid,
        _reference: Option<&Series>,
    ) -> Option<Result<Estimates, FitError>> {
        None
    }

    /// The covariance expected at the start of each of `cells`, up to scale, from an earlier
    /// day's `Estimates::forecast_state` and the cells before. A static model's state is its matrix,
    /// which it returns once for all cells.
    fn forecast(
        &self,
        state: &[f64],
        grid: &Grid,
        _cells: &[usize],
    ) -> Result<Vec<DMatrix<f64>>, FitError> {
        if state.len() != grid.size().pow(2) {
            return Err(FitError::Failed(
                "the stored forecast state is another model's".to_owned(),
            ));
        }
        Ok(vec![DMatrix::from_column_slice(grid.size(), grid.size(), state)])
    }
}

/// A series that is not fitted.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{symbol} left out: {flaw}")]
pub struct LeftOut {
    pub symbol: String,
    pub flaw: Flaw,
}

/// Takes the series with a flaw out of a grid; `flaws` has an entry for each.
pub fn remove_flawed(grid: &mut Grid, flaws: Vec<Option<Flaw>>) -> Vec<LeftOut> {
    let mut left_out = Vec::new();
    for (series, flaw) in std::mem::take(&mut grid.series).into_iter().zip(flaws) {
        match flaw {
            Some(flaw) => left_out.push(LeftOut { symbol: series.name, flaw }),
            None => grid.series.push(series),
        }
    }
    left_out
}

/// Takes out the series that no model can fit.
pub fn screen(grid: &mut Grid, min_observations: usize) -> Vec<LeftOut> {
    let needed = min_observations.max(2);
    let flaw = |series: &Series| {
        let mut prices = series.log_prices.iter().chain(series.ticks.iter().map(|tick| &tick.1));
        let first = prices.next();
        match series.cells.len().max(series.ticks.len()) {
            0 => Some(Flaw::NoTrades),
            count if count < needed => Some(Flaw::TooFewPrices { count, needed }),
            _ => prices.all(|price| Some(price) == first).then_some(Flaw::Flat),
        }
    };
    let flaws = grid.series.iter().map(flaw).collect();
    remove_flawed(grid, flaws)
}

/// The `max_lag` key: the last lag of a correlogram, in steps. Make one with `try_from`.
#[derive(Clone, Copy, Debug, Deserialize, Serialize)]
#[serde(try_from = "i64")]
pub struct MaxLag(usize);

impl MaxLag {
    #[doc(hidden)]
    pub const fn new(steps: usize) -> Self {
        Self(steps)
    }

    /// The last lag.
    pub fn steps(self) -> usize {
        self.0
    }
}

impl Default for MaxLag {
    fn default() -> Self {
        Self(10)
    }
}

impl TryFrom<i64> for MaxLag {
    type Error = &'static str;

    fn try_from(steps: i64) -> Result<Self, Self::Error> {
        match steps {
            0..=10_000 => Ok(Self(steps as usize)),
            _ => {
                Err("`max_lag` must be from 0 to 10000 steps; for longer lags take a longer `step`")
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use crate::models::AnyModel;

    /// Raising a version means raising its rows here. A row must never fall.
    #[test]
    fn versions_that_depend_on_options_are_those_that_warehouses_hold() {
        let bootstrap = "standard_errors = 'bootstrap'";
        for (name, keys, version) in [
            ("mla", "", 5),
            ("mla", "method = 'em'", 2),
            ("mla", "max_passes = 5000", 3),
            ("mla", "standard_errors = 'hessian'", 4),
            ("mla", bootstrap, 5),
            ("mla", "intervals = true", 5),
            ("mla", "intervals = true\nstandard_errors = 'bootstrap'", 6),
            ("local_level", "", 1),
            ("local_level", bootstrap, 2),
            ("price_discovery", "", 3),
            ("price_discovery", bootstrap, 4),
            ("score_driven", "", 3),
            ("score_driven", "scaling = 'fisher'", 4),
            ("t_gas", "", 4),
        ] {
            let model =
                AnyModel::read(name, keys.parse::<toml::Table>().unwrap()).unwrap().unwrap();
            assert_eq!(model.get().capabilities().version, version, "{name} with {keys}");
        }
    }
}
