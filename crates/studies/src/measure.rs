//! The measurements of one replication, and their Monte Carlo statistics over many.

use std::collections::BTreeMap;
use std::sync::Arc;

use leadlag_core::grid::Grid;
use leadlag_core::models::mean_model::jackknife;
use leadlag_core::models::{Estimates, Model, Request, Status};
use leadlag_numerics::Random;
use leadlag_numerics::statistics::{kurtosis, mean, median, variance};
use leadlag_numerics::student::student_tails;
use nalgebra::DVector;

type OfMeans = dyn Fn(&DVector<f64>) -> Option<f64> + Send + Sync;
type Replicate = dyn Fn(&mut Replication, &mut Random) + Sync;

/// One scenario of a study.
pub struct Case {
    pub name: String,
    pub run: Box<Replicate>,
}

impl Case {
    pub fn new(
        name: impl ToString,
        run: impl Fn(&mut Replication, &mut Random) + Sync + 'static,
    ) -> Self {
        Self { name: name.to_string(), run: Box::new(run) }
    }
}

/// How the replications' values become a figure.
#[derive(Clone)]
pub enum Statistic {
    Mean,
    /// A rejection or coverage rate. Each value is a share of this many trials, and the truth is
    /// the nominal rate.
    Rate(usize),
    StandardDeviation,
    /// The root mean squared error, from values that are squared errors.
    RootMean,
    /// The number of a replication's same-named measurements whose mean a 5% t-test tells from zero.
    Rejections,
    /// The median of all measurements with one name.
    Median,
    /// Their minimum.
    Least,
    /// A function of the means of a replication's same-named measurements, with a jackknife error.
    OfMeans(Arc<OfMeans>),
}

/// One value that a replication measured, and how it is to be summarised.
pub struct Measurement {
    estimator: String,
    quantity: String,
    value: f64,
    statistic: Statistic,
    truth: f64,
    published: f64,
    resolution: Option<f64>,
}

impl Measurement {
    /// Makes the figure count in the verdict. `resolution` is the smallest error that matters.
    pub fn judged(&mut self, resolution: f64) -> &mut Self {
        self.resolution = Some(resolution);
        self
    }

    /// Marks the value as a rejection by a 5% test whose null hypothesis is true.
    pub fn size(&mut self) -> &mut Self {
        self.statistic(Statistic::Rate(1)).truth(0.05)
    }

    pub fn statistic(&mut self, statistic: Statistic) -> &mut Self {
        self.statistic = statistic;
        self
    }

    pub fn truth(&mut self, truth: f64) -> &mut Self {
        self.truth = truth;
        self
    }

    pub fn published(&mut self, published: f64) -> &mut Self {
        self.published = published;
        self
    }
}

#[derive(Default)]
pub struct Replication {
    notes: Vec<Measurement>,
    /// Each estimator that was tried, and whether it failed to converge.
    fits: Vec<(String, bool)>,
}

impl Replication {
    pub fn note(
        &mut self,
        estimator: &str,
        quantity: impl ToString,
        value: f64,
    ) -> &mut Measurement {
        let truth = f64::NAN;
        let published = f64::NAN;
        self.notes.push_mut(Measurement {
            estimator: estimator.to_owned(),
            quantity: quantity.to_string(),
            value,
            statistic: Statistic::Mean,
            truth,
            published,
            resolution: None,
        })
    }

    pub fn append(&mut self, mut other: Self) {
        self.notes.append(&mut other.notes);
        self.fits.append(&mut other.fits);
    }

    /// Counts an attempt. Estimates that did not converge are still used, and are counted as failed.
    pub fn attempt(&mut self, estimator: &str, estimates: Option<Estimates>) -> Option<Estimates> {
        self.fits.push((
            estimator.to_owned(),
            estimates.as_ref().is_none_or(|estimates| estimates.status != Status::Converged),
        ));
        estimates
    }

    pub fn fit(&mut self, estimator: &str, model: &dyn Model, grid: &Grid) -> Option<Estimates> {
        self.attempt(estimator, model.fit(grid, Request::default()).ok())
    }
}

/// One row of `study`. NaN is NULL.
#[derive(Clone, Debug)]
pub struct Figure {
    pub scenario: String,
    pub estimator: String,
    pub quantity: String,
    pub truth: f64,
    pub published: f64,
    pub measured: f64,
    pub std_error: f64,
    pub replications: usize,
    /// The smallest error that the study must be able to detect, if the figure counts in the verdict.
    pub resolution: Option<f64>,
}

