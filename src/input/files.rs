//! A run's input files, by day, and whether they are those that a day's results came from.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use arrow::array::RecordBatch;
use chrono::NaiveDate;
use leadlag_core::error::{Error, Result};
use leadlag_core::grid::split_venue;
use leadlag_core::text::listed;
use leadlag_core::time::zone::day_number;
use leadlag_ingest::Reader;
use leadlag_ingest::find::discover::discover;
use leadlag_ingest::find::index::{Entry, Index};
use leadlag_numerics::parallel;
use leadlag_storage::{Object, fingerprint};
use leadlag_warehouse::Warehouse;
use leadlag_warehouse::manifest::{Delivery, DeliverySize, Manifest};
use leadlag_warehouse::tables::{self, CoverageRow, QuoteCoverageRow, Table};

use crate::config::pipeline::Pipeline;
use crate::input::bad_files::{self, BAD_FILES, BadFile};
use crate::input::preflight;
use crate::outcome::Outcome;

const INDEX: &str = "_state/inputs.json";
/// The most files that a manifest lists by name.
const MOST_LISTED: usize = 100;
/// The most files that a warning names.
const MOST_NAMED: usize = 20;

pub struct Inputs {
    pub objects: Vec<Object>,
    pub index: Index,
    /// Each date's files, as indices in `objects`.
    pub days: BTreeMap<NaiveDate, Vec<usize>>,
    /// The names of unreadable files that may hold any day.
    pub undated_failures: Vec<String>,
    /// The acknowledged files, which are not among `objects`.
    pub passed_over: Vec<BadFile>,
    /// The names and sizes of the files that hold nothing needed, as a manifest lists them.
    others: BTreeSet<(String, u64)>,
    /// The index as the warehouse has it.
    saved: Index,
    /// All acknowledged files, if this run has added to them.
    acknowledged: Option<Vec<BadFile>>,
}

/// One day's files.
#[derive(Clone, Copy)]
pub struct DayFiles<'a> {
    inputs: &'a Inputs,
    pub indices: &'a [usize],
}

/// Those of `symbols` that have traded on a stored day.
fn seen_in(
    warehouse: &Warehouse,
    stored: &BTreeSet<NaiveDate>,
    mut symbols: BTreeSet<&str>,
) -> Result<Vec<String>> {
    let mut seen = Vec::new();
    for &date in stored.iter().rev() {
        if symbols.is_empty() {
            break;
        }
        let checksums = warehouse.manifest(date)?.unwrap_or_default().tables;
        let read = |table: &'static Table| match warehouse.read_day(table, date, &checksums) {
            Err(Error::Damaged { .. }) => Ok(RecordBatch::new_empty(table.schema())),
            batch => batch,
        };
        let [trades, quotes] = [read(&tables::COVERAGE)?, read(&tables::QUOTE_COVERAGE)?];
        let traded = CoverageRow::read(&trades)?.map(|row| row.symbol);
        for series in traded.chain(QuoteCoverageRow::read(&quotes)?.map(|row| row.symbol)) {
            seen.extend(symbols.take(split_venue(series).0).map(str::to_owned));
        }
    }
    Ok(seen)
}

/// Names the files that are passed over, and symbols that differ only in case, unless an earlier
/// run has.
pub fn announce(index: &Index, saved: &Index, outcome: &mut Outcome) {
    let mut by_reason: BTreeMap<&String, Vec<&String>> = BTreeMap::new();
    for (name, reason) in index.others() {
        if saved.files.get(name).is_none_or(|entry| entry.other.as_ref() != Some(reason)) {
            by_reason.entry(reason).or_default().push(name);
        }
    }
    for (reason, names) in by_reason {
        let rest = if names.len() > MOST_NAMED { " (`leadlag status` lists them)" } else { "" };
        outcome.warn(format!("passed over {}{rest}: {reason}", listed(names, MOST_NAMED)));
    }
    let known = saved.case_variants();
    for group in index.case_variants() {
        if !known.contains(&group) {
            let (how, unless) =
                if group.iter().all(|name| name.bytes().all(|byte| byte.is_ascii_digit())) {
                    ("leading zeros", "two of them have such zeros")
                } else {
                    ("case", "the case may mark a class, as in ABpC")
                };
            outcome.warn(format!(
    "the symbols {} differ only in {how}; they are one on a day that has both, unless {unless}; `aliases` under [input] makes them one on all days",
    listed(group, 5)
));
        }
    }
}

impl Inputs {
    /// Finds and checks the input, and acknowledges the files that are `given_up`. Nothing is written.
    pub fn survey(
        pipeline: &Pipeline,
        reader: &Reader<'_>,
        warehouse: &Warehouse,
        given_up: &[&str],
        outcome: &mut Outcome,
    ) -> Result<Self> {
        let mut objects = discover(&pipeline.inputs)?;
        let saved: Index = warehouse.read_cache(INDEX)?;
        let mut bad: Vec<BadFile> = warehouse.read_cache(BAD_FILES)?;
        let known = bad.len();
        for name in given_up {
            let object = bad_files::named(&objects, name)?;
            if !bad.iter().any(|file| file.is(object)) {
                match BadFile::of(object, reader, &saved)? {
                    Some(file) => bad.push(file),
                    None => outcome
                        .warn(format!("{} can be read, so it is not acknowledged", object.name)),
                }
            }
        }
        let mut passed_over = Vec::new();
        objects.retain(|object| {
            let found = bad.iter().find(|file| file.is(object));
            passed_over.extend(found.cloned());
            found.is_none()
        });

        let mut index = Index::build(&objects, reader, &saved)?;
        let stored: BTreeSet<NaiveDate> = warehouse.snapshot()?.days.into_keys().collect();
        if passed_over.is_empty() {
            preflight::check_recognised(&index)?;
        }
        announce(&index, &saved, outcome);
        // Once days are stored, input that has all gone bad is their failure, not a mistake of usage.
        if passed_over.is_empty() && (stored.is_empty() || index.reads_otherwise_than(&saved)) {
            preflight::check_readable(pipeline, &index)?;
        }
        index.seen.extend(seen_in(warehouse, &stored, preflight::unseen(pipeline, &index))?);
        preflight::check_baskets(pipeline, &objects, reader, &mut index)?;
        let undated = objects.iter().filter(|object| index.files[&object.name].undated);
        let others = objects.iter().filter(|object| index.files[&object.name].other.is_some());
        Ok(Self {
            others: others.map(name_and_size).collect(),
            days: index.days(&objects),
            undated_failures: undated.map(|object| object.file_name().to_owned()).collect(),
            acknowledged: (bad.len() > known).then_some(bad),
            objects,
            index,
            passed_over,
            saved,
        })
    }

