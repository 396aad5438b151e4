//! The operations of the SPEEDES paper's Table 1 between ranks of one worker each, for the benchmark.

use std::hint::black_box;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use super::job::Purpose;
use super::{Cluster, Routing};
use crate::comm::mpi::{AllReduce, Barrier, Channel, Context, Merge, Patience, Rounds, Tag, lock};
use crate::comm::mpi::{SpanningLanes, SpanningReduction, SpanningRouter};
use crate::comm::{Reduce, Team};
use crate::kernel::Error;

/// The least of them.
impl Merge for f64 {
    fn merge_ranks(self, other: Self) -> Self {
        self.min(other)
    }
}

fn reducing<T: Copy + Send + 'static>(mut end: SpanningReduction<T>, value: T) -> Box<dyn FnMut()> {
    Box::new(move || {
        end.nb_start(value);
        black_box(Patience::wait_for(|| end.nb_check()));
    })
}

impl Cluster {
    /// For Warpline's own benchmark: times `iterations` of "barrier", "min", "multirouter", "crystal" or "send" on the
    /// slowest rank. In the last three, every rank sends this many `messages` of `len` bytes, at least one.
    #[doc(hidden)]
    pub fn time(
        &self,
        operation: &str,
        messages: usize,
        len: usize,
        iterations: u64,
    ) -> Result<Duration, Error> {
        let (mut roll, world, team) = (self.job.enter()?, &self.job.world, Team::new(1));
        let (me, ranks, message) = (self.rank(), self.ranks(), vec![0; len]);
        let channel = Arc::new(Mutex::new(Channel::new(world, Tag::Lanes)));
        let mut once = match operation {
            "barrier" => reducing(
                SpanningReduction::team(&team, |(), ()| (), &Rounds::of(Barrier::new(world))).remove(0),
                (),
            ),
            "min" => {
                let across = Rounds::of(AllReduce::new(world, Context::Count));
                reducing(SpanningReduction::team(&team, f64::min, &across).remove(0), me as f64)
            }
            "multirouter" | "crystal" => {
                let routing = if operation == "crystal" { Routing::Crystal } else { Routing::AllToAll };
                let mut router = SpanningRouter::team(&team, world, &routing.exchange(world)).remove(0);
                Box::new(move || {
                    let others = (1..ranks).map(|step| (me + step) % ranks).cycle();
                    others.take(messages).for_each(|to| router.bag.to(to).extend(&message));
                    router.nb_route();
                    Patience::wait_for(|| router.nb_check(|parcel| drop(black_box(parcel))).then_some(()));
                })
            }
            "send" => {
                let (mut lanes, mut parcels) = (SpanningLanes::team(&team, world, &channel).remove(0), 0u64);
                Box::new(move || {
                    (0..messages).for_each(|_| lanes.bag.to((me + 1) % ranks).extend(&message));
                    lanes.publish();
                    parcels = Patience::wait_for(|| {
                        lanes.relay();
                        lanes.receive(|_| parcels += 1);
                        parcels.checked_sub(1)
                    });
                })
            }
            _ => return Err(Error::Cluster(format!("there is no operation {operation:?}"))),
        };
        roll.share(Purpose::Share, &(), || ())?;
        let started = Instant::now();
        (0..iterations).for_each(|_| once());
        Patience::wait_for(|| lock(&channel).has_sent_all().then_some(()));
        Ok(roll.share(Purpose::Share, &started.elapsed(), || ())?.into_iter().max().unwrap_or_default())
    }
}
