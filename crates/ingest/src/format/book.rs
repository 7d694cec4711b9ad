//! LOBSTER's order book, which has its times in the message file, row for row.

use std::io::{BufRead, BufReader};
use std::ops::ControlFlow;
use std::sync::Arc;

use arrow::array::{StringArray, StringBuilder};
use leadlag_storage::Object;

use super::columns::{RawBatch, Visit, strings};
use super::delimited::Delimited;
use super::fields::field_text;
use super::stream::{Lines, with_text};
use crate::problem::{Problem, damaged};
use crate::reading::Reading;
use crate::vendor::known::LOBSTER_BOOK;
use crate::vendor::mapping::Mapping;
use crate::vendor::role::Role;

/// The message type of a halt. Its price says whether trading stops or resumes.
const HALT: &str = "7";
/// The price of an empty side, but for its sign.
const EMPTY: &str = "9999999999";

pub struct Book {
    object: Arc<Object>,
    messages: Delimited,
    mapping: Mapping,
}

impl Book {
    pub fn open(
        object: &Object,
        partner: &Arc<Object>,
        reading: &Reading,
    ) -> Result<(Self, Mapping), Problem> {
        let in_partner = |problem: Problem| match problem.cause {
            Some(_) => problem,
            None => format!("its times cannot be read: {}", problem.in_file(&partner.name)).into(),
        };
        let (messages, mapping) = Delimited::open(partner, reading).map_err(in_partner)?;
        let header = ["time", "ask", "bid", "status"].map(str::to_owned);
        let outward = Mapping::in_layout(&LOBSTER_BOOK, false, &header, object, reading)?;
        Ok((Self { object: partner.clone(), messages, mapping }, outward))
    }

    /// Passes the rows to `visit`, in batches of `batch_rows`.
    pub fn read(
        &self,
        object: &Object,
        batch_rows: usize,
        visit: Visit<'_>,
    ) -> Result<ControlFlow<()>, Problem> {
        let unequal =
            || damaged(format!("it and {} differ in their number of rows", self.object.name));
        with_text(object, None, |text| {
            let mut text = BufReader::new(text);
            let mut joined = |mut batch: RawBatch| {
                let mut sides = [StringBuilder::new(), StringBuilder::new()];
                for _ in 0..batch.rows {
                    let line = next_row(&mut text)?.ok_or_else(unequal)?;
                    let mut prices =
                        line.split(|byte| b",;\t".contains(byte)).step_by(2).map(field_text);
                    for side in &mut sides {
                        // A missing field must not pass for an empty side.
                        let price = prices.next().unwrap_or("?".into());
                        side.append_value(if price.ends_with(EMPTY) { "0" } else { &price });
                    }
                }
                let [ask, bid] = sides.map(|mut side| Arc::new(side.finish()));
                batch.columns[Role::Status as usize] = halts(&batch).map(|x| Arc::new(x) as _);
                batch.columns[Role::Ask as usize] = Some(ask);
                batch.columns[Role::Bid as usize] = Some(bid);
                batch.columns[Role::Kind as usize] = None;
                batch.columns[Role::Price as usize] = None;
                visit(batch)
            };
            let roles = [Role::Timestamp, Role::Kind, Role::Price];
            let flow = self.messages.read(
                &self.object,
                (&self.mapping, &roles),
                batch_rows,
                &mut joined,
            )?;
            if flow.is_continue() && next_row(&mut text)?.is_some() {
                Err(unequal())
            } else {
                Ok(flow)
            }
        })
    }
}

/// The next line that is neither blank nor a header.
fn next_row(text: &mut BufReader<Lines<'_>>) -> Result<Option<Vec<u8>>, Problem> {
    loop {
        let mut line = Vec::new();
        text.get_mut().since_row = 0;
        if text.read_until(b'\n', &mut line).map_err(damaged)? == 0 {
            return Ok(None);
        } else if line
            .iter()
            .find(|byte| byte.is_ascii_alphanumeric())
            .is_some_and(u8::is_ascii_digit)
        {
            return Ok(Some(line));
        }
    }
}

fn halts(batch: &RawBatch) -> Option<StringArray> {
    let kinds = strings(batch.column(Role::Kind)?).ok()?;
    let prices = strings(batch.column(Role::Price)?).ok()?;
    Some(
        kinds
            .iter()
            .zip(&prices)
            .map(|(kind, price)| price.filter(|_| kind == Some(HALT)))
            .collect(),
    )
}
