//! A block of regular delimited text, split into fields at once and read a column at a time.
//!
//! Text is regular if every line has the header's number of fields, and quotes only enclose whole
//! fields. Anything else is left to the careful reader in `delimited`, which gives the same rows.

use std::borrow::Cow;
use std::collections::HashMap;
use std::sync::Arc;

use arrow::array::{
    ArrayRef, DictionaryArray, Float64Array, Int32Array, Int64Array, StringArray, StringBuilder,
};
use foldhash::fast::FixedState;

use super::fields::field_text;
use super::header::Shape;
use crate::limits::LONGEST_LINE;

/// The number of bytes that are searched at once. So many zeros follow a block's text, so that any
/// field can be loaded as a word.
pub const PADDING: usize = 64;
const ONES: u64 = u64::MAX / 255;

/// How a column's fields are stored.
#[derive(Clone, Copy, PartialEq)]
pub enum Storage {
    /// As whole numbers, if all are that.
    Integers,
    /// As numbers with a decimal point, if all are that or empty.
    Decimals,
    /// In a dictionary, since few are different.
    Codes,
    Text,
}

/// A bit for each of the bytes that equals `byte`.
#[cfg(target_arch = "x86_64")]
#[inline(always)]
fn positions(bytes: &[u8; PADDING], byte: u8) -> u64 {
    use std::arch::x86_64::{_mm_cmpeq_epi8, _mm_movemask_epi8, _mm_set1_epi8};
    let mask = |sixteen: &[u8; 16]| {
        // SAFETY: every x86-64 processor has SSE2. The compiler does not find these instructions itself.
        unsafe {
            _mm_movemask_epi8(_mm_cmpeq_epi8(
                bytemuck::cast(*sixteen),
                _mm_set1_epi8(byte.cast_signed()),
            ))
        }
    };
    bytes.as_chunks().0.iter().rev().fold(0, |bits, sixteen| bits << 16 | mask(sixteen) as u64)
}

#[cfg(not(target_arch = "x86_64"))]
use portable_positions as positions;

#[cfg(any(test, not(target_arch = "x86_64")))]
#[inline(always)]
fn portable_positions(bytes: &[u8; PADDING], byte: u8) -> u64 {
    // The multiplication gathers the high bits of a word's bytes in its top byte.
    let mask = |eight: &[u8; 8]| {
        (equal_bytes(u64::from_le_bytes(*eight), byte) >> 7).wrapping_mul(0x0102_0408_1020_4080)
            >> 56
    };
    bytes.as_chunks().0.iter().rev().fold(0, |bits, eight| bits << 8 | mask(eight))
}

/// The high bit of each of a word's bytes that equals `byte`.
#[inline(always)]
fn equal_bytes(word: u64, byte: u8) -> u64 {
    let (difference, low) = (word ^ (ONES * u64::from(byte)), ONES * 0x7f);
    !(((difference & low) + low) | difference | low)
}

/// The value of a word's first `count` bytes, from 1 to 8, if they are digits.
#[inline(always)]
fn digits(word: u64, count: usize) -> Option<u64> {
    let values = (word ^ (ONES * u64::from(b'0'))) << (64 - 8 * count);
    let are_digits = (values | values.wrapping_add(ONES * 6)) & (ONES * 0xf0) == 0;
    // Neighbours are joined into numbers of two digits, then of four, then of eight.
    let twos = (values.wrapping_mul(10 << 8 | 1) >> 8) & 0x00ff_00ff_00ff_00ff;
    let fours = (twos.wrapping_mul(100 << 16 | 1) >> 16) & 0x0000_ffff_0000_ffff;
    are_digits.then_some(fours.wrapping_mul(10_000 << 32 | 1) >> 32)
}

pub struct Table<'a> {
    /// The text, with its padding.
    bytes: &'a [u8],
    /// Where each field starts, row after row, and then where the text ends.
    starts: &'a [u32],
    columns: usize,
    /// The indices of the rows that are read.
    pub rows: Vec<u32>,
}

