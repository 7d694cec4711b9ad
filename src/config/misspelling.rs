//! Finds a key or a value that a type does not know, with the ones that it does.
//!
//! The TOML reader keeps only the text of such an error, so the value is read once more by a
//! reader whose error keeps the facts.

use serde::de::value::{MapDeserializer, SeqDeserializer};
use serde::de::{self, Deserializer, IntoDeserializer, Visitor};
use toml::de::DeValue;

#[derive(Debug, thiserror::Error)]
pub enum Misspelling {
    #[error("unknown key `{0}`")]
    Key(String, &'static [&'static str]),
    #[error("unknown value `{0}`")]
    Value(String, &'static [&'static str]),
    /// Something else is wrong, which the TOML reader tells better.
    #[error("no misspelling")]
    None,
}

impl de::Error for Misspelling {
    fn custom<T>(_: T) -> Self {
        Self::None
    }

    fn unknown_field(field: &str, expected: &'static [&'static str]) -> Self {
        Self::Key(field.to_owned(), expected)
    }

    fn unknown_variant(variant: &str, expected: &'static [&'static str]) -> Self {
        Self::Value(variant.to_owned(), expected)
    }
}

pub struct SpellCheck<'a>(pub &'a DeValue<'a>);

impl IntoDeserializer<'_, Misspelling> for SpellCheck<'_> {
    type Deserializer = Self;

    fn into_deserializer(self) -> Self {
        self
    }
}

impl<'de> Deserializer<'de> for SpellCheck<'_> {
    type Error = Misspelling;

    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Misspelling> {
        match self.0 {
            DeValue::String(text) => visitor.visit_str(text),
            DeValue::Integer(number) => {
                let number = i64::from_str_radix(number.as_str(), number.radix());
                visitor.visit_i64(number.map_err(|_| Misspelling::None)?)
            }
            DeValue::Float(number) => {
                visitor.visit_f64(number.as_str().parse().map_err(|_| Misspelling::None)?)
            }
            DeValue::Boolean(value) => visitor.visit_bool(*value),
            DeValue::Datetime(moment) => visitor.visit_string(moment.to_string()),
            DeValue::Array(items) => visitor.visit_seq(SeqDeserializer::new(
                items.iter().map(|item| SpellCheck(item.get_ref())),
            )),
            DeValue::Table(table) => {
                let entries = table
                    .iter()
                    .map(|(key, value)| (&**key.get_ref(), SpellCheck(value.get_ref())));
                visitor.visit_map(MapDeserializer::new(entries))
            }
        }
    }

    fn deserialize_option<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Misspelling> {
        visitor.visit_some(self)
    }

    fn deserialize_enum<V: Visitor<'de>>(
        self,
        _name: &'static str,
        _variants: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, Misspelling> {
        visitor.visit_enum(self.0.as_str().ok_or(Misspelling::None)?.into_deserializer())
    }

    serde::forward_to_deserialize_any! {
        bool i8 i16 i32 i64 u8 u16 u32 u64 f32 f64 char str string bytes byte_buf unit unit_struct
        newtype_struct seq tuple tuple_struct map struct identifier ignored_any
    }
}
