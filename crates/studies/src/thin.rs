//! The three stages of `thin_trading`, beside correlations of daily closes.

use leadlag_core::models::thin_trading::{Stock, ThinTrading};
use leadlag_core::simulate::thin_market::{simulate, weekdays};
use leadlag_numerics::linear::correlations;
use nalgebra::DMatrix;

use super::measure::Case;
use super::measure::Statistic::RootMean;

pub fn cases() -> Vec<Case> {
    vec![market(73, 76_000, 1764)]
}

/// The covariance of returns from close to close, with stale prices carried forward and
/// returns over an event left out.
fn from_closes(stocks: &[Stock], closes: &[f64]) -> DMatrix<f64> {
    let returns = DMatrix::from_fn(stocks.len(), closes.len() - 1, |stock, day| {
        let Stock { trades, events, .. } = &stocks[stock];
        let last = |close: f64| trades[trades.partition_point(|trade| trade.0 <= close).max(1) - 1];
        let before = last(closes[day]);
        let after = last(closes[day + 1]);
        if events.iter().any(|event| before.0 <= event.1 && after.0 >= event.0) {
            0.0
        } else {
            after.1 - before.1
        }
    });
    &returns * returns.transpose()
}

pub fn market(size: usize, trades: usize, days: usize) -> Case {
    Case::new(format!("{size} stocks, {trades} trades, {days} days"), move |replication, random| {
        let sessions = weekdays(days);
        let truth = simulate(size, trades, 1, &sessions, random);
        let closes = sessions.iter().map(|session| session.1).collect::<Vec<_>>();
        let squared_error = |covariance: &DMatrix<f64>, order: &[usize]| {
            let truth = correlations(&truth.covariance).select_rows(order).select_columns(order);
            (correlations(covariance) - truth).norm_squared()
                / (order.len() * (order.len() - 1)) as f64
        };
        let by_closes =
            squared_error(&from_closes(&truth.stocks, &closes), &(0..size).collect::<Vec<_>>());
        replication.note("daily closes", "rmse of correlations", by_closes).statistic(RootMean);
        for (stages, name) in (1..).zip(["stage 1", "stage 2", "stage 3"]) {
            let market = options!(ThinTrading { stages }).fit_market(truth.stocks.clone(), 10).ok();
            let estimates =
                replication.attempt(name, market.as_ref().map(|market| market.estimates.clone()));
            let (Some(market), Some((_, covariance))) =
                (market, estimates.and_then(|estimates| estimates.covariance))
            else {
                continue;
            };
            let order: Vec<usize> = market
                .estimates
                .symbols
                .iter()
                .filter_map(|name| truth.stocks.iter().position(|stock| stock.name == *name))
                .collect();
            let ratios: Vec<f64> = order
                .iter()
                .enumerate()
                .map(|(index, &stock)| {
                    (covariance[(index, index)] / truth.covariance[(stock, stock)]).sqrt()
                })
                .collect();
            let valuations = market.valuations(&closes);
            let covered = valuations.iter().filter(|valuation| {
                (valuation.price.ln() - truth.values[(order[valuation.stock], valuation.time)])
                    .abs()
                    <= 1.96 * valuation.std_error / valuation.price
            });
            replication
                .note(name, "rmse of correlations", squared_error(&covariance, &order))
                .statistic(RootMean);
            replication
                .note(
                    name,
                    "rmse of log volatilities",
                    ratios.iter().map(|ratio| ratio.ln().powi(2)).sum::<f64>()
                        / ratios.len() as f64,
                )
                .statistic(RootMean);
            let coverage = covered.count() as f64 / valuations.len() as f64;
            let note = replication.note(name, "coverage of valuations", coverage).truth(0.95);
            if stages == 3 {
                note.judged(0.03);
            }
            let split =
                order.iter().position(|&stock| stock == 0).map_or(f64::NAN, |index| ratios[index]);
            replication.note(name, "split stock's volatility over the truth", split).truth(1.0);
        }
    })
}
