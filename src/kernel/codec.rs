//! How the model's values become bytes and back, for checkpoints and other ranks.

use super::Error;

/// Pointers, so that only the methods which set one need serde's bounds.
///
/// Both also give the value's *shape*: a hash of the names and types of its parts, or 0 where that is not checked.
pub(crate) struct Codec<V> {
    /// Appends a value.
    pub write: fn(&V, &mut Vec<u8>) -> Result<u64, Error>,
    /// Takes a value off the front.
    pub read: Read<V>,
}

type Read<V> = fn(&mut &[u8]) -> Result<(V, u64), Error>;

impl<V> Clone for Codec<V> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<V> Copy for Codec<V> {}

/// A state, an event or an output, for code that does not know its type.
pub(crate) trait Value {
    /// Appends it, and returns its shape.
    fn write(&self, bytes: &mut Vec<u8>) -> Result<u64, Error>;
    /// Takes another value of its type off the front, and returns that one's shape.
    fn skip_another(&self, bytes: &mut &[u8]) -> Result<u64, Error>;
    fn type_name(&self) -> &'static str;
}

impl<V> Value for (&V, &Codec<V>) {
    fn write(&self, bytes: &mut Vec<u8>) -> Result<u64, Error> {
        (self.1.write)(self.0, bytes)
    }

    fn skip_another(&self, bytes: &mut &[u8]) -> Result<u64, Error> {
        Ok((self.1.read)(bytes)?.1)
    }

    fn type_name(&self) -> &'static str {
        std::any::type_name::<V>()
    }
}