    /// Keeps what has been learnt of the files.
    pub fn save(&mut self, warehouse: &Warehouse) -> Result<()> {
        if let Some(files) = self.acknowledged.take() {
            warehouse.write_json(BAD_FILES, &files)?;
        }
        self.index.note_digests(&self.objects);
        if self.index != self.saved {
            warehouse.write_json(INDEX, &self.index)?;
            self.saved = self.index.clone();
        }
        Ok(())
    }

    pub fn of(&self, date: NaiveDate) -> DayFiles<'_> {
        DayFiles { inputs: self, indices: self.days.get(&date).map_or(&[], Vec::as_slice) }
    }

    /// Whether an acknowledged file held some of a day.
    pub fn passes_over(&self, date: NaiveDate) -> bool {
        self.passed_over.iter().any(|file| file.days.contains(&day_number(date)))
    }
}

fn name_and_size(object: &Object) -> (String, u64) {
    (object.file_name().to_owned(), object.size)
}

/// The folder that holds a file, in a form that does not depend on the working directory.
fn folder_of(object: &Object) -> String {
    let path = std::fs::canonicalize(&object.name).unwrap_or_else(|_| object.name.clone().into());
    path.parent().unwrap_or(Path::new("")).display().to_string()
}

fn joined(mut parts: Vec<String>) -> String {
    parts.sort();
    fingerprint(parts.join("\n"))
}

impl<'a> DayFiles<'a> {
    fn each(self) -> impl Iterator<Item = (&'a Object, &'a Entry)> {
        let Inputs { objects, index, .. } = self.inputs;
        self.indices.iter().map(|&at| (&objects[at], &index.files[&objects[at].name]))
    }

    pub fn errors(self) -> impl Iterator<Item = String> {
        self.each().filter_map(|(_, entry)| entry.error.as_ref().map(ToString::to_string))
    }

    /// How many of the files that a day was read from are still there, but are now passed over.
    pub fn set_aside(self, manifest: &Manifest) -> usize {
        let listed = manifest.delivery.iter().flat_map(|delivery| &delivery.listed);
        listed.filter(|file| self.inputs.others.contains(file)).count()
    }

    /// Whether the day was read from more files than there are now.
    pub fn are_fewer(self, manifest: &Manifest) -> bool {
        let Some(Delivery { size, listed, .. }) = &manifest.delivery else { return false };
        let lost = size.files.saturating_sub(self.indices.len());
        // A manifest lists only the first files, so then any that is set aside speaks for the rest.
        lost > 0 && self.set_aside(manifest) < if listed.len() < size.files { 1 } else { lost }
    }

    pub fn stamp(self) -> String {
        joined(self.each().map(|(object, entry)| object.stamp() + &entry.constants).collect())
    }

    pub fn size(self) -> DeliverySize {
        DeliverySize {
            files: self.indices.len(),
            bytes: self.each().map(|(object, _)| object.size).sum(),
        }
    }

    /// Reads the files. Their names count only where the rows take something from them.
    pub fn describe(self) -> Result<Delivery> {
        let content = |(object, entry): (&Object, &Entry)| -> Result<_> {
            Ok(entry.digest.clone().map_or_else(|| object.digest(), Ok)? + &entry.constants)
        };
        let contents = parallel::try_map(self.each(), content)?;
        let first = || self.each().take(MOST_LISTED).map(|(object, _)| object);
        Ok(Delivery {
            stamp: self.stamp(),
            content: joined(contents),
            size: self.size(),
            listed: first().map(name_and_size).collect(),
            folders: first().map(folder_of).collect(),
            samples: Vec::new(),
        })
    }

    /// `describe`, and what `read` makes of the files.
    ///
    /// The checksum must be no newer than the rows: if a file changes in between, the next run
    /// then sees that it has. So the two are worked out together only of files that stay as they are.
    pub fn describe_and<T: Send>(
        self,
        read: impl Fn() -> Result<T> + Sync,
    ) -> Result<(Delivery, T)> {
        let are_unchanged = || self.each().all(|(object, _)| object.is_as_listed());
        if are_unchanged() {
            let (rows, input) = rayon::join(&read, || self.describe());
            if are_unchanged() {
                return Ok((input?, rows?));
            }
        }
        Ok((self.describe()?, read()?))
    }

    /// Whether the day was last read from these same bytes. They are read only if their sizes
    /// agree and their times do not.
    pub fn are_those_of(self, manifest: &Manifest) -> bool {
        manifest.delivery.as_ref().is_some_and(|stored| {
            stored.stamp == self.stamp()
                || stored.size == self.size()
                    && self.describe().is_ok_and(|found| found.content == stored.content)
        })
    }
}
