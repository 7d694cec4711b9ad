//! The tables on who leads at which horizon. A column without a comment is described in `shared_description`.

use chrono::NaiveDate;

use super::MeanColumns;
use crate::table;

table! {
    /// From `leads`: how far each symbol is ahead of the others or its reference, at each horizon at which they move together.
    LEAD_CURVES = Daily "lead_curves", LeadCurveRow {
        date: NaiveDate,
        basket: &'a str,
        fit: &'a str,
        symbol: &'a str,
        /// It stands for price swings with periods from two to about six times as long
        horizon_seconds: f64,
        /// Negative for a lag
        seconds_ahead: f64,
        std_error: f64,
        /// The size of the correlation at this horizon once the lead is taken out, from 0 to 1
        coherence: f64,
    }
}

table! {
    /// For each symbol, the sums of products from which `lead_scores` is made.
    PREDICTION_MOMENTS = Kept "prediction_moments", PredictionMomentRow {
        date: NaiveDate,
        basket: &'a str,
        fit: &'a str,
        symbol: &'a str,
        /// One element of the lower triangle, by rows
        value: f64,
    }
}

table! {
    /// Each symbol's `seconds_ahead` at each horizon, across days.
    LEAD_CURVE_TESTS = Summary "lead_curve_tests", LeadCurveTestRow {
        basket: &'a str,
        fit: &'a str,
        period: &'a str,
        symbol: &'a str,
        /// As in `lead_curves`
        horizon_seconds: f64,
        test: MeanColumns<'a>,
    }
}

table! {
    /// Whether each symbol leads, over all the basket's fits that measure leads.
    VERDICTS = Summary "verdicts", VerdictRow {
        basket: &'a str,
        period: &'a str,
        symbol: &'a str,
        /// leads, lags or unclear
        verdict: &'a str,
        /// How far it is ahead of the others, by the fit in `fit`; negative for a lag
        seconds_ahead: f64,
        /// The lower end of its 95% interval, which allows for unequal trading and coarse clocks
        ci_low: f64,
        /// The upper end of that interval
        ci_high: f64,
        /// Why, in a sentence
        reason: &'a str,
        /// The fit that `seconds_ahead` is from
        fit: &'a str,
        /// That fit's days
        days: usize,
    }
}

table! {
    /// From `leads`: the share of the squared error in each symbol's next return that the day before's leads save.
    LEAD_SCORES = Summary "lead_scores", LeadScoreRow {
        basket: &'a str,
        fit: &'a str,
        period: &'a str,
        /// The symbol that is predicted; NULL for the mean over the basket
        symbol: Option<&'a str>,
        /// `no_lead` predicts no change, and `own_lags` predicts from the symbol's own past
        benchmark: &'a str,
        test: MeanColumns<'a>,
    }
}

table! {
    /// Each symbol's seconds ahead on the days of an event, less that on days without any.
    EVENT_COMPARISONS = Summary "event_comparisons", EventComparisonRow {
        basket: &'a str,
        fit: &'a str,
        period: &'a str,
        /// Its name in the file of events
        event: &'a str,
        symbol: &'a str,
        /// The mean over the event's days
        on_event: f64,
        /// The mean over the other days
        on_other_days: f64,
        test: MeanColumns<'a>,
    }
}
