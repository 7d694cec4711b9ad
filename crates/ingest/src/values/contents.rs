//! Whether a file holds trades, quotes or both, from its columns and its first rows.

use std::collections::BTreeSet;

use arrow::array::{Array, StringArray};

use super::prints::has_volume;
use crate::format::columns::{RawBatch, prices, strings};
use crate::parse::{DecimalMark, is_blank};
use crate::problem::Problem;
use crate::reading::Reading;
use crate::vendor::kinds::Kinds;
use crate::vendor::layout::{Vendor, is_one_of};
use crate::vendor::mapping::Mapping;
use crate::vendor::role::Role;

pub struct Contents {
    /// How its `kind` column is read, if it has one.
    pub kinds: Option<Kinds>,
    /// Whether a quote with one side leaves the other as it was, or says that there is none.
    pub blank_is_unchanged: bool,
    /// The decision and its grounds.
    pub reason: String,
}

fn texts(sample: &RawBatch, role: Role) -> StringArray {
    let column = sample.column(role).and_then(|column| strings(column).ok());
    column.unwrap_or_else(|| StringArray::new_null(sample.rows))
}

fn each(texts: &StringArray) -> impl Iterator<Item = &str> {
    texts.iter().map(|text| text.map(str::trim).filter(|text| !is_blank(text)).unwrap_or(""))
}

/// Whether a column, such as `record`, has too many numbers for them to be codes.
fn is_row_number(texts: &StringArray) -> bool {
    let numbers: Option<BTreeSet<u64>> = each(texts).map(|text| text.parse().ok()).collect();
    numbers.is_some_and(|numbers| {
        numbers.len() > 50 || numbers.len() == texts.len() && texts.len() >= 5
    })
}

impl Contents {
    /// Decides what a file holds, and takes the columns out of `mapping` that turn out not to have their role.
    pub fn of(
        mapping: &mut Mapping,
        sample: &RawBatch,
        reading: &Reading,
    ) -> Result<Self, Problem> {
        if mapping.is_bars {
            return Ok(Self::of_bars(mapping, sample));
        } else if !mapping.has_both_sides() {
            mapping.forget(Role::Bid);
            mapping.forget(Role::Ask);
        }
        if !mapping.is_given(Role::Kind)
            && mapping.layout.trade_kinds.is_empty()
            && is_row_number(&texts(sample, Role::Kind))
        {
            mapping.forget(Role::Kind);
        }
        let kinds = mapping.has(Role::Kind).then(|| kinds(mapping, sample, reading));
        let names_events = kinds.is_some_and(|kinds| kinds != Kinds::TradeTypes);
        let origin = |role| mapping.origin(role).unwrap_or_default();
        let quotes = format!("{} and {}", origin(Role::Bid), origin(Role::Ask));

        let sides = texts(sample, Role::Side);
        let is_of_book = |side| is_one_of(side, &["bid", "ask", "offer", "bids", "asks"]);
        if sample.rows > 0
            && each(&sides).all(is_of_book)
            && !names_events
            && !mapping.has_both_sides()
            && reading.trade_kinds.is_none()
        {
            return Err(Problem::passed_over(format!(
                "{} says bid or ask, as in an order book; under [input] set `trade_kinds = [\"*\"]` if its rows are trades, or make that column the `kind` if they are quotes",
                origin(Role::Side)
            )));
        }
        let prices = texts(sample, Role::Price);
        let is_snapshot = mapping.has_both_sides()
            && !names_events
            && !mapping.is_given(Role::Price)
            && mapping.is_called(Role::Price, &["last", "lastprice"])
            && each(&prices)
                .skip_while(|price| price.is_empty())
                .all(|price| price.parse() != Ok(0.0) && !price.is_empty());
        let reason = match (mapping.has(Role::Price), mapping.has_both_sides()) {
            _ if is_snapshot => format!(
                "quotes, in {quotes}; {} is in every row, so it is no trade unless [input] `columns` makes it the price",
                origin(Role::Price)
            ),
            (false, _) => format!("quotes, in {quotes}"),
            _ if names_events => format!("trades or quotes, as {} says of each row", origin(Role::Kind)),
            (true, true) => format!("trades where {} is filled, and quotes in {quotes}", origin(Role::Price)),
            (true, false) => "trades, since each row has a time and a price and nothing marks it as another event".to_owned(),
        };
        if is_snapshot {
            mapping.forget(Role::Price);
        }
        let [bids, asks] = [Role::Bid, Role::Ask].map(|role| texts(sample, role));
        let filled =
            || each(&bids).zip(each(&asks)).map(|(bid, ask)| [bid, ask].map(str::is_empty));
        let one_sided = filled().filter(|[bid, ask]| bid != ask).count();
        let two_sided = filled().filter(|blank| *blank == [false; 2]).count();
        let blank_is_unchanged = match mapping.layout.vendor {
            Vendor::Lseg => true,
            Vendor::Plain => 2 * one_sided > two_sided,
            _ => false,
        };
        Ok(Self { kinds, blank_is_unchanged, reason })
    }

    /// Indices and currencies have no volume, so a column that is always zero while the prices move
    /// is forgotten.
    fn of_bars(mapping: &mut Mapping, sample: &RawBatch) -> Self {
        let volumes = sample.column(Role::Size).and_then(|x| prices(x, DecimalMark::Point, 0).ok());
        let [opens, closes] = [Role::Open, Role::Price].map(|role| texts(sample, role));
        let moves = each(&opens).zip(each(&closes)).any(|(open, close)| open != close);
        if moves && !volumes.unwrap_or_default().into_iter().any(has_volume) {
            mapping.forget(Role::Size);
        }
        Self { kinds: None, blank_is_unchanged: false, reason: "bars".to_owned() }
    }

    /// Whether trades and quotes share rows, and only a price marks a trade.
    pub fn tells_by_price(&self, mapping: &Mapping) -> bool {
        mapping.has(Role::Price)
            && mapping.has_both_sides()
            && self.kinds.is_none_or(|kinds| kinds == Kinds::TradeTypes)
    }
}

fn kinds(mapping: &Mapping, sample: &RawBatch, reading: &Reading) -> Kinds {
    let kinds = texts(sample, Role::Kind);
    let codes = mapping.layout.trade_kinds;
    let is_given = mapping.is_given(Role::Kind);
    if reading.trade_kinds.is_some() && mapping.has(Role::Price) {
        Kinds::Listed
    } else if !codes.is_empty() && (!is_given || each(&kinds).any(|kind| is_one_of(kind, codes))) {
        Kinds::Vendor
    } else if !mapping.has(Role::Price) {
        Kinds::TradeTypes
    } else if is_given {
        Kinds::Events
    } else {
        Kinds::of_sample(each(&texts(sample, Role::Symbol)).zip(each(&kinds)))
    }
}
