//! One day's trading hours, and the clock of trading time, which stands still during breaks.

/// The most breaks on one date of a calendar, and the most that the pipeline file adds.
pub const MOST_BREAKS: usize = 4;

/// The instants between which a day's trades count.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Session {
    pub open: i64,
    pub close: i64,
    /// The start and end of each break, in order. Only the first `break_count` are used.
    breaks: [[i64; 2]; 2 * MOST_BREAKS],
    break_count: usize,
}

impl Session {
    /// The hours from `open` to `close` without the `breaks`, which may overlap each other and the
    /// ends; `None` if no time is left. At most twice `MOST_BREAKS` of them may lie inside.
    pub fn new(open: i64, close: i64, mut breaks: Vec<[i64; 2]>) -> Option<Self> {
        let mut session = Self { open, close, breaks: Default::default(), break_count: 0 };
        breaks.sort_unstable();
        for [start, end] in breaks.into_iter().filter(|[start, end]| start < end) {
            match session.breaks[..session.break_count].last_mut() {
                _ if start <= session.open => session.open = session.open.max(end),
                _ if start >= session.close => {}
                Some(last) if start <= last[1] => last[1] = last[1].max(end),
                _ => {
                    session.breaks[session.break_count] = [start, end];
                    session.break_count += 1;
                }
            }
        }
        if let Some(&[start, _]) = session.breaks().last().filter(|last| last[1] >= close) {
            session.close = start;
            session.break_count -= 1;
            session.breaks[session.break_count] = [0; 2];
        }
        (session.open < session.close).then_some(session)
    }

    /// The instants at which each break starts and ends.
    pub fn breaks(&self) -> &[[i64; 2]] {
        &self.breaks[..self.break_count]
    }

    /// The instants at which trading starts and stops, for each part between breaks.
    pub fn periods(&self) -> impl Iterator<Item = [i64; 2]> {
        let starts = [self.open].into_iter().chain(self.breaks().iter().map(|pause| pause[1]));
        let ends = self.breaks().iter().map(|pause| pause[0]).chain([self.close]);
        starts.zip(ends).map(|(start, end)| [start, end])
    }

    /// Whether the market is trading at an instant.
    #[inline]
    pub fn contains(&self, instant: i64) -> bool {
        (self.open..self.close).contains(&instant)
            && !self.breaks().iter().any(|[start, end]| (start..end).contains(&&instant))
    }

    /// The trading time from the open to an instant, in nanoseconds.
    #[inline]
    pub fn elapsed(&self, instant: i64) -> i64 {
        let paused = |&[start, end]: &[i64; 2]| instant.clamp(start, end) - start;
        instant.clamp(self.open, self.close)
            - self.open
            - self.breaks().iter().map(paused).sum::<i64>()
    }

    /// The instant at which so much trading time has `elapsed`. At a break, that is its end.
    pub fn instant(&self, elapsed: i64) -> i64 {
        let skip = |instant, &[start, end]: &[i64; 2]| {
            instant + if instant >= start { end - start } else { 0 }
        };
        self.breaks().iter().fold(self.open + elapsed, skip)
    }

    /// The trading time from the open to the close, in nanoseconds.
    pub fn length(&self) -> i64 {
        self.elapsed(self.close)
    }
}

#[cfg(test)]
mod tests {
    use leadlag_testing::seeded;
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(seeded(2000))]

        #[test]
        fn trading_time_counts_the_instants_outside_breaks(breaks in prop::collection::vec([0..40i64, 0..40i64], 0..=MOST_BREAKS)) {
            let trades = |instant: &i64| !breaks.iter().any(|[start, end]| (start..end).contains(&instant));
            let instants: Vec<i64> = (5..35).filter(trades).collect();
            let session = Session::new(5, 35, breaks.clone());
            prop_assert_eq!(session.is_none(), instants.is_empty());
            if let Some(session) = session {
                prop_assert_eq!((session.open, session.close - 1), (instants[0], instants[instants.len() - 1]));
                prop_assert!(session.periods().flat_map(|[start, end]| start..end).eq(instants.iter().copied()));
                prop_assert!((0..session.length()).map(|time| session.instant(time)).eq(instants.iter().copied()));
                for instant in 0..40 {
                    prop_assert_eq!(session.contains(instant), instants.contains(&instant));
                    prop_assert_eq!(session.elapsed(instant) as usize, instants.partition_point(|x| *x < instant));
                }
            }
        }
    }
}
