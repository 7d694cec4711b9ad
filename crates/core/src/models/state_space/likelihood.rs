//! Maximum likelihood: the kernel as the optimiser's objective.

use leadlag_numerics::kalman::{Filter, SimdPath, System};
use leadlag_numerics::linear::Cholesky;
use leadlag_numerics::optimise::{self, Objective, Point, Preconditioner, Secant, Settings, Trial};
use nalgebra::{DMatrix, DVector};

use super::coordinates::{Coordinates, Restriction};
use super::damping::Damping;
use super::information::{Information, Mask};

/// Above this many parameters, the preconditioner is only the information's diagonal.
const MAX_DENSE_PARAMETERS: usize = 4000;
/// This keeps a step in F near a third of a unit where the data do not identify it.
const RIDGE: f64 = 8.0;

/// The result of a search.
#[derive(Clone, Debug)]
pub struct Fitted {
    pub system: System,
    /// The log-likelihood, in the units of the scheduled prices and without any penalty.
    pub log_likelihood: f64,
    pub converged: bool,
    pub passes: usize,
}

/// A penalty that pulls one element of Σ toward a value. A fit then ends on that element's profile
/// likelihood.
#[derive(Clone, Copy, Debug)]
pub struct QuadraticPenalty {
    pub element: (usize, usize),
    pub value: f64,
    /// The distance from `value` at which the penalty is ½.
    pub scale: f64,
}

impl QuadraticPenalty {
    fn residual(&self, system: &System) -> f64 {
        (system.efficient_covariance[self.element] - self.value) / self.scale
    }

    /// The residual's derivatives with respect to a symmetric Σ.
    fn slopes(&self, size: usize) -> DMatrix<f64> {
        let mut slopes = DMatrix::zeros(size, size);
        slopes[self.element] = self.scale.recip();
        slopes.symmetric_part()
    }
}

/// The objective's penalties, and when the search stops.
#[derive(Clone, Copy, Debug)]
pub struct Search {
    /// The standard deviation of a normal prior on F's elements.
    pub shrinkage: Option<f64>,
    /// Whether the prior leaves out F's diagonal.
    pub spares_diagonal: bool,
    pub penalty_on: Option<QuadraticPenalty>,
    /// The search stops when the predicted rise in log-likelihood is below this.
    pub tolerance: f64,
    pub max_passes: usize,
    /// Whether the preconditioner has a [`Damping`].
    pub is_damped: bool,
    /// The search is not made unless the objective at its start is above this.
    pub floor: f64,
}

impl Default for Search {
    fn default() -> Self {
        Self {
            shrinkage: None,
            spares_diagonal: false,
            penalty_on: None,
            tolerance: 1e-5,
            max_passes: 5000,
            is_damped: false,
            floor: f64::NEG_INFINITY,
        }
    }
}

