//! What one replication notes down, and the figures that many make.

use std::collections::BTreeMap;

use leadlag_core::grid::Grid;
use leadlag_core::models::{Estimates, Model, Request, Status};
use leadlag_numerics::Random;
use leadlag_numerics::statistics::{kurtosis, mean, median, variance};
use leadlag_numerics::student::student_tails;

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
#[derive(Clone, Copy, PartialEq)]
pub enum Statistic {
    Mean,
    /// The mean of shares of so many trials each, whose nominal rate is the truth.
    Rate(usize),
    Deviation,
    /// The root of the mean, for values that are squared errors.
    RootMean,
    /// Of all the notes with one name, how many have a mean that a 5% t-test tells from zero.
    Rejections,
    /// Over all the notes with one name.
    Median,
    Least,
}

pub struct Note {
    estimator: String,
    quantity: String,
    value: f64,
    statistic: Statistic,
    truth: f64,
    published: f64,
    resolution: Option<f64>,
}

impl Note {
    /// Makes it count in the verdict. A Monte Carlo error above `resolution` cannot tell.
    pub fn judged(&mut self, resolution: f64) -> &mut Self {
        self.resolution = Some(resolution);
        self
    }

    /// Of a 5% test whose null is true.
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
    notes: Vec<Note>,
    /// Each estimator that was tried, and whether it failed to converge.
    fits: Vec<(String, bool)>,
}

impl Replication {
    pub fn note(&mut self, estimator: &str, quantity: impl ToString, value: f64) -> &mut Note {
        let truth = f64::NAN;
        let published = f64::NAN;
        self.notes.push_mut(Note {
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
    /// If it counts in the verdict, the least miss that the study must be able to see.
    pub resolution: Option<f64>,
}

impl Figure {
    /// A number that has no truth and no error.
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
    // Each figure's first note and its values: one list for each note of that name in a replication.
    let mut gathered: Vec<(&Note, Vec<Vec<f64>>)> = Vec::new();
    for replication in replications {
        let mut repeats = BTreeMap::new();
        for note in &replication.notes {
            let place = gathered.iter().position(|earlier| {
                (&earlier.0.estimator, &earlier.0.quantity) == (&note.estimator, &note.quantity)
            });
            let place = place.unwrap_or_else(|| {
                gathered.push((note, Vec::new()));
                gathered.len() - 1
            });
            let repeat = repeats.entry(place).and_modify(|repeat| *repeat += 1).or_insert(0);
            let lists = &mut gathered[place].1;
            lists.resize(lists.len().max(*repeat + 1), Vec::new());
            lists[*repeat].extend(note.value.is_finite().then_some(note.value));
        }
    }
    let figure = |(note, lists): (&Note, Vec<Vec<f64>>)| {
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
fn summarise(note: &Note, lists: &[Vec<f64>]) -> (f64, f64) {
    let error = |values: &[f64]| (variance(values) / values.len() as f64).sqrt();
    let values = &lists[0];
    match note.statistic {
        Statistic::Mean => (mean(values), error(values)),
        Statistic::Rate(trials) => {
            // A rare event that never came has no spread of its own.
            let nominal = note.truth * (1.0 - note.truth) / (trials * values.len()) as f64;
            (mean(values), error(values).max(nominal.sqrt()))
        }
        Statistic::Deviation => {
            (variance(values).sqrt(), 0.5 * error(values) * (kurtosis(values) - 1.0).sqrt())
        }
        Statistic::RootMean => (mean(values).sqrt(), 0.5 * error(values) / mean(values).sqrt()),
        Statistic::Median | Statistic::Least if values.is_empty() => (f64::NAN, f64::NAN),
        Statistic::Median => (median(&mut lists.concat()), f64::NAN),
        Statistic::Least => (lists.concat().into_iter().fold(f64::MAX, f64::min), f64::NAN),
        Statistic::Rejections => {
            let rejects = |values: &&Vec<f64>| {
                student_tails(mean(values) / error(values), values.len() as f64 - 1.0) <= 0.05
            };
            (lists.iter().filter(rejects).count() as f64, f64::NAN)
        }
    }
}
