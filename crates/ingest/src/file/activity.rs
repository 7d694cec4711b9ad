//! At which times a file has prices.

use std::collections::BTreeMap;

use leadlag_core::error::Result;
use leadlag_core::grid::SECOND;

use super::days::TIME_ROLES;
use super::open::{TickFile, in_file};
use crate::values::decode::kind_roles;
use crate::vendor::kinds::Kind;

const MINUTE: i64 = 60 * SECOND;

#[derive(Default)]
pub struct Activity {
    /// The number of trades or bars in each minute since 1970,
    pub trades: BTreeMap<i64, u64>,
    /// and that of quotes.
    pub quotes: BTreeMap<i64, u64>,
    /// Whether the times were taken to be on the market's clock, for want of a zone.
    pub is_zone_assumed: bool,
    /// The length of the bars in minutes, or 0.
    pub bar_minutes: i64,
}

impl TickFile<'_> {
    /// Adds the file's rows to `activity`.
    pub fn add_activity(&self, activity: &mut Activity) -> Result<()> {
        let bars = in_file(self.object, || self.detect_bars())?;
        activity.bar_minutes =
            activity.bar_minutes.max(bars.map_or(0, |bars| bars.length / MINUTE));
        activity.is_zone_assumed |= self.formats.is_zone_assumed;
        let roles = [&TIME_ROLES[..], &kind_roles(&self.mapping, &self.contents)].concat();
        let mut decoder = self.decoder();
        for part in (0..self.parts().len()).filter(|_| !self.formats.dates_only) {
            self.scan(part, &roles, |batch| {
                let rows = decoder.times(batch)?.into_iter().zip(decoder.kinds(batch)?);
                let rows: Vec<_> = rows
                    .filter_map(|(time, kind)| Some((time?.div_euclid(MINUTE), kind)))
                    .collect();
                for run in rows.chunk_by(|a, b| a == b) {
                    let counts = match run[0].1 {
                        Kind::Trade => &mut activity.trades,
                        Kind::Bid | Kind::Ask | Kind::Quote => &mut activity.quotes,
                        _ => continue,
                    };
                    *counts.entry(run[0].0).or_default() += run.len() as u64;
                }
                Ok(())
            })?;
        }
        Ok(())
    }
}
