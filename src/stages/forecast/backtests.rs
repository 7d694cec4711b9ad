//! The stage of the table `backtests`.

use leadlag_core::error::Result;
use leadlag_core::forecast::backtest::Backtest;
use leadlag_warehouse::rows::Rows;
use leadlag_warehouse::tables::{self, BacktestRow, PortfolioReturnRow};

use crate::plan::stage::{Declaration, Need, Schedule};
use crate::stages::stage::{Computed, Request, Stage};
use crate::summary::quarters::{Quarters, Shows, View};

const QUERY: &str = "SELECT * FROM portfolio_returns WHERE ewma_volatility > 0 ORDER BY date, basket, fit, portfolio";

/// It holds the confidence levels.
pub struct Backtests<'a>(pub &'a [f64]);

impl Stage for Backtests<'_> {
    fn declaration(&self) -> Declaration {
        let needs = vec![Need::all(&tables::FITS), Need::all(&tables::PORTFOLIO_RETURNS)];
        let mut declaration =
            Declaration::new(Schedule::Summary("backtests"), 1, needs, vec![&tables::BACKTESTS]);
        declaration.settings.options.insert("levels", self.0);
        declaration
    }

    fn compute(&self, request: &Request<'_>) -> Result<Computed> {
        let &Request { inputs, warehouse, force, .. } = request;
        let views = [View { shows: Shows::All, ..View::converged(&tables::PORTFOLIO_RETURNS) }];
        let by_portfolio = |row: PortfolioReturnRow<'_>| {
            let names = [row.basket, row.fit, row.portfolio].map(str::to_owned);
            (names, [row.close_to_close, row.volatility, row.ewma_volatility])
        };
        let periods = Quarters { warehouse, inputs, force }.fold(
            ("backtests", QUERY, &views),
            |batch| Ok(PortfolioReturnRow::read(batch)?.map(by_portfolio).collect()),
            |series: &mut [Vec<f64>; 3], day| {
                series.iter_mut().zip(day).for_each(|(series, value)| series.push(*value))
            },
            |series| series,
        )?;
        let mut rows = Rows::new(&tables::BACKTESTS);
        for (period, portfolios) in &periods {
            for ([basket, fit, portfolio], [returns, ours, ewma]) in portfolios {
                for (forecaster, volatilities) in [("ewma", ewma), ("leadlag", ours)] {
                    for &level in self.0 {
                        let scores = Backtest::of(returns, volatilities, level);
                        rows.push(BacktestRow {
                            basket,
                            fit,
                            period,
                            forecaster,
                            portfolio,
                            level,
                            days: returns.len(),
                            bias_statistic: scores.bias_statistic,
                            qlike: scores.qlike,
                            breaches: scores.breaches,
                            kupiec_p_value: scores.kupiec,
                            christoffersen_p_value: scores.christoffersen,
                        });
                    }
                }
            }
        }
        Ok(Computed { tables: vec![rows], ..Computed::default() })
    }
}
