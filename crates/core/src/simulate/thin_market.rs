//! A young exchange like Tómasson's: few trades, spread very unevenly, and late listings.

use leadlag_numerics::Random;
use nalgebra::{DMatrix, DVector};

use crate::models::thin_trading::Stock;

/// A simulated market. Times are in days, and prices are logs that start at zero.
pub struct ThinMarket {
    pub stocks: Vec<Stock>,
    /// The covariance of the returns over one calendar day.
    pub covariance: DMatrix<f64>,
    pub noise_variance: DVector<f64>,
    /// The true values, a column for each session's close.
    pub values: DMatrix<f64>,
}

/// Simulates `size` stocks with about `trades` trades in all over `sessions`, each an open and a close.
/// The first `splits` stocks split two for one in the middle session, inside an event window.
pub fn simulate(
    size: usize,
    trades: usize,
    splits: usize,
    sessions: &[(f64, f64)],
    random: &mut Random,
) -> ThinMarket {
    const SECTORS: usize = 4;
    // One market factor and one for each sector give correlations from 0.1 to 0.6.
    let volatilities = DVector::from_fn(size, |_, _| 0.008 + 0.012 * random.uniform());
    let factors = DMatrix::from_fn(size, 1 + SECTORS, |stock, factor| {
        let loading = if factor == 0 {
            0.3 + 0.35 * random.uniform()
        } else {
            0.45 * f64::from(factor == 1 + stock % SECTORS)
        };
        loading * volatilities[stock]
    });
    let idiosyncratic = DVector::from_fn(size, |stock, _| {
        (volatilities[stock].powi(2) - factors.row(stock).norm_squared()).sqrt()
    });
    let noise = DVector::from_fn(size, |_, _| 0.003 + 0.007 * random.uniform());

    // Zipf's law, so the busiest stock has a few hundred times the trades of the quietest.
    let weight = |stock: usize| (stock as f64 + 2.0).powf(-1.5);
    let total: f64 = (0..size).map(weight).sum();
    let mut moments: Vec<(f64, Option<usize>)> =
        sessions.iter().map(|session| (session.1, None)).collect();
    for stock in 0..size {
        let listed = if stock < size / 3 { 0 } else { random.below(1 + sessions.len() * 2 / 3) };
        for _ in 0..(trades as f64 * weight(stock) / total).round() as usize {
            // Trading grows over the years.
            let (open, close) = sessions
                [listed + (random.uniform().sqrt() * (sessions.len() - listed) as f64) as usize];
            moments.push((open + (close - open) * random.uniform(), Some(stock)));
        }
    }
    moments.sort_by(|a, b| a.0.total_cmp(&b.0));

    let split = sessions[sessions.len() / 2];
    let stock = |stock: usize| Stock {
        name: format!("T{:02}", stock + 1),
        trades: Vec::new(),
        events: Vec::from_iter((stock < splits).then_some(split)),
    };
    let (mut stocks, mut closes): (Vec<Stock>, Vec<f64>) =
        ((0..size).map(stock).collect(), Vec::new());
    let mut common = DVector::<f64>::zeros(1 + SECTORS);
    let mut now = sessions[0].0;
    // Each stock's own part is brought up to date only when it is needed.
    let mut parts = vec![(now, 0.0); size];
    for (time, traded) in moments {
        let elapsed = (time - std::mem::replace(&mut now, time)).sqrt();
        common.apply(|factor| *factor += elapsed * random.normal());
        for stock in traded.map_or(0..size, |stock| stock..stock + 1) {
            parts[stock] = (
                time,
                parts[stock].1
                    + idiosyncratic[stock] * (time - parts[stock].0).sqrt() * random.normal(),
            );
            let value = factors.row(stock).tr_dot(&common) + parts[stock].1
                - 2f64.ln() * f64::from(stock < splits && time > split.0);
            match traded {
                Some(_) => {
                    stocks[stock].trades.push((time, value + noise[stock] * random.normal()))
                }
                None => closes.push(value),
            }
        }
    }
    let covariance = &factors * factors.transpose()
        + DMatrix::from_diagonal(&idiosyncratic.component_mul(&idiosyncratic));
    ThinMarket {
        stocks,
        covariance,
        noise_variance: noise.component_mul(&noise),
        values: DMatrix::from_vec(size, sessions.len(), closes),
    }
}

/// The first `count` weekdays' sessions, 09:30 to 16:00.
pub fn weekdays(count: usize) -> Vec<(f64, f64)> {
    (0..count)
        .map(|day| (day / 5 * 7 + day % 5) as f64)
        .map(|day| (day + 9.5 / 24.0, day + 16.0 / 24.0))
        .collect()
}
