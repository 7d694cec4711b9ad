//! The report's SQL. It is shown beside each figure, so it names real tables only.

use arrow::array::RecordBatch;
use leadlag_core::error::Result;
use leadlag_core::models::AnyModel;
use leadlag_core::models::model::Topic;
use leadlag_numerics::student::student_critical;
use leadlag_warehouse::records::record;
use leadlag_warehouse::sql::{Sql, literal};

use super::scope::ReportScope;

/// With more symbols, a matrix is shown by clusters and for one day.
pub const MOST_MAPPED: i64 = 50;

record! {
    /// A fit that a basket has, and the most symbols that it had on a day.
    pub struct Listed<'a> { basket: &'a str, fit: &'a str, model: &'a str, symbols: i64 }
}

#[derive(Clone, Copy)]
pub struct Queries<'a> {
    pub sql: &'a Sql,
    pub scope: &'a ReportScope,
    /// The number of days in the report.
    pub days: usize,
    /// Whether the summary tables cover just the days asked for.
    pub from_summaries: bool,
    /// Whether `days_left_out` has any of those days.
    pub leaves_out: bool,
    /// Whether a whole basket is flagged on any of them.
    pub has_flagged_days: bool,
    pub basket: &'a str,
    /// The basket's fits and their models; those named for their model come first.
    pub fits: &'a [Listed<'a>],
    /// The fits of any basket whose step is chosen for each day.
    pub auto_fits: &'a [&'a str],
    /// The basket's fits that are `against` a reference.
    pub against: &'a [&'a str],
    /// The basket's pairwise fits, whose daily rows are under the pairs' names.
    pub pairwise: &'a [&'a str],
}

record! {
    /// A mean across days.
    pub struct Mean { days: i64, mean: f64, std_error: f64 }
}

impl Mean {
    /// The mean and its 95% interval, at `x`.
    pub fn point(&self, x: f64) -> [f64; 4] {
        let margin = self.std_error * student_critical(self.days as f64 - 1.0);
        [x, self.mean, self.mean - margin, self.mean + margin]
    }
}

/// `names` as the parenthesised list of a SQL IN.
pub fn any_of<'a>(names: impl IntoIterator<Item = &'a str>) -> String {
    format!("({})", names.into_iter().map(literal).collect::<Vec<_>>().join(", "))
}

impl<'a> Queries<'a> {
    pub fn run(&self, query: String) -> Result<(String, RecordBatch)> {
        self.sql.query(&query).map(|batch| (query, batch))
    }

    /// The basket's fits whose models give a topic, in the order of `AnyModel::all`.
    pub fn fits_of(&self, topic: Topic) -> impl Iterator<Item = &'a str> + use<'a> {
        let Self { fits, against, .. } = *self;
        let models = AnyModel::all().into_iter();
        models.filter(move |model| model.get().capabilities().topics.contains(&topic)).flat_map(
            move |model| {
                let names =
                    fits.iter().filter(move |fit| fit.model == model.name()).map(|fit| fit.fit);
                names.filter(move |fit| {
                    matches!(topic, Topic::NetLead | Topic::Horizons) || !against.contains(fit)
                })
            },
        )
    }

    /// The basket's fits that give delays, the least easily fooled first.
    pub fn lead_fits(&self) -> impl Iterator<Item = &'a str> + use<'a> {
        let [first, second, third] =
            [Topic::Horizons, Topic::NetLead, Topic::VenueSpeed].map(|topic| self.fits_of(topic));
        first.chain(second).chain(third)
    }

    /// For a fit's rows of `parameters`: the column with the symbol, and the expression of its lead.
    pub fn lead_columns(&self, fit: &str) -> [&'static str; 2] {
        match self.against.contains(&fit) {
            true => ["row_symbol", "-estimate"],
            false => ["column_symbol", "estimate"],
        }
    }

