//! The keys that say how a system is estimated, and one fit by them.

use leadlag_numerics::Random;
use leadlag_numerics::kalman::{Schedule, System};
use serde::{Deserialize, Serialize};

use super::coordinates::Restriction;
use super::likelihood::{self, Fitted, Search};
use super::{em, start};
use crate::models::model::{BadKey, require};

/// With fewer prices for each parameter, F has so many tops that the rounding of a gradient in single
/// precision can decide which one a climb ends on.
const FEWEST_FOR_ONE_PATH: usize = 100;

/// How the likelihood is maximised.
#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Method {
    /// Maximum likelihood, by quasi-Newton steps.
    #[default]
    Ml,
    /// The paper's EM algorithm and stop rule.
    Em,
}

impl Method {
    #[doc(hidden)]
    pub fn name(self) -> &'static str {
        match self {
            Self::Ml => "ml",
            Self::Em => "em",
        }
    }
}

/// How standard errors and tests are made.
#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum StandardErrors {
    /// None at all.
    #[default]
    None,
    /// From the observed information.
    Hessian,
    /// From the fitted model, simulated on the day's own mask.
    Bootstrap,
}

/// What is done about the bounce between the bid and the ask.
#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Bounce {
    /// It counts as noise.
    #[default]
    None,
    /// Each symbol's spread is estimated from the trades' sides, and taken out.
    Side,
}

/// Where the EM algorithm starts.
#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Start {
    /// Each symbol's own variances, and no correlation.
    #[default]
    Diagonal,
    /// The `local_level` fit.
    LocalLevel,
}

/// What a price holds beside the adjusted price.
#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Noise {
    /// An independent error, whose variance H is estimated.
    #[default]
    White,
    /// Nothing: H is held at zero.
    None,
}

/// How a system is estimated.
#[derive(Clone, Debug, Default)]
pub struct Procedure {
    pub method: Method,
    pub start: Start,
    /// For `ml` the gain still expected, in nats; for `em` the relative gain of a step.
    pub tolerance: Option<f64>,
    pub max_passes: Option<usize>,
    pub shrinkage: Option<f64>,
    pub standard_errors: StandardErrors,
    pub replications: Option<usize>,
    pub spread: Bounce,
    /// Climbs, of which the highest counts.
    pub starts: Option<usize>,
    /// Whether F and Σ get intervals from their profile likelihoods.
    pub intervals: bool,
    /// Whether standard errors come with the Granger tests.
    pub tests: bool,
}

/// The `local_level` fit under `restriction`'s shared prices.
pub fn level_fit(schedule: &Schedule, restriction: &Restriction, search: Search) -> Option<Fitted> {
    let start = match (!restriction.sided.is_empty()).then(|| start::bounce(schedule)) {
        Some(bounce) => System {
            bounce: Some(bounce.clone()),
            ..start::correlated(&schedule.less(Some(&bounce)))
        },
        None => start::correlated(schedule),
    };
    likelihood::maximise(schedule, &restriction.narrowed(|_, _| false), &start, search)
}

impl Procedure {
    pub fn check(&self) -> Result<(), BadKey> {
        let positive =
            |value: Option<f64>| value.is_none_or(|value| value.is_finite() && value > 0.0);
        require(positive(self.tolerance), "tolerance", "above 0")?;
        require(
            self.shrinkage.is_none_or(|value| (1e-6..=1e6).contains(&value)),
            "shrinkage",
            "above 0: it is the prior's standard deviation, so leave it out for no prior",
        )?;
        let is_ml = self.method == Method::Ml;
        require(
            is_ml || self.spread == Bounce::None,
            "spread",
            "\"none\" with method = \"em\", which has no step for it",
        )?;
        require(
            !is_ml || self.start == Start::Diagonal,
            "start",
            "left out with method = \"ml\", which always starts from the `local_level` fit",
        )?;
        require(
            !self.intervals || is_ml && self.shrinkage.is_none(),
            "intervals",
            "left out with method = \"em\" or `shrinkage`, which do not end at the likelihood's top",
        )?;
        require(
            self.starts.is_none_or(|starts| is_ml && (1..=100).contains(&starts)),
            "starts",
            "from 1 to 100, with method = \"ml\"",
        )?;
        require(self.max_passes.is_none_or(|passes| passes > 0), "max_passes", "at least 1")?;
        require(
            self.replications.is_none_or(|count| (19..=100_000).contains(&count)),
            "replications",
            "from 19 to 100000",
        )
    }

