//! A table indexed by worker, so sparse that a team's tables grow with its traffic, not with its size squared.

const PAGE: usize = 32;

pub(super) struct Table<V> {
    pages: Vec<Option<Box<[V; PAGE]>>>,
}

impl<V> Default for Table<V> {
    fn default() -> Self {
        Self { pages: Vec::new() }
    }
}

impl<V: Default> Table<V> {
    /// The entry, unless its page has never been used.
    #[inline(always)]
    pub fn get(&mut self, worker: usize) -> Option<&mut V> {
        Some(&mut self.pages.get_mut(worker / PAGE)?.as_mut()?[worker % PAGE])
    }

    /// The entry, which starts as the default.
    #[inline]
    pub fn entry(&mut self, worker: usize) -> &mut V {
        if self.pages.len() <= worker / PAGE {
            self.pages.resize_with(worker / PAGE + 1, || None);
        }
        let blank = || Box::new(std::array::from_fn(|_| V::default()));
        &mut self.pages[worker / PAGE].get_or_insert_with(blank)[worker % PAGE]
    }
}
