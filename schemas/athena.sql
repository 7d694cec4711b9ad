-- Athena. Put in your bucket and folder. Timestamps are in UTC. Projection finds the years by itself.

CREATE EXTERNAL TABLE `cleaning` (
  `date` date,
  `symbol` string,
  `rule` string,
  `dropped` bigint
)
PARTITIONED BY (`year` int)
STORED AS PARQUET
LOCATION 's3://BUCKET/WAREHOUSE/cleaning/'
TBLPROPERTIES ('projection.enabled' = 'true', 'projection.year.type' = 'integer', 'projection.year.range' = '1970,2099');

CREATE EXTERNAL TABLE `coverage` (
  `date` date,
  `symbol` string,
  `trades_read` bigint,
  `trades_kept` bigint,
  `seconds_observed` bigint,
  `missing_share` double,
  `mean_duration` double,
  `spikes` bigint,
  `jumps` bigint
)
PARTITIONED BY (`year` int)
STORED AS PARQUET
LOCATION 's3://BUCKET/WAREHOUSE/coverage/'
TBLPROPERTIES ('projection.enabled' = 'true', 'projection.year.type' = 'integer', 'projection.year.range' = '1970,2099');

CREATE EXTERNAL TABLE `grid` (
  `date` date,
  `symbol` string,
  `timestamp` timestamp,
  `price` double
)
PARTITIONED BY (`year` int)
STORED AS PARQUET
LOCATION 's3://BUCKET/WAREHOUSE/grid/'
TBLPROPERTIES ('projection.enabled' = 'true', 'projection.year.type' = 'integer', 'projection.year.range' = '1970,2099');

CREATE EXTERNAL TABLE `quote_coverage` (
  `date` date,
  `symbol` string,
  `quotes_read` bigint,
  `quotes_kept` bigint,
  `seconds_observed` bigint,
  `median_spread` double
)
PARTITIONED BY (`year` int)
STORED AS PARQUET
LOCATION 's3://BUCKET/WAREHOUSE/quote_coverage/'
TBLPROPERTIES ('projection.enabled' = 'true', 'projection.year.type' = 'integer', 'projection.year.range' = '1970,2099');

CREATE EXTERNAL TABLE `quote_grid` (
  `date` date,
  `symbol` string,
  `timestamp` timestamp,
  `price` double
)
PARTITIONED BY (`year` int)
STORED AS PARQUET
LOCATION 's3://BUCKET/WAREHOUSE/quote_grid/'
TBLPROPERTIES ('projection.enabled' = 'true', 'projection.year.type' = 'integer', 'projection.year.range' = '1970,2099');

CREATE EXTERNAL TABLE `day_flags` (
  `date` date,
  `basket` string,
  `symbol` string,
  `flag` string,
  `detail` string
)
PARTITIONED BY (`year` int)
STORED AS PARQUET
LOCATION 's3://BUCKET/WAREHOUSE/day_flags/'
TBLPROPERTIES ('projection.enabled' = 'true', 'projection.year.type' = 'integer', 'projection.year.range' = '1970,2099');

CREATE EXTERNAL TABLE `returns` (
  `date` date,
  `symbol` string,
  `open` double,
  `close` double,
  `overnight` double,
  `open_to_close` double,
  `close_to_close` double
)
PARTITIONED BY (`year` int)
STORED AS PARQUET
LOCATION 's3://BUCKET/WAREHOUSE/returns/'
TBLPROPERTIES ('projection.enabled' = 'true', 'projection.year.type' = 'integer', 'projection.year.range' = '1970,2099');

CREATE EXTERNAL TABLE `fits` (
  `date` date,
  `basket` string,
  `fit` string,
  `model` string,
  `method` string,
  `status` string,
  `message` string,
  `symbols` bigint,
  `observations` bigint,
  `log_likelihood` double,
  `parameter_count` bigint,
  `aic` double,
  `passes` bigint
)
PARTITIONED BY (`year` int)
STORED AS PARQUET
LOCATION 's3://BUCKET/WAREHOUSE/fits/'
TBLPROPERTIES ('projection.enabled' = 'true', 'projection.year.type' = 'integer', 'projection.year.range' = '1970,2099');

