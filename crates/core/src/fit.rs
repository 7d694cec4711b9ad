//! A model fitted to arrays, and its estimates.

use std::collections::BTreeMap;
use std::fmt;

use leadlag_numerics::linear::{deviations, mean_correlation};
use nalgebra::DMatrix;

use crate::clean::flags::unit_change;
use crate::error::{Error, Result};
use crate::estimation::Estimation;
use crate::grid::{Grid, SECOND};
use crate::models::estimates::DELAY;
use crate::models::model::LeftOut;
use crate::models::rows::{
    Diagnostic, IntradayValue, LaggedCorrelation, LeadAtHorizon, Measure, Parameter, PricePath,
    Signature, Test,
};
use crate::models::thin_trading::Stock;
use crate::models::{AnyModel, Estimates, LocalLevel, Mla, Request, Status, ThinTrading, misfit};

/// A model fitted to one [`Grid`].
///
/// Its lists are the rows that a warehouse would hold. A symbol in them is an index into
/// [`Fit::symbols`], and NaN stands for what cannot be estimated. It prints as a summary.
#[derive(Clone, Debug)]
pub struct Fit {
    model: &'static str,
    estimates: Estimates,
    /// The parameters' estimates, by name and element.
    elements: BTreeMap<(&'static str, Element), f64>,
}

/// A row and a column, or `None` for a parameter of the whole basket.
type Element = Option<(usize, usize)>;

impl Fit {
    /// Fits any of the [`models`](crate::models), with its options.
    ///
    /// ```
    /// # use leadlag_core as leadlag;
    /// use leadlag::models::{Mla, Structure};
    /// # let prices = |step: u32| (0..900u32).map(|row| Some(100.0 + f64::from(row * row * step % 31))).collect::<Vec<_>>();
    /// # let grid = leadlag::Grid::from_prices([("A", &prices(3)[..]), ("B", &prices(7)[..])])?;
    ///
    /// let mut model = Mla::default();
    /// model.structure = Structure::Diagonal;
    /// let fit = leadlag::Fit::new(model, &grid)?;
    /// assert_eq!(fit.parameter("lead_lag", "A", "B"), Some(0.0));
    /// println!("{fit}");
    /// # Ok::<(), leadlag::Error>(())
    /// ```
    ///
    /// # Errors
    ///
    /// [`Error::BadOption`], [`Error::BasketSize`] and [`Error::UnusableSeries`] before the fit, and
    /// [`Error::Input`] if a price jumps by a power of ten;
    /// [`Error::TooLittleData`], [`Error::FitFailed`] and [`Error::Diverged`] from it. A fit that
    /// does not converge is no error: see [`Fit::converged`].
    pub fn new(model: impl Into<AnyModel>, grid: &Grid) -> Result<Self> {
        Self::of_grid(&model.into(), grid, Request::default())
    }

    /// The same, with [`Fit::prices`] for the models that have latent prices.
    ///
    /// # Errors
    ///
    /// As for [`Fit::new`].
    pub fn with_prices(model: impl Into<AnyModel>, grid: &Grid) -> Result<Self> {
        Self::of_grid(&model.into(), grid, Request { prices: true, ..Request::default() })
    }

    /// The same, with another seed for the models that draw random numbers, as the bootstrap does.
    ///
    /// # Errors
    ///
    /// As for [`Fit::new`].
    pub fn with_seed(model: impl Into<AnyModel>, grid: &Grid, seed: u64) -> Result<Self> {
        Self::of_grid(&model.into(), grid, Request { seed, ..Request::default() })
    }

    /// Fits the multi-asset lagged adjustment model to up to 50 symbols, by maximum likelihood.
    ///
    /// # Errors
    ///
    /// As for [`Fit::new`].
    pub fn mla(grid: &Grid) -> Result<Self> {
        Self::new(Mla::default(), grid)
    }

    /// Fits the local level model, which has no leads or lags, to up to 200 symbols.
    ///
    /// # Errors
    ///
    /// As for [`Fit::new`].
    pub fn local_level(grid: &Grid) -> Result<Self> {
        Self::new(LocalLevel::default(), grid)
    }

