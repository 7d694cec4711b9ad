//! How the series differ from one another at frequency zero: their betas, their residual
//! variances, and the covariances that the index leaves.
//!
//! Each is a family of curves across the bands. The family as a whole shows how far its members
//! lie from zero and how much they drift with frequency, and so which bands to trust and how
//! much to shrink.

use leadlag_numerics::parallel;
use nalgebra::{DMatrix, DVector};

use super::curves::{
    Normal, average, drift, fast_drift, geometric, log_variance, normalise, onset,
};
use super::spectrum::{Band, Spectrum};

/// That a stock jumps on news of its own, and so has little of its variance from pricing errors.
const NEWS_CHANCE: f64 = 0.02;

/// The standard deviations that a family may have: of its members at frequency zero, and of
/// their drift from fast and from slow frictions.
#[derive(Clone, Copy)]
struct Dispersion {
    level: f64,
    fast: f64,
    slow: f64,
    log_prior: f64,
}

/// Every dispersion that is weighed, in multiples of `unit`, the widest last.
fn dispersions(unit: f64) -> Vec<Dispersion> {
    let mut dispersions = Vec::new();
    for level in [0.03, 0.06, 0.12, 0.25, 0.5, 1.0] {
        for fast in [0.02, 0.1, 0.4] {
            // A slow drift costs most of the data, so it has to show itself.
            for (slow, log_prior) in [(0.0, 4.0), (0.04, 0.0), (0.1, 0.0), (0.25, 0.0), (0.6, 0.0)]
            {
                let [level, fast, slow] = [level, fast, slow].map(|deviation| unit * deviation);
                dispersions.push(Dispersion { level, fast, slow, log_prior });
            }
        }
    }
    dispersions
}

/// How a member's value at frequency zero shows in the bands.
struct Design {
    loadings: DVector<f64>,
    sampling_variances: DVector<f64>,
    fast_drift: DMatrix<f64>,
    slow_drift: DMatrix<f64>,
}

impl Design {
    fn new(
        spectrum: &Spectrum,
        loadings: DVector<f64>,
        sampling_variances: DVector<f64>,
        staleness: f64,
    ) -> Self {
        let frequencies = spectrum.by_band(|band| band.frequency);
        Self {
            loadings,
            sampling_variances,
            fast_drift: fast_drift(&frequencies, staleness),
            slow_drift: drift(&frequencies, &geometric(4.0, 120.0, 6)),
        }
    }

    /// The distribution of a member's curve, and the weights on it that best give its level.
    fn under(&self, dispersion: Dispersion) -> Option<(Normal, DVector<f64>)> {
        let with_level = &self.loadings * dispersion.level.powi(2);
        let normal = Normal::new(
            DMatrix::from_diagonal(&self.sampling_variances)
                + &with_level * self.loadings.transpose()
                + &self.fast_drift * dispersion.fast.powi(2)
                + &self.slow_drift * dispersion.slow.powi(2),
        )?;
        let weights = &normal.precision * with_level;
        Some((normal, weights))
    }
}

/// The level of each member's curve, less their mean. With the chance `stray`, a member is unlike
/// the family and higher than that would make it.
fn centred_levels(
    members: &[(Design, DVector<f64>)],
    unit: f64,
    stray: f64,
) -> Option<DVector<f64>> {
    let judge = |(design, curve): &(Design, DVector<f64>), dispersion: Dispersion, chance: f64| {
        let (normal, weights) = design.under(dispersion)?;
        let fit = normal.log_peak - 0.5 * curve.dot(&(&normal.precision * curve));
        Some((chance.ln() + fit, weights.dot(curve)))
    };
    let dispersions = dispersions(unit);
    let widest = *dispersions.last()?;
    let strays: Vec<_> =
        members.iter().map(|member| judge(member, widest, stray)).collect::<Option<_>>()?;
    let rival = |dispersion: Dispersion| {
        let mut log_weight = dispersion.log_prior;
        let mut levels = DVector::zeros(members.len());
        for ((member, apart), level) in members.iter().zip(&strays).zip(&mut levels) {
            let usual = judge(member, dispersion, 1.0 - stray)?;
            let mut shares = [usual.0, apart.0];
            log_weight += normalise(&mut shares);
            *level = usual.1 + shares[1] * (apart.1 - usual.1).max(0.0);
        }
        Some((log_weight, levels))
    };
    let (levels, _) =
        average(parallel::map(dispersions, rival).into_iter().collect::<Option<_>>()?);
    Some(levels.add_scalar(-levels.mean()))
}

