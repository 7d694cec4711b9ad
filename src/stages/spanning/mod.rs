//! The stages of fits over all days: `thin_trading`, and `de_jong_nijman` pooled.

mod history;
mod pooled;
mod thin_market;

use std::path::Path;
use std::sync::Arc;

use chrono::NaiveDate;
use history::History;
use leadlag_core::error::{Error, Result};
use leadlag_core::models::{AnyModel, misfit};
use leadlag_core::text::counted;
use leadlag_ingest::lists::events;
use leadlag_storage::fingerprint;
use leadlag_warehouse::Warehouse;
use leadlag_warehouse::manifest::{DeliverySize, Input, Role, Settings, Step, Unit};
use leadlag_warehouse::records::Owner;
use leadlag_warehouse::rows::Rows;
use leadlag_warehouse::tables::{self, Layout};
use serde_json::json;

use super::stage::{Computed, Request, Stage};
use crate::config::fit::FitSettings;
use crate::config::pipeline::Pipeline;
use crate::day::fit_rows::{DayRows, Label};
use crate::plan::job::{Job, model_options};
use crate::plan::provenance::{Writer, settings_text, usual_hours};
use crate::plan::stage::{Declaration, Need, Schedule};
use crate::plan::stored::StoredDay;

/// One basket's fit over all days.
pub struct Spanning<'a> {
    pipeline: &'a Pipeline,
    /// The job that keeps its prices.
    pub job: Job<'a>,
    pub fit: &'a FitSettings,
    pub name: String,
    /// The model, without the path of its file of events.
    pub model: AnyModel,
    /// Each event's symbol, first day and last day.
    pub events: Vec<(String, NaiveDate, NaiveDate)>,
}

pub fn fits(pipeline: &Pipeline) -> Result<Vec<Spanning<'_>>> {
    let mut fits = Vec::new();
    for job in pipeline.jobs() {
        let Some((fit, name)) = job.fit.and_then(|fit| Some((fit, fit.spanning_name()?))) else {
            continue;
        };
        let mut model = fit.model.clone();
        let path =
            if let AnyModel::ThinTrading(model) = &mut model { model.events.take() } else { None };
        let events = path.map(|path| events(Path::new(&path))).transpose()?.unwrap_or_default();
        fits.push(Spanning { pipeline, job, fit, name, model, events });
    }
    Ok(fits)
}

pub fn stages(pipeline: &Pipeline) -> Result<Vec<Box<dyn Stage + '_>>> {
    Ok(fits(pipeline)?.into_iter().map(|fit| Box::new(fit) as Box<dyn Stage>).collect())
}

/// `--prune` removes a fit over all days from its day's manifest. This removes its valuations.
pub fn remove_pruned(warehouse: &Warehouse, days: &[Arc<StoredDay>]) -> Result<()> {
    let units: Vec<_> = days.iter().flat_map(|day| &day.spanning).collect();
    let keep = |row: Owner<'_>| units.iter().any(|unit| unit.owns(row.basket, row.fit));
    warehouse.amend_summary(&tables::VALUATIONS, &keep, &tables::VALUATIONS.no_rows())
}

impl Stage for Spanning<'_> {
    fn declaration(&self) -> Declaration {
        let Self { fit, job: Job { basket, .. }, .. } = self;
        let mut options = model_options(&self.model);
        options.insert("min_observations", fit.fewest_trades());
        options.insert("events", fingerprint(json!(self.events).to_string()));
        options
            .insert("members", fingerprint(json!((basket.listed(), basket.spells())).to_string()));
        let daily =
            tables::by_day().filter(|table| table.is_by_fit() && table.layout == Layout::Daily);
        let writes = daily.chain((!fit.is_daily()).then_some(&tables::VALUATIONS)).collect();
        let schedule = Schedule::Spanning([basket.name.clone(), self.name.clone()]);
        let version = self.model.get().capabilities().version;
        Declaration {
            settings: Settings {
                model: Some(self.model.name().to_owned()),
                step: Some(Step::Fixed(fit.step)),
                window: fit.window,
                options,
                ..Settings::default()
            },
            fits: Some(vec![[basket.name.clone(), fit.name.clone()]]),
            ..Declaration::new(schedule, version, vec![Need::all(&tables::KEPT_PRICES)], writes)
        }
    }

    fn compute(&self, request: &Request<'_>) -> Result<Computed> {
        let &Self { pipeline, fit, job: Job { basket, .. }, .. } = self;
        let (date, name) = (request.date.unwrap_or_default(), self.name.as_str());
        let mut days = request.inputs.of(&tables::KEPT_PRICES)?;
        let unreadable = days.iter().filter(|prices| prices.day.unreadable).count();
        days.retain(|prices| prices.exists() && !prices.day.leaves_out(&basket.name, &fit.name));
        let days: Vec<_> =
            days.iter().filter_map(|prices| Some((prices, prices.day.session?))).collect();
        let history = History { pipeline, basket, fit, name, days: &days };
        let (mut result, valuations) = match &self.model {
            AnyModel::ThinTrading(model) => history.thin_trading(model, &self.events)?,
            AnyModel::DeJongNijman(model) => {
                (history.pooled(model)?, Rows::new(&tables::VALUATIONS))
            }
            other => return Err(Error::internal(format!("{} does not span days", other.name()))),
        };
        if let Ok(estimates) = &mut result {
            misfit::diagnose(estimates, None);
        }
        let note = (unreadable > 0)
            .then(|| format!("without {} that could not be read", counted(unreadable, "day")));
        let label = Label {
            date,
            basket: &basket.name,
            fit: name,
            model: self.model.name(),
            method: if fit.is_daily() { "pooled" } else { self.model.get().capabilities().method },
            zone: pipeline.market.zone,
            session: None,
            start: 0,
            step: fit.step.0,
            has_covariances: true,
        };
        let mut rows = DayRows::default();
        let symbols = result.as_ref().map_or(0, |estimates| estimates.symbols.len());
        let (status, message) = rows.add_fit(&label, &result, note.as_slice(), symbols);

        // `provenance` shows the settings of the days' prices as well as the estimator's.
        let mut shown = pipeline.key(&self.job, date, &Input::Unread);
        shown.settings.options.0.extend(pipeline.estimator_options(fit).0);
        let (key, market) = (request.inputs.key(), usual_hours(&pipeline.market));
        let writer = Writer::now(request.warehouse)?;
        rows.push(writer.row(
            (date, &basket.name, name),
            &settings_text(&shown, &market, None),
            &key,
        ));
        let unit = Unit {
            basket: basket.name.clone(),
            fit: self.name.clone(),
            role: Role::Spanning,
            key,
            status,
            message,
            run: writer.run,
            market: Some(market),
            dated: basket.spells().is_some(),
            prices: None,
            delivery: DeliverySize::default(),
        };
        Ok(Computed { rows, tables: vec![valuations], unit: Some(unit), ..Computed::default() })
    }
}
