//! An approximate Fisher information, which preconditions the optimiser and never reaches a table.
//!
//! With no missing cells it is Whittle's, ½ n ⟨tr(G S_a G S_b)⟩, where S is the prices'
//! spectrum, G = (S + H)⁻¹, and ⟨⟩ averages over frequencies. Cells missing at random act
//! like a larger noise R in H's position (the coherent potential approximation), plus a
//! correction of rank d. Every derivative S_a is uv* + vu* for two columns u and v of one
//! small dictionary, so each element costs a few products a frequency.

use std::f64::consts::PI;

use bytemuck::{Zeroable, cast_slice};
use leadlag_numerics::kalman::{Rows, SUMS, Schedule, SimdPath, Vector, Work};
use leadlag_numerics::parallel;
use nalgebra::{Complex, DMatrix, DMatrixViewMut, DVector};

use super::coordinates::Coordinates;

const FREQUENCIES: usize = 16;
/// The number of the information's columns that one thread computes at a time.
const PANEL: usize = 256;

type Spectral = DMatrix<Complex<f64>>;

/// A Hermitian matrix at every frequency.
struct Gram {
    /// The elements by columns, each as its real and imaginary parts at each frequency.
    bands: Rows,
    columns: usize,
}

impl Gram {
    /// The real part of Σ first · conj(second), for two elements.
    fn dot(&self, first: (usize, usize), second: (usize, usize)) -> f64 {
        let band =
            |(row, column)| &self.column::<f64>(column)[2 * FREQUENCIES * row..][..2 * FREQUENCIES];
        band(first).iter().zip(band(second)).map(|(first, second)| first * second).sum()
    }

    #[inline(always)]
    fn column<V: bytemuck::Pod>(&self, column: usize) -> &[V] {
        let length = 2 * FREQUENCIES * self.columns;
        cast_slice(&self.bands.view::<f64>()[column * length..][..length])
    }
}

/// What depends only on the pattern of missing cells, and R from the last call as a warm start.
pub struct Mask {
    cells: f64,
    /// The share of cells in which each series has a price.
    shares: Vec<f64>,
    /// Frequencies in (0, π) and their weights.
    nodes: Vec<(f64, f64)>,
    effective_noise: Option<DVector<f64>>,
}

/// The information at one position; the last d coordinates are H/2 here, not √H.
pub struct Information {
    cells: f64,
    /// x* G y for all dictionary columns, times the root of the frequency's weight.
    gram: Gram,
    /// Each coordinate's u and v.
    pairs: Vec<(usize, usize)>,
    /// The correction is `exposure · response`.
    exposure: DMatrix<f64>,
    response: DMatrix<f64>,
}

impl Mask {
    pub fn new(schedule: &Schedule) -> Self {
        let cells = schedule.span() as f64;
        let shares: Vec<f64> =
            schedule.counts().iter().map(|&count| count as f64 / cells).collect();
        // Half of the nodes are spread evenly; the rest crowd around the trading rate.
        let knee = 0.5 * shares.iter().sum::<f64>() / shares.len() as f64;
        let share_below = |at: f64| 0.5 * (at / PI + (at / knee).asinh() / (PI / knee).asinh());
        let frequency = |position: f64| {
            let halve = |(low, high): (f64, f64), _| {
                let middle = f64::midpoint(low, high);
                if share_below(middle) < position / FREQUENCIES as f64 {
                    (middle, high)
                } else {
                    (low, middle)
                }
            };
            (0..36).fold((0.0, PI), halve).1
        };
        let node = |position: f64| {
            (frequency(position + 0.5), (frequency(position + 1.0) - frequency(position)) / PI)
        };
        let nodes = (0..FREQUENCIES).map(|index| node(index as f64)).collect();
        Self { cells, shares, nodes, effective_noise: None }
    }

