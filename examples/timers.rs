//! Timers: each host sends packets to the next over a lossy link, and sends again when no acknowledgement comes.

use warpline::rand::RngExt;
use warpline::{Context, Model, Simulation, Timer};

const HOSTS: u32 = 100;
const PACKETS: u32 = 1000;
const LOSS: f64 = 0.1;
/// In milliseconds, as is all time.
const LATENCY: u64 = 10;
const TIMEOUT: u64 = 3 * LATENCY;

struct Network;

#[derive(Clone)]
struct Host {
    timeout: Timer<u64>,
    acknowledged: u32,
    timeouts: u32,
    lost: u32,
}

enum Event {
    Packet { from: u32 },
    Acknowledgement,
    Timeout,
}

impl Host {
    fn transmit(&mut self, to: u32, event: Event, cx: &mut Context<Network>) {
        if cx.rng().random_bool(LOSS) { self.lost += 1 } else { cx.send(to, LATENCY, event) }
    }

    fn send_packet(&mut self, cx: &mut Context<Network>) {
        self.transmit((cx.me() + 1) % HOSTS, Event::Packet { from: cx.me() }, cx);
        cx.reschedule(&mut self.timeout, TIMEOUT, Event::Timeout);
    }
}

impl Model for Network {
    type Time = u64;
    type State = Host;
    type Event = Event;
    type Output = ();

    fn lps(&self) -> u32 {
        HOSTS
    }

    fn lookahead(&self) -> u64 {
        LATENCY
    }

    fn init(&self, cx: &mut Context<Self>) -> Host {
        let timeout = cx.set_timer(TIMEOUT, Event::Timeout);
        let mut host = Host { timeout, acknowledged: 0, timeouts: 0, lost: 0 };
        host.send_packet(cx);
        host
    }

    fn handle(&self, host: &mut Host, event: &Event, cx: &mut Context<Self>) {
        match *event {
            Event::Packet { from } => host.transmit(from, Event::Acknowledgement, cx),
            Event::Acknowledgement => {
                host.acknowledged += 1;
                if host.acknowledged < PACKETS { host.send_packet(cx) } else { cx.cancel(host.timeout) }
            }
            Event::Timeout => {
                host.timeouts += 1;
                host.send_packet(cx);
            }
        }
    }
}

fn main() -> Result<(), warpline::Error> {
    let outcome = Simulation::new(Network).run()?;
    let total = |count: fn(&Host) -> u32| outcome.states().map(|(_, host)| count(host)).sum::<u32>();
    let (timeouts, lost) = (total(|host| host.timeouts), total(|host| host.lost));
    println!("done after {} ms, with {lost} losses and {timeouts} timeouts", outcome.time());
    assert_eq!(total(|host| host.acknowledged), HOSTS * PACKETS);
    assert_eq!(timeouts, lost, "each loss fires one timer, and no cancelled timer fires");

    // A try succeeds if both the packet and its acknowledgement get through.
    let (tries, theory) = (1.0 + f64::from(timeouts) / f64::from(HOSTS * PACKETS), (1.0 - LOSS).powi(-2));
    println!("{tries:.3} tries a packet; theory says {theory:.3}");
    assert!((tries - theory).abs() < 0.01);
    Ok(())
}
