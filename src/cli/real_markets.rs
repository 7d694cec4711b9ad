//! `leadlag study real-markets`: each fit's covariances against realized ones and against
//! open-to-close returns, and its leads under placebos, on the user's days.

use std::collections::BTreeMap;

use leadlag_core::error::{Error, Result};
use leadlag_core::grid::{Grid, SECOND};
use leadlag_core::models::AnyModel;
use leadlag_core::models::misfit::{self, YARDSTICK};
use leadlag_core::models::realized::horizon::{Horizon, filled, signature};
use leadlag_numerics::linear::{mean_correlation, smallest_eigenvalue};
use leadlag_numerics::parallel;
use leadlag_numerics::statistics::{mean, median, variance};
use leadlag_studies::Figure;
use leadlag_studies::measure::{FAILED, Replication, Statistic, figures};
use nalgebra::DMatrix;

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
/// The fewest days whose open-to-close returns are a yardstick. Their variance's error is then a third.
const MIN_DAYS: usize = 20;

/// For each fit that tells who leads, a day's two busiest symbols.
type Kept = Vec<(FitSettings, Grid)>;

/// For each fit, quantity and symbol, every day's fitted variance and its yardstick. A portfolio has
/// no symbol.
type Variances = BTreeMap<(String, &'static str), BTreeMap<Option<String>, Vec<[f64; 2]>>>;

/// One fit's variance of a symbol or of the equal-weight portfolio on one day, beside a yardstick.
struct Comparison {
    fit: String,
    quantity: &'static str,
    symbol: Option<String>,
    variances: [f64; 2],
}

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
        let comparisons: Vec<_> =
            trials.into_iter().flat_map(|trial| note(&mut replication, trial)).collect();
        replication.append(of_placebos);
        (basket.name.clone(), replication, kept, comparisons)
    })?;
    let mut variances = BTreeMap::<String, Variances>::new();
    let mut by_basket = BTreeMap::<String, (Vec<Replication>, Vec<_>)>::new();
    for (basket, replication, kept, comparisons) in days {
        let of_basket = variances.entry(basket.clone()).or_default();
        for Comparison { fit, quantity, symbol, variances } in comparisons {
            of_basket
                .entry((fit, quantity))
                .or_default()
                .entry(symbol)
                .or_default()
                .push(variances);
        }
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
    for (basket, variances) in variances {
        all.extend(variances.into_iter().filter_map(|((fit, quantity), by_symbol)| {
            ratio_over_days([&basket, &fit, quantity], by_symbol.into_values().collect())
        }));
    }
    if baskets.len() > 1 {
        all.extend(figures(ALL_BASKETS, &baskets.into_values().flatten().collect::<Vec<_>>()));
    }
    Ok(all)
}

/// The median over the `series` that have `MIN_DAYS` days of their mean fitted variance over their
/// mean yardstick. A single series also gets a standard error, by the delta method.
fn ratio_over_days(names: [&str; 3], mut series: Vec<Vec<[f64; 2]>>) -> Option<Figure> {
    let means = |days: &[[f64; 2]]| {
        [0, 1].map(|column| mean(&Vec::from_iter(days.iter().map(|day| day[column]))))
    };
    series.retain(|days| days.len() >= MIN_DAYS && means(days)[1] > 0.0);
    let count = series.iter().map(Vec::len).max()?;
    let ratios =
        series.iter().map(|days| means(days)).map(|[fitted, yardstick]| fitted / yardstick);
    let measured = median(&mut Vec::from_iter(ratios));
    let std_error = if let [days] = &series[..] {
        let errors = days.iter().map(|[fitted, yardstick]| fitted - measured * yardstick);
        (variance(&Vec::from_iter(errors)) / count as f64).sqrt() / means(days)[1]
    } else {
        f64::NAN
    };
    Some(Figure { measured, std_error, ..Figure::count(names, 0, count) })
}

/// A fit's variances beside the squared open-to-close returns, and its portfolio's beside that of
/// 30-minute returns too.
fn compare(fit: &str, covariance: &DMatrix<f64>, prices: &Grid) -> Vec<Comparison> {
    let comparison = |quantity, symbol, variances| Comparison {
        fit: fit.to_owned(),
        quantity,
        symbol,
        variances,
    };
    let returns: Vec<f64> =
        prices.series.iter().map(|series| filled(series, prices.cells)[prices.cells]).collect();
    let of_symbol = |(index, value): (usize, &f64)| {
        let symbol = Some(prices.series[index].name.clone());
        let variances = [covariance[(index, index)], value * value];
        comparison("median variance over the open-to-close one", symbol, variances)
    };
    let mut all: Vec<_> = returns.iter().enumerate().map(of_symbol).collect();
    let variances = [covariance.mean(), mean(&returns).powi(2)];
    all.push(comparison("portfolio variance over the open-to-close one", None, variances));
    all.extend(Horizon::of(prices, 2 * YARDSTICK).map(|horizon| {
        let variances = [covariance.mean(), signature(prices, horizon).portfolio_variance];
        comparison("portfolio variance over the 30-minute one", None, variances)
    }));
    all.retain(|comparison| comparison.variances[0].is_finite());
    all
}

/// Notes the figures that one day can give, and returns what needs many days.
fn note(replication: &mut Replication, trial: Trial<'_>) -> Vec<Comparison> {
    let name = &trial.fit.name;
    let Some(estimates) = replication.attempt(name, trial.estimates) else { return Vec::new() };
    let Some(((_, covariance), reference)) =
        estimates.covariance.as_ref().zip(misfit::reference(&estimates, &trial.seconds))
    else {
        return Vec::new();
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
    compare(name, covariance, &reference)
}