    pub fn information(
        &mut self,
        coordinates: &Coordinates,
        position: &DVector<f64>,
    ) -> Option<Information> {
        let system = coordinates.system(position);
        let factor = coordinates.factor(position);
        let (size, rank) = factor.shape();
        let mut spectra = Vec::new();
        let mut dictionaries = Vec::new();
        for &(frequency, _) in &self.nodes {
            let dictionary =
                dictionary(system.lead_lag.as_ref(), &coordinates.basis, &factor, frequency)?;
            let root = dictionary.columns(size + rank, rank).adjoint();
            spectra.push(adjoint_product(&root, &root));
            dictionaries.push(dictionary);
        }
        let floor = system.efficient_covariance.diagonal() * 1e-6;
        let inverses = self.inverses(&spectra, &system.noise_variance.sup(&floor))?;

        let columns = dictionaries[0].ncols();
        let mut gram = Gram { bands: Rows::new(columns * columns, 2 * FREQUENCIES), columns };
        for (index, (dictionary, inverse)) in dictionaries.iter().zip(&inverses).enumerate() {
            let product = adjoint_product(dictionary, &adjoint_product(inverse, dictionary));
            let weight = self.nodes[index].1.sqrt();
            for (band, value) in gram.bands.view_mut().chunks_mut(2 * FREQUENCIES).zip(&product) {
                band[2 * index..][..2].copy_from_slice(&[value.re * weight, value.im * weight]);
            }
        }
        let lag = size + 2 * rank;
        let pairs: Vec<_> = (coordinates
            .free
            .iter()
            .map(|&(row, column)| (lag + row, lag + size + column)))
        .chain(coordinates.triangle().map(|(row, column)| (size + row, size + rank + column)))
        .chain((0..size).map(|series| (series, series)))
        .collect();

        let exposure = DMatrix::from_fn(size, pairs.len(), |series, coordinate| {
            2.0 * gram.dot((series, pairs[coordinate].0), (series, pairs[coordinate].1))
        });
        let local = self.mean_diagonal(&inverses);
        let scatter = DMatrix::from_diagonal(&local.map_with_location(|series, _, local| {
            (1.0 / self.shares[series] - 1.0) / (local * local)
        }));
        let coupling = DMatrix::from_fn(size, size, |row, column| {
            gram.dot((row, column), (row, column))
                - if row == column { local[row].powi(2) } else { 0.0 }
        });
        let ladder = (DMatrix::identity(size, size) - &scatter * coupling).try_inverse()? * scatter;
        let response = ladder * &exposure;
        let exposure = exposure.transpose();
        Some(Information { cells: self.cells, gram, pairs, exposure, response })
    }

    /// G at each frequency, with R solved from 1/(c + R) = share/(c + H), where c is a
    /// price's variance given all the other prices.
    fn inverses(&mut self, spectra: &[Spectral], noise: &DVector<f64>) -> Option<Vec<Spectral>> {
        let shares = DVector::from_column_slice(&self.shares);
        let mut effective = self.effective_noise.take().unwrap_or(noise.component_div(&shares));
        for round in 0.. {
            let added = Spectral::from_diagonal(&effective.map(Complex::from));
            let inverses: Vec<_> = spectra
                .iter()
                .map(|spectrum| (spectrum + &added).try_inverse())
                .collect::<Option<_>>()?;
            let cavity = (self.mean_diagonal(&inverses).map(f64::recip) - &effective).abs();
            let next = (&cavity + noise).component_div(&shares) - cavity;
            let settled = (&next - &effective).component_div(&next).amax() < 0.03;
            effective = next;
            if settled || round == 30 {
                self.effective_noise = Some(effective);
                return Some(inverses);
            }
        }
        None
    }

    fn mean_diagonal(&self, matrices: &[Spectral]) -> DVector<f64> {
        let weighted = |(matrix, node): (&Spectral, &(f64, f64))| {
            matrix.map_diagonal(|value| value.re * node.1)
        };
        matrices.iter().zip(&self.nodes).map(weighted).sum()
    }
}

impl Information {
    pub fn element(&self, first: usize, second: usize) -> f64 {
        let (u, v) = self.pairs[first];
        let (other_u, other_v) = self.pairs[second];
        let whittle =
            self.gram.dot((v, other_u), (u, other_v)) + self.gram.dot((v, other_v), (u, other_u));
        let correction = self.exposure.row(first).tr_dot(&self.response.column(second));
        self.cells * (whittle + 0.5 * correction)
    }

    /// Puts all elements in the lower triangle of a square `matrix`, with zeros in any further rows. The
    /// upper one has no meaning.
    pub fn fill_lower(&self, matrix: &mut DMatrix<f64>, path: SimdPath) {
        let (count, size) = (self.pairs.len(), matrix.nrows());
        matrix.rows_mut(count, size - count).fill(0.0);
        let fill = |(number, panel): (usize, &mut [f64])| {
            let (start, width) = (number * PANEL, panel.len() / size);
            DMatrixViewMut::from_slice(panel, size, width).rows_mut(start, count - start).gemm(
                0.5,
                &self.exposure.rows(start, count - start),
                &self.response.columns(start, width),
                0.0,
            );
            for (column, values) in (start..).zip(panel.chunks_mut(size)) {
                let values = &mut values[column..count];
                path.run(Column { information: self, column, values });
            }
        };
        let panels = &mut matrix.as_mut_slice()[..count * size];
        parallel::for_each(panels.chunks_mut(PANEL * size).enumerate(), fill);
    }
}

/// One column of `Information::fill_lower`, from the diagonal down. Its `values` hold the correction.
struct Column<'a> {
    information: &'a Information,
    column: usize,
    values: &'a mut [f64],
}

