//! The migration from format 1 to format 2. Each step can be repeated, so a kill costs nothing.
//!
//! `manifest::format_1` reads an old manifest. This adds what needs the day's tables or the
//! pipeline, and writes it back.

use std::collections::BTreeMap;

use chrono::NaiveDate;
use leadlag_core::error::{Error, Result};
use leadlag_numerics::parallel;
use leadlag_storage::fingerprint;
use leadlag_warehouse::audit::Audit;
use leadlag_warehouse::manifest::format_1::{SETTINGS_CHECKSUM, SUMMARY_STATE};
use leadlag_warehouse::manifest::{Input, Role, Unit, whole_basket};
use leadlag_warehouse::rows::Rows;
use leadlag_warehouse::tables::{self, FitRow, ProvenanceRow};
use leadlag_warehouse::{DayUpdate, Warehouse};
use serde::Serialize;

use super::spanning;
use super::stage::Stage;
use crate::config::pipeline::Pipeline;
use crate::plan::provenance::{market_hours, recorded_settings, settings_text, usual_hours};
use crate::plan::stage::StagePlanner;
use crate::plan::stored::StoredDay;
use crate::progress::Progress;

/// Makes a warehouse ready to be written: creates it, finishes interrupted writes, and migrates it.
pub fn prepare(pipeline: &Pipeline, warehouse: &Warehouse) -> Result<()> {
    warehouse.prepare()?;
    if !warehouse.needs_migration()? {
        return Ok(());
    }
    let _lock = warehouse.store.lock("migration")?;
    warehouse.set_migrating(true)?;
    let dates: Vec<_> = warehouse.snapshot()?.days.into_keys().collect();
    let progress = Progress::new(dates.len(), "days migrated");
    let migrate = |&date: &NaiveDate| {
        let outcome = migrate_day(pipeline, warehouse, date);
        progress.advance(format_args!("the migration of {date}"));
        unless_damaged(outcome)
    };
    let mut is_done = parallel::try_map(&dates, migrate)?.into_iter().all(|is_done| is_done);
    is_done &= unless_damaged(rekey_spanning_fits(pipeline, warehouse))?;
    warehouse.store.remove(SUMMARY_STATE)?;
    warehouse.set_migrating(!is_done)
}

/// Whether a step was done. A damaged day is the run's to mend, and the next run migrates it.
fn unless_damaged(outcome: Result<()>) -> Result<bool> {
    match outcome {
        Err(Error::Damaged { .. }) => Ok(false),
        outcome => outcome.map(|()| true),
    }
}

fn migrate_day(pipeline: &Pipeline, warehouse: &Warehouse, date: NaiveDate) -> Result<()> {
    let is_old = |unit: &Unit| unit.market.is_none();
    if warehouse.manifest(date)?.is_none_or(|manifest| !manifest.units.iter().any(is_old)) {
        return Ok(());
    }
    let run = warehouse.run_number()?;
    warehouse.update_day(date, |update| {
        let market = &pipeline.market;
        let provenance = update.read(&tables::PROVENANCE)?;
        let rows: BTreeMap<_, _> = ProvenanceRow::read(&provenance)?
            .map(|row| ((whole_basket(row.basket), row.fit), row))
            .collect();
        let mut unrecorded = Vec::new();
        for unit in update.manifest.units.iter_mut().filter(|unit| is_old(unit)) {
            let row = rows.get(&(&*unit.basket, &*unit.fit));
            let hours = unit.key.settings.hours.clone();
            unit.market = Some(match row.and_then(|row| recorded_settings(row, market)) {
                Some((settings, recorded)) => {
                    if hours.is_none() && unit.role != Role::Spanning {
                        unit.key.settings = settings;
                    }
                    recorded
                }
                None => hours
                    .map_or_else(|| usual_hours(market), |hours| market_hours(hours, market, date)),
            });
            unrecorded
                .extend((row.is_none() && !unit.role.has_only_prices()).then(|| unit.clone()));
        }
        add_provenance(update, &unrecorded, run)
    })
}

/// The first writers had no table `provenance`, so their fits get rows from their manifest.
fn add_provenance(update: &mut DayUpdate<'_>, unrecorded: &[Unit], run: u64) -> Result<()> {
    if unrecorded.is_empty() {
        return Ok(());
    }
    let mut rows = Rows::new(&tables::PROVENANCE);
    let fits = update.read(&tables::FITS)?;
    for FitRow { date, basket, fit, .. } in FitRow::read(&fits)? {
        let Some(unit) = unrecorded.iter().find(|unit| unit.owns(basket, fit)) else { continue };
        // A fit over all days has only a checksum, but the unit that keeps its prices has the settings.
        let names = [fit, fit.strip_suffix("_pooled").unwrap_or(fit)];
        let mut others = update.manifest.units.iter().filter(|other| other.role != Role::Spanning);
        let source = match unit.role {
            Role::Spanning => others
                .find(|other| names.iter().any(|name| other.owns(basket, name)))
                .unwrap_or(unit),
            _ => unit,
        };
        let Some(market) = &source.market else { continue };
        let settings = &settings_text(&source.key, market, None);
        let model_version = unit.key.version.method.into();
        rows.push(ProvenanceRow {
            date,
            basket,
            fit,
            settings,
            model_version,
            release: None,
            run,
            written_at: None,
        });
    }
    update.replace(&tables::PROVENANCE, Some(rows.finish()?), Some(&|_| true))
}

/// The checksum by which format 1 knew the input or the settings of a fit over all days.
fn old_checksum(parts: impl Serialize) -> Result<String> {
    serde_json::to_vec(&(2, parts)).map(fingerprint).map_err(Error::internal)
}

/// Gives its new key to each fit over all days that was current, so that it is not fitted again.
fn rekey_spanning_fits(pipeline: &Pipeline, warehouse: &Warehouse) -> Result<()> {
    let fits = spanning::fits(pipeline)?;
    if fits.is_empty() {
        return Ok(());
    }
    let planner = StagePlanner::load(pipeline, warehouse, &Audit::default(), &[])?;
    let unreadable: Vec<_> =
        planner.days.iter().filter(|day| day.unreadable).map(|day| day.date).collect();
    for spanning in &fits {
        let (basket, fit) = (spanning.job.basket, spanning.fit);
        let is_used =
            |day: &StoredDay| day.session.is_some() && !day.leaves_out(&basket.name, &fit.name);
        let days = planner.days.iter().filter(|day| is_used(day));
        let prices: Vec<_> =
            days.filter_map(|day| Some((day.date, day.checksum(&tables::KEPT_PRICES)?))).collect();
        let input = Input::Tables(old_checksum((prices, &unreadable))?);
        let members = (basket.listed(), basket.spells());
        let settings = old_checksum((
            &spanning.model,
            fit.step,
            fit.window,
            fit.fewest_trades(),
            &spanning.events,
            members,
        ))?;
        let key = planner.all_sessions(&spanning.declaration()).key();
        for (date, old) in planner.spanning_units(&[basket.name.clone(), spanning.name.clone()]) {
            let has_settings = old
                .key
                .settings
                .options
                .0
                .get(SETTINGS_CHECKSUM)
                .is_some_and(|stored| *stored == settings);
            if has_settings && old.key.input == input && old.key.version == key.version {
                warehouse.update_day(date, |update| {
                    let units = update.manifest.units.iter_mut();
                    units.filter(|unit| *unit == old).for_each(|unit| unit.key = key.clone());
                    Ok(())
                })?;
            }
        }
    }
    Ok(())
}
