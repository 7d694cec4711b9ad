//! The fast recursions against the paper's appendix, written out with Kronecker products.

use leadlag_numerics::Random;
use leadlag_numerics::kalman::{Portable, SimdPath};
use leadlag_testing::assert_close;
use nalgebra::{DMatrix, DVector};

use super::derivatives::Seen;
use super::filter::{ScoreFilter, Start};
use super::options::Constants;
use super::shape::Shape;
use super::tangent::Tangent;
use super::*;

type Matrix = DMatrix<f64>;

fn vec(matrix: &Matrix) -> DVector<f64> {
    DVector::from_column_slice(matrix.as_slice())
}

fn identity(size: usize) -> Matrix {
    Matrix::identity(size, size)
}

/// C with C vec(A) = vec(A′), for A of this shape.
fn commutation(rows: usize, columns: usize) -> Matrix {
    Matrix::from_fn(rows * columns, rows * columns, |to, from| {
        f64::from(to == from % rows * columns + from / rows)
    })
}

/// R and Ṙ, by (15), (A.15) and (A.16), or by (16), (A.17) and (A.18).
fn correlations(shape: Shape, state: &[f64]) -> (Matrix, Matrix) {
    let size = shape.size;
    let first = shape.blocks()[2].start;
    let mut derivatives = Matrix::zeros(size * size, state.len());
    if shape.correlation == Correlation::Equicorrelation {
        let share = 1.0 / (size - 1) as f64;
        let others = Matrix::repeat(size, size, 1.0) - identity(size);
        derivatives
            .set_column(first, &(vec(&others) * 0.5 * (1.0 + share) / state[first].cosh().powi(2)));
        return (
            identity(size) + others * 0.5 * (1.0 - share + (1.0 + share) * state[first].tanh()),
            derivatives,
        );
    }
    let index = |row: usize, column: usize| first + (0..column).sum::<usize>() + row;
    let root = Matrix::from_fn(size, size, |row, column| {
        let sines = || (0..row).map(|above| state[index(above, column)].sin()).product::<f64>();
        match row.cmp(&column) {
            std::cmp::Ordering::Less => state[index(row, column)].cos() * sines(),
            std::cmp::Ordering::Equal => sines(),
            std::cmp::Ordering::Greater => 0.0,
        }
    });
    for (angle, column) in crate::models::estimates::pairs(size) {
        let tangent = state[index(angle, column)].tan();
        for row in angle..=column {
            let factor = if row == angle { -tangent } else { 1.0 / tangent };
            derivatives[(column * size + row, index(angle, column))] = root[(row, column)] * factor;
        }
    }
    let transposed = root.transpose();
    let spread = transposed.kronecker(&identity(size)) * commutation(size, size)
        + identity(size).kronecker(&transposed);
    (transposed * root, spread * derivatives)
}

/// Each cell's score and Fisher matrix by (12), (13) and (A.1) to (A.14), while f follows
/// `states`. Every series has its first price in the first cell.
fn appendix(shape: Shape, states: &[Vec<f64>], cells: &[Vec<Seen>]) -> Vec<(DVector<f64>, Matrix)> {
    let size = shape.size;
    let length = shape.length();
    let on_diagonal = |offset: usize, scale: &dyn Fn(usize) -> f64| {
        Matrix::from_fn(size * size, length, |element, by| {
            let series = element / (size + 1);
            if element % (size + 1) == 0 && by == offset + series { scale(series) } else { 0.0 }
        })
    };
    let noise_slopes = on_diagonal(0, &|_| 1.0);
    let mut mean = DVector::from_iterator(size, cells[0].iter().map(|price| price.1));
    let mut covariance = identity(size);
    let mut derivatives = noise_slopes.clone();
    let mut mean_slopes = Matrix::zeros(size, length);
    let mut results = Vec::new();
    for (cell, (state, prices)) in states.iter().zip(cells).enumerate() {
        let link =
            DVector::from_fn(
                length,
                |index, _| if index < 2 * size { state[index].exp() } else { 1.0 },
            );
        let noise = Matrix::from_diagonal(&link.rows(0, size));
        let count = prices.len();
        if cell == 0 {
            covariance = noise;
        } else if count > 0 {
            let select =
                Matrix::from_fn(count, size, |row, column| f64::from(prices[row].0 == column));
            let error =
                DVector::from_iterator(count, prices.iter().map(|price| price.1)) - &select * &mean;
            let inverse =
                (&select * (&covariance + noise) * select.transpose()).try_inverse().unwrap();
            let gain = &covariance * select.transpose() * &inverse;
            let error_slopes = -&select * &mean_slopes;
            let variance_slopes = select.kronecker(&select) * (&derivatives + &noise_slopes);
            let surprise = vec(&(identity(count) - &error * error.transpose() * &inverse));
            let score =
                (variance_slopes.transpose() * identity(count).kronecker(&inverse) * surprise
                    + error_slopes.transpose() * &inverse * &error * 2.0)
                    * -0.5;
            let fisher =
                variance_slopes.transpose() * inverse.kronecker(&inverse) * &variance_slopes * 0.5
                    + error_slopes.transpose() * &inverse * &error_slopes;
            let jacobian = Matrix::from_diagonal(&link);
            results.push((&jacobian * score, &jacobian * fisher * &jacobian));

            let gain_slopes = (&inverse * &select).kronecker(&identity(size)) * &derivatives
                - inverse.kronecker(&gain) * variance_slopes;
            let error_row = Matrix::from_row_slice(1, count, error.as_slice());
            mean_slopes +=
                error_row.kronecker(&identity(size)) * &gain_slopes + &gain * error_slopes;
            derivatives -= (&gain * &select).kronecker(&identity(size)) * &derivatives
                + identity(size).kronecker(&(&covariance * select.transpose()))
                    * commutation(size, count)
                    * gain_slopes;
            mean += &gain * error;
            covariance = &covariance * (identity(size) - gain * select).transpose();
        }
        let deviations = Matrix::from_diagonal(&link.rows(size, size).map(f64::sqrt));
        let (correlations, correlation_slopes) = correlations(shape, state);
        let scaled = &deviations * correlations;
        derivatives += (scaled.kronecker(&identity(size)) + identity(size).kronecker(&scaled))
            * on_diagonal(size, &|series| 0.5 / deviations[(series, series)])
            + deviations.kronecker(&deviations) * correlation_slopes;
        covariance += scaled * deviations;
    }
    results
}

