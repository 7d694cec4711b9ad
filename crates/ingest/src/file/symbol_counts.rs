//! How many rows each symbol has in a file.

use std::collections::{BTreeMap, HashMap};
use std::ops::ControlFlow;

use foldhash::fast::FixedState;
use leadlag_core::error::Result;

use super::open::TickFile;
use crate::format::blocks::Block;
use crate::limits::{MOST_SYMBOLS, too_many_symbols};
use crate::values::decode::Decoder;
use crate::vendor::role::Role;

const ROLES: [Role; 2] = [Role::Symbol, Role::Suffix];

impl TickFile<'_> {
    /// The rows of each symbol, in as much of the file as it takes for `enough` to hold. Beyond the
    /// limit on symbols, only those that a basket lists are counted, and a basket of all is an error.
    pub fn count_symbols(
        &self,
        enough: impl Fn(&BTreeMap<String, u64>) -> bool,
    ) -> Result<BTreeMap<String, u64>> {
        let reader = self.reader;
        // A block's symbols as the file spells them, with their rows.
        let work = |decoder: &mut Decoder<'_>, mut block: Block<'_>| {
            let mut counts = Vec::new();
            let rows = decoder.map_symbols(block.with(&ROLES), |text| {
                counts.push((text.to_owned(), 0));
                counts.len() - 1
            })?;
            rows.into_iter().for_each(|index| counts[index].1 += 1);
            Ok(counts)
        };
        let mut totals = BTreeMap::new();
        // The names of each spelling, and its rows. A symbol with dated aliases counts under each name.
        let mut spellings: HashMap<String, (Vec<String>, u64), _> =
            HashMap::with_hasher(FixedState::default());
        let mut is_enough = false;
        for part in 0..self.parts().len() {
            self.map_blocks(part, &ROLES, work, &mut |counts: Vec<(String, u64)>| {
                let known = totals.len();
                for (text, rows) in counts {
                    if let Some(spelling) = spellings.get_mut(&text) {
                        spelling.1 += rows;
                        continue;
                    }
                    let names = reader.names(self.mapping.layout, &text);
                    if spellings.len() < MOST_SYMBOLS
                        || names.iter().any(|name| reader.wanted.lists(name))
                    {
                        totals.extend(names.iter().map(|name| (name.clone(), 0)));
                        spellings.insert(text, (names, rows));
                    } else if reader.wanted.all {
                        return Err(too_many_symbols().into());
                    }
                }
                is_enough = totals.len() > known && enough(&totals);
                Ok(if is_enough { ControlFlow::Break(()) } else { ControlFlow::Continue(()) })
            })?;
            if is_enough {
                break;
            }
        }
        for (names, rows) in spellings.into_values() {
            names.into_iter().for_each(|name| *totals.entry(name).or_default() += rows);
        }
        Ok(totals)
    }
}
