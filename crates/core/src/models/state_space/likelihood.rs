//! Maximum likelihood: the kernel as the optimiser's objective.

use leadlag_numerics::kalman::{Filter, Schedule, SimdPath, System};
use leadlag_numerics::linear::Cholesky;
use leadlag_numerics::optimise::{self, Metric, Objective, Point, Settings, Trial};
use nalgebra::{DMatrix, DVector};

use super::coordinates::{Coordinates, Restriction};
use super::information::{Information, Mask};

/// Above this many parameters only the information's diagonal is used.
const MOST_DENSE: usize = 4000;
/// In nats. A rough gradient misjudges the gain that is left by about a millionth, so it may end a
/// climb that asks for no less than this.
const ROUGH_TOLERANCE: f64 = 0.05;
/// With fewer prices of each series, a pass goes mostly on the matrices, and a rough one saves nothing.
const FEWEST_ROUGH: usize = 500;
/// Keeps a step in F near a third of a unit where the data say nothing.
const DAMPING: f64 = 8.0;

/// Where a fit ended.
#[derive(Clone, Debug)]
pub struct Fitted {
    pub system: System,
    /// In the units of the scheduled prices, without any prior.
    pub log_likelihood: f64,
    pub converged: bool,
    pub passes: usize,
}

/// Draws one element of Σ toward a value. A fit then ends on that element's profile likelihood.
#[derive(Clone, Copy, Debug)]
pub struct Tether {
    pub element: (usize, usize),
    pub value: f64,
    /// The distance from `value` that costs half a nat.
    pub slack: f64,
}

impl Tether {
    fn stretch(&self, system: &System) -> f64 {
        (system.efficient_covariance[self.element] - self.value) / self.slack
    }

    /// The stretch's derivatives by a symmetric Σ.
    fn slopes(&self, size: usize) -> DMatrix<f64> {
        let mut slopes = DMatrix::zeros(size, size);
        slopes[self.element] = self.slack.recip();
        slopes.symmetric_part()
    }
}

/// How hard to climb, and toward what.
#[derive(Clone, Copy, Debug)]
pub struct Search {
    /// The standard deviation of a normal prior on F's elements.
    pub shrinkage: Option<f64>,
    /// Whether it leaves the diagonal alone.
    pub spares_diagonal: bool,
    pub tether: Option<Tether>,
    /// In nats.
    pub tolerance: f64,
    pub max_passes: usize,
    /// Whether every gradient is in double precision.
    pub is_exact: bool,
}

impl Default for Search {
    fn default() -> Self {
        Self {
            shrinkage: None,
            spares_diagonal: false,
            tether: None,
            tolerance: 1e-5,
            max_passes: 5000,
            is_exact: false,
        }
    }
}

impl Search {
    /// What the prior takes off a system's log-likelihood.
    pub fn penalty(&self, system: &System) -> f64 {
        let squares = |matrix: &DMatrix<f64>| {
            matrix.norm_squared()
                - if self.spares_diagonal { matrix.diagonal().norm_squared() } else { 0.0 }
        };
        0.5 * self.precision() * system.lead_lag.as_ref().map_or(0.0, squares)
    }

    /// The prior's precision, which is 0 without one.
    pub fn precision(&self) -> f64 {
        self.shrinkage.map_or(0.0, |deviation| deviation.powi(-2))
    }
}

pub struct Likelihood<'a> {
    pub coordinates: Coordinates,
    schedule: &'a Schedule,
    filter: Filter<'a>,
    needs_exact_end: bool,
    mask: Mask,
    /// Of the prior on each free element of F.
    precisions: DVector<f64>,
    tether: Option<Tether>,
    /// The derivatives by the matrices at the last position that had its gradient worked out.
    derivatives: Option<System>,
    /// The last metric's memory. Fresh pages for each would cost a fit of fifty symbols a twelfth of its time.
    spare: Option<DMatrix<f64>>,
}

