//! Decides which (date, basket, fit) a run has to do, and why.

use std::collections::{BTreeMap, BTreeSet};
use std::str::FromStr;

use chrono::{Datelike, NaiveDate};
use rayon::prelude::*;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use super::job::Job;
use super::settings::Pipeline;
use crate::engine::storage::{Object, fingerprint};
use crate::engine::trades::find::index::Index;
use crate::engine::trades::time::calendar::Calendar;
use crate::engine::warehouse::manifest::{Manifest, Origin, Role, Unit};
use crate::engine::warehouse::{Warehouse, tables};
use crate::error::Result;
use crate::models::Status;

/// One of N fixed shares of the days, parsed from `"I/N"`.
#[derive(Clone, Copy, Debug)]
pub struct Shard {
    /// From 1.
    index: u32,
    count: u32,
}

impl FromStr for Shard {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let shard = text.split_once('/').and_then(|(index, count)| {
            Some(Self { index: index.parse().ok()?, count: count.parse().ok()? })
        });
        shard
            .filter(|shard| (1..=shard.count).contains(&shard.index))
            .ok_or("give I/N, with I from 1 to N")
    }
}

impl Shard {
    /// The share depends on the date alone. Weekdays are counted, so seven shards get equal shares.
    fn has(self, date: NaiveDate) -> bool {
        let days = date.num_days_from_ce().unsigned_abs() - 1;
        (days / 7 * 5 + days % 7) % self.count + 1 == self.index
    }
}

/// Which days a run looks at, and how.
#[derive(Clone, Debug, Default)]
pub struct Selection {
    pub from: Option<NaiveDate>,
    pub to: Option<NaiveDate>,
    pub shard: Option<Shard>,
    pub force: bool,
    pub prune: bool,
    pub dry_run: bool,
}

impl Selection {
    pub(super) fn has(&self, date: NaiveDate) -> bool {
        self.from.is_none_or(|from| date >= from)
            && self.to.is_none_or(|to| date <= to)
            && self.shard.is_none_or(|shard| shard.has(date))
    }
}

/// What `status` measures a warehouse against.
#[derive(Clone, Debug, Default, PartialEq, Deserialize, Serialize)]
pub struct Expected {
    /// Every session from the first day of input to the last.
    pub dates: BTreeSet<NaiveDate>,
    /// Why files could not be read in the last run.
    pub unreadable: Vec<String>,
}

impl Expected {
    pub const KEY: &str = "_state/expected.json";

    /// `dates` are those with input now, or with results from earlier input.
    pub(super) fn new(pipeline: &Pipeline, index: &Index, dates: &BTreeSet<NaiveDate>) -> Self {
        let span = dates
            .first()
            .into_iter()
            .flat_map(NaiveDate::iter_days)
            .take_while(|date| Some(date) <= dates.last());
        let is_session = |date: &NaiveDate| {
            !matches!(pipeline.market.calendar, Calendar::None)
                && pipeline.market.session(*date).is_some()
        };
        Self {
            dates: span.filter(|date| dates.contains(date) || is_session(date)).collect(),
            unreadable: index.errors().cloned().collect(),
        }
    }
}

/// The work on one day.
pub(super) struct DayPlan {
    pub date: NaiveDate,
    /// The places of its files; none if the day only has rows to prune.
    pub files: Vec<usize>,
    /// A fingerprint of them.
    pub inputs: String,
    /// The places of the jobs to do.
    pub jobs: Vec<usize>,
    /// Each reason, with what it applies to.
    pub reasons: BTreeMap<String, Vec<String>>,
}

pub(super) struct Planner<'a> {
    pub pipeline: &'a Pipeline,
    pub jobs: &'a [Job<'a>],
    pub selection: &'a Selection,
    pub objects: &'a [Object],
    /// Unreadable files that may hold any day.
    pub undated_failures: &'a [String],
}

/// A file as a manifest records it. Its folder is left out, so an archive can move.
pub(super) fn identity(object: &Object) -> String {
    format!("{} ({} bytes, version {})", object.file_name(), object.size, object.version)
}

/// Why results from `old` do not stand for `new`.
fn staleness(old: &Origin, new: &Origin) -> Option<String> {
    if old.inputs != new.inputs {
        Some("the input files changed".to_owned())
    } else if old.settings != new.settings {
        let [old, new] = [old, new].map(|origin| {
            serde_json::from_str::<Map<String, Value>>(&origin.settings).unwrap_or_default()
        });
        let keys: BTreeSet<&str> = old
            .keys()
            .chain(new.keys())
            .filter(|key| old.get(*key) != new.get(*key))
            .map(String::as_str)
            .collect();
        (!keys.is_empty()).then(|| format!("settings changed: {}", Vec::from_iter(keys).join(", ")))
    } else {
        (old.version != new.version).then(|| "this release gives other results".to_owned())
    }
}

