//! Aggregates a quarter of a year at a time, and keeps each result.
//!
//! A new day then costs one quarter's queries, and memory does not grow with the years.

use std::collections::{BTreeMap, HashSet};
use std::iter::repeat;
use std::sync::Arc;

use arrow::array::{BooleanArray, RecordBatch};
use arrow::compute::filter_record_batch;
use arrow::datatypes::SchemaRef;
use chrono::{Datelike, NaiveDate};
use leadlag_core::error::{Error, Result};
use leadlag_core::models::Status;
use leadlag_core::models::parameters::is_step_free;
use leadlag_core::time::market::Session;
use leadlag_numerics::parallel;
use leadlag_storage::fingerprint;
use leadlag_warehouse::Warehouse;
use leadlag_warehouse::records::{Owner, values};
use leadlag_warehouse::rows::{self, Rows};
use leadlag_warehouse::sql::Sql;
use leadlag_warehouse::tables::{self, FitRow, ParameterRow, Table};

use super::periods::{ALL, ByPeriod};
use crate::plan::stage::{DayTable, Inputs};
use crate::plan::stored::StoredDay;

pub struct Quarters<'a> {
    pub warehouse: &'a Warehouse,
    pub inputs: Inputs<'a>,
    pub force: bool,
}

/// One day's rows of a table that queries can name.
#[derive(Clone, Copy)]
pub struct View {
    pub table: &'static Table,
    pub source: &'static Table,
    pub make: fn(RecordBatch, Option<Session>) -> Result<RecordBatch>,
    pub shows: Shows,
}

#[derive(Clone, Copy)]
pub enum Shows {
    /// The rows of fits that are current and converged.
    Converged,
    /// The same for a ranking. It leaves out the fits over all days, which are no day's, and has
    /// each symbol that was fitted against a reference in the leader's column.
    Leads,
    /// The rows of baskets that have only current fits in the table.
    WholeBaskets,
    /// Every row.
    All,
}

impl View {
    /// A daily table's rows of converged fits.
    pub fn converged(table: &'static Table) -> Self {
        Self { table, source: table, make: |batch, _| Ok(batch), shows: Shows::Converged }
    }

    /// Adds it to a session. Each day has its source table and its `fits`.
    fn register(self, sql: &Sql, days: impl Iterator<Item = (DayTable, DayTable)>) -> Result<()> {
        let days: BTreeMap<_, _> = days.map(|tables| (Some(tables.0.day.date), tables)).collect();
        let dates = days.keys().copied().collect();
        let read = move |date: Option<NaiveDate>, schema: &SchemaRef| {
            let (source, fits) = &days[&date];
            rows::project(&self.read(source, fits)?, schema).map(rows::one_part)
        };
        sql.register(self.table.name, self.table.schema(), dates, Arc::new(read))
    }

    fn read(self, source: &DayTable, fits: &DayTable) -> Result<RecordBatch> {
        let day = &*source.day;
        let mut batch = source.read()?;
        let has_parameters = self.source.name == tables::PARAMETERS.name;
        // Leads are in seconds, so of their tables only `parameters` has rows that depend on the step.
        if !matches!((self.shows, has_parameters), (Shows::All, _) | (Shows::Leads, false)) {
            batch = poolable(batch, day)?;
        }
        if matches!(self.shows, Shows::Leads) && has_parameters && !day.against.is_empty() {
            batch = turned(&batch, day)?;
        }
        let mask: BooleanArray = match self.shows {
            Shows::Converged | Shows::Leads => {
                let spans = |row: &FitRow<'_>| {
                    matches!(self.shows, Shows::Leads)
                        && day.spanning.iter().any(|unit| unit.owns(row.basket, row.fit))
                };
                let fits = fits.read()?;
                let shown: HashSet<_> = FitRow::read(&fits)?
                    .filter(|row| {
                        row.status() == Status::Converged
                            && !day.leaves_out(row.basket, row.fit)
                            && !spans(row)
                    })
                    .map(|row| (row.basket, row.fit))
                    .collect();
                if shown.len() == fits.num_rows() && !shown.is_empty() {
                    return (self.make)(batch, day.session);
                }
                Owner::read(&batch)
                    .map(|row| Some(shown.contains(&(row.basket, row.fit))))
                    .collect()
            }
            Shows::All => return (self.make)(batch, day.session),
            Shows::WholeBaskets => {
                let stale = Owner::read(&batch).filter(|row| day.leaves_out(row.basket, row.fit));
                let hidden: HashSet<_> = stale.map(|row| row.basket).collect();
                Owner::read(&batch).map(|row| Some(!hidden.contains(row.basket))).collect()
            }
        };
        (self.make)(filter_record_batch(&batch, &mask).map_err(Error::internal)?, day.session)
    }
}

/// A day's parameters, with the reference's lead over a symbol turned into the symbol's over it.
fn turned<'a>(parameters: &'a RecordBatch, day: &StoredDay) -> Result<RecordBatch> {
    let turn = |row: ParameterRow<'a>| match day
        .against
        .iter()
        .any(|names| *names == [row.basket, row.fit])
    {
        true => ParameterRow {
            row_symbol: row.column_symbol,
            column_symbol: row.row_symbol,
            estimate: -row.estimate,
            ..row
        },
        false => row,
    };
    Rows::of(ParameterRow::read(parameters)?.map(turn)).finish()
}

