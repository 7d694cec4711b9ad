//! `leadlag run`

use std::fmt::Write;
use std::path::PathBuf;
use std::time::Instant;

use chrono::NaiveDate;
use serde::Serialize;

use super::shared::{Ending, Style, say, say_json, shell_word};
use crate::error::{Error, Result};
use crate::pipeline::{self, Outcome, Overrides, Pipeline, Selection, Shard};
use crate::summary::summarise;
use crate::text::{counted, listed};
use crate::warehouse::stored::Leader;
use crate::warehouse::{Warehouse, output, tables};

const LAST_RUN: &str = "_state/last_run.json";
/// Rankings shown at the end of a run.
const MOST_RANKINGS: usize = 8;

/// Fit the days that are new, failed or stale, and then summarise
#[derive(Default, clap::Args)]
#[command(
    after_help = "Examples:\n  leadlag run pipeline.toml\n  leadlag run --input trades/ --output warehouse/ --symbols C,JPM,GS --from 2014-01-02"
)]
pub struct Run {
    /// The pipeline file; without one, `mla` and `local_level` are fitted to one basket
    pub pipeline: Option<PathBuf>,
    /// Trade files, folders, globs or s3:// URLs
    #[arg(long, short, value_name = "PATH")]
    pub input: Vec<String>,
    /// The warehouse: a folder or an s3:// URL
    #[arg(long, short, value_name = "DIR")]
    pub output: Option<String>,
    /// One basket, `all`, in place of the file's
    #[arg(long, value_delimiter = ',', value_name = "A,B,C")]
    pub symbols: Vec<String>,
    /// The first day, as YYYY-MM-DD
    #[arg(long, value_name = "DATE")]
    pub from: Option<NaiveDate>,
    /// The last day, which is included
    #[arg(long, value_name = "DATE")]
    pub to: Option<NaiveDate>,
    /// Fit again what is up to date
    #[arg(long)]
    pub force: bool,
    /// Say what would run and why, and write nothing
    #[arg(long)]
    pub dry_run: bool,
    /// Remove the rows of baskets and fits that have left the pipeline file
    #[arg(long)]
    pub prune: bool,
    /// Take the Ith of N fixed shares of the days, and do not summarise
    #[arg(long, value_name = "I/N")]
    pub shard: Option<Shard>,
    /// How the run's summary is printed
    #[arg(long, value_enum, default_value_t)]
    pub(super) format: Style,
}

/// What monitoring reads.
#[derive(Serialize)]
struct Summary<'a> {
    #[serde(flatten)]
    outcome: &'a Outcome,
    finished: String,
    seconds: f64,
    simd: &'static str,
}

pub(super) fn destination(
    pipeline: &Pipeline,
) -> Result<std::sync::Arc<dyn crate::storage::Store>> {
    let missing = || {
        Error::usage(format!(
            "{} names no output; give --output DIR, or `path` under [output]",
            pipeline.name
        ))
    };
    pipeline.output.as_ref().ok_or_else(missing)?.store()
}

impl Run {
    pub(super) fn run(self) -> Result<Ending> {
        let started = Instant::now();
        let Self { from, to, shard, force, prune, dry_run, format, .. } = self;
        if from.zip(to).is_some_and(|(from, to)| from > to) {
            return Err(Error::usage("--from is after --to"));
        }
        let pipeline = Pipeline::load(
            self.pipeline.as_deref(),
            &Overrides { inputs: self.input, output: self.output, symbols: self.symbols },
        )?;
        if pipeline.inputs.is_empty() {
            return Err(Error::usage(format!(
                "{} names no input; give --input PATH, or `paths` under [input]",
                pipeline.name
            )));
        }
        let warehouse = Warehouse::at(destination(&pipeline)?)?;
        let mut outcome = pipeline::run(
            &pipeline,
            &warehouse,
            &Selection { from, to, shard, force, prune, dry_run },
        )?;
        if dry_run {
            return if format == Style::Json { say_json(&outcome) } else { say(plan(&outcome)) }
                .map(|()| Ending::Done);
        }
        if shard.is_none() {
            summarise(&pipeline, &warehouse, false, &mut outcome).unwrap_or_else(|error| {
                outcome.fail(format!("the summaries were not written: {error}"))
            });
        }
        finish(&warehouse, outcome, started, format, shard.is_none())
    }
}

