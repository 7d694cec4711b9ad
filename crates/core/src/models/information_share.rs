//! `information_share`: Hasbrouck's bounds, from a VECM on previous-tick prices.

use leadlag_numerics::linear::Cholesky;
use nalgebra::{DMatrix, DVector};
use serde::{Deserialize, Serialize};

use super::estimates::{Estimates, FitError};
use super::model::{BadKey, Capabilities, Model, Request, require};
use super::securities::{SameSecurity, Security};
use super::state_space::BASIS_POINTS;
use crate::grid::Grid;

/// Hasbrouck's information shares of a security's venues.
#[derive(Clone, Debug, Deserialize, Serialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct InformationShare {
    /// The number of lagged returns in the vector error-correction model (VECM).
    pub lags: usize,
    /// Tickers that share one price.
    pub same_security: SameSecurity,
}

impl Default for InformationShare {
    fn default() -> Self {
        Self { lags: 10, same_security: SameSecurity::default() }
    }
}

/// Δp = c + α (p₀ − pⱼ)₋₁ + Σ Γₖ Δp₋ₖ + e
struct Vecm {
    /// The loadings α, with a column for each cointegrating relation.
    loadings: DMatrix<f64>,
    /// The sum of the short-run matrices Γₖ.
    short_run: DMatrix<f64>,
    /// The residual covariance Ω, in squared basis points.
    residual_covariance: DMatrix<f64>,
}

impl InformationShare {
    fn regress(&self, grid: &Grid, security: &Security) -> Result<Vecm, String> {
        let size = security.series.len();
        let series = || security.series.iter().map(|&series| &grid.series[series]);
        let start = series().map(|series| series.cells[0] as usize).max().unwrap_or(0);
        let prices: Vec<Vec<f64>> =
            series().map(|series| series.previous_tick(grid.cells)).collect();
        let change = |series: usize, cell: usize| {
            (prices[series][cell] - prices[series][cell - 1]) * BASIS_POINTS
        };
        let gap =
            |series: usize, cell: usize| (prices[0][cell] - prices[series][cell]) * BASIS_POINTS;
        let regressors = size * (1 + self.lags);
        let rows: Vec<usize> = (start + self.lags + 1..grid.cells).collect();
        if rows.len() < 2 * regressors {
            return Err(format!("{} shared steps are too few for {} lags", rows.len(), self.lags));
        }

        // The cross-products of [1, gaps, lagged returns, returns], a block of rows at a time.
        let mut moments = DMatrix::zeros(regressors + size, regressors + size);
        for cells in rows.chunks(1024) {
            let block = DMatrix::from_fn(cells.len(), regressors + size, |row, column| {
                match (column / size, column % size, cells[row]) {
                    (0, 0, _) => 1.0,
                    (0, series, cell) => gap(series, cell - 1) - gap(series, start),
                    (lag, series, cell) if lag <= self.lags => change(series, cell - lag),
                    (_, series, cell) => change(series, cell),
                }
            });
            moments.gemm(1.0, &block.transpose(), &block, 1.0);
        }
        let factor = Cholesky::new(moments.view((0, 0), (regressors, regressors)).into())
            .ok_or("its venues' prices are collinear")?;
        let cross = moments.view((0, regressors), (regressors, size));
        let columns: Vec<_> =
            cross.column_iter().map(|column| factor.solve(&column.into())).collect();
        let coefficients = DMatrix::from_columns(&columns).transpose();
        let lag = |lag: usize| coefficients.columns(lag * size, size);
        let residual = moments.view((regressors, regressors), (size, size)) - &coefficients * cross;
        Ok(Vecm {
            loadings: coefficients.columns(1, size - 1).into(),
            short_run: (1..=self.lags)
                .fold(DMatrix::zeros(size, size), |sum, index| sum + lag(index)),
            residual_covariance: residual.symmetric_part() / rows.len() as f64,
        })
    }
}

impl Vecm {
    /// ψ, each venue's long-run impact on the price: ψ′α = 0 and ψ′(I − ΣΓ)ι = 1.
    fn long_run_impacts(&self) -> Option<DVector<f64>> {
        let size = self.loadings.nrows();
        let mut conditions = self.loadings.clone().insert_column(0, 0.0);
        conditions.set_column(0, &self.short_run.column_sum().map(|sum| 1.0 - sum));
        conditions.transpose().lu().solve(&DVector::from_fn(size, |row, _| f64::from(row == 0)))
    }
}

