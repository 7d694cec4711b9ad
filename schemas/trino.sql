-- Trino's Hive connector, with hive.timestamp-precision=MICROSECONDS and hive.parquet.time-zone=UTC; without the second,
-- timestamps are shifted to the server's zone. Put in your bucket and folder.
-- At first and in each new year, CALL system.sync_partition_metadata(schema, table, 'ADD') for each daily table.

CREATE TABLE "cleaning" (
  "date" date,
  "symbol" varchar,
  "rule" varchar,
  "dropped" bigint,
  "year" integer
)
WITH (format = 'PARQUET', partitioned_by = ARRAY['year'], external_location = 's3://BUCKET/WAREHOUSE/cleaning/');

CREATE TABLE "coverage" (
  "date" date,
  "symbol" varchar,
  "trades_read" bigint,
  "trades_kept" bigint,
  "seconds_observed" bigint,
  "missing_share" double,
  "mean_duration" double,
  "spikes" bigint,
  "jumps" bigint,
  "year" integer
)
WITH (format = 'PARQUET', partitioned_by = ARRAY['year'], external_location = 's3://BUCKET/WAREHOUSE/coverage/');

CREATE TABLE "grid" (
  "date" date,
  "symbol" varchar,
  "timestamp" timestamp(6),
  "price" double,
  "year" integer
)
WITH (format = 'PARQUET', partitioned_by = ARRAY['year'], external_location = 's3://BUCKET/WAREHOUSE/grid/');

CREATE TABLE "quote_coverage" (
  "date" date,
  "symbol" varchar,
  "quotes_read" bigint,
  "quotes_kept" bigint,
  "seconds_observed" bigint,
  "median_spread" double,
  "year" integer
)
WITH (format = 'PARQUET', partitioned_by = ARRAY['year'], external_location = 's3://BUCKET/WAREHOUSE/quote_coverage/');

CREATE TABLE "quote_grid" (
  "date" date,
  "symbol" varchar,
  "timestamp" timestamp(6),
  "price" double,
  "year" integer
)
WITH (format = 'PARQUET', partitioned_by = ARRAY['year'], external_location = 's3://BUCKET/WAREHOUSE/quote_grid/');

CREATE TABLE "day_flags" (
  "date" date,
  "basket" varchar,
  "symbol" varchar,
  "flag" varchar,
  "detail" varchar,
  "year" integer
)
WITH (format = 'PARQUET', partitioned_by = ARRAY['year'], external_location = 's3://BUCKET/WAREHOUSE/day_flags/');

CREATE TABLE "returns" (
  "date" date,
  "symbol" varchar,
  "open" double,
  "close" double,
  "overnight" double,
  "open_to_close" double,
  "close_to_close" double,
  "year" integer
)
WITH (format = 'PARQUET', partitioned_by = ARRAY['year'], external_location = 's3://BUCKET/WAREHOUSE/returns/');

CREATE TABLE "fits" (
  "date" date,
  "basket" varchar,
  "fit" varchar,
  "model" varchar,
  "method" varchar,
  "status" varchar,
  "message" varchar,
  "symbols" bigint,
  "observations" bigint,
  "log_likelihood" double,
  "parameter_count" bigint,
  "aic" double,
  "passes" bigint,
  "year" integer
)
WITH (format = 'PARQUET', partitioned_by = ARRAY['year'], external_location = 's3://BUCKET/WAREHOUSE/fits/');

CREATE TABLE "symbols_left_out" (
  "date" date,
  "basket" varchar,
  "fit" varchar,
  "symbol" varchar,
  "reason" varchar,
  "year" integer
)
WITH (format = 'PARQUET', partitioned_by = ARRAY['year'], external_location = 's3://BUCKET/WAREHOUSE/symbols_left_out/');

CREATE TABLE "parameters" (
  "date" date,
  "basket" varchar,
  "fit" varchar,
  "parameter" varchar,
  "row_symbol" varchar,
  "column_symbol" varchar,
  "estimate" double,
  "std_error" double,
  "year" integer
)
WITH (format = 'PARQUET', partitioned_by = ARRAY['year'], external_location = 's3://BUCKET/WAREHOUSE/parameters/');

CREATE TABLE "biases" (
  "date" date,
  "basket" varchar,
  "fit" varchar,
  "parameter" varchar,
  "row_symbol" varchar,
  "column_symbol" varchar,
  "error" double,
  "year" integer
)
WITH (format = 'PARQUET', partitioned_by = ARRAY['year'], external_location = 's3://BUCKET/WAREHOUSE/biases/');

