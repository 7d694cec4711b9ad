//! Whether a file holds trades, quotes or both, from its columns and its first rows.

use std::collections::{BTreeSet, HashMap};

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

#[derive(Default)]
pub struct Contents {
    /// How its `kind` column is read, if it has one.
    pub kinds: Option<Kinds>,
    /// Whether a blank side of a quote stays as it was, or says that there is none.
    pub blank_is_unchanged: bool,
    /// The same for a side of zero.
    pub zero_is_unchanged: bool,
    /// Whether its quotes are only those that stood at its trades.
    pub quotes_only_at_trades: bool,
    /// False if the file's statistics show that no size is zero.
    pub may_have_zero_sizes: bool,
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

/// A column's numbers, with NaN for any other value.
fn numbers(sample: &RawBatch, role: Role) -> Vec<f64> {
    let number = |text: &str| text.replace(',', ".").parse().unwrap_or(f64::NAN);
    each(&texts(sample, role)).map(number).collect()
}

/// Each filled value of a column, with the one before it in the same symbol, as the indices of their rows.
fn successive(sample: &RawBatch, values: &[f64]) -> Vec<[usize; 2]> {
    let symbols = texts(sample, Role::Symbol);
    let mut last = HashMap::new();
    let filled = each(&symbols).enumerate().filter(|(row, _)| values[*row] > 0.0);
    filled.filter_map(|(row, symbol)| Some([last.insert(symbol, row)?, row])).collect()
}

/// Whether the sizes are the volume so far: they never fall, and while they stand so does the price.
/// Sizes of trades do not rise so often without a fall.
fn is_running_volume(sample: &RawBatch) -> bool {
    let [volumes, prices] = [Role::Size, Role::Price].map(|role| numbers(sample, role));
    let pairs = successive(sample, &volumes);
    let count = |holds: fn(&f64, &f64) -> bool| {
        pairs.iter().filter(|[a, b]| holds(&volumes[*a], &volumes[*b])).count()
    };
    let [rises, repeats, falls] = [f64::lt, f64::eq, f64::gt].map(count);
    let moves =
        pairs.iter().filter(|[a, b]| volumes[*a] == volumes[*b] && prices[*a] != prices[*b]);
    50 * falls < rises
        && 10 * moves.count() <= repeats
        && rises >= if repeats >= 4 { 4 } else { 20 }
}

/// Whether a blank side, and a side of zero, stand for one that has not changed. They do if many
/// rows give one side only. Blanks also do if no side is ever given twice in a row.
fn unchanged_sides(sample: &RawBatch) -> [bool; 2] {
    let sides = [Role::Bid, Role::Ask].map(|role| numbers(sample, role));
    let rows = || sides[0].iter().zip(&sides[1]);
    let two_sided = rows().filter(|(bid, ask)| **bid > 0.0 && **ask > 0.0).count();
    let lacking = |is_empty: fn(f64) -> bool| {
        let bids = rows().filter(|(bid, ask)| is_empty(**bid) && **ask > 0.0).count();
        [bids, rows().filter(|(bid, ask)| **bid > 0.0 && is_empty(**ask)).count()]
    };
    let [blanks, zeros] = [lacking(f64::is_nan), lacking(|price| price == 0.0)];
    let blanks = blanks[0] + blanks[1];
    let always_changes =
        |side: &Vec<f64>| successive(sample, side).iter().all(|[a, b]| side[*a] != side[*b]);
    // A stock at its price limit lacks one side for hours, but always the same one.
    let symbols = texts(sample, Role::Symbol);
    let mut last = HashMap::new();
    let one_sided =
        each(&symbols).zip(rows()).filter(|(_, (bid, ask))| (**bid == 0.0) != (**ask == 0.0));
    let turns = one_sided
        .filter(|(symbol, (bid, _))| last.insert(*symbol, **bid == 0.0) == Some(**bid != 0.0))
        .count();
    let zeros = zeros[0] + zeros[1];
    [
        2 * blanks > two_sided || blanks > 0 && sides.iter().all(always_changes),
        2 * zeros > two_sided && turns >= 3 && 5 * turns > zeros,
    ]
}

/// Whether rows with a bar's columns are single trades. Sierra Chart writes them with an open of
/// zero, and others with four equal prices at irregular times.
pub fn are_ticks(sample: &RawBatch) -> bool {
    let [opens, closes] = [Role::Open, Role::Price].map(|role| numbers(sample, role));
    let times = texts(sample, Role::Timestamp);
    let fractions = each(&times).filter(|time| time.contains(':')).filter_map(|time| {
        let digits = time.rsplit_once(':')?.1.split_once('.')?.1;
        digits.split(|letter: char| !letter.is_ascii_digit()).next()
    });
    sample.rows > 0
        && (opens.iter().all(|open| *open == 0.0)
            || opens == closes && BTreeSet::from_iter(fractions).len() > 2)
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
        let is_plain = matches!(mapping.layout.vendor, Vendor::Plain | Vendor::Metatrader);
        if !mapping.has(Role::Price)
            || !mapping.is_given(Role::TotalVolume) && (!is_plain || names_events)
        {
            mapping.forget(Role::TotalVolume);
        } else if !mapping.has(Role::TotalVolume)
            && mapping.is_called(Role::Size, &["volume"])
            && is_running_volume(sample)
        {
            mapping.reassign(Role::Size, Role::TotalVolume);
        }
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
            && !mapping.has(Role::TotalVolume)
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
            _ if mapping.has(Role::TotalVolume) => format!("snapshots, which are trades where {} rises", origin(Role::TotalVolume)),
            (true, true) => format!("trades where {} is filled, and quotes in {quotes}", origin(Role::Price)),
            (true, false) => "trades, since each row has a time and a price and nothing marks it as another event".to_owned(),
        };
        if is_snapshot {
            mapping.forget(Role::Price);
        }
        let [blank_is_unchanged, zero_is_unchanged] = match mapping.layout.vendor {
            Vendor::Lseg | Vendor::Metatrader => [true, false],
            Vendor::Plain if mapping.has_both_sides() => unchanged_sides(sample),
            _ => [false; 2],
        };
        // Before version 4, `tbbo` has the record type of `mbp-1`.
        let quotes_only_at_trades = mapping.layout.vendor == Vendor::Databento
            && each(&texts(sample, Role::Kind)).all(|action| is_one_of(action, &["t"]));
        Ok(Self {
            kinds,
            blank_is_unchanged,
            zero_is_unchanged,
            quotes_only_at_trades,
            may_have_zero_sizes: true,
            reason,
        })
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
        Self { reason: "bars".to_owned(), ..Self::default() }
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
