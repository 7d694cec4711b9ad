-- DuckDB 2. Put in your warehouse's folder or URL. The views find new files by themselves, and a table without
-- files is empty. Only `fits` must have some, so that a mistyped path is an error.

CREATE OR REPLACE VIEW "cleaning" AS SELECT "date", "symbol", "rule", "dropped" FROM (SELECT
  NULL::DATE AS "date",
  NULL::VARCHAR AS "symbol",
  NULL::VARCHAR AS "rule",
  NULL::BIGINT AS "dropped"
WHERE false UNION ALL BY NAME FROM read_parquet('WAREHOUSE/cleaning/**/*.parquet', hive_partitioning = false, union_by_name = true, allow_empty = true));

CREATE OR REPLACE VIEW "coverage" AS SELECT "date", "symbol", "trades_read", "trades_kept", "seconds_observed", "missing_share", "mean_duration", "spikes", "jumps" FROM (SELECT
  NULL::DATE AS "date",
  NULL::VARCHAR AS "symbol",
  NULL::BIGINT AS "trades_read",
  NULL::BIGINT AS "trades_kept",
  NULL::BIGINT AS "seconds_observed",
  NULL::DOUBLE AS "missing_share",
  NULL::DOUBLE AS "mean_duration",
  NULL::BIGINT AS "spikes",
  NULL::BIGINT AS "jumps"
WHERE false UNION ALL BY NAME FROM read_parquet('WAREHOUSE/coverage/**/*.parquet', hive_partitioning = false, union_by_name = true, allow_empty = true));

CREATE OR REPLACE VIEW "grid" AS SELECT "date", "symbol", "timestamp", "price" FROM (SELECT
  NULL::DATE AS "date",
  NULL::VARCHAR AS "symbol",
  NULL::TIMESTAMPTZ AS "timestamp",
  NULL::DOUBLE AS "price"
WHERE false UNION ALL BY NAME FROM read_parquet('WAREHOUSE/grid/**/*.parquet', hive_partitioning = false, union_by_name = true, allow_empty = true));

CREATE OR REPLACE VIEW "quote_coverage" AS SELECT "date", "symbol", "quotes_read", "quotes_kept", "seconds_observed", "median_spread" FROM (SELECT
  NULL::DATE AS "date",
  NULL::VARCHAR AS "symbol",
  NULL::BIGINT AS "quotes_read",
  NULL::BIGINT AS "quotes_kept",
  NULL::BIGINT AS "seconds_observed",
  NULL::DOUBLE AS "median_spread"
WHERE false UNION ALL BY NAME FROM read_parquet('WAREHOUSE/quote_coverage/**/*.parquet', hive_partitioning = false, union_by_name = true, allow_empty = true));

CREATE OR REPLACE VIEW "quote_grid" AS SELECT "date", "symbol", "timestamp", "price" FROM (SELECT
  NULL::DATE AS "date",
  NULL::VARCHAR AS "symbol",
  NULL::TIMESTAMPTZ AS "timestamp",
  NULL::DOUBLE AS "price"
WHERE false UNION ALL BY NAME FROM read_parquet('WAREHOUSE/quote_grid/**/*.parquet', hive_partitioning = false, union_by_name = true, allow_empty = true));

CREATE OR REPLACE VIEW "day_flags" AS SELECT "date", "basket", "symbol", "flag", "detail" FROM (SELECT
  NULL::DATE AS "date",
  NULL::VARCHAR AS "basket",
  NULL::VARCHAR AS "symbol",
  NULL::VARCHAR AS "flag",
  NULL::VARCHAR AS "detail"
WHERE false UNION ALL BY NAME FROM read_parquet('WAREHOUSE/day_flags/**/*.parquet', hive_partitioning = false, union_by_name = true, allow_empty = true));

CREATE OR REPLACE VIEW "returns" AS SELECT "date", "symbol", "open", "close", "overnight", "open_to_close", "close_to_close" FROM (SELECT
  NULL::DATE AS "date",
  NULL::VARCHAR AS "symbol",
  NULL::DOUBLE AS "open",
  NULL::DOUBLE AS "close",
  NULL::DOUBLE AS "overnight",
  NULL::DOUBLE AS "open_to_close",
  NULL::DOUBLE AS "close_to_close"
WHERE false UNION ALL BY NAME FROM read_parquet('WAREHOUSE/returns/**/*.parquet', hive_partitioning = false, union_by_name = true, allow_empty = true));

