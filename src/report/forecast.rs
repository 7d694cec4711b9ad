//! Tomorrow's risk: the forecasts over time, how they have held, and what makes up the latest.

use std::collections::BTreeMap;

use chrono::NaiveDate;
use leadlag_core::error::Result;
use leadlag_core::forecast::portfolio::Tail;
use leadlag_core::text::counted;
use leadlag_core::time::zone::day_number;
use leadlag_warehouse::records::{record, values};
use leadlag_warehouse::sql::literal;

use super::charts::{self, Axes, Line, STYLES};
use super::page::Section;
use super::queries::{Queries, any_of};
use crate::config::forecast::{EQUAL_WEIGHT, MINIMUM_VARIANCE};

/// The most portfolios in the charts, and the most rows in a table.
const MOST_DRAWN: usize = STYLES - 1;
const MOST_ROWS: usize = 60;
const MOST_FLAGS: usize = 20;
/// Turns a daily volatility into a yearly one in percent.
const YEARLY: &str = "100 * sqrt(252)";

/// One basket and fit's forecasts.
struct Forecasts<'a> {
    queries: &'a Queries<'a>,
    /// The condition for its rows, and the same for the highest confidence level.
    own: String,
    at_level: String,
    level: f64,
    /// The latest date in the report, and the one before. They are the same if there is only one.
    last: NaiveDate,
    before: NaiveDate,
}

/// The section of a basket, if it has forecasts.
pub fn section(queries: &Queries<'_>) -> Result<Option<Section>> {
    record! { struct Latest<'a> { fit: &'a str, date: NaiveDate, level: f64 } }
    let latest = queries.sql.query(&format!(
        "SELECT fit, date, max(level) AS level FROM portfolio_risk {}GROUP BY fit, date ORDER BY date DESC, fit",
        queries.filter(&[&queries.of_basket()])
    ))?;
    let mut latest = Latest::read(&latest)?;
    let Some(Latest { fit, date: last, level }) = latest.next() else { return Ok(None) };
    let before = latest.find(|row| row.fit == fit).map_or(last, |row| row.date);
    let own = queries.of_fit(fit);
    let at_level = format!("{own} AND level = {level}");
    let forecasts = Forecasts { queries, own, at_level, level, last, before };
    let mut section = Section::new(format!("Tomorrow's risk: {}", queries.basket));
    let drawn = forecasts.add_latest(&mut section)?;
    if before < last {
        forecasts.add_history(&mut section, &drawn)?;
        forecasts.add_breaches(&mut section, &drawn)?;
    }
    forecasts.add_symbols(&mut section)?;
    forecasts.add_flags(&mut section)?;
    Ok(Some(section))
}

fn point(date: NaiveDate, value: f64) -> [f64; 4] {
    [f64::from(day_number(date)), value, f64::NAN, f64::NAN]
}

fn over_time(unit: &str) -> Axes<'_> {
    Axes { x: "date", y: unit, wide: true, sides: None }
}

