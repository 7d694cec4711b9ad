//! One simulated day of log prices, with its truth.

use std::f64::consts::PI;

use leadlag_numerics::Random;
use leadlag_numerics::kalman::sample::Latent;
use leadlag_numerics::linear::{equicorrelation, rescaled};
use nalgebra::{DMatrix, DVector};
use rand_distr::Gamma;

use super::scenario::{Pattern, Process, Scenario};
use crate::grid::{Grid, SECOND, Series};
use crate::models::dynamic::score::filter::{ScoreFilter, Start};
use crate::models::dynamic::score::options::Constants;
use crate::models::dynamic::score::{Dynamics, Scaling, Specification};
use crate::models::state_space::BASIS_POINTS;

/// The number of steps in the day that `volatility` and `reversion` refer to.
const FULL_DAY: f64 = 23_400.0;

/// A simulated day. Prices are logs, and start at zero.
pub struct Simulated {
    pub grid: Grid,
    /// The efficient prices, a column for each cell.
    pub efficient: DMatrix<f64>,
    /// The sum of the steps' covariances.
    pub covariance: DMatrix<f64>,
    /// Each step's covariance, if it moves.
    pub path: Vec<DMatrix<f64>>,
    /// The initial state of a score-driven process.
    pub start: Option<Start>,
}

/// The factor on the volatility at a share of a day that is busiest at its open and its close.
pub(super) fn u_shape(share: f64) -> f64 {
    0.75 + 1.5 * (-12.0 * share).exp() + 0.6 * (-25.0 * (1.0 - share)).exp()
}

impl Pattern {
    /// The correlation, and a factor on the volatility, at a share of the day. `state` is
    /// the autoregressive pattern's.
    fn at(self, correlation: f64, share: f64, state: f64) -> (f64, f64) {
        let correlation = match self {
            Self::Constant => correlation,
            Self::Sine => 0.4 * (4.0 * PI * share).sin(),
            Self::FastSine => 0.4 * (8.0 * PI * share).sin(),
            Self::Step => 0.25 - 0.5 * f64::from(share % 0.5 < 0.25),
            Self::Ramp => (share + 0.25) % 0.5,
            Self::Autoregressive => 1.0 / (1.0 + (-state).exp()),
            Self::TradingDay => {
                return (correlation * (1.0 - 0.65 * (-4.0 * share).exp()), u_shape(share));
            }
        };
        (correlation, 1.0)
    }
}

/// The grid and the truth as they grow.
struct Recorder<'a> {
    scenario: &'a Scenario,
    day: Simulated,
    missing: DVector<f64>,
}

impl Recorder<'_> {
    /// Records a price, unless it goes missing.
    fn trade(&mut self, symbol: usize, cell: usize, price: f64, random: &mut Random) -> bool {
        let cell = cell + self.scenario.delay.of(symbol) as usize;
        let seen = random.uniform() >= self.missing[symbol] && cell < self.day.grid.cells;
        if seen {
            self.day.grid.series[symbol].cells.push(cell as u32);
            self.day.grid.series[symbol].log_prices.push(price);
        }
        seen
    }

    fn moving(&mut self, covariance: DMatrix<f64>) {
        self.day.covariance += &covariance;
        self.day.path.push(covariance);
    }
}

/// A Student variable's scale for unit variance: a normal one times this has fat tails.
fn fat_tail(degrees: f64, random: &mut Random) -> f64 {
    Gamma::new(0.5 * degrees, 2.0)
        .map_or(1.0, |chi_squared| ((degrees - 2.0) / random.sample(chi_squared)).sqrt())
}

impl Scenario {
    /// The efficient price's standard deviations over one step.
    pub fn deviations(&self) -> DVector<f64> {
        DVector::from_fn(self.size(), |symbol, _| self.volatility.of(symbol) / FULL_DAY.sqrt())
    }

    /// The noise variances H.
    pub fn noise_variance(&self) -> DVector<f64> {
        self.deviations()
            .zip_map(&self.signal_to_noise(), |deviation, ratio| deviation * deviation / ratio)
    }

