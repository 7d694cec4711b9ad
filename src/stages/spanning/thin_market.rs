//! `thin_trading` over all days, and its valuations.

use std::collections::{BTreeMap, BTreeSet};

use chrono::NaiveDate;
use leadlag_core::error::Result;
use leadlag_core::models::estimates::FitError;
use leadlag_core::models::thin_trading::Stock;
use leadlag_core::models::{Estimates, ThinTrading};
use leadlag_core::text::listed;
use leadlag_core::time::calendar::Calendar;
use leadlag_core::time::zone::DAY;
use leadlag_warehouse::rows::Rows;
use leadlag_warehouse::tables;

use super::history::History;

impl History<'_> {
    /// The market's estimates, and its valuations.
    pub fn thin_trading(
        &self,
        model: &ThinTrading,
        windows: &[(String, NaiveDate, NaiveDate)],
    ) -> Result<(Result<Estimates, FitError>, Rows)> {
        let zone = self.pipeline.market.zone;
        let in_days = |instant: i64| instant as f64 / DAY as f64;
        let listed_symbols = self.basket.listed().iter().filter(|member| !member.ends_with("@*"));
        let mut stocks: BTreeMap<String, Stock> =
            listed_symbols.map(|symbol| (symbol.clone(), Stock::default())).collect();
        self.each_day(&mut |_, session, trades| {
            for (symbol, trades) in trades {
                let timed = trades
                    .iter()
                    .map(|trade| (in_days(session.instant(trade.time())), trade.price.ln()));
                stocks.entry(symbol.to_owned()).or_default().trades.extend(timed);
            }
        })?;
        let mut unknown = BTreeSet::new();
        for (symbol, from, to) in windows {
            match stocks.get_mut(symbol) {
                Some(stock) => {
                    stock.events.push((in_days(zone.at(*from, 0)), in_days(zone.at(*to, 86_400))))
                }
                None => drop(unknown.insert(symbol)),
            }
        }

        let stocks = stocks.into_iter().map(|(name, stock)| Stock { name, ..stock }).collect();
        let mut rows = Rows::new(&tables::VALUATIONS);
        let result = model.fit_market(stocks, self.fit.fewest_trades()).map(|market| {
            let closes = self.closes();
            let times: Vec<f64> = closes.iter().map(|close| in_days(close.1)).collect();
            for valuation in market.valuations(&times) {
                let symbol = &market.estimates.symbols[valuation.stock];
                let (date, _) = closes[valuation.time];
                let seconds = (valuation.days_since_trade * 86_400e3).round() / 1e3;
                if self.basket.still_has(symbol, date) {
                    rows.push(tables::ValuationRow {
                        basket: &self.basket.name,
                        fit: self.name,
                        period: "all",
                        date,
                        symbol,
                        value: valuation.price,
                        std_error: valuation.std_error,
                        seconds_since_trade: seconds,
                    });
                }
            }
            let mut estimates = market.estimates;
            let jump = |&(stock, time): &(usize, f64)| {
                let date = zone.show((time * DAY as f64) as i64, "%F");
                format!("{} on {date}", estimates.symbols[stock])
            };
            if !market.suspicious.is_empty() {
                let jumps = listed(market.suspicious.iter().map(jump), 20);
                let problem = "prices about halve or double outside any event window";
                estimates.notes.push(format!("{problem}: {jumps}; list splits in `events`"));
            }
            if !unknown.is_empty() {
                let names = listed(&unknown, 5);
                estimates
                    .notes
                    .push(format!("events name symbols that are not in the basket: {names}"));
            }
            estimates
        });
        Ok((result, rows))
    }

    /// Every session's date and close, from the first day with trades to the last.
    fn closes(&self) -> Vec<(NaiveDate, i64)> {
        let market = &self.pipeline.market;
        let (Some(first), Some(last), false) =
            (self.days.first(), self.days.last(), matches!(market.calendar, Calendar::None))
        else {
            return self
                .days
                .iter()
                .map(|(prices, session)| (prices.day.date, session.close))
                .collect();
        };
        first
            .0
            .day
            .date
            .iter_days()
            .take_while(|date| *date <= last.0.day.date)
            .filter_map(|date| Some((date, market.session(date)?.close)))
            .collect()
    }
}