CREATE OR REPLACE VIEW "fits" AS SELECT "date", "basket", "fit", "model", "method", "status", "message", "symbols", "observations", "log_likelihood", "parameter_count", "aic", "passes" FROM (SELECT
  NULL::DATE AS "date",
  NULL::VARCHAR AS "basket",
  NULL::VARCHAR AS "fit",
  NULL::VARCHAR AS "model",
  NULL::VARCHAR AS "method",
  NULL::VARCHAR AS "status",
  NULL::VARCHAR AS "message",
  NULL::BIGINT AS "symbols",
  NULL::BIGINT AS "observations",
  NULL::DOUBLE AS "log_likelihood",
  NULL::BIGINT AS "parameter_count",
  NULL::DOUBLE AS "aic",
  NULL::BIGINT AS "passes"
WHERE false UNION ALL BY NAME FROM read_parquet('WAREHOUSE/fits/**/*.parquet', hive_partitioning = false, union_by_name = true, allow_empty = false));

CREATE OR REPLACE VIEW "symbols_left_out" AS SELECT "date", "basket", "fit", "symbol", "reason" FROM (SELECT
  NULL::DATE AS "date",
  NULL::VARCHAR AS "basket",
  NULL::VARCHAR AS "fit",
  NULL::VARCHAR AS "symbol",
  NULL::VARCHAR AS "reason"
WHERE false UNION ALL BY NAME FROM read_parquet('WAREHOUSE/symbols_left_out/**/*.parquet', hive_partitioning = false, union_by_name = true, allow_empty = true));

CREATE OR REPLACE VIEW "parameters" AS SELECT "date", "basket", "fit", "parameter", "row_symbol", "column_symbol", "estimate", "std_error" FROM (SELECT
  NULL::DATE AS "date",
  NULL::VARCHAR AS "basket",
  NULL::VARCHAR AS "fit",
  NULL::VARCHAR AS "parameter",
  NULL::VARCHAR AS "row_symbol",
  NULL::VARCHAR AS "column_symbol",
  NULL::DOUBLE AS "estimate",
  NULL::DOUBLE AS "std_error"
WHERE false UNION ALL BY NAME FROM read_parquet('WAREHOUSE/parameters/**/*.parquet', hive_partitioning = false, union_by_name = true, allow_empty = true));

CREATE OR REPLACE VIEW "biases" AS SELECT "date", "basket", "fit", "parameter", "row_symbol", "column_symbol", "error" FROM (SELECT
  NULL::DATE AS "date",
  NULL::VARCHAR AS "basket",
  NULL::VARCHAR AS "fit",
  NULL::VARCHAR AS "parameter",
  NULL::VARCHAR AS "row_symbol",
  NULL::VARCHAR AS "column_symbol",
  NULL::DOUBLE AS "error"
WHERE false UNION ALL BY NAME FROM read_parquet('WAREHOUSE/biases/**/*.parquet', hive_partitioning = false, union_by_name = true, allow_empty = true));

CREATE OR REPLACE VIEW "covariances" AS SELECT "date", "basket", "fit", "symbol_a", "symbol_b", "covariance", "correlation" FROM (SELECT
  NULL::DATE AS "date",
  NULL::VARCHAR AS "basket",
  NULL::VARCHAR AS "fit",
  NULL::VARCHAR AS "symbol_a",
  NULL::VARCHAR AS "symbol_b",
  NULL::DOUBLE AS "covariance",
  NULL::DOUBLE AS "correlation"
WHERE false UNION ALL BY NAME FROM read_parquet('WAREHOUSE/covariances/**/*.parquet', hive_partitioning = false, union_by_name = true, allow_empty = true));

CREATE OR REPLACE VIEW "daily_exposures" AS SELECT "date", "basket", "fit", "symbol", "factor", "exposure" FROM (SELECT
  NULL::DATE AS "date",
  NULL::VARCHAR AS "basket",
  NULL::VARCHAR AS "fit",
  NULL::VARCHAR AS "symbol",
  NULL::VARCHAR AS "factor",
  NULL::DOUBLE AS "exposure"
WHERE false UNION ALL BY NAME FROM read_parquet('WAREHOUSE/daily_exposures/**/*.parquet', hive_partitioning = false, union_by_name = true, allow_empty = true));

