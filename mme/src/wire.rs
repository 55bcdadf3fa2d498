//! What every message is built from: fields that read and write themselves, and macros that line them up.

use alloc::vec::Vec;

use bytes::{BufMut, Bytes};
use nom::Parser;
use nom::error::{ErrorKind, ParseError};
use nom::number::complete::{le_u8, le_u16, le_u32};

use crate::{MacAddr, Mmv};

/// Why a body was not read.
#[derive(Debug)]
pub(crate) enum Fault {
    Cut,
    /// Names the field that holds an impossible value.
    Malformed(&'static str),
    /// The type's number is known, but this use of it is not: another vendor's, or another operation.
    Foreign,
}

impl<I> ParseError<I> for Fault {
    // The only nom parsers in use are those that fail for want of input.
    fn from_error_kind(_: I, _: ErrorKind) -> Self {
        Self::Cut
    }

    fn append(_: I, _: ErrorKind, other: Self) -> Self {
        other
    }
}

/// The unread rest of a body.
pub(crate) struct Reader<'a> {
    pub(crate) rest: &'a [u8],
    pub(crate) mmv: Mmv,
}

impl<'a> Reader<'a> {
    pub(crate) fn parse<T>(
        &mut self,
        mut parser: impl Parser<&'a [u8], Output = T, Error = Fault>,
    ) -> Result<T, Fault> {
        let (rest, value) = parser.parse(self.rest).map_err(|error| match error {
            nom::Err::Incomplete(_) => Fault::Cut,
            nom::Err::Error(fault) | nom::Err::Failure(fault) => fault,
        })?;
        self.rest = rest;
        Ok(value)
    }

    pub(crate) fn get<T: Wire>(&mut self) -> Result<T, Fault> {
        T::read(self)
    }

    pub(crate) fn take(&mut self, len: usize) -> Result<&'a [u8], Fault> {
        self.rest.split_off(..len).ok_or(Fault::Cut)
    }

    pub(crate) fn take_up_to(&mut self, len: usize) -> &'a [u8] {
        let (taken, rest) = self.rest.split_at(len.min(self.rest.len()));
        self.rest = rest;
        taken
    }

    pub(crate) fn list<T: Wire>(&mut self, count: u8) -> Result<Vec<T>, Fault> {
        T::read_list(self, count)
    }
}

/// A frame in the making.
pub(crate) struct Writer {
    pub(crate) out: Vec<u8>,
    pub(crate) mmv: Mmv,
}

impl Writer {
    pub(crate) fn new(mmv: Mmv) -> Self {
        // Room for any plain SLAC frame, so that growing leaves no copy of a key behind.
        Self { out: Vec::with_capacity(136), mmv }
    }

    pub(crate) fn put<T: Wire>(&mut self, value: &T) -> &mut Self {
        value.write(self);
        self
    }

    pub(crate) fn bytes(&mut self, bytes: &[u8]) -> &mut Self {
        self.out.put_slice(bytes);
        self
    }

    pub(crate) fn zeros(&mut self, len: usize) -> &mut Self {
        self.out.put_bytes(0, len);
        self
    }

    pub(crate) fn list<T: Wire>(&mut self, items: &[T]) -> &mut Self {
        T::write_list(items, self);
        self
    }
}

/// As many of `items` as a one-byte count can announce, and that count.
pub(crate) fn counted_u8<T>(items: &[T]) -> (u8, &[T]) {
    let count = u8::try_from(items.len()).unwrap_or(u8::MAX);
    (count, &items[..count.into()])
}

/// As many of `items` as a two-byte count can announce, and that count.
pub(crate) fn counted_u16<T>(items: &[T]) -> (u16, &[T]) {
    let count = u16::try_from(items.len()).unwrap_or(u16::MAX);
    (count, &items[..count.into()])
}

/// A field or a whole body. Integers are little-endian.
pub(crate) trait Wire: Sized {
    fn read(r: &mut Reader<'_>) -> Result<Self, Fault>;
    fn write(&self, w: &mut Writer);

    fn read_list(r: &mut Reader<'_>, count: u8) -> Result<Vec<Self>, Fault> {
        (0..count).map(|_| r.get()).collect()
    }

    fn write_list(items: &[Self], w: &mut Writer) {
        items.iter().for_each(|item| item.write(w));
    }
}

// Attenuation profiles are lists of octets, and are copied whole.
impl Wire for u8 {
    fn read(r: &mut Reader<'_>) -> Result<Self, Fault> {
        r.parse(le_u8)
    }