CREATE TABLE "covariances" (
  "date" date,
  "basket" varchar,
  "fit" varchar,
  "symbol_a" varchar,
  "symbol_b" varchar,
  "covariance" double,
  "correlation" double,
  "year" integer
)
WITH (format = 'PARQUET', partitioned_by = ARRAY['year'], external_location = 's3://BUCKET/WAREHOUSE/covariances/');

CREATE TABLE "daily_exposures" (
  "date" date,
  "basket" varchar,
  "fit" varchar,
  "symbol" varchar,
  "factor" varchar,
  "exposure" double,
  "year" integer
)
WITH (format = 'PARQUET', partitioned_by = ARRAY['year'], external_location = 's3://BUCKET/WAREHOUSE/daily_exposures/');

CREATE TABLE "daily_variances" (
  "date" date,
  "basket" varchar,
  "fit" varchar,
  "symbol" varchar,
  "variance" double,
  "specific_variance" double,
  "year" integer
)
WITH (format = 'PARQUET', partitioned_by = ARRAY['year'], external_location = 's3://BUCKET/WAREHOUSE/daily_variances/');

CREATE TABLE "signatures" (
  "date" date,
  "basket" varchar,
  "fit" varchar,
  "horizon_seconds" double,
  "mean_correlation" double,
  "mean_variance" double,
  "portfolio_variance" double,
  "year" integer
)
WITH (format = 'PARQUET', partitioned_by = ARRAY['year'], external_location = 's3://BUCKET/WAREHOUSE/signatures/');

CREATE TABLE "measures" (
  "date" date,
  "basket" varchar,
  "fit" varchar,
  "symbol" varchar,
  "measure" varchar,
  "value" double,
  "year" integer
)
WITH (format = 'PARQUET', partitioned_by = ARRAY['year'], external_location = 's3://BUCKET/WAREHOUSE/measures/');

CREATE TABLE "correlograms" (
  "date" date,
  "basket" varchar,
  "fit" varchar,
  "leader" varchar,
  "follower" varchar,
  "lag_seconds" double,
  "correlation" double,
  "std_error" double,
  "year" integer
)
WITH (format = 'PARQUET', partitioned_by = ARRAY['year'], external_location = 's3://BUCKET/WAREHOUSE/correlograms/');

CREATE TABLE "lead_curves" (
  "date" date,
  "basket" varchar,
  "fit" varchar,
  "symbol" varchar,
  "horizon_seconds" double,
  "seconds_ahead" double,
  "std_error" double,
  "coherence" double,
  "year" integer
)
WITH (format = 'PARQUET', partitioned_by = ARRAY['year'], external_location = 's3://BUCKET/WAREHOUSE/lead_curves/');

CREATE TABLE "tests" (
  "date" date,
  "basket" varchar,
  "fit" varchar,
  "test" varchar,
  "leader" varchar,
  "follower" varchar,
  "statistic" double,
  "degrees_of_freedom" bigint,
  "p_value" double,
  "year" integer
)
WITH (format = 'PARQUET', partitioned_by = ARRAY['year'], external_location = 's3://BUCKET/WAREHOUSE/tests/');

CREATE TABLE "diagnostics" (
  "date" date,
  "basket" varchar,
  "fit" varchar,
  "diagnostic" varchar,
  "symbol" varchar,
  "value" double,
  "year" integer
)
WITH (format = 'PARQUET', partitioned_by = ARRAY['year'], external_location = 's3://BUCKET/WAREHOUSE/diagnostics/');

CREATE TABLE "intraday" (
  "date" date,
  "basket" varchar,
  "fit" varchar,
  "timestamp" timestamp(6),
  "quantity" varchar,
  "symbol_a" varchar,
  "symbol_b" varchar,
  "value" double,
  "year" integer
)
WITH (format = 'PARQUET', partitioned_by = ARRAY['year'], external_location = 's3://BUCKET/WAREHOUSE/intraday/');

CREATE TABLE "prices" (
  "date" date,
  "basket" varchar,
  "fit" varchar,
  "timestamp" timestamp(6),
  "symbol" varchar,
  "kind" varchar,
  "filtered" double,
  "smoothed" double,
  "std_error" double,
  "year" integer
)
WITH (format = 'PARQUET', partitioned_by = ARRAY['year'], external_location = 's3://BUCKET/WAREHOUSE/prices/');

CREATE TABLE "portfolios" (
  "date" date,
  "basket" varchar,
  "fit" varchar,
  "realized_variance" double,
  "mcs_p_value" double,
  "year" integer
)
WITH (format = 'PARQUET', partitioned_by = ARRAY['year'], external_location = 's3://BUCKET/WAREHOUSE/portfolios/');

CREATE TABLE "weights" (
  "date" date,
  "basket" varchar,
  "fit" varchar,
  "timestamp" timestamp(6),
  "symbol" varchar,
  "weight" double,
  "year" integer
)
WITH (format = 'PARQUET', partitioned_by = ARRAY['year'], external_location = 's3://BUCKET/WAREHOUSE/weights/');