CREATE OR REPLACE VIEW "daily_variances" AS SELECT "date", "basket", "fit", "symbol", "variance", "specific_variance" FROM (SELECT
  NULL::DATE AS "date",
  NULL::VARCHAR AS "basket",
  NULL::VARCHAR AS "fit",
  NULL::VARCHAR AS "symbol",
  NULL::DOUBLE AS "variance",
  NULL::DOUBLE AS "specific_variance"
WHERE false UNION ALL BY NAME FROM read_parquet('WAREHOUSE/daily_variances/**/*.parquet', hive_partitioning = false, union_by_name = true, allow_empty = true));

CREATE OR REPLACE VIEW "signatures" AS SELECT "date", "basket", "fit", "horizon_seconds", "mean_correlation", "mean_variance", "portfolio_variance" FROM (SELECT
  NULL::DATE AS "date",
  NULL::VARCHAR AS "basket",
  NULL::VARCHAR AS "fit",
  NULL::DOUBLE AS "horizon_seconds",
  NULL::DOUBLE AS "mean_correlation",
  NULL::DOUBLE AS "mean_variance",
  NULL::DOUBLE AS "portfolio_variance"
WHERE false UNION ALL BY NAME FROM read_parquet('WAREHOUSE/signatures/**/*.parquet', hive_partitioning = false, union_by_name = true, allow_empty = true));

CREATE OR REPLACE VIEW "measures" AS SELECT "date", "basket", "fit", "symbol", "measure", "value" FROM (SELECT
  NULL::DATE AS "date",
  NULL::VARCHAR AS "basket",
  NULL::VARCHAR AS "fit",
  NULL::VARCHAR AS "symbol",
  NULL::VARCHAR AS "measure",
  NULL::DOUBLE AS "value"
WHERE false UNION ALL BY NAME FROM read_parquet('WAREHOUSE/measures/**/*.parquet', hive_partitioning = false, union_by_name = true, allow_empty = true));

CREATE OR REPLACE VIEW "correlograms" AS SELECT "date", "basket", "fit", "leader", "follower", "lag_seconds", "correlation", "std_error" FROM (SELECT
  NULL::DATE AS "date",
  NULL::VARCHAR AS "basket",
  NULL::VARCHAR AS "fit",
  NULL::VARCHAR AS "leader",
  NULL::VARCHAR AS "follower",
  NULL::DOUBLE AS "lag_seconds",
  NULL::DOUBLE AS "correlation",
  NULL::DOUBLE AS "std_error"
WHERE false UNION ALL BY NAME FROM read_parquet('WAREHOUSE/correlograms/**/*.parquet', hive_partitioning = false, union_by_name = true, allow_empty = true));

CREATE OR REPLACE VIEW "lead_curves" AS SELECT "date", "basket", "fit", "symbol", "horizon_seconds", "seconds_ahead", "std_error", "coherence" FROM (SELECT
  NULL::DATE AS "date",
  NULL::VARCHAR AS "basket",
  NULL::VARCHAR AS "fit",
  NULL::VARCHAR AS "symbol",
  NULL::DOUBLE AS "horizon_seconds",
  NULL::DOUBLE AS "seconds_ahead",
  NULL::DOUBLE AS "std_error",
  NULL::DOUBLE AS "coherence"
WHERE false UNION ALL BY NAME FROM read_parquet('WAREHOUSE/lead_curves/**/*.parquet', hive_partitioning = false, union_by_name = true, allow_empty = true));

CREATE OR REPLACE VIEW "tests" AS SELECT "date", "basket", "fit", "test", "leader", "follower", "statistic", "degrees_of_freedom", "p_value" FROM (SELECT
  NULL::DATE AS "date",
  NULL::VARCHAR AS "basket",
  NULL::VARCHAR AS "fit",
  NULL::VARCHAR AS "test",
  NULL::VARCHAR AS "leader",
  NULL::VARCHAR AS "follower",
  NULL::DOUBLE AS "statistic",
  NULL::BIGINT AS "degrees_of_freedom",
  NULL::DOUBLE AS "p_value"
WHERE false UNION ALL BY NAME FROM read_parquet('WAREHOUSE/tests/**/*.parquet', hive_partitioning = false, union_by_name = true, allow_empty = true));

CREATE OR REPLACE VIEW "diagnostics" AS SELECT "date", "basket", "fit", "diagnostic", "symbol", "value" FROM (SELECT
  NULL::DATE AS "date",
  NULL::VARCHAR AS "basket",
  NULL::VARCHAR AS "fit",
  NULL::VARCHAR AS "diagnostic",
  NULL::VARCHAR AS "symbol",
  NULL::DOUBLE AS "value"
WHERE false UNION ALL BY NAME FROM read_parquet('WAREHOUSE/diagnostics/**/*.parquet', hive_partitioning = false, union_by_name = true, allow_empty = true));

