//! What a run takes from its process: memory, stack and stderr. Each case runs in a child, to be measured alone.

#![cfg(target_os = "linux")]

use std::hint::black_box;
use std::io::{BufRead, BufReader};
use std::process::{Child, Command, Stdio};
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::thread::sleep;
use std::time::Duration;

use warpline::rand::RngExt;
use warpline::{Context, Error, Mode, Model, Simulation};

const MIB: usize = 1 << 20;
const MODES: [Mode; 4] = [Mode::Sequential, Mode::Auto, Mode::TimeWarp, Mode::FixedTimeBuckets];

/// Two LPs with an event each at time 1, and no hints.
struct Pair(fn(&mut Context<Self>));

impl Model for Pair {
    type Time = u64;
    type State = ();
    type Event = Vec<u8>;
    type Output = Vec<u8>;

    fn lps(&self) -> u32 {
        2
    }

    fn lookahead(&self) -> u64 {
        1
    }

    fn init(&self, cx: &mut Context<Self>) {
        cx.send(cx.me(), 1, Vec::new());
    }

    fn handle(&self, (): &mut (), _: &Vec<u8>, cx: &mut Context<Self>) {
        self.0(cx);
    }
}

fn pair(mode: Mode, handler: fn(&mut Context<Pair>)) -> Simulation<Pair> {
    Simulation::new(Pair(handler)).mode(mode).threads(2)
}

/// In the parent, starts the current test again for each mode, after these commands of the shell. In that child, it calls
/// `case` and exits.
fn children(modes: &[Mode], shell: &str, case: fn(Mode)) -> impl Iterator<Item = (Mode, Child)> {
    if let Ok(mode) = std::env::var("WARPLINE_CHILD") {
        std::thread::spawn(|| {
            sleep(Duration::from_secs(120));
            std::process::exit(2)
        });
        case(mode.parse().unwrap());
        std::process::exit(0);
    }
    let (program, test) =
        (std::env::current_exe().unwrap(), std::thread::current().name().unwrap().to_owned());
    modes.iter().map(move |&mode| {
        let mut command = Command::new("sh");
        command.args(["-c", &format!("{shell}\nexec \"$0\" --exact --nocapture {test}")]).arg(&program);
        command.env("WARPLINE_CHILD", mode.to_string()).stdout(Stdio::null()).stderr(Stdio::piped());
        (mode, command.spawn().unwrap())
    })
}

/// Returns what each child wrote to stderr.
fn pass_in_children(modes: &[Mode], shell: &str, case: fn(Mode)) -> Vec<String> {
    let finish = |(mode, child): (Mode, Child)| {
        let output = child.wait_with_output().unwrap();
        let text = String::from_utf8_lossy(&output.stderr).into_owned();
        assert!(output.status.success(), "{mode}, after `{shell}`: {}\n{text}", output.status);
        text
    };
    children(modes, shell, case).map(finish).collect()
}

fn peak_memory() -> usize {
    let status = std::fs::read_to_string("/proc/self/status").unwrap();
    let kib = status.split_once("VmHWM:").unwrap().1.split_whitespace().next().unwrap();
    kib.parse::<usize>().unwrap() << 10
}

#[test]
fn large_payloads_to_a_slow_lp_take_little_memory_without_hints() {
    for shell in ["", "ulimit -v 500000"] {
        pass_in_children(&[Mode::Auto, Mode::TimeWarp, Mode::BreathingTimeBuckets], shell, |mode| {
            let run = pair(mode, |cx| match cx.me() {
                0 => (cx.send(0, 1, Vec::new()), cx.send(1, 1, vec![1; MIB])).0,
                _ => sleep(Duration::from_millis(2)),
            });
            assert_eq!(run.until(600).run().unwrap().statistics().committed, 2 * 599);
            assert!(peak_memory() < 200 * MIB, "{} MiB", peak_memory() / MIB);
        });
    }
}

#[test]
fn large_outputs_for_a_slow_sink_take_little_memory_without_hints() {
    pass_in_children(&MODES[1..], "", |mode| {
        let (run, mut outputs) =
            (pair(mode, |cx| (cx.send(cx.me(), 1, Vec::new()), cx.emit(vec![1; MIB])).0), 0);
        run.until(300).run_with(|_, _, _| (outputs += 1, sleep(Duration::from_millis(2))).0).unwrap();
        assert!(outputs == 2 * 299 && peak_memory() < 200 * MIB, "{} MiB", peak_memory() / MIB);
    });
}

/// A thousand LPs that pass on a thousand events. States and events hold so many bytes on the heap, and there are no hints.
struct Heavy {
    state_bytes: usize,
    event_bytes: usize,
}

impl Model for Heavy {
    type Time = f64;
    type State = Vec<u8>;
    type Event = Vec<u8>;
    type Output = ();

    fn lps(&self) -> u32 {
        1000
    }

    fn init(&self, cx: &mut Context<Self>) -> Vec<u8> {
        let delay = cx.rng().random();
        cx.send(cx.me(), delay, vec![1; self.event_bytes]);
        vec![1; self.state_bytes]
    }

    fn handle(&self, _: &mut Vec<u8>, packet: &Vec<u8>, cx: &mut Context<Self>) {
        let (to, delay) = (cx.rng().random_range(0..1000), cx.rng().random::<f64>());
        cx.send(to, 1.0 + delay, packet.clone());
    }
}

/// A thousand values of this size fill more than half of the limits below, so there is no room for a copy of them all.
const HEAVY_BYTES: usize = 900 << 10;

fn run_heavy(mode: Mode, model: Heavy) {
    let outcome = Simulation::new(model).mode(mode).threads(2).until(5.0).run().unwrap();
    assert!(outcome.statistics().committed > 3000);
}