fn plan(outcome: &Outcome) -> String {
    let lines = outcome.planned.iter().flat_map(|(date, reasons)| {
        reasons.iter().map(move |(reason, what)| format!("{date}  {}: {reason}\n", listed(what, 6)))
    });
    format!(
        "{}{} to run, {} up to date.",
        lines.collect::<String>(),
        counted(outcome.planned.len(), "day"),
        outcome.days_up_to_date
    )
}

/// Records and prints what a run did.
pub(super) fn finish(
    warehouse: &Warehouse,
    mut outcome: Outcome,
    started: Instant,
    format: Style,
    summarised: bool,
) -> Result<Ending> {
    let (seconds, simd) =
        (started.elapsed().as_secs_f64(), crate::kalman::SimdPath::chosen().name());
    let finished = chrono::DateTime::<chrono::Utc>::from(std::time::SystemTime::now())
        .format("%FT%TZ")
        .to_string();
    let summary = serde_json::to_value(Summary { outcome: &outcome, finished, seconds, simd })
        .map_err(Error::internal)?;
    warehouse
        .write_json(LAST_RUN, &summary)
        .unwrap_or_else(|error| outcome.fail(error.to_string()));
    let Outcome { days_run, days_up_to_date, fits, errors, .. } = &outcome;
    let failed_fits = fits.get("failed").copied().unwrap_or(0);
    tracing::info!(
        days_run,
        days_up_to_date,
        failed_fits,
        errors = errors.len(),
        seconds = (seconds * 1e3).round() / 1e3,
        "finished"
    );

    if format == Style::Json {
        say_json(&summary)?;
    } else {
        let fits: Vec<_> = fits
            .iter()
            .map(|(status, count)| format!("{count} {}", status.replace('_', " ")))
            .collect();
        let fits =
            if fits.is_empty() { String::new() } else { format!(" Fits: {}.", fits.join(", ")) };
        let place = shell_word(warehouse.name());
        let days = if days_run + days_up_to_date > 0 {
            format!("Ran {}, with {days_up_to_date} up to date,", counted(*days_run, "day"))
        } else {
            "Finished".to_owned()
        };
        say(format!("{days} in {seconds:.1} s.{fits}"))?;
        if !errors.is_empty() {
            say(format!(
                "There were errors; `leadlag status {place}` lists the days and files that failed."
            ))?;
        }
        if summarised && let Ok(rankings) = rankings(warehouse) {
            let query = match rankings.is_empty() {
                true => "SELECT * FROM fits ORDER BY date LIMIT 20",
                false => {
                    "SELECT basket, fit, rank, symbol, mean, stars FROM leaders WHERE period = 'all'"
                }
            };
            say(format!("{rankings}\nTry:\n  leadlag sql {place} \"{query}\""))?;
        }
    }
    Ok(if errors.is_empty() { Ending::Done } else { Ending::PartlyFailed })
}

/// Who leads in each basket and fit, over all days.
fn rankings(warehouse: &Warehouse) -> Result<String> {
    let leaders = warehouse.read_table(&tables::LEADERS, &tables::LEADERS.summary_key())?;
    let rows: Vec<_> = Leader::read(&leaders)?
        .filter(|row| row.period == "all" && !row.basket.contains('/'))
        .collect();
    let mut text = String::new();
    for ranking in rows.chunk_by(|_, next| next.rank > 1).take(MOST_RANKINGS) {
        let first = ranking[0];
        let verdict = crate::summary::verdict(first.symbol, first.days, first.q_value);
        // Writing to a string cannot fail.
        let _ = writeln!(text, "\n{} ({}): {verdict}.", first.basket, first.fit);
        for row in ranking.iter().take(10) {
            let statistic = Some(row.t_statistic)
                .filter(|value| value.is_finite())
                .map_or(String::new(), |value| format!("t = {value:5.1}"));
            let mean = output::rounded(row.mean, 3);
            let line = format!(
                "  {:>2}  {:<10} {mean:>9}  {statistic} {}",
                row.rank, row.symbol, row.stars
            );
            let _ = writeln!(text, "{}", line.trim_end());
        }
    }
    Ok(text)
}
