//! `leadlag simulate`: raw trades as a vendor would ship them, with the truth beside them.

use std::fmt::Write as _;
use std::path::Path;

use chrono::NaiveDate;
use nalgebra::DMatrix;
use rayon::prelude::*;

use super::scenario::{Process, Scenario};
use super::thin_market;
use crate::error::{Error, Result};
use crate::grid::{SECOND, Series, split_venue};
use crate::models::estimates::elements;
use crate::numeric::Random;
use crate::pipeline::source::Source;
use crate::trades::market::{Market, Session};
use crate::trades::parse::{self, Moment};
use crate::trades::zone::{DAY, date_of, day_number};
use crate::warehouse::rows::{self, Rows, cells};
use crate::warehouse::tables::Table;
use crate::warehouse::tables::Type::{Integer, Number, Text, Timestamp};

static TRADES: Table = Table::passing(
    "trades",
    &[
        &[
            ("timestamp", Timestamp, ""),
            ("symbol", Text, ""),
            ("price", Number, ""),
            ("size", Integer, ""),
        ],
        &[
            ("venue", Text, ""),
            ("condition", Text, ""),
            ("correction", Integer, ""),
            ("side", Integer, ""),
        ],
    ],
);

/// A scenario, and how its prices become trades.
pub struct Simulation {
    scenario: Scenario,
    sessions: Vec<(NaiveDate, Session)>,
    seed: u64,
    price: f64,
    tick: f64,
    /// The share of traded seconds that come with a bad print.
    bad_prints: f64,
    /// For `thin_market`: stocks, trades in all, and stocks that split.
    thin: [usize; 3],
}

/// One row of a trade file.
#[derive(Clone, Copy)]
struct Print<'a> {
    time: i64,
    name: &'a str,
    price: f64,
    condition: &'static str,
    correction: i64,
    side: i64,
}

impl Simulation {
    pub fn read(source: &Source) -> Result<Self> {
        let mut root = source.root()?;
        let (days, start) = (root.take::<usize>("days")?, root.take::<toml::Value>("start")?);
        let (seed, bad_prints) =
            (root.take("seed")?.unwrap_or(1), root.take("bad_prints")?.unwrap_or(0.001));
        let (price, tick) =
            (root.take("price")?.unwrap_or(100.0), root.take("tick")?.unwrap_or(0.01));
        let thin = [
            root.take("stocks")?.unwrap_or(73),
            root.take("trades")?.unwrap_or(76_000),
            root.take("splits")?.unwrap_or(0),
        ];
        let scenario: Scenario = root.read_rest()?;
        scenario.check().map_err(|bad| root.error(bad.0, bad.1))?;

        let days = days.unwrap_or(if scenario.process == Process::ThinMarket { 1764 } else { 20 });
        let start = start.map_or("2014-01-02".to_owned(), |value| {
            value.as_str().map_or_else(|| value.to_string(), str::to_owned)
        });
        let Moment::Date(start) = parse::moment(&start, None) else {
            return Err(root.error("start", "`start` must be a date, as in \"2014-01-02\""));
        };
        root.require((1..=10_000).contains(&days), "days", "`days` must be from 1 to 10000")?;
        root.require(price > 0.0 && price < 1e9, "price", "`price` must be above 0")?;
        root.require(
            tick >= 1e-6 && tick <= price / 100.0,
            "tick",
            "`tick` must be from 0.000001 to a hundredth of the price",
        )?;
        root.require(
            (0.0..=0.1).contains(&bad_prints),
            "bad_prints",
            "`bad_prints` must be from 0 to 0.1",
        )?;
        root.require((1..=200).contains(&thin[0]), "stocks", "`stocks` must be from 1 to 200")?;
        root.require(thin[1] <= 50_000_000, "trades", "`trades` must be at most 50000000")?;
        let market = Market::default();
        let sessions = date_of(start)
            .iter_days()
            .filter_map(|date| Some((date, market.session(date)?)))
            .take(days)
            .collect();
        Ok(Self { scenario, sessions, seed, price, tick, bad_prints, thin })
    }

