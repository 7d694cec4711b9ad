-- DuckDB 2. Put in your warehouse's folder or URL. The views find new files by themselves, and a table without
-- files is empty. Only `fits` must have some, so that a mistyped path is an error.

CREATE OR REPLACE VIEW "cleaning" AS FROM read_parquet('WAREHOUSE/cleaning/**/*.parquet', hive_partitioning = false, allow_empty = true, schema = MAP {
  'date': {name: 'date', type: 'DATE', default_value: NULL},
  'symbol': {name: 'symbol', type: 'VARCHAR', default_value: NULL},
  'rule': {name: 'rule', type: 'VARCHAR', default_value: NULL},
  'dropped': {name: 'dropped', type: 'BIGINT', default_value: NULL}
});

CREATE OR REPLACE VIEW "coverage" AS FROM read_parquet('WAREHOUSE/coverage/**/*.parquet', hive_partitioning = false, allow_empty = true, schema = MAP {
  'date': {name: 'date', type: 'DATE', default_value: NULL},
  'symbol': {name: 'symbol', type: 'VARCHAR', default_value: NULL},
  'trades_read': {name: 'trades_read', type: 'BIGINT', default_value: NULL},
  'trades_kept': {name: 'trades_kept', type: 'BIGINT', default_value: NULL},
  'seconds_observed': {name: 'seconds_observed', type: 'BIGINT', default_value: NULL},
  'missing_share': {name: 'missing_share', type: 'DOUBLE', default_value: NULL},
  'mean_duration': {name: 'mean_duration', type: 'DOUBLE', default_value: NULL},
  'spikes': {name: 'spikes', type: 'BIGINT', default_value: NULL},
  'jumps': {name: 'jumps', type: 'BIGINT', default_value: NULL}
});

CREATE OR REPLACE VIEW "grid" AS FROM read_parquet('WAREHOUSE/grid/**/*.parquet', hive_partitioning = false, allow_empty = true, schema = MAP {
  'date': {name: 'date', type: 'DATE', default_value: NULL},
  'symbol': {name: 'symbol', type: 'VARCHAR', default_value: NULL},
  'timestamp': {name: 'timestamp', type: 'TIMESTAMPTZ', default_value: NULL},
  'price': {name: 'price', type: 'DOUBLE', default_value: NULL}
});

CREATE OR REPLACE VIEW "quote_coverage" AS FROM read_parquet('WAREHOUSE/quote_coverage/**/*.parquet', hive_partitioning = false, allow_empty = true, schema = MAP {
  'date': {name: 'date', type: 'DATE', default_value: NULL},
  'symbol': {name: 'symbol', type: 'VARCHAR', default_value: NULL},
  'quotes_read': {name: 'quotes_read', type: 'BIGINT', default_value: NULL},
  'quotes_kept': {name: 'quotes_kept', type: 'BIGINT', default_value: NULL},
  'seconds_observed': {name: 'seconds_observed', type: 'BIGINT', default_value: NULL},
  'median_spread': {name: 'median_spread', type: 'DOUBLE', default_value: NULL}
});

CREATE OR REPLACE VIEW "quote_grid" AS FROM read_parquet('WAREHOUSE/quote_grid/**/*.parquet', hive_partitioning = false, allow_empty = true, schema = MAP {
  'date': {name: 'date', type: 'DATE', default_value: NULL},
  'symbol': {name: 'symbol', type: 'VARCHAR', default_value: NULL},
  'timestamp': {name: 'timestamp', type: 'TIMESTAMPTZ', default_value: NULL},
  'price': {name: 'price', type: 'DOUBLE', default_value: NULL}
});

CREATE OR REPLACE VIEW "day_flags" AS FROM read_parquet('WAREHOUSE/day_flags/**/*.parquet', hive_partitioning = false, allow_empty = true, schema = MAP {
  'date': {name: 'date', type: 'DATE', default_value: NULL},
  'basket': {name: 'basket', type: 'VARCHAR', default_value: NULL},
  'symbol': {name: 'symbol', type: 'VARCHAR', default_value: NULL},
  'flag': {name: 'flag', type: 'VARCHAR', default_value: NULL},
  'detail': {name: 'detail', type: 'VARCHAR', default_value: NULL}
});

