//! Aggressive and lazy cancellation, as types, so that a run pays only for the one it uses.

use std::collections::BTreeMap;

use crate::executor::worker::typed::Slots;
use crate::kernel::{SendCount, StableCount};
use crate::model::order::Key;
use crate::queue::Header;

/// What it takes to cancel a message.
pub(crate) struct Sent<E, C: Cancellation<E>> {
    pub header: Header<C::Count>,
    pub copy: C::Copy,
}

/// What happens to the messages, with events `E`, of an event that is rolled back. One that has not been cancelled yet is
/// left *standing*.
pub(crate) trait Cancellation<E>: Sized {
    type Count: SendCount;
    /// What a sender keeps of a payload.
    type Copy: Default + Send;

    fn new() -> Self;
    fn copy(event: Option<&E>) -> Self::Copy;
    fn is_copy_of(copy: &Self::Copy, event: Option<&E>) -> bool;

    /// An event that had sent this has been undone. Returns its header, unless it is left standing.
    fn undo(&mut self, sent: Sent<E, Self>) -> Option<Header<Self::Count>>;
    /// How many messages are standing.
    fn standing(&self) -> usize;
    /// Takes the standing message that has the key of `header`.
    fn take_standing(&mut self, header: &Header<Self::Count>) -> Option<Sent<E, Self>>;
    /// Takes a standing message that can no longer be sent again, once `next` is the next event.
    fn take_lapsed(&mut self, next: Key) -> Option<Header<Self::Count>>;
}

/// Antimessages go out at once.
pub(crate) struct Aggressive;

impl<E> Cancellation<E> for Aggressive {
    type Count = u64;
    type Copy = ();

    fn new() -> Self {
        Self
    }

    fn copy(_: Option<&E>) {}

    fn is_copy_of((): &(), _: Option<&E>) -> bool {
        false
    }

    fn undo(&mut self, sent: Sent<E, Self>) -> Option<Header<u64>> {
        Some(sent.header)
    }

    #[inline(always)]
    fn standing(&self) -> usize {
        0
    }

    fn take_standing(&mut self, _: &Header<u64>) -> Option<Sent<E, Self>> {
        None
    }

    fn take_lapsed(&mut self, _: Key) -> Option<Header<u64>> {
        None
    }
}

/// A message stands until re-execution has had the chance to send it again.
pub(crate) struct Lazy<E> {
    headers: StandingHeaders,
    payloads: Slots<Option<E>>,
}

impl<E: Clone + PartialEq + Send> Cancellation<E> for Lazy<E> {
    type Count = StableCount;
    type Copy = Option<E>;

    fn new() -> Self {
        Self { headers: StandingHeaders::default(), payloads: Slots::new() }
    }

    fn copy(event: Option<&E>) -> Option<E> {
        event.cloned()
    }

    fn is_copy_of(copy: &Option<E>, event: Option<&E>) -> bool {
        copy.as_ref() == event
    }

    fn undo(&mut self, sent: Sent<E, Self>) -> Option<Header<StableCount>> {
        // A tombstone that stood would hide its timer from the events that run meanwhile.
        if !sent.header.is_event() {
            return Some(sent.header);
        }
        self.headers.insert(sent.header, self.payloads.put(sent.copy));
        None
    }

    #[inline(always)]
    fn standing(&self) -> usize {
        self.headers.0.len()
    }

    fn take_standing(&mut self, header: &Header<StableCount>) -> Option<Sent<E, Self>> {
        let Standing { header, slot } = self.headers.remove(header)?;
        Some(Sent { header, copy: self.payloads.take(slot) })
    }

    fn take_lapsed(&mut self, next: Key) -> Option<Header<StableCount>> {
        let Standing { header, slot } = self.headers.remove_lapsed(next)?;
        self.payloads.take(slot);
        Some(header)
    }
}

struct Standing {
    header: Header<StableCount>,
    /// Where the copy of its payload is.
    slot: u32,
}

/// By count, rank and time, so that those which were sent first come first. It is apart from the payloads, so that the map
/// is compiled once.
#[derive(Default)]
struct StandingHeaders(BTreeMap<(StableCount, u64, u64), Standing>);

impl StandingHeaders {
    fn insert(&mut self, header: Header<StableCount>, slot: u32) {
        self.0.insert((header.count, header.rank, header.time), Standing { header, slot });
    }

    fn remove(&mut self, header: &Header<StableCount>) -> Option<Standing> {
        self.0.remove(&(header.count, header.rank, header.time))
    }

    /// At the end of a phase `next` is [`Key::MAX`], and all have lapsed.
    fn remove_lapsed(&mut self, next: Key) -> Option<Standing> {
        let earliest = self.0.first_entry()?;
        earliest.get().header.count.was_sent_before(next).then(|| earliest.remove())
    }
}
