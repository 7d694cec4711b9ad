//! From points on a profile likelihood to the values that the data allow.

/// An element's value, and the highest likelihood with it, in nats above the fit.
#[derive(Clone, Copy)]
pub struct Point {
    pub value: f64,
    pub height: f64,
}

/// The root of twice the fall from the top.
pub fn depth(top: f64, height: f64) -> f64 {
    (2.0 * (top - height).max(0.0)).sqrt()
}

/// Separate ranges of values, in rising order.
#[derive(Debug, Default, PartialEq)]
pub struct Spans(Vec<[f64; 2]>);

impl Spans {
    /// Where any walk is no deeper than `critical`. Between its points the depth is taken as linear.
    pub fn of(walks: &[Vec<Point>], top: f64, critical: f64) -> Self {
        let allowed = |pair: &[Point]| {
            let [first, second] = [pair[0], pair[1]];
            let [inner, outer] =
                if first.height >= second.height { [first, second] } else { [second, first] };
            let [near, far] = [inner, outer].map(|point| depth(top, point.height));
            let end = if far <= critical {
                outer.value
            } else {
                inner.value + (critical - near) / (far - near) * (outer.value - inner.value)
            };
            (near <= critical).then(|| [inner.value.min(end), inner.value.max(end)])
        };
        Self::merged(walks.iter().flat_map(|walk| walk.windows(2)).filter_map(allowed).collect())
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
    fn walk(first: i32, depths: &[f64]) -> Vec<Point> {
        let point = |(value, depth): (i32, &f64)| Point {
            value: f64::from(value),
            height: -0.5 * depth * depth,
        };
        (first..).zip(depths).map(point).collect()
    }

    #[test]
    fn a_valley_is_a_gap_unless_another_walk_passes_over_it() {
        let valley = walk(0, &[4.0, 0.0, 4.0, 1.0, 3.0]);
        let spans = |walks: &[Vec<Point>]| Spans::of(walks, 0.0, 3.0);
        let alone = std::slice::from_ref(&valley);
        assert_eq!(spans(alone).interval(1.0, &[]), ([0.25, 4.0], Some([1.75, 3.0 - 2.0 / 3.0])));
        assert_eq!(spans(alone).interval(1.0, &[2.0, 4.5]), ([0.25, 4.5], None));
        assert_eq!(spans(alone).distance(0.0), 0.25);
        assert_eq!(spans(alone).distance(1.5), -0.25);
        assert_eq!(spans(&[valley, walk(1, &[2.0, 1.0, 2.0])]), Spans(vec![[0.25, 4.0]]));
    }

    #[test]
    fn a_higher_top_rules_a_walk_out_but_not_the_estimate() {
        let walks = [walk(0, &[1.0, 0.0, 1.0])];
        assert_eq!(Spans::of(&walks, 5.0, 2.0), Spans::default());
        let spans = Spans::of(&walks, 0.0, 2.0);
        assert_eq!(spans.interval(7.0, &[]), ([0.0, 7.0], Some([2.0, 7.0])));
    }

    #[test]
    fn a_walk_that_never_falls_leaves_its_end_open() {
        let mut points = walk(0, &[4.0, 0.0]);
        points.push(Point { value: f64::INFINITY, height: 0.0 });
        let (ends, gap) = Spans::of(&[points], 0.0, 2.0).interval(1.0, &[]);
        assert_eq!((ends, gap), ([0.5, f64::INFINITY], None));
    }
}
