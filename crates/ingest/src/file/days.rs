//! The days on which a file has trades, and those on which it has quotes.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::ControlFlow;

use arrow::array::{Array, ArrayRef};
use leadlag_core::error::Result;
use leadlag_core::time::zone::{DAY, DaySet, date_of};
use leadlag_numerics::parallel;

use super::open::{TickFile, in_file};
use crate::format::columns::{RawBatch, coded, is_text, strings};
use crate::problem::Problem;
use crate::values::decode::kind_roles;
use crate::values::moments::bare_numbers;
use crate::vendor::kinds::Kind;
use crate::vendor::role::Role;

pub(super) const TIME_ROLES: [Role; 2] = [Role::Timestamp, Role::Date];
const MOST_KINDS: usize = 100;
/// The days from 1980 to 2100. There are no ticks outside them.
const TICK_DAYS: std::ops::Range<i32> = 3652..47_482;

/// The days in each part of a file, counted from 1970.
#[derive(Default)]
pub struct FileDays {
    pub trades: Vec<BTreeSet<i32>>,
    pub quotes: Vec<BTreeSet<i32>>,
    pub has_rows: bool,
    /// A warning about the values in its `kind` column.
    pub remark: Option<String>,
    /// The rows of each wanted symbol, if they were counted on the way.
    pub symbols: Option<BTreeMap<String, u64>>,
}

/// The days and kinds in one part.
#[derive(Default)]
pub(super) struct PartDays {
    trades: DaySet,
    quotes: DaySet,
    kinds: BTreeSet<String>,
    rows: u64,
}

impl PartDays {
    pub fn all(&self) -> impl Iterator<Item = i32> {
        self.trades.iter().chain(&self.quotes).copied()
    }

    pub fn merge(&mut self, other: Self) {
        self.trades.extend(other.trades);
        self.quotes.extend(other.quotes);
        self.kinds
            .extend(other.kinds.into_iter().take(MOST_KINDS.saturating_sub(self.kinds.len())));
        self.rows += other.rows;
    }

    /// Notes a row's day. `has_quotes` says that the file's trades carry quotes too.
    fn add(&mut self, day: i32, kind: Kind, has_quotes: bool) {
        if kind == Kind::Trade {
            self.trades.insert(day);
        }
        if matches!(kind, Kind::Bid | Kind::Ask | Kind::Quote) || kind == Kind::Trade && has_quotes
        {
            self.quotes.insert(day);
        }
    }
}

/// Whether two numbers are too far apart to count time in one unit.
fn differ_in_unit([least, most]: &[ArrayRef; 2]) -> bool {
    let [least, most] = [least, most].map(|bound| bare_numbers(bound).unwrap_or_default());
    least.into_iter().zip(most).any(|pair| matches!(pair, (Some(least), Some(most)) if least.0 > 1e8 as i64 && most.0 / 100 > least.0))
}

