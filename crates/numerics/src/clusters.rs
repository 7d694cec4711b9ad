//! Average-linkage hierarchical clustering, with the distance 1 − correlation.

use kodama::{Method, linkage};
use nalgebra::DMatrix;

/// A dendrogram.
pub struct Tree {
    size: usize,
    /// The two groups that each step joins, and the mean correlation between them. A series is a
    /// group, and step k makes the group `size + k`.
    joins: Vec<([usize; 2], f64)>,
}

impl Tree {
    /// An unknown correlation counts as zero.
    pub fn of(correlations: &DMatrix<f64>) -> Self {
        let size = correlations.nrows();
        let mut distances = Vec::with_capacity(size * size / 2);
        for (index, column) in correlations.column_iter().enumerate() {
            let distance = |value: &f64| if value.is_finite() { 1.0 - value } else { 1.0 };
            distances.extend(column.iter().skip(index + 1).map(distance));
        }
        let tree = linkage(&mut distances, size, Method::Average);
        let join =
            |step: &kodama::Step<f64>| ([step.cluster1, step.cluster2], 1.0 - step.dissimilarity);
        Self { size, joins: tree.steps().iter().map(join).collect() }
    }

    /// Calls `visit` with the two groups and the mean correlation of each step, joins them if it
    /// returns true, and returns the groups that are left. A group that was not joined stays as it is.
    fn merge_while(
        &self,
        mut visit: impl FnMut(&[usize], &[usize], f64) -> bool,
    ) -> Vec<Vec<usize>> {
        let mut groups: Vec<Vec<usize>> = (0..self.size).map(|series| vec![series]).collect();
        for &([first, second], mean) in &self.joins {
            let are_whole = !groups[first].is_empty() && !groups[second].is_empty();
            let joined = match are_whole && visit(&groups[first], &groups[second], mean) {
                true => [first, second].map(|group| std::mem::take(&mut groups[group])).concat(),
                false => Vec::new(),
            };
            groups.push(joined);
        }
        groups.retain(|group| !group.is_empty());
        groups
    }

    /// The matrix in which each pair has the mean correlation of the step that joins it.
    pub fn correlations(&self) -> DMatrix<f64> {
        let mut matrix = DMatrix::identity(self.size, self.size);
        self.merge_while(|first, second, mean| {
            for (rows, columns) in [(first, second), (second, first)] {
                for &column in columns {
                    rows.iter().for_each(|&row| matrix[(row, column)] = mean);
                }
            }
            true
        });
        matrix
    }

    /// The largest branches that have at most `max_size` series, and no join below `min_correlation`.
    pub fn branches(&self, max_size: usize, min_correlation: f64) -> Vec<Vec<usize>> {
        self.merge_while(|first, second, mean| {
            first.len() + second.len() <= max_size && mean >= min_correlation
        })
    }
}

#[cfg(test)]
mod tests {
    use leadlag_testing::{assert_close, square};

    use super::*;

    #[test]
    fn pairs_take_the_mean_between_their_groups() {
        let with = |[a, b, c, d]: [f64; 4]| {
            square(&[1.0, a, 0.8, b, a, 1.0, c, 0.6, 0.8, c, 1.0, d, b, 0.6, d, 1.0])
        };
        let tree = Tree::of(&with([0.1, 0.4, 0.3, f64::NAN]));
        assert_close((tree.correlations() - with([0.2; 4])).amax(), 0.0, 1e-12);
        assert_eq!(tree.branches(3, 0.0), [[0, 2], [1, 3]]);
        assert_eq!(tree.branches(4, 0.7), [&[1][..], &[3], &[0, 2]]);
        assert_eq!(Tree::of(&square(&[1.0])).branches(3, 0.0), [[0]]);
    }
}