CREATE EXTERNAL TABLE `symbols_left_out` (
  `date` date,
  `basket` string,
  `fit` string,
  `symbol` string,
  `reason` string
)
PARTITIONED BY (`year` int)
STORED AS PARQUET
LOCATION 's3://BUCKET/WAREHOUSE/symbols_left_out/'
TBLPROPERTIES ('projection.enabled' = 'true', 'projection.year.type' = 'integer', 'projection.year.range' = '1970,2099');

CREATE EXTERNAL TABLE `parameters` (
  `date` date,
  `basket` string,
  `fit` string,
  `parameter` string,
  `row_symbol` string,
  `column_symbol` string,
  `estimate` double,
  `std_error` double
)
PARTITIONED BY (`year` int)
STORED AS PARQUET
LOCATION 's3://BUCKET/WAREHOUSE/parameters/'
TBLPROPERTIES ('projection.enabled' = 'true', 'projection.year.type' = 'integer', 'projection.year.range' = '1970,2099');

CREATE EXTERNAL TABLE `biases` (
  `date` date,
  `basket` string,
  `fit` string,
  `parameter` string,
  `row_symbol` string,
  `column_symbol` string,
  `error` double
)
PARTITIONED BY (`year` int)
STORED AS PARQUET
LOCATION 's3://BUCKET/WAREHOUSE/biases/'
TBLPROPERTIES ('projection.enabled' = 'true', 'projection.year.type' = 'integer', 'projection.year.range' = '1970,2099');

CREATE EXTERNAL TABLE `covariances` (
  `date` date,
  `basket` string,
  `fit` string,
  `symbol_a` string,
  `symbol_b` string,
  `covariance` double,
  `correlation` double
)
PARTITIONED BY (`year` int)
STORED AS PARQUET
LOCATION 's3://BUCKET/WAREHOUSE/covariances/'
TBLPROPERTIES ('projection.enabled' = 'true', 'projection.year.type' = 'integer', 'projection.year.range' = '1970,2099');

CREATE EXTERNAL TABLE `daily_exposures` (
  `date` date,
  `basket` string,
  `fit` string,
  `symbol` string,
  `factor` string,
  `exposure` double
)
PARTITIONED BY (`year` int)
STORED AS PARQUET
LOCATION 's3://BUCKET/WAREHOUSE/daily_exposures/'
TBLPROPERTIES ('projection.enabled' = 'true', 'projection.year.type' = 'integer', 'projection.year.range' = '1970,2099');

CREATE EXTERNAL TABLE `daily_variances` (
  `date` date,
  `basket` string,
  `fit` string,
  `symbol` string,
  `variance` double,
  `specific_variance` double
)
PARTITIONED BY (`year` int)
STORED AS PARQUET
LOCATION 's3://BUCKET/WAREHOUSE/daily_variances/'
TBLPROPERTIES ('projection.enabled' = 'true', 'projection.year.type' = 'integer', 'projection.year.range' = '1970,2099');

CREATE EXTERNAL TABLE `signatures` (
  `date` date,
  `basket` string,
  `fit` string,
  `horizon_seconds` double,
  `mean_correlation` double,
  `mean_variance` double,
  `portfolio_variance` double
)
PARTITIONED BY (`year` int)
STORED AS PARQUET
LOCATION 's3://BUCKET/WAREHOUSE/signatures/'
TBLPROPERTIES ('projection.enabled' = 'true', 'projection.year.type' = 'integer', 'projection.year.range' = '1970,2099');

CREATE EXTERNAL TABLE `measures` (
  `date` date,
  `basket` string,
  `fit` string,
  `symbol` string,
  `measure` string,
  `value` double
)
PARTITIONED BY (`year` int)
STORED AS PARQUET
LOCATION 's3://BUCKET/WAREHOUSE/measures/'
TBLPROPERTIES ('projection.enabled' = 'true', 'projection.year.type' = 'integer', 'projection.year.range' = '1970,2099');

