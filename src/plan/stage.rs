//! Plans a stage across days, from the stored tables that it declares as its input.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;
use std::sync::Arc;

use arrow::array::RecordBatch;
use chrono::NaiveDate;
use leadlag_core::error::{Error, Result};
use leadlag_core::models::Status;
use leadlag_storage::fingerprint;
use leadlag_warehouse::Warehouse;
use leadlag_warehouse::audit::Audit;
use leadlag_warehouse::manifest::{Input, Key, Manifest, Output, Settings, Unit, Version};
use leadlag_warehouse::records::Owner;
use leadlag_warehouse::tables::Table;
use serde_json::json;

use super::exclusions::FitName;
use super::stored::StoredDay;
use crate::config::pipeline::Pipeline;

/// All that a stage's results depend on, and where they go.
pub struct Declaration {
    pub schedule: Schedule,
    /// Raise this when the stage gives other results.
    pub version: u32,
    /// Only the settings that bear on its results.
    pub settings: Settings,
    pub outputs: BTreeSet<Output>,
    /// The tables that it reads. A day gets a result only if it has the first of them.
    pub needs: Vec<Need>,
    /// The fits whose rows it reads; `None` for all.
    pub fits: Option<Vec<FitName>>,
    pub writes: Vec<&'static Table>,
    /// One of `writes` that each day's result reads from the result before it. The days are then
    /// computed in order, and a day's key holds the key before it.
    pub state: Option<&'static Table>,
    /// For a stage of each day, the settings that differ from day to day.
    pub day_settings: Option<DaySettings>,
    /// For a stage that shares a daily table, whether a row is another stage's. Such rows stay.
    pub is_others_row: Option<fn(Owner<'_>) -> bool>,
    /// Whether it also writes the rows of fits that are not current. Otherwise their old rows stay.
    pub covers_outdated_fits: bool,
}

/// Gives a stage's settings on one day as text, or `None` if that day gets no result. A result's key
/// holds the texts of all the days of the stage's first need.
pub type DaySettings = Box<dyn Fn(&Manifest) -> Option<String> + Send + Sync>;

/// The result from which a stage with a state goes on.
#[derive(Clone)]
pub struct Previous {
    pub date: NaiveDate,
    pub key: Key,
}

pub enum Schedule {
    /// A result for each session, from the days up to it. The name is that of its key in the manifest.
    EachDay(&'static str),
    /// One fit over all days, which is recorded under the last.
    Spanning(FitName),
    /// Summary tables. The name is that of their key in `SUMMARY_KEYS`.
    Summary(&'static str),
}

/// Where the keys of the summary stages are kept, by name.
pub const SUMMARY_KEYS: &str = "_state/stages.json";
pub type SummaryKeys = BTreeMap<String, Key>;

/// A daily table on some stored days.
pub struct Need {
    pub table: &'static Table,
    /// The days, counted back from the result's own, which is 0.
    back: Range<usize>,
}

impl Need {
    /// The last `days` stored sessions as of the result's date, or as many as there are.
    pub fn last(days: usize, table: &'static Table) -> Self {
        Self { table, back: 0..days }
    }

    /// The stored session before the result's.
    pub fn previous(table: &'static Table) -> Self {
        Self { table, back: 1..2 }
    }

    pub fn all(table: &'static Table) -> Self {
        Self::last(usize::MAX, table)
    }

    fn among<'a, T>(&self, days: &'a [T]) -> &'a [T] {
        &days[days.len().saturating_sub(self.back.end)..days.len().saturating_sub(self.back.start)]
    }
}

/// One stored day's file of a table.
#[derive(Clone)]
pub struct DayTable {
    pub day: Arc<StoredDay>,
    table: &'static Table,
    warehouse: Warehouse,
}

impl DayTable {
    pub fn exists(&self) -> bool {
        self.day.has(self.table)
    }

    /// It has no rows if the day has no such file.
    pub fn read(&self) -> Result<RecordBatch> {
        self.warehouse.read_day(self.table, self.day.date, &self.day.checksums)
    }
}

/// What one result may read: the declared tables, on days no later than its own.
#[derive(Clone, Copy)]
pub struct Inputs<'a> {
    pub declaration: &'a Declaration,
    warehouse: &'a Warehouse,
    days: &'a [Arc<StoredDay>],
}

/// One result to compute or to remove.
pub enum Task<'a> {
    Compute {
        date: Option<NaiveDate>,
        key: Box<Key>,
        inputs: Inputs<'a>,
        previous: Option<Box<Previous>>,
    },
    Remove(NaiveDate),
}

