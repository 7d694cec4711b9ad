//! Raw columns become prints.

use std::hash::BuildHasher;

use foldhash::fast::FixedState;
use leadlag_core::clean::quotes::quote::Best;
use leadlag_core::clean::rules::{Duplicates, Rule};
use leadlag_core::clean::sides;
use leadlag_core::time::zone::DAY;

use super::decode::{Decoder, kind_roles};
use crate::format::columns::{NOT_A_NUMBER, RawBatch};
use crate::vendor::kinds::Kind;
use crate::vendor::layout::{Overlap, Vendor, is_one_of};
use crate::vendor::role::Role;

/// One trade, as a file has it.
#[derive(Clone, Copy, Debug)]
pub struct Print {
    /// The instant; the middle of its day if the file has no times.
    pub time: i64,
    pub price: f64,
    /// The symbol's number in the reader's names, as the venue's is; 0 if unknown.
    pub symbol: u32,
    pub venue: u16,
    pub side: i8,
    /// The first rule that the row's codes break, or `NO_RULE_BROKEN`.
    pub broken: u8,
    /// A hash of its size, conditions and number, if duplicates are to be dropped.
    pub digest: u32,
    /// Whether it is from a feed that another may cover.
    pub is_secondary: bool,
}

pub const NO_RULE_BROKEN: u8 = u8::MAX;

/// 2014-07-14. From then on, Nasdaq gives every hidden order the same direction.
const HIDDEN_SIDES_END: i64 = 16_265 * DAY;

impl Decoder<'_> {
    /// The roles that `prints` needs.
    pub fn print_roles(&self) -> Vec<Role> {
        use Role::{
            Condition, Correction, Date, Nanos, Price, Side, Suffix, Symbol, Timestamp, Venue,
        };
        let mut roles =
            vec![Timestamp, Date, Nanos, Symbol, Suffix, Price, Venue, Condition, Correction, Side];
        roles.extend(
            kind_roles(self.mapping, self.contents).into_iter().filter(|role| *role != Price),
        );
        if self.reader.rules.duplicates == Duplicates::Drop {
            roles.extend([Role::Size, Role::Id]);
        }
        if self.reader.wanted.quotes.sides {
            roles.extend([Role::Bid, Role::Ask]);
        }
        roles
    }

    /// Each row's side: the file's, or else that shown by a quote in the same row.
    fn sides(
        &self,
        batch: &RawBatch,
        times: &[Option<i64>],
        prices: &[f64],
    ) -> Result<Vec<i8>, String> {
        let layout = self.mapping.layout;
        let mut sides = self.codes(batch, Role::Side, |text| layout.side(text))?;
        sides.resize(batch.rows, 0);
        if layout.vendor == Vendor::Lobster {
            let hidden = self.codes(batch, Role::Kind, |kind| is_one_of(kind, &["5"]))?;
            for ((side, is_hidden), time) in sides.iter_mut().zip(hidden).zip(times) {
                *side *= i8::from(!is_hidden || *time < Some(HIDDEN_SIDES_END));
            }
        }
        let quotes = self.prices(batch, Role::Bid)?.into_iter().zip(self.prices(batch, Role::Ask)?);
        for ((side, price), (bid, ask)) in sides.iter_mut().zip(prices).zip(quotes) {
            if *side == 0 {
                *side = sides::by_quote(*price, Best { bid, ask });
            }
        }
        Ok(sides)
    }

    fn digests(&self, batch: &RawBatch) -> Result<Vec<u32>, String> {
        if self.reader.rules.duplicates == Duplicates::Keep {
            return Ok(Vec::new());
        }
        let hasher = FixedState::default();
        let hash = |text: &str| hasher.hash_one(text.strip_suffix(".0").unwrap_or(text));
        let mut digests = vec![0; batch.rows];
        for role in [Role::Size, Role::Id, Role::Condition] {
            for (digest, code) in digests.iter_mut().zip(self.codes(batch, role, hash)?) {
                *digest = hasher.hash_one((*digest, code)) as u32;
            }
        }
        Ok(digests)
    }

    /// The batch's trades in the symbols that are wanted.
    pub fn prints(&mut self, batch: &RawBatch) -> Result<Vec<Print>, String> {
        let layout = self.mapping.layout;
        let conditions = &self.reader.rules.conditions;
        let times = self.times(batch)?;
        let identities = self.identities(batch)?;
        let prices = self.prices(batch, Role::Price)?;
        let kinds = self.kinds(batch)?;
        let corrected = self.codes(batch, Role::Correction, is_corrected)?;
        let irregular = self.codes(batch, Role::Condition, |text| {
            !conditions.allow(text, |text| layout.condition_letters(text))
        })?;
        let sides = self.sides(batch, &times, &prices)?;
        let digests = self.digests(batch)?;
        let venues = self.venues(batch)?;
        let kept_venues = self.reader.kept_venues();

        self.note_refused(batch, Role::Condition, &irregular);
        self.last_time = self.last_time.or(times.iter().flatten().next().copied());
        self.counts.rows += batch.rows as u64;
        let mut prints = Vec::with_capacity(batch.rows);
        let rows = times.into_iter().zip(identities).zip(prices).zip(kinds.into_iter().zip(sides));
        for (row, (((time, identity), price), (kind, side))) in rows.enumerate() {
            self.last_time = time.or(self.last_time);
            let unreadable = match kind {
                Kind::Trade | Kind::Blank if time.is_none() => Some(Role::Timestamp),
                Kind::Trade if identity.symbol == 0 => Some(Role::Symbol),
                Kind::Trade if price == NOT_A_NUMBER => Some(Role::Price),
                Kind::Trade => None,
                Kind::Blank => Some(Role::Kind),
                _ => continue,
            };
            if let Some(role) = unreadable {
                self.note_unreadable(batch, row, role);
            }
            let Some(time) = self.last_time.filter(|_| identity.wanted) else { continue };
            let holds = |flags: &[bool]| flags.get(row) == Some(&true);
            let venue = if identity.venue == 0 {
                venues.get(row).copied().unwrap_or(0)
            } else {
                identity.venue
            };
            let broken = match () {
                () if unreadable.is_some() => Rule::Unreadable as u8,
                () if holds(&corrected) => Rule::Correction as u8,
                () if holds(&irregular) && identity.has_sale_conditions => Rule::Condition as u8,
                () if kept_venues.as_ref().is_some_and(|kept| !kept.contains(&venue)) => {
                    Rule::Venue as u8
                }
                () => NO_RULE_BROKEN,
            };
            prints.push(Print {
                time,
                price,
                symbol: identity.symbol,
                venue,
                side,
                broken,
                digest: digests.get(row).copied().unwrap_or(0),
                is_secondary: identity.venue != 0 || layout.overlap == Overlap::OtherTimes,
            });
        }
        Ok(prints)
    }
}

/// Alpaca's "corrected" marks the trade that replaces an incorrect one.
fn is_corrected(code: &str) -> bool {
    !(code.is_empty()
        || code.parse() == Ok(0.0)
        || ["corrected", "false"].iter().any(|word| word.eq_ignore_ascii_case(code)))
}
