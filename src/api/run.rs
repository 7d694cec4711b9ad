//! Running a pipeline into a warehouse.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Instant, SystemTime};

use chrono::{DateTime, NaiveDate, Utc};
use leadlag_core::error::{Error, Result};
use leadlag_numerics::kalman::SimdPath;
use leadlag_storage::Store;
use leadlag_warehouse::Warehouse;

use crate::config::file::Overrides;
use crate::config::pipeline::Pipeline;
use crate::outcome::Outcome;
use crate::plan::selection::{Selection, Shard};
use crate::stages::{fit_days, summarise};
use crate::summary::leads::{self, headline};

/// What monitoring reads.
pub const LAST_RUN: &str = "_state/last_run.json";

/// What `leadlag run` takes. A field that is set wins over the pipeline file.
///
/// The work goes to rayon's current pool, and progress is logged through `tracing`.
///
/// ```no_run
/// let mut run = leadlag::Run::default();
/// run.pipeline = Some("pipeline.toml".into());
/// let outcome = run.run()?;
/// println!("{} days, {} errors", outcome.days_run, outcome.errors.len());
/// # Ok::<(), leadlag::Error>(())
/// ```
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Run {
    /// The pipeline file. Without one, `mla`, `local_level` and `risk` are fitted to one basket.
    pub pipeline: Option<PathBuf>,
    /// Trade files, folders, globs or `s3://` URLs.
    pub input: Vec<String>,
    /// The warehouse: a folder or an `s3://` URL.
    pub output: Option<String>,
    /// One basket, `all`, in place of the file's.
    pub symbols: Vec<String>,
    /// The first day.
    pub from: Option<NaiveDate>,
    /// The last day, which is included.
    pub to: Option<NaiveDate>,
    /// Whether to make again what is up to date.
    pub force: bool,
    /// Whether to only fill in [`Outcome::planned`], and write nothing.
    pub dry_run: bool,
    /// Whether to remove the rows of baskets and fits that have left the pipeline file.
    pub prune: bool,
    /// One fixed share of the days. A sharded run does not summarise.
    pub shard: Option<Shard>,
    /// Input files that will never be good, and dates, as YYYY-MM-DD, whose failures or damage
    /// cannot be mended. They stop failing this run and later ones, until they change.
    pub acknowledge: Vec<String>,
    /// The results that may be pruned although their input is gone, or be replaced by less complete
    /// ones. Each is a date, a range as `FIRST..LAST`, a basket, or a fit as `BASKET/FIT`.
    pub allow_loss: Vec<String>,
}

impl Run {
    /// Fits the days that are new, failed or stale, and then summarises.
    ///
    /// # Errors
    ///
    /// If nothing could start. A file or a fit that fails is in [`Outcome::errors`], and the
    /// rest is written.
    pub fn run(&self) -> Result<Outcome> {
        let started = Instant::now();
        let &Self { from, to, shard, force, prune, dry_run, .. } = self;
        if from.zip(to).is_some_and(|(from, to)| from > to) {
            return Err(Error::usage("--from is after --to"));
        }
        if dry_run && !self.acknowledge.is_empty() {
            return Err(Error::usage("--acknowledge has to write, so it cannot go with --dry-run"));
        }
        let pipeline = self.load()?;
        if pipeline.inputs.is_empty() {
            return Err(Error::usage(format!(
                "{} names no input; give --input PATH, or `paths` under [input]",
                pipeline.name
            )));
        }
        let warehouse = Warehouse::at(destination(&pipeline)?)?;
        let (acknowledge, allow_loss) = (self.acknowledge.clone(), self.allow_loss.clone());
        let selection =
            Selection { from, to, shard, force, prune, dry_run, acknowledge, allow_loss };
        let mut outcome = fit_days(&pipeline, &warehouse, &selection)?;
        if dry_run {
            return Ok(outcome);
        }
        if shard.is_none() {
            summarise_and_judge(&pipeline, &warehouse, false, &mut outcome).unwrap_or_else(
                |error| fail(&mut outcome, "the summaries were not written: ", &error),
            );
        }
        Ok(record(&warehouse, outcome, started))
    }

    /// Brings only what spans days up to date, as after sharded runs.
    ///
    /// # Errors
    ///
    /// As for [`Run::run`].
    pub fn summarise(&self) -> Result<Outcome> {
        let started = Instant::now();
        let pipeline = self.load()?;
        let warehouse = Warehouse::existing(destination(&pipeline)?)?;
        let mut outcome = Outcome::default();
        summarise_and_judge(&pipeline, &warehouse, self.force, &mut outcome)
            .unwrap_or_else(|error| fail(&mut outcome, "", &error));
        Ok(record(&warehouse, outcome, started))
    }

    fn load(&self) -> Result<Pipeline> {
        let overrides = Overrides {
            inputs: self.input.clone(),
            output: self.output.clone(),
            symbols: self.symbols.clone(),
        };
        Pipeline::load(self.pipeline.as_deref(), &overrides)
    }
}

fn summarise_and_judge(
    pipeline: &Pipeline,
    warehouse: &Warehouse,
    force: bool,
    outcome: &mut Outcome,
) -> Result<()> {
    summarise(pipeline, warehouse, force, outcome)?;
    let verdicts = leads::stored_verdicts(warehouse)?;
    let baskets = verdicts.chunk_by(|a, b| a.basket == b.basket);
    outcome.verdicts = baskets.map(|rows| (rows[0].basket.clone(), headline(rows))).collect();
    Ok(())
}

fn destination(pipeline: &Pipeline) -> Result<Arc<dyn Store>> {
    let missing = || {
        Error::usage(format!(
            "{} names no output; give --output DIR, or `path` under [output]",
            pipeline.name
        ))
    };
    pipeline.output.as_ref().ok_or_else(missing)?.store()
}

/// Records an error that ended a stage. One of the storage is no fault of the input.
fn fail(outcome: &mut Outcome, context: &str, error: &Error) {
    outcome.write_errors += usize::from(matches!(error, Error::Storage(_)));
    outcome.fail(format!("{context}{error}"));
}

/// Completes the outcome, and keeps it in the warehouse.
fn record(warehouse: &Warehouse, mut outcome: Outcome, started: Instant) -> Outcome {
    outcome.warehouse = warehouse.name();
    outcome.seconds = Some(started.elapsed().as_secs_f64());
    outcome.finished = Some(DateTime::<Utc>::from(SystemTime::now()).format("%FT%TZ").to_string());
    outcome.simd = Some(SimdPath::chosen().name());
    warehouse.write_json(LAST_RUN, &outcome).unwrap_or_else(|error| fail(&mut outcome, "", &error));
    outcome
}
