//! Puts a day's attempt into the warehouse. A failure never replaces a success.

use std::collections::BTreeSet;

use leadlag_core::error::Result;
use leadlag_core::models::Status;
use leadlag_core::text::listed;
use leadlag_warehouse::manifest::{Failure, Input, Manifest, Origin, Role, Unit, has_estimates};
use leadlag_warehouse::records::Owner;
use leadlag_warehouse::tables::{self, FitRow, Layout};
use leadlag_warehouse::{DayUpdate, Warehouse};

use crate::day::coverage;
use crate::day::fit_rows::DayRows;
use crate::day::prices::Day;
use crate::day::work::Done;
use crate::plan::days::{DayPlan, Planner, Source};
use crate::plan::job::{Job, is_orphan};
use crate::plan::provenance::{Settings, Writer};

#[derive(Clone, Copy)]
pub struct Publisher<'a> {
    pub planner: Planner<'a>,
    pub warehouse: &'a Warehouse,
    pub plan: &'a DayPlan,
}

/// What the user should hear of a day that was published.
#[derive(Default)]
pub struct Published {
    /// The jobs whose earlier results stay, since they failed.
    pub kept: BTreeSet<usize>,
    /// Those whose failure has been acknowledged.
    pub acknowledged: BTreeSet<usize>,
    pub warnings: Vec<String>,
}

/// New units with their rows.
#[derive(Default)]
struct Batch {
    units: Vec<Unit>,
    rows: DayRows,
}

/// Whether an attempt has failed where the stored one had estimates.
fn would_lose(update: &DayUpdate<'_>, job: &Job<'_>, done: &Done) -> Result<bool> {
    let Some(earlier) = update.manifest.units.iter().find(|unit| job.supersedes(unit)) else {
        return Ok(false);
    };
    let fits = update.read(&tables::FITS)?;
    let rows: Vec<_> =
        FitRow::read(&fits)?.filter(|row| earlier.owns(row.basket, row.fit)).collect();
    if rows.is_empty() {
        return Ok(has_estimates(earlier.status));
    }
    // Under other settings, a pair and the whole basket can stand for each other.
    let fails = |basket: &str| {
        let mut attempts = done.fits.iter().filter(|row| {
            row.basket == basket || row.basket == job.basket.name || basket == job.basket.name
        });
        attempts.any(|row| row.status == Status::Failed)
    };
    Ok(rows.iter().any(|row| has_estimates(row.status()) && fails(row.basket)))
}

