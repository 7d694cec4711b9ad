//! The opening and closing auctions of US stocks, which the sale conditions mark.

use leadlag_core::grid::SECOND;
use leadlag_core::time::market::Session;

/// An auction prints from a minute before its end of the session to ten minutes after it.
const DELAYS: std::ops::Range<i64> = -60 * SECOND..600 * SECOND;
/// An auction's price is not believed if its log is further than this from the nearest cleaned price's.
const WIDEST_GAP: f64 = 0.05;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Auction {
    Opening,
    Closing,
}

impl Auction {
    /// The auction that a condition's TAQ letters mark, and whether the row is the trade itself (O or
    /// 6) and not a venue's report of its official price (Q or M).
    pub fn marked_by(letters: &str) -> Option<(Self, bool)> {
        match letters.replace([' ', '@', 'X', 'E', 'F', 'I', 'T'], "").as_str() {
            "O" => Some((Self::Opening, true)),
            "Q" => Some((Self::Opening, false)),
            "6" => Some((Self::Closing, true)),
            "M" => Some((Self::Closing, false)),
            _ => None,
        }
    }

    /// Whether a print at this instant can be the session's auction.
    pub fn is_in_time(self, instant: i64, session: &Session) -> bool {
        DELAYS.contains(&(instant - [session.open, session.close][self as usize]))
    }
}

/// A series' best opening and closing prints so far, each as its rank and its price. Several venues
/// hold auctions, and the listing one's is the largest, so a trade ranks by its size, above any report.
#[derive(Clone, Copy, Default)]
pub struct Auctions([Option<(u32, f64)>; 2]);

impl Auctions {
    pub fn add(&mut self, auction: Auction, rank: u32, price: f64) {
        let best = &mut self.0[auction as usize];
        if Some((rank, price)) > *best {
            *best = Some((rank, price));
        }
    }

    pub fn merged(mut self, other: Self) -> Self {
        for auction in [Auction::Opening, Auction::Closing] {
            if let Some((rank, price)) = other.0[auction as usize] {
                self.add(auction, rank, price);
            }
        }
        self
    }

    /// The open and the close, given the first and the last cleaned price.
    pub fn or(self, cleaned: [f64; 2]) -> [f64; 2] {
        [0, 1].map(|end| match self.0[end] {
            Some((_, price)) if (price / cleaned[end]).ln().abs() <= WIDEST_GAP => price,
            _ => cleaned[end],
        })
    }
}

#[cfg(test)]
mod tests {
    use crate::find::index::Index;
    use crate::{Archive, Reader, Wanted};

    #[test]
    fn the_largest_uncorrected_auction_near_the_cleaned_prices_counts() {
        let text = "time,symbol,price,size,cond,ex,corr
            09:30:00,A,50.1,100,@O X,P,0
            09:30:02,A,50.2,9000,O,N,0
            09:30:02,A,50.3,99000,Q,N,0
            09:30:03,A,50.4,10,@,N,0
            15:59:59,A,51.1,10,@,N,0
            16:00:04,A,51.2,70000,6,N,1
            16:00:05,A,51.3,60000,6,N,0
            16:30:00,A,51.4,80000,6,P,0
            09:30:00,B,2,500,O,N,0
            09:30:01,B,20.1,10,@,N,0
            15:59:59,B,20.2,10,@,N,0
            16:00:01,B,20.3,0,M,N,0";
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("2024-03-05.csv");
        std::fs::write(&path, text).unwrap();
        let objects =
            [leadlag_storage::describe(&path, String::new(), path.metadata().ok().as_ref())];
        let (reading, market, rules) = Default::default();
        let reader = Reader::new(&reading, &market, &rules, Wanted::everything());
        let index = Index::build(&objects, &reader, &Index::default()).unwrap();
        let date = "2024-03-05".parse().unwrap();
        let archive = Archive::open(&objects, &index, &reader, [date]);
        let day = archive.day(date, &[0], &reader.wanted).unwrap();
        assert_eq!(day.open_and_close("A"), Some([50.2, 51.3]));
        assert_eq!(day.open_and_close("B"), Some([20.1, 20.3]));
        assert_eq!(day.series["A"].trades_read(), 8);
    }
}