CREATE OR REPLACE VIEW "fits" AS FROM read_parquet('WAREHOUSE/fits/**/*.parquet', hive_partitioning = false, allow_empty = false, schema = MAP {
  'date': {name: 'date', type: 'DATE', default_value: NULL},
  'basket': {name: 'basket', type: 'VARCHAR', default_value: NULL},
  'fit': {name: 'fit', type: 'VARCHAR', default_value: NULL},
  'model': {name: 'model', type: 'VARCHAR', default_value: NULL},
  'method': {name: 'method', type: 'VARCHAR', default_value: NULL},
  'status': {name: 'status', type: 'VARCHAR', default_value: NULL},
  'message': {name: 'message', type: 'VARCHAR', default_value: NULL},
  'symbols': {name: 'symbols', type: 'BIGINT', default_value: NULL},
  'observations': {name: 'observations', type: 'BIGINT', default_value: NULL},
  'log_likelihood': {name: 'log_likelihood', type: 'DOUBLE', default_value: NULL},
  'parameter_count': {name: 'parameter_count', type: 'BIGINT', default_value: NULL},
  'aic': {name: 'aic', type: 'DOUBLE', default_value: NULL},
  'passes': {name: 'passes', type: 'BIGINT', default_value: NULL}
});

CREATE OR REPLACE VIEW "symbols_left_out" AS FROM read_parquet('WAREHOUSE/symbols_left_out/**/*.parquet', hive_partitioning = false, allow_empty = true, schema = MAP {
  'date': {name: 'date', type: 'DATE', default_value: NULL},
  'basket': {name: 'basket', type: 'VARCHAR', default_value: NULL},
  'fit': {name: 'fit', type: 'VARCHAR', default_value: NULL},
  'symbol': {name: 'symbol', type: 'VARCHAR', default_value: NULL},
  'reason': {name: 'reason', type: 'VARCHAR', default_value: NULL}
});

CREATE OR REPLACE VIEW "parameters" AS FROM read_parquet('WAREHOUSE/parameters/**/*.parquet', hive_partitioning = false, allow_empty = true, schema = MAP {
  'date': {name: 'date', type: 'DATE', default_value: NULL},
  'basket': {name: 'basket', type: 'VARCHAR', default_value: NULL},
  'fit': {name: 'fit', type: 'VARCHAR', default_value: NULL},
  'parameter': {name: 'parameter', type: 'VARCHAR', default_value: NULL},
  'row_symbol': {name: 'row_symbol', type: 'VARCHAR', default_value: NULL},
  'column_symbol': {name: 'column_symbol', type: 'VARCHAR', default_value: NULL},
  'estimate': {name: 'estimate', type: 'DOUBLE', default_value: NULL},
  'std_error': {name: 'std_error', type: 'DOUBLE', default_value: NULL}
});

CREATE OR REPLACE VIEW "biases" AS FROM read_parquet('WAREHOUSE/biases/**/*.parquet', hive_partitioning = false, allow_empty = true, schema = MAP {
  'date': {name: 'date', type: 'DATE', default_value: NULL},
  'basket': {name: 'basket', type: 'VARCHAR', default_value: NULL},
  'fit': {name: 'fit', type: 'VARCHAR', default_value: NULL},
  'parameter': {name: 'parameter', type: 'VARCHAR', default_value: NULL},
  'row_symbol': {name: 'row_symbol', type: 'VARCHAR', default_value: NULL},
  'column_symbol': {name: 'column_symbol', type: 'VARCHAR', default_value: NULL},
  'error': {name: 'error', type: 'DOUBLE', default_value: NULL}
});

