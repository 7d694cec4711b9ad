//! The mean correlograms of pairs of symbols.

use std::collections::{BTreeMap, BTreeSet};

use arrow::array::RecordBatch;
use leadlag_core::error::Result;
use leadlag_core::models::estimates::pairs;
use leadlag_core::models::model::Topic;
use leadlag_warehouse::records::{record, values};

use super::charts::{self, Axes, Line, STYLES};
use super::mean_model::MeanModel;
use super::page::Section;
use super::queries::{Mean, Queries, any_of};
use crate::summary::ranking::ends;

/// The most lags drawn on each side of a correlogram.
const MOST_LAGS: usize = 30;

record! { struct Lag<'a> { leader: &'a str, follower: &'a str, lag_seconds: f64 } }

/// The fits whose correlograms can be averaged over days.
fn fits<'a>(queries: &Queries<'a>) -> Vec<&'a str> {
    let fits = queries.fits_of(Topic::Correlogram).filter(|fit| queries.has_one_step(fit));
    fits.take(STYLES).collect()
}

/// Adds the correlograms of as many symbols, from both ends of the ranking, as give at most `most_pairs`.
pub fn add(
    section: &mut Section,
    queries: &Queries<'_>,
    mut ranked: Vec<String>,
    most_pairs: usize,
) -> Result<()> {
    if let (true, Some(fit)) = (ranked.is_empty(), fits(queries).first()) {
        let query = format!(
            "SELECT DISTINCT symbol_a {} ORDER BY 1",
            queries.converged("covariances", fit)
        );
        let batch = queries.sql.query(&query)?;
        ranked = values(&batch, "symbol_a")?.into_iter().map(str::to_owned).collect();
    }
    let all = ranked.len();
    let count = (2..).take_while(|count| count * (count - 1) / 2 <= most_pairs).last().unwrap_or(2);
    let symbols = ends(ranked, count);
    let chosen: Vec<_> = pairs(symbols.len()).map(|(a, b)| [&*symbols[a], &*symbols[b]]).collect();
    let limit = match all > count {
        true => format!(" Of {all} symbols, these are the {count} at the ends of the ranking."),
        false => String::new(),
    };
    add_pairs(section, queries, ["Correlograms", &limit], &chosen)
}

/// Adds a chart for each pair, with a line for each fit. `remark` ends the figure's note.
pub fn add_pairs(
    section: &mut Section,
    queries: &Queries<'_>,
    [title, remark]: [&str; 2],
    pairs: &[[&str; 2]],
) -> Result<()> {
    if pairs.is_empty() {
        return Ok(());
    }
    let fits = fits(queries);
    let among = any_of(BTreeSet::from_iter(pairs.concat()));
    let condition = format!("leader IN {among} AND follower IN {among}");
    let query = |fit: &&str| {
        queries.run(queries.means(
            ["correlogram_tests", "correlograms", "correlation"],
            fit,
            "leader, follower, lag_seconds",
            &condition,
        ))
    };
    let results: Vec<_> = fits.iter().map(query).collect::<Result<_>>()?;

    let note = format!(
        "The correlation of one symbol's return with the other's earlier or later one: means across days, with 95% bands.{remark}"
    );
    // A correlation between returns depends on their length, so each step has its own axis.
    let mut by_step: BTreeMap<u64, Vec<usize>> = BTreeMap::new();
    for (index, (_, batch)) in
        results.iter().enumerate().filter(|(_, result)| result.1.num_rows() > 0)
    {
        let lags = values::<f64>(batch, "lag_seconds")?.into_iter().filter(|lag| *lag > 0.0);
        by_step.entry(lags.map(f64::to_bits).min().unwrap_or(0)).or_default().push(index);
    }
    for (step, indices) in &by_step {
        let title = match by_step.len() {
            1 => title.to_owned(),
            _ => format!("{title} at a step of {} s", f64::from_bits(*step)),
        };
        let step = f64::from_bits(*step);
        let mut sql: Vec<&str> = indices.iter().map(|index| results[*index].0.as_str()).collect();
        let mut note = note.clone();
        let with_f =
            |index: &&usize| queries.fits_of(Topic::LeadLag).any(|fit| fit == fits[**index]);
        let mut mean_model = None;
        if let Some(&index) = indices.iter().find(with_f).filter(|_| fits.len() < STYLES) {
            let model = read_mean_model(queries, fits[index], &results[index].1, step)?;
            mean_model = model.map(|model| (index, model));
        }
        if let Some((_, model)) = &mean_model {
            sql.push(&model.sql);
            note += " On sparse days the noise in each day's F makes these means too low, so read the level from the line of the mean F.";
        }
        let figure = section.figure(title, note, sql.join(";\n\n"));
        for &[first, second] in pairs {
            let mut lines = Vec::new();
            for &style in indices {
                let (name, points) = (fits[style], correlogram(&results[style].1, first, second)?);
                if let Some((_, model)) = mean_model.as_ref().filter(|(index, _)| *index == style) {
                    let point = |&[lag, ..]: &[f64; 4]| {
                        let [value, low, high] = model.at([first, second], lag / step)?;
                        Some([lag, value, low, high])
                    };
                    let points = points.iter().filter_map(point).collect();
                    lines.push(Line {
                        name: format!("{name}, at the mean F"),
                        style: STYLES - 1,
                        points,
                    });
                }
                lines.push(Line { name: name.to_owned(), style, points });
            }
            lines.retain(|line| !line.points.is_empty());
            let axes = Axes {
                x: "lag (seconds)",
                y: "correlation",
                wide: false,
                sides: Some([second, first]),
            };
            figure.add_chart(format!("{first} and {second}"), charts::lines(&lines, axes)?, &lines);
        }
    }
    Ok(())
}

/// The model at a fit's mean estimates, for the lags in `means`. A fit with `scale = "efficient"`
/// has none, since its own correlations at lag 0 are not 1 and it is on another scale.
fn read_mean_model(
    queries: &Queries<'_>,
    fit: &str,
    means: &RecordBatch,
    step: f64,
) -> Result<Option<MeanModel>> {
    let mut rows = Lag::read(means)?.zip(Mean::read(means)?);
    let last = rows.clone().map(|(lag, _)| lag.lag_seconds).fold(0.0, f64::max);
    let own = rows.find(|(lag, _)| lag.leader == lag.follower && lag.lag_seconds == 0.0);
    match own {
        Some((_, own)) if step > 0.0 && (own.mean - 1.0).abs() < 1e-9 => {
            MeanModel::read(queries, fit, (last / step).round() as usize)
        }
        _ => Ok(None),
    }
}

/// One pair's points, with `first` leading at the positive lags.
fn correlogram(means: &RecordBatch, first: &str, second: &str) -> Result<Vec<[f64; 4]>> {
    let signed = |(lag, mean): (Lag<'_>, Mean)| match (lag.leader, lag.follower) {
        pair if pair == (first, second) => Some((lag.lag_seconds, mean)),
        pair if pair == (second, first) && lag.lag_seconds > 0.0 => Some((-lag.lag_seconds, mean)),
        _ => None,
    };
    let mut lags: Vec<_> = Lag::read(means)?.zip(Mean::read(means)?).filter_map(signed).collect();
    lags.sort_by(|(early, _), (late, _)| early.total_cmp(late));
    let stride = (lags.len() / 2).div_ceil(MOST_LAGS).max(1);
    let shown = lags.iter().skip(lags.len() / 2 % stride).step_by(stride);
    Ok(shown.map(|(lag, mean)| mean.point(*lag)).collect())
}
