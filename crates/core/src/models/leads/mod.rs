//! `leads`: each symbol's lead in seconds at each horizon, from the phases of cross-spectra.
//!
//! Prices are joined by straight lines, which moves no phase as long as trades come at times of their
//! own, and independent noise moves none either. docs/leads.md has the equations.

mod axis;
mod basket;
mod bounce;
mod curve;
mod delay;
pub mod prediction;
mod returns;
pub mod sampling;
mod spectrum;
#[cfg(test)]
mod tests;

use leadlag_numerics::parallel;
use serde::{Deserialize, Serialize};

use self::basket::Basket;
use self::delay::{Correlator, Delay};
use self::spectrum::Transform;
use super::against::INDEX;
use super::estimates::{DELAY, Estimates, FitError};
use super::model::{Capabilities, LeftOut, Model, Request, Topic, screen};
use super::state_space::Bounce;
use crate::grid::{Grid, SECOND, Series};
use crate::span::Span;

/// With fewer prices, a series' clock and volatility cannot be told.
const FEWEST_PRICES: usize = 20;

/// Each symbol's lead in seconds at each horizon, and each pair's delay.
#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Leads {
    /// Whether the bid-ask bounce is removed. By default it is wherever the trades have sides.
    pub spread: Option<Bounce>,
}

impl Model for Leads {
    fn capabilities(&self) -> Capabilities {
        Capabilities {
            uses_ticks: true,
            uses_sides: self.spread != Some(Bounce::None),
            needs_sides: self.spread == Some(Bounce::Side),
            prefers_mids: self.spread.is_none(),
            when_too_large: "set `against = \"*\"`, which leaves out the pairs",
            ..Capabilities::of_whole_market("cross_spectrum").giving(&[Topic::Horizons])
        }
    }

    fn leave_out(&self, grid: &mut Grid) -> Vec<LeftOut> {
        screen(grid, FEWEST_PRICES)
    }

    fn fit(&self, grid: &Grid, _request: Request) -> Result<Estimates, FitError> {
        self.estimate(grid, None, true)
    }

    fn fit_against(
        &self,
        grid: &Grid,
        reference: Option<&Series>,
    ) -> Option<Result<Estimates, FitError>> {
        Some(self.estimate(grid, reference, false))
    }
}

impl Leads {
    fn estimate(
        &self,
        grid: &Grid,
        reference: Option<&Series>,
        gives_pairs: bool,
    ) -> Result<Estimates, FitError> {
        let size = grid.size();
        if size < 2 && reference.is_none() {
            // A default fit must not fail a basket of one symbol, which simply has no leads.
            let prices = |series: &Series| series.cells.len().max(series.ticks.len());
            let observations = grid.series.iter().map(prices).sum();
            return Ok(Estimates { observations, ..Estimates::new(grid) });
        }
        let basket = Basket::new(grid, reference, self.capabilities().uses_sides);
        let axis = basket.axis;
        let step =
            axis.seconds().max(if grid.step == SECOND { 0.0 } else { grid.seconds_per_step() });
        let transform = Transform::new(&axis);
        let horizons = curve::horizons(&transform, step);
        // Narrow bands follow a long delay better, and wide ones make the pairs cheap.
        let [correlator, of_pairs] =
            [8.0, 3.0].map(|bands| Correlator::new(&transform, step, bands));
        let pool = transform.of(basket.pool());
        let of_member = |symbol: usize| {
            let own = transform.of(&basket.members[symbol..=symbol]);
            let others = Vec::from_iter(
                pool.iter().zip(&own).map(|(all, own)| all - own * basket.own_part()),
            );
            let delay = correlator.delay(&own, &others);
            let curve = curve::curve((&transform, &horizons), symbol, [&own, &others], delay.sign);
            ((delay, curve), gives_pairs.then(|| of_pairs.spectrum(&own)))
        };
        let (members, spectra): (Vec<_>, Vec<_>) =
            parallel::map(0..size, of_member).into_iter().unzip();

        let mut estimates = Estimates::new(grid);
        estimates.observations = basket.members.iter().map(|returns| returns.len() + 1).sum();
        if gives_pairs {
            let pairs = of_pairs.pairs(&Vec::from_iter(spectra.into_iter().flatten()));
            for (first, later) in pairs.into_iter().enumerate() {
                for (second, delay) in (first + 1..).zip(later) {
                    add_delay(&mut estimates, (second, first), delay, 1.0);
                    add_delay(&mut estimates, (first, second), delay, -1.0);
                }
            }
        } else {
            estimates.symbols.push(reference.map_or(INDEX, |series| &series.name).to_owned());
            for (symbol, (delay, _)) in members.iter().enumerate() {
                add_delay(&mut estimates, (symbol, size), *delay, -1.0);
            }
        }
        estimates.lead_curves = members.into_iter().flat_map(|(_, curve)| curve).collect();
        estimates.prediction_moments =
            prediction::moments(&basket).iter().map(|moments| moments.values().collect()).collect();
        sampling::diagnose(&mut estimates, &basket, &Vec::from_iter((0..size).map(Some)));
        if axis.is_mixed && axis.resolution.0 == axis.cell {
            let coarsest = grid.series.iter().chain(reference).nth(axis.resolution.1);
            let name = coarsest.map_or("", |series| &series.name);
            estimates.notes.push(format!(
                "the times of {name} are multiples of {}, so every symbol's times are cut to that",
                Span(axis.cell)
            ));
        }
        Ok(estimates)
    }
}

fn add_delay(estimates: &mut Estimates, element: (usize, usize), delay: Delay, sign: f64) {
    estimates.add(DELAY, Some(element), sign * delay.seconds).std_error = delay.std_error;
}

/// Adds the diagnostics of [`sampling`] to another model's estimates of `grid`.
pub fn diagnose_sampling(
    estimates: &mut Estimates,
    grid: &Grid,
    reference: Option<&Series>,
    uses_sides: bool,
) {
    let index = |series: &Series| estimates.symbols.iter().position(|name| *name == series.name);
    let symbols = Vec::from_iter(grid.series.iter().map(index));
    sampling::diagnose(estimates, &Basket::new(grid, reference, uses_sides), &symbols);
}