impl Figure {
    /// A count, which has no true value and no standard error.
    pub fn count(
        [scenario, estimator, quantity]: [&str; 3],
        count: usize,
        replications: usize,
    ) -> Self {
        Self {
            scenario: scenario.to_owned(),
            estimator: estimator.to_owned(),
            quantity: quantity.to_owned(),
            truth: f64::NAN,
            published: f64::NAN,
            measured: count as f64,
            std_error: f64::NAN,
            replications,
            resolution: None,
        }
    }
}

pub const FAILED: &str = "failed or not converged";

pub fn figures(scenario: &str, replications: &[Replication]) -> Vec<Figure> {
    // Each figure's first measurement, and its values. A name that a replication uses k times has k lists.
    let mut gathered: Vec<(&Measurement, Vec<Vec<f64>>)> = Vec::new();
    for replication in replications {
        let mut repeats = BTreeMap::new();
        for note in &replication.notes {
            let index = gathered.iter().position(|earlier| {
                (&earlier.0.estimator, &earlier.0.quantity) == (&note.estimator, &note.quantity)
            });
            let index = index.unwrap_or_else(|| {
                gathered.push((note, Vec::new()));
                gathered.len() - 1
            });
            let repeat = repeats.entry(index).and_modify(|repeat| *repeat += 1).or_insert(0);
            let lists = &mut gathered[index].1;
            lists.resize(lists.len().max(*repeat + 1), Vec::new());
            lists[*repeat].extend(note.value.is_finite().then_some(note.value));
        }
    }
    let figure = |(note, lists): (&Measurement, Vec<Vec<f64>>)| {
        let (measured, std_error) = summarise(note, &lists);
        Figure {
            scenario: scenario.to_owned(),
            estimator: note.estimator.clone(),
            quantity: note.quantity.clone(),
            truth: note.truth,
            published: note.published,
            measured,
            std_error,
            replications: lists[0].len(),
            resolution: note.resolution,
        }
    };
    let mut figures: Vec<Figure> = gathered.into_iter().map(figure).collect();

    let mut failures: BTreeMap<&str, usize> = BTreeMap::new();
    replications.iter().flat_map(|replication| &replication.fits).for_each(
        |(estimator, failed)| *failures.entry(estimator).or_default() += usize::from(*failed),
    );
    figures.extend(failures.into_iter().filter(|(_, count)| *count > 0).map(
        |(estimator, count)| {
            Figure::count([scenario, estimator, FAILED], count, replications.len())
        },
    ));
    figures
}

/// A figure and its Monte Carlo standard error.
fn summarise(note: &Measurement, lists: &[Vec<f64>]) -> (f64, f64) {
    let error = |values: &[f64]| (variance(values) / values.len() as f64).sqrt();
    let values = &lists[0];
    match &note.statistic {
        Statistic::Mean => (mean(values), error(values)),
        Statistic::Rate(trials) => {
            // The sample variance is zero if a rare event never occurred, so the binomial one is a floor.
            let nominal = note.truth * (1.0 - note.truth) / (trials * values.len()) as f64;
            (mean(values), error(values).max(nominal.sqrt()))
        }
        Statistic::StandardDeviation => {
            (variance(values).sqrt(), 0.5 * error(values) * (kurtosis(values) - 1.0).sqrt())
        }
        Statistic::RootMean => (mean(values).sqrt(), 0.5 * error(values) / mean(values).sqrt()),
        Statistic::Median | Statistic::Least if values.is_empty() => (f64::NAN, f64::NAN),
        Statistic::Median => (median(&mut lists.concat()), f64::NAN),
        Statistic::Least => (lists.concat().into_iter().fold(f64::MAX, f64::min), f64::NAN),
        Statistic::OfMeans(function) => {
            let count = lists.iter().map(Vec::len).min().unwrap_or(0);
            let replication =
                |index| (1.0, DVector::from_fn(lists.len(), |at, _| lists[at][index]));
            let groups = Vec::from_iter((0..count).map(replication));
            let as_vector = |means: &DVector<f64>| Some(DVector::repeat(1, function(means)?));
            let found = (count > 1).then(|| jackknife(&groups, as_vector)).flatten();
            found.map_or((f64::NAN, f64::NAN), |(estimate, error)| (estimate[0], error[0]))
        }
        Statistic::Rejections => {
            let rejects = |values: &&Vec<f64>| {
                student_tails(mean(values) / error(values), values.len() as f64 - 1.0) <= 0.05
            };
            (lists.iter().filter(rejects).count() as f64, f64::NAN)
        }
    }
}
