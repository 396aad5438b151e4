//! Choe and Tropper's shuffle-exchange ring, a packet switching network.

mod shuffle;

use std::borrow::Borrow;

use rand::RngExt;

use self::shuffle::Shuffle;
use super::error::{at_least, require};
use super::{Fold, ParameterError};
use crate::{Context, Model};

/// The chance that a source has a packet ready in a slot, and that a switch holds one at the start.
const LOAD: f64 = 0.6;
/// How many packets may wait for a shuffle link before the next is deflected to a shorter queue.
const BUFFER: u64 = 2;
/// The outputs of a switch in the last column.
const RING: usize = 0;
const SINK: usize = 1;

/// Packets cross columns of 2×2 switches, one LP a switch, numbered column by column. Time is in slots.
///
/// A link carries one packet a slot. Each row has a source in the first column and a sink in the last. A packet
/// that reaches the last column in the wrong row takes that row's ring link back to the first, and tries again.
#[derive(Clone, Debug)]
pub struct Sxn {
    shuffle: Shuffle,
}

/// The state of one switch.
///
/// It holds no queues: under FIFO a packet's time on the next link is known when it arrives.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct Switch {
    /// For each output, the slot in which its last packet reaches the other end.
    last_due: [u64; 2],
    last_arrival: u64,
    created: u64,
    delivered: u64,
    misdelivered: u32,
    latency: u64,
    fold: Fold,
}

/// A packet. It is the output too, when it reaches a sink.
///
/// No two have the same `origin` and `born`, unless one was injected.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct Packet {
    /// The LP where it entered the network.
    pub origin: u32,
    /// The row of the sink that it is for.
    pub sink: u32,
    /// The slot in which it entered.
    pub born: u64,
}

/// The event: a packet arrives at a switch or a sink, or a source has its turn.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Event(pub(super) Kind);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(super) enum Kind {
    Offer,
    Create,
    Arrive(Packet),
    Deliver(Packet),
}

impl Event {
    /// A packet from outside, for a sink drawn at random. Any switch takes one.
    pub fn packet() -> Self {
        Self(Kind::Create)
    }
}

/// What happened to the packets.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Traffic {
    /// Packets that entered the network, or were in it at the start.
    pub created: u64,
    /// Packets that reached a sink.
    pub delivered: u64,
    /// Those that reached another sink than their own.
    pub misdelivered: u64,
    /// Packets on a link or queued for one, counted from the links alone.
    pub in_flight: u64,
    /// The mean number of slots that a delivered packet took; 0 if there was none.
    pub mean_latency: f64,
}

impl Sxn {
    /// `rows` × `columns` switches. Neither has to be a power of two.
    ///
    /// # Errors
    ///
    /// If there is no row, there are fewer than two columns, or there are more switches than a `u32` counts.
    pub fn new(rows: u32, columns: u32) -> Result<Self, ParameterError> {
        let (rows, columns) = (at_least(1, "rows", rows)?, at_least(2, "columns", columns)?);
        let rule = format_args!("at most {} with {columns} columns", u32::MAX / columns);
        require(rows.checked_mul(columns).is_some(), "rows", rule, rows)?;
        Ok(Self { shuffle: Shuffle { rows, columns } })
    }

    #[inline]
    fn create(&self, switch: &mut Switch, cx: &mut Context<Self>) {
        let sink = cx.rng().random_range(0..self.shuffle.rows);
        switch.created += 1;
        self.forward(switch, Packet { origin: cx.me(), sink, born: cx.now() }, cx);
    }

    #[inline(always)]
    fn forward(&self, switch: &mut Switch, packet: Packet, cx: &mut Context<Self>) {
        let Shuffle { rows, columns } = self.shuffle;
        let (row, column) = (cx.me() % rows, cx.me() / rows);
        let waiting = switch.last_due.map(|due| due.saturating_sub(cx.now()));
        let (output, to, kind) = if column + 1 < columns {
            let output = match self.shuffle.route(row, column, packet.sink) {
                Some(wanted) if waiting[wanted] <= BUFFER || waiting[wanted] <= waiting[1 - wanted] => wanted,
                _ if waiting[0] == waiting[1] => usize::from(cx.rng().random::<bool>()),
                _ => usize::from(waiting[1] < waiting[0]),
            };
            (output, (column + 1) * rows + self.shuffle.next_row(row, output), Kind::Arrive(packet))
        } else if row == packet.sink {
            (SINK, cx.me(), Kind::Deliver(packet))
        } else {
            (RING, row, Kind::Arrive(packet))
        };
        let delay = waiting[output] + 1;
        switch.last_due[output] = cx.now() + delay;
        cx.send(to, delay, Event(kind));
    }

