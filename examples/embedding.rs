//! Embedding: the program owns the loop. It steps a simulated building, reads each room and switches its heater.

use warpline::rand::RngExt;
use warpline::{Context, Model, Simulation};

const ROOMS: u32 = 8;
/// In minutes, as is all time.
const DAY: u64 = 24 * 60;
const TARGET: f64 = 20.0;

struct Building;

#[derive(Clone, Debug, PartialEq)]
struct Room {
    degrees: f64,
    is_heated: bool,
}

#[derive(Clone)]
enum Event {
    Minute,
    Heater(bool),
}

impl Model for Building {
    type Time = u64;
    type State = Room;
    type Event = Event;
    type Output = f64; // a room's temperature, on the hour

    fn lps(&self) -> u32 {
        ROOMS
    }

    fn init(&self, cx: &mut Context<Self>) -> Room {
        cx.send(cx.me(), 1, Event::Minute);
        Room { degrees: TARGET, is_heated: false }
    }

    fn handle(&self, room: &mut Room, event: &Event, cx: &mut Context<Self>) {
        match *event {
            Event::Heater(is_on) => room.is_heated = is_on,
            Event::Minute => {
                let draught = cx.rng().random_range(0.0..0.1);
                room.degrees += if room.is_heated { 0.1 - draught } else { -draught };
                if cx.now() % 60 == 0 {
                    cx.emit(room.degrees);
                }
                cx.send(cx.me(), 1, Event::Minute);
            }
        }
    }
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let live = Simulation::new(Building).until(DAY).start()?;
    let readings = live.outputs();
    live.record();

    for minute in (0..DAY).step_by(10) {
        live.run_until(minute)?;
        for lp in 0..ROOMS {
            let (_time, room) = live.query(lp)?;
            let is_cold = room.degrees < TARGET;
            if is_cold != room.is_heated {
                live.inject(lp, Event::Heater(is_cold))?;
            }
        }
    }
    let (switches, outcome) = (live.take_recording(), live.finish()?);

    // Between two looks, a room can drift by one degree at most.
    let errors: Vec<_> = readings.map(|(_time, _lp, degrees)| (degrees - TARGET).abs()).collect();
    let worst = errors.iter().copied().fold(0.0, f64::max);
    println!("{} switches kept {} readings within {worst:.2} degrees", switches.len(), errors.len());
    assert!(errors.len() == 23 * ROOMS as usize && worst < 1.0);

    let replayed = Simulation::new(Building).until(DAY).replay(switches).run()?;
    assert!(replayed.states().eq(outcome.states()));
    Ok(())
}
