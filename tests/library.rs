//! The public API, as a program that depends on the crate sees it.

use leadlag::models::{AnyModel, Ewma, Mla, Risk, StandardErrors, TGas};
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
            match fit.parameter("delay_seconds", "X@B", "X@A") {
                Some(delay) => assert!((delay - 2.0).abs() < 0.2 && !fit.lead_curves().is_empty()),
                None => assert!(fit.parameter("component_share", "X@A", "X@A").unwrap() > 0.8),
            }
            continue;
        };
        let (symbol, values) = &rows[0];
        assert_eq!(fit.covariance(symbol, symbol), Some(values[0]));
        // The efficient price's variance is 2.7e-5, and noise can double a realized one.
        assert!((1e-5..7e-5).contains(&values[0]), "{fit}");
        assert!(fit.diagnostics().iter().any(|row| row.name == "portfolio_ratio"));
    }
}

/// The standard errors of F.
fn std_errors(fit: &Fit) -> Vec<f64> {
    let rows = fit.parameters().iter().filter(|row| row.name == "lead_lag");
    rows.map(|row| row.std_error).filter(|std_error| std_error.is_finite()).collect()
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
    let std_errors_of_hessian = std_errors(&fit);
    assert_eq!(std_errors_of_hessian.len(), 4);
    assert!(std_errors_of_hessian.iter().all(|std_error| (1e-3..0.5).contains(std_error)));
    assert!(std_errors(&Fit::mla(&venues()).unwrap()).is_empty());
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
    assert!(matches!(Fit::mla(&single), Err(Error::UnusableSeries { .. })));
    assert!(matches!(Fit::local_level(&empty), Err(Error::BasketSize { .. })));

    let cents = [10.0, 10.1, 1020.0, 1010.0].map(Some);
    let error = Fit::mla(&Grid::from_prices([("A", &cents[..])]).unwrap()).unwrap_err();
    assert!(error.to_string().starts_with("A, row 2: the price jumps"), "{error}");
}

#[test]
fn a_matrix_is_no_scalar() {
    let fit = Fit::mla(&venues()).unwrap();
    assert_eq!(fit.scalar("lead_lag"), None);
    for row in fit.parameters().iter().filter(|row| row.name == "lead_lag") {
        let [of_row, of_column] = [row.row, row.column].map(|index| &fit.symbols()[index.unwrap()]);
        assert_eq!(fit.parameter("lead_lag", of_row, of_column), Some(row.estimate));
    }
    assert!(Fit::new(TGas::default(), &venues()).unwrap().scalar("degrees_of_freedom").is_some());
}

#[test]
fn the_seed_sets_the_bootstrap() {
    let mut model = Mla::default();
    model.standard_errors = StandardErrors::Bootstrap;
    model.replications = Some(20);
    let grid = venues();
    let [first, again, other] =
        [1, 1, 2].map(|seed| std_errors(&Fit::with_seed(model.clone(), &grid, seed).unwrap()));
    assert!(first == again && first != other);
}
