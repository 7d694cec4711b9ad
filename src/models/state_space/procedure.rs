//! The keys that say how a system is estimated, and one fit by them.

use serde::{Deserialize, Serialize};

use super::coordinates::Restriction;
use super::likelihood::{self, Fitted, Search};
use super::{em, start};
use crate::kalman::Schedule;
use crate::models::model::{BadKey, require};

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
    pub(crate) fn name(self) -> &'static str {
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

/// How a system is estimated.
#[derive(Clone, Debug, Default)]
pub struct Procedure {
    pub method: Method,
    /// For `ml` the gain still expected, in nats; for `em` the relative gain of a step.
    pub tolerance: Option<f64>,
    pub max_passes: Option<usize>,
    pub shrinkage: Option<f64>,
    pub standard_errors: StandardErrors,
    pub replications: Option<usize>,
    /// Whether standard errors come with the Granger tests.
    pub tests: bool,
}

/// The `local_level` fit under `restriction`'s shared prices.
pub fn level_fit(schedule: &Schedule, restriction: &Restriction, search: Search) -> Option<Fitted> {
    likelihood::maximise(
        schedule,
        &restriction.narrowed(|_, _| false),
        &start::correlated(schedule),
        search,
    )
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
        }
    }

    /// One fit from scratch. Maximum likelihood starts from the `local_level` fit.
    pub(super) fn climb(&self, schedule: &Schedule, restriction: &Restriction) -> Option<Fitted> {
        let search = self.search();
        if self.method == Method::Em {
            return em::maximise(schedule, restriction, start::diagonal(schedule), search);
        }
        if restriction.free.is_empty() {
            return level_fit(schedule, restriction, search);
        }
        let level =
            level_fit(schedule, restriction, Search { tolerance: 0.1, ..Search::default() })?;
        let fitted = likelihood::maximise(schedule, restriction, &level.system, search)?;
        Some(Fitted { passes: fitted.passes + level.passes, ..fitted })
    }
}
