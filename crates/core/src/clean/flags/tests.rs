use leadlag_numerics::Random;

use super::*;

const DAY: i64 = 23_400;
/// From 09:30 to 16:00.
const HOURS: Hours = Hours { bar_minutes: 1, open: 34_200, length: DAY, may_have_lunch: true };

type Prices = Vec<(i64, f64)>;

/// Seconds after the open.
fn at(hour: i64, minute: i64) -> i64 {
    3600 * hour + 60 * minute - HOURS.open
}

/// A random walk in cents with a volatility of 1% a day, which trades in a second with `chance`.
fn walk(seed: u64, chance: impl Fn(i64) -> f64) -> Prices {
    let mut random = Random::new(seed, 0);
    let mut cents = 10_000.0;
    let trade = |second| {
        cents += 0.65 * random.normal();
        (random.uniform() < chance(second)).then_some((second, f64::round(cents) / 100.0))
    };
    (0..DAY).filter_map(trade).collect()
}

/// Three busy series, of which the first `spoilt` are changed by `spoil`.
fn basket(spoilt: usize, spoil: impl Fn(&mut Prices)) -> Vec<Prices> {
    let mut series: Vec<_> = (0..3).map(|seed| walk(seed, |_| 0.3)).collect();
    series[..spoilt].iter_mut().for_each(spoil);
    series
}

fn silence(seconds: Range<i64>) -> impl Fn(&mut Prices) {
    move |prices| prices.retain(|price| !seconds.contains(&price.0))
}

fn scale(seconds: Range<i64>, factor: f64) -> impl Fn(&mut Prices) {
    move |prices| prices.iter_mut().filter(|x| seconds.contains(&x.0)).for_each(|x| x.1 *= factor)
}

/// Repeats the last price before `seconds`, times `factor`.
fn freeze(seconds: Range<i64>, factor: f64) -> impl Fn(&mut Prices) {
    move |prices| {
        let last = prices.iter().rfind(|price| price.0 < seconds.start).unwrap().1;
        prices.iter_mut().filter(|x| seconds.contains(&x.0)).for_each(|x| x.1 = factor * last);
    }
}

fn flags_in(series: &[Prices], hours: Hours, window: Range<i64>) -> Vec<(Flag, Scope)> {
    let faults =
        find(&["A", "B", "C"][..series.len()], |index| series[index].clone(), hours, window);
    faults.into_iter().map(|fault| (fault.flag, fault.scope)).collect()
}

fn flags(series: &[Prices]) -> Vec<(Flag, Scope)> {
    flags_in(series, HOURS, 0..DAY)
}

#[test]
fn a_stall_is_named_for_its_place_and_blamed_on_those_that_have_it() {
    let check = |flag, spoil: &dyn Fn(&mut Prices)| {
        assert_eq!(flags(&basket(3, spoil)), [(flag, Scope::All)]);
        assert_eq!(flags(&basket(1, spoil)[..1]), [(flag, Scope::All)]);
        assert_eq!(flags(&basket(1, spoil)), [(flag, Scope::One(0))]);
        let most = [Scope::Most(2), Scope::One(0), Scope::One(1)];
        assert_eq!(flags(&basket(2, spoil)), most.map(|scope| (flag, scope)));
    };
    check(Flag::CutOff, &silence(at(11, 15)..DAY));
    check(Flag::CutOff, &silence(at(9, 38)..DAY));
    check(Flag::CutOff, &silence(at(11, 15)..DAY - 20));
    check(Flag::LateStart, &silence(0..at(12, 0)));
    check(Flag::Outage, &silence(at(10, 7)..at(14, 41)));
    check(Flag::Frozen, &freeze(at(11, 15)..DAY, 1.0));
    check(Flag::Frozen, &freeze(at(13, 20)..at(14, 20), 1.0));
}

#[test]
fn a_frozen_feed_may_repeat_itself_seldom() {
    let heartbeat = |prices: &mut Prices| {
        silence(at(11, 15)..DAY)(prices);
        let last = prices[prices.len() - 1].1;
        prices.extend((at(11, 15)..DAY).step_by(600).map(|second| (second, last)));
    };
    assert_eq!(flags(&basket(3, heartbeat)), [(Flag::Frozen, Scope::All)]);
}

#[test]
fn one_symbols_five_minute_bars_can_be_cut_off() {
    let hours = Hours { bar_minutes: 5, ..HOURS };
    let bars = |end: i64| [walk(0, |second| f64::from(second % 300 == 299 && second < end))];
    assert_eq!(flags_in(&bars(DAY), hours, 0..DAY), []);
    for end in [at(11, 15), at(14, 30)] {
        assert_eq!(flags_in(&bars(end), hours, 0..DAY), [(Flag::CutOff, Scope::All)]);
    }
}

