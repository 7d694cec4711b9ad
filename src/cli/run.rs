//! `leadlag run`

use std::path::PathBuf;

use chrono::NaiveDate;
use leadlag_core::error::{Error, Result};
use leadlag_core::text::{counted, listed};

use super::shared::{Ending, Style, say, say_json, say_lines, shell_word};
use super::verdicts;
use crate::api;
use crate::outcome::Outcome;
use crate::plan::selection::Shard;

/// Fit the days that are new, failed or stale, and then summarise
#[derive(Default, clap::Args)]
#[command(
    after_help = "Examples:\n  leadlag run pipeline.toml\n  leadlag run --input trades/ --output warehouse/ --symbols C,JPM,GS --from 2014-01-02"
)]
pub struct Run {
    /// The pipeline file; without one, `mla`, `local_level` and `risk` are fitted to one basket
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
    /// Accept an input file that will never be good, or a day's failures or damage, so that later
    /// runs do not fail for it; can be repeated
    #[arg(long, value_name = "FILE|DATE")]
    pub acknowledge: Vec<String>,
    /// Let these results be pruned although their input is gone, or be replaced by less complete
    /// ones; can be repeated
    #[arg(long, value_name = "DATE|FIRST..LAST|BASKET|BASKET/FIT")]
    pub allow_loss: Vec<String>,
    /// How the run's summary is printed
    #[arg(long, value_enum, default_value_t)]
    pub(super) format: Style,
}

impl Run {
    pub(super) fn run(self) -> Result<Ending> {
        let Self {
            pipeline,
            input,
            output,
            symbols,
            from,
            to,
            force,
            dry_run,
            prune,
            shard,
            acknowledge,
            allow_loss,
            format,
        } = self;
        let outcome = api::Run {
            pipeline,
            input,
            output,
            symbols,
            from,
            to,
            force,
            dry_run,
            prune,
            shard,
            acknowledge,
            allow_loss,
        }
        .run()?;
        if dry_run {
            return if format == Style::Json {
                say_json(&outcome)
            } else {
                say_lines(plan(&outcome))
            }
            .map(|()| Ending::Done);
        }
        finish(&outcome, format, shard.is_none())
    }
}

fn plan(outcome: &Outcome) -> impl Iterator<Item = String> {
    let lines = outcome.planned.iter().flat_map(|(date, reasons)| {
        reasons.iter().map(move |(reason, what)| format!("{date}  {}: {reason}", listed(what, 6)))
    });
    let days = counted(outcome.planned.len(), "day");
    lines.chain([format!("{days} to run, {} up to date.", outcome.days_up_to_date)])
}

/// Prints what a run did.
pub(super) fn finish(outcome: &Outcome, format: Style, summarised: bool) -> Result<Ending> {
    let Outcome { days_run, days_up_to_date, fits, errors, .. } = outcome;
    let seconds = outcome.seconds.unwrap_or_default();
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
        say_json(&serde_json::to_value(outcome).map_err(Error::internal)?)?;
    } else {
        let fits: Vec<_> = fits
            .iter()
            .map(|(status, count)| format!("{count} {}", status.replace('_', " ")))
            .collect();
        let fits =
            if fits.is_empty() { String::new() } else { format!(" Fits: {}.", fits.join(", ")) };
        let location = shell_word(&outcome.warehouse);
        let days = if days_run + days_up_to_date > 0 {
            format!("Ran {}, with {days_up_to_date} up to date,", counted(*days_run, "day"))
        } else {
            "Finished".to_owned()
        };
        say(format!("{days} in {seconds:.1} s.{fits}"))?;
        if outcome.days_left_out > 0 {
            say(format!(
                "The summaries leave out fits on {}; the table `days_left_out` says why.",
                counted(outcome.days_left_out, "day")
            ))?;
        }
        if outcome.write_errors > 0 {
            say(
                "Some results could not be written. Mend the cause, which the errors name, and run again; finished days are kept.",
            )?;
        }
        if errors.len() > outcome.write_errors + outcome.flag_errors {
            say(format!(
                "There were errors; `leadlag status {location}` lists the days and files that failed.\n\
                If one will never be good, run once with --acknowledge FILE or --acknowledge DATE."
            ))?;
        }
        if summarised
            && outcome.write_errors == 0
            && let Ok(all) =
                api::Warehouse::open(&outcome.warehouse).and_then(|warehouse| warehouse.verdicts())
        {
            let query = match all.is_empty() {
                true => "SELECT * FROM fits ORDER BY date LIMIT 20",
                false => {
                    "SELECT basket, symbol, verdict, reason FROM verdicts WHERE period = 'all'"
                }
            };
            say_lines(verdicts::lines(&all))?;
            say(format!("\nTry:\n  leadlag sql {location} \"{query}\""))?;
        }
    }
    Ok(if errors.is_empty() { Ending::Done } else { Ending::PartlyFailed })
}
