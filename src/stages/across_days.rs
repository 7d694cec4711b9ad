//! Runs the stages across days, and stores each result with its key.

use std::collections::BTreeSet;

use arrow::array::RecordBatch;
use chrono::NaiveDate;
use leadlag_core::error::{Error, Result};
use leadlag_core::models::Status;
use leadlag_numerics::parallel;
use leadlag_storage::Lock;
use leadlag_warehouse::audit::Depth;
use leadlag_warehouse::manifest::{Key, Role, has_estimates};
use leadlag_warehouse::records::Owner;
use leadlag_warehouse::rows::Rows;
use leadlag_warehouse::tables::{self, Layout, ProvenanceRow, Table};
use leadlag_warehouse::{DayUpdate, Fault, Warehouse};

use super::stage::{Computed, Request, Stage};
use super::{omissions, spanning};
use crate::config::pipeline::Pipeline;
use crate::outcome::Outcome;
use crate::plan::exclusions::FitName;
use crate::plan::provenance::Writer;
use crate::plan::stage::{
    Declaration, Inputs, Previous, SUMMARY_KEYS, Schedule, StagePlanner, SummaryKeys, Task,
};
use crate::progress::Progress;

/// How often the stages start over when other runs change days under them.
const ATTEMPTS: usize = 20;
/// A stage shows its progress only if it has this many days to do.
const FEWEST_SHOWN: usize = 50;