/// Writes to `starts` the offset after each separator that is not in quotes, and returns their number.
fn find_fields<const HAS_QUOTES: bool>(
    bytes: &[u8],
    delimiter: u8,
    starts: &mut Vec<u32>,
) -> usize {
    let (mut count, mut in_quotes) = (1, 0);
    for (chunk, offset) in bytes.as_chunks().0.iter().zip((1..).step_by(PADDING)) {
        let mut bits = positions(chunk, delimiter) | positions(chunk, b'\n');
        if HAS_QUOTES {
            let toggles = [1, 2, 4, 8, 16, 32]
                .into_iter()
                .fold(positions(chunk, b'"'), |bits, shift| bits ^ bits << shift);
            bits &= !(toggles ^ in_quotes);
            in_quotes = ((toggles ^ in_quotes).cast_signed() >> 63).cast_unsigned();
        }
        if starts.len() < count + PADDING {
            starts.resize(2 * count + PADDING, 0);
        }
        // Sixteen are written whether or not there are so many, which spares the loop its branches.
        for sixteen in starts[count..count + PADDING].as_chunks_mut::<16>().0 {
            for start in sixteen {
                *start = offset + bits.trailing_zeros();
                count += usize::from(bits != 0);
                bits &= bits.wrapping_sub(1);
            }
            if bits == 0 {
                break;
            }
        }
    }
    count - 1
}

impl<'a> Table<'a> {
    /// Splits `lines` whole lines, which `PADDING` follows; `None` if they are not regular.
    pub fn split(
        bytes: &'a [u8],
        lines: usize,
        shape: &Shape,
        starts: &'a mut Vec<u32>,
    ) -> Option<Self> {
        let is_decoded =
            || str::from_utf8(bytes).is_ok_and(|text| !text.contains(['\u{fffd}', '\u{feff}']));
        if !bytes.is_ascii() && !is_decoded() {
            return None;
        }
        let quotes = memchr::memchr_iter(b'"', bytes).count();
        let find = if quotes > 0 { find_fields::<true> } else { find_fields::<false> };
        let (fields, columns) = (find(bytes, shape.delimiter, starts), shape.columns);
        if fields != lines * columns {
            return None;
        }
        let starts = &starts[..=fields];
        let is_quoted = |field: &&[u32]| {
            matches!(bytes[field[0] as usize..field[1] as usize - 1], [b'"', .., b'"'])
        };
        if quotes > 0 && quotes != 2 * starts.windows(2).filter(is_quoted).count() {
            return None;
        }
        let table = Self { bytes, starts, columns, rows: (0..lines as u32).collect() };
        let heading = shape.header.as_ref().map(|header| field_text(&header[0]));
        let may_be_number =
            heading.as_ref().is_some_and(|name| name.starts_with(|x: char| x.is_ascii_digit()));
        let is_row = |row: usize| {
            let line = &bytes[starts[row * columns] as usize..starts[(row + 1) * columns] as usize];
            // A trailer, a second header and a line of empty fields are no rows.
            let is_other = || match &*table.text(table.field(row, 0)) {
                "" => line.iter().all(|byte| {
                    byte.is_ascii_whitespace() || [b'"', shape.delimiter].contains(byte)
                }),
                first => first == "END" || Some(first) == heading.as_deref(),
            };
            line.ends_with(b"\n")
                && line.len() <= LONGEST_LINE
                && (line[0].is_ascii_digit() && !may_be_number || !is_other())
        };
        (0..lines).all(is_row).then_some(table)
    }

    /// A field's offset and length.
    #[inline(always)]
    fn field(&self, row: usize, column: usize) -> (usize, usize) {
        let index = row * self.columns + column;
        let [start, next] = [self.starts[index], self.starts[index + 1]];
        (start as usize, (next - start - 1) as usize)
    }

    #[inline(always)]
    fn fields(&self, column: usize) -> impl ExactSizeIterator<Item = (usize, usize)> {
        self.rows.iter().map(move |row| self.field(*row as usize, column))
    }

    #[inline(always)]
    fn word(&self, start: usize) -> u64 {
        self.bytes[start..].first_chunk().map_or(0, |eight| u64::from_le_bytes(*eight))
    }

