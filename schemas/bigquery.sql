-- BigQuery. Set a default dataset, put its name in the views, and load each table's folder as Parquet.

CREATE TABLE `cleaning` (
  `date` DATE,
  `symbol` STRING,
  `rule` STRING,
  `dropped` INT64
);

CREATE TABLE `coverage` (
  `date` DATE,
  `symbol` STRING,
  `trades_read` INT64,
  `trades_kept` INT64,
  `seconds_observed` INT64,
  `missing_share` FLOAT64,
  `mean_duration` FLOAT64,
  `spikes` INT64,
  `jumps` INT64
);

CREATE TABLE `grid` (
  `date` DATE,
  `symbol` STRING,
  `timestamp` TIMESTAMP,
  `price` FLOAT64
);

CREATE TABLE `quote_coverage` (
  `date` DATE,
  `symbol` STRING,
  `quotes_read` INT64,
  `quotes_kept` INT64,
  `seconds_observed` INT64,
  `median_spread` FLOAT64
);

CREATE TABLE `quote_grid` (
  `date` DATE,
  `symbol` STRING,
  `timestamp` TIMESTAMP,
  `price` FLOAT64
);

CREATE TABLE `day_flags` (
  `date` DATE,
  `basket` STRING,
  `symbol` STRING,
  `flag` STRING,
  `detail` STRING
);

CREATE TABLE `returns` (
  `date` DATE,
  `symbol` STRING,
  `open` FLOAT64,
  `close` FLOAT64,
  `overnight` FLOAT64,
  `open_to_close` FLOAT64,
  `close_to_close` FLOAT64
);

CREATE TABLE `fits` (
  `date` DATE,
  `basket` STRING,
  `fit` STRING,
  `model` STRING,
  `method` STRING,
  `status` STRING,
  `message` STRING,
  `symbols` INT64,
  `observations` INT64,
  `log_likelihood` FLOAT64,
  `parameter_count` INT64,
  `aic` FLOAT64,
  `passes` INT64
);

CREATE TABLE `symbols_left_out` (
  `date` DATE,
  `basket` STRING,
  `fit` STRING,
  `symbol` STRING,
  `reason` STRING
);

CREATE TABLE `parameters` (
  `date` DATE,
  `basket` STRING,
  `fit` STRING,
  `parameter` STRING,
  `row_symbol` STRING,
  `column_symbol` STRING,
  `estimate` FLOAT64,
  `std_error` FLOAT64
);

CREATE TABLE `biases` (
  `date` DATE,
  `basket` STRING,
  `fit` STRING,
  `parameter` STRING,
  `row_symbol` STRING,
  `column_symbol` STRING,
  `error` FLOAT64
);

CREATE TABLE `covariances` (
  `date` DATE,
  `basket` STRING,
  `fit` STRING,
  `symbol_a` STRING,
  `symbol_b` STRING,
  `covariance` FLOAT64,
  `correlation` FLOAT64
);

CREATE TABLE `daily_exposures` (
  `date` DATE,
  `basket` STRING,
  `fit` STRING,
  `symbol` STRING,
  `factor` STRING,
  `exposure` FLOAT64
);

CREATE TABLE `daily_variances` (
  `date` DATE,
  `basket` STRING,
  `fit` STRING,
  `symbol` STRING,
  `variance` FLOAT64,
  `specific_variance` FLOAT64
);

CREATE TABLE `signatures` (
  `date` DATE,
  `basket` STRING,
  `fit` STRING,
  `horizon_seconds` FLOAT64,
  `mean_correlation` FLOAT64,
  `mean_variance` FLOAT64,
  `portfolio_variance` FLOAT64
);

CREATE TABLE `measures` (
  `date` DATE,
  `basket` STRING,
  `fit` STRING,
  `symbol` STRING,
  `measure` STRING,
  `value` FLOAT64
);

CREATE TABLE `correlograms` (
  `date` DATE,
  `basket` STRING,
  `fit` STRING,
  `leader` STRING,
  `follower` STRING,
  `lag_seconds` FLOAT64,
  `correlation` FLOAT64,
  `std_error` FLOAT64
);

