//! One worker thread: its LPs, and the loop that drives them.
//!
//! Each part of the algorithm is in a file of its own, as methods of [`Worker`].

mod commit;
#[cfg(feature = "mpi")]
mod errands;
#[cfg(feature = "mpi")]
mod far;
mod flow;
mod links;
mod measure;
mod meeting;
mod messages;
mod outside;
mod process;
mod rollback;

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::time::Duration;

use super::cancellation::Cancellation;
use super::checkpoints::Checkpoints;
use super::desk::Desk;
use super::envelope::{Envelope, Incarnation};
use super::handover::{Cargo, Handover, Leaving, Position};
use super::history::{History, Sent};
use super::lp::{Executor, Lp};
use super::memory::Budget;
use super::meter::Meter;
use super::outcome::Ends;
use super::pace::Pace;
use super::parallel::Shared;
use super::pending::Pending;
use super::placement::Home;
use super::shaker::Shaker;
use super::slab::Slab;
use super::throttle::Throttle;
use super::{Error, Statistics, Stop};
use crate::comm::Waiter;
use crate::gvt::{Algorithm, Control, Orders};
use crate::model::Model;
use crate::model::order::Key;
use commit::Output;
use flow::Cycle;
pub(super) use links::Links;
pub(super) use measure::ServiceTime;
use measure::Tempo;
#[cfg(feature = "mpi")]
pub(super) use meeting::Minutes;
use meeting::{Halt, Reason};
use messages::Mail;

/// A batch of events takes about this long: far more than a look at the other workers, and far less than they
/// take to notice.
const BATCH_TIME: Duration = Duration::from_micros(20);

/// While a live run stands still, a GVT algorithm's alarms are put off by this much.
const HELD_NAP: Duration = Duration::from_millis(50);

/// How a leg ends. All workers agree.
enum Ending {
    Finished(Stop, u64),
    Handover(Position),
}

pub(super) enum Failure {
    Own(Error),
    /// Another worker, or the collector, has the error.
    Elsewhere,
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        Self::Own(error)
    }
}

pub(super) struct Worker<'a, M: Model, C: Cancellation<M>> {
    /// Within its rank, and among the workers of all ranks.
    id: usize,
    number: usize,
    shared: &'a Shared<'a, M>,
    home: Home<'a>,
    executor: Executor<'a, M>,
    lps: Slab<Lp<M::State, C::Count>>,
    pending: Pending<'a, M, C>,

    history: History<M, C>,
    checkpoints: Checkpoints<M, C>,
    incarnation: Incarnation,
    /// No entry in the history is later than this, so a later event is no straggler.
    high_water: u64,
    /// LPs whose handlers have failed, each with the key of that event.
    suspended: HashMap<u32, Key>,
    /// Messages of undone events that re-execution may send again, by count, rank and time.
    doubtful: BTreeMap<(C::Count, u64, u64), Sent<M, C>>,
    /// Uncommitted events that asked to stop the run, and their LPs.
    stops: BTreeSet<(Key, u32)>,
    /// Likewise those that raised a barrier, with its time.
    barriers: BTreeMap<(Key, u32), u64>,
    output: Output<M>,

    links: Links<'a, M, C>,
    mail: Mail<M, C>,
    algorithm: Box<dyn Algorithm>,
    control: Vec<(usize, Control)>,
    orders: Orders,

    /// The last round's result, and the least key that it did not prove delivered.
    estimate: Key,
    undelivered: Key,
    /// The estimate, capped by the ends and the limit. All before it is committed.
    gvt: Key,
    /// Events before this time are final, and run without history.
    safe_bound: u64,
    /// The time of the latest event that can no longer be undone.
    last_final: u64,
    /// All before this time is final too: a query has been told so, or a message dropped without history.
    promised: u64,
    ends: Ends,
    halt: Option<Halt>,
    wanted_halt: Option<Reason>,
    /// The time of the first event after the last halt.
    resumed_at: u64,
    meetings_attended: u64,

    /// Only in a live run.
    desk: Option<&'a Desk<M>>,
    /// The desk's limit, as last read.
    limit: u64,
    /// Every meeting discards the GVT round in progress, so requests wait until one has ended since the last.
    owes_round: bool,
    /// Somebody is waiting for GVT to reach this time.
    hurry_until: u64,
    /// Until this reading of the clock, no new safe window opens: it would put "now" a long way beyond GVT.
    responsive_until: Duration,

    throttle: Throttle,
    cycle: Cycle,
    budget: Budget<'a>,
    pace: Pace,
    /// The clock, as read once a pass.
    now: Duration,
    waiter: Waiter,
    shaker: Shaker,
    statistics: Statistics,
    meter: Option<&'a mut Meter>,
    tempo: Tempo,
    /// Scratch space.
    group: Vec<Envelope<M, C>>,
    undone_sends: Vec<Sent<M, C>>,
}

