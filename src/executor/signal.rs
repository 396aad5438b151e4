//! What travels in a lane besides messages.

use crate::gvt::{Control, Tag};
use crate::model::order::Key;

/// The large kinds are boxed, so that a signal takes no more of a lane than a message does.
#[cfg_attr(feature = "mpi", derive(serde::Serialize, serde::Deserialize))]
pub(crate) enum Signal {
    /// The GVT algorithm's tag for the message that follows.
    Tag(Tag),
    Control(Box<Control>),
    /// Some worker has crossed its event horizon, here.
    Horizon(Box<Key>),
}

/// Hears of what a worker receives, apart from the messages themselves.
pub(crate) trait Listener {
    fn on_tagged_message(&mut self, from: usize, key: Key, tag: Tag);
    fn on_control(&mut self, from: usize, control: Control);
    fn on_horizon(&mut self, from: usize, horizon: Key);
}

/// The listener while no GVT algorithm is running.
pub(crate) struct IgnoreSignals;

impl Listener for IgnoreSignals {
    fn on_tagged_message(&mut self, _: usize, _: Key, _: Tag) {}
    fn on_control(&mut self, _: usize, _: Control) {}
    fn on_horizon(&mut self, _: usize, _: Key) {}
}

/// One pass over what has arrived. It pairs each tag with its message.
pub(crate) struct Reception<'a> {
    listener: &'a mut dyn Listener,
    tag: Option<Tag>,
    messages: usize,
}

impl<'a> Reception<'a> {
    pub fn new(listener: &'a mut dyn Listener) -> Self {
        Self { listener, tag: None, messages: 0 }
    }

    #[inline(never)]
    pub fn on_signal(&mut self, from: usize, signal: Signal) {
        match signal {
            Signal::Tag(tag) => self.tag = Some(tag),
            Signal::Control(control) => self.listener.on_control(from, *control),
            Signal::Horizon(horizon) => self.listener.on_horizon(from, *horizon),
        }
    }

    #[inline(always)]
    pub fn on_message(&mut self, from: usize, key: Key) {
        self.messages += 1;
        if let Some(tag) = self.tag {
            self.tag = None;
            self.listener.on_tagged_message(from, key, tag);
        }
    }

    /// How many messages there have been.
    pub fn messages(&self) -> usize {
        self.messages
    }
}
