//! The one place where the instruction set is chosen.

use std::sync::LazyLock;

#[cfg(target_arch = "x86_64")]
use pulp::x86::{V3, V4};

use super::vector::{Portable, Vector};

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

    /// The number of doubles in one of its vectors.
    pub fn lanes(self) -> usize {
        struct Count;
        impl Work for Count {
            type Output = usize;

            fn run<V: Vector>(self, _: V) -> usize {
                V::LANES
            }
        }
        self.run(Count)
    }

    pub fn run<W: Work>(self, work: W) -> W::Output {
        match self {
            Self::Portable => pulp::NullaryFnOnce::call(Call(Portable, work)),
            #[cfg(target_arch = "x86_64")]
            Self::Avx2(simd) => simd.vectorize(Call(simd, work)),
            #[cfg(target_arch = "x86_64")]
            Self::Avx512(simd) => simd.vectorize(Call(simd, work)),
        }
    }
}

/// Work that is compiled for each instruction set.
pub trait Work {
    type Output;

    /// Everything that this calls must be inlined, or it is compiled without the instruction set.
    fn run<V: Vector>(self, simd: V) -> Self::Output;
}

struct Call<V, W>(V, W);

impl<V: Vector, W: Work> pulp::NullaryFnOnce for Call<V, W> {
    type Output = W::Output;

    #[inline(always)]
    fn call(self) -> W::Output {
        self.1.run(self.0)
    }
}
