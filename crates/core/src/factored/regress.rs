//! Fills in the rows of symbols that a matrix lacks, and keeps it positive semidefinite.
//!
//! A missing symbol's return is A f + γ′x + ε, where f is the common factors as the known symbols
//! show them, and x the returns of the known symbols of its own block.

use nalgebra::{DMatrix, DVector};

use super::{Block, Factored, beside, set_rows};

/// This share of each residual variance is added in a regression, whose regressors may be collinear.
pub(super) const RIDGE: f64 = 0.01;
/// This much is added too, for a symbol that the factors explain wholly. Variances are near 1.
const LEAST_RIDGE: f64 = 1e-10;

/// The regression of one block's missing symbols on its known ones.
struct Regression {
    /// Their rows in the block.
    known: Vec<usize>,
    missing: Vec<usize>,
    /// γ, with a column for each missing symbol.
    slopes: DMatrix<f64>,
    /// The covariance of ε.
    errors: DMatrix<f64>,
    /// R⁻¹B of the known symbols, from which the factors are estimated.
    scores: DMatrix<f64>,
}

fn part(matrix: &DMatrix<f64>, rows: &[usize], columns: &[usize]) -> DMatrix<f64> {
    DMatrix::from_fn(rows.len(), columns.len(), |a, b| matrix[(rows[a], columns[b])])
}

impl Block {
    fn members_at(&self, rows: &[usize]) -> Vec<usize> {
        rows.iter().map(|&row| self.members[row]).collect()
    }
}

impl Regression {
    fn fit(block: &Block, common: &DMatrix<f64>, is_missing: &[bool]) -> Option<Self> {
        let (missing, known): (Vec<usize>, Vec<usize>) =
            (0..block.members.len()).partition(|&row| is_missing[block.members[row]]);
        let mut regressors = part(&block.covariance, &known, &known);
        let ridge = (regressors.diagonal() * RIDGE).add_scalar(LEAST_RIDGE);
        regressors.set_diagonal(&(regressors.diagonal() + &ridge));
        let factor = regressors.cholesky()?;
        let targets = part(&block.covariance, &known, &missing);
        let slopes = factor.solve(&targets);
        // The errors are those of these very slopes, so the ridge adds nothing to a hedge's variance.
        let explained = targets + slopes.map_with_location(|row, _, slope| ridge[row] * slope);
        let errors = part(&block.covariance, &missing, &missing) - slopes.tr_mul(&explained);
        let scores = factor.solve(&common.select_rows(&block.members_at(&known)));
        Some(Self { known, missing, slopes, errors, scores })
    }

    /// γ′ times the known symbols' rows of `exposures`.
    fn implied(&self, block: &Block, exposures: &DMatrix<f64>) -> DMatrix<f64> {
        self.slopes.tr_mul(&exposures.select_rows(&block.members_at(&self.known)))
    }

    /// Fills in the missing rows and columns of a block.
    fn fill(&self, covariance: &mut DMatrix<f64>) {
        let cross = part(covariance, &self.known, &self.known) * &self.slopes;
        let own = self.slopes.tr_mul(&cross) + &self.errors;
        for (b, &column) in self.missing.iter().enumerate() {
            let known = self.known.iter().zip(cross.column(b).into_iter().copied());
            let missing = self.missing[..=b].iter().zip(own.column(b).into_iter().copied());
            for (&row, value) in known.chain(missing) {
                (covariance[(row, column)], covariance[(column, row)]) = (value, value);
            }
        }
    }
}

impl Factored {
    /// Replaces the `missing` symbols' rows of a standardised matrix with what the other rows imply,
    /// given the regression of those symbols on the others in `reference`, which has the same blocks.
    /// `None` if `reference` is not positive semidefinite.
    pub fn imputed(mut self, missing: &[usize], reference: &Self) -> Option<Self> {
        let (size, count) = reference.common.shape();
        if missing.is_empty() || missing.len() == size {
            return Some(self);
        }
        let mut is_missing = vec![false; size];
        missing.iter().for_each(|&symbol| is_missing[symbol] = true);
        let fit = |block| Regression::fit(block, &reference.common, &is_missing);
        let regressions: Vec<_> = reference.blocks.iter().map(fit).collect::<Option<_>>()?;

        // The factors are estimated as P V′x, with V the scores and P = (I + B′V)⁻¹ their error.
        let (mut scores, mut noise) = (DMatrix::zeros(size, count), DMatrix::zeros(size, count));
        for (block, regression) in self.blocks.iter().zip(&regressions) {
            let Regression { known, scores: own, .. } = regression;
            let members = block.members_at(known);
            set_rows(&mut scores, &members, own);
            set_rows(&mut noise, &members, &(part(&block.covariance, known, known) * own));
        }
        let scores = scores.transpose();
        let error = (&scores * &reference.common + DMatrix::identity(count, count)).cholesky()?;
        let error = error.inverse();
        let factors = &error * (&scores * &self.common);
        let uncertainty = (&error * (&scores * noise) * &error + &error).cholesky()?.unpack();

        let mut unexplained = DMatrix::zeros(size, count);
        for (block, regression) in self.blocks.iter_mut().zip(&regressions) {
            let members = block.members_at(&regression.missing);
            if members.is_empty() {
                continue;
            }
            let loadings = reference.common.select_rows(&members)
                - regression.implied(block, &reference.common);
            let exposures = &loadings * &factors + regression.implied(block, &self.common);
            set_rows(&mut self.common, &members, &exposures);
            set_rows(&mut unexplained, &members, &(loadings * &uncertainty));
            regression.fill(&mut block.covariance);
        }
        self.common = beside(&self.common, &unexplained);

        // Imputed rows serve as regressors later, so without a bound their errors could compound.
        let variances = self.variances();
        let known = (0..size).filter(|&symbol| !is_missing[symbol]);
        let largest = known.map(|symbol| variances[symbol]).fold(1.0, f64::max);
        let scales: DVector<f64> = variances.map(|x| (largest / x.max(largest)).sqrt());
        Some(self.scaled(&scales))
    }
}
