//! F = V B V⁻¹, where B has a number for each real eigenvalue and a scaled rotation for each
//! complex pair. The coordinates W = V⁻¹Z are the *modes*.

use std::f64::consts::FRAC_1_SQRT_2;

use nalgebra::{Complex, DMatrix, DVector};

use super::plan::EPOCH_CELLS;
use crate::large::view;

/// The range of the eigenvalues' moduli. The lower end's power −2·`EPOCH_CELLS` must not overflow.
const MODULI: std::ops::Range<f64> = 1e-4..0.9999;
/// B's diagonal where F = 0. An epoch scales by its power ±`EPOCH_CELLS`.
const NEARLY_ZERO: f64 = 1e-8;
/// An eigenvalue nearer than this to 1 makes Z large, and P + Z a difference of large numbers.
const MIN_DISTANCE_TO_ONE: f64 = 0.02;
/// The most by which the change of basis may magnify rounding errors in the gradient.
const MAX_MAGNIFICATION: f64 = 1e7;

type Number = Complex<f64>;

pub struct Basis {
    /// The real basis V.
    pub(super) vectors: DMatrix<f64>,
    pub(super) inverse: DMatrix<f64>,
    /// The block-diagonal transition B.
    pub(super) transition: Power,
    /// Whether F is zero, and B only stands in for it.
    is_zero: bool,
}

/// A power of B or of its transpose.
#[derive(Clone)]
pub(super) struct Power {
    /// The eigenvalues: first the conjugate pairs, then the real ones.
    values: Vec<Number>,
    /// The number of eigenvalues that are in pairs.
    paired: usize,
}

impl Basis {
    /// Returns `None` if eigenvalues are so close to each other, to 0 or to the unit circle that
    /// the modes would lose accuracy.
    pub fn new(lead_lag: &DMatrix<f64>) -> Option<Self> {
        let size = lead_lag.nrows();
        if lead_lag.iter().all(|element| *element == 0.0) {
            return Some(Self::of_zero(size));
        }
        let (transition, vectors) = decompose(lead_lag)?;
        let inverse = vectors.clone().try_inverse()?;
        let residual = lead_lag * &vectors - &vectors * transition.matrix();
        let is_exact = residual.norm() < 1e-14 * size as f64 * lead_lag.norm();
        let magnification = magnification(&vectors, &inverse, &transition.values);
        let basis = Self { vectors, inverse, transition, is_zero: false };
        (is_exact && magnification < MAX_MAGNIFICATION).then_some(basis)
    }

    /// With F = 0, Z stays at zero whatever B is, so the likelihood is exact. The derivative with respect to F
    /// takes in B's share of the one for F², which is below what the other bases lose.
    fn of_zero(size: usize) -> Self {
        let identity = DMatrix::identity(size, size);
        let transition = Power { values: vec![NEARLY_ZERO.into(); size], paired: 0 };
        Self { vectors: identity.clone(), inverse: identity, transition, is_zero: true }
    }

    /// The same basis, with each mode as large as it would be `cells` later. An epoch's numbers
    /// then lie on both sides of one.
    pub(super) fn centred(mut self, cells: usize) -> Self {
        for (mode, value) in self.transition.values.iter().enumerate() {
            let decay = value.norm().powi(cells as i32);
            self.vectors.column_mut(mode).unscale_mut(decay);
            self.inverse.row_mut(mode).scale_mut(decay);
        }
        self
    }

    /// The number of cells after which Z has forgotten its past, to well below rounding.
    pub(super) fn memory(&self) -> f64 {
        let moduli = self.transition.values.iter().map(|value| value.norm());
        -55.0 / moduli.fold(MODULI.start, f64::max).ln()
    }

    /// The derivative with respect to F, from those for X in V(I + X) and in (I + X)B.
    /// Of the second, only the blocks on the diagonal count.
    pub(super) fn pull_back(
        &self,
        by_vectors: &DMatrix<f64>,
        by_transition: &DMatrix<f64>,
    ) -> DMatrix<f64> {
        let Power { values, paired } = &self.transition;
        if self.is_zero {
            return DMatrix::zeros(values.len(), values.len());
        }
        // This unitary matrix makes B diagonal.
        let mut unitary = DMatrix::identity(values.len(), values.len());
        for first in (0..*paired).step_by(2) {
            let block = [Number::ONE, Number::I, Number::ONE, -Number::I];
            (unitary.view_mut((first, first), (2, 2)))
                .copy_from_slice(&block.map(|element| element * FRAC_1_SQRT_2));
        }
        let [by_vectors, by_transition] = [by_vectors, by_transition]
            .map(|matrix| unitary.ad_mul(&matrix.map(Number::from)) * &unitary);
        let derivatives =
            by_vectors.map_with_location(|row, column, derivative| match row == column {
                true => by_transition[(row, row)] / values[row].conj(),
                false => derivative / (values[column] - values[row]).conj(),
            });
        let derivatives =
            (&unitary * derivatives * unitary.adjoint()).map(|derivative| derivative.re);
        self.inverse.tr_mul(&derivatives) * self.vectors.transpose()
    }
}