#[test]
fn halts_are_not_flagged() {
    let halt = silence(at(10, 7)..at(12, 11));
    assert_eq!(flags(&basket(1, &halt)), []);
    assert_eq!(flags(&basket(1, &halt)[..1]), []);
    assert_eq!(flags(&basket(3, &halt)), [(Flag::Outage, Scope::All)]);
    // A circuit breaker, a late opening and a closing auction.
    assert_eq!(flags(&basket(3, silence(at(9, 34)..at(10, 4)))), []);
    assert_eq!(flags(&basket(1, silence(0..at(10, 30)))), []);
    assert_eq!(flags(&basket(3, silence(at(15, 45)..DAY))), []);
}

#[test]
fn lunch_is_not_flagged_where_a_market_may_have_it() {
    let lunch = at(12, 0)..at(13, 30);
    assert_eq!(flags(&basket(3, silence(lunch.clone()))), []);
    assert_eq!(flags(&basket(3, freeze(lunch.clone(), 1.0))), []);
    let continuous = Hours { may_have_lunch: false, ..HOURS };
    let outage = [(Flag::Outage, Scope::All)];
    assert_eq!(flags_in(&basket(3, silence(lunch)), continuous, 0..DAY), outage);
    assert_eq!(flags(&basket(3, silence(at(12, 7)..at(13, 30)))), outage);
    assert_eq!(flags(&basket(3, silence(at(14, 0)..at(15, 0)))), outage);
}

#[test]
fn crashes_takeovers_and_price_limits_are_not_flagged() {
    for spoilt in [1, 3] {
        for factor in [0.15, 0.5, 1.3, 2.0, 4.0] {
            assert_eq!(flags(&basket(spoilt, scale(at(12, 0)..DAY, factor))), []);
        }
        for limit in [0.9, 1.1] {
            assert_eq!(flags(&basket(spoilt, freeze(at(11, 0)..DAY, limit))), []);
        }
    }
}

#[test]
fn a_thin_markets_quiet_hours_are_not_flagged() {
    for seed in 0..100 {
        let chance = |second| if (at(14, 40)..DAY).contains(&second) { 0.001 } else { 0.01 };
        assert_eq!(flags(&[walk(seed, chance)]), []);
        let chance = |second| if (at(12, 7)..at(13, 7)).contains(&second) { 0.0005 } else { 0.01 };
        assert_eq!(flags(&[0, 100, 200].map(|other| walk(seed + other, chance))), []);
    }
    assert_eq!(flags(&[Vec::new(), vec![(0, 1.0), (1, 2.0)]]), []);
}

#[test]
fn a_unit_may_change_either_way_and_back() {
    let flagged = [(Flag::PriceUnit, Scope::One(0))];
    for factor in [10.0, 100.0, 1000.0, 0.1, 0.01, 0.001, 64.0] {
        for end in [at(13, 0), DAY] {
            assert_eq!(flags(&basket(1, scale(at(12, 0)..end, factor))), flagged);
        }
    }
    assert_eq!(flags(&[vec![(0, 10.0), (5, 55.0), (9, 100.1)]]), flagged);
}

#[test]
fn a_run_at_another_level_is_flagged_and_a_crash_that_recovers_is_not() {
    for factor in [0.5, 0.95, 1.3] {
        let shifted = basket(1, scale(at(12, 0)..at(12, 30), factor));
        assert_eq!(flags(&shifted), [(Flag::PriceShift, Scope::One(0))]);
    }
    let crash = |prices: &mut Prices| {
        for (second, price) in prices.iter_mut().filter(|x| x.0 >= at(12, 0)) {
            *price *= 1.0 - 0.3 * (1.0 - (*second - at(12, 0)) as f64 / 120.0).max(0.0);
        }
    };
    assert_eq!(flags(&basket(3, crash)), []);
}

#[test]
fn a_window_that_avoids_the_fault_is_sound() {
    let stopped = basket(3, silence(at(14, 0)..DAY));
    assert_eq!(flags_in(&stopped, HOURS, 0..at(14, 0)), []);
    assert_eq!(flags_in(&stopped, HOURS, at(13, 59)..DAY), [(Flag::CutOff, Scope::All)]);
    let in_cents = basket(1, scale(at(12, 0)..DAY, 100.0));
    assert_eq!(flags_in(&in_cents, HOURS, 0..at(12, 0)), []);
    assert_eq!(flags_in(&in_cents, HOURS, at(12, 0)..DAY), []);
}
