//! Who is connected, and the funnel from the run's committed output to those who have subscribed.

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
    roster: Mutex<Roster>,
    left: Condvar,
}

#[derive(Default)]
struct Roster {
    clients: Vec<Arc<Outbox>>,
    /// Replaced rather than changed, so that the funnel can wait for a slow client without the lock.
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
pub(super) struct Seat {
    pub hub: Arc<Hub>,
    pub outbox: Arc<Outbox>,
}

pub(super) enum NoSeat {
    Full,
    Ended(Vec<u8>),
}

impl Hub {
    pub fn new(settings: Settings) -> Self {
        Self { settings, roster: Mutex::default(), left: Condvar::new() }
    }

    pub fn admit(self: &Arc<Self>) -> Result<Seat, NoSeat> {
        let mut roster = lock(&self.roster);
        if let Some(end) = &roster.end {
            return Err(NoSeat::Ended(end.clone()));
        }
        if roster.clients.len() >= self.settings.max_clients {
            return Err(NoSeat::Full);
        }
        let outbox = Arc::new(Outbox::default());
        roster.clients.push(Arc::clone(&outbox));
        Ok(Seat { hub: Arc::clone(self), outbox })
    }

    pub fn clients(&self) -> usize {
        lock(&self.roster).clients.len()
    }

    /// Every subscriber's outbox has been given all output before this time.
    pub fn time<T: Time>(&self) -> T {
        lock(&self.roster).time.map_or(T::ZERO, Timestamp::time)
    }

    /// Passes `update` on. `line` is scratch space.
    pub fn funnel<M: Served>(&self, update: Update<'_, M>, line: &mut Vec<u8>) {
        let (message, is_output) = match update {
            Update::Output { time, lp, value } => {
                (Message::Output { time: Timestamp::of(time), lp, value }, true)
            }
            Update::Barrier { time, lp } => (Message::Barrier { time: Timestamp::of(time), lp }, false),
            Update::Time(time) => return self.advance(time),
            Update::End => return,
        };
        let subscribers = match &lock(&self.roster).subscribers {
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
        let mut roster = lock(&self.roster);
        let time = Timestamp::of(time);
        if time.is_finite() && roster.time <= Some(time) {
            roster.time = Some(time);
            roster.subscribers.iter().for_each(|subscriber| subscriber.outbox.set_time(time));
        }
    }

    /// Sends `end` to every client, as its last message.
    pub fn close(&self, end: Vec<u8>) {
        let mut roster = lock(&self.roster);
        roster.clients.iter().for_each(|outbox| outbox.close(&end));
        roster.end = Some(end);
    }

    pub fn wait_until_empty(&self) {
        let roster = self.left.wait_while(lock(&self.roster), |roster| !roster.clients.is_empty());
        drop(roster.unwrap_or_else(PoisonError::into_inner));
    }
}

impl Seat {
    pub fn subscribe<T: Time>(&self, wants_output: bool) {
        let mut roster = lock(&self.hub.roster);
        let subscriber = Subscriber { outbox: Arc::clone(&self.outbox), wants_output };
        roster.subscribers = self.others(&roster.subscribers).chain([subscriber]).collect();
        self.outbox.set_time(roster.time.unwrap_or(Timestamp::of(T::ZERO)));
    }

    fn others(&self, subscribers: &[Subscriber]) -> impl Iterator<Item = Subscriber> {
        subscribers.iter().filter(|subscriber| !Arc::ptr_eq(&subscriber.outbox, &self.outbox)).cloned()
    }
}

impl Drop for Seat {
    fn drop(&mut self) {
        let mut roster = lock(&self.hub.roster);
        roster.subscribers = self.others(&roster.subscribers).collect();
        roster.clients.retain(|outbox| !Arc::ptr_eq(outbox, &self.outbox));
        self.hub.left.notify_all();
    }
}
