//! The options that say how a system is estimated, and one fit with them.

use leadlag_numerics::Random;
use leadlag_numerics::kalman::{Filter, System};
use serde::{Deserialize, Serialize};

use super::coordinates::Restriction;
use super::likelihood::{self, Fitted, Search};
use super::{em, start};
use crate::models::model::{BadKey, require};

/// A damped search needs only one scoring step of the `local_level` fit for its start.
const START_PASSES: usize = 2;

/// How the likelihood is maximised.
#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Method {
    /// Maximum likelihood, by quasi-Newton steps.
    #[default]
    Ml,
    /// The paper's EM algorithm and stopping rule.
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

/// How standard errors and tests are computed.
#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum StandardErrors {
    /// No standard errors or tests.
    #[default]
    None,
    /// The inverse of the observed information, with χ² tests.
    Hessian,
    /// A parametric bootstrap: the fitted model, simulated with the day's own missing cells.
    Bootstrap,
}

/// How the bid-ask bounce is treated.
#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Bounce {
    /// The bounce is part of the noise.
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

/// The measurement error in an observed price.
#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Noise {
    /// An independent error, whose variance H is estimated.
    #[default]
    White,
    /// No error: H is held at zero.
    None,
}

/// How a system is estimated.
#[derive(Clone, Debug, Default)]
pub struct Procedure {
    pub method: Method,
    pub start: Start,
    /// A value for F's diagonal, from which `ml` starts if it fits better than zero.
    pub own_lag: f64,
    /// For `ml` the predicted rise in log-likelihood, and for `em` a step's relative rise, below
    /// which the search stops.
    pub tolerance: Option<f64>,
    pub max_passes: Option<usize>,
    /// Whether the search leaves out what thin series cannot identify, and limits its own passes.
    pub limits_passes: bool,
    /// Whether the search estimates the curvature that the Fisher information leaves out.
    pub is_damped: bool,
    pub shrinkage: Option<f64>,
    pub standard_errors: StandardErrors,
    pub replications: Option<usize>,
    pub spread: Bounce,
    /// The number of starting values. The fit with the highest likelihood is kept.
    pub starts: Option<usize>,
    /// Whether F and Σ get intervals from their profile likelihoods.
    pub intervals: bool,
    /// Whether standard errors come with the Granger tests.
    pub tests: bool,
}

