//! Jumps are taken out of the returns, and their outer products are added to the matrix as they
//! are. Left in, a jump would set its stock's scale, and shrinkage would spread it into the betas.

use leadlag_numerics::statistics::median;
use nalgebra::{DMatrix, DVector};

/// Jumps are sought in blocks of this length, or of twice the staleness if that is longer.
const BLOCK_SECONDS: f64 = 60.0;
const MIN_BLOCKS: f64 = 24.0;
/// A series' ordinary variance is the sum of its squared block returns without this many largest.
const TRIMMED: usize = 3;
/// At most one block in this many is a jump, so that a large basket keeps most of its day.
const BLOCKS_PER_JUMP: usize = 20;
/// In a jump, a series takes part by half once its squared return is this many times the median
/// series'. That is 3.7 standard deviations of a normal return.
const PARTICIPATION: f64 = 30.0;
/// The median square of a standard normal variable.
const MEDIAN_SQUARE: f64 = 0.45;

/// Takes the jumps out of `returns`, and gives each as a vector over the series. A block holds a
/// jump if some series' squared return in it exceeds that series' ordinary variance of the window.
pub fn extract(returns: &mut DMatrix<f64>, tick_seconds: f64, staleness: f64) -> Vec<DVector<f64>> {
    let (length, size) = returns.shape();
    let width = (BLOCK_SECONDS.max(2.0 * staleness) / tick_seconds).min(length as f64 / MIN_BLOCKS);
    let width = (width.round() as usize).max(1);
    let blocks = length.div_ceil(width);
    let ticks = |first: usize, last: usize| first * width..length.min((last + 1) * width);
    let squares = DMatrix::from_fn(blocks, size, |block, series| {
        returns.view_range(ticks(block, block), series).sum().powi(2)
    });
    let ordinary = |column: &[f64]| {
        let mut column = column.to_vec();
        let (rest, ..) = column.select_nth_unstable_by(blocks - TRIMMED, f64::total_cmp);
        rest.iter().sum::<f64>().max(f64::MIN_POSITIVE)
    };
    let variances = DVector::from_iterator(size, squares.as_slice().chunks(blocks).map(ordinary));
    let largest: Vec<f64> =
        squares.row_iter().map(|row| row.transpose().component_div(&variances).max()).collect();
    let mut found: Vec<usize> = (0..blocks).filter(|&block| largest[block] > 1.0).collect();
    found.sort_by(|&first, &second| largest[second].total_cmp(&largest[first]));
    found.truncate((blocks / BLOCKS_PER_JUMP).max(1));
    found.sort_unstable();

    // Adjacent blocks are one jump, so that a move which is undone at once counts as none.
    let split = |run: &[usize]| {
        let mut rows = returns.rows_range_mut(ticks(run[0], run[run.len() - 1]));
        let mut jump = rows.row_sum_tr();
        let sizes = jump.component_mul(&jump).component_div(&variances);
        let typical = median(&mut sizes.as_slice().to_vec()).max(MEDIAN_SQUARE / blocks as f64);
        // The split is smooth, so near twins are treated alike, and keeps each sum of squares.
        for (series, mut column) in rows.column_iter_mut().enumerate() {
            let (sine, cosine) = sizes[series].atan2((PARTICIPATION * typical).min(1.0)).sin_cos();
            jump[series] *= sine;
            column *= cosine;
        }
        jump
    };
    found.chunk_by(|first, second| first + 1 == *second).map(split).collect()
}
