//! Puts a day's attempt into the warehouse. A failure never replaces a success.

use std::collections::{BTreeMap, BTreeSet};

use arrow::array::RecordBatch;
use leadlag_core::error::Result;
use leadlag_core::models::Status;
use leadlag_core::text::listed;
use leadlag_warehouse::manifest::{
    Delivery, DeliverySize, Failure, Input, Key, Manifest, Role, Unit, has_estimates,
};
use leadlag_warehouse::records::Owner;
use leadlag_warehouse::rows::Rows;
use leadlag_warehouse::tables::{self, DayFlagRow, FitRow, Layout, Table};
use leadlag_warehouse::{DayUpdate, Warehouse};

use super::completeness::{flagged_baskets, is_skipped};
use super::price_tables::PriceTables;
use crate::day::fit_rows::DayRows;
use crate::day::prices::Day;
use crate::day::work::JobResult;
use crate::plan::daily::{DayPlan, Files, Planner};
use crate::plan::job::is_orphan;
use crate::plan::provenance::{Writer, settings_text, usual_hours};
use crate::plan::stage::Declaration;

#[derive(Clone, Copy)]
pub struct Publisher<'a> {
    pub planner: Planner<'a>,
    pub warehouse: &'a Warehouse,
    pub plan: &'a DayPlan,
    /// The stages that run after this one.
    pub later: &'a [Declaration],
}

/// One job's result for a day that was read.
pub struct Attempt {
    /// The job's index.
    pub job: usize,
    pub key: Key,
    /// The checksum of a daily fit's prices.
    pub prices: Option<String>,
    /// `None` if the stored result was fitted to the same prices in the same way.
    pub done: Option<JobResult>,
}

/// What the user should hear of a day that was published.
pub struct Published {
    /// The jobs whose earlier results stay, each with the reason if its fits do not give it.
    pub kept: BTreeMap<usize, Option<String>>,
    /// The jobs whose failure has been acknowledged.
    pub acknowledged: BTreeSet<usize>,
    pub warnings: Vec<String>,
    /// The day's `day_flags` as they were.
    pub earlier_flags: RecordBatch,
}

/// New units with their rows.
#[derive(Default)]
struct Batch {
    units: Vec<Unit>,
    rows: DayRows,
}

impl Attempt {
    /// Whether a stored unit is what fitting would give.
    pub fn is_given_by(&self, unit: &Unit) -> bool {
        self.prices.is_some()
            && unit.prices == self.prices
            && matches!(unit.key.input, Input::Files(_))
            && unit.key.has_method_of(&self.key)
            && unit.status != Status::Failed
    }
}

/// Whether an attempt has failed where the stored one had estimates.
fn fails_where_stored_did_not(fits: &RecordBatch, stored: &Unit, done: &JobResult) -> Result<bool> {
    let failed = done.fits.iter().filter(|row| row.status == Status::Failed);
    let failed: BTreeSet<&str> = failed.map(|row| row.basket.as_str()).collect();
    let mut rows = FitRow::read(fits)?.filter(|row| stored.owns(row.basket, row.fit)).peekable();
    if failed.is_empty() || rows.peek().is_none() {
        return Ok(!failed.is_empty() && has_estimates(stored.status));
    }
    // Under other settings, a pair and the whole basket can stand for each other.
    let fails = |basket: &str| {
        failed.contains(basket) || failed.contains(&*stored.basket) || basket == stored.basket
    };
    Ok(rows.any(|row| has_estimates(row.status()) && fails(row.basket)))
}