impl<'a, M: Model, C: Cancellation<M>> Worker<'a, M, C> {
    pub fn new(
        id: usize,
        shared: &'a Shared<'a, M>,
        links: Links<'a, M, C>,
        meter: Option<&'a mut Meter>,
    ) -> Result<Self, Error> {
        let (plan, number) = (shared.plan, shared.plan.first_worker() + id);
        let lps = shared.placement.members(number).len();
        Ok(Self {
            id,
            number,
            shared,
            home: shared.placement.home(number),
            executor: Executor::new(plan.model, plan.rules),
            lps: Slab::with_capacity(lps).map_err(Error::System)?,
            pending: Pending::new(plan.model, 0),
            history: History::new(),
            checkpoints: Checkpoints::new(plan.settings.save_interval),
            incarnation: Incarnation::FIRST,
            high_water: 0,
            suspended: HashMap::new(),
            doubtful: BTreeMap::new(),
            stops: BTreeSet::new(),
            barriers: BTreeMap::new(),
            output: Output::new(),
            links,
            mail: Mail::new(),
            algorithm: shared.take_algorithm(id),
            control: Vec::new(),
            orders: Orders::default(),
            estimate: Key::MIN,
            undelivered: Key::MAX,
            gvt: Key::MIN,
            safe_bound: 0,
            last_final: 0,
            ends: Ends::at(plan.until),
            halt: None,
            wanted_halt: None,
            resumed_at: 0,
            meetings_attended: 0,
            desk: plan.live.as_ref().map(|live| live.desk),
            limit: if plan.live.is_some() { 0 } else { u64::MAX },
            promised: 0,
            owes_round: false,
            hurry_until: 0,
            responsive_until: Duration::ZERO,
            throttle: Throttle::new(plan.settings, History::<M, C>::EVENT_BYTES),
            cycle: Cycle::starting(Duration::ZERO, 0),
            budget: Budget::new(&shared.gauge, plan.memory, shared.team.workers()),
            pace: Pace::new(BATCH_TIME),
            now: Duration::ZERO,
            waiter: shared.team.waiter(id),
            shaker: Shaker::new(plan.settings, id),
            statistics: Statistics::default(),
            meter,
            tempo: Tempo::default(),
            group: Vec::new(),
            undone_sends: Vec::new(),
        })
    }

    /// Deals out a share of what the last leg left, and takes what all have dealt to this worker.
    fn take_over(&mut self, handover: &Handover<M, C>) -> Result<(), Failure> {
        let Shared { plan, placement, .. } = self.shared;
        Position { ends: self.ends, gvt: self.gvt, last_final: self.last_final } = handover.position;
        handover.deal(self.id, placement);
        self.meet(self.minutes())?;
        self.pending = handover.unpack(self.id, placement, plan.model, &mut self.lps);
        // Every worker's totals are posted before any moves, so that the governor starts from all of them.
        self.post_output();
        let next_time = self.pending.front().time;
        let minutes = self.meet(meeting::Minutes { next_time, ..self.minutes() })?;
        self.resume(minutes);
        Ok(())
    }

    pub fn run(mut self, start: Option<&Handover<M, C>>) -> Result<(Leaving<M, C>, Statistics), Failure> {
        match start {
            Some(handover) => self.take_over(handover)?,
            None => {
                let Shared { plan, placement, .. } = self.shared;
                self.pending =
                    Pending::new(plan.model, plan.expected_events(placement.members(self.number).len()));
                self.init()?;
            }
        }
        let ending = loop {
            let routes = self.run_to_end()?;
            if let Some(ending) = self.settle(routes)? {
                break ending;
            }
        };
        self.now = self.shared.started.elapsed();
        self.take_reading();
        self.meter.iter_mut().for_each(|meter| meter.close_leg(&self.statistics));
        let leaving = match ending {
            Ending::Finished(stop, time) => Leaving::Finished((stop, time), C::finish(self.lps)),
            Ending::Handover(position) => Leaving::Halted(position, Cargo::pack(self.lps, self.pending)),
        };
        Ok((leaving, self.statistics))
    }

    /// Runs until GVT reaches the first of the ends. Returns how often the multirouter has been called by then.
    fn run_to_end(&mut self) -> Result<u64, Failure> {
        loop {
            let mut busy = self.exchange_messages();
            #[cfg(feature = "mpi")]
            {
                busy |= self.tend_network()?;
            }
            self.shaker.stall();
            busy |= self.advance_gvt();
            self.shaker.stall();
            busy |= self.desk.is_some_and(|desk| self.serve(desk));
            self.watch_memory()?;
            if self.is_summoned() {
                match self.attend_meeting()? {
                    Some(routes) => return Ok(routes),
                    None => busy = true,
                }
            }
            busy |= self.process_batch();
            self.shaker.stall();
            if busy {
                self.stop_waiting();
            } else {
                self.idle();
            }
        }
    }

    /// Waits a little, for at most `timeout`.
    fn wait(&mut self, timeout: Option<Duration>) {
        #[cfg(feature = "mpi")]
        if let Some(patience) = self.links.far.as_mut().and_then(|far| far.patience.as_mut()) {
            let park =
                |nap: Duration| self.waiter.idle(Some(timeout.map_or(nap, |timeout| timeout.min(nap))));
            return patience.nap().map_or_else(std::thread::yield_now, park);
        }
        self.waiter.idle(timeout);
    }

    fn stop_waiting(&mut self) {
        #[cfg(feature = "mpi")]
        self.links
            .far
            .iter_mut()
            .flat_map(|far| &mut far.patience)
            .for_each(|patience| *patience = Default::default());
        self.waiter.reset();
    }

    fn idle(&mut self) {
        let least = if self.gvt.time >= self.limit { HELD_NAP } else { Duration::ZERO };
        let dilation = self.tempo.wakes_at.take();
        let alarm = self.orders.alarm.into_iter().chain(dilation).min();
        self.wait(alarm.map(|alarm| alarm.saturating_sub(self.now).max(least)));
        if let Some((meter, _)) = self.meter.as_mut().zip(dilation) {
            meter.dilated += (self.shared.started.elapsed() - self.now).as_secs_f64();
        }
    }
}
