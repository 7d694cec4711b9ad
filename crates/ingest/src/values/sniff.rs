//! Settles a file's formats from its values, or names the key that has to.

use std::collections::BTreeSet;
use std::ops::ControlFlow;

use leadlag_core::clean::quotes::quote::Feed;
use leadlag_core::error::Place;
use leadlag_core::text::{listed, quoted};
use leadlag_core::time::zone::{DAY, Zone};

use super::decode::{Formats, wrong_type};
use crate::format::columns::{RawBatch, coded, is_text, prices, strings};
use crate::parse::{DecimalMark, Moment, is_blank};
use crate::problem::Problem;
use crate::reading::Reader;
use crate::vendor::column_names::{NamedZone, zone_in};
use crate::vendor::mapping::Mapping;
use crate::vendor::role::Role;

/// Passes one role's column to a visitor, from the start of the file until the visitor breaks.
pub type Scan<'a> = &'a dyn Fn(
    Role,
    &mut dyn FnMut(RawBatch) -> Result<ControlFlow<()>, Problem>,
) -> Result<(), Problem>;

/// A value that can be read in two ways, and where it stands.
type Ambiguous = (Place, String);

pub struct Sniffer<'a> {
    pub reader: &'a Reader<'a>,
    /// The file's first rows.
    pub sample: RawBatch,
    pub scan: Scan<'a>,
    /// Whether the fields are separated by semicolons, which suggest decimal commas.
    pub semicolons: bool,
}

