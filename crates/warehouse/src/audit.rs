//! Checks a warehouse's files against its manifests.

use std::collections::BTreeMap;

use chrono::NaiveDate;
use leadlag_core::error::{Error, Result};
use leadlag_numerics::parallel;
use leadlag_storage::{Object, fingerprint};
use serde::{Serialize, Serializer};

use crate::fault::Fault;
use crate::keys;
use crate::state::{Snapshot, Verified, Warehouse};
use crate::tables::{self, Table};

/// Which files an audit reads.
#[derive(Clone, Copy, PartialEq)]
pub enum Depth {
    /// Only the files of days in which a file's size or time has changed since the day was found sound.
    Changed,
    Everything,
}

/// One file that is not as it was written.
#[derive(Clone, Debug, Serialize)]
pub struct Damage {
    pub file: String,
    /// `None` for a summary table, or a foreign file.
    pub date: Option<NaiveDate>,
    /// `None` for a manifest.
    #[serde(serialize_with = "table_name")]
    pub table: Option<&'static Table>,
    #[serde(rename = "problem")]
    pub fault: Fault,
    /// The storage's error, for a file that cannot be read.
    #[serde(skip_serializing_if = "Option::is_none", serialize_with = "error_text")]
    pub cause: Option<Error>,
}

#[derive(Default, Serialize)]
pub struct Audit {
    /// The number of files that were read.
    pub files: usize,
    pub bytes: u64,
    pub damage: Vec<Damage>,
    /// The days as they were when the audit began.
    #[serde(skip)]
    pub snapshot: Snapshot,
    /// The days that were read and found sound.
    #[serde(skip)]
    verified: Verified,
}

/// A day's files, as they were listed.
type Listed = Vec<(&'static Table, Object)>;

fn table_name<S: Serializer>(table: &Option<&Table>, out: S) -> Result<S::Ok, S::Error> {
    table.map(|table| table.name).serialize(out)
}

fn error_text<S: Serializer>(error: &Option<Error>, out: S) -> Result<S::Ok, S::Error> {
    error.as_ref().map(Error::to_string).serialize(out)
}

impl std::fmt::Display for Damage {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match &self.cause {
            Some(cause) => cause.fmt(out),
            None => write!(out, "{} {}", self.file, self.fault.phrase()),
        }
    }
}

impl Damage {
    pub fn error(&self) -> Error {
        self.cause.clone().unwrap_or_else(|| self.fault.in_file(self.file.clone()))
    }
}

impl Audit {
    fn add(&mut self, other: Self) {
        self.files += other.files;
        self.bytes += other.bytes;
        self.damage.extend(other.damage);
        self.verified.extend(other.verified);
    }

    pub fn by_date(&self) -> BTreeMap<NaiveDate, Vec<&Damage>> {
        let mut days = BTreeMap::<_, Vec<_>>::new();
        for damage in &self.damage {
            damage.date.into_iter().for_each(|date| days.entry(date).or_default().push(damage));
        }
        days
    }

    /// Spares later audits the days that were found sound.
    pub fn record_sound_days(&self, warehouse: &Warehouse) -> Result<()> {
        if self.verified.is_empty() {
            return Ok(());
        }
        let mut verified: Verified = warehouse.read_cache(keys::VERIFIED)?;
        verified.extend(self.verified.clone());
        warehouse.write_json(keys::VERIFIED, &verified)
    }

    /// Makes the next run read the days that were found damaged.
    pub fn record_damaged_days(&self, warehouse: &Warehouse) -> Result<()> {
        warehouse.forget_verified(self.damage.iter().filter_map(|damage| damage.date))
    }
}

/// The day whose file this is, if it is where leadlag puts it.
fn date_of_file(table: &Table, object: &Object) -> Option<NaiveDate> {
    let date = object.file_name().strip_suffix(".parquet")?.parse().ok()?;
    table
        .day_key(date)
        .strip_prefix(&table.folder())?
        .strip_prefix('/')
        .filter(|key| *key == object.key)
        .map(|_| date)
}

impl Warehouse {
    fn damage(
        &self,
        key: &str,
        date: Option<NaiveDate>,
        table: Option<&'static Table>,
        fault: Fault,
    ) -> Damage {
        Damage { file: self.store.name(key), date, table, fault, cause: None }
    }