impl Publisher<'_> {
    fn add(&self, batch: &mut Batch, attempt: Attempt, delivery: DeliverySize, writer: Writer) {
        let Attempt { job, key, prices, done: Some(mut done) } = attempt else { return };
        let job = &self.planner.jobs[job];
        let market = usual_hours(&self.planner.pipeline.market);
        let mut texts = BTreeMap::new();
        for row in &done.fits {
            let text = texts
                .entry(row.step.map(|step| step.0))
                .or_insert_with(|| settings_text(&key, &market, row.step));
            done.rows.push(writer.row((self.plan.date, &row.basket, job.name()), text, &key));
        }
        let worst = done.worst();
        batch.rows.append(done.rows);
        batch.units.push(Unit {
            basket: job.basket.name.clone(),
            fit: job.name().to_owned(),
            role: job.role(),
            key,
            status: worst.status,
            message: worst.message,
            run: writer.run,
            market: Some(market),
            dated: job.basket.spells().is_some(),
            prices,
            delivery,
        });
    }

    /// The input as the keys of the day's new results know it.
    pub fn input(&self, delivery: &Delivery) -> Input {
        match &self.plan.files {
            Files::Same(input) => input.clone(),
            _ => Input::Files(delivery.content.clone()),
        }
    }

    /// Publishes a day that was read from `delivery`, with the results of the plan's jobs.
    pub fn fitted(
        &self,
        day: &Day<'_>,
        delivery: Delivery,
        prices: &PriceTables,
        attempts: Vec<Attempt>,
    ) -> Result<Published> {
        let Planner { pipeline, jobs, inputs, .. } = self.planner;
        let input = self.input(&delivery);
        let writer = Writer::now(self.warehouse)?;
        let mut published = Published {
            kept: BTreeMap::new(),
            acknowledged: BTreeSet::new(),
            warnings: Vec::new(),
            earlier_flags: tables::DAY_FLAGS.no_rows(),
        };
        self.warehouse.update_day(self.plan.date, |update| {
            published.warnings = self.discard_damage(update);
            published.earlier_flags = update.read(&tables::DAY_FLAGS)?;
            self.forget_old_failures(&mut update.manifest, &input);
            let fits = update.read(&tables::FITS)?;
            let mut batch = Batch::default();
            for attempt in attempts {
                if self.accept(&mut update.manifest, &fits, &attempt, &mut published)? {
                    self.add(&mut batch, attempt, delivery.size, writer);
                } else if attempt.done.is_none() {
                    // Another run may have replaced the unit since it was compared.
                    let mut units = update.manifest.units.iter_mut();
                    if let Some(unit) =
                        units.find(|unit| jobs[attempt.job].is(unit) && attempt.is_given_by(unit))
                    {
                        (unit.key, unit.delivery) = (attempt.key, delivery.size);
                    }
                }
            }
            self.replace_fits(update, batch, |unit| self.plan.prunes(unit))?;
            self.replace_price_tables(update, prices, &published)?;
            let manifest = &mut update.manifest;
            manifest.set_hours(day.session);
            manifest.prices_key = pipeline.prices_key(self.plan.date, &input);
            manifest.delivery = Some(delivery);
            manifest.remnant = None;
            manifest.error = None;
            manifest.undated_failures.clone_from(&inputs.undated_failures);
            Ok(())
        })?;
        Ok(published)
    }

    /// Records an attempt's failure, if it is one. Returns whether its rows replace the stored ones.
    fn accept(
        &self,
        manifest: &mut Manifest,
        fits: &RecordBatch,
        attempt: &Attempt,
        published: &mut Published,
    ) -> Result<bool> {
        let job = &self.planner.jobs[attempt.job];
        let earlier = manifest.failures.extract_if(.., |failure| job.failed_in(failure)).last();
        let Some(done) = &attempt.done else { return Ok(false) };
        let date = self.plan.date;
        let may_lose = |unit: &Unit| self.planner.selection.may_lose(date, unit);
        let stored = manifest
            .units
            .iter()
            .find(|unit| job.supersedes(unit) && unit.has_results() && !may_lose(unit));
        let mut message = done.worst().message;
        let is_kept = match stored {
            Some(stored) if fails_where_stored_did_not(fits, stored, done)? => {
                published.kept.insert(attempt.job, None);
                true
            }
            // Under the same settings, it is a new release that finds the stored estimate unsound.
            Some(stored)
                if is_skipped(done)
                    && has_estimates(stored.status)
                    && stored.key.settings != attempt.key.settings
                    && !flagged_baskets(&published.earlier_flags)?.contains(&*stored.basket) =>
            {
                message = format!(
                    "it would now be skipped ({message}), and --allow-loss {} accepts that",
                    stored.label()
                );
                published.kept.insert(attempt.job, Some(message.clone()));
                true
            }
            _ => false,
        };
        // A pair that fails would fail again, so the others are not fitted again for its sake.
        if is_kept
            || !done.fits.is_empty() && done.fits.iter().all(|row| row.status == Status::Failed)
        {
            let acknowledged = earlier.is_some_and(|failure| failure.acknowledged);
            published.acknowledged.extend(acknowledged.then_some(attempt.job));
            let (basket, fit) = (job.basket.name.clone(), job.name().to_owned());
            manifest.failures.push(Failure {
                basket,
                fit,
                key: attempt.key.clone(),
                message,
                acknowledged,
            });
        }
        Ok(!is_kept)
    }

    /// Results that this run has not replaced keep the rows that describe their own prices.
    fn replace_price_tables(
        &self,
        update: &mut DayUpdate<'_>,
        prices: &PriceTables,
        published: &Published,
    ) -> Result<()> {
        let Planner { pipeline, jobs, .. } = self.planner;
        let wanted = pipeline.wanted(Some(self.plan.date));
        let has_others = !published.kept.is_empty()
            || update.manifest.units.iter().any(|unit| is_orphan(unit, jobs));
        let is_other = |row: Owner<'_>| !row.symbol.is_empty() && !wanted.covers(row.symbol);
        for table in PriceTables::tables().filter(|table| table.name != tables::DAY_FLAGS.name) {
            update.replace(
                table,
                Some(prices.get(table).clone()),
                has_others.then_some(&is_other),
            )?;
        }

        let new: Vec<_> = DayFlagRow::read(prices.get(&tables::DAY_FLAGS))?.collect();
        let stays = |row: &DayFlagRow<'_>| {
            let is_kept = published.kept.keys().any(|job| jobs[*job].basket.name == row.basket);
            let is_fitted = jobs.iter().any(|job| job.basket.name == row.basket);
            let is_found_again =
                new.iter().any(|new| (new.basket, new.symbol) == (row.basket, row.symbol));
            row.flag == tables::SPLIT_FLAG
                || (is_kept || !is_fitted)
                    && !is_found_again
                    && update.manifest.units.iter().any(|unit| unit.basket == row.basket)
        };
        let rows = Rows::of(
            new.iter().copied().chain(DayFlagRow::read(&published.earlier_flags)?.filter(stays)),
        );
        update.replace(&tables::DAY_FLAGS, Some(rows.finish()?), None)
    }

    /// Records a day that could not be read, or whose input was refused. Only the jobs without
    /// results get rows, which say so. Returns whether the day has results.
    pub fn unread(&self, day: &Day<'_>, error: &str) -> Result<bool> {
        let Planner { pipeline, jobs, .. } = self.planner;
        if self.plan.damage.iter().any(|damage| damage.table.is_none()) {
            // A new manifest would disown the files that are there.
            return Ok(true);
        }
        let writer = Writer::now(self.warehouse)?;
        let mut has_results = false;
        self.warehouse.update_day(self.plan.date, |update| {
            let results: Vec<_> =
                update.manifest.units.iter().filter(|unit| !unit.is_unread()).collect();
            has_results = !results.is_empty();
            let mut batch = Batch::default();
            for &index in self.plan.jobs.iter().filter(|_| self.plan.damage.is_empty()) {
                let job = &jobs[index];
                if !results.iter().any(|unit| job.supersedes(unit)) {
                    let key = pipeline.key(job, self.plan.date, &Input::Unread);
                    let attempt =
                        Attempt { job: index, key, prices: None, done: Some(day.work(job)) };
                    self.add(&mut batch, attempt, DeliverySize::default(), writer);
                }
            }
            if !batch.units.is_empty() {
                self.replace_fits(update, batch, |_| false)?;
            }
            let session = update.manifest.hours().or(day.session);
            update.manifest.set_hours(session);
            update.manifest.error = Some(error.to_owned());
            Ok(())
        })?;
        Ok(has_results)
    }

    /// Records a day whose input is gone, or is only the `remnant` with this stamp. Its results
    /// stay, and its failures are over.
    pub fn without_input(&self, remnant: Option<String>) -> Result<()> {
        let selection = self.planner.selection;
        // The plan took a remnant for the whole day's input.
        let is_pruned = |unit: &Unit| {
            self.plan.prunes(unit)
                && (remnant.is_none() || selection.may_lose(self.plan.date, unit))
        };
        self.warehouse.update_day(self.plan.date, |update| {
            if self.plan.damage.is_empty() {
                self.replace_fits(update, Batch::default(), |unit| {
                    unit.is_unread() || is_pruned(unit)
                })?;
                let baskets: BTreeSet<_> =
                    update.manifest.units.iter().map(|unit| unit.basket.clone()).collect();
                update.replace(
                    &tables::DAY_FLAGS,
                    None,
                    Some(&|row| baskets.contains(row.basket)),
                )?;
            }
            update.manifest.remnant = remnant.clone().or(update.manifest.remnant.take());
            update.manifest.error = None;
            update.manifest.failures.clear();
            Ok(())
        })
    }

    /// Updates the manifest of a day that needs no work, but whose files have moved or whose failures are over.
    pub fn update_manifest(&self, input: &Input) -> Result<()> {
        let delivery = self.planner.inputs.of(self.plan.date).describe()?;
        self.warehouse.update_day(self.plan.date, |update| {
            let manifest = &mut update.manifest;
            // Another run may have been here since the plan was made.
            if manifest.prices_key.input == *input {
                self.forget_old_failures(manifest, input);
                let samples = manifest.delivery.take().map(|old| old.samples).unwrap_or_default();
                manifest.delivery = Some(Delivery { samples, ..delivery });
            }
            Ok(())
        })
    }

    /// Discards the day's damaged files, and returns the warnings that go with that.
    fn discard_damage(&self, update: &mut DayUpdate<'_>) -> Vec<String> {
        let mut warnings = Vec::new();
        for damage in &self.plan.damage {
            match damage.table {
                Some(table) => update.discard(table),
                None => tables::by_day().for_each(|table| update.discard(table)),
            }
            warnings.push(format!("{damage}; the day was made again"));
        }
        let is_other = |unit: &&Unit| is_orphan(unit, self.planner.jobs) && !self.plan.prunes(unit);
        let orphans: Vec<_> = update.manifest.fits().filter(is_other).map(Unit::label).collect();
        if !warnings.is_empty() && !orphans.is_empty() {
            let (date, orphans) = (self.plan.date, listed(orphans, 5));
            warnings.push(format!(
                "{date}: {orphans} may have lost rows, and are not in this pipeline; run theirs"
            ));
        }
        warnings
    }

    /// Puts new units in place of their old ones, and removes those that `is_removed` holds for.
    fn replace_fits(
        &self,
        update: &mut DayUpdate<'_>,
        mut batch: Batch,
        is_removed: impl Fn(&Unit) -> bool,
    ) -> Result<()> {
        let Planner { jobs, selection, .. } = self.planner;
        // A fit over all days stands until its own stage has a new one.
        let is_redone = |old: &Unit| {
            let mut namesakes = batch.units.iter().filter(|new| old.owns(&new.basket, &new.fit));
            namesakes.any(|new| (old.role, new.role) != (Role::Spanning, Role::Kept))
        };
        let (removed, mut kept): (Vec<_>, Vec<_>) = update
            .manifest
            .units
            .iter()
            .cloned()
            .partition(|old| !is_redone(old) && is_removed(old));
        kept.retain(|old| !is_redone(old));
        if selection.prune {
            update
                .manifest
                .failures
                .retain(|failure| jobs.iter().any(|job| job.failed_in(failure)));
        }
        if batch.units.is_empty() && removed.is_empty() {
            return Ok(());
        }

        // The rows of a later stage stay until it replaces them, so that no query misses them.
        let later = || self.later.iter().filter(|stage| stage.daily_name().is_some());
        let is_later = |table: &Table| {
            later().flat_map(|stage| &stage.writes).any(|other| other.name == table.name)
        };
        let is_declared = |name: &str| later().any(|stage| stage.daily_name() == Some(name));
        update.manifest.stages.retain(|name, _| removed.is_empty() && is_declared(name));
        for table in tables::by_day().filter(|table| table.is_by_fit()) {
            // A fit over all days shares its name with the unit that keeps its prices.
            let has_rows = |unit: &&Unit| match table.layout {
                Layout::Kept => unit.role != Role::Spanning,
                _ => !unit.role.has_only_prices(),
            };
            let redone = batch.units.iter().filter(|_| is_later(table));
            let owners: Vec<&Unit> = kept.iter().chain(redone).filter(has_rows).collect();
            let keep = |row: Owner<'_>| owners.iter().any(|unit| unit.owns(row.basket, row.fit));
            update.replace(
                table,
                batch.rows.take(table)?,
                (!owners.is_empty()).then_some(&keep),
            )?;
        }
        update.manifest.units = kept.into_iter().chain(batch.units).collect();
        update.manifest.units.sort_by(|a, b| (&a.basket, &a.fit).cmp(&(&b.basket, &b.fit)));
        Ok(())
    }

    /// Drops the failures of jobs whose input or settings have changed since.
    fn forget_old_failures(&self, manifest: &mut Manifest, input: &Input) {
        let Planner { pipeline, jobs, .. } = self.planner;
        manifest.failures.retain(|failure| {
            let job = jobs.iter().find(|job| job.failed_in(failure));
            job.is_none_or(|job| failure.key == pipeline.key(job, self.plan.date, input))
        });
    }
}