impl Search {
    /// The prior's penalty on a system's log-likelihood.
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

pub struct Likelihood<'a, 'b> {
    pub coordinates: Coordinates,
    filter: &'b mut Filter<'a>,
    mask: Mask,
    /// The precision of the prior on each free element of F.
    precisions: DVector<f64>,
    penalty_on: Option<QuadraticPenalty>,
    floor: f64,
    damping: Option<Damping>,
    /// The derivatives with respect to the matrices, at the last position whose gradient was computed.
    derivatives: Option<System>,
    /// The last preconditioner's memory. Fresh pages for each would cost a fit of fifty symbols a
    /// twelfth of its time.
    spare: Option<DMatrix<f64>>,
}

/// Maximises the likelihood from `start`; `None` if it is undefined there, or not above the floor.
pub fn maximise(
    filter: &mut Filter<'_>,
    restriction: &Restriction,
    start: &System,
    search: Search,
) -> Option<Fitted> {
    let (coordinates, position) = Coordinates::inside(start, restriction);
    let mut likelihood = Likelihood::new(filter, coordinates, search);
    let settings = Settings {
        tolerance: search.tolerance,
        max_evaluations: search.max_passes,
        refresh: if search.is_damped { 3 } else { 4 },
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

impl<'a, 'b> Likelihood<'a, 'b> {
    pub fn new(filter: &'b mut Filter<'a>, coordinates: Coordinates, search: Search) -> Self {
        let schedule = filter.schedule();
        let mask = Mask::new(schedule);
        let precision = |(row, column): &(usize, usize)| {
            if row == column && search.spares_diagonal { 0.0 } else { search.precision() }
        };
        let precisions = Vec::from_iter(coordinates.free.iter().map(precision)).into();
        Self {
            damping: search.is_damped.then(|| Damping::new(&coordinates.free, schedule.counts())),
            coordinates,
            filter,
            mask,
            precisions,
            penalty_on: search.penalty_on,
            floor: search.floor,
            derivatives: None,
            spare: None,
        }
    }

    /// The sum of the prior's and the quadratic penalty on `system`, which is at `position`.
    fn penalty(&self, position: &DVector<f64>, system: &System) -> f64 {
        let squares = self.precisions.iter().zip(position).map(|(precision, x)| precision * x * x);
        let residual = self.penalty_on.map_or(0.0, |penalty| penalty.residual(system));
        0.5 * (squares.sum::<f64>() + residual * residual)
    }

    /// The derivatives of the quadratic penalty's residual with respect to the coordinates.
    fn residual_gradient(&self, position: &DVector<f64>) -> Option<DVector<f64>> {
        let size = self.coordinates.size();
        let derivatives = System {
            lead_lag: Some(DMatrix::zeros(size, size)),
            efficient_covariance: self.penalty_on?.slopes(size),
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
        let mut sums = vec![0.0; self.filter.schedule().series()];
        for [before, after] in self.filter.schedule().successive() {
            let series = usize::from(after.series);
            let walk =
                system.efficient_covariance[(series, series)] * f64::from(after.cell - before.cell);
            sums[series] += (after.side() - before.side()).powi(2)
                / (walk + 2.0 * system.noise_variance[series]);
        }
        self.coordinates.sided.iter().map(|series| sums[*series]).collect()
    }

    /// What the information leaves out of each coordinate's curvature: the prior, a ridge
    /// where F is unidentified (as at F = 0), and the second derivative of the square roots, which is all
    /// there is at a boundary. It leaves δ out altogether.
    fn extra_curvature(&self, position: &DVector<f64>, derivatives: &System) -> DVector<f64> {
        let basis = &self.coordinates.basis;
        let second_order = basis.tr_mul(&(&derivatives.efficient_covariance * basis));
        let by_lower =
            self.coordinates.triangle().map(|(row, _)| (-2.0 * second_order[(row, row)]).max(0.0));
        let by_noise = derivatives.noise_variance.iter().map(|derivative| 2.0 * derivative.abs());
        let values: Vec<f64> = (self.precisions.iter().map(|precision| (*precision, RIDGE)))
            .chain(
                by_lower
                    .chain(by_noise)
                    .chain(self.bounce_information(position))
                    .map(|second_order| (second_order, 1e-6)),
            )
            .zip(self.coordinates.scales())
            .map(|((curvature, ridge), scale)| curvature + ridge / (scale * scale))
            .collect();
        values.into()
    }

    fn curvature(
        &mut self,
        position: &DVector<f64>,
        information: &Information,
        extra: &DVector<f64>,
    ) -> Preconditioner {
        let count = position.len();
        let covered = count - self.coordinates.sided.len();
        let roots = self.coordinates.noise_roots(position);
        let mut scales = vec![1.0; count];
        scales[covered - roots.len()..covered].copy_from_slice(roots);
        self.coordinates.held.iter().for_each(|index| scales[*index] = 0.0);
        let own = |index: usize| {
            if index < covered {
                information.element(index, index) * scales[index].powi(2)
            } else {
                0.0
            }
        };
        let diagonal = DVector::from_fn(count, |index, _| own(index).abs() + extra[index]);
        let penalty_slopes = self.residual_gradient(position);
        if count <= MAX_DENSE_PARAMETERS {
            if let Some(damping) = &mut self.damping {
                damping.move_to(&self.coordinates.system(position).efficient_covariance);
            }
            for inflation in [1.0 + 1e-9, 1.01, 1.3] {
                let mut matrix = self.spare.take().unwrap_or_else(|| DMatrix::zeros(count, count));
                information.fill_lower(&mut matrix, SimdPath::chosen());
                for (column, values) in matrix.as_mut_slice().chunks_mut(count).enumerate() {
                    let below = values.iter_mut().zip(&scales).skip(column);
                    below.for_each(|(value, scale)| *value *= scale * scales[column]);
                    values[column] = diagonal[column] * inflation;
                }
                self.damping.iter().for_each(|damping| damping.add_to(&mut matrix));
                if let Some(slopes) = &penalty_slopes {
                    matrix.syger(1.0, slopes, slopes, 1.0);
                }
                if let Some(factor) = Cholesky::new(matrix) {
                    return Preconditioner::Dense(factor);
                }
            }
        }
        Preconditioner::Diagonal(
            penalty_slopes.iter().fold(diagonal, |sum, slopes| sum + slopes.component_mul(slopes)),
        )
    }
}

impl Objective for Likelihood<'_, '_> {
    fn evaluate(&mut self, position: &DVector<f64>) -> Option<(f64, DVector<f64>)> {
        match self.try_above(position.clone(), f64::NEG_INFINITY)? {
            Trial::Above(point) => Some((point.value, point.gradient)),
            Trial::Below(_) => None,
        }
    }

    fn try_above(&mut self, position: DVector<f64>, threshold: f64) -> Option<Trial> {
        let system = self.coordinates.system(&position);
        let penalty = self.penalty(&position, &system);
        let (log_likelihood, derivatives) =
            self.filter.score_above(&system, threshold.max(self.floor) + penalty)?;
        let value = log_likelihood - penalty;
        let Some(mut derivatives) = derivatives else { return Some(Trial::Below(value)) };
        if let Some(quadratic) = self.penalty_on {
            derivatives.efficient_covariance -=
                quadratic.slopes(self.coordinates.size()) * quadratic.residual(&system);
        }
        let mut gradient = self.coordinates.gradient(&position, &derivatives);
        for ((derivative, precision), element) in
            gradient.iter_mut().zip(&self.precisions).zip(&position)
        {
            *derivative -= precision * element;
        }
        self.coordinates.held.iter().for_each(|index| gradient[*index] = 0.0);
        self.derivatives = Some(derivatives);
        Some(Trial::Above(Point { position, value, gradient }))
    }

    fn update_preconditioner(
        &mut self,
        position: &DVector<f64>,
        old: Preconditioner,
        secants: &[Secant],
    ) -> Preconditioner {
        self.damping.iter_mut().for_each(|damping| damping.fit(&old, secants));
        if let Preconditioner::Dense(factor) = old {
            self.spare = Some(factor.into_buffer());
        }
        self.preconditioner(position)
    }

    fn preconditioner(&mut self, position: &DVector<f64>) -> Preconditioner {
        let extra = match &self.derivatives {
            Some(derivatives) => self.extra_curvature(position, derivatives),
            None => DVector::repeat(position.len(), 1.0),
        };
        match self.mask.information(&self.coordinates, position) {
            Some(information) => self.curvature(position, &information, &extra),
            None => Preconditioner::Diagonal(extra),
        }
    }
}
