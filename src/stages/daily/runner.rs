//! The daily stage: plans the days, shards them across cores and publishes each.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Mutex, MutexGuard, PoisonError};

use chrono::NaiveDate;
use leadlag_core::error::Result;
use leadlag_core::models::Status;
use leadlag_core::text::{counted, listed};
use leadlag_ingest::{Archive, DayTrades, Reader};
use leadlag_numerics::checkpoint::checkpoint;
use leadlag_numerics::parallel;
use leadlag_warehouse::audit::{Audit, Depth};
use leadlag_warehouse::manifest::Input;
use leadlag_warehouse::{Fault, Warehouse};
use tracing::info;

use crate::config::pipeline::Pipeline;
use crate::day::prices::Day;
use crate::day::warnings::warnings;
use crate::day::work::Done;
use crate::input::expected::Expected;
use crate::input::files::Inputs;
use crate::outcome::Outcome;
use crate::plan::days::{DayPlan, Planner, Source};
use crate::plan::selection::Selection;
use crate::progress::Progress;
use crate::stages::daily::bad_days;
use crate::stages::daily::publish::Publisher;
use crate::stages::daily::shrinkage::{Change, Shrinkage};

/// After this many days that could not be written, the rest are not tried.
const MOST_WRITE_ERRORS: usize = 3;
/// Days that are named in warnings of one kind.
const MOST_NAMED: usize = 10;

struct Runner<'a> {
    planner: Planner<'a>,
    warehouse: &'a Warehouse,
    archive: Archive<'a>,
    outcome: Mutex<Outcome>,
}

/// Runs the daily stage on the current rayon pool. An error means that no day was started.
pub fn run(pipeline: &Pipeline, warehouse: &Warehouse, selection: &Selection) -> Result<Outcome> {
    let mut outcome = Outcome::default();
    let reader = pipeline.reader();
    let mut inputs = prepare(pipeline, &reader, warehouse, selection, &mut outcome)?;
    let audit = warehouse.audit_days(Depth::Changed, |date| selection.has(date))?;
    if !selection.dry_run {
        let dates = inputs.days.keys().chain(audit.snapshot.days.keys()).copied().collect();
        let expected = Expected::new(pipeline, &inputs, &dates);
        if expected != warehouse.read_cache(Expected::KEY)? {
            warehouse.write_json(Expected::KEY, &expected)?;
        }
        if selection.shard.is_none() {
            audit.seal(warehouse)?;
        }
    }

    let jobs = pipeline.jobs();
    let planner = Planner { pipeline, jobs: &jobs, selection, inputs: &inputs };
    let mut plans = planner.plan(warehouse, &audit)?;
    announce(planner, &plans, &audit, &mut outcome);
    outcome.days_up_to_date = plans
        .iter()
        .filter(|plan| !plan.has_work() && !inputs.of(plan.date).places.is_empty())
        .count();
    plans.retain(|plan| plan.has_work() || plan.is_untidy);
    let (work, chores): (Vec<_>, Vec<_>) = plans.into_iter().partition(DayPlan::has_work);
    if selection.dry_run {
        outcome.planned = work.into_iter().map(|plan| (plan.date, plan.reasons)).collect();
        outcome.to_tidy = chores.into_iter().map(|plan| plan.date).collect();
        return Ok(outcome);
    }
    info!(
        "{} to run, {} up to date, from {}",
        counted(work.len(), "day"),
        outcome.days_up_to_date,
        counted(inputs.objects.len(), "file")
    );
    let to_read = work.iter().filter(|plan| plan.source != Source::Gone).map(|plan| plan.date);
    let archive = Archive::open(&inputs.objects, &inputs.index, &reader, to_read);
    let runner = Runner { planner, warehouse, archive, outcome: Mutex::new(outcome) };
    runner.run_days(&work, "days");
    runner.run_days(&chores, "days' records");
    let mut outcome = runner.outcome.into_inner().unwrap_or_else(PoisonError::into_inner);
    drop(runner.archive);
    inputs.save(warehouse).unwrap_or_else(|error| outcome.fail(error.to_string()));
    outcome.errors.sort();
    if let Some(warning) = outcome.gaps.warning(&pipeline.fits) {
        outcome.warn(warning);
    }
    Ok(outcome)
}