/// Climbs from `start` to the top of the likelihood; `None` if it is undefined there.
pub fn maximise(
    schedule: &Schedule,
    restriction: &Restriction,
    start: &System,
    search: Search,
) -> Option<Fitted> {
    let (coordinates, position) = Coordinates::inside(start, restriction);
    let mut likelihood = Likelihood::new(schedule, coordinates, search);
    // Where series share a price, a gradient in single precision can point downhill.
    let size = schedule.series();
    if !search.is_exact
        && restriction.representatives().len() == size
        && schedule.observations().len() >= FEWEST_ROUGH * size
    {
        likelihood.filter = likelihood.filter.roughened();
    }
    likelihood.needs_exact_end = search.tolerance < ROUGH_TOLERANCE;
    let settings = Settings {
        tolerance: search.tolerance,
        max_evaluations: search.max_passes,
        refresh: 4,
        memory: 8,
    };
    let optimum = optimise::maximise(&mut likelihood, position, settings)?;
    let position = &optimum.point.position;
    let system = likelihood.coordinates.system(position);
    Some(Fitted {
        log_likelihood: optimum.point.value + likelihood.penalty(position, &system),
        system,
        converged: optimum.converged,
        passes: optimum.evaluations,
    })
}

impl<'a> Likelihood<'a> {
    pub fn new(schedule: &'a Schedule, coordinates: Coordinates, search: Search) -> Self {
        let filter = Filter::new(schedule, coordinates.lagged());
        let mask = Mask::new(schedule);
        let precision = |(row, column): &(usize, usize)| {
            if row == column && search.spares_diagonal { 0.0 } else { search.precision() }
        };
        let precisions = Vec::from_iter(coordinates.free.iter().map(precision)).into();
        Self {
            coordinates,
            schedule,
            filter,
            needs_exact_end: true,
            mask,
            precisions,
            tether: search.tether,
            derivatives: None,
            spare: None,
        }
    }

    /// What the prior and the tether take off the log-likelihood of `system`, which is at `position`.
    fn penalty(&self, position: &DVector<f64>, system: &System) -> f64 {
        let squares = self.precisions.iter().zip(position).map(|(precision, x)| precision * x * x);
        let stretch = self.tether.map_or(0.0, |tether| tether.stretch(system));
        0.5 * (squares.sum::<f64>() + stretch * stretch)
    }

    /// The derivatives of the tether's stretch by the coordinates.
    fn tether_slopes(&self, position: &DVector<f64>) -> Option<DVector<f64>> {
        let size = self.coordinates.size();
        let derivatives = System {
            lead_lag: Some(DMatrix::zeros(size, size)),
            efficient_covariance: self.tether?.slopes(size),
            noise_variance: DVector::zeros(size),
            bounce: None,
        };
        Some(self.coordinates.gradient(position, &derivatives))
    }

    /// The information on each δ, as if a series' returns were independent.
    fn bounce_information(&self, position: &DVector<f64>) -> Vec<f64> {
        if self.coordinates.sided.is_empty() {
            return Vec::new();
        }
        let system = self.coordinates.system(position);
        let mut sums = vec![0.0; self.schedule.series()];
        for [before, after] in self.schedule.successive() {
            let series = usize::from(after.series);
            let walk =
                system.efficient_covariance[(series, series)] * f64::from(after.cell - before.cell);
            sums[series] += (after.side() - before.side()).powi(2)
                / (walk + 2.0 * system.noise_variance[series]);
        }
        self.coordinates.sided.iter().map(|series| sums[*series]).collect()
    }

    /// What the information leaves out of each coordinate's curvature: the prior, damping
    /// where F is unidentified (as at F = 0), and the bend of the square roots, which is all
    /// there is at a boundary. It leaves δ out altogether.
    fn extra_curvature(&self, position: &DVector<f64>, derivatives: &System) -> DVector<f64> {
        let basis = &self.coordinates.basis;
        let bend = basis.tr_mul(&(&derivatives.efficient_covariance * basis));
        let by_lower =
            self.coordinates.triangle().map(|(row, _)| (-2.0 * bend[(row, row)]).max(0.0));
        let by_noise = derivatives.noise_variance.iter().map(|derivative| 2.0 * derivative.abs());
        let values: Vec<f64> = (self.precisions.iter().map(|precision| (*precision, DAMPING)))
            .chain(
                by_lower
                    .chain(by_noise)
                    .chain(self.bounce_information(position))
                    .map(|bend| (bend, 1e-6)),
            )
            .zip(self.coordinates.scales())
            .map(|((curvature, damping), scale)| curvature + damping / (scale * scale))
            .collect();
        values.into()
    }

