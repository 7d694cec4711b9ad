//! The filter and its adjoint over all the stripes at once.
#![allow(clippy::needless_range_loop, reason = "counted loops unroll reliably")]

use std::array::from_fn;

use bytemuck::{Zeroable, cast_slice, cast_slice_mut};
use nalgebra::{DMatrix, DVector};

use super::cell::{Price, Record, State, Step, Sums, Term};
use super::layout::{CHUNK, Layout};
use crate::kalman::blocks::unrolled;
use crate::kalman::dispatch::Work;
use crate::kalman::jumps::{Jump, START};
use crate::kalman::kernel::Deviance;
use crate::kalman::rows::Rows;
use crate::kalman::system::System;
use crate::kalman::vector::Vector;

/// What both sweeps work on, for D series and a state of N elements.
pub(super) struct Day<'a, const D: usize, const N: usize> {
    pub layout: &'a Layout,
    pub system: &'a System,
    /// The start, and the move of one cell.
    pub jumps: &'a [Jump],
    /// The state before each chunk and after the last: the mean's vectors, then N rows of N.
    pub checkpoints: &'a mut Rows,
    /// The records of each chunk, or of only one.
    pub history: &'a mut Rows,
    pub keeps_whole_day: bool,
}

/// Returns the deviance, and fills the checkpoints and the history.
pub(super) struct Forward<'a, const D: usize, const N: usize>(pub Day<'a, D, N>);
pub(super) struct Backward<'a, const D: usize, const N: usize>(pub Day<'a, D, N>);

/// The derivatives with respect to the two jumps if there is an F, by Σ in P's own variance, by H and by δ.
pub(super) struct Derivatives {
    pub jumps: Option<Vec<Jump>>,
    pub covariance: DMatrix<f64>,
    pub noise: DVector<f64>,
    pub bounce: DVector<f64>,
}

impl<const D: usize, const N: usize> Day<'_, D, N> {
    fn step(&self) -> Step<D, N> {
        let Jump { transition, cross, error } = &self.jumps[1];
        let added = |row: usize, column: usize| match (row.checked_sub(D), column.checked_sub(D)) {
            (None, None) => self.system.efficient_covariance[(row, column)],
            (Some(row), None) => cross[(column, row)],
            (None, Some(column)) => cross[(row, column)],
            (Some(row), Some(column)) => error[(row, column)],
        };
        Step {
            transition: from_fn(|row| from_fn(|column| transition[(row, column)])),
            transposed: from_fn(|row| from_fn(|column| transition[(column, row)])),
            added: from_fn(|row| from_fn(|column| added(row, column))),
            noise: from_fn(|series| self.system.noise_variance[series]),
        }
    }

    /// 1 for the stripes whose own cells are in this chunk.
    #[inline(always)]
    fn weight<S: Vector>(&self, simd: S, chunk: usize) -> S::Lanes {
        let mut weight = [simd.splat(f64::from(chunk * CHUNK >= self.layout.burn_in))];
        cast_slice_mut(&mut weight)[0] = 1.0f64;
        weight[0]
    }

    #[inline(always)]
    fn save<S: Vector>(&mut self, chunk: usize, state: &State<S, N>) {
        let rows = cast_slice_mut(self.checkpoints.row_mut(chunk)).as_chunks_mut::<N>().0;
        rows[0] = state.mean;
        for row in 0..N {
            rows[1 + row][..=row].copy_from_slice(&state.lower[row][..=row]);
        }
    }

    #[inline(always)]
    fn restore<S: Vector>(&self, chunk: usize) -> State<S, N> {
        let rows = cast_slice(self.checkpoints.row(chunk)).as_chunks::<N>().0;
        let mut state = State::zero();
        state.mean = rows[0];
        state.lower.copy_from_slice(&rows[1..=N]);
        state
    }

    #[inline(always)]
    fn records<S: Vector>(&mut self, chunk: usize) -> &mut [Record<S, D, N>] {
        let row = self.history.row_mut(if self.keeps_whole_day { chunk } else { 0 });
        cast_slice_mut(&mut row[..CHUNK * size_of::<Record<S, D, N>>() / size_of::<f64>()])
    }

    /// Takes the state through one cell.
    #[inline(always)]
    fn filter<S: Vector>(
        (layout, system): (&Layout, &System),
        simd: S,
        step: &Step<D, N>,
        cell: usize,
        state: &mut State<S, N>,
        record: &mut Record<S, D, N>,
    ) -> [Term<S>; D] {
        let mut terms = [Term { square: S::Lanes::zeroed(), variance: S::Lanes::zeroed() }; D];
        let Layout { prices, sides, firsts, has_first, .. } = layout;
        let prices = &prices.view::<S::Lanes>()[2 * D * cell..][..2 * D];
        unrolled!(series, {
            if series < D {
                let row = cell * D + series;
                let mut value = prices[2 * series];
                if let (Some(sides), Some(bounce)) = (sides, &system.bounce) {
                    value = simd.mul_sub(simd.splat(bounce[series]), sides.view()[row], value);
                }
                let is_first = if has_first[cell] { Some(firsts.view()[row]) } else { None };
                let price = Price { value, is_seen: prices[2 * series + 1], is_first };
                (record.updates[series % D], terms[series % D]) =
                    step.observe(simd, state, series % D, price);
            }
        });
        step.advance(simd, state, record);
        terms
    }
}

