//! What the threads of one rank share, during a run, for reaching the other ranks.

use std::ops::Range;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex};

use super::courier::Courier;
use super::herald::Herald;
use super::job::{Purpose, Roll};
use super::{Codec, Routing};
use crate::comm::Team;
use crate::comm::mpi::{AllReduce, AllToAll, Barrier, Channel, Context, Crystal, Exchange, Merge, Patience};
use crate::comm::mpi::{Rounds, SpanningReduction, Tag, World, lock};
use crate::engine::Error;
use crate::engine::placement::Placement;
use crate::engine::summons::{self, Summons};
use crate::engine::worker::Minutes;
use crate::gvt::Algorithm;
use crate::gvt::speedes::{Count, Speedes};
use crate::model::Model;

pub(crate) struct Network<'a, M: Model> {
    pub world: &'a Arc<World>,
    pub codec: &'a Codec<M>,
    pub placement: Placement,
    /// This rank's workers.
    pub workers: Range<usize>,
    pub mail: Arc<Mutex<Channel>>,
    pub router: Exchange,
    pub meetings: Rounds<Option<Minutes>>,
    pub courier: Mutex<Courier>,
    barrier: Rounds<Option<()>>,
    count: Rounds<Option<Count>>,
    herald: Mutex<Herald>,
    /// Whether this rank's error says only that another has failed. Relaxed: one thread writes and reads it.
    has_given_up: AtomicBool,
}

impl Merge for Count {
    fn merge_ranks(self, other: Self) -> Self {
        self.merge(other)
    }
}

impl Routing {
    pub(super) fn exchange(self, world: &Arc<World>) -> Exchange {
        match self {
            Self::AllToAll => Rounds::of(AllToAll::new(world, Context::Router)),
            Self::Crystal => Rounds::of(Crystal::new(world)),
        }
    }
}

impl<'a, M: Model> Network<'a, M> {
    pub(super) fn new(
        world: &'a Arc<World>,
        codec: &'a Codec<M>,
        placement: Placement,
        threads: usize,
        routing: Routing,
    ) -> Self {
        Self {
            world,
            codec,
            placement,
            workers: world.rank() * threads..(world.rank() + 1) * threads,
            mail: Arc::new(Mutex::new(Channel::new(world, Tag::Mail))),
            router: routing.exchange(world),
            meetings: Rounds::of(AllReduce::new(world, Context::Meetings)),
            courier: Mutex::new(Courier::new(world)),
            barrier: Rounds::of(Barrier::new(world)),
            count: Rounds::of(AllReduce::new(world, Context::Count)),
            herald: Mutex::new(Herald::new(world)),
            has_given_up: AtomicBool::new(false),
        }
    }

    /// Whether `lp` is on this rank.
    pub fn holds(&self, lp: u32) -> bool {
        self.workers.contains(&self.placement.locate(lp).0)
    }

    pub fn speedes(&self, team: &Team) -> Vec<Box<dyn Algorithm>> {
        let barriers = SpanningReduction::team(team, |(), ()| (), &self.barrier);
        let ends = barriers.into_iter().zip(SpanningReduction::team(team, Count::merge, &self.count));
        ends.map(|(barrier, count)| Box::new(Speedes::new(barrier, count)) as _).collect()
    }

    /// How many barriers and counts SPEEDES has started on this rank.
    pub fn gvt_calls(&self) -> [u64; 2] {
        [self.barrier.started(), self.count.started()]
    }

    /// Ends the calls that a discarded SPEEDES left open on some rank. Returns whether all are over.
    pub fn catch_up(&self, [barriers, counts]: [u64; 2]) -> bool {
        self.barrier.catch_up(barriers) & self.count.catch_up(counts)
    }

    /// Tells the other ranks what this one has called, and this one what they have.
    pub fn relay_summons(&self, summons: &Summons) {
        let own = summons.called();
        let called = lock(&self.herald).relay(own);
        if called > own {
            summons.call(called - 1);
        }
    }

    /// The error for a rank that has been told to give up. The verdict replaces it with the cause.
    pub fn give_up(&self) -> Error {
        self.has_given_up.store(true, Relaxed);
        Error::Cluster("another rank has failed".into())
    }

    pub(super) fn has_given_up(&self) -> bool {
        self.has_given_up.load(Relaxed)
    }

    /// This rank's threads have ended.
    pub(super) fn end_leg(&self, has_failed: bool) {
        lock(&self.courier).sign_off();
        lock(&self.herald).relay(if has_failed { summons::ABORTED } else { 0 });
    }

    /// A rank that is done may still lie between one that fails and one that is waiting.
    pub(super) fn relay_abort(&self) {
        lock(&self.herald).relay(0);
    }

    /// Once every rank's threads have ended: completes every call, so that none is left for the next run to meet.
    pub(super) fn close(&self, roll: &mut Roll) -> Result<(), Error> {
        let [barriers, counts] = self.gvt_calls();
        let own = [barriers, counts, self.meetings.started(), self.router.started()];
        let all = roll.share(Purpose::Finish, &own, || ())?;
        let [barriers, counts, meetings, routes] =
            [0, 1, 2, 3].map(|call| all.iter().fold(0, |most, own| own[call].max(most)));
        let are_over = || {
            self.catch_up([barriers, counts])
                & self.meetings.catch_up(meetings)
                & self.router.catch_up(routes)
        };
        Patience::wait_for(|| are_over().then_some(()));

        let (mut mail, mut courier, mut herald) = (lock(&self.mail), lock(&self.courier), lock(&self.herald));
        let mut channels = [&mut *mail, &mut courier.channel, &mut herald.channel];
        loop {
            channels.iter_mut().for_each(|channel| while channel.receive().is_some() {});
            let own: i64 = channels.iter().map(|channel| channel.balance).sum();
            if roll.share(Purpose::Finish, &own, || ())?.iter().sum::<i64>() == 0 {
                break;
            }
        }
        Patience::wait_for(|| channels.iter_mut().all(|channel| channel.has_sent_all()).then_some(()));
        Ok(())
    }
}
