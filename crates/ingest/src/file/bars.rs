//! What a file's timestamps show of its bars.

use std::collections::{BTreeMap, HashMap};
use std::ops::ControlFlow;

use foldhash::fast::FixedState;
use leadlag_core::time::zone::DAY;

use super::open::{BATCH_ROWS, TickFile};
use crate::bars::{FileBars, Stamp};
use crate::problem::Problem;
use crate::vendor::role::Role;

/// The timestamps are read until they span a week and this many rows,
const ENOUGH_ROWS: usize = 250_000;
/// or until there are this many different ones, which is more than a day of seconds.
const MOST_STAMPS: usize = 200_000;

impl TickFile<'_> {
    /// The file's bars, or `None` if it holds none.
    pub(crate) fn detect_bars(&self) -> Result<Option<FileBars>, Problem> {
        if !self.mapping.is_bars {
            return Ok(None);
        }
        let mut decoder = self.decoder();
        let mut stamps = HashMap::with_hasher(FixedState::default());
        let (mut rows, mut first, mut last) = (0, i64::MAX, i64::MIN);
        let columns = (&self.mapping, &[Role::Timestamp, Role::Date][..]);
        let parts = Vec::from_iter(0..self.parts().len());
        self.source.read(self.object, columns, &parts, BATCH_ROWS, &mut |batch| {
            for time in decoder.times(&batch)?.into_iter().flatten() {
                *stamps.entry(time).or_default() += 1;
                (rows, first, last) = (rows + 1, first.min(time), last.max(time));
            }
            let is_enough =
                rows >= ENOUGH_ROWS && last - 7 * DAY > first || stamps.len() > MOST_STAMPS;
            Ok(if is_enough { ControlFlow::Break(()) } else { ControlFlow::Continue(()) })
        })?;
        if stamps.is_empty() {
            return Ok(None);
        }
        let declared = self.reader.reading.bars.or(self.mapping.named_stamp());
        FileBars::detect(&BTreeMap::from_iter(stamps), declared, self.reader.market).map(Some)
    }

    /// The file, read as `bars` says.
    pub(crate) fn with_bars(mut self, bars: Option<FileBars>) -> Self {
        self.formats.ends_intervals |= bars.is_some_and(|bars| bars.stamp == Some(Stamp::End));
        self
    }
}