impl Forecasts<'_> {
    fn percent(&self) -> f64 {
        (self.level * 1e8).round() / 1e6
    }

    /// Adds each portfolio's latest risk. Returns those to draw: the user's first, the riskiest first.
    fn add_latest(&self, section: &mut Section) -> Result<Vec<String>> {
        let Self { at_level, last, before, .. } = self;
        let (query, batch) = self.queries.run(format!(
            "SELECT portfolio, {YEARLY} * volatility AS yearly_volatility, 100 * value_at_risk AS value_at_risk,\n  \
            100 * expected_shortfall AS expected_shortfall, 100 * earlier AS value_at_risk_before\nFROM portfolio_risk\n\
            LEFT JOIN (SELECT portfolio AS name, value_at_risk AS earlier FROM portfolio_risk\n  \
            WHERE {at_level} AND date = '{before}' AND date < '{last}') AS previous ON portfolio = name\n\
            WHERE {at_level} AND date = '{last}'\nORDER BY portfolio IN {}, 3 DESC, portfolio LIMIT {MOST_ROWS}",
            any_of([EQUAL_WEIGHT, MINIMUM_VARIANCE])
        ))?;
        let names: Vec<&str> = values(&batch, "portfolio")?;
        let losses: Vec<f64> = values(&batch, "value_at_risk")?;
        section.verdicts.extend(names.first().zip(losses.first()).map(|(name, loss)| {
            format!(
                "From the close of {last} to the next, the {}% value at risk of {name} is {loss:.2}% of its value.",
                self.percent()
            )
        }));
        let drawn = names.into_iter().take(MOST_DRAWN).map(str::to_owned).collect();
        let note = format!(
            "In percent of each portfolio's value, as forecast at the close of {last}, at the {}% level. The last column is the forecast of the session before.",
            self.percent()
        );
        section.table("Risk of the next session", &note, (query, batch));
        Ok(drawn)
    }

    fn add_history(&self, section: &mut Section, drawn: &[String]) -> Result<()> {
        let queries = self.queries;
        let (of_portfolios, portfolios) = queries.run(format!(
            "SELECT portfolio, date, {YEARLY} * volatility AS yearly\nFROM portfolio_risk\n{}  AND portfolio IN {}\nORDER BY date",
            queries.filter(&[&self.at_level]),
            any_of(drawn.iter().map(String::as_str))
        ))?;
        let (of_symbols, symbols) = queries.run(format!(
            "SELECT date, {YEARLY} * sqrt(median(variance)) AS yearly,\n  \
            (power(count(*) * max(volatility), 2) - sum(variance)) / nullif(power(sum(sqrt(variance)), 2) - sum(variance), 0) AS correlation\n\
            FROM forecast_variances\nJOIN (SELECT date AS day, volatility FROM portfolio_risk\n  \
            WHERE {} AND portfolio = '{EQUAL_WEIGHT}') AS whole ON date = day\n{}GROUP BY date HAVING count(*) > 1 ORDER BY date",
            self.at_level,
            queries.filter(&[&self.own])
        ))?;
        record! { struct OfPortfolio<'a> { portfolio: &'a str, date: NaiveDate, yearly: f64 } }
        record! { struct OfSymbols { date: NaiveDate, yearly: f64, correlation: f64 } }
        let (portfolios, symbols) = (OfPortfolio::read(&portfolios)?, OfSymbols::read(&symbols)?);
        let line = |(style, name): (usize, &String)| {
            let own = portfolios.clone().filter(|row| row.portfolio == name);
            Line {
                name: name.clone(),
                style,
                points: own.map(|x| point(x.date, x.yearly)).collect(),
            }
        };
        let of_all = |value: fn(&OfSymbols) -> f64| Line {
            name: "the median symbol".to_owned(),
            style: STYLES - 1,
            points: symbols.clone().map(|row| point(row.date, value(&row))).collect(),
        };
        let mut lines: Vec<Line> = drawn.iter().enumerate().map(line).collect();
        let has_symbols = symbols.clone().next().is_some();
        lines.extend(has_symbols.then(|| of_all(|row| row.yearly)));

        let note = "Each day's forecast for the next, night included, times √252. The mean correlation weighs each pair by its volatilities.";
        let sql = format!("{of_portfolios};\n\n{of_symbols}");
        let figure = section.figure("Volatilities and correlations over time", note, sql);
        let chart = charts::with_dots(&lines, &[], over_time("% a year"))?;
        figure.add_chart("Yearly volatility", chart, &lines);
        if has_symbols {
            let lines = [of_all(|row| row.correlation)];
            let chart = charts::with_dots(&lines, &[], over_time("correlation"))?;
            figure.add_chart("Mean correlation", chart, &[]);
        }
        Ok(())
    }

    fn add_breaches(&self, section: &mut Section, drawn: &[String]) -> Result<()> {
        let (query, batch) = self.queries.run(format!(
            "SELECT portfolio, date, 100 * close_to_close AS gain, -100 * {} * volatility AS worst\n\
            FROM portfolio_returns\n{}  AND portfolio IN {}\nORDER BY date",
            Tail::at(self.level).value_at_risk,
            self.queries.filter(&[&self.own]),
            any_of(drawn.iter().map(String::as_str))
        ))?;
        record! { struct Scored<'a> { portfolio: &'a str, date: NaiveDate, gain: f64, worst: f64 } }
        let mut days: BTreeMap<&str, Vec<Scored<'_>>> = BTreeMap::new();
        Scored::read(&batch)?.for_each(|row| days.entry(row.portfolio).or_default().push(row));
        if days.is_empty() {
            return Ok(());
        }
        let note = format!(
            "The dots are the daily returns. The line is the loss that was forecast to be exceeded on {:.2}% of the days, and the large dots exceeded it.",
            100.0 - self.percent()
        );
        let figure = section.figure("Value at risk against returns", note, query);
        for (name, days) in drawn.iter().filter_map(|name| Some((name, days.get(name.as_str())?))) {
            let line = |style, points| Line { name: String::new(), style, points };
            let dots = |is_breach: bool| {
                let chosen = days.iter().filter(|day| (day.gain < day.worst) == is_breach);
                chosen.map(|day| point(day.date, day.gain)).collect::<Vec<_>>()
            };
            let limits = [line(0, days.iter().map(|day| point(day.date, day.worst)).collect())];
            let dots = [(line(STYLES - 1, dots(false)), 2), (line(1, dots(true)), 5)];
            let caption = format!(
                "{name}: breached on {} of {}",
                dots[1].0.points.len(),
                counted(days.len(), "day")
            );
            figure.add_chart(caption, charts::with_dots(&limits, &dots, over_time("%"))?, &[]);
        }
        let note = "Over all stored days. The bias statistic should be near 1, and a QLIKE below the EWMA's is better. A p-value below 0.05 \
            says that the breaches were too many or too few (Kupiec), or came in runs (Christoffersen).";
        section.table("Backtests", note, self.queries.run(format!(
            "SELECT portfolio, forecaster, days, bias_statistic,\n  \
            qlike - max(CASE WHEN forecaster = 'ewma' THEN qlike END) OVER (PARTITION BY portfolio) AS qlike_less_ewma,\n  \
            breaches, kupiec_p_value AS kupiec, christoffersen_p_value AS christoffersen\n\
            FROM backtests\nWHERE {} AND period = 'all'\nORDER BY portfolio, forecaster DESC LIMIT {MOST_ROWS}",
            self.at_level
        ))?);
        Ok(())
    }

    fn add_flags(&self, section: &mut Section) -> Result<()> {
        let of_basket = format!("basket = {}", literal(self.queries.basket));
        section.table(
            "Flagged days",
            "On these days the forecasts did without the flagged prices. The latest come first, and data quality has the details.",
            self.queries.run(format!(
                "SELECT date, flag, CASE WHEN count(symbol) < count(*) THEN 'the whole basket' WHEN count(DISTINCT symbol) = 1 THEN min(symbol)\n  \
                ELSE concat(count(DISTINCT symbol), ' symbols') END AS flagged\nFROM day_flags\n{}GROUP BY date, flag ORDER BY date DESC, flag LIMIT {MOST_FLAGS}",
                self.queries.filter(&[&of_basket])
            ))?,
        );
        Ok(())
    }

    fn add_symbols(&self, section: &mut Section) -> Result<()> {
        let Self { queries, own, last, before, .. } = self;
        section.table(
            "The largest contributions",
            &format!("The five symbols that add most to each portfolio's volatility after {last}, in percent."),
            queries.run(format!(
                "SELECT portfolio, symbol, weight, share_of_risk\nFROM (SELECT portfolio, symbol, 100 * weight AS weight,\n  \
                100 * contribution / sum(contribution) OVER (PARTITION BY portfolio) AS share_of_risk,\n  \
                row_number() OVER (PARTITION BY portfolio ORDER BY contribution DESC, symbol) AS rank\n  \
                FROM risk_contributions WHERE {own} AND date = '{last}') AS ranked\n\
                WHERE rank <= 5 ORDER BY portfolio, rank LIMIT {MOST_ROWS}"
            ))?,
        );
        section.table(
            "What changed",
            &format!("The ten symbols whose yearly volatility, in percent, moved most from the forecast of {before}. New members come first."),
            queries.run(format!(
                "SELECT symbol, {YEARLY} * sqrt(earlier) AS volatility_before, {YEARLY} * sqrt(variance) AS volatility, beta\n\
                FROM forecast_variances\nLEFT JOIN (SELECT symbol AS name, variance AS earlier FROM forecast_variances\n  \
                WHERE {own} AND date = '{before}') AS previous ON symbol = name\n\
                WHERE {own} AND date = '{last}' AND date > '{before}'\nORDER BY abs(ln(variance / earlier)) DESC NULLS FIRST, symbol LIMIT 10"
            ))?,
        );
        section.table(
            "Stale symbols",
            &format!("These had no row in the matrix of {last}, so their forecasts lean on earlier days and on the other symbols."),
            queries.run(format!(
                "SELECT symbol, stale_days, days\nFROM forecast_variances\n\
                WHERE {own} AND date = '{last}' AND stale_days > 0\nORDER BY stale_days DESC, symbol LIMIT {MOST_ROWS}"
            ))?,
        );
        Ok(())
    }
}