/// Whether a unit's fit has left the pipeline file.
pub(super) fn is_orphan(unit: &Unit, jobs: &[Job<'_>]) -> bool {
    let spans = |job: &Job<'_>| {
        job.basket.name == unit.basket
            && job.fit.and_then(|fit| fit.spanning_name()).as_ref() == Some(&unit.fit)
    };
    !jobs.iter().any(|job| if unit.role == Role::Spanning { spans(job) } else { job.is(unit) })
}

impl Planner<'_> {
    /// The days with work, and the number that are up to date.
    pub fn plan(
        &self,
        warehouse: &Warehouse,
        days: &BTreeMap<NaiveDate, Vec<usize>>,
        stored: &BTreeSet<NaiveDate>,
    ) -> Result<(Vec<DayPlan>, usize)> {
        let listings: Vec<_> = tables::by_day()
            .collect::<Vec<_>>()
            .into_par_iter()
            .map(|table| Ok((table.name, warehouse.days_of(table)?)))
            .collect::<Result<_>>()?;
        let mut dates: BTreeSet<NaiveDate> =
            days.keys().chain(stored.iter().filter(|_| self.selection.prune)).copied().collect();
        dates.retain(|date| self.selection.has(*date));
        let plan = |date: &NaiveDate| {
            let manifest = if stored.contains(date) { warehouse.manifest(*date)? } else { None };
            let is_lost = |name: &String| {
                listings.iter().any(|(table, days)| table == name && !days.contains(date))
            };
            let lost = manifest
                .as_ref()
                .and_then(|manifest| manifest.tables.keys().find(|name| is_lost(name)));
            Ok(self.plan_day(
                *date,
                days.get(date).cloned().unwrap_or_default(),
                manifest.as_ref(),
                lost,
            ))
        };
        let plans: Vec<DayPlan> =
            dates.par_iter().map(plan).filter_map(Result::transpose).collect::<Result<_>>()?;
        let current = dates.len() - plans.len();
        Ok((plans, current))
    }

    fn plan_day(
        &self,
        date: NaiveDate,
        files: Vec<usize>,
        manifest: Option<&Manifest>,
        lost: Option<&String>,
    ) -> Option<DayPlan> {
        let mut identities: Vec<String> =
            files.iter().map(|&place| identity(&self.objects[place])).collect();
        identities.sort();
        let mut plan = DayPlan {
            date,
            files,
            inputs: fingerprint(identities.join("\n")),
            jobs: Vec::new(),
            reasons: BTreeMap::new(),
        };
        let mut add =
            |reason: String, what: String| plan.reasons.entry(reason).or_default().push(what);
        if let Some(manifest) = manifest.filter(|_| self.selection.prune) {
            for unit in manifest.units.iter().filter(|unit| is_orphan(unit, self.jobs)) {
                add("to prune".to_owned(), format!("{}/{}", unit.basket, unit.fit));
            }
        }
        let for_all = match manifest {
            None => Some("new day".to_owned()),
            Some(_) if self.selection.force => Some("--force".to_owned()),
            Some(manifest) if manifest.error.is_some() => {
                Some("its files could not be read last time".to_owned())
            }
            Some(manifest)
                if !manifest.undated_failures.is_empty()
                    && manifest.undated_failures != self.undated_failures =>
            {
                Some("a file was unreadable last time".to_owned())
            }
            Some(_) => lost.map(|table| format!("its file of `{table}` is gone")),
        };
        if !plan.files.is_empty() {
            for (place, (job, origin)) in self
                .jobs
                .iter()
                .zip(self.pipeline.origins(self.jobs, date, &plan.inputs))
                .enumerate()
            {
                let reason = for_all.clone().or_else(|| {
                    match manifest?.units.iter().find(|unit| job.is(unit)) {
                        None => Some("new basket or fit".to_owned()),
                        Some(unit) if unit.status == Status::Failed => {
                            Some("it failed last time".to_owned())
                        }
                        Some(unit) => staleness(&unit.origin, &origin),
                    }
                });
                if let Some(reason) = reason {
                    add(reason, job.label());
                    plan.jobs.push(place);
                }
            }
            let cleaning = manifest.and_then(|manifest| {
                staleness(&manifest.cleaning, &self.pipeline.cleaning_origin(date, &plan.inputs))
            });
            if let Some(reason) = cleaning.filter(|_| plan.jobs.is_empty()) {
                add(reason, "cleaning".to_owned());
            }
        }
        (!plan.reasons.is_empty()).then_some(plan)
    }
}