/// Seven series, for which a hyperspherical f has more than one group.
fn case(correlation: Correlation, noisy: bool, late: bool) -> (Shape, Start, Vec<Vec<Seen>>) {
    case_of(Shape { size: 7, correlation, noisy }, late)
}

fn case_of(shape: Shape, late: bool) -> (Shape, Start, Vec<Vec<Seen>>) {
    let mut random = Random::new(7, 0);
    let state = (0..shape.length()).map(|_| 0.6 + 0.8 * random.uniform()).collect();
    let mut prices = |cell: usize| {
        let all: Vec<_> = (0..shape.size)
            .map(|series| (series, 2.0 * random.normal(), random.uniform()))
            .collect();
        let kept = all
            .into_iter()
            .filter(|price| (cell == 0 && !late) || (price.2 < 0.6 && cell % 7 != 3));
        kept.map(|(series, value, _)| (series, value)).collect()
    };
    let cells = (0..40).map(&mut prices).collect();
    (shape, Start { state, information: vec![0.1; shape.length()] }, cells)
}

const FORMS: [Correlation; 2] = [Correlation::Hyperspherical, Correlation::Equicorrelation];

#[test]
fn score_and_fisher_matrix_match_the_appendix_while_f_moves() {
    // Nine series make a large group.
    let shapes = [(7, FORMS[0]), (7, FORMS[1]), (9, FORMS[0])];
    for ((size, correlation), path) in shapes
        .into_iter()
        .flat_map(|shape| SimdPath::available().into_iter().map(move |path| (shape, path)))
    {
        let (shape, start, cells) = case_of(Shape { size, correlation, noisy: true }, false);
        let mut filter = ScoreFilter::on(
            path,
            shape,
            Scaling::Smoothed,
            Constants::random_walk([0.01; 3], None),
            &start,
        );
        let mut states = Vec::new();
        let mut found = Vec::new();
        for (cell, prices) in cells.iter().enumerate() {
            let state = shape
                .encode(&filter.covariance(), &DVector::from_column_slice(filter.noise_variance()))
                .unwrap();
            filter.step(prices).unwrap();
            let link = |index: usize| if index < 2 * shape.size { state[index].exp() } else { 1.0 };
            if cell > 0 && !prices.is_empty() {
                let mut fisher = Matrix::zeros(shape.length(), shape.length());
                for (derivatives, factor, _) in filter.tangent.regression(prices.len()) {
                    let scaled = derivatives
                        .enumerate()
                        .map(|(index, derivative)| derivative * factor * link(index));
                    let row = DVector::from_iterator(shape.length(), scaled.take(shape.length()));
                    fisher += &row * row.transpose();
                }
                let scores = filter.tangent.outcomes().flat_map(|outcome| outcome.0).enumerate();
                let score = DVector::from_iterator(
                    shape.length(),
                    scores.take(shape.length()).map(|(index, unlinked)| unlinked * link(index)),
                );
                found.push((score, fisher, DVector::from_vec(filter.fisher.clone())));
            }
            states.push(state);
        }
        assert!((states[39][5] - states[0][5]).abs() > 0.01);
        let expected = appendix(shape, &states, &cells);
        assert_eq!(found.len(), expected.len());
        for ((score, fisher, diagonal), expected) in found.into_iter().zip(expected) {
            assert_close((score - expected.0).amax(), 0.0, 1e-9);
            assert_close((diagonal - expected.1.diagonal()).amax(), 0.0, 1e-9);
            assert_close((fisher - expected.1).amax(), 0.0, 1e-9);
        }
    }
}