CREATE EXTERNAL TABLE `correlograms` (
  `date` date,
  `basket` string,
  `fit` string,
  `leader` string,
  `follower` string,
  `lag_seconds` double,
  `correlation` double,
  `std_error` double
)
PARTITIONED BY (`year` int)
STORED AS PARQUET
LOCATION 's3://BUCKET/WAREHOUSE/correlograms/'
TBLPROPERTIES ('projection.enabled' = 'true', 'projection.year.type' = 'integer', 'projection.year.range' = '1970,2099');

CREATE EXTERNAL TABLE `lead_curves` (
  `date` date,
  `basket` string,
  `fit` string,
  `symbol` string,
  `horizon_seconds` double,
  `seconds_ahead` double,
  `std_error` double,
  `coherence` double
)
PARTITIONED BY (`year` int)
STORED AS PARQUET
LOCATION 's3://BUCKET/WAREHOUSE/lead_curves/'
TBLPROPERTIES ('projection.enabled' = 'true', 'projection.year.type' = 'integer', 'projection.year.range' = '1970,2099');

CREATE EXTERNAL TABLE `tests` (
  `date` date,
  `basket` string,
  `fit` string,
  `test` string,
  `leader` string,
  `follower` string,
  `statistic` double,
  `degrees_of_freedom` bigint,
  `p_value` double
)
PARTITIONED BY (`year` int)
STORED AS PARQUET
LOCATION 's3://BUCKET/WAREHOUSE/tests/'
TBLPROPERTIES ('projection.enabled' = 'true', 'projection.year.type' = 'integer', 'projection.year.range' = '1970,2099');

CREATE EXTERNAL TABLE `diagnostics` (
  `date` date,
  `basket` string,
  `fit` string,
  `diagnostic` string,
  `symbol` string,
  `value` double
)
PARTITIONED BY (`year` int)
STORED AS PARQUET
LOCATION 's3://BUCKET/WAREHOUSE/diagnostics/'
TBLPROPERTIES ('projection.enabled' = 'true', 'projection.year.type' = 'integer', 'projection.year.range' = '1970,2099');

CREATE EXTERNAL TABLE `intraday` (
  `date` date,
  `basket` string,
  `fit` string,
  `timestamp` timestamp,
  `quantity` string,
  `symbol_a` string,
  `symbol_b` string,
  `value` double
)
PARTITIONED BY (`year` int)
STORED AS PARQUET
LOCATION 's3://BUCKET/WAREHOUSE/intraday/'
TBLPROPERTIES ('projection.enabled' = 'true', 'projection.year.type' = 'integer', 'projection.year.range' = '1970,2099');

CREATE EXTERNAL TABLE `prices` (
  `date` date,
  `basket` string,
  `fit` string,
  `timestamp` timestamp,
  `symbol` string,
  `kind` string,
  `filtered` double,
  `smoothed` double,
  `std_error` double
)
PARTITIONED BY (`year` int)
STORED AS PARQUET
LOCATION 's3://BUCKET/WAREHOUSE/prices/'
TBLPROPERTIES ('projection.enabled' = 'true', 'projection.year.type' = 'integer', 'projection.year.range' = '1970,2099');

CREATE EXTERNAL TABLE `portfolios` (
  `date` date,
  `basket` string,
  `fit` string,
  `realized_variance` double,
  `mcs_p_value` double
)
PARTITIONED BY (`year` int)
STORED AS PARQUET
LOCATION 's3://BUCKET/WAREHOUSE/portfolios/'
TBLPROPERTIES ('projection.enabled' = 'true', 'projection.year.type' = 'integer', 'projection.year.range' = '1970,2099');

CREATE EXTERNAL TABLE `weights` (
  `date` date,
  `basket` string,
  `fit` string,
  `timestamp` timestamp,
  `symbol` string,
  `weight` double
)
PARTITIONED BY (`year` int)
STORED AS PARQUET
LOCATION 's3://BUCKET/WAREHOUSE/weights/'
TBLPROPERTIES ('projection.enabled' = 'true', 'projection.year.type' = 'integer', 'projection.year.range' = '1970,2099');

