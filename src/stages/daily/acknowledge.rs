//! `--acknowledge DATE`: an operator accepts what is wrong with a day.

use std::collections::BTreeMap;

use chrono::NaiveDate;
use leadlag_core::error::Result;
use leadlag_storage::fingerprint;
use leadlag_warehouse::audit::Depth;
use leadlag_warehouse::manifest::{DeliverySize, Input, Key, Role, Unit, Version, whole_basket};
use leadlag_warehouse::tables::{self, FitRow, ProvenanceRow, Table};
use leadlag_warehouse::{DayUpdate, Fault, Warehouse, rows};

use crate::config::pipeline::Pipeline;
use crate::input::files::Inputs;
use crate::outcome::Outcome;
use crate::plan::job::CLEANING_VERSION;
use crate::plan::provenance::recorded_settings;

/// Failed fits are not tried again, and input that failed is not read again, until they change.
/// Damaged files are set aside.
pub fn acknowledge(
    pipeline: &Pipeline,
    warehouse: &Warehouse,
    inputs: &Inputs,
    date: NaiveDate,
    outcome: &mut Outcome,
) -> Result<()> {
    let mut damage = warehouse.audit_days(Depth::Everything, |other| other == date)?.damage;
    damage.retain(|damage| damage.date.is_some() && damage.fault != Fault::Unreadable);
    let manifest = warehouse.manifest(date)?.unwrap_or_default();
    if damage.is_empty()
        && manifest.error.is_none()
        && manifest.failures.is_empty()
        && manifest.remnant.is_none()
    {
        outcome.warn(format!("--acknowledge {date}: nothing is wrong with that day"));
        return Ok(());
    }
    warehouse.update_day(date, |update| {
        let mut damaged_tables: Vec<_> = damage.iter().filter_map(|damage| damage.table).collect();
        if damage.iter().any(|damage| damage.table.is_none()) {
            damaged_tables = rebuild_manifest(pipeline, warehouse, update)?;
            update.manifest.set_hours(pipeline.market.session(date));
            outcome.warn(format!("{date} has a new manifest, which takes its files as they are"));
        }
        for table in damaged_tables {
            let aside = format!("_state/damaged/{date}.{}", table.name);
            if let Some(bytes) = warehouse.store.read(&table.day_key(date))? {
                warehouse.store.write(&aside, bytes)?;
                outcome.warn(format!("the damaged file is now {}", warehouse.store.name(&aside)));
            }
            update.discard(table);
        }
        let manifest = &mut update.manifest;
        manifest.failures.iter_mut().for_each(|failure| failure.acknowledged = true);
        if manifest.error.is_some() {
            manifest.remnant = Some(inputs.of(date).stamp());
        }
        Ok(())
    })
}

/// Makes a lost manifest again from the day's files, and returns those that do not open.
fn rebuild_manifest(
    pipeline: &Pipeline,
    warehouse: &Warehouse,
    update: &mut DayUpdate<'_>,
) -> Result<Vec<&'static Table>> {
    let mut damaged_tables = Vec::new();
    for table in tables::by_day() {
        let Some(bytes) = warehouse.store.read(&table.day_key(update.manifest.date))? else {
            continue;
        };
        match rows::decode(table.name, bytes.clone(), None) {
            Ok(_) => drop(update.manifest.tables.insert(table.name.to_owned(), fingerprint(bytes))),
            Err(_) => damaged_tables.push(table),
        }
    }
    let fits = update.read(&tables::FITS)?;
    let provenance = update.read(&tables::PROVENANCE)?;
    let origins: BTreeMap<_, _> =
        ProvenanceRow::read(&provenance)?.map(|row| ((row.basket, row.fit), row)).collect();
    let mut units = BTreeMap::new();
    for row in FitRow::read(&fits)? {
        let origin = origins.get(&(row.basket, row.fit));
        let recorded = origin.and_then(|origin| recorded_settings(origin, &pipeline.market));
        let (settings, market) = recorded.unzip();
        let method = origin.map_or(0, |origin| origin.model_version as u32);
        let spans = row.model == "thin_trading" || row.method == "pooled";
        let unit = Unit {
            basket: whole_basket(row.basket).to_owned(),
            fit: row.fit.to_owned(),
            role: if spans { Role::Spanning } else { Role::Daily },
            key: Key {
                version: Version { cleaning: CLEANING_VERSION, method },
                settings: settings.unwrap_or_default(),
                input: Input::Incomplete,
                ..Key::default()
            },
            status: row.status(),
            message: String::new(),
            run: origin.map_or(0, |origin| origin.run),
            market,
            dated: false,
            prices: None,
            delivery: DeliverySize::default(),
        };
        units.insert((unit.basket.clone(), unit.fit.clone()), unit);
    }
    update.manifest.units = units.into_values().collect();
    Ok(damaged_tables)
}
