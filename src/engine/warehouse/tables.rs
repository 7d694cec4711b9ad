//! Every table and column. `schemas/` is generated from this.

use std::sync::Arc;

use arrow::datatypes::{DataType, Field, Schema, SchemaRef, TimeUnit};
use chrono::NaiveDate;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Type {
    Text,
    Integer,
    Number,
    Date,
    Timestamp,
}

use Type::{Date, Integer, Number, Text, Timestamp};

/// A name, a type and a description.
pub type Column = (&'static str, Type, &'static str);

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Layout {
    /// A file a day.
    Daily,
    /// One file.
    Summary,
    /// A file a day under `_state/`, for the summarise stage.
    Kept,
}

#[derive(Debug)]
pub struct Table {
    pub name: &'static str,
    pub layout: Layout,
    #[cfg_attr(not(test), expect(dead_code, reason = "only the generator of schemas/ reads it"))]
    pub about: &'static str,
    parts: &'static [&'static [Column]],
}

const DATE: Column = ("date", Date, "The trading day, in the market's zone");
const BASKET: Column = ("basket", Text, "The basket; `banks/C/JPM` for one pair of a pairwise fit");
const FIT: Column = ("fit", Text, "The fit's name in the pipeline file");
const SYMBOL: Column = ("symbol", Text, "A symbol, or SYMBOL@VENUE");
const STD_ERROR: Column = ("std_error", Number, "Its standard error");
const OF_FIT: &[Column] = &[DATE, BASKET, FIT];
const OF_PERIOD: &[Column] = &[BASKET, FIT, ("period", Text, "`all`, or a year")];
const ELEMENT: &[Column] = &[
    ("parameter", Text, "The parameter's name"),
    ("row_symbol", Text, "The symbol acted on; NULL for a parameter of the whole basket"),
    ("column_symbol", Text, "The symbol that acts, or leads; with `against`, the reference"),
];
const LAG: &[Column] = &[
    ("leader", Text, "The symbol whose return comes first"),
    ("follower", Text, "The symbol whose return comes `lag_seconds` later"),
    ("lag_seconds", Number, "0 and up"),
];
const TEST: &[Column] = &[
    ("days", Integer, "Converged days with a value"),
    ("mean", Number, "The mean over those days"),
    STD_ERROR,
    ("ci_low", Number, "The lower end of its 95% interval"),
    ("ci_high", Number, "The upper end"),
    (
        "t_statistic",
        Number,
        "mean / std_error; with `calibrate`, of the part of the mean that the bias cannot explain",
    ),
    ("p_value", Number, "Two-sided, against a mean of zero"),
    ("q_value", Number, "The Benjamini-Hochberg value within one matrix or lag"),
    ("stars", Text, "One to four stars for p up to 0.05, 0.01, 0.001 and 0.0001; otherwise empty"),
];

macro_rules! tables {
    ($($constant:ident = $layout:ident $name:literal, $about:literal, $parts:expr;)*) => {
        $(pub static $constant: Table = Table { name: $name, layout: Layout::$layout, about: $about, parts: &$parts };)*
        pub static ALL: &[&Table] = &[$(&$constant),*];
    };
}