#[test]
fn fisher_scaling_is_the_pseudo_inverse() {
    let (shape, start, cells) = case(Correlation::Hyperspherical, true, false);
    let mut filter =
        ScoreFilter::new(shape, Scaling::Fisher, Constants::random_walk([0.0; 3], None), &start);
    let last = (10..40).find(|&cell| cells[cell].len() == 2).unwrap();
    cells[..=last].iter().for_each(|prices| assert!(filter.step(prices).is_some()));
    let (score, fisher) =
        appendix(shape, &vec![start.state.clone(); last + 1], &cells).pop().unwrap();
    let expected = fisher.pseudo_inverse(1e-10).unwrap() * score;
    assert_close((filter.newton_step().unwrap() - &expected).amax(), 0.0, 1e-4 * expected.amax());
}

#[test]
fn with_a_zero_the_score_is_the_derivative_of_each_density() {
    for (correlation, degrees) in
        FORMS.into_iter().flat_map(|form| [(form, None), (form, Some(5.0))])
    {
        let (shape, start, cells) = case(correlation, degrees.is_none(), true);
        let run = |element: usize, by: f64| {
            let mut start = start.clone();
            start.state[element] += by;
            let mut filter = ScoreFilter::new(
                shape,
                Scaling::Smoothed,
                Constants::random_walk([0.0; 3], degrees),
                &start,
            );
            cells
                .iter()
                .map(|prices| (filter.step(prices).unwrap(), filter.score[element]))
                .collect::<Vec<_>>()
        };
        for element in 0..shape.length() {
            assert!(run(element, 0.0).iter().any(|cell| cell.1 != 0.0));
            for ((centre, up), down) in
                run(element, 0.0).iter().zip(run(element, 1e-6)).zip(run(element, -1e-6))
            {
                assert_close(centre.1, (up.0 - down.0) / 2e-6, 1e-6 * (1.0 + centre.1.abs()));
            }
        }
    }
}

#[test]
fn a_filter_that_runs_away_says_so() {
    let (shape, start, cells) = case(Correlation::Hyperspherical, true, false);
    let explosive =
        Constants { persistence: [2.0, 2.0, 1.0], ..Constants::random_walk([0.0; 3], None) };
    let mut filter = ScoreFilter::new(shape, Scaling::Smoothed, explosive, &start);
    assert_eq!(cells.iter().position(|prices| filter.step(prices).is_none()), Some(4));
}

#[test]
fn the_rounding_of_a_vast_variance_is_forgotten() {
    let (shape, start, cells) = case(Correlation::Hyperspherical, true, false);
    let mut matrices = shape.matrices();
    shape.decode(Portable, &start.state, &mut matrices);
    let noise = &matrices.levels[..shape.size];
    let [brief, vast] = [1.0, 1e11].map(|halt| {
        let mut tangent = Tangent::new(shape, SimdPath::Portable);
        tangent.diffuse(Portable, &matrices, halt);
        let step = |_| {
            tangent.diffuse(Portable, &matrices, 1.0);
            tangent.observe(Portable, &cells[0], noise, None)
        };
        Vec::from_iter((0..3000).map(step))[2999]
    });
    assert_close(vast, brief, 1e-10);
}

#[test]
fn one_student_return_has_students_density() {
    use statrs::distribution::{Continuous, StudentsT};
    let shape = Shape { size: 1, correlation: Correlation::Hyperspherical, noisy: false };
    let start = Start { state: vec![4f64.ln()], information: vec![1.0] };
    let constants = Constants::random_walk([0.0; 3], Some(5.0));
    let mut filter = ScoreFilter::new(shape, Scaling::Smoothed, constants, &start);
    filter.step(&[(0, 0.0)]).unwrap();
    let with_variance_four = StudentsT::new(0.0, (4.0 * 3.0 / 5.0f64).sqrt(), 5.0).unwrap();
    assert_close(filter.step(&[(0, 1.5)]).unwrap(), with_variance_four.ln_pdf(1.5), 1e-10);
}
