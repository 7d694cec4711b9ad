//! What the rows show of the instruments behind each symbol.

use std::collections::{BTreeMap, HashMap};
use std::ops::Range;

use foldhash::fast::FixedState;
use leadlag_core::time::zone::date_of;

use super::decode::Decoder;
use crate::format::columns::RawBatch;
use crate::vendor::kinds::Kinds;
use crate::vendor::layout::is_one_of;
use crate::vendor::role::Role;

/// Values of a `kind` column that name a sort of instrument.
const PRODUCTS: [&str; 7] = ["spot", "stock", "equity", "future", "option", "call", "put"];

/// A value that a symbol had, on a venue, in a column that tells instruments apart.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Label {
    pub role: Role,
    pub venue: u16,
    /// The value's number in the reader's labels.
    pub value: u32,
}

/// What was seen of one symbol during one session.
#[derive(Clone, Debug, Default)]
pub struct Seen {
    /// Each label, with the first and the last instant at which it was seen.
    pub labels: BTreeMap<Label, [i64; 2]>,
    /// The number of quotes that are sound but for being below zero.
    pub negative_quotes: u64,
}

impl Seen {
    fn note(&mut self, label: Label, [first, last]: [i64; 2]) {
        let known = self.labels.entry(label).or_insert([first, last]);
        *known = [known[0].min(first), known[1].max(last)];
    }

    pub fn add(&mut self, other: &Self) {
        other.labels.iter().for_each(|(label, times)| self.note(*label, *times));
        self.negative_quotes += other.negative_quotes;
    }
}

#[derive(Clone, Debug, Default)]
pub struct Sightings {
    /// By the day and the symbol's number.
    seen: BTreeMap<(i32, u32), Seen>,
    /// The name of each role's column.
    pub columns: BTreeMap<Role, String>,
}

impl Sightings {
    pub fn add(&mut self, other: Self) {
        other.seen.iter().for_each(|(key, seen)| self.seen.entry(*key).or_default().add(seen));
        self.columns.extend(other.columns);
    }

    /// Each symbol's number on a day, with what was seen of it.
    pub fn on(&self, day: i32) -> impl Iterator<Item = (u32, &Seen)> {
        self.seen.range((day, 0)..(day + 1, 0)).map(|(key, seen)| (key.1, seen))
    }
}

/// A row's index in its batch, its symbol, its venue and its instant.
pub type Row = (usize, u32, u16, i64);

impl Decoder<'_> {
    /// Those of `rows` that lie within a session, each with its day.
    fn in_session(&self, rows: impl Iterator<Item = Row>) -> Vec<(i32, Row)> {
        let market = self.reader.market;
        let mut days = market.days();
        let mut hours: BTreeMap<i32, Range<i64>> = BTreeMap::new();
        let with_day = |row: Row| {
            let day = days.of(row.3);
            let of_day = || market.session(date_of(day)).map_or(0..0, |x| x.open..x.close);
            hours.entry(day).or_insert_with(of_day).contains(&row.3).then_some((day, row))
        };
        rows.filter_map(with_day).collect()
    }

    /// The roles that tell this file's instruments apart.
    pub(super) fn label_roles(&self) -> Vec<Role> {
        let kind = (self.contents.kinds == Some(Kinds::TradeTypes)).then_some(Role::Kind);
        Role::OF_INSTRUMENT.into_iter().chain(kind).filter(|role| self.mapping.has(*role)).collect()
    }

    /// Notes the labels of `rows`.
    pub(super) fn note_labels(
        &mut self,
        batch: &RawBatch,
        rows: impl Iterator<Item = Row>,
    ) -> Result<(), String> {
        let roles = self.label_roles();
        if roles.is_empty() {
            return Ok(());
        }
        let rows = self.in_session(rows);
        for role in roles {
            let values = self.codes(batch, role, |text| match role {
                Role::Kind if !is_one_of(text, &PRODUCTS) => None,
                // Beside a future, the row without an expiry is the spot's.
                _ if text.is_empty() && role != Role::Expiry => None,
                _ => Some(
                    self.reader
                        .labels
                        .number(&text.strip_suffix(".0").unwrap_or(text).to_uppercase()),
                ),
            })?;
            let sightings = &mut self.counts.sightings;
            sightings.columns.extend(self.mapping.name(role).map(|name| (role, name.to_owned())));
            let mut by_label = HashMap::with_hasher(FixedState::default());
            for &(day, (row, symbol, venue, time)) in &rows {
                if let Some(value) = values[row] {
                    let times = by_label.entry((day, symbol, venue, value)).or_insert([time; 2]);
                    *times = [time.min(times[0]), time.max(times[1])];
                }
            }
            for ((day, symbol, venue, value), times) in by_label {
                sightings
                    .seen
                    .entry((day, symbol))
                    .or_default()
                    .note(Label { role, venue, value }, times);
            }
        }
        Ok(())
    }

    pub(super) fn note_negative_quotes(&mut self, rows: impl Iterator<Item = Row>) {
        for (day, (_, symbol, ..)) in self.in_session(rows) {
            self.counts.sightings.seen.entry((day, symbol)).or_default().negative_quotes += 1;
        }
    }
}