CREATE OR REPLACE VIEW "covariances" AS FROM read_parquet('WAREHOUSE/covariances/**/*.parquet', hive_partitioning = false, allow_empty = true, schema = MAP {
  'date': {name: 'date', type: 'DATE', default_value: NULL},
  'basket': {name: 'basket', type: 'VARCHAR', default_value: NULL},
  'fit': {name: 'fit', type: 'VARCHAR', default_value: NULL},
  'symbol_a': {name: 'symbol_a', type: 'VARCHAR', default_value: NULL},
  'symbol_b': {name: 'symbol_b', type: 'VARCHAR', default_value: NULL},
  'covariance': {name: 'covariance', type: 'DOUBLE', default_value: NULL},
  'correlation': {name: 'correlation', type: 'DOUBLE', default_value: NULL}
});

CREATE OR REPLACE VIEW "signatures" AS FROM read_parquet('WAREHOUSE/signatures/**/*.parquet', hive_partitioning = false, allow_empty = true, schema = MAP {
  'date': {name: 'date', type: 'DATE', default_value: NULL},
  'basket': {name: 'basket', type: 'VARCHAR', default_value: NULL},
  'fit': {name: 'fit', type: 'VARCHAR', default_value: NULL},
  'horizon_seconds': {name: 'horizon_seconds', type: 'DOUBLE', default_value: NULL},
  'mean_correlation': {name: 'mean_correlation', type: 'DOUBLE', default_value: NULL},
  'mean_variance': {name: 'mean_variance', type: 'DOUBLE', default_value: NULL},
  'portfolio_variance': {name: 'portfolio_variance', type: 'DOUBLE', default_value: NULL}
});

CREATE OR REPLACE VIEW "measures" AS FROM read_parquet('WAREHOUSE/measures/**/*.parquet', hive_partitioning = false, allow_empty = true, schema = MAP {
  'date': {name: 'date', type: 'DATE', default_value: NULL},
  'basket': {name: 'basket', type: 'VARCHAR', default_value: NULL},
  'fit': {name: 'fit', type: 'VARCHAR', default_value: NULL},
  'symbol': {name: 'symbol', type: 'VARCHAR', default_value: NULL},
  'measure': {name: 'measure', type: 'VARCHAR', default_value: NULL},
  'value': {name: 'value', type: 'DOUBLE', default_value: NULL}
});

CREATE OR REPLACE VIEW "correlograms" AS FROM read_parquet('WAREHOUSE/correlograms/**/*.parquet', hive_partitioning = false, allow_empty = true, schema = MAP {
  'date': {name: 'date', type: 'DATE', default_value: NULL},
  'basket': {name: 'basket', type: 'VARCHAR', default_value: NULL},
  'fit': {name: 'fit', type: 'VARCHAR', default_value: NULL},
  'leader': {name: 'leader', type: 'VARCHAR', default_value: NULL},
  'follower': {name: 'follower', type: 'VARCHAR', default_value: NULL},
  'lag_seconds': {name: 'lag_seconds', type: 'DOUBLE', default_value: NULL},
  'correlation': {name: 'correlation', type: 'DOUBLE', default_value: NULL},
  'std_error': {name: 'std_error', type: 'DOUBLE', default_value: NULL}
});

CREATE OR REPLACE VIEW "tests" AS FROM read_parquet('WAREHOUSE/tests/**/*.parquet', hive_partitioning = false, allow_empty = true, schema = MAP {
  'date': {name: 'date', type: 'DATE', default_value: NULL},
  'basket': {name: 'basket', type: 'VARCHAR', default_value: NULL},
  'fit': {name: 'fit', type: 'VARCHAR', default_value: NULL},
  'test': {name: 'test', type: 'VARCHAR', default_value: NULL},
  'leader': {name: 'leader', type: 'VARCHAR', default_value: NULL},
  'follower': {name: 'follower', type: 'VARCHAR', default_value: NULL},
  'statistic': {name: 'statistic', type: 'DOUBLE', default_value: NULL},
  'degrees_of_freedom': {name: 'degrees_of_freedom', type: 'BIGINT', default_value: NULL},
  'p_value': {name: 'p_value', type: 'DOUBLE', default_value: NULL}
});

