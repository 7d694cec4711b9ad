-- PostgreSQL. recipes/load_postgresql.py makes these tables and keeps them up to date.

CREATE TABLE "cleaning" (
  "date" date,
  "symbol" text,
  "rule" text,
  "dropped" bigint
);

CREATE TABLE "coverage" (
  "date" date,
  "symbol" text,
  "trades_read" bigint,
  "trades_kept" bigint,
  "seconds_observed" bigint,
  "missing_share" double precision,
  "mean_duration" double precision,
  "spikes" bigint,
  "jumps" bigint
);

CREATE TABLE "grid" (
  "date" date,
  "symbol" text,
  "timestamp" timestamptz,
  "price" double precision
);

CREATE TABLE "quote_coverage" (
  "date" date,
  "symbol" text,
  "quotes_read" bigint,
  "quotes_kept" bigint,
  "seconds_observed" bigint,
  "median_spread" double precision
);

CREATE TABLE "quote_grid" (
  "date" date,
  "symbol" text,
  "timestamp" timestamptz,
  "price" double precision
);

CREATE TABLE "day_flags" (
  "date" date,
  "basket" text,
  "symbol" text,
  "flag" text,
  "detail" text
);

CREATE TABLE "returns" (
  "date" date,
  "symbol" text,
  "open" double precision,
  "close" double precision,
  "overnight" double precision,
  "open_to_close" double precision,
  "close_to_close" double precision
);

CREATE TABLE "fits" (
  "date" date,
  "basket" text,
  "fit" text,
  "model" text,
  "method" text,
  "status" text,
  "message" text,
  "symbols" bigint,
  "observations" bigint,
  "log_likelihood" double precision,
  "parameter_count" bigint,
  "aic" double precision,
  "passes" bigint
);

CREATE TABLE "symbols_left_out" (
  "date" date,
  "basket" text,
  "fit" text,
  "symbol" text,
  "reason" text
);

CREATE TABLE "parameters" (
  "date" date,
  "basket" text,
  "fit" text,
  "parameter" text,
  "row_symbol" text,
  "column_symbol" text,
  "estimate" double precision,
  "std_error" double precision
);

CREATE TABLE "biases" (
  "date" date,
  "basket" text,
  "fit" text,
  "parameter" text,
  "row_symbol" text,
  "column_symbol" text,
  "error" double precision
);

CREATE TABLE "covariances" (
  "date" date,
  "basket" text,
  "fit" text,
  "symbol_a" text,
  "symbol_b" text,
  "covariance" double precision,
  "correlation" double precision
);

CREATE TABLE "daily_exposures" (
  "date" date,
  "basket" text,
  "fit" text,
  "symbol" text,
  "factor" text,
  "exposure" double precision
);

CREATE TABLE "daily_variances" (
  "date" date,
  "basket" text,
  "fit" text,
  "symbol" text,
  "variance" double precision,
  "specific_variance" double precision
);

CREATE TABLE "signatures" (
  "date" date,
  "basket" text,
  "fit" text,
  "horizon_seconds" double precision,
  "mean_correlation" double precision,
  "mean_variance" double precision,
  "portfolio_variance" double precision
);

CREATE TABLE "measures" (
  "date" date,
  "basket" text,
  "fit" text,
  "symbol" text,
  "measure" text,
  "value" double precision
);

CREATE TABLE "correlograms" (
  "date" date,
  "basket" text,
  "fit" text,
  "leader" text,
  "follower" text,
  "lag_seconds" double precision,
  "correlation" double precision,
  "std_error" double precision
);

CREATE TABLE "lead_curves" (
  "date" date,
  "basket" text,
  "fit" text,
  "symbol" text,
  "horizon_seconds" double precision,
  "seconds_ahead" double precision,
  "std_error" double precision,
  "coherence" double precision
);