CREATE OR REPLACE VIEW "intraday" AS SELECT "date", "basket", "fit", "timestamp", "quantity", "symbol_a", "symbol_b", "value" FROM (SELECT
  NULL::DATE AS "date",
  NULL::VARCHAR AS "basket",
  NULL::VARCHAR AS "fit",
  NULL::TIMESTAMPTZ AS "timestamp",
  NULL::VARCHAR AS "quantity",
  NULL::VARCHAR AS "symbol_a",
  NULL::VARCHAR AS "symbol_b",
  NULL::DOUBLE AS "value"
WHERE false UNION ALL BY NAME FROM read_parquet('WAREHOUSE/intraday/**/*.parquet', hive_partitioning = false, union_by_name = true, allow_empty = true));

CREATE OR REPLACE VIEW "prices" AS SELECT "date", "basket", "fit", "timestamp", "symbol", "kind", "filtered", "smoothed", "std_error" FROM (SELECT
  NULL::DATE AS "date",
  NULL::VARCHAR AS "basket",
  NULL::VARCHAR AS "fit",
  NULL::TIMESTAMPTZ AS "timestamp",
  NULL::VARCHAR AS "symbol",
  NULL::VARCHAR AS "kind",
  NULL::DOUBLE AS "filtered",
  NULL::DOUBLE AS "smoothed",
  NULL::DOUBLE AS "std_error"
WHERE false UNION ALL BY NAME FROM read_parquet('WAREHOUSE/prices/**/*.parquet', hive_partitioning = false, union_by_name = true, allow_empty = true));

CREATE OR REPLACE VIEW "portfolios" AS SELECT "date", "basket", "fit", "realized_variance", "mcs_p_value" FROM (SELECT
  NULL::DATE AS "date",
  NULL::VARCHAR AS "basket",
  NULL::VARCHAR AS "fit",
  NULL::DOUBLE AS "realized_variance",
  NULL::DOUBLE AS "mcs_p_value"
WHERE false UNION ALL BY NAME FROM read_parquet('WAREHOUSE/portfolios/**/*.parquet', hive_partitioning = false, union_by_name = true, allow_empty = true));

CREATE OR REPLACE VIEW "weights" AS SELECT "date", "basket", "fit", "timestamp", "symbol", "weight" FROM (SELECT
  NULL::DATE AS "date",
  NULL::VARCHAR AS "basket",
  NULL::VARCHAR AS "fit",
  NULL::TIMESTAMPTZ AS "timestamp",
  NULL::VARCHAR AS "symbol",
  NULL::DOUBLE AS "weight"
WHERE false UNION ALL BY NAME FROM read_parquet('WAREHOUSE/weights/**/*.parquet', hive_partitioning = false, union_by_name = true, allow_empty = true));

CREATE OR REPLACE VIEW "forecast_exposures" AS SELECT "date", "basket", "fit", "symbol", "factor", "exposure" FROM (SELECT
  NULL::DATE AS "date",
  NULL::VARCHAR AS "basket",
  NULL::VARCHAR AS "fit",
  NULL::VARCHAR AS "symbol",
  NULL::VARCHAR AS "factor",
  NULL::DOUBLE AS "exposure"
WHERE false UNION ALL BY NAME FROM read_parquet('WAREHOUSE/forecast_exposures/**/*.parquet', hive_partitioning = false, union_by_name = true, allow_empty = true));

CREATE OR REPLACE VIEW "forecast_variances" AS SELECT "date", "basket", "fit", "symbol", "variance", "specific_variance", "beta", "days", "stale_days" FROM (SELECT
  NULL::DATE AS "date",
  NULL::VARCHAR AS "basket",
  NULL::VARCHAR AS "fit",
  NULL::VARCHAR AS "symbol",
  NULL::DOUBLE AS "variance",
  NULL::DOUBLE AS "specific_variance",
  NULL::DOUBLE AS "beta",
  NULL::BIGINT AS "days",
  NULL::BIGINT AS "stale_days"
WHERE false UNION ALL BY NAME FROM read_parquet('WAREHOUSE/forecast_variances/**/*.parquet', hive_partitioning = false, union_by_name = true, allow_empty = true));

