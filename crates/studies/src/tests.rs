//! A small version of each study, with its main claim.

use leadlag_core::models::mla::Mla;
use leadlag_core::models::risk::Risk;
use leadlag_testing::assert_close;

use super::measure::FAILED;
use super::*;

struct Results(Vec<Figure>);

/// Runs the cases whose names hold every one of `words`.
fn small(cases: Vec<Case>, words: &[&str], replications: usize) -> Results {
    let cases: Vec<Case> = cases
        .into_iter()
        .filter(|case| words.iter().all(|word| case.name.contains(word)))
        .collect();
    Results(run_cases(&cases, replications, 1, &|_| {}))
}

impl Results {
    /// The figure in each scenario that has it.
    fn all(&self, estimator: &str, quantity: &str) -> Vec<&Figure> {
        let found: Vec<_> = self
            .0
            .iter()
            .filter(|figure| figure.estimator == estimator && figure.quantity.starts_with(quantity))
            .collect();
        assert!(!found.is_empty(), "no {quantity} of {estimator}");
        found
    }

    fn values(&self, estimator: &str, quantity: &str) -> Vec<f64> {
        self.all(estimator, quantity).iter().map(|figure| figure.measured).collect()
    }

    /// Asserts that rates are within three standard errors of their nominal ones.
    fn assert_nominal(&self, estimator: &str, quantity: &str) {
        for figure in self.all(estimator, quantity) {
            let variance = figure.truth * (1.0 - figure.truth) / figure.replications as f64;
            assert!((figure.measured - figure.truth).abs() <= 3.0 * variance.sqrt(), "{figure:?}");
        }
    }

    fn assert_true_within(&self, estimator: &str, quantity: &str, tolerance: f64) {
        for figure in self.all(estimator, quantity) {
            assert!((figure.measured - figure.truth).abs() <= tolerance, "{figure:?}");
        }
    }
}

#[test]
fn asynchrony_fools_hayashi_yoshida_but_not_the_mla() {
    let results = small(lead_lag::asynchrony(), &[], 40);
    assert_eq!(results.all("mla", "correlation").len(), 10);
    results.assert_true_within("mla", "correlation", 0.01);
    assert_eq!(Verdict::all(&results.0)[0].word(), "recovered");
    assert!(results.values("hayashi_yoshida", "correlation at lag 1")[0] > 0.1);
}

#[test]
fn moving_variances_do_not_bias_the_mla() {
    let results = small(lead_lag::stochastic_volatility(), &["missing 0.5", "noise 2"], 24);
    results
        .all("mla", "100 x bias")
        .iter()
        .for_each(|figure| assert_close(figure.measured, 0.0, 4.0 * figure.std_error));
    for rival in ["hayashi_yoshida", "local_level"] {
        assert!(
            results
                .all(rival, "100 x bias")
                .iter()
                .any(|figure| figure.measured.abs() > 8.0 * figure.std_error)
        );
    }
}

#[test]
fn em_ends_near_its_start_and_maximum_likelihood_does_not() {
    let results = small(lead_lag::estimators(), &[], 16);
    // One is expected, with a standard error of 0.97.
    assert!(results.values("ml", "of 20 zeros")[0] <= 3.0);
    assert!(results.values("em from local_level", "mean").iter().all(|mean| mean.abs() < 0.01));
    assert!(
        results.values("em", "of 20 zeros")[0] >= 10.0
            && results.values("em", "log-likelihood below ml")[0] > 3.0
    );
    assert!(results.values("shrinkage 0.1", "rmse")[0] < results.values("ml", "rmse")[0]);
}

#[test]
fn bootstrap_tests_find_effects_and_rarely_invent_them() {
    let by_bootstrap = || inference::by(&[inference::Method::Bootstrap]);
    assert_eq!(
        small(by_bootstrap(), &["both lead"], 6).values("bootstrap", "power of lagged"),
        [1.0]
    );
    let null = small(by_bootstrap(), &["diagonal"], 60);
    null.assert_nominal("bootstrap", "size");
    null.assert_nominal("bootstrap", "coverage");
}

#[test]
fn profile_intervals_cover_where_the_hessians_do_not() {
    let results =
        small(inference::by(&[inference::Method::Hessian, inference::Method::Profile]), &[], 100);
    results.assert_nominal("profile", "coverage");
    let [hessian, profile] =
        ["hessian", "profile"].map(|method| results.values(method, "coverage of lead_lag"));
    // In these cases the own lags are small, so the likelihood is far from quadratic.
    assert!([0, 1, 3].iter().all(|case| hessian[*case] < profile[*case] - 0.05), "{hessian:?}");
    // With a diagonal F, a search from F = 0 alone rejects 19% of the time.
    assert!(results.values("hessian", "size of granger").iter().all(|size| *size < 0.12));
}

