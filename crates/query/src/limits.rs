//! The resources that a user's query may take, and the SET statements that change them.

use std::path::PathBuf;
use std::sync::atomic::{AtomicUsize, Ordering};

use datafusion::execution::context::SessionContext;

use crate::failure::Failure;

const DEFAULT_MEMORY_BYTES: usize = 1 << 30;

/// DataFusion's settings whose cost no memory pool sees, each with its greatest value.
const CAPPED_SETTINGS: [(&str, usize); 2] =
    [("datafusion.execution.target_partitions", 64), ("datafusion.execution.batch_size", 1 << 20)];

/// The limits of one query. Its SET statements change them, and other threads can read them meanwhile.
#[derive(Debug)]
pub struct Limits {
    memory_bytes: AtomicUsize,
    /// Zero until it is set.
    max_recursion: AtomicUsize,
    pub(crate) spill_folder: Option<PathBuf>,
    /// It is called often while the query runs, and may unwind to end it.
    pub(crate) checkpoint: fn(),
}

impl Limits {
    /// The default limits. Sorts and aggregations spill to `spill_folder`, or to a temporary folder.
    pub fn new(spill_folder: Option<PathBuf>) -> Self {
        let memory_bytes = DEFAULT_MEMORY_BYTES.into();
        Self { memory_bytes, max_recursion: 0.into(), spill_folder, checkpoint: || () }
    }

    /// Lets `checkpoint` end the query by unwinding. It is called on the thread that runs the query.
    pub fn with_checkpoint(self, checkpoint: fn()) -> Self {
        Self { checkpoint, ..self }
    }

    /// The memory that the query's operators share.
    pub fn memory_bytes(&self) -> usize {
        self.memory_bytes.load(Ordering::Relaxed)
    }

    pub(crate) fn max_recursion(&self) -> Option<usize> {
        Some(self.max_recursion.load(Ordering::Relaxed)).filter(|steps| *steps > 0)
    }

    /// The message for a query that needs more memory.
    pub fn out_of_memory(&self) -> String {
        out_of_memory("the query", self.memory_bytes())
    }

    /// Applies a SET statement, and returns whether it named one of these limits.
    pub(crate) fn set(&self, name: &str, value: &str) -> Result<bool, Failure> {
        let refusal =
            |allowed: &str| Failure::Query(format!("`{name}` is {value}; give {allowed}"));
        match name {
            "memory_limit" | "datafusion.runtime.memory_limit" => {
                let size = value.to_uppercase().replace(' ', "");
                let bytes = SessionContext::parse_capacity_limit(name, size.trim_end_matches('B'));
                let bytes = bytes.ok().filter(|bytes| *bytes >= 32 << 20);
                let bytes = bytes.ok_or_else(|| refusal("a size from '32M' up, such as '8G'"))?;
                self.memory_bytes.store(bytes, Ordering::Relaxed);
            }
            "max_recursion" => {
                let steps = value.parse().ok().filter(|steps| *steps > 0);
                let steps = steps.ok_or_else(|| refusal("a number of steps from 1 up"))?;
                self.max_recursion.store(steps, Ordering::Relaxed);
            }
            _ => {
                let is_over = |max: usize| value.parse().is_ok_and(|value: usize| value > max);
                return match CAPPED_SETTINGS.iter().find(|cap| cap.0 == name && is_over(cap.1)) {
                    Some((_, max)) => Err(refusal(&format!("at most {max}, which is the limit"))),
                    None => Ok(false),
                };
            }
        }
        Ok(true)
    }
}

pub(crate) fn out_of_memory(subject: &str, limit_bytes: usize) -> String {
    format!(
        "{subject} needs more memory than the limit of {} MB allows; ask for fewer days or \
        symbols, or start the query with `SET memory_limit = '{}G';`",
        limit_bytes >> 20,
        4 * limit_bytes.div_ceil(1 << 30)
    )
}
