//! What a run reports before any day is started.

use std::collections::{BTreeMap, BTreeSet};

use chrono::NaiveDate;
use leadlag_core::text::{counted, listed};
use leadlag_warehouse::Fault;
use leadlag_warehouse::audit::Audit;

use crate::outcome::Outcome;
use crate::plan::daily::{DayPlan, Files, Plan, Planner};

pub fn announce(planner: Planner<'_>, plan: &Plan, audit: &Audit, outcome: &mut Outcome) {
    failures(planner, &plan.days, audit, outcome);
    replacements(planner, &plan.days, outcome);
    for (label, dates) in &plan.protected {
        outcome.fail(format!(
            "{label} is not pruned: {} could not be fitted again, since their input has gone ({}); \
            check the names in the pipeline file, or add --allow-loss {label} to delete its results for good",
            counted(dates.len(), "day"),
            listed(dates, 3)
        ));
    }
    let mut pruned: BTreeMap<&String, usize> = BTreeMap::new();
    for label in plan.days.iter().flat_map(DayPlan::pruned) {
        *pruned.entry(label).or_default() += 1;
    }
    for (label, days) in pruned {
        outcome
            .warn(format!("this run removes the results of {label} on {}", counted(days, "day")));
    }
}

fn failures(planner: Planner<'_>, plans: &[DayPlan], audit: &Audit, outcome: &mut Outcome) {
    let inputs = planner.inputs;
    let undated = inputs
        .index
        .files
        .values()
        .filter(|entry| entry.undated)
        .filter_map(|entry| entry.error.as_ref());
    let (gone, to_read): (Vec<_>, Vec<_>) =
        plans.iter().partition(|plan| plan.files == Files::Gone);
    for error in undated
        .map(ToString::to_string)
        .chain(to_read.iter().flat_map(|plan| inputs.of(plan.date).errors()))
    {
        outcome.fail(error);
    }
    for plan in gone {
        plan.damage_message()
            .into_iter()
            .for_each(|message| outcome.fail_for_damage(plan.date, message));
    }
    for damage in audit.damage.iter().filter(|damage| damage.fault == Fault::Unreadable) {
        outcome.fail(damage.to_string());
    }
}

fn replacements(planner: Planner<'_>, plans: &[DayPlan], outcome: &mut Outcome) {
    let mut replaced: BTreeMap<&[String], (BTreeSet<usize>, BTreeSet<NaiveDate>)> = BTreeMap::new();
    for plan in plans {
        for (job, keys) in &plan.replaces {
            let (jobs, dates) = replaced.entry(keys).or_default();
            jobs.insert(*job);
            dates.insert(plan.date);
        }
    }
    for (keys, (jobs, dates)) in replaced {
        let advice = match keys.iter().any(|key| key == "symbols") {
            true => "; to keep the past, give the basket another name or dated members",
            false => "",
        };
        outcome.warn(format!(
            "this run replaces the results of {} on {}, which have other settings ({}){advice}",
            listed(jobs.into_iter().map(|job| planner.jobs[job].label()), 6),
            counted(dates.len(), "day"),
            keys.join(", ")
        ));
    }
}
