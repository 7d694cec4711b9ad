//! Whether a day's changed input is a correction, or only what is left of it.

use chrono::NaiveDate;
use leadlag_core::error::{Error, Result};
use leadlag_core::models::Status;
use leadlag_core::text::listed;
use leadlag_ingest::{DayTrades, Wanted};
use leadlag_warehouse::manifest::{Manifest, has_estimates};
use leadlag_warehouse::tables::{CoverageRow, QuoteCoverageRow};
use leadlag_warehouse::{Warehouse, tables};

use crate::day::work::Done;
use crate::input::files::Inputs;
use crate::plan::job::Job;

/// Trades that fall to under one in this many are lost, not corrected. Removing a file that was
/// there twice leaves one in two.
const LOSS: u64 = 10;

const KEPT: &str = "the earlier results are kept, and --force replaces them";

pub enum Change {
    /// The input stands for the day. It may be worth a remark.
    Whole(Option<String>),
    /// Files have gone, and results would go with them.
    Remnant(String),
    /// It looks like a failure.
    Suspect(String),
}

/// A day's changed input beside the one that its results came from.
pub struct Shrinkage<'a> {
    pub warehouse: &'a Warehouse,
    pub inputs: &'a Inputs,
    pub trades: &'a DayTrades,
    pub wanted: &'a Wanted,
    pub needs_quotes: bool,
}

/// Whether a job that had estimates now has too little data.
fn is_starved(manifest: &Manifest, job: &Job<'_>, done: &Done) -> bool {
    let mut earlier = manifest.units.iter().filter(|unit| job.is(unit));
    done.worst().status == Status::Skipped && earlier.any(|unit| has_estimates(unit.status))
}

impl Shrinkage<'_> {
    pub fn judge<'a>(
        &self,
        date: NaiveDate,
        mut results: impl Iterator<Item = (&'a Job<'a>, &'a Done)>,
    ) -> Result<Change> {
        let Some(manifest) = self.warehouse.manifest(date)? else { return Ok(Change::Whole(None)) };
        let has_lost_files = self.inputs.of(date).are_fewer(&manifest);
        if !has_lost_files && self.inputs.of(date).set_aside(&manifest) > 0 {
            // It is the reading that has changed, not the files.
            return Ok(Change::Whole(None));
        }
        if has_lost_files && !self.inputs.undated_failures.is_empty() {
            let files = listed(&self.inputs.undated_failures, 3);
            return Ok(Change::Suspect(format!(
                "{date} has lost files, and {files} cannot be read; {KEPT}"
            )));
        }
        let read = |table| self.warehouse.read_day(table, date, &manifest.tables);
        let (trades, quotes) = match read(&tables::COVERAGE)
            .and_then(|trades| Ok((trades, read(&tables::QUOTE_COVERAGE)?)))
        {
            Err(Error::Damaged { .. }) if has_lost_files => {
                return Ok(Change::Remnant(format!("{date} has lost files; {KEPT}")));
            }
            Err(Error::Damaged { .. }) => return Ok(Change::Whole(None)),
            coverage => coverage?,
        };
        let is_starving = results.any(|(job, done)| is_starved(&manifest, job, done));
        let signs = Signs { date, has_lost_files, is_starving };
        let DayTrades { series, mids, .. } = self.trades;
        let trades = CoverageRow::read(&trades)?.filter(|row| self.wanted.covers(row.symbol));
        let trades = trades.map(|row| {
            (row.symbol, row.trades_read, series.get(row.symbol).map_or(0, |x| x.trades_read()))
        });
        let quotes = QuoteCoverageRow::read(&quotes)?
            .filter(|row| self.needs_quotes && self.wanted.covers(row.symbol));
        let quotes = quotes.map(|row| {
            (row.symbol, row.quotes_read, mids.get(row.symbol).map_or(0, |x| x.quotes_read()))
        });
        Ok(match (signs.judge("trades", trades), signs.judge("quotes", quotes)) {
            (Change::Whole(Some(remark)), Change::Whole(_)) => Change::Whole(Some(remark)),
            (Change::Whole(_), change) | (change, _) => change,
        })
    }
}

struct Signs {
    date: NaiveDate,
    has_lost_files: bool,
    /// Whether a job that had estimates now has too little data.
    is_starving: bool,
}

impl Signs {
    /// By each series' count of some `rows`, before and now.
    fn judge<'a>(&self, rows: &str, counts: impl Iterator<Item = (&'a str, u64, u64)>) -> Change {
        let date = self.date;
        let mut lost = Vec::new();
        let mut before = 0;
        let mut now = 0;
        for (symbol, had, left) in counts {
            lost.extend((LOSS * left < had).then_some(symbol));
            before += had;
            now += left;
        }
        let is_too_little = LOSS * now < before || now < before && self.is_starving;
        let fewer = format!("{date}: the input held {before} {rows}, and now holds {now}");
        match (self.has_lost_files, is_too_little) {
            (true, _) if !lost.is_empty() => Change::Remnant(format!(
                "{date}: the files of {} have gone; {KEPT}",
                listed(lost, 5)
            )),
            (true, true) => Change::Remnant(format!("{fewer}, since files have gone; {KEPT}")),
            (false, true) => Change::Suspect(format!("{fewer}, as if it were cut off; {KEPT}")),
            (_, false) => {
                Change::Whole((now < before).then(|| format!("{fewer}; the day is fitted again")))
            }
        }
    }
}
