//! The daily stage: plans the days, shards them across cores and publishes each.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Mutex, MutexGuard, PoisonError};

use chrono::NaiveDate;
use leadlag_core::error::{Error, Result};
use leadlag_core::models::Status;
use leadlag_core::text::{counted, listed};
use leadlag_ingest::{Archive, DayTrades, Reader};
use leadlag_numerics::checkpoint::checkpoint;
use leadlag_numerics::parallel;
use leadlag_warehouse::Warehouse;
use leadlag_warehouse::audit::Depth;
use leadlag_warehouse::manifest::{Delivery, Input, Manifest, Role};
use tracing::info;

use super::acknowledge::acknowledge;
use super::announce::announce;
use super::completeness::{Decision, Redelivery};
use super::price_tables::{self, PriceTables};
use super::publish::{Attempt, Publisher};
use crate::config::pipeline::Pipeline;
use crate::day::flags;
use crate::day::prices::Day;
use crate::day::warnings::warnings;
use crate::input::expected::Expected;
use crate::input::files::Inputs;
use crate::outcome::Outcome;
use crate::plan::daily::{DayPlan, Files, Planner};
use crate::plan::selection::Selection;
use crate::plan::stage::Declaration;
use crate::progress::Progress;
use crate::stages::migration;

/// After this many days that could not be written, the rest are not tried.
const MOST_WRITE_ERRORS: usize = 3;
/// Days that are named in warnings of one kind.
const MOST_NAMED: usize = 10;

struct Runner<'a> {
    planner: Planner<'a>,
    warehouse: &'a Warehouse,
    later: &'a [Declaration],
    archive: Archive<'a>,
    /// Whether the files of every stored day that has some have changed at once.
    have_all_changed: bool,
    outcome: Mutex<Outcome>,
}

