//! Decides which (date, basket, fit) a run has to do, and why.

use std::collections::{BTreeMap, BTreeSet};

use chrono::NaiveDate;
use leadlag_core::error::Result;
use leadlag_core::models::Status;
use leadlag_numerics::parallel;
use leadlag_warehouse::audit::{Audit, Damage};
use leadlag_warehouse::manifest::{Manifest, Origin};
use leadlag_warehouse::{Fault, Warehouse};

use crate::config::pipeline::Pipeline;
use crate::input::files::Inputs;
use crate::plan::job::{Job, is_orphan};
use crate::plan::provenance::Settings;
use crate::plan::selection::Selection;

/// Stands for the fingerprint of changed input, which is worked out when the day is read.
const CHANGED: &str = "changed";

#[derive(Clone, Default, PartialEq)]
pub enum Source {
    /// The day has no files, or too few to stand for it.
    #[default]
    Gone,
    /// Its results came from these files, and know them by this fingerprint.
    Same(String),
    Changed,
}

/// The work on one day.
#[derive(Default)]
pub struct DayPlan {
    pub date: NaiveDate,
    pub source: Source,
    /// The places of the jobs to do.
    pub jobs: Vec<usize>,
    /// Each reason, with what it applies to.
    pub reasons: BTreeMap<String, Vec<String>>,
    /// Whether its manifest needs bringing up to date, even if nothing is to run.
    pub is_untidy: bool,
    pub damage: Vec<Damage>,
    /// The jobs that will replace results, with the keys that differ.
    pub replaces: Vec<(usize, Vec<String>)>,
}

#[derive(Clone, Copy)]
pub struct Planner<'a> {
    pub pipeline: &'a Pipeline,
    pub jobs: &'a [Job<'a>],
    pub selection: &'a Selection,
    pub inputs: &'a Inputs,
}

/// Why results from `old` do not stand for `new`.
fn staleness(old: &Origin, new: &Origin) -> Option<String> {
    if old == new {
        return None;
    }
    let keys = Settings::of(old).differences(&Settings::of(new));
    if old.inputs == Origin::INCOMPLETE {
        Some("it lost rows to damage".to_owned())
    } else if old.inputs != new.inputs {
        Some("the input files changed".to_owned())
    } else if !keys.is_empty() {
        Some(format!("settings changed: {}", keys.join(", ")))
    } else {
        (old.version != new.version).then(|| "this release gives other results".to_owned())
    }
}

impl DayPlan {
    fn add(&mut self, reason: String, what: String) {
        self.reasons.entry(reason).or_default().push(what);
    }

    pub fn has_work(&self) -> bool {
        !self.reasons.is_empty()
    }

    /// Why its damage cannot be mended, once it is known that its input is gone.
    pub fn lament(&self) -> Option<String> {
        let date = self.date;
        self.damage.first().map(|first| {
            let others = Some(self.damage.len() - 1).filter(|others| *others > 0);
            let others = others.map_or(String::new(), |others| {
                format!(" (as are {others} more of the day's files)")
            });
            format!(
                "{first}{others}, and cannot be mended: the input of {date} is gone; \
                restore the file or the input, or accept the loss with --acknowledge {date}"
            )
        })
    }
}

