//! Cooperative cancellation: the points at which another thread can stop a long computation.

use std::cell::OnceCell;
use std::panic::resume_unwind;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

thread_local! {
    static REQUESTED: OnceCell<Arc<AtomicBool>> = const { OnceCell::new() };
}

/// The payload that unwinds from a checkpoint. It bypasses the panic hook, and code that catches
/// panics must pass it on.
pub struct Stopped;

/// Makes this thread's checkpoints unwind once `requested` is set.
pub fn watch(requested: Arc<AtomicBool>) {
    REQUESTED.with(|watched| drop(watched.set(requested)));
}

/// Unwinds if a stop was requested. Never call it in the middle of a commit.
pub fn checkpoint() {
    if REQUESTED.with(|watched| watched.get().is_some_and(|flag| flag.load(Ordering::Relaxed))) {
        resume_unwind(Box::new(Stopped));
    }
}
