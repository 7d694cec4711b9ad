//! Fits over all days, recorded under the last: `thin_trading`, and `de_jong_nijman` pooled.

mod history;
mod pooled;
mod thin_market;

use std::path::Path;

use chrono::NaiveDate;
use history::History;
use leadlag_core::error::{Error, Result};
use leadlag_core::models::{AnyModel, Status, misfit};
use leadlag_core::text::counted;
use leadlag_ingest::lists::events;
use leadlag_warehouse::manifest::{Origin, Role, Unit, has_estimates};
use leadlag_warehouse::records::Owner;
use leadlag_warehouse::rows::Rows;
use leadlag_warehouse::{Warehouse, tables};

use super::days::StoredDay;
use super::origin::origin_of;
use crate::config::pipeline::Pipeline;
use crate::day::fit_rows::{DayRows, Label};
use crate::outcome::Outcome;
use crate::plan::job::Job;
use crate::plan::provenance::Writer;

type Windows = Vec<(String, NaiveDate, NaiveDate)>;

/// Does the fits that are missing or stale; returns whether any day changed.
pub fn update(
    pipeline: &Pipeline,
    warehouse: &Warehouse,
    stored: &[StoredDay],
    force: bool,
    outcome: &mut Outcome,
) -> Result<bool> {
    let with_prices =
        || stored.iter().filter(|day| day.has(&tables::KEPT_PRICES) && day.session.is_some());
    let last = with_prices().next_back().or(stored.iter().rfind(|day| !day.is_damaged));
    let Some(last) = last.map(|day| day.date) else { return Ok(false) };
    let mut changed = false;
    let mut units: Vec<[String; 2]> = stored
        .iter()
        .flat_map(|day| &day.spanning)
        .map(|unit| [unit.basket.clone(), unit.fit.clone()])
        .collect();
    for job in &pipeline.jobs() {
        let Some((fit, name)) = job.fit.and_then(|fit| Some((fit, fit.spanning_name()?))) else {
            continue;
        };
        let basket = job.basket;
        let days = with_prices().filter(|day| !day.leaves_out(&basket.name, &fit.name));
        let days: Vec<_> = days.filter_map(|day| Some((day, day.session?))).collect();
        let history = History { pipeline, warehouse, basket, fit, name, days: &days };
        changed |= history.update(job, stored, last, force, outcome)?;
        units.push([basket.name.clone(), history.name]);
    }
    // Valuations go when their fit is pruned.
    warehouse.amend_summary(
        &tables::VALUATIONS,
        &|row| units.iter().any(|[basket, fit]| row.basket == basket && row.fit == fit),
        &Rows::new(&tables::VALUATIONS).finish()?,
    )?;
    Ok(changed)
}

