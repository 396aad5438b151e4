//! Towns send patients to a network of clinics. A state holds every type that Warpline offers for states.
//!
//! Time is in ticks and no draw calls the maths library, so results are the same on every platform. Events never run out.

use serde::{Deserialize, Serialize};
use warpline::rand::RngExt;
use warpline::rand::distr::StandardUniform;
use warpline::stats::{Count, Histogram, Level, Request, Resource, Tally, Ticket};
use warpline::study::Results;
use warpline::topology::{Edge, Topology, parse_edges};
use warpline::undo::{UndoCell, UndoDeque, UndoMap, UndoVec};
use warpline::{Context, Model, Outcome, RandomStream, Simulation, Timer};

use super::rounded;
use crate::relay::fold;

pub const ROADS: &str = "from,to,delay\nNorth,Centre,3\nSouth,Centre,2\nEast,Centre,5\nEast,South,4\n";
pub const WARM_UP: u64 = 40;
pub const END: u64 = 400;

const URGENT: i8 = -1;
const ROUTINE: i8 = 0;
/// How long a routine patient waits before giving up.
const PATIENCE: u64 = 9;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Kind {
    Clinic,
    Town,
}

#[derive(Clone, Debug)]
pub struct Clinics {
    pub map: Topology<Kind, u64>,
    pub beds: u32,
    /// The most ticks from one patient of a town to the next.
    pub longest_gap: u64,
    /// How long after its last arrival a clinic's alarm rings.
    pub alarm_delay: u64,
}

#[derive(Clone, Copy, Debug, PartialEq, Hash, Serialize, Deserialize)]
pub struct Patient {
    pub town: u32,
    pub fell_ill: u64,
    pub stay: u64,
    pub priority: i8,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Event {
    FallIll,
    Arrive(Patient),
    GiveUp(Ticket),
    Discharge(Patient),
    Alarm,
    Close,
    Fail,
}

#[derive(Clone, Debug, PartialEq, Hash, Serialize, Deserialize)]
pub struct Site {
    /// Of every event handled, in order.
    pub hash: u64,
    pub beds: Resource<Patient>,
    pub last_ticket: Option<Ticket>,
    pub alarms: Count,
    pub severities: Tally,
    pub journeys: Histogram,
    pub present: Level,
    pub gaps: RandomStream,
    pub needs: RandomStream,
    /// A town never sets it.
    pub alarm: Timer<u64>,
    /// The latest time for which a cancelled alarm had been set.
    pub latest_cancelled: u64,
    pub treated: UndoCell<u64>,
    pub treated_by_priority: UndoVec<u32>,
    pub treated_by_town: UndoMap<u32, u32>,
    pub last_journeys: UndoDeque<u64>,
}

/// The time, the LP and the patient of each discharge.
pub type Discharges = Vec<(u64, u32, Patient)>;

impl Default for Clinics {
    fn default() -> Self {
        Self::along(&parse_edges(ROADS).unwrap())
    }
}

impl Clinics {
    pub fn along(roads: &[Edge<u64>]) -> Self {
        let mut map = Topology::new();
        map.link_edges(roads, Kind::Clinic, Kind::Clinic);
        map.link_back();
        for clinic in 0..map.lps() {
            let town = map.add(Kind::Town, map.name(clinic).to_owned());
            map.link(town, clinic, 2);
        }
        Self { map, beds: 2, longest_gap: 7, alarm_delay: 5 }
    }

    pub fn simulation(&self) -> Simulation<&Self> {
        Simulation::new(self).warm_up(WARM_UP).until(END).threads(2).pin(false)
    }

    fn fall_ill(&self, town: &mut Site, cx: &mut Context<Self>) {
        let severity = town.needs.draw(cx, StandardUniform);
        town.severities.record(cx, severity);
        let priority = if cx.draw(StandardUniform) < 0.25 { URGENT } else { ROUTINE };
        let patient =
            Patient { town: cx.me(), fell_ill: cx.now(), stay: 1 + (16.0 * severity) as u64, priority };
        let road = self.map.links(cx.me())[0];
        cx.send(road.to, road.delay, Event::Arrive(patient));
        let gap = town.gaps.with(cx, |random| random.random_range(0..=self.longest_gap));
        cx.send_at(cx.me(), cx.now() + gap, Event::FallIll);
    }

