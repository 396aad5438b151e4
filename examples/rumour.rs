//! A first model: a rumour spreads through a town. Whoever has heard it phones someone at random, about once an hour.

use warpline::rand::RngExt;
use warpline::rand_distr::Exp1;
use warpline::{Context, Mode, Model, Simulation};

struct Town {
    people: u32,
}

enum Event {
    /// The phone rings, and the caller tells the rumour.
    Hear,
    /// It is time to phone someone.
    Tell,
}

impl Model for Town {
    type Time = f64; // hours
    type State = bool; // whether this person has heard
    type Event = Event;
    type Output = (); // one more has heard

    fn lps(&self) -> u32 {
        self.people
    }

    fn init(&self, cx: &mut Context<Self>) -> bool {
        if cx.me() == 0 {
            cx.send(0, 0.0, Event::Hear);
        }
        false
    }

    fn handle(&self, has_heard: &mut bool, event: &Event, cx: &mut Context<Self>) {
        match event {
            Event::Hear if *has_heard => return,
            Event::Hear => {
                *has_heard = true;
                cx.emit(());
            }
            Event::Tell => {
                let someone = cx.rng().random_range(0..self.people);
                cx.send(someone, 0.0, Event::Hear);
            }
        }
        let pause = cx.rng().sample(Exp1);
        cx.send(cx.me(), pause, Event::Tell);
    }
}

fn main() -> Result<(), warpline::Error> {
    let day = || Simulation::new(Town { people: 10_000 }).until(24.0).seed(1);

    let mut times = Vec::new();
    let outcome = day().run_with(|time, _person, ()| times.push(time))?;
    let informed = outcome.states().filter(|&(_, &has_heard)| has_heard).count();
    println!("{informed} people have heard, after {} events", outcome.statistics().committed);

    // The number follows the logistic curve, which takes ln 81 hours from a tenth to nine tenths.
    let (took, theory) = (times[9_000] - times[1_000], 81_f64.ln());
    println!("from 10% to 90% took {took:.2} hours; theory says {theory:.2}");
    assert!((took - theory).abs() < 0.2);

    let mut sequential = Vec::new();
    day().mode(Mode::Sequential).run_with(|time, _person, ()| sequential.push(time))?;
    assert_eq!(times, sequential);
    Ok(())
}
