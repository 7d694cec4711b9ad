//! Covariance matrices in factor form, whose size and cost are linear in the number of symbols.

mod groups;
mod numbers;
mod reduce;
mod regress;

#[cfg(test)]
mod tests;

pub use groups::{Link, group, strongest_links};
use leadlag_numerics::large::gram;
use leadlag_numerics::linear::rescaled;
use nalgebra::{DMatrix, DVector};
pub use numbers::Numbers;

/// Up to this many symbols, a matrix is stored whole.
pub const LARGEST_WHOLE: usize = 400;
/// The most principal components that stand for a matrix.
pub const MOST_COMPONENTS: usize = 24;

/// The matrix BB′ + R, where R is block diagonal. Each symbol is in exactly one block. A matrix with
/// no common factors and one block is *whole*, and nothing that is done to it is approximate.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Factored {
    /// B: the exposures to uncorrelated factors of unit variance, with a row for each symbol.
    pub common: DMatrix<f64>,
    pub blocks: Vec<Block>,
}

/// A group of symbols, and the covariance that the common factors leave among them.
#[derive(Clone, Debug, PartialEq)]
pub struct Block {
    pub members: Vec<usize>,
    pub covariance: DMatrix<f64>,
}

impl Block {
    pub fn single(member: usize, variance: f64) -> Self {
        Self { members: vec![member], covariance: DMatrix::repeat(1, 1, variance) }
    }
}

/// The columns of two matrices side by side.
pub fn beside(left: &DMatrix<f64>, right: &DMatrix<f64>) -> DMatrix<f64> {
    let elements = [left.as_slice(), right.as_slice()].concat();
    DMatrix::from_vec(left.nrows(), left.ncols() + right.ncols(), elements)
}

impl Factored {
    pub fn whole(covariance: DMatrix<f64>) -> Self {
        let size = covariance.nrows();
        let blocks = vec![Block { members: (0..size).collect(), covariance }];
        Self { common: DMatrix::zeros(size, 0), blocks }
    }

    /// BB′ alone, with a block of zeros for each of `groups`.
    pub fn of_exposures(common: DMatrix<f64>, groups: &[Vec<usize>]) -> Self {
        let zeros = |members: &Vec<usize>| Block {
            members: members.clone(),
            covariance: DMatrix::zeros(members.len(), members.len()),
        };
        Self { common, blocks: groups.iter().map(zeros).collect() }
    }

    /// The number of symbols.
    pub fn size(&self) -> usize {
        self.common.nrows()
    }

    /// The members of each block.
    pub fn groups(&self) -> Vec<Vec<usize>> {
        self.blocks.iter().map(|block| block.members.clone()).collect()
    }

    pub fn dense(&self) -> DMatrix<f64> {
        let mut matrix = gram(&self.common.transpose());
        for Block { members, covariance } in &self.blocks {
            for (b, &column) in members.iter().enumerate() {
                for (a, &row) in members.iter().enumerate() {
                    matrix[(row, column)] += covariance[(a.max(b), a.min(b))];
                }
            }
        }
        matrix
    }

    pub fn variances(&self) -> DVector<f64> {
        let mut variances = DVector::zeros(self.size());
        for exposures in self.common.column_iter() {
            variances.zip_apply(&exposures, |variance, exposure| *variance += exposure * exposure);
        }
        for Block { members, covariance } in &self.blocks {
            for (row, &member) in members.iter().enumerate() {
                variances[member] += covariance[(row, row)];
            }
        }
        variances
    }

    /// Each symbol's covariance with a portfolio.
    pub fn times(&self, weights: &DVector<f64>) -> DVector<f64> {
        let mut product = &self.common * self.common.tr_mul(weights);
        for Block { members, covariance } in &self.blocks {
            let part = covariance * weights.select_rows(members);
            members.iter().zip(&part).for_each(|(&member, part)| product[member] += part);
        }
        product
    }

    /// A portfolio's variance.
    pub fn variance_of(&self, weights: &DVector<f64>) -> f64 {
        self.times(weights).dot(weights)
    }

    /// Σ⁻¹ `right`, by Woodbury's identity; `None` unless every block is positive definite.
    pub fn solve(&self, right: &DVector<f64>) -> Option<DVector<f64>> {
        let count = self.common.ncols();
        let mut solved = beside(&self.common, &DMatrix::from_columns(&[right.column(0)]));
        for Block { members, covariance } in &self.blocks {
            let part = covariance.clone().cholesky()?.solve(&solved.select_rows(members));
            set_rows(&mut solved, members, &part);
        }
        let products = self.common.transpose() * &solved;
        let precision = products.columns(0, count) + DMatrix::identity(count, count);
        let factors = precision.cholesky()?.solve(&products.column(count));
        Some(solved.column(count) - solved.columns(0, count) * factors)
    }

