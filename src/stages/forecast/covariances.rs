//! The stage that takes each day into the forecaster of every `risk` fit.

use std::collections::{HashMap, HashSet};

use leadlag_core::error::Result;
use leadlag_core::forecast::{Day, Forecaster};
use leadlag_core::models::model::Model;
use leadlag_core::models::options::Risk;
use leadlag_core::models::{AnyModel, Status};
use leadlag_core::time::market::Market;
use leadlag_storage::fingerprint;
use leadlag_warehouse::manifest::{Manifest, Unit};
use leadlag_warehouse::tables::{self, SymbolLeftOutRow};
use serde_json::json;

use super::day::{Returns, timing};
use super::stored::{Input, add_forecast, add_forecaster, read_forecasters, read_inputs};
use crate::plan::exclusions::Exclusion;
use crate::plan::stage::{Declaration, Need, Schedule};
use crate::plan::stored::StoredDay;
use crate::stages::stage::{Computed, Request, Stage};

/// Where a basket does not list its members, a symbol stays one for this many sessions after it was
/// last in a matrix.
const MOST_STALE_DAYS: usize = 60;
/// The most members of such a basket. The stalest go first.
const MOST_MEMBERS: usize = 20_000;

pub struct Forecasts<'a>(pub &'a Market);

impl Stage for Forecasts<'_> {
    fn declaration(&self) -> Declaration {
        let needs = [
            &tables::FITS,
            &tables::FORECAST_INPUTS,
            &tables::SYMBOLS_LEFT_OUT,
            &tables::DAY_FLAGS,
            &tables::RETURNS,
        ];
        let needs = needs.map(|table| Need::last(1, table)).into();
        let writes =
            vec![&tables::FORECAST_EXPOSURES, &tables::FORECAST_VARIANCES, &tables::FORECASTERS];
        let market = self.0.clone();
        let of_day = move |day: &Manifest| {
            let describe = |unit: &Unit| {
                json!(([&unit.basket, &unit.fit], unit.status, &unit.key.settings.symbols))
                    .to_string()
            };
            let fits: String =
                day.units.iter().filter(|unit| gets_forecasts(unit)).map(describe).collect();
            (!fits.is_empty()).then(|| format!("{} {:?}", fingerprint(fits), timing(&market, day)))
        };
        Declaration {
            state: Some(&tables::FORECASTERS),
            day_settings: Some(Box::new(of_day)),
            covers_outdated_fits: true,
            ..Declaration::new(Schedule::EachDay("forecasts"), 2, needs, writes)
        }
    }

    fn compute(&self, request: &Request<'_>) -> Result<Computed> {
        let inputs = request.inputs.latest(&tables::FORECAST_INPUTS)?;
        let stored = &*inputs.day;
        let manifest = request.warehouse.manifest(stored.date)?.unwrap_or_default();
        let units: Vec<&Unit> = manifest.units.iter().filter(|unit| gets_forecasts(unit)).collect();
        let returns = Returns::read(&request.inputs)?;
        let batch = inputs.read()?;
        let mut inputs = read_inputs(&batch)?;
        let left_out = request.inputs.latest(&tables::SYMBOLS_LEFT_OUT)?.read()?;
        let mut forecasters = request.state.map(read_forecasters).transpose()?.unwrap_or_default();

        let mut computed = Computed::default();
        for unit in units {
            let name = [&*unit.basket, &*unit.fit];
            let mut forecaster = forecasters.remove(&name).unwrap_or_default();
            let is_sound = is_usable(unit, stored) && !returns.is_flagged(&unit.basket, None);
            let Input { symbols: fitted, covariance } =
                inputs.remove(&name).filter(|_| is_sound).unwrap_or_default();
            let symbols = match &unit.key.settings.symbols {
                Some(listed) if !listed.iter().any(|name| name.ends_with("@*")) => listed.clone(),
                _ => {
                    let own = SymbolLeftOutRow::read(&left_out)?
                        .filter(|row| [row.basket, row.fit] == name);
                    unlisted_members(&fitted, &forecaster, own.map(|row| row.symbol))
                }
            };
            let (close_to_close, overnight) =
                symbols.iter().map(|symbol| returns.of(&unit.basket, symbol)).unzip();
            let indices: HashMap<&String, usize> = fitted.iter().zip(0..).collect();
            let rows = symbols.iter().map(|symbol| indices.get(symbol).copied()).collect();
            let timing = timing(self.0, &manifest);
            let day = Day { symbols, covariance, rows, close_to_close, overnight, timing };
            if let Some(forecast) = forecaster.update(&day)? {
                add_forecast(&mut computed.rows, (stored.date, name), &day.symbols, &forecast);
                add_forecaster(&mut computed.rows, (stored.date, name), &forecaster);
            }
        }
        Ok(computed)
    }
}

/// Whether a unit is a `risk` fit of a whole basket over the whole session.
fn gets_forecasts(unit: &Unit) -> bool {
    let settings = &unit.key.settings;
    settings.model.as_deref() == Some(AnyModel::Risk(Risk::default()).name())
        && settings.window.is_none()
        && settings.against.is_none()
        && !unit.is_pairwise()
}

/// Whether a fit's matrix can be pooled with today's. It can if the basket has only changed its
/// members since, so that adding a name does not cost the others their history.
fn is_usable(unit: &Unit, day: &StoredDay) -> bool {
    let is_current = match day.exclusion(&unit.basket, &unit.fit) {
        Some(Exclusion::OtherSettings(keys)) => {
            keys.iter().all(|key| ["symbols", "busiest"].contains(&key.as_str()))
                && unit.key.version.method == Risk::default().capabilities().version
        }
        exclusion => exclusion.is_none(),
    };
    is_current && unit.status == Status::Converged
}

/// The symbols of today's matrix, of recent ones, and those that today's fit left out, sorted.
fn unlisted_members<'a>(
    fitted: &'a [String],
    forecaster: &'a Forecaster,
    left_out: impl Iterator<Item = &'a str>,
) -> Vec<String> {
    let mut recent: Vec<(usize, &String)> =
        forecaster.stale_days().zip(forecaster.symbols()).collect();
    recent.retain(|(stale_days, _)| *stale_days < MOST_STALE_DAYS);
    recent.sort();
    let fitted = fitted.iter().chain(recent.into_iter().map(|(_, symbol)| symbol));
    let mut seen = HashSet::new();
    let all = fitted.map(String::as_str).chain(left_out).filter(|symbol| seen.insert(*symbol));
    let mut members: Vec<String> = all.take(MOST_MEMBERS).map(str::to_owned).collect();
    members.sort();
    members
}