    fn arrive(&self, clinic: &mut Site, patient: Patient, cx: &mut Context<Self>) {
        if clinic.alarm != Timer::UNSET {
            clinic.latest_cancelled = clinic.latest_cancelled.max(clinic.alarm.due());
        }
        cx.reschedule(&mut clinic.alarm, self.alarm_delay, Event::Alarm);
        let request = match patient.priority {
            ROUTINE => clinic.beds.request(cx, patient),
            priority => clinic.beds.request_with_priority(cx, priority, patient),
        };
        match request {
            Request::Started(patient) => {
                clinic.present.add(cx, 1.0);
                cx.send(cx.me(), patient.stay, Event::Discharge(patient));
            }
            Request::Queued(ticket) => {
                clinic.present.add(cx, 1.0);
                clinic.last_ticket = Some(ticket);
                if patient.priority == ROUTINE {
                    cx.send(cx.me(), PATIENCE, Event::GiveUp(ticket));
                }
            }
            Request::Refused(patient) => {
                let roads = self.map.links(cx.me());
                let road = roads[cx.rng().random_range(0..roads.len() as u32) as usize];
                cx.send(road.to, road.delay, Event::Arrive(patient));
            }
        }
    }

    fn discharge(&self, clinic: &mut Site, patient: Patient, cx: &mut Context<Self>) {
        let journey = cx.now() - patient.fell_ill;
        clinic.present.set(cx, clinic.present.get() - 1.0);
        clinic.journeys.record(cx, journey as f64);
        *clinic.treated += 1;
        clinic.treated_by_priority[usize::from(patient.priority == URGENT)] += 1;
        *clinic.treated_by_town.entry(patient.town).or_insert(0) += 1;
        clinic.last_journeys.push_front(journey);
        clinic.last_journeys.truncate(3);
        if cx.now() >= cx.warm_up() {
            cx.emit(patient);
        }
        if let Some(next) = clinic.beds.release(cx) {
            cx.send(cx.me(), next.stay, Event::Discharge(next));
        }
    }
}

impl Model for Clinics {
    type Time = u64;
    type State = Site;
    type Event = Event;
    type Output = Patient;

    fn lps(&self) -> u32 {
        self.map.lps()
    }

    fn lookahead(&self) -> u64 {
        self.map.lookahead()
    }

    fn lp_name(&self, lp: u32) -> Option<String> {
        self.map.lp_name(lp)
    }

    fn neighbours(&self, lp: u32, visit: &mut impl FnMut(u32)) {
        self.map.neighbours(lp, visit);
    }

    fn init(&self, cx: &mut Context<Self>) -> Site {
        if self.map.kind(cx.me()) == Kind::Town {
            cx.send(cx.me(), 0, Event::FallIll);
        }
        Site {
            hash: 0,
            beds: Resource::new(self.beds).queue_limit(3),
            last_ticket: None,
            alarms: Count::default(),
            severities: Tally::default(),
            journeys: Histogram::default(),
            present: Level::default(),
            gaps: RandomStream::new("gaps"),
            needs: RandomStream::new("needs"),
            alarm: Timer::default(),
            latest_cancelled: 0,
            treated: UndoCell::new(0),
            treated_by_priority: UndoVec::from([0, 0]),
            treated_by_town: UndoMap::new(),
            last_journeys: UndoDeque::new(),
        }
    }

