//! A scenario file: the process, and the keys that turn its prices into trades.

use chrono::NaiveDate;
use leadlag_core::error::Result;
use leadlag_core::simulate::scenario::{Process, Scenario};
use leadlag_core::time::market::{Market, Session};
use leadlag_core::time::zone::date_of;
use leadlag_ingest::parse::{self, Moment};

use crate::config::source::Source;

/// A scenario, and how its prices become trades.
pub struct Simulation {
    pub(super) scenario: Scenario,
    pub(super) sessions: Vec<(NaiveDate, Session)>,
    pub(super) seed: u64,
    pub(super) price: f64,
    pub(super) tick: f64,
    /// The share of traded seconds that come with a bad print.
    pub(super) bad_prints: f64,
    /// For `thin_market`: stocks, trades in all, and stocks that split.
    pub(super) stocks: usize,
    pub(super) trades: usize,
    pub(super) splits: usize,
}

impl Simulation {
    pub fn read(source: &Source) -> Result<Self> {
        let mut root = source.root()?;
        let days = root.take::<usize>("days")?;
        let start = root.take::<toml::Value>("start")?;
        let seed = root.take("seed")?.unwrap_or(1);
        let bad_prints = root.take("bad_prints")?.unwrap_or(0.001);
        let price = root.take("price")?.unwrap_or(100.0);
        let tick = root.take("tick")?.unwrap_or(0.01);
        let stocks = root.take("stocks")?.unwrap_or(73);
        let trades = root.take("trades")?.unwrap_or(76_000);
        let splits = root.take("splits")?.unwrap_or(0);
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
        root.require((1..=200).contains(&stocks), "stocks", "`stocks` must be from 1 to 200")?;
        root.require(trades <= 50_000_000, "trades", "`trades` must be at most 50000000")?;
        let market = Market::default();
        let sessions = date_of(start)
            .iter_days()
            .filter_map(|date| Some((date, market.session(date)?)))
            .take(days)
            .collect();
        Ok(Self { scenario, sessions, seed, price, tick, bad_prints, stocks, trades, splits })
    }
}
