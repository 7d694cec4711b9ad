//! Who leads: each basket's ranking and its picture, and the table over all baskets.

use std::collections::BTreeMap;

use leadlag_core::error::Result;
use leadlag_core::grid::split_venue;
use leadlag_core::text::listed;
use leadlag_warehouse::records::{record, values};

use super::charts;
use super::page::Section;
use super::queries::{Mean, Queries};
use crate::config::pipeline::Errors;
use crate::output::aligned;
use crate::summary::ranking::{ends, head_start, ranked, verdict};
use crate::summary::{q_values, stars};

/// Symbols in the picture, from both ends of a longer ranking.
const MOST_DRAWN: usize = 24;
/// And in the table.
const MOST_LISTED: usize = 50;

/// One symbol's place.
#[derive(Clone)]
struct Place {
    symbol: String,
    lead: Mean,
    q_value: f64,
    /// How far it is ahead, with the interval; NaN where that is not known.
    seconds: [f64; 3],
}

/// One fit's ranking of a basket, or of each security's venues.
pub struct Ranking {
    basket: String,
    fit: String,
    is_of_venues: bool,
    /// By the security, each with its leader first.
    groups: BTreeMap<String, Vec<Place>>,
    sql: String,
}

/// A security, one of its symbols, and that one's mean.
type Row = (String, String, Mean);

/// The query, and the symbols in their order by a `parameter` that `table` sums up.
fn rows(
    queries: &Queries<'_>,
    fit: &str,
    [table, parameter]: [&str; 2],
) -> Result<(String, Vec<Row>)> {
    if queries.from_summaries {
        let security = if table == "leaders" { "security" } else { "'' AS security" };
        let (sql, batch) = queries.run(format!(
            "SELECT {security}, symbol, days, mean, std_error\nFROM {table}\nWHERE {} AND period = 'all'\nORDER BY rank",
            queries.of_fit(fit)
        ))?;
        let names =
            values::<&str>(&batch, "security")?.into_iter().zip(values::<&str>(&batch, "symbol")?);
        let row = |((security, symbol), mean): ((&str, &str), Mean)| {
            (security.to_owned(), symbol.to_owned(), mean)
        };
        return Ok((sql, names.zip(Mean::read(&batch)?).map(row).collect()));
    }
    let security = if parameter == "relative_speed" { "row_symbol" } else { "''" };
    let [symbol, lead] = queries.lead_columns(fit);
    let (sql, batch) = queries.run(format!(
        "SELECT security, symbol, array_agg(lead ORDER BY date) AS days\nFROM (SELECT date, {security} AS security, {symbol} AS symbol, avg({lead}) AS lead\n{} AND parameter = '{parameter}'\nGROUP BY 1, 2, 3)\nWHERE lead IS NOT NULL GROUP BY 1, 2 ORDER BY 1, 2",
        queries.converged("parameters", fit)
    ))?;
    record! { struct Days<'a> { security: &'a str, symbol: &'a str, days: &'a [f64] } }
    let all: Vec<_> = Days::read(&batch)?.collect();
    let groups = all.chunk_by(|first, second| first.security == second.security);
    let places = groups.flat_map(|group| {
        ranked(group.iter().map(|row| (row, row.days)).collect(), Errors::Independent)
    });
    let rows = places.map(|(row, tested)| {
        let mean =
            Mean { days: tested.days as i64, mean: tested.mean, std_error: tested.std_error };
        (row.security.to_owned(), row.symbol.to_owned(), mean)
    });
    Ok((sql, rows.collect()))
}

impl Ranking {
    /// By `net_lead` or `relative_speed`; `None` if the fit has no values of it.
    pub fn read(queries: &Queries<'_>, fit: &str, parameter: &str) -> Result<Option<Self>> {
        let (sql, leads) = rows(queries, fit, ["leaders", parameter])?;
        let (more_sql, delays) = rows(queries, fit, ["delays", "delay_seconds"])?;
        let is_of_venues = parameter == "relative_speed";
        let mut groups: BTreeMap<String, Vec<Place>> = BTreeMap::new();
        for (security, symbol, lead) in leads {
            let delay = delays.iter().find(|delay| delay.1 == symbol);
            let [_, seconds @ ..] = delay.map_or([f64::NAN; 4], |delay| delay.2.point(0.0));
            // An earlier release's summary does not name the security.
            let security = if is_of_venues && security.is_empty() {
                split_venue(&symbol).0.to_owned()
            } else {
                security
            };
            groups.entry(security).or_default().push(Place {
                symbol,
                lead,
                q_value: f64::NAN,
                seconds,
            });
        }
        for group in groups.values_mut() {
            let p_values: Vec<f64> = group.iter().map(|place| place.lead.p_value()).collect();
            group
                .iter_mut()
                .zip(q_values(&p_values))
                .for_each(|(place, q_value)| place.q_value = q_value);
        }
        let sql = format!("{sql};\n\n{more_sql}");
        Ok((!groups.is_empty()).then(|| Self {
            basket: queries.basket.to_owned(),
            fit: fit.to_owned(),
            is_of_venues,
            groups,
            sql,
        }))
    }

    fn places(&self) -> impl Iterator<Item = &Place> + Clone {
        self.groups.values().flatten()
    }