tables! {
    CLEANING = Daily "cleaning", "Trades and quotes dropped by each rule.", [&[
        DATE,
        ("symbol", Text, "A symbol, or SYMBOL@VENUE; NULL for unreadable rows without one"),
        ("rule", Text, "unreadable, calendar, hours, price, correction, condition, venue, duplicate, band or spike; those for quotes start with quote_"),
        ("dropped", Integer, "Rows for which this was the first rule broken"),
    ]];
    COVERAGE = Daily "coverage", "How much data each series had.", [&[
        DATE,
        SYMBOL,
        ("trades_read", Integer, "trades_kept plus the trades in `cleaning`"),
        ("trades_kept", Integer, "Trades left after cleaning"),
        ("seconds_observed", Integer, "One-second cells with a price"),
        ("missing_share", Number, "The share of the session's cells without one"),
        ("mean_duration", Number, "The mean number of seconds from one observed cell to the next"),
        ("spikes", Integer, "Cells dropped by the spike filter"),
        ("jumps", Integer, "Large returns that were kept"),
    ]];
    GRID = Daily "grid", "The observed one-second cells (an extra table).", [&[
        DATE,
        SYMBOL,
        ("timestamp", Timestamp, "The cell's start"),
        ("price", Number, "The median of its trades; of its mid-quotes if every fit takes those"),
    ]];
    QUOTE_COVERAGE = Daily "quote_coverage", "How many quotes each series had, if a fit or a rule uses them.", [&[
        DATE,
        SYMBOL,
        ("quotes_read", Integer, "quotes_kept plus the quotes in `cleaning`"),
        ("quotes_kept", Integer, "Quotes left after cleaning"),
        ("seconds_observed", Integer, "One-second cells with a mid-quote"),
        ("median_spread", Number, "The best ask less the best bid, as a price, before `max_spread` applies"),
    ]];
    QUOTE_GRID = Daily "quote_grid", "The one-second cells with a mid-quote (an extra table).", [&[
        DATE,
        SYMBOL,
        ("timestamp", Timestamp, "The cell's start"),
        ("price", Number, "The median of its mid-quotes"),
    ]];
    FITS = Daily "fits", "One row for each planned fit.", [OF_FIT, &[
        ("model", Text, "The model"),
        ("method", Text, "How it is estimated"),
        ("status", Text, "converged, not_converged, skipped or failed"),
        ("message", Text, "Reasons, symbols left out and warnings; NULL if there are none"),
        ("symbols", Integer, "Series in the fit"),
        ("observations", Integer, "Prices in the fit"),
        ("log_likelihood", Number, "Of the log prices, with its constants"),
        ("parameter_count", Integer, "Estimated parameters"),
        ("aic", Number, "2 parameter_count − 2 log_likelihood"),
        ("passes", Integer, "Passes over the data"),
    ]];
    SYMBOLS_LEFT_OUT = Daily "symbols_left_out", "The members of a basket that a day's fit could not use.", [OF_FIT, &[
        SYMBOL,
        ("reason", Text, "Such as too few prices"),
    ]];
    PARAMETERS = Daily "parameters", "Each fit's parameters; variances are per step.", [OF_FIT, ELEMENT, &[
        ("estimate", Number, "The estimate"),
        STD_ERROR,
    ]];
    BIASES = Daily "biases", "With `calibrate`: the estimator's error on a simulated copy of each day.", [OF_FIT, ELEMENT, &[
        ("error", Number, "The copy's estimate less its truth; the mean over days bounds the bias"),
    ]];
    COVARIANCES = Daily "covariances", "The full covariance matrix of log returns over the window.", [OF_FIT, &[
        ("symbol_a", Text, "The row"),
        ("symbol_b", Text, "The column"),
        ("covariance", Number, "In squared log returns"),
        ("correlation", Number, "NULL if a variance is not positive"),
    ]];
    SIGNATURES = Daily "signatures", "From `realized`: the realized covariance at each horizon, over all offsets.", [OF_FIT, &[
        ("horizon_seconds", Number, "The length of a return, from 1 s to 30 minutes"),
        ("mean_correlation", Number, "Over the pairs; NULL for one symbol"),
        ("mean_variance", Number, "Over the symbols, in squared log returns over the window"),
        ("portfolio_variance", Number, "Of the portfolio with equal weights"),
    ]];
    MEASURES = Daily "measures", "From `realized`: each symbol's measures over the window.", [OF_FIT, &[
        SYMBOL,
        ("measure", Text, "realized_variance, realized_kernel, bipower_variation, median_variation, semivariance_down, semivariance_up, quarticity, jump_p_value, open or close"),
        ("value", Number, "Its value"),
    ]];
    CORRELOGRAMS = Daily "correlograms", "Correlations at leads and lags, for every ordered pair.", [OF_FIT, LAG, &[
        ("correlation", Number, "corr(follower's return now, leader's return `lag_seconds` earlier)"),
        STD_ERROR,
    ]];
    TESTS = Daily "tests", "Tests within one day.", [OF_FIT, &[
        ("test", Text, "granger, cross_effects, lagged_adjustment, wald_lead, or wald_ and a regressor"),
        ("leader", Text, "NULL for a test of the whole basket"),
        ("follower", Text, "NULL for a test of the whole basket"),
        ("statistic", Number, "A Wald or likelihood-ratio statistic"),
        ("degrees_of_freedom", Integer, "Restrictions tested"),
        ("p_value", Number, "From χ², or from the bootstrap if that is on"),
    ]];
    DIAGNOSTICS = Daily "diagnostics", "How well each fit suits its data.", [OF_FIT, &[
        ("diagnostic", Text, "The diagnostic's name"),
        ("symbol", Text, "NULL for one of the whole basket"),
        ("value", Number, "Its value"),
    ]];
    INTRADAY = Daily "intraday", "Filtered values through the day; variances are per step.", [OF_FIT, &[
        ("timestamp", Timestamp, "Later trades enter only through the fitted constants and the start"),
        ("quantity", Text, "variance, noise_variance, correlation, or eigenvalue_1 to eigenvalue_5"),
        ("symbol_a", Text, "NULL for a quantity of the basket"),
        ("symbol_b", Text, "NULL for a quantity of one symbol or of the basket"),
        ("value", Number, "Its value"),
    ]];
    PRICES = Daily "prices", "Latent prices at every step from a symbol's first trade (an extra table).", [OF_FIT, &[
        ("timestamp", Timestamp, "The cell's start"),
        SYMBOL,
        ("kind", Text, "adjusted (X) or efficient (P)"),
        ("filtered", Number, "The price given the trades up to the cell's end"),
        ("smoothed", Number, "The price given the whole window"),
        ("std_error", Number, "Of `smoothed`, as a price"),
    ]];
    PORTFOLIOS = Daily "portfolios", "Minimum-variance portfolios built on the previous day's fit.", [OF_FIT, &[
        ("realized_variance", Number, "The sum of the portfolio's squared log returns"),
        ("mcs_p_value", Number, "The fit's Model Confidence Set p-value that day"),
    ]];
    WEIGHTS = Daily "weights", "Those portfolios' weights (an extra table).", [OF_FIT, &[
        ("timestamp", Timestamp, "When the weights are set, from earlier trades only"),
        SYMBOL,
        ("weight", Number, "Weights add up to one"),
    ]];
    PROVENANCE = Daily "provenance", "What each row of `fits` was made with, and when.", [OF_FIT, &[
        ("settings", Text, "A JSON object: the model, step, hours and listed symbols, and every key that is not at its default"),
        ("model_version", Integer, "Grows when a release gives the model other results"),
        ("release", Text, "Of leadlag; NULL if the fit is older than this table"),
        ("run", Integer, "The last run that wrote any of the fit's rows for this date; it grows with each run"),
        ("written_at", Timestamp, "When it did; NULL if the fit is older than this table"),
    ]];
    PARAMETER_TESTS = Summary "parameter_tests", "Each parameter's mean across days.", [OF_PERIOD, ELEMENT, TEST];
    CORRELOGRAM_TESTS = Summary "correlogram_tests", "Each correlogram's mean across days.", [OF_PERIOD, LAG, TEST];
    LEADERS = Summary "leaders", "Each symbol's mean `net_lead` over the others or its reference, or a venue's `relative_speed`.", [OF_PERIOD, &[
        SYMBOL,
        ("rank", Integer, "1 leads; venues are ranked within their security"),
    ], TEST, &[
        ("security", Text, "For a venue, what it trades; otherwise NULL"),
    ]];
    DELAYS = Summary "delays", "The seconds by which each symbol is ahead of the others or its reference, from `delay_seconds`.", [OF_PERIOD, &[
        SYMBOL,
        ("rank", Integer, "1 is furthest ahead"),
    ], TEST];
    COMPARISONS = Summary "comparisons", "Paired tests of `fit` minus `other_fit` across days.", [OF_PERIOD, &[
        ("other_fit", Text, "The fit subtracted"),
    ], ELEMENT, &[
        ("lag_seconds", Number, "For the parameter `correlogram`, whose column leads its row; otherwise NULL"),
    ], TEST];
    INTRADAY_PATTERNS = Summary "intraday_patterns", "The average day, and the spread around it.", [OF_PERIOD, &[
        ("seconds_after_open", Number, "The time of day"),
        ("quantity", Text, "volatility, noise_volatility, signal_to_noise, correlation, or eigenvalue_1 to eigenvalue_5"),
        ("over", Text, "`days`: of each day's mean over symbols; `symbols`: of each symbol's or pair's mean over days"),
        ("mean", Number, "The mean"),
        ("p10", Number, "The 10% quantile"),
        ("p90", Number, "The 90% quantile"),
    ]];
    PORTFOLIO_SUMMARY = Summary "portfolio_summary", "The portfolios across the days on which every fit had one.", [OF_PERIOD, &[
        ("days", Integer, "Days compared"),
        ("mean_realized_variance", Number, "The mean over those days"),
        ("days_in_confidence_set", Integer, "Days with an `mcs_p_value` of at least 0.1"),
        ("mean_mcs_p_value", Number, "The mean over those days"),
    ]];
    VALUATIONS = Summary "valuations", "From `thin_trading`: each stock's value at each close, traded or not.", [OF_PERIOD, &[
        DATE,
        SYMBOL,
        ("value", Number, "The filtered price"),
        STD_ERROR,
        ("seconds_since_trade", Number, "From the stock's last trade to the close"),
    ]];
    DAYS_LEFT_OUT = Summary "days_left_out", "Stored fits that the summaries do not use, because they are not current.", [OF_FIT, &[
        ("reason", Text, "The settings that differ, an earlier version of the model, or damage"),
    ]];
    STUDY = Summary "study", "What `leadlag study` measured.", [&[
        ("study", Text, "The study"),
        ("scenario", Text, "The setting"),
        ("estimator", Text, "The estimator"),
        ("quantity", Text, "What is measured"),
        ("truth", Number, "Its true value, if it has one"),
        ("published", Number, "The paper's figure, if it prints one"),
        ("measured", Number, "Ours"),
        ("std_error", Number, "Its Monte Carlo standard error"),
        ("replications", Integer, "Replications that gave a value"),
    ]];
    KEPT_PRICES = Kept "prices_kept", "Prices for fits that span days.", [OF_FIT, &[
        SYMBOL,
        ("nanoseconds", Integer, "After the open"),
        ("price", Number, "The price"),
        ("side", Integer, "1, −1 or 0"),
    ]];
    MEMORY = Kept "memory", "What a fit needs to forecast the next day: its symbols, then its numbers.", [OF_FIT, &[
        SYMBOL,
        ("value", Number, "A number"),
    ]];
}