CREATE EXTERNAL TABLE `forecast_exposures` (
  `date` date,
  `basket` string,
  `fit` string,
  `symbol` string,
  `factor` string,
  `exposure` double
)
PARTITIONED BY (`year` int)
STORED AS PARQUET
LOCATION 's3://BUCKET/WAREHOUSE/forecast_exposures/'
TBLPROPERTIES ('projection.enabled' = 'true', 'projection.year.type' = 'integer', 'projection.year.range' = '1970,2099');

CREATE EXTERNAL TABLE `forecast_variances` (
  `date` date,
  `basket` string,
  `fit` string,
  `symbol` string,
  `variance` double,
  `specific_variance` double,
  `beta` double,
  `days` bigint,
  `stale_days` bigint
)
PARTITIONED BY (`year` int)
STORED AS PARQUET
LOCATION 's3://BUCKET/WAREHOUSE/forecast_variances/'
TBLPROPERTIES ('projection.enabled' = 'true', 'projection.year.type' = 'integer', 'projection.year.range' = '1970,2099');

CREATE EXTERNAL TABLE `portfolio_risk` (
  `date` date,
  `basket` string,
  `fit` string,
  `portfolio` string,
  `level` double,
  `volatility` double,
  `value_at_risk` double,
  `expected_shortfall` double
)
PARTITIONED BY (`year` int)
STORED AS PARQUET
LOCATION 's3://BUCKET/WAREHOUSE/portfolio_risk/'
TBLPROPERTIES ('projection.enabled' = 'true', 'projection.year.type' = 'integer', 'projection.year.range' = '1970,2099');

CREATE EXTERNAL TABLE `risk_contributions` (
  `date` date,
  `basket` string,
  `fit` string,
  `portfolio` string,
  `symbol` string,
  `weight` double,
  `contribution` double
)
PARTITIONED BY (`year` int)
STORED AS PARQUET
LOCATION 's3://BUCKET/WAREHOUSE/risk_contributions/'
TBLPROPERTIES ('projection.enabled' = 'true', 'projection.year.type' = 'integer', 'projection.year.range' = '1970,2099');

CREATE EXTERNAL TABLE `portfolio_returns` (
  `date` date,
  `basket` string,
  `fit` string,
  `portfolio` string,
  `forecast_date` date,
  `close_to_close` double,
  `volatility` double,
  `ewma_volatility` double
)
PARTITIONED BY (`year` int)
STORED AS PARQUET
LOCATION 's3://BUCKET/WAREHOUSE/portfolio_returns/'
TBLPROPERTIES ('projection.enabled' = 'true', 'projection.year.type' = 'integer', 'projection.year.range' = '1970,2099');

CREATE EXTERNAL TABLE `provenance` (
  `date` date,
  `basket` string,
  `fit` string,
  `settings` string,
  `model_version` bigint,
  `release` string,
  `run` bigint,
  `written_at` timestamp
)
PARTITIONED BY (`year` int)
STORED AS PARQUET
LOCATION 's3://BUCKET/WAREHOUSE/provenance/'
TBLPROPERTIES ('projection.enabled' = 'true', 'projection.year.type' = 'integer', 'projection.year.range' = '1970,2099');

CREATE EXTERNAL TABLE `verdicts` (
  `basket` string,
  `period` string,
  `symbol` string,
  `verdict` string,
  `seconds_ahead` double,
  `ci_low` double,
  `ci_high` double,
  `reason` string,
  `fit` string,
  `days` bigint
)
STORED AS PARQUET
LOCATION 's3://BUCKET/WAREHOUSE/verdicts/';

CREATE EXTERNAL TABLE `lead_curve_tests` (
  `basket` string,
  `fit` string,
  `period` string,
  `symbol` string,
  `horizon_seconds` double,
  `days` bigint,
  `mean` double,
  `std_error` double,
  `ci_low` double,
  `ci_high` double,
  `t_statistic` double,
  `p_value` double,
  `q_value` double,
  `stars` string
)
STORED AS PARQUET
LOCATION 's3://BUCKET/WAREHOUSE/lead_curve_tests/';

