//! Whatever goes wrong on one rank, all get the same error, and the cluster is fit for the next run.

use serde::{Deserialize, Serialize};
use warpline::cluster::Cluster;
use warpline::{Context, Error, Gvt, Mode, Model, Monitor, Simulation, Stop};

use crate::harness::{Script, Way, deadline, record, ways};
use crate::launch::{agrees_across, on_ranks};

const RING: Script = Script {
    lps: 6,
    lookahead: 1,
    init: &|cx| cx.send(cx.me(), 1, 0),
    handle: &|state, event, cx| {
        *state += 1;
        cx.emit(event);
        cx.send((cx.me() + 1) % 6, 1, event + 1);
    },
};

#[track_caller]
fn assert_refused(cluster: &Cluster, simulation: Simulation<Script>, cause: &str) {
    let _deadline = deadline(cause);
    let error = simulation.across(cluster).run().unwrap_err().to_string();
    assert!(error.contains(cause), "no {cause:?} in {error:?}");
    assert!(cluster.share(&error).unwrap().iter().all(|other| *other == error));
}

#[test]
fn the_first_fault_reaches_every_rank_after_the_output_before_it() {
    on_ranks(3, |cluster| {
        let in_a_handler = Script {
            handle: &|state, event, cx| {
                (RING.handle)(state, event, cx);
                if cx.now() + u64::from(cx.me()) >= 40 {
                    cx.send(0, 0, 0);
                }
            },
            ..RING
        };
        let in_init = Script { init: &|cx| if cx.me() < 3 { cx.emit(1) } else { cx.fail("no") }, ..RING };
        for script in [in_a_handler, in_init] {
            let (expected, _) = record(Way::SEQUENTIAL.of(script));
            assert!(expected.end.is_err() && !expected.output.is_empty());
            for way in ways(true, &[1, 2]).into_iter().filter(|way| way.gvt == Gvt::Speedes) {
                agrees_across(cluster, way.of(script), &expected, way);
            }
        }
    });
}

#[test]
fn a_rank_that_runs_out_of_memory_ends_all() {
    on_ranks(3, |cluster| {
        let breeding =
            Script { handle: &|_, _, cx| (0..1 + cx.me() / 5).for_each(|_| cx.send(cx.me(), 1, 0)), ..RING };
        assert_refused(
            cluster,
            Simulation::new(breeding).memory(1 << (16 + 2 * cluster.rank())),
            "the memory bound is 64.00 KiB",
        );
    });
}

#[test]
fn an_interrupt_on_any_rank_gives_a_run_until_that_time() {
    on_ranks(2, |cluster| {
        let (_deadline, monitor) = (deadline("an interrupt"), Monitor::new());
        let script = Script {
            handle: &|state, event, cx| {
                (RING.handle)(state, event, cx);
                (cx.me() == 5 && cx.now() > 50).then(|| monitor.interrupt());
            },
            ..RING
        };
        let mut output = Vec::new();
        let run = Simulation::new(script).monitor(&monitor).across(cluster);
        let outcome = run.run_with(|time, lp, value| output.push((time, lp, value))).unwrap();
        let (expected, statistics) = record(Way::SEQUENTIAL.of(RING).until(outcome.time()));
        assert_eq!(
            (outcome.stop(), outcome.statistics().committed),
            (Stop::Interrupted, statistics.committed)
        );
        assert!(cluster.rank() > 0 || output == expected.output);
    });
}

#[test]
fn ranks_that_differ_and_options_that_cannot_span_are_refused() {
    on_ranks(2, |cluster| {
        let (run, me) = (|| Simulation::new(RING).until(10), cluster.rank());
        let lazy = if me == 1 { run().lazy_cancellation() } else { run() };
        for (simulation, cause) in [
            (run().seed(me as u64), "differ in seed: 0 on rank 0, but 1 on rank 1"),
            (run().threads(1 + me), "differ in number of threads"),
            (run().until(me as u64), "differ in end time"),
            (Simulation::new(Script { lps: 6 + me as u32, ..RING }), "differ in number of LPs"),
            (lazy, "differ in lazy cancellation"),
            (run().nopt(1 - me), "Nopt must be at least 1"),
            (run().gvt(Gvt::Fujimoto), "`gvt fujimoto` does not work across ranks: its flag needs memory"),
            (run().mode(Mode::Sequential), "`mode sequential`"),
            (run().check(), "`check`"),
            (run().balance(true), "`balance`"),
            (run().dilate(true), "`dilate`"),
            (run().profile(true), "`profile`"),
            (run().masters(1), "only the GVT algorithm time-quantum"),
            (run().gvt(Gvt::TimeQuantum).masters(2), "leave none of the 2 ranks"),
        ] {
            assert_refused(cluster, simulation, cause);
        }
        agrees_across(cluster, run(), &record(run().mode(Mode::Sequential)).0, "afterwards");
    });
}

#[test]
fn a_rank_that_leaves_is_not_waited_for() {
    on_ranks(2, |cluster| {
        if cluster.rank() == 0 {
            let _deadline = deadline("a deserted run");
            let error = Simulation::new(RING).across(cluster).run().unwrap_err().to_string();
            assert!(error.starts_with("rank 1 has left the cluster"), "{error}");
        }
    });
}

#[test]
fn a_value_that_needs_a_self_describing_format_is_named() {
    #[derive(Clone, Serialize, Deserialize)]
    #[serde(untagged)]
    enum Untagged {
        Number(u32),
    }
    struct Pair {
        sends: bool,
    }
    impl Model for Pair {
        type Time = u64;
        type State = Untagged;
        type Event = Untagged;
        type Output = ();

        fn lps(&self) -> u32 {
            2
        }

        fn init(&self, cx: &mut Context<Self>) -> Untagged {
            self.sends.then(|| cx.send(1, 1, Untagged::Number(1)));
            Untagged::Number(2)
        }

        fn handle(&self, _: &mut Untagged, _: &Untagged, _: &mut Context<Self>) {}
    }
    on_ranks(2, |cluster| {
        let _deadline = deadline("an untagged event");
        let run = |sends| Simulation::new(Pair { sends }).across(cluster).run();
        let of_a_state = cluster.gather(&run(false).unwrap(), |states| states.count()).unwrap_err();
        for error in [of_a_state, run(true).unwrap_err()] {
            assert!(
                matches!(&error, Error::Cluster(text) if text.contains("Untagged") && text.contains("be read")),
                "{error}"
            );
        }
    });
}
