//! The predictor of Steinman et al. (1995): GVT follows the wall clock, speculation runs ahead of it as a
//! forecast, and live readings correct that forecast.
//!
//! Each of a spacecraft's batteries drains at its own rate. Telemetry reports their charge, one at a time. Most
//! readings agree with the forecast and cost one event; then a heater sticks, and one battery's future is redone.

use std::thread;
use std::time::{Duration, Instant};

use warpline::what_if::{Error, WhatIf};
use warpline::{Context, Model, Simulation};

const BATTERIES: u32 = 4;
/// Simulated time is in minutes, and one passes in this much wall time.
const MINUTE: Duration = Duration::from_millis(20);
const MISSION: u64 = 100;
const FORECAST: u64 = 240;
const TELEMETRY_PERIOD: u64 = 5;
/// In percent, as is all charge.
const LOW: f64 = 30.0;

#[derive(Clone, Copy, PartialEq)]
struct Battery {
    charge: f64,
    drain_per_minute: f64,
}

#[derive(Clone, PartialEq)]
enum Event {
    Minute,
    Reading(Battery),
}

/// The output: a battery has run low.
struct Low;

struct Spacecraft;

impl Model for Spacecraft {
    type Time = u64;
    type State = Battery;
    type Event = Event;
    type Output = Low;

    fn lps(&self) -> u32 {
        BATTERIES
    }

    fn init(&self, cx: &mut Context<Self>) -> Battery {
        cx.send(cx.me(), 1, Event::Minute);
        Battery { charge: 100.0, drain_per_minute: planned_drain(cx.me()) }
    }

    fn handle(&self, battery: &mut Battery, event: &Event, cx: &mut Context<Self>) {
        let was_low = battery.charge < LOW;
        match event {
            Event::Minute => {
                battery.charge = (battery.charge - battery.drain_per_minute).max(0.0);
                cx.send(cx.me(), 1, Event::Minute);
            }
            Event::Reading(measured) => *battery = *measured,
        }
        if battery.charge < LOW && !was_low {
            cx.emit(Low);
        }
    }
}

fn planned_drain(battery: u32) -> f64 {
    0.15 + 0.05 * f64::from(battery)
}

/// Stands in for the real spacecraft: its sensors are a little off, and at minute 40 a heater sticks on battery 1.
fn telemetry(battery: u32, minute: u64) -> Battery {
    let heater = if battery == 1 && minute > 40 { 1.2 } else { 0.0 };
    let (minute, noise) = (minute as f64, 0.2 * (minute as f64).sin());
    let charge = 100.0 - planned_drain(battery) * minute - heater * (minute - 40.0) + noise;
    Battery { charge: charge.max(0.0), drain_per_minute: planned_drain(battery) + heater }
}

/// What is known after one reading.
struct Bulletin {
    minute: u64,
    battery: u32,
    redone: u64,
    charge_in_an_hour: f64,
    /// The next battery to run low, and when.
    forecast: Option<(u32, u64)>,
    /// Those that have run low for good since the last bulletin.
    ran_low: Vec<(u32, u64)>,
}

/// Follows the mission. `wait_until` returns once the clock shows that minute.
fn predict(
    mut wait_until: impl FnMut(u64),
    mut publish: impl FnMut(Bulletin),
) -> Result<WhatIf<Spacecraft>, Error> {
    let mut run = Simulation::new(Spacecraft).what_if(0)?.tolerance(|old, new| {
        (old.charge - new.charge).abs() < 0.5 && (old.drain_per_minute - new.drain_per_minute).abs() < 0.001
    });
    for (reading, now) in (0..=MISSION).step_by(TELEMETRY_PERIOD as usize).enumerate() {
        wait_until(now);
        let mut ran_low = Vec::new();
        run.commit(now, |minute, battery, Low| ran_low.push((battery, minute)))?;

        let (battery, before) = (reading as u32 % BATTERIES, run.counts().re_executed);
        run.inject_at(now, battery, Event::Reading(telemetry(battery, now)))?;
        run.run_until(now + FORECAST)?;

        publish(Bulletin {
            minute: now,
            battery,
            redone: run.counts().re_executed - before,
            charge_in_an_hour: run.state_at(battery, now + 60)?.charge,
            forecast: run.output().next().map(|low| (low.lp, low.time)),
            ran_low,
        });
    }
    Ok(run)
}

fn print(Bulletin { minute, battery, redone, charge_in_an_hour, forecast, ran_low }: Bulletin) {
    for (battery, minute) in ran_low {
        println!("FINAL: battery {battery} ran low at minute {minute}");
    }
    print!("minute {minute:3}: battery {battery} read, {redone:3} events redone, ");
    print!("{charge_in_an_hour:2.0}% in an hour; forecast: ");
    match forecast {
        Some((battery, minute)) => println!("battery {battery} low at minute {minute}"),
        None => println!("none low"),
    }
}

fn main() -> Result<(), Error> {
    let launch = Instant::now();
    let wait_until = |minute| thread::sleep((MINUTE * minute as u32).saturating_sub(launch.elapsed()));
    let counts = predict(wait_until, print)?.counts();
    println!("{} events executed, {} of them again", counts.executed, counts.re_executed);
    Ok(())
}

#[test]
fn reading_of_the_stuck_heater_corrects_the_forecast() {
    let (clock, mut bulletins) = (std::cell::Cell::new(0), Vec::new());
    let publish = |bulletin: Bulletin| {
        assert_eq!(bulletin.minute, clock.get());
        bulletins.push(bulletin);
    };
    predict(|minute| clock.set(minute), publish).unwrap();

    // Battery 1 is first read with its heater on at minute 45. It truly has 92% at 40, and loses 1.4% a minute.
    let truly_low = (1, 40 + ((92.0 - LOW) / 1.4).ceil() as u64);
    let (before, after) = bulletins.split_at(45 / TELEMETRY_PERIOD as usize);
    assert!(before.iter().all(|bulletin| bulletin.redone == 0));
    assert_eq!(before.last().unwrap().forecast.map(|(battery, _)| battery), Some(3));
    assert_eq!(after[0].forecast, Some(truly_low));
    assert!((1..=FORECAST).contains(&after[0].redone), "one battery's future is redone");
    assert_eq!(after.iter().flat_map(|bulletin| &bulletin.ran_low).collect::<Vec<_>>(), [&truly_low]);
}
