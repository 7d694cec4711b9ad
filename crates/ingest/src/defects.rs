//! Series whose prices cannot be used: those of two instruments under one symbol, and those that
//! go below zero. Each is found while the rows still have their columns, venues and files.

use std::collections::BTreeMap;

use leadlag_core::clean::flags::Flag;
use leadlag_core::clean::levels;
use leadlag_core::grid::{Trade, split_venue};
use leadlag_core::text::{listed, quoted};

use crate::duplicates::{Piece, SourceFile};
use crate::reading::Reader;
use crate::values::instruments::{Label, Seen};
use crate::vendor::role::Role;

/// With fewer negative prices, they are bad prints.
const FEWEST_NEGATIVE: u64 = 3;
/// About this many of a series' trades are compared between its venues and files.
const SAMPLE: usize = 2048;

/// A flag for one series, with what was found and what to do about it.
#[derive(Clone, Debug)]
pub struct Defect {
    pub flag: Flag,
    pub detail: String,
}

fn mixed(detail: String) -> Defect {
    Defect { flag: Flag::MixedInstruments, detail }
}

fn negative(count: u64, rows: &str) -> Defect {
    let detail = format!("{count} {rows} have negative prices, which log returns do not suit");
    Defect { flag: Flag::NegativePrice, detail }
}

/// A series' negative prices within the session.
#[derive(Clone, Copy, Default)]
pub struct Negative {
    count: u64,
    /// The lowest and the highest.
    range: Option<[f64; 2]>,
}

impl Negative {
    pub fn of(price: f64) -> Self {
        Self { count: 1, range: Some([price; 2]) }
    }

    pub fn merged(self, other: Self) -> Self {
        let range = self
            .range
            .into_iter()
            .chain(other.range)
            .reduce(|a, b| [a[0].min(b[0]), a[1].max(b[1])]);
        Self { count: self.count + other.count, range }
    }
}

