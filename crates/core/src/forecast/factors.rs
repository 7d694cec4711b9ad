//! A covariance matrix in factor form, BB′ + diag(specific).

use leadlag_numerics::Random;
use leadlag_numerics::clusters::Tree;
use leadlag_numerics::large::{Eigen, gram};
use leadlag_numerics::linear::rescaled;
use nalgebra::{DMatrix, DVector};

/// This share of each variance is added to it, so that a singular matrix becomes positive definite.
const RIDGE: f64 = 1e-8;
/// The most symbols that share factors of their own.
const LARGEST_GROUP: usize = 12;
/// The least mean absolute correlation of residuals at which two groups are joined.
const WEAKEST_LINK: f64 = 0.1;
/// Subspace iteration carries this many more vectors than are wanted, for this many steps.
const SPARE_VECTORS: usize = 12;
const ITERATIONS: usize = 8;

/// Uncorrelated factors of unit variance, and what they leave of each variance.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Factors {
    /// The exposures to the factors that all symbols share, with a row for each symbol.
    pub common: DMatrix<f64>,
    pub groups: Vec<Group>,
    pub specific: DVector<f64>,
}

/// Factors that only a few symbols are exposed to.
#[derive(Clone, Debug, PartialEq)]
pub struct Group {
    pub members: Vec<usize>,
    /// It has a row for each member.
    pub exposures: DMatrix<f64>,
}

impl Factors {
    /// Approximates a positive semidefinite matrix by `count` principal components of its
    /// correlations. The residuals keep their covariances within groups of close symbols, so every
    /// variance is exact, and so is that of a hedge within a group. `None` if an element is not finite.
    pub fn of(covariance: &DMatrix<f64>, count: usize) -> Option<Self> {
        let scales = covariance.diagonal().map(|variance| variance.max(1e-200).sqrt());
        let mut residual = rescaled(covariance, &scales.map(f64::recip));
        residual.fill_diagonal(1.0 + RIDGE);
        let common = principal_components(&residual, count)?;
        residual -= gram(&common.transpose());

        let mut specific = residual.diagonal().map(|variance| variance.max(RIDGE));
        let links = rescaled(&residual, &specific.map(|variance| variance.sqrt().recip())).abs();
        let mut groups = Vec::new();
        // A basket that fits in one group loses nothing.
        let branches = match specific.len() {
            size @ ..=LARGEST_GROUP => vec![Vec::from_iter(0..size)],
            _ => Tree::of(&links).branches(LARGEST_GROUP, WEAKEST_LINK),
        };
        for mut members in branches {
            if members.len() > 1 {
                members.sort_unstable();
                let size = members.len();
                let block = DMatrix::from_fn(size, size, |a, b| residual[(members[a], members[b])]);
                let (exposures, rest) = split_block(&block)?;
                members.iter().zip(&rest).for_each(|(&member, &rest)| specific[member] = rest);
                groups.push(Group { members, exposures });
            }
        }
        groups.sort_by_key(|group| group.members[0]);
        Some(Self { common, groups, specific }.scaled(&scales))
    }

    /// The same with each symbol's return multiplied by its scale.
    pub fn scaled(mut self, scales: &DVector<f64>) -> Self {
        self.common.column_iter_mut().for_each(|mut column| column.component_mul_assign(scales));
        for Group { members, exposures } in &mut self.groups {
            for (mut row, &member) in exposures.row_iter_mut().zip(&*members) {
                row *= scales[member];
            }
        }
        self.specific.zip_apply(scales, |variance, scale| *variance *= scale * scale);
        self
    }

    /// The number of symbols.
    pub fn size(&self) -> usize {
        self.specific.len()
    }

    pub fn dense(&self) -> DMatrix<f64> {
        let mut matrix = gram(&self.common.transpose());
        for Group { members, exposures } in &self.groups {
            for (a, &row) in members.iter().enumerate() {
                for (b, &column) in members.iter().enumerate() {
                    matrix[(row, column)] += exposures.row(a).dot(&exposures.row(b));
                }
            }
        }
        matrix.set_diagonal(&(matrix.diagonal() + &self.specific));
        matrix
    }

    pub fn variances(&self) -> DVector<f64> {
        let mut variances = self.common.map(|exposure| exposure * exposure).column_sum();
        for Group { members, exposures } in &self.groups {
            for (row, &member) in exposures.row_iter().zip(members) {
                variances[member] += row.norm_squared();
            }
        }
        variances + &self.specific
    }

    /// Each symbol's covariance with a portfolio.
    pub fn times(&self, weights: &DVector<f64>) -> DVector<f64> {
        let mut product = &self.common * self.common.tr_mul(weights);
        for Group { members, exposures } in &self.groups {
            let part = exposures * exposures.tr_mul(&weights.select_rows(members));
            members.iter().zip(&part).for_each(|(&member, part)| product[member] += part);
        }
        product + self.specific.component_mul(weights)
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
    for (mut column, place) in loadings.column_iter_mut().zip((0..width).rev()) {
        let value = values[place].max(RIDGE);
        let direction = &image * vectors.column(place);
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
        let place = size - 1 - column;
        vectors[(row, place)] * ((values[place] - values[0]) / precisions[row]).sqrt()
    });
    for mut column in exposures.column_iter_mut() {
        let sign = column[0].signum();
        column *= sign;
    }
    Some((exposures, precisions.map(|precision| (values[0] / precision).max(RIDGE / 100.0))))
}

#[cfg(test)]
mod tests {
    use leadlag_testing::square;

    use super::*;

    #[test]
    fn a_small_basket_keeps_every_covariance() {
        for matrix in
            [square(&[1.0, 0.5, 0.2, 0.5, 2.0, 0.6, 0.2, 0.6, 3.0]), DMatrix::identity(12, 12)]
        {
            let factors = Factors::of(&matrix, 1).unwrap();
            assert!((factors.dense() - &matrix).amax() < 1e-6);
            assert!(factors.specific.min() > 0.0);
        }
    }
}
