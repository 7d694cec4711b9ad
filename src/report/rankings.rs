//! Who leads: each basket's ranking and its chart, and the table over all baskets.

use std::collections::BTreeMap;

use leadlag_core::error::Result;
use leadlag_core::grid::split_venue;
use leadlag_core::text::listed;
use leadlag_warehouse::tables::MeanColumns;

use super::page::Section;
use super::queries::Queries;
use super::table::Column;
use super::{across_days, charts};
use crate::summary::mean_test::LEVEL;
use crate::summary::ranking::{ends, verdict};

/// The most symbols in the chart, from both ends of a longer ranking.
const MOST_DRAWN: usize = 24;
/// The most symbols in the table.
const MOST_LISTED: usize = 50;

/// One symbol of a ranking.
struct Entry {
    symbol: String,
    lead: MeanColumns<'static>,
    /// The seconds by which it is ahead.
    delay: Option<MeanColumns<'static>>,
}

/// One fit's ranking of a basket, or of each security's venues.
pub struct Ranking {
    basket: String,
    fit: String,
    is_of_venues: bool,
    /// Each security's entries, the leader first. A ranking of symbols has the one security "".
    groups: BTreeMap<String, Vec<Entry>>,
    sql: String,
}

impl Ranking {
    /// The ranking by `net_lead` or `relative_speed`; `None` if the fit has no values of it.
    pub fn read(queries: &Queries<'_>, fit: &str, parameter: &str) -> Result<Option<Self>> {
        let (sql, leads) = across_days::ranking(queries, fit, "leaders", parameter)?;
        let (delays_sql, delays) = across_days::ranking(queries, fit, "delays", "delay_seconds")?;
        let is_of_venues = parameter == "relative_speed";
        let mut groups: BTreeMap<String, Vec<Entry>> = BTreeMap::new();
        for row in leads {
            let symbol = row.of.symbol().to_owned();
            // A summary that no run has yet rewritten may lack the column `security`.
            let security = match row.of.parameter.as_str() {
                "" if is_of_venues => split_venue(&symbol).0,
                security => security,
            };
            let group = groups.entry(security.to_owned()).or_default();
            group.push(Entry { symbol, lead: row.test, delay: row.find_in(&delays).copied() });
        }
        Ok((!groups.is_empty()).then(|| Self {
            basket: queries.basket.to_owned(),
            fit: fit.to_owned(),
            is_of_venues,
            groups,
            sql: format!("{sql};\n\n{delays_sql}"),
        }))
    }

    fn entries(&self) -> impl Iterator<Item = &Entry> + Clone {
        self.groups.values().flatten()
    }

    /// The symbols, the leader first.
    pub fn symbols(&self) -> Vec<String> {
        self.entries().map(|entry| entry.symbol.clone()).collect()
    }

    pub fn basket(&self) -> &str {
        &self.basket
    }

    fn sentence(security: &str, group: &[Entry]) -> String {
        let Entry { symbol, lead, delay } = &group[0];
        let subject = if security.is_empty() { String::new() } else { format!("{security}: ") };
        let follows = |Entry { lead, delay, .. }: &&Entry| {
            lead.mean < 0.0 && lead.q_value <= LEVEL && delay.is_none_or(|delay| delay.mean <= 0.0)
        };
        let followers = group.iter().rev().filter(follows).map(|entry| &entry.symbol);
        let followers = match (listed(followers, 5), group) {
            (names, _) if !names.is_empty() => format!(" Following: {names}."),
            (_, [_, .., last]) => {
                format!(" {} is last, but no symbol clearly follows.", last.symbol)
            }
            _ => String::new(),
        };
        format!("{subject}{}{followers}", verdict(symbol, lead, delay.as_ref()))
    }

    /// Adds the sentences, the table and the chart.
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
                "Each symbol's mean net lead over the others, or over its reference, with outlying days clipped. A q-value allows for testing every symbol, and the stars follow it.",
            ),
        };
        let listed =
            self.groups.values().flat_map(|group| ends((1..).zip(group).collect(), MOST_LISTED));
        let (ranks, entries): (Vec<usize>, Vec<&Entry>) = listed.unzip();
        let note = match self.entries().count() {
            all if all > entries.len() => {
                format!("{note} Of {all} symbols, these are the two ends.")
            }
            _ => note.to_owned(),
        };
        let mut columns = vec![Column::counts("rank", ranks)];
        columns.extend(entry_columns("symbol", entries.into_iter()));
        section
            .figure(format!("{title} ({})", self.fit), note, self.sql.clone())
            .set_columns(columns);

        let mut drawn: Vec<_> = self
            .entries()
            .filter_map(|entry| Some((entry.symbol.as_str(), entry.delay?)))
            .map(|(symbol, delay)| (symbol, with_interval(delay)))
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

fn with_interval(test: MeanColumns<'_>) -> [f64; 3] {
    [test.mean, test.ci_low, test.ci_high]
}

fn entry_columns<'a>(
    heading: &'static str,
    entries: impl Iterator<Item = &'a Entry> + Clone,
) -> [Column; 7] {
    let leads = entries.clone().map(|entry| entry.lead);
    let delays = entries.clone().map(|entry| entry.delay.map_or(f64::NAN, |delay| delay.mean));
    let [mean, interval] = Column::with_interval("mean", leads.clone().map(with_interval));
    [
        Column::text(heading, entries.map(|entry| &entry.symbol)),
        Column::counts("days", leads.clone().map(|lead| lead.days)),
        mean,
        interval,
        Column::numbers("seconds ahead", delays, 2),
        Column::decimals("q", leads.clone().map(|lead| lead.q_value)).named("q_value"),
        Column::stars(leads.map(|lead| lead.stars)),
    ]
}

/// The table with which the report opens; `None` if no basket has a ranking.
pub fn overview(rankings: &[Ranking]) -> Option<Section> {
    let groups = rankings
        .iter()
        .flat_map(|ranking| ranking.groups.values().map(move |group| (ranking, group)));
    let mut columns = vec![
        Column::text("basket", groups.clone().map(|(ranking, _)| &ranking.basket)),
        Column::text("fit", groups.clone().map(|(ranking, _)| &ranking.fit)),
    ];
    columns.extend(entry_columns("first", groups.clone().map(|(_, group)| &group[0])));
    columns.push(Column::text("last", groups.map(|(_, group)| &group[group.len() - 1].symbol)));
    let mut section = Section::new("All baskets");
    let note = "The first of each ranking, with its mean lead over the others. Without a star it could be first by chance. The query is the first basket's.";
    section.figure("Leaders", note, rankings.first()?.sql.clone()).set_columns(columns);
    Some(section)
}