CREATE OR REPLACE VIEW "diagnostics" AS FROM read_parquet('WAREHOUSE/diagnostics/**/*.parquet', hive_partitioning = false, allow_empty = true, schema = MAP {
  'date': {name: 'date', type: 'DATE', default_value: NULL},
  'basket': {name: 'basket', type: 'VARCHAR', default_value: NULL},
  'fit': {name: 'fit', type: 'VARCHAR', default_value: NULL},
  'diagnostic': {name: 'diagnostic', type: 'VARCHAR', default_value: NULL},
  'symbol': {name: 'symbol', type: 'VARCHAR', default_value: NULL},
  'value': {name: 'value', type: 'DOUBLE', default_value: NULL}
});

CREATE OR REPLACE VIEW "intraday" AS FROM read_parquet('WAREHOUSE/intraday/**/*.parquet', hive_partitioning = false, allow_empty = true, schema = MAP {
  'date': {name: 'date', type: 'DATE', default_value: NULL},
  'basket': {name: 'basket', type: 'VARCHAR', default_value: NULL},
  'fit': {name: 'fit', type: 'VARCHAR', default_value: NULL},
  'timestamp': {name: 'timestamp', type: 'TIMESTAMPTZ', default_value: NULL},
  'quantity': {name: 'quantity', type: 'VARCHAR', default_value: NULL},
  'symbol_a': {name: 'symbol_a', type: 'VARCHAR', default_value: NULL},
  'symbol_b': {name: 'symbol_b', type: 'VARCHAR', default_value: NULL},
  'value': {name: 'value', type: 'DOUBLE', default_value: NULL}
});

CREATE OR REPLACE VIEW "prices" AS FROM read_parquet('WAREHOUSE/prices/**/*.parquet', hive_partitioning = false, allow_empty = true, schema = MAP {
  'date': {name: 'date', type: 'DATE', default_value: NULL},
  'basket': {name: 'basket', type: 'VARCHAR', default_value: NULL},
  'fit': {name: 'fit', type: 'VARCHAR', default_value: NULL},
  'timestamp': {name: 'timestamp', type: 'TIMESTAMPTZ', default_value: NULL},
  'symbol': {name: 'symbol', type: 'VARCHAR', default_value: NULL},
  'kind': {name: 'kind', type: 'VARCHAR', default_value: NULL},
  'filtered': {name: 'filtered', type: 'DOUBLE', default_value: NULL},
  'smoothed': {name: 'smoothed', type: 'DOUBLE', default_value: NULL},
  'std_error': {name: 'std_error', type: 'DOUBLE', default_value: NULL}
});

CREATE OR REPLACE VIEW "portfolios" AS FROM read_parquet('WAREHOUSE/portfolios/**/*.parquet', hive_partitioning = false, allow_empty = true, schema = MAP {
  'date': {name: 'date', type: 'DATE', default_value: NULL},
  'basket': {name: 'basket', type: 'VARCHAR', default_value: NULL},
  'fit': {name: 'fit', type: 'VARCHAR', default_value: NULL},
  'realized_variance': {name: 'realized_variance', type: 'DOUBLE', default_value: NULL},
  'mcs_p_value': {name: 'mcs_p_value', type: 'DOUBLE', default_value: NULL}
});

CREATE OR REPLACE VIEW "weights" AS FROM read_parquet('WAREHOUSE/weights/**/*.parquet', hive_partitioning = false, allow_empty = true, schema = MAP {
  'date': {name: 'date', type: 'DATE', default_value: NULL},
  'basket': {name: 'basket', type: 'VARCHAR', default_value: NULL},
  'fit': {name: 'fit', type: 'VARCHAR', default_value: NULL},
  'timestamp': {name: 'timestamp', type: 'TIMESTAMPTZ', default_value: NULL},
  'symbol': {name: 'symbol', type: 'VARCHAR', default_value: NULL},
  'weight': {name: 'weight', type: 'DOUBLE', default_value: NULL}
});

CREATE OR REPLACE VIEW "provenance" AS FROM read_parquet('WAREHOUSE/provenance/**/*.parquet', hive_partitioning = false, allow_empty = true, schema = MAP {
  'date': {name: 'date', type: 'DATE', default_value: NULL},
  'basket': {name: 'basket', type: 'VARCHAR', default_value: NULL},
  'fit': {name: 'fit', type: 'VARCHAR', default_value: NULL},
  'settings': {name: 'settings', type: 'VARCHAR', default_value: NULL},
  'model_version': {name: 'model_version', type: 'BIGINT', default_value: NULL},
  'release': {name: 'release', type: 'VARCHAR', default_value: NULL},
  'run': {name: 'run', type: 'BIGINT', default_value: NULL},
  'written_at': {name: 'written_at', type: 'TIMESTAMPTZ', default_value: NULL}
});

