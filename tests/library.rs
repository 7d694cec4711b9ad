//! The public API, as a program that depends on the crate sees it.

use leadlag::models::{AnyModel, Ewma, Mla, Risk, StandardErrors};
use leadlag::{Error, ErrorKind, Fit, Flaw, Grid};
use rand::{RngExt, SeedableRng};

const SECOND: i64 = 1_000_000_000;

/// An hour of two venues of one security, of which the second is two seconds late.
fn venues() -> Grid {
    let mut generator = rand_chacha::ChaCha8Rng::seed_from_u64(1);
    let mut uniform = || generator.random::<f64>() - 0.5;
    let mut price = 100.0;
    let mut trades = [Vec::new(), Vec::new()];
    for second in 0..3600 {
        price += 0.03 * uniform();
        for (venue, trades) in (0..).zip(&mut trades) {
            if uniform() > -0.2 {
                trades.push(((second + 2 * venue) * SECOND + 5, price + 0.02 * uniform()));
            }
        }
    }
    let named = [("X@A", &trades[0][..]), ("X@B", &trades[1][..])];
    Grid::from_trades(0..3600 * SECOND, "1s".parse().unwrap(), named).unwrap()
}

#[test]
fn every_daily_model_fits_trades() {
    let grid = venues();
    for model in AnyModel::all().into_iter().filter(|model| model.name() != "thin_trading") {
        let fit = Fit::new(model.clone(), &grid).unwrap();
        assert!(fit.to_string().starts_with(model.name()));
        let Some(rows) = fit.covariance_matrix() else {
            assert!(fit.parameter("component_share", "X@A", "X@A").unwrap() > 0.8);
            continue;
        };
        let (symbol, values) = &rows[0];
        assert_eq!(fit.covariance(symbol, symbol), Some(values[0]));
        // The efficient price's variance is 2.7e-5, and noise can double a realized one.
        assert!((1e-5..7e-5).contains(&values[0]), "{fit}");
        assert!(fit.diagnostics().iter().any(|row| row.name == "portfolio_ratio"));
    }
}

#[test]
fn options_reach_the_model() {
    let mut model = Mla::default();
    model.standard_errors = StandardErrors::Hessian;
    model.max_lag = 3.try_into().unwrap();
    let fit = Fit::with_prices(model, &venues()).unwrap();
    assert!(fit.parameter("net_lead", "X@B", "X@A").unwrap() > 0.5);
    assert!(fit.lagged_correlation("X@A", "X@B", 3).is_some());
    assert_eq!(fit.lagged_correlation("X@A", "X@B", 4), None);
    assert_eq!(fit.prices().len(), 4);
}

#[test]
fn errors_carry_their_facts() {
    let mut model = Ewma::default();
    model.decay = 2.0;
    let error = Fit::new(model, &venues()).unwrap_err();
    assert!(matches!(error, Error::BadOption { key: "decay", .. }));
    assert_eq!(error.kind(), ErrorKind::Usage);

    let empty = Grid::from_prices([]).unwrap();
    let error = Fit::new(Risk::default(), &empty).unwrap_err();
    assert!(matches!(error, Error::BasketSize { symbols: 0, .. }));

    let single = Grid::from_prices([("A", &[Some(1.0), None][..])]).unwrap();
    let error = Fit::new(Mla::default(), &single).unwrap_err();
    assert!(matches!(
        error,
        Error::UnusableSeries { flaw: Flaw::TooFewPrices { count: 1, .. }, .. }
    ));
}
