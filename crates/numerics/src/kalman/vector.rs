//! The few vector operations that the kernels use, on each instruction set.

use std::array::from_fn;

use bytemuck::{Pod, cast_slice, pod_read_unaligned};

/// The number of vectors that `Vector::sums` takes at once.
pub const SUMS: usize = 8;

/// An instruction set's arithmetic on vectors of doubles.
pub trait Vector: Copy + 'static {
    type Lanes: Pod;
    const LANES: usize = size_of::<Self::Lanes>() / size_of::<f64>();
    /// The number of vector registers.
    const REGISTERS: usize;

    fn splat(self, value: f64) -> Self::Lanes;

    fn add(self, left: Self::Lanes, right: Self::Lanes) -> Self::Lanes;

    fn mul(self, left: Self::Lanes, right: Self::Lanes) -> Self::Lanes;

    fn div(self, left: Self::Lanes, right: Self::Lanes) -> Self::Lanes;

    /// The lane-wise minimum, which is `right` where either is NaN.
    fn min(self, left: Self::Lanes, right: Self::Lanes) -> Self::Lanes;

    /// `onto + left · right`
    fn mul_add(self, left: Self::Lanes, right: Self::Lanes, onto: Self::Lanes) -> Self::Lanes;

    /// `onto − left · right`
    fn mul_sub(self, left: Self::Lanes, right: Self::Lanes, onto: Self::Lanes) -> Self::Lanes;

    /// `onto − left · right` for scalars, fused if the vector operation is.
    fn scalar_mul_sub(self, left: f64, right: f64, onto: f64) -> f64;

    /// `onto + scale · row`, for a row as long as the result of `sums`.
    #[inline(always)]
    fn add_scaled_sums(self, scale: f64, row: [f64; SUMS], mut onto: [f64; SUMS]) -> [f64; SUMS] {
        let scale = self.splat(scale);
        for (onto, row) in onto.chunks_exact_mut(Self::LANES).zip(row.chunks_exact(Self::LANES)) {
            let read = |numbers: &[f64]| pod_read_unaligned(cast_slice(numbers));
            onto.copy_from_slice(cast_slice(&[self.mul_add(scale, read(row), read(onto))]));
        }
        onto
    }

    /// Swaps each even lane with the next.
    fn swap_pairs(self, lanes: Self::Lanes) -> Self::Lanes;

    /// The sum of each vector's lanes. Together they take a third of the shuffles.
    fn sums(self, vectors: [Self::Lanes; SUMS]) -> [f64; SUMS];

    /// The sum of one vector's lanes, by halves.
    #[inline(always)]
    fn sum(self, mut lanes: Self::Lanes) -> f64 {
        let numbers: &mut [f64] = bytemuck::cast_slice_mut(std::slice::from_mut(&mut lanes));
        for level in (0..Self::LANES.ilog2()).rev() {
            for lane in 0..1 << level {
                numbers[lane] += numbers[lane + (1 << level)];
            }
        }
        numbers[0]
    }
}

/// Plain arrays, which the compiler turns into whatever vectors every processor of its target has.
#[derive(Clone, Copy, Debug)]
pub struct Portable;

impl Vector for Portable {
    type Lanes = [f64; 2];
    const REGISTERS: usize = 16;

    #[inline(always)]
    fn splat(self, value: f64) -> Self::Lanes {
        [value; 2]
    }

    #[inline(always)]
    fn add(self, left: Self::Lanes, right: Self::Lanes) -> Self::Lanes {
        from_fn(|lane| left[lane] + right[lane])
    }

    #[inline(always)]
    fn mul(self, left: Self::Lanes, right: Self::Lanes) -> Self::Lanes {
        from_fn(|lane| left[lane] * right[lane])
    }

    #[inline(always)]
    fn div(self, left: Self::Lanes, right: Self::Lanes) -> Self::Lanes {
        from_fn(|lane| left[lane] / right[lane])
    }

    #[inline(always)]
    fn min(self, left: Self::Lanes, right: Self::Lanes) -> Self::Lanes {
        from_fn(|lane| if left[lane] < right[lane] { left[lane] } else { right[lane] })
    }

    #[inline(always)]
    fn mul_add(self, left: Self::Lanes, right: Self::Lanes, onto: Self::Lanes) -> Self::Lanes {
        from_fn(|lane| onto[lane] + left[lane] * right[lane])
    }

    #[inline(always)]
    fn mul_sub(self, left: Self::Lanes, right: Self::Lanes, onto: Self::Lanes) -> Self::Lanes {
        from_fn(|lane| onto[lane] - left[lane] * right[lane])
    }

    #[inline(always)]
    fn scalar_mul_sub(self, left: f64, right: f64, onto: f64) -> f64 {
        onto - left * right
    }

    #[inline(always)]
    fn swap_pairs(self, lanes: Self::Lanes) -> Self::Lanes {
        from_fn(|lane| lanes[lane ^ 1])
    }

