//! Servers with a queue before them.

use std::collections::VecDeque;
use std::hash::{Hash, Hasher};

use super::{Count, Level, Tally};
use crate::{Context, Model, Time};

/// Servers that share a queue, such as beds or tills, as a plain value in a state. `J` is whatever waits: a job.
///
/// It only keeps the books. When it says that a job starts, the handler sends itself the event that ends the job, and in
/// that event calls [`release`](Self::release). A job in service is never interrupted.
#[derive(Clone, Debug, PartialEq, Hash)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct Resource<J> {
    servers: u32,
    busy: u32,
    queue_limit: u64,
    waiting: u64,
    /// One for each priority that has had to wait, the first to be served first. Each is in the order of its tickets.
    queues: Vec<(i8, VecDeque<Waiting<J>>)>,
    tickets: u64,
    in_service: Level,
    in_queue: Level,
    waits: Tally,
    arrivals: Count,
    refused: Count,
    reneged: Count,
}

#[derive(Clone, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
struct Waiting<J> {
    serial: u64,
    since: f64,
    job: J,
}

impl<J: Hash> Hash for Waiting<J> {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        (self.serial, self.since.to_bits(), &self.job).hash(hasher);
    }
}

/// A job's place in a queue, by which it can [renege](Resource::renege).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct Ticket {
    serial: u64,
    priority: i8,
}

/// What became of a job that asked for a server.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[must_use = "a job that has started must be ended"]
pub enum Request<J> {
    /// It has a server.
    Started(J),
    /// It waits, until [`Resource::release`] returns it.
    Queued(Ticket),
    /// The queue is full.
    Refused(J),
}

impl<J> Resource<J> {
    /// So many idle servers, with a queue of any length.
    pub fn new(servers: u32) -> Self {
        Self {
            servers,
            busy: 0,
            queue_limit: u64::MAX,
            waiting: 0,
            queues: Vec::new(),
            tickets: 0,
            in_service: Level::default(),
            in_queue: Level::default(),
            waits: Tally::default(),
            arrivals: Count::default(),
            refused: Count::default(),
            reneged: Count::default(),
        }
    }

    /// Refuses a job that finds so many waiting, whatever its priority. With 0, none ever waits.
    #[must_use]
    pub fn queue_limit(self, jobs: u64) -> Self {
        Self { queue_limit: jobs, ..self }
    }

    /// Asks for a server, with priority 0.
    #[inline]
    pub fn request<M: Model>(&mut self, cx: &Context<M>, job: J) -> Request<J> {
        self.request_with_priority(cx, 0, job)
    }

    /// Asks for a server. The lower priority is served first, and among equals the first to have come.
    #[inline]
    pub fn request_with_priority<M: Model>(&mut self, cx: &Context<M>, priority: i8, job: J) -> Request<J> {
        self.arrivals.add(cx, 1);
        if self.busy < self.servers {
            self.busy += 1;
            self.in_service.add(cx, 1.0);
            self.waits.record(cx, 0.0);
            return Request::Started(job);
        }
        if self.waiting >= self.queue_limit {
            self.refused.add(cx, 1);
            return Request::Refused(job);
        }
        let serial = self.tickets;
        self.queue_for(priority).push_back(Waiting { serial, since: cx.now().to_f64(), job });
        (self.tickets, self.waiting) = (serial + 1, self.waiting + 1);
        self.in_queue.add(cx, 1.0);
        Request::Queued(Ticket { serial, priority })
    }

    #[inline]
    fn queue_for(&mut self, priority: i8) -> &mut VecDeque<Waiting<J>> {
        let at = self.queues.iter().position(|(own, _)| *own == priority);
        let at = at.unwrap_or_else(|| self.open_queue(priority));
        &mut self.queues[at].1
    }

    #[cold]
    fn open_queue(&mut self, priority: i8) -> usize {
        let at = self.queues.partition_point(|(own, _)| *own < priority);
        self.queues.insert(at, (priority, VecDeque::new()));
        at
    }

    /// A job has ended. Returns the one that starts on its server, if any waits. With no server busy, the event fails.
    #[inline]
    #[must_use = "a job that has started must be ended"]
    pub fn release<M: Model>(&mut self, cx: &mut Context<M>) -> Option<J> {
        if self.busy == 0 {
            cx.fail("it released a server of a resource that has none busy");
            return None;
        }
        if let Some(next) = self.queues.iter_mut().find_map(|(_, queue)| queue.pop_front()) {
            self.waiting -= 1;
            self.in_queue.add(cx, -1.0);
            self.waits.record(cx, cx.now().to_f64() - next.since);
            return Some(next.job);
        }
        self.busy -= 1;
        self.in_service.add(cx, -1.0);
        None
    }

    /// A job gives up waiting. Returns it, unless it has started or given up already.
    ///
    /// So a handler can send itself the ticket when a job joins the queue, and need not cancel that event.
    pub fn renege<M: Model>(&mut self, cx: &Context<M>, ticket: Ticket) -> Option<J> {
        let (_, queue) = self.queues.iter_mut().find(|(own, _)| *own == ticket.priority)?;
        let left = queue.remove(queue.binary_search_by_key(&ticket.serial, |job| job.serial).ok()?)?;
        self.waiting -= 1;
        self.in_queue.add(cx, -1.0);
        self.reneged.add(cx, 1);
        Some(left.job)
    }

    /// The servers that are busy, over time.
    pub fn busy(&self) -> &Level {
        &self.in_service
    }

    /// The jobs that wait, over time.
    pub fn queue(&self) -> &Level {
        &self.in_queue
    }

    /// The share of their time for which the servers were busy, in a run that ended at `end`.
    pub fn utilisation(&self, end: impl Time) -> f64 {
        self.in_service.mean(end) / f64::from(self.servers)
    }

    /// How long each job waited that has started since the warm-up. One that started at once waited 0.
    pub fn waits(&self) -> &Tally {
        &self.waits
    }

    /// The jobs that asked for a server.
    pub fn arrivals(&self) -> &Count {
        &self.arrivals
    }

    /// Those that found the queue full.
    pub fn refused(&self) -> &Count {
        &self.refused
    }

    /// Those that gave up waiting.
    pub fn reneged(&self) -> &Count {
        &self.reneged
    }
}
