//! Every stock's filtered value at given times, whether it traded or not.

use nalgebra::{DMatrix, DVector};

use super::{FittedMarket, PERCENT};

pub struct Valuation {
    /// Indices into the times asked for, and into the estimates' symbols.
    pub time: usize,
    pub stock: usize,
    pub price: f64,
    pub std_error: f64,
    pub days_since_trade: f64,
}

impl FittedMarket {
    /// The valuations at `times`, which increase, from each stock's first trade on.
    pub fn valuations(&self, times: &[f64]) -> Vec<Valuation> {
        let size = self.stocks.len();
        let mut trades: Vec<_> = (0..size)
            .flat_map(|stock| self.prices[stock].iter().map(move |price| (stock, price)))
            .collect();
        trades.sort_by(|a, b| a.1.time.total_cmp(&b.1.time));
        let mut trades = trades.into_iter().peekable();
        let per_day = &self.system.efficient_covariance;
        // The covariance is `base` plus the time since `origin` times Q.
        let origin = trades.peek().map_or(0.0, |trade| trade.1.time);
        let mut mean = DVector::<f64>::zeros(size);
        let mut base = DMatrix::<f64>::zeros(size, size);
        let mut latest = vec![None; size];
        let mut valuations = Vec::new();
        for (index, &time) in times.iter().enumerate() {
            while let Some((stock, trade)) = trades.next_if(|trade| trade.1.time <= time) {
                let noise = self.system.noise_variance[stock];
                let grown = per_day.column(stock) * (trade.time - origin);
                if latest[stock].replace(trade.time).is_none() {
                    base.set_column(stock, &-&grown);
                    base.set_row(stock, &-grown.transpose());
                    base[(stock, stock)] += noise;
                    mean[stock] = trade.value;
                    continue;
                }
                base[(stock, stock)] += trade.extra_variance;
                let shared = base.column(stock) + grown;
                let precision = 1.0 / (shared[stock] + noise);
                mean.axpy((trade.value - mean[stock]) * precision, &shared, 1.0);
                base.ger(-precision, &shared, &shared, 1.0);
            }
            for (stock, last) in
                latest.iter().enumerate().filter_map(|(stock, last)| Some((stock, (*last)?)))
            {
                let history = &self.stocks[stock];
                let variance = base[(stock, stock)]
                    + per_day[(stock, stock)] * (time - origin)
                    + history.extra_variance(last, time, self.event_variance);
                let price = (history.trades[0].1 + mean[stock] / PERCENT).exp();
                let std_error = price * variance.max(0.0).sqrt() / PERCENT;
                valuations.push(Valuation {
                    time: index,
                    stock,
                    price,
                    std_error,
                    days_since_trade: time - last,
                });
            }
        }
        valuations
    }
}
