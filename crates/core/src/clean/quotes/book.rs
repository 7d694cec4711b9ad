//! Each venue's standing quote, and the best of them.

use super::quote::Best;
use crate::grid::SECOND;

/// A venue that locks or crosses another has moved without saying so, if it has been silent for a
/// minute, or for a second while the others quoted through it at this many timestamps. True
/// crosses end within milliseconds, but feeds lose updates.
const STALE: i64 = 60 * SECOND;
const MOST_CROSSINGS: u32 = 5;
const ABSENT: u16 = u16::MAX;

#[derive(Default)]
pub struct Book {
    /// For each venue's number, its index in `quotes` and `times`.
    indices: Vec<u16>,
    quotes: Vec<Sides>,
    /// The time of each venue's last update.
    times: Vec<i64>,
    /// The number of consecutive timestamps that have left the book locked or crossed.
    crossings: u32,
}

/// A bid and minus an ask, so that one vector instruction finds the better of both.
#[derive(Clone, Copy)]
#[repr(align(16))]
struct Sides([f64; 2]);

impl From<Best> for Sides {
    #[inline(always)]
    fn from(quote: Best) -> Self {
        Self([quote.bid, -quote.ask])
    }
}

impl From<Sides> for Best {
    #[inline(always)]
    fn from(Sides([bid, negated_ask]): Sides) -> Self {
        Self { bid, ask: -negated_ask }
    }
}

#[inline(always)]
fn better(Sides(first): Sides, Sides(second): Sides) -> Sides {
    Sides([0, 1].map(|side| if first[side] > second[side] { first[side] } else { second[side] }))
}

#[inline]
fn best_of<'a>(quotes: impl Iterator<Item = &'a Sides>) -> Sides {
    quotes.copied().fold(Best::NONE.into(), better)
}

impl Book {
    pub fn venues(&self) -> usize {
        self.quotes.len()
    }

    #[inline]
    pub fn index(&self, venue: u16) -> Option<usize> {
        self.indices
            .get(usize::from(venue))
            .filter(|index| **index != ABSENT)
            .map(|index| usize::from(*index))
    }

    #[inline]
    pub fn quote(&self, index: usize) -> Best {
        self.quotes[index].into()
    }

    #[inline]
    pub fn replace(&mut self, index: usize, time: i64, quote: Best) {
        self.quotes[index] = quote.into();
        self.times[index] = time;
    }

    /// Sets the sides that are not NaN. Zero withdraws one.
    pub fn set(&mut self, venue: u16, time: i64, bid: f64, ask: f64) {
        let index = match self.index(venue) {
            Some(index) => index,
            None if bid > 0.0 || ask > 0.0 => {
                self.indices.resize(self.indices.len().max(usize::from(venue) + 1), ABSENT);
                self.indices[usize::from(venue)] = self.quotes.len() as u16;
                self.quotes.push(Best::NONE.into());
                self.times.push(time);
                self.quotes.len() - 1
            }
            None => return,
        };
        let old = self.quote(index);
        let ask = if ask == 0.0 { f64::INFINITY } else { ask };
        let or = |new: f64, old: f64| if new.is_nan() { old } else { new };
        self.replace(index, time, Best { bid: or(bid, old.bid), ask: or(ask, old.ask) });
    }

    pub fn withdraw_all(&mut self) {
        self.quotes.fill(Best::NONE.into());
    }

    /// As `close` if the best quote is sound; otherwise `None`, and nothing changes.
    #[inline(always)]
    pub fn close_if_sound(&mut self) -> Option<Best> {
        let best = Some(self.best()).filter(|best| best.is_sound())?;
        self.crossings = 0;
        Some(best)
    }

    /// The best bid and offer. Venues are compared in fours, so that the comparisons can overlap.
    #[inline(always)]
    fn best(&self) -> Best {
        let (fours, rest) = self.quotes.as_chunks();
        let of_four = |[a, b, c, d]: &[Sides; 4]| better(better(*a, *b), better(*c, *d));
        fours.iter().map(of_four).fold(best_of(rest.iter()), better).into()
    }

    /// The best bid and offer at the end of the timestamp `now`, without stale venues.
    #[inline]
    pub fn close(&mut self, now: i64) -> Best {
        let best = self.best();
        let best = if best.bid >= best.ask { self.without_stale(now) } else { best };
        self.crossings =
            (self.crossings + 1) * u32::from(best.bid >= best.ask && self.quotes.len() > 1);
        best
    }

    #[inline(never)]
    fn without_stale(&mut self, now: i64) -> Best {
        let silence = if self.crossings < MOST_CROSSINGS { STALE } else { SECOND };
        let is_stale = |time: &i64| now - time > silence;
        let fresh = self.quotes.iter().zip(&self.times).filter(|x| !is_stale(x.1)).map(|x| x.0);
        let fresh = Best::from(best_of(fresh));
        for (sides, time) in self.quotes.iter_mut().zip(&self.times) {
            let quote = Best::from(*sides);
            if is_stale(time) && (quote.bid >= fresh.ask || quote.ask <= fresh.bid) {
                *sides = Best::NONE.into();
            }
        }
        self.best()
    }
}