    pub(super) fn search(&self) -> Search {
        let default = Search::default();
        let tolerance = if self.method == Method::Em { em::TOLERANCE } else { default.tolerance };
        Search {
            shrinkage: self.shrinkage,
            tolerance: self.tolerance.unwrap_or(tolerance),
            max_passes: self.max_passes.unwrap_or(default.max_passes),
            ..default
        }
    }

    /// One fit from scratch. Maximum likelihood starts from the `local_level` fit.
    pub(super) fn climb(&self, schedule: &Schedule, restriction: &Restriction) -> Option<Fitted> {
        let search = self.search();
        if self.method == Method::Em && self.start == Start::Diagonal {
            let mut start = start::diagonal(schedule);
            if restriction.noiseless {
                start.noise_variance.fill(0.0);
            }
            return em::maximise(schedule, restriction, start, search);
        }
        if self.method == Method::Ml && restriction.free.is_empty() {
            return level_fit(schedule, restriction, search);
        }
        // The start leaves at least half of the passes. EM hardly moves from it, so it is exact there.
        let tolerance = if self.method == Method::Em { Search::default().tolerance } else { 0.1 };
        let is_exact =
            schedule.observations().len() < FEWEST_FOR_ONE_PATH * restriction.parameter_count();
        let max_passes = search.max_passes / 2;
        let rough = Search { tolerance, max_passes, is_exact, ..Search::default() };
        let level = level_fit(schedule, restriction, rough)?;
        let max_passes = search.max_passes.saturating_sub(level.passes);
        let rest = Search { max_passes, is_exact, ..search };
        if self.method == Method::Em {
            let fitted = em::maximise(schedule, restriction, level.system, rest)?;
            return Some(Fitted { passes: level.passes + fitted.passes, ..fitted });
        }
        let mut passes = level.passes;
        let mut best: Option<Fitted> = None;
        for attempt in 0..self.starts.unwrap_or(1) {
            let start =
                if attempt == 0 { level.system.clone() } else { scattered(&level.system, attempt) };
            let Some(fitted) = likelihood::maximise(schedule, restriction, &start, rest) else {
                continue;
            };
            passes += fitted.passes;
            let height = |fitted: &Fitted| {
                (fitted.converged, fitted.log_likelihood - search.penalty(&fitted.system))
            };
            best = Some(best.filter(|best| height(best) >= height(&fitted)).unwrap_or(fitted));
        }
        Some(Fitted { passes, ..best? })
    }
}

/// The system with a small F, which is always the same for one `attempt`.
pub(super) fn scattered(level: &System, attempt: usize) -> System {
    let mut random = Random::new(attempt as u64, 0);
    let deviations = level.efficient_covariance.map_diagonal(f64::sqrt);
    let size = deviations.len();
    let element = |row: usize, column: usize| {
        0.4 / (size as f64).sqrt() * random.normal() * deviations[row] / deviations[column]
    };
    System { lead_lag: Some(nalgebra::DMatrix::from_fn(size, size, element)), ..level.clone() }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::models::state_space::schedule;
    use crate::simulate::Scenario;

    #[test]
    fn with_few_prices_for_each_parameter_no_gradient_is_rough() {
        let restriction = Restriction::new(10, |_, _| true);
        let half_seen = Scenario { missing: Some(0.5.into()), ..Scenario::of_size(10) };
        // About 60 prices for each parameter, and about 120.
        for (cells, expected) in [(2000, [false, true]), (4000, [true, false])] {
            let schedule = schedule(&half_seen.day(cells, &mut Random::new(1, 0)).unwrap().grid);
            let found = Procedure::default().climb(&schedule, &restriction).unwrap().system;
            let is_as_found = |is_exact| {
                let search = Search { is_exact, ..Search::default() };
                let level = level_fit(&schedule, &restriction, Search { tolerance: 0.1, ..search });
                let top =
                    likelihood::maximise(&schedule, &restriction, &level.unwrap().system, search);
                top.unwrap().system.lead_lag == found.lead_lag
            };
            assert_eq!([false, true].map(is_as_found), expected);
        }
    }
}