    /// Fits a thin market to each stock's whole history of (nanoseconds, price). Variances are
    /// per day. A stock with too few trades is left out, and named in [`Fit::notes`].
    ///
    /// ```
    /// # use leadlag_core as leadlag;
    /// let day = 86_400_000_000_000;
    /// let trades: Vec<_> = (0..60).map(|n| (n * day, 50.0 + (n * n % 11) as f64)).collect();
    /// let fit = leadlag::Fit::thin_market(&Default::default(), [("A", &trades[..])])?;
    /// assert!(fit.covariance("A", "A").is_some());
    /// # Ok::<(), leadlag::Error>(())
    /// ```
    ///
    /// # Errors
    ///
    /// As for [`Fit::new`], and if a price is not positive and finite.
    pub fn thin_market<'a>(
        model: &ThinTrading,
        stocks: impl IntoIterator<Item = (&'a str, &'a [(i64, f64)])>,
    ) -> Result<Self> {
        let stock = |(name, trades): (&str, &[(i64, f64)])| {
            crate::grid::check_prices(name, trades.iter().map(|trade| Some(trade.1)))?;
            let in_days =
                |&(time, price): &(i64, f64)| (time as f64 / (86_400 * SECOND) as f64, price.ln());
            let trades = trades.iter().map(in_days).collect();
            Ok(Stock { name: name.to_owned(), trades, events: Vec::new() })
        };
        let stocks: Vec<Stock> = stocks.into_iter().map(stock).collect::<Result<_>>()?;
        let any = AnyModel::from(model.clone());
        check(&any, SECOND, stocks.len())?;
        let mut estimates = model.fit_market(stocks, 0)?.estimates;
        misfit::diagnose(&mut estimates, None);
        Ok(Self::of(&any, estimates))
    }

    fn of_grid(model: &AnyModel, grid: &Grid, request: Request) -> Result<Self> {
        check(model, grid.step, grid.size())?;
        let has_ticks = grid.series.iter().any(|series| !series.ticks.is_empty());
        let grid = if model.get().capabilities().uses_ticks && !has_ticks {
            grid.with_cells_as_ticks()
        } else {
            grid.clone()
        };
        for (name, rows, log_prices) in grid.log_prices() {
            if let Some(jump) = unit_change(rows.len(), |index| log_prices[index].exp()) {
                let row = rows[jump.end];
                return Err(Error::input(format!(
                    "{name}, row {row}: the price jumps as if its unit had changed; rescale it, or fit each part alone"
                )));
            }
        }
        let estimation = Estimation::new(model.get(), grid, 0);
        if let Some(LeftOut { symbol, flaw }) = estimation.left_out.first().cloned() {
            return Err(Error::UnusableSeries { symbol, flaw });
        }
        Ok(Self::of(model, estimation.fit(request, None)?.0))
    }

    #[doc(hidden)]
    pub fn of(model: &AnyModel, mut estimates: Estimates) -> Self {
        if let Some(factored) = estimates.factored.take() {
            estimates.set_covariance(factored.dense());
        }
        let key = |row: &Parameter| (row.name, row.row.zip(row.column));
        let elements = estimates.parameters.iter().map(|row| (key(row), row.estimate)).collect();
        Self { model: model.name(), estimates, elements }
    }

    fn index(&self, symbol: &str) -> Option<usize> {
        self.estimates.symbols.iter().position(|name| name == symbol)
    }

    fn element(&self, name: &str, element: Element) -> Option<f64> {
        let elements: &BTreeMap<(&str, Element), f64> = &self.elements;
        known(*elements.get(&(name, element))?)
    }