CREATE EXTERNAL TABLE `lead_scores` (
  `basket` string,
  `fit` string,
  `period` string,
  `symbol` string,
  `benchmark` string,
  `days` bigint,
  `mean` double,
  `std_error` double,
  `ci_low` double,
  `ci_high` double,
  `t_statistic` double,
  `p_value` double,
  `q_value` double,
  `stars` string
)
STORED AS PARQUET
LOCATION 's3://BUCKET/WAREHOUSE/lead_scores/';

CREATE EXTERNAL TABLE `event_comparisons` (
  `basket` string,
  `fit` string,
  `period` string,
  `event` string,
  `symbol` string,
  `on_event` double,
  `on_other_days` double,
  `days` bigint,
  `mean` double,
  `std_error` double,
  `ci_low` double,
  `ci_high` double,
  `t_statistic` double,
  `p_value` double,
  `q_value` double,
  `stars` string
)
STORED AS PARQUET
LOCATION 's3://BUCKET/WAREHOUSE/event_comparisons/';

CREATE EXTERNAL TABLE `parameter_tests` (
  `basket` string,
  `fit` string,
  `period` string,
  `parameter` string,
  `row_symbol` string,
  `column_symbol` string,
  `days` bigint,
  `mean` double,
  `std_error` double,
  `ci_low` double,
  `ci_high` double,
  `t_statistic` double,
  `p_value` double,
  `q_value` double,
  `stars` string
)
STORED AS PARQUET
LOCATION 's3://BUCKET/WAREHOUSE/parameter_tests/';

CREATE EXTERNAL TABLE `correlogram_tests` (
  `basket` string,
  `fit` string,
  `period` string,
  `leader` string,
  `follower` string,
  `lag_seconds` double,
  `days` bigint,
  `mean` double,
  `std_error` double,
  `ci_low` double,
  `ci_high` double,
  `t_statistic` double,
  `p_value` double,
  `q_value` double,
  `stars` string
)
STORED AS PARQUET
LOCATION 's3://BUCKET/WAREHOUSE/correlogram_tests/';

CREATE EXTERNAL TABLE `leaders` (
  `basket` string,
  `fit` string,
  `period` string,
  `symbol` string,
  `rank` bigint,
  `days` bigint,
  `mean` double,
  `std_error` double,
  `ci_low` double,
  `ci_high` double,
  `t_statistic` double,
  `p_value` double,
  `q_value` double,
  `stars` string,
  `security` string
)
STORED AS PARQUET
LOCATION 's3://BUCKET/WAREHOUSE/leaders/';

CREATE EXTERNAL TABLE `delays` (
  `basket` string,
  `fit` string,
  `period` string,
  `symbol` string,
  `rank` bigint,
  `days` bigint,
  `mean` double,
  `std_error` double,
  `ci_low` double,
  `ci_high` double,
  `t_statistic` double,
  `p_value` double,
  `q_value` double,
  `stars` string
)
STORED AS PARQUET
LOCATION 's3://BUCKET/WAREHOUSE/delays/';

CREATE EXTERNAL TABLE `comparisons` (
  `basket` string,
  `fit` string,
  `period` string,
  `other_fit` string,
  `parameter` string,
  `row_symbol` string,
  `column_symbol` string,
  `lag_seconds` double,
  `days` bigint,
  `mean` double,
  `std_error` double,
  `ci_low` double,
  `ci_high` double,
  `t_statistic` double,
  `p_value` double,
  `q_value` double,
  `stars` string
)
STORED AS PARQUET
LOCATION 's3://BUCKET/WAREHOUSE/comparisons/';

CREATE EXTERNAL TABLE `intraday_patterns` (
  `basket` string,
  `fit` string,
  `period` string,
  `seconds_after_open` double,
  `quantity` string,
  `over` string,
  `mean` double,
  `p10` double,
  `p90` double
)
STORED AS PARQUET
LOCATION 's3://BUCKET/WAREHOUSE/intraday_patterns/';

