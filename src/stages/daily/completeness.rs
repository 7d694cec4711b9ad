//! Whether a day that is read again is as complete as the stored one. Only then may it replace it.

use std::collections::{BTreeMap, BTreeSet};

use arrow::array::RecordBatch;
use leadlag_core::error::{Error, Result};
use leadlag_core::text::listed;
use leadlag_warehouse::Warehouse;
use leadlag_warehouse::manifest::{Delivery, Input, Manifest, has_estimates};
use leadlag_warehouse::tables::{self, CoverageRow, DayFlagRow, EndsRow, QuoteCoverageRow, Table};

use super::price_tables::{self, PriceTables};
use crate::day::prices::Day;
use crate::day::work::JobResult;
use crate::plan::daily::{DayPlan, Files, Planner};
use crate::plan::job::Job;

/// A correction may cancel this share of a series' seconds with a price. Rows that were there
/// twice share their seconds, so removing them costs none.
const MOST_CANCELLED: f64 = 0.1;
/// A series with n seconds may always lose this many times √n, so that a thin one may lose a few.
const CHANCE: f64 = 4.0;
/// A series is cut short if the time from its first price to its last shrinks by this many of its
/// mean waits. Cancelling its last trade costs about one.
const MOST_WAITS: f64 = 15.0;
/// A series that still has its close has not been cut off, and may lose this share of that time.
const MOST_OF_SPAN: f64 = 0.02;

pub enum Decision {
    /// The new input replaces the old, and may be worth a remark.
    Replace(Option<String>),
    /// Some of the day's files have been deleted, as old files are. The stored results stay.
    Remnant(String),
    /// The new input is a failure. The stored results stay.
    Refuse(String),
}

/// A day as it has just been read, beside its stored manifest.
pub struct Redelivery<'a> {
    pub planner: Planner<'a>,
    pub warehouse: &'a Warehouse,
    pub plan: &'a DayPlan,
    pub manifest: &'a Manifest,
    pub day: &'a Day<'a>,
    pub tables: &'a PriceTables,
    pub delivery: &'a Delivery,
    /// Whether the files of every stored day that has some have changed at once.
    pub have_all_changed: bool,
}

/// How much of a day a series' trades or quotes cover.
#[derive(Clone, Copy, Default, PartialEq)]
struct Extent {
    rows: u64,
    seconds: usize,
    /// The seconds from its first price to its last; 0 if that is not known.
    span: f64,
}

type Extents<'a> = BTreeMap<&'a str, Extent>;

fn trade_extents(coverage: &RecordBatch) -> Result<Extents<'_>> {
    let extent = |row: CoverageRow<'_>| Extent {
        rows: row.trades_read,
        seconds: row.seconds_observed,
        span: (row.mean_duration * (row.seconds_observed as f64 - 1.0)).max(0.0),
    };
    Ok(CoverageRow::read(coverage)?.map(|row| (row.symbol, extent(row))).collect())
}

fn quote_extents(coverage: &RecordBatch) -> Result<Extents<'_>> {
    let extent = |row: QuoteCoverageRow<'_>| Extent {
        rows: row.quotes_read,
        seconds: row.seconds_observed,
        span: 0.0,
    };
    Ok(QuoteCoverageRow::read(coverage)?.map(|row| (row.symbol, extent(row))).collect())
}

impl Extent {
    fn is_thinner_than(self, stored: Self) -> bool {
        let had = stored.seconds as f64;
        had - self.seconds as f64 > (MOST_CANCELLED * had).max(CHANCE * had.sqrt())
    }

    fn is_shorter_than(self, stored: Self, has_same_close: bool) -> bool {
        let lost = stored.span - self.span;
        stored.seconds > 1
            && lost > MOST_WAITS * stored.span / (stored.seconds - 1) as f64
            && (!has_same_close || lost > MOST_OF_SPAN * stored.span)
    }
}