/// `value` by band, with each narrow band's averaged with its neighbours'.
fn steadied(spectrum: &Spectrum, value: impl Fn(&Band) -> f64) -> DVector<f64> {
    const WIDE: f64 = 40.0;
    let bands = &spectrum.bands;
    DVector::from_fn(bands.len(), |place, _| {
        let reach = usize::from(bands[place].count() < WIDE);
        let near = &bands[place.saturating_sub(reach)..bands.len().min(place + reach + 1)];
        near.iter().map(|band| band.count() * value(band)).sum::<f64>()
            / near.iter().map(Band::count).sum::<f64>()
    })
}

/// Each series' residual variance over their geometric mean.
pub fn relative_variances(spectrum: &Spectrum) -> Option<DVector<f64>> {
    let typical = spectrum.by_band(|band| band.residual_variances.map(f64::ln).mean());
    let noise =
        spectrum.by_band(|band| log_variance((band.count() - 1.0) / spectrum.residual_inflation));
    let member = |series: usize| {
        let loadings = typical.map(|_| 1.0);
        let design = Design::new(spectrum, loadings, noise.clone(), spectrum.staleness[series]);
        (design, spectrum.by_band(|band| band.residual_variances[series].ln()) - &typical)
    };
    let members: Vec<_> = (0..spectrum.size()).map(member).collect();
    Some(centred_levels(&members, 2.0, NEWS_CHANCE)?.map(f64::exp))
}

pub fn betas(spectrum: &Spectrum) -> Option<DVector<f64>> {
    let index_variances = steadied(spectrum, |band| band.index_variance);
    let floor =
        steadied(spectrum, |band| band.residual_variances.mean()) / (spectrum.size() - 1) as f64;
    let common_shares =
        floor.zip_map(&index_variances, |floor, index| (1.0 - floor / index).max(0.0));
    let mean_coherences = spectrum.by_band(|band| band.coherences.mean());
    let inflation = (spectrum.index_inflation * spectrum.residual_inflation).sqrt();
    let member = |series: usize| {
        // A series that trades less than the others has a lower beta in the fast bands.
        let coherences =
            spectrum.by_band(|band| band.coherences[series]).component_div(&mean_coherences);
        let loadings = common_shares.component_mul(&coherences.add_scalar(-1.0)).add_scalar(1.0);
        let noise = steadied(spectrum, |band| band.residual_variances[series]).component_div(
            &spectrum.by_band(|band| band.index_variance * band.count() / inflation),
        );
        let curve = spectrum.by_band(|band| band.betas[series]) - &loadings;
        (Design::new(spectrum, loadings, noise, spectrum.staleness[series]), curve)
    };
    let members: Vec<_> = (0..spectrum.size()).map(member).collect();
    Some(centred_levels(&members, 1.0, 0.0)?.add_scalar(1.0))
}

/// Residuals sum to zero, so even independent series leave them covarying. For residuals with
/// these variances, series i and j then have the covariance `shares[i] + shares[j]`.
fn forced_shares(variances: &DVector<f64>) -> DVector<f64> {
    let size = variances.len() as f64;
    if variances.len() == 2 {
        return variances.map(|_| -0.5 * variances.mean());
    }
    variances.map(|variance| (0.5 * variances.sum() / (size - 1.0) - variance) / (size - 2.0))
}