impl Publisher<'_> {
    fn add(
        &self,
        batch: &mut Batch,
        (job, origin): (&Job<'_>, Origin),
        mut done: Done,
        writer: Writer,
    ) {
        let date = self.plan.date;
        let settings = Settings::shown(&origin, &self.planner.pipeline.market, date);
        for row in &done.fits {
            let settings = row.step.map_or(settings.clone(), |step| settings.clone().at_step(step));
            writer.sign(&mut done.rows, (date, &row.basket, job.name()), &settings, &origin);
        }
        let worst = done.worst();
        batch.rows.append(done.rows);
        batch.units.push(Unit {
            basket: job.basket.name.clone(),
            fit: job.name().to_owned(),
            role: job.role(),
            origin,
            status: worst.status,
            message: worst.message,
            run: writer.run,
            recipe: settings.recipe(),
            dated: job.basket.spells().is_some(),
            holes: done.holes,
        });
    }

    /// A day that was read from `input`, with the results of the plan's jobs.
    pub fn fitted(&self, day: &Day<'_>, input: Input, results: Vec<Done>) -> Result<Published> {
        let Planner { pipeline, jobs, selection, inputs } = self.planner;
        let date = self.plan.date;
        let fingerprint = match &self.plan.source {
            Source::Same(fingerprint) => fingerprint.clone(),
            _ => input.content.clone(),
        };
        let origins = pipeline.origins(jobs, date, &fingerprint);
        let writer = Writer::now(self.warehouse)?;
        let mut batch = Batch { rows: coverage::rows(day), ..Batch::default() };
        let mut published = Published::default();
        self.warehouse.update_day(date, |update| {
            published.warnings = self.discard_damage(update);
            forget_old_failures(&mut update.manifest, jobs, &origins);
            for (&place, done) in self.plan.jobs.iter().zip(results) {
                let job = &jobs[place];
                let failures = &mut update.manifest.failures;
                let earlier = failures.extract_if(.., |failure| job.failed_in(failure)).last();
                let worst = done.worst();
                if worst.status == Status::Failed {
                    let acknowledged = earlier.is_some_and(|failure| failure.acknowledged);
                    published.acknowledged.extend(acknowledged.then_some(place));
                    failures.push(Failure {
                        basket: job.basket.name.clone(),
                        fit: job.name().to_owned(),
                        origin: origins[place].clone(),
                        message: worst.message,
                        acknowledged,
                    });
                    if would_lose(update, job, &done)? {
                        published.kept.insert(place);
                        continue;
                    }
                }
                self.add(&mut batch, (job, origins[place].clone()), done, writer);
            }

            let wanted = pipeline.wanted(Some(date));
            let is_other = |row: Owner<'_>| !row.symbol.is_empty() && !wanted.covers(row.symbol);
            let has_orphans = update.manifest.units.iter().any(|unit| is_orphan(unit, jobs));
            let keeps_others = has_orphans && !selection.prune || !published.kept.is_empty();
            for table in tables::by_day().filter(|table| !table.is_by_fit()) {
                update.replace(
                    table,
                    batch.rows.take(table)?,
                    keeps_others.then_some(&is_other),
                )?;
            }
            self.replace_fits(update, batch, |_| false)?;
            let manifest = &mut update.manifest;
            manifest.session = day.session.map(|session| (session.open, session.close));
            manifest.files = inputs.of(date).listed();
            manifest.cleaning = pipeline.cleaning_origin(date, &fingerprint);
            manifest.input = Some(input);
            manifest.remnant = None;
            manifest.error = None;
            manifest.undated_failures.clone_from(&inputs.undated_failures);
            Ok(())
        })?;
        Ok(published)
    }

    /// A day that could not be read. Only the jobs without results get rows, which say so.
    /// Returns whether the day has results.
    pub fn unread(&self, day: &Day<'_>, error: &str) -> Result<bool> {
        let Planner { pipeline, jobs, .. } = self.planner;
        if self.plan.damage.iter().any(|damage| damage.table.is_none()) {
            // A new manifest would disown the files that are there.
            return Ok(true);
        }
        let origins = pipeline.origins(jobs, self.plan.date, Origin::UNREAD);
        let writer = Writer::now(self.warehouse)?;
        let mut has_results = false;
        self.warehouse.update_day(self.plan.date, |update| {
            let manifest = &update.manifest;
            let results: Vec<_> =
                manifest.units.iter().filter(|unit| !manifest.is_unread(unit)).collect();
            has_results = !results.is_empty();
            let mut batch = Batch::default();
            for &place in self.plan.jobs.iter().filter(|_| self.plan.damage.is_empty()) {
                let job = &jobs[place];
                if !results.iter().any(|unit| job.supersedes(unit)) {
                    self.add(&mut batch, (job, origins[place].clone()), day.work(job), writer);
                }
            }
            if !batch.units.is_empty() {
                self.replace_fits(update, batch, |_| false)?;
            }
            let session = day.session.map(|session| (session.open, session.close));
            update.manifest.session = update.manifest.session.or(session);
            update.manifest.error = Some(error.to_owned());
            Ok(())
        })?;
        Ok(has_results)
    }

    /// A day whose input is gone, or is only the `remnant` with this stamp. Its results stay, and
    /// its failures are over.
    pub fn abandoned(&self, remnant: Option<String>) -> Result<()> {
        self.warehouse.update_day(self.plan.date, |update| {
            let before = update.manifest.clone();
            if self.plan.damage.is_empty() {
                self.replace_fits(update, Batch::default(), |unit| before.is_unread(unit))?;
            }
            update.manifest.remnant = remnant.or(before.remnant);
            update.manifest.error = None;
            update.manifest.failures.clear();
            Ok(())
        })
    }

    /// A day that needs no work, but whose files have new times or whose failures are over.
    pub fn tidied(&self, fingerprint: &str) -> Result<()> {
        let Planner { pipeline, jobs, inputs, .. } = self.planner;
        let files = inputs.of(self.plan.date);
        let input = files.describe()?;
        self.warehouse.update_day(self.plan.date, |update| {
            let manifest = &mut update.manifest;
            // Another run may have been here since the plan was made.
            if manifest.cleaning.inputs == fingerprint {
                forget_old_failures(
                    manifest,
                    jobs,
                    &pipeline.origins(jobs, manifest.date, fingerprint),
                );
                manifest.input = Some(input);
                manifest.files = files.listed();
            }
            Ok(())
        })
    }

    /// Returns what the user should hear of it.
    fn discard_damage(&self, update: &mut DayUpdate<'_>) -> Vec<String> {
        let mut warnings = Vec::new();
        for damage in &self.plan.damage {
            match damage.table {
                Some(table) => update.discard(table),
                None => tables::by_day().for_each(|table| update.discard(table)),
            }
            warnings.push(format!("{damage}; the day was made again"));
        }
        let Planner { jobs, selection, .. } = self.planner;
        let orphans: Vec<_> =
            update.manifest.fits().filter(|unit| is_orphan(unit, jobs)).map(Unit::label).collect();
        if !warnings.is_empty() && !orphans.is_empty() && !selection.prune {
            warnings.push(format!(
                "{}: {} may have lost rows, and are not in this pipeline; run theirs",
                self.plan.date,
                listed(orphans, 5)
            ));
        }
        warnings
    }

    /// Puts new units in place of their old ones. Those that `is_over` holds for go, and so do
    /// those to prune.
    fn replace_fits(
        &self,
        update: &mut DayUpdate<'_>,
        mut batch: Batch,
        is_over: impl Fn(&Unit) -> bool,
    ) -> Result<()> {
        let Planner { jobs, selection, .. } = self.planner;
        // A fit over all days stands until the summarise stage has a new one.
        let is_redone = |old: &Unit| {
            let mut namesakes = batch.units.iter().filter(|new| old.owns(&new.basket, &new.fit));
            namesakes.any(|new| (old.role, new.role) != (Role::Spanning, Role::Kept))
        };
        let mut kept = update.manifest.units.clone();
        kept.retain(|old| {
            !(is_redone(old) || is_over(old) || selection.prune && is_orphan(old, jobs))
        });
        if selection.prune {
            update
                .manifest
                .failures
                .retain(|failure| jobs.iter().any(|job| job.failed_in(failure)));
        }
        if batch.units.is_empty() && kept.len() == update.manifest.units.len() {
            return Ok(());
        }
        for table in tables::by_day().filter(|table| table.is_by_fit()) {
            // A fit over all days shares its name with the unit that keeps its prices.
            let without_rows = |unit: &&Unit| match table.layout {
                Layout::Kept => unit.role == Role::Spanning,
                _ => unit.role == Role::Kept,
            };
            let owners: Vec<&Unit> = kept.iter().filter(|unit| !without_rows(unit)).collect();
            let keep = |row: Owner<'_>| owners.iter().any(|unit| unit.owns(row.basket, row.fit));
            update.replace(
                table,
                batch.rows.take(table)?,
                (!owners.is_empty()).then_some(&keep),
            )?;
        }
        // The summarise stage makes its rows again from the new ones.
        update.manifest.portfolios = None;
        update.manifest.units = kept.into_iter().chain(batch.units).collect();
        update.manifest.units.sort_by(|a, b| (&a.basket, &a.fit).cmp(&(&b.basket, &b.fit)));
        Ok(())
    }
}

/// Drops the failures of jobs whose input or settings have moved on.
fn forget_old_failures(manifest: &mut Manifest, jobs: &[Job<'_>], origins: &[Origin]) {
    manifest.failures.retain(|failure| {
        !jobs
            .iter()
            .zip(origins)
            .any(|(job, origin)| job.failed_in(failure) && failure.origin != *origin)
    });
}