pub const USABLE_COVARIANCES: &str = "usable_covariances";

/// The query of that view, with names as `quoted` writes them. An eigenvalue that is zero can
/// round to a little less. Fits without that diagnostic are older than it, and their models
/// give no other matrices.
pub fn usable_covariances(quoted: impl Fn(&str) -> String) -> String {
    let [date, value, fits, diagnostics, covariances] =
        ["date", "value", "fits", "diagnostics", "covariances"].map(&quoted);
    let same_fit = |other: &str| {
        format!("{other}.{date} = f.{date} AND {other}.basket = f.basket AND {other}.fit = f.fit")
    };
    let columns: Vec<_> =
        COVARIANCES.columns().map(|column| format!("c.{}", quoted(column.0))).collect();
    [
        format!("SELECT {}", columns.join(", ")),
        format!("FROM {fits} f"),
        format!("LEFT JOIN {diagnostics} d ON {}", same_fit("d")),
        "  AND d.diagnostic = 'smallest_eigenvalue'".to_owned(),
        format!("JOIN {covariances} c ON {}", same_fit("c")),
        format!("WHERE f.status = 'converged' AND (d.diagnostic IS NULL OR d.{value} >= -1e-12)"),
    ]
    .join("\n")
}

impl Type {
    pub fn arrow(self) -> DataType {
        match self {
            Text => DataType::Utf8,
            Integer => DataType::Int64,
            Number => DataType::Float64,
            Date => DataType::Date32,
            Timestamp => DataType::Timestamp(TimeUnit::Microsecond, Some("UTC".into())),
        }
    }
}

