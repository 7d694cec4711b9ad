//! From a system to the sweeps' inputs, and the chain rule back.
//!
//! For a price of series i that is τ cells into its epoch, with T = diag(B, I),
//!
//! ```text
//! z = T′^τ (V′eᵢ, eᵢ)        μ = T^−τ Π (V′eᵢ, eᵢ) + τ (0, Σeᵢ)
//! ```

use nalgebra::{DMatrix, DVector};

use super::basis::{Basis, Power};
use super::plan::{EPOCH_CELLS, entry};
use super::workspace::{Shape, USUAL_GAPS, Workspace};
use crate::kalman::jumps::{self, Jump, START};
use crate::kalman::rows::Rows;
use crate::kalman::system::System;

pub(super) struct Tables {
    shape: Shape,
    /// This is `None` for a system without an F.
    modes: Option<Modes>,
}

/// The part of the tables that F makes.
struct Modes {
    basis: Basis,
    /// B′^τ and B^−τ.
    scalings: Vec<[Power; 2]>,
    /// The table of jumps, of which the last is long enough to add Π.
    jumps: Vec<Jump>,
    /// diag(V⁻¹, I)
    to_modes: DMatrix<f64>,
    /// μ at τ = 0, a row for each series.
    moments: DMatrix<f64>,
    /// D in the first cell.
    start: DMatrix<f64>,
}

/// The derivatives with respect to z or μ at τ = 0, a row for each series; and the same weighted by τ.
struct ByRows {
    plain: DMatrix<f64>,
    timed: DMatrix<f64>,
}

/// The covariance of (Z, P) that a jump adds, without P's own.
fn joint(jump: &Jump) -> DMatrix<f64> {
    let size = jump.error.nrows();
    let mut joint = jump.error.clone().resize(2 * size, 2 * size, 0.0);
    joint.view_mut((size, 0), (size, size)).copy_from(&jump.cross);
    joint.view_mut((0, size), (size, size)).tr_copy_from(&jump.cross);
    joint
}

/// (eᵢ, eᵢ), a row for each series.
fn sums(size: usize) -> DMatrix<f64> {
    DMatrix::from_fn(size, 2 * size, |row, column| f64::from(column % size == row))
}

impl Modes {
    fn new(system: &System, basis: Basis) -> Option<Self> {
        let size = basis.vectors.nrows();
        let basis = basis.centred(EPOCH_CELLS / 2);
        let longest = jumps::at_least(basis.memory());
        let covariance = &system.efficient_covariance;
        let jumps = jumps::table(system.lead_lag.as_ref()?, covariance, longest + 1)?;
        let mut to_modes = DMatrix::identity(2 * size, 2 * size);
        to_modes.view_mut((0, 0), (size, size)).copy_from(&basis.inverse);
        let stationary = joint(&jumps[longest]);
        let from_modes = to_modes.transpose();
        let moments = sums(size) * &stationary * &from_modes;
        let start = (&to_modes * (joint(&jumps[START]) - stationary) * from_modes).symmetric_part();
        let powers = (0..EPOCH_CELLS as u32).map(|offset| basis.transition.raised(offset));
        let scalings = powers.map(|power| [power.transposed(), power.inverse()]).collect();
        Some(Self { basis, scalings, jumps, to_modes, moments, start })
    }

    /// The derivatives with respect to F and, through it, Σ.
    fn pull_back(
        &self,
        system: &System,
        by_moment: &ByRows,
        by_design: &ByRows,
        work: &Workspace,
    ) -> Option<(DMatrix<f64>, DMatrix<f64>)> {
        let size = system.noise_variance.len();
        let through_modes = |by_design: &DMatrix<f64>, by_moment: &DMatrix<f64>| {
            self.basis.vectors.transpose() * by_design
                - by_moment.columns(0, size).transpose() * self.moments.columns(0, size)
        };
        let adjoint = work.backward.adjoint.read(0, 2 * size).symmetric_part();
        let by_vectors = through_modes(&by_design.plain, &by_moment.plain)
            - adjoint.rows(0, size) * self.start.columns(0, size);
        let mut by_transition = through_modes(&by_design.timed, &by_moment.timed);
        let [by_own, by_partner] = &work.backward.by_transition;
        for mode in 0..size {
            by_transition[(mode, mode)] += by_own[mode];
            let partner = self.basis.transition.partner(mode);
            if partner != mode {
                by_transition[(mode, partner)] += by_partner[mode];
            }
        }

        let by_start = self.to_modes.transpose() * adjoint * &self.to_modes * 0.5;
        let by_stationary = (sums(size).transpose() * (&by_moment.plain * &self.to_modes))
            .symmetric_part()
            - &by_start;
        let block = |matrix: &DMatrix<f64>, first_row| {
            matrix.view((first_row, 0), (size, size)).into_owned()
        };
        let mut derivatives = vec![Jump::zeros(size); self.jumps.len()];
        derivatives[START].error = block(&by_start, 0);
        let longest = derivatives.last_mut()?;
        longest.error = block(&by_stationary, 0);
        longest.cross = block(&by_stationary, size) * 2.0;
        let (by_lead_lag, by_covariance) =
            jumps::pull_back(&self.jumps, &system.efficient_covariance, derivatives)?;
        Some((by_lead_lag + self.basis.pull_back(&by_vectors, &by_transition), by_covariance))
    }
}