CREATE OR REPLACE VIEW "portfolio_risk" AS SELECT "date", "basket", "fit", "portfolio", "level", "volatility", "value_at_risk", "expected_shortfall" FROM (SELECT
  NULL::DATE AS "date",
  NULL::VARCHAR AS "basket",
  NULL::VARCHAR AS "fit",
  NULL::VARCHAR AS "portfolio",
  NULL::DOUBLE AS "level",
  NULL::DOUBLE AS "volatility",
  NULL::DOUBLE AS "value_at_risk",
  NULL::DOUBLE AS "expected_shortfall"
WHERE false UNION ALL BY NAME FROM read_parquet('WAREHOUSE/portfolio_risk/**/*.parquet', hive_partitioning = false, union_by_name = true, allow_empty = true));

CREATE OR REPLACE VIEW "risk_contributions" AS SELECT "date", "basket", "fit", "portfolio", "symbol", "weight", "contribution" FROM (SELECT
  NULL::DATE AS "date",
  NULL::VARCHAR AS "basket",
  NULL::VARCHAR AS "fit",
  NULL::VARCHAR AS "portfolio",
  NULL::VARCHAR AS "symbol",
  NULL::DOUBLE AS "weight",
  NULL::DOUBLE AS "contribution"
WHERE false UNION ALL BY NAME FROM read_parquet('WAREHOUSE/risk_contributions/**/*.parquet', hive_partitioning = false, union_by_name = true, allow_empty = true));

CREATE OR REPLACE VIEW "portfolio_returns" AS SELECT "date", "basket", "fit", "portfolio", "forecast_date", "close_to_close", "volatility", "ewma_volatility" FROM (SELECT
  NULL::DATE AS "date",
  NULL::VARCHAR AS "basket",
  NULL::VARCHAR AS "fit",
  NULL::VARCHAR AS "portfolio",
  NULL::DATE AS "forecast_date",
  NULL::DOUBLE AS "close_to_close",
  NULL::DOUBLE AS "volatility",
  NULL::DOUBLE AS "ewma_volatility"
WHERE false UNION ALL BY NAME FROM read_parquet('WAREHOUSE/portfolio_returns/**/*.parquet', hive_partitioning = false, union_by_name = true, allow_empty = true));

CREATE OR REPLACE VIEW "provenance" AS SELECT "date", "basket", "fit", "settings", "model_version", "release", "run", "written_at" FROM (SELECT
  NULL::DATE AS "date",
  NULL::VARCHAR AS "basket",
  NULL::VARCHAR AS "fit",
  NULL::VARCHAR AS "settings",
  NULL::BIGINT AS "model_version",
  NULL::VARCHAR AS "release",
  NULL::BIGINT AS "run",
  NULL::TIMESTAMPTZ AS "written_at"
WHERE false UNION ALL BY NAME FROM read_parquet('WAREHOUSE/provenance/**/*.parquet', hive_partitioning = false, union_by_name = true, allow_empty = true));

CREATE OR REPLACE VIEW "verdicts" AS SELECT "basket", "period", "symbol", "verdict", "seconds_ahead", "ci_low", "ci_high", "reason", "fit", "days" FROM (SELECT
  NULL::VARCHAR AS "basket",
  NULL::VARCHAR AS "period",
  NULL::VARCHAR AS "symbol",
  NULL::VARCHAR AS "verdict",
  NULL::DOUBLE AS "seconds_ahead",
  NULL::DOUBLE AS "ci_low",
  NULL::DOUBLE AS "ci_high",
  NULL::VARCHAR AS "reason",
  NULL::VARCHAR AS "fit",
  NULL::BIGINT AS "days"
WHERE false UNION ALL BY NAME FROM read_parquet('WAREHOUSE/verdicts/**/*.parquet', hive_partitioning = false, union_by_name = true, allow_empty = true));

CREATE OR REPLACE VIEW "lead_curve_tests" AS SELECT "basket", "fit", "period", "symbol", "horizon_seconds", "days", "mean", "std_error", "ci_low", "ci_high", "t_statistic", "p_value", "q_value", "stars" FROM (SELECT
  NULL::VARCHAR AS "basket",
  NULL::VARCHAR AS "fit",
  NULL::VARCHAR AS "period",
  NULL::VARCHAR AS "symbol",
  NULL::DOUBLE AS "horizon_seconds",
  NULL::BIGINT AS "days",
  NULL::DOUBLE AS "mean",
  NULL::DOUBLE AS "std_error",
  NULL::DOUBLE AS "ci_low",
  NULL::DOUBLE AS "ci_high",
  NULL::DOUBLE AS "t_statistic",
  NULL::DOUBLE AS "p_value",
  NULL::DOUBLE AS "q_value",
  NULL::VARCHAR AS "stars"
WHERE false UNION ALL BY NAME FROM read_parquet('WAREHOUSE/lead_curve_tests/**/*.parquet', hive_partitioning = false, union_by_name = true, allow_empty = true));

