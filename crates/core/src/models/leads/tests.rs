use leadlag_numerics::Random;
use leadlag_numerics::statistics::{mean, variance};
use leadlag_testing::{assert_close, on_threads};

use super::prediction::Moments;
use super::sampling::{CLOCK_BOUND, PREDICTED_BY_OTHERS, PREDICTS_OTHERS};
use super::*;
use crate::simulate::chasing;

const TENTH: i64 = SECOND / 10;

fn walk(cells: usize, random: &mut Random) -> Vec<f64> {
    let mut level = 0.0;
    let step = |_| {
        level += random.normal();
        level
    };
    (0..cells).map(step).collect()
}

/// A series that trades in a `share` of the cells, at `price` and a unit of noise.
fn traded(
    name: &str,
    cells: usize,
    share: f64,
    price: impl Fn(usize) -> f64,
    random: &mut Random,
) -> Series {
    let trade = |cell| {
        (random.uniform() < share).then(|| (cell as u32, 1e-4 * (price(cell) + random.normal())))
    };
    Series::new(name, (0..cells).filter_map(trade))
}

/// Series that see one common price this many cells late, each in its share of the cells.
fn market(cells: usize, late_and_share: &[(usize, f64)], random: &mut Random) -> Grid {
    let common = walk(cells + 100, random);
    let series = |(index, &(late, share)): (usize, &(usize, f64))| {
        let own = walk(cells, random);
        traded(
            &format!("S{index}"),
            cells,
            share,
            |cell| common[cell + 100 - late] + 0.5 * own[cell],
            random,
        )
    };
    Grid { step: SECOND, cells, series: late_and_share.iter().enumerate().map(series).collect() }
}

fn fit(grid: &Grid) -> Estimates {
    Leads::default().fit(grid, Request::default()).unwrap()
}

/// The seconds by which the first series is ahead of the second.
fn ahead(estimates: &Estimates) -> f64 {
    estimates.matrix(DELAY, 2)[(1, 0)]
}

fn diagnostic(estimates: &Estimates, name: &str, symbol: usize) -> f64 {
    estimates
        .diagnostics
        .iter()
        .find(|row| (row.name, row.symbol) == (name, Some(symbol)))
        .unwrap()
        .value
}

fn t_statistic(values: &[f64]) -> f64 {
    mean(values) / (variance(values) / values.len() as f64).sqrt()
}

#[test]
fn a_delay_is_found_at_every_horizon_whatever_its_length_and_the_sign_of_the_correlation() {
    for (late, sign) in [(0, 1.0), (2, 1.0), (15, 1.0), (60, 1.0), (2, -1.0)] {
        let mut grid = market(23_400, &[(0, 0.3), (late, 0.8)], &mut Random::new(late as u64, 0));
        grid.series[1].log_prices.iter_mut().for_each(|price| *price *= sign);
        let estimates = fit(&grid);
        // A long delay turns the phase within the pairs' wide bands, so it is known less well.
        assert_close(ahead(&estimates), late as f64, (0.01 * late as f64).max(0.15));
        let curve = Vec::from_iter(estimates.lead_curves.iter().filter(|row| row.symbol == 0));
        assert_eq!(
            Vec::from_iter(curve.iter().map(|row| row.horizon_seconds)),
            [3.0, 10.0, 30.0, 100.0, 300.0]
        );
        for row in curve {
            assert_close(row.seconds_ahead, late as f64, 4.0 * row.std_error);
        }
    }
}

#[test]
fn the_pairs_of_a_basket_equal_each_pair_fitted_against_the_other() {
    let members = Vec::from_iter((0..40).map(|index| (index % 4, 0.5)));
    let grid = market(4_000, &members, &mut Random::new(1, 0));
    let pairs = on_threads(1, || fit(&grid)).matrix(DELAY, 40);
    assert_eq!(
        format!("{pairs:?}"),
        format!("{:?}", on_threads(3, || fit(&grid)).matrix(DELAY, 40))
    );
    for (row, column) in [(1, 0), (3, 38), (39, 33), (34, 2)] {
        let alone = grid.with(vec![grid.series[row].clone()]);
        let against =
            Leads::default().fit_against(&alone, Some(&grid.series[column])).unwrap().unwrap();
        // The pairs use wider bands, and single precision.
        assert_close(pairs[(row, column)], against.scalar(DELAY), 0.05);
        assert_close(pairs[(row, column)], (row % 4) as f64 - (column % 4) as f64, 0.5);
        assert_eq!(pairs[(row, column)], -pairs[(column, row)]);
    }
}

#[test]
fn unequal_trading_at_random_times_gives_no_lead_and_unrelated_prices_no_delay() {
    let random = &mut Random::new(2, 0);
    let days = Vec::from_iter((0..100).map(|_| fit(&market(6_000, &[(0, 1.0), (0, 0.1)], random))));
    assert!(t_statistic(&Vec::from_iter(days.iter().map(ahead))).abs() < 3.0);
    let unrelated = (0..30).flat_map(|_| market(6_000, &[(0, 0.3)], random).series).collect();
    let estimates = fit(&Grid { step: SECOND, cells: 6_000, series: unrelated });
    let delays = estimates.parameters.iter().filter(|row| row.estimate.is_finite()).count();
    assert!(delays <= 8 && estimates.lead_curves.len() <= 2, "{delays} of 870");
}