    /// A day of `cells` one-second steps. `None` if a score-driven process diverged.
    pub fn day(&self, cells: usize, random: &mut Random) -> Option<Simulated> {
        let size = self.size();
        let series = self.names().iter().map(|name| Series::new(name, [])).collect();
        let efficient = DMatrix::zeros(size, cells);
        let covariance = DMatrix::zeros(size, size);
        let day = Simulated {
            grid: Grid { step: SECOND, cells, series },
            efficient,
            covariance,
            path: Vec::new(),
            start: None,
        };
        let mut recorder = Recorder { scenario: self, day, missing: self.missing() };
        match self.process {
            Process::ScoreDriven | Process::FatTails => self.score_driven(&mut recorder, random)?,
            Process::InformedTraders => self.informed_traders(&mut recorder, random),
            _ => self.lagged_adjustment(&mut recorder, random),
        }
        Some(recorder.day)
    }

    fn lagged_adjustment(&self, recorder: &mut Recorder<'_>, random: &mut Random) {
        let size = self.size();
        let cells = recorder.day.grid.cells;
        let base = self.deviations();
        let noise = self.noise_variance().map(f64::sqrt);
        let is_stochastic = self.process == Process::StochasticVolatility;
        // The variances are relative to their means, and start in their stationary distribution.
        let vol_of_vols = DVector::from_fn(size, |symbol, _| {
            self.volatility_of_variance.of(symbol) / self.volatility.of(symbol)
        });
        let mut variances = vol_of_vols.map_with_location(|symbol, _, vol_of_vol| {
            let shape = 2.0 * self.reversion.of(symbol) / (vol_of_vol * vol_of_vol);
            Gamma::new(shape, 1.0 / shape)
                .ok()
                .filter(|_| is_stochastic)
                .map_or(1.0, |gamma| random.sample(gamma))
        });
        let lead_lag = Some(self.lead_lag()).filter(|matrix| matrix.amax() > 0.0);
        let mut latent = Latent::new(size, lead_lag);
        let mut state = -0.4;
        let mut shock = DVector::zeros(size);
        let is_moving = is_stochastic || self.pattern != Pattern::Constant;
        for cell in 0..cells {
            let (correlation, factor) =
                self.pattern.at(self.correlation, cell as f64 / cells as f64, state);
            state = -0.004 + 0.99 * state + 0.01 * random.normal();
            if is_moving {
                recorder.moving(rescaled(
                    &equicorrelation(size, correlation),
                    &(base.component_mul(&variances.map(f64::sqrt)) * factor),
                ));
            }
            // The symmetric root of an equicorrelation matrix scales the mean and the rest apart.
            shock.apply(|normal| *normal = random.normal());
            let mean = shock.mean();
            let common = (1.0 + (size - 1) as f64 * correlation).sqrt();
            for symbol in 0..size {
                let normal = (1.0 - correlation).sqrt() * (shock[symbol] - mean) + common * mean;
                shock[symbol] = normal * factor * base[symbol] * variances[symbol].sqrt();
                if is_stochastic {
                    let leverage = self.leverage.of(symbol);
                    let variance = variances[symbol];
                    let variance_shock =
                        leverage * normal + (1.0 - leverage * leverage).sqrt() * random.normal();
                    let pull = self.reversion.of(symbol) * (1.0 - variance) / FULL_DAY;
                    variances[symbol] = (variance
                        + pull
                        + vol_of_vols[symbol] * (variance / FULL_DAY).sqrt() * variance_shock)
                        .max(0.0);
                }
            }
            latent.advance(&shock);
            recorder.day.efficient.set_column(cell, &latent.efficient);
            for symbol in 0..size {
                recorder.trade(
                    symbol,
                    cell,
                    latent.adjusted(symbol) + noise[symbol] * random.normal(),
                    random,
                );
            }
        }
        if !is_moving {
            recorder.day.covariance =
                rescaled(&equicorrelation(size, self.correlation), &base) * cells as f64;
        }
    }

