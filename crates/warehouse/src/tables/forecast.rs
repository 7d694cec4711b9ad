//! The tables of the forecasts, of the portfolios' risk under them, and of their backtests.

use chrono::NaiveDate;

use crate::table;

table! {
    /// B in the forecast BB′ + diag(specific_variance), which is for the log returns from this date's close to the next session's. A missing row is zero.
    FORECAST_EXPOSURES = Daily "forecast_exposures", ForecastExposureRow {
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
    /// Each member's forecast variance, from this date's close to the next session's.
    FORECAST_VARIANCES = Daily "forecast_variances", ForecastVarianceRow {
        date: NaiveDate,
        basket: &'a str,
        fit: &'a str,
        symbol: &'a str,
        /// In squared log returns
        variance: f64,
        /// The part that no factor explains
        specific_variance: f64,
        /// The beta to the basket's equal-weight portfolio
        beta: f64,
        /// The days of its own data that the forecast rests on; 0 if it is only a prior
        days: usize,
        /// The stored sessions since it was last in a daily matrix, or since it joined; 0 if it is in this date's
        stale_days: usize,
    }
}

table! {
    /// Each portfolio's risk from this date's close to the next session's, as positive shares of its value.
    PORTFOLIO_RISK = Daily "portfolio_risk", PortfolioRiskRow {
        date: NaiveDate,
        basket: &'a str,
        fit: &'a str,
        /// `equal_weight`, `minimum_variance`, or a name in the file of positions
        portfolio: &'a str,
        /// The confidence level, such as 0.99
        level: f64,
        /// The standard deviation of its return
        volatility: f64,
        /// The loss that is exceeded with probability 1 − level
        value_at_risk: f64,
        /// The mean of the losses beyond that
        expected_shortfall: f64,
    }
}

table! {
    /// Each position's part in its portfolio's forecast volatility.
    RISK_CONTRIBUTIONS = Daily "risk_contributions", RiskContributionRow {
        date: NaiveDate,
        basket: &'a str,
        fit: &'a str,
        /// As in `portfolio_risk`
        portfolio: &'a str,
        symbol: &'a str,
        /// Its share of the portfolio's value; negative if it is short
        weight: f64,
        /// The Euler contribution; a portfolio's add up to its volatility
        contribution: f64,
    }
}

table! {
    /// Each portfolio's return up to this date's close, beside what was forecast for it. Positions without a return are left out of both.
    PORTFOLIO_RETURNS = Daily "portfolio_returns", PortfolioReturnRow {
        date: NaiveDate,
        basket: &'a str,
        fit: &'a str,
        /// As in `portfolio_risk`
        portfolio: &'a str,
        /// The date of the forecast and of the weights
        forecast_date: NaiveDate,
        /// The weighted sum of the close-to-close log returns
        close_to_close: f64,
        /// The forecast of its standard deviation
        volatility: f64,
        /// The same by an EWMA of daily returns, with a decay of 0.94
        ewma_volatility: f64,
    }
}

table! {
    /// How the forecasts in `portfolio_returns` have held.
    BACKTESTS = Summary "backtests", BacktestRow {
        basket: &'a str,
        fit: &'a str,
        period: &'a str,
        /// `leadlag`, or `ewma` to compare with
        forecaster: &'a str,
        /// As in `portfolio_risk`. Both forecasters are scored on the same weights
        portfolio: &'a str,
        /// The confidence level of the value at risk
        level: f64,
        /// The returns that were scored
        days: usize,
        /// The root mean square of return over volatility; above 1, risk was understated
        bias_statistic: f64,
        /// The mean of log volatility² + return² / volatility²; lower is better
        qlike: f64,
        /// The days whose loss exceeded the value at risk
        breaches: usize,
        /// Small if there are too many breaches, or too few
        kupiec_p_value: f64,
        /// Small if a breach depends on whether the day before had one
        christoffersen_p_value: f64,
    }
}

table! {
    /// Each `risk` fit's matrix as the forecasts take it in: its symbols, then its numbers.
    FORECAST_INPUTS = Kept "forecast_inputs", ForecastInputRow {
        date: NaiveDate,
        basket: &'a str,
        fit: &'a str,
        symbol: Option<&'a str>,
        /// A number
        value: f64,
    }
}

table! {
    /// What each forecaster carries to the next day: its symbols, then its numbers.
    FORECASTERS = Kept "forecasters", ForecasterRow {
        date: NaiveDate,
        basket: &'a str,
        fit: &'a str,
        symbol: Option<&'a str>,
        /// A number
        value: f64,
    }
}
