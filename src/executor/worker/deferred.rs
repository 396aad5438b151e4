//! What speculative events have produced and may not release yet: held-back messages, or output.

/// Items in the order of the history entries that produced them.
pub(crate) struct Deferred<T> {
    /// An item is `None` once it has been withdrawn.
    items: Vec<(u64, Option<T>)>,
}

impl<T> Deferred<T> {
    pub fn new() -> Self {
        Self { items: Vec::new() }
    }

    /// Items that have been withdrawn count until the next release.
    pub fn len(&self) -> usize {
        self.items.len()
    }

    pub fn push(&mut self, entry: u64, item: T) {
        self.items.push((entry, Some(item)));
    }

    /// Takes the items of an entry that is being undone.
    pub fn withdraw(&mut self, entry: u64) -> impl Iterator<Item = T> {
        let start = self.items.partition_point(|&(of, _)| of < entry);
        self.items[start..]
            .iter_mut()
            .take_while(move |(of, _)| *of == entry)
            .filter_map(|(_, item)| item.take())
    }

    /// Offers each item, with its entry, to `release`, which hands back those that must stay.
    pub fn release(&mut self, mut release: impl FnMut(u64, T) -> Option<T>) {
        self.items.retain_mut(|(entry, item)| {
            *item = item.take().and_then(|item| release(*entry, item));
            item.is_some()
        });
    }
}
