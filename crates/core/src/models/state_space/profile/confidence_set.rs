//! From points on a profile likelihood to a confidence set.

/// An element's value, and the profile log-likelihood there less the fit's.
#[derive(Clone, Copy)]
pub struct Point {
    pub value: f64,
    pub gain: f64,
}

/// The unsigned likelihood root √(2(ℓ̂ − ℓ)), where ℓ̂ is the `best` log-likelihood so far.
pub fn likelihood_root(best: f64, gain: f64) -> f64 {
    (2.0 * (best - gain).max(0.0)).sqrt()
}

/// Disjoint intervals, in ascending order.
#[derive(Debug, Default, PartialEq)]
pub struct ConfidenceSet(Vec<[f64; 2]>);

impl ConfidenceSet {
    /// The values at which any trace's likelihood root is at most `critical`. The root is interpolated
    /// linearly between points.
    pub fn of(traces: &[Vec<Point>], best: f64, critical: f64) -> Self {
        let allowed = |pair: &[Point]| {
            let [first, second] = [pair[0], pair[1]];
            let [inner, outer] =
                if first.gain >= second.gain { [first, second] } else { [second, first] };
            let [near, far] = [inner, outer].map(|point| likelihood_root(best, point.gain));
            let end = if far <= critical {
                outer.value
            } else {
                inner.value + (critical - near) / (far - near) * (outer.value - inner.value)
            };
            (near <= critical).then(|| [inner.value.min(end), inner.value.max(end)])
        };
        Self::merged(traces.iter().flat_map(|trace| trace.windows(2)).filter_map(allowed).collect())
    }

    fn merged(mut spans: Vec<[f64; 2]>) -> Self {
        spans.sort_by(|first, second| first[0].total_cmp(&second[0]));
        spans.dedup_by(|next, last| {
            let overlaps = next[0] <= last[1];
            if overlaps {
                last[1] = last[1].max(next[1]);
            }
            overlaps
        });
        Self(spans)
    }

    /// How far a value is from the nearest span. It is negative inside one.
    pub fn distance(&self, value: f64) -> f64 {
        let distances = self.0.iter().map(|[low, high]| (low - value).max(value - high));
        distances.fold(f64::INFINITY, f64::min)
    }

    /// The ends of all the spans, the estimate and the `loose` values, and the widest gap that holds none.
    pub fn interval(mut self, estimate: f64, loose: &[f64]) -> ([f64; 2], Option<[f64; 2]>) {
        self.0.push([estimate; 2]);
        let Self(spans) = Self::merged(self.0);
        let values = spans.as_flattened().iter().chain(loose);
        let ends =
            values.fold([estimate; 2], |[low, high], value| [low.min(*value), high.max(*value)]);
        let gap = (spans.windows(2).map(|pair| [pair[0][1], pair[1][0]]))
            .filter(|[low, high]| !loose.iter().any(|value| low < value && value < high))
            .max_by(|first, second| (first[1] - first[0]).total_cmp(&(second[1] - second[0])));
        (ends, gap)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Points at `first` and the whole numbers after it.
    fn trace(first: i32, roots: &[f64]) -> Vec<Point> {
        let point = |(value, root): (i32, &f64)| Point {
            value: f64::from(value),
            gain: -0.5 * root * root,
        };
        (first..).zip(roots).map(point).collect()
    }

    #[test]
    fn a_dip_is_a_gap_unless_another_trace_covers_it() {
        let dip = trace(0, &[4.0, 0.0, 4.0, 1.0, 3.0]);
        let spans = |traces: &[Vec<Point>]| ConfidenceSet::of(traces, 0.0, 3.0);
        let alone = std::slice::from_ref(&dip);
        assert_eq!(spans(alone).interval(1.0, &[]), ([0.25, 4.0], Some([1.75, 3.0 - 2.0 / 3.0])));
        assert_eq!(spans(alone).interval(1.0, &[2.0, 4.5]), ([0.25, 4.5], None));
        assert_eq!(spans(alone).distance(0.0), 0.25);
        assert_eq!(spans(alone).distance(1.5), -0.25);
        assert_eq!(spans(&[dip, trace(1, &[2.0, 1.0, 2.0])]), ConfidenceSet(vec![[0.25, 4.0]]));
    }

    #[test]
    fn a_higher_maximum_rules_out_a_trace_but_not_the_estimate() {
        let traces = [trace(0, &[1.0, 0.0, 1.0])];
        assert_eq!(ConfidenceSet::of(&traces, 5.0, 2.0), ConfidenceSet::default());
        let spans = ConfidenceSet::of(&traces, 0.0, 2.0);
        assert_eq!(spans.interval(7.0, &[]), ([0.0, 7.0], Some([2.0, 7.0])));
    }

    #[test]
    fn a_trace_that_never_falls_leaves_its_end_open() {
        let mut points = trace(0, &[4.0, 0.0]);
        points.push(Point { value: f64::INFINITY, gain: 0.0 });
        let (ends, gap) = ConfidenceSet::of(&[points], 0.0, 2.0).interval(1.0, &[]);
        assert_eq!((ends, gap), ([0.5, f64::INFINITY], None));
    }
}
