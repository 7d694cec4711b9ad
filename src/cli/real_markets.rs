//! `leadlag study real-markets`: each fit's covariances against realized ones, and its
//! leads under placebos, on the user's days.

use std::collections::BTreeMap;

use leadlag_core::error::{Error, Result};
use leadlag_core::grid::{Grid, SECOND};
use leadlag_core::models::AnyModel;
use leadlag_core::models::misfit::{self, YARDSTICK};
use leadlag_core::models::realized::horizon::{Horizon, filled};
use leadlag_numerics::linear::{mean_correlation, smallest_eigenvalue};
use leadlag_numerics::parallel;
use leadlag_studies::Figure;
use leadlag_studies::measure::{FAILED, Replication, Statistic, figures};

use super::placebos;
use crate::config::fit::FitSettings;
use crate::config::pipeline::Pipeline;
use crate::day::standalone::{Trial, measure_days};

pub const NAME: &str = "real-markets";
pub const ABOUT: &str =
    "each fit's covariances against realized ones, and placebos for its leads, on your own --input";

const ALL_BASKETS: &str = "all baskets";
/// The first days of each basket, whose busiest symbols are kept to be paired with another day's.
const PAIRED_DAYS: usize = 40;

/// For each fit that tells who leads, a day's two busiest symbols.
type Kept = Vec<(FitSettings, Grid)>;

/// The figures of each basket, and then of all together if there are several.
pub fn run(mut pipeline: Pipeline) -> Result<Vec<Figure>> {
    for model in [AnyModel::Realized(Default::default()), AnyModel::Risk(Default::default())] {
        if pipeline.fits.iter().all(|fit| fit.name != model.name()) {
            pipeline.fits.insert(0, FitSettings::new(model));
        }
    }
    // The estimators that a finding is usually checked against. Their covariances are not judged.
    let rivals = [
        AnyModel::DeJongNijman(Default::default()),
        AnyModel::HayashiYoshida(Default::default()),
        AnyModel::PreviousTick(Default::default()),
    ];
    let rivals: Vec<FitSettings> = rivals
        .into_iter()
        .filter(|model| pipeline.fits.iter().all(|fit| fit.name != model.name()))
        .map(FitSettings::new)
        .collect();
    let days = measure_days(&pipeline, |day, basket, trials| {
        let mut replication = Replication::default();
        let listed = trials.iter().map(|trial| (trial.fit, &trial.seconds));
        let others = trials
            .first()
            .into_iter()
            .flat_map(|first| rivals.iter().map(|fit| (fit, &first.seconds)));
        let mut kept = Vec::new();
        let mut of_placebos = Replication::default();
        for (fit, seconds) in listed.chain(others).filter(|(fit, _)| placebos::can_judge(fit)) {
            placebos::thin_and_delay(&mut of_placebos, fit, seconds, day);
            kept.extend((day < PAIRED_DAYS).then(|| (fit.clone(), placebos::busiest(seconds, 2))));
        }
        trials.into_iter().for_each(|trial| note(&mut replication, trial));
        replication.append(of_placebos);
        (basket.name.clone(), replication, kept)
    })?;
    let mut by_basket = BTreeMap::<String, (Vec<Replication>, Vec<_>)>::new();
    for (basket, replication, kept) in days {
        let (replications, pairs) = by_basket.entry(basket).or_default();
        replications.push(replication);
        pairs.extend((pairs.len() < PAIRED_DAYS).then_some(kept));
    }
    let pair_up = |(basket, (mut replications, days)): (String, (Vec<Replication>, Vec<Kept>))| {
        parallel::for_each(
            replications.iter_mut().zip(&days).enumerate(),
            |(day, (replication, fits))| {
                for (fit, seconds) in fits {
                    let next = days[(day + 1) % days.len()]
                        .iter()
                        .find(|(other, _)| other.name == fit.name);
                    placebos::pair_apart(
                        replication,
                        fit,
                        seconds,
                        next.filter(|_| days.len() > 1).map(|next| &next.1),
                    );
                }
            },
        );
        (basket, replications)
    };
    let baskets: BTreeMap<String, Vec<Replication>> = by_basket.into_iter().map(pair_up).collect();
    let mut all: Vec<Figure> =
        baskets.iter().flat_map(|(basket, replications)| figures(basket, replications)).collect();
    if all.iter().all(|figure| figure.quantity == FAILED) {
        return Err(Error::input(
            "no day gave a covariance matrix; `leadlag inspect` shows how the files are read, and a pipeline file sets the market's hours",
        ));
    }
    if baskets.len() > 1 {
        all.extend(figures(ALL_BASKETS, &baskets.into_values().flatten().collect::<Vec<_>>()));
    }
    Ok(all)
}

fn note(replication: &mut Replication, trial: Trial<'_>) {
    let name = &trial.fit.name;
    let Some(estimates) = replication.attempt(name, trial.estimates) else { return };
    let Some(((_, covariance), reference)) =
        estimates.covariance.as_ref().zip(misfit::reference(&estimates, &trial.seconds))
    else {
        return;
    };
    replication.note(name, "mean correlation", mean_correlation(covariance));
    if let Some((gap, ratio)) = misfit::compare(covariance, &reference) {
        replication.note(name, "correlation less the 15-minute one", gap.value);
        replication.note(name, "portfolio variance over the 15-minute one", ratio);
    }
    // In a thin market only the longer horizon is a fair yardstick.
    for nanoseconds in [YARDSTICK, 2 * YARDSTICK] {
        let Some(horizon) = Horizon::of(&reference, nanoseconds) else { continue };
        let quantity =
            format!("median variance over the {}-minute one", nanoseconds / (60 * SECOND));
        for (series, variance) in reference.series.iter().zip(&covariance.diagonal()) {
            let realized = horizon.variance(&filled(series, reference.cells));
            replication.note(name, &quantity, variance / realized).statistic(Statistic::Median);
        }
    }
    replication
        .note(name, "smallest eigenvalue on any day", smallest_eigenvalue(covariance))
        .statistic(Statistic::Least);
}
