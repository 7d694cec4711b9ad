//! `leadlag status`

use std::collections::BTreeMap;

use chrono::NaiveDate;
use rayon::prelude::*;
use serde::Serialize;

use super::shared::{Ending, Style, say, say_json};
use crate::engine::pipeline::Expected;
use crate::engine::text::{counted, listed};
use crate::engine::warehouse::Warehouse;
use crate::error::Result;
use crate::models;

const STATUSES: [models::Status; 4] = {
    use models::Status::{Converged, Failed, NotConverged, Skipped};
    [Converged, NotConverged, Skipped, Failed]
};

/// Lines of each kind in the text; JSON has them all.
const MOST_LINES: usize = 20;

/// Show the days done, skipped and failed, with reasons, and the gaps
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  leadlag status warehouse/\n  leadlag status warehouse/ --format json"
)]
pub struct Status {
    /// The warehouse: a folder or an s3:// URL
    #[arg(value_name = "DIR")]
    warehouse: String,
    #[arg(long, value_enum, default_value_t)]
    format: Style,
    /// The same as --format json
    #[arg(long)]
    json: bool,
}

#[derive(Serialize)]
struct Problem {
    date: NaiveDate,
    basket: String,
    fit: String,
    status: models::Status,
    message: String,
}

#[derive(Serialize)]
struct State {
    days: usize,
    first: Option<NaiveDate>,
    last: Option<NaiveDate>,
    /// (date, basket, fit) by status.
    fits: BTreeMap<&'static str, usize>,
    /// Sessions between the first day and the last that have no results.
    gaps: Vec<NaiveDate>,
    /// Days whose write was interrupted, or is under way.
    pending: Vec<NaiveDate>,
    /// Days that were fitted while a file of unknown dates could not be read.
    incomplete: Vec<NaiveDate>,
    unreadable_files: Vec<String>,
    problems: Vec<Problem>,
}

impl State {
    fn read(warehouse: &Warehouse) -> Result<Self> {
        let (snapshot, expected): (_, Expected) =
            (warehouse.snapshot()?, warehouse.read_cache(Expected::KEY)?);
        let dates: Vec<NaiveDate> = snapshot.days.keys().copied().collect();
        let mut state = Self {
            days: dates.len(),
            first: dates.first().copied(),
            last: dates.last().copied(),
            fits: STATUSES.iter().map(|status| (status.name(), 0)).collect(),
            gaps: expected
                .dates
                .into_iter()
                .filter(|date| {
                    !snapshot.days.contains_key(date) && !snapshot.pending.contains(date)
                })
                .collect(),
            pending: snapshot.pending.into_iter().collect(),
            incomplete: Vec::new(),
            unreadable_files: expected.unreadable,
            problems: Vec::new(),
        };
        for dates in dates.chunks(64) {
            for manifest in dates
                .par_iter()
                .map(|date| warehouse.manifest(*date))
                .collect::<Result<Vec<_>>>()?
                .into_iter()
                .flatten()
            {
                state
                    .incomplete
                    .extend((!manifest.undated_failures.is_empty()).then_some(manifest.date));
                state.unreadable_files.extend(
                    manifest.error.clone().filter(|error| !state.unreadable_files.contains(error)),
                );
                for unit in manifest.fits().cloned() {
                    *state.fits.entry(unit.status.name()).or_default() += 1;
                    let problem = Problem {
                        date: manifest.date,
                        basket: unit.basket,
                        fit: unit.fit,
                        status: unit.status,
                        message: unit.message,
                    };
                    state
                        .problems
                        .extend((unit.status != models::Status::Converged).then_some(problem));
                }
            }
        }
        Ok(state)
    }

    fn lines(&self) -> Vec<String> {
        let span = self
            .first
            .zip(self.last)
            .map_or(String::new(), |(first, last)| format!(", from {first} to {last}"));
        let fits = STATUSES.map(|status| {
            format!("{} {}", self.fits[status.name()], status.name().replace('_', " "))
        });
        let mut lines = vec![
            format!("{}{span}.", counted(self.days, "day")),
            format!("Fits: {}.", fits.join(", ")),
        ];
        for (title, dates) in [
            ("Gaps", &self.gaps),
            ("Interrupted or being written", &self.pending),
            ("May be incomplete", &self.incomplete),
        ] {
            lines.extend(
                (!dates.is_empty()).then(|| format!("{title}: {}.", listed(dates, MOST_LINES))),
            );
        }
        let of_status = |status: models::Status| {
            let with_status = self.problems.iter().filter(|problem| problem.status == status);
            (
                status.name().replace('_', " "),
                with_status
                    .map(|problem| {
                        format!(
                            "{} {}/{}: {}",
                            problem.date, problem.basket, problem.fit, problem.message
                        )
                    })
                    .collect(),
            )
        };
        let kinds = [models::Status::Failed, models::Status::NotConverged, models::Status::Skipped]
            .map(of_status);
        for (title, items) in
            [("unreadable".to_owned(), self.unreadable_files.clone())].into_iter().chain(kinds)
        {
            lines.extend(items.iter().take(MOST_LINES).map(|item| format!("{title}: {item}")));
            lines.extend((items.len() > MOST_LINES).then(|| {
                format!("{title}: {} more; --format json lists all", items.len() - MOST_LINES)
            }));
        }
        lines
    }
}

impl Status {
    pub(super) fn run(self) -> Result<Ending> {
        let state = State::read(&Warehouse::open(&self.warehouse)?)?;
        if self.json || self.format == Style::Json {
            say_json(&state)
        } else {
            say(state.lines().join("\n"))
        }
        .map(|()| Ending::Done)
    }
}