    fn text(&self, (start, length): (usize, usize)) -> Cow<'a, str> {
        match &self.bytes[start..start + length] {
            [b'"', inner @ .., b'"'] => field_text(inner),
            other => field_text(other),
        }
    }

    /// A field of up to 19 digits, if it fits.
    #[inline(always)]
    fn integer(&self, (start, length): (usize, usize)) -> Option<i64> {
        let first = (length.checked_sub(1).filter(|last| *last < 19)?) % 8 + 1;
        let mut value = digits(self.word(start), first)?;
        for offset in (first..length).step_by(8) {
            value = value * 100_000_000 + digits(self.word(start + offset), 8)?;
        }
        value.try_into().ok()
    }

    /// A field of up to eight digits with a point among them. The quotient of two exact numbers is
    /// rounded as the decimal itself would be.
    #[inline(always)]
    fn short_decimal(&self, (start, length): (usize, usize)) -> Option<f64> {
        const POWERS: [f64; 8] = [1.0, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7];
        let word = self.word(start);
        let point = equal_bytes(word, b'.').trailing_zeros() as usize / 8;
        let has_point = point < length.min(8);
        let before = if has_point { (1 << (8 * point)) - 1 } else { u64::MAX };
        let count =
            Some(length - usize::from(has_point)).filter(|count| *count > 0 && length <= 8)?;
        let value = digits(word & before | (word >> 8) & !before, count)?;
        Some(value as i64 as f64 / POWERS[count.saturating_sub(point)])
    }

    fn numbers<T>(
        &self,
        column: usize,
        read: impl Fn((usize, usize)) -> Option<T>,
    ) -> Option<Vec<T>> {
        let mut values = Vec::with_capacity(self.rows.len());
        for field in self.fields(column) {
            values.push(read(field)?);
        }
        Some(values)
    }

    fn codes(&self, column: usize) -> ArrayRef {
        let mut values = StringBuilder::new();
        let mut known = HashMap::with_hasher(FixedState::default());
        // The keys of recent short fields, by their bytes and their length in one word.
        let mut recent = [(u64::MAX, 0); 256];
        let key = |(start, length): (usize, usize)| {
            let word =
                self.word(start) & !(u64::MAX << (8 * length.min(7))) | (length as u64) << 56;
            let slot = &mut recent[(word.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 56) as usize];
            if slot.0 != word || length > 7 {
                let next = known.len() as i32;
                let key = *known.entry(&self.bytes[start..start + length]).or_insert_with(|| {
                    values.append_value(self.text((start, length)));
                    next
                });
                *slot = (if length > 7 { u64::MAX } else { word }, key);
            }
            slot.1
        };
        let keys = Int32Array::from(Vec::from_iter(self.fields(column).map(key)));
        Arc::new(DictionaryArray::new(keys, Arc::new(values.finish())))
    }

    pub fn column(&self, column: usize, storage: Storage) -> ArrayRef {
        let other_decimal = |field: (usize, usize)| match &*self.text(field) {
            "" => Some(f64::NAN),
            text => text.parse().ok(),
        };
        let decimal = |field| self.short_decimal(field).or_else(|| other_decimal(field));
        let numbers: Option<ArrayRef> = match storage {
            Storage::Codes => return self.codes(column),
            Storage::Integers => self
                .numbers(column, |field| self.integer(field))
                .map(|x| Arc::new(Int64Array::from(x)) as _),
            Storage::Decimals => {
                self.numbers(column, decimal).map(|x| Arc::new(Float64Array::from(x)) as _)
            }
            Storage::Text => None,
        };
        numbers.unwrap_or_else(|| {
            Arc::new(StringArray::from_iter_values(
                self.fields(column).map(|field| self.text(field)),
            ))
        })
    }
}

#[cfg(test)]
mod tests {
    use leadlag_testing::seeded;
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(seeded(5000))]

        #[test]
        fn numbers_have_the_bits_that_the_standard_parser_gives(text in "[0-9]{0,20}|[0-9.]{1,9}|[0-9.:/ +é-]{1,8}") {
            let bytes = [text.as_bytes(), b",1.5\n", &[0; PADDING]].concat();
            let table = Table { bytes: &bytes, starts: &[], columns: 2, rows: Vec::new() };
            let is_plain = |more: &str| text.chars().all(|x| x.is_ascii_digit() || more.contains(x));
            let integer = text.parse().ok().filter(|_| is_plain("") && text.len() < 20);
            prop_assert_eq!(table.integer((0, text.len())), integer);
            let decimal = text.parse().ok().filter(|_| is_plain(".") && text.len() <= 8);
            prop_assert_eq!(table.short_decimal((0, text.len())), decimal);
        }

        #[test]
        fn every_processor_finds_the_same_bytes(bytes in prop::collection::vec(prop_oneof![Just(b','), Just(b'-'), any::<u8>()], PADDING)) {
            let bytes: [u8; PADDING] = bytes.try_into().unwrap();
            let expected = (0..PADDING).filter(|index| bytes[*index] == b',').map(|index| 1 << index).sum::<u64>();
            prop_assert_eq!([positions(&bytes, b','), portable_positions(&bytes, b',')], [expected; 2]);
        }
    }
}