/// A day's rows without those that depend on a step that was chosen for the day.
fn poolable(batch: RecordBatch, day: &StoredDay) -> Result<RecordBatch> {
    if !day.has_auto_steps() {
        return Ok(batch);
    }
    let parameters: Vec<&str> = match batch.column_by_name("parameter") {
        Some(_) => values(&batch, "parameter")?,
        None => vec![""; batch.num_rows()],
    };
    let is_poolable = |(row, parameter): (Owner<'_>, &str)| {
        Some(is_step_free(parameter) || !day.has_auto_step(row.basket, row.fit))
    };
    let mask: BooleanArray = Owner::read(&batch).zip(parameters).map(is_poolable).collect();
    filter_record_batch(&batch, &mask).map_err(Error::internal)
}

impl Quarters<'_> {
    /// Runs `query` on each quarter. `read` gives each row's group and value, which `add` folds
    /// into a state for each period and group. `finish` turns a state into a result.
    pub fn fold<Group: Clone + Ord, Value, State: Default, T>(
        &self,
        source: (&str, &str, &[View]),
        read: impl Fn(&RecordBatch) -> Result<Vec<(Group, Value)>>,
        add: impl Fn(&mut State, &Value),
        finish: impl Fn(State) -> T,
    ) -> Result<ByPeriod<Group, T>> {
        let mut years: ByPeriod<Group, State> = ByPeriod::new();
        let mut periods = ByPeriod::new();
        let mut all: BTreeMap<Group, State> = BTreeMap::new();
        let finish_all = |states: BTreeMap<Group, State>| {
            states.into_iter().map(|(group, state)| (group, finish(state))).collect()
        };
        self.each(source, |year, batch| {
            let year = year.to_string();
            // A state is larger than its result, so only one year's are kept.
            periods.extend(
                years
                    .extract_if(.., |other, _| *other != year)
                    .map(|(year, states)| (year, finish_all(states))),
            );
            let this_year = years.entry(year).or_default();
            for (group, value) in read(batch)? {
                add(this_year.entry(group.clone()).or_default(), &value);
                add(all.entry(group).or_default(), &value);
            }
            Ok(())
        })?;
        years.insert(ALL.to_owned(), all);
        periods.extend(years.into_iter().map(|(period, states)| (period, finish_all(states))));
        Ok(periods)
    }

    /// Runs `query` on each quarter, and gives `take` each one's year and result, in order.
    pub fn each(
        &self,
        (name, query, views): (&str, &str, &[View]),
        mut take: impl FnMut(i32, &RecordBatch) -> Result<()>,
    ) -> Result<()> {
        let store = &self.warehouse.store;
        for (year, key) in self.refresh(name, query, views)? {
            let Some(bytes) = store.read(&key)?.filter(|bytes| key.ends_with(&fingerprint(bytes)))
            else {
                // The stage starts over, and makes it again.
                store.remove(&key)?;
                return Err(Error::damaged(store.name(&key), "is damaged"));
            };
            take(year, &rows::decode(&store.name(&key), bytes, None)?)?;
        }
        Ok(())
    }

    /// Makes the stored results current, and returns each one's year and key. A key ends in
    /// its file's checksum.
    fn refresh(&self, name: &str, query: &str, views: &[View]) -> Result<Vec<(i32, String)>> {
        let folder = format!("_state/quarters/{name}");
        let store = &self.warehouse.store;
        let fits = self.inputs.of(&tables::FITS)?;
        let sources: Vec<_> =
            views.iter().map(|view| self.inputs.of(view.source)).collect::<Result<_>>()?;
        let days: Vec<usize> = (0..fits.len())
            .filter(|&day| sources.iter().any(|source| source[day].exists()))
            .collect();
        let quarter = |day: usize| (fits[day].day.date.year(), fits[day].day.date.quarter());
        let stored: HashSet<String> =
            store.list(&folder)?.into_iter().map(|file| format!("{folder}/{}", file.key)).collect();
        let make = |days: &[usize]| {
            let declaration = self.inputs.declaration;
            let tables = || views.iter().map(|view| view.source).chain([&tables::FITS]);
            let input = declaration
                .checksum(days.iter().flat_map(|&day| tables().zip(repeat(&*fits[day].day))));
            let (year, number) = quarter(days[0]);
            let start = format!(
                "{folder}/{year}q{number}-{}-",
                fingerprint(format!("{} {query} {input}", declaration.version))
            );
            if let Some(key) = stored.iter().find(|key| key.starts_with(&start) && !self.force) {
                return Ok((year, key.clone()));
            }
            let sql = Sql::new()?;
            for (view, source) in views.iter().zip(&sources) {
                view.register(
                    &sql,
                    days.iter().map(|&day| (source[day].clone(), fits[day].clone())),
                )?;
            }
            let bytes = rows::encode(&sql.query(query)?)?;
            let key = start + &fingerprint(&bytes);
            store.write(&key, bytes).map(|()| (year, key))
        };
        let files = parallel::try_map(days.chunk_by(|a, b| quarter(*a) == quarter(*b)), make)?;
        stored
            .iter()
            .filter(|old| files.iter().all(|(_, key)| key != *old))
            .try_for_each(|old| store.remove(old))?;
        Ok(files)
    }
}