    fn write(&self, w: &mut Writer) {
        w.out.push(*self);
    }

    fn read_list(r: &mut Reader<'_>, count: u8) -> Result<Vec<Self>, Fault> {
        r.take(count.into()).map(Vec::from)
    }

    fn write_list(items: &[Self], w: &mut Writer) {
        w.bytes(items);
    }
}

macro_rules! integers {
    ($($ty:ty: $parser:ident),*) => {$(
        impl Wire for $ty {
            fn read(r: &mut Reader<'_>) -> Result<Self, Fault> {
                r.parse($parser)
            }

            fn write(&self, w: &mut Writer) {
                w.bytes(&self.to_le_bytes());
            }
        }
    )*};
}
integers!(u16: le_u16, u32: le_u32);

impl<const N: usize> Wire for [u8; N] {
    fn read(r: &mut Reader<'_>) -> Result<Self, Fault> {
        r.take(N)?.try_into().map_err(|_| Fault::Cut)
    }

    fn write(&self, w: &mut Writer) {
        w.bytes(self);
    }
}

impl Wire for MacAddr {
    fn read(r: &mut Reader<'_>) -> Result<Self, Fault> {
        r.get::<[u8; 6]>().map(Self::from)
    }

    fn write(&self, w: &mut Writer) {
        w.bytes(&self.octets());
    }
}

/// A list after its one-byte count.
impl<T: Wire> Wire for Vec<T> {
    fn read(r: &mut Reader<'_>) -> Result<Self, Fault> {
        let count = r.get()?;
        r.list(count)
    }

    fn write(&self, w: &mut Writer) {
        let (count, items) = counted_u8(self);
        w.put(&count).list(items);
    }
}

/// A byte string after its two-byte length.
impl Wire for Bytes {
    fn read(r: &mut Reader<'_>) -> Result<Self, Fault> {
        let len: u16 = r.get()?;
        r.take(len.into()).map(Self::copy_from_slice)
    }

    fn write(&self, w: &mut Writer) {
        let (len, bytes) = counted_u16(self);
        w.put(&len).bytes(bytes);
    }
}

/// Declares structs whose fields follow each other on the wire. `=> n` skips n reserved bytes after a field.
macro_rules! layout {
    ($(
        $(#[$meta:meta])*
        pub struct $name:ident {
            $($(#[$field_meta:meta])* pub $field:ident: $ty:ty $(=> $reserved:literal)?,)*
        }
    )*) => {$(
        $(#[$meta])*
        #[derive(Debug, Clone, PartialEq, Eq)]
        pub struct $name {
            $($(#[$field_meta])* pub $field: $ty,)*
        }

        impl $crate::wire::Wire for $name {
            fn read(r: &mut $crate::wire::Reader<'_>) -> Result<Self, $crate::wire::Fault> {
                $(let $field = r.get()?; $(r.take($reserved)?;)?)*
                Ok(Self { $($field),* })
            }

            fn write(&self, w: &mut $crate::wire::Writer) {
                $(w.put(&self.$field) $(.zeros($reserved))?;)*
            }
        }
    )*};
}

/// Declares a one-byte code with names for its known values. Any other value survives decoding.
macro_rules! code {
    ($(#[$meta:meta])* pub struct $name:ident { $($(#[$value_meta:meta])* $value:ident = $number:literal,)* }) => {
        $(#[$meta])*
        #[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash)]
        pub struct $name(pub u8);

        impl $name {
            $($(#[$value_meta])* pub const $value: Self = Self($number);)*
        }

        newtype_wire!($name);
    };
}

/// Puts a tuple struct on the wire as its only field.
macro_rules! newtype_wire {
    ($name:ident) => {
        impl $crate::wire::Wire for $name {
            fn read(r: &mut $crate::wire::Reader<'_>) -> Result<Self, $crate::wire::Fault> {
                r.get().map(Self)
            }

            fn write(&self, w: &mut $crate::wire::Writer) {
                w.put(&self.0);
            }
        }
    };
}