    /// The supplement's equations (53) to (56). A noise trader always trades, on a side picked by a coin.
    fn informed_traders(&self, recorder: &mut Recorder<'_>, random: &mut Random) {
        let size = self.size();
        let cells = recorder.day.grid.cells;
        let deviation = self.deviations()[0];
        let mut latent = Latent::new(size, Some(self.lead_lag()));
        let cost = self.cost * deviation;
        for cell in 0..cells {
            latent.advance(&DVector::repeat(size, deviation * random.normal()));
            recorder.day.efficient.set_column(cell, &latent.efficient);
            for venue in 0..size {
                let quote = latent.adjusted(venue);
                let is_informed = random.uniform() < self.informed;
                let pull =
                    if is_informed { latent.efficient[venue] - quote } else { random.normal() };
                if !is_informed || pull.abs() > cost {
                    recorder.trade(venue, cell, quote + cost.copysign(pull), random);
                }
            }
        }
        recorder.day.covariance.fill(deviation * deviation * cells as f64);
    }

    pub fn specification(&self) -> Specification {
        Specification {
            noisy: self.process == Process::ScoreDriven,
            correlation: self.form,
            dynamics: self.dynamics,
            scaling: Scaling::Smoothed,
        }
    }

    /// The initial state f₁ and the static parameters, in basis points. A reverting process has
    /// B = 0.98, and reverts to the mean of each block of f₁.
    pub fn score_truth(&self) -> Option<(Vec<f64>, Constants)> {
        let specification = self.specification();
        let size = self.size();
        let covariance =
            rescaled(&equicorrelation(size, self.correlation), &(self.deviations() * BASIS_POINTS));
        let state = specification
            .shape(size)
            .encode(&covariance, &(self.noise_variance() * BASIS_POINTS.powi(2)))?;
        let mut constants = Constants::random_walk(
            [self.loading; 3],
            (!specification.noisy).then_some(self.degrees_of_freedom),
        );
        if self.dynamics == Dynamics::MeanReverting {
            constants.persistence = [0.98; 3];
            constants.intercepts = specification.shape(size).blocks().map(|block| {
                0.02 * state[block.clone()].iter().sum::<f64>() / block.len().max(1) as f64
            });
        }
        Some((state, constants))
    }

    fn score_driven(&self, recorder: &mut Recorder<'_>, random: &mut Random) -> Option<()> {
        let specification = self.specification();
        let size = self.size();
        let (state, constants) = self.score_truth()?;
        // Student returns drive their variances whether or not anyone sees them.
        let missing = (!specification.noisy).then_some(0.0.into()).or(self.missing.clone());
        let mask = Self { process: Process::Mla, lead_lag: None, missing, ..self.clone() }
            .day(1000, random)?
            .grid;
        let start = specification.start_at(state, &mask)?;
        let mut filter =
            ScoreFilter::new(specification.shape(size), Scaling::Smoothed, constants, &start);
        let mut efficient = DVector::zeros(size);
        let steady_noise = self.noise_variance().map(f64::sqrt);
        for cell in 0..recorder.day.grid.cells {
            let covariance = filter.covariance() / BASIS_POINTS.powi(2);
            let tails = constants.degrees_of_freedom.map(|degrees| fat_tail(degrees, random));
            let shock = covariance.clone().cholesky()?.unpack()
                * DVector::from_fn(size, |_, _| random.normal())
                * tails.unwrap_or(1.0);
            recorder.moving(covariance);
            // The local level's Q moves the price after this cell, a Student return's into it.
            let next = &efficient + shock;
            let current = if specification.noisy { &efficient } else { &next };
            recorder.day.efficient.set_column(cell, current);
            let mut seen = Vec::new();
            for (symbol, &price) in current.iter().enumerate() {
                let noise = random.normal()
                    * constants.degrees_of_freedom.map_or_else(
                        || filter.noise_variance()[symbol].sqrt() / BASIS_POINTS,
                        |degrees| steady_noise[symbol] * fat_tail(degrees, random),
                    );
                let traded = recorder.trade(symbol, cell, price + noise, random);
                if traded || !specification.noisy {
                    seen.push((
                        symbol,
                        (price + if specification.noisy { noise } else { 0.0 }) * BASIS_POINTS,
                    ));
                }
            }
            filter.step(&seen)?;
            efficient = next;
        }
        recorder.day.start = Some(start);
        Some(())
    }
}
