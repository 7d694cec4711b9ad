//! Keeps one damaged file or one unforeseen day from ending a whole run.

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};

use leadlag_numerics::checkpoint::Stopped;

/// The result of `work`, or the message of its panic.
pub fn guarded<T>(work: impl FnOnce() -> T) -> Result<T, String> {
    catch_unwind(AssertUnwindSafe(work)).map_err(|payload| {
        if payload.is::<Stopped>() {
            resume_unwind(payload);
        }
        let text = payload.downcast_ref::<&str>().map(|text| (*text).to_owned());
        text.or_else(|| payload.downcast_ref::<String>().cloned()).unwrap_or_default()
    })
}