/// The residuals' covariance matrix, given its diagonal and the share of the window in which
/// each pair trades together.
pub fn residual_covariance(
    spectrum: &Spectrum,
    variances: &DVector<f64>,
    overlaps: &DMatrix<f64>,
) -> Option<DMatrix<f64>> {
    /// A shorter overlap tells too little to be scaled up in full.
    const LEAST_OVERLAP: f64 = 0.25;
    let free = free_covariance(spectrum, variances)?;
    let shares = forced_shares(variances);
    Some(free.map_with_location(|row, column, free| {
        if row == column {
            variances[row]
        } else {
            free / overlaps[(row, column)].max(LEAST_OVERLAP) + shares[row] + shares[column]
        }
    }))
}

/// Off the diagonal, how the residuals covary beyond what their sum forces.
fn free_covariance(spectrum: &Spectrum, variances: &DVector<f64>) -> Option<DMatrix<f64>> {
    let size = spectrum.size();
    // Among three series or fewer, the variances leave nothing free.
    if size <= 3 {
        return Some(DMatrix::zeros(size, size));
    }
    let mut weighted = spectrum.residuals.clone();
    let mut shares = DVector::zeros(size);
    for (band, &weight) in spectrum.bands.iter().zip(&band_weights(spectrum, variances)?) {
        weighted.rows_range_mut(band.waves.clone()).scale_mut(weight);
        shares += forced_shares(&band.residual_variances) * weight;
    }
    let whole = (weighted.transpose() * &spectrum.residuals).symmetric_part();
    Some(whole.map_with_location(|row, column, whole| whole - shares[row] - shares[column]))
}

/// The weights on the bands that best give the free part of a residual covariance. All pairs
/// share them, so the matrix is one product.
fn band_weights(spectrum: &Spectrum, variances: &DVector<f64>) -> Option<DVector<f64>> {
    let pairs = spectrum.some_pairs(2000);
    let shares: Vec<_> =
        spectrum.bands.iter().map(|band| forced_shares(&band.residual_variances)).collect();
    let curves = DMatrix::from_fn(spectrum.bands.len(), pairs.len(), |band, pair| {
        let (first, second) = pairs[pair];
        let covariance = spectrum.residual_covariance(&spectrum.bands[band], (first, second));
        (covariance - shares[band][first] - shares[band][second])
            / (variances[first] * variances[second]).sqrt()
    });
    let scatter = &curves * curves.transpose();
    let size = spectrum.size() as f64;
    let free_share = (size - 3.0) / (size - 1.0);
    let noise = steadied(spectrum, |band| band.residual_variances.component_div(variances).mean())
        .zip_map(&spectrum.by_band(Band::count), |ratio, count| {
            ratio * ratio * free_share * spectrum.residual_inflation / (count - 1.0)
        });

    // A sector's news may get in slowly too, which lowers all its covariances alike.
    let frequencies = spectrum.by_band(|band| band.frequency);
    let coherences = spectrum.by_band(|band| band.coherences.mean().powi(2));
    let mut shapes = vec![(coherences.clone(), 0.0)];
    for seconds in [10.0, 30.0, 90.0] {
        for missing in [0.33, 0.55] {
            let kept = onset(&frequencies, seconds).map(|onset| 1.0 - missing * onset);
            shapes.push((coherences.component_mul(&kept), -3.0));
        }
    }
    let mut rivals = Vec::new();
    for (loadings, log_prior) in shapes {
        let design = Design::new(spectrum, loadings, noise.clone(), spectrum.typical_staleness());
        for dispersion in dispersions(0.6) {
            let (normal, weights) = design.under(dispersion)?;
            let fit = pairs.len() as f64 * normal.log_peak - 0.5 * normal.precision.dot(&scatter);
            // The curves are tied by their sums, and so tell less than their number.
            rivals.push((log_prior + dispersion.log_prior + free_share * fit, weights));
        }
    }
    Some(average(rivals).0)
}
