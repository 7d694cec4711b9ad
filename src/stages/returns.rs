//! The stage of daily returns. It flags an overnight move that looks like an undeclared split.

use std::collections::BTreeMap;

use chrono::NaiveDate;
use leadlag_core::error::Result;
use leadlag_core::grid::split_venue;
use leadlag_core::returns::{self, Action, Ends};
use leadlag_ingest::symbols::listed_as;
use leadlag_numerics::statistics::median;
use leadlag_storage::fingerprint;
use leadlag_warehouse::tables::{self, DayFlagRow, EndsRow, ReturnRow, SPLIT_FLAG};
use serde_json::json;

use super::stage::{Computed, Request, Stage};
use crate::config::pipeline::Pipeline;
use crate::plan::stage::{Declaration, Need, Schedule};

/// With fewer symbols, their median overnight return is not the market's.
const FEWEST_FOR_MARKET: usize = 5;

struct Returns<'a>(&'a Pipeline);

pub fn stage(pipeline: &Pipeline) -> Option<Box<dyn Stage + '_>> {
    Some(Box::new(Returns(pipeline)))
}

fn ends(row: EndsRow<'_>) -> Ends {
    Ends { open: row.open, close: row.close, volatility: row.volatility }
}

impl Stage for Returns<'_> {
    fn declaration(&self) -> Declaration {
        let (needs, writes) =
            (vec![Need::last(2, &tables::ENDS)], vec![&tables::RETURNS, &tables::DAY_FLAGS]);
        let mut declaration = Declaration::new(Schedule::EachDay("returns"), 2, needs, writes);
        let baskets: Vec<_> =
            self.0.baskets.iter().map(|basket| (&basket.name, basket.listed())).collect();
        declaration.settings.options.insert("baskets", fingerprint(json!(baskets).to_string()));
        declaration.is_others_row = Some(|row| !["", SPLIT_FLAG].contains(&row.flag));
        let (market, actions) = (self.0.market.clone(), self.0.actions.clone());
        // A day depends on the actions since the session before it.
        declaration.day_settings = Some(Box::new(move |day| {
            let is_new =
                |date: &NaiveDate| date.pred_opt().is_some_and(|eve| market.follows(eve, day.date));
            let new = actions.range(..=day.date).rev().take_while(|(date, _)| is_new(date));
            Some(fingerprint(json!(Vec::from_iter(new)).to_string()))
        }));
        declaration
    }

    fn compute(&self, request: &Request<'_>) -> Result<Computed> {
        let (pipeline, date) = (self.0, request.date.unwrap_or_default());
        let today = request.inputs.latest(&tables::ENDS)?.read()?;
        let before = request
            .inputs
            .of(&tables::ENDS)?
            .into_iter()
            .find(|ends| pipeline.market.follows(ends.day.date, date));
        let batch = before.as_ref().map(|ends| ends.read()).transpose()?;
        let earlier = batch.as_ref().map(EndsRow::read).transpose()?;
        let earlier: BTreeMap<_, _> =
            earlier.into_iter().flatten().map(|row| (row.symbol, ends(row))).collect();

        // An action whose date is no session takes effect on the next.
        let since = before.and_then(|ends| ends.day.date.succ_opt()).unwrap_or(date);
        let action = |series: &str| {
            let listed = pipeline.actions.range(since..=date).filter_map(|(_, actions)| {
                listed_as(split_venue(series).0).iter().find_map(|name| actions.get(name))
            });
            listed.fold(Action::default(), |all, next| Action {
                split: all
                    .split
                    .into_iter()
                    .chain(next.split)
                    .reduce(|first, second| first * second),
                dividend: all.dividend / next.split.unwrap_or(1.0) + next.dividend,
            })
        };
        let overnight = |row: &EndsRow<'_>| {
            earlier.get(row.symbol).map_or(f64::NAN, |earlier| {
                returns::overnight(*earlier, ends(*row), action(row.symbol))
            })
        };
        let mut all: Vec<f64> = EndsRow::read(&today)?
            .map(|row| overnight(&row))
            .filter(|value| value.is_finite())
            .collect();
        let market = if all.len() < FEWEST_FOR_MARKET { 0.0 } else { median(&mut all) };

        let mut computed = Computed::default();
        for row in EndsRow::read(&today)? {
            let EndsRow { symbol, open, close, .. } = row;
            let mut overnight = overnight(&row);
            // A split of 1 is the user's word that the move is real.
            if let Some(earlier) = earlier.get(symbol).filter(|_| action(symbol).split != Some(1.0))
                && let Some(split) = returns::likely_split(overnight, market, *earlier, ends(row))
            {
                self.flag(&mut computed, row, earlier.close, split);
                overnight = f64::NAN;
            }
            let open_to_close = (close / open).ln();
            computed.rows.push(ReturnRow {
                date,
                symbol,
                open,
                close,
                overnight,
                open_to_close,
                close_to_close: overnight + open_to_close,
            });
        }
        Ok(computed)
    }
}

impl Returns<'_> {
    fn flag(
        &self,
        computed: &mut Computed,
        EndsRow { date, symbol, open, .. }: EndsRow<'_>,
        earlier_close: f64,
        split: f64,
    ) {
        let detail = &format!(
            "it closed at {} and opens at {}, as after a split of {}",
            earlier_close as f32, open as f32, split as f32
        );
        let series = [symbol.to_owned()];
        for basket in self
            .0
            .baskets
            .iter()
            .filter(|basket| basket.series(date, series.iter()).contains(&symbol))
        {
            computed.rows.push(DayFlagRow {
                date,
                basket: &basket.name,
                symbol: Some(symbol),
                flag: SPLIT_FLAG,
                detail,
            });
        }
        computed.warnings.push(format!(
            "{symbol} is flagged {SPLIT_FLAG}: {detail}; its overnight return is left out until `actions` under [input] gives the split, or a split of 1 if the move is real"
        ));
    }
}
