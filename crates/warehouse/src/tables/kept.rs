//! The tables under `_state/`, which later stages read and users do not.

use chrono::NaiveDate;

use crate::table;

table! {
    /// Prices for fits that span days.
    KEPT_PRICES = Kept "prices_kept", KeptPriceRow {
        date: NaiveDate,
        basket: &'a str,
        fit: &'a str,
        symbol: &'a str,
        /// After the open
        nanoseconds: i64,
        /// The price
        price: f64,
        /// 1, −1 or 0
        side: i64,
    }
}

table! {
    /// What a fit needs to forecast the next day: its symbols, then its numbers.
    FORECAST_STATES = Kept "memory", ForecastStateRow {
        date: NaiveDate,
        basket: &'a str,
        fit: &'a str,
        symbol: Option<&'a str>,
        /// A number
        value: f64,
    }
}

table! {
    /// Each series' open and close, for `returns`.
    ENDS = Kept "ends", EndsRow {
        date: NaiveDate,
        symbol: &'a str,
        /// NULL if a flag puts it in doubt
        open: f64,
        /// NULL if a flag puts it in doubt
        close: f64,
        /// The realized volatility between them
        volatility: f64,
    }
}
