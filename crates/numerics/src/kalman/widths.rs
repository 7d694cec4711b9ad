//! Code for each small width of a row, which unrolls its loops and removes its bounds checks.

use super::blocks::Blocks;
use super::dispatch::{Precision, SimdPath, Work};
use super::vector::{Real, Vector};

const ANY: usize = 0;

/// Work on rows of `T`.
pub(super) trait Sweep<T: Real> {
    /// The longest row with code for its width. Each width takes seconds to compile.
    const LONGEST: usize;

    /// Everything below this has to be inlined.
    fn sweep<S: Vector<T>>(self, blocks: Blocks<S, T>) -> f64;
}

/// The portable path, whose vectors are short, has none.
const fn has_code<T: Real, Job: Sweep<T>>(width: usize, lanes: usize) -> bool {
    lanes * size_of::<T>() >= 32 && (width - 1) * lanes < Job::LONGEST
}

/// Runs `job` on rows of `size` numbers.
pub(super) fn run<T: Precision, Job: Sweep<T>>(path: SimdPath, size: usize, job: Job) -> f64 {
    let lanes = path.lanes::<T>();
    macro_rules! widths {
        ($($width:literal)+) => {
            match size.div_ceil(lanes) {
                $($width if has_code::<T, Job>($width, lanes) => T::run(path, OfWidth::<_, $width>(job, size)),)+
                _ => T::run(path, OfWidth::<_, ANY>(job, size)),
            }
        };
    }
    widths!(1 2 3 4 5 6)
}

struct OfWidth<Job, const WIDTH: usize>(Job, usize);

impl<T: Real, Job: Sweep<T>, const WIDTH: usize> Work<T> for OfWidth<Job, WIDTH> {
    type Output = f64;

    #[inline(always)]
    fn run<S: Vector<T>>(self, simd: S) -> f64 {
        let Self(job, size) = self;
        // The tests are constant, which leaves what never runs uncompiled.
        if const { WIDTH == ANY } {
            job.sweep(Blocks::new(simd, size))
        } else if const { WIDTH != ANY && has_code::<T, Job>(WIDTH, S::LANES) } {
            job.sweep(Blocks::new(simd, size).of_width(WIDTH))
        } else {
            unreachable!("`run` takes the code for any width")
        }
    }
}