CREATE TABLE "forecast_exposures" (
  "date" date,
  "basket" varchar,
  "fit" varchar,
  "symbol" varchar,
  "factor" varchar,
  "exposure" double,
  "year" integer
)
WITH (format = 'PARQUET', partitioned_by = ARRAY['year'], external_location = 's3://BUCKET/WAREHOUSE/forecast_exposures/');

CREATE TABLE "forecast_variances" (
  "date" date,
  "basket" varchar,
  "fit" varchar,
  "symbol" varchar,
  "variance" double,
  "specific_variance" double,
  "beta" double,
  "days" bigint,
  "stale_days" bigint,
  "year" integer
)
WITH (format = 'PARQUET', partitioned_by = ARRAY['year'], external_location = 's3://BUCKET/WAREHOUSE/forecast_variances/');

CREATE TABLE "portfolio_risk" (
  "date" date,
  "basket" varchar,
  "fit" varchar,
  "portfolio" varchar,
  "level" double,
  "volatility" double,
  "value_at_risk" double,
  "expected_shortfall" double,
  "year" integer
)
WITH (format = 'PARQUET', partitioned_by = ARRAY['year'], external_location = 's3://BUCKET/WAREHOUSE/portfolio_risk/');

CREATE TABLE "risk_contributions" (
  "date" date,
  "basket" varchar,
  "fit" varchar,
  "portfolio" varchar,
  "symbol" varchar,
  "weight" double,
  "contribution" double,
  "year" integer
)
WITH (format = 'PARQUET', partitioned_by = ARRAY['year'], external_location = 's3://BUCKET/WAREHOUSE/risk_contributions/');

CREATE TABLE "portfolio_returns" (
  "date" date,
  "basket" varchar,
  "fit" varchar,
  "portfolio" varchar,
  "forecast_date" date,
  "close_to_close" double,
  "volatility" double,
  "ewma_volatility" double,
  "year" integer
)
WITH (format = 'PARQUET', partitioned_by = ARRAY['year'], external_location = 's3://BUCKET/WAREHOUSE/portfolio_returns/');

CREATE TABLE "provenance" (
  "date" date,
  "basket" varchar,
  "fit" varchar,
  "settings" varchar,
  "model_version" bigint,
  "release" varchar,
  "run" bigint,
  "written_at" timestamp(6),
  "year" integer
)
WITH (format = 'PARQUET', partitioned_by = ARRAY['year'], external_location = 's3://BUCKET/WAREHOUSE/provenance/');

CREATE TABLE "verdicts" (
  "basket" varchar,
  "period" varchar,
  "symbol" varchar,
  "verdict" varchar,
  "seconds_ahead" double,
  "ci_low" double,
  "ci_high" double,
  "reason" varchar,
  "fit" varchar,
  "days" bigint
)
WITH (format = 'PARQUET', external_location = 's3://BUCKET/WAREHOUSE/verdicts/');

CREATE TABLE "lead_curve_tests" (
  "basket" varchar,
  "fit" varchar,
  "period" varchar,
  "symbol" varchar,
  "horizon_seconds" double,
  "days" bigint,
  "mean" double,
  "std_error" double,
  "ci_low" double,
  "ci_high" double,
  "t_statistic" double,
  "p_value" double,
  "q_value" double,
  "stars" varchar
)
WITH (format = 'PARQUET', external_location = 's3://BUCKET/WAREHOUSE/lead_curve_tests/');

CREATE TABLE "lead_scores" (
  "basket" varchar,
  "fit" varchar,
  "period" varchar,
  "symbol" varchar,
  "benchmark" varchar,
  "days" bigint,
  "mean" double,
  "std_error" double,
  "ci_low" double,
  "ci_high" double,
  "t_statistic" double,
  "p_value" double,
  "q_value" double,
  "stars" varchar
)
WITH (format = 'PARQUET', external_location = 's3://BUCKET/WAREHOUSE/lead_scores/');

CREATE TABLE "event_comparisons" (
  "basket" varchar,
  "fit" varchar,
  "period" varchar,
  "event" varchar,
  "symbol" varchar,
  "on_event" double,
  "on_other_days" double,
  "days" bigint,
  "mean" double,
  "std_error" double,
  "ci_low" double,
  "ci_high" double,
  "t_statistic" double,
  "p_value" double,
  "q_value" double,
  "stars" varchar
)
WITH (format = 'PARQUET', external_location = 's3://BUCKET/WAREHOUSE/event_comparisons/');

