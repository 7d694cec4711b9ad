//! One model's own ranking of a basket: by net lead, or of each security's venues by speed.

use leadlag_core::models::model::Topic;

use super::across_days::Leads;
use super::page::Section;
use super::queries::Queries;
use super::table::Column;
use crate::summary::ranking::ends;
use crate::summary::tested::Tested;

/// The most symbols in the table, from both ends of a longer ranking.
const MOST_LISTED: usize = 50;

pub fn add(section: &mut Section, queries: &Queries<'_>, leads: &Leads) {
    let (sql, leaders) = &leads.leaders;
    for (topic, title, note) in [
        (
            Topic::NetLead,
            "Ranking",
            "Each symbol's mean net lead over the others, or over its reference, with outlying days clipped. The stars follow the q-value, and do not allow for unequal trading.",
        ),
        (
            Topic::VenueSpeed,
            "Venue ranking",
            "The share of a shock that each venue takes in at once, less the mean of the security's other venues.",
        ),
    ] {
        let Some(fit) =
            queries.fits_of(topic).find(|fit| leaders.iter().any(|row| row.of.fit == *fit))
        else {
            continue;
        };
        let all = Vec::from_iter(leaders.iter().filter(|row| row.of.fit == fit));
        let securities = all.chunk_by(|a, b| a.of.parameter == b.of.parameter);
        let listed: Vec<&Tested> =
            securities.flat_map(|rows| ends(rows.to_vec(), MOST_LISTED)).collect();
        let note = match all.len() {
            count if count > listed.len() => {
                format!("{note} Of {count} symbols, these are the two ends.")
            }
            _ => note.to_owned(),
        };
        let tests = listed.iter().map(|row| row.test);
        let [mean, interval] = Column::with_interval(
            "mean",
            tests.clone().map(|test| [test.mean, test.ci_low, test.ci_high]),
        );
        section.figure(format!("{title} ({fit})"), note, sql.clone()).set_columns([
            Column::counts("rank", listed.iter().map(|row| row.rank)),
            Column::text("symbol", listed.iter().map(|row| row.of.symbol())),
            Column::counts("days", tests.clone().map(|test| test.days)),
            mean,
            interval,
            Column::decimals("q", tests.clone().map(|test| test.q_value)).named("q_value"),
            Column::stars(tests.map(|test| test.stars)),
        ]);
    }
}