    /// Whether a fit has the same step on all days, so that its parameters per step can be pooled.
    pub fn has_one_step(&self, fit: &str) -> bool {
        !self.auto_fits.contains(&fit)
    }

    /// A WHERE line for the days of the report and these conditions; empty if there are none.
    pub fn filter(&self, conditions: &[&str]) -> String {
        let ends = [(">=", self.scope.from), ("<=", self.scope.to)];
        let dates = ends
            .iter()
            .filter_map(|(relation, date)| Some(format!("date {relation} '{}'", (*date)?)));
        let all: Vec<_> = conditions.iter().map(ToString::to_string).chain(dates).collect();
        if all.is_empty() { String::new() } else { format!("WHERE {}\n", all.join(" AND ")) }
    }

    /// The condition for the basket's rows in all the fits that are shown.
    pub fn of_basket(&self) -> String {
        format!("basket = {}{}", literal(self.basket), self.and_chosen_fits())
    }

    pub fn of_fit(&self, fit: &str) -> String {
        format!("basket = {} AND fit = {}", literal(self.basket), literal(fit))
    }

    /// The condition that `--fit` sets, if it is given.
    pub fn chosen_fits(&self) -> Option<String> {
        let fits = &self.scope.fits;
        (!fits.is_empty()).then(|| format!("fit IN {}", any_of(fits.iter().map(String::as_str))))
    }

    /// A further condition, for a query over all of a basket's fits, that keeps those of `--fit`.
    pub fn and_chosen_fits(&self) -> String {
        self.chosen_fits().map_or(String::new(), |condition| format!(" AND {condition}"))
    }

    /// Whether a fit has few enough symbols for its whole matrix to be shown.
    pub fn is_small(&self, fit: &str) -> bool {
        self.fits.iter().all(|listed| listed.fit != fit || listed.symbols <= MOST_MAPPED)
    }

    /// Further conditions on the basket's rows, which leave out what the summaries leave out.
    pub fn and_usable(&self) -> String {
        let whole = literal(self.basket.split('/').next().unwrap_or_default());
        let mut conditions = String::new();
        if self.leaves_out {
            conditions += &format!(
                " AND concat(date, fit) NOT IN (SELECT concat(date, fit) FROM days_left_out WHERE basket = {whole})"
            );
        }
        // After sharded runs, `days_left_out` may not have the flagged days yet.
        if self.has_flagged_days {
            conditions += &format!(
                " AND date NOT IN (SELECT date FROM day_flags WHERE basket = {whole} AND symbol IS NULL)"
            );
        }
        conditions
    }

    /// FROM and WHERE for one fit's rows of a daily table, on the days that converged.
    pub fn converged(&self, table: &str, fit: &str) -> String {
        let filter = self.filter(&[&self.of_fit(fit)]);
        format!(
            "FROM {table}\n{filter}  AND date IN (SELECT date FROM fits {} AND status = 'converged'){}",
            filter.trim_end(),
            self.and_usable()
        )
    }

    /// A query for the mean of `value` across days by `keys`, with its days and standard error. It
    /// reads the table `summary` if that covers the report's days, and otherwise `daily`.
    pub fn means(
        &self,
        [summary, daily, value]: [&str; 3],
        fit: &str,
        keys: &str,
        condition: &str,
    ) -> String {
        if self.from_summaries {
            return format!(
                "SELECT {keys}, days, mean, std_error\nFROM {summary}\nWHERE {} AND period = 'all' AND {condition}",
                self.of_fit(fit)
            );
        }
        format!(
            "SELECT {keys}, {}\n{} AND {condition}\nGROUP BY {keys}",
            mean_columns(value),
            self.converged(daily, fit)
        )
    }
}

/// The columns of a `Mean`.
pub fn mean_columns(value: &str) -> String {
    format!(
        "count({value}) AS days, avg({value}) AS mean, stddev({value}) / sqrt(count({value})) AS std_error"
    )
}