#[test]
fn heavy_events_that_fit_once_need_no_room_for_a_copy() {
    pass_in_children(&MODES[..3], "ulimit -v 1600000", |mode| {
        run_heavy(mode, Heavy { state_bytes: 0, event_bytes: HEAVY_BYTES })
    });
}

#[test]
fn heavy_states_that_fit_once_are_saved_only_as_far_as_each_limit_allows() {
    for shell in ["ulimit -v 1600000", "ulimit -d 1300000"] {
        pass_in_children(&MODES[1..3], shell, |mode| {
            run_heavy(mode, Heavy { state_bytes: HEAVY_BYTES, event_bytes: 0 })
        });
    }
}

#[test]
fn real_memory_stays_within_a_quarter_over_the_bound() {
    const BOUND: usize = 64 * MIB;
    fn outgrow(mode: Mode, handler: fn(&mut Context<Pair>)) {
        let before = peak_memory();
        assert!(matches!(pair(mode, handler).memory(BOUND as u64).run(), Err(Error::Memory { .. })));
        // Threads, and the last huge page of each array, take the rest.
        assert!(peak_memory() - before < BOUND / 4 * 5 + 12 * MIB, "{} MiB", (peak_memory() - before) / MIB);
    }
    pass_in_children(&MODES, "", |mode| outgrow(mode, |cx| (0..2).for_each(|to| cx.send(to, 1, Vec::new()))));
}

/// Each LP sends itself events for ever, and the model says how many it begins with.
struct Crowd(u32);

impl Model for Crowd {
    type Time = u64;
    type State = ();
    type Event = ();
    type Output = ();

    fn lps(&self) -> u32 {
        self.0
    }

    fn lookahead(&self) -> u64 {
        1
    }

    fn initial_events(&self) -> u64 {
        self.0.into()
    }

    fn init(&self, cx: &mut Context<Self>) {
        cx.send(cx.me(), 1, ());
    }

    fn handle(&self, (): &mut (), (): &(), cx: &mut Context<Self>) {
        cx.send(cx.me(), 1, ());
    }
}

#[test]
fn many_threads_leave_the_address_space_to_the_model() {
    pass_in_children(&[Mode::TimeWarp], "ulimit -v 900000", |mode| {
        let outcome = Simulation::new(Crowd(4_000_000)).mode(mode).threads(16).until(2).run().unwrap();
        assert_eq!(outcome.statistics().committed, 4_000_000);
    });
}

#[test]
fn auto_goes_on_alone_if_the_system_refuses_threads() {
    pass_in_children(&[Mode::Auto, Mode::TimeWarp], "ulimit -d 24000", |mode| {
        match Simulation::new(Crowd(2000)).mode(mode).threads(2).until(11).run() {
            Ok(outcome) => assert_eq!((mode, outcome.statistics().folded), (Mode::Auto, 20_000)),
            Err(error) => assert!(mode != Mode::Auto && matches!(error, Error::System(_)), "{error}"),
        }
    });
}

#[test]
fn memory_that_the_system_refuses_is_an_error() {
    pass_in_children(&MODES[..3], "ulimit -v 500000", |mode| {
        let flood = pair(mode, |cx| (0..u64::MAX).for_each(|_| cx.send(0, 1, Vec::new())));
        let error = flood.run().unwrap_err();
        assert!(matches!(error, Error::Memory { .. }) && error.to_string().contains("refused"), "{error}");
    });
}

#[test]
fn handler_has_the_same_stack_in_every_mode_whoever_calls() {
    pass_in_children(&MODES, "", |mode| {
        let run = pair(mode, |_| _ = black_box(&mut [0u8; 6 * MIB]));
        let caller = std::thread::Builder::new().stack_size(256 << 10).spawn(|| run.run().map(drop)).unwrap();
        caller.join().unwrap().unwrap();
    });
}

#[test]
fn backtrace_is_that_of_the_panic_that_commits() {
    #[inline(never)]
    fn give_way(now: u64) {
        assert!(now < 3, "on purpose");
    }
    let case = |mode| {
        let run = pair(mode, |cx| (give_way(cx.now()), cx.send(cx.me(), 1, Vec::new())).0);
        assert!(run.run().unwrap_err().to_string().contains("on purpose"));
    };
    for text in pass_in_children(&MODES, "export RUST_BACKTRACE=1", case) {
        assert!(text.matches("stack backtrace").count() == 1 && text.contains("give_way"), "{text}");
    }
    assert_eq!(pass_in_children(&MODES, "unset RUST_BACKTRACE RUST_LIB_BACKTRACE", case).concat(), "");
}

#[test]
fn speculative_event_that_never_ends_is_named_on_stderr() {
    static IS_LOOPING: AtomicBool = AtomicBool::new(false);
    let case = |mode| {
        let run = pair(mode, |cx| match (cx.me(), cx.now()) {
            (0, _) => std::iter::repeat_with(|| sleep(Duration::from_millis(1)))
                .find(|()| IS_LOOPING.load(SeqCst))
                .unwrap(),
            (_, 1) => cx.send(1, 6, Vec::new()),
            _ => (IS_LOOPING.store(true, SeqCst), sleep(Duration::MAX)).0,
        });
        run.run().unwrap();
    };
    for (_, mut child) in children(&[Mode::TimeWarp], "", case) {
        let lines: Vec<_> =
            BufReader::new(child.stderr.take().unwrap()).lines().take(2).map(Result::unwrap).collect();
        child.kill().and_then(|()| child.wait()).unwrap();
        assert!(lines[0].starts_with("warning: LP 1 has been handling its event at time 7 "), "{lines:?}");
        assert!(lines[1].contains("fixed-time-buckets"), "{lines:?}");
    }
}
