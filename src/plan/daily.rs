//! Plans the daily stage: which (date, basket, fit) a run has to compute or prune, and why.

use std::collections::{BTreeMap, BTreeSet};

use chrono::NaiveDate;
use leadlag_core::error::Result;
use leadlag_core::models::Status;
use leadlag_numerics::parallel;
use leadlag_warehouse::audit::{Audit, Damage};
use leadlag_warehouse::manifest::{Input, Key, Manifest, Role, Staleness, Unit};
use leadlag_warehouse::{Fault, Warehouse};

use super::job::{Job, is_orphan};
use super::selection::Selection;
use crate::config::pipeline::Pipeline;
use crate::input::files::Inputs;

/// How a day's files stand to those that its results came from.
#[derive(Clone, Default, PartialEq)]
pub enum Files {
    /// The day has none, or too few to replace its results.
    #[default]
    Gone,
    /// They are the same, and its keys know them as this input.
    Same(Input),
    /// They are new or have changed. Their checksum is worked out when they are read.
    Changed,
}

/// The work on one day.
#[derive(Default)]
pub struct DayPlan {
    pub date: NaiveDate,
    pub files: Files,
    /// The indices of the jobs to do.
    pub jobs: Vec<usize>,
    /// Each reason, with what it applies to.
    pub reasons: BTreeMap<String, Vec<String>>,
    /// Whether its manifest is out of date, even if nothing is to run.
    pub needs_manifest_update: bool,
    pub damage: Vec<Damage>,
    /// The jobs that will replace results, with the settings that differ.
    pub replaces: Vec<(usize, Vec<String>)>,
    /// The stored results that `--prune` removes.
    prunes: Vec<Orphan>,
}

/// A stored result whose basket or fit has left the pipeline file.
struct Orphan {
    label: String,
    role: Role,
    /// Whether it could not be computed again, and the operator has not named it.
    is_protected: bool,
}

pub struct Plan {
    pub days: Vec<DayPlan>,
    /// The baskets and fits that `--prune` leaves alone, with the days that could not be fitted again.
    pub protected: BTreeMap<String, BTreeSet<NaiveDate>>,
}

#[derive(Clone, Copy)]
pub struct Planner<'a> {
    pub pipeline: &'a Pipeline,
    pub jobs: &'a [Job<'a>],
    pub selection: &'a Selection,
    pub inputs: &'a Inputs,
}

const UNREAD: &str = "its files could not be read last time";
const FAILED: &str = "it failed last time";

impl DayPlan {
    fn add(&mut self, reason: String, what: String) {
        self.reasons.entry(reason).or_default().push(what);
    }

    pub fn has_work(&self) -> bool {
        !self.reasons.is_empty()
    }

    /// The labels of the results that it prunes.
    pub fn pruned(&self) -> BTreeSet<&String> {
        self.prunes.iter().map(|orphan| &orphan.label).collect()
    }

    pub fn prunes(&self, unit: &Unit) -> bool {
        self.prunes.iter().any(|orphan| orphan.role == unit.role && orphan.label == unit.label())
    }

    /// Why a stored result is not current. `wanted` lacks the checksum of files that have changed.
    fn staleness(&self, stored: &Key, wanted: &Key) -> Option<Staleness> {
        stored
            .staleness(wanted)
            .or((self.files == Files::Changed).then_some(Staleness::InputChanged))
    }

    /// Why its damage cannot be mended, once it is known that its input is gone.
    pub fn damage_message(&self) -> Option<String> {
        let date = self.date;
        let (first, others) = self.damage.split_first()?;
        let others = match others.len() {
            0 => String::new(),
            count => format!(" (as are {count} more of the day's files)"),
        };
        Some(format!(
            "{first}{others}, and cannot be mended: the input of {date} is gone; \
            restore the file or the input, or accept the loss with --acknowledge {date}"
        ))
    }
}

