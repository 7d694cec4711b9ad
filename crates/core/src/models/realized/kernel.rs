//! The realized kernel of Barndorff-Nielsen, Hansen, Lunde and Shephard, "Realized kernels in
//! practice": Parzen weights on the returns from price to price.

use leadlag_numerics::statistics::mean;

use super::horizon::{Horizon, filled};
use crate::grid::{Grid, SECOND, Series};

/// The bandwidth rule's c* for Parzen weights.
const BANDWIDTH_FACTOR: f64 = 3.5134;
/// The noise is measured on prices about this far apart.
const NOISE_SPACING: i64 = 120 * SECOND;
/// The horizon of the first guess at the variance.
const SPARSE_HORIZON: i64 = 1200 * SECOND;

pub struct Kernel {
    pub variance: f64,
    /// The bandwidth H, in returns.
    pub bandwidth: usize,
}

/// `fallback` is the first guess at the variance in a window too short for `SPARSE_HORIZON`.
pub fn estimate(grid: &Grid, series: &Series, fallback: Horizon) -> Kernel {
    let prices: Vec<f64> = series.path().map(|(_, price)| price).collect();
    if prices.len() < 2 {
        return Kernel { variance: 0.0, bandwidth: 0 };
    }
    let sparse = Horizon::of(grid, SPARSE_HORIZON).unwrap_or(fallback);
    let guess = sparse.variance(&filled(series, grid.cells));
    let spacing = prices.len() as i64 * NOISE_SPACING / (grid.cells as i64 * grid.step);
    let noise = noise_variance(&prices, (spacing as usize).clamp(1, prices.len() / 2));
    // Between long cells the price moves far more than the noise, and jittering would lose that.
    let prices = if grid.step > SECOND { prices } else { jittered(&prices) };
    let returns: Vec<f64> = prices.windows(2).map(|pair| pair[1] - pair[0]).collect();
    let best = BANDWIDTH_FACTOR * (noise / guess).powf(0.4) * (returns.len() as f64).powf(0.6);
    let bandwidth = (best.ceil() as usize).clamp(1, returns.len());
    // All lags are summed in one pass, which vectorises.
    let mut sums = vec![0.0; bandwidth + 1];
    for (index, early) in returns.iter().enumerate() {
        sums.iter_mut().zip(&returns[index..]).for_each(|(sum, late)| *sum += early * late);
    }
    let autocovariance = |lag: usize| sums[lag] / returns.len() as f64;
    let weighted = |lag| parzen(lag as f64 / (bandwidth + 1) as f64) * autocovariance(lag);
    let per_return = weighted(0) + 2.0 * (1..=bandwidth).map(weighted).sum::<f64>();
    Kernel { variance: per_return * returns.len() as f64, bandwidth }
}

/// ω²: half the mean square of the changes over `spacing` prices that are not zero.
fn noise_variance(prices: &[f64], spacing: usize) -> f64 {
    let squares = prices[spacing..].iter().zip(prices).map(|(end, start)| (end - start).powi(2));
    0.5 * mean(&squares.filter(|square| *square > 0.0).collect::<Vec<_>>())
}

/// The first two prices are averaged, and the last two, since no other return cancels their noise.
fn jittered(prices: &[f64]) -> Vec<f64> {
    match prices {
        [first, second, middle @ .., next_to_last, last] => {
            [&[first.midpoint(*second)], middle, &[next_to_last.midpoint(*last)]].concat()
        }
        few => few.to_vec(),
    }
}

fn parzen(x: f64) -> f64 {
    if x <= 0.5 { 1.0 - 6.0 * x * x * (1.0 - x) } else { 2.0 * (1.0 - x).powi(3) }
}
