//! Who is connected, and the broadcast of the run's committed output to those who have subscribed.

use std::sync::{Arc, Condvar, Mutex, PoisonError};

use super::lock::lock;
use super::message::Message;
use super::outbox::Outbox;
use super::served::Served;
use super::settings::Settings;
use super::timestamp::Timestamp;
use crate::Time;
use crate::live::Update;

pub(super) struct Hub {
    pub settings: Settings,
    list: Mutex<ClientList>,
    left: Condvar,
}

#[derive(Default)]
struct ClientList {
    clients: Vec<Arc<Outbox>>,
    /// Replaced rather than changed, so that a broadcast can wait for a slow client without the lock.
    subscribers: Arc<[Subscriber]>,
    /// The time before which all output has been broadcast; `None` stands for zero.
    time: Option<Timestamp>,
    /// The `end` message, once the run is over.
    end: Option<Vec<u8>>,
}

#[derive(Clone)]
struct Subscriber {
    outbox: Arc<Outbox>,
    wants_output: bool,
}

/// A client's place among those connected, given up when this is dropped.
pub(super) struct Registration {
    pub hub: Arc<Hub>,
    pub outbox: Arc<Outbox>,
}

pub(super) enum Rejection {
    Full,
    Ended(Vec<u8>),
}

impl Hub {
    pub fn new(settings: Settings) -> Self {
        Self { settings, list: Mutex::default(), left: Condvar::new() }
    }

    pub fn register(self: &Arc<Self>) -> Result<Registration, Rejection> {
        let mut list = lock(&self.list);
        if let Some(end) = &list.end {
            return Err(Rejection::Ended(end.clone()));
        }
        if list.clients.len() >= self.settings.max_clients {
            return Err(Rejection::Full);
        }
        let outbox = Arc::new(Outbox::default());
        if self.settings.token.is_none() {
            outbox.authorise();
        }
        list.clients.push(Arc::clone(&outbox));
        Ok(Registration { hub: Arc::clone(self), outbox })
    }

    pub fn clients(&self) -> usize {
        lock(&self.list).clients.len()
    }

    /// Every subscriber's outbox has been given all output before this time.
    pub fn time<T: Time>(&self) -> T {
        lock(&self.list).time.map_or(T::ZERO, Timestamp::time)
    }

    /// Passes `update` on. `line` is scratch space.
    pub fn broadcast<M: Served>(&self, update: Update<'_, M>, line: &mut Vec<u8>) {
        let (message, is_output) = match update {
            Update::Output { time, lp, value } => {
                (Message::Output { time: Timestamp::of(time), lp, value }, true)
            }
            Update::Barrier { time, lp } => (Message::Barrier { time: Timestamp::of(time), lp }, false),
            Update::Time(time) => return self.advance(time),
            Update::End => return,
        };
        let subscribers = match &lock(&self.list).subscribers {
            subscribers if subscribers.is_empty() => return,
            subscribers => Arc::clone(subscribers),
        };
        line.clear();
        for subscriber in subscribers.iter().filter(|subscriber| subscriber.wants_output || !is_output) {
            if line.is_empty() {
                message.write(None, line);
            }
            subscriber.outbox.send(line);
        }
    }

    pub fn advance<T: Time>(&self, time: T) {
        let mut list = lock(&self.list);
        let time = Timestamp::of(time);
        if time.is_finite() && list.time <= Some(time) {
            list.time = Some(time);
            list.subscribers.iter().for_each(|subscriber| subscriber.outbox.set_time(time));
        }
    }

    /// Closes every connection. `end` is the last message to each client that may see it.
    pub fn close(&self, end: Vec<u8>) {
        let mut list = lock(&self.list);
        list.clients.iter().for_each(|outbox| outbox.close(if outbox.is_authorised() { &end } else { &[] }));
        list.end = Some(end);
    }

    pub fn wait_until_empty(&self) {
        let list = self.left.wait_while(lock(&self.list), |list| !list.clients.is_empty());
        drop(list.unwrap_or_else(PoisonError::into_inner));
    }
}

impl Registration {
    pub fn subscribe<T: Time>(&self, wants_output: bool) {
        let mut list = lock(&self.hub.list);
        let subscriber = Subscriber { outbox: Arc::clone(&self.outbox), wants_output };
        list.subscribers = self.others(&list.subscribers).chain([subscriber]).collect();
        self.outbox.set_time(list.time.unwrap_or(Timestamp::of(T::ZERO)));
    }

    fn others(&self, subscribers: &[Subscriber]) -> impl Iterator<Item = Subscriber> {
        subscribers.iter().filter(|subscriber| !Arc::ptr_eq(&subscriber.outbox, &self.outbox)).cloned()
    }
}

impl Drop for Registration {
    fn drop(&mut self) {
        let mut list = lock(&self.hub.list);
        list.subscribers = self.others(&list.subscribers).collect();
        list.clients.retain(|outbox| !Arc::ptr_eq(outbox, &self.outbox));
        self.hub.left.notify_all();
    }
}