    /// The model's name, as a pipeline file spells it.
    pub fn model(&self) -> &'static str {
        self.model
    }

    /// The series fitted, and after them any securities that a model of venues names.
    pub fn symbols(&self) -> &[String] {
        &self.estimates.symbols
    }

    /// Whether the optimiser met its tolerance, or the estimator has a closed form.
    pub fn converged(&self) -> bool {
        self.estimates.status == Status::Converged
    }

    /// Warnings, and the reasons for what could not be estimated.
    pub fn notes(&self) -> &[String] {
        &self.estimates.notes
    }

    /// The log-likelihood of the log prices, with its constants.
    pub fn log_likelihood(&self) -> Option<f64> {
        self.estimates.log_likelihood
    }

    /// Akaike's criterion; lower is better.
    pub fn aic(&self) -> Option<f64> {
        self.estimates.aic()
    }

    /// The number of passes over the data that the optimiser took.
    pub fn passes(&self) -> Option<usize> {
        self.estimates.passes
    }

    /// One element of a parameter, by its name in the `parameters` table, such as `lead_lag`
    /// or `net_lead`. The column symbol acts on the row symbol, and variances are per step.
    pub fn parameter(&self, name: &str, row: &str, column: &str) -> Option<f64> {
        self.element(name, Some((self.index(row)?, self.index(column)?)))
    }

    /// A parameter of the whole basket, such as `degrees_of_freedom`; `None` for a matrix.
    pub fn scalar(&self, name: &str) -> Option<f64> {
        self.element(name, None)
    }

    /// The covariance of two symbols' log returns over the whole grid.
    pub fn covariance(&self, first: &str, second: &str) -> Option<f64> {
        let (rows, matrix) = self.estimates.covariance.as_ref()?;
        let row = |symbol| rows.iter().position(|row| self.symbols()[*row] == symbol);
        known(matrix[(row(first)?, row(second)?)])
    }

    /// The covariance matrix by rows, with the symbol of each.
    pub fn covariance_matrix(&self) -> Option<Vec<(&str, Vec<f64>)>> {
        let (rows, matrix) = self.estimates.covariance.as_ref()?;
        // As in a warehouse, one triangle serves both.
        let values = |row: usize| {
            (0..rows.len()).map(|column| matrix[(row.max(column), row.min(column))]).collect()
        };
        Some(
            rows.iter()
                .enumerate()
                .map(|(row, symbol)| (self.symbols()[*symbol].as_str(), values(row)))
                .collect(),
        )
    }

    /// The correlation of the follower's return with the leader's `lag` steps earlier, up to
    /// the model's `max_lag`.
    pub fn lagged_correlation(&self, leader: &str, follower: &str, lag: usize) -> Option<f64> {
        known(self.estimates.correlation(self.index(leader)?, self.index(follower)?, lag))
    }

    /// Every element of every parameter, with its standard error.
    pub fn parameters(&self) -> &[Parameter] {
        &self.estimates.parameters
    }

    /// The correlations at leads and lags, for every ordered pair.
    pub fn correlogram(&self) -> &[LaggedCorrelation] {
        &self.estimates.correlogram
    }

    /// From `Leads`: each symbol's lead at each horizon.
    pub fn lead_curves(&self) -> &[LeadAtHorizon] {
        &self.estimates.lead_curves
    }

    /// The tests within the day.
    pub fn tests(&self) -> &[Test] {
        &self.estimates.tests
    }

    /// How well the model suits the data.
    pub fn diagnostics(&self) -> &[Diagnostic] {
        &self.estimates.diagnostics
    }

    /// From `Realized`: the covariance matrix at each horizon, in three numbers.
    pub fn signatures(&self) -> &[Signature] {
        &self.estimates.signatures
    }

    /// From `Realized`: each symbol's measures.
    pub fn measures(&self) -> &[Measure] {
        &self.estimates.measures
    }

    /// From the time-varying models: variances and correlations through the day.
    pub fn intraday(&self) -> &[IntradayValue] {
        &self.estimates.intraday
    }

    /// From [`Fit::with_prices`]: the latent prices.
    pub fn prices(&self) -> &[PricePath] {
        &self.estimates.prices
    }
}

fn known(value: f64) -> Option<f64> {
    value.is_finite().then_some(value)
}

fn check(model: &AnyModel, step: i64, symbols: usize) -> Result<()> {
    model.get().check(step)?;
    let most = model.get().capabilities().most_symbols;
    if (1..=most).contains(&symbols) { Ok(()) } else { Err(Error::BasketSize { symbols, most }) }
}

impl fmt::Display for Fit {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        const MOST_ROWS: usize = 20;
        let estimates = &self.estimates;
        let status = estimates.status.name();
        write!(out, "{}, {status}, on {} prices", self.model, estimates.observations)?;
        if let Some(log_likelihood) = self.log_likelihood() {
            write!(out, "\nlog-likelihood    {log_likelihood:.2}")?;
        }
        let size = self.symbols().len();
        let mut volatilities = vec![f64::NAN; size];
        if let Some((rows, matrix)) = &estimates.covariance {
            rows.iter()
                .zip(&deviations(matrix))
                .for_each(|(row, value)| volatilities[*row] = *value);
            if let Some(correlation) = known(mean_correlation(matrix)) {
                write!(out, "\nmean correlation  {correlation:.3}")?;
            }
        }
        let (parameter, heading) = match estimates.lead_curves.is_empty() {
            true => ("net_lead", "  net lead"),
            false => (DELAY, "  ahead, s"),
        };
        let leads: DMatrix<f64> = estimates.matrix(parameter, size);
        let has_leads = leads.iter().any(|lead| lead.is_finite());
        let width = self.symbols().iter().map(|name| name.chars().count()).fold(6, usize::max);
        write!(out, "\n\n{:width$}  volatility{}", "symbol", if has_leads { heading } else { "" })?;
        for (symbol, name) in self.symbols().iter().enumerate().take(MOST_ROWS) {
            let percent = known(volatilities[symbol]).map(|value| format!("{:.3}%", 100.0 * value));
            write!(out, "\n{name:width$}  {:>10}", percent.unwrap_or_default())?;
            let over_others: Vec<f64> =
                leads.column(symbol).iter().copied().filter_map(known).collect();
            if let Some(lead) = known(leadlag_numerics::statistics::mean(&over_others)) {
                write!(out, "  {lead:>+8.3}")?;
            }
        }
        if size > MOST_ROWS {
            write!(out, "\nand {} more", size - MOST_ROWS)?;
        }
        self.notes().iter().try_for_each(|note| write!(out, "\nnote: {note}"))
    }
}
