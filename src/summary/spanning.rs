//! Fits over all days, recorded under the last: `thin_trading`, and `de_jong_nijman` pooled.

use std::cell::RefCell;
use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use chrono::NaiveDate;

use super::days::StoredDay;
use super::kept::{self, BySymbol};
use super::origin::origin_of;
use crate::error::{Error, Result};
use crate::grid::{Grid, Series};
use crate::models::estimates::elements;
use crate::models::model_free::de_jong_nijman::DeJongNijman;
use crate::models::thin_trading::{Stock, ThinTrading};
use crate::models::{AnyModel, Estimates, Status, Unfit, misfit};
use crate::pipeline::fit_rows::{DayRows, Label};
use crate::pipeline::{Basket, Fit, Outcome, Pipeline};
use crate::text::{counted, listed};
use crate::trades::calendar::Calendar;
use crate::trades::lists::events;
use crate::trades::market::Session;
use crate::trades::zone::DAY;
use crate::warehouse::manifest::{Origin, Role, Unit};
use crate::warehouse::records::Owner;
use crate::warehouse::rows::{Rows, cells};
use crate::warehouse::{Warehouse, tables};

/// One basket and fit, with the days that have prices.
struct Span<'a> {
    pipeline: &'a Pipeline,
    warehouse: &'a Warehouse,
    basket: &'a Basket,
    fit: &'a Fit,
    name: String,
    days: &'a [(NaiveDate, Session)],
}

/// Does the fits that are missing or stale; returns whether any day changed.
pub fn update(
    pipeline: &Pipeline,
    warehouse: &Warehouse,
    stored: &[StoredDay],
    force: bool,
    outcome: &mut Outcome,
) -> Result<bool> {
    let days: Vec<_> = stored
        .iter()
        .filter(|day| day.kept.is_some())
        .filter_map(|day| Some((day.date, day.session?)))
        .collect();
    let unreadable: Vec<_> =
        stored.iter().filter(|day| day.unreadable).map(|day| day.date).collect();
    let inputs = origin_of(&(
        stored.iter().filter_map(|day| Some((day.date, day.kept.as_ref()?))).collect::<Vec<_>>(),
        &unreadable,
    ))?;
    let Some(last) = days.last().map(|day| day.0).or(stored.last().map(|day| day.date)) else {
        return Ok(false);
    };
    let mut changed = false;
    for (basket, fit, name) in
        pipeline.fitted().filter_map(|(basket, fit)| Some((basket, fit, fit.spanning_name()?)))
    {
        let span = Span { pipeline, warehouse, basket, fit, name, days: &days };
        let (model, windows) = match &fit.model {
            AnyModel::ThinTrading(model) => {
                let windows =
                    model.events.as_ref().map(|path| events(Path::new(path))).transpose()?;
                (
                    AnyModel::ThinTrading(ThinTrading { events: None, ..model.clone() }),
                    windows.unwrap_or_default(),
                )
            }
            other => (other.clone(), Vec::new()),
        };
        let settings = origin_of(&(&model, fit.step, fit.window, fit.min_observations, &windows))?;
        let origin =
            Origin { inputs: inputs.clone(), settings, version: fit.model.get().traits().version };
        let holders: Vec<_> = stored
            .iter()
            .filter_map(|day| {
                Some((
                    day.date,
                    day.spanning.iter().find(|unit| unit.owns(&basket.name, &span.name))?,
                ))
            })
            .collect();
        let is_valued =
            fit.is_daily() || !warehouse.store.list(tables::VALUATIONS.name)?.is_empty();
        if !force
            && is_valued
            && matches!(holders[..], [(date, unit)] if date == last && unit.origin == origin && unit.status != Status::Failed)
        {
            continue;
        }

        let mut result = match &model {
            AnyModel::ThinTrading(model) => span.thin_trading(model, &windows)?,
            AnyModel::DeJongNijman(model) => span.pooled(model)?,
            _ => return Err(Error::internal(format!("{} does not span days", model.name()))),
        };
        if let Ok(estimates) = &mut result {
            misfit::diagnose(estimates, None);
        }
        let notes = Vec::from_iter((!unreadable.is_empty()).then(|| {
            format!("without {} that could not be read", counted(unreadable.len(), "day"))
        }));
        let method = if fit.is_daily() { "pooled" } else { fit.model.get().traits().method };
        let label = Label {
            date: last,
            basket: &basket.name,
            fit: &span.name,
            model: model.name(),
            method,
            zone: pipeline.market.zone,
            start: 0,
            step: fit.step.0,
        };
        let mut rows = DayRows::default();
        let (status, message) = rows.add_fit(
            &label,
            &result,
            &notes,
            result.as_ref().map_or(0, |estimates| estimates.symbols.len()),
        );
        outcome.record(last, &format!("{}/{}", basket.name, span.name), status, &message);
        for (date, _) in holders.iter().filter(|holder| holder.0 != last) {
            span.publish(*date, None, DayRows::default())?;
        }
        span.publish(
            last,
            Some(Unit {
                basket: basket.name.clone(),
                fit: span.name.clone(),
                role: Role::Spanning,
                origin,
                status,
                message,
            }),
            rows,
        )?;
        changed = true;
    }
    if !changed {
        // Valuations go when their fit is pruned.
        let units: Vec<&Unit> = stored.iter().flat_map(|day| &day.spanning).collect();
        warehouse.amend_summary(
            &tables::VALUATIONS,
            &|row| units.iter().any(|unit| unit.owns(row.basket, row.fit)),
            &Rows::new(&tables::VALUATIONS).finish()?,
        )?;
    }
    Ok(changed)
}