impl Planner<'_> {
    /// Plans each selected day that has input or is stored.
    pub fn plan(&self, warehouse: &Warehouse, audit: &Audit) -> Result<Plan> {
        let stored = &audit.snapshot.days;
        let damage = audit.by_date();
        let mut dates: BTreeSet<NaiveDate> =
            self.inputs.days.keys().chain(stored.keys()).chain(damage.keys()).copied().collect();
        dates.retain(|date| self.selection.has(*date));
        // Where old files are deleted in turn, the first day that is left may have shared one with the last that went.
        let oldest_left = self
            .inputs
            .days
            .keys()
            .next()
            .filter(|first| stored.keys().next().is_some_and(|oldest| oldest < first));
        let plan = |&date: &NaiveDate| -> Result<_> {
            let manifest =
                if stored.contains_key(&date) { warehouse.manifest(date)? } else { None };
            // A file that cannot be read just now may be sound, and must not be thrown away.
            let damage = damage
                .get(&date)
                .into_iter()
                .flatten()
                .filter(|damage| damage.fault != Fault::Unreadable);
            let mut plan = DayPlan {
                date,
                files: self.files(date, manifest.as_ref(), oldest_left == Some(&date)),
                damage: damage.copied().cloned().collect(),
                ..DayPlan::default()
            };
            self.find_orphans(&mut plan, manifest.as_ref());
            self.find_jobs(&mut plan, manifest.as_ref());
            Ok(plan)
        };
        let mut days = parallel::try_map(&dates, plan)?;

        // A fit is pruned on all days or on none, so that a mistyped name costs nothing.
        let mut protected: BTreeMap<_, BTreeSet<_>> = BTreeMap::new();
        for day in &days {
            for orphan in day.prunes.iter().filter(|orphan| orphan.is_protected) {
                protected.entry(orphan.label.clone()).or_default().insert(day.date);
            }
        }
        for day in &mut days {
            day.prunes.retain(|orphan| !protected.contains_key(&orphan.label));
            let labels: Vec<_> = day.pruned().into_iter().cloned().collect();
            labels.into_iter().for_each(|label| day.add("to prune".to_owned(), label));
        }
        Ok(Plan { days, protected })
    }

    fn files(&self, date: NaiveDate, manifest: Option<&Manifest>, is_oldest_left: bool) -> Files {
        let files = self.inputs.of(date);
        let is_remnant = |manifest: &Manifest| {
            files.are_fewer(manifest) && (is_oldest_left || self.inputs.passes_over(date))
                || manifest.remnant.as_ref().is_some_and(|stamp| *stamp == files.stamp())
        };
        let is_asked_for = |manifest| self.selection.force || self.may_lose_day(manifest);
        match manifest {
            _ if files.indices.is_empty() => Files::Gone,
            Some(manifest) if is_remnant(manifest) && !is_asked_for(manifest) => Files::Gone,
            Some(manifest) if files.are_those_of(manifest) => {
                Files::Same(manifest.prices_key.input.clone())
            }
            _ => Files::Changed,
        }
    }

    /// Whether the operator has named the day, or every result of it that the pipeline would replace.
    pub fn may_lose_day(&self, manifest: &Manifest) -> bool {
        let mut units = manifest
            .units
            .iter()
            .filter(|unit| self.jobs.iter().any(|job| job.supersedes(unit)))
            .peekable();
        self.selection.may_lose_date(manifest.date)
            || units.peek().is_some()
                && units.all(|unit| self.selection.may_lose(manifest.date, unit))
    }

    fn find_orphans(&self, plan: &mut DayPlan, manifest: Option<&Manifest>) {
        let can_change = plan.damage.is_empty() || plan.files != Files::Gone;
        let Some(manifest) = manifest.filter(|_| self.selection.prune && can_change) else {
            return;
        };
        let files = self.inputs.of(plan.date);
        let size = files.size();
        let has_input = |unit: &Unit| match &plan.files {
            Files::Same(input) if *input == unit.key.input => true,
            Files::Gone => false,
            // The day has been corrected since, or files that only this unit needed have gone.
            _ => {
                size.files >= unit.delivery.files
                    && 10 * size.bytes >= 9 * unit.delivery.bytes
                    && files.errors().next().is_none()
            }
        };
        let orphan = |unit: &Unit| Orphan {
            label: unit.label(),
            role: unit.role,
            is_protected: unit.role != Role::Spanning
                && unit.has_results()
                && !has_input(unit)
                && !self.selection.may_lose(plan.date, unit),
        };
        plan.prunes =
            manifest.units.iter().filter(|unit| is_orphan(unit, self.jobs)).map(orphan).collect();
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
        let undated = &manifest.undated_failures;
        if self.selection.force {
            Some("--force".to_owned())
        } else {
            (!undated.is_empty() && *undated != self.inputs.undated_failures)
                .then(|| "a file was unreadable last time".to_owned())
        }
    }

    fn reason_for(
        &self,
        plan: &DayPlan,
        job: &Job<'_>,
        key: &Key,
        manifest: &Manifest,
    ) -> Option<String> {
        let unit = manifest.units.iter().find(|unit| job.is(unit));
        let mut failures = manifest.failures.iter().filter(|failure| job.failed_in(failure));
        match (unit, failures.find(|failure| plan.staleness(&failure.key, key).is_none())) {
            (_, Some(failure)) => {
                let may_lose = unit.is_some_and(|unit| self.selection.may_lose(plan.date, unit));
                (!failure.acknowledged || may_lose).then(|| FAILED.to_owned())
            }
            (None, _) => Some("new basket or fit".to_owned()),
            (Some(unit), _) if unit.is_unread() => Some(UNREAD.to_owned()),
            (Some(unit), _) if unit.status == Status::Failed && !unit.has_results() => {
                Some(FAILED.to_owned())
            }
            (Some(unit), _) => plan.staleness(&unit.key, key).map(|reason| reason.to_string()),
        }
    }

    fn find_jobs(&self, plan: &mut DayPlan, manifest: Option<&Manifest>) {
        let input = match &plan.files {
            Files::Gone => {
                let has_failed =
                    |manifest: &Manifest| manifest.error.is_some() || !manifest.failures.is_empty();
                plan.needs_manifest_update =
                    plan.damage.is_empty() && manifest.is_some_and(has_failed);
                return;
            }
            Files::Same(input) => input.clone(),
            Files::Changed => Input::Unread,
        };
        let for_all = self.reason_for_all(plan, manifest);
        for (index, job) in self.jobs.iter().enumerate() {
            let key = self.pipeline.key(job, plan.date, &input);
            let Some(reason) =
                for_all.clone().or_else(|| self.reason_for(plan, job, &key, manifest?))
            else {
                let mut failures = manifest.into_iter().flat_map(|manifest| &manifest.failures);
                plan.needs_manifest_update |=
                    failures.any(|failure| job.failed_in(failure) && failure.key != key);
                continue;
            };
            plan.add(reason, job.label());
            plan.jobs.push(index);
            let mut units = manifest.into_iter().flat_map(|manifest| &manifest.units);
            if let Some(unit) =
                units.find(|unit| job.fit.is_some() && job.supersedes(unit) && !unit.is_unread())
            {
                let keys = unit.key.settings.differences(&key.settings);
                plan.replaces.extend((!keys.is_empty()).then_some((index, keys)));
            }
        }
        let Some(manifest) = manifest.filter(|_| plan.jobs.is_empty()) else { return };
        let reason = match manifest.error {
            Some(_) => Some(UNREAD.to_owned()),
            None => plan
                .staleness(&manifest.prices_key, &self.pipeline.prices_key(plan.date, &input))
                .map(|reason| reason.to_string()),
        };
        reason.into_iter().for_each(|reason| plan.add(reason, "cleaning".to_owned()));
        let stamp = manifest.delivery.as_ref().map(|delivery| &delivery.stamp);
        plan.needs_manifest_update |= stamp != Some(&self.inputs.of(plan.date).stamp());
    }
}
