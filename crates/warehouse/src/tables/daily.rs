//! The tables with a file a day. A column without a comment is described in `shared_description`.

use chrono::NaiveDate;
use leadlag_core::models::Status;

use crate::columns::Timestamp;
use crate::table;

table! {
    /// Trades and quotes dropped by each rule.
    CLEANING = Daily "cleaning", CleaningRow {
        date: NaiveDate,
        /// A symbol, or SYMBOL@VENUE; NULL for unreadable rows without one
        symbol: Option<&'a str>,
        /// unreadable, calendar, hours, price, correction, condition, venue, size, duplicate, band or spike; those for quotes start with quote_
        rule: &'a str,
        /// Rows for which this was the first rule broken
        dropped: u64,
    }
}

table! {
    /// How much data each series had.
    COVERAGE = Daily "coverage", CoverageRow {
        date: NaiveDate,
        symbol: &'a str,
        /// trades_kept plus the trades in `cleaning`
        trades_read: u64,
        /// Trades left after cleaning
        trades_kept: usize,
        /// One-second cells with a price
        seconds_observed: usize,
        /// The share of the session's cells without one
        missing_share: f64,
        /// The mean number of seconds from one observed cell to the next
        mean_duration: f64,
        /// Cells dropped by the spike filter
        spikes: usize,
        /// Large returns that were kept
        jumps: usize,
    }
}

table! {
    /// The observed one-second cells (an extra table).
    GRID = Daily "grid", GridRow {
        date: NaiveDate,
        symbol: &'a str,
        /// The cell's start
        timestamp: Timestamp,
        /// The median of its trades; of its mid-quotes if every fit takes those
        price: f64,
    }
}

table! {
    /// How many quotes each series had, if a fit or a rule uses them.
    QUOTE_COVERAGE = Daily "quote_coverage", QuoteCoverageRow {
        date: NaiveDate,
        symbol: &'a str,
        /// quotes_kept plus the quotes in `cleaning`
        quotes_read: u64,
        /// Quotes left after cleaning
        quotes_kept: u64,
        /// One-second cells with a mid-quote
        seconds_observed: usize,
        /// The best ask less the best bid, as a price, before `max_spread` applies
        median_spread: f64,
    }
}

table! {
    /// The one-second cells with a mid-quote (an extra table).
    QUOTE_GRID = Daily "quote_grid", QuoteGridRow {
        date: NaiveDate,
        symbol: &'a str,
        /// The cell's start
        timestamp: Timestamp,
        /// The median of its mid-quotes
        price: f64,
    }
}

table! {
    /// What is wrong with a day's prices. Flagged days and symbols stay out of `usable_covariances` and the summaries.
    DAY_FLAGS = Daily "day_flags", DayFlagRow {
        date: NaiveDate,
        /// The basket; the flag holds for its pairs too
        basket: &'a str,
        /// NULL for the whole basket
        symbol: Option<&'a str>,
        /// cut_off, late_start, outage, frozen, price_unit, price_shift, mixed_instruments or negative_price
        flag: &'a str,
        /// What was found, and when
        detail: &'a str,
    }
}

/// The one flag that a later stage raises, since it takes two days to see.
pub const SPLIT_FLAG: &str = "split";

table! {
    /// Each series' open and close, and its log returns after splits and dividends.
    RETURNS = Daily "returns", ReturnRow {
        date: NaiveDate,
        symbol: &'a str,
        /// The opening auction's price, or else the first price
        open: f64,
        /// The closing auction's price, or else the last price
        close: f64,
        /// From the close of the session before; NULL without one, or if the move is flagged as a split
        overnight: f64,
        /// log(close / open)
        open_to_close: f64,
        /// overnight + open_to_close
        close_to_close: f64,
    }
}

table! {
    /// One row for each planned fit.
    FITS = Daily "fits", FitRow {
        date: NaiveDate,
        basket: &'a str,
        fit: &'a str,
        /// The model
        model: &'a str,
        /// How it is estimated
        method: &'a str,
        /// converged, not_converged, skipped or failed
        status: &'a str,
        /// Reasons, symbols left out and warnings; NULL if there are none
        message: Option<&'a str>,
        /// The number of series in the fit
        symbols: usize,
        /// The number of prices in the fit
        observations: Option<usize>,
        /// The log-likelihood of the log prices, with its constants
        log_likelihood: f64,
        /// The number of estimated parameters
        parameter_count: Option<usize>,
        /// 2 parameter_count − 2 log_likelihood
        aic: f64,
        /// The optimiser's passes over the data
        passes: Option<usize>,
    }
}

