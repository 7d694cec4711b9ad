//! The section `[forecast]`, and its file of positions.

use std::collections::BTreeMap;
use std::path::Path;

use chrono::NaiveDate;
use leadlag_core::error::Result;
use leadlag_core::text::quoted;
use leadlag_ingest::lists::{List, ListRow};
use leadlag_ingest::parse::{self, DecimalMark};
use leadlag_ingest::symbols::folded;

use crate::config::source::Section;

/// The portfolios that every basket has.
pub const EQUAL_WEIGHT: &str = "equal_weight";
pub const MINIMUM_VARIANCE: &str = "minimum_variance";

const MOST_LEVELS: usize = 10;
/// The largest weight. Amounts of money are within it, and their squares do not overflow.
const LARGEST_WEIGHT: f64 = 1e15;

#[derive(Clone, Debug)]
pub struct ForecastSettings {
    /// The confidence levels, in ascending order.
    pub levels: Vec<f64>,
    pub positions: Positions,
}

/// The weight of each symbol that a portfolio holds. None is zero.
pub type Weights = BTreeMap<String, f64>;

#[derive(Clone, Debug, Default)]
pub struct Positions {
    /// The file, for messages.
    pub file: String,
    /// Each portfolio's weights from each date on. Those without a date hold from the start.
    pub portfolios: BTreeMap<String, BTreeMap<Option<NaiveDate>, Weights>>,
}

/// A portfolio as it is held on some date.
#[derive(Clone, Copy)]
pub struct Holding<'a> {
    pub portfolio: &'a str,
    pub since: Option<NaiveDate>,
    pub weights: &'a Weights,
}

impl ForecastSettings {
    pub fn read(mut section: Section<'_>, folder: &Path) -> Result<Self> {
        let file: Option<String> = section.take("positions")?;
        let mut levels: Vec<f64> = section.take("levels")?.unwrap_or(vec![0.975, 0.99]);
        section.finish()?;
        section.require(
            (1..=MOST_LEVELS).contains(&levels.len())
                && levels.iter().all(|level| *level > 0.5 && *level < 1.0),
            "levels",
            format!(
                "`levels` must be 1 to {MOST_LEVELS} numbers between 0.5 and 1, as in [0.975, 0.99]"
            ),
        )?;
        levels.sort_by(f64::total_cmp);
        levels.dedup();
        let positions = file.map(|file| Positions::read(&folder.join(file))).transpose()?;
        Ok(Self { levels, positions: positions.unwrap_or_default() })
    }
}

impl Positions {
    fn read(path: &Path) -> Result<Self> {
        let list = List::read(path, &["portfolio", "symbol", "weight"], &["date"])?;
        let order = list.date_order(&["date"])?;
        let mark = list.rows().find_map(|row| DecimalMark::shown_by(&split_weight(row).0));
        let mut positions = Self { file: path.display().to_string(), ..Self::default() };
        let mut spellings = BTreeMap::new();
        for row in list.rows() {
            let portfolio = match row.text("portfolio") {
                name @ (EQUAL_WEIGHT | MINIMUM_VARIANCE) => {
                    return Err(row.error(format!("every basket has `{name}`; take another name")));
                }
                name if !name.is_empty() && !name.contains(char::is_control) => name,
                _ => return Err(row.error("`portfolio` needs a name, on one line")),
            };
            // A slip in one row would split a portfolio, and leave each part without its hedge.
            let first =
                *spellings.entry(folded(portfolio.trim_end_matches('.'))).or_insert(portfolio);
            if first != portfolio {
                return Err(row.error(format!(
                    "the portfolio {} is spelt {} above; spell it one way, or give two portfolios names that differ more",
                    quoted(portfolio),
                    quoted(first)
                )));
            }
            let is_dated = !parse::is_blank(row.text("date")) && row.text("date") != "NaT";
            let since = is_dated.then(|| row.date("date", order)).transpose()?;
            let dates = positions.portfolios.entry(portfolio.to_owned()).or_default();
            let symbol = row.symbol()?;
            if dates
                .entry(since)
                .or_default()
                .insert(symbol.to_owned(), weight(row, mark)?)
                .is_some()
            {
                return Err(row.error(format!(
                    "{symbol} is in {} twice; add its weights up in one row",
                    quoted(portfolio)
                )));
            }
        }
        let all = positions.portfolios.values_mut().flat_map(BTreeMap::values_mut);
        all.for_each(|weights| weights.retain(|_, weight| *weight != 0.0));
        Ok(positions)
    }

    /// The portfolios that hold anything at a date's close.
    pub fn on(&self, date: NaiveDate) -> impl Iterator<Item = Holding<'_>> {
        self.portfolios.iter().filter_map(move |(portfolio, dates)| {
            let (&since, weights) = dates.range(..=Some(date)).next_back()?;
            (!weights.is_empty()).then_some(Holding { portfolio, since, weights })
        })
    }
}

/// A weight's number, and the divisor that a percent sign or an accountant's parentheses or
/// trailing minus stand for.
fn split_weight(row: ListRow<'_>) -> (String, f64) {
    let text = row.text("weight");
    let enclosed = text.strip_prefix('(').and_then(|text| text.strip_suffix(')'));
    let (text, sign) = enclosed.or(text.strip_suffix('-')).map_or((text, 1.0), |text| (text, -1.0));
    let (text, unit) = text.strip_suffix('%').map_or((text, 1.0), |text| (text, 100.0));
    (text.trim().replace('−', "-"), sign * unit)
}

/// `mark` is the decimal mark, if any of the file's weights shows it.
fn weight(row: ListRow<'_>, mark: Option<DecimalMark>) -> Result<f64> {
    let (text, divisor) = split_weight(row);
    let shown = quoted(row.text("weight"));
    match parse::number(&text, mark.unwrap_or(DecimalMark::Point)) {
        Some(_) if mark.is_none() && text.contains(',') => Err(row.error(format!(
            "the comma in {shown} may mark decimals or thousands; write the weight with a point"
        ))),
        Some(number) if number.abs() <= LARGEST_WEIGHT => Ok(number / divisor),
        _ => Err(row.error(format!(
            "`weight` is {shown}, not a number; write a share of the portfolio's value, such as 0.05 or 5%"
        ))),
    }
}
