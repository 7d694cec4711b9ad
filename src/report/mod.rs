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
mod mean_model;
mod network;
mod page;
mod quality;
mod queries;
mod rankings;
mod risk;
mod scope;
mod table;
mod verdicts;

use std::collections::{BTreeMap, BTreeSet};

use across_days::Leads;
pub use export::DOCUMENT;
use leadlag_core::error::{Error, Result};
use leadlag_core::models::against::INDEX;
use leadlag_core::text::counted;
use leadlag_warehouse::audit::Depth;
use leadlag_warehouse::manifest::whole_basket;
use leadlag_warehouse::records::record;
use leadlag_warehouse::sql::Sql;
use leadlag_warehouse::{Fault, Warehouse, consistently};
use page::{Page, Section};
use queries::{Listed, Queries};
pub use scope::ReportScope;
use serde::Deserialize;
use serde::de::IgnoredAny;

use crate::config::source::unknown;
use crate::summary::leads::LeadFit;

/// The most correlograms on the page, which the baskets share.
const MOST_CORRELOGRAMS: usize = 270;
/// The most correlograms of one basket: those of ten symbols.
const MOST_PAIRS: usize = 45;

record! { struct MadeWith<'a> { basket: &'a str, fit: &'a str, settings: &'a str } }

/// The keys of `provenance.settings` that change how a fit is shown.
#[derive(Default, Deserialize)]
struct Settings {
    auto_step: Option<IgnoredAny>,
    against: Option<String>,
    model: Option<String>,
    price: Option<IgnoredAny>,
    prefers_mids: Option<IgnoredAny>,
    window: Option<IgnoredAny>,
}

impl Settings {
    fn lead_fit(&self, name: &str) -> LeadFit {
        LeadFit {
            name: name.to_owned(),
            model: self.model.clone().unwrap_or_default(),
            reference: self.against.clone().filter(|reference| reference != INDEX),
            takes_mids: self.price.is_some() || self.prefers_mids.is_some(),
            has_window: self.window.is_some(),
        }
    }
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

/// The fits to show.
fn chosen_fits<'a>(
    fits: impl Iterator<Item = Listed<'a>>,
    scope: &ReportScope,
) -> Result<Vec<Listed<'a>>> {
    let mut fits: Vec<_> = fits.collect();
    let check = |noun, wanted: &[String], known: BTreeSet<&str>| {
        let missing = wanted.iter().find(|name| !known.contains(name.as_str()));
        missing
            .map_or(Ok(()), |name| Err(Error::usage(unknown(noun, name, &Vec::from_iter(known)))))
    };
    let is_among = |wanted: &[String], name| wanted.is_empty() || wanted.iter().any(|x| x == name);
    let names = |fit: &Listed<'a>| [fit.basket, whole_basket(fit.basket)];
    check("basket", &scope.baskets, fits.iter().flat_map(names).collect())?;
    fits.retain(|fit| names(fit).into_iter().any(|name| is_among(&scope.baskets, name)));
    check("fit", &scope.fits, fits.iter().map(|fit| fit.fit).collect())?;
    fits.retain(|fit| is_among(&scope.fits, fit.fit));
    let names: BTreeSet<&str> = fits.iter().flat_map(names).collect();
    if let Some(name) = scope.baskets.iter().find(|name| !names.contains(name.as_str())) {
        return Err(Error::usage(format!("basket `{name}` has none of the fits that --fit names")));
    }
    Ok(fits)
}

/// The sections, and the number of days on which they leave a fit out.
fn sections(
    sql: &Sql,
    scope: &ReportScope,
    days: usize,
    most_correlograms: usize,
) -> Result<(Vec<Section>, usize)> {
    // After sharded runs there may be no summaries yet.
    let is_summarised = sql
        .query("SELECT fit FROM parameter_tests UNION ALL SELECT fit FROM verdicts LIMIT 1")?
        .num_rows()
        > 0;
    let mut all = Queries {
        sql,
        scope,
        days,
        from_summaries: is_summarised && scope.from.is_none() && scope.to.is_none(),
        basket: "",
        fits: &[],
        auto_fits: &[],
        against: &[],
        pairwise: &[],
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
    let shown = chosen_fits(Listed::read(&fits)?, scope)?;
    let mut baskets = BTreeMap::<_, (Vec<_>, Vec<_>)>::new();
    for fit in &shown {
        // One pair of a pairwise fit has a section of its own only when it is asked for.
        let whole = whole_basket(fit.basket);
        if whole == fit.basket || scope.baskets.iter().any(|name| name == fit.basket) {
            baskets.entry(fit.basket).or_default().0.push(*fit);
        } else if let (_, pairwise) = baskets.entry(whole).or_default()
            && !pairwise.contains(&fit.fit)
        {
            pairwise.push(fit.fit);
        }
    }
    let references = |basket: &str| -> Vec<&str> {
        let fits = made_with.iter().filter(|(row, x)| row.basket == basket && x.against.is_some());
        fits.map(|(row, _)| row.fit).collect()
    };
    let references: Vec<_> = baskets.keys().map(|basket| references(basket)).collect();
    let by_basket: Vec<Queries<'_>> = (baskets.iter().zip(&references))
        .map(|((basket, (fits, pairwise)), against)| Queries {
            basket,
            fits,
            against,
            pairwise,
            ..all
        })
        .collect();
    let mut sections = Vec::new();
    let mut all_leads = Vec::new();
    for queries in &by_basket {
        let section = sections.push_mut(Section::new(format!("Basket {}", queries.basket)));
        let most_pairs = (most_correlograms / baskets.len()).clamp(1, MOST_PAIRS);
        let own = made_with
            .iter()
            .filter(|(row, _)| whole_basket(row.basket) == whole_basket(queries.basket));
        let fits = Vec::from_iter(own.map(|(row, settings)| settings.lead_fit(row.fit)));
        leads::add(section, queries, all_leads.push_mut(Leads::read(queries, &fits)?), most_pairs)?;
    }
    for (section, queries) in sections.iter_mut().zip(&by_basket) {
        groups::add(section, queries, &all_leads)?;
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
    for (index, queries) in by_basket.iter().enumerate().rev() {
        sections.splice(index..index, forecast::section(queries)?);
    }
    if let Some(date) = scope.day {
        let of_day = by_basket.iter().map(|queries| day::section(queries, date));
        sections.splice(..0, of_day.collect::<Result<Vec<_>>>()?);
    }
    sections.splice(..0, verdicts::overview(&all_leads));
    sections.push(quality::section(&Queries { fits: &shown, ..all })?);
    Ok((sections, left_out))
}