pub fn run(
    stages: &[Box<dyn Stage + '_>],
    pipeline: &Pipeline,
    warehouse: &Warehouse,
    force: bool,
    outcome: &mut Outcome,
) -> Result<()> {
    let lock = warehouse.store.lock("summary")?;
    let mut attempt = || attempt(stages, pipeline, warehouse, &*lock, force, outcome);
    for _ in 1..ATTEMPTS {
        match attempt() {
            // If the file is truly damaged, the next audit finds it.
            Err(Error::Damaged { .. }) => {}
            ended => return ended,
        }
    }
    attempt()
}

fn attempt(
    stages: &[Box<dyn Stage + '_>],
    pipeline: &Pipeline,
    warehouse: &Warehouse,
    lock: &dyn Lock,
    force: bool,
    outcome: &mut Outcome,
) -> Result<()> {
    warehouse.prepare()?;
    let audit = warehouse.audit_days(Depth::Changed, |_| true)?;
    audit.record_sound_days(warehouse)?;
    // Last night's summaries are better than new ones that lack a day which may be sound.
    if let Some(damage) = audit.damage.iter().find(|damage| damage.fault == Fault::Unreadable) {
        return Err(damage.error());
    }
    let declarations: Vec<_> = stages.iter().map(|stage| stage.declaration()).collect();
    let load = || StagePlanner::load(pipeline, warehouse, &audit, &declarations);
    let mut planner = load()?;
    spanning::remove_pruned(warehouse, &planner.days)?;
    let mut written = BTreeSet::new();
    for (stage, declaration) in stages.iter().zip(&declarations) {
        if declaration.needs.iter().any(|need| written.contains(need.table.name)) {
            planner = load()?;
            written.clear();
        }
        let runner = Runner { stage: &**stage, declaration, planner: &planner, warehouse, force };
        let tasks = planner.tasks(declaration, force || !runner.has_sound_summaries()?)?;
        written.extend(
            declaration.writes.iter().filter(|_| !tasks.is_empty()).map(|table| table.name),
        );
        match &declaration.schedule {
            Schedule::EachDay(name) => runner.run_days(name, &tasks, outcome),
            Schedule::Spanning(name) => runner.run_spanning(name, &tasks, outcome),
            Schedule::Summary(name) => runner.run_summary(name, &tasks, lock),
        }?;
        let errors = stage.check(&planner.all_sessions(declaration))?;
        errors.into_iter().for_each(|error| outcome.fail(error));
    }
    omissions::report(warehouse, &planner.days, &audit, outcome);
    Ok(())
}

struct Runner<'a> {
    stage: &'a dyn Stage,
    declaration: &'a Declaration,
    planner: &'a StagePlanner<'a>,
    warehouse: &'a Warehouse,
    force: bool,
}

impl Runner<'_> {
    fn tables(&self, layout: Layout) -> impl Iterator<Item = &'static Table> {
        self.declaration.writes.iter().copied().filter(move |table| table.layout == layout)
    }

    fn compute(
        &self,
        date: Option<NaiveDate>,
        inputs: Inputs<'_>,
        state: Option<&RecordBatch>,
    ) -> Result<Computed> {
        let Self { warehouse, force, .. } = *self;
        self.stage.compute(&Request { date, inputs, state, warehouse, force })
    }

    /// The state of the result before, which this run may only just have stored.
    fn state(&self, name: &str, previous: Option<&Previous>) -> Result<Option<RecordBatch>> {
        let Some((table, Previous { date, key })) = self.declaration.state.zip(previous) else {
            return Ok(None);
        };
        let manifest = self.warehouse.manifest(*date)?.unwrap_or_default();
        if manifest.stages.get(name).is_none_or(|stored| stored.staleness(key).is_some()) {
            // The stages start over.
            let problem = "was changed by another run".to_owned();
            return Err(Error::damaged(table.day_key(*date), problem));
        }
        self.warehouse.read_day(table, *date, &manifest.tables).map(Some)
    }

    /// Whether the summary tables still hold what the stage wrote. The audit looks after daily ones.
    fn has_sound_summaries(&self) -> Result<bool> {
        for table in self.tables(Layout::Summary) {
            let is_sound = match &self.declaration.schedule {
                Schedule::Spanning(name) => {
                    !self.has_estimates(name)
                        || Owner::read(&self.warehouse.read_summary(table)?)
                            .any(|row| *name == [row.basket, row.fit])
                }
                _ => self.warehouse.checksum_matches(table)?,
            };
            if !is_sound {
                return Ok(false);
            }
        }
        Ok(true)
    }

    fn has_estimates(&self, name: &FitName) -> bool {
        self.planner.spanning_units(name).iter().any(|(_, unit)| has_estimates(unit.status))
    }

    fn run_days(
        &self,
        name: &'static str,
        tasks: &[Task<'_>],
        outcome: &mut Outcome,
    ) -> Result<()> {
        let progress = (tasks.len() >= FEWEST_SHOWN).then(|| Progress::new(tasks.len(), "days"));
        let run = |task: &Task<'_>| -> Result<_> {
            let (date, key, mut computed) = match task {
                Task::Compute { date, key, inputs, previous } => {
                    let state = self.state(name, previous.as_deref())?;
                    let computed = self.compute(*date, *inputs, state.as_ref())?;
                    let key = computed.errors.is_empty().then_some(&**key);
                    (date.unwrap_or_default(), key, computed)
                }
                Task::Remove(date) => (*date, None, Computed::default()),
            };
            self.store_day(name, date, key, &mut computed)?;
            progress.iter().for_each(|progress| progress.advance(format_args!("{name} of {date}")));
            Ok((date, computed.warnings, computed.errors))
        };
        let done: Vec<_> = match self.declaration.state {
            Some(_) => tasks.iter().map(run).collect::<Result<_>>()?,
            None => parallel::try_map(tasks, run)?,
        };
        for (date, warnings, errors) in done {
            errors.into_iter().for_each(|error| outcome.fail(error));
            for warning in warnings {
                outcome.warn_once(warning.clone(), &format!("{date} {warning}"));
            }
        }
        Ok(())
    }

    /// Replaces a stage's rows for one day. Without a key, they do not count as current.
    fn store_day(
        &self,
        name: &str,
        date: NaiveDate,
        key: Option<&Key>,
        computed: &mut Computed,
    ) -> Result<()> {
        let day = &self.planner.days[self.planner.days.partition_point(|day| day.date < date)];
        let Declaration { ref needs, is_others_row, covers_outdated_fits, .. } = *self.declaration;
        let writer = Writer::now(self.warehouse)?;
        self.warehouse.update_day(date, |update| {
            // Another run may have fitted the day again, and will then compute this result itself.
            let stored = &update.manifest.tables;
            if needs.iter().any(|need| stored.get(need.table.name) != day.checksum(need.table)) {
                return Ok(());
            }
            // The rows of a fit that is not current cannot be computed again, so they stay.
            let keeps_outdated =
                key.is_some() && !covers_outdated_fits && !day.exclusions.is_empty();
            let keep = |row: Owner<'_>| {
                is_others_row.is_some_and(|is_others| is_others(row))
                    || keeps_outdated
                        && day
                            .exclusion(row.basket, row.fit)
                            .is_some_and(|reason| !reason.is_flag())
            };
            let may_keep = keeps_outdated || is_others_row.is_some();
            let mut fits = BTreeSet::new();
            for table in self.tables(Layout::Daily).chain(self.tables(Layout::Kept)) {
                let rows = computed.take(table)?;
                fits.extend(
                    rows.iter()
                        .flat_map(Owner::read)
                        .map(|row| [row.basket, row.fit].map(str::to_owned)),
                );
                update.replace(table, rows, may_keep.then_some(&keep))?;
            }
            match key {
                Some(key) => update.manifest.stages.insert(name.to_owned(), key.clone()),
                None => update.manifest.stages.remove(name),
            };
            update_provenance(update, &fits, writer)
        })
    }

    /// The new result is stored before the old one goes, so a run that is killed leaves one or both.
    fn run_spanning(
        &self,
        name: &FitName,
        tasks: &[Task<'_>],
        outcome: &mut Outcome,
    ) -> Result<()> {
        let keep = |row: Owner<'_>| *name != [row.basket, row.fit];
        for task in tasks {
            let (date, mut computed) = match task {
                Task::Compute { date, inputs, .. } => {
                    (date.unwrap_or_default(), self.compute(*date, *inputs, None)?)
                }
                Task::Remove(date) => (*date, Computed::default()),
            };
            if let Some(unit) = computed.unit.clone() {
                if unit.status == Status::Failed && self.has_estimates(name) {
                    let message = format!("{}; the earlier result is kept", unit.message);
                    outcome.record(date, &unit.label(), unit.status, &message);
                    return Ok(());
                }
                outcome.record(date, &unit.label(), unit.status, &unit.message);
                for table in self.tables(Layout::Summary) {
                    let rows = computed.take(table)?.unwrap_or_else(|| table.no_rows());
                    self.warehouse.amend_summary(table, &keep, &rows)?;
                }
            }
            self.warehouse.update_day(date, |update| {
                for table in self.tables(Layout::Daily) {
                    update.replace(table, computed.take(table)?, Some(&keep))?;
                }
                let units = &mut update.manifest.units;
                units.retain(|old| old.role != Role::Spanning || !old.owns(&name[0], &name[1]));
                units.extend(computed.unit.take());
                Ok(())
            })?;
        }
        Ok(())
    }

    fn run_summary(&self, name: &str, tasks: &[Task<'_>], lock: &dyn Lock) -> Result<()> {
        let [Task::Compute { key, inputs, .. }] = tasks else { return Ok(()) };
        let mut computed = self.compute(None, *inputs, None)?;
        // No key may stand for the tables until the last is written.
        let mut keys: SummaryKeys = self.warehouse.read_cache(SUMMARY_KEYS)?;
        if keys.remove(name).is_some() {
            self.warehouse.write_json(SUMMARY_KEYS, &keys)?;
        }
        for table in self.tables(Layout::Summary) {
            let rows = computed.take(table)?.unwrap_or_else(|| table.no_rows());
            lock.check()?;
            self.warehouse.write_summary(table, &rows)?;
        }
        keys.insert(name.to_owned(), Key::clone(key));
        self.warehouse.write_json(SUMMARY_KEYS, &keys)
    }
}

/// Notes that this run has written more rows for some of a day's fits, so that loaders fetch them.
fn update_provenance(
    update: &mut DayUpdate<'_>,
    fits: &BTreeSet<FitName>,
    writer: Writer,
) -> Result<()> {
    let old = update.read(&tables::PROVENANCE)?;
    let is_behind = |row: &ProvenanceRow<'_>| {
        row.run < writer.run && fits.contains(&[row.basket, row.fit].map(str::to_owned))
    };
    if !ProvenanceRow::read(&old)?.any(|row| is_behind(&row)) {
        return Ok(());
    }
    let rows = ProvenanceRow::read(&old)?.map(|row| match is_behind(&row) {
        true => ProvenanceRow { run: writer.run, written_at: Some(writer.time), ..row },
        false => row,
    });
    update.replace(&tables::PROVENANCE, Some(Rows::of(rows).finish()?), None)
}
