//! Brings the carried matrices and the day's into one form: the day's members, in the same blocks.

use nalgebra::{DMatrix, DVector};

use crate::factored::{Factored, LARGEST_WHOLE, Link, MOST_COMPONENTS, group};

/// A matrix that is not whole is carried with about this many exposures, and at most so many factors.
const COMMON_EXPOSURES: usize = 72_000;
const MOST_FACTORS: usize = 64;
/// The correlation of two symbols when nothing is known of any.
const PRIOR_CORRELATION: f64 = 0.3;
/// The least share of a new symbol's variance that is its own.
const LEAST_SPECIFIC: f64 = 0.25;

/// The common factors with which a matrix of `size` symbols is carried.
pub fn carried_factors(size: usize) -> usize {
    match size {
        ..=LARGEST_WHOLE => 0,
        _ => (COMMON_EXPOSURES / size).clamp(MOST_COMPONENTS, MOST_FACTORS),
    }
}

/// A matrix over the day's members: whole if they are few, and else with common factors. `rows`
/// has each one's row in `old`, and a symbol without one gets zeros.
pub fn over_members(old: &Factored, rows: &[Option<usize>]) -> Option<Factored> {
    if rows.len() <= LARGEST_WHOLE {
        Some(Factored::whole(old.rearranged(rows).dense()))
    } else if old.common.ncols() == 0 && old.size() > 0 {
        Some(Factored::approximating(&old.dense())?.rearranged(rows))
    } else {
        Some(old.rearranged(rows))
    }
}

/// The same for standardised returns. A new symbol moves as the mean of the old ones, plus noise.
pub fn with_priors(old: &Factored, rows: &[Option<usize>]) -> Option<Factored> {
    let mut matrix = over_members(old, rows)?;
    let is_new = |symbol: usize| rows[symbol].is_none();
    let known = DVector::from_fn(rows.len(), |symbol, _| f64::from(!is_new(symbol)));
    let weights = &known / known.sum().max(1.0);
    let is_first = known.sum() == 0.0;
    let covariances = matrix.times(&weights);
    let market = if is_first { PRIOR_CORRELATION } else { covariances.dot(&weights) };
    let variance = market + (1.0 - market).max(LEAST_SPECIFIC);
    if rows.len() <= LARGEST_WHOLE {
        let block = &mut matrix.blocks[0].covariance;
        *block =
            block.map_with_location(|row, column, value| match (is_new(row), is_new(column)) {
                (false, false) => value,
                (false, true) => covariances[row],
                (true, false) => covariances[column],
                (true, true) if row == column => variance,
                (true, true) => market,
            });
        return Some(matrix);
    }
    let mean = if is_first {
        matrix.common = DMatrix::zeros(rows.len(), 1);
        DVector::repeat(1, market.sqrt())
    } else {
        matrix.common.tr_mul(&weights)
    };
    for block in matrix.blocks.iter_mut().filter(|block| is_new(block.members[0])) {
        matrix.common.set_row(block.members[0], &mean.transpose());
        block.covariance.fill(variance - mean.norm_squared());
    }
    Some(matrix)
}

/// The blocks in which the day is worked. One day's link counts by its square, so that only a strong
/// one displaces those of the `carried` mean.
pub fn groups(carried: &Factored, today: &Factored) -> Vec<Vec<usize>> {
    if carried.size() <= LARGEST_WHOLE {
        return carried.groups();
    }
    let squared = |link: Link| Link { strength: link.strength.powi(2), ..link };
    let mut links = carried.links(0.0);
    links.extend(today.links(0.0).into_iter().map(squared));
    group(carried.size(), links)
}
