//! The CBOR values that MASH uses, decoded within bounds and encoded in one canonical form.

use std::cmp::Ordering;
use std::collections::BTreeMap;
use std::fmt;

use serde::de::{self, Deserialize, Deserializer, MapAccess, SeqAccess, Visitor};
use serde::{Serialize, Serializer};

use super::DecodeError;

/// The deepest real message, a notification of the endpoint list, nests five levels.
const MAX_DEPTH: usize = 16;

/// A CBOR item without tags, NaN or infinities.
#[derive(Debug, Clone, PartialEq, Default)]
#[non_exhaustive]
pub enum Value {
    /// Unset, or not measured.
    #[default]
    Null,
    /// True or false.
    Bool(bool),
    /// A signed or unsigned integer of up to 64 bits.
    Int(i128),
    /// A finite number.
    Float(f64),
    /// A byte string.
    Bytes(Vec<u8>),
    /// A text string.
    Text(String),
    /// A list.
    Array(Vec<Value>),
    /// A map.
    Map(Map),
}

/// A map's key. Fields and attributes are numbered; command parameters are named.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Key {
    /// A numbered key.
    Int(i64),
    /// A named key.
    Text(String),
}

/// A map with unique keys, kept in the order in which they are sent.
#[derive(Debug, Clone, PartialEq, Default)]
pub struct Map(BTreeMap<Key, Value>);

impl Value {
    /// Decodes exactly one item. Refuses duplicate keys, deep nesting and trailing bytes.
    pub fn decode(mut bytes: &[u8]) -> Result<Self, DecodeError> {
        use ciborium::de::Error;
        let value =
            ciborium::de::from_reader_with_recursion_limit(&mut bytes, MAX_DEPTH).map_err(|error| {
                DecodeError::Cbor(match error {
                    Error::Io(_) => "the item is cut short".into(),
                    Error::Syntax(offset) => format!("syntax error at byte {offset}"),
                    Error::Semantic(_, cause) => cause,
                    Error::RecursionLimitExceeded => format!("nested deeper than {MAX_DEPTH} levels"),
                })
            })?;
        if bytes.is_empty() { Ok(value) } else { Err(DecodeError::Cbor("bytes follow the item".into())) }
    }

    /// Encodes with definite lengths, shortest integers and sorted keys.
    pub fn encode(&self) -> Vec<u8> {
        let mut bytes = Vec::new();
        ciborium::into_writer(self, &mut bytes).expect("writing to memory does not fail");
        bytes
    }

    /// The integer, if this is one that fits `T`.
    pub fn as_int<T: TryFrom<i128>>(&self) -> Option<T> {
        if let Self::Int(number) = self { T::try_from(*number).ok() } else { None }
    }

    /// The truth value, if this is one.
    pub fn as_bool(&self) -> Option<bool> {
        if let Self::Bool(flag) = self { Some(*flag) } else { None }
    }

    /// The byte string, if this is one.
    pub fn as_bytes(&self) -> Option<&[u8]> {
        if let Self::Bytes(bytes) = self { Some(bytes) } else { None }
    }

    /// The text, if this is one.
    pub fn as_text(&self) -> Option<&str> {
        if let Self::Text(text) = self { Some(text) } else { None }
    }

    /// The list, if this is one.
    pub fn as_array(&self) -> Option<&[Value]> {
        if let Self::Array(items) = self { Some(items) } else { None }
    }

    /// The map, if this is one.
    pub fn as_map(&self) -> Option<&Map> {
        if let Self::Map(map) = self { Some(map) } else { None }
    }

    /// Whether this is null.
    pub fn is_null(&self) -> bool {
        matches!(self, Self::Null)
    }

    /// A list of `items`.
    pub fn array(items: impl IntoIterator<Item = impl Into<Value>>) -> Self {
        Self::Array(items.into_iter().map(Into::into).collect())
    }
}

impl Map {
    /// An empty map.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds an entry, even a null one.
    #[must_use]
    pub fn with(mut self, key: impl Into<Key>, value: impl Into<Value>) -> Self {
        self.insert(key, value);
        self
    }

    /// Adds an entry if there is a value.
    #[must_use]
    pub fn with_some(self, key: impl Into<Key>, value: Option<impl Into<Value>>) -> Self {
        match value {
            Some(value) => self.with(key, value),
            None => self,
        }
    }