    /// Writes `trades/`, `_truth/` and a pipeline file, with `fits` or else those that suit the
    /// process; returns the number of days and of trades.
    pub fn write(&self, folder: &Path, fits: Option<&str>) -> Result<(usize, usize)> {
        let (trades, truth) = (folder.join("trades"), folder.join("_truth"));
        if trades.exists() && !truth.exists()
            || folder.join("pipeline.toml").exists() && !truth.exists()
        {
            return Err(Error::usage(format!(
                "{} holds trades or a pipeline file that were not simulated; choose another --output",
                folder.display()
            )));
        }
        // Days of an earlier simulation must not mix with these; anything else is left alone.
        let earlier = std::fs::read_to_string(truth.join("files.txt")).unwrap_or_default();
        earlier
            .lines()
            .filter(|name| !name.contains(['/', '\\']))
            .for_each(|name| drop(std::fs::remove_file(trades.join(name))));
        let is_thin = self.scenario.process == Process::ThinMarket;
        let names = if is_thin {
            "trades.parquet\n".to_owned()
        } else {
            self.sessions.iter().map(|(date, _)| format!("{date}.parquet\n")).collect()
        };
        save(&truth.join("files.txt"), names)?;

        let count =
            if is_thin { self.write_thin_market(folder)? } else { self.write_days(folder)? };
        let suited = match self.scenario.process {
            Process::ThinMarket => {
                "\n[[fit]]\nmodel = \"thin_trading\"\nmin_observations = 10\nevents = \"_truth/events.csv\"\n"
            }
            Process::InformedTraders => {
                "\n[[fit]]\nmodel = \"price_discovery\"\n\n[[fit]]\nmodel = \"information_share\"\n"
            }
            Process::ScoreDriven | Process::FatTails => {
                "\n[[fit]]\nmodel = \"score_driven\"\n\n[[fit]]\nmodel = \"local_level\"\n"
            }
            Process::Mla | Process::StochasticVolatility => "",
        };
        let fits = fits.unwrap_or(suited);
        let name = if self.scenario.symbols.is_none() && self.scenario.size() == 5 {
            "banks"
        } else {
            "all"
        };
        let baskets = if is_thin {
            String::new()
        } else {
            format!("\n[baskets]\n{name} = {}\n", toml::Value::from(self.scenario.names()))
        };
        save(
            &folder.join("pipeline.toml"),
            format!(
                "[input]\npaths = [\"trades/\"]\n{baskets}{fits}\n[output]\npath = \"warehouse/\"\n"
            ),
        )?;
        Ok((self.sessions.len(), count))
    }

    /// The price `ticks` ticks from the nearest to a log price.
    fn on_tick(&self, log_price: f64, ticks: i64) -> f64 {
        (((self.price * log_price.exp() / self.tick).round() + ticks as f64).max(1.0)
            * self.tick
            * 1e6)
            .round()
            / 1e6
    }

    fn write_days(&self, folder: &Path) -> Result<usize> {
        // Rounding to ticks supplies a part of the noise.
        let (noise, rounding) =
            (self.scenario.noise_variance(), (self.tick / self.price).powi(2) / 12.0);
        let ratios = self.scenario.deviations().zip_map(&noise, |deviation, noise| {
            deviation * deviation / (noise - rounding).max(0.01 * noise)
        });
        let scenario = Scenario {
            signal_to_noise: Some(super::scenario::Each::Own(ratios.data.into())),
            ..self.scenario.clone()
        };
        let write_day = |(date, session): &(NaiveDate, Session)| {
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
        let days: Vec<_> = self.sessions.par_iter().map(write_day).collect::<Result<_>>()?;

        let (names, size) = (scenario.names(), scenario.size());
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
        let (mut prints, mut last) = (Vec::new(), 0.0);
        for (index, (cell, log_price)) in series.observed().enumerate() {
            let start = session.open + i64::from(cell) * SECOND;
            let side = if log_price > std::mem::replace(&mut last, log_price) { 1 } else { -1 };
            let mut print = |ticks| {
                let (time, condition) = (
                    start + 1000 * random.below(1_000_000) as i64,
                    ["@", "@", "@F", "@  I"][random.below(4)],
                );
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

    fn write_thin_market(&self, folder: &Path) -> Result<usize> {
        let ([size, trades, splits], mut random) = (self.thin, Random::new(self.seed, 0));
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

pub fn save(path: &Path, contents: impl AsRef<[u8]>) -> Result<()> {
    let write = || {
        std::fs::create_dir_all(path.parent().unwrap_or(path))?;
        std::fs::write(path, contents)
    };
    write().map_err(|cause| Error::storage(path.display(), cause))
}

fn save_trades(path: &Path, mut prints: Vec<Print<'_>>, random: &mut Random) -> Result<usize> {
    prints.sort_by_key(|print| print.time);
    let mut rows = Rows::new(&TRADES);
    for print in &prints {
        let (symbol, venue) = split_venue(print.name);
        let (size, venue) = (
            if print.condition.ends_with('I') { 1 + random.below(99) } else { 100 },
            venue.unwrap_or(["N", "P", "T"][random.below(3)]),
        );
        rows.push(
            &cells![print.time, symbol, print.price, size],
            &cells![venue, print.condition, print.correction, print.side],
        );
    }
    save(path, rows::encode(&rows.finish()?)?).map(|()| prints.len())
}

fn add_matrix(text: &mut String, label: &str, names: &[String], matrix: &DMatrix<f64>) {
    let field = |name: &String| {
        if name.contains([',', '"', '\n']) {
            format!("\"{}\"", name.replace('"', "\"\""))
        } else {
            name.clone()
        }
    };
    for (row, column) in
        elements(names.len()).filter(|(row, column)| row == column || label != "noise_variance")
    {
        // Writing to a string cannot fail.
        let _ = writeln!(
            text,
            "{label},{},{},{:e}",
            field(&names[row]),
            field(&names[column]),
            matrix[(row, column)]
        );
    }
}

fn save_parameters(
    folder: &Path,
    names: &[String],
    matrices: &[(&str, DMatrix<f64>)],
) -> Result<()> {
    let mut text = "parameter,row_symbol,column_symbol,value\n".to_owned();
    matrices.iter().for_each(|(label, matrix)| add_matrix(&mut text, label, names, matrix));
    save(&folder.join("_truth/parameters.csv"), text)
}
