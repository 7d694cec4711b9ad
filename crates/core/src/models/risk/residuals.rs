//! The residuals' correlations, by cross-validated nonlinear shrinkage.
//!
//! The eigenvectors come from a mix of the sample correlations and their tree of clusters. Each
//! eigenvalue is then measured on frequencies that its eigenvector has not seen, so a direction
//! that was quiet by chance is not believed, and is extrapolated to frequency zero.

use leadlag_numerics::clusters::Tree;
use leadlag_numerics::large::{Eigen, gram};
use leadlag_numerics::linear::correlations;
use leadlag_numerics::parallel;
use leadlag_numerics::statistics::{isotonic, median};
use nalgebra::{DMatrix, DVector};

use super::extrapolation::extrapolate;
use super::spectrum::{Spectrum, TINY, mean_squares};
use crate::factored::{Factored, MOST_COMPONENTS, beside, group, strongest_links};

/// Coefficients with a lower gain in `Spectrum::low_pass` are left out of the sample correlations.
const MIN_GAIN: f64 = 0.1;
/// The frequencies are dealt to this many folds in turn.
const FOLDS: usize = 4;
/// The tree alone would not tell apart the series within a cluster.
const MAX_TREE_SHARE: f64 = 0.9;
/// In factor form, a correlation above this links two series however few the coefficients.
const MAX_THRESHOLD: f64 = 0.8;

/// The fold of a coefficient. A cosine and its sine share one.
fn fold_of(row: usize) -> usize {
    row.div_ceil(2) % FOLDS
}

pub struct Residuals<'a> {
    spectrum: &'a Spectrum,
    /// The coefficients that pass the low-pass filter, times the root of their gain.
    filtered: DMatrix<f64>,
    /// Each column's root mean square in `filtered`, by which it is standardised.
    deviations: DVector<f64>,
    /// The number of equally weighted coefficients that `filtered` is worth.
    effective_count: f64,
}

impl<'a> Residuals<'a> {
    pub fn new(spectrum: &'a Spectrum) -> Self {
        let count = spectrum.low_pass.iter().take_while(|gain| **gain >= MIN_GAIN).count();
        let gains = spectrum.low_pass.rows(0, count);
        let filtered = DMatrix::from_fn(count, spectrum.size(), |row, series| {
            gains[row].sqrt() * spectrum.residuals[(row, series)]
        });
        let deviations = DVector::from_fn(spectrum.size(), |series, _| {
            (filtered.column(series).norm_squared() / gains.sum()).max(TINY).sqrt()
        });
        let effective_count = gains.sum().powi(2) / gains.norm_squared();
        Self { spectrum, filtered, deviations, effective_count }
    }

    /// How many independent series the residuals are worth, when their variances are averaged.
    pub fn effective_size(&self) -> f64 {
        let (count, size) = self.filtered.shape();
        // X′X and XX′ have the same norm, so the smaller one serves.
        let sample = match size <= count {
            true => sample_correlations(&self.filtered, |_| true),
            false => gram(&self.exposures()),
        };
        (size * size) as f64 / sample.norm_squared().max(size as f64)
    }

    /// The X for which XX′ is the sample correlations, with a row for each series.
    fn exposures(&self) -> DMatrix<f64> {
        let mut columns = self.filtered.clone();
        for mut column in columns.column_iter_mut() {
            column /= (column.norm_squared() + TINY).sqrt();
        }
        columns.transpose()
    }

    /// The correlations in factor form, for a basket whose matrix is too large to hold: the sample's
    /// principal components, and blocks of the series that correlate beyond those.
    pub fn factored(&self) -> Option<Factored> {
        let size = self.spectrum.size();
        let alone: Vec<Vec<usize>> = (0..size).map(|series| vec![series]).collect();
        let rotated = Factored::of_exposures(self.exposures(), &alone).rotated()?;
        let count = MOST_COMPONENTS.min(rotated.ncols() / 4);
        let (mut common, mut rest) = (rotated.columns(0, count).into_owned(), rotated);
        // Chance adds d / n to each eigenvalue of a sample of n coefficients.
        let chance = size as f64 / self.effective_count;
        for (mut kept, mut left) in common.column_iter_mut().zip(rest.column_iter_mut()) {
            let share = (chance / kept.norm_squared()).min(1.0);
            kept *= (1.0 - share).sqrt();
            left *= share.sqrt();
        }
        // Chance seldom gives a series a stronger link than this.
        let weakest = (2.0 * (size as f64).ln() / self.effective_count).sqrt().min(MAX_THRESHOLD);
        let groups = group(size, strongest_links(&rest, weakest));
        Some(Factored::of_exposures(beside(&common, &rest), &groups).with_first_factors(count))
    }

    /// The tree's share in the mix that best predicts half of the folds from the other half. It is
    /// at least d / (d + n), since a sample of n coefficients cannot order d directions alone.
    pub fn tree_share(&self) -> f64 {
        let [mut rest, other] =
            [0, 1].map(|half| sample_correlations(&self.filtered, |fold| fold % 2 == half));
        let mut tree = Tree::of(&rest).correlations();
        rest -= &tree;
        tree.fill_diagonal(0.0);
        // The tree holds means of the sample, so the rest is orthogonal to it.
        let [of_tree, of_rest] = [&tree, &rest].map(|part| part.dot(&other) / part.norm_squared());
        let best = if of_tree > 0.0 { 1.0 - of_rest / of_tree } else { 0.0 };
        let size = self.spectrum.size() as f64;
        best.max(size / (size + self.effective_count)).min(MAX_TREE_SHARE)
    }