impl Planner<'_> {
    /// A plan for each selected day that has input or is stored.
    pub fn plan(&self, warehouse: &Warehouse, audit: &Audit) -> Result<Vec<DayPlan>> {
        let stored = &audit.snapshot.days;
        let damage = audit.by_date();
        let mut dates: BTreeSet<NaiveDate> =
            self.inputs.days.keys().chain(stored.keys()).chain(damage.keys()).copied().collect();
        dates.retain(|date| self.selection.has(*date));
        // Where old files roll away, the first day that is left may have shared one with the last that went.
        let edge = self
            .inputs
            .days
            .keys()
            .next()
            .filter(|first| stored.keys().next().is_some_and(|oldest| oldest < first));
        let plan = |&date: &NaiveDate| -> Result<_> {
            let manifest =
                if stored.contains_key(&date) { warehouse.manifest(date)? } else { None };
            // What cannot be read just now may be sound, and must not be thrown away.
            let damage = damage
                .get(&date)
                .into_iter()
                .flatten()
                .filter(|damage| damage.fault != Fault::Unreadable);
            let mut plan = DayPlan {
                date,
                source: self.source(date, manifest.as_ref(), edge == Some(&date)),
                damage: damage.copied().cloned().collect(),
                ..DayPlan::default()
            };
            self.fill(&mut plan, manifest.as_ref());
            Ok(plan)
        };
        parallel::try_map(&dates, plan)
    }

    fn source(&self, date: NaiveDate, manifest: Option<&Manifest>, is_edge: bool) -> Source {
        let files = self.inputs.of(date);
        let is_remnant = |manifest: &Manifest| {
            let has_lost_files = files.are_fewer(manifest);
            has_lost_files && (is_edge || self.inputs.passes_over(date))
                || manifest.remnant.as_ref().is_some_and(|stamp| *stamp == files.stamp())
        };
        match manifest {
            _ if files.places.is_empty() => Source::Gone,
            Some(manifest) if is_remnant(manifest) && !self.selection.force => Source::Gone,
            Some(manifest) if files.made(manifest) => {
                Source::Same(manifest.cleaning.inputs.clone())
            }
            _ => Source::Changed,
        }
    }

    /// Why every job of a day has to run, if so.
    fn reason_for_all(&self, plan: &DayPlan, manifest: Option<&Manifest>) -> Option<String> {
        if let Some(damage) = plan.damage.first() {
            let state = if damage.fault == Fault::Missing { "gone" } else { "damaged" };
            let file = damage
                .table
                .map_or("manifest".to_owned(), |table| format!("file of `{}`", table.name));
            return Some(format!("its {file} is {state}"));
        }
        let Some(manifest) = manifest else { return Some("new day".to_owned()) };
        let doubts = &manifest.undated_failures;
        if self.selection.force {
            Some("--force".to_owned())
        } else {
            (!doubts.is_empty() && *doubts != self.inputs.undated_failures)
                .then(|| "a file was unreadable last time".to_owned())
        }
    }

    fn reason_for(job: &Job<'_>, origin: &Origin, manifest: &Manifest) -> Option<String> {
        let failure = manifest
            .failures
            .iter()
            .find(|failure| job.failed_in(failure) && failure.origin == *origin);
        match (manifest.units.iter().find(|unit| job.is(unit)), failure) {
            (_, Some(failure)) => (!failure.acknowledged).then(|| "it failed last time".to_owned()),
            (None, _) => Some("new basket or fit".to_owned()),
            (Some(unit), _) if manifest.is_unread(unit) => {
                Some("its files could not be read last time".to_owned())
            }
            (Some(unit), _) if unit.status == Status::Failed => {
                Some("it failed last time".to_owned())
            }
            (Some(unit), _) => staleness(&unit.origin, origin),
        }
    }

    fn fill(&self, plan: &mut DayPlan, manifest: Option<&Manifest>) {
        let Self { pipeline, jobs, selection, .. } = *self;
        let units = || manifest.into_iter().flat_map(|manifest| &manifest.units);
        let can_change = plan.damage.is_empty() || plan.source != Source::Gone;
        for unit in units().filter(|unit| selection.prune && can_change && is_orphan(unit, jobs)) {
            plan.add("to prune".to_owned(), unit.label());
        }
        let fingerprint = match plan.source.clone() {
            Source::Gone => {
                let has_failed =
                    |manifest: &Manifest| manifest.error.is_some() || !manifest.failures.is_empty();
                plan.is_untidy = can_change && manifest.is_some_and(has_failed);
                return;
            }
            Source::Same(fingerprint) => fingerprint,
            Source::Changed => CHANGED.to_owned(),
        };

        let for_all = self.reason_for_all(plan, manifest);
        let origins = pipeline.origins(jobs, plan.date, &fingerprint);
        for (place, (job, origin)) in jobs.iter().zip(&origins).enumerate() {
            let Some(reason) = for_all.clone().or_else(|| Self::reason_for(job, origin, manifest?))
            else {
                let mut failures = manifest.into_iter().flat_map(|manifest| &manifest.failures);
                plan.is_untidy |=
                    failures.any(|failure| job.failed_in(failure) && failure.origin != *origin);
                continue;
            };
            plan.add(reason, job.label());
            plan.jobs.push(place);
            let earlier = units().find(|unit| job.supersedes(unit));
            if let Some(unit) =
                earlier.filter(|unit| job.fit.is_some() && unit.origin.inputs != Origin::UNREAD)
            {
                let keys = Settings::of_estimates(&unit.origin)
                    .differences(&Settings::of_estimates(origin));
                plan.replaces.extend((!keys.is_empty()).then_some((place, keys)));
            }
        }
        let Some(manifest) = manifest.filter(|_| plan.jobs.is_empty()) else { return };
        let unread =
            manifest.error.as_ref().map(|_| "its files could not be read last time".to_owned());
        let cleaning =
            || staleness(&manifest.cleaning, &pipeline.cleaning_origin(plan.date, &fingerprint));
        unread
            .or_else(cleaning)
            .into_iter()
            .for_each(|reason| plan.add(reason, "cleaning".to_owned()));
        let stamp = manifest.input.as_ref().map(|input| &input.stamp);
        plan.is_untidy |= stamp != Some(&self.inputs.of(plan.date).stamp());
    }
}
