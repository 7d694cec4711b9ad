//! The optimiser's coordinates: F's free elements, a triangular factor of Σ, √H, and any δ.
//!
//! Σ = (WL)(WL)′ for a fixed basis W. With square roots, a singular Σ or a zero noise
//! variance is an ordinary stationary point, which the optimiser reaches like any other.

use leadlag_numerics::kalman::System;
use leadlag_numerics::linear::principal_root;
use nalgebra::{DMatrix, DVector};

/// A starting value keeps variances above this fraction of a series' own.
const MARGIN: f64 = 1e-2;

/// Which system is fitted.
#[derive(Clone, Debug)]
pub struct Restriction {
    /// The (row, column) of each element of F that is not held at zero.
    pub free: Vec<(usize, usize)>,
    /// Each series' efficient price, numbered from 0. Venues of one security share theirs.
    pub securities: Vec<usize>,
    /// The series whose bounce is estimated.
    pub sided: Vec<usize>,
    /// Whether H is held at zero.
    pub noiseless: bool,
    /// The index in `free` of an element that is held at its starting value.
    pub held: Option<usize>,
}

impl Restriction {
    /// Each series has its own efficient price, and F is free where `is_free(row, column)`.
    pub fn new(size: usize, is_free: impl Fn(usize, usize) -> bool) -> Self {
        let elements = (0..size).flat_map(|row| (0..size).map(move |column| (row, column)));
        let free = elements.filter(|&(row, column)| is_free(row, column)).collect();
        Self {
            free,
            securities: (0..size).collect(),
            sided: Vec::new(),
            noiseless: false,
            held: None,
        }
    }

    /// This restriction, with F free only where `keep(row, column)` also holds.
    pub fn narrowed(&self, keep: impl Fn(usize, usize) -> bool) -> Self {
        let free = self.free.iter().copied().filter(|&(row, column)| keep(row, column)).collect();
        Self { free, ..self.clone() }
    }

    /// One series of each security.
    pub fn representatives(&self) -> Vec<usize> {
        (0..)
            .map_while(|security| {
                self.securities.iter().position(|&candidate| candidate == security)
            })
            .collect()
    }

    pub fn parameter_count(&self) -> usize {
        let rank = self.representatives().len();
        let noises = if self.noiseless { 0 } else { self.securities.len() };
        self.free.len() + rank * (rank + 1) / 2 + noises + self.sided.len()
    }
}

pub struct Coordinates {
    pub free: Vec<(usize, usize)>,
    /// The basis W: a row for each series, a column for each security.
    pub basis: DMatrix<f64>,
    pub sided: Vec<usize>,
    /// The indices of the coordinates that are held fixed.
    pub held: Vec<usize>,
}

impl Coordinates {
    /// Coordinates whose basis is `system`'s principal components, and its position in them.
    pub fn at(system: &System, restriction: &Restriction) -> (Self, DVector<f64>) {
        Self::around(system, restriction, 0.0)
    }

    /// Like `at`, but moved off the boundary, where the derivative with respect to a square root vanishes.
    pub fn inside(system: &System, restriction: &Restriction) -> (Self, DVector<f64>) {
        Self::around(system, restriction, MARGIN)
    }

    fn around(system: &System, restriction: &Restriction, floor: f64) -> (Self, DVector<f64>) {
        let chosen = restriction.representatives();
        let covariance = system.efficient_covariance.select_rows(&chosen).select_columns(&chosen);
        let basis = principal_root(&covariance, MARGIN);
        let root = principal_root(&covariance, floor);
        let length = |column: usize| root.column(column).norm() / basis.column(column).norm();
        let first_noise = restriction.free.len() + chosen.len() * (chosen.len() + 1) / 2;
        let noises = (first_noise..).take(restriction.securities.len());
        let coordinates = Self {
            free: restriction.free.clone(),
            basis: basis.select_rows(&restriction.securities),
            sided: restriction.sided.clone(),
            held: noises.filter(|_| restriction.noiseless).chain(restriction.held).collect(),
        };

        let lead_lag = |&element| system.lead_lag.as_ref().map_or(0.0, |matrix| matrix[element]);
        let lower = |(row, column)| if row == column { length(column) } else { 0.0 };
        let noise = |(series, variance): (usize, &f64)| {
            let least = floor * system.efficient_covariance[(series, series)];
            if restriction.noiseless { 0.0 } else { variance.max(least).sqrt() }
        };
        let position: Vec<f64> = (coordinates.free.iter().map(lead_lag))
            .chain(coordinates.triangle().map(lower))
            .chain(system.noise_variance.iter().enumerate().map(noise))
            .chain(coordinates.of_sided(system))
            .collect();
        (coordinates, position.into())
    }