    #[inline(always)]
    fn sums(self, vectors: [Self::Lanes; SUMS]) -> [f64; SUMS] {
        from_fn(|index| self.sum(vectors[index]))
    }
}

#[cfg(target_arch = "x86_64")]
mod x86 {
    use std::arch::x86_64::{__m256d, __m512d};

    use bytemuck::cast;
    use pulp::x86::{V3, V4};

    use super::{SUMS, Vector};

    /// The methods that are one instruction each.
    macro_rules! instructions {
        ($set:ident: $splat:ident, $add:ident, $mul:ident, $div:ident, $min:ident, $swap:ident($pattern:literal);
         $fused:ident: $mul_add:ident, $mul_sub:ident) => {
            #[inline(always)]
            fn splat(self, value: f64) -> Self::Lanes {
                self.$set.$splat(value)
            }

            #[inline(always)]
            fn add(self, left: Self::Lanes, right: Self::Lanes) -> Self::Lanes {
                self.$set.$add(left, right)
            }

            #[inline(always)]
            fn mul(self, left: Self::Lanes, right: Self::Lanes) -> Self::Lanes {
                self.$set.$mul(left, right)
            }

            #[inline(always)]
            fn div(self, left: Self::Lanes, right: Self::Lanes) -> Self::Lanes {
                self.$set.$div(left, right)
            }

            #[inline(always)]
            fn min(self, left: Self::Lanes, right: Self::Lanes) -> Self::Lanes {
                self.$set.$min(left, right)
            }

            #[inline(always)]
            fn mul_add(
                self,
                left: Self::Lanes,
                right: Self::Lanes,
                onto: Self::Lanes,
            ) -> Self::Lanes {
                self.$fused.$mul_add(left, right, onto)
            }

            #[inline(always)]
            fn mul_sub(
                self,
                left: Self::Lanes,
                right: Self::Lanes,
                onto: Self::Lanes,
            ) -> Self::Lanes {
                self.$fused.$mul_sub(left, right, onto)
            }

            #[inline(always)]
            fn scalar_mul_sub(self, left: f64, right: f64, onto: f64) -> f64 {
                (-left).mul_add(right, onto)
            }

            #[inline(always)]
            fn swap_pairs(self, lanes: Self::Lanes) -> Self::Lanes {
                self.$set.$swap::<$pattern>(lanes)
            }
        };
    }

    /// One round of `sums`: two shuffles of the same two vectors, added.
    macro_rules! fold {
        ($set:expr, $add:ident, $low:ident, $high:ident: $($first:expr, $second:expr);+) => {
            [$($set.$add($set.$low($first, $second), $set.$high($first, $second))),+]
        };
        ($set:expr, $add:ident, $mix:ident($low:literal, $high:literal): $($first:expr, $second:expr);+) => {
            [$($set.$add($set.$mix::<$low>($first, $second), $set.$mix::<$high>($first, $second))),+]
        };
    }

    impl Vector for V3 {
        type Lanes = __m256d;
        const REGISTERS: usize = 16;

        instructions!(avx: _mm256_set1_pd, _mm256_add_pd, _mm256_mul_pd,
            _mm256_div_pd, _mm256_min_pd, _mm256_permute_pd(0b0101);
            fma: _mm256_fmadd_pd, _mm256_fnmadd_pd);

        #[inline(always)]
        fn sums(self, [a, b, c, d, e, f, g, h]: [__m256d; SUMS]) -> [f64; SUMS] {
            let [a, b, c, d] = fold!(self.avx, _mm256_add_pd, _mm256_unpacklo_pd, _mm256_unpackhi_pd: a, b; c, d; e, f; g, h);
            cast(fold!(self.avx, _mm256_add_pd, _mm256_permute2f128_pd(0x20, 0x31): a, b; c, d))
        }
    }

    impl Vector for V4 {
        type Lanes = __m512d;
        const REGISTERS: usize = 32;

        instructions!(avx512f: _mm512_set1_pd, _mm512_add_pd, _mm512_mul_pd,
            _mm512_div_pd, _mm512_min_pd, _mm512_permute_pd(0x55);
            avx512f: _mm512_fmadd_pd, _mm512_fnmadd_pd);

        #[inline(always)]
        fn sums(self, [a, b, c, d, e, f, g, h]: [__m512d; SUMS]) -> [f64; SUMS] {
            let set = self.avx512f;
            let [a, b, c, d] = fold!(set, _mm512_add_pd, _mm512_unpacklo_pd, _mm512_unpackhi_pd: a, b; c, d; e, f; g, h);
            let [a, b] = fold!(set, _mm512_add_pd, _mm512_shuffle_f64x2(0x88, 0xdd): a, b; c, d);
            cast(fold!(set, _mm512_add_pd, _mm512_shuffle_f64x2(0x88, 0xdd): a, b))
        }
    }
}
