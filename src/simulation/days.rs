//! A process's prices as each day's trades.

use std::path::Path;

use chrono::NaiveDate;
use leadlag_core::error::{Error, Result};
use leadlag_core::grid::{SECOND, Series};
use leadlag_core::simulate::scenario::{Each, Process, Scenario};
use leadlag_core::simulate::thin_market;
use leadlag_core::time::market::Session;
use leadlag_core::time::zone::{DAY, day_number};
use leadlag_numerics::{Random, parallel};
use nalgebra::DMatrix;

use super::settings::Simulation;
use super::trade_file::{Print, save, save_trades};
use super::truth::{add_matrix, save_parameters};

impl Simulation {
    /// The price `ticks` ticks from the nearest to a log price.
    fn on_tick(&self, log_price: f64, ticks: i64) -> f64 {
        (((self.price * log_price.exp() / self.tick).round() + ticks as f64).max(1.0)
            * self.tick
            * 1e6)
            .round()
            / 1e6
    }

    pub(super) fn write_days(&self, folder: &Path) -> Result<usize> {
        // Rounding to ticks supplies a part of the noise.
        let noise = self.scenario.noise_variance();
        let rounding = (self.tick / self.price).powi(2) / 12.0;
        let ratios = self.scenario.deviations().zip_map(&noise, |deviation, noise| {
            deviation * deviation / (noise - rounding).max(0.01 * noise)
        });
        let scenario = Scenario {
            signal_to_noise: Some(Each::BySymbol(ratios.data.into())),
            ..self.scenario.clone()
        };
        let write_day = |(date, session): &(NaiveDate, Session)| -> Result<_> {
            let mut random = Random::new(self.seed, day_number(*date) as u64);
            let day = scenario.day(((session.close - session.open) / SECOND) as usize, &mut random);
            let day = day.ok_or_else(|| {
                Error::usage(format!("the process diverged on {date}; lower `loading`"))
            })?;
            let prints = day
                .grid
                .series
                .iter()
                .flat_map(|series| self.prints(series, *session, &mut random))
                .collect();
            Ok((
                save_trades(&folder.join(format!("trades/{date}.parquet")), prints, &mut random)?,
                day.covariance,
            ))
        };
        let days = parallel::try_map(&self.sessions, write_day)?;

        let names = scenario.names();
        let size = scenario.size();
        let mut covariances = "date,symbol_a,symbol_b,covariance\n".to_owned();
        self.sessions.iter().zip(&days).for_each(|((date, _), (_, matrix))| {
            add_matrix(&mut covariances, &date.to_string(), &names, matrix)
        });
        save(&folder.join("_truth/covariances.csv"), covariances)?;
        let cells: i64 =
            self.sessions.iter().map(|(_, session)| (session.close - session.open) / SECOND).sum();
        let matrices = [
            ("lead_lag", scenario.lead_lag()),
            ("adjustment", DMatrix::identity(size, size) - scenario.lead_lag()),
            (
                "efficient_covariance",
                days.iter().map(|day| &day.1).sum::<DMatrix<f64>>() / cells as f64,
            ),
            ("noise_variance", DMatrix::from_diagonal(&noise)),
        ];
        let has_gaussian_noise =
            matches!(scenario.process, Process::Mla | Process::StochasticVolatility);
        save_parameters(folder, &names, &matrices[..3 + usize::from(has_gaussian_noise)])?;
        Ok(days.iter().map(|day| day.0).sum())
    }

    /// Each second's price as the median of up to five trades, and now and then a bad print.
    fn prints<'a>(
        &self,
        series: &'a Series,
        session: Session,
        random: &mut Random,
    ) -> Vec<Print<'a>> {
        let mut prints = Vec::new();
        let mut last = 0.0;
        for (index, (cell, log_price)) in series.observed().enumerate() {
            let start = session.open + i64::from(cell) * SECOND;
            let side = if log_price > std::mem::replace(&mut last, log_price) { 1 } else { -1 };
            let mut print = |ticks| {
                let time = start + 1000 * random.below(1_000_000) as i64;
                let condition = ["@", "@", "@F", "@  I"][random.below(4)];
                Print {
                    time,
                    name: &series.name,
                    price: self.on_tick(log_price, ticks),
                    condition,
                    correction: 0,
                    side,
                }
            };
            let all = [print(0), print(0), print(0), print(1), print(-1)];
            prints.extend(&all[..[1, 1, 1, 2, 2, 3, 5][random.below(7)]]);
            if random.uniform() < self.bad_prints {
                let off = Print { price: self.on_tick(log_price + 0.02, 0), ..all[0] };
                let is_followed_by_a_gap =
                    series.cells.get(index + 1).is_some_and(|next| *next > cell + 1);
                prints.push(match random.below(5) {
                    0 => Print { price: 0.0, ..off },
                    1 => Print { correction: 8, ..off },
                    2 => Print { condition: "@ Z", ..off },
                    3 if is_followed_by_a_gap => Print { time: off.time + SECOND, ..off },
                    _ => Print {
                        time: session.close + (off.time - session.open) / 8000 * 1000,
                        condition: "@ T",
                        ..off
                    },
                });
            }
        }
        prints
    }

    pub(super) fn write_thin_market(&self, folder: &Path) -> Result<usize> {
        let &Self { stocks: size, trades, splits, .. } = self;
        let mut random = Random::new(self.seed, 0);
        let sessions: Vec<_> = self
            .sessions
            .iter()
            .map(|(_, session)| {
                (session.open as f64 / DAY as f64, session.close as f64 / DAY as f64)
            })
            .collect();
        let market = thin_market::simulate(size, trades, splits, &sessions, &mut random);
        let mut prints = Vec::new();
        for stock in &market.stocks {
            let print = |&(time, price): &(f64, f64)| Print {
                time: (time * DAY as f64) as i64,
                name: &stock.name,
                price: self.on_tick(price, 0),
                condition: "@",
                correction: 0,
                side: 0,
            };
            prints.extend(stock.trades.iter().map(print));
        }
        let names: Vec<String> = market.stocks.iter().map(|stock| stock.name.clone()).collect();
        let split = self.sessions[self.sessions.len() / 2].0;
        let events: String =
            names.iter().take(splits).map(|name| format!("{name},{split},{split}\n")).collect();
        save(&folder.join("_truth/events.csv"), format!("symbol,from,to\n{events}"))?;
        let value = |(day, stock): (usize, usize)| {
            format!(
                "{},{},{}\n",
                self.sessions[day].0,
                names[stock],
                self.price * market.values[(stock, day)].exp()
            )
        };
        let values: String = (0..sessions.len())
            .flat_map(|day| (0..size).map(move |stock| (day, stock)))
            .map(value)
            .collect();
        save(&folder.join("_truth/values.csv"), format!("date,symbol,value\n{values}"))?;
        let matrices = [
            ("efficient_covariance", market.covariance.clone()),
            ("noise_variance", DMatrix::from_diagonal(&market.noise_variance)),
        ];
        save_parameters(folder, &names, &matrices)?;
        save_trades(&folder.join("trades/trades.parquet"), prints, &mut random)
    }
}