impl Work for Column<'_> {
    type Output = ();

    #[inline(always)]
    fn run<S: Vector>(self, simd: S) {
        let Information { cells, gram, pairs, .. } = self.information;
        let width = 2 * FREQUENCIES / S::LANES;
        // Transposing both elements of a product leaves its real part, and two columns then serve.
        let with_u = gram.column::<S::Lanes>(pairs[self.column].0);
        let with_v = gram.column::<S::Lanes>(pairs[self.column].1);
        for (values, pairs) in self.values.chunks_mut(SUMS).zip(pairs[self.column..].chunks(SUMS)) {
            let mut sums = [S::Lanes::zeroed(); SUMS];
            for (sum, &(other_u, other_v)) in sums.iter_mut().zip(pairs) {
                for (first, second) in [(other_u, other_v), (other_v, other_u)] {
                    let first = &with_v[first * width..][..width];
                    let second = &with_u[second * width..][..width];
                    for (first, second) in first.iter().zip(second) {
                        *sum = simd.mul_add(*first, *second, *sum);
                    }
                }
            }
            for (value, whittle) in values.iter_mut().zip(simd.sums(sums)) {
                *value = cells * (whittle + *value);
            }
        }
    }
}

/// The columns [I, ΦW, ΦWL] and, with an F, those for its rows and its columns. Here
/// Φ = M (I − F)/|1 − z| and M = (I − Fz)⁻¹, so that S = ΦΣΦ*.
fn dictionary(
    lead_lag: Option<&DMatrix<f64>>,
    basis: &DMatrix<f64>,
    factor: &DMatrix<f64>,
    frequency: f64,
) -> Option<Spectral> {
    let size = basis.nrows();
    let shift = Complex::from_polar(1.0, -frequency);
    let distance = (shift - 1.0).norm();
    let identity = Spectral::identity(size, size);
    let [basis, factor] =
        [basis, factor].map(|matrix| matrix.map(|value| Complex::from(value / distance)));
    let parts = match lead_lag {
        None => vec![identity, basis, factor],
        Some(lead_lag) => {
            let lead_lag = lead_lag.map(Complex::from);
            let memory = (&identity - &lead_lag * shift).try_inverse()?;
            let response = &memory * (&identity - lead_lag);
            let root = &response * &factor;
            let by_column = &root * (&memory * factor).adjoint() * (shift.conj() - 1.0);
            vec![identity, response * basis, root, memory, by_column]
        }
    };
    let values: Vec<_> = parts.iter().flatten().copied().collect();
    Some(Spectral::from_vec(size, values.len() / size, values))
}

/// left* · right, through real products, which are several times faster in nalgebra.
fn adjoint_product(left: &Spectral, right: &Spectral) -> Spectral {
    let real = left.map(|value| value.re).transpose();
    let imaginary = left.map(|value| value.im).transpose();
    let right_real = right.map(|value| value.re);
    let right_imaginary = right.map(|value| value.im);
    let mut even = &real * &right_real;
    let mut odd = real * &right_imaginary;
    even.gemm(1.0, &imaginary, &right_imaginary, 1.0);
    odd.gemm(-1.0, &imaginary, &right_real, 1.0);
    even.zip_map(&odd, Complex::new)
}

#[cfg(test)]
mod tests {
    use leadlag_numerics::Random;
    use leadlag_numerics::kalman::System;
    use leadlag_numerics::linear::equicorrelation;

    use super::*;
    use crate::models::state_space::Restriction;

    #[test]
    fn the_whole_matrix_has_the_plain_elements_on_every_path() {
        let mut random = Random::new(2, 0);
        // The second has more than one panel.
        for size in [3, 14] {
            let mut prices = |_| {
                let cells = (0..300).map(|cell| (cell, random.normal()));
                Vec::from_iter(cells.filter(|price| price.1 > 0.0))
            };
            let schedule = Schedule::new((0..size).map(&mut prices));
            let system = System {
                lead_lag: Some(DMatrix::from_fn(size, size, |_, _| 0.05 * random.normal())),
                efficient_covariance: equicorrelation(size, 0.4),
                noise_variance: DVector::repeat(size, 0.5),
                bounce: None,
            };
            let (coordinates, position) =
                Coordinates::at(&system, &Restriction::new(size, |_, _| true));
            let information = Mask::new(&schedule).information(&coordinates, &position).unwrap();
            let count = position.len();
            let plain =
                DMatrix::from_fn(count, count, |row, column| information.element(row, column));
            let plain = plain.resize(count + 2, count + 2, 0.0).lower_triangle();
            for path in SimdPath::available() {
                let mut found = DMatrix::repeat(count + 2, count + 2, 7.0);
                information.fill_lower(&mut found, path);
                assert!((found.lower_triangle() - &plain).amax() < 1e-11 * plain.amax());
            }
        }
    }

    #[test]
    fn real_products_give_the_complex_one() {
        let mut random = Random::new(1, 0);
        let [left, right] = [2, 4].map(|columns| {
            Spectral::from_fn(3, columns, |_, _| Complex::new(random.normal(), random.normal()))
        });
        assert!((adjoint_product(&left, &right) - left.adjoint() * right).norm() < 1e-12);
    }
}
