use leadlag_numerics::Random;
use leadlag_numerics::statistics::{finite_median, median};
use leadlag_testing::seeded;
use proptest::prelude::*;

use super::mids::Options;
use super::quote::{Best, Feed, Quote, QuoteRule, State, UNCHANGED};
use super::symbol::{Quoted, Request, SymbolQuotes};
use crate::clean::sides::lee_ready;
use crate::grid::{SECOND, Trade};

const OPTIONS: Options = Options { max_spread: 50.0, spike_threshold: 6.0, keeps_ticks: true };

fn quote(time: i64, bid: f64, ask: f64) -> Quote {
    Quote { time, bid, ask, symbol: 1, venue: 0, feed: Feed::Best, state: State::Firm }
}

/// What quotes come to, and whether they had to be given twice.
fn play(quotes: &[Quote], options: Options, trade_times: &[i64]) -> (Quoted, bool) {
    let session = Some(0..23_400 * SECOND);
    let mut symbol = SymbolQuotes::new(Request {
        options,
        session,
        by_venue: false,
        trade_times,
        meets_trades: true,
    });
    symbol.extend(quotes);
    let twice = symbol.close();
    if twice {
        symbol.again();
        symbol.extend(quotes);
        assert!(!symbol.close());
    }
    (symbol.finish(), twice)
}

/// The published rules, on a whole day in memory.
fn plain_ticks(quotes: &[Quote], max_spread: f64) -> Vec<(i64, f64)> {
    let mut quotes: Vec<_> =
        quotes.iter().filter(|quote| 0.0 < quote.bid && quote.bid < quote.ask).collect();
    let limit = max_spread * median(&mut Vec::from_iter(quotes.iter().map(|x| x.ask - x.bid)));
    quotes.retain(|quote| quote.ask - quote.bid <= limit);
    let tick = |stamp: &[&Quote]| {
        let side = |of: fn(&&Quote) -> f64| median(&mut Vec::from_iter(stamp.iter().map(of)));
        (stamp[0].time, (side(|x| x.bid) + side(|x| x.ask)) / 2.0)
    };
    quotes.chunk_by(|a, b| a.time == b.time).map(tick).collect()
}

/// Quotes in 64ths, whose spreads start `narrowing` times as wide as they end.
fn day(seed: u64, narrowing: f64) -> Vec<Quote> {
    let mut random = Random::new(seed, 0);
    let mut time = 0;
    let row = |row| {
        time += (random.uniform() * 3.0) as i64 * SECOND / 8;
        let width = if row < 2000 { narrowing } else { 1.0 } * (1.5 * random.normal()).exp();
        let bid = if random.uniform() < 0.01 {
            0.0
        } else {
            1000.0 + (3.0 * random.normal()).round() / 64.0
        };
        quote(time, bid, bid + ((3.0 * width).round().min(500.0) - 1.0) / 64.0)
    };
    (0..6000).map(row).collect()
}

proptest! {
    #![proptest_config(seeded(24))]

    #[test]
    fn the_stream_equals_the_rules_on_the_whole_day(seed in any::<u64>(), narrowing in 1.0..60.0, max_spread in 2u8..50) {
        let quotes = day(seed, narrowing);
        let options = Options { max_spread: max_spread.into(), spike_threshold: 0.0, ..OPTIONS };
        let fine = play(&quotes, options, &[]).0.whole;
        let ticks: Vec<_> = fine.prices.iter().map(|tick| (tick.time(), tick.price)).collect();
        prop_assert_eq!(ticks, plain_ticks(&quotes, options.max_spread));
        prop_assert_eq!(fine.quotes_read(), 6000);
        let coarse = play(&quotes, Options { keeps_ticks: false, ..options }, &[]).0.whole;
        prop_assert!(coarse.seconds().eq(fine.seconds()) && coarse.dropped == fine.dropped);
    }
}

proptest! {
    #![proptest_config(seeded(48))]

    #[test]
    fn runs_of_quotes_give_what_single_ones_do(seed in any::<u64>(), venues in 1u16..4) {
        let mut random = Random::new(seed, 1);
        let mut quotes = day(seed, 1.0);
        for quote in &mut quotes {
            quote.venue = (random.uniform() * f64::from(venues)) as u16;
            match (random.uniform() * 200.0) as u8 {
                0 => quote.state = State::Halts,
                1..5 => quote.state = State::Resumes,
                5 => quote.state = State::Broken(QuoteRule::Condition),
                6 => quote.feed = Feed::Extract,
                7 => quote.bid = UNCHANGED,
                _ => {}
            }
        }
        let times: Vec<i64> = (0..1000).map(|half| half * SECOND / 2).collect();
        let session = Some(100 * SECOND..700 * SECOND);
        let request = Request { options: OPTIONS, session, by_venue: false, trade_times: &times, meets_trades: true };
        let [quick, plain] = [6000, 1].map(|size| {
            let mut symbol = SymbolQuotes::new(request.clone());
            quotes.chunks(size).for_each(|run| symbol.extend(run));
            symbol.close();
            let Quoted { whole, standing, .. } = symbol.finish();
            (whole.quotes_read(), format!("{whole:?} {standing:?}"))
        });
        prop_assert!(quick == plain && quick.0 == 6000);
    }

    #[test]
    fn the_median_of_a_few_is_the_median(values in prop::collection::vec(-9i8..9, 1..40)) {
        let mut values: Vec<f64> = values.into_iter().map(f64::from).collect();
        prop_assert_eq!(finite_median(&mut values.clone()), median(&mut values));
    }
}