CREATE TABLE `lead_curves` (
  `date` DATE,
  `basket` STRING,
  `fit` STRING,
  `symbol` STRING,
  `horizon_seconds` FLOAT64,
  `seconds_ahead` FLOAT64,
  `std_error` FLOAT64,
  `coherence` FLOAT64
);

CREATE TABLE `tests` (
  `date` DATE,
  `basket` STRING,
  `fit` STRING,
  `test` STRING,
  `leader` STRING,
  `follower` STRING,
  `statistic` FLOAT64,
  `degrees_of_freedom` INT64,
  `p_value` FLOAT64
);

CREATE TABLE `diagnostics` (
  `date` DATE,
  `basket` STRING,
  `fit` STRING,
  `diagnostic` STRING,
  `symbol` STRING,
  `value` FLOAT64
);

CREATE TABLE `intraday` (
  `date` DATE,
  `basket` STRING,
  `fit` STRING,
  `timestamp` TIMESTAMP,
  `quantity` STRING,
  `symbol_a` STRING,
  `symbol_b` STRING,
  `value` FLOAT64
);

CREATE TABLE `prices` (
  `date` DATE,
  `basket` STRING,
  `fit` STRING,
  `timestamp` TIMESTAMP,
  `symbol` STRING,
  `kind` STRING,
  `filtered` FLOAT64,
  `smoothed` FLOAT64,
  `std_error` FLOAT64
);

CREATE TABLE `portfolios` (
  `date` DATE,
  `basket` STRING,
  `fit` STRING,
  `realized_variance` FLOAT64,
  `mcs_p_value` FLOAT64
);

CREATE TABLE `weights` (
  `date` DATE,
  `basket` STRING,
  `fit` STRING,
  `timestamp` TIMESTAMP,
  `symbol` STRING,
  `weight` FLOAT64
);

CREATE TABLE `forecast_exposures` (
  `date` DATE,
  `basket` STRING,
  `fit` STRING,
  `symbol` STRING,
  `factor` STRING,
  `exposure` FLOAT64
);

CREATE TABLE `forecast_variances` (
  `date` DATE,
  `basket` STRING,
  `fit` STRING,
  `symbol` STRING,
  `variance` FLOAT64,
  `specific_variance` FLOAT64,
  `beta` FLOAT64,
  `days` INT64,
  `stale_days` INT64
);

CREATE TABLE `portfolio_risk` (
  `date` DATE,
  `basket` STRING,
  `fit` STRING,
  `portfolio` STRING,
  `level` FLOAT64,
  `volatility` FLOAT64,
  `value_at_risk` FLOAT64,
  `expected_shortfall` FLOAT64
);

CREATE TABLE `risk_contributions` (
  `date` DATE,
  `basket` STRING,
  `fit` STRING,
  `portfolio` STRING,
  `symbol` STRING,
  `weight` FLOAT64,
  `contribution` FLOAT64
);

CREATE TABLE `portfolio_returns` (
  `date` DATE,
  `basket` STRING,
  `fit` STRING,
  `portfolio` STRING,
  `forecast_date` DATE,
  `close_to_close` FLOAT64,
  `volatility` FLOAT64,
  `ewma_volatility` FLOAT64
);

CREATE TABLE `provenance` (
  `date` DATE,
  `basket` STRING,
  `fit` STRING,
  `settings` STRING,
  `model_version` INT64,
  `release` STRING,
  `run` INT64,
  `written_at` TIMESTAMP
);

CREATE TABLE `verdicts` (
  `basket` STRING,
  `period` STRING,
  `symbol` STRING,
  `verdict` STRING,
  `seconds_ahead` FLOAT64,
  `ci_low` FLOAT64,
  `ci_high` FLOAT64,
  `reason` STRING,
  `fit` STRING,
  `days` INT64
);

CREATE TABLE `lead_curve_tests` (
  `basket` STRING,
  `fit` STRING,
  `period` STRING,
  `symbol` STRING,
  `horizon_seconds` FLOAT64,
  `days` INT64,
  `mean` FLOAT64,
  `std_error` FLOAT64,
  `ci_low` FLOAT64,
  `ci_high` FLOAT64,
  `t_statistic` FLOAT64,
  `p_value` FLOAT64,
  `q_value` FLOAT64,
  `stars` STRING
);

