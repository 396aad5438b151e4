//! Clinics in a ring. Each has Poisson arrivals of two priorities, and exponential service of mean 1.

use warpline::rand_distr::{Exp1, StandardUniform};
use warpline::stats::{Count, Histogram, Request, Resource, Tally, Ticket};
use warpline::study::Results;
use warpline::{Context, Error, Model, RandomStream, Simulation};

/// The least delay between clinics. It is inexact, so sums with it round.
pub const WALK: f64 = 0.1;

#[derive(Clone, Copy)]
pub struct Clinics {
    pub lps: u32,
    pub rate: f64,
    pub servers: u32,
    pub queue_limit: u64,
    pub urgent_share: f64,
    pub mean_patience: f64,
    /// An arrival at or after this time fails the run.
    pub breaks_at: f64,
}

impl Clinics {
    pub fn new(rate: f64, servers: u32) -> Self {
        Self {
            lps: 1,
            rate,
            servers,
            queue_limit: u64::MAX,
            urgent_share: 0.0,
            mean_patience: f64::INFINITY,
            breaks_at: f64::INFINITY,
        }
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct Clinic {
    pub doctors: Resource<(f64, usize)>,
    /// Of urgent patients, and of the others.
    pub waits: [Histogram; 2],
    /// How far from the promised time each visitor came.
    pub lateness: Tally,
    pub arrivals: Count,
    stream: RandomStream,
}

#[derive(Clone, Debug)]
pub enum Event {
    Arrive,
    GiveUp(Ticket),
    Depart,
    Visit(f64),
}

impl Model for Clinics {
    type Time = f64;
    type State = Clinic;
    type Event = Event;
    type Output = ();

    fn lps(&self) -> u32 {
        self.lps
    }

    fn lookahead(&self) -> f64 {
        WALK
    }

    fn init(&self, cx: &mut Context<Self>) -> Clinic {
        let (mut stream, (waits, lateness, arrivals)) = (RandomStream::new("arrivals"), Default::default());
        cx.send(cx.me(), stream.draw(cx, Exp1) / self.rate, Event::Arrive);
        Clinic {
            doctors: Resource::new(self.servers).queue_limit(self.queue_limit),
            waits,
            lateness,
            arrivals,
            stream,
        }
    }

    fn handle(&self, clinic: &mut Clinic, event: &Event, cx: &mut Context<Self>) {
        let (me, mut started) = (cx.me(), None);
        match *event {
            Event::Arrive if cx.now() >= self.breaks_at => cx.fail("closed"),
            Event::Arrive => {
                cx.send(me, clinic.stream.draw(cx, Exp1) / self.rate, Event::Arrive);
                clinic.arrivals.add(cx, 1);
                let class = usize::from(cx.draw(StandardUniform) >= self.urgent_share);
                match clinic.doctors.request_with_priority(cx, class as i8, (cx.now(), class)) {
                    Request::Started(patient) => started = Some(patient),
                    Request::Queued(ticket) => {
                        cx.send(me, cx.draw(Exp1) * self.mean_patience, Event::GiveUp(ticket))
                    }
                    Request::Refused(_) => {
                        cx.send_at((me + 1) % self.lps, cx.now() + WALK, Event::Visit(cx.now() + WALK))
                    }
                }
            }
            Event::GiveUp(ticket) => _ = clinic.doctors.renege(cx, ticket),
            Event::Depart => started = clinic.doctors.release(cx),
            Event::Visit(promised) => clinic.lateness.record(cx, (cx.now() - promised).abs()),
        }
        if let Some((arrived, class)) = started {
            clinic.waits[class].record(cx, cx.now() - arrived);
            cx.send(me, cx.draw(Exp1), Event::Depart);
        }
    }
}

/// Those of the first clinic.
pub fn results(simulation: Simulation<&Clinics>, end: f64) -> Result<Results, Error> {
    let outcome = simulation.warm_up(50.0).until(end).run()?;
    let Clinic { doctors, waits, arrivals, .. } = outcome.state(0).unwrap();
    let share = |count: &Count| count.total() as f64 / doctors.arrivals().total() as f64;
    Ok(Results::new()
        .with("arrivals", arrivals.total())
        .with("rate", arrivals.rate(end))
        .with("wait", doctors.waits().mean())
        .with("urgent wait", waits[0].tally().mean())
        .with("other wait", waits[1].tally().mean())
        .with("p95", waits.iter().sum::<Histogram>().quantile(0.95))
        .with("queue", doctors.queue().mean(end))
        .with("utilisation", doctors.utilisation(end))
        .with("refused", share(doctors.refused()))
        .with("reneged", share(doctors.reneged())))
}
