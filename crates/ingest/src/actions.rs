//! Splits and dividends, from a CSV file.

use std::collections::BTreeMap;
use std::path::Path;

use chrono::NaiveDate;
use leadlag_core::error::{Error, Result};
use leadlag_core::returns::Action;
use leadlag_core::text::quoted;

use crate::lists::{List, ListRow};
use crate::parse::{self, DecimalMark};
use crate::symbols::standard;

/// Each symbol's action on each ex-date, by the symbol's `standard` form.
pub type Actions = BTreeMap<NaiveDate, BTreeMap<String, Action>>;

/// The number in a field; `None` if it is blank or zero, as exports write "no action".
fn amount(row: ListRow<'_>, column: &str, mark: Option<DecimalMark>) -> Result<Option<f64>> {
    let text = row.text(column);
    let number = |text: &str| {
        let text = text.trim();
        match mark {
            Some(mark) => parse::number(text, mark),
            // 1.234 has a decimal point unless the file shows otherwise, but 1,234 could be either.
            None => parse::number(text, DecimalMark::Point).filter(|_| !text.contains(',')),
        }
    };
    let ratio = text
        .split_once([':', '/'])
        .or_else(|| text.split_once("-for-"))
        .filter(|_| column == "split");
    let value = match ratio {
        _ if parse::is_blank(text) => return Ok(None),
        Some((new, old)) => number(new).zip(number(old)).map(|(new, old)| new / old),
        None => number(text),
    };
    match value.filter(|value| value.is_finite() && *value >= 0.0) {
        Some(value) => Ok((value > 0.0).then_some(value)),
        None => {
            let example = if column == "split" {
                "4 for four for one, or 0.1 for one for ten"
            } else {
                "0.25"
            };
            Err(row.error(format!(
                "`{column}` is {}, not a positive number; write {example}",
                quoted(text)
            )))
        }
    }
}

/// Reads a CSV file of `date`, `symbol`, and `split` or `dividend` or both.
pub fn read(path: &Path) -> Result<Actions> {
    const AMOUNTS: [&str; 2] = ["split", "dividend"];
    let list = List::read(path, &["date", "symbol"], &AMOUNTS)?;
    let order = list.date_order(&["date"])?;
    let fields = || list.rows().flat_map(|row| AMOUNTS.map(|column| row.text(column)));
    if list.rows().next().is_some() && fields().all(str::is_empty) {
        let file = path.display();
        return Err(Error::usage(format!(
            "{file}: no row has a `split` or a `dividend`; check the columns' names"
        )));
    }
    let mark = fields().find_map(DecimalMark::shown_by);
    let mut actions = Actions::new();
    for row in list.rows() {
        let symbol = row.symbol()?;
        let action = actions
            .entry(row.date("date", order)?)
            .or_default()
            .entry(standard(symbol))
            .or_default();
        if let Some(split) = amount(row, "split", mark)?
            && action.split.replace(split).is_some()
        {
            return Err(row.error(format!(
                "{symbol} has a second split on this date; remove one of the rows"
            )));
        }
        action.dividend += amount(row, "dividend", mark)?.unwrap_or(0.0);
    }
    Ok(actions)
}