#[test]
fn only_a_day_that_changes_much_is_read_twice() {
    assert!(!play(&day(0, 1.0), OPTIONS, &[]).1);
    assert!(play(&day(0, 60.0), Options { max_spread: 10.0, ..OPTIONS }, &[]).1);
}

#[test]
fn a_venue_that_the_others_keep_quoting_through_has_left() {
    let on = |venue, quote: Quote| Quote { venue, feed: Feed::ByVenue, ..quote };
    let others = (1..9).map(|second| on(2, quote(second * SECOND, 11.0, 11.5)));
    let quotes: Vec<_> = std::iter::once(on(1, quote(0, 10.0, 10.5))).chain(others).collect();
    let mids = play(&quotes, OPTIONS, &[]).0.whole;
    assert!(mids.seconds().eq([(0, 10.25), (6, 11.25), (7, 11.25), (8, 11.25)]));
}

#[test]
fn a_spike_goes_and_a_jump_stays() {
    let bid = |second: i64| {
        100.0 + (second % 2) as f64 / 100.0 + if second == 50 || second >= 120 { 2.0 } else { 0.0 }
    };
    let quotes: Vec<_> = (0..400)
        .map(|half| quote(half * SECOND / 2, bid(half / 2), bid(half / 2) + 0.02))
        .collect();
    let mids = play(&quotes, OPTIONS, &[]).0.whole;
    assert!(mids.seconds().map(|(second, _)| second).eq((0..200).filter(|second| *second != 50)));
    assert_eq!((mids.kept, mids.dropped[QuoteRule::Spike as usize]), (398, 2));
}

#[test]
fn a_halt_lasts_until_trading_resumes_or_a_trade_shows_that_it_has() {
    let mut quotes: Vec<_> = (0..9).map(|second| quote(second * SECOND, 10.0, 10.5)).collect();
    quotes[1].state = State::Halts;
    quotes[3].state = State::Resumes;
    quotes[4].state = State::Halts;
    let (quoted, _) = play(&quotes, OPTIONS, &[SECOND / 2, 7 * SECOND]);
    assert!(quoted.whole.seconds().map(|(second, _)| second).eq([0, 3, 7, 8]));
    let stood: Vec<_> = quoted.standing.iter().map(|standing| standing.quote).collect();
    assert_eq!(stood, [Best { bid: 10.0, ask: 10.5 }, Best::NONE]);
}

/// The share of trades that get their true side, in a book like LOBSTER's: a queue at each of the
/// best prices, orders that join, improve and leave them, and market orders whose signs persist and
/// which may walk the book. One execution in eight is hidden, anywhere within the spread. The
/// clock is cut to `tick` nanoseconds.
fn share_signed_rightly(tick: i64) -> f64 {
    let mut random = Random::new(0, 0);
    // In cents: the best bid and ask, and the orders at each.
    let mut best = [4999, 5001];
    let mut queues = [3, 3];
    let mut quotes = Vec::new();
    let mut trades = Vec::new();
    let mut sides = Vec::new();
    let mut is_buy = true;
    let mut now = 0;
    while now < 23_000 * SECOND {
        now += 1 + (-random.uniform().ln() * 1e8) as i64;
        let time = now / tick * tick;
        let event = random.uniform();
        is_buy ^= event < 0.12 && random.uniform() < 0.3;
        let side =
            if event < 0.12 { usize::from(is_buy) } else { usize::from(random.uniform() < 0.5) };
        let outward = 2 * side as i64 - 1;
        let spread = best[1] - best[0];
        for _ in 0..if event < 0.105 { 1 + (-random.uniform().ln()) as usize } else { 1 } {
            if event < 0.12 {
                let inside = if event < 0.105 {
                    0.0
                } else {
                    (random.uniform() * 2.0 * spread as f64).floor() / 2.0
                };
                trades.push(Trade::new(
                    time,
                    (best[side] as f64 - outward as f64 * inside) / 100.0,
                    0,
                ));
                sides.push(outward as i8);
            }
            if event < 0.105 || (0.12..0.55).contains(&event) {
                queues[side] -= 1;
                if queues[side] == 0 {
                    best[side] += outward;
                    queues[side] = 3;
                }
            } else if event >= 0.55 && spread > 1 && random.uniform() < 0.2 * spread as f64 {
                best[side] -= outward;
                queues[side] = 2;
            } else if event >= 0.55 {
                queues[side] += 1;
            }
            quotes.push(quote(time, best[0] as f64 / 100.0, best[1] as f64 / 100.0));
        }
    }
    let mut times: Vec<i64> = trades.iter().map(|trade| trade.time()).collect();
    times.dedup();
    let standing = play(&quotes, OPTIONS, &times).0.standing;
    lee_ready(&mut trades, |time| standing[times.binary_search(&time).unwrap()].quote);
    let right = trades.iter().zip(&sides).filter(|(trade, side)| trade.side() == **side).count();
    right as f64 / trades.len() as f64
}

#[test]
fn lee_and_ready_sign_the_share_of_trades_that_the_manual_gives() {
    let shares =
        [1, 1_000_000, SECOND].map(|tick| format!("{:.0}%", 100.0 * share_signed_rightly(tick)));
    assert_eq!(shares, ["97%", "97%", "93%"]);
}
