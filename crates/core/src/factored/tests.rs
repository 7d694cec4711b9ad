//! Each operation in factor form, against the same on the dense matrix.

use leadlag_numerics::Random;
use leadlag_numerics::large::least_eigenvalue;
use leadlag_numerics::linear::correlations;
use leadlag_testing::{assert_close, square};

use super::*;

const SIZE: usize = 90;

/// Correlations with `factors` common factors, and blocks of `width` symbols that lie apart.
fn matrix(seed: u64, factors: usize, width: usize) -> Factored {
    let mut random = Random::new(seed, 0);
    let common = DMatrix::from_fn(SIZE, factors, |_, _| random.normal());
    let block = |first: usize| Block {
        members: (first..SIZE).step_by(SIZE / width).collect(),
        covariance: gram(&DMatrix::from_fn(width + 2, width, |_, _| 0.5 * random.normal())),
    };
    Factored { common, blocks: (0..SIZE / width).map(block).collect() }.correlations()
}

fn assert_same(first: &DMatrix<f64>, second: &DMatrix<f64>, tolerance: f64) {
    assert_close((first - second).amax(), 0.0, tolerance);
}

#[test]
fn products_solutions_and_sums_are_those_of_the_dense_matrix() {
    let weights = DVector::from_fn(SIZE, |symbol, _| symbol as f64 - 30.0);
    for factored in [matrix(1, 4, 3), matrix(2, 0, SIZE), matrix(3, 2, 1)] {
        let dense = factored.dense();
        assert_close((factored.variances() - dense.diagonal()).amax(), 0.0, 1e-12);
        assert_close((factored.times(&weights) - &dense * &weights).amax(), 0.0, 1e-10);
        assert_close((&dense * factored.solve(&weights).unwrap() - &weights).amax(), 0.0, 1e-8);
        let scaled = factored.clone().scaled(&weights);
        assert_same(&scaled.dense(), &rescaled(&dense, &weights), 1e-10);
        let mean = dense * 0.75 + scaled.dense() * 0.25;
        assert_same(&factored.blended(scaled, 0.25).dense(), &mean, 1e-10);
    }
}

#[test]
fn rearranging_picks_rows_and_gives_a_new_symbol_zeros() {
    let factored = matrix(1, 4, 3);
    let (dense, rows) = (factored.dense(), [Some(60), None, Some(0), Some(7)]);
    let expected = DMatrix::from_fn(4, 4, |a, b| rows[a].zip(rows[b]).map_or(0.0, |x| dense[x]));
    assert_same(&factored.rearranged(&rows).dense(), &expected, 1e-12);
}

#[test]
fn fewer_factors_keep_every_covariance_within_a_block() {
    let factored = matrix(1, 8, 3);
    let (dense, fewer) = (factored.dense(), factored.clone().truncated(2).unwrap());
    let (approximate, exposures) = (fewer.dense(), &fewer.common);
    for members in factored.groups() {
        let within = |matrix: &DMatrix<f64>| matrix.select_rows(&members).select_columns(&members);
        assert_same(&within(&approximate), &within(&dense), 1e-12);
    }
    let values = gram(&factored.common).symmetric_eigenvalues();
    assert_close(exposures.column(0).norm_squared(), values.max(), 1e-10);
    assert_eq!(fewer.clone().truncated(2), Some(fewer));
}

#[test]
fn a_small_basket_keeps_every_covariance() {
    let three = square(&[1.0, 0.5, 0.2, 0.5, 2.0, 0.6, 0.2, 0.6, 3.0]);
    for dense in [three, DMatrix::identity(12, 12), square(&[4.0])] {
        let factored = Factored::approximating(&dense).unwrap();
        let (own, specific) = factored.split().unwrap();
        let exposures = beside(&factored.common, &own[0]);
        let rebuilt = &exposures * exposures.transpose() + DMatrix::from_diagonal(&specific);
        assert_same(&rebuilt, &dense, 1e-6);
        assert!(specific.min() > 0.0);
    }
}

#[test]
fn imputed_rows_are_those_of_the_dense_regression() {
    let missing = [3, 33, 63, 4, 50];
    let known: Vec<usize> = (0..SIZE).filter(|symbol| !missing.contains(symbol)).collect();
    let reference = matrix(1, 3, 3);
    let dense = reference.dense();
    let mut returns = &reference.common * DMatrix::repeat(3, 1, 1.0) + &matrix(2, 1, 1).common;
    missing.iter().for_each(|&symbol| returns[symbol] = 99.0);
    for reference in [reference, Factored::whole(dense.clone())] {
        let residual = Factored { common: DMatrix::zeros(SIZE, 0), ..reference.clone() };
        let ridged = &dense + DMatrix::from_diagonal(&(residual.variances() * regress::RIDGE));
        let regressors = ridged.select_rows(&known).select_columns(&known).cholesky().unwrap();
        let slopes = regressors.solve(&dense.select_rows(&known).select_columns(&missing));
        let expected = slopes.tr_mul(&returns.select_rows(&known));

        let day = Factored::of_exposures(returns.clone(), &reference.groups());
        let day = day.imputed(&missing, &reference).unwrap();
        assert_same(&day.common.columns(0, 1).select_rows(&missing), &expected, 1e-6);
        assert!(least_eigenvalue(&day.dense()) > -1e-10);
        // The reference implies itself, but for the ridge and for what the blocks cannot hold.
        let itself = reference.clone().imputed(&missing, &reference).unwrap();
        assert_same(&itself.dense(), &dense, 0.05);
    }
}

#[test]
fn the_strongest_links_are_joined_first() {
    let mut random = Random::new(1, 0);
    let mut exposures = DMatrix::from_fn(300, 200, |_, _| random.normal());
    for twin in 280..300 {
        let row = exposures.row(twin) * 0.1 - exposures.row(5);
        exposures.set_row(twin, &row);
    }
    let links = strongest_links(&exposures, 0.1);
    let dense = correlations(&gram(&exposures.transpose()));
    for Link { pair: [a, b], strength } in &links {
        assert_close(*strength, dense[(*a, *b)].abs(), 1e-12);
    }
    let groups = group(300, links);
    let (large, rest): (Vec<_>, Vec<_>) = groups.iter().partition(|members| members.len() > 12);
    assert_eq!(large, [&Vec::from_iter([5].into_iter().chain(280..300))]);
    assert_eq!(rest.iter().map(|members| members.len()).sum::<usize>(), 279);
}