/// A is 0.3 s ahead in quick moves, and B is 20 s ahead in slow ones. Volatility comes in bursts.
fn two_horizons(random: &mut Random) -> Grid {
    let cells = 117_000;
    let mut burst = 0.0;
    let (mut quick, mut drift, mut slow) = (vec![0.0], 0.0, vec![0.0]);
    for cell in 0..cells + 200 {
        burst = 0.998 * burst + 0.03 * random.normal();
        quick.push(0.98 * quick[cell] + burst.exp() * random.normal());
        drift = 0.997 * drift + 0.008 * random.normal();
        slow.push(slow[cell] + drift);
    }
    let mut series = |name, share, [quick_lead, slow_lead]: [usize; 2]| {
        let own = walk(cells, random);
        let price =
            |cell: usize| quick[cell + quick_lead] + slow[cell + slow_lead] + 0.3 * own[cell];
        traded(name, cells, share, price, random)
    };
    Grid { step: TENTH, cells, series: vec![series("A", 0.3, [3, 0]), series("B", 0.5, [0, 200])] }
}

#[test]
fn the_curve_shows_a_quick_leader_and_a_slow_one_and_its_intervals_cover() {
    let random = &mut Random::new(3, 0);
    let days = (0..150).flat_map(|_| fit(&two_horizons(random)).lead_curves);
    let rows = Vec::from_iter(days.filter(|row| row.symbol == 0));
    let mut covered = Vec::new();
    for (horizon, truth) in
        [(0.3, Some(0.3)), (1.0, Some(0.3)), (3.0, None), (10.0, None), (100.0, Some(-20.0))]
    {
        let rows = Vec::from_iter(rows.iter().filter(|row| row.horizon_seconds == horizon));
        let centre = mean(&Vec::from_iter(rows.iter().map(|row| row.seconds_ahead)));
        truth.inspect(|truth: &f64| assert_close(centre, *truth, 0.1 * truth.abs()));
        covered.extend(
            rows.iter()
                .map(|row| f64::from((row.seconds_ahead - centre).abs() < 1.96 * row.std_error)),
        );
    }
    assert!(
        covered.len() > 700 && (0.92..=0.98).contains(&mean(&covered)),
        "{} of {}",
        mean(&covered),
        covered.len()
    );
}

#[test]
fn a_clock_of_whole_seconds_gives_no_lead_over_a_finer_one() {
    let fine =
        Grid { step: TENTH, ..market(100_000, &[(0, 0.05), (0, 0.05)], &mut Random::new(4, 0)) };
    let mut grid = Grid { step: SECOND, cells: 10_000, ..fine.with_cells_as_ticks() };
    assert_close(ahead(&fit(&grid)), 0.0, 0.1);
    grid.series[0].ticks.iter_mut().for_each(|tick| tick.0 -= tick.0 % SECOND);
    let estimates = fit(&grid);
    assert_close(ahead(&estimates), 0.0, 0.1);
    assert!(estimates.notes[0].contains("S0 are multiples of 1s"), "{:?}", estimates.notes);
    assert_eq!(diagnostic(&estimates, CLOCK_BOUND, 0), 0.5);
}

#[test]
fn returns_that_do_not_overlap_show_a_true_lead_but_not_trades_that_follow_the_move() {
    let random = &mut Random::new(5, 0);
    let plain = Leads { spread: Some(Bounce::None) };
    let chased = Vec::from_iter(
        (0..10).map(|_| plain.fit(&chasing::day(6_000, true, random), Request::default()).unwrap()),
    );
    let true_leads =
        Vec::from_iter((0..10).map(|_| fit(&market(6_000, &[(0, 0.1), (1, 0.4)], random))));
    let t = |days: &[Estimates], name, symbol| {
        t_statistic(&Vec::from_iter(days.iter().map(|day| diagnostic(day, name, symbol))))
    };
    for symbol in 0..4 {
        assert!(
            t(&chased, PREDICTS_OTHERS, symbol) < 0.0
                && t(&chased, PREDICTED_BY_OTHERS, symbol) < 0.0
        );
    }
    assert!(
        t(&true_leads, PREDICTS_OTHERS, 0) > 4.0
            && t(&true_leads, PREDICTED_BY_OTHERS, 0).abs() < 3.0
    );
}

#[test]
fn true_sides_give_the_spread_and_sides_from_the_tick_rule_give_none() {
    let random = &mut Random::new(6, 0);
    let series = &chasing::day(40_000, true, random).series[2];
    let trades = series.log_prices.iter().copied().zip(series.sides.iter().copied());
    assert_close(bounce::half_spread(trades.collect()), 1e-4, 1e-5);
    let prices = &market(40_000, &[(0, 0.5)], random).series[0].log_prices;
    let inferred = prices.windows(2).map(|pair| (pair[1], (pair[1] - pair[0]).signum()));
    assert_close(bounce::half_spread(inferred.collect()), 0.0, 5e-6);
}

#[test]
fn yesterdays_lead_saves_error_today_only_where_there_is_one() {
    let random = &mut Random::new(7, 0);
    let mut savings = |late| {
        let mut day = || {
            let moments =
                &fit(&market(6_000, &[(0, 0.8), (late, 0.8)], random)).prediction_moments[1];
            Moments::from_values(moments[..].try_into().unwrap())
        };
        let scores = Vec::from_iter((0..10).map(|_| day().score(&day()).unwrap()));
        [
            mean(&Vec::from_iter(scores.iter().map(|score| score.over_no_lead))),
            mean(&Vec::from_iter(scores.iter().map(|score| score.over_own_lags))),
        ]
    };
    assert!(savings(3).iter().all(|saving| *saving > 0.03));
    assert!(savings(0).iter().all(|saving| saving.abs() < 0.005));
}
