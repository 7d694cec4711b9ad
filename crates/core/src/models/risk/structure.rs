//! The residuals' correlations in a large basket, where a day has too few slow returns to tell
//! each pair's.
//!
//! The directions come from a mix of the sample's correlations and their tree of clusters. Each
//! direction's variance is then measured on slower returns from other times of the day, so that
//! one that was quiet by chance is not believed. That is nonlinear shrinkage by cross-validation.

use std::f64::consts::PI;

use leadlag_numerics::clusters::Tree;
use leadlag_numerics::large::{Eigen, gram};
use leadlag_numerics::linear::correlations;
use leadlag_numerics::parallel;
use leadlag_numerics::statistics::isotonic;
use nalgebra::{DMatrix, DVector};
use rustdct::Dst3;

use super::spectrum::{Spectrum, sine_transform};

/// The seconds a radian of the returns that give the directions, unless prices are staler. Those
/// that measure them are twice as slow.
const SECONDS: f64 = 30.0;
/// Waves that are this many times as fast have too little weight to keep.
const REACH: f64 = 3.0;
/// The window is cut into blocks of time, which are dealt to the folds in turn.
const BLOCKS: usize = 24;
const FOLDS: usize = 4;
/// The tree alone would not tell apart the series within a cluster.
const MOST_TREE_SHARE: f64 = 0.9;

/// Residual returns of one length, in time order, with a mean square of one in each column.
struct Returns(DMatrix<f64>);

impl Returns {
    fn new(spectrum: &Spectrum, seconds: f64) -> Self {
        let spacing = PI / spectrum.window_seconds;
        let count =
            ((REACH / (spacing * seconds)) as usize).clamp(BLOCKS, spectrum.residuals.nrows());
        let bands = spectrum.bands.iter();
        let weights: Vec<f64> = bands
            .flat_map(|band| band.waves.clone().map(|wave| (wave + 1, band.count() - 1.0)))
            .map(|(wave, degrees)| {
                (degrees / (1.0 + (wave as f64 * spacing * seconds).powi(2))).sqrt()
            })
            .collect();
        let transform = sine_transform(count);
        let mut returns = DMatrix::from_fn(count, spectrum.size(), |wave, series| {
            weights[wave] * spectrum.residuals[(wave, series)]
        });
        parallel::for_each(returns.as_mut_slice().chunks_mut(count), |column| {
            transform.process_dst3(column);
            let squares: f64 = column.iter().map(|value| value * value).sum();
            let scale = (count as f64 / squares.max(f64::MIN_POSITIVE)).sqrt();
            column.iter_mut().for_each(|value| *value *= scale);
        });
        Self(returns)
    }

    /// The rows of the folds for which `is_wanted` holds.
    fn of(&self, is_wanted: impl Fn(usize) -> bool) -> DMatrix<f64> {
        let count = self.0.nrows();
        let rows = (0..count).filter(|row| is_wanted(row * BLOCKS / count % FOLDS));
        self.0.select_rows(&rows.collect::<Vec<_>>())
    }

    fn correlations(&self, is_wanted: impl Fn(usize) -> bool) -> DMatrix<f64> {
        let mut sample = correlations(&gram(&self.of(is_wanted)));
        sample.apply(|value| *value = if value.is_finite() { *value } else { 0.0 });
        sample
    }

    /// The tree's share in the mix that best foretells one half of the blocks from the other.
    fn tree_share(&self) -> f64 {
        let [mut sample, other] = [0, 1].map(|half| self.correlations(|fold| fold % 2 == half));
        let mut tree = Tree::of(&sample).correlations();
        sample -= &tree;
        tree.fill_diagonal(0.0);
        sample.fill_diagonal(0.0);
        // The tree holds means of the sample, so what it leaves is orthogonal to it.
        let [of_tree, of_rest] =
            [&tree, &sample].map(|part| part.dot(&other) / part.norm_squared());
        let share = 1.0 - of_rest / of_tree;
        if of_tree > 0.0 && share.is_finite() { share.clamp(0.0, MOST_TREE_SHARE) } else { 0.0 }
    }

    fn directions(
        &self,
        tree_share: f64,
        is_wanted: impl Fn(usize) -> bool,
    ) -> Option<DMatrix<f64>> {
        let mut mix = self.correlations(is_wanted);
        let tree = Tree::of(&mix).correlations();
        mix.zip_apply(&tree, |value, tree| *value += tree_share * (tree - *value));
        drop(tree);
        Some(Eigen::of(&mix)?.vectors)
    }
}

/// The correlations, which are positive semi-definite, and the share that the tree had in them.
pub fn residual_correlations(spectrum: &Spectrum) -> Option<(DMatrix<f64>, f64)> {
    // A short window has to take faster returns, to have some in every block.
    let longest = REACH * spectrum.window_seconds / (PI * (4 * BLOCKS) as f64);
    let seconds = SECONDS.max(spectrum.typical_staleness()).min(longest);
    let [fast, slow] = [seconds, 2.0 * seconds].map(|seconds| Returns::new(spectrum, seconds));
    let tree_share = fast.tree_share();
    let held_out = |fold: usize| {
        let moves =
            slow.of(|other| other == fold) * fast.directions(tree_share, |other| other != fold)?;
        Some(moves.map(|value| value * value).row_sum_tr())
    };
    let (vectors, squares) = rayon::join(
        || fast.directions(tree_share, |_| true),
        || parallel::map(0..FOLDS, held_out).into_iter().collect::<Option<Vec<_>>>(),
    );
    let squares: DVector<f64> = squares?.into_iter().sum();
    let eigen = Eigen { values: isotonic(squares.as_slice()).into(), vectors: vectors? };
    Some((correlations(&eigen.recompose()), tree_share))
}

#[cfg(test)]
mod tests {
    use leadlag_numerics::Random;

    use super::*;

    #[test]
    fn the_directions_are_those_of_the_mix() {
        let mut random = Random::new(1, 0);
        let returns = Returns(DMatrix::from_fn(96, 6, |_, _| random.normal()));
        let sample = returns.correlations(|_| true);
        let mix = &sample * 0.3 + Tree::of(&sample).correlations() * 0.7;
        let directions = returns.directions(0.7, |_| true).unwrap();
        let mut turned = directions.tr_mul(&mix) * directions;
        turned.fill_diagonal(0.0);
        assert!(turned.amax() < 1e-10, "{turned}");
    }
}
