//! What a run does to its process: the panic hook, threads and their cores. One test, since these are global.

use std::collections::BTreeSet;
use std::sync::Mutex;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::time::Duration;

use warpline::{Context, Error, Mode, Model, Simulation};

#[derive(Clone, Copy, PartialEq, Debug)]
enum Breaks {
    Nothing,
    Init,
    Handler,
    Clone,
    Sink,
    /// The handler, and then the `Drop` of the state that it has left.
    HandlerAndDrop,
    Drop,
}

struct State(Breaks);

impl Clone for State {
    fn clone(&self) -> Self {
        assert!(self.0 != Breaks::Clone, "broken on purpose");
        Self(self.0)
    }
}

impl Drop for State {
    fn drop(&mut self) {
        assert!(self.0 != Breaks::Drop, "half a state");
    }
}

/// Endless, unless something breaks.
struct Fragile<'a>(Breaks, &'a (dyn Fn() + Sync));

impl Model for Fragile<'_> {
    type Time = u64;
    type State = State;
    type Event = ();
    type Output = ();

    fn lps(&self) -> u32 {
        8
    }

    fn init(&self, cx: &mut Context<Self>) -> State {
        self.1();
        assert!(self.0 != Breaks::Init || cx.me() != 5, "broken on purpose");
        cx.send(cx.me(), 1, ());
        State(if cx.me() == 5 { self.0 } else { Breaks::Nothing })
    }

    fn handle(&self, state: &mut State, (): &(), cx: &mut Context<Self>) {
        if state.0 == Breaks::HandlerAndDrop {
            state.0 = Breaks::Drop;
            panic!("broken on purpose");
        }
        assert!(state.0 != Breaks::Handler, "broken on purpose");
        cx.emit(());
        cx.send((cx.me() + 1) % 8, 1, ());
    }
}

static HOOK_CALLS: AtomicUsize = AtomicUsize::new(0);

fn set_counting_hook() {
    std::panic::set_hook(Box::new(|info| {
        HOOK_CALLS.fetch_add(1, SeqCst);
        eprintln!("{info}");
    }));
}

thread_local! {
    static PRESENCE: Presence = Presence::new();
}
static THREADS_ALIVE: AtomicUsize = AtomicUsize::new(0);

/// Counts a thread from its first `init` to its very end.
struct Presence;

impl Presence {
    fn new() -> Self {
        THREADS_ALIVE.fetch_add(1, SeqCst);
        Self
    }
}

impl Drop for Presence {
    fn drop(&mut self) {
        THREADS_ALIVE.fetch_sub(1, SeqCst);
    }
}

fn panics_end_the_run_quietly_and_leave_no_thread() {
    PRESENCE.with(|_| ());
    for mode in
        [Mode::Sequential, Mode::Auto, Mode::TimeWarp, Mode::BreathingTimeBuckets, Mode::BreathingTimeWarp]
    {
        // A hook that is set between runs works too.
        set_counting_hook();
        for breaks in [Breaks::Init, Breaks::Handler, Breaks::Clone, Breaks::Sink] {
            if (mode, breaks) == (Mode::Sequential, Breaks::Clone) {
                continue;
            }
            let simulation = Simulation::new(Fragile(breaks, &|| PRESENCE.with(|_| ())))
                .mode(mode)
                .threads(4)
                .balance(false);
            let error = simulation
                .run_with(|_, _, ()| assert!(breaks != Breaks::Sink, "broken on purpose"))
                .unwrap_err();
            assert!(error.to_string().contains("broken on purpose"), "{error}");
            assert_eq!(matches!(error, Error::Panic(_)), matches!(breaks, Breaks::Clone | Breaks::Sink));
            assert_eq!(THREADS_ALIVE.load(SeqCst), 1, "{mode} {breaks:?}");
            assert_eq!(HOOK_CALLS.swap(0, SeqCst), usize::from(breaks == Breaks::Sink), "{mode} {breaks:?}");
        }
        let elsewhere = || assert!(std::thread::spawn(|| panic!("the host's own")).join().is_err());
        Simulation::new(Fragile(Breaks::Nothing, &elsewhere)).mode(mode).until(1).run().unwrap();
        assert!(std::panic::catch_unwind(|| panic!("the host's own")).is_err());
        assert_eq!(HOOK_CALLS.swap(0, SeqCst), 8 + 1, "during the run and after it");
    }
}

fn a_state_that_cannot_be_dropped_after_a_fault_leaves_the_faults_error() {
    for mode in [Mode::Sequential, Mode::Auto, Mode::TimeWarp] {
        let fragile =
            || Simulation::new(Fragile(Breaks::HandlerAndDrop, &|| ())).mode(mode).threads(2).until(2);
        for ended in [fragile().run(), fragile().start().unwrap().finish()] {
            assert!(matches!(ended, Err(Error::Event { lp: 5, .. })), "{mode}: {:?}", ended.err());
        }
    }
}

fn allowed_cpus() -> Vec<usize> {
    core_affinity::get_core_ids().unwrap_or_default().iter().map(|core| core.id).collect()
}

/// The CPU sets in which the workers of a run found themselves. `meanwhile` runs while they exist.
fn worker_cpus(threads: usize, pin: Option<bool>, meanwhile: impl FnOnce()) -> BTreeSet<Vec<usize>> {
    let (seen, mut meanwhile) = (Mutex::new(BTreeSet::new()), Some(meanwhile));
    let look = || _ = seen.lock().unwrap().insert(allowed_cpus());
    let simulation = Simulation::new(Fragile(Breaks::Nothing, &look)).mode(Mode::TimeWarp).threads(threads);
    let simulation = pin.into_iter().fold(simulation, Simulation::pin);
    let ended = simulation.try_run_with(|_, _, ()| {
        meanwhile.take().unwrap()();
        Err("enough")
    });
    assert!(matches!(ended, Err(Error::Sink(_))));
    seen.into_inner().unwrap()
}

/// Another process may hold cores, and then a run goes unpinned, so both outcomes are right.
fn workers_keep_to_the_allowed_cpus_and_share_no_core() {
    let allowed = allowed_cpus();
    let mut inner = BTreeSet::new();
    let outer = worker_cpus(1, Some(true), || inner = worker_cpus(1, Some(true), || ()));
    for cpus in outer.iter().chain(&inner) {
        assert!(*cpus == allowed || (cpus.len() == 1 && allowed.contains(&cpus[0])), "{cpus:?}");
    }
    assert!(outer != inner || outer.contains(&allowed), "two runs at once took {outer:?}");
    assert_eq!(worker_cpus(2, Some(false), || ()), BTreeSet::from([allowed.clone()]));
    // A run in another container could not see which CPU this one chose.
    assert_eq!(worker_cpus(1, None, || ()), BTreeSet::from([allowed.clone()]));
    assert_eq!(allowed_cpus(), allowed, "the caller's thread is left alone");
}

#[test]
fn a_run_leaves_its_process_as_it_was() {
    std::thread::spawn(|| {
        std::thread::sleep(Duration::from_secs(180));
        std::process::exit(1);
    });
    workers_keep_to_the_allowed_cpus_and_share_no_core();
    panics_end_the_run_quietly_and_leave_no_thread();
    a_state_that_cannot_be_dropped_after_a_fault_leaves_the_faults_error();
}
