//! What the summarise stage holds in memory of each day: little, since there are thousands.

use std::collections::BTreeMap;

use arrow::array::RecordBatch;
use chrono::NaiveDate;
use leadlag_core::error::Result;
use leadlag_core::time::market::Session;
use leadlag_numerics::parallel;
use leadlag_storage::fingerprint;
use leadlag_warehouse::Warehouse;
use leadlag_warehouse::audit::Audit;
use leadlag_warehouse::manifest::{Checksums, Manifest, Role, Unit, whole_basket};
use leadlag_warehouse::tables::{self, Table};

use super::current::{self, LeftOut, Standing};
use crate::config::pipeline::Pipeline;
use crate::plan::provenance::{AGAINST, Settings, VERSIONS_PER_MODEL};

#[derive(Clone)]
pub struct StoredDay {
    pub date: NaiveDate,
    pub session: Option<Session>,
    /// Whether it has never been read.
    pub unreadable: bool,
    pub is_damaged: bool,
    /// Whether it has fits that are older than `provenance`.
    pub is_unsigned: bool,
    /// Empty if it is damaged.
    checksums: Checksums,
    pub portfolios: Option<String>,
    pub spanning: Vec<Unit>,
    pub left_out: LeftOut,
    /// The baskets and fits whose step was chosen for the day.
    auto_steps: Vec<[String; 2]>,
    /// Those that are `against` a reference.
    pub against: Vec<[String; 2]>,
    /// For those with a memory, the fingerprint of its settings and its version.
    memories: Vec<([String; 2], (String, u32))>,
}

impl StoredDay {
    /// Every whole day, in order.
    pub fn load(pipeline: &Pipeline, warehouse: &Warehouse, audit: &Audit) -> Result<Vec<Self>> {
        let damaged: BTreeMap<_, _> = audit.by_date();
        let jobs = pipeline.jobs();
        let load = |date: NaiveDate| -> Result<_> {
            let Some(manifest) = warehouse.manifest(date)? else { return Ok(None) };
            let standing = Standing::of(pipeline, &jobs, &manifest, damaged.contains_key(&date));
            Ok(Some((Self::new(manifest, damaged.contains_key(&date)), standing)))
        };
        let loaded = parallel::try_map(warehouse.snapshot()?.days.into_keys(), load)?;
        let (days, standings): (Vec<_>, Vec<_>) = loaded.into_iter().flatten().unzip();
        let left_out = current::left_out(&jobs, standings);
        Ok(days.into_iter().zip(left_out).map(|(day, left_out)| Self { left_out, ..day }).collect())
    }

    fn new(mut manifest: Manifest, is_damaged: bool) -> Self {
        let unreadable =
            manifest.error.is_some() && manifest.units.iter().all(|unit| manifest.is_unread(unit));
        let is_unsigned = !is_damaged && manifest.units.iter().any(|unit| unit.recipe.is_empty());
        // No summary depends on when a day was written.
        manifest.tables.retain(|name, _| !is_damaged && name != tables::PROVENANCE.name);
        let names = |unit: &Unit| [unit.basket.clone(), unit.fit.clone()];
        // Most units have none of these keys, and there are too many to parse them all.
        let with = |word: &'static str| {
            manifest.units.iter().filter(move |unit| unit.origin.settings.contains(word))
        };
        let auto_steps = with("auto")
            .filter(|unit| Settings::of(&unit.origin).has_auto_step())
            .map(names)
            .collect();
        let has_reference = |unit: &&Unit| Settings::of(&unit.origin).0.contains_key(AGAINST);
        let against = with(AGAINST).filter(has_reference).map(names).collect();
        let made_by = |unit: &Unit| (unit.recipe.clone(), unit.origin.version % VERSIONS_PER_MODEL);
        let memories = with("portfolios").map(|unit| (names(unit), made_by(unit))).collect();
        manifest.units.retain(|unit| unit.role == Role::Spanning);
        manifest.units.shrink_to_fit();
        Self {
            date: manifest.date,
            session: manifest.session.map(|(open, close)| Session { open, close }),
            unreadable,
            is_damaged,
            is_unsigned,
            checksums: manifest.tables,
            portfolios: manifest.portfolios,
            spanning: manifest.units,
            left_out: LeftOut::new(),
            auto_steps,
            against,
            memories,
        }
    }

    /// A fingerprint of all that a summary can take from it.
    pub fn contents(&self) -> String {
        let left_out = self.left_out.keys().flatten();
        fingerprint(
            self.checksums
                .values()
                .chain(left_out)
                .map(|part| format!("{part}/"))
                .collect::<String>(),
        )
    }

    pub fn checksum(&self, table: &Table) -> Option<&String> {
        self.checksums.get(table.name)
    }

    pub fn has(&self, table: &Table) -> bool {
        self.checksum(table).is_some()
    }

    pub fn read(&self, warehouse: &Warehouse, table: &Table) -> Result<RecordBatch> {
        warehouse.read_day(table, self.date, &self.checksums)
    }

    pub fn has_auto_steps(&self) -> bool {
        !self.auto_steps.is_empty()
    }

    pub fn has_auto_step(&self, basket: &str, fit: &str) -> bool {
        self.auto_steps.iter().any(|names| *names == [whole_basket(basket), fit])
    }

    /// What a fit's memory was made with, which one day's must share with the next to be read by it.
    pub fn made_memory_with(&self, basket: &str, fit: &str) -> Option<&(String, u32)> {
        self.memories.iter().find(|(names, _)| *names == [basket, fit]).map(|(_, made_by)| made_by)
    }

    pub fn leaves_out(&self, basket: &str, fit: &str) -> bool {
        self.left_out.contains_key(&[whole_basket(basket), fit].map(str::to_owned))
    }
}
