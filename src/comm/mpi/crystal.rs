//! The Crystal Router of the SPEEDES paper: the multirouter in one exchange for each channel of a hypercube.
//!
//! Ranks beyond the largest hypercube that fits hand their strings to a partner inside it first, and get theirs from
//! it last.

use std::collections::{HashMap, VecDeque};
use std::mem;
use std::sync::Arc;

use super::{Channel, Collective, Parcel, Tag, World};

/// Takes a string of bytes for each rank, and gives one from each.
pub(crate) struct Crystal {
    rank: usize,
    ranks: usize,
    channel: Channel,
    steps: Vec<Step>,
    next: usize,
    /// The strings that are here now, between ranks.
    held: Vec<Parcel>,
    /// By sender: a neighbour may be some steps ahead, or a whole round.
    early: HashMap<usize, VecDeque<Vec<u8>>>,
}

#[derive(Clone, Copy)]
enum Step {
    /// One meta-message, with all that is for ranks which agree with `to` in the bits of `mask`.
    Send {
        to: usize,
        mask: usize,
    },
    Receive {
        from: usize,
    },
}

fn steps(rank: usize, ranks: usize) -> Vec<Step> {
    let cube = 1 << ranks.ilog2();
    let partner = rank ^ cube;
    if rank >= cube {
        return vec![Step::Send { to: partner, mask: 0 }, Step::Receive { from: partner }];
    }
    let channels = (0..ranks.ilog2()).map(|channel| 1 << channel);
    let exchanges =
        channels.flat_map(|mask| [Step::Send { to: rank ^ mask, mask }, Step::Receive { from: rank ^ mask }]);
    let outside = |step| (partner < ranks).then_some(step);
    let first = outside(Step::Receive { from: partner });
    first.into_iter().chain(exchanges).chain(outside(Step::Send { to: partner, mask: cube })).collect()
}

impl Crystal {
    pub fn new(world: &Arc<World>) -> Self {
        let (rank, ranks, channel) = (world.rank(), world.ranks(), Channel::new(world, Tag::Crystal));
        Self {
            rank,
            ranks,
            channel,
            steps: steps(rank, ranks),
            next: 0,
            held: Vec::new(),
            early: HashMap::new(),
        }
    }
}

impl Collective<Vec<Vec<u8>>> for Crystal {
    fn start(&mut self, strings: Vec<Vec<u8>>) {
        let strings = strings.into_iter().enumerate().filter(|(_, bytes)| !bytes.is_empty());
        self.held = strings.map(|(to, bytes)| Parcel { from: self.rank, to, bytes }).collect();
        self.next = 0;
    }

    fn test(&mut self) -> Option<Vec<Vec<u8>>> {
        while let Some(&step) = self.steps.get(self.next) {
            match step {
                Step::Send { to, mask } => {
                    let mut bundle = Vec::new();
                    let leaving = self.held.extract_if(.., |parcel| (parcel.to ^ to) & mask == 0);
                    leaving.for_each(|parcel| parcel.pack(&mut bundle));
                    self.channel.send(to, bundle);
                }
                Step::Receive { from } => {
                    while let Some((sender, bundle)) = self.channel.receive() {
                        self.early.entry(sender).or_default().push_back(bundle);
                    }
                    self.held.extend(Parcel::unpack(&self.early.get_mut(&from)?.pop_front()?));
                }
            }
            self.next += 1;
        }
        // Nothing is left open between rounds, so the last one needs no clearing up.
        self.channel.has_sent_all().then(|| {
            let mut strings = vec![Vec::new(); self.ranks];
            mem::take(&mut self.held).into_iter().for_each(|parcel| strings[parcel.from] = parcel.bytes);
            strings
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_steps_bring_every_string_home_for_any_number_of_ranks() {
        for ranks in 1..=40 {
            let mut plans: Vec<VecDeque<_>> = (0..ranks).map(|rank| steps(rank, ranks).into()).collect();
            assert!(plans.iter().all(|plan| plan.len() <= 2 * ranks.ilog2() as usize + 2));
            let mut held: Vec<Vec<_>> =
                (0..ranks).map(|from| (0..ranks).map(|to| (from, to)).collect()).collect();
            let mut wires = HashMap::new();
            for rank in (0..ranks).cycle().take(20 * ranks) {
                match plans[rank].pop_front() {
                    Some(Step::Send { to, mask }) => {
                        let leaving = held[rank].extract_if(.., |string| (string.1 ^ to) & mask == 0);
                        assert!(wires.insert((rank, to), leaving.collect::<Vec<_>>()).is_none());
                    }
                    Some(step @ Step::Receive { from }) => match wires.remove(&(from, rank)) {
                        Some(strings) => held[rank].extend(strings),
                        None => plans[rank].push_front(step),
                    },
                    None => {}
                }
            }
            assert!(wires.is_empty() && plans.iter().all(VecDeque::is_empty));
            for (to, strings) in held.iter_mut().enumerate() {
                strings.sort();
                assert_eq!(*strings, (0..ranks).map(|from| (from, to)).collect::<Vec<_>>());
            }
        }
    }
}