CREATE TABLE "tests" (
  "date" date,
  "basket" text,
  "fit" text,
  "test" text,
  "leader" text,
  "follower" text,
  "statistic" double precision,
  "degrees_of_freedom" bigint,
  "p_value" double precision
);

CREATE TABLE "diagnostics" (
  "date" date,
  "basket" text,
  "fit" text,
  "diagnostic" text,
  "symbol" text,
  "value" double precision
);

CREATE TABLE "intraday" (
  "date" date,
  "basket" text,
  "fit" text,
  "timestamp" timestamptz,
  "quantity" text,
  "symbol_a" text,
  "symbol_b" text,
  "value" double precision
);

CREATE TABLE "prices" (
  "date" date,
  "basket" text,
  "fit" text,
  "timestamp" timestamptz,
  "symbol" text,
  "kind" text,
  "filtered" double precision,
  "smoothed" double precision,
  "std_error" double precision
);

CREATE TABLE "portfolios" (
  "date" date,
  "basket" text,
  "fit" text,
  "realized_variance" double precision,
  "mcs_p_value" double precision
);

CREATE TABLE "weights" (
  "date" date,
  "basket" text,
  "fit" text,
  "timestamp" timestamptz,
  "symbol" text,
  "weight" double precision
);

CREATE TABLE "forecast_exposures" (
  "date" date,
  "basket" text,
  "fit" text,
  "symbol" text,
  "factor" text,
  "exposure" double precision
);

CREATE TABLE "forecast_variances" (
  "date" date,
  "basket" text,
  "fit" text,
  "symbol" text,
  "variance" double precision,
  "specific_variance" double precision,
  "beta" double precision,
  "days" bigint,
  "stale_days" bigint
);

CREATE TABLE "portfolio_risk" (
  "date" date,
  "basket" text,
  "fit" text,
  "portfolio" text,
  "level" double precision,
  "volatility" double precision,
  "value_at_risk" double precision,
  "expected_shortfall" double precision
);

CREATE TABLE "risk_contributions" (
  "date" date,
  "basket" text,
  "fit" text,
  "portfolio" text,
  "symbol" text,
  "weight" double precision,
  "contribution" double precision
);

CREATE TABLE "portfolio_returns" (
  "date" date,
  "basket" text,
  "fit" text,
  "portfolio" text,
  "forecast_date" date,
  "close_to_close" double precision,
  "volatility" double precision,
  "ewma_volatility" double precision
);

CREATE TABLE "provenance" (
  "date" date,
  "basket" text,
  "fit" text,
  "settings" text,
  "model_version" bigint,
  "release" text,
  "run" bigint,
  "written_at" timestamptz
);

CREATE TABLE "verdicts" (
  "basket" text,
  "period" text,
  "symbol" text,
  "verdict" text,
  "seconds_ahead" double precision,
  "ci_low" double precision,
  "ci_high" double precision,
  "reason" text,
  "fit" text,
  "days" bigint
);

CREATE TABLE "lead_curve_tests" (
  "basket" text,
  "fit" text,
  "period" text,
  "symbol" text,
  "horizon_seconds" double precision,
  "days" bigint,
  "mean" double precision,
  "std_error" double precision,
  "ci_low" double precision,
  "ci_high" double precision,
  "t_statistic" double precision,
  "p_value" double precision,
  "q_value" double precision,
  "stars" text
);

CREATE TABLE "lead_scores" (
  "basket" text,
  "fit" text,
  "period" text,
  "symbol" text,
  "benchmark" text,
  "days" bigint,
  "mean" double precision,
  "std_error" double precision,
  "ci_low" double precision,
  "ci_high" double precision,
  "t_statistic" double precision,
  "p_value" double precision,
  "q_value" double precision,
  "stars" text
);

