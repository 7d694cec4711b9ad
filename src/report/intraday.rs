//! The mean intraday profile, and a chosen day beside it.

use leadlag_core::error::Result;
use leadlag_core::models::model::Topic;
use leadlag_core::models::state_space::BASIS_POINTS;
use leadlag_warehouse::records::record;

use super::charts::{self, Axes, Line};
use super::page::Section;
use super::queries::Queries;

/// Each chart's quantity, caption, unit and scale.
const CHARTS: [(&str, &str, &str, f64); 8] = [
    ("volatility", "Volatility", "basis points a step", BASIS_POINTS),
    ("noise_volatility", "Noise", "basis points", BASIS_POINTS),
    ("correlation", "Correlation", "correlation", 1.0),
    ("eigenvalue_1", "First eigenvalue", "eigenvalue of the correlations", 1.0),
    ("eigenvalue_2", "Second eigenvalue", "eigenvalue of the correlations", 1.0),
    ("eigenvalue_3", "Third eigenvalue", "eigenvalue of the correlations", 1.0),
    ("eigenvalue_4", "Fourth eigenvalue", "eigenvalue of the correlations", 1.0),
    ("eigenvalue_5", "Fifth eigenvalue", "eigenvalue of the correlations", 1.0),
];

/// A query for each day's means over symbols, by seconds after the day's first value.
fn daily(source: &str) -> String {
    format!(
        "SELECT quantity, to_unixtime(timestamp) - min(to_unixtime(timestamp)) OVER (PARTITION BY date) AS seconds, value\nFROM (\
        SELECT date, timestamp, replace(quantity, 'variance', 'volatility') AS quantity,\n  avg(CASE WHEN quantity LIKE '%variance' THEN sqrt(value) ELSE value END) AS value\n\
        {source}\nGROUP BY date, timestamp, intraday.quantity)"
    )
}

record! {
    struct Average<'a> { quantity: &'a str, seconds_after_open: f64, mean: f64, p10: f64, p90: f64 }
}

record! {
    struct OfDay<'a> { quantity: &'a str, seconds: f64, value: f64 }
}

pub fn add(section: &mut Section, queries: &Queries<'_>) -> Result<()> {
    let Some(fit) = queries.fits_of(Topic::Intraday).next() else {
        return Ok(());
    };
    let (mut sql, average) = queries.run(if queries.from_summaries {
        format!("SELECT quantity, seconds_after_open, mean, p10, p90\nFROM intraday_patterns\nWHERE {} AND period = 'all' AND \"over\" = 'days'\nORDER BY 2", queries.of_fit(fit))
    } else {
        let columns = "avg(value) AS mean, percentile_cont(value, 0.1) AS p10, percentile_cont(value, 0.9) AS p90";
        format!("SELECT quantity, seconds AS seconds_after_open, {columns}\nFROM ({})\nGROUP BY quantity, seconds ORDER BY 2", daily(&queries.converged("intraday", fit)))
    })?;
    let Some(start) = Average::read(&average)?.next().map(|row| row.seconds_after_open) else {
        return Ok(());
    };
    let mut note = "Means over the symbols. The band holds the middle 80% of the days.".to_owned();
    let mut chosen = None;
    if let Some(day) = queries.scope.day {
        let (query, batch) = queries.run(format!(
            "{}\nORDER BY seconds",
            daily(&format!("FROM intraday WHERE {} AND date = '{day}'", queries.of_fit(fit)))
        ))?;
        if batch.num_rows() == 0 {
            note += &format!(" {day} is not drawn, since this fit has no values on that day.");
        } else {
            (sql, chosen) = (format!("{sql};\n\n{query}"), Some((day, batch)));
        }
    }

    let figure = section.figure(format!("Through the day ({fit})"), note, sql);
    for (quantity, caption, unit, scale) in CHARTS {
        let points: Vec<_> = Average::read(&average)?
            .filter(|row| row.quantity == quantity)
            .map(|row| {
                [
                    row.seconds_after_open / 3600.0,
                    scale * row.mean,
                    scale * row.p10,
                    scale * row.p90,
                ]
            })
            .collect();
        if points.is_empty() {
            continue;
        }
        let mut lines = vec![Line { name: "the average day".to_owned(), style: 0, points }];
        if let Some((day, batch)) = &chosen {
            let points = OfDay::read(batch)?
                .filter(|row| row.quantity == quantity)
                .map(|row| [(start + row.seconds) / 3600.0, scale * row.value, f64::NAN, f64::NAN])
                .collect();
            lines.push(Line { name: day.to_string(), style: 1, points });
        }
        figure.add_chart(
            caption,
            charts::lines(
                &lines,
                Axes { x: "hours after the open", y: unit, wide: false, sides: None },
            )?,
            &lines,
        );
    }
    Ok(())
}