#[test]
fn the_mean_f_and_the_efficient_scale_keep_the_level_of_a_sparse_correlogram() {
    let results = small(lead_lag::correlogram(), &[], 60);
    let miss = |estimator| {
        let figure = results.all(estimator, "mean correlation at lag 0")[0];
        figure.measured / figure.truth - 1.0
    };
    assert!(miss("scale = adjusted") < -0.15 && miss("scale = efficient").abs() < 0.2);
    assert!(miss("at the mean F").abs() < 0.5 * miss("scale = adjusted").abs());
}

#[test]
fn the_fast_market_ranks_first_while_its_information_share_flips() {
    let results = small(lead_lag::price_discovery(), &[], 4);
    assert_eq!(results.values("price_discovery", "fast market ranks first"), [1.0; 4]);
    let low = results.values("information_share", "fast market's low");
    let high = results.values("information_share", "fast market's high");
    assert!(low[0] > 0.5 && high[3] < 0.5, "{low:?} {high:?}");
    assert!(high[1] - low[1] > high[0] - low[0]);
}

#[test]
fn the_loadings_are_recovered() {
    let results =
        small(score_driven::recovery(), &["random walk", "equicorrelation", "missing 0.3"], 6);
    results.assert_true_within("score_driven", "a_", 0.008);
    let results = small(score_driven::recovery(), &["mean-reverting, hyper", "missing 0.5"], 2);
    results.assert_true_within("score_driven", "a_", 0.008);
    results.assert_true_within("score_driven", "b_", 0.01);
    let results = small(score_driven::recovery(), &["small A", "missing 0.5"], 8);
    results.assert_true_within("true start", "a_", 0.001);
}

#[test]
fn the_local_level_tracks_best() {
    let results = small(score_driven::tracking(), &["model", "missing 0.3", "noise 1"], 8);
    let error = |estimator| results.values(estimator, "mse in sample")[0];
    assert!(error("score_driven") < error("dcc") && error("score_driven") < error("ewma"));
}

#[test]
fn t_gas_wins_on_clean_returns_and_loses_to_noise() {
    for (scenario, t_gas_wins) in [("missing 0", true), ("signal-to-noise 1", false)] {
        let cases =
            score_driven::fat_tails().into_iter().filter(|case| case.name == scenario).collect();
        let results = small(cases, &[], 2);
        let loss = |estimator| results.values(estimator, "relative Frobenius loss in")[0];
        assert_eq!(loss("t_gas") < loss("score_driven"), t_gas_wins, "{scenario}");
    }
}

#[test]
fn the_regression_is_unbiased_where_zero_filling_is_not_and_its_tests_hold_their_size() {
    let results = small(lead_lag::de_jong_nijman(), &["missing 0.6"], 200);
    results.assert_true_within("de_jong_nijman", "correlation", 0.01);
    assert!(
        results
            .all("previous_tick", "correlation")
            .iter()
            .all(|figure| figure.measured < 0.5 * figure.truth)
    );
    results.assert_true_within("de_jong_nijman", "size", 0.04);
    results.assert_true_within("analytic errors", "size", 0.04);
}

#[test]
fn each_stage_helps_and_valuations_cover() {
    let results = small(vec![thin::market(20, 12_000, 1000)], &[], 4);
    let errors = ["daily closes", "stage 2", "stage 3"]
        .map(|estimator| results.values(estimator, "rmse of correlations")[0]);
    assert!(errors[0] > errors[1] && errors[1] > errors[2], "{errors:?}");
    results.assert_true_within("stage 3", "coverage", 0.02);
    results.assert_true_within("stage 3", "split stock's", 0.06);
}

#[test]
fn failures_are_counted() {
    let case = Case::new("odd", |replication, _| drop(replication.attempt("model", None)));
    assert_eq!(small(vec![case], &[], 3).values("model", FAILED), [3.0]);
}

#[test]
fn risk_beats_every_realized_covariance_when_news_is_slow() {
    let results = small(frictions::markets(frictions::risk_and_realized), &["slow news"], 60);
    results.assert_true_within("risk", "mean correlation", 0.03);
    for risk in results.all("risk", "rmse") {
        let rivals = results.0.iter().filter(|rival| {
            (&rival.scenario, &rival.quantity) == (&risk.scenario, &risk.quantity)
                && rival.estimator != "risk"
        });
        let best = rivals.map(|rival| rival.measured).reduce(f64::min).unwrap();
        assert!(risk.measured <= 0.75 * best, "{risk:?} against {best}");
    }
}

#[test]
fn risk_loses_little_where_the_mla_is_true() {
    let both: frictions::Comparison = |replication, grid, truth| {
        frictions::measure_errors(replication, "risk", &Risk::default(), grid, truth);
        frictions::measure_errors(replication, "mla", &Mla::default(), grid, truth);
    };
    let results = small(frictions::markets(both), &["five banks"], 60);
    results.assert_true_within("risk", "mean correlation", 0.02);
    assert!(results.values("risk", "rmse")[0] <= 2.0 * results.values("mla", "rmse")[0]);
}
