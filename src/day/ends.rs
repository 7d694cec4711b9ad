//! Each symbol's open and close, which are kept for the table `returns`.

use std::collections::BTreeSet;

use leadlag_core::clean::flags::Flag;
use leadlag_core::returns::volatility;
use leadlag_numerics::parallel;
use leadlag_warehouse::tables::EndsRow;

use crate::config::fit::Price;
use crate::day::flags;
use crate::day::prices::Day;

pub fn rows<'a>(day: &Day<'a>) -> Vec<EndsRow<'a>> {
    let (Ok(trades), Some(session), date) = (day.trades, day.session, day.date) else {
        return Vec::new();
    };
    // The series whose open or close one of these flags puts in doubt.
    let flagged = |kinds: &[Flag]| {
        let mut series = BTreeSet::new();
        for row in flags::rows(day).filter(|row| kinds.iter().any(|kind| kind.name() == row.flag)) {
            let baskets = day
                .pipeline
                .baskets
                .iter()
                .filter(|basket| basket.name == row.basket && row.symbol.is_none());
            let members = baskets.flat_map(|basket| {
                [Price::Trade, Price::Mid].map(|price| day.candidates(basket, price))
            });
            series.extend(members.flatten().chain(row.symbol).map(str::to_owned));
        }
        series
    };
    let without_open =
        flagged(&[Flag::LateStart, Flag::PriceUnit, Flag::MixedInstruments, Flag::NegativePrice]);
    let without_close = flagged(&[
        Flag::CutOff,
        Flag::Frozen,
        Flag::PriceUnit,
        Flag::MixedInstruments,
        Flag::NegativePrice,
    ]);
    let row = |symbol: &'a String| {
        let price =
            if day.prices_of(symbol, Price::Trade).is_empty() { Price::Mid } else { Price::Trade };
        let prices = day.prices_of(symbol, price);
        let [open, close] = trades.open_and_close(symbol)?;
        Some(EndsRow {
            date,
            symbol,
            open: if without_open.contains(symbol) { f64::NAN } else { open },
            close: if without_close.contains(symbol) { f64::NAN } else { close },
            volatility: volatility(prices, session.length()),
        })
    };
    let symbols = BTreeSet::from_iter(trades.series.keys().chain(trades.mids.keys()));
    parallel::map(symbols, row).into_iter().flatten().collect()
}