    /// The eigenvectors of the mix, from the least eigenvalue up. The residuals sum to zero, so one
    /// direction is known to have no variance. It is projected out, and is not among them.
    fn eigenvectors(&self, mut mix: DMatrix<f64>, tree_share: f64) -> Option<DMatrix<f64>> {
        let tree = Tree::of(&mix).correlations();
        mix.zip_apply(&tree, |value, tree| *value += tree_share * (tree - *value));
        drop(tree);
        let null = self.deviations.normalize();
        let image = &mix * &null;
        mix.ger(-1.0, &image, &null, 1.0);
        mix.ger(-1.0, &null, &image, 1.0);
        // No eigenvalue of a correlation matrix or of its tree is below −d, so this one comes first.
        mix.ger(image.dot(&null) - null.len() as f64, &null, &null, 1.0);
        Some(Eigen::of(&mix)?.vectors.remove_column(0))
    }

    /// The correlations at frequency zero, where the mean residual variance is `level`. They are the
    /// mean over the folds' eigenvectors, since a small change in the sample can alter the tree.
    pub fn correlations(&self, tree_share: f64, level: f64) -> Option<DMatrix<f64>> {
        let all = &self.spectrum.residuals;
        let held_out = |fold: usize| {
            let training = sample_correlations(&self.filtered, |other| other != fold);
            let vectors = self.eigenvectors(training, tree_share)?;
            let rows: Vec<usize> = (0..all.nrows()).filter(|row| fold_of(*row) == fold).collect();
            let standardised = DMatrix::from_fn(rows.len(), all.ncols(), |row, series| {
                all[(rows[row], series)] / self.deviations[series]
            });
            Some((standardised * &vectors, rows, vectors))
        };
        let folds: Vec<_> = parallel::map(0..FOLDS, held_out).into_iter().collect::<Option<_>>()?;
        let mut projections = DMatrix::zeros(all.nrows(), all.ncols() - 1);
        for (values, rows, _) in &folds {
            for (mut column, values) in projections.column_iter_mut().zip(values.column_iter()) {
                rows.iter().zip(&values).for_each(|(row, value)| column[*row] = *value);
            }
        }
        let variances = mean_squares(&projections, &self.spectrum.bands);
        let values = isotonic(self.at_frequency_zero(&variances, level)?.as_slice());
        let roots: Vec<f64> = values.into_iter().map(f64::sqrt).collect();
        let mut sum = DMatrix::zeros(all.ncols(), all.ncols());
        for (_, _, mut vectors) in folds {
            vectors.column_iter_mut().zip(&roots).for_each(|(mut vector, root)| vector *= *root);
            sum += gram(&vectors.transpose());
        }
        Some(correlations(&sum))
    }

    /// Each direction's variance at frequency zero, up to a common factor, from `variances` by band.
    fn at_frequency_zero(&self, variances: &DMatrix<f64>, level: f64) -> Option<DVector<f64>> {
        let spectrum = self.spectrum;
        let means = variances.column_mean();
        let ratios = variances.map_with_location(|band, _, variance| variance / means[band]);
        // Pricing errors add alike to every direction. So a direction whose variance is 1 + e times
        // the mean at frequency zero shows 1 + s e in a band where the signal has the share s.
        let observed = spectrum.smoothed(&spectrum.residual_variances.column_mean());
        let signal = (spectrum.pair_coherences() * level)
            .zip_map(&observed, |kept, all| (kept / all).min(1.0));
        let weights = DVector::from_fn(means.len(), |band, _| {
            spectrum.low_pass.rows_range(spectrum.bands[band].clone()).norm_squared()
        });
        let excess = ratios
            .tr_mul(&weights)
            .map(|sum| (sum - weights.sum()).max(0.0) / weights.dot(&signal));
        let mut curves = ratios.map_with_location(|band, direction, ratio| {
            (ratio * (1.0 + excess[direction]) / (1.0 + signal[band] * excess[direction])).ln()
        });
        for mut row in curves.row_iter_mut() {
            let typical = median(&mut Vec::from_iter(row.iter().copied()));
            row.add_scalar_mut(-typical);
        }
        Some(extrapolate(spectrum, &curves, &spectrum.log_variance_noise(), 2.0)?.0.map(f64::exp))
    }
}

/// The correlations over the folds that are wanted. A column of zeros correlates with no other.
fn sample_correlations(filtered: &DMatrix<f64>, is_wanted: impl Fn(usize) -> bool) -> DMatrix<f64> {
    let rows: Vec<usize> = (0..filtered.nrows()).filter(|row| is_wanted(fold_of(*row))).collect();
    let mut products = gram(&filtered.select_rows(&rows));
    products.set_diagonal(&products.diagonal().add_scalar(TINY));
    correlations(&products)
}
