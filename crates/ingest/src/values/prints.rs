//! Raw columns become prints.

use std::hash::BuildHasher;

use foldhash::fast::FixedState;
use leadlag_core::clean::quotes::quote::Best;
use leadlag_core::clean::rules::{Duplicates, Rule};
use leadlag_core::clean::sides;
use leadlag_core::time::zone::{DAY, date_of};

use super::decode::{Decoder, Keys, kind_roles};
use crate::auctions::Auction;
use crate::format::columns::{self, NOT_A_NUMBER, RawBatch};
use crate::parse::DecimalMark;
use crate::vendor::kinds::Kind;
use crate::vendor::layout::{Overlap, Vendor, is_one_of};
use crate::vendor::role::Role;

/// One trade, or a bar's close or open, as a file has it.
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
    /// In a snapshot, a hash of its running volume. Otherwise one of its size, conditions and number,
    /// if duplicates are to be dropped.
    pub digest: u32,
    /// Whether it is from a feed that another may cover.
    pub is_secondary: bool,
    /// Whether its size or its running volume is zero.
    pub is_sizeless: bool,
    pub purpose: Purpose,
}

/// What a print is for. Each row has one `Price`, and may have a second print.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Purpose {
    Price,
    /// The open of a bar that may be its symbol's first of the day.
    BarOpen,
    /// An auction's price, with its rank in the place of the `digest`.
    Auction(Auction),
}

impl Purpose {
    pub const ALL: [Self; 4] = [
        Self::Price,
        Self::BarOpen,
        Self::Auction(Auction::Opening),
        Self::Auction(Auction::Closing),
    ];
}