impl Declaration {
    /// Declares a stage that has no settings, and reads the rows of every fit.
    pub fn new(
        schedule: Schedule,
        version: u32,
        needs: Vec<Need>,
        writes: Vec<&'static Table>,
    ) -> Self {
        Self {
            schedule,
            version,
            settings: Settings::default(),
            outputs: BTreeSet::new(),
            needs,
            fits: None,
            writes,
            state: None,
            day_settings: None,
            is_others_row: None,
            covers_outdated_fits: false,
        }
    }

    /// The name of a stage of each day.
    pub fn daily_name(&self) -> Option<&'static str> {
        if let Schedule::EachDay(name) = self.schedule { Some(name) } else { None }
    }

    fn settings_on<'a>(&self, day: &'a StoredDay) -> Option<&'a String> {
        day.stage_settings.get(self.daily_name()?)
    }

    fn is_due(&self, day: &StoredDay) -> bool {
        self.needs.first().is_some_and(|need| day.has(need.table))
            && (self.day_settings.is_none() || self.settings_on(day).is_some())
    }

    /// The task for a day that gets no result, if it has an old one.
    fn removal<'a>(&self, name: &str, day: &StoredDay) -> Option<Task<'a>> {
        let has_rows = self.writes.first().is_some_and(|table| day.has(table));
        (day.stages.contains_key(name) || has_rows).then_some(Task::Remove(day.date))
    }

    /// A checksum of what the stage can see of some tables on some days.
    pub fn checksum<'a>(
        &self,
        parts: impl IntoIterator<Item = (&'static Table, &'a StoredDay)>,
    ) -> String {
        let is_read = |name: &FitName| self.fits.as_ref().is_none_or(|fits| fits.contains(name));
        let describe = |(table, day): (&Table, &StoredDay)| {
            let exclusions: Vec<_> =
                day.exclusions.iter().filter(|(name, _)| is_read(name)).collect();
            super::sorted_json(json!((
                table.name,
                day.date,
                day.checksum(table),
                day.unreadable,
                exclusions
            )))
        };
        fingerprint(parts.into_iter().map(describe).collect::<String>())
    }
}

impl Inputs<'_> {
    /// A declared table on each of its days, in order.
    pub fn of(&self, table: &'static Table) -> Result<Vec<DayTable>> {
        let need = self.declaration.needs.iter().find(|need| need.table.name == table.name);
        let need = need.ok_or_else(|| {
            Error::internal(format!("a stage reads `{}`, which it does not declare", table.name))
        })?;
        let open = |day: &Arc<StoredDay>| DayTable {
            day: day.clone(),
            table,
            warehouse: self.warehouse.clone(),
        };
        Ok(need.among(self.days).iter().map(open).collect())
    }

    /// A declared table on the latest of its days.
    pub fn latest(&self, table: &'static Table) -> Result<DayTable> {
        self.of(table)?.pop().ok_or_else(|| Error::internal(format!("no day of `{}`", table.name)))
    }

    /// A table on the latest day that has it.
    pub fn last_with(&self, table: &'static Table) -> Option<DayTable> {
        let day = self.days.iter().rfind(|day| day.has(table))?.clone();
        Some(DayTable { day, table, warehouse: self.warehouse.clone() })
    }

    pub fn key(&self) -> Key {
        self.key_after(None)
    }

    fn key_after(&self, previous: Option<&Previous>) -> Key {
        let declaration @ Declaration { version, settings, outputs, needs, .. } = self.declaration;
        let parts = needs
            .iter()
            .flat_map(|need| need.among(self.days).iter().map(|day| (need.table, &**day)));
        let mut input = Input::Tables(declaration.checksum(parts));
        if declaration.day_settings.is_some() || previous.is_some() {
            let days = needs.first().map_or(&[][..], |need| need.among(self.days));
            let by_day: Vec<_> = days.iter().map(|day| declaration.settings_on(day)).collect();
            let all = json!((input, by_day, previous.map(|previous| &previous.key.input)));
            input = Input::Tables(fingerprint(super::sorted_json(all)));
        }
        Key {
            version: Version { cleaning: 0, method: *version },
            settings: settings.clone(),
            outputs: outputs.clone(),
            input,
            ..Key::default()
        }
    }
}

/// The stored days, as one stage after another is planned on them.
pub struct StagePlanner<'a> {
    warehouse: &'a Warehouse,
    pub days: Vec<Arc<StoredDay>>,
    /// The days on which the market was open.
    sessions: Vec<Arc<StoredDay>>,
}

impl<'a> StagePlanner<'a> {
    pub fn load(
        pipeline: &Pipeline,
        warehouse: &'a Warehouse,
        audit: &Audit,
        stages: &[Declaration],
    ) -> Result<Self> {
        let days = StoredDay::load(pipeline, warehouse, audit, stages)?;
        let sessions = days.iter().filter(|day| day.session.is_some()).cloned().collect();
        Ok(Self { warehouse, days, sessions })
    }

