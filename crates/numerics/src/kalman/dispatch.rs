//! The one place where the instruction set is chosen.

use std::marker::PhantomData;
use std::sync::LazyLock;

#[cfg(target_arch = "x86_64")]
use pulp::x86::{V3, V4};

use super::vector::{Portable, Real, Vector};

/// An instruction set that this processor has.
#[derive(Clone, Copy, Debug)]
pub enum SimdPath {
    Portable,
    #[cfg(target_arch = "x86_64")]
    Avx2(V3),
    #[cfg(target_arch = "x86_64")]
    Avx512(V4),
}

impl SimdPath {
    /// Every path of this processor, the fastest last.
    pub fn available() -> Vec<Self> {
        let paths = [
            Some(Self::Portable),
            #[cfg(target_arch = "x86_64")]
            V3::try_new().map(Self::Avx2),
            #[cfg(target_arch = "x86_64")]
            V4::try_new().map(Self::Avx512),
        ];
        paths.into_iter().flatten().collect()
    }

    /// The path named by `LEADLAG_SIMD` if the processor has it, or else the fastest.
    pub fn chosen() -> Self {
        static CHOSEN: LazyLock<SimdPath> = LazyLock::new(|| {
            let wanted = std::env::var("LEADLAG_SIMD").unwrap_or_default();
            let paths = SimdPath::available();
            let named = paths.iter().find(|path| path.name().eq_ignore_ascii_case(&wanted));
            named.or(paths.last()).copied().unwrap_or(SimdPath::Portable)
        });
        *CHOSEN
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Portable => "portable",
            #[cfg(target_arch = "x86_64")]
            Self::Avx2(_) => "avx2",
            #[cfg(target_arch = "x86_64")]
            Self::Avx512(_) => "avx512",
        }
    }

    /// The path for rows of `length` doubles: AVX-512 gains nothing on those that fit in AVX2's vectors.
    pub(super) fn for_rows(self, length: usize) -> Self {
        match (self, length) {
            #[cfg(target_arch = "x86_64")]
            (Self::Avx512(simd), ..=4) => Self::Avx2(*simd),
            _ => self,
        }
    }

    /// The numbers in one of its vectors.
    pub fn lanes<T: Precision>(self) -> usize {
        struct Count;
        impl<T: Real> Work<T> for Count {
            type Output = usize;

            fn run<V: Vector<T>>(self, _: V) -> usize {
                V::LANES
            }
        }
        T::run(self, Count)
    }
}

/// Work that is compiled for each instruction set.
pub trait Work<T: Real> {
    type Output;

    /// Everything below this has to be inlined.
    fn run<V: Vector<T>>(self, simd: V) -> Self::Output;
}

/// A number that every path has vectors of.
pub trait Precision: Real {
    fn run<W: Work<Self>>(path: SimdPath, work: W) -> W::Output;
}

macro_rules! precision {
    ($number:ty) => {
        impl Precision for $number {
            fn run<W: Work<Self>>(path: SimdPath, work: W) -> W::Output {
                match path {
                    SimdPath::Portable => {
                        pulp::NullaryFnOnce::call(Call(Portable, work, PhantomData))
                    }
                    #[cfg(target_arch = "x86_64")]
                    SimdPath::Avx2(simd) => simd.vectorize(Call(simd, work, PhantomData)),
                    #[cfg(target_arch = "x86_64")]
                    SimdPath::Avx512(simd) => simd.vectorize(Call(simd, work, PhantomData)),
                }
            }
        }
    };
}

precision!(f32);
precision!(f64);

struct Call<V, W, T>(V, W, PhantomData<T>);

impl<T: Real, V: Vector<T>, W: Work<T>> pulp::NullaryFnOnce for Call<V, W, T> {
    type Output = W::Output;

    #[inline(always)]
    fn call(self) -> W::Output {
        self.1.run(self.0)
    }
}
