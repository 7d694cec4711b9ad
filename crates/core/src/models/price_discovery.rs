//! `price_discovery`: the MLA in which a security's venues share one efficient price.

use leadlag_numerics::kalman::System;
use serde::{Deserialize, Serialize};

use super::estimates::{Estimates, FitError, elements};
use super::model::{BadKey, Capabilities, MaxLag, Model, Request, Topic, version_after};
use super::securities::{SameSecurity, Security};
use super::state_space::{
    Bounce, Procedure, Restriction, StandardErrors, adjusted_dynamics, level_parameters,
    pricing_errors,
};
use crate::grid::Grid;

/// One shock moves all of a security's venues, and a day shows too little of how it passes among
/// more than these.
const MAX_LINKED_VENUES: usize = 4;

/// Which off-diagonal elements of Ψ are free.
#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum CrossEffects {
    /// Ψ is diagonal.
    #[default]
    None,
    /// The venues of one security act on each other.
    Venues,
    /// Every element is free.
    All,
}

/// How fast each venue of a security adjusts to its one efficient price.
#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct PriceDiscovery {
    /// Which venues act on each other.
    pub cross_effects: CrossEffects,
    /// Tickers that share one price.
    pub same_security: SameSecurity,
    /// The correlogram's last lag, in steps.
    pub max_lag: MaxLag,
    /// The search stops when the predicted rise in log-likelihood is below this.
    pub tolerance: Option<f64>,
    /// The limit on the passes over the data, after which a fit ends as not converged.
    pub max_passes: Option<usize>,
    /// Whether and how standard errors and tests are computed.
    pub standard_errors: StandardErrors,
    /// The number of bootstrap replications, 199 by default.
    pub replications: Option<usize>,
    /// Whether the bid-ask bounce is estimated and removed.
    pub spread: Bounce,
}

impl PriceDiscovery {
    fn procedure(&self) -> Procedure {
        let Self { tolerance, max_passes, standard_errors, replications, spread, .. } = *self;
        Procedure {
            tolerance,
            max_passes,
            standard_errors,
            replications,
            spread,
            ..Procedure::default()
        }
    }

    fn describe(&self, grid: &Grid, securities: &[Security], system: &System) -> Option<Estimates> {
        let mut estimates = level_parameters(grid, system);
        adjusted_dynamics(&mut estimates, grid, system, self.max_lag.steps())?;
        let covariance = estimates.matrix("efficient_covariance", grid.size());
        estimates.add_diagonal("pricing_error", &pricing_errors(system)?);
        let adjustment = estimates.matrix("adjustment", grid.size());

        // Σ is reported once for each pair of securities, not of series.
        estimates.parameters.retain(|parameter| parameter.name != "efficient_covariance");
        let labels: Vec<usize> =
            securities.iter().map(|security| estimates.symbol(&security.name)).collect();
        let firsts: Vec<usize> = securities.iter().map(|security| security.series[0]).collect();
        let covariance = covariance.select_rows(&firsts).select_columns(&firsts);
        for (row, column) in elements(labels.len()) {
            estimates.add(
                "efficient_covariance",
                Some((labels[row], labels[column])),
                covariance[(row, column)],
            );
        }
        for (security, &label) in
            securities.iter().zip(&labels).filter(|(candidate, _)| candidate.series.len() > 1)
        {
            // A speed is the share of a shock that a venue takes in at once. One that overshoots has taken in all.
            let speed = |series: usize| {
                security
                    .series
                    .iter()
                    .map(|&other| adjustment[(series, other)])
                    .sum::<f64>()
                    .min(1.0)
            };
            let total: f64 = security.series.iter().map(|&series| speed(series)).sum();
            for &series in &security.series {
                let others = (total - speed(series)) / (security.series.len() - 1) as f64;
                estimates.add("relative_speed", Some((label, series)), speed(series) - others);
            }
        }
        estimates.covariance = Some((labels, covariance * grid.cells as f64));
        Some(estimates)
    }
}

impl Model for PriceDiscovery {
    fn capabilities(&self) -> Capabilities {
        Capabilities {
            calibrates: true,
            has_prices: true,
            uses_sides: self.spread == Bounce::Side,
            needs_sides: self.spread == Bounce::Side,
            version: version_after(&[
                true,
                self.standard_errors == StandardErrors::Bootstrap,
                true,
            ]),
            ..Capabilities::new("ml", 50).giving(&[
                Topic::Covariance,
                Topic::VenueSpeed,
                Topic::Correlogram,
            ])
        }
    }

    fn check(&self, _step: i64) -> Result<(), BadKey> {
        self.same_security.check()?;
        self.procedure().check()
    }

    fn correlogram_lags(&self) -> usize {
        self.max_lag.steps() + 1
    }

    fn fit(&self, grid: &Grid, request: Request) -> Result<Estimates, FitError> {
        let securities = self.same_security.securities(grid);
        let is_crowded = |security: &&Security| security.series.len() > MAX_LINKED_VENUES;
        if let Some(Security { name, series }) = securities.iter().find(is_crowded)
            && self.cross_effects != CrossEffects::None
            && self.max_passes.is_none()
        {
            return Err(FitError::Skipped(format!(
                "{name} has {} venues, and since one price moves them all, a day cannot identify cross effects among more than {MAX_LINKED_VENUES}; \
                list fewer venues, or set `cross_effects = \"none\"`, or `max_passes` to try all the same",
                series.len()
            )));
        }
        let mut owners = vec![0; grid.size()];
        for (index, security) in securities.iter().enumerate() {
            security.series.iter().for_each(|&series| owners[series] = index);
        }
        let mut restriction =
            Restriction::new(grid.size(), |row, column| match self.cross_effects {
                CrossEffects::None => row == column,
                CrossEffects::Venues => owners[row] == owners[column],
                CrossEffects::All => true,
            });
        restriction.securities = owners;
        let describe = |system: &System| self.describe(grid, &securities, system);
        let mut estimates = self.procedure().estimate(grid, &restriction, &describe, request)?;
        estimates.notes.extend(securities.iter().filter_map(|security| security.drift(grid)));

        // The venues' efficient prices differ by constants: keep the busiest one's.
        let shared: Vec<_> = securities
            .iter()
            .map(|candidate| (candidate.busiest(grid), estimates.symbol(&candidate.name)))
            .collect();
        estimates.prices.retain_mut(|path| {
            let label = shared.iter().find(|(series, _)| *series == path.symbol);
            path.kind != "efficient" || label.map(|(_, label)| path.symbol = *label).is_some()
        });
        Ok(estimates)
    }
}
