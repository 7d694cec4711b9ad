//! What a model returns. NaN here means "cannot be estimated", and is NULL in a table.

use leadlag_numerics::linear::{deviations, smallest_eigenvalue};
use nalgebra::{DMatrix, DVector};
use serde::{Deserialize, Serialize};

pub use super::rows::{
    Diagnostic, IntradayValue, LaggedCorrelation, LeadAtHorizon, Measure, Parameter, PricePath,
    Signature, Test,
};
use crate::error::Error;
use crate::factored::Factored;
use crate::grid::Grid;

/// The parameter that says how much later the row symbol takes in common news than the column symbol.
pub const DELAY: &str = "delay_seconds";

/// An eigenvalue of the correlations that is this near to zero may be zero.
const ROUNDING: f64 = 1e-10;

/// Below this correlation the delay between two symbols is not defined.
const MIN_CORRELATION: f64 = 0.1;

/// Why a model gave no estimates.
#[derive(Clone, Debug)]
pub enum FitError {
    /// There is too little data.
    Skipped(String),
    Failed(String),
    /// A filter of time-varying parameters diverged in this cell.
    Diverged(usize),
}

impl From<FitError> for Error {
    fn from(error: FitError) -> Self {
        match error {
            FitError::Skipped(reason) => Self::TooLittleData { reason },
            FitError::Failed(reason) => Self::FitFailed { reason },
            FitError::Diverged(row) => Self::Diverged { row },
        }
    }
}

/// The `status` column of `fits`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Status {
    #[default]
    Converged,
    NotConverged,
    Skipped,
    Failed,
}

impl Status {
    pub fn of(converged: bool) -> Self {
        if converged { Self::Converged } else { Self::NotConverged }
    }

    pub fn name(self) -> &'static str {
        ["converged", "not_converged", "skipped", "failed"][self as usize]
    }
}

/// A fit's results. The rows name symbols by their indices in `symbols`.
#[derive(Clone, Debug, Default)]
pub struct Estimates {
    /// The grid's series, then any other names that the rows use.
    pub symbols: Vec<String>,
    pub status: Status,
    pub notes: Vec<String>,
    pub observations: usize,
    pub log_likelihood: Option<f64>,
    pub parameter_count: Option<usize>,
    pub passes: Option<usize>,
    pub parameters: Vec<Parameter>,
    /// Some parameters' errors on a simulated copy of the day.
    pub biases: Vec<Parameter>,
    /// The symbol of each row, and the covariance matrix over the whole window.
    pub covariance: Option<(Vec<usize>, DMatrix<f64>)>,
    /// The matrix of all the grid's series, where it is too large for `covariance`.
    pub factored: Option<Factored>,
    /// The same matrix as the forecasts average it over days.
    pub for_forecasts: Option<Factored>,
    pub correlogram: Vec<LaggedCorrelation>,
    pub lead_curves: Vec<LeadAtHorizon>,
    /// For each series, what a later day needs to score this day's leads.
    pub prediction_moments: Vec<Vec<f64>>,
    pub tests: Vec<Test>,
    pub diagnostics: Vec<Diagnostic>,
    pub signatures: Vec<Signature>,
    pub measures: Vec<Measure>,
    pub intraday: Vec<IntradayValue>,
    pub prices: Vec<PricePath>,
    /// What the model needs to forecast the next day.
    pub forecast_state: Vec<f64>,
}

impl Estimates {
    pub fn new(grid: &Grid) -> Self {
        let symbols = grid.series.iter().map(|series| series.name.clone()).collect();
        Self { symbols, observations: grid.observations(), ..Self::default() }
    }

    pub fn aic(&self) -> Option<f64> {
        Some(2.0 * self.parameter_count? as f64 - 2.0 * self.log_likelihood?)
    }

    /// The index of a name, which is added if it is new.
    pub fn symbol(&mut self, name: &str) -> usize {
        self.symbols.iter().position(|known| known == name).unwrap_or_else(|| {
            self.symbols.push(name.to_owned());
            self.symbols.len() - 1
        })
    }

    pub fn add(
        &mut self,
        name: &'static str,
        element: Option<(usize, usize)>,
        estimate: f64,
    ) -> &mut Parameter {
        let (row, column) = element.unzip();
        self.parameters.push_mut(Parameter { name, row, column, estimate, std_error: f64::NAN })
    }

    /// Adds the elements for which `keep(row, column)` holds.
    pub fn add_elements(
        &mut self,
        name: &'static str,
        matrix: &DMatrix<f64>,
        keep: impl Fn(usize, usize) -> bool,
    ) {
        for (row, column) in elements(matrix.nrows()).filter(|&(row, column)| keep(row, column)) {
            self.add(name, Some((row, column)), matrix[(row, column)]);
        }
    }

    pub fn add_matrix(&mut self, name: &'static str, matrix: &DMatrix<f64>) {
        self.add_elements(name, matrix, |_, _| true);
    }

    pub fn add_diagonal(&mut self, name: &'static str, values: &DVector<f64>) {
        for (series, value) in values.iter().enumerate() {
            self.add(name, Some((series, series)), *value);
        }
    }

    /// Adds `net_lead`. `lagged` is the sum of the autocovariances from lag 1 on; the column leads.
    pub fn add_net_lead(&mut self, lagged: &DMatrix<f64>, long_run: &DMatrix<f64>) {
        let scales = deviations(long_run);
        let net = (lagged - lagged.transpose()).component_div(&(&scales * scales.transpose()));
        self.add_elements("net_lead", &net, |row, column| row != column);
    }

