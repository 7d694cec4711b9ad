//! The one place where the instruction set and the kernel's size are chosen.

use std::sync::LazyLock;

use pulp::Simd;
#[cfg(target_arch = "aarch64")]
use pulp::aarch64::Neon;
#[cfg(target_arch = "x86_64")]
use pulp::x86::{V3, V4};

/// An instruction set that this processor has.
#[derive(Clone, Copy, Debug)]
pub enum SimdPath {
    Portable,
    #[cfg(target_arch = "x86_64")]
    Avx2(V3),
    #[cfg(target_arch = "x86_64")]
    Avx512(V4),
    #[cfg(target_arch = "aarch64")]
    Neon(Neon),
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
            #[cfg(target_arch = "aarch64")]
            Neon::try_new().map(Self::Neon),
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
            #[cfg(target_arch = "aarch64")]
            Self::Neon(_) => "neon",
        }
    }

    /// Runs another module's kernel with this instruction set.
    pub fn vectorize<Kernel: pulp::WithSimd>(self, kernel: Kernel) -> Kernel::Output {
        match self {
            Self::Portable => Simd::vectorize(pulp::Scalar, kernel),
            #[cfg(target_arch = "x86_64")]
            Self::Avx2(simd) => Simd::vectorize(simd, kernel),
            #[cfg(target_arch = "x86_64")]
            Self::Avx512(simd) => Simd::vectorize(simd, kernel),
            #[cfg(target_arch = "aarch64")]
            Self::Neon(simd) => Simd::vectorize(simd, kernel),
        }
    }

    /// The vector width for `size` series. AVX-512 is used only where it adds little padding.
    pub(super) fn lanes(self, size: usize) -> usize {
        match self {
            #[cfg(target_arch = "x86_64")]
            Self::Avx512(_) if !matches!(size, 1..=4 | 9..=12) => 8,
            #[cfg(target_arch = "x86_64")]
            Self::Avx2(_) | Self::Avx512(_) => 4,
            #[cfg(target_arch = "aarch64")]
            Self::Neon(_) => 2,
            Self::Portable => size.min(1),
        }
    }

    /// Whether `run` has code for this very size.
    pub(super) fn is_specialised(self, size: usize) -> bool {
        size <= 12 && !matches!(self, Self::Portable)
    }

    pub(super) fn run(self, size: usize, job: impl Sweep) -> f64 {
        macro_rules! sized {
            ($simd:expr, [$($size:literal),*]) => {
                match size {
                    $($size => Simd::vectorize($simd, Specialised::<_, _, $size>($simd, job, size)),)*
                    _ => Simd::vectorize($simd, Specialised::<_, _, ANY_SIZE>($simd, job, size)),
                }
            };
        }
        match self {
            #[cfg(target_arch = "x86_64")]
            Self::Avx512(simd) if self.lanes(size) == 8 => sized!(simd, [5, 6, 7, 8]),
            #[cfg(target_arch = "x86_64")]
            Self::Avx512(simd) => Self::Avx2(*simd).run(size, job),
            #[cfg(target_arch = "x86_64")]
            Self::Avx2(simd) => sized!(simd, [1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12]),
            #[cfg(target_arch = "aarch64")]
            Self::Neon(simd) => sized!(simd, [1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12]),
            Self::Portable => sized!(pulp::Scalar, []),
        }
    }
}

pub(super) const ANY_SIZE: usize = 0;

#[derive(Clone, Copy)]
pub(super) enum Direction {
    Forward,
    Backward,
}

/// Work that is compiled for each instruction set, and for each small size.
pub(super) trait Sweep {
    /// `SIZE` is `size`, or `ANY_SIZE`. Everything below this has to be inlined.
    fn run<S: Simd, const SIZE: usize>(self, simd: S, size: usize) -> f64;
}

struct Specialised<S, Job, const SIZE: usize>(S, Job, usize);

impl<S: Simd, Job: Sweep, const SIZE: usize> pulp::WithSimd for Specialised<S, Job, SIZE> {
    type Output = f64;

    #[inline(always)]
    fn with_simd<Features: Simd>(self, _: Features) -> f64 {
        let Self(simd, job, size) = self;
        job.run::<S, SIZE>(simd, if SIZE == ANY_SIZE { size } else { SIZE })
    }
}
