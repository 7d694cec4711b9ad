//! `leadlag status`

use std::collections::{BTreeMap, BTreeSet};

use chrono::NaiveDate;
use leadlag_core::error::{Error, Result};
use leadlag_core::models;
use leadlag_core::text::{counted, listed};
use leadlag_numerics::parallel;
use leadlag_warehouse::audit::{Damage, Depth};
use leadlag_warehouse::manifest::Manifest;
use leadlag_warehouse::records::values;
use leadlag_warehouse::tables::DayFlagRow;
use leadlag_warehouse::{Warehouse, tables};
use serde::{Deserialize, Serialize};

use super::shared::{Ending, Style, say_json, say_lines};
use crate::api::LAST_RUN;
use crate::input::expected::Expected;
use crate::outcome::DayFlag;

const STATUSES: [models::Status; 4] = {
    use models::Status::{Converged, Failed, NotConverged, Skipped};
    [Converged, NotConverged, Skipped, Failed]
};

/// The most lines of each kind in the text; JSON has them all.
const MOST_LINES: usize = 20;

/// Show the days done, skipped and failed, with reasons, the flags, the gaps and any damage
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

/// A fit whose latest attempt did not converge.
#[derive(Serialize)]
struct Problem {
    date: NaiveDate,
    basket: String,
    fit: String,
    status: models::Status,
    message: String,
    /// Whether the tables still hold an earlier result.
    kept: bool,
    acknowledged: bool,
}

#[derive(Default, Deserialize, Serialize)]
struct LastRun {
    finished: Option<String>,
    errors: Vec<String>,
}

#[derive(Serialize)]
struct State {
    days: usize,
    first: Option<NaiveDate>,
    last: Option<NaiveDate>,
    /// The number of fits with each status.
    fits: BTreeMap<&'static str, usize>,
    /// Sessions between the first day and the last that have no results.
    gaps: Vec<NaiveDate>,
    /// Days whose write was interrupted, or is under way.
    pending: Vec<NaiveDate>,
    /// Days that were fitted while a file of unknown dates could not be read.
    incomplete: Vec<NaiveDate>,
    /// Days on which the summaries leave a fit out, since it is flagged or not current.
    left_out: BTreeSet<NaiveDate>,
    unreadable_files: Vec<String>,
    acknowledged_files: Vec<String>,
    /// Files that hold neither trades nor quotes that are needed.
    passed_over_files: Vec<String>,
    /// The rows of `day_flags`.
    flags: Vec<DayFlag>,
    damage: Vec<Damage>,
    problems: Vec<Problem>,
    last_run: LastRun,
}

impl Problem {
    fn line(&self) -> String {
        let Self { date, basket, fit, message, .. } = self;
        let kept = if self.kept { "; the earlier result is kept" } else { "" };
        let acknowledged = if self.acknowledged { " (acknowledged)" } else { "" };
        format!("{date} {basket}/{fit}: {message}{kept}{acknowledged}")
    }
}

/// A day's flags. A damaged file gives none, since the damage is listed.
fn flags(warehouse: &Warehouse, manifest: &Manifest) -> Result<Vec<DayFlag>> {
    match warehouse.read_day(&tables::DAY_FLAGS, manifest.date, &manifest.tables) {
        Err(Error::Damaged { .. }) => Ok(Vec::new()),
        batch => Ok(DayFlagRow::read(&batch?)?.map(DayFlag::from).collect()),
    }
}

impl State {
    fn read(warehouse: &Warehouse) -> Result<Self> {
        let audit = warehouse.audit(Depth::Changed, |_| true)?;
        let snapshot = audit.snapshot;
        let expected: Expected = warehouse.read_cache(Expected::KEY)?;
        let left_out = match warehouse.read_summary(&tables::DAYS_LEFT_OUT) {
            Err(Error::Damaged { .. }) => Vec::new(),
            batch => values(&batch?, "date")?,
        };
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
            left_out: left_out.into_iter().collect(),
            acknowledged_files: expected.acknowledged,
            passed_over_files: expected.passed_over,
            flags: Vec::new(),
            damage: audit.damage,
            last_run: warehouse.read_cache(LAST_RUN)?,
        };
        for dates in dates.chunks(64) {
            let manifests: Vec<_> = parallel::try_map(dates, |date| warehouse.manifest(*date))?;
            let manifests = Vec::from_iter(manifests.iter().flatten());
            state
                .flags
                .extend(parallel::try_map(&manifests, |day| flags(warehouse, day))?.concat());
            manifests.into_iter().for_each(|manifest| state.add(manifest));
        }
        Ok(state)
    }

    fn add(&mut self, manifest: &Manifest) {
        let date = manifest.date;
        self.incomplete.extend((!manifest.undated_failures.is_empty()).then_some(date));
        self.unreadable_files
            .extend(manifest.error.clone().filter(|error| !self.unreadable_files.contains(error)));
        for unit in manifest.fits() {
            *self.fits.entry(unit.status.name()).or_default() += 1;
            let failure =
                manifest.failures.iter().find(|failure| unit.owns(&failure.basket, &failure.fit));
            // The latest attempt may have failed while an earlier result stays.
            let error = manifest.error.as_ref().or(failure.map(|failure| &failure.message));
            let status = if error.is_some() { models::Status::Failed } else { unit.status };
            self.problems.extend((status != models::Status::Converged).then(|| Problem {
                date,
                basket: unit.basket.clone(),
                fit: unit.fit.clone(),
                status,
                message: error.unwrap_or(&unit.message).clone(),
                kept: status != unit.status,
                acknowledged: manifest.error.is_none()
                    && failure.is_some_and(|failure| failure.acknowledged),
            }));
        }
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
            (
                "Flagged or not current, and left out of summaries",
                &self.left_out.iter().copied().collect(),
            ),
        ] {
            lines.extend(
                (!dates.is_empty()).then(|| format!("{title}: {}.", listed(dates, MOST_LINES))),
            );
        }
        let of_status = |status: models::Status| {
            let with_status = self.problems.iter().filter(|problem| problem.status == status);
            (status.name().replace('_', " "), with_status.map(Problem::line).collect())
        };
        let kinds = [models::Status::Failed, models::Status::NotConverged, models::Status::Skipped]
            .map(of_status);
        let files = [
            ("damaged".to_owned(), self.damage.iter().map(ToString::to_string).collect()),
            ("unreadable".to_owned(), self.unreadable_files.clone()),
            ("acknowledged".to_owned(), self.acknowledged_files.clone()),
            ("flag".to_owned(), self.flags.iter().rev().map(ToString::to_string).collect()),
            ("passed over".to_owned(), self.passed_over_files.clone()),
        ];
        if let LastRun { finished: Some(time), errors } = &self.last_run
            && let Some(first) = errors.first()
        {
            lines.push(format!(
                "The last run ended at {time} with {}; the first was: {first}",
                counted(errors.len(), "error")
            ));
        }
        for (title, items) in files.into_iter().chain(kinds) {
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
            say_lines(state.lines())
        }
        .map(|()| Ending::Done)
    }
}