/// The least and the largest share of `venue` over all orderings of the Cholesky factor.
///
/// A share depends only on the set of venues ordered before, so the search is over sets, by
/// sweeping one venue at a time out of `covariance`. With correlations or effects of mixed
/// signs the bounds are not at "first" and "last".
fn bounds(covariance: &DMatrix<f64>, effects: &DVector<f64>) -> Vec<(f64, f64)> {
    fn visit(rest: &DMatrix<f64>, effects: &DVector<f64>, before: u64, bounds: &mut [(f64, f64)]) {
        let size = effects.len();
        for venue in (0..size).filter(|venue| before >> venue & 1 == 0) {
            let share = rest.column(venue).dot(effects).powi(2) / rest[(venue, venue)];
            bounds[venue] = (bounds[venue].0.min(share), bounds[venue].1.max(share));
            if before >> venue == 0 {
                let mut swept = rest.clone();
                swept.ger(
                    -1.0 / rest[(venue, venue)],
                    &rest.column(venue),
                    &rest.column(venue),
                    1.0,
                );
                visit(&swept, effects, before | 1 << venue, bounds);
            }
        }
    }
    let total = effects.dot(&(covariance * effects));
    let mut bounds = vec![(f64::INFINITY, 0.0); effects.len()];
    match covariance.clone().try_inverse() {
        Some(inverse) if effects.len() > MAX_SEARCHED_VENUES => {
            for (venue, bounds) in bounds.iter_mut().enumerate() {
                let first =
                    covariance.column(venue).dot(effects).powi(2) / covariance[(venue, venue)];
                let last = effects[venue].powi(2) / inverse[(venue, venue)];
                *bounds = (first.min(last), first.max(last));
            }
        }
        _ => visit(covariance, effects, 0, &mut bounds),
    }
    bounds.into_iter().map(|(low, high)| (low / total, high / total)).collect()
}

/// With more venues than this, each is only ordered first and last.
const MAX_SEARCHED_VENUES: usize = 20;

impl Model for InformationShare {
    fn capabilities(&self) -> Capabilities {
        Capabilities::new("ols", 200).giving(&[])
    }

    fn check(&self, _step: i64) -> Result<(), BadKey> {
        require(self.lags <= 300, "lags", "at most 300; for a longer memory take a longer `step`")?;
        self.same_security.check()
    }

    fn fit(&self, grid: &Grid, _request: Request) -> Result<Estimates, FitError> {
        let mut estimates = Estimates::new(grid);
        for security in self.same_security.securities(grid) {
            let solved = match security.series.len() {
                1 => Err("it has one venue; list several, as SYMBOL@VENUE or SYMBOL@*".to_owned()),
                _ => self.regress(grid, &security).and_then(|vecm| {
                    let regular = Cholesky::new(vecm.residual_covariance.clone()).is_some();
                    let effects = vecm
                        .long_run_impacts()
                        .filter(|_| regular)
                        .ok_or("its VECM is singular")?;
                    Ok((vecm, effects))
                }),
            };
            let (vecm, effects) = match solved {
                Ok(solved) => solved,
                Err(reason) => {
                    estimates.notes.push(format!("{} left out: {reason}", security.name));
                    continue;
                }
            };
            estimates.notes.extend(security.drift(grid));
            let shares = bounds(&vecm.residual_covariance, &effects);
            for ((&series, (low, high)), effect) in security.series.iter().zip(shares).zip(&effects)
            {
                estimates.add("information_share_low", Some((series, series)), low);
                estimates.add("information_share_high", Some((series, series)), high);
                estimates.add("component_share", Some((series, series)), effect / effects.sum());
            }
        }
        if estimates.parameters.is_empty() {
            Err(FitError::Skipped(estimates.notes.join("; ")))
        } else {
            Ok(estimates)
        }
    }
}

#[cfg(test)]
mod tests {
    use leadlag_testing::{assert_close, square, vector};

    use super::*;

    #[test]
    fn bounds_are_those_of_every_ordering() {
        let covariance = square(&[1.0, 0.5, -0.3, 0.5, 2.0, 0.4, -0.3, 0.4, 1.5]);
        let effects = vector(&[0.9, -0.4, 0.5]);
        let mut shares = vec![Vec::new(); 3];
        for order in [[0, 1, 2], [0, 2, 1], [1, 0, 2], [1, 2, 0], [2, 0, 1], [2, 1, 0]] {
            let lower =
                covariance.select_rows(&order).select_columns(&order).cholesky().unwrap().l();
            let parts = lower.tr_mul(&effects.select_rows(&order));
            order
                .iter()
                .zip(&parts)
                .for_each(|(&venue, part)| shares[venue].push(part * part / parts.norm_squared()));
        }
        for ((low, high), shares) in bounds(&covariance, &effects).into_iter().zip(shares) {
            assert_close(low, vector(&shares).min(), 1e-12);
            assert_close(high, vector(&shares).max(), 1e-12);
        }
    }
}