CREATE OR REPLACE VIEW "lead_scores" AS SELECT "basket", "fit", "period", "symbol", "benchmark", "days", "mean", "std_error", "ci_low", "ci_high", "t_statistic", "p_value", "q_value", "stars" FROM (SELECT
  NULL::VARCHAR AS "basket",
  NULL::VARCHAR AS "fit",
  NULL::VARCHAR AS "period",
  NULL::VARCHAR AS "symbol",
  NULL::VARCHAR AS "benchmark",
  NULL::BIGINT AS "days",
  NULL::DOUBLE AS "mean",
  NULL::DOUBLE AS "std_error",
  NULL::DOUBLE AS "ci_low",
  NULL::DOUBLE AS "ci_high",
  NULL::DOUBLE AS "t_statistic",
  NULL::DOUBLE AS "p_value",
  NULL::DOUBLE AS "q_value",
  NULL::VARCHAR AS "stars"
WHERE false UNION ALL BY NAME FROM read_parquet('WAREHOUSE/lead_scores/**/*.parquet', hive_partitioning = false, union_by_name = true, allow_empty = true));

CREATE OR REPLACE VIEW "event_comparisons" AS SELECT "basket", "fit", "period", "event", "symbol", "on_event", "on_other_days", "days", "mean", "std_error", "ci_low", "ci_high", "t_statistic", "p_value", "q_value", "stars" FROM (SELECT
  NULL::VARCHAR AS "basket",
  NULL::VARCHAR AS "fit",
  NULL::VARCHAR AS "period",
  NULL::VARCHAR AS "event",
  NULL::VARCHAR AS "symbol",
  NULL::DOUBLE AS "on_event",
  NULL::DOUBLE AS "on_other_days",
  NULL::BIGINT AS "days",
  NULL::DOUBLE AS "mean",
  NULL::DOUBLE AS "std_error",
  NULL::DOUBLE AS "ci_low",
  NULL::DOUBLE AS "ci_high",
  NULL::DOUBLE AS "t_statistic",
  NULL::DOUBLE AS "p_value",
  NULL::DOUBLE AS "q_value",
  NULL::VARCHAR AS "stars"
WHERE false UNION ALL BY NAME FROM read_parquet('WAREHOUSE/event_comparisons/**/*.parquet', hive_partitioning = false, union_by_name = true, allow_empty = true));

CREATE OR REPLACE VIEW "parameter_tests" AS SELECT "basket", "fit", "period", "parameter", "row_symbol", "column_symbol", "days", "mean", "std_error", "ci_low", "ci_high", "t_statistic", "p_value", "q_value", "stars" FROM (SELECT
  NULL::VARCHAR AS "basket",
  NULL::VARCHAR AS "fit",
  NULL::VARCHAR AS "period",
  NULL::VARCHAR AS "parameter",
  NULL::VARCHAR AS "row_symbol",
  NULL::VARCHAR AS "column_symbol",
  NULL::BIGINT AS "days",
  NULL::DOUBLE AS "mean",
  NULL::DOUBLE AS "std_error",
  NULL::DOUBLE AS "ci_low",
  NULL::DOUBLE AS "ci_high",
  NULL::DOUBLE AS "t_statistic",
  NULL::DOUBLE AS "p_value",
  NULL::DOUBLE AS "q_value",
  NULL::VARCHAR AS "stars"
WHERE false UNION ALL BY NAME FROM read_parquet('WAREHOUSE/parameter_tests/**/*.parquet', hive_partitioning = false, union_by_name = true, allow_empty = true));

