//! A market that breaks the MLA as real ones do: part of the common news takes minutes to get
//! in, and each stock's pricing errors last.

use leadlag_numerics::Random;
use leadlag_numerics::linear::principal_root;
use nalgebra::{DMatrix, DVector};

use super::day::u_shape;
use crate::grid::{Grid, SECOND, Series};
use crate::models::state_space::BASIS_POINTS;

/// The market's parameters. Sizes are in basis points, and the efficient prices' shocks have unit variance.
#[derive(Clone, Debug)]
pub struct Frictions {
    pub size: usize,
    /// The number of sectors, which are of equal size. There are at least two.
    pub sectors: usize,
    /// The correlation within the first sector, within the last, and between any two.
    pub correlations: [f64; 3],
    /// The share of the stocks' mean shock that gets in slowly. The rest takes two seconds.
    pub slow_share: f64,
    /// How long that share takes, for the first stock and for the last.
    pub slow_seconds: [f64; 2],
    /// The standard deviation of the shocks to a stock's pricing error, and how long the error lasts.
    pub error_shock: f64,
    pub error_seconds: f64,
    /// The standard deviation of the white noise.
    pub noise: f64,
    /// The chance that a second has no trade, for the first stock and for the last.
    pub missing: [f64; 2],
    /// Whether volatility is high at the open and the close.
    pub u_shaped: bool,
}

impl Default for Frictions {
    fn default() -> Self {
        Self {
            size: 10,
            sectors: 2,
            correlations: [0.7, 0.55, 0.4],
            slow_share: 0.3,
            slow_seconds: [60.0; 2],
            error_shock: 0.55,
            error_seconds: 40.0,
            noise: 1.0,
            missing: [0.6, 0.9],
            u_shaped: false,
        }
    }
}

impl Frictions {
    fn correlation_matrix(&self) -> DMatrix<f64> {
        let [first, last, between] = self.correlations;
        let sector = |stock: usize| self.sectors * stock / self.size;
        let along = |stock: usize| sector(stock) as f64 / (self.sectors - 1) as f64;
        DMatrix::from_fn(self.size, self.size, |row, column| match row == column {
            true => 1.0,
            false if sector(row) == sector(column) => {
                (1.0 - along(row)) * first + along(row) * last
            }
            false => between,
        })
    }

    /// A value for each stock, evenly from the first's to the last's.
    fn ranging(&self, [first, last]: [f64; 2]) -> DVector<f64> {
        let steps = (self.size - 1).max(1) as f64;
        DVector::from_fn(self.size, |stock, _| first + (last - first) * stock as f64 / steps)
    }

    /// A day of `cells` seconds, and the covariance of its efficient prices.
    pub fn day(&self, cells: usize, random: &mut Random) -> (Grid, DMatrix<f64>) {
        let correlations = self.correlation_matrix();
        let root = principal_root(&correlations, 0.0);
        let slow_seconds = self.ranging(self.slow_seconds);
        let missing = self.ranging(self.missing);
        let mut series: Vec<_> =
            (1..=self.size).map(|number| Series::new(&format!("S{number:02}"), [])).collect();
        let mut efficient = DVector::zeros(self.size);
        // The news that prices have yet to take in, and their errors.
        let mut fast_news = 0.0;
        let mut slow_news = vec![0.0; self.size];
        let mut errors = vec![0.0; self.size];
        let mut variance = 0.0;
        for cell in 0..cells {
            let volatility = if self.u_shaped { u_shape(cell as f64 / cells as f64) } else { 1.0 };
            variance += volatility * volatility;
            let shocks = &root * DVector::from_fn(self.size, |_, _| volatility * random.normal());
            let news = shocks.mean();
            efficient += shocks;
            fast_news = 0.5 * (fast_news + (1.0 - self.slow_share) * news);
            for (stock, series) in series.iter_mut().enumerate() {
                slow_news[stock] = (1.0 - slow_seconds[stock].recip())
                    * (slow_news[stock] + self.slow_share * news);
                errors[stock] = (1.0 - self.error_seconds.recip()) * errors[stock]
                    + volatility * self.error_shock * random.normal();
                if random.uniform() >= missing[stock] {
                    let price = efficient[stock] - fast_news - slow_news[stock] + errors[stock];
                    series.cells.push(cell as u32);
                    series.log_prices.push((price + self.noise * random.normal()) / BASIS_POINTS);
                }
            }
        }
        (Grid { step: SECOND, cells, series }, correlations * (variance / BASIS_POINTS.powi(2)))
    }
}