table! {
    /// The members of a basket that a day's fit could not use.
    SYMBOLS_LEFT_OUT = Daily "symbols_left_out", SymbolLeftOutRow {
        date: NaiveDate,
        basket: &'a str,
        fit: &'a str,
        symbol: &'a str,
        /// Why it was left out, such as too few prices or a flag
        reason: &'a str,
    }
}

table! {
    /// Each fit's parameters; variances are per step.
    PARAMETERS = Daily "parameters", ParameterRow {
        date: NaiveDate,
        basket: &'a str,
        fit: &'a str,
        parameter: &'a str,
        row_symbol: Option<&'a str>,
        column_symbol: Option<&'a str>,
        /// The estimate
        estimate: f64,
        std_error: f64,
    }
}

table! {
    /// With `calibrate`: the estimator's error on a simulated copy of each day.
    BIASES = Daily "biases", BiasRow {
        date: NaiveDate,
        basket: &'a str,
        fit: &'a str,
        parameter: &'a str,
        row_symbol: Option<&'a str>,
        column_symbol: Option<&'a str>,
        /// The copy's estimate less its truth; the mean over days bounds the bias
        error: f64,
    }
}

table! {
    /// The full covariance matrix of log returns over the window.
    COVARIANCES = Daily "covariances", CovarianceRow {
        date: NaiveDate,
        basket: &'a str,
        fit: &'a str,
        /// The row
        symbol_a: &'a str,
        /// The column
        symbol_b: &'a str,
        /// In squared log returns
        covariance: f64,
        /// NULL if a variance is not positive
        correlation: f64,
    }
}

table! {
    /// B in the day's matrix BB′ + diag(specific_variance), for a `risk` fit of over 3,000 symbols, which has no `covariances`. A missing row is zero.
    DAILY_EXPOSURES = Daily "daily_exposures", DailyExposureRow {
        date: NaiveDate,
        basket: &'a str,
        fit: &'a str,
        symbol: &'a str,
        /// `common_01` is shared by all symbols, and `group_0001_01` by a few. A name holds for one date only
        factor: &'a str,
        /// The log return for one unit of the factor. The factors are uncorrelated, with unit variance
        exposure: f64,
    }
}

table! {
    /// Each symbol's variance over the window, for a fit that has `daily_exposures`.
    DAILY_VARIANCES = Daily "daily_variances", DailyVarianceRow {
        date: NaiveDate,
        basket: &'a str,
        fit: &'a str,
        symbol: &'a str,
        /// In squared log returns
        variance: f64,
        /// The part that no factor explains
        specific_variance: f64,
    }
}

table! {
    /// From `realized`: the realized covariance at each horizon, averaged over all offsets.
    SIGNATURES = Daily "signatures", SignatureRow {
        date: NaiveDate,
        basket: &'a str,
        fit: &'a str,
        /// The length of a return, from 1 s to 30 minutes
        horizon_seconds: f64,
        /// The mean over the pairs; NULL for one symbol
        mean_correlation: f64,
        /// The mean over the symbols, in squared log returns over the window
        mean_variance: f64,
        /// The variance of the portfolio with equal weights
        portfolio_variance: f64,
    }
}

table! {
    /// From `realized`: each symbol's measures over the window.
    MEASURES = Daily "measures", MeasureRow {
        date: NaiveDate,
        basket: &'a str,
        fit: &'a str,
        symbol: &'a str,
        /// realized_variance, realized_kernel, bipower_variation, median_variation, semivariance_down, semivariance_up, quarticity, jump_p_value, open or close
        measure: &'a str,
        /// Its value
        value: f64,
    }
}