CREATE TABLE "event_comparisons" (
  "basket" text,
  "fit" text,
  "period" text,
  "event" text,
  "symbol" text,
  "on_event" double precision,
  "on_other_days" double precision,
  "days" bigint,
  "mean" double precision,
  "std_error" double precision,
  "ci_low" double precision,
  "ci_high" double precision,
  "t_statistic" double precision,
  "p_value" double precision,
  "q_value" double precision,
  "stars" text
);

CREATE TABLE "parameter_tests" (
  "basket" text,
  "fit" text,
  "period" text,
  "parameter" text,
  "row_symbol" text,
  "column_symbol" text,
  "days" bigint,
  "mean" double precision,
  "std_error" double precision,
  "ci_low" double precision,
  "ci_high" double precision,
  "t_statistic" double precision,
  "p_value" double precision,
  "q_value" double precision,
  "stars" text
);

CREATE TABLE "correlogram_tests" (
  "basket" text,
  "fit" text,
  "period" text,
  "leader" text,
  "follower" text,
  "lag_seconds" double precision,
  "days" bigint,
  "mean" double precision,
  "std_error" double precision,
  "ci_low" double precision,
  "ci_high" double precision,
  "t_statistic" double precision,
  "p_value" double precision,
  "q_value" double precision,
  "stars" text
);

CREATE TABLE "leaders" (
  "basket" text,
  "fit" text,
  "period" text,
  "symbol" text,
  "rank" bigint,
  "days" bigint,
  "mean" double precision,
  "std_error" double precision,
  "ci_low" double precision,
  "ci_high" double precision,
  "t_statistic" double precision,
  "p_value" double precision,
  "q_value" double precision,
  "stars" text,
  "security" text
);

CREATE TABLE "delays" (
  "basket" text,
  "fit" text,
  "period" text,
  "symbol" text,
  "rank" bigint,
  "days" bigint,
  "mean" double precision,
  "std_error" double precision,
  "ci_low" double precision,
  "ci_high" double precision,
  "t_statistic" double precision,
  "p_value" double precision,
  "q_value" double precision,
  "stars" text
);

CREATE TABLE "comparisons" (
  "basket" text,
  "fit" text,
  "period" text,
  "other_fit" text,
  "parameter" text,
  "row_symbol" text,
  "column_symbol" text,
  "lag_seconds" double precision,
  "days" bigint,
  "mean" double precision,
  "std_error" double precision,
  "ci_low" double precision,
  "ci_high" double precision,
  "t_statistic" double precision,
  "p_value" double precision,
  "q_value" double precision,
  "stars" text
);

CREATE TABLE "intraday_patterns" (
  "basket" text,
  "fit" text,
  "period" text,
  "seconds_after_open" double precision,
  "quantity" text,
  "over" text,
  "mean" double precision,
  "p10" double precision,
  "p90" double precision
);

CREATE TABLE "portfolio_summary" (
  "basket" text,
  "fit" text,
  "period" text,
  "days" bigint,
  "mean_realized_variance" double precision,
  "days_in_confidence_set" bigint,
  "mean_mcs_p_value" double precision
);

CREATE TABLE "backtests" (
  "basket" text,
  "fit" text,
  "period" text,
  "forecaster" text,
  "portfolio" text,
  "level" double precision,
  "days" bigint,
  "bias_statistic" double precision,
  "qlike" double precision,
  "breaches" bigint,
  "kupiec_p_value" double precision,
  "christoffersen_p_value" double precision
);

CREATE TABLE "valuations" (
  "basket" text,
  "fit" text,
  "period" text,
  "date" date,
  "symbol" text,
  "value" double precision,
  "std_error" double precision,
  "seconds_since_trade" double precision
);

CREATE TABLE "days_left_out" (
  "date" date,
  "basket" text,
  "fit" text,
  "reason" text
);

CREATE TABLE "study" (
  "study" text,
  "scenario" text,
  "estimator" text,
  "quantity" text,
  "truth" double precision,
  "published" double precision,
  "measured" double precision,
  "std_error" double precision,
  "replications" bigint
);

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
