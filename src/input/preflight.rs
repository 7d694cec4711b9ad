//! What is checked against the input before any day is started.

use std::collections::{BTreeMap, BTreeSet};

use leadlag_core::error::{Error, ErrorKind, Result};
use leadlag_core::grid::split_venue;
use leadlag_core::span::Span;
use leadlag_core::text::{listed, suggestion};
use leadlag_ingest::find::index::{Entry, Index, busiest};
use leadlag_ingest::{Reader, TickFile};
use leadlag_storage::Object;
use tracing::warn;

use crate::config::fit::{FitSettings, Price};
use crate::config::pipeline::Pipeline;

/// The default fits refuse a basket of everything beyond this.
const MOST_UNLISTED: usize = 20;

pub fn check(
    pipeline: &Pipeline,
    objects: &[Object],
    reader: &Reader<'_>,
    index: &mut Index,
) -> Result<()> {
    check_readable(pipeline, index)?;
    check_baskets(pipeline, objects, reader, index)
}

/// An error if every file holds something else.
pub fn check_recognised(index: &Index) -> Result<()> {
    if index.files.is_empty() || index.others().count() < index.files.len() {
        return Ok(());
    }
    let reasons = index.others().map(|(name, reason)| format!("{name} ({reason})"));
    Err(Error::input(format!("no trades were found in {}", listed(reasons, 5))))
}

/// An error if there is nothing to start from, or not what the pipeline file asks for.
pub fn check_readable(pipeline: &Pipeline, index: &Index) -> Result<()> {
    check_recognised(index)?;
    let entries = || index.files.values().filter(|entry| entry.other.is_none());
    if entries().all(|entry| entry.error.is_some()) {
        // A failure of the storage, or of ours, keeps its type.
        let first = entries().find_map(|entry| entry.check().err());
        first.filter(|error| error.kind() != ErrorKind::Input).map_or(Ok(()), Err)?;
        let others = match entries().count() {
            0 | 1 => String::new(),
            count => format!(" (none of the {count} files could be read)"),
        };
        return Err(Error::input(format!(
            "{}{others}",
            index.errors().next().map_or("", String::as_str)
        )));
    } else if index.errors().next().is_some() {
        // What is missing may be in that file.
        return Ok(());
    }
    let inputs = listed(&pipeline.inputs, 3);
    let mids = pipeline.fitted().any(|(_, fit)| fit.price == Price::Mid);
    let has_trades = entries().any(|entry| entry.parts.iter().any(|part| !part.is_empty()));
    let problem = if (mids || pipeline.rules.quote_band) && !entries().any(Entry::has_quotes) {
        let key = if mids { "price = \"mid\"" } else { "quote_band" };
        format!(
            "`{key}` needs quotes, and there are none in {inputs}; add them to `paths` under [input], or name their columns with `columns = {{ bid = \"NAME\", ask = \"NAME\" }}`"
        )
    } else if let Some((_, fit)) = pipeline
        .fitted()
        .find(|(_, fit)| fit.price == Price::Trade && !fit.prefers_mids && !has_trades)
    {
        format!(
            "fit `{}` takes trades, and there are only quotes in {inputs}; set `price = \"mid\"` in it",
            fit.name
        )
    } else if let Some((_, fit)) =
        pipeline.fitted().find(|(_, fit)| fit.model.get().capabilities().needs_sides)
        && !entries().any(|entry| entry.has_sides || entry.has_quotes())
    {
        format!(
            "`spread = \"side\"` in fit `{}` needs the trades' sides, and there are none in {inputs}; under [input] name their column with `columns = {{ side = \"NAME\" }}`, or add quotes to `paths`",
            fit.name
        )
    } else if pipeline.reading.trade_kinds.iter().flatten().any(|kind| !kind.is_any())
        && !entries().any(|entry| entry.has_kinds)
    {
        format!(
            "`trade_kinds` is set, but there is no kind column in {inputs}; name it with `columns = {{ kind = \"NAME\" }}` under [input]"
        )
    } else {
        return Ok(());
    };
    Err(Error::usage(problem))
}

pub fn check_baskets(
    pipeline: &Pipeline,
    objects: &[Object],
    reader: &Reader<'_>,
    index: &mut Index,
) -> Result<()> {
    let is_readable = |object: &&Object| {
        index.files[&object.name].error.is_none() && index.files[&object.name].other.is_none()
    };
    if !index.files.values().any(|entry| entry.has_venues)
        && let Some(file) = objects.iter().find(is_readable).map(|object| &object.name)
        && let Some((basket, series)) =
            members(pipeline).find(|(_, series)| split_venue(series).1.is_some())
    {
        return Err(Error::usage(format!(
            "{basket} asks for {series}, but {file} has no venue column; name it with `columns = {{ venue = \"NAME\" }}` under [input]"
        )));
    }
    check_bars(pipeline, index)?;
    // A basket of "*" is counted day by day, once the thin symbols are out.
    if pipeline.default_basket {
        check_size(pipeline, &index.symbols())?;
    }
    check_symbols(pipeline, objects, reader, index)
}

