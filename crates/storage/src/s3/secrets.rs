//! Keeps keys and tokens out of messages. Servers quote them in their errors.

use std::collections::BTreeSet;
use std::sync::{Mutex, PoisonError};

/// The secrets that did not come from an environment variable.
static KNOWN: Mutex<BTreeSet<String>> = Mutex::new(BTreeSet::new());

pub fn remember(secret: &str) {
    KNOWN.lock().unwrap_or_else(PoisonError::into_inner).insert(secret.to_owned());
}

pub fn redacted(message: impl ToString) -> String {
    let mut message = message.to_string();
    for element in ["AWSAccessKeyId", "CanonicalRequest", "CanonicalRequestBytes", "Token-0"] {
        if let Some(start) = message.find(&format!("<{element}>")) {
            let end = message[start..]
                .find(&format!("</{element}>"))
                .map_or(message.len(), |end| start + end);
            message.replace_range(start + element.len() + 2..end, "***");
        }
    }
    let variables =
        ["AWS_SECRET_ACCESS_KEY", "AWS_ACCESS_KEY_ID", "AWS_SESSION_TOKEN"].map(std::env::var);
    let known = KNOWN.lock().unwrap_or_else(PoisonError::into_inner);
    let secrets = variables.iter().flatten().chain(&*known).filter(|secret| !secret.is_empty());
    secrets.fold(message, |message, secret| message.replace(secret, "***"))
}