impl<const D: usize, const N: usize> Work for Forward<'_, D, N> {
    type Output = f64;

    #[inline(always)]
    fn run<S: Vector>(self, simd: S) -> f64 {
        let Self(mut day) = self;
        let (step, input) = (day.step(), (day.layout, day.system));
        let mut state = State::<S, N>::zero();
        for row in 0..N - D {
            for column in 0..row + 1 {
                state.lower[D + row][D + column] =
                    simd.splat(day.jumps[START].error[(row, column)]);
            }
        }
        let one = simd.splat(1.0);
        let mut deviance = Deviance::ZERO;
        let mut least = one;
        let chunks = day.layout.cells / CHUNK;
        for chunk in 0..chunks {
            day.save(chunk, &state);
            let mut squares = S::Lanes::zeroed();
            let mut products = [one; D];
            for (cell, record) in (chunk * CHUNK..).zip(day.records(chunk)) {
                let terms = Day::filter(input, simd, &step, cell, &mut state, record);
                for (product, term) in products.iter_mut().zip(terms) {
                    squares = simd.add(squares, term.square);
                    *product = simd.mul(*product, term.variance);
                    least = simd.min(least, term.variance);
                }
            }
            let counted = if chunk * CHUNK < day.layout.burn_in { 1 } else { S::LANES };
            deviance.add_sums(simd.sum(simd.mul(day.weight(simd, chunk), squares)), 1.0);
            for product in products.chunks(1) {
                for product in &cast_slice::<_, f64>(product)[..counted] {
                    deviance.add_sums(0.0, *product);
                }
            }
        }
        day.save(chunks, &state);
        let are_positive = cast_slice::<_, f64>(&[least]).iter().all(|least| *least > 0.0);
        if are_positive { deviance.total() } else { f64::NAN }
    }
}

impl<const D: usize, const N: usize> Work for Backward<'_, D, N> {
    type Output = Derivatives;

    #[inline(always)]
    fn run<S: Vector>(self, simd: S) -> Derivatives {
        let Self(mut day) = self;
        let (step, input) = (day.step(), (day.layout, day.system));
        let zeros = [S::Lanes::zeroed(); D];
        let mut adjoint = State::<S, N>::zero();
        let mut sums = Sums { transition: [zeros; D], added: State::<S, N>::zero(), noise: zeros };
        let mut by_bounce = zeros;
        for chunk in (0..day.layout.cells / CHUNK).rev() {
            if !day.keeps_whole_day {
                let mut state = day.restore(chunk);
                for (cell, record) in (chunk * CHUNK..).zip(day.records(chunk)) {
                    Day::filter(input, simd, &step, cell, &mut state, record);
                }
            }
            let (weight, sides) = (day.weight(simd, chunk), &day.layout.sides);
            let records = &day.records(chunk)[..CHUNK];
            for offset in (0..CHUNK).rev() {
                let record = &records[offset];
                step.advance_adjoint(simd, &mut adjoint, record, &mut sums);
                unrolled!(later, {
                    if later < D {
                        let series = D - 1 - later % D;
                        let [smoothed, by_noise] =
                            record.updates[series].absorb::<D>(simd, &mut adjoint, series, weight);
                        sums.noise[series] = simd.add(sums.noise[series], by_noise);
                        if let Some(sides) = sides {
                            let side = sides.view()[(chunk * CHUNK + offset) * D + series];
                            by_bounce[series] = simd.mul_add(smoothed, side, by_bounce[series]);
                        }
                    }
                });
            }
        }

        let matrix = |element: &dyn Fn(usize, usize) -> S::Lanes| {
            DMatrix::from_fn(D, D, |row, column| simd.sum(element(row, column)))
        };
        let vector =
            |lanes: [S::Lanes; D]| DVector::from_fn(D, |series, _| simd.sum(lanes[series]));
        // These are copied, so that the loop's own variables can stay in registers.
        let Sums { transition, added, noise } = sums;
        let start = State::<S, N> { ..adjoint };
        let jumps = (N > D).then(|| {
            let start = Jump {
                error: matrix(&|row, column| start.at(D + row, D + column)) * 0.5,
                ..Jump::zeros(D)
            };
            let one = Jump {
                transition: matrix(&|row, column| transition[row][column]),
                cross: matrix(&|row, column| added.at(row, D + column)),
                error: matrix(&|row, column| added.at(D + row, D + column)) * 0.5,
            };
            vec![start, one]
        });
        Derivatives {
            jumps,
            covariance: matrix(&|row, column| added.at(row, column)) * 0.5,
            noise: vector(noise),
            bounce: vector(by_bounce),
        }
    }
}