    /// The low priority lets the source see whether the ring has used the slot.
    fn await_offer(&self, cx: &mut Context<Self>) {
        let mut gap = 1;
        while !cx.rng().random_bool(LOAD) {
            gap += 1;
        }
        cx.send_with_priority(cx.me(), gap, 1, Event(Kind::Offer));
    }
}

impl Model for Sxn {
    type Time = u64;
    type State = Switch;
    type Event = Event;
    type Output = Packet;

    fn lps(&self) -> u32 {
        self.shuffle.rows * self.shuffle.columns
    }

    fn init(&self, cx: &mut Context<Self>) -> Switch {
        let mut switch = Switch {
            last_due: [0; 2],
            last_arrival: 0,
            created: 0,
            delivered: 0,
            misdelivered: 0,
            latency: 0,
            fold: Fold::new(),
        };
        // An empty network would leave the later columns, and their workers, idle for a long time.
        if cx.rng().random_bool(LOAD) {
            self.create(&mut switch, cx);
        }
        if cx.me() < self.shuffle.rows {
            self.await_offer(cx);
        }
        switch
    }

    #[inline(always)]
    fn handle(&self, switch: &mut Switch, event: &Event, cx: &mut Context<Self>) {
        switch.fold.push(cx.now());
        match event.0 {
            Kind::Offer => {
                // Packets already in the network go first, which keeps its population bounded.
                if switch.last_arrival < cx.now() {
                    self.create(switch, cx);
                }
                self.await_offer(cx);
            }
            Kind::Create => self.create(switch, cx),
            Kind::Arrive(packet) => {
                switch.fold.push(packet.born << 32 | u64::from(packet.origin));
                switch.last_arrival = cx.now();
                self.forward(switch, packet, cx);
            }
            Kind::Deliver(packet) => {
                let astray = cx.me() != self.lps() - self.shuffle.rows + packet.sink;
                switch.delivered += 1;
                switch.misdelivered = switch.misdelivered.saturating_add(astray.into());
                switch.latency += cx.now() - packet.born;
                cx.emit(packet);
            }
        }
    }

    fn lookahead(&self) -> u64 {
        1
    }

    fn neighbours(&self, lp: u32, visit: &mut impl FnMut(u32)) {
        let Shuffle { rows, columns } = self.shuffle;
        let (row, column) = (lp % rows, lp / rows);
        if column + 1 < columns {
            (0..2).for_each(|output| visit((column + 1) * rows + self.shuffle.next_row(row, output)));
        } else {
            visit(row);
        }
    }

    fn initial_events(&self) -> u64 {
        (f64::from(self.lps()) * LOAD) as u64 + u64::from(self.shuffle.rows)
    }
}

impl Traffic {
    /// The sums over `switches`, which have run every event before the slot `end`.
    pub fn of(switches: impl IntoIterator<Item = impl Borrow<Switch>>, end: u64) -> Self {
        let (mut sum, mut latency) = (Self::default(), 0.0);
        // A link delivers in every slot until it is empty, but never in slot 0.
        let on_link = |last_due: u64| last_due.saturating_sub(end.saturating_sub(1));
        for switch in switches {
            let switch = switch.borrow();
            sum.created += switch.created;
            sum.delivered += switch.delivered;
            sum.misdelivered += u64::from(switch.misdelivered);
            sum.in_flight += on_link(switch.last_due[0]) + on_link(switch.last_due[1]);
            latency += switch.latency as f64;
        }
        Self { mean_latency: latency / sum.delivered.max(1) as f64, ..sum }
    }
}