impl Tables {
    /// Also fills the workspace's tables. There is a `basis` if the system has an F.
    pub fn new(system: &System, basis: Option<Basis>, work: &mut Workspace) -> Option<Self> {
        let covariance = &system.efficient_covariance;
        let series = covariance.nrows();
        let shape = Shape { modes: if basis.is_some() { series } else { 0 }, series };
        let modes = match basis {
            Some(basis) => Some(Modes::new(system, basis)?),
            None => None,
        };
        let forward = &mut work.forward;
        for (offset, own) in
            (0..EPOCH_CELLS).flat_map(|offset| (0..series).map(move |own| (offset, own)))
        {
            let row = entry(series, offset, own);
            let design = work.inputs.designs.row_mut(row);
            let moment = forward.moments.row_mut(row);
            moment.fill(0.0);
            if let Some(modes) = &modes {
                design
                    .iter_mut()
                    .zip(&modes.basis.vectors.row(own))
                    .for_each(|(to, from)| *to = *from);
                moment.iter_mut().zip(&modes.moments.row(own)).for_each(|(to, from)| *to = *from);
                let [for_design, for_moment] = &modes.scalings[offset];
                for_design.apply(design);
                for_moment.apply(moment);
            }
            design[shape.modes + own] = 1.0;
            for (moment, added) in moment[shape.modes..].iter_mut().zip(&covariance.column(own)) {
                *moment += offset as f64 * added;
            }
        }
        for (own, added) in covariance.as_slice().chunks(series).enumerate() {
            forward.covariance.row_mut(shape.modes + own)[shape.modes..][..series]
                .copy_from_slice(added);
        }
        forward.noise[..series].copy_from_slice(system.noise_variance.as_slice());
        work.bounce.load(system);
        let tables = Self { shape, modes };
        (0..USUAL_GAPS as u32).for_each(|gap| tables.load_move(gap, work));
        Some(tables)
    }

    /// Writes the move over `gap` cells where the sweeps look for it.
    pub fn load_move(&self, gap: u32, work: &mut Workspace) {
        let Some(modes) = &self.modes else { return };
        let power = modes.basis.transition.raised(gap);
        for part in 0..2 {
            let row = work.inputs.moves.row_mut(2 * USUAL_GAPS.min(gap as usize) + part);
            let weights = power.weights().chain(std::iter::repeat([1.0, 0.0]));
            row.iter_mut().zip(weights).for_each(|(to, from)| *to = from[part]);
        }
    }

    /// Sets the state of the first cell.
    pub fn start(&self, state: &mut Rows) {
        state.clear();
        self.modes.iter().for_each(|modes| state.write(0, &modes.start));
    }

    /// Sums a table of derivatives over τ. `scaling` is the index of its scaling in `Modes::scalings`.
    fn by_rows(&self, table: &Rows, columns: usize, scaling: usize) -> ByRows {
        let series = self.shape.series;
        let mut plain = DMatrix::zeros(columns, series);
        let mut timed = DMatrix::zeros(columns, series);
        let mut row = vec![0.0; columns];
        for offset in 0..EPOCH_CELLS {
            let scaling =
                self.modes.as_ref().map(|modes| modes.scalings[offset][scaling].transposed());
            let sums = plain
                .as_mut_slice()
                .chunks_mut(columns)
                .zip(timed.as_mut_slice().chunks_mut(columns));
            for (own, (plain, timed)) in sums.enumerate() {
                row.copy_from_slice(&table.row(entry(series, offset, own))[..columns]);
                scaling.iter().for_each(|scaling| scaling.apply(&mut row));
                for ((plain, timed), derivative) in plain.iter_mut().zip(timed).zip(&row) {
                    *plain += derivative;
                    *timed += offset as f64 * derivative;
                }
            }
        }
        ByRows { plain: plain.transpose(), timed: timed.transpose() }
    }

    /// The derivatives with respect to the system, once the adjoint is back at the first cell.
    pub fn pull_back(&self, system: &System, work: &Workspace) -> Option<System> {
        let Shape { modes: first, series } = self.shape;
        let backward = &work.backward;
        let by_moment = self.by_rows(&backward.by_moments, self.shape.size(), 1);
        let between = backward.by_covariance.read(0, self.shape.size());
        let mut by_covariance = between.view((first, first), (series, series)) * 0.5
            + by_moment.timed.columns(first, series);
        let mut lead_lag = None;
        if let Some(modes) = &self.modes {
            let by_design = self.by_rows(&backward.by_designs, series, 0);
            let (by_lead_lag, through_modes) =
                modes.pull_back(system, &by_moment, &by_design, work)?;
            by_covariance += through_modes;
            lead_lag = Some(by_lead_lag);
        }
        Some(System {
            lead_lag,
            efficient_covariance: by_covariance.symmetric_part(),
            noise_variance: DVector::from_column_slice(&backward.by_noise[..series]),
            bounce: work.bounce.derivatives(system),
        })
    }
}
