use leadlag_numerics::Random;
use leadlag_numerics::statistics::mean;
use leadlag_testing::assert_close;

use super::*;
use crate::models::Mla;
use crate::simulate::chasing;
use crate::simulate::frictions::Frictions;

fn market(size: usize, cells: usize) -> Grid {
    let brisk = Frictions { size, slow_share: 0.0, error_shock: 0.0, ..Frictions::default() };
    brisk.day(cells, &mut Random::new(1, 0)).0
}

#[test]
fn an_index_is_that_of_a_market_without_the_symbol() {
    let grid = market(7, 2_000);
    let index = Indices::new(&grid, false).without(3);
    let mut other = grid.clone();
    other.series[3].log_prices.iter_mut().for_each(|price| *price = (1e4 * *price).sin());
    let changed = Indices::new(&other, false);
    assert_eq!(changed.without(3).cells, index.cells);
    for (found, expected) in changed.without(3).log_prices.iter().zip(&index.log_prices) {
        assert_close(*found, *expected, 1e-12);
    }
    assert!(!changed.without(2).moves_as(&Indices::new(&grid, false).without(2)));
}

#[test]
fn an_index_of_one_price_seen_at_different_times_is_not_stale() {
    let mut random = Random::new(1, 0);
    let walk: Vec<f64> = (0..3_000)
        .scan(0.0, |sum, _| {
            *sum += random.normal();
            Some(*sum)
        })
        .collect();
    let seen =
        |_| Series::new("", (0..).zip(walk.iter().copied()).filter(|_| random.uniform() < 0.2));
    let grid = Grid { step: 1, cells: walk.len(), series: (0..200).map(seen).collect() };
    let returns = Indices::new(&grid, false).without(0).previous_tick_returns(grid.cells);
    let share = |lag: usize| {
        let products =
            (20..grid.cells).map(|cell| returns[cell] * (walk[cell - lag] - walk[cell - lag - 1]));
        mean(&products.collect::<Vec<_>>())
    };
    // The mean of the latest prices has 0.2 and 0.16.
    assert_close(share(0), 1.0, 0.1);
    assert_close(share(1), 0.0, 0.07);
}

#[test]
fn the_shift_that_leaves_no_delay_is_found_whatever_the_models_slope() {
    for (truth, slope) in [(3.0, 0.5), (-7.0, 1.0), (2.4, 2.8), (0.3, 1.0)] {
        let left = |shift: i32| slope * (truth - f64::from(shift));
        assert_close(aligned(left(0), |shift| Some(left(shift))), truth, 0.5);
    }
    assert_eq!(aligned(4.2, |_| None), 4.2);
    assert!(aligned(-4.0, |_| Some(-4.0)).is_nan());
    assert!(aligned(f64::NAN, |_| None).is_nan());
}

#[test]
fn short_and_long_delays_are_measured_and_the_other_symbols_have_none() {
    let mut grid = market(24, 23_400);
    let late = [(0, 1), (5, 3), (11, 12)];
    for (series, delay) in late {
        grid.series[series] = grid.series[series].delayed(delay, grid.cells);
    }
    let (estimates, left_out) = fit(&Mla::default(), &grid, None, Request::default());
    let estimates = estimates.unwrap();
    assert_eq!((left_out.len(), estimates.symbols[24].as_str()), (0, INDEX));
    assert!(estimates.parameters.iter().all(|row| row.row != Some(24)));
    let delays = estimates.matrix(DELAY, 25).column(24).rows(0, 24).into_owned();
    let mut errors =
        delays.add_scalar(-leadlag_numerics::statistics::median(&mut delays.as_slice().to_vec()));
    late.into_iter().for_each(|(series, delay)| errors[series] -= f64::from(delay));
    assert_close(errors.amax(), 0.0, 0.8);
}

#[test]
fn a_symbol_that_cannot_be_fitted_is_left_out_alone() {
    let grid = market(3, 3_000);
    let twin = Series { name: "TWIN".to_owned(), ..grid.series[1].clone() };
    let against = |model: &Mla| fit(model, &grid, Some(&twin), Request::default());
    let (estimates, left_out) = against(&Mla::default());
    assert_eq!(estimates.unwrap().symbols, ["S01", "S03", "TWIN"]);
    assert!(left_out[0].0 == "S02" && left_out[0].1.contains("identical"), "{left_out:?}");
    let (estimates, left_out) = against(&Mla { max_passes: Some(2), ..Mla::default() });
    assert_eq!((estimates.unwrap().status, left_out.len()), (Status::NotConverged, 3));
}

#[test]
fn an_index_of_signed_trades_is_that_of_their_prices_without_the_bounce() {
    let signed = chasing::day(20_000, false, &mut Random::new(1, 0));
    let mut efficient = signed.clone();
    for Series { log_prices, sides, .. } in &mut efficient.series {
        log_prices.iter_mut().zip(sides).for_each(|(price, side)| *price -= 1e-4 * *side);
    }
    let returns =
        |grid, uses_sides| Indices::new(grid, uses_sides).without(0).previous_tick_returns(20_000);
    let truth = returns(&efficient, false);
    let error = |found: Vec<f64>| {
        let squares = found.iter().zip(&truth).map(|(found, truth)| (found - truth).powi(2));
        squares.sum::<f64>() / truth.iter().map(|value| value * value).sum::<f64>()
    };
    assert!(error(returns(&signed, true)) < 0.01 && error(returns(&signed, false)) > 0.2);
}
