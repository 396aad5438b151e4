//! Making room: records beyond the front are kept only to save work, so they go before a pass gives up.

use super::history::{Address, History, Replayable};

/// The records that one pass has yet to reach, in order. They are listed when it first needs room.
#[derive(Default)]
pub(super) struct Leftovers(Option<Vec<Address>>);

impl Leftovers {
    /// Rolls back the latest of them, on which no other record can depend. Returns false if none is left.
    pub fn evict_latest<M: Replayable>(&mut self, model: &M, history: &mut History<M>) -> bool {
        let Some(&front) = history.agenda.first() else { return false };
        let leftovers = self.0.get_or_insert_with(|| {
            let addresses = history.records.keys().map(|&(lp, key)| (key, lp));
            let mut leftovers: Vec<_> = addresses.filter(|&address| address >= front).collect();
            leftovers.sort_unstable();
            leftovers
        });
        let Some(address @ (key, lp)) = leftovers.pop_if(|address| *address >= front) else { return false };

        let record =
            history.take_result(model, address).expect("a pass leaves records beyond its front in place");
        for sent in record.sends {
            history.unsend(model, sent, key);
        }
        for timer in record.cancels {
            history.toggle_tombstone((timer, lp), key);
        }
        if history.messages.contains_key(&address) {
            history.agenda.insert(address);
        } else {
            history.agenda.remove(&address);
        }
        true
    }
}