CREATE OR REPLACE VIEW "correlogram_tests" AS SELECT "basket", "fit", "period", "leader", "follower", "lag_seconds", "days", "mean", "std_error", "ci_low", "ci_high", "t_statistic", "p_value", "q_value", "stars" FROM (SELECT
  NULL::VARCHAR AS "basket",
  NULL::VARCHAR AS "fit",
  NULL::VARCHAR AS "period",
  NULL::VARCHAR AS "leader",
  NULL::VARCHAR AS "follower",
  NULL::DOUBLE AS "lag_seconds",
  NULL::BIGINT AS "days",
  NULL::DOUBLE AS "mean",
  NULL::DOUBLE AS "std_error",
  NULL::DOUBLE AS "ci_low",
  NULL::DOUBLE AS "ci_high",
  NULL::DOUBLE AS "t_statistic",
  NULL::DOUBLE AS "p_value",
  NULL::DOUBLE AS "q_value",
  NULL::VARCHAR AS "stars"
WHERE false UNION ALL BY NAME FROM read_parquet('WAREHOUSE/correlogram_tests/**/*.parquet', hive_partitioning = false, union_by_name = true, allow_empty = true));

CREATE OR REPLACE VIEW "leaders" AS SELECT "basket", "fit", "period", "symbol", "rank", "days", "mean", "std_error", "ci_low", "ci_high", "t_statistic", "p_value", "q_value", "stars", "security" FROM (SELECT
  NULL::VARCHAR AS "basket",
  NULL::VARCHAR AS "fit",
  NULL::VARCHAR AS "period",
  NULL::VARCHAR AS "symbol",
  NULL::BIGINT AS "rank",
  NULL::BIGINT AS "days",
  NULL::DOUBLE AS "mean",
  NULL::DOUBLE AS "std_error",
  NULL::DOUBLE AS "ci_low",
  NULL::DOUBLE AS "ci_high",
  NULL::DOUBLE AS "t_statistic",
  NULL::DOUBLE AS "p_value",
  NULL::DOUBLE AS "q_value",
  NULL::VARCHAR AS "stars",
  NULL::VARCHAR AS "security"
WHERE false UNION ALL BY NAME FROM read_parquet('WAREHOUSE/leaders/**/*.parquet', hive_partitioning = false, union_by_name = true, allow_empty = true));

CREATE OR REPLACE VIEW "delays" AS SELECT "basket", "fit", "period", "symbol", "rank", "days", "mean", "std_error", "ci_low", "ci_high", "t_statistic", "p_value", "q_value", "stars" FROM (SELECT
  NULL::VARCHAR AS "basket",
  NULL::VARCHAR AS "fit",
  NULL::VARCHAR AS "period",
  NULL::VARCHAR AS "symbol",
  NULL::BIGINT AS "rank",
  NULL::BIGINT AS "days",
  NULL::DOUBLE AS "mean",
  NULL::DOUBLE AS "std_error",
  NULL::DOUBLE AS "ci_low",
  NULL::DOUBLE AS "ci_high",
  NULL::DOUBLE AS "t_statistic",
  NULL::DOUBLE AS "p_value",
  NULL::DOUBLE AS "q_value",
  NULL::VARCHAR AS "stars"
WHERE false UNION ALL BY NAME FROM read_parquet('WAREHOUSE/delays/**/*.parquet', hive_partitioning = false, union_by_name = true, allow_empty = true));

CREATE OR REPLACE VIEW "comparisons" AS SELECT "basket", "fit", "period", "other_fit", "parameter", "row_symbol", "column_symbol", "lag_seconds", "days", "mean", "std_error", "ci_low", "ci_high", "t_statistic", "p_value", "q_value", "stars" FROM (SELECT
  NULL::VARCHAR AS "basket",
  NULL::VARCHAR AS "fit",
  NULL::VARCHAR AS "period",
  NULL::VARCHAR AS "other_fit",
  NULL::VARCHAR AS "parameter",
  NULL::VARCHAR AS "row_symbol",
  NULL::VARCHAR AS "column_symbol",
  NULL::DOUBLE AS "lag_seconds",
  NULL::BIGINT AS "days",
  NULL::DOUBLE AS "mean",
  NULL::DOUBLE AS "std_error",
  NULL::DOUBLE AS "ci_low",
  NULL::DOUBLE AS "ci_high",
  NULL::DOUBLE AS "t_statistic",
  NULL::DOUBLE AS "p_value",
  NULL::DOUBLE AS "q_value",
  NULL::VARCHAR AS "stars"
WHERE false UNION ALL BY NAME FROM read_parquet('WAREHOUSE/comparisons/**/*.parquet', hive_partitioning = false, union_by_name = true, allow_empty = true));

