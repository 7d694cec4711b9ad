//! A market in which nobody leads, but trades follow the move: the further a price has gone since
//! the last trade, the likelier the next is, and the likelier on that side.

use leadlag_numerics::Random;
use leadlag_numerics::linear::{equicorrelation, principal_root};
use nalgebra::DVector;

use crate::grid::{Grid, SECOND, Series};
use crate::models::state_space::BASIS_POINTS;

/// Each stock's trades per second, the busiest first.
const RATES: [f64; 4] = [1.0, 0.4, 0.2, 0.1];
const CORRELATION: f64 = 0.6;

/// A day of `cells` seconds. Shocks and half spreads are a basis point. Without `chases`, trades
/// come at their rates and on either side by chance.
pub fn day(cells: usize, chases: bool, random: &mut Random) -> Grid {
    let size = RATES.len();
    let root = principal_root(&equicorrelation(size, CORRELATION), 0.0);
    let mut series: Vec<_> =
        (1..=size).map(|number| Series::new(&format!("S{number}"), [])).collect();
    let mut efficient = DVector::zeros(size);
    let mut traded_at = vec![0.0; size];
    for cell in 0..cells as u32 {
        efficient += &root * DVector::from_fn(size, |_, _| random.normal());
        for (stock, series) in series.iter_mut().enumerate() {
            let moved = (efficient[stock] - traded_at[stock]) * RATES[stock].sqrt();
            let (intensity, buy_bias) =
                if chases { (0.3 + 0.7 * moved * moved, 0.4 * moved.tanh()) } else { (1.0, 0.0) };
            if random.uniform() < RATES[stock] * intensity {
                let side = if random.uniform() < 0.5 + buy_bias { 1.0 } else { -1.0 };
                series.cells.push(cell);
                series.log_prices.push((efficient[stock] + side) / BASIS_POINTS);
                series.sides.push(side);
                traded_at[stock] = efficient[stock];
            }
        }
    }
    Grid { step: SECOND, cells, series }
}
