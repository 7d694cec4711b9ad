//! What the summarise stage holds in memory of each day: little, since there are thousands.

use chrono::NaiveDate;
use rayon::prelude::*;

use crate::engine::storage::fingerprint;
use crate::engine::trades::time::market::Session;
use crate::engine::warehouse::Warehouse;
use crate::engine::warehouse::manifest::{Manifest, Role, Unit};
use crate::engine::warehouse::tables::{self, Table};
use crate::error::Result;

pub struct StoredDay {
    pub date: NaiveDate,
    pub session: Option<Session>,
    pub unreadable: bool,
    /// A fingerprint of all its tables.
    pub contents: String,
    /// Fingerprints of its kept prices and of its fits' memory.
    pub kept: Option<String>,
    pub memory: Option<String>,
    pub portfolios: Option<String>,
    pub spanning: Vec<Unit>,
    /// A bit for each of `tables::ALL` that it has a file of.
    tables: u64,
}

impl StoredDay {
    /// Every whole day, in order.
    pub fn load(warehouse: &Warehouse) -> Result<Vec<Self>> {
        let dates: Vec<NaiveDate> = warehouse.snapshot()?.days.into_keys().collect();
        dates
            .into_par_iter()
            .filter_map(|date| {
                warehouse.manifest(date).map(|manifest| manifest.map(Self::new)).transpose()
            })
            .collect()
    }

    fn new(manifest: Manifest) -> Self {
        let file = |table: &Table| manifest.tables.get(table.name).cloned();
        Self {
            date: manifest.date,
            session: manifest.session.map(|(open, close)| Session { open, close }),
            unreadable: manifest.error.is_some(),
            contents: fingerprint(manifest.tables.values().map(String::as_str).collect::<String>()),
            kept: file(&tables::KEPT_PRICES),
            memory: file(&tables::MEMORY),
            tables: tables::ALL
                .iter()
                .rev()
                .fold(0, |bits, table| bits << 1 | u64::from(file(table).is_some())),
            portfolios: manifest.portfolios,
            spanning: manifest
                .units
                .into_iter()
                .filter(|unit| unit.role == Role::Spanning)
                .collect(),
        }
    }

    pub fn has(&self, table: &Table) -> bool {
        tables::ALL
            .iter()
            .position(|listed| listed.name == table.name)
            .is_some_and(|bit| self.tables >> bit & 1 == 1)
    }
}