CREATE TABLE "parameter_tests" (
  "basket" varchar,
  "fit" varchar,
  "period" varchar,
  "parameter" varchar,
  "row_symbol" varchar,
  "column_symbol" varchar,
  "days" bigint,
  "mean" double,
  "std_error" double,
  "ci_low" double,
  "ci_high" double,
  "t_statistic" double,
  "p_value" double,
  "q_value" double,
  "stars" varchar
)
WITH (format = 'PARQUET', external_location = 's3://BUCKET/WAREHOUSE/parameter_tests/');

CREATE TABLE "correlogram_tests" (
  "basket" varchar,
  "fit" varchar,
  "period" varchar,
  "leader" varchar,
  "follower" varchar,
  "lag_seconds" double,
  "days" bigint,
  "mean" double,
  "std_error" double,
  "ci_low" double,
  "ci_high" double,
  "t_statistic" double,
  "p_value" double,
  "q_value" double,
  "stars" varchar
)
WITH (format = 'PARQUET', external_location = 's3://BUCKET/WAREHOUSE/correlogram_tests/');

CREATE TABLE "leaders" (
  "basket" varchar,
  "fit" varchar,
  "period" varchar,
  "symbol" varchar,
  "rank" bigint,
  "days" bigint,
  "mean" double,
  "std_error" double,
  "ci_low" double,
  "ci_high" double,
  "t_statistic" double,
  "p_value" double,
  "q_value" double,
  "stars" varchar,
  "security" varchar
)
WITH (format = 'PARQUET', external_location = 's3://BUCKET/WAREHOUSE/leaders/');

CREATE TABLE "delays" (
  "basket" varchar,
  "fit" varchar,
  "period" varchar,
  "symbol" varchar,
  "rank" bigint,
  "days" bigint,
  "mean" double,
  "std_error" double,
  "ci_low" double,
  "ci_high" double,
  "t_statistic" double,
  "p_value" double,
  "q_value" double,
  "stars" varchar
)
WITH (format = 'PARQUET', external_location = 's3://BUCKET/WAREHOUSE/delays/');

CREATE TABLE "comparisons" (
  "basket" varchar,
  "fit" varchar,
  "period" varchar,
  "other_fit" varchar,
  "parameter" varchar,
  "row_symbol" varchar,
  "column_symbol" varchar,
  "lag_seconds" double,
  "days" bigint,
  "mean" double,
  "std_error" double,
  "ci_low" double,
  "ci_high" double,
  "t_statistic" double,
  "p_value" double,
  "q_value" double,
  "stars" varchar
)
WITH (format = 'PARQUET', external_location = 's3://BUCKET/WAREHOUSE/comparisons/');

CREATE TABLE "intraday_patterns" (
  "basket" varchar,
  "fit" varchar,
  "period" varchar,
  "seconds_after_open" double,
  "quantity" varchar,
  "over" varchar,
  "mean" double,
  "p10" double,
  "p90" double
)
WITH (format = 'PARQUET', external_location = 's3://BUCKET/WAREHOUSE/intraday_patterns/');

CREATE TABLE "portfolio_summary" (
  "basket" varchar,
  "fit" varchar,
  "period" varchar,
  "days" bigint,
  "mean_realized_variance" double,
  "days_in_confidence_set" bigint,
  "mean_mcs_p_value" double
)
WITH (format = 'PARQUET', external_location = 's3://BUCKET/WAREHOUSE/portfolio_summary/');

CREATE TABLE "backtests" (
  "basket" varchar,
  "fit" varchar,
  "period" varchar,
  "forecaster" varchar,
  "portfolio" varchar,
  "level" double,
  "days" bigint,
  "bias_statistic" double,
  "qlike" double,
  "breaches" bigint,
  "kupiec_p_value" double,
  "christoffersen_p_value" double
)
WITH (format = 'PARQUET', external_location = 's3://BUCKET/WAREHOUSE/backtests/');

CREATE TABLE "valuations" (
  "basket" varchar,
  "fit" varchar,
  "period" varchar,
  "date" date,
  "symbol" varchar,
  "value" double,
  "std_error" double,
  "seconds_since_trade" double
)
WITH (format = 'PARQUET', external_location = 's3://BUCKET/WAREHOUSE/valuations/');

CREATE TABLE "days_left_out" (
  "date" date,
  "basket" varchar,
  "fit" varchar,
  "reason" varchar
)
WITH (format = 'PARQUET', external_location = 's3://BUCKET/WAREHOUSE/days_left_out/');

CREATE TABLE "study" (
  "study" varchar,
  "scenario" varchar,
  "estimator" varchar,
  "quantity" varchar,
  "truth" double,
  "published" double,
  "measured" double,
  "std_error" double,
  "replications" bigint
)
WITH (format = 'PARQUET', external_location = 's3://BUCKET/WAREHOUSE/study/');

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
