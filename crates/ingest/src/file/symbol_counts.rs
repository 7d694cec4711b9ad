//! How many rows each symbol has in a file.

use std::collections::{BTreeMap, HashMap};

use foldhash::fast::FixedState;
use leadlag_core::error::Result;

use super::open::TickFile;
use crate::limits::{MOST_SYMBOLS, too_many_symbols};
use crate::vendor::role::Role;

impl TickFile<'_> {
    /// The rows of each symbol, in as many parts as it takes for `enough` to hold. Beyond the limit
    /// on symbols, only those that a basket lists are counted, and a basket of all is an error.
    pub fn count_symbols(
        &self,
        enough: impl Fn(&BTreeMap<String, u64>) -> bool,
    ) -> Result<BTreeMap<String, u64>> {
        let (decoder, reader) = (self.decoder(), self.reader);
        let mut totals = BTreeMap::new();
        let mut indices = HashMap::with_hasher(FixedState::default());
        // A symbol with dated aliases counts under each of its names.
        let mut names: Vec<Vec<String>> = vec![Vec::new()];
        for part in 0..self.parts().len() {
            let mut counts = Vec::new();
            self.scan(part, &[Role::Symbol, Role::Suffix], |batch| {
                let mut is_over_limit = false;
                let rows = decoder.map_symbols(batch, |text| {
                    indices.get(text).copied().unwrap_or_else(|| {
                        let name = reader.names(self.mapping.layout, text);
                        if names.len() > MOST_SYMBOLS
                            && !name.iter().any(|name| reader.wanted.lists(name))
                        {
                            is_over_limit = true;
                            return 0;
                        }
                        names.push(name);
                        *indices.entry(text.to_owned()).or_insert(names.len() - 1)
                    })
                })?;
                counts.resize(names.len(), 0);
                rows.into_iter().for_each(|index| counts[index] += 1);
                if is_over_limit && reader.wanted.all {
                    Err(too_many_symbols().into())
                } else {
                    Ok(())
                }
            })?;
            for (name, count) in names.iter().zip(counts) {
                for name in name.iter().filter(|_| count > 0) {
                    *totals.entry(name.clone()).or_default() += count;
                }
            }
            if enough(&totals) {
                break;
            }
        }
        Ok(totals)
    }
}
