//! The compiled half of the Python package. It only converts; `leadlag/__init__.py` is the interface.

use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;

use arrow_pyarrow::{FromPyArrow, IntoPyArrow, Table};
use leadlag::arrow::array::{RecordBatch, RecordBatchReader};
use leadlag::arrow::ffi_stream::RecordBatchStreamReader;
use leadlag::chrono::NaiveDate;
use leadlag::{DayFit, ErrorKind, ForecastScope, Run, Stop, Trades, Warehouse};
use pyo3::exceptions::PyKeyboardInterrupt;
use pyo3::prelude::*;

pyo3::import_exception!(leadlag.errors, Error);
pyo3::import_exception!(leadlag.errors, UsageError);
pyo3::import_exception!(leadlag.errors, InputError);
pyo3::import_exception!(leadlag.errors, StorageError);

/// How often a waiting call looks for Ctrl-C.
const POLL: Duration = Duration::from_millis(50);

fn raised(error: leadlag::Error) -> PyErr {
    let message = error.to_string();
    match error.kind() {
        ErrorKind::Usage => UsageError::new_err(message),
        ErrorKind::Input => InputError::new_err(message),
        ErrorKind::Storage => StorageError::new_err(message),
        ErrorKind::Stopped => PyKeyboardInterrupt::new_err(()),
        _ => Error::new_err(message),
    }
}

/// Runs `work` on other threads, and waits without the GIL. A signal handler's exception stops it.
fn interruptibly<T: Send + 'static>(
    py: Python<'_>,
    jobs: Option<usize>,
    work: impl FnOnce() -> leadlag::Result<T> + Send + 'static,
) -> PyResult<T> {
    let stop = Stop::default();
    let watched = stop.clone();
    let (sender, receiver) = mpsc::channel();
    // After Ctrl-C nobody listens any more.
    std::thread::spawn(move || drop(sender.send(watched.run(jobs, work))));
    py.detach(move || {
        loop {
            match receiver.recv_timeout(POLL) {
                Ok(result) => return result.map_err(raised),
                Err(RecvTimeoutError::Timeout) => {
                    Python::attach(|py| py.check_signals()).inspect_err(|_| stop.request())?;
                }
                Err(RecvTimeoutError::Disconnected) => {
                    return Err(Error::new_err(
                        "a panic (this is a bug in leadlag; please report it)",
                    ));
                }
            }
        }
    })
}

fn to_table(py: Python<'_>, batch: RecordBatch) -> PyResult<Bound<'_, PyAny>> {
    let schema = batch.schema();
    Table::try_new(vec![batch], schema)
        .map_err(|cause| Error::new_err(cause.to_string()))?
        .into_pyarrow(py)
}

/// One element: its row, its column, its estimate and its standard error.
type Element = (Option<usize>, Option<usize>, f64, f64);

#[pyclass(frozen, module = "leadlag._native")]
struct Fit(DayFit);

#[pymethods]
impl Fit {
    fn date(&self) -> String {
        self.0.date.to_string()
    }

    fn model(&self) -> &str {
        self.0.fit.model()
    }

    fn converged(&self) -> bool {
        self.0.fit.converged()
    }

    fn symbols(&self) -> Vec<String> {
        self.0.fit.symbols().to_vec()
    }

    fn notes(&self) -> Vec<String> {
        self.0.fit.notes().to_vec()
    }

    fn warnings(&self) -> Vec<String> {
        self.0.warnings.clone()
    }

    fn log_likelihood(&self) -> Option<f64> {
        self.0.fit.log_likelihood()
    }

    fn covariance(&self) -> Vec<(&str, Vec<f64>)> {
        self.0.fit.covariance_matrix().unwrap_or_default()
    }

    fn parameters(&self) -> Vec<(&str, Element)> {
        let parameters = self.0.fit.parameters().iter();
        parameters
            .map(|row| (row.name, (row.row, row.column, row.estimate, row.std_error)))
            .collect()
    }

    fn table<'py>(&self, py: Python<'py>, name: &str) -> PyResult<Bound<'py, PyAny>> {
        to_table(py, self.0.table(name).map_err(raised)?.clone())
    }

    fn summary(&self) -> String {
        self.0.fit.to_string()
    }
}

/// The days that were fitted, and the date and the reason of each that could not be.
type Fits = (Vec<Fit>, Vec<(String, String)>);

