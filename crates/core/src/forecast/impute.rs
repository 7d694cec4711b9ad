//! Fills in the rows of symbols that a matrix lacks, and keeps it positive semidefinite.

use leadlag_numerics::linear::Cholesky;
use nalgebra::DMatrix;

/// This share of each variance is added in a regression, whose regressors may be collinear.
const RIDGE: f64 = 0.01;
/// The correlation of two symbols when nothing is known of any.
const PRIOR_CORRELATION: f64 = 0.3;
/// The least share of a new symbol's variance that is its own.
const LEAST_SPECIFIC: f64 = 0.25;

/// A matrix of standardised returns for new members. `places` has each one's row in `old`. A symbol
/// without one moves as the mean of the old symbols, plus noise of its own.
pub fn rearranged(old: &DMatrix<f64>, places: &[Option<usize>]) -> DMatrix<f64> {
    let means = old.column_mean();
    let market = if old.is_empty() { PRIOR_CORRELATION } else { means.mean() };
    DMatrix::from_fn(places.len(), places.len(), |row, column| {
        match (places[row], places[column]) {
            (Some(row), Some(column)) => old[(row, column)],
            (Some(known), None) | (None, Some(known)) => means[known],
            (None, None) if row == column => market + (1.0 - market).max(LEAST_SPECIFIC),
            (None, None) => market,
        }
    })
}

/// Moves the `unknown` rows and columns of a standardised `matrix` by `share` of the way to what the other rows
/// imply, given the regression of those symbols on the others in `reference`. `unknown` is sorted.
/// `None` if `reference` is not positive semidefinite.
pub fn regress(
    matrix: &mut DMatrix<f64>,
    unknown: &[usize],
    reference: &DMatrix<f64>,
    share: f64,
) -> Option<()> {
    let known: Vec<usize> =
        (0..matrix.nrows()).filter(|row| unknown.binary_search(row).is_err()).collect();
    if unknown.is_empty() || known.is_empty() {
        return Some(());
    }
    let block = |matrix: &DMatrix<f64>, rows: &[usize], columns: &[usize]| {
        DMatrix::from_fn(rows.len(), columns.len(), |a, b| matrix[(rows[a], columns[b])])
    };
    let mut regressors = block(reference, &known, &known);
    let ridge = regressors.diagonal() * RIDGE;
    regressors.set_diagonal(&(regressors.diagonal() + &ridge));
    let targets = block(reference, &known, unknown);
    let slopes = Cholesky::new(regressors)?.solve_all(targets.clone());
    let cross = block(matrix, &known, &known) * &slopes;
    // The residuals are those of these very slopes, so the ridge adds nothing to a hedge's variance.
    let explained = targets + slopes.map_with_location(|row, _, slope| ridge[row] * slope);
    let own = block(reference, unknown, unknown) + slopes.transpose() * (&cross - explained);
    // Imputed rows serve as regressors later, so without a bound their errors could compound.
    let largest = known.iter().map(|&row| matrix[(row, row)]).fold(1.0, f64::max);
    let scales = own.diagonal().map(|variance| (largest / variance.max(largest)).sqrt());

    let mut blend = |row: usize, column: usize, implied: f64| {
        let value = (1.0 - share) * matrix[(row, column)] + share * implied;
        (matrix[(row, column)], matrix[(column, row)]) = (value, value);
    };
    for (b, &column) in unknown.iter().enumerate() {
        known
            .iter()
            .enumerate()
            .for_each(|(a, &row)| blend(row, column, cross[(a, b)] * scales[b]));
        unknown[..=b]
            .iter()
            .enumerate()
            .for_each(|(a, &row)| blend(row, column, own[(a, b)] * scales[a] * scales[b]));
    }
    Some(())
}