CREATE EXTERNAL TABLE `portfolio_summary` (
  `basket` string,
  `fit` string,
  `period` string,
  `days` bigint,
  `mean_realized_variance` double,
  `days_in_confidence_set` bigint,
  `mean_mcs_p_value` double
)
STORED AS PARQUET
LOCATION 's3://BUCKET/WAREHOUSE/portfolio_summary/';

CREATE EXTERNAL TABLE `backtests` (
  `basket` string,
  `fit` string,
  `period` string,
  `forecaster` string,
  `portfolio` string,
  `level` double,
  `days` bigint,
  `bias_statistic` double,
  `qlike` double,
  `breaches` bigint,
  `kupiec_p_value` double,
  `christoffersen_p_value` double
)
STORED AS PARQUET
LOCATION 's3://BUCKET/WAREHOUSE/backtests/';

CREATE EXTERNAL TABLE `valuations` (
  `basket` string,
  `fit` string,
  `period` string,
  `date` date,
  `symbol` string,
  `value` double,
  `std_error` double,
  `seconds_since_trade` double
)
STORED AS PARQUET
LOCATION 's3://BUCKET/WAREHOUSE/valuations/';

CREATE EXTERNAL TABLE `days_left_out` (
  `date` date,
  `basket` string,
  `fit` string,
  `reason` string
)
STORED AS PARQUET
LOCATION 's3://BUCKET/WAREHOUSE/days_left_out/';

CREATE EXTERNAL TABLE `study` (
  `study` string,
  `scenario` string,
  `estimator` string,
  `quantity` string,
  `truth` double,
  `published` double,
  `measured` double,
  `std_error` double,
  `replications` bigint
)
STORED AS PARQUET
LOCATION 's3://BUCKET/WAREHOUSE/study/';

CREATE VIEW "usable_covariances" AS
SELECT c."date", c."basket", c."fit", c."symbol_a", c."symbol_b", c."covariance", c."correlation"
FROM "fits" f
LEFT JOIN "diagnostics" d ON d."date" = f."date" AND d.basket = f.basket AND d.fit = f.fit
  AND d.diagnostic = 'smallest_eigenvalue'
LEFT JOIN "day_flags" g ON g."date" = f."date" AND g.symbol IS NULL
  AND substr(f.basket || '/', 1, length(g.basket) + 1) = g.basket || '/'
JOIN "covariances" c ON c."date" = f."date" AND c.basket = f.basket AND c.fit = f.fit
LEFT JOIN "day_flags" a ON a."date" = f."date" AND a.symbol = c.symbol_a
  AND substr(f.basket || '/', 1, length(a.basket) + 1) = a.basket || '/'
LEFT JOIN "day_flags" b ON b."date" = f."date" AND b.symbol = c.symbol_b
  AND substr(f.basket || '/', 1, length(b.basket) + 1) = b.basket || '/'
WHERE f.status = 'converged' AND f.model IN ('risk', 'thin_trading')
  AND (d.diagnostic IS NULL OR d."value" > 1e-12)
  AND g.flag IS NULL AND a.flag IS NULL AND b.flag IS NULL;

CREATE VIEW "forecasts" AS
SELECT p."date", p.basket, p.fit, p.symbol_a, p.symbol_b,
  CASE WHEN p.symbol_a = p.symbol_b THEN v."variance" ELSE p.shared END AS covariance,
  CASE WHEN p.symbol_a = p.symbol_b THEN 1 ELSE p.shared / sqrt(v."variance" * w."variance") END AS correlation
FROM (SELECT a."date", a.basket, a.fit, a.symbol AS symbol_a, b.symbol AS symbol_b,
    sum(a.exposure * b.exposure) AS shared
  FROM "forecast_exposures" a
  JOIN "forecast_exposures" b ON b."date" = a."date" AND b.basket = a.basket AND b.fit = a.fit AND b.factor = a.factor
  GROUP BY a."date", a.basket, a.fit, a.symbol, b.symbol) p
JOIN "forecast_variances" v ON v."date" = p."date" AND v.basket = p.basket AND v.fit = p.fit AND v.symbol = p.symbol_a
JOIN "forecast_variances" w ON w."date" = p."date" AND w.basket = p.basket AND w.fit = p.fit AND w.symbol = p.symbol_b;