impl Sniffer<'_> {
    /// The file's formats. The date is taken out of `mapping` where the timestamps have their own.
    pub fn formats(&self, mapping: &mut Mapping) -> Result<Formats, Problem> {
        let (time, date, times) = self.time_formats(mapping)?;
        let at_midnight = |moment: &Moment| match moment {
            Moment::Wall(time) => time % DAY == 0,
            other => matches!(other, Moment::Date(_) | Moment::Unreadable),
        };
        let readable = times.iter().filter(|moment| **moment != Moment::Unreadable).count();
        let dates_only = times.iter().all(at_midnight) && 2 * readable > times.len();
        let Reader { reading, market, .. } = self.reader;
        let zoned = times.iter().any(|moment| matches!(moment, Moment::Instant(_)));
        let known = if dates_only || zoned { None } else { self.zone(mapping)? };
        let zone = known.or(reading.timezone.or(mapping.layout.zone).filter(|_| !dates_only));

        let filled = |role: &Role| {
            let texts = self.sample.column(*role).and_then(|column| strings(column).ok());
            texts.iter().flatten().flatten().filter(|text| !text.is_empty()).count()
        };
        let roles =
            [Role::Ask, Role::Bid, Role::Price].into_iter().filter(|role| mapping.has(*role));
        let mark =
            self.decimal_mark(mapping, roles.clone().max_by_key(filled).unwrap_or(Role::Price))?;
        let (price_decimals, price_factor) = match reading.price_scale {
            Some(scale) => {
                let decimals =
                    (0..=18).find(|decimals| (scale * 10f64.powi(*decimals) - 1.0).abs() < 1e-12);
                decimals.map_or((0, scale), |decimals| (decimals, 1.0))
            }
            None => (self.vendor_decimals(mapping, roles, mark)?, 1.0),
        };
        Ok(Formats {
            time,
            date,
            zone: zone.unwrap_or(market.zone),
            zoned: zoned || known.is_some(),
            is_zone_assumed: !zoned && zone.is_none(),
            dates_only,
            ends_intervals: mapping.layout.feed == Some(Feed::Seconds),
            has_running_volume: mapping.has(Role::TotalVolume),
            mark,
            price_decimals,
            price_factor,
        })
    }

    /// The zone that the file gives beside its times, in a column's name or in a column of its own.
    /// `timezone` overrules all but a name that says UTC.
    fn zone(&self, mapping: &Mapping) -> Result<Option<Zone>, Problem> {
        const ADVICE: &str = "under [input] set `timezone` to the zone of the timestamps";
        let mut names =
            [Role::Timestamp, Role::Date].into_iter().filter_map(|role| mapping.name(role));
        match names.find_map(|name| Some((name, zone_in(name)?))) {
            Some((_, NamedZone::Exact(zone))) => return Ok(Some(zone)),
            _ if self.reader.reading.timezone.is_some() => return Ok(None),
            Some((_, NamedZone::Place(zone))) => return Ok(Some(zone)),
            Some((name, NamedZone::Unclear)) => {
                return Err(format!(
                    "column `{name}` names a zone, but not as the tz database does; {ADVICE}"
                )
                .into());
            }
            None => {}
        }
        let Some(origin) = mapping.origin(Role::Timezone) else { return Ok(None) };
        let mut zones = BTreeSet::new();
        (self.scan)(Role::Timezone, &mut |batch| {
            let note = |name: &str| zones.extend((!is_blank(name)).then(|| name.to_owned()));
            batch
                .column(Role::Timezone)
                .map(|x| coded(x, note))
                .transpose()
                .map_err(|x| x.to_string())?;
            Ok(if zones.len() > 1 { ControlFlow::Break(()) } else { ControlFlow::Continue(()) })
        })?;
        match (zones.len(), zones.first().and_then(|name| Zone::named(name))) {
        (0, _) => Ok(None),
        (1, Some(zone)) => Ok(Some(zone)),
        _ => Err(format!(
            "{origin} holds {}, not one name from the tz database; if all the timestamps are on one clock, {ADVICE}, and otherwise export them in UTC",
            listed(zones.iter().map(|name| quoted(name)), 3)
        ).into()),
    }
    }

    /// A vendor's scaled prices are whole, and far above any plain price.
    fn vendor_decimals(
        &self,
        mapping: &Mapping,
        roles: impl Iterator<Item = Role>,
        mark: DecimalMark,
    ) -> Result<i32, Problem> {
        let mut values = Vec::new();
        let mut are_integers = true;
        for (role, column) in roles.filter_map(|role| Some((role, self.sample.column(role)?))) {
            values.extend(
                prices(column, mark, 0).map_err(|cause| wrong_type(mapping, role, &cause))?,
            );
            are_integers &= column.data_type().is_integer();
        }
        values.retain(|price| *price > 0.0);
        let least = 10f64.powi(mapping.layout.price_decimals * 2 / 3);
        let is_scaled = values.iter().all(|price| price.fract() == 0.0)
            && (values.iter().any(|price| *price >= least) || values.is_empty() && are_integers);
        Ok(if is_scaled { mapping.layout.price_decimals } else { 0 })
    }

    /// The first evidence in a text column, and otherwise its first value that is ambiguous.
    pub(super) fn search<T>(
        &self,
        role: Role,
        evidence: fn(&str) -> Option<T>,
        is_ambiguous: fn(&str) -> bool,
    ) -> Result<(Option<T>, Option<Ambiguous>), Problem> {
        let mut found = None;
        let mut ambiguous = None;
        (self.scan)(role, &mut |batch| {
            let texts = batch
                .column(role)
                .map(|column| strings(column))
                .transpose()
                .map_err(|cause| cause.to_string())?;
            for (row, text) in texts.iter().flat_map(|texts| texts.iter().enumerate()) {
                let text = text.unwrap_or("").trim();
                found = evidence(text);
                if found.is_some() {
                    return Ok(ControlFlow::Break(()));
                } else if ambiguous.is_none() && is_ambiguous(text) {
                    ambiguous = Some((batch.place(row), quoted(text)));
                }
            }
            Ok(ControlFlow::Continue(()))
        })?;
        Ok((found, ambiguous))
    }

    fn decimal_mark(&self, mapping: &Mapping, role: Role) -> Result<DecimalMark, Problem> {
        let column = self.sample.column(role).filter(|column| is_text(column.data_type()));
        let Some(texts) = column
            .and_then(|column| strings(column).ok())
            .filter(|_| self.reader.reading.decimal.is_none())
        else {
            return Ok(self.reader.reading.decimal.unwrap_or(DecimalMark::Point));
        };
        let shown: Vec<_> = texts.iter().flatten().filter_map(DecimalMark::shown_by).collect();
        if !shown.is_empty()
            || !(self.semicolons || texts.iter().flatten().any(|text| text.contains(',')))
        {
            let commas = shown.iter().filter(|mark| **mark == DecimalMark::Comma).count();
            return Ok(if 2 * commas > shown.len() {
                DecimalMark::Comma
            } else {
                DecimalMark::Point
            });
        }
        match self.search(role, DecimalMark::shown_by, |text| text.contains(['.', ',']))? {
            (None, Some((place, value))) => Err(Problem::at(
                place,
                format!(
                    "{value} in {} could have a decimal mark or a thousands mark; under [input] set `decimal` to \".\" or \",\"",
                    mapping.origin(role).unwrap_or_default()
                ),
            )),
            (mark, _) => Ok(mark.unwrap_or(DecimalMark::Point)),
        }
    }
}