impl Table {
    /// A table that is never stored.
    pub const fn passing(name: &'static str, parts: &'static [&'static [Column]]) -> Self {
        Self { name, layout: Layout::Daily, about: "", parts }
    }

    pub fn columns(&self) -> impl Iterator<Item = &'static Column> + use<> {
        self.parts.iter().copied().flatten()
    }

    pub fn schema(&self) -> SchemaRef {
        Arc::new(Schema::new(
            self.columns()
                .map(|column| Field::new(column.0, column.1.arrow(), true))
                .collect::<Vec<_>>(),
        ))
    }

    /// Whether rows belong to a basket and a fit, or else to a symbol.
    pub fn is_by_fit(&self) -> bool {
        self.columns().any(|column| column.0 == FIT.0)
    }

    pub fn folder(&self) -> String {
        if self.layout == Layout::Kept {
            format!("_state/{}", self.name)
        } else {
            self.name.to_owned()
        }
    }

    /// The key of one day's file.
    pub fn day_key(&self, date: NaiveDate) -> String {
        format!("{}/{}", self.folder(), date.format("year=%Y/%F.parquet"))
    }

    pub fn summary_key(&self) -> String {
        format!("{}/summary.parquet", self.name)
    }
}

/// The tables with a file a day.
pub fn by_day() -> impl Iterator<Item = &'static Table> {
    ALL.iter().copied().filter(|table| table.layout != Layout::Summary)
}

pub fn summaries() -> impl Iterator<Item = &'static Table> {
    ALL.iter().copied().filter(|table| table.layout == Layout::Summary)
}

/// The tables that SQL sees.
pub fn public() -> impl Iterator<Item = &'static Table> {
    ALL.iter().copied().filter(|table| table.layout != Layout::Kept)
}
