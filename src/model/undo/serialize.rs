//! An undo container is written and read as its contents.

use std::collections::{BTreeMap, VecDeque};

use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::{UndoCell, UndoDeque, UndoMap, UndoVec};

macro_rules! as_contents {
    ($container:ident<$($item:ident $(: $bound:path)?),+>, $contents:ty) => {
        impl<$($item: Clone + Serialize $(+ $bound)?),+> Serialize for $container<$($item),+> {
            fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
                (**self).serialize(serializer)
            }
        }

        impl<'de, $($item: Deserialize<'de> $(+ $bound)?),+> Deserialize<'de> for $container<$($item),+> {
            fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
                <$contents>::deserialize(deserializer).map(Self::from)
            }
        }
    };
}

as_contents!(UndoCell<T>, T);
as_contents!(UndoVec<T>, Vec<T>);
as_contents!(UndoDeque<T>, VecDeque<T>);
as_contents!(UndoMap<K: Ord, V>, BTreeMap<K, V>);