    /// Sets an entry, and returns the value that it replaces.
    pub fn insert(&mut self, key: impl Into<Key>, value: impl Into<Value>) -> Option<Value> {
        self.0.insert(key.into(), value.into())
    }

    /// Takes an entry out.
    pub fn remove(&mut self, key: impl Into<Key>) -> Option<Value> {
        self.0.remove(&key.into())
    }

    /// The value at `key`.
    pub fn get(&self, key: impl Into<Key>) -> Option<&Value> {
        self.0.get(&key.into())
    }

    /// The integer at `key`, if it fits `T`.
    pub fn int<T: TryFrom<i128>>(&self, key: impl Into<Key>) -> Option<T> {
        self.get(key)?.as_int()
    }

    /// The byte string at `key`.
    pub fn bytes(&self, key: impl Into<Key>) -> Option<&[u8]> {
        self.get(key)?.as_bytes()
    }

    /// The text at `key`.
    pub fn text(&self, key: impl Into<Key>) -> Option<&str> {
        self.get(key)?.as_text()
    }

    /// The entries, in order.
    pub fn iter(&self) -> impl Iterator<Item = (&Key, &Value)> {
        self.0.iter()
    }

    /// The number of entries.
    pub fn len(&self) -> usize {
        self.0.len()
    }

    /// Whether there are no entries.
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// The integer at `key`: `None` if absent or null, an error if it is something else.
    pub(crate) fn optional_int<T: TryFrom<i128>>(
        &self,
        key: impl Into<Key>,
        name: &'static str,
    ) -> Result<Option<T>, DecodeError> {
        let present = self.get(key).filter(|value| !value.is_null());
        present.map(|value| value.as_int().ok_or(DecodeError::Field(name))).transpose()
    }

    /// Decodes a frame, which is always a map with numbered keys.
    pub(crate) fn decode(bytes: &[u8]) -> Result<Self, DecodeError> {
        match Value::decode(bytes)? {
            Value::Map(map) if map.0.keys().all(|key| matches!(key, Key::Int(_))) => Ok(map),
            _ => Err(DecodeError::Cbor("a message is a map with integer keys".into())),
        }
    }

    pub(crate) fn encode(self) -> Vec<u8> {
        Value::Map(self).encode()
    }
}

impl<K: Into<Key>, V: Into<Value>> FromIterator<(K, V)> for Map {
    fn from_iter<I: IntoIterator<Item = (K, V)>>(entries: I) -> Self {
        entries.into_iter().fold(Self::new(), |map, (key, value)| map.with(key, value))
    }
}

impl Key {
    /// The number, if this is one that fits `T`.
    pub fn as_int<T: TryFrom<i64>>(&self) -> Option<T> {
        if let Self::Int(number) = self { T::try_from(*number).ok() } else { None }
    }

    /// Sorts as the encodings do (RFC 8949, 4.2.1).
    fn rank(&self) -> (u8, u64, &str) {
        match self {
            Self::Int(number) => (u8::from(*number < 0), number.unsigned_abs(), ""),
            Self::Text(text) => (2, text.len() as u64, text),
        }
    }
}

impl Ord for Key {
    fn cmp(&self, other: &Self) -> Ordering {
        self.rank().cmp(&other.rank())
    }
}

impl PartialOrd for Key {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

macro_rules! conversions {
    ($target:ident: $($source:ty => $variant:ident),*) => {$(
        impl From<$source> for $target {
            fn from(source: $source) -> Self {
                Self::$variant(source.into())
            }
        }
    )*};
}

conversions!(Key: u8 => Int, u16 => Int, i32 => Int, &str => Text);
conversions!(Value: u8 => Int, u16 => Int, u32 => Int, u64 => Int, i16 => Int, i32 => Int, i64 => Int);
conversions!(Value: bool => Bool, &[u8] => Bytes, Vec<u8> => Bytes, &str => Text, String => Text, Map => Map);

impl<T: Into<Value>> From<Option<T>> for Value {
    fn from(value: Option<T>) -> Self {
        value.map_or(Self::Null, Into::into)
    }
}

/// In a format for people, such as JSON, a byte string is written in hex.
impl Serialize for Value {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        match self {
            Self::Null => to.serialize_none(),
            Self::Bool(flag) => to.serialize_bool(*flag),
            Self::Int(number) => to.serialize_i128(*number),
            Self::Float(number) => to.serialize_f64(*number),
            Self::Bytes(bytes) if to.is_human_readable() => to.serialize_str(&hex::encode(bytes)),
            Self::Bytes(bytes) => to.serialize_bytes(bytes),
            Self::Text(text) => to.serialize_str(text),
            Self::Array(items) => items.serialize(to),
            Self::Map(map) => map.serialize(to),
        }
    }
}