/// `later` are the stages that run after this one. An error means that no day was started.
pub fn run(
    pipeline: &Pipeline,
    warehouse: &Warehouse,
    selection: &Selection,
    later: &[Declaration],
) -> Result<Outcome> {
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
            audit.record_sound_days(warehouse)?;
        }
    }

    let jobs = pipeline.jobs();
    let planner = Planner { pipeline, jobs: &jobs, selection, inputs: &inputs };
    let plan = planner.plan(warehouse, &audit)?;
    announce(planner, &plan, &audit, &mut outcome);
    let mut plans = plan.days;
    let stored = || {
        plans.iter().filter(|plan| {
            plan.files != Files::Gone && audit.snapshot.days.contains_key(&plan.date)
        })
    };
    let have_all_changed =
        stored().count() > 1 && stored().all(|plan| plan.files == Files::Changed);
    outcome.days_up_to_date = plans
        .iter()
        .filter(|plan| !plan.has_work() && !inputs.of(plan.date).indices.is_empty())
        .count();
    plans.retain(|plan| plan.has_work() || plan.needs_manifest_update);
    let (work, manifests_only): (Vec<_>, Vec<_>) = plans.into_iter().partition(DayPlan::has_work);
    if selection.dry_run {
        outcome.planned = work.into_iter().map(|plan| (plan.date, plan.reasons)).collect();
        outcome.to_tidy = manifests_only.into_iter().map(|plan| plan.date).collect();
        return Ok(outcome);
    }
    info!(
        "{} to run, {} up to date, from {}",
        counted(work.len(), "day"),
        outcome.days_up_to_date,
        counted(inputs.objects.len(), "file")
    );
    let to_read = work.iter().filter(|plan| plan.files != Files::Gone).map(|plan| plan.date);
    let archive = Archive::open(&inputs.objects, &inputs.index, &reader, to_read);
    let runner = Runner {
        planner,
        warehouse,
        later,
        archive,
        have_all_changed,
        outcome: Mutex::new(outcome),
    };
    runner.run_days(&work, "days");
    runner.run_days(&manifests_only, "manifests");
    let mut outcome = runner.outcome.into_inner().unwrap_or_else(PoisonError::into_inner);
    drop(runner.archive);
    if let Err(error) = inputs.save(warehouse) {
        outcome.fail(error.to_string());
        outcome.write_errors += 1;
    }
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
        migration::prepare(pipeline, warehouse)?;
        inputs.save(warehouse)?;
        for date in words().filter_map(|word| word.parse().ok()) {
            acknowledge(pipeline, warehouse, &inputs, date, outcome)?;
        }
    }
    Ok(inputs)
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
        let Planner { pipeline, inputs, jobs, .. } = self.planner;
        let Self { planner, warehouse, later, have_all_changed, .. } = *self;
        let publisher = Publisher { planner, warehouse, plan, later };
        match &plan.files {
            Files::Gone => return publisher.without_input(None),
            Files::Same(input) if !plan.has_work() => return publisher.update_manifest(input),
            _ => {}
        }
        let files = inputs.of(plan.date);
        let wanted = pipeline.wanted(Some(plan.date));
        let read = || files.describe_and(|| self.archive.day(plan.date, files.indices, &wanted));
        if let Some(error) = files.errors().next() {
            return self.fail(publisher, &error);
        }
        let (mut delivery, trades) = match read() {
            Ok(read) => read,
            // Reading can need temporary files, and a full disk is no fault of the day's input.
            Err(Error::Storage(error)) if error.is_out_of_space() => {
                return Err(Error::Storage(error));
            }
            Err(error) => return self.fail(publisher, &error.to_string()),
        };
        // These often explain why a day is refused.
        for (key, message) in warnings(pipeline, plan.date, &trades) {
            self.outcome().warn_once(key, &message);
        }
        let day = self.day(plan.date, Ok(&trades));
        delivery.samples = price_tables::samples(&day);
        let tables = PriceTables::of(&day)?;
        let manifest = &warehouse.manifest(plan.date)?.unwrap_or_default();
        let input = publisher.input(&delivery);
        let attempts = parallel::try_map(&plan.jobs, |&job| {
            self.attempt(plan, job, (&day, &tables), (manifest, &input))
        })?;

        let redelivery = Redelivery {
            planner,
            warehouse,
            plan,
            manifest,
            day: &day,
            tables: &tables,
            delivery: &delivery,
            have_all_changed,
        };
        let results = attempts
            .iter()
            .filter_map(|attempt| Some((&jobs[attempt.job], attempt.done.as_ref()?)));
        match redelivery.decide(results)? {
            Decision::Replace(remark) => {
                remark
                    .into_iter()
                    .for_each(|remark| self.outcome().warn_a_few("replaced", MOST_NAMED, remark));
                self.publish(publisher, &day, (delivery, &tables), attempts)
            }
            Decision::Refuse(error) => self.fail(publisher, &error),
            Decision::Remnant(remark) => {
                self.outcome().warn_a_few("remnant", MOST_NAMED, remark);
                plan.damage_message()
                    .into_iter()
                    .for_each(|message| self.outcome().fail_for_damage(plan.date, message));
                publisher.without_input(Some(files.stamp()))
            }
        }
    }

    /// Does one job, unless the stored result was fitted to the same prices: a correction of one
    /// symbol leaves the baskets without it as they are.
    fn attempt(
        &self,
        plan: &DayPlan,
        index: usize,
        (day, tables): (&Day<'_>, &PriceTables),
        (manifest, input): (&Manifest, &Input),
    ) -> Result<Attempt> {
        let Planner { pipeline, jobs, selection, .. } = self.planner;
        let job = &jobs[index];
        let prices = (job.role() == Role::Daily).then(|| tables.checksum(day, job)).transpose()?;
        let mut attempt =
            Attempt { job: index, key: pipeline.key(job, plan.date, input), prices, done: None };
        let is_stored = manifest.units.iter().any(|unit| job.is(unit) && attempt.is_given_by(unit));
        if !is_stored || selection.force || !plan.damage.is_empty() {
            attempt.done = Some(day.work(job));
        }
        Ok(attempt)
    }

    fn day<'a>(&'a self, date: NaiveDate, trades: Result<&'a DayTrades, &'a str>) -> Day<'a> {
        let Planner { pipeline, inputs, .. } = self.planner;
        let undated = Some(&inputs.undated_failures).filter(|files| !files.is_empty());
        let note = undated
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
        let is_fit = |job: &&usize| self.planner.jobs[**job].role() == Role::Daily;
        plan.jobs.iter().filter(is_fit).for_each(|_| outcome.count(Status::Failed));
        Ok(())
    }

    fn publish(
        &self,
        publisher: Publisher<'_>,
        day: &Day<'_>,
        (delivery, tables): (Delivery, &PriceTables),
        attempts: Vec<Attempt>,
    ) -> Result<()> {
        let date = day.date;
        let done =
            attempts.iter().filter_map(|attempt| Some((attempt.job, attempt.done.as_ref()?)));
        let results: Vec<_> =
            done.map(|(job, done)| (job, done.fits.clone(), done.gaps.clone())).collect();
        let published = publisher.fitted(day, delivery, tables, attempts)?;

        let mut outcome = self.outcome();
        published
            .warnings
            .into_iter()
            .for_each(|warning| outcome.warn_a_few("mended", MOST_NAMED, warning));
        flags::report(day, &published.earlier_flags, &mut outcome);
        for (index, fits, gaps) in results {
            let job = &self.planner.jobs[index];
            gaps.into_iter().for_each(|gap| outcome.gaps.add(job.name(), date, gap));
            let kept = published.kept.get(&index);
            for mut row in fits {
                if let Some(Some(reason)) = kept {
                    (row.status, row.message) = (Status::Failed, reason.clone());
                }
                if row.status == Status::Failed && kept.is_some() {
                    row.message += "; the earlier result is kept";
                }
                match row.status {
                    Status::Failed if published.acknowledged.contains(&index) => {
                        outcome.count(row.status)
                    }
                    _ => outcome.record(date, &job.label(), row.status, &row.message),
                }
            }
        }
        Ok(())
    }
}