    fn curvature(
        &mut self,
        position: &DVector<f64>,
        information: &Information,
        extra: &DVector<f64>,
    ) -> Metric {
        let count = position.len();
        let covered = count - self.coordinates.sided.len();
        let roots = self.coordinates.noise_roots(position);
        let mut scales = vec![1.0; count];
        scales[covered - roots.len()..covered].copy_from_slice(roots);
        self.coordinates.held.iter().for_each(|place| scales[*place] = 0.0);
        let own = |index: usize| {
            if index < covered {
                information.element(index, index) * scales[index].powi(2)
            } else {
                0.0
            }
        };
        let diagonal = DVector::from_fn(count, |index, _| own(index).abs() + extra[index]);
        let tether = self.tether_slopes(position);
        if count <= MOST_DENSE {
            for inflation in [1.0 + 1e-9, 1.01, 1.3] {
                let mut matrix = self.spare.take().unwrap_or_else(|| DMatrix::zeros(count, count));
                information.fill_lower(&mut matrix, SimdPath::chosen());
                for (column, values) in matrix.as_mut_slice().chunks_mut(count).enumerate() {
                    let below = values.iter_mut().zip(&scales).skip(column);
                    below.for_each(|(value, scale)| *value *= scale * scales[column]);
                    values[column] = diagonal[column] * inflation;
                }
                if let Some(slopes) = &tether {
                    matrix.syger(1.0, slopes, slopes, 1.0);
                }
                if let Some(factor) = Cholesky::new(matrix) {
                    return Metric::Dense(factor);
                }
            }
        }
        Metric::Diagonal(
            tether.iter().fold(diagonal, |sum, slopes| sum + slopes.component_mul(slopes)),
        )
    }
}

impl Objective for Likelihood<'_> {
    fn evaluate(&mut self, position: &DVector<f64>) -> Option<(f64, DVector<f64>)> {
        match self.try_above(position.clone(), f64::NEG_INFINITY)? {
            Trial::Above(point) => Some((point.value, point.gradient)),
            Trial::Below(_) => None,
        }
    }

    fn try_above(&mut self, position: DVector<f64>, bar: f64) -> Option<Trial> {
        let system = self.coordinates.system(&position);
        let penalty = self.penalty(&position, &system);
        let (log_likelihood, derivatives) = self.filter.score_above(&system, bar + penalty)?;
        let value = log_likelihood - penalty;
        let Some(mut derivatives) = derivatives else { return Some(Trial::Below(value)) };
        if let Some(tether) = self.tether {
            derivatives.efficient_covariance -=
                tether.slopes(self.coordinates.size()) * tether.stretch(&system);
        }
        let mut gradient = self.coordinates.gradient(&position, &derivatives);
        for ((derivative, precision), element) in
            gradient.iter_mut().zip(&self.precisions).zip(&position)
        {
            *derivative -= precision * element;
        }
        self.coordinates.held.iter().for_each(|place| gradient[*place] = 0.0);
        self.derivatives = Some(derivatives);
        Some(Trial::Above(Point { position, value, gradient }))
    }

    fn is_rough(&self) -> bool {
        self.needs_exact_end && self.filter.was_rough()
    }

    fn sharpen(&mut self) -> bool {
        self.needs_exact_end && self.filter.sharpen()
    }

    fn renew_metric(&mut self, position: &DVector<f64>, old: Metric) -> Metric {
        if let Metric::Dense(factor) = old {
            self.spare = Some(factor.into_memory());
        }
        self.metric(position)
    }

    fn metric(&mut self, position: &DVector<f64>) -> Metric {
        let extra = match &self.derivatives {
            Some(derivatives) => self.extra_curvature(position, derivatives),
            None => DVector::repeat(position.len(), 1.0),
        };
        match self.mask.information(&self.coordinates, position) {
            Some(information) => self.curvature(position, &information, &extra),
            None => Metric::Diagonal(extra),
        }
    }
}