fn trades<'a>(pieces: &'a [(SourceFile<'_>, Piece)]) -> impl Iterator<Item = &'a Trade> {
    pieces.iter().flat_map(|(_, piece)| &piece.series.trades)
}

/// Prices that pass through zero come near it from both sides. A wrong sign, or a feed's −1 for
/// "no price", leaves nearly the whole range empty.
pub fn below_zero(pieces: &[(SourceFile<'_>, Piece)]) -> Option<Defect> {
    let Negative { count, range } =
        pieces.iter().fold(Negative::default(), |all, x| all.merged(x.1.negative));
    let [lowest, nearest] = range.filter(|_| count >= FEWEST_NEGATIVE)?;
    let prices = trades(pieces).map(|trade| trade.price);
    let (least, most) =
        prices.fold((f64::INFINITY, 0.0_f64), |(least, most), x| (least.min(x), most.max(x)));
    let passes_zero = least - nearest < 0.75 * (most - lowest);
    (passes_zero || count as usize > trades(pieces).count()).then(|| negative(count, "trades"))
}

/// Whether two of a series' venues or files have their prices at different levels.
pub fn at_two_levels(
    reader: &Reader<'_>,
    name: &str,
    pieces: &[(SourceFile<'_>, Piece)],
) -> Option<Defect> {
    let has_venues =
        |(file, piece): &(SourceFile<'_>, Piece)| !file.is_consolidated && !piece.venues.is_empty();
    if !pieces.iter().any(|x| has_venues(x) || x.0.file != pieces[0].0.file) {
        return None;
    }
    // The sample is of whole spans of 17 seconds, so that neighbours in it are near in time.
    let count: usize = pieces.iter().map(|(_, piece)| piece.series.trades.len()).sum();
    let spans = (count / SAMPLE + 1).next_power_of_two().min(64) as i64;
    let mut sample = Vec::new();
    for part in pieces {
        let (file, piece) = part;
        let taken = piece
            .series
            .trades
            .iter()
            .enumerate()
            .filter(|x| (x.1.time() >> 34) & (spans - 1) == 0);
        let venue = |index| if has_venues(part) { piece.venue(index) } else { 0 };
        sample.extend(
            taken.map(|(index, trade)| (trade.time(), (venue(index), file.file), trade.price)),
        );
    }
    sample.sort_by_key(|row| row.0);
    // The sources are numbered in the order in which they appear, which no thread's timing changes.
    let mut sources = Vec::new();
    let mut number = |source: (u16, &'_ str)| {
        let is_same = |other: &(u16, String)| other.0 == source.0 && other.1 == source.1;
        sources.iter().position(is_same).unwrap_or_else(|| {
            sources.push((source.0, source.1.to_owned()));
            sources.len() - 1
        })
    };
    let prices: Vec<_> =
        sample.into_iter().map(|(_, source, price)| (number(source), price)).collect();
    let [(first, one), (second, other)] = levels::two_sources(&prices)?;
    let [first, second] = [&sources[first], &sources[second]];
    let venue = |source: &(u16, String)| reader.venues.name(source.0.into());
    Some(mixed(if first.0 != second.0 && first.0 != 0 && second.0 != 0 {
        let [first, second] = [venue(first), venue(second)];
        format!(
            "it trades at {one} on {first} and at {other} on {second} at the same time; if they are two instruments, list \"{name}@{first}\" and \"{name}@{second}\" under [baskets]"
        )
    } else {
        format!(
            "it trades at {one} in {} and at {other} in {} at the same time; if they are two instruments, let `name_pattern` under [input] take their symbols or venues from their paths",
            first.1, second.1
        )
    }))
}

/// What the columns of a series' rows show. `seen` is of its symbol, and `columns` names them.
pub fn in_columns(
    reader: &Reader<'_>,
    name: &str,
    seen: &Seen,
    columns: &BTreeMap<Role, String>,
) -> Option<Defect> {
    if seen.negative_quotes >= FEWEST_NEGATIVE {
        return Some(negative(seen.negative_quotes, "quotes"));
    }
    let only_venue = split_venue(name).1.map(|venue| reader.venue(venue));
    let kept_venues = reader.kept_venues();
    let counts = |label: &Label| {
        only_venue.is_none_or(|venue| venue == label.venue)
            && kept_venues.as_ref().is_none_or(|kept| kept.contains(&label.venue))
    };
    // Each role's values with their first and last instants. A venue has its own codes for instruments.
    let mut groups: BTreeMap<_, BTreeMap<String, [i64; 2]>> = BTreeMap::new();
    for (label, &[first, last]) in seen.labels.iter().filter(|(label, _)| counts(label)) {
        let venue =
            (label.role == Role::Instrument).then(|| reader.venues.name(label.venue.into()));
        let values = groups.entry((label.role, venue)).or_default();
        let times = values.entry(reader.labels.name(label.value)).or_insert([first, last]);
        *times = [times[0].min(first), times[1].max(last)];
    }
    groups.retain(|_, values| values.len() > 1);
    let ((role, _), values) = groups.first_key_value()?;
    let all = listed(values.keys().map(|value| quoted(value)), 4);
    let Some(column) = columns.get(role) else {
        return Some(mixed(format!(
            "its files are from the folders {all}; list each as a venue under [baskets], as in \"{name}@{}\"",
            values.keys().next()?.to_lowercase()
        )));
    };
    let mut times: Vec<[i64; 2]> = values.values().copied().collect();
    times.sort_unstable();
    Some(mixed(if times.is_sorted_by(|a, b| a[1] <= b[0]) {
        let time = reader.market.zone.show(times[1][0], "%H:%M:%S");
        format!(
            "its contract changes at {time}, where column `{column}` has {all}, and the step between the two is no return"
        )
    } else if groups.keys().all(|key| key.0 == *role) {
        format!(
            "column `{column}` has {all} for it; to keep them apart, set `columns = {{ suffix = {column:?} }}` under [input]"
        )
    } else {
        format!("column `{column}` has {all} for it; export a symbol for each instrument")
    }))
}

/// Whether a series' one-second prices jump to and fro between two levels, whatever its rows say.
pub fn in_prices(prices: &[f64]) -> Option<Defect> {
    let index = levels::two_levels(prices.len(), |index| prices[index])?;
    Some(mixed(format!(
        "its price keeps jumping between two levels, such as {} and {}; if a column tells two instruments apart, make it the `suffix` in `columns` under [input]",
        prices[index - 1] as f32,
        prices[index] as f32
    )))
}
