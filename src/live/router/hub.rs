//! Who is connected, and the broadcast of the run's committed output to those who have subscribed.

use std::sync::{Arc, Condvar, Mutex, PoisonError};

use super::lock::lock;
use super::message::Message;
use super::outbox::Outbox;
use super::settings::Settings;
use super::timestamp::Timestamp;

pub(super) struct Hub {
    pub settings: Settings,
    list: Mutex<ClientList>,
    /// Notified when a client leaves.
    left: Condvar,
}

struct ClientList {
    clients: Vec<Arc<Outbox>>,
    /// Replaced rather than changed, so that a broadcast can wait for a slow client without the lock.
    subscribers: Arc<[Subscriber]>,
    /// The time before which all output has been broadcast.
    time: Timestamp,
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
    /// `zero` is the start of the run's clock.
    pub fn new(settings: Settings, zero: Timestamp) -> Self {
        let list = ClientList { clients: Vec::new(), subscribers: Arc::default(), time: zero, end: None };
        Self { settings, list: Mutex::new(list), left: Condvar::new() }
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
    pub fn time(&self) -> Timestamp {
        lock(&self.list).time
    }

    /// Passes `message` on to the subscribers who want it. `line` is scratch space.
    pub fn broadcast(&self, message: &Message, line: &mut Vec<u8>) {
        let is_output = matches!(message, Message::Output { .. });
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

    /// Tells the subscribers that all output before `time` has been broadcast.
    pub fn advance(&self, time: Timestamp) {
        let mut list = lock(&self.list);
        if time.is_finite() && list.time <= time {
            list.time = time;
            for subscriber in list.subscribers.iter() {
                subscriber.outbox.set_time(time);
            }
        }
    }

    /// Closes every connection. `end` is the last message to each client that may see it.
    pub fn close(&self, end: Vec<u8>) {
        let mut list = lock(&self.list);
        for outbox in &list.clients {
            outbox.close(if outbox.is_authorised() { &end } else { &[] });
        }
        list.end = Some(end);
    }

    pub fn wait_until_empty(&self) {
        let list = self.left.wait_while(lock(&self.list), |list| !list.clients.is_empty());
        drop(list.unwrap_or_else(PoisonError::into_inner));
    }
}

impl Registration {
    pub fn subscribe(&self, wants_output: bool) {
        let mut list = lock(&self.hub.list);
        let subscriber = Subscriber { outbox: Arc::clone(&self.outbox), wants_output };
        list.subscribers = self.others(&list.subscribers).chain([subscriber]).collect();
        self.outbox.set_time(list.time);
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