/// An error if the stamp of the bars is unknown. A daily fit takes its step from each day's bars, but
/// portfolios and pooled fits have one for all days, so the pipeline file must give it.
fn check_bars(pipeline: &Pipeline, index: &Index) -> Result<()> {
    index.check_bars()?;
    let Some(length) = index.bar_length() else { return Ok(()) };
    let portfolios = pipeline.portfolios.as_ref();
    let spans_days = |fit: &&FitSettings| {
        fit.is_daily() && fit.spanning_name().is_some()
            || portfolios.is_some_and(|portfolios| portfolios.fits.contains(&fit.name))
    };
    let bars = Span(length);
    if let Some(fit) = pipeline.fits.iter().filter(spans_days).find(|fit| fit.step.0 < length) {
        return Err(Error::usage(format!(
            "the input has bars of {bars}, and fit `{}` is used across days; set `step = \"{bars}\"` in it",
            fit.name
        )));
    } else if portfolios.is_some_and(|portfolios| portfolios.rebalance.0 % length != 0) {
        return Err(Error::usage(format!(
            "the input has bars of {bars}, so `rebalance` under [portfolios] must be a whole number of bars"
        )));
    }
    Ok(())
}

/// Each named series, with the origin of its basket or fit.
fn members(pipeline: &Pipeline) -> impl Iterator<Item = (String, &str)> {
    let listed = pipeline.baskets.iter().flat_map(|basket| {
        basket.members_on(None).into_iter().flatten().map(|series| (basket.origin.clone(), series))
    });
    listed.chain(
        pipeline
            .fits
            .iter()
            .filter_map(|fit| Some((format!("`against` in fit `{}`", fit.name), fit.reference()?))),
    )
}

/// The listed symbols that have not been seen to trade. A file of dated members is expected to
/// name symbols that the input does not reach.
pub fn unseen<'a>(pipeline: &'a Pipeline, index: &Index) -> BTreeSet<&'a str> {
    let listed = pipeline.baskets.iter().flat_map(|basket| basket.listed());
    (listed.map(String::as_str).chain(pipeline.references()))
        .map(|series| split_venue(series).0)
        .filter(|symbol| !index.seen.contains(*symbol))
        .collect()
}

fn check_size(pipeline: &Pipeline, symbols: &[(String, u64)]) -> Result<()> {
    let problem = if pipeline.default_fits {
        (symbols.len() > MOST_UNLISTED)
            .then(|| format!("the input has more than {MOST_UNLISTED} symbols"))
    } else {
        pipeline.fits.iter().find_map(|fit| fit.too_large(symbols.len()))
    };
    problem.map_or(Ok(()), |problem| {
        let most: Vec<_> = symbols.iter().take(MOST_UNLISTED).map(|(symbol, count)| format!("{symbol} ({count})")).collect();
        let example: Vec<_> = symbols.iter().take(5).map(|counted| counted.0.as_str()).collect();
        Err(Error::usage(format!(
            "{problem}. The most traded are {}. Choose some with --symbols {}, or list [baskets] in a pipeline file",
            most.join(", "),
            example.join(",")
        )))
    })
}

/// Looks through the files, the latest first, until every basket symbol has been seen.
fn check_symbols(
    pipeline: &Pipeline,
    objects: &[Object],
    reader: &Reader<'_>,
    index: &mut Index,
) -> Result<()> {
    let mut missing = unseen(pipeline, index);
    let mut counts = BTreeMap::<String, u64>::new();
    let mut complete = true;
    for object in objects.iter().rev() {
        if missing.is_empty() {
            return Ok(());
        } else if index.files[&object.name].other.is_some() {
            continue;
        }
        let found = TickFile::open(object, reader).and_then(|file| {
            file.count_symbols(|found| missing.iter().all(|symbol| found.contains_key(*symbol)))
        });
        complete &= found.is_ok();
        for (symbol, count) in found.unwrap_or_default() {
            index.seen.extend(missing.take(symbol.as_str()).map(str::to_owned));
            *counts.entry(symbol).or_default() += count;
        }
    }
    let Some((origin, series)) =
        members(pipeline).find(|(_, series)| missing.contains(split_venue(series).0))
    else {
        return Ok(());
    };
    let symbol = split_venue(series).0;
    let hint = suggestion(symbol, counts.keys().map(String::as_str));
    let inputs = listed(&pipeline.inputs, 3);
    let most = listed(busiest(counts).into_iter().map(|counted| counted.0), 10);
    let message = format!(
        "{origin}: {symbol} never trades in {inputs}, whose most traded symbols are {most}{hint}"
    );
    if complete {
        return Err(Error::usage(message));
    }
    warn!("{message}");
    Ok(())
}
