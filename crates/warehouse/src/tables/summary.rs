//! The summary tables, each of which is one file. A column without a comment is described in `shared_description`.

use chrono::NaiveDate;

use crate::{columns, table};

columns! {
    /// The test of a mean across days.
    MeanColumns {
        /// Converged days with a value
        days: usize,
        /// The mean over those days; in `leaders` and `delays`, with outlying days clipped
        mean: f64,
        /// Its standard error, which is never below that of 250 independent days
        std_error: f64,
        /// The lower end of its 95% interval
        ci_low: f64,
        /// The upper end of that interval
        ci_high: f64,
        /// mean / std_error; for F and its autocorrelations, only the part of the mean that bias cannot explain
        t_statistic: f64,
        /// The two-sided p-value, against a mean of zero
        p_value: f64,
        /// The Benjamini-Hochberg value within one matrix, lag or ranking, over all of a basket's pairs
        q_value: f64,
        /// One to four stars for q up to 0.05, 0.01, 0.001 and 0.0001; otherwise empty
        stars: &'a str,
    }
}

table! {
    /// Each parameter's mean across days.
    PARAMETER_TESTS = Summary "parameter_tests", ParameterTestRow {
        basket: &'a str,
        fit: &'a str,
        period: &'a str,
        parameter: &'a str,
        row_symbol: Option<&'a str>,
        column_symbol: Option<&'a str>,
        test: MeanColumns<'a>,
    }
}

table! {
    /// Each correlogram's mean across days.
    CORRELOGRAM_TESTS = Summary "correlogram_tests", CorrelogramTestRow {
        basket: &'a str,
        fit: &'a str,
        period: &'a str,
        leader: &'a str,
        follower: &'a str,
        lag_seconds: f64,
        test: MeanColumns<'a>,
    }
}

table! {
    /// Each symbol's mean `net_lead` over the others or its reference, or a venue's `relative_speed`. For `leads`, its seconds ahead.
    LEADERS = Summary "leaders", LeaderRow {
        basket: &'a str,
        fit: &'a str,
        period: &'a str,
        symbol: &'a str,
        /// 1 leads; venues are ranked within their security
        rank: usize,
        test: MeanColumns<'a>,
        /// For a venue, what it trades; otherwise NULL
        security: Option<&'a str>,
    }
}

table! {
    /// The seconds by which each symbol is ahead of the others or its reference, from `delay_seconds`.
    DELAYS = Summary "delays", DelayRow {
        basket: &'a str,
        fit: &'a str,
        period: &'a str,
        symbol: &'a str,
        /// 1 is furthest ahead
        rank: usize,
        test: MeanColumns<'a>,
    }
}

table! {
    /// Paired tests of `fit` minus `other_fit` across days.
    COMPARISONS = Summary "comparisons", ComparisonRow {
        basket: &'a str,
        fit: &'a str,
        period: &'a str,
        /// The fit subtracted
        other_fit: &'a str,
        parameter: &'a str,
        row_symbol: Option<&'a str>,
        column_symbol: Option<&'a str>,
        /// For the parameter `correlogram`, whose column leads its row; otherwise NULL
        lag_seconds: f64,
        test: MeanColumns<'a>,
    }
}

table! {
    /// The average day, and the spread around it.
    INTRADAY_PATTERNS = Summary "intraday_patterns", IntradayPatternRow {
        basket: &'a str,
        fit: &'a str,
        period: &'a str,
        /// The time of day
        seconds_after_open: f64,
        /// volatility, noise_volatility, signal_to_noise, correlation, or eigenvalue_1 to eigenvalue_5
        quantity: &'a str,
        /// `days`: of each day's mean over symbols; `symbols`: of each symbol's or pair's mean over days
        over: &'a str,
        /// The mean
        mean: f64,
        /// The 10% quantile
        p10: f64,
        /// The 90% quantile
        p90: f64,
    }
}

table! {
    /// The portfolios across the days on which every fit had one.
    PORTFOLIO_SUMMARY = Summary "portfolio_summary", PortfolioSummaryRow {
        basket: &'a str,
        fit: &'a str,
        period: &'a str,
        /// Days compared
        days: usize,
        /// The mean over those days
        mean_realized_variance: f64,
        /// Days with an `mcs_p_value` of at least 0.1
        days_in_confidence_set: usize,
        /// The mean over those days
        mean_mcs_p_value: f64,
    }
}

table! {
    /// From `thin_trading`: each stock's value at each close, traded or not.
    VALUATIONS = Summary "valuations", ValuationRow {
        basket: &'a str,
        fit: &'a str,
        period: &'a str,
        date: NaiveDate,
        symbol: &'a str,
        /// The filtered price
        value: f64,
        std_error: f64,
        /// From the stock's last trade to the close
        seconds_since_trade: f64,
    }
}

table! {
    /// Stored fits that the summaries do not use, because they are not current.
    DAYS_LEFT_OUT = Summary "days_left_out", DayLeftOutRow {
        date: NaiveDate,
        basket: &'a str,
        fit: &'a str,
        /// The settings that differ, an earlier version of the model, or damage
        reason: &'a str,
    }
}

table! {
    /// What `leadlag study` measured.
    STUDY = Summary "study", StudyRow {
        /// The study
        study: &'a str,
        /// The setting
        scenario: &'a str,
        /// The estimator
        estimator: &'a str,
        /// What is measured
        quantity: &'a str,
        /// Its true value, if it has one
        truth: f64,
        /// The paper's figure, if it prints one
        published: f64,
        /// The figure that the study measured
        measured: f64,
        /// Its Monte Carlo standard error
        std_error: f64,
        /// Replications that gave a value
        replications: usize,
    }
}