impl History<'_> {
    /// The model without its file of events, and the windows in that.
    fn model(&self) -> Result<(AnyModel, Windows)> {
        let AnyModel::ThinTrading(model) = &self.fit.model else {
            return Ok((self.fit.model.clone(), Vec::new()));
        };
        let windows = model.events.as_ref().map(|path| events(Path::new(path))).transpose()?;
        let mut model = model.clone();
        model.events = None;
        Ok((AnyModel::ThinTrading(model), windows.unwrap_or_default()))
    }

    fn origin(
        &self,
        (model, windows): (&AnyModel, &Windows),
        unreadable: &[NaiveDate],
    ) -> Result<Origin> {
        let fit = self.fit;
        let prices: Vec<_> = self
            .days
            .iter()
            .map(|(day, _)| (day.date, day.checksum(&tables::KEPT_PRICES)))
            .collect();
        let members = (self.basket.listed(), self.basket.spells());
        Ok(Origin {
            inputs: origin_of(&(prices, unreadable))?,
            settings: origin_of(&(
                model,
                fit.step,
                fit.window,
                fit.fewest_trades(),
                windows,
                members,
            ))?,
            version: fit.model.get().capabilities().version,
        })
    }

    fn is_own(&self, row: Owner<'_>) -> bool {
        row.basket == self.basket.name && row.fit == self.name
    }

    /// Whether `valuations` lacks the rows that go with a stored unit.
    fn lacks_valuations(&self, unit: &Unit) -> Result<bool> {
        if self.fit.is_daily() || !has_estimates(unit.status) {
            return Ok(false);
        }
        match self.warehouse.read_summary(&tables::VALUATIONS) {
            Err(Error::Damaged { .. }) => Ok(true),
            batch => Ok(!Owner::read(&batch?).any(|row| self.is_own(row))),
        }
    }

    /// Fits again unless the unit under `last` is current; returns whether any day changed.
    fn update(
        &self,
        job: &Job<'_>,
        stored: &[StoredDay],
        last: NaiveDate,
        force: bool,
        outcome: &mut Outcome,
    ) -> Result<bool> {
        let Self { pipeline, warehouse, basket, fit, .. } = *self;
        let (model, windows) = self.model()?;
        let unreadable: Vec<_> =
            stored.iter().filter(|day| day.unreadable).map(|day| day.date).collect();
        let origin = self.origin((&model, &windows), &unreadable)?;
        let holders: Vec<(NaiveDate, &Unit)> = stored
            .iter()
            .filter(|day| !day.is_damaged)
            .filter_map(|day| {
                Some((
                    day.date,
                    day.spanning.iter().find(|unit| unit.owns(&basket.name, &self.name))?,
                ))
            })
            .collect();
        if let [(date, unit)] = holders[..]
            && !force
            && (date, &unit.origin) == (last, &origin)
            && unit.status != Status::Failed
            && !self.lacks_valuations(unit)?
        {
            return Ok(false);
        }

        let (mut result, valuations) = match &model {
            AnyModel::ThinTrading(model) => self.thin_trading(model, &windows)?,
            AnyModel::DeJongNijman(model) => (self.pooled(model)?, Rows::new(&tables::VALUATIONS)),
            _ => return Err(Error::internal(format!("{} does not span days", model.name()))),
        };
        if let Ok(estimates) = &mut result {
            misfit::diagnose(estimates, None);
        }
        let notes = Vec::from_iter((!unreadable.is_empty()).then(|| {
            format!("without {} that could not be read", counted(unreadable.len(), "day"))
        }));
        let label = Label {
            date: last,
            basket: &basket.name,
            fit: &self.name,
            model: model.name(),
            method: if fit.is_daily() { "pooled" } else { fit.model.get().capabilities().method },
            zone: pipeline.market.zone,
            start: 0,
            step: fit.step.0,
        };
        let mut rows = DayRows::default();
        let symbols = result.as_ref().map_or(0, |estimates| estimates.symbols.len());
        let (status, message) = rows.add_fit(&label, &result, &notes, symbols);
        let name = format!("{}/{}", basket.name, self.name);
        if status == Status::Failed && holders.iter().any(|(_, unit)| has_estimates(unit.status)) {
            outcome.record(last, &name, status, &format!("{message}; the earlier result is kept"));
            return Ok(false);
        }
        outcome.record(last, &name, status, &message);

        let writer = Writer::now(warehouse)?;
        let settings = pipeline.spanning_settings(job, last);
        writer.sign(&mut rows, (last, &basket.name, &self.name), &settings, &origin);
        let unit = Unit {
            basket: basket.name.clone(),
            fit: self.name.clone(),
            role: Role::Spanning,
            origin,
            status,
            message,
            run: writer.run,
            recipe: settings.recipe(),
            dated: basket.spells().is_some(),
            holes: None,
        };
        // In this order, a run that is killed leaves the old result or the new, and is repeated.
        warehouse.amend_summary(
            &tables::VALUATIONS,
            &|row| !self.is_own(row),
            &valuations.finish()?,
        )?;
        self.publish(last, Some(unit), rows)?;
        for (date, _) in holders.iter().filter(|(date, _)| *date != last) {
            self.publish(*date, None, DayRows::default())?;
        }
        Ok(true)
    }
}