/// `pipeline` is a pipeline file's keys, as JSON. It is an error if no day can be fitted.
#[pyfunction]
fn fit(trades: &Bound<'_, PyAny>, pipeline: &str, jobs: Option<usize>) -> PyResult<Fits> {
    let unusable =
        |cause: &dyn std::fmt::Display| UsageError::new_err(format!("the options: {cause}"));
    let keys: toml::Table = serde_json::from_str(pipeline).map_err(|cause| unusable(&cause))?;
    let pipeline = toml::to_string(&keys).map_err(|cause| unusable(&cause))?;
    let stream = RecordBatchStreamReader::from_pyarrow_bound(trades)?;
    let schema = stream.schema();
    // DuckDB's threads may need the GIL to make the batches.
    let batches = trades.py().detach(|| stream.collect::<Result<Vec<_>, _>>());
    let batches =
        batches.map_err(|cause| InputError::new_err(format!("the data frame: {cause}")))?;
    let work = move || Trades::new(schema, batches)?.fit_days(&pipeline);
    let (mut fits, mut failures) = (Vec::new(), Vec::new());
    for (date, day) in interruptibly(trades.py(), jobs, work)? {
        match day {
            Ok(day) => fits.push(Fit(day)),
            Err(error) => failures.push((date, error)),
        }
    }
    if fits.is_empty() && !failures.is_empty() {
        return Err(raised(failures.swap_remove(0).1));
    }
    Ok((fits, failures.iter().map(|(date, error)| (date.to_string(), error.to_string())).collect()))
}

/// The arguments of `leadlag.run`.
#[derive(FromPyObject)]
#[pyo3(from_item_all)]
struct RunArguments {
    pipeline: Option<std::path::PathBuf>,
    input: Vec<String>,
    output: Option<String>,
    symbols: Vec<String>,
    first: Option<String>,
    last: Option<String>,
    force: bool,
    prune: bool,
    acknowledge: Vec<String>,
    allow_loss: Vec<String>,
    dry_run: bool,
    jobs: Option<usize>,
}

fn parse_date(text: Option<String>) -> PyResult<Option<NaiveDate>> {
    let wrong = |text| UsageError::new_err(format!("{text:?} is not a date; write YYYY-MM-DD"));
    text.map(|text| text.parse().map_err(|_| wrong(text))).transpose()
}

/// The outcome as JSON, and its warnings.
#[pyfunction]
fn run(py: Python<'_>, arguments: RunArguments) -> PyResult<(String, Vec<String>)> {
    let mut run = Run::default();
    run.pipeline = arguments.pipeline;
    run.input = arguments.input;
    run.output = arguments.output;
    run.symbols = arguments.symbols;
    run.from = parse_date(arguments.first)?;
    run.to = parse_date(arguments.last)?;
    run.force = arguments.force;
    run.prune = arguments.prune;
    run.acknowledge = arguments.acknowledge;
    run.allow_loss = arguments.allow_loss;
    run.dry_run = arguments.dry_run;
    let outcome = interruptibly(py, arguments.jobs, move || run.run())?;
    let json =
        serde_json::to_string(&outcome).map_err(|cause| Error::new_err(cause.to_string()))?;
    Ok((json, outcome.warnings))
}

#[pyfunction]
fn sql(py: Python<'_>, warehouse: String, query: String) -> PyResult<Bound<'_, PyAny>> {
    to_table(py, interruptibly(py, None, move || Warehouse::open(&warehouse)?.sql(&query))?)
}

/// Numbers as NumPy holds them in memory.
fn to_bytes(numbers: &[f64]) -> Vec<u8> {
    numbers.iter().flat_map(|number| number.to_ne_bytes()).collect()
}

fn from_bytes(bytes: &[u8]) -> Vec<f64> {
    bytes.as_chunks::<8>().0.iter().map(|number| f64::from_ne_bytes(*number)).collect()
}

/// A forecast's date, basket, fit, symbols, matrix, days and stale days.
type Covariance = (String, String, String, Vec<String>, Vec<u8>, Vec<usize>, Vec<usize>);

#[pyfunction]
fn covariance(
    py: Python<'_>,
    warehouse: String,
    basket: Option<String>,
    fit: Option<String>,
    date: Option<String>,
    symbols: Option<Vec<String>>,
) -> PyResult<Covariance> {
    let mut scope = ForecastScope::default();
    (scope.basket, scope.fit, scope.date, scope.symbols) =
        (basket, fit, parse_date(date)?, symbols);
    let leadlag::Covariance { date, basket, fit, symbols, matrix, days, stale_days, .. } =
        interruptibly(py, None, move || Warehouse::open(&warehouse)?.covariance(&scope))?;
    Ok((date.to_string(), basket, fit, symbols, to_bytes(&matrix), days, stale_days))
}

#[pyfunction]
fn forecast(
    py: Python<'_>,
    symbols: usize,
    covariances: &[u8],
    returns: Option<&[u8]>,
) -> PyResult<Vec<u8>> {
    let (covariances, returns) = (from_bytes(covariances), returns.map(from_bytes));
    let work = move || leadlag::forecast(symbols, &covariances, returns.as_deref());
    interruptibly(py, None, work).map(|forecasts| to_bytes(&forecasts))
}

#[pyfunction]
fn command(py: Python<'_>, arguments: Vec<std::ffi::OsString>) -> u8 {
    py.detach(|| leadlag::cli::run(arguments))
}

#[pymodule]
mod _native {
    #[pymodule_export]
    use super::{Fit, command, covariance, fit, forecast, run, sql};
}
