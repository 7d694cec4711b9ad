//! Work on many items at once, with the results in the items' order.
//!
//! rayon compiles its machinery anew for every chain of iterators, which is slow. Here it is compiled once.

use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use rayon::prelude::*;

trait Task: Send {
    fn run(&mut self);
}

struct Slot<'a, T, U> {
    item: Option<T>,
    work: &'a (dyn Fn(T) -> U + Sync),
    result: Option<U>,
}

impl<T: Send, U: Send> Task for Slot<'_, T, U> {
    fn run(&mut self) {
        self.result = self.item.take().map(self.work);
    }
}

fn run(tasks: &mut [&mut dyn Task]) {
    // Items differ much in their work, so any one may go to another thread.
    tasks.par_iter_mut().with_max_len(1).for_each(|task| task.run());
}

pub fn map<T: Send, U: Send>(
    items: impl IntoIterator<Item = T>,
    work: impl Fn(T) -> U + Sync,
) -> Vec<U> {
    let mut slots = Vec::new();
    for item in items {
        slots.push(Slot { item: Some(item), work: &work, result: None });
    }
    run(&mut Vec::from_iter(slots.iter_mut().map(|slot| slot as &mut dyn Task)));
    let mut results = Vec::with_capacity(slots.len());
    for slot in slots {
        results.push(slot.result.expect("every task has run"));
    }
    results
}

pub fn for_each<T: Send>(items: impl IntoIterator<Item = T>, work: impl Fn(T) + Sync) {
    map(items, work);
}

/// The error is that of the first item that fails, on any number of threads. Later items may be skipped.
pub fn try_map<T: Send, U: Send, E: Send>(
    items: impl IntoIterator<Item = T>,
    work: impl Fn(T) -> Result<U, E> + Sync,
) -> Result<Vec<U>, E> {
    let first_failure = AtomicUsize::new(usize::MAX);
    let outcomes = map(items.into_iter().enumerate(), |(index, item)| {
        let outcome = (index < first_failure.load(Relaxed)).then(|| work(item))?;
        if outcome.is_err() {
            first_failure.fetch_min(index, Relaxed);
        }
        Some(outcome)
    });
    outcomes.into_iter().flatten().collect()
}

#[cfg(test)]
mod tests {
    use leadlag_testing::on_threads;

    use super::*;

    #[test]
    fn results_come_in_the_order_of_the_items() {
        for count in [0, 1, 1000] {
            let squares = on_threads(4, || map(0..count, |item| item * item));
            assert!(squares.into_iter().eq((0..count).map(|item| item * item)));
        }
    }

    #[test]
    fn the_error_is_the_first_item_s_even_if_a_later_one_fails_sooner() {
        let (sender, receiver) = std::sync::mpsc::sync_channel(0);
        let receiver = std::sync::Mutex::new(receiver);
        let fail = |item| {
            match item {
                0 => receiver.lock().unwrap().recv().unwrap(),
                _ => sender.send(()).unwrap(),
            }
            Err::<(), _>(item)
        };
        assert_eq!(on_threads(2, || try_map(0..2, fail)), Err(0));
    }

    #[test]
    fn work_ends_at_an_error() {
        let calls = AtomicUsize::new(0);
        let work = |item| if calls.fetch_add(1, Relaxed) == 3 { Err(item) } else { Ok(()) };
        assert_eq!(on_threads(1, || try_map(0..100, work)), Err(3));
        assert_eq!(calls.into_inner(), 4);
    }
}
