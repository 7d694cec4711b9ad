//! What the stages across days hold in memory of each stored day: little, since there are thousands.

use std::collections::BTreeMap;
use std::sync::Arc;

use chrono::NaiveDate;
use leadlag_core::error::Result;
use leadlag_core::time::market::Session;
use leadlag_numerics::parallel;
use leadlag_warehouse::Warehouse;
use leadlag_warehouse::audit::Audit;
use leadlag_warehouse::manifest::{
    Checksums, Key, Manifest, Output, Role, Step, Unit, whole_basket,
};
use leadlag_warehouse::tables::{self, DayFlagRow, Table};

use super::exclusions::{self, Comparison, Exclusion, Exclusions, FitName, Method};
use super::stage::Declaration;
use crate::config::pipeline::Pipeline;

pub struct StoredDay {
    pub date: NaiveDate,
    pub session: Option<Session>,
    /// Whether it has never been read.
    pub unreadable: bool,
    pub is_damaged: bool,
    /// Empty if it is damaged.
    pub(super) checksums: Checksums,
    /// The key of each stage that has written rows for it.
    pub stages: BTreeMap<String, Key>,
    /// What each stage's `day_settings` gives for it.
    pub(super) stage_settings: BTreeMap<&'static str, String>,
    /// The fits over all days that are recorded under it.
    pub spanning: Vec<Unit>,
    pub exclusions: Exclusions,
    /// The fits whose step was chosen for the day.
    auto_steps: Vec<FitName>,
    /// The fits that are `against` a reference.
    pub against: Vec<FitName>,
    /// The fits that have a forecast state.
    forecast_methods: Vec<(FitName, Method)>,
}

impl StoredDay {
    /// Every stored day, in order.
    pub fn load(
        pipeline: &Pipeline,
        warehouse: &Warehouse,
        audit: &Audit,
        stages: &[Declaration],
    ) -> Result<Vec<Arc<Self>>> {
        let damaged = audit.by_date();
        let jobs = pipeline.jobs();
        let load = |date: NaiveDate| -> Result<_> {
            let Some(manifest) = warehouse.manifest(date)? else { return Ok(None) };
            let is_damaged = damaged.contains_key(&date);
            let comparison = Comparison::of(pipeline, &jobs, &manifest, is_damaged);
            Ok(Some((Self::new(warehouse, manifest, is_damaged, stages)?, comparison)))
        };
        let loaded = parallel::try_map(warehouse.snapshot()?.days.into_keys(), load)?;
        let (days, comparisons): (Vec<_>, Vec<_>) = loaded.into_iter().flatten().unzip();
        let finish = |(mut day, outdated): (Self, Exclusions)| {
            day.exclusions.extend(outdated);
            Arc::new(day)
        };
        Ok(days.into_iter().zip(exclusions::outdated(&jobs, &comparisons)).map(finish).collect())
    }

    fn new(
        warehouse: &Warehouse,
        manifest: Manifest,
        is_damaged: bool,
        later: &[Declaration],
    ) -> Result<Self> {
        let settings_of = |stage: &Declaration| {
            Some((stage.daily_name()?, stage.day_settings.as_ref()?(&manifest)?))
        };
        let stage_settings = later.iter().filter_map(settings_of).collect();
        let session = manifest.hours();
        let Manifest { date, error, units, stages, tables, .. } = manifest;
        let checksums = if is_damaged { Checksums::new() } else { tables };
        let name = |unit: &Unit| [unit.basket.clone(), unit.fit.clone()];
        let names =
            |has: fn(&Key) -> bool| units.iter().filter(|unit| has(&unit.key)).map(name).collect();

        let mut exclusions = Exclusions::new();
        let flags = warehouse.read_day(&tables::DAY_FLAGS, date, &checksums)?;
        for row in DayFlagRow::read(&flags)?.filter(|row| row.symbol.is_none()) {
            // A fit over all days is only recorded here: it has left this day's prices out.
            let is_of_day = |unit: &&Unit| matches!(unit.role, Role::Daily | Role::Kept);
            for unit in units.iter().filter(is_of_day).filter(|unit| unit.basket == row.basket) {
                exclusions
                    .entry(name(unit))
                    .or_insert_with(|| Exclusion::Flagged(row.flag.to_owned()));
            }
        }
        let with_state = units.iter().filter(|unit| unit.key.outputs.contains(&Output::Portfolios));
        Ok(Self {
            date,
            session,
            unreadable: error.is_some() && units.iter().all(Unit::is_unread),
            is_damaged,
            checksums,
            stages,
            stage_settings,
            exclusions,
            auto_steps: names(|key| key.settings.step == Some(Step::Auto)),
            against: names(|key| key.settings.against.is_some()),
            forecast_methods: with_state.map(|unit| (name(unit), Method::of(unit))).collect(),
            spanning: units.iter().filter(|unit| unit.role == Role::Spanning).cloned().collect(),
        })
    }

    pub fn checksum(&self, table: &Table) -> Option<&String> {
        self.checksums.get(table.name)
    }

    pub fn has(&self, table: &Table) -> bool {
        self.checksum(table).is_some()
    }

    pub fn has_auto_steps(&self) -> bool {
        !self.auto_steps.is_empty()
    }

    pub fn has_auto_step(&self, basket: &str, fit: &str) -> bool {
        self.auto_steps.iter().any(|name| *name == [whole_basket(basket), fit])
    }

    /// How a fit's forecast state was made. Only a fit of the same method can read it.
    pub fn forecast_method(&self, basket: &str, fit: &str) -> Option<&Method> {
        let mut methods = self.forecast_methods.iter();
        methods.find(|(name, _)| *name == [basket, fit]).map(|(_, method)| method)
    }

    pub fn exclusion(&self, basket: &str, fit: &str) -> Option<&Exclusion> {
        self.exclusions.get(&[whole_basket(basket), fit].map(str::to_owned))
    }

    pub fn leaves_out(&self, basket: &str, fit: &str) -> bool {
        !self.exclusions.is_empty() && self.exclusion(basket, fit).is_some()
    }
}