/// The `local_level` fit under `restriction`'s shared prices.
pub fn level_fit(
    filter: &mut Filter<'_>,
    restriction: &Restriction,
    search: Search,
) -> Option<Fitted> {
    let schedule = filter.schedule();
    let start = match (!restriction.sided.is_empty()).then(|| start::bounce(schedule)) {
        Some(bounce) => System {
            bounce: Some(bounce.clone()),
            ..start::correlated(&schedule.less(Some(&bounce)))
        },
        None => start::correlated(schedule),
    };
    likelihood::maximise(filter, &restriction.narrowed(|_, _| false), &start, search)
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
            "left out with method = \"em\" or `shrinkage`, which do not end at the maximum of the likelihood",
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
            is_damped: self.is_damped,
            ..default
        }
    }

    /// Runs one fit from scratch. Maximum likelihood starts from the `local_level` fit.
    pub(super) fn fit_system(
        &self,
        filter: &mut Filter<'_>,
        restriction: &Restriction,
    ) -> Option<Fitted> {
        let search = self.search();
        if self.method == Method::Em && self.start == Start::Diagonal {
            let mut start = start::diagonal(filter.schedule());
            if restriction.noiseless {
                start.noise_variance.fill(0.0);
            }
            return em::maximise(filter, restriction, start, search);
        }
        if self.method == Method::Ml && restriction.free.is_empty() {
            return level_fit(filter, restriction, search);
        }
        // The start gets at most half of the passes. EM hardly moves from it, so for EM it must converge.
        let tolerance = if self.method == Method::Em { Search::default().tolerance } else { 0.1 };
        let max_passes = if self.is_damped { START_PASSES } else { search.max_passes / 2 };
        let for_start = Search { tolerance, max_passes, ..Search::default() };
        let level = level_fit(filter, restriction, for_start)?;
        let max_passes = search.max_passes.saturating_sub(level.passes);
        let rest = Search { max_passes, ..search };
        if self.method == Method::Em {
            let fitted = em::maximise(filter, restriction, level.system, rest)?;
            return Some(Fitted { passes: level.passes + fitted.passes, ..fitted });
        }
        let mut passes = level.passes;
        let mut best: Option<Fitted> = None;
        for attempt in 0..self.starts.unwrap_or(1) {
            let fitted = match attempt {
                0 => self.first_search(filter, restriction, &level, rest),
                _ => likelihood::maximise(
                    filter,
                    restriction,
                    &random_start(&level.system, attempt),
                    rest,
                ),
            };
            let Some(fitted) = fitted else { continue };
            passes += fitted.passes;
            let objective = |fitted: &Fitted| {
                (fitted.converged, fitted.log_likelihood - search.penalty(&fitted.system))
            };
            best =
                Some(best.filter(|best| objective(best) >= objective(&fitted)).unwrap_or(fitted));
        }
        Some(Fitted { passes, ..best? })
    }

    /// Searches from `own_lag` on F's diagonal if that fits better than `level`, and otherwise from F = 0.
    fn first_search(
        &self,
        filter: &mut Filter<'_>,
        restriction: &Restriction,
        level: &Fitted,
        search: Search,
    ) -> Option<Fitted> {
        if self.own_lag == 0.0 {
            return likelihood::maximise(filter, restriction, &level.system, search);
        }
        let start = start::lagged(&level.system, self.own_lag);
        let if_better = Search { floor: level.log_likelihood, ..search };
        likelihood::maximise(filter, restriction, &start, if_better).or_else(|| {
            let rest = Search { max_passes: search.max_passes.saturating_sub(1), ..search };
            let fitted = likelihood::maximise(filter, restriction, &level.system, rest)?;
            Some(Fitted { passes: fitted.passes + 1, ..fitted })
        })
    }
}

/// The `level` system with a small random F, which is seeded by `attempt`.
pub(super) fn random_start(level: &System, attempt: usize) -> System {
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
    use leadlag_testing::square;

    use super::*;
    use crate::models::state_space::schedule;
    use crate::simulate::Scenario;

    /// Twenty days of a pair with this own lag, each fitted from F = 0 alone and with a second start.
    fn fits(own_lag: f64, signal_to_noise: f64) -> Vec<[Fitted; 2]> {
        let scenario = Scenario {
            signal_to_noise: Some(signal_to_noise.into()),
            missing: Some(0.3.into()),
            ..Scenario::of_size(2)
        }
        .with_lead_lag(&square(&[own_lag, 0.0, 0.0, own_lag]));
        let of_day = |day| {
            let schedule = schedule(&scenario.day(20_000, &mut Random::new(1, day)).unwrap().grid);
            [0.0, 0.15].map(|own_lag| {
                let procedure = Procedure { own_lag, is_damped: true, ..Procedure::default() };
                let full = Restriction::new(2, |_, _| true);
                procedure.fit_system(&mut Filter::new(&schedule), &full).unwrap()
            })
        };
        (0..20).map(of_day).collect()
    }

    #[test]
    fn a_start_with_an_own_lag_finds_slow_adjustment_in_fewer_passes() {
        let fits = fits(0.5, 2.0);
        let [from_zero, passes] =
            [0, 1].map(|x| fits.iter().map(|fit| fit[x].passes).sum::<usize>());
        assert!(passes < from_zero, "{passes} against {from_zero}");
        for [from_zero, fitted] in fits {
            assert!(fitted.log_likelihood > from_zero.log_likelihood - 1e-3);
            let diagonal = fitted.system.lead_lag.unwrap().diagonal();
            assert!(diagonal.add_scalar(-0.5).amax() < 0.2, "{diagonal}");
        }
    }

    #[test]
    fn that_start_costs_one_pass_and_changes_nothing_where_prices_overshoot() {
        for [from_zero, fitted] in fits(-0.5, 100.0) {
            assert_eq!(fitted.system.lead_lag, from_zero.system.lead_lag);
            assert_eq!(fitted.passes, from_zero.passes + 1);
        }
    }
}
