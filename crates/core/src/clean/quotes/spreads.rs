//! The median of very many spreads, to a thousandth of itself.

use std::collections::BTreeMap;

/// Spreads that share their exponent and ten bits are counted as the first of them.
#[derive(Clone, Copy, Default)]
struct Class {
    key: u32,
    count: u64,
    spread: f64,
}

pub struct Spreads {
    /// The classes in use, which are few, each in the place that its key hashes to.
    recent: [Class; 64],
    earlier: BTreeMap<u32, Class>,
}

impl Default for Spreads {
    fn default() -> Self {
        Self { recent: [Class::default(); 64], earlier: BTreeMap::new() }
    }
}

#[cold]
fn merge(classes: &mut BTreeMap<u32, Class>, class: Class) {
    if class.count > 0 {
        classes.entry(class.key).or_insert(Class { count: 0, ..class }).count += class.count;
    }
}

impl Spreads {
    #[inline(always)]
    pub fn add(&mut self, spread: f64, count: u64) {
        // To the nearest, so that 0.25 and a rounding error less are one class.
        let key = ((spread.to_bits() + (1 << 41)) >> 42) as u32;
        let class = &mut self.recent[(key.wrapping_mul(0x9e37_79b1) >> 26) as usize];
        if class.key != key {
            merge(&mut self.earlier, std::mem::replace(class, Class { key, count: 0, spread }));
        }
        class.count += count;
    }

    pub fn median(&self) -> Option<f64> {
        let mut classes = self.earlier.clone();
        self.recent.iter().for_each(|class| merge(&mut classes, *class));
        let count: u64 = classes.values().map(|class| class.count).sum();
        let at = |rank: u64| {
            let mut seen = 0;
            let class = classes.values().find(|class| {
                seen += class.count;
                seen > rank
            });
            Some(class?.spread)
        };
        let median = at(count.checked_sub(1)? / 2)?.midpoint(at(count / 2)?);
        // A difference of two prices has lost its last digits.
        format!("{median:.7e}").parse().ok()
    }
}