CREATE OR REPLACE VIEW "parameter_tests" AS FROM read_parquet('WAREHOUSE/parameter_tests/**/*.parquet', hive_partitioning = false, allow_empty = true, schema = MAP {
  'basket': {name: 'basket', type: 'VARCHAR', default_value: NULL},
  'fit': {name: 'fit', type: 'VARCHAR', default_value: NULL},
  'period': {name: 'period', type: 'VARCHAR', default_value: NULL},
  'parameter': {name: 'parameter', type: 'VARCHAR', default_value: NULL},
  'row_symbol': {name: 'row_symbol', type: 'VARCHAR', default_value: NULL},
  'column_symbol': {name: 'column_symbol', type: 'VARCHAR', default_value: NULL},
  'days': {name: 'days', type: 'BIGINT', default_value: NULL},
  'mean': {name: 'mean', type: 'DOUBLE', default_value: NULL},
  'std_error': {name: 'std_error', type: 'DOUBLE', default_value: NULL},
  'ci_low': {name: 'ci_low', type: 'DOUBLE', default_value: NULL},
  'ci_high': {name: 'ci_high', type: 'DOUBLE', default_value: NULL},
  't_statistic': {name: 't_statistic', type: 'DOUBLE', default_value: NULL},
  'p_value': {name: 'p_value', type: 'DOUBLE', default_value: NULL},
  'q_value': {name: 'q_value', type: 'DOUBLE', default_value: NULL},
  'stars': {name: 'stars', type: 'VARCHAR', default_value: NULL}
});

CREATE OR REPLACE VIEW "correlogram_tests" AS FROM read_parquet('WAREHOUSE/correlogram_tests/**/*.parquet', hive_partitioning = false, allow_empty = true, schema = MAP {
  'basket': {name: 'basket', type: 'VARCHAR', default_value: NULL},
  'fit': {name: 'fit', type: 'VARCHAR', default_value: NULL},
  'period': {name: 'period', type: 'VARCHAR', default_value: NULL},
  'leader': {name: 'leader', type: 'VARCHAR', default_value: NULL},
  'follower': {name: 'follower', type: 'VARCHAR', default_value: NULL},
  'lag_seconds': {name: 'lag_seconds', type: 'DOUBLE', default_value: NULL},
  'days': {name: 'days', type: 'BIGINT', default_value: NULL},
  'mean': {name: 'mean', type: 'DOUBLE', default_value: NULL},
  'std_error': {name: 'std_error', type: 'DOUBLE', default_value: NULL},
  'ci_low': {name: 'ci_low', type: 'DOUBLE', default_value: NULL},
  'ci_high': {name: 'ci_high', type: 'DOUBLE', default_value: NULL},
  't_statistic': {name: 't_statistic', type: 'DOUBLE', default_value: NULL},
  'p_value': {name: 'p_value', type: 'DOUBLE', default_value: NULL},
  'q_value': {name: 'q_value', type: 'DOUBLE', default_value: NULL},
  'stars': {name: 'stars', type: 'VARCHAR', default_value: NULL}
});

