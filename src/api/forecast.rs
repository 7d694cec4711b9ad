//! A warehouse's forecast as one labelled matrix.

use chrono::NaiveDate;
use leadlag_core::error::{Error, Result};
use leadlag_core::text::{listed, suggestion};
use leadlag_warehouse::consistently;
use leadlag_warehouse::records::values;
use leadlag_warehouse::sql::{Sql, literal};

use super::Warehouse;
use crate::stages::forecast::stored::StoredForecast;

/// Which forecast to read. By default it is the latest, for all members of the only basket.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct ForecastScope {
    /// The basket, if several have forecasts.
    pub basket: Option<String>,
    /// The fit, if the basket has several with forecasts.
    pub fit: Option<String>,
    /// The session at whose close the forecast was made.
    pub date: Option<NaiveDate>,
    /// The symbols, in the order wanted.
    pub symbols: Option<Vec<String>>,
}

/// The covariance of the log returns from one close to the next. It is positive definite.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Covariance {
    /// The session at whose close it was made.
    pub date: NaiveDate,
    /// The basket.
    pub basket: String,
    /// The `risk` fit that it is made from.
    pub fit: String,
    /// The labels of its rows and columns.
    pub symbols: Vec<String>,
    /// Its elements, row after row.
    pub matrix: Vec<f64>,
    /// For each symbol, the days of its own data that the forecast rests on.
    pub days: Vec<usize>,
    /// For each symbol, the sessions since it was last in a daily matrix.
    pub stale_days: Vec<usize>,
}

impl Warehouse {
    /// A forecast of the next day's covariance.
    ///
    /// ```no_run
    /// let mut scope = leadlag::ForecastScope::default();
    /// scope.symbols = Some(vec!["XOM".to_owned(), "CVX".to_owned()]);
    /// let forecast = leadlag::Warehouse::open("warehouse/")?.covariance(&scope)?;
    /// println!("XOM after {}: {:.2}%", forecast.date, 100.0 * forecast.matrix[0].sqrt());
    /// # Ok::<(), leadlag::Error>(())
    /// ```
    ///
    /// # Errors
    ///
    /// If the scope fits no forecast or several, or names a symbol twice or one that the forecast lacks.
    pub fn covariance(&self, scope: &ForecastScope) -> Result<Covariance> {
        consistently(&self.0, |sql| read(sql, scope))
    }
}

/// The date of the forecast that is wanted, and the condition for its rows.
fn locate(sql: &Sql, scope: &ForecastScope) -> Result<(NaiveDate, String)> {
    let date = scope.date.map(|date| date.to_string());
    let named = [("basket", &scope.basket), ("fit", &scope.fit), ("date", &date)];
    let equals = |(column, value): &(&str, &Option<String>)| {
        Some(format!("{column} = {}", literal(value.as_ref()?)))
    };
    let wanted: Vec<String> = named.iter().filter_map(equals).collect();
    let condition = if wanted.is_empty() { "true".to_owned() } else { wanted.join(" AND ") };
    let summary = |condition: &str| {
        sql.query(&format!(
            "SELECT max(date) AS last, concat(basket, '/', fit, ' from ', min(date), ' to ', max(date)) AS label \
            FROM forecast_variances WHERE {condition} GROUP BY basket, fit ORDER BY label"
        ))
    };
    let found = summary(&condition)?;
    let problem = match values::<NaiveDate>(&found, "last")?[..] {
        [date] => return Ok((date, format!("{condition} AND date = '{date}'"))),
        [] => format!("no forecast has {condition}"),
        _ => "several forecasts fit, so name the basket, or the fit".to_owned(),
    };
    let all = summary("true")?;
    Err(Error::usage(match values::<&str>(&all, "label")? {
        labels if labels.is_empty() => {
            "the warehouse has no forecast; it takes a converged `risk` fit over the whole session"
                .to_owned()
        }
        labels => format!("{problem}; the warehouse has {}", listed(labels, 20)),
    }))
}

fn read(sql: &Sql, scope: &ForecastScope) -> Result<Covariance> {
    let (date, condition) = locate(sql, scope)?;
    let rows = |table: &str| sql.query(&format!("SELECT * FROM {table} WHERE {condition}"));
    let (variances, exposures) = (rows("forecast_variances")?, rows("forecast_exposures")?);
    let ([basket, fit], stored) = (StoredForecast::read(&variances, &exposures)?.pop_first())
        .ok_or_else(|| Error::internal("the forecast that was found has no rows"))?;
    let all = || stored.symbols.iter().copied();
    let symbols = scope.symbols.clone().unwrap_or_else(|| all().map(str::to_owned).collect());
    let lacking: Vec<_> =
        symbols.iter().filter(|symbol| stored.index_of(symbol).is_none()).collect();
    if let Some(first) = lacking.first() {
        return Err(Error::usage(format!(
            "the forecast of the basket `{basket}` on {date} lacks {}{}",
            listed(&lacking, 20),
            suggestion(first, all())
        )));
    }
    let rows: Vec<usize> = symbols.iter().filter_map(|symbol| stored.index_of(symbol)).collect();
    if let Some(twice) = (0..rows.len()).find(|&index| rows[..index].contains(&rows[index])) {
        return Err(Error::usage(format!("{} is asked for twice", symbols[twice])));
    }
    let forecast = &stored.forecast;
    let matrix =
        forecast.covariance.rearranged(&Vec::from_iter(rows.iter().copied().map(Some))).dense();
    let pick = |counts: &[usize]| rows.iter().map(|&row| counts[row]).collect();
    Ok(Covariance {
        date,
        basket: basket.to_owned(),
        fit: fit.to_owned(),
        symbols,
        matrix: matrix.as_slice().to_vec(),
        days: pick(&forecast.days),
        stale_days: pick(&forecast.stale_days),
    })
}
