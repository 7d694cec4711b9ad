//! Monte Carlo studies: replications of the papers' studies, and tests of misspecified models.

/// A model with some options set. Their structs are non-exhaustive, so `..default()` will not do.
macro_rules! options {
    ($model:ident { $($key:ident $(: $value:expr)?),* $(,)? }) => {{
        let mut model = $model::default();
        $(model.$key = options!(@value $key $($value)?);)*
        model
    }};
    (@value $key:ident) => { $key };
    (@value $key:ident $value:expr) => { $value };
}

mod frictions;
mod inference;
mod lead_lag;
pub mod leaders;
pub mod measure;
mod published;
mod score_driven;
mod thin;
mod verdict;

#[cfg(test)]
mod tests;

use leadlag_numerics::{Random, parallel};
pub use measure::Figure;
use measure::{Case, Replication};
pub use verdict::Verdict;

/// The one-second steps in a full trading day.
const DAY: usize = 23_400;

pub struct Study {
    pub name: &'static str,
    pub about: &'static str,
    /// The default number of replications of each case.
    pub replications: usize,
    cases: fn() -> Vec<Case>,
}

const fn study(
    name: &'static str,
    about: &'static str,
    replications: usize,
    cases: fn() -> Vec<Case>,
) -> Study {
    Study { name, about, replications, cases }
}

pub static STUDIES: [Study; 12] = [
    study(
        "mla-asynchrony",
        "the MLA against Hayashi-Yoshida, with and without a shift",
        250,
        lead_lag::asynchrony,
    ),
    study(
        "mla-stochastic-volatility",
        "bias and standard deviation of F and Σ under stochastic volatility",
        300,
        lead_lag::stochastic_volatility,
    ),
    study(
        "mla-estimators",
        "bias and false rejections of `ml`, `em` and `shrinkage`",
        60,
        lead_lag::estimators,
    ),
    study(
        "mla-correlogram",
        "the level of the correlogram on sparse days: daily, at the mean F, and on the efficient scale",
        200,
        lead_lag::correlogram,
    ),
    study(
        "mla-inference",
        "coverage of the intervals, and size and power of the tests",
        200,
        inference::cases,
    ),
    study(
        "price-discovery",
        "speeds of adjustment and information shares with informed traders",
        200,
        lead_lag::price_discovery,
    ),
    study("score-driven-recovery", "recovery of ω, A and B", 20, score_driven::recovery),
    study(
        "score-driven-tracking",
        "tracking a moving correlation, against DCC and EWMA",
        60,
        score_driven::tracking,
    ),
    study(
        "score-driven-fat-tails",
        "the local level against t-GAS on Student returns",
        10,
        score_driven::fat_tails,
    ),
    study(
        "de-jong-nijman",
        "bias against zero-filled returns as prices go missing, and test sizes",
        200,
        lead_lag::de_jong_nijman,
    ),
    study("thin-trading", "the error after each of the three stages", 4, thin::cases),
    study(
        "frictions",
        "every estimator under slow news, lasting errors, thin trading and trades that follow the move",
        8,
        frictions::cases,
    ),
];

impl Study {
    pub fn cases(&self) -> usize {
        (self.cases)().len()
    }

    /// Runs every case, and calls `finished` with the case's name after each replication.
    pub fn run(
        &self,
        replications: usize,
        seed: u64,
        finished: &(dyn Fn(&str) + Sync),
    ) -> Vec<Figure> {
        run_cases(&(self.cases)(), replications, seed, finished)
    }
}

fn run_cases(
    cases: &[Case],
    replications: usize,
    seed: u64,
    finished: &(dyn Fn(&str) + Sync),
) -> Vec<Figure> {
    let replicate = |index: usize| {
        let case = index / replications;
        let number = index % replications;
        let mut replication = Replication::default();
        (cases[case].run)(&mut replication, &mut Random::new(seed, (case << 32 | number) as u64));
        finished(&cases[case].name);
        replication
    };
    let finished: Vec<Replication> = parallel::map(0..cases.len() * replications, replicate);
    cases
        .iter()
        .zip(finished.chunks(replications))
        .flat_map(|(case, finished)| measure::figures(&case.name, finished))
        .collect()
}
