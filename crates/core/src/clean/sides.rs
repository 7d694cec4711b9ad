//! Who initiated a trade, by Lee and Ready's rule.

use super::quotes::quote::Best;
use crate::grid::Trade;

/// A trade's side by the quote rule: 1 above the mid-quote, −1 below it, and 0 at it or without a valid quote.
pub fn by_quote(price: f64, quote: Best) -> i8 {
    let distance = price - quote.bid.midpoint(quote.ask);
    match quote.fault() {
        None if distance.abs() > 1e-12 * price => distance.signum() as i8,
        _ => 0,
    }
}

/// Gives a side to each of `trades` that lacks one; they are in the order in which they were made.
/// Where the quote rule gives none, the tick rule takes the sign of the last change of price.
pub fn lee_ready(trades: &mut [Trade], mut standing: impl FnMut(i64) -> Best) {
    let mut last = f64::NAN;
    let mut tick = 0;
    for trade in trades {
        if trade.price != last && !last.is_nan() {
            tick = if trade.price > last { 1 } else { -1 };
        }
        last = trade.price;
        if trade.side() == 0 {
            let side = by_quote(trade.price, standing(trade.time()));
            *trade = Trade::new(trade.time(), trade.price, if side == 0 { tick } else { side });
        }
    }
}

/// Swaps the sides of `trades`, which are in time order, if they are plainly the resting orders'.
/// Returns whether it did. Buyers pay the ask, so the price rises when a purchase follows a sale.
pub fn mend_reversed(trades: &mut [Trade]) -> bool {
    let (mut agree, mut disagree) = (0.0, 0.0);
    for pair in trades.windows(2).filter(|pair| pair[0].side() * pair[1].side() < 0) {
        let change = (pair[1].price - pair[0].price) * f64::from(pair[1].side());
        agree += f64::from(change > 0.0);
        disagree += f64::from(change < 0.0);
    }
    // The excess must be large, and four standard errors of a fair coin.
    let is_reversed =
        disagree > 1.5 * agree && disagree - agree > 4.0 * f64::sqrt(agree + disagree);
    if is_reversed {
        trades
            .iter_mut()
            .for_each(|trade| *trade = Trade::new(trade.time(), trade.price, -trade.side()));
    }
    is_reversed
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_quote_decides_and_then_the_last_change() {
        let prices = [10.15, 10.2, 10.15, 10.15, 10.1, 10.15, 10.12, 10.1, 10.11];
        let known = |time| if time == 7 { 1 } else { 0 };
        let mut trades: Vec<_> =
            (0..).zip(prices).map(|(time, price)| Trade::new(time, price, known(time))).collect();
        lee_ready(
            &mut trades,
            |time| if time < 8 { Best { bid: 10.1, ask: 10.2 } } else { Best::NONE },
        );
        let sides: Vec<_> = trades.iter().map(|trade| trade.side()).collect();
        assert_eq!(sides, [0, 1, -1, -1, -1, 1, -1, 1, 1]);
    }
}