    /// The same with each symbol's return multiplied by its scale.
    pub fn scaled(mut self, scales: &DVector<f64>) -> Self {
        self.common.column_iter_mut().for_each(|mut column| column.component_mul_assign(scales));
        for Block { members, covariance } in &mut self.blocks {
            *covariance = rescaled(covariance, &scales.select_rows(&*members));
        }
        self
    }

    /// The same with all variances and covariances multiplied by `factor`.
    pub fn weighted(mut self, factor: f64) -> Self {
        self.common *= factor.sqrt();
        self.blocks.iter_mut().for_each(|block| block.covariance *= factor);
        self
    }

    /// The correlations. A symbol without a variance keeps its row of zeros.
    pub fn correlations(&self) -> Self {
        self.clone().scaled(&self.variances().map(inverse_deviation))
    }

    /// The sum of two matrices, in the blocks of the first.
    pub fn plus(mut self, other: Self) -> Self {
        let other = other.regrouped(&self.groups());
        for (own, other) in self.blocks.iter_mut().zip(other.blocks) {
            own.covariance += other.covariance;
        }
        self.with_factors(&other.common)
    }

    /// The same with further common factors.
    pub fn with_factors(self, exposures: &DMatrix<f64>) -> Self {
        Self { common: beside(&self.common, exposures), ..self }
    }

    /// The weighted mean of two matrices, of which `other` has the weight `share`.
    pub fn blended(self, other: Self, share: f64) -> Self {
        self.weighted(1.0 - share).plus(other.weighted(share))
    }

    /// The same in other blocks. A pair that they part loses its residual covariance, which keeps the
    /// matrix positive semidefinite and every variance as it is.
    pub fn regrouped(self, groups: &[Vec<usize>]) -> Self {
        if self.blocks.iter().map(|block| &block.members).eq(groups) {
            return self;
        }
        let mut positions = vec![(0, 0); self.size()];
        for (number, block) in self.blocks.iter().enumerate() {
            (0..).zip(&block.members).for_each(|(row, &member)| positions[member] = (number, row));
        }
        let block = |members: &Vec<usize>| {
            let covariance = DMatrix::from_fn(members.len(), members.len(), |a, b| {
                let [(first, row), (second, column)] =
                    [positions[members[a]], positions[members[b]]];
                if first == second { self.blocks[first].covariance[(row, column)] } else { 0.0 }
            });
            Block { members: members.clone(), covariance }
        };
        Self { blocks: groups.iter().map(block).collect(), common: self.common }
    }

    /// The matrix of other symbols. `old_rows` has each one's row here, and none twice. A symbol
    /// without a row gets zeros.
    pub fn rearranged(&self, old_rows: &[Option<usize>]) -> Self {
        let (mut new_rows, mut blocks) = (vec![None; self.size()], Vec::new());
        for (new, row) in old_rows.iter().enumerate() {
            match row {
                Some(old) => new_rows[*old] = Some(new),
                None => blocks.push(Block::single(new, 0.0)),
            }
        }
        for block in &self.blocks {
            let kept = (0..).zip(&block.members);
            let (rows, members): (Vec<usize>, Vec<usize>) =
                kept.filter_map(|(row, &member)| Some((row, new_rows[member]?))).unzip();
            if !rows.is_empty() {
                let covariance = block.covariance.select_rows(&rows).select_columns(&rows);
                blocks.push(Block { members, covariance });
            }
        }
        let common = DMatrix::from_fn(old_rows.len(), self.common.ncols(), |row, factor| {
            old_rows[row].map_or(0.0, |old| self.common[(old, factor)])
        });
        Self { common, blocks }
    }
}

fn inverse_deviation(variance: f64) -> f64 {
    if variance > 0.0 { variance.sqrt().recip() } else { 0.0 }
}

/// Writes the rows of `part` into the `rows` of `matrix`.
pub fn set_rows(matrix: &mut DMatrix<f64>, rows: &[usize], part: &DMatrix<f64>) {
    rows.iter().zip(part.row_iter()).for_each(|(&row, values)| matrix.set_row(row, &values));
}