CREATE OR REPLACE VIEW "intraday_patterns" AS SELECT "basket", "fit", "period", "seconds_after_open", "quantity", "over", "mean", "p10", "p90" FROM (SELECT
  NULL::VARCHAR AS "basket",
  NULL::VARCHAR AS "fit",
  NULL::VARCHAR AS "period",
  NULL::DOUBLE AS "seconds_after_open",
  NULL::VARCHAR AS "quantity",
  NULL::VARCHAR AS "over",
  NULL::DOUBLE AS "mean",
  NULL::DOUBLE AS "p10",
  NULL::DOUBLE AS "p90"
WHERE false UNION ALL BY NAME FROM read_parquet('WAREHOUSE/intraday_patterns/**/*.parquet', hive_partitioning = false, union_by_name = true, allow_empty = true));

CREATE OR REPLACE VIEW "portfolio_summary" AS SELECT "basket", "fit", "period", "days", "mean_realized_variance", "days_in_confidence_set", "mean_mcs_p_value" FROM (SELECT
  NULL::VARCHAR AS "basket",
  NULL::VARCHAR AS "fit",
  NULL::VARCHAR AS "period",
  NULL::BIGINT AS "days",
  NULL::DOUBLE AS "mean_realized_variance",
  NULL::BIGINT AS "days_in_confidence_set",
  NULL::DOUBLE AS "mean_mcs_p_value"
WHERE false UNION ALL BY NAME FROM read_parquet('WAREHOUSE/portfolio_summary/**/*.parquet', hive_partitioning = false, union_by_name = true, allow_empty = true));

CREATE OR REPLACE VIEW "backtests" AS SELECT "basket", "fit", "period", "forecaster", "portfolio", "level", "days", "bias_statistic", "qlike", "breaches", "kupiec_p_value", "christoffersen_p_value" FROM (SELECT
  NULL::VARCHAR AS "basket",
  NULL::VARCHAR AS "fit",
  NULL::VARCHAR AS "period",
  NULL::VARCHAR AS "forecaster",
  NULL::VARCHAR AS "portfolio",
  NULL::DOUBLE AS "level",
  NULL::BIGINT AS "days",
  NULL::DOUBLE AS "bias_statistic",
  NULL::DOUBLE AS "qlike",
  NULL::BIGINT AS "breaches",
  NULL::DOUBLE AS "kupiec_p_value",
  NULL::DOUBLE AS "christoffersen_p_value"
WHERE false UNION ALL BY NAME FROM read_parquet('WAREHOUSE/backtests/**/*.parquet', hive_partitioning = false, union_by_name = true, allow_empty = true));

CREATE OR REPLACE VIEW "valuations" AS SELECT "basket", "fit", "period", "date", "symbol", "value", "std_error", "seconds_since_trade" FROM (SELECT
  NULL::VARCHAR AS "basket",
  NULL::VARCHAR AS "fit",
  NULL::VARCHAR AS "period",
  NULL::DATE AS "date",
  NULL::VARCHAR AS "symbol",
  NULL::DOUBLE AS "value",
  NULL::DOUBLE AS "std_error",
  NULL::DOUBLE AS "seconds_since_trade"
WHERE false UNION ALL BY NAME FROM read_parquet('WAREHOUSE/valuations/**/*.parquet', hive_partitioning = false, union_by_name = true, allow_empty = true));

CREATE OR REPLACE VIEW "days_left_out" AS SELECT "date", "basket", "fit", "reason" FROM (SELECT
  NULL::DATE AS "date",
  NULL::VARCHAR AS "basket",
  NULL::VARCHAR AS "fit",
  NULL::VARCHAR AS "reason"
WHERE false UNION ALL BY NAME FROM read_parquet('WAREHOUSE/days_left_out/**/*.parquet', hive_partitioning = false, union_by_name = true, allow_empty = true));

CREATE OR REPLACE VIEW "study" AS SELECT "study", "scenario", "estimator", "quantity", "truth", "published", "measured", "std_error", "replications" FROM (SELECT
  NULL::VARCHAR AS "study",
  NULL::VARCHAR AS "scenario",
  NULL::VARCHAR AS "estimator",
  NULL::VARCHAR AS "quantity",
  NULL::DOUBLE AS "truth",
  NULL::DOUBLE AS "published",
  NULL::DOUBLE AS "measured",
  NULL::DOUBLE AS "std_error",
  NULL::BIGINT AS "replications"
WHERE false UNION ALL BY NAME FROM read_parquet('WAREHOUSE/study/**/*.parquet', hive_partitioning = false, union_by_name = true, allow_empty = true));

CREATE OR REPLACE VIEW "usable_covariances" AS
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

CREATE OR REPLACE VIEW "forecasts" AS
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
