//! The exponential, sine and cosine of a vector, which the filter needs for all of f in every cell.

use std::f64::consts::{FRAC_PI_2, LOG2_E};

use bytemuck::cast_slice_mut;
use leadlag_numerics::kalman::Vector;

/// The Taylor coefficients 1/k!.
const TAYLOR: [f64; 22] = {
    let mut terms = [1.0; 22];
    let (mut power, mut factorial) = (1, 1.0);
    while power < terms.len() {
        factorial *= power as f64;
        terms[power] = 1.0 / factorial;
        power += 1;
    }
    terms
};

/// Σ xʲ/(first + j · spacing)! over so many terms.
#[inline(always)]
fn series<S: Vector>(simd: S, x: S::Lanes, [first, spacing, terms]: [usize; 3]) -> S::Lanes {
    let mut sum = simd.splat(TAYLOR[first + (terms - 1) * spacing]);
    for term in (0..terms - 1).rev() {
        sum = simd.mul_add(sum, x, simd.splat(TAYLOR[first + term * spacing]));
    }
    sum
}

/// The exponential, for arguments within ±700.
#[inline(always)]
pub fn exp<S: Vector>(simd: S, x: S::Lanes) -> S::Lanes {
    // Adding this rounds to an integer k, and leaves the exponent of 2ᵏ in the lowest bits.
    const ROUNDER: f64 = (3u64 << 51) as f64 + 1023.0;
    // ln 2 in two parts, of which the first times k is exact.
    const LN_2: [f64; 2] = [0.693_145_751_953_125, 1.428_606_820_309_417_3e-6];
    let mut power = [simd.mul_add(x, simd.splat(LOG2_E), simd.splat(ROUNDER))];
    let whole = simd.add(power[0], simd.splat(-ROUNDER));
    let rest = simd.mul_sub(whole, simd.splat(LN_2[0]), x);
    let rest = simd.mul_sub(whole, simd.splat(LN_2[1]), rest);
    for bits in cast_slice_mut::<_, u64>(&mut power) {
        *bits <<= 52;
    }
    simd.mul(power[0], series(simd, rest, [0, 1, 14]))
}

/// The sine and cosine of angles in [0, π], by the series about π/2.
#[inline(always)]
pub fn sin_cos<S: Vector>(simd: S, angle: S::Lanes) -> (S::Lanes, S::Lanes) {
    let offset = simd.mul_sub(simd.splat(1.0), angle, simd.splat(FRAC_PI_2));
    let square = simd.mul_sub(offset, offset, simd.splat(0.0));
    (series(simd, square, [0, 2, 11]), simd.mul(offset, series(simd, square, [1, 2, 11])))
}

#[cfg(test)]
mod tests {
    use bytemuck::cast_slice;
    use leadlag_numerics::kalman::{SimdPath, Work};
    use leadlag_testing::assert_close;

    use super::*;

    /// The exponential, sine and cosine, from the last lane.
    struct Of(f64);

    impl Work for Of {
        type Output = [f64; 3];

        #[inline(always)]
        fn run<S: Vector>(self, simd: S) -> [f64; 3] {
            let (sine, cosine) = sin_cos(simd, simd.splat(self.0));
            [exp(simd, simd.splat(self.0)), sine, cosine]
                .map(|lanes| cast_slice(&[lanes])[S::LANES - 1])
        }
    }

    #[test]
    fn they_are_exact_to_rounding_on_every_path() {
        for path in SimdPath::available() {
            for x in (-9999..=9999).map(|step| 0.07 * f64::from(step)) {
                assert_close(path.run(Of(x))[0] / x.exp(), 1.0, 5e-16);
            }
            for angle in (0..=314).map(|step| f64::from(step) / 100.0) {
                let [_, sine, cosine] = path.run(Of(angle));
                assert_close(sine, angle.sin(), 1e-15);
                assert_close(cosine, angle.cos(), 1e-15);
            }
        }
    }
}