    /// The inputs of a fit over all days.
    pub fn all_sessions<'b>(&'b self, declaration: &'b Declaration) -> Inputs<'b> {
        Inputs { declaration, warehouse: self.warehouse, days: &self.sessions }
    }

    /// The undamaged records of a fit over all days, with their dates. After a kill there can be two.
    pub fn spanning_units(&self, [basket, fit]: &FitName) -> Vec<(NaiveDate, &Unit)> {
        let sound = self.days.iter().filter(|day| !day.is_damaged);
        sound
            .filter_map(|day| {
                Some((day.date, day.spanning.iter().find(|unit| unit.owns(basket, fit))?))
            })
            .collect()
    }

    /// The tasks of a stage with a state, in order. The results after a damaged day stand while they
    /// are current, since the day may be mended. A new result goes on from the last sound one.
    fn chained_tasks<'b>(
        &'b self,
        declaration: &'b Declaration,
        name: &str,
        force: bool,
    ) -> Vec<Task<'b>> {
        let mut tasks = Vec::new();
        let (mut sound, mut damaged): (Option<Previous>, Option<Previous>) = (None, None);
        for (index, day) in self.sessions.iter().enumerate() {
            let (date, stored) = (day.date, day.stages.get(name));
            if day.is_damaged {
                damaged = stored.map(|key| Previous { date, key: key.clone() }).or(damaged);
                continue;
            } else if !declaration.is_due(day) {
                tasks.extend(declaration.removal(name, day));
                continue;
            }
            let inputs =
                Inputs { declaration, warehouse: self.warehouse, days: &self.sessions[..=index] };
            let is_current =
                |key: &Key| !force && stored.is_some_and(|stored| stored.staleness(key).is_none());
            let standing = damaged.take().map(|damaged| inputs.key_after(Some(&damaged)));
            let key =
                standing.filter(is_current).unwrap_or_else(|| inputs.key_after(sound.as_ref()));
            let previous = sound.replace(Previous { date, key: key.clone() }).map(Box::new);
            if !is_current(&key) {
                tasks.push(Task::Compute {
                    date: Some(date),
                    key: Box::new(key),
                    inputs,
                    previous,
                });
            }
        }
        tasks
    }

    /// The results of a stage that are missing or stale, or with `force` all of them.
    pub fn tasks<'b>(&'b self, declaration: &'b Declaration, force: bool) -> Result<Vec<Task<'b>>> {
        let warehouse = self.warehouse;
        let task = |date, inputs: Inputs<'b>, stored: Option<&Key>| {
            let key = Box::new(inputs.key());
            let is_current =
                !force && stored.is_some_and(|stored| stored.staleness(&key).is_none());
            (!is_current).then_some(Task::Compute { date, key, inputs, previous: None })
        };
        let is_due = |day: &StoredDay| declaration.is_due(day);
        Ok(match &declaration.schedule {
            Schedule::EachDay(name) if declaration.state.is_some() => {
                self.chained_tasks(declaration, name, force)
            }
            Schedule::EachDay(name) => {
                let of_day = |(index, day): (usize, &Arc<StoredDay>)| {
                    let days = &self.sessions[..=index];
                    let windows = || declaration.needs.iter().map(|need| need.among(days));
                    let stored = day.stages.get(*name);
                    // A result stands while the only days that it needs are damaged: they may be mended.
                    if day.is_damaged
                        || windows()
                            .any(|days| !days.is_empty() && days.iter().all(|day| day.is_damaged))
                    {
                        None
                    } else if is_due(day) && windows().all(|days| !days.is_empty()) {
                        task(Some(day.date), Inputs { declaration, warehouse, days }, stored)
                    } else {
                        declaration.removal(name, day)
                    }
                };
                self.sessions.iter().enumerate().filter_map(of_day).collect()
            }
            Schedule::Spanning(name) => {
                let last = self.sessions.iter().rfind(|day| is_due(day));
                let Some(last) = last.or(self.days.iter().rfind(|day| !day.is_damaged)) else {
                    return Ok(Vec::new());
                };
                let (own, others): (Vec<_>, Vec<_>) =
                    self.spanning_units(name).into_iter().partition(|(date, _)| *date == last.date);
                let stored = own.first().filter(|(_, unit)| unit.status != Status::Failed);
                let compute = task(
                    Some(last.date),
                    self.all_sessions(declaration),
                    stored.map(|(_, unit)| &unit.key),
                );
                compute
                    .into_iter()
                    .chain(others.into_iter().map(|(date, _)| Task::Remove(date)))
                    .collect()
            }
            Schedule::Summary(name) => {
                let keys: SummaryKeys = warehouse.read_cache(SUMMARY_KEYS)?;
                let inputs = Inputs { declaration, warehouse, days: &self.days };
                task(None, inputs, keys.get(*name)).into_iter().collect()
            }
        })
    }
}
