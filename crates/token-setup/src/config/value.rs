//! Letting serde read a value as people write it: a variable is always text, so a number, a flag or
//! a list may come as text. Texts are trimmed.

use std::fmt::Display;

use serde::de::value::{MapDeserializer, SeqDeserializer};
use serde::de::{self, Deserializer, Expected, IntoDeserializer, Unexpected, Visitor};
use toml::Value;

/// Displays as the rest of a sentence that starts with the key. serde's own errors quote the value,
/// and a secret may stand on the wrong line.
#[derive(Debug, thiserror::Error)]
pub(super) enum Problem {
    /// With the keys that its table has.
    #[error("is unknown")]
    UnknownKey(&'static [&'static str]),
    #[error("{0}")]
    Other(String),
}

impl de::Error for Problem {
    fn custom<T: Display>(message: T) -> Self {
        Self::Other(message.to_string())
    }

    fn invalid_type(_: Unexpected<'_>, expected: &dyn Expected) -> Self {
        Self::Other(format!("must be {expected}"))
    }

    fn invalid_value(_: Unexpected<'_>, _: &dyn Expected) -> Self {
        Self::custom("is out of range")
    }

    fn unknown_field(_: &str, keys: &'static [&'static str]) -> Self {
        Self::UnknownKey(keys)
    }
}

pub(super) struct Lenient<'a>(pub(super) &'a Value);

impl<'de> Deserializer<'de> for Lenient<'_> {
    type Error = Problem;

    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Problem> {
        match self.0 {
            Value::String(text) => visitor.visit_str(text.trim()),
            Value::Integer(number) => visitor.visit_i64(*number),
            Value::Boolean(flag) => visitor.visit_bool(*flag),
            Value::Array(items) => {
                visitor.visit_seq(SeqDeserializer::new(items.iter().map(Lenient)))
            }
            Value::Table(table) => {
                let entries = table.iter().map(|(key, value)| (key.as_str(), Lenient(value)));
                visitor.visit_map(MapDeserializer::new(entries))
            }
            Value::Float(_) | Value::Datetime(_) => {
                Err(de::Error::custom("takes no fraction or date"))
            }
        }
    }

    fn deserialize_option<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Problem> {
        visitor.visit_some(self)
    }

    fn deserialize_bool<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Problem> {
        let word = self.0.as_str().unwrap_or_default().trim().to_ascii_lowercase();
        match (self.0, &*word) {
            (Value::Boolean(true) | Value::Integer(1), _) | (_, "true" | "1") => {
                visitor.visit_bool(true)
            }
            (Value::Boolean(false) | Value::Integer(0), _) | (_, "false" | "0") => {
                visitor.visit_bool(false)
            }
            _ => Err(de::Error::custom("must be true or false")),
        }
    }

    fn deserialize_i64<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Problem> {
        match self.0.as_integer().or_else(|| self.0.as_str()?.trim().parse().ok()) {
            Some(number) => visitor.visit_i64(number),
            None => Err(de::Error::custom("must be a whole number, without a unit")),
        }
    }

    fn deserialize_u32<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Problem> {
        self.deserialize_i64(visitor)
    }

    fn deserialize_u64<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Problem> {
        self.deserialize_i64(visitor)
    }

    fn deserialize_seq<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Problem> {
        match self.0.as_str() {
            Some(text) => visitor.visit_seq(SeqDeserializer::new(text.split(',').map(str::trim))),
            None => self.deserialize_any(visitor),
        }
    }

    serde::forward_to_deserialize_any! {
        i8 i16 i32 u8 u16 f32 f64 char str string bytes byte_buf unit unit_struct newtype_struct
        tuple tuple_struct map struct enum identifier ignored_any
    }
}

impl IntoDeserializer<'_, Problem> for Lenient<'_> {
    type Deserializer = Self;

    fn into_deserializer(self) -> Self {
        self
    }
}
