//! A histogram that gives the median of very many spreads, with a relative error of a thousandth.

use std::collections::BTreeMap;

/// A bin: spreads that share their exponent and ten bits of mantissa are counted as the first of them.
#[derive(Clone, Copy, Default)]
struct Bin {
    key: u32,
    count: u64,
    spread: f64,
}

pub struct Spreads {
    /// A direct-mapped cache of the bins in use, which are few.
    recent: [Bin; 64],
    earlier: BTreeMap<u32, Bin>,
}

impl Default for Spreads {
    fn default() -> Self {
        Self { recent: [Bin::default(); 64], earlier: BTreeMap::new() }
    }
}

#[cold]
fn merge(bins: &mut BTreeMap<u32, Bin>, bin: Bin) {
    if bin.count > 0 {
        bins.entry(bin.key).or_insert(Bin { count: 0, ..bin }).count += bin.count;
    }
}

impl Spreads {
    #[inline(always)]
    pub fn add(&mut self, spread: f64, count: u64) {
        // The key is rounded to the nearest, so that 0.25 and a rounding error less are one bin.
        let key = ((spread.to_bits() + (1 << 41)) >> 42) as u32;
        let bin = &mut self.recent[(key.wrapping_mul(0x9e37_79b1) >> 26) as usize];
        if bin.key != key {
            merge(&mut self.earlier, std::mem::replace(bin, Bin { key, count: 0, spread }));
        }
        bin.count += count;
    }

    pub fn median(&self) -> Option<f64> {
        let mut bins = self.earlier.clone();
        self.recent.iter().for_each(|bin| merge(&mut bins, *bin));
        let count: u64 = bins.values().map(|bin| bin.count).sum();
        let at = |rank: u64| {
            let mut seen = 0;
            let bin = bins.values().find(|bin| {
                seen += bin.count;
                seen > rank
            });
            Some(bin?.spread)
        };
        let median = at(count.checked_sub(1)? / 2)?.midpoint(at(count / 2)?);
        // A difference of two prices has lost its last digits.
        format!("{median:.7e}").parse().ok()
    }
}
