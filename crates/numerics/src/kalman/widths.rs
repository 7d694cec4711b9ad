//! Specialises a sweep for each small row width, which unrolls its loops and removes its bounds checks.

use super::blocks::Blocks;
use super::dispatch::{SimdPath, Work};
use super::vector::Vector;

const ANY: usize = 0;

/// Work on padded rows.
pub(super) trait Sweep {
    /// The longest row that gets specialised code. Each width takes seconds to compile.
    const LONGEST: usize;

    /// Everything that this calls must be inlined, or it is compiled without the instruction set.
    fn sweep<S: Vector>(self, blocks: Blocks<S>) -> f64;
}

/// Whether a width gets specialised code. On the portable path, whose vectors are short, none does.
const fn is_specialised<Job: Sweep>(width: usize, lanes: usize) -> bool {
    lanes >= 4 && (width - 1) * lanes < Job::LONGEST
}

/// Runs `job` on rows of `size` numbers.
pub(super) fn run<Job: Sweep>(path: SimdPath, size: usize, job: Job) -> f64 {
    let lanes = path.lanes();
    macro_rules! widths {
        ($($width:literal)+) => {
            match size.div_ceil(lanes) {
                $($width if is_specialised::<Job>($width, lanes) => path.run(OfWidth::<_, $width>(job, size)),)+
                _ => path.run(OfWidth::<_, ANY>(job, size)),
            }
        };
    }
    widths!(1 2 3 4 5 6)
}

struct OfWidth<Job, const WIDTH: usize>(Job, usize);

impl<Job: Sweep, const WIDTH: usize> Work for OfWidth<Job, WIDTH> {
    type Output = f64;

    #[inline(always)]
    fn run<S: Vector>(self, simd: S) -> f64 {
        let Self(job, size) = self;
        // The tests are constant, which leaves what never runs uncompiled.
        if const { WIDTH == ANY } {
            job.sweep(Blocks::new(simd, size))
        } else if const { WIDTH != ANY && is_specialised::<Job>(WIDTH, S::LANES) } {
            job.sweep(Blocks::new(simd, size).of_width(WIDTH))
        } else {
            unreachable!("`run` takes the code for any width")
        }
    }
}
