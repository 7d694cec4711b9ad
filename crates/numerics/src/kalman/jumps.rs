//! Transitions over many cells at once, and the chain rule back through them.

use nalgebra::DMatrix;

/// The index of the entry that gives Z its initial distribution.
pub(super) const START: usize = 0;
/// Gaps up to this have their own entry; later entries double.
const DIRECT: usize = 16;
/// F counts as unstable if its powers have not died out after 2²⁴ cells.
const MAX_SQUARINGS: usize = 25;

/// The number of cells that an entry moves.
pub(super) fn span(jump: usize) -> f64 {
    if jump <= DIRECT { jump as f64 } else { ((DIRECT as u64) << (jump - DIRECT)) as f64 }
}

/// The first entry that moves at least this many cells.
pub(super) fn at_least(cells: f64) -> usize {
    (1..).find(|&jump| span(jump) >= cells).unwrap_or(START)
}

/// Entries whose spans add up to `gap`.
pub(super) fn covering(gap: u32) -> impl Iterator<Item = usize> {
    let whole = gap as usize / DIRECT;
    let rest = gap as usize % DIRECT;
    let bits = (usize::BITS - whole.leading_zeros()) as usize;
    let doublings = (0..bits).filter(move |bit| whole >> bit & 1 == 1).map(|bit| DIRECT + bit);
    doublings.chain((rest > 0).then_some(rest))
}

/// The two earlier entries that make this one.
fn halves(jump: usize) -> (usize, usize) {
    if jump <= DIRECT { (jump / 2, jump - jump / 2) } else { (jump - 1, jump - 1) }
}

/// A move of g cells, or the derivatives with respect to its matrices.
#[derive(Clone)]
pub(super) struct Jump {
    /// The transition matrix Fᵍ.
    pub transition: DMatrix<f64>,
    /// The covariance that the move adds between P (rows) and Z.
    pub cross: DMatrix<f64>,
    /// The covariance that it adds to Z.
    pub error: DMatrix<f64>,
}

impl Jump {
    pub fn zeros(series: usize) -> Self {
        let zeros = DMatrix::zeros(series, series);
        Self { transition: zeros.clone(), cross: zeros.clone(), error: zeros }
    }

    fn then(&self, next: &Self) -> Self {
        let transposed = next.transition.transpose();
        // Subnormal numbers would slow the kernel down a hundredfold.
        let flush = |value: f64| if value.abs() < 1e-60 { 0.0 } else { value };
        Self {
            transition: (&next.transition * &self.transition).map(flush),
            cross: &self.cross * &transposed + &next.cross,
            error: &next.transition * &self.error * &transposed + &next.error,
        }
    }
}

/// The first `entries` jumps; `None` if F is unstable.
pub(super) fn table(
    lead_lag: &DMatrix<f64>,
    covariance: &DMatrix<f64>,
    entries: usize,
) -> Option<Vec<Jump>> {
    let cross = -covariance * lead_lag.transpose();
    let one = Jump { transition: lead_lag.clone(), error: -lead_lag * &cross, cross };
    let mut table = vec![Jump::zeros(lead_lag.nrows()), one];
    while table.len() < entries {
        let (first, second) = halves(table.len());
        table.push(table[first].then(&table[second]));
    }
    let loading = start_loading(lead_lag)?;
    table[START].error = &loading * loading.transpose();
    Some(table)
}

/// Z = −F(I − F)⁻¹ΔX, and ΔX starts with unit variance. `None` if F is unstable.
pub(super) fn start_loading(lead_lag: &DMatrix<f64>) -> Option<DMatrix<f64>> {
    let powers = std::iter::successors(Some(lead_lag.clone()), |power| Some(power * power));
    powers.take(MAX_SQUARINGS).find(|power| power.norm() < 0.5)?;
    let identity = DMatrix::identity(lead_lag.nrows(), lead_lag.nrows());
    Some((&identity - lead_lag).try_inverse()? - identity)
}

/// Turns derivatives with respect to each jump into those for F and Σ.
pub(super) fn pull_back(
    table: &[Jump],
    covariance: &DMatrix<f64>,
    mut derivatives: Vec<Jump>,
) -> Option<(DMatrix<f64>, DMatrix<f64>)> {
    derivatives.resize(table.len(), Jump::zeros(covariance.nrows()));
    for jump in (2..table.len()).rev() {
        let (first, second) = halves(jump);
        let before = &table[first];
        let after = &table[second];
        let (earlier, derivative) = derivatives.split_at_mut(jump);
        let derivative = &derivative[0];
        let back = after.transition.transpose();
        let error_after = &derivative.error * &after.transition;
        earlier[first].transition += &back * &derivative.transition;
        earlier[first].cross += &derivative.cross * &after.transition;
        earlier[first].error += &back * &error_after;
        earlier[second].transition += &derivative.transition * before.transition.transpose()
            + derivative.cross.transpose() * &before.cross
            + error_after * &before.error * 2.0;
        earlier[second].cross += &derivative.cross;
        earlier[second].error += &derivative.error;
    }
    let lead_lag = &table[1].transition;
    let derivative = &derivatives[1];
    let error_lag = &derivative.error * lead_lag;
    let loading = start_loading(lead_lag)?;
    let inverse = (&loading + DMatrix::identity(loading.nrows(), loading.nrows())).transpose();
    let by_lead_lag = &derivative.transition
        + (&error_lag * 2.0 - derivative.cross.transpose()) * covariance
        + &inverse * &derivatives[START].error * loading * &inverse * 2.0;
    Some((by_lead_lag, lead_lag.transpose() * error_lag - &derivative.cross * lead_lag))
}