impl Span<'_> {
    /// Shows each day's kept trades.
    fn each_day(&self, visit: &mut dyn FnMut(NaiveDate, Session, BySymbol<'_>)) -> Result<()> {
        for &(date, session) in self.days {
            visit(
                date,
                session,
                kept::trades(
                    &self.warehouse.read_day(&tables::KEPT_PRICES, date)?,
                    &self.basket.name,
                    &self.fit.name,
                )?,
            );
        }
        Ok(())
    }

    /// Puts `unit` and its rows under a date, in place of this fit's earlier ones.
    fn publish(&self, date: NaiveDate, unit: Option<Unit>, mut rows: DayRows) -> Result<()> {
        self.warehouse.update_day(date, |update| {
            let keep = |row: Owner<'_>| (row.basket, row.fit) != (&self.basket.name, &self.name);
            for table in tables::by_day()
                .filter(|table| table.is_by_fit() && table.layout == tables::Layout::Daily)
            {
                update.replace(table, rows.take(table)?, Some(&keep))?;
            }
            update.manifest.units.retain(|old| {
                old.role != Role::Spanning || !old.owns(&self.basket.name, &self.name)
            });
            update.manifest.units.extend(unit);
            Ok(())
        })
    }

    /// One regression over the days' returns; none spans a night.
    fn pooled(&self, model: &DeJongNijman) -> Result<Result<Estimates, Unfit>> {
        let (step, mut symbols, mut cells) = (self.fit.step.0, BTreeSet::new(), 0);
        let window = |date, session| self.fit.window_in(&self.pipeline.market, date, session);
        self.each_day(&mut |date, session, trades| {
            symbols.extend(trades.keys().map(|symbol| (*symbol).to_owned()));
            cells = cells
                .max(((window(date, session).end - window(date, session).start) / step) as usize);
        })?;
        if symbols.is_empty() {
            return Ok(Err(Unfit::Skipped("no trades".to_owned())));
        }
        let layout = Grid {
            step,
            cells,
            series: symbols.iter().map(|symbol| Series::new(symbol, [])).collect(),
        };
        let failure = RefCell::new(Ok(()));
        let days = |visit: &mut dyn FnMut(&Grid)| {
            let read = self.each_day(&mut |date, session, trades| {
                let series = |symbol: &String| {
                    Series::from_trades(
                        symbol,
                        trades.get(symbol.as_str()).map_or(&[], Vec::as_slice),
                        window(date, session),
                        step,
                    )
                };
                visit(&layout.with(symbols.iter().map(series).collect()));
            });
            failure.replace_with(|earlier| earlier.clone().and(read)).ok();
        };
        let estimates = model.estimate(
            &layout,
            &days,
            &elements(symbols.len()).filter(|(a, b)| a <= b).collect::<Vec<_>>(),
        );
        failure.into_inner().map(|()| Ok(estimates))
    }

    /// Fits the market, and writes its valuations.
    fn thin_trading(
        &self,
        model: &ThinTrading,
        windows: &[(String, NaiveDate, NaiveDate)],
    ) -> Result<Result<Estimates, Unfit>> {
        let (zone, in_days) =
            (self.pipeline.market.zone, |instant: i64| instant as f64 / DAY as f64);
        let listed_symbols =
            self.basket.members.iter().flatten().filter(|member| !member.ends_with("@*"));
        let mut stocks: BTreeMap<String, Stock> =
            listed_symbols.map(|symbol| (symbol.clone(), Stock::default())).collect();
        self.each_day(&mut |_, session, trades| {
            for (symbol, trades) in trades {
                let timed = trades
                    .iter()
                    .map(|trade| (in_days(session.open + trade.time()), trade.price.ln()));
                stocks.entry(symbol.to_owned()).or_default().trades.extend(timed);
            }
        })?;
        let mut unknown = BTreeSet::new();
        for (symbol, from, to) in windows {
            match stocks.get_mut(symbol) {
                Some(stock) => {
                    stock.events.push((in_days(zone.at(*from, 0)), in_days(zone.at(*to, 86_400))))
                }
                None => drop(unknown.insert(symbol)),
            }
        }

        let mut rows = Rows::new(&tables::VALUATIONS);
        let stocks = stocks.into_iter().map(|(name, stock)| Stock { name, ..stock }).collect();
        let result = model.fit_market(stocks, self.fit.min_observations).map(|market| {
            let closes = self.closes();
            for own in market.valuations(&closes.iter().map(|close| in_days(close.1)).collect::<Vec<_>>()) {
                let (symbol, seconds) = (&market.estimates.symbols[own.stock], (own.days_since_trade * 86_400e3).round() / 1e3);
                rows.push(&cells![&self.basket.name, &self.name, "all"], &cells![closes[own.time].0, symbol, own.price, own.std_error, seconds]);
            }
            let mut estimates = market.estimates;
            let jump = |&(stock, time): &(usize, f64)| format!("{} on {}", estimates.symbols[stock], zone.show((time * DAY as f64) as i64, "%F"));
            if !market.suspicious.is_empty() {
                let jumps = listed(market.suspicious.iter().map(jump), 20);
                estimates.notes.push(format!("prices about halve or double outside any event window: {jumps}; list splits in `events`"));
            }
            estimates.notes.extend((!unknown.is_empty()).then(|| format!("events name symbols that are not in the basket: {}", listed(&unknown, 5))));
            estimates
        });
        self.warehouse.amend_summary(
            &tables::VALUATIONS,
            &|row| (row.basket, row.fit) != (&self.basket.name, &self.name),
            &rows.finish()?,
        )?;
        Ok(result)
    }

    /// Every session's date and close, from the first day with trades to the last.
    fn closes(&self) -> Vec<(NaiveDate, i64)> {
        let market = &self.pipeline.market;
        let (Some(first), Some(last), false) =
            (self.days.first(), self.days.last(), matches!(market.calendar, Calendar::None))
        else {
            return self.days.iter().map(|(date, session)| (*date, session.close)).collect();
        };
        first
            .0
            .iter_days()
            .take_while(|date| *date <= last.0)
            .filter_map(|date| Some((date, market.session(date)?.close)))
            .collect()
    }
}