    fn handle(&self, site: &mut Site, event: &Event, cx: &mut Context<Self>) {
        site.hash = fold(fold(site.hash, cx.now()), cx.sender().map_or(u64::MAX, u64::from));
        match *event {
            Event::FallIll => self.fall_ill(site, cx),
            Event::Arrive(patient) => self.arrive(site, patient, cx),
            Event::GiveUp(ticket) => {
                site.hash = fold(site.hash, (site.last_ticket == Some(ticket)).into());
                if site.beds.renege(cx, ticket).is_some() {
                    site.present.add(cx, -1.0);
                }
            }
            Event::Discharge(patient) => self.discharge(site, patient, cx),
            Event::Alarm => {
                site.alarms.add(cx, 1);
                site.alarm = Timer::UNSET;
            }
            Event::Close => cx.stop(),
            Event::Fail => cx.fail("the clinic is flooded"),
        }
    }
}

/// What a study measures. Each figure varies from run to run.
pub fn results(sites: &[&Site], end: u64) -> Results {
    let waits: Tally = sites.iter().map(|site| site.beds.waits()).sum();
    let present: Level = sites.iter().map(|site| site.present).sum();
    let arrivals: Count = sites.iter().map(|site| site.beds.arrivals()).sum();
    Results::new()
        .with("wait", waits.mean())
        .with("present", present.mean(end))
        .with("arrivals", arrivals.total())
}

/// All that a user can read of a finished run, as lines that begin with `label`.
pub fn describe(label: &str, outcome: &Outcome<&Clinics>, discharges: &Discharges) -> Vec<String> {
    let (statistics, end) = (outcome.statistics(), outcome.time());
    let words = discharges.iter().flat_map(|&(time, lp, patient)| [time, lp.into(), patient.fell_ill]);
    let mut lines = vec![
        format!(
            "{} at {end}, {} events, {} outputs",
            outcome.stop(),
            statistics.committed,
            statistics.outputs
        ),
        format!("the sink got {} outputs, {:016x}", discharges.len(), words.fold(0, fold)),
    ];
    for (lp, site) in outcome.states() {
        lines.push(format!("LP {lp}: {}", describe_site(site)));
    }
    let sites: Vec<&Site> = outcome.states().map(|(_, site)| site).collect();
    lines.extend(describe_statistics(&sites, end));
    lines.iter().map(|line| format!("{label}: {line}")).collect()
}

fn describe_site(site: &Site) -> String {
    format!(
        "{:016x}, alarm at {:?}, {} in bed, {} waiting, treated {} {:?} {:?}, last journeys {:?}",
        site.hash,
        (site.alarm != Timer::UNSET).then(|| site.alarm.due()),
        site.beds.busy().get(),
        site.beds.queue().get(),
        *site.treated,
        site.treated_by_priority.iter().collect::<Vec<_>>(),
        site.treated_by_town.iter().collect::<Vec<_>>(),
        site.last_journeys.iter().collect::<Vec<_>>(),
    )
}

/// Each statistic, summed over the sites.
fn describe_statistics(sites: &[&Site], end: u64) -> Vec<String> {
    let count = |of: fn(&Site) -> &Count| {
        let sum: Count = sites.iter().map(|site| of(site)).sum();
        format!("{} at a rate of {}", sum.total(), rounded(sum.rate(end)))
    };
    let level = |of: fn(&Site) -> &Level| {
        let sum: Level = sites.iter().map(|site| of(site)).sum();
        format!("{} now, {} on average", sum.get(), rounded(sum.mean(end)))
    };
    let tally = |of: fn(&Site) -> &Tally| {
        let sum: Tally = sites.iter().map(|site| of(site)).sum();
        let [mean, variance, min, max] = [sum.mean(), sum.variance(), sum.min(), sum.max()].map(rounded);
        format!("{} from {min} to {max}, mean {mean}, variance {variance}", sum.count())
    };
    let journeys: Histogram = sites.iter().map(|site| &site.journeys).sum();
    let bins = journeys.bins().flat_map(|(value, count)| [value.to_bits(), count]);
    vec![
        format!("alarms: {}", count(|site| &site.alarms)),
        format!("arrivals: {}", count(|site| site.beds.arrivals())),
        format!("refused: {}", count(|site| site.beds.refused())),
        format!("reneged: {}", count(|site| site.beds.reneged())),
        format!("present: {}", level(|site| &site.present)),
        format!("in bed: {}", level(|site| site.beds.busy())),
        format!("waiting: {}", level(|site| site.beds.queue())),
        format!("severities: {}", tally(|site| &site.severities)),
        format!("waits: {}", tally(|site| site.beds.waits())),
        format!("journeys: {}", tally(|site| site.journeys.tally())),
        format!("quantiles of journeys: {:?}", [0.1, 0.5, 0.95].map(|share| journeys.quantile(share))),
        format!("bins of journeys: {:016x}", bins.fold(0, fold)),
        format!("utilisation of LP 0: {}", rounded(sites[0].beds.utilisation(end))),
    ]
}

/// Runs to the end, and [describes](describe) the result.
pub fn run_and_describe(label: &str, simulation: Simulation<&Clinics>) -> Vec<String> {
    let mut discharges = Discharges::new();
    let outcome = simulation.run_with(|time, lp, patient| discharges.push((time, lp, patient))).unwrap();
    describe(label, &outcome, &discharges)
}
