//! The stage that puts the portfolios under each forecast, and sets yesterday's beside today's returns.

use std::collections::BTreeMap;

use chrono::NaiveDate;
use leadlag_core::error::{Error, Result};
use leadlag_core::forecast::portfolio::{
    Tail, contributions, equal_weights, minimum_variance_weights,
};
use leadlag_core::text::{listed, quoted, suggestion};
use leadlag_storage::fingerprint;
use leadlag_warehouse::manifest::Manifest;
use leadlag_warehouse::tables::{
    self, ForecastVarianceRow, PortfolioReturnRow, PortfolioRiskRow, RiskContributionRow,
};
use nalgebra::DVector;
use serde_json::json;

use super::day::Returns;
use super::stored::{Name, StoredForecast, read_forecasters};
use leadlag_ingest::symbols;

use crate::config::forecast::{EQUAL_WEIGHT, ForecastSettings, Holding, MINIMUM_VARIANCE};
use crate::day::fit_rows::DayRows;
use crate::plan::stage::{DayTable, Declaration, Inputs, Need, Schedule};
use crate::stages::stage::{Computed, Request, Stage};

/// A portfolio is scored on a day if this share of its gross weight has a return.
const LEAST_COVERAGE: f64 = 0.5;

pub struct PortfolioRisk<'a>(pub &'a ForecastSettings);

impl Stage for PortfolioRisk<'_> {
    fn declaration(&self) -> Declaration {
        let needs = vec![
            Need::last(2, &tables::FORECAST_VARIANCES),
            Need::last(2, &tables::FORECAST_EXPOSURES),
            Need::last(2, &tables::FORECASTERS),
            Need::last(1, &tables::RETURNS),
            Need::last(1, &tables::DAY_FLAGS),
        ];
        let writes =
            vec![&tables::PORTFOLIO_RISK, &tables::RISK_CONTRIBUTIONS, &tables::PORTFOLIO_RETURNS];
        // A day's key holds only the positions in force, so that a new date's leave the past alone.
        let checksums: Vec<BTreeMap<Option<NaiveDate>, String>> =
            (self.0.positions.portfolios.iter())
                .map(|(name, dates)| {
                    let checksum = |weights| fingerprint(json!((name, weights)).to_string());
                    dates.iter().map(|(since, weights)| (*since, checksum(weights))).collect()
                })
                .collect();
        let in_force = move |day: &Manifest| {
            let latest =
                checksums.iter().filter_map(|all| all.range(..=Some(day.date)).next_back());
            Some(latest.map(|(_, checksum)| checksum.as_str()).collect::<String>())
        };
        let mut declaration = Declaration {
            day_settings: Some(Box::new(in_force)),
            covers_outdated_fits: true,
            ..Declaration::new(Schedule::EachDay("portfolio_risk"), 1, needs, writes)
        };
        declaration.settings.options.insert("levels", &self.0.levels);
        declaration
    }

    fn compute(&self, request: &Request<'_>) -> Result<Computed> {
        let inputs = &request.inputs;
        let variances = inputs.latest(&tables::FORECAST_VARIANCES)?;
        let date = variances.day.date;
        let batches = (variances.read()?, inputs.latest(&tables::FORECAST_EXPOSURES)?.read()?);
        let mut computed = Computed::default();
        for (name, forecast) in StoredForecast::read(&batches.0, &batches.1)? {
            for (portfolio, weights) in self.portfolios(&forecast, date)? {
                self.add_risk(&mut computed.rows, (date, name, portfolio), &forecast, &weights);
            }
        }
        self.add_returns(&mut computed.rows, inputs, date)?;
        for (holding, problem) in self.unpriced(&variances)? {
            // Positions without a date also reach back to before a name was listed.
            match holding.since {
                Some(_) => computed.errors.push(problem),
                None => computed.warnings.push(format!("and perhaps later: {problem}")),
            }
        }
        Ok(computed)
    }

    /// Every run fails while the latest forecast cannot price a portfolio.
    fn check(&self, days: &Inputs<'_>) -> Result<Vec<String>> {
        if self.0.positions.portfolios.is_empty() {
            return Ok(Vec::new());
        }
        Ok(match days.last_with(&tables::FORECAST_VARIANCES) {
            Some(latest) => self.unpriced(&latest)?.into_iter().map(|(_, text)| text).collect(),
            None => vec![format!(
                "{}: no portfolio has a risk, since there is no forecast; it takes a converged `risk` fit without `window`, `pairwise` or `against`",
                self.0.positions.file
            )],
        })
    }
}

