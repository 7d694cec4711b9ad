//! The report. Its sections are built from SQL queries, and written as one HTML page or exported as files.

mod across_days;
mod charts;
mod checks;
mod clusters;
mod correlograms;
mod day;
mod export;
mod forecast;
mod groups;
mod intraday;
mod leads;
mod markets;
mod page;
mod quality;
mod queries;
mod rankings;
mod risk;
mod scope;
mod table;

use std::collections::{BTreeMap, BTreeSet};

pub use export::DOCUMENT;
use leadlag_core::error::{Error, Result};
use leadlag_core::text::counted;
use leadlag_warehouse::audit::Depth;
use leadlag_warehouse::records::record;
use leadlag_warehouse::sql::Sql;
use leadlag_warehouse::{Fault, Warehouse, consistently};
use page::{Page, Section};
use queries::{Listed, Queries};
pub use scope::ReportScope;
use serde::Deserialize;
use serde::de::IgnoredAny;

use crate::config::source::unknown;

/// The most correlograms on the page, which the baskets share.
const MOST_CORRELOGRAMS: usize = 270;
/// The most correlograms of one basket: those of ten symbols.
const MOST_PAIRS: usize = 45;

record! { struct MadeWith<'a> { basket: &'a str, fit: &'a str, settings: &'a str } }

/// The keys of `provenance.settings` that change how a fit is shown.
#[derive(Default, Deserialize)]
struct Settings {
    auto_step: Option<IgnoredAny>,
    against: Option<IgnoredAny>,
}

pub fn html(warehouse: &Warehouse, scope: &ReportScope) -> Result<String> {
    page(warehouse, scope, MOST_CORRELOGRAMS)?.html()
}

/// Each exported file's name and contents.
pub fn files(warehouse: &Warehouse, scope: &ReportScope) -> Result<BTreeMap<String, String>> {
    let page = page(warehouse, scope, usize::MAX)?;
    if page.sections.is_empty() {
        return Err(Error::usage(page.span));
    }
    export::files(&page)
}

fn page(warehouse: &Warehouse, scope: &ReportScope, most_correlograms: usize) -> Result<Page> {
    let is_shown =
        |date| scope.from.is_none_or(|from| date >= from) && scope.to.is_none_or(|to| date <= to);
    // The page reads few of the files, so only an audit finds damage in the others.
    let audit = warehouse.audit(Depth::Changed, is_shown)?;
    if let Some(damage) = audit.damage.iter().find(|damage| damage.fault != Fault::Foreign) {
        return Err(damage.error());
    }
    let stored = audit.snapshot.days;
    if let Some(day) = scope.day.filter(|day| !stored.contains_key(day)) {
        return Err(Error::usage(format!(
            "--day {day} is not in the warehouse; `leadlag status` shows its days"
        )));
    }
    if let Some(day) = scope.day.filter(|day| !is_shown(*day)) {
        return Err(Error::usage(format!("--day {day} is outside the dates of --from and --to")));
    }
    let days: Vec<_> = stored.into_keys().filter(|date| is_shown(*date)).collect();
    let mut page = Page { version: env!("CARGO_PKG_VERSION"), ..Page::default() };
    page.span = match days[..] {
        [] => "There are no days to show. `leadlag run` adds them; check --from and --to if you gave them.".to_owned(),
        [only] => format!("One day, {only}. One day alone says little about who leads."),
        [first, .., last] => format!("{}, from {first} to {last}.", counted(days.len(), "day")),
    };
    if days.len() > 1 && (scope.from.is_some() || scope.to.is_some()) {
        page.span += " Intervals and tests take these days as independent.";
    }
    if !days.is_empty() {
        let left_out;
        (page.sections, left_out) =
            consistently(warehouse, |sql| sections(sql, scope, days.len(), most_correlograms))?;
        if left_out > 0 {
            page.span += &format!(
                " Fits on {} are not current or are flagged, and are left out; see data quality.",
                counted(left_out, "day")
            );
        }
    }
    Ok(page)
}

/// The baskets to show, each with its fits.
fn chosen_baskets<'a>(
    fits: impl Iterator<Item = Listed<'a>>,
    scope: &ReportScope,
) -> Result<BTreeMap<&'a str, Vec<Listed<'a>>>> {
    let mut fits: Vec<_> = fits.collect();
    let check = |noun, wanted: &[String], known: BTreeSet<&str>| {
        let missing = wanted.iter().find(|name| !known.contains(name.as_str()));
        missing
            .map_or(Ok(()), |name| Err(Error::usage(unknown(noun, name, &Vec::from_iter(known)))))
    };
    let is_among = |wanted: &[String], name| wanted.is_empty() || wanted.iter().any(|x| x == name);
    check("basket", &scope.baskets, fits.iter().map(|fit| fit.basket).collect())?;
    fits.retain(|fit| is_among(&scope.baskets, fit.basket));
    check("fit", &scope.fits, fits.iter().map(|fit| fit.fit).collect())?;
    fits.retain(|fit| is_among(&scope.fits, fit.fit));
    let names: BTreeSet<&str> = fits.iter().map(|fit| fit.basket).collect();
    if let Some(name) = scope.baskets.iter().find(|name| !names.contains(name.as_str())) {
        return Err(Error::usage(format!("basket `{name}` has none of the fits that --fit names")));
    }
    // The pairs of a pairwise fit are shown when they are asked for, or are all there is.
    let is_pair_of_shown =
        |name: &str| name.split_once('/').is_some_and(|(whole, _)| names.contains(whole));
    fits.retain(|fit| !scope.baskets.is_empty() || !is_pair_of_shown(fit.basket));
    let mut baskets = BTreeMap::<_, Vec<_>>::new();
    fits.into_iter().for_each(|fit| baskets.entry(fit.basket).or_default().push(fit));
    Ok(baskets)
}