table! {
    /// Correlations at leads and lags, for every ordered pair.
    CORRELOGRAMS = Daily "correlograms", CorrelogramRow {
        date: NaiveDate,
        basket: &'a str,
        fit: &'a str,
        leader: &'a str,
        follower: &'a str,
        lag_seconds: f64,
        /// corr(follower's return now, leader's return `lag_seconds` earlier)
        correlation: f64,
        std_error: f64,
    }
}

table! {
    /// Tests within one day.
    TESTS = Daily "tests", TestRow {
        date: NaiveDate,
        basket: &'a str,
        fit: &'a str,
        /// granger, cross_effects, lagged_adjustment, wald_lead, or wald_ and a regressor
        test: &'a str,
        /// NULL for a test of the whole basket
        leader: Option<&'a str>,
        /// NULL for a test of the whole basket
        follower: Option<&'a str>,
        /// A Wald or likelihood-ratio statistic
        statistic: f64,
        /// Restrictions tested
        degrees_of_freedom: usize,
        /// From χ², or from the bootstrap if that is on
        p_value: f64,
    }
}

table! {
    /// How well each fit suits its data.
    DIAGNOSTICS = Daily "diagnostics", DiagnosticRow {
        date: NaiveDate,
        basket: &'a str,
        fit: &'a str,
        /// The diagnostic's name
        diagnostic: &'a str,
        /// NULL for one of the whole basket
        symbol: Option<&'a str>,
        /// Its value
        value: f64,
    }
}

table! {
    /// Filtered values through the day; variances are per step.
    INTRADAY = Daily "intraday", IntradayRow {
        date: NaiveDate,
        basket: &'a str,
        fit: &'a str,
        /// Later trades enter only through the fitted constants and the start
        timestamp: Timestamp,
        /// variance, noise_variance, correlation, or eigenvalue_1 to eigenvalue_5
        quantity: &'a str,
        /// NULL for a quantity of the basket
        symbol_a: Option<&'a str>,
        /// NULL for a quantity of one symbol or of the basket
        symbol_b: Option<&'a str>,
        /// Its value
        value: f64,
    }
}

table! {
    /// Latent prices at every step from a symbol's first trade (an extra table).
    PRICES = Daily "prices", PriceRow {
        date: NaiveDate,
        basket: &'a str,
        fit: &'a str,
        /// The cell's start
        timestamp: Timestamp,
        symbol: &'a str,
        /// adjusted (X) or efficient (P)
        kind: &'a str,
        /// The price given the trades up to the cell's end
        filtered: f64,
        /// The price given the whole window
        smoothed: f64,
        /// The standard error of `smoothed`, as a price
        std_error: f64,
    }
}

table! {
    /// Minimum-variance portfolios built on the previous day's fit.
    PORTFOLIOS = Daily "portfolios", PortfolioRow {
        date: NaiveDate,
        basket: &'a str,
        fit: &'a str,
        /// The sum of the portfolio's squared log returns
        realized_variance: f64,
        /// The fit's Model Confidence Set p-value that day
        mcs_p_value: f64,
    }
}

table! {
    /// Those portfolios' weights (an extra table).
    WEIGHTS = Daily "weights", WeightRow {
        date: NaiveDate,
        basket: &'a str,
        fit: &'a str,
        /// When the weights are set, from earlier trades only
        timestamp: Timestamp,
        symbol: &'a str,
        /// Weights add up to one
        weight: f64,
    }
}

table! {
    /// What each row of `fits` was made with, and when.
    PROVENANCE = Daily "provenance", ProvenanceRow {
        date: NaiveDate,
        basket: &'a str,
        fit: &'a str,
        /// A JSON object: the model, step, hours and listed symbols, and every key that is not at its default
        settings: &'a str,
        /// Grows when a release gives the model other results
        model_version: u64,
        /// The version of leadlag; NULL if the fit is older than this table
        release: Option<&'a str>,
        /// The last run that wrote any of the fit's rows for this date; it grows with each run
        run: u64,
        /// When that run wrote them; NULL if the fit is older than this table
        written_at: Option<Timestamp>,
    }
}

impl FitRow<'_> {
    pub fn status(&self) -> Status {
        let others = [Status::Converged, Status::NotConverged, Status::Skipped];
        others.into_iter().find(|status| status.name() == self.status).unwrap_or(Status::Failed)
    }
}