/// Looks through the input, makes the warehouse ready, and takes the operator's acknowledgements.
fn prepare(
    pipeline: &Pipeline,
    reader: &Reader<'_>,
    warehouse: &Warehouse,
    selection: &Selection,
    outcome: &mut Outcome,
) -> Result<Inputs> {
    let words = || selection.acknowledge.iter().map(String::as_str);
    let files: Vec<&str> = words().filter(|word| word.parse::<NaiveDate>().is_err()).collect();
    let mut inputs = Inputs::survey(pipeline, reader, warehouse, &files, outcome)?;
    let dates = || inputs.days.keys();
    if let (Some(first), Some(last)) = (dates().next(), dates().next_back())
        && selection.shard.is_none()
        && !dates().any(|date| selection.has(*date))
        && inputs.index.errors().next().is_none()
    {
        outcome
            .warn(format!("no input lies between --from and --to; it runs from {first} to {last}"));
    }
    if !selection.dry_run {
        warehouse.prepare()?;
        inputs.save(warehouse)?;
        for date in words().filter_map(|word| word.parse().ok()) {
            bad_days::acknowledge(pipeline, warehouse, &inputs, date, outcome)?;
        }
    }
    Ok(inputs)
}

/// Tells what is known before any day is started.
fn announce(planner: Planner<'_>, plans: &[DayPlan], audit: &Audit, outcome: &mut Outcome) {
    let Planner { inputs, jobs, .. } = planner;
    let undated = inputs
        .index
        .files
        .values()
        .filter(|entry| entry.undated)
        .filter_map(|entry| entry.error.as_ref());
    let to_read = plans.iter().filter(|plan| plan.source != Source::Gone);
    for error in undated.chain(to_read.flat_map(|plan| inputs.of(plan.date).errors())) {
        outcome.fail(error.clone());
    }
    for plan in plans.iter().filter(|plan| plan.source == Source::Gone) {
        plan.lament().into_iter().for_each(|message| outcome.fail_for_damage(plan.date, message));
    }
    for damage in audit.damage.iter().filter(|damage| damage.fault == Fault::Unreadable) {
        outcome.fail(damage.to_string());
    }

    let mut replaced: BTreeMap<&[String], (BTreeSet<usize>, BTreeSet<NaiveDate>)> = BTreeMap::new();
    for plan in plans {
        for (job, keys) in &plan.replaces {
            let (places, dates) = replaced.entry(keys).or_default();
            places.insert(*job);
            dates.insert(plan.date);
        }
    }
    for (keys, (places, dates)) in replaced {
        let advice = match keys.iter().any(|key| key == "symbols") {
            true => "; to keep the past, give the basket another name or dated members",
            false => "",
        };
        outcome.warn(format!(
            "this run replaces the results of {} on {}, which have other settings ({}){advice}",
            listed(places.into_iter().map(|place| jobs[place].label()), 6),
            counted(dates.len(), "day"),
            keys.join(", ")
        ));
    }
}

