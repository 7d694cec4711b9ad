//! Barndorff-Nielsen and Shephard's ratio test for a jump, with Huang and Tauchen's adjustment.

use std::f64::consts::{FRAC_PI_2, PI};

use leadlag_numerics::statistics::normal_tail;
use nalgebra::{DMatrix, DVector};

use super::variation::Returns;
use crate::grid::Series;

/// With fewer returns the statistic is far from normal.
const FEWEST_RETURNS: usize = 20;
/// The share of intervals that may lack a trade.
const MOST_EMPTY: f64 = 0.2;
/// With more returns of zero than this, the tick is too coarse to tell a jump from a step.
const MOST_ZEROS: f64 = 0.5;

/// The p-value of "no jump" from returns of `length` cells, or why there is none.
pub fn p_value(series: &Series, length: usize) -> Result<f64, &'static str> {
    let interval = |time: u32| time.saturating_sub(1) as usize / length;
    let observed: Vec<_> = series.path().collect();
    let mut points = vec![observed[0]];
    points.extend(
        observed[1..].chunk_by(|a, b| interval(a.0) == interval(b.0)).map(|run| run[run.len() - 1]),
    );
    let count = points.len() - 1;
    let intervals = interval(points[count].0) - interval(points[0].0) + 1;
    if count < FEWEST_RETURNS {
        return Err("too few returns");
    }
    if (count as f64) < (1.0 - MOST_EMPTY) * intervals as f64 {
        return Err("too many intervals without a trade");
    }

    // Rounding to the tick lowers BV against RV. A sixth of a tick for each zero evens that out.
    let changes = || points.windows(2).map(|pair| (pair[1].1 - pair[0].1).abs());
    if changes().filter(|change| *change == 0.0).count() as f64 > MOST_ZEROS * count as f64 {
        return Err("most returns are zero");
    }
    let tick = changes().filter(|change| *change > 0.0).fold(f64::MAX, f64::min);
    // Unequal spans would look like jumps. The floor keeps noise in a short one from growing.
    let spans = points.windows(2).map(|pair| f64::from(pair[1].0 - pair[0].0) / length as f64);
    let scaled =
        changes().zip(spans).map(|(change, span)| change.max(tick / 6.0) / span.max(0.5).sqrt());
    let scaled = without_daily_pattern(scaled.collect()).ok_or("the returns do not vary")?;
    let returns = Returns::end_to_end(scaled);

    // Each of the pattern's two fitted slopes lowers BV by var|z| / (E|z|)² / n, which is put back.
    let bipower = returns.bipower_variation() * (1.0 + 2.0 * (FRAC_PI_2 - 1.0) / returns.count);
    let variance = (PI * PI / 4.0 + PI - 5.0) / returns.count
        * (returns.tripower_quarticity() / bipower.powi(2)).max(1.0);
    Ok(normal_tail((1.0 - bipower / returns.variance()) / variance.sqrt()))
}

/// Absolute returns over a volatility that may be higher towards each end of the window. A busy
/// open would otherwise count as a jump. The fit is to square roots, which a jump moves little.
fn without_daily_pattern(sizes: Vec<f64>) -> Option<Vec<f64>> {
    /// The share of the window over which the open and the close fade: half an hour of a day.
    const FADE: f64 = 1.0 / 12.0;
    let sizes = DVector::from_vec(sizes);
    let design = DMatrix::from_fn(sizes.len(), 3, |row, column| {
        let time = (row as f64 + 0.5) / sizes.len() as f64;
        [1.0, (-time / FADE).exp(), ((time - 1.0) / FADE).exp()][column]
    });
    let roots = sizes.map(f64::sqrt);
    let fitted = &design * design.tr_mul(&design).cholesky()?.solve(&design.tr_mul(&roots));
    // A few quiet returns at one end must not make their neighbour look large.
    let least = 0.7 * roots.mean();
    Some(sizes.zip_map(&fitted, |size, root| size / root.max(least).powi(2)).data.into())
}