    /// The leader first.
    pub fn symbols(&self) -> Vec<String> {
        self.places().map(|place| place.symbol.clone()).collect()
    }

    pub fn basket(&self) -> &str {
        &self.basket
    }

    fn sentence(security: &str, group: &[Place]) -> String {
        let Place { symbol, lead, q_value, seconds } = &group[0];
        let subject = if security.is_empty() { String::new() } else { format!("{security}: ") };
        let ahead = if seconds[0].is_nan() {
            String::new()
        } else {
            format!(" {}.", head_start(symbol, *seconds))
        };
        let followers =
            group.iter().rev().filter(|place| place.lead.mean < 0.0 && place.q_value <= 0.05);
        let followers = match listed(followers.map(|place| &place.symbol), 5) {
            names if names.is_empty() => {
                format!("{} is last, but no symbol clearly follows", group[group.len() - 1].symbol)
            }
            names => format!("Following: {names}"),
        };
        format!("{subject}{}.{ahead} {followers}.", verdict(symbol, lead.days, lead.mean, *q_value))
    }

    /// Adds the sentences, the table and the picture.
    pub fn add_to(&self, section: &mut Section) -> Result<()> {
        section
            .verdicts
            .extend(self.groups.iter().map(|(security, group)| Self::sentence(security, group)));
        let (title, note) = match self.is_of_venues {
            true => (
                "Venue ranking",
                "How near each venue stays to the efficient price, as a speed, less the mean of the security's other venues.",
            ),
            false => (
                "Ranking",
                "Each symbol's mean net lead over the others, or over its reference. A q-value allows for testing every symbol, and the stars follow it.",
            ),
        };
        let listed =
            self.groups.values().flat_map(|group| ends((1..).zip(group).collect(), MOST_LISTED));
        let (ranks, places): (Vec<usize>, Vec<&Place>) = listed.unzip();
        let note = match self.places().count() {
            all if all > places.len() => {
                format!("{note} Of {all} symbols, these are the two ends.")
            }
            _ => note.to_owned(),
        };
        let mut columns = vec![("rank", ranks.iter().map(usize::to_string).collect())];
        columns.extend(place_columns("symbol", places.into_iter()));
        section
            .figure(format!("{title} ({})", self.fit), note, self.sql.clone())
            .set_columns(columns);

        let mut drawn: Vec<_> = self
            .places()
            .filter(|place| !place.seconds[0].is_nan())
            .map(|place| (place.symbol.as_str(), place.seconds))
            .collect();
        drawn.sort_by(|first, second| second.1[0].total_cmp(&first.1[0]));
        let drawn = ends(drawn, MOST_DRAWN);
        if drawn.len() > 1 {
            let note = "When common news reaches each symbol, in seconds ahead of the others, with 95% intervals. Each leads those below it by about the distance between them.";
            section
                .figure(format!("Who leads whom ({})", self.fit), note, self.sql.clone())
                .add_chart("", charts::timeline(&drawn)?, &[]);
        }
        Ok(())
    }
}

fn place_columns<'a>(
    who: &'static str,
    places: impl Iterator<Item = &'a Place> + Clone,
) -> [(&'static str, Vec<String>); 7] {
    let each = |text: &dyn Fn(&Place) -> String| places.clone().map(text).collect();
    // A mean and its interval share their decimals too.
    let leads =
        aligned(places.clone().flat_map(|place| place.lead.point(0.0).into_iter().skip(1)), 2);
    let interval = |lead: &[String]| {
        if lead[1].is_empty() { String::new() } else { format!("{} to {}", lead[1], lead[2]) }
    };
    [
        (who, each(&|place| place.symbol.clone())),
        ("days", each(&|place| place.lead.days.to_string())),
        ("mean", leads.chunks(3).map(|lead| lead[0].clone()).collect()),
        ("95% interval", leads.chunks(3).map(interval).collect()),
        ("seconds ahead", aligned(places.clone().map(|place| place.seconds[0]), 2)),
        (
            "q",
            each(&|place| {
                if place.q_value.is_nan() { String::new() } else { format!("{:.4}", place.q_value) }
            }),
        ),
        ("", each(&|place| stars(place.q_value).to_owned())),
    ]
}

/// The table with which the report opens; `None` if no basket has a ranking.
pub fn overview(rankings: &[Ranking]) -> Option<Section> {
    let groups = rankings
        .iter()
        .flat_map(|ranking| ranking.groups.values().map(move |group| (ranking, group)));
    let mut columns = vec![
        ("basket", groups.clone().map(|(ranking, _)| ranking.basket.clone()).collect()),
        ("fit", groups.clone().map(|(ranking, _)| ranking.fit.clone()).collect()),
    ];
    columns.extend(place_columns("first", groups.clone().map(|(_, group)| &group[0])));
    columns
        .push(("last", groups.map(|(_, group)| group[group.len() - 1].symbol.clone()).collect()));
    let mut section = Section { title: "All baskets".to_owned(), ..Section::default() };
    let note = "The first of each ranking, with its mean lead over the others. Without a star it could be first by chance. The query is the first basket's.";
    section.figure("Leaders", note, rankings.first()?.sql.clone()).set_columns(columns);
    Some(section)
}
