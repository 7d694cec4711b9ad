//! `leadlag study real-markets`: each fit's covariances against realized ones, on the user's days.

use std::collections::BTreeMap;

use crate::engine::pipeline::trials::{Trial, measure_days};
use crate::engine::pipeline::{FitSettings, Pipeline};
use crate::engine::studies::Figure;
use crate::engine::studies::measure::{FAILED, Replication, Statistic, figures};
use crate::error::{Error, Result};
use crate::grid::SECOND;
use crate::models::AnyModel;
use crate::models::misfit::{self, YARDSTICK};
use crate::models::realized::horizon::{Horizon, filled};
use crate::numeric::linear::{mean_correlation, smallest_eigenvalue};

pub const NAME: &str = "real-markets";
pub const ABOUT: &str = "each fit's covariances against realized ones, on your own --input";

const ALL_BASKETS: &str = "all baskets";

/// The figures of each basket, and then of all together if there are several.
pub fn run(mut pipeline: Pipeline) -> Result<Vec<Figure>> {
    for model in [AnyModel::Realized(Default::default()), AnyModel::Risk(Default::default())] {
        if pipeline.fits.iter().all(|fit| fit.name != model.name()) {
            pipeline.fits.insert(0, FitSettings::new(model));
        }
    }
    let days = measure_days(&pipeline, |basket, trials| {
        let mut replication = Replication::default();
        trials.into_iter().for_each(|trial| note(&mut replication, trial));
        (basket.name.clone(), replication)
    })?;
    let mut baskets = BTreeMap::<String, Vec<Replication>>::new();
    days.into_iter()
        .for_each(|(basket, replication)| baskets.entry(basket).or_default().push(replication));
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