impl Redelivery<'_> {
    pub fn decide<'a>(
        &self,
        results: impl Iterator<Item = (&'a Job<'a>, &'a JobResult)>,
    ) -> Result<Decision> {
        let Self { planner, manifest, plan, .. } = *self;
        let date = plan.date;
        let files = planner.inputs.of(date);
        let wanted = planner.pipeline.prices_key(date, &Input::Unread);
        let has_new_files = plan.files == Files::Changed;
        let has_new_hours = manifest.hours() != self.day.session;
        let is_read_otherwise =
            has_new_files || has_new_hours || manifest.prices_key.reading != wanted.reading;
        if !is_read_otherwise || !manifest.units.iter().any(|unit| unit.has_results()) {
            return Ok(Decision::Replace(None));
        }

        let has_lost_files = has_new_files && files.are_fewer(manifest);
        let undated = &planner.inputs.undated_failures;
        let stored = self.stored_tables()?;
        let mut is_remnant = has_lost_files && !planner.selection.force;
        let loss = if has_lost_files && !undated.is_empty() {
            is_remnant = false;
            Some(format!("it has lost files, and {} cannot be read", listed(undated, 3)))
        } else if manifest.session.is_some() && self.day.session.is_none() {
            is_remnant = false;
            Some("the calendar now has the market closed".to_owned())
        } else if let Some([trades, quotes, flags]) = &stored {
            // Under other rules or hours the same trades cover other seconds.
            let is_comparable =
                !has_new_hours && manifest.prices_key.settings.options == wanted.settings.options;
            // Files that are now passed over have not changed: it is the reading that has.
            let compares_files =
                has_new_files && (has_lost_files || files.set_aside(manifest) == 0);
            let other_market = self.other_market(trades)?.filter(|_| has_new_files);
            is_remnant &= other_market.is_none();
            let lost_prices = if compares_files {
                self.lost_prices(trades, quotes, has_lost_files, is_comparable)?
            } else {
                None
            };
            other_market
                .or(lost_prices)
                .or(self.new_flag(trades, flags)?)
                .or(self.lost_fit(flags, results)?)
        } else {
            has_lost_files.then(|| "it has lost files".to_owned())
        };

        let kept = format!("the earlier results are kept, and --allow-loss {date} replaces them");
        Ok(match loss {
            None => Decision::Replace(
                stored.map(|[trades, ..]| self.remark(&trades)).transpose()?.flatten(),
            ),
            Some(loss) if planner.may_lose_day(manifest) => Decision::Replace(Some(format!(
                "{date}: {loss}; it is replaced, as --allow-loss says"
            ))),
            Some(loss) if is_remnant => Decision::Remnant(format!("{date}: {loss}; {kept}")),
            Some(loss) => Decision::Refuse(format!("{date}: {loss}; {kept}")),
        })
    }

    /// The stored `coverage`, `quote_coverage` and `day_flags`; `None` if one is damaged.
    fn stored_tables(&self) -> Result<Option<[RecordBatch; 3]>> {
        let read =
            |table: &Table| self.warehouse.read_day(table, self.plan.date, &self.manifest.tables);
        let all = || {
            Ok([
                read(&tables::COVERAGE)?,
                read(&tables::QUOTE_COVERAGE)?,
                read(&tables::DAY_FLAGS)?,
            ])
        };
        match all() {
            Err(Error::Damaged { .. }) => Ok(None),
            tables => tables.map(Some),
        }
    }

    /// The stored extents of the series that the pipeline still asks for.
    fn still_wanted<'a>(&self, mut stored: Extents<'a>) -> Extents<'a> {
        let wanted = self.planner.pipeline.wanted(Some(self.plan.date));
        stored.retain(|symbol, extent| wanted.covers(symbol) && extent.rows > 0);
        stored
    }

    /// Another market's day comes from other folders and has other prices. A correction has one of the two at most.
    fn other_market(&self, trades: &RecordBatch) -> Result<Option<String>> {
        let Some(stored) = &self.manifest.delivery else { return Ok(None) };
        let is_other = if stored.samples.is_empty() {
            // A day from format 1 has no samples on record.
            let new = trade_extents(self.tables.get(&tables::COVERAGE))?;
            let is_alike = |(symbol, old): (&&str, &Extent)| {
                new.get(symbol)
                    .is_some_and(|new| new.rows == old.rows || new.seconds == old.seconds)
            };
            let old = trade_extents(trades)?;
            self.have_all_changed
                && stored.listed != self.delivery.listed
                && 2 * old.iter().filter(|series| is_alike(*series)).count() < old.len()
        } else if stored.folders.is_disjoint(&self.delivery.folders) {
            let agreement = stored.samples.iter().filter_map(|sample| {
                let prices = price_tables::seconds(self.day, &sample.symbol);
                let agrees = |&(second, price): &(i64, f64)| {
                    second == sample.second && (price / sample.price - 1.0).abs() < 1e-6
                };
                (!prices.is_empty()).then(|| prices.iter().any(agrees))
            });
            let (same, other): (Vec<bool>, Vec<bool>) = agreement.partition(|agrees| *agrees);
            same.len() <= other.len()
        } else {
            false
        };
        let origin = match stored.folders.is_empty() {
            true => String::new(),
            false => format!(", which came from {}", listed(&stored.folders, 2)),
        };
        Ok(is_other.then(|| {
            format!("the input has other prices than the stored day{origin}, as if this were another market's warehouse")
        }))
    }

    /// The series whose close is the stored one.
    fn same_closes(&self) -> Result<BTreeSet<&str>> {
        let stored =
            match self.warehouse.read_day(&tables::ENDS, self.plan.date, &self.manifest.tables) {
                Err(Error::Damaged { .. }) => return Ok(BTreeSet::new()),
                batch => batch?,
            };
        let closes: BTreeMap<_, _> =
            EndsRow::read(&stored)?.map(|row| (row.symbol, row.close)).collect();
        let rows = EndsRow::read(self.tables.get(&tables::ENDS))?;
        Ok(rows
            .filter(|row| closes.get(row.symbol) == Some(&row.close))
            .map(|row| row.symbol)
            .collect())
    }

    fn lost_prices(
        &self,
        trades: &RecordBatch,
        quotes: &RecordBatch,
        has_lost_files: bool,
        is_comparable: bool,
    ) -> Result<Option<String>> {
        let pipeline = self.planner.pipeline;
        let mut kinds = vec![(
            "trades",
            trade_extents(trades)?,
            trade_extents(self.tables.get(&tables::COVERAGE))?,
        )];
        if pipeline.needs_quotes() {
            kinds.push((
                "quotes",
                quote_extents(quotes)?,
                quote_extents(self.tables.get(&tables::QUOTE_COVERAGE))?,
            ));
        }
        let same_closes = self.same_closes()?;
        for (rows, stored, new) in kinds {
            // A symbol that has only been renamed has the same rows under a name that is new.
            let is_renamed = |symbol: &str, old: Extent| {
                pipeline.reading.aliases.contains_key(symbol)
                    || new.iter().any(|(name, new)| *new == old && !stored.contains_key(name))
            };
            let mut gone = Vec::new();
            let mut fewer = Vec::new();
            for (symbol, old) in self.still_wanted(stored.clone()) {
                let now = new.get(symbol).copied().unwrap_or_default();
                if now.rows == 0 {
                    gone.extend((old.seconds > 0 && !is_renamed(symbol, old)).then_some(symbol));
                } else if is_comparable
                    && (now.is_thinner_than(old)
                        || now.is_shorter_than(old, same_closes.contains(symbol)))
                    || !is_comparable && 2 * now.rows + 1 < old.rows
                {
                    fewer.push(format!("{symbol} in {} seconds for {}", now.seconds, old.seconds));
                }
            }
            let cause = if has_lost_files {
                "since files have gone"
            } else {
                "as if it were cut off or misread"
            };
            if !gone.is_empty() {
                let gone = listed(gone, 5);
                return Ok(Some(match has_lost_files {
                    true => format!("the files of {gone} have gone"),
                    false => format!("the {rows} of {gone} have gone, {cause}"),
                }));
            } else if !fewer.is_empty() {
                return Ok(Some(format!(
                    "the input now has {rows} of {}, {cause}",
                    listed(fewer, 3)
                )));
            }
        }
        Ok(None)
    }

    /// A flag on a basket or a symbol that had none, unless the new input has much more of it.
    fn new_flag(&self, trades: &RecordBatch, flags: &RecordBatch) -> Result<Option<String>> {
        let flagged: BTreeSet<_> =
            DayFlagRow::read(flags)?.map(|row| (row.basket, row.symbol)).collect();
        let (stored, new) =
            (trade_extents(trades)?, trade_extents(self.tables.get(&tables::COVERAGE))?);
        let is_new = |row: &DayFlagRow<'_>| {
            let mut units = self
                .manifest
                .units
                .iter()
                .filter(|unit| unit.basket == row.basket && unit.has_results());
            let was_member = |symbols: &Vec<String>| {
                row.symbol.is_none_or(|symbol| {
                    symbols.iter().any(|member| symbol.starts_with(member.trim_end_matches('*')))
                })
            };
            let seconds = |extents: &Extents<'_>| -> usize {
                extents
                    .iter()
                    .filter(|(symbol, _)| row.symbol.is_none_or(|flagged| flagged == **symbol))
                    .map(|(_, extent)| extent.seconds)
                    .sum()
            };
            units.any(|unit| unit.key.settings.symbols.as_ref().is_none_or(was_member))
                && !flagged.contains(&(row.basket, None))
                && !flagged.contains(&(row.basket, row.symbol))
                && seconds(&new) as f64 <= (1.0 + MOST_CANCELLED) * seconds(&stored) as f64
        };
        Ok(DayFlagRow::read(self.tables.get(&tables::DAY_FLAGS))?.find(is_new).map(|row| {
            format!(
                "{} would now be flagged {} ({})",
                row.symbol.unwrap_or(row.basket),
                row.flag,
                row.detail
            )
        }))
    }

    /// A fit of a sound day that had estimates and would now be skipped.
    fn lost_fit<'a>(
        &self,
        flags: &RecordBatch,
        mut results: impl Iterator<Item = (&'a Job<'a>, &'a JobResult)>,
    ) -> Result<Option<String>> {
        let flagged = flagged_baskets(flags)?;
        Ok(results.find_map(|(job, done)| {
            let had_estimates =
                self.manifest.units.iter().any(|unit| job.is(unit) && has_estimates(unit.status));
            (had_estimates && is_skipped(done) && !flagged.contains(job.basket.name.as_str()))
                .then(|| format!("{} would now be skipped ({})", job.label(), done.worst().message))
        }))
    }

    fn remark(&self, trades: &RecordBatch) -> Result<Option<String>> {
        let stored = self.still_wanted(trade_extents(trades)?);
        let new = trade_extents(self.tables.get(&tables::COVERAGE))?;
        let before: u64 = stored.values().map(|extent| extent.rows).sum();
        let now: u64 = new.values().map(|extent| extent.rows).sum();
        let date = self.plan.date;
        Ok((now < before).then(|| format!("{date}: the input held {before} trades, and now holds {now}; the day is fitted again")))
    }
}

/// Whether every row that a job adds to `fits` is skipped.
pub fn is_skipped(done: &JobResult) -> bool {
    let skipped = leadlag_core::models::Status::Skipped;
    !done.fits.is_empty() && done.fits.iter().all(|row| row.status == skipped)
}

/// The baskets that are flagged as a whole. Their stored results are not usable, so any may replace them.
pub fn flagged_baskets(flags: &RecordBatch) -> Result<BTreeSet<&str>> {
    Ok(DayFlagRow::read(flags)?.filter(|row| row.symbol.is_none()).map(|row| row.basket).collect())
}