    /// A table's files, each with its day. Hidden files are skipped, as other engines skip them.
    pub(crate) fn files_of(&self, table: &Table) -> Result<Vec<(Option<NaiveDate>, Object)>> {
        let files = self.store.list(&table.folder())?.into_iter();
        let visible =
            files.filter(|file| !file.key.split('/').any(|name| name.starts_with(['.', '_'])));
        Ok(visible.map(|file| (date_of_file(table, &file), file)).collect())
    }

    fn foreign(&self, table: &'static Table, file: &Object) -> Damage {
        self.damage(&format!("{}/{}", table.folder(), file.key), None, Some(table), Fault::Foreign)
    }

    fn audit_day(
        &self,
        date: NaiveDate,
        files: &Listed,
        is_recorded: bool,
        stamp: String,
    ) -> Result<Audit> {
        let mut audit = Audit::default();
        let Some(manifest) = self.finished_manifest(date)? else {
            let fault = if is_recorded { Fault::Changed } else { Fault::Missing };
            audit.damage.push(self.damage(&keys::manifest(date), Some(date), None, fault));
            return Ok(audit);
        };
        for table in tables::by_day() {
            let file = files.iter().find(|file| file.0.name == table.name).map(|file| &file.1);
            audit.files += usize::from(file.is_some());
            audit.bytes += file.map_or(0, |file| file.size);
            let damage = |fault| self.damage(&table.day_key(date), Some(date), Some(table), fault);
            audit.damage.extend(match file.map(Object::digest).transpose() {
                Ok(found) => Fault::of(found.as_ref(), manifest.tables.get(table.name)).map(damage),
                Err(error) => Some(Damage { cause: Some(error), ..damage(Fault::Unreadable) }),
            });
        }
        audit.verified.extend(audit.damage.is_empty().then_some((date, stamp)));
        Ok(audit)
    }

    /// Checks the days that `wanted` holds for. Those that a run writes meanwhile are skipped.
    pub fn audit_days(&self, depth: Depth, wanted: impl Fn(NaiveDate) -> bool) -> Result<Audit> {
        let snapshot = self.snapshot()?;
        let verified: Verified = if depth == Depth::Changed {
            self.read_cache(keys::VERIFIED)?
        } else {
            Verified::new()
        };
        let mut audit = Audit::default();
        let mut days: BTreeMap<NaiveDate, Listed> =
            snapshot.days.keys().map(|date| (*date, Vec::new())).collect();
        let by_day: Vec<_> = tables::by_day().collect();
        let listings: Vec<_> = parallel::try_map(&by_day, |table| self.files_of(table))?;
        for (table, files) in by_day.into_iter().zip(listings) {
            for (date, file) in files {
                match date {
                    Some(date) => days.entry(date).or_default().push((table, file)),
                    None => audit.damage.push(self.foreign(table, &file)),
                }
            }
        }
        days.retain(|date, _| wanted(*date) && !snapshot.pending.contains(date));
        let check = |(date, files): (&NaiveDate, &Listed)| {
            let stamps =
                files.iter().map(|(table, file)| format!("{} {};", table.name, file.stamp()));
            let stamp =
                fingerprint(stamps.chain(snapshot.days.get(date).cloned()).collect::<String>());
            let is_recorded = snapshot.days.contains_key(date);
            (verified.get(date) != Some(&stamp))
                .then(|| self.audit_day(*date, files, is_recorded, stamp))
                .transpose()
        };
        parallel::try_map(&days, check)?.into_iter().flatten().for_each(|day| audit.add(day));
        if !audit.damage.is_empty() {
            let later = self.snapshot()?;
            audit.damage.retain(|damage| {
                damage.date.is_none_or(|date| snapshot.day_holds_in(&later, date))
            });
        }
        Ok(Audit { snapshot, ..audit })
    }

    /// Checks those days, and the summary tables.
    pub fn audit(&self, depth: Depth, wanted: impl Fn(NaiveDate) -> bool) -> Result<Audit> {
        let mut audit = self.audit_days(depth, wanted)?;
        for table in tables::summaries() {
            let key = table.summary_key();
            let (bytes, fault) = self.examine_summary(table)?;
            audit.files += usize::from(bytes.is_some());
            audit.bytes += bytes.map_or(0, |bytes| bytes.len() as u64);
            audit.damage.extend(fault.map(|fault| self.damage(&key, None, Some(table), fault)));
            let files = self.files_of(table)?;
            let others =
                files.iter().filter(|(_, file)| format!("{}/{}", table.folder(), file.key) != key);
            audit.damage.extend(others.map(|(_, file)| self.foreign(table, file)));
        }
        Ok(audit)
    }
}
