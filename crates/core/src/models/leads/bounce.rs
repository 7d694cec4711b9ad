//! The bounce between bid and ask, from a regression of returns on the sides of trades.

use nalgebra::{Matrix3, Vector3};

/// The half spread in log units, from some of a day's trades as (log price, side). It is 0 without sides.
///
/// A return is regressed on the sides of its two trades and of the trade after. The first side measures
/// what reverts, and the second adds the lasting impact (Glosten and Harris, 1988). Sides that were only
/// inferred from price changes seem to revert too, and removing that would delay the price. But they show
/// the same effect on the third side, which true sides do not, so that effect is subtracted.
pub fn half_spread(mut trades: Vec<(f64, f64)>) -> f64 {
    trades.dedup();
    let (mut products, mut targets) = (Matrix3::<f64>::zeros(), Vector3::zeros());
    for three in trades.windows(3) {
        let sides = Vector3::from_fn(|index, _| three[index].1);
        products += sides * sides.transpose();
        targets += sides * (three[1].0 - three[0].0);
    }
    let Some(effects) = products.cholesky().map(|root| root.solve(&targets)) else { return 0.0 };
    (effects[2].min(0.0) - effects[0]).max(0.0)
}