    /// Adds `delay_seconds`: the mean lag of each pair's covariance. `weighted` is S₁ + 2S₂ + …, in
    /// which the column leads, and `total` the sum over all lags, both ways. `lags` says how
    /// many of them were estimated one by one on each side.
    pub fn add_delays(
        &mut self,
        grid: &Grid,
        weighted: &DMatrix<f64>,
        total: &DMatrix<f64>,
        correlations: &DMatrix<f64>,
        lags: usize,
    ) {
        // The grid of a fit over many days only names its series.
        let prices = |series: usize| match grid.series[series]
            .cells
            .len()
            .max(grid.series[series].ticks.len())
        {
            0 => self.observations / grid.size(),
            count => count.min(grid.cells),
        };
        let prices: Vec<usize> = (0..grid.size()).map(prices).collect();
        // A model's correlation has a standard error of about 1.5/√n, and each lag of a sum 1/√n.
        let chance = (3.0 * ((2 * lags + 1) as f64).sqrt()).max(4.0);
        for (row, column) in elements(grid.size()).filter(|(row, column)| row != column) {
            // One triangle serves both ways, so that they differ only in sign.
            let pair = (row.max(column), row.min(column));
            let least = MIN_CORRELATION
                .max(chance / (prices[row].min(prices[column]) as f64).sqrt())
                .min(0.5);
            let correlation = correlations[pair];
            let is_defined = correlation.abs() >= least && correlation * total[pair] > 0.0;
            let steps = (weighted[(row, column)] - weighted[(column, row)]) / total[pair];
            self.add(
                DELAY,
                Some((row, column)),
                if is_defined { steps * grid.seconds_per_step() } else { f64::NAN },
            );
        }
    }

    /// Sets the correlogram from S₀, S₁, …, in which the column leads.
    pub fn set_autocovariances(&mut self, autocovariances: &[DMatrix<f64>]) {
        let scales = deviations(&autocovariances[0]);
        for (leader, follower) in elements(scales.len()) {
            for (lag, matrix) in autocovariances.iter().enumerate() {
                let correlation =
                    match matrix[(follower, leader)] / (scales[leader] * scales[follower]) {
                        // Rounding errors would give this 1 a variance across days, and so a t-test.
                        with_itself if lag == 0 && leader == follower => with_itself.round(),
                        other => other,
                    };
                self.correlogram.push(LaggedCorrelation {
                    leader,
                    follower,
                    lag,
                    correlation,
                    std_error: f64::NAN,
                });
            }
        }
    }

    pub fn set_covariance(&mut self, covariance: DMatrix<f64>) {
        self.covariance = Some(((0..covariance.nrows()).collect(), covariance));
    }

    /// Sets a covariance that need not be positive definite, with a note if it is not. A
    /// variance below zero is no estimate, so its row becomes unknown.
    pub fn set_checked_covariance(&mut self, mut covariance: DMatrix<f64>) {
        for (series, name) in self.symbols.iter().enumerate().take(covariance.nrows()) {
            if covariance[(series, series)] <= 0.0 {
                self.notes.push(format!(
                    "the variance of {name} is not positive, so it has no covariances"
                ));
                covariance.fill_row(series, f64::NAN);
                covariance.fill_column(series, f64::NAN);
            }
        }
        let known: Vec<usize> =
            (0..covariance.nrows()).filter(|&series| covariance[(series, series)] > 0.0).collect();
        if known.len() > 1 {
            let smallest =
                smallest_eigenvalue(&covariance.select_rows(&known).select_columns(&known));
            if smallest < -ROUNDING {
                self.notes.push("the covariance matrix is not positive semi-definite".to_owned());
            } else if smallest < ROUNDING {
                self.notes.push(
                    "the covariance matrix is singular: some returns are a mix of the others"
                        .to_owned(),
                );
            }
        }
        self.set_covariance(covariance);
    }

    pub fn diagnose(&mut self, name: &'static str, symbol: Option<usize>, value: f64) {
        self.diagnostics.push(Diagnostic { name, symbol, value });
    }

    /// A matrix parameter over the first `size` symbols, NaN where it has no row.
    pub fn matrix(&self, name: &str, size: usize) -> DMatrix<f64> {
        let mut matrix = DMatrix::repeat(size, size, f64::NAN);
        for parameter in self.parameters.iter().filter(|parameter| parameter.name == name) {
            if let Some(element) =
                parameter.row.zip(parameter.column).and_then(|at| matrix.get_mut(at))
            {
                *element = parameter.estimate;
            }
        }
        matrix
    }

    /// The first row of a parameter, which is its only one if it is of the whole basket.
    pub fn scalar(&self, name: &str) -> f64 {
        let found = self.parameters.iter().find(|parameter| parameter.name == name);
        found.map_or(f64::NAN, |parameter| parameter.estimate)
    }

    pub fn correlation(&self, leader: usize, follower: usize, lag: usize) -> f64 {
        let found = self
            .correlogram
            .iter()
            .find(|row| (row.leader, row.follower, row.lag) == (leader, follower, lag));
        found.map_or(f64::NAN, |row| row.correlation)
    }

    /// Every number that can have a standard error, with that error.
    pub fn uncertain(&mut self) -> impl Iterator<Item = (f64, &mut f64)> {
        let parameters = self.parameters.iter_mut().map(|row| (row.estimate, &mut row.std_error));
        parameters
            .chain(self.correlogram.iter_mut().map(|row| (row.correlation, &mut row.std_error)))
    }
}

/// Every (row, column) of a square matrix.
pub fn elements(size: usize) -> impl Iterator<Item = (usize, usize)> + Clone {
    (0..size).flat_map(move |row| (0..size).map(move |column| (row, column)))
}

/// Every (row, column) above the diagonal.
pub fn pairs(size: usize) -> impl Iterator<Item = (usize, usize)> + Clone {
    elements(size).filter(|(row, column)| row < column)
}
