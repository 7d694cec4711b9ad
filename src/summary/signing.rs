//! Rows of `provenance` that the summarise stage writes for the daily one.

use chrono::NaiveDate;
use leadlag_core::error::Result;
use leadlag_warehouse::manifest::{Role, Unit};
use leadlag_warehouse::rows::Rows;
use leadlag_warehouse::tables::{FitRow, ProvenanceRow};
use leadlag_warehouse::{DayUpdate, Warehouse, tables};

use crate::config::pipeline::Pipeline;
use crate::plan::provenance::{Settings, VERSIONS_PER_MODEL, Writer};

/// Gives rows to a day's fits that are older than the table, from what its manifest knows.
pub fn backfill(pipeline: &Pipeline, warehouse: &Warehouse, date: NaiveDate) -> Result<()> {
    let run = warehouse.run_number()?;
    warehouse.update_day(date, |update| {
        let units = update.manifest.units.clone();
        let settings = |unit: &Unit| {
            // A fit over all days has only a fingerprint, but its days have their settings.
            let names = [&unit.fit, unit.fit.strip_suffix("_pooled").unwrap_or(&unit.fit)];
            let is_source = |other: &&Unit| {
                other.role != Role::Spanning
                    && names.iter().any(|name| other.owns(&unit.basket, name))
            };
            let source =
                if unit.role == Role::Spanning { units.iter().find(is_source) } else { None };
            Settings::shown(&source.unwrap_or(unit).origin, &pipeline.market, date)
        };
        let mut rows = Rows::new(&tables::PROVENANCE);
        let fits = update.read(&tables::FITS)?;
        for row in FitRow::read(&fits)? {
            let mut unsigned =
                units.iter().filter(|unit| unit.recipe.is_empty() && unit.role != Role::Kept);
            if let Some(unit) = unsigned.find(|unit| unit.owns(row.basket, row.fit)) {
                let version = u64::from(unit.origin.version % VERSIONS_PER_MODEL);
                rows.push(ProvenanceRow {
                    date,
                    basket: row.basket,
                    fit: row.fit,
                    settings: &settings(unit).text(),
                    model_version: version,
                    release: None,
                    run,
                    written_at: None,
                });
            }
        }
        for unit in update.manifest.units.iter_mut().filter(|unit| unit.recipe.is_empty()) {
            unit.recipe = settings(unit).recipe();
        }
        update.replace(&tables::PROVENANCE, Some(rows.finish()?), Some(&|_| true))
    })
}

/// Notes that this run has written more rows for some of a day's fits, so that loaders fetch them.
pub fn countersign(update: &mut DayUpdate<'_>, fits: &[String], writer: Writer) -> Result<()> {
    let old = update.read(&tables::PROVENANCE)?;
    let is_behind =
        |row: &ProvenanceRow<'_>| fits.iter().any(|fit| fit == row.fit) && row.run < writer.run;
    if !ProvenanceRow::read(&old)?.any(|row| is_behind(&row)) {
        return Ok(());
    }
    let mut rows = Rows::new(&tables::PROVENANCE);
    for row in ProvenanceRow::read(&old)? {
        let written_at = Some(leadlag_warehouse::columns::Timestamp(writer.time));
        rows.push(if is_behind(&row) {
            ProvenanceRow { run: writer.run, written_at, ..row }
        } else {
            row
        });
    }
    update.replace(&tables::PROVENANCE, Some(rows.finish()?), None)
}