/// Whether a bar with this volume is a price. A volume that is some other text, such as 1.2K, is one.
pub fn has_volume(volume: f64) -> bool {
    volume > 0.0 || volume == NOT_A_NUMBER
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
        let mut roles = vec![
            Timestamp,
            Date,
            Nanos,
            Symbol,
            Suffix,
            Price,
            Venue,
            Condition,
            Correction,
            Side,
            Role::Open,
            Role::TotalVolume,
        ];
        roles.extend(Role::OF_INSTRUMENT);
        roles.extend(
            kind_roles(self.mapping, self.contents).into_iter().filter(|role| *role != Price),
        );
        if self.reader.rules.duplicates == Duplicates::Drop {
            roles.extend([Role::Size, Role::Id]);
        }
        let has_auctions = self.mapping.has(Condition) && self.mapping.has(Venue);
        let needs_size = self.mapping.is_bars || has_auctions || self.contents.may_have_zero_sizes;
        if needs_size && !roles.contains(&Role::Size) {
            roles.push(Role::Size);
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
        if !self.reader.wanted.quotes.sides {
            return Ok(sides);
        }
        let quotes = self.prices(batch, Role::Bid)?.into_iter().zip(self.prices(batch, Role::Ask)?);
        for ((side, price), (bid, ask)) in sides.iter_mut().zip(prices).zip(quotes) {
            if *side == 0 {
                *side = sides::by_quote(*price, Best { bid, ask });
            }
        }
        Ok(sides)
    }

    /// Each row's volume, or nothing if it is not needed or not a number.
    fn volumes(&self, batch: &RawBatch) -> Vec<f64> {
        let role = if self.formats.has_running_volume { Role::TotalVolume } else { Role::Size };
        let column = batch.column(role).filter(|_| {
            role != Role::Size || self.mapping.is_bars || self.contents.may_have_zero_sizes
        });
        let mark = if self.mapping.is_bars { DecimalMark::Point } else { self.formats.mark };
        column.and_then(|column| columns::prices(column, mark, 0).ok()).unwrap_or_default()
    }

    fn digests(&self, batch: &RawBatch, volumes: &[f64]) -> Result<Vec<u32>, String> {
        if self.formats.has_running_volume {
            // A whole number stands for itself, so that no two collide.
            let digest = |volume: &f64| {
                if volume.fract() == 0.0 {
                    *volume as u64 as u32
                } else {
                    FixedState::default().hash_one(volume.to_bits()) as u32
                }
            };
            return Ok(volumes.iter().map(digest).collect());
        } else if self.reader.rules.duplicates == Duplicates::Keep {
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

    /// Whether a bar may be its symbol's first in the session. Only that one's open is needed.
    fn may_be_first(&mut self, symbol: u32, time: i64) -> bool {
        let market = self.reader.market;
        if !self.bar_day.0.contains(&time) {
            let date = date_of(market.days().of(time));
            self.bar_day =
                (market.day(date), market.session(date).map_or(0, |session| session.open));
        }
        self.last_bars.resize(self.last_bars.len().max(symbol as usize + 1), i64::MIN);
        let earlier = std::mem::replace(&mut self.last_bars[symbol as usize], time);
        !(self.bar_day.1 < earlier && earlier < time)
    }

    /// The batch's trades in the symbols that are wanted, and then the second prints of its rows. It
    /// goes a column at a time, so that those that a file lacks cost nothing.
    pub fn prints(
        &mut self,
        batch: &RawBatch,
        Keys { times, identities }: Keys,
    ) -> Result<Vec<Print>, String> {
        let layout = self.mapping.layout;
        let conditions = &self.reader.rules.conditions;

        let prices = self.prices(batch, Role::Price)?;
        let kinds = self.kinds(batch)?;
        let corrected = self.codes(batch, Role::Correction, is_corrected)?;
        let is_american = self.reader.market.is_in_new_york();
        let meaning = |text: &str| {
            let letters = |text: &str| layout.condition_letters(text);
            (
                !conditions.allow(text, letters),
                Auction::marked_by(&letters(text)).filter(|_| is_american),
            )
        };
        let (irregular, auctions): (Vec<bool>, Vec<_>) =
            self.codes(batch, Role::Condition, meaning)?.into_iter().unzip();
        let sides = self.sides(batch, &times, &prices)?;
        let volumes = self.volumes(batch);
        let digests = self.digests(batch, &volumes)?;
        let venues = self.venues(batch)?;
        let kept_venues = self.reader.kept_venues();
        let opens = self.prices(batch, Role::Open)?;
        let is_bars = self.mapping.is_bars;
        let labelled =
            (0..batch.rows).filter(|row| kinds[*row] == Kind::Trade && identities[*row].wanted);
        let venue = |row: usize| venues.get(row).copied().unwrap_or(0);
        self.note_labels(
            batch,
            labelled.filter_map(|row| Some((row, identities[row].symbol, venue(row), times[row]?))),
        )?;

        self.note_refused(batch, Role::Condition, &irregular);

        let mut last = self.last_time.unwrap_or(i64::MIN);
        let mut are_all_kept = !is_bars;
        let rows = times.iter().zip(&identities).zip(&prices).zip(kinds.iter().zip(sides));
        let mut prints = Vec::from_iter(rows.map(|(((time, identity), &price), (kind, side))| {
            last = time.unwrap_or(last);
            are_all_kept &= time.is_some() & (*kind == Kind::Trade) & (price != NOT_A_NUMBER);
            are_all_kept &= identity.wanted & (identity.symbol != 0);
            Print {
                time: last,
                price,
                symbol: identity.symbol,
                venue: identity.venue,
                side,
                broken: NO_RULE_BROKEN,
                digest: 0,
                is_secondary: (identity.venue != 0) | (layout.overlap == Overlap::OtherTimes),
                is_sizeless: false,
                purpose: Purpose::Price,
            }
        }));
        self.last_time = self.last_time.and(Some(last));
        for (print, &venue) in prints.iter_mut().zip(&venues) {
            print.venue = if print.venue == 0 { venue } else { print.venue };
        }
        prints.iter_mut().zip(digests).for_each(|(print, digest)| print.digest = digest);
        prints.iter_mut().zip(&volumes).for_each(|(print, size)| print.is_sizeless = *size == 0.0);
        // The rules go from the last to the first, so that the first one broken stays.
        if let Some(kept) = kept_venues {
            mark(&mut prints, Rule::Venue, |_, print| !kept.contains(&print.venue));
        }
        if irregular.contains(&true) {
            mark(&mut prints, Rule::Condition, |row, _| {
                irregular[row] & identities[row].has_sale_conditions
            });
        }
        if corrected.contains(&true) {
            mark(&mut prints, Rule::Correction, |row, _| corrected[row]);
        }

        let mut are_kept = vec![true; batch.rows];
        for row in 0..if are_all_kept { 0 } else { batch.rows } {
            let is_empty = is_bars && volumes.get(row).is_some_and(|volume| !has_volume(*volume));
            let (is_print, unreadable) = match kinds[row] {
                Kind::Trade | Kind::Blank if times[row].is_none() => (true, Some(Role::Timestamp)),
                _ if is_empty => (false, None),
                Kind::Trade if identities[row].symbol == 0 => (true, Some(Role::Symbol)),
                Kind::Trade if prices[row] == NOT_A_NUMBER => (true, Some(Role::Price)),
                Kind::Trade if opens.get(row) == Some(&NOT_A_NUMBER) => (true, Some(Role::Open)),
                Kind::Blank => (true, Some(Role::Kind)),
                kind => (kind == Kind::Trade, None),
            };
            if let Some(role) = unreadable {
                self.note_unreadable(batch, row, role);
                prints[row].broken = Rule::Unreadable as u8;
            }
            are_kept[row] = is_print && identities[row].wanted && self.last_time.is_some();
        }

        let mut seconds = Vec::new();
        for (row, auction) in auctions.into_iter().enumerate() {
            let Some((auction, is_trade)) = auction else { continue };
            let is_void =
                [Rule::Unreadable as u8, Rule::Correction as u8].contains(&prints[row].broken);
            if are_kept[row] && identities[row].has_sale_conditions && !is_void {
                let size = batch.shown(Role::Size, row).parse::<f64>().unwrap_or(0.0);
                let digest = if is_trade { (size + 1.0).max(1.0) as u32 } else { 0 };
                let purpose = Purpose::Auction(auction);
                seconds.push(Print { digest, broken: NO_RULE_BROKEN, purpose, ..prints[row] });
            }
        }
        for ((print, price), is_kept) in prints.iter().zip(opens).zip(&are_kept) {
            let is_sound = *is_kept && print.broken == NO_RULE_BROKEN && print.price > 0.0;
            if is_sound && (print.venue != 0 || self.may_be_first(print.symbol, print.time)) {
                seconds.push(Print { price, purpose: Purpose::BarOpen, ..*print });
            }
        }
        if !are_all_kept {
            let mut are_kept = are_kept.into_iter();
            prints.retain(|_| are_kept.next() == Some(true));
        }
        prints.reserve_exact(seconds.len());
        prints.extend(seconds);
        Ok(prints)
    }
}

/// Marks the prints that break `rule`, which `breaks` tells from a row's index and its print.
fn mark(prints: &mut [Print], rule: Rule, breaks: impl Fn(usize, &Print) -> bool) {
    for (row, print) in prints.iter_mut().enumerate() {
        print.broken = if breaks(row, print) { rule as u8 } else { print.broken };
    }
}

/// Alpaca's "corrected" marks the trade that replaces an incorrect one.
fn is_corrected(code: &str) -> bool {
    !(code.is_empty()
        || code.parse() == Ok(0.0)
        || ["corrected", "false", "f", "no", "n"]
            .iter()
            .any(|word| word.eq_ignore_ascii_case(code)))
}