CREATE OR REPLACE VIEW "leaders" AS FROM read_parquet('WAREHOUSE/leaders/**/*.parquet', hive_partitioning = false, allow_empty = true, schema = MAP {
  'basket': {name: 'basket', type: 'VARCHAR', default_value: NULL},
  'fit': {name: 'fit', type: 'VARCHAR', default_value: NULL},
  'period': {name: 'period', type: 'VARCHAR', default_value: NULL},
  'symbol': {name: 'symbol', type: 'VARCHAR', default_value: NULL},
  'rank': {name: 'rank', type: 'BIGINT', default_value: NULL},
  'days': {name: 'days', type: 'BIGINT', default_value: NULL},
  'mean': {name: 'mean', type: 'DOUBLE', default_value: NULL},
  'std_error': {name: 'std_error', type: 'DOUBLE', default_value: NULL},
  'ci_low': {name: 'ci_low', type: 'DOUBLE', default_value: NULL},
  'ci_high': {name: 'ci_high', type: 'DOUBLE', default_value: NULL},
  't_statistic': {name: 't_statistic', type: 'DOUBLE', default_value: NULL},
  'p_value': {name: 'p_value', type: 'DOUBLE', default_value: NULL},
  'q_value': {name: 'q_value', type: 'DOUBLE', default_value: NULL},
  'stars': {name: 'stars', type: 'VARCHAR', default_value: NULL},
  'security': {name: 'security', type: 'VARCHAR', default_value: NULL}
});

CREATE OR REPLACE VIEW "delays" AS FROM read_parquet('WAREHOUSE/delays/**/*.parquet', hive_partitioning = false, allow_empty = true, schema = MAP {
  'basket': {name: 'basket', type: 'VARCHAR', default_value: NULL},
  'fit': {name: 'fit', type: 'VARCHAR', default_value: NULL},
  'period': {name: 'period', type: 'VARCHAR', default_value: NULL},
  'symbol': {name: 'symbol', type: 'VARCHAR', default_value: NULL},
  'rank': {name: 'rank', type: 'BIGINT', default_value: NULL},
  'days': {name: 'days', type: 'BIGINT', default_value: NULL},
  'mean': {name: 'mean', type: 'DOUBLE', default_value: NULL},
  'std_error': {name: 'std_error', type: 'DOUBLE', default_value: NULL},
  'ci_low': {name: 'ci_low', type: 'DOUBLE', default_value: NULL},
  'ci_high': {name: 'ci_high', type: 'DOUBLE', default_value: NULL},
  't_statistic': {name: 't_statistic', type: 'DOUBLE', default_value: NULL},
  'p_value': {name: 'p_value', type: 'DOUBLE', default_value: NULL},
  'q_value': {name: 'q_value', type: 'DOUBLE', default_value: NULL},
  'stars': {name: 'stars', type: 'VARCHAR', default_value: NULL}
});

CREATE OR REPLACE VIEW "comparisons" AS FROM read_parquet('WAREHOUSE/comparisons/**/*.parquet', hive_partitioning = false, allow_empty = true, schema = MAP {
  'basket': {name: 'basket', type: 'VARCHAR', default_value: NULL},
  'fit': {name: 'fit', type: 'VARCHAR', default_value: NULL},
  'period': {name: 'period', type: 'VARCHAR', default_value: NULL},
  'other_fit': {name: 'other_fit', type: 'VARCHAR', default_value: NULL},
  'parameter': {name: 'parameter', type: 'VARCHAR', default_value: NULL},
  'row_symbol': {name: 'row_symbol', type: 'VARCHAR', default_value: NULL},
  'column_symbol': {name: 'column_symbol', type: 'VARCHAR', default_value: NULL},
  'lag_seconds': {name: 'lag_seconds', type: 'DOUBLE', default_value: NULL},
  'days': {name: 'days', type: 'BIGINT', default_value: NULL},
  'mean': {name: 'mean', type: 'DOUBLE', default_value: NULL},
  'std_error': {name: 'std_error', type: 'DOUBLE', default_value: NULL},
  'ci_low': {name: 'ci_low', type: 'DOUBLE', default_value: NULL},
  'ci_high': {name: 'ci_high', type: 'DOUBLE', default_value: NULL},
  't_statistic': {name: 't_statistic', type: 'DOUBLE', default_value: NULL},
  'p_value': {name: 'p_value', type: 'DOUBLE', default_value: NULL},
  'q_value': {name: 'q_value', type: 'DOUBLE', default_value: NULL},
  'stars': {name: 'stars', type: 'VARCHAR', default_value: NULL}
});

