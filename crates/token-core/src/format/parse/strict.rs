//! JSON values, read more strictly than `Value` reads itself: it keeps the last of two equal names,
//! where another reader of the same token may keep the first.

use std::cell::Cell;
use std::fmt;

use serde::Deserializer;
use serde::de::{self, DeserializeSeed, MapAccess, SeqAccess, Visitor};
use serde_json::{Map, Number, Value};

use crate::Flaw;

/// How serde_json hands over a number when any crate in the build turns on its
/// `arbitrary_precision`: as an object with this one name.
const NUMBER: &str = "$serde_json::private::Number";

/// Reads one value that nests no deeper than `levels` and has no name twice in an object.
#[derive(Clone, Copy)]
pub(super) struct Strict<'a> {
    pub(super) levels: usize,
    /// serde's errors carry only text, so the reason travels beside them.
    pub(super) flaw: &'a Cell<Flaw>,
}

impl Strict<'_> {
    pub(super) fn fail<E: de::Error>(self, flaw: Flaw) -> E {
        self.flaw.set(flaw);
        E::custom("flawed")
    }

    fn inside<E: de::Error>(self) -> Result<Self, E> {
        let levels = self.levels.checked_sub(1).ok_or_else(|| self.fail(Flaw::TooDeep))?;
        Ok(Self { levels, ..self })
    }
}

impl<'de> DeserializeSeed<'de> for Strict<'_> {
    type Value = Value;

    fn deserialize<D: Deserializer<'de>>(self, json: D) -> Result<Value, D::Error> {
        json.deserialize_any(self)
    }
}

impl<'de> Visitor<'de> for Strict<'_> {
    type Value = Value;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a JSON value")
    }

    fn visit_unit<E>(self) -> Result<Value, E> {
        Ok(Value::Null)
    }

    fn visit_bool<E>(self, value: bool) -> Result<Value, E> {
        Ok(value.into())
    }

    fn visit_i64<E>(self, value: i64) -> Result<Value, E> {
        Ok(value.into())
    }

    fn visit_u64<E>(self, value: u64) -> Result<Value, E> {
        Ok(value.into())
    }

    fn visit_f64<E>(self, value: f64) -> Result<Value, E> {
        Ok(value.into())
    }

    fn visit_str<E>(self, value: &str) -> Result<Value, E> {
        Ok(value.into())
    }

    fn visit_seq<S: SeqAccess<'de>>(self, mut json: S) -> Result<Value, S::Error> {
        let (inside, mut items) = (self.inside()?, Vec::new());
        while let Some(item) = json.next_element_seed(inside)? {
            items.push(item);
        }
        Ok(Value::Array(items))
    }

    fn visit_map<M: MapAccess<'de>>(self, mut json: M) -> Result<Value, M::Error> {
        let mut next = json.next_key::<String>()?;
        // Only with `arbitrary_precision` does a number past `f64` parse.
        if next.as_deref() == Some(NUMBER) && "1e999".parse::<Number>().is_ok() {
            let number = json.next_value::<String>()?.parse();
            return number.map(Value::Number).map_err(de::Error::custom);
        }
        let (inside, mut members) = (self.inside()?, Map::new());
        while let Some(name) = next {
            if members.insert(name, json.next_value_seed(inside)?).is_some() {
                return Err(self.fail(Flaw::DuplicateClaim));
            }
            next = json.next_key()?;
        }
        Ok(Value::Object(members))
    }
}