    /// A system's δ for the series that have one.
    fn of_sided<'a>(&'a self, system: &'a System) -> impl Iterator<Item = f64> + 'a {
        self.sided.iter().map(|series| system.bounce.as_ref().map_or(0.0, |bounce| bounce[*series]))
    }

    /// The size of a large change in each coordinate.
    pub fn scales(&self) -> Vec<f64> {
        let deviations: Vec<f64> = self.basis.row_iter().map(|row| row.norm()).collect();
        (self.free.iter().map(|&(row, column)| deviations[row] / deviations[column]))
            .chain(self.triangle().map(|_| 1.0))
            .chain(deviations.iter().copied())
            .chain(self.sided.iter().map(|series| deviations[*series]))
            .collect()
    }

    pub fn size(&self) -> usize {
        self.basis.nrows()
    }

    pub fn lagged(&self) -> bool {
        !self.free.is_empty()
    }

    /// The (row, column) of each element of L.
    pub fn triangle(&self) -> impl Iterator<Item = (usize, usize)> + use<> {
        (0..self.basis.ncols()).flat_map(|row| (0..=row).map(move |column| (row, column)))
    }

    /// The factor WL of Σ.
    pub fn factor(&self, position: &DVector<f64>) -> DMatrix<f64> {
        let mut lower = DMatrix::zeros(self.basis.ncols(), self.basis.ncols());
        for (element, value) in self.triangle().zip(position.iter().skip(self.free.len())) {
            lower[element] = *value;
        }
        &self.basis * lower
    }

    /// The noise's standard deviations, √H.
    pub fn noise_roots<'a>(&self, position: &'a DVector<f64>) -> &'a [f64] {
        &position.as_slice()[position.len() - self.sided.len() - self.size()..][..self.size()]
    }

    pub fn system(&self, position: &DVector<f64>) -> System {
        let factor = self.factor(position);
        let lead_lag = self.lagged().then(|| {
            let mut matrix = DMatrix::zeros(self.size(), self.size());
            self.free.iter().zip(position).for_each(|(&element, value)| matrix[element] = *value);
            matrix
        });
        let mut bounce = DVector::zeros(self.size());
        let halves = &position.as_slice()[position.len() - self.sided.len()..];
        self.sided.iter().zip(halves).for_each(|(series, half)| bounce[*series] = *half);
        System {
            bounce: (!halves.is_empty()).then_some(bounce),
            lead_lag,
            efficient_covariance: &factor * factor.transpose(),
            noise_variance: DVector::from_column_slice(self.noise_roots(position))
                .map(|root| root * root),
        }
    }

    /// The gradient in these coordinates, from the derivatives with respect to the system's matrices.
    pub fn gradient(&self, position: &DVector<f64>, derivatives: &System) -> DVector<f64> {
        let by_lower =
            self.basis.tr_mul(&(&derivatives.efficient_covariance * self.factor(position))) * 2.0;
        let by_lead_lag =
            derivatives.lead_lag.iter().flat_map(|by| self.free.iter().map(|&at| by[at]));
        let by_noise = self.noise_roots(position).iter().zip(&derivatives.noise_variance);
        let values = by_lead_lag
            .chain(self.triangle().map(|element| by_lower[element]))
            .chain(by_noise.map(|(root, derivative)| 2.0 * root * derivative))
            .chain(self.of_sided(derivatives));
        DVector::from_iterator(position.len(), values)
    }
}
