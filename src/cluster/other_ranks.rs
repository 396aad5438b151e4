//! What the threads of one rank share, during a run, for reaching the other ranks.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use super::job::{Purpose, RollCalls};
use super::output_relay::OutputRelay;
use super::remote_links::{Endpoint, Gateway};
use super::sync_relay::SyncRelay;
use crate::comm::mpi::{AllReduce, Barrier, Channel, Context, Exchange, Merge, Patience};
use crate::comm::mpi::{Rounds, SpanningLanes, SpanningReduction, SpanningRouter, Tag, World, lock};
use crate::comm::{Reduce, SyncRequest, Team, sync_request};
use crate::executor::{Network, OutputQueues, OutputValues, Plan, Ranks, SyncSummary, WindowReport};
use crate::gvt::Algorithm;
use crate::gvt::speedes::{Count, Speedes};
use crate::kernel::{Error, Notice, Placement};
use crate::live::requests::LiveRequests;
use crate::model::order::Key;
use crate::run::core::Core;

pub(super) struct OtherRanks<'a> {
    gateway: Gateway<'a>,
    lanes: Arc<Mutex<Channel>>,
    router: Exchange,
    syncs: Rounds<Option<SyncSummary>>,
    windows: Rounds<Option<WindowReport>>,
    output: Mutex<OutputRelay>,
    /// Whether this rank's error says only that another has failed. Relaxed: one thread writes and reads it.
    has_given_up: AtomicBool,
}

impl Merge for Count {
    fn merge_ranks(self, other: Self) -> Self {
        self.merge(other)
    }
}

impl Merge for WindowReport {
    fn merge_ranks(self, other: Self) -> Self {
        self.merge(other)
    }
}

impl Merge for SyncSummary {
    /// Each rank has a memory bound of its own.
    fn merge_ranks(self, other: Self) -> Self {
        Self { pending_bytes: self.pending_bytes.max(other.pending_bytes), ..self.merge(other) }
    }
}

impl Ranks for OtherRanks<'_> {
    fn ranks(&self) -> usize {
        self.gateway.world.ranks()
    }

    fn rank(&self) -> usize {
        self.gateway.world.rank()
    }

    fn networks<'a>(&'a self, team: &Team, placement: &'a Placement) -> Vec<Box<dyn Network + 'a>> {
        let lanes = SpanningLanes::team(team, self.gateway.world, &self.lanes);
        let ends = lanes.into_iter().zip(SpanningRouter::team(team, self.gateway.world, &self.router));
        let links =
            |(id, (lanes, router))| Box::new(Endpoint::new(id, &self.gateway, placement, lanes, router)) as _;
        ends.enumerate().map(links).collect()
    }

    fn syncs(&self, team: &Team) -> Vec<Box<dyn Reduce<SyncSummary>>> {
        SpanningReduction::team(team, SyncSummary::merge, &self.syncs)
            .into_iter()
            .map(|end| Box::new(end) as _)
            .collect()
    }

    fn window_reports(&self, team: &Team) -> Vec<Box<dyn Reduce<WindowReport>>> {
        SpanningReduction::team(team, WindowReport::merge, &self.windows)
            .into_iter()
            .map(|end| Box::new(end) as _)
            .collect()
    }

    fn speedes(&self, team: &Team) -> Vec<Box<dyn Algorithm>> {
        let barriers = SpanningReduction::team(team, |(), ()| (), &self.gateway.barrier);
        let ends = barriers.into_iter().zip(SpanningReduction::team(team, Count::merge, &self.gateway.count));
        ends.map(|(barrier, count)| Box::new(Speedes::new(barrier, count)) as _).collect()
    }

    fn forward(&self, queue: usize, notice: Notice, values: &mut dyn OutputValues) -> Result<(), Error> {
        lock(&self.output).forward(queue, notice, values)
    }

    fn relay_output(
        &self,
        queues: &OutputQueues,
        values: &mut dyn OutputValues,
        sync_request: &SyncRequest,
        watermark: Key,
        committed: u64,
    ) -> Result<Duration, Error> {
        let is_aborted = || {
            lock(&self.gateway.sync_relay).relay_request(sync_request);
            sync_request.is_aborted()
        };
        is_aborted();
        lock(&self.output).relay(queues, values, watermark, committed, is_aborted)
    }

    /// The ranks' agreement replaces it with the cause.
    fn give_up(&self) -> Error {
        self.has_given_up.store(true, Relaxed);
        Error::Cluster("another rank has failed".into())
    }
}

impl<'a> OtherRanks<'a> {
    /// On the other ranks of a live run, `requests` are the copy of rank 0's.
    pub fn new(
        world: &'a Arc<World>,
        core: &'a dyn Core,
        plan: &Plan,
        requests: Option<&'a LiveRequests>,
    ) -> Self {
        Self {
            gateway: Gateway {
                world,
                core,
                event_type: plan.model.event_type_name(),
                requests,
                threads: plan.threads,
                count_bytes: if plan.settings.is_lazy { 16 } else { 8 },
                barrier: Rounds::of(Barrier::new(world)),
                count: Rounds::of(AllReduce::new(world, Context::Count)),
                sync_relay: Mutex::new(SyncRelay::new(world)),
            },
            lanes: Arc::new(Mutex::new(Channel::new(world, Tag::Lanes))),
            router: plan.settings.routing.exchange(world),
            syncs: Rounds::of(AllReduce::new(world, Context::Syncs)),
            windows: Rounds::of(AllReduce::new(world, Context::Windows)),
            output: Mutex::new(OutputRelay::new(world, plan)),
            has_given_up: AtomicBool::new(false),
        }
    }

    pub fn has_given_up(&self) -> bool {
        self.has_given_up.load(Relaxed)
    }

    /// This rank's threads have ended.
    pub fn end_run(&self, has_failed: bool) {
        lock(&self.output).close();
        lock(&self.gateway.sync_relay).relay(if has_failed { sync_request::ABORTED } else { 0 });
    }

    /// A rank that is done may still lie between one that fails and one that is waiting.
    pub fn relay_abort(&self) {
        lock(&self.gateway.sync_relay).relay(0);
    }

    /// Once every rank's threads have ended: completes every call, so that none is left for the next run to meet.
    pub fn close(&self, roll: &mut RollCalls) -> Result<(), Error> {
        let [barriers, counts] = self.gateway.gvt_calls();
        let own = [barriers, counts, self.syncs.started(), self.windows.started(), self.router.started()];
        let all = roll.share(Purpose::Finish, &own, || ())?;
        let [barriers, counts, syncs, windows, routes] =
            [0, 1, 2, 3, 4].map(|call| all.iter().fold(0, |most, own| own[call].max(most)));
        let are_over = || {
            self.gateway.catch_up([barriers, counts])
                & self.syncs.catch_up(syncs)
                & self.windows.catch_up(windows)
                & self.router.catch_up(routes)
        };
        Patience::wait_for(|| are_over().then_some(()));

        let (mut lanes, mut output, mut relay) =
            (lock(&self.lanes), lock(&self.output), lock(&self.gateway.sync_relay));
        let mut channels = [&mut *lanes, &mut output.channel, &mut relay.channel];
        loop {
            for channel in &mut channels {
                while channel.receive().is_some() {}
            }
            let own: i64 = channels.iter().map(|channel| channel.balance).sum();
            if roll.share(Purpose::Finish, &own, || ())?.iter().sum::<i64>() == 0 {
                break;
            }
        }
        Patience::wait_for(|| channels.iter_mut().all(|channel| channel.has_sent_all()).then_some(()));
        Ok(())
    }
}
