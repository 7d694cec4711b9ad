//! Which symbols share a block: those whose residuals are most correlated.

use leadlag_numerics::checkpoint::checkpoint;
use leadlag_numerics::parallel;
use nalgebra::DMatrix;

use super::{Block, Factored, inverse_deviation};

/// The most symbols in a group.
const LARGEST_GROUP: usize = 12;
/// Links from this strength up may make a larger group, since an index can have many funds.
const STRONG_LINK: f64 = 0.8;
const LARGEST_STRONG_GROUP: usize = 36;
/// The columns of a correlation matrix that one thread holds at a time.
const PANEL: usize = 256;

/// Two symbols, and the absolute correlation of their residuals.
#[derive(Clone, Copy, Debug)]
pub struct Link {
    pub pair: [usize; 2],
    pub strength: f64,
}

impl Factored {
    /// The links within the blocks that are stronger than `weakest`.
    pub fn links(&self, weakest: f64) -> Vec<Link> {
        let mut links = Vec::new();
        for Block { members, covariance } in &self.blocks {
            let scales = covariance.map_diagonal(inverse_deviation);
            for b in 0..members.len() {
                let link = |a: usize| Link {
                    pair: [members[a], members[b]],
                    strength: (covariance[(a, b)] * scales[a] * scales[b]).abs(),
                };
                links.extend((b + 1..members.len()).map(link).filter(|x| x.strength > weakest));
            }
        }
        links
    }
}

/// Each symbol's strongest links above `weakest` in the matrix XX′ of `exposures`, which is never
/// held whole.
pub fn strongest_links(exposures: &DMatrix<f64>, weakest: f64) -> Vec<Link> {
    let mut columns = exposures.transpose();
    for mut column in columns.column_iter_mut() {
        column *= inverse_deviation(column.norm_squared());
    }
    let (rows, size) = (columns.transpose(), exposures.nrows());
    let of_panel = |start: usize| {
        checkpoint();
        let panel = &rows * columns.columns(start, PANEL.min(size - start));
        let mut links = Vec::new();
        for (symbol, correlations) in (start..).zip(panel.column_iter()) {
            let link = |(other, value): (usize, &f64)| Link {
                pair: [other, symbol],
                strength: value.abs(),
            };
            let all = correlations.iter().enumerate().map(link);
            let mut own =
                Vec::from_iter(all.filter(|x| x.strength > weakest && x.pair[0] != symbol));
            own.sort_by(|a, b| b.strength.total_cmp(&a.strength));
            links.extend(own.into_iter().take(LARGEST_GROUP));
        }
        links
    };
    parallel::map((0..size).step_by(PANEL), of_panel).concat()
}

/// Parts `size` symbols into groups by single linkage: from the strongest link down, two groups are
/// joined unless they would be too large. A basket that fits in one group is one.
pub fn group(size: usize, mut links: Vec<Link>) -> Vec<Vec<usize>> {
    if size <= LARGEST_GROUP {
        return vec![(0..size).collect()];
    }
    links.sort_by(|a, b| b.strength.total_cmp(&a.strength));
    // A group is stored at its first member.
    let mut groups: Vec<Vec<usize>> = (0..size).map(|symbol| vec![symbol]).collect();
    let mut firsts: Vec<usize> = (0..size).collect();
    for Link { pair: [a, b], strength } in links {
        let (kept, joining) = (firsts[a].min(firsts[b]), firsts[a].max(firsts[b]));
        let largest = if strength >= STRONG_LINK { LARGEST_STRONG_GROUP } else { LARGEST_GROUP };
        if kept != joining && groups[kept].len() + groups[joining].len() <= largest {
            let members = std::mem::take(&mut groups[joining]);
            members.iter().for_each(|&member| firsts[member] = kept);
            groups[kept].extend(members);
        }
    }
    groups.retain(|members| !members.is_empty());
    groups.iter_mut().for_each(|members| members.sort_unstable());
    groups
}