/// The sections, and the number of days on which they leave a fit out.
fn sections(
    sql: &Sql,
    scope: &ReportScope,
    days: usize,
    most_correlograms: usize,
) -> Result<(Vec<Section>, usize)> {
    // After sharded runs there may be no summaries yet.
    let is_summarised = sql.query("SELECT fit FROM parameter_tests LIMIT 1")?.num_rows() > 0;
    let mut all = Queries {
        sql,
        scope,
        days,
        from_summaries: is_summarised && scope.from.is_none() && scope.to.is_none(),
        basket: "",
        fits: &[],
        auto_fits: &[],
        against: &[],
        leaves_out: false,
        has_flagged_days: false,
    };
    let left_out = sql
        .query(&format!(
            "SELECT DISTINCT date FROM days_left_out {}",
            all.filter(all.chosen_fits().as_deref().as_slice())
        ))?
        .num_rows();
    all.leaves_out = left_out > 0;
    let flagged = format!("SELECT date FROM day_flags {}LIMIT 1", all.filter(&["symbol IS NULL"]));
    all.has_flagged_days = sql.query(&flagged)?.num_rows() > 0;
    let provenance = sql.query(&format!(
        "SELECT DISTINCT basket, fit, settings FROM provenance {}",
        all.filter(&[])
    ))?;
    let made_with: Vec<(MadeWith<'_>, Settings)> = MadeWith::read(&provenance)?
        .map(|row| (row, serde_json::from_str(row.settings).unwrap_or_default()))
        .collect();
    let auto_fits = made_with.iter().filter(|(_, settings)| settings.auto_step.is_some());
    let auto_fits: Vec<&str> = auto_fits.map(|(row, _)| row.fit).collect();
    all.auto_fits = &auto_fits;
    let query = format!(
        "SELECT basket, fit, model, max(symbols) AS symbols FROM fits {}GROUP BY basket, fit, model ORDER BY basket, fit = model DESC, fit",
        all.filter(&[])
    );
    let fits = sql.query(&query)?;
    let baskets = chosen_baskets(Listed::read(&fits)?, scope)?;

    let references = |basket: &str| -> Vec<&str> {
        let fits = made_with.iter().filter(|(row, x)| row.basket == basket && x.against.is_some());
        fits.map(|(row, _)| row.fit).collect()
    };
    let references: Vec<_> = baskets.keys().map(|basket| references(basket)).collect();
    let by_basket: Vec<Queries<'_>> = (baskets.iter().zip(&references))
        .map(|((basket, fits), against)| Queries { basket, fits, against, ..all })
        .collect();
    let mut sections = Vec::new();
    let mut rankings = Vec::new();
    for queries in &by_basket {
        let section = sections.push_mut(Section::new(format!("Basket {}", queries.basket)));
        let most_pairs = (most_correlograms / baskets.len()).clamp(1, MOST_PAIRS);
        rankings.extend(leads::add(section, queries, most_pairs)?);
    }
    for (section, queries) in sections.iter_mut().zip(&by_basket) {
        groups::add(section, queries, &rankings)?;
        checks::add(section, queries)?;
        quality::add_activity(section, queries)?;
        risk::add(section, queries)?;
        intraday::add(section, queries)?;
        markets::add_portfolios(section, queries)?;
        markets::add_thin_market(section, queries)?;
        if section.figures.is_empty() {
            section.verdicts.push(
                "No fit of this basket converged; the reasons are under data quality.".to_owned(),
            );
        }
    }
    // Each basket's forecast comes before its other figures.
    for (place, queries) in by_basket.iter().enumerate().rev() {
        sections.splice(place..place, forecast::section(queries)?);
    }
    if let Some(date) = scope.day {
        let of_day = by_basket.iter().map(|queries| day::section(queries, date));
        sections.splice(..0, of_day.collect::<Result<Vec<_>>>()?);
    }
    sections.splice(..0, rankings::overview(&rankings));
    let shown: Vec<Listed<'_>> = baskets.values().flatten().copied().collect();
    sections.push(quality::section(&Queries { fits: &shown, ..all })?);
    Ok((sections, left_out))
}