impl PortfolioRisk<'_> {
    /// The portfolios of a date whose symbols are all in a forecast, with their weights over it.
    fn portfolios(
        &self,
        stored: &StoredForecast<'_>,
        date: NaiveDate,
    ) -> Result<Vec<(&str, DVector<f64>)>> {
        let size = stored.symbols.len();
        let least = minimum_variance_weights(&stored.forecast.covariance)
            .ok_or_else(|| Error::internal("a forecast is not positive definite"))?;
        let mut portfolios = vec![(EQUAL_WEIGHT, equal_weights(size)), (MINIMUM_VARIANCE, least)];
        portfolios.extend(self.0.positions.on(date).filter_map(|holding| {
            let mut weights = DVector::zeros(size);
            for (symbol, weight) in holding.weights {
                weights[symbols::find(symbol, &stored.symbols)?] += *weight;
            }
            Some((holding.portfolio, weights))
        }));
        Ok(portfolios)
    }

    fn add_risk(
        &self,
        rows: &mut DayRows,
        (date, [basket, fit], portfolio): (NaiveDate, Name<'_>, &str),
        stored: &StoredForecast<'_>,
        weights: &DVector<f64>,
    ) {
        let (volatility, parts) = contributions(&stored.forecast.covariance, weights);
        rows.extend(self.0.levels.iter().map(|&level| {
            let tail = Tail::at(level);
            PortfolioRiskRow {
                date,
                basket,
                fit,
                portfolio,
                level,
                volatility,
                value_at_risk: volatility * tail.value_at_risk,
                expected_shortfall: volatility * tail.expected_shortfall,
            }
        }));
        let held = (0..weights.len()).filter(|&index| weights[index] != 0.0);
        rows.extend(held.map(|index| RiskContributionRow {
            date,
            basket,
            fit,
            portfolio,
            symbol: stored.symbols[index],
            weight: weights[index],
            contribution: parts[index],
        }));
    }

    /// Scores the portfolios of the stored session before `date`.
    fn add_returns(&self, rows: &mut DayRows, inputs: &Inputs<'_>, date: NaiveDate) -> Result<()> {
        let forecast_date = inputs.of(&tables::FORECASTERS)?[0].day.date;
        if forecast_date == date {
            return Ok(());
        }
        let before = |table| inputs.of(table)?[0].read();
        let variances = before(&tables::FORECAST_VARIANCES)?;
        let exposures = before(&tables::FORECAST_EXPOSURES)?;
        let states = before(&tables::FORECASTERS)?;
        let (forecasters, returns) = (read_forecasters(&states)?, Returns::read(inputs)?);
        for (name @ [basket, fit], stored) in StoredForecast::read(&variances, &exposures)? {
            let Some(forecaster) = forecasters.get(&name) else { continue };
            let returns = DVector::from_fn(stored.symbols.len(), |index, _| {
                returns.of(basket, stored.symbols[index]).0
            });
            for (portfolio, all) in self.portfolios(&stored, forecast_date)? {
                let weights =
                    all.zip_map(&returns, |x, value| if value.is_nan() { 0.0 } else { x });
                if weights.lp_norm(1) < LEAST_COVERAGE * all.lp_norm(1) {
                    continue;
                }
                let gains = weights.iter().zip(&returns).map(|(weight, value)| weight * value);
                rows.push(PortfolioReturnRow {
                    date,
                    basket,
                    fit,
                    portfolio,
                    forecast_date,
                    close_to_close: gains.filter(|gain| !gain.is_nan()).sum(),
                    volatility: contributions(&stored.forecast.covariance, &weights).0,
                    ewma_volatility: forecaster.benchmark().variance_of(&weights).sqrt(),
                });
            }
        }
        Ok(())
    }

    /// The day's portfolios that no one forecast covers, each with a message that names what it lacks.
    fn unpriced(&self, variances: &DayTable) -> Result<Vec<(Holding<'_>, String)>> {
        let batch = variances.read()?;
        let mut members: BTreeMap<Name<'_>, Vec<&str>> = BTreeMap::new();
        for row in ForecastVarianceRow::read(&batch)? {
            members.entry([row.basket, row.fit]).or_default().push(row.symbol);
        }
        let problem = |holding: Holding<'_>| {
            let lacking = |members: &[&str]| -> Vec<&String> {
                let names = holding.weights.keys();
                names.filter(|name| symbols::find(name, members).is_none()).collect()
            };
            let ([basket, _], symbols) =
                members.iter().min_by_key(|(_, all)| lacking(all).len())?;
            let lacking = lacking(symbols);
            let hint = suggestion(lacking.first()?, symbols.iter().copied());
            Some(format!(
                "{}: the portfolio {} has no risk, since it holds {}, which the forecast of the basket `{basket}` lacks; one basket must have all of a portfolio's symbols{hint}",
                self.0.positions.file,
                quoted(holding.portfolio),
                listed(&lacking, 20),
            ))
        };
        let holdings = self.0.positions.on(variances.day.date);
        Ok(holdings.filter_map(|holding| Some((holding, problem(holding)?))).collect())
    }
}
