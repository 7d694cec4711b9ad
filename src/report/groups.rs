//! Leads between two baskets, from the fit of a third that holds them both.

use leadlag_core::error::Result;
use leadlag_core::models::estimates::pairs;
use leadlag_core::models::model::Topic;
use leadlag_warehouse::records::values;

use super::across_days::Leads;
use super::charts::{self, Axes, Line};
use super::correlograms;
use super::page::Section;
use super::queries::{Mean, Queries, any_of, mean_columns};
use crate::config::pipeline::Errors;
use crate::summary::mean_test::{LEVEL, MeanTest, q_values, stars};
use crate::summary::ranking::ends;

/// The most pairs of groups that are drawn for one basket.
const MOST_PAIRS: usize = 6;
/// The most pairs of symbols that are listed for a pair of groups.
const MOST_LISTED: usize = 5;
/// The most symbols of each group, from both ends of its ranking, whose pairs are drawn.
const MOST_DRAWN: usize = 6;

struct Group<'a> {
    name: &'a str,
    symbols: Vec<String>,
}

impl Group<'_> {
    fn list(&self) -> String {
        any_of(self.symbols.iter().map(String::as_str))
    }
}

/// Adds the figures for the ranked baskets that lie within this one and share no symbol.
pub fn add(section: &mut Section, queries: &Queries<'_>, baskets: &[Leads]) -> Result<()> {
    let is_leading = |fit: &&str| queries.fits_of(Topic::NetLead).any(|other| other == *fit);
    let mut fits = queries.fits_of(Topic::Correlogram).filter(is_leading);
    let Some(fit) = fits.find(|fit| queries.has_one_step(fit)) else { return Ok(()) };
    let groups =
        baskets.iter().map(|leads| Group { name: &leads.basket, symbols: leads.symbols() });
    let groups = Vec::from_iter(groups.filter(|group| !group.symbols.is_empty()));
    let Some(whole) = groups.iter().find(|group| group.name == queries.basket) else {
        return Ok(());
    };
    let is_within = |group: &&Group<'_>| {
        !group.name.contains('/')
            && group.symbols.iter().all(|symbol| whole.symbols.contains(symbol))
    };
    let within: Vec<&Group<'_>> = groups.iter().filter(is_within).collect();
    let apart = pairs(within.len()).map(|(first, second)| [within[first], within[second]]).filter(
        |[first, second]| !first.symbols.iter().any(|symbol| second.symbols.contains(symbol)),
    );
    let mut leads = Vec::new();
    for both in apart.take(MOST_PAIRS) {
        leads.extend(add_between(section, queries, fit, both)?.map(|lead| (both, lead)));
    }
    let q_values = q_values(&Vec::from_iter(leads.iter().map(|(_, lead)| lead.p_value())));
    for (([first, second], lead), q_value) in leads.into_iter().zip(q_values) {
        let [leader, follower] =
            if lead.mean < 0.0 { [second, first] } else { [first, second] }.map(|group| group.name);
        let (size, stars) = (lead.mean.abs(), stars(q_value));
        section.verdicts.push(match q_value <= LEVEL {
            true => {
                format!("{leader} has a mean net lead of {size:.3}{stars} over {follower} ({fit}), without allowing for unequal trading.")
            }
            false => format!("The net lead between {leader} and {follower} is within chance ({fit})."),
        });
    }
    Ok(())
}

/// Adds two groups' figures, and returns the first one's lead if there are days enough to test it.
fn add_between(
    section: &mut Section,
    queries: &Queries<'_>,
    fit: &str,
    [first, second]: [&Group<'_>; 2],
) -> Result<Option<MeanTest>> {
    let across = |leader: &str, follower: &str| {
        format!("{leader} IN {} AND {follower} IN {}", first.list(), second.list())
    };
    let ahead = across("leader", "follower");
    let (sql, batch) = queries.run(format!(
        "SELECT lag, {}\nFROM (SELECT date, CASE WHEN {ahead} THEN lag_seconds ELSE -lag_seconds END AS lag, avg(correlation) AS correlation\n\
        {}\n  AND ({ahead} OR {} AND lag_seconds > 0)\nGROUP BY 1, 2)\nGROUP BY lag ORDER BY lag",
        mean_columns("correlation"),
        queries.converged("correlograms", fit),
        across("follower", "leader"),
    ))?;
    let lags = values::<f64>(&batch, "lag")?.into_iter();
    let points: Vec<_> = lags.zip(Mean::read(&batch)?).map(|(lag, mean)| mean.point(lag)).collect();
    if points.is_empty() {
        return Ok(None);
    }
    let lines = [Line { name: fit.to_owned(), style: 0, points }];
    let sides = Some([second.name, first.name]);
    let axes = Axes { x: "lag (seconds)", y: "correlation", wide: false, sides };
    let title = format!("Between {} and {}", first.name, second.name);
    let note = "The correlogram's mean over all pairs with a symbol from each, and over the days, with a 95% band.";
    section.figure(&title, note, sql).add_chart("", charts::lines(&lines, axes)?, &lines);
    let [firsts, seconds] = [first, second].map(|group| ends(group.symbols.clone(), MOST_DRAWN));
    let drawn = firsts.iter().flat_map(|a| seconds.iter().map(move |b| [a.as_str(), b.as_str()]));
    let remark =
        format!(" Each group gives at most {MOST_DRAWN} symbols, from the ends of its ranking.");
    correlograms::add_pairs(
        section,
        queries,
        [&format!("{title}: each pair"), &remark],
        &Vec::from_iter(drawn),
    )?;

    let leads = format!(
        "{} AND parameter = 'net_lead' AND {}",
        queries.converged("parameters", fit),
        across("column_symbol", "row_symbol")
    );
    let daily = format!(
        "SELECT avg(estimate) AS lead {leads} AND estimate IS NOT NULL GROUP BY date ORDER BY date"
    );
    let days: Vec<f64> = values(&queries.sql.query(&daily)?, "lead")?;
    section.table(
        &format!("{title}: the largest leads"),
        "Above zero, the first symbol is ahead. These are the largest of many, so chance has made them larger.",
        queries.run(format!(
            "SELECT column_symbol AS first_symbol, row_symbol AS second_symbol, {}\n{leads}\n\
            GROUP BY 1, 2 ORDER BY abs(avg(estimate)) DESC, 1, 2 LIMIT {MOST_LISTED}",
            mean_columns("estimate")
        ))?,
    );
    Ok((days.len() > 1).then(|| MeanTest::winsorised(&days, Errors::Independent)))
}
