//! Approximates a matrix by a few factors. Every variance stays exact, and so does that of a hedge
//! within a block.

use leadlag_numerics::Random;
use leadlag_numerics::large::{Eigen, gram};
use leadlag_numerics::linear::rescaled;
use nalgebra::{DMatrix, DVector};

use super::{Block, Factored, LARGEST_WHOLE, MOST_COMPONENTS, group, inverse_deviation};

/// This share of each variance is added to it, so that a singular matrix becomes positive definite.
const RIDGE: f64 = 1e-8;
/// The least absolute correlation of residuals that can put two symbols in one block.
const WEAKEST_LINK: f64 = 0.1;
/// Subspace iteration carries this many more vectors than are wanted, for this many steps.
const SPARE_VECTORS: usize = 12;
const ITERATIONS: usize = 8;

impl Factored {
    /// A positive semidefinite matrix as principal components of its correlations, one for every
    /// three symbols, and blocks of the closest residuals. `None` if an element is not finite.
    pub fn approximating(covariance: &DMatrix<f64>) -> Option<Self> {
        let (size, variances) = (covariance.nrows(), covariance.diagonal());
        let mut residual = rescaled(covariance, &variances.map(inverse_deviation));
        residual.fill_diagonal(1.0 + RIDGE);
        let common = principal_components(&residual, size.div_ceil(3).min(MOST_COMPONENTS))?;
        residual -= gram(&common.transpose());
        let exact = Self { common, ..Self::whole(residual) };
        let groups = group(size, exact.links(WEAKEST_LINK));
        Some(exact.regrouped(&groups).scaled(&variances.map(|variance| variance.max(0.0).sqrt())))
    }

    /// A matrix as it is stored: whole if it is small, and else approximated.
    pub fn compact(covariance: DMatrix<f64>) -> Option<Self> {
        match covariance.nrows() {
            ..=LARGEST_WHOLE => Some(Self::whole(covariance)),
            _ => Self::approximating(&covariance),
        }
    }

    /// The common factors, rotated to their principal components, with the largest share of the
    /// symbols' variances first. `None` if an element is not finite.
    pub fn rotated(&self) -> Option<DMatrix<f64>> {
        let scales = self.variances().map(inverse_deviation);
        let standardised = self.common.map_with_location(|row, _, value| value * scales[row]);
        let vectors = Eigen::of(&gram(&standardised))?.vectors;
        let mut rotated =
            &self.common * vectors.select_columns(&Vec::from_iter((0..vectors.ncols()).rev()));
        for mut column in rotated.column_iter_mut() {
            column *= column.dot(&scales).signum();
        }
        Some(rotated)
    }

    /// The same with at most `count` common factors. What the others explain stays only within the
    /// blocks. A matrix that has no more is unchanged, so a running mean does not drift.
    pub fn truncated(self, count: usize) -> Option<Self> {
        if self.common.ncols() <= count {
            return Some(self);
        }
        let common = if count == 0 { self.common } else { self.rotated()? };
        Some(Self { common, blocks: self.blocks }.with_first_factors(count))
    }

    /// The same with its first `count` factors, and the others moved into the blocks.
    pub fn with_first_factors(mut self, count: usize) -> Self {
        let rest = self.common.columns_range(count..);
        for Block { members, covariance } in &mut self.blocks {
            let exposures = rest.select_rows(&*members);
            *covariance += &exposures * exposures.transpose();
        }
        Self { common: self.common.columns_range(..count).into(), blocks: self.blocks }
    }

    /// The same with every block positive definite, if it was semidefinite.
    pub fn with_ridge(mut self) -> Self {
        let variances = self.variances();
        for Block { members, covariance } in &mut self.blocks {
            let ridge = variances.select_rows(&*members) * RIDGE;
            covariance.set_diagonal(&(covariance.diagonal() + ridge));
        }
        self
    }

    /// Each block as the exposures to factors of its own, one fewer than it has members, and the
    /// specific variances that those leave. `None` if an element is not finite.
    pub fn split(&self) -> Option<(Vec<DMatrix<f64>>, DVector<f64>)> {
        let variances = self.variances();
        let (mut all, mut specific) = (Vec::new(), DVector::zeros(self.size()));
        for Block { members, covariance } in &self.blocks {
            let variances = variances.select_rows(members);
            let (exposures, rest) =
                split_block(&rescaled(covariance, &variances.map(inverse_deviation)))?;
            all.push(exposures.map_with_location(|row, _, value| value * variances[row].sqrt()));
            for (row, &member) in members.iter().enumerate() {
                specific[member] = rest[row] * variances[row];
            }
        }
        Some((all, specific))
    }
}

/// The loadings of probabilistic principal component analysis, largest first. They come from the
/// Nyström approximation on a subspace, which leaves a positive definite residual even where the
/// iteration has not converged.
fn principal_components(correlations: &DMatrix<f64>, count: usize) -> Option<DMatrix<f64>> {
    let size = correlations.nrows();
    let width = size.min(count + SPARE_VECTORS);
    let mut random = Random::new(0, 0);
    let mut basis = DMatrix::from_fn(size, width, |_, _| random.normal());
    for _ in 0..ITERATIONS {
        basis = (correlations * basis).qr().q();
    }
    let image = correlations * &basis;
    let Eigen { values, vectors } = Eigen::of(&(basis.transpose() * &image))?;
    let explained = values.rows(width - count, count).sum();
    // A lone symbol's variance is split evenly.
    let noise = if size > count { (size as f64 - explained) / (size - count) as f64 } else { 0.5 };
    let mut loadings = DMatrix::zeros(size, count);
    for (mut column, index) in loadings.column_iter_mut().zip((0..width).rev()) {
        let value = values[index].max(RIDGE);
        let direction = &image * vectors.column(index);
        let length = (value - noise.max(RIDGE)).max(0.0).sqrt() / value;
        column.copy_from(&(&direction * length.copysign(direction.sum())));
    }
    Some(loadings)
}

/// Writes a block as one factor fewer than it has symbols, and specific variances. Those are in
/// proportion to each symbol's variance given the others, so a close pair leaves the rest theirs.
fn split_block(block: &DMatrix<f64>) -> Option<(DMatrix<f64>, DVector<f64>)> {
    let size = block.nrows();
    let Eigen { values, vectors } = Eigen::of(block)?;
    let precisions = vectors.map(|x| x * x) * values.map(|value| value.max(RIDGE).recip());
    let Eigen { values, vectors } = Eigen::of(&rescaled(block, &precisions.map(f64::sqrt)))?;
    let mut exposures = DMatrix::from_fn(size, size - 1, |row, column| {
        let index = size - 1 - column;
        vectors[(row, index)] * ((values[index] - values[0]) / precisions[row]).sqrt()
    });
    for mut column in exposures.column_iter_mut() {
        let sign = column[0].signum();
        column *= sign;
    }
    Some((exposures, precisions.map(|precision| (values[0] / precision).max(RIDGE / 100.0))))
}