CREATE OR REPLACE VIEW "intraday_patterns" AS FROM read_parquet('WAREHOUSE/intraday_patterns/**/*.parquet', hive_partitioning = false, allow_empty = true, schema = MAP {
  'basket': {name: 'basket', type: 'VARCHAR', default_value: NULL},
  'fit': {name: 'fit', type: 'VARCHAR', default_value: NULL},
  'period': {name: 'period', type: 'VARCHAR', default_value: NULL},
  'seconds_after_open': {name: 'seconds_after_open', type: 'DOUBLE', default_value: NULL},
  'quantity': {name: 'quantity', type: 'VARCHAR', default_value: NULL},
  'over': {name: 'over', type: 'VARCHAR', default_value: NULL},
  'mean': {name: 'mean', type: 'DOUBLE', default_value: NULL},
  'p10': {name: 'p10', type: 'DOUBLE', default_value: NULL},
  'p90': {name: 'p90', type: 'DOUBLE', default_value: NULL}
});

CREATE OR REPLACE VIEW "portfolio_summary" AS FROM read_parquet('WAREHOUSE/portfolio_summary/**/*.parquet', hive_partitioning = false, allow_empty = true, schema = MAP {
  'basket': {name: 'basket', type: 'VARCHAR', default_value: NULL},
  'fit': {name: 'fit', type: 'VARCHAR', default_value: NULL},
  'period': {name: 'period', type: 'VARCHAR', default_value: NULL},
  'days': {name: 'days', type: 'BIGINT', default_value: NULL},
  'mean_realized_variance': {name: 'mean_realized_variance', type: 'DOUBLE', default_value: NULL},
  'days_in_confidence_set': {name: 'days_in_confidence_set', type: 'BIGINT', default_value: NULL},
  'mean_mcs_p_value': {name: 'mean_mcs_p_value', type: 'DOUBLE', default_value: NULL}
});

CREATE OR REPLACE VIEW "valuations" AS FROM read_parquet('WAREHOUSE/valuations/**/*.parquet', hive_partitioning = false, allow_empty = true, schema = MAP {
  'basket': {name: 'basket', type: 'VARCHAR', default_value: NULL},
  'fit': {name: 'fit', type: 'VARCHAR', default_value: NULL},
  'period': {name: 'period', type: 'VARCHAR', default_value: NULL},
  'date': {name: 'date', type: 'DATE', default_value: NULL},
  'symbol': {name: 'symbol', type: 'VARCHAR', default_value: NULL},
  'value': {name: 'value', type: 'DOUBLE', default_value: NULL},
  'std_error': {name: 'std_error', type: 'DOUBLE', default_value: NULL},
  'seconds_since_trade': {name: 'seconds_since_trade', type: 'DOUBLE', default_value: NULL}
});

CREATE OR REPLACE VIEW "days_left_out" AS FROM read_parquet('WAREHOUSE/days_left_out/**/*.parquet', hive_partitioning = false, allow_empty = true, schema = MAP {
  'date': {name: 'date', type: 'DATE', default_value: NULL},
  'basket': {name: 'basket', type: 'VARCHAR', default_value: NULL},
  'fit': {name: 'fit', type: 'VARCHAR', default_value: NULL},
  'reason': {name: 'reason', type: 'VARCHAR', default_value: NULL}
});

CREATE OR REPLACE VIEW "study" AS FROM read_parquet('WAREHOUSE/study/**/*.parquet', hive_partitioning = false, allow_empty = true, schema = MAP {
  'study': {name: 'study', type: 'VARCHAR', default_value: NULL},
  'scenario': {name: 'scenario', type: 'VARCHAR', default_value: NULL},
  'estimator': {name: 'estimator', type: 'VARCHAR', default_value: NULL},
  'quantity': {name: 'quantity', type: 'VARCHAR', default_value: NULL},
  'truth': {name: 'truth', type: 'DOUBLE', default_value: NULL},
  'published': {name: 'published', type: 'DOUBLE', default_value: NULL},
  'measured': {name: 'measured', type: 'DOUBLE', default_value: NULL},
  'std_error': {name: 'std_error', type: 'DOUBLE', default_value: NULL},
  'replications': {name: 'replications', type: 'BIGINT', default_value: NULL}
});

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