CREATE TABLE `lead_scores` (
  `basket` STRING,
  `fit` STRING,
  `period` STRING,
  `symbol` STRING,
  `benchmark` STRING,
  `days` INT64,
  `mean` FLOAT64,
  `std_error` FLOAT64,
  `ci_low` FLOAT64,
  `ci_high` FLOAT64,
  `t_statistic` FLOAT64,
  `p_value` FLOAT64,
  `q_value` FLOAT64,
  `stars` STRING
);

CREATE TABLE `event_comparisons` (
  `basket` STRING,
  `fit` STRING,
  `period` STRING,
  `event` STRING,
  `symbol` STRING,
  `on_event` FLOAT64,
  `on_other_days` FLOAT64,
  `days` INT64,
  `mean` FLOAT64,
  `std_error` FLOAT64,
  `ci_low` FLOAT64,
  `ci_high` FLOAT64,
  `t_statistic` FLOAT64,
  `p_value` FLOAT64,
  `q_value` FLOAT64,
  `stars` STRING
);

CREATE TABLE `parameter_tests` (
  `basket` STRING,
  `fit` STRING,
  `period` STRING,
  `parameter` STRING,
  `row_symbol` STRING,
  `column_symbol` STRING,
  `days` INT64,
  `mean` FLOAT64,
  `std_error` FLOAT64,
  `ci_low` FLOAT64,
  `ci_high` FLOAT64,
  `t_statistic` FLOAT64,
  `p_value` FLOAT64,
  `q_value` FLOAT64,
  `stars` STRING
);

CREATE TABLE `correlogram_tests` (
  `basket` STRING,
  `fit` STRING,
  `period` STRING,
  `leader` STRING,
  `follower` STRING,
  `lag_seconds` FLOAT64,
  `days` INT64,
  `mean` FLOAT64,
  `std_error` FLOAT64,
  `ci_low` FLOAT64,
  `ci_high` FLOAT64,
  `t_statistic` FLOAT64,
  `p_value` FLOAT64,
  `q_value` FLOAT64,
  `stars` STRING
);

CREATE TABLE `leaders` (
  `basket` STRING,
  `fit` STRING,
  `period` STRING,
  `symbol` STRING,
  `rank` INT64,
  `days` INT64,
  `mean` FLOAT64,
  `std_error` FLOAT64,
  `ci_low` FLOAT64,
  `ci_high` FLOAT64,
  `t_statistic` FLOAT64,
  `p_value` FLOAT64,
  `q_value` FLOAT64,
  `stars` STRING,
  `security` STRING
);

CREATE TABLE `delays` (
  `basket` STRING,
  `fit` STRING,
  `period` STRING,
  `symbol` STRING,
  `rank` INT64,
  `days` INT64,
  `mean` FLOAT64,
  `std_error` FLOAT64,
  `ci_low` FLOAT64,
  `ci_high` FLOAT64,
  `t_statistic` FLOAT64,
  `p_value` FLOAT64,
  `q_value` FLOAT64,
  `stars` STRING
);

CREATE TABLE `comparisons` (
  `basket` STRING,
  `fit` STRING,
  `period` STRING,
  `other_fit` STRING,
  `parameter` STRING,
  `row_symbol` STRING,
  `column_symbol` STRING,
  `lag_seconds` FLOAT64,
  `days` INT64,
  `mean` FLOAT64,
  `std_error` FLOAT64,
  `ci_low` FLOAT64,
  `ci_high` FLOAT64,
  `t_statistic` FLOAT64,
  `p_value` FLOAT64,
  `q_value` FLOAT64,
  `stars` STRING
);

CREATE TABLE `intraday_patterns` (
  `basket` STRING,
  `fit` STRING,
  `period` STRING,
  `seconds_after_open` FLOAT64,
  `quantity` STRING,
  `over` STRING,
  `mean` FLOAT64,
  `p10` FLOAT64,
  `p90` FLOAT64
);