/// The largest product of two modes' condition numbers over the distance between their eigenvalues.
fn magnification(vectors: &DMatrix<f64>, inverse: &DMatrix<f64>, values: &[Number]) -> f64 {
    let condition = |mode| vectors.column(mode).abs().tr_dot(&inverse.row(mode).abs());
    let conditions: Vec<f64> = (0..values.len()).map(condition).collect();
    let pairs = (0..values.len()).flat_map(|row| (0..=row).map(move |column| (row, column)));
    let magnified = |(row, column): (usize, usize)| {
        let other = if row == column { Number::ZERO } else { values[column] };
        conditions[row] * conditions[column] / (values[row] - other).norm()
    };
    pairs.map(magnified).max_by(f64::total_cmp).unwrap_or(0.0)
}

/// B and V; `None` if an eigenvalue is outside the kernel's range.
fn decompose(matrix: &DMatrix<f64>) -> Option<(Power, DMatrix<f64>)> {
    let size = matrix.nrows();
    let eigen = matrix.norm().is_finite().then(|| view(matrix).eigen().ok())??;
    let complex = (0..size).filter(|&mode| eigen.S()[mode].im > 0.0);
    let real = (0..size).filter(|&mode| eigen.S()[mode].im == 0.0);
    let paired = 2 * complex.clone().count();
    let (mut values, mut columns) = (Vec::new(), Vec::new());
    for mode in complex.chain(real) {
        let value = eigen.S()[mode];
        let vector = DVector::from_fn(size, |row, _| eigen.U()[(row, mode)]).normalize();
        if value.im == 0.0 {
            values.push(value);
            columns.push(vector.map(|element| element.re));
        } else {
            // This phase makes the real and imaginary parts orthogonal, which conditions V best.
            let vector = &vector * Number::from_polar(1.0, -0.5 * vector.dot(&vector).arg());
            values.extend([value, value.conj()]);
            columns.extend([vector.map(|element| element.re), vector.map(|element| element.im)]);
        }
    }
    let is_usable = |value: &Number| {
        MODULI.contains(&value.norm()) && (value - 1.0).norm() > MIN_DISTANCE_TO_ONE
    };
    (values.len() == size && values.iter().all(is_usable))
        .then(|| (Power { values, paired }, DMatrix::from_columns(&columns)))
}

impl Power {
    fn map(&self, change: impl Fn(&Number) -> Number) -> Self {
        Self { values: self.values.iter().map(change).collect(), paired: self.paired }
    }

    pub fn raised(&self, exponent: u32) -> Self {
        // Subnormal numbers are slow, and this is far below what any epoch can scale up.
        let least = self.values.iter().map(|value| value.l1_norm()).fold(MODULI.start, f64::min);
        let negligible = least.powi(EPOCH_CELLS as i32 + 6);
        let flush = |power: Number| if power.l1_norm() < negligible { Number::ZERO } else { power };
        self.map(|value| flush(value.powu(exponent)))
    }

    pub fn inverse(&self) -> Self {
        self.map(|value| value.finv())
    }

    pub fn transposed(&self) -> Self {
        self.map(Number::conj)
    }

    /// The other mode of a pair, or else the mode itself.
    pub fn partner(&self, mode: usize) -> usize {
        mode ^ usize::from(mode < self.paired)
    }

    fn matrix(&self) -> DMatrix<f64> {
        let mut matrix = DMatrix::zeros(self.values.len(), self.values.len());
        for (mode, value) in self.values.iter().enumerate() {
            matrix[(mode, self.partner(mode))] = value.im;
            matrix[(mode, mode)] = value.re;
        }
        matrix
    }

    /// Multiplies the vector of modes with which `row` begins.
    pub fn apply(&self, row: &mut [f64]) {
        let (pairs, reals) = row.split_at_mut(self.paired);
        for (pair, [value, _]) in pairs.as_chunks_mut().0.iter_mut().zip(self.values.as_chunks().0)
        {
            let [first, second] = *pair;
            *pair = [value.re * first + value.im * second, value.re * second - value.im * first];
        }
        reals
            .iter_mut()
            .zip(&self.values[self.paired..])
            .for_each(|(element, value)| *element *= value.re);
    }

    /// For each mode, the weights of itself and of its partner in `apply`.
    pub fn weights(&self) -> impl Iterator<Item = [f64; 2]> {
        self.values.iter().map(|value| [value.re, value.im])
    }
}
