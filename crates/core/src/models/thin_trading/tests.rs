use std::f64::consts::TAU;

use leadlag_numerics::Random;
use leadlag_testing::{assert_close, square, vector};

use super::*;

/// Three stocks, one listed late and one with an event, with trades that share instants.
fn small_market(seed: u64) -> (Vec<Stock>, System) {
    let mut random = Random::new(seed, 0);
    let mut stock = |name: &str, from: usize, events| {
        let mut trades: Vec<_> = (0..14)
            .map(|_| ((from + random.below(30)) as f64 / 2.0, 0.02 * random.normal()))
            .collect();
        trades.sort_by(|a, b| a.0.total_cmp(&b.0));
        Stock { name: name.to_owned(), trades, events }
    };
    let stocks =
        vec![stock("A", 0, vec![(4.0, 5.0)]), stock("B", 0, vec![]), stock("C", 12, vec![])];
    let efficient_covariance = square(&[2.0, 0.8, -0.3, 0.8, 1.0, 0.2, -0.3, 0.2, 3.0]);
    (
        stocks,
        System {
            lead_lag: None,
            efficient_covariance,
            noise_variance: vector(&[0.5, 1.0, 0.2]),
            bounce: None,
        },
    )
}

fn schedule(prices: &[Vec<Timed>]) -> Schedule {
    Schedule::continuous(&prices.iter().map(Vec::as_slice).collect::<Vec<_>>())
}

#[test]
fn the_likelihood_is_that_of_one_multivariate_normal() {
    for seed in 0..8 {
        let (stocks, system) = small_market(seed);
        let prices: Vec<_> = stocks.iter().map(|stock| stock.timed(0.01)).collect();
        let returns: Vec<_> =
            (0..3).flat_map(|stock| (1..14).map(move |index| (stock, index))).collect();
        let covariance = DMatrix::from_fn(39, 39, |row, column| {
            let (a, i) = returns[row];
            let (b, j) = returns[column];
            let overlap = prices[a][i].time.min(prices[b][j].time)
                - prices[a][i - 1].time.max(prices[b][j - 1].time);
            let noise = [2.0, -1.0, 0.0][i.abs_diff(j).min(2)]
                * system.noise_variance[a]
                * f64::from(a == b);
            overlap.max(0.0) * system.efficient_covariance[(a, b)]
                + noise
                + f64::from(row == column) * prices[a][i].extra_variance
        });
        let values = DVector::from_iterator(
            39,
            returns
                .iter()
                .map(|&(stock, index)| prices[stock][index].value - prices[stock][index - 1].value),
        );
        let factor = covariance.cholesky().unwrap();
        let expected =
            -0.5 * (39.0 * TAU.ln() + factor.ln_determinant() + values.dot(&factor.solve(&values)));
        assert_close(
            Filter::new(&schedule(&prices)).log_likelihood(&system).unwrap(),
            expected,
            1e-9,
        );
    }
}

#[test]
fn no_em_step_lowers_the_objective() {
    for (seed, weight) in [(0, 0.0), (1, 0.0), (2, 20.0)] {
        let (stocks, mut system) = small_market(seed);
        let schedule = schedule(&stocks.iter().map(|stock| stock.timed(0.01)).collect::<Vec<_>>());
        let prior = Prior { target: DMatrix::identity(3, 3), weight };
        let mut path = Vec::new();
        for _ in 0..60 {
            let score = Filter::new(&schedule).score(&system).unwrap();
            path.push(
                score.log_likelihood + prior.evaluate(&system.efficient_covariance).unwrap().0,
            );
            system = joint::em_step(&schedule, &system, &score, &prior);
        }
        // Once it has converged, only the last bit moves.
        assert!(
            path.is_sorted_by(|before, after| after - before > -1e-12) && path[59] > path[0] + 1.0,
            "{path:?}"
        );
    }
}

#[test]
fn odd_stocks_are_named_and_every_stage_is_positive_definite() {
    let (mut stocks, _) = small_market(3);
    let late = stocks[1]
        .trades
        .iter()
        .enumerate()
        .map(|(index, trade)| (trade.0 + 100.0, trade.1 - 0.7 * f64::from(index > 6)));
    stocks.push(Stock { name: "LATE".to_owned(), trades: late.collect(), events: vec![] });
    stocks.push(Stock {
        name: "RARE".to_owned(),
        trades: stocks[0].trades[..3].to_vec(),
        events: vec![],
    });
    for stages in 1..=3 {
        let market = ThinTrading { stages, ..ThinTrading::default() }
            .fit_market(stocks.clone(), 10)
            .unwrap();
        let notes = market.estimates.notes.join("; ");
        assert!(notes.contains("RARE left out: 3 trades"), "{notes}");
        assert_eq!(notes.contains("3 pairs never overlap"), stages > 1, "{notes}");
        assert_eq!(market.estimates.symbols[market.suspicious[0].0], "LATE");
        assert!(market.estimates.covariance.unwrap().1.cholesky().is_some());
    }
}

#[test]
fn keys_out_of_range_are_refused() {
    let plain = ThinTrading::default;
    for (key, model) in [
        ("stages", ThinTrading { stages: 4, ..plain() }),
        ("event_variance", ThinTrading { event_variance: 0.0, ..plain() }),
        ("prior_returns", ThinTrading { prior_returns: f64::NAN, ..plain() }),
    ] {
        assert_eq!(model.check(1).unwrap_err().0, key);
    }
}
