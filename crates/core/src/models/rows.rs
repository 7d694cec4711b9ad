//! The rows of a fit's estimates.
//!
//! A symbol is an index into [`Fit::symbols`](crate::Fit::symbols). NaN means "cannot be estimated".

/// One element of a parameter. Variances are per step.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Parameter {
    /// Its name, as in the table `parameters`.
    pub name: &'static str,
    /// The symbol acted on; `None` for a parameter of the whole basket.
    pub row: Option<usize>,
    /// The symbol that acts, or leads.
    pub column: Option<usize>,
    /// The estimate.
    pub estimate: f64,
    /// Its standard error.
    pub std_error: f64,
}

/// corr(follower's return now, leader's return `lag` steps earlier).
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct LaggedCorrelation {
    /// The symbol whose return comes first.
    pub leader: usize,
    /// The symbol whose return comes later.
    pub follower: usize,
    /// The lag in steps, from 0.
    pub lag: usize,
    /// The correlation.
    pub correlation: f64,
    /// Its standard error.
    pub std_error: f64,
}

/// How far a symbol is ahead of the others, or of the reference, at one horizon.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct LeadAtHorizon {
    /// The symbol.
    pub symbol: usize,
    /// The horizon. It stands for price swings with periods from two to about six times as long.
    pub horizon_seconds: f64,
    /// The lead; negative for a lag.
    pub seconds_ahead: f64,
    /// Its standard error.
    pub std_error: f64,
    /// The size of the correlation at this horizon once the lead is taken out, from 0 to 1.
    pub coherence: f64,
}

/// A test within one day.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Test {
    /// Its name, as in the table `tests`.
    pub name: &'static str,
    /// The leader and the follower; `None` for a test of the whole basket.
    pub pair: Option<(usize, usize)>,
    /// A Wald or likelihood-ratio statistic.
    pub statistic: f64,
    /// The number of restrictions tested.
    pub degrees_of_freedom: usize,
    /// The p-value, from χ², or from the bootstrap if that is on.
    pub p_value: f64,
}

/// How well a model suits its data.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Diagnostic {
    /// Its name, as in the table `diagnostics`.
    pub name: &'static str,
    /// The symbol; `None` for a diagnostic of the whole basket.
    pub symbol: Option<usize>,
    /// Its value.
    pub value: f64,
}

/// The realized covariance matrix at one horizon, in three numbers.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Signature {
    /// The length of a return.
    pub horizon_seconds: f64,
    /// The mean correlation over the pairs.
    pub mean_correlation: f64,
    /// The mean variance over the symbols.
    pub mean_variance: f64,
    /// The variance of the equal-weight portfolio.
    pub portfolio_variance: f64,
}

/// One symbol's measure over the window.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Measure {
    /// Its name, as in the table `measures`.
    pub name: &'static str,
    /// The symbol.
    pub symbol: usize,
    /// Its value.
    pub value: f64,
}

/// A filtered value at the start of a cell. Variances are per step.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct IntradayValue {
    /// The grid's row.
    pub cell: usize,
    /// Its name, as in the table `intraday`.
    pub quantity: &'static str,
    /// The symbol; `None` for a quantity of the basket.
    pub first: Option<usize>,
    /// The other symbol of a correlation.
    pub second: Option<usize>,
    /// Its value.
    pub value: f64,
}

/// A latent price at every cell.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct PricePath {
    /// The symbol.
    pub symbol: usize,
    /// Which price it is: `adjusted` or `efficient`.
    pub kind: &'static str,
    /// The estimate given the trades up to the cell's end.
    pub filtered: Vec<f64>,
    /// The estimate given the whole window.
    pub smoothed: Vec<f64>,
    /// The standard error of `smoothed`.
    pub std_error: Vec<f64>,
}