CREATE TABLE `portfolio_summary` (
  `basket` STRING,
  `fit` STRING,
  `period` STRING,
  `days` INT64,
  `mean_realized_variance` FLOAT64,
  `days_in_confidence_set` INT64,
  `mean_mcs_p_value` FLOAT64
);

CREATE TABLE `backtests` (
  `basket` STRING,
  `fit` STRING,
  `period` STRING,
  `forecaster` STRING,
  `portfolio` STRING,
  `level` FLOAT64,
  `days` INT64,
  `bias_statistic` FLOAT64,
  `qlike` FLOAT64,
  `breaches` INT64,
  `kupiec_p_value` FLOAT64,
  `christoffersen_p_value` FLOAT64
);

CREATE TABLE `valuations` (
  `basket` STRING,
  `fit` STRING,
  `period` STRING,
  `date` DATE,
  `symbol` STRING,
  `value` FLOAT64,
  `std_error` FLOAT64,
  `seconds_since_trade` FLOAT64
);

CREATE TABLE `days_left_out` (
  `date` DATE,
  `basket` STRING,
  `fit` STRING,
  `reason` STRING
);

CREATE TABLE `study` (
  `study` STRING,
  `scenario` STRING,
  `estimator` STRING,
  `quantity` STRING,
  `truth` FLOAT64,
  `published` FLOAT64,
  `measured` FLOAT64,
  `std_error` FLOAT64,
  `replications` INT64
);

CREATE VIEW `usable_covariances` AS
SELECT c.`date`, c.`basket`, c.`fit`, c.`symbol_a`, c.`symbol_b`, c.`covariance`, c.`correlation`
FROM `DATASET.fits` f
LEFT JOIN `DATASET.diagnostics` d ON d.`date` = f.`date` AND d.basket = f.basket AND d.fit = f.fit
  AND d.diagnostic = 'smallest_eigenvalue'
LEFT JOIN `DATASET.day_flags` g ON g.`date` = f.`date` AND g.symbol IS NULL
  AND substr(f.basket || '/', 1, length(g.basket) + 1) = g.basket || '/'
JOIN `DATASET.covariances` c ON c.`date` = f.`date` AND c.basket = f.basket AND c.fit = f.fit
LEFT JOIN `DATASET.day_flags` a ON a.`date` = f.`date` AND a.symbol = c.symbol_a
  AND substr(f.basket || '/', 1, length(a.basket) + 1) = a.basket || '/'
LEFT JOIN `DATASET.day_flags` b ON b.`date` = f.`date` AND b.symbol = c.symbol_b
  AND substr(f.basket || '/', 1, length(b.basket) + 1) = b.basket || '/'
WHERE f.status = 'converged' AND f.model IN ('risk', 'thin_trading')
  AND (d.diagnostic IS NULL OR d.`value` > 1e-12)
  AND g.flag IS NULL AND a.flag IS NULL AND b.flag IS NULL;

CREATE VIEW `forecasts` AS
SELECT p.`date`, p.basket, p.fit, p.symbol_a, p.symbol_b,
  CASE WHEN p.symbol_a = p.symbol_b THEN v.`variance` ELSE p.shared END AS covariance,
  CASE WHEN p.symbol_a = p.symbol_b THEN 1 ELSE p.shared / sqrt(v.`variance` * w.`variance`) END AS correlation
FROM (SELECT a.`date`, a.basket, a.fit, a.symbol AS symbol_a, b.symbol AS symbol_b,
    sum(a.exposure * b.exposure) AS shared
  FROM `DATASET.forecast_exposures` a
  JOIN `DATASET.forecast_exposures` b ON b.`date` = a.`date` AND b.basket = a.basket AND b.fit = a.fit AND b.factor = a.factor
  GROUP BY a.`date`, a.basket, a.fit, a.symbol, b.symbol) p
JOIN `DATASET.forecast_variances` v ON v.`date` = p.`date` AND v.basket = p.basket AND v.fit = p.fit AND v.symbol = p.symbol_a
JOIN `DATASET.forecast_variances` w ON w.`date` = p.`date` AND w.basket = p.basket AND w.fit = p.fit AND w.symbol = p.symbol_b;