impl TickFile<'_> {
    /// For each part, what it holds if its statistics show one day and one kind of row.
    fn by_statistics(&self) -> Option<Vec<Option<PartDays>>> {
        let rows = self.parts().len();
        let mut batches = [(); 2].map(|()| RawBatch { rows, ..RawBatch::default() });
        let mut is_uniform = vec![true; rows];
        let roles = [&TIME_ROLES[..], &kind_roles(&self.mapping, &self.contents)].concat();
        for &role in roles.iter().filter(|role| self.mapping.column(**role).is_some()) {
            let bounds = self.bounds(role).filter(|_| !role.is_price())?;
            if !TIME_ROLES.contains(&role) {
                let [least, most] = [strings(&bounds[0]).ok()?, strings(&bounds[1]).ok()?];
                for (is_uniform, (least, most)) in
                    is_uniform.iter_mut().zip(least.iter().zip(&most))
                {
                    *is_uniform &= least.is_some() && least == most;
                }
            } else if is_text(bounds[0].data_type()) || differ_in_unit(&bounds) {
                // Text does not sort as time does.
                return None;
            }
            for (batch, bound) in batches.iter_mut().zip(bounds) {
                batch.columns[role as usize] = Some(bound);
            }
        }
        batches.iter_mut().for_each(|batch| batch.add_constants(&self.mapping, &roles));
        let mut decoder = self.decoder();
        let kinds = decoder.kinds(&batches[0]).ok()?;
        let [first, last] = [decoder.times(&batches[0]).ok()?, decoder.times(&batches[1]).ok()?];
        let mut days = self.reader.market.days();
        let found = |(part, rows): (usize, Option<u64>)| {
            let day = days.of(first[part].filter(|_| is_uniform[part])?);
            let kind = batches[0].shown(Role::Kind, part);
            let mut found =
                PartDays { kinds: BTreeSet::from([kind]), rows: rows?, ..PartDays::default() };
            found.add(day, kinds[part], self.mapping.has_both_sides());
            (days.of(last[part]?) == day).then_some(found)
        };
        Some(self.parts().into_iter().enumerate().map(found).collect())
    }

    /// Adds a batch's rows, with their times and kinds, to `found`.
    pub(super) fn note_days(
        &self,
        found: &mut PartDays,
        batch: &RawBatch,
        times: &[Option<i64>],
        kinds: &[Kind],
    ) -> Result<(), Problem> {
        let mut days = self.reader.market.days();
        let mut last = None;
        found.rows += batch.rows as u64;
        for (time, &kind) in times.iter().zip(kinds) {
            let Some(day) = time.map(|time| days.of(time)) else { continue };
            if last.replace((day, kind)) != Some((day, kind)) {
                found.add(day, kind, self.mapping.has_both_sides());
            }
        }
        let note = |kind: &str| {
            if found.kinds.len() < MOST_KINDS {
                found.kinds.insert(kind.to_owned());
            }
        };
        let noted = batch.column(Role::Kind).map(|column| coded(column, note));
        noted.transpose().map(drop).map_err(|cause| cause.to_string().into())
    }

    fn by_rows(&self, part: usize, found: &mut PartDays) -> Result<()> {
        let mut decoder = self.decoder();
        let roles = [&TIME_ROLES[..], &kind_roles(&self.mapping, &self.contents)].concat();
        self.scan(part, &roles, |batch| {
            self.note_days(found, batch, &decoder.times(batch)?, &decoder.kinds(batch)?)
        })
    }

    /// Fills in the market's days in each part. After an error, those seen so far are there.
    pub fn find_days(&self, days: &mut FileDays) -> Result<()> {
        let parts = self.parts();
        let mut known = self.by_statistics().unwrap_or_default();
        known.resize_with(parts.len(), || None);
        let search = |(part, known): (usize, Option<PartDays>)| match known {
            Some(found) => (found, Ok(())),
            None => {
                let mut found = PartDays::default();
                let outcome =
                    if parts[part] == Some(0) { Ok(()) } else { self.by_rows(part, &mut found) };
                (found, outcome)
            }
        };
        let searched = if parts == [None] {
            let mut found = PartDays::default();
            let outcome = self.first_pass(&mut found).map(|symbols| days.symbols = Some(symbols));
            vec![(found, outcome)]
        } else {
            parallel::map(known.into_iter().enumerate(), search)
        };
        let mut kinds = BTreeSet::new();
        let mut rows = 0;
        let mut outcome = Ok(());
        for (found, ending) in searched {
            days.trades.push(found.trades.into_iter().collect());
            days.quotes.push(found.quotes.into_iter().collect());
            kinds.extend(found.kinds);
            rows += found.rows;
            outcome = outcome.and(ending);
        }
        let all: BTreeSet<i32> =
            days.trades.iter().chain(&days.quotes).flatten().copied().collect();
        if let Some(problem) = self.implausible_dates(&all, rows)? {
            *days = FileDays::default();
            return Err(problem.in_file(&self.object.name));
        }
        outcome?;
        days.has_rows = rows > 0;
        if let Some(how) = self.contents.kinds.filter(|_| self.mapping.has(Role::Price)) {
            let origin = self.mapping.origin(Role::Kind).unwrap_or_default();
            days.remark = in_file(self.object, || Ok(how.check(&kinds, &origin)?))?;
        }
        if all.is_empty() && rows > 0 { self.read_through() } else { Ok(()) }
    }

    /// Whether the first rows fall around the clock, and mostly outside the market's hours.
    fn ignores_hours(&self) -> Result<bool> {
        let market = self.reader.market;
        let mut times = Vec::new();
        let parts = Vec::from_iter(0..self.parts().len());
        in_file(self.object, || {
            self.source.read(
                self.object,
                (&self.mapping, &TIME_ROLES),
                &parts,
                2048,
                &mut |batch| {
                    times.extend(self.decoder().times(&batch)?.into_iter().flatten());
                    Ok(ControlFlow::Break(()))
                },
            )
        })?;
        let hours: BTreeSet<i64> =
            times.iter().map(|time| time.rem_euclid(DAY) / (DAY / 24)).collect();
        let mut days = market.days();
        let mut is_inside = |time: i64| {
            market
                .session(date_of(days.of(time)))
                .is_some_and(|session| (session.open..session.close).contains(&time))
        };
        Ok(hours.len() >= 20
            && 2 * times.iter().filter(|time| is_inside(**time)).count() < times.len())
    }

    /// Why these are not the days of real ticks, if they are not. A wrong unit or column makes
    /// thousands, and each would become a day in the warehouse.
    fn implausible_dates(&self, days: &BTreeSet<i32>, rows: u64) -> Result<Option<Problem>> {
        let count = days.len();
        let Some((first, last)) = days.first().zip(days.last()).filter(|_| count > 100) else {
            return Ok(None);
        };
        let outside = days.iter().filter(|day| !TICK_DAYS.contains(day)).count();
        let sign = match () {
            () if self.formats.dates_only => return Ok(None),
            () if 10 * outside > count || count > 15_000 => "",
            () if count > 500 && rows < 100 * count as u64 && self.ignores_hours()? => {
                ", at all hours (if this market never closes, set its hours under [market])"
            }
            () => return Ok(None),
        };
        Ok(Some(Problem::from(format!(
            "{} puts {rows} rows on {count} dates, from {} to {}{sign}, so its unit or the column is likely wrong; under [input] set `time_unit`, or `columns = {{ timestamp = \"NAME\" }}`",
            self.mapping.origin(Role::Timestamp).unwrap_or_default(),
            date_of(*first),
            date_of(*last)
        ))))
    }
}