impl Serialize for Map {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        to.collect_map(&self.0)
    }
}

impl Serialize for Key {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        match self {
            Self::Int(number) => to.serialize_i64(*number),
            Self::Text(text) => to.serialize_str(text),
        }
    }
}

impl<'de> Deserialize<'de> for Value {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        from.deserialize_any(ValueVisitor)
    }
}

/// Builds a value without trusting any announced length.
struct ValueVisitor;

impl<'de> Visitor<'de> for ValueVisitor {
    type Value = Value;

    fn expecting(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str("an untagged item")
    }

    fn visit_none<E>(self) -> Result<Value, E> {
        Ok(Value::Null)
    }

    fn visit_unit<E>(self) -> Result<Value, E> {
        Ok(Value::Null)
    }

    fn visit_bool<E>(self, flag: bool) -> Result<Value, E> {
        Ok(flag.into())
    }

    fn visit_i64<E>(self, number: i64) -> Result<Value, E> {
        Ok(number.into())
    }

    fn visit_u64<E>(self, number: u64) -> Result<Value, E> {
        Ok(number.into())
    }

    fn visit_f64<E: de::Error>(self, number: f64) -> Result<Value, E> {
        if number.is_finite() { Ok(Value::Float(number)) } else { Err(E::custom("NaN or infinity")) }
    }

    fn visit_bytes<E>(self, bytes: &[u8]) -> Result<Value, E> {
        Ok(bytes.into())
    }

    fn visit_str<E>(self, text: &str) -> Result<Value, E> {
        Ok(text.into())
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut source: A) -> Result<Value, A::Error> {
        let mut items = Vec::new();
        while let Some(item) = source.next_element()? {
            items.push(item);
        }
        Ok(Value::Array(items))
    }

    fn visit_map<A: MapAccess<'de>>(self, mut source: A) -> Result<Value, A::Error> {
        let mut map = Map::new();
        while let Some((key, value)) = source.next_entry::<Value, Value>()? {
            let key = match key {
                Value::Text(text) => Some(Key::Text(text)),
                other => other.as_int().map(Key::Int),
            };
            let key = key.ok_or_else(|| de::Error::custom("a key is neither an integer nor text"))?;
            if map.insert(key, value).is_some() {
                return Err(de::Error::custom("duplicate map key"));
            }
        }
        Ok(Value::Map(map))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn decode(text: &str) -> Result<Value, DecodeError> {
        Value::decode(&hex::decode(text).unwrap())
    }

    #[test]
    fn any_order_and_indefinite_lengths_come_out_canonical() {
        let value =
            decode("bf 626161 01 6162 9f01ff 1818 f6 1802 190003 ff".replace(' ', "").as_str()).unwrap();
        assert_eq!(hex::encode(value.encode()), "a402031818f66162810162616101");
    }

    #[test]
    fn bad_items_are_refused_with_their_cause() {
        let deep = "81".repeat(8000) + "00";
        for (bytes, cause) in [
            ("a201010102", "duplicate map key"),
            ("a20101180102", "duplicate map key"),
            ("f97e00", "NaN"),
            ("f97c00", "infinity"),
            ("0000", "bytes follow"),
            ("9b7fffffffffffffff", "cut short"),
            ("bb000000007fffffff", "cut short"),
            ("5a7fffffff00", "cut short"),
            ("a18000", "neither"),
            ("c100", "untagged"),
            (deep.as_str(), "deeper"),
        ] {
            let error = decode(bytes).unwrap_err().to_string();
            assert!(error.contains(cause), "{bytes:.20}: {error}");
        }
    }
}
