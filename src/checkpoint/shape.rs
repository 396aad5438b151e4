//! The *shape* of a value: a hash of its kinds of field and of their names, but of none of its data.
//!
//! The encoding does not describe itself, so bytes of one type may well decode as another. A frame therefore carries the
//! sum of its values' shapes, which the decoded values must have too. The names of types do not count, nor do variants that
//! no value has, nor the order within a collection.

use postcard::Error;
use serde::ser::{self, Serialize, Serializer};

type Hash = Result<u64, Error>;

#[inline]
pub(super) fn of<T: Serialize + ?Sized>(value: &T) -> Hash {
    value.serialize(Shape)
}

#[inline(always)]
fn join(first: u64, second: u64) -> u64 {
    let mixed = (first.rotate_left(23) ^ second).wrapping_mul(0x9E37_79B9_7F4A_7C15);
    mixed ^ (mixed >> 32)
}

/// Nearly every name is a constant, for which this compiles to one.
#[inline(always)]
fn name(text: &str) -> u64 {
    text.bytes().fold(1, |hash, byte| join(hash, byte.into()))
}

struct Shape;

/// Fields, in order.
struct Fields(u64);

/// The items of a collection, in any order, and the shape of the last key.
struct Items {
    kind: u64,
    sum: u64,
    key: u64,
}

macro_rules! primitives {
    ($($method:ident: $type:ty = $name:literal),*) => {
        $(#[inline(always)]
        fn $method(self, _: $type) -> Hash {
            Ok(name($name))
        })*
    };
}

impl Serializer for Shape {
    type Ok = u64;
    type Error = Error;
    type SerializeSeq = Items;
    type SerializeMap = Items;
    type SerializeTuple = Fields;
    type SerializeTupleStruct = Fields;
    type SerializeTupleVariant = Fields;
    type SerializeStruct = Fields;
    type SerializeStructVariant = Fields;

    primitives!(
        serialize_bool: bool = "bool", serialize_i8: i8 = "i8", serialize_i16: i16 = "i16",
        serialize_i32: i32 = "i32", serialize_i64: i64 = "i64", serialize_i128: i128 = "i128",
        serialize_u8: u8 = "u8", serialize_u16: u16 = "u16", serialize_u32: u32 = "u32",
        serialize_u64: u64 = "u64", serialize_u128: u128 = "u128", serialize_f32: f32 = "f32",
        serialize_f64: f64 = "f64", serialize_char: char = "char", serialize_str: &str = "str",
        serialize_bytes: &[u8] = "bytes",
        serialize_unit_struct: &'static str = "unit"
    );

    fn is_human_readable(&self) -> bool {
        false
    }

    #[inline(always)]
    fn serialize_unit(self) -> Hash {
        Ok(name("unit"))
    }

    #[inline(always)]
    fn serialize_none(self) -> Hash {
        Ok(name("None"))
    }

    #[inline(always)]
    fn serialize_some<T: Serialize + ?Sized>(self, value: &T) -> Hash {
        Ok(join(name("Some"), of(value)?))
    }

    #[inline(always)]
    fn serialize_unit_variant(self, _: &'static str, _: u32, variant: &'static str) -> Hash {
        Ok(name(variant))
    }

    #[inline(always)]
    fn serialize_newtype_struct<T: Serialize + ?Sized>(self, _: &'static str, value: &T) -> Hash {
        of(value)
    }

    #[inline(always)]
    fn serialize_newtype_variant<T: Serialize + ?Sized>(
        self,
        _: &'static str,
        _: u32,
        variant: &'static str,
        value: &T,
    ) -> Hash {
        Ok(join(name(variant), of(value)?))
    }

    #[inline(always)]
    fn serialize_seq(self, _: Option<usize>) -> Result<Items, Error> {
        Ok(Items { kind: name("seq"), sum: 0, key: 0 })
    }

    #[inline(always)]
    fn serialize_map(self, _: Option<usize>) -> Result<Items, Error> {
        Ok(Items { kind: name("map"), sum: 0, key: 0 })
    }

    #[inline(always)]
    fn serialize_tuple(self, _: usize) -> Result<Fields, Error> {
        Ok(Fields(name("tuple")))
    }

    #[inline(always)]
    fn serialize_tuple_struct(self, _: &'static str, len: usize) -> Result<Fields, Error> {
        self.serialize_tuple(len)
    }

    #[inline(always)]
    fn serialize_struct(self, _: &'static str, _: usize) -> Result<Fields, Error> {
        Ok(Fields(name("struct")))
    }

    #[inline(always)]
    fn serialize_tuple_variant(
        self,
        _: &'static str,
        _: u32,
        variant: &'static str,
        _: usize,
    ) -> Result<Fields, Error> {
        Ok(Fields(name(variant)))
    }

    #[inline(always)]
    fn serialize_struct_variant(
        self,
        _: &'static str,
        _: u32,
        variant: &'static str,
        _: usize,
    ) -> Result<Fields, Error> {
        Ok(Fields(name(variant)))
    }
}

macro_rules! fields {
    ($($trait:ident::$method:ident($($key:ident)?)),*) => {
        $(impl ser::$trait for Fields {
            type Ok = u64;
            type Error = Error;

            #[inline(always)]
            fn $method<T: Serialize + ?Sized>(&mut self, $($key: &'static str,)? value: &T) -> Result<(), Error> {
                $(self.0 = join(self.0, name($key));)?
                of(value).map(|shape| self.0 = join(self.0, shape))
            }

            $(/// A field that is only sometimes there could not be read back.
            fn skip_field(&mut self, $key: &'static str) -> Result<(), Error> {
                Err(ser::Error::custom($key))
            })?

            #[inline(always)]
            fn end(self) -> Hash {
                Ok(self.0)
            }
        })*
    };
}

fields!(
    SerializeTuple::serialize_element(),
    SerializeTupleStruct::serialize_field(),
    SerializeTupleVariant::serialize_field(),
    SerializeStruct::serialize_field(key),
    SerializeStructVariant::serialize_field(key)
);

impl ser::SerializeSeq for Items {
    type Ok = u64;
    type Error = Error;

    #[inline(always)]
    fn serialize_element<T: Serialize + ?Sized>(&mut self, value: &T) -> Result<(), Error> {
        of(value).map(|shape| self.sum = self.sum.wrapping_add(join(self.key, shape)))
    }

    #[inline(always)]
    fn end(self) -> Hash {
        Ok(join(self.kind, self.sum))
    }
}

impl ser::SerializeMap for Items {
    type Ok = u64;
    type Error = Error;

    fn serialize_key<T: Serialize + ?Sized>(&mut self, key: &T) -> Result<(), Error> {
        of(key).map(|shape| self.key = shape)
    }

    fn serialize_value<T: Serialize + ?Sized>(&mut self, value: &T) -> Result<(), Error> {
        ser::SerializeSeq::serialize_element(self, value)
    }

    fn end(self) -> Hash {
        ser::SerializeSeq::end(self)
    }
}