impl Runner<'_> {
    fn outcome(&self) -> MutexGuard<'_, Outcome> {
        self.outcome.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// One worker a thread takes days in order, so no more days than threads are in memory.
    /// Once the days run out, idle threads help with the row groups and fits of the last ones.
    fn run_days(&self, plans: &[DayPlan], unit: &'static str) {
        let next = AtomicUsize::new(0);
        let progress = Progress::new(plans.len(), unit);
        let work = || {
            while let Some(plan) = plans
                .get(next.fetch_add(1, Ordering::Relaxed))
                .filter(|_| self.outcome().write_errors < MOST_WRITE_ERRORS)
            {
                checkpoint();
                match self.run_day(plan) {
                    Ok(()) => self.outcome().days_run += usize::from(plan.has_work()),
                    Err(error) => {
                        let mut outcome = self.outcome();
                        outcome.fail(format!("{} was not written: {error}", plan.date));
                        outcome.write_errors += 1;
                    }
                }
                progress.advance(plan.date);
            }
        };
        rayon::scope(|scope| {
            (0..rayon::current_num_threads().min(plans.len())).for_each(|_| scope.spawn(|_| work()))
        });
    }

    fn run_day(&self, plan: &DayPlan) -> Result<()> {
        let Planner { pipeline, inputs, selection, jobs } = self.planner;
        let publisher = Publisher { planner: self.planner, warehouse: self.warehouse, plan };
        match &plan.source {
            Source::Gone => return publisher.abandoned(None),
            Source::Same(fingerprint) if !plan.has_work() => return publisher.tidied(fingerprint),
            _ => {}
        }
        let files = inputs.of(plan.date);
        let wanted = pipeline.wanted(Some(plan.date));
        let read = || files.describe_and(|| self.archive.day(plan.date, files.places, &wanted));
        let known = files.errors().next().cloned();
        let (input, trades) =
            match known.map_or_else(|| read().map_err(|error| error.to_string()), Err) {
                Ok(read) => read,
                Err(error) => return self.fail(publisher, &error),
            };
        let day = self.day(plan.date, Ok(&trades));
        let results: Vec<Done> = parallel::map(&plan.jobs, |&place| day.work(&jobs[place]));
        if plan.source == Source::Changed && !selection.force {
            let shrinkage = Shrinkage {
                warehouse: self.warehouse,
                inputs,
                trades: &trades,
                wanted: &wanted,
                needs_quotes: pipeline.needs_quotes(),
            };
            match shrinkage
                .judge(plan.date, plan.jobs.iter().map(|&place| &jobs[place]).zip(&results))?
            {
                Change::Whole(remark) => remark.into_iter().for_each(|remark| {
                    self.outcome().warn_a_few("fewer trades", MOST_NAMED, remark)
                }),
                Change::Suspect(error) => return self.fail(publisher, &error),
                Change::Remnant(remark) => {
                    self.outcome().warn_a_few("remnant", MOST_NAMED, remark);
                    plan.lament()
                        .into_iter()
                        .for_each(|message| self.outcome().fail_for_damage(plan.date, message));
                    return publisher.abandoned(Some(files.stamp()));
                }
            }
        }
        for (key, message) in warnings(pipeline, plan.date, &trades) {
            self.outcome().warn_once(key, &message);
        }
        self.publish(publisher, &day, input, results)
    }

    fn day<'a>(&'a self, date: NaiveDate, trades: Result<&'a DayTrades, &'a str>) -> Day<'a> {
        let Planner { pipeline, inputs, .. } = self.planner;
        let doubts = Some(&inputs.undated_failures).filter(|files| !files.is_empty());
        let note = doubts
            .map(|files| format!("may be incomplete: {} could not be read", listed(files, 3)));
        let mut day = Day::new(pipeline, date, trades);
        day.notes.extend(note);
        day
    }

    fn fail(&self, publisher: Publisher<'_>, error: &str) -> Result<()> {
        let plan = publisher.plan;
        self.outcome().fail(error.to_owned());
        let has_results = publisher.unread(&self.day(plan.date, Err(error)), error)?;
        let mut outcome = self.outcome();
        if has_results {
            outcome.warn_a_few(
                "kept",
                MOST_NAMED,
                format!("{} keeps its earlier results", plan.date),
            );
        }
        let is_fit =
            |place: &&usize| self.planner.jobs[**place].fit.is_some_and(|fit| fit.is_daily());
        plan.jobs.iter().filter(is_fit).for_each(|_| outcome.count(Status::Failed));
        Ok(())
    }

    fn publish(
        &self,
        publisher: Publisher<'_>,
        day: &Day<'_>,
        input: Input,
        results: Vec<Done>,
    ) -> Result<()> {
        let jobs = self.planner.jobs;
        let DayPlan { date, jobs: places, .. } = publisher.plan;
        let said: Vec<_> =
            results.iter().map(|done| (done.fits.clone(), done.gaps.clone())).collect();
        let published = publisher.fitted(day, input, results)?;

        let mut outcome = self.outcome();
        published
            .warnings
            .into_iter()
            .for_each(|warning| outcome.warn_a_few("mended", MOST_NAMED, warning));
        for (place, (fits, gaps)) in places.iter().zip(said) {
            let job = &jobs[*place];
            gaps.into_iter().for_each(|gap| outcome.gaps.add(job.name(), *date, gap));
            for mut row in fits {
                if row.status == Status::Failed && published.kept.contains(place) {
                    row.message += "; the earlier result is kept";
                }
                match row.status {
                    Status::Failed if published.acknowledged.contains(place) => {
                        outcome.count(row.status)
                    }
                    _ => outcome.record(*date, &job.label(), row.status, &row.message),
                }
            }
        }
        Ok(())
    }
}
