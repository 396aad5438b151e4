//! A packet network whose routers keep their queues in their states.

use std::collections::VecDeque;

use serde::{Deserialize, Serialize};
use warpline::cli::{BuildError, Program, Setup, values};
use warpline::models::Fold;
use warpline::rand::RngExt;
use warpline::rand_distr::Exp1;
use warpline::study::Results;
use warpline::{Context, Model};

/// Routers lie in rows of this many. Each row runs on into the next, and the last into the first.
const WIDTH: i64 = 64;
/// How far each port's neighbour is in LP numbers: right, left, down and up.
const PORTS: [i64; 4] = [1, -1, WIDTH, -WIDTH];
/// The most hops that a packet makes along each axis.
const REACH: i8 = 4;
/// The packets that a port holds, with the one that it is sending.
const BUFFER: usize = 16;
const LINK_DELAY: f64 = 0.2;
/// These two keep a link busy for two thirds of the time.
const MEAN_GAP: f64 = 0.5;
const MEAN_TRANSMISSION: f64 = 0.3;

/// A workload of `warpline bench`: routers with queues of packets
#[derive(clap::Args)]
pub struct Packets {
    /// How many routers there are
    #[arg(long, value_name = "N", default_value = "16384", value_parser = values::whole::<u32>)]
    pub lps: u32,
    /// Do not declare the links' delay as the lookahead; the result stays the same
    #[arg(long)]
    pub no_lookahead: bool,
}

#[derive(Clone, Debug, Default, Hash, Serialize, Deserialize)]
pub struct Router {
    /// For each port. The packet at the front is being sent.
    queues: [VecDeque<Packet>; PORTS.len()],
    created: u64,
    delivered: u64,
    dropped: u64,
    fold: Fold,
}

#[derive(Clone, Copy, Debug, PartialEq, Hash, Serialize, Deserialize)]
pub struct Packet {
    origin: u32,
    /// The hops still to make to the right, and then down.
    right: i8,
    down: i8,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Event {
    Create,
    Arrive(Packet),
    Sent { port: usize },
}

impl Packets {
    fn route(router: &mut Router, packet: Packet, cx: &mut Context<Self>) {
        let Packet { right, down, .. } = packet;
        let (port, onward) = if right != 0 {
            (usize::from(right < 0), Packet { right: right - right.signum(), ..packet })
        } else if down != 0 {
            (2 + usize::from(down < 0), Packet { down: down - down.signum(), ..packet })
        } else {
            router.delivered += 1;
            return;
        };
        let queue = &mut router.queues[port];
        if queue.len() == BUFFER {
            router.dropped += 1;
            return;
        }
        queue.push_back(onward);
        if queue.len() == 1 {
            Self::wait(MEAN_TRANSMISSION, Event::Sent { port }, cx);
        }
    }

    fn finish_sending(&self, router: &mut Router, port: usize, cx: &mut Context<Self>) {
        // A client may inject this event for a port that is idle, or that does not exist.
        let Some(packet) = router.queues.get_mut(port).and_then(VecDeque::pop_front) else { return };
        let neighbour = (i64::from(cx.me()) + PORTS[port]).rem_euclid(self.lps.into());
        cx.send(neighbour as u32, LINK_DELAY, Event::Arrive(packet));
        if !router.queues[port].is_empty() {
            Self::wait(MEAN_TRANSMISSION, Event::Sent { port }, cx);
        }
    }

    /// Random waits keep events' times apart, so that a run that is cut short can be repeated up to its time.
    fn wait(mean: f64, event: Event, cx: &mut Context<Self>) {
        let delay = mean * cx.rng().sample::<f64, _>(Exp1);
        cx.send(cx.me(), delay, event);
    }
}

impl Model for Packets {
    type Time = f64;
    type State = Router;
    type Event = Event;
    type Output = ();

    fn lps(&self) -> u32 {
        self.lps
    }

    fn init(&self, cx: &mut Context<Self>) -> Router {
        Self::wait(MEAN_GAP, Event::Create, cx);
        Router::default()
    }

    fn handle(&self, router: &mut Router, event: &Event, cx: &mut Context<Self>) {
        router.fold.push(cx.now().to_bits());
        match *event {
            Event::Create => {
                let [right, down] = [(); 2].map(|()| cx.rng().random_range(-REACH..=REACH));
                router.created += 1;
                Self::route(router, Packet { origin: cx.me(), right, down }, cx);
                Self::wait(MEAN_GAP, Event::Create, cx);
            }
            Event::Arrive(packet) => {
                router.fold.push(packet.origin.into());
                Self::route(router, packet, cx);
            }
            Event::Sent { port } => self.finish_sending(router, port, cx),
        }
    }

    fn lookahead(&self) -> f64 {
        if self.no_lookahead { 0.0 } else { LINK_DELAY }
    }

    fn state_heap_size(&self, router: &Router) -> usize {
        router.queues.iter().map(VecDeque::capacity).sum::<usize>() * size_of::<Packet>()
    }
}

impl Program for Packets {
    type Model = Self;

    fn build(self) -> Result<Setup<Self>, BuildError> {
        Ok(Setup::new(self).until(100.0))
    }

    fn results(_: &Self, routers: impl Iterator<Item = Router>, _: f64) -> Results {
        let (mut created, mut delivered, mut dropped, mut queued) = (0, 0, 0, 0);
        for router in routers {
            created += router.created;
            delivered += router.delivered;
            dropped += router.dropped;
            queued += router.queues.iter().map(VecDeque::len).sum::<usize>();
        }
        Results::new()
            .with("created", created)
            .with("delivered", delivered)
            .with("dropped", dropped)
            .with("queued", queued)
    }
}
