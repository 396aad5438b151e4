//! `--listen` and `--real-time`: what well-behaved clients can do.

use std::net::Shutdown;
use std::process::Command;
use std::time::{Duration, Instant};

use serde_json::json;
use warpline::live::router::HostRouter;
use warpline::{Context, Model, Simulation};

use crate::client::{Client, ENDLESS, Server, time};
use crate::support::{ADDER, ADDER_VECTORS, Folder, RUN_CIRCUIT, Running, in_time, modes};

#[test]
fn a_subscriber_gets_all_the_output_of_a_plain_run() {
    // Many backlogs' worth, so that the run has to wait for its reader.
    let (folder, line) = (Folder::new(), "run queues --end 500 --json");
    let plain = folder.json("run queues --end 500 --output plain --mode sequential");
    for mode in ["sequential", "auto", "breathing-time-warp"] {
        let server =
            Server::start(&folder, &format!("{line} --paused --patience 300 --output out --mode {mode}"));
        let mut client = server.connect();
        client.ops("subscribe resume");
        let end = client.end();
        assert_eq!(
            end,
            json!({"type": "end", "stop": "end-time", "time": 500.0, "committed": plain["committed"]})
        );
        assert_eq!(server.report()["digest"], plain["digest"]);
        let lines = client.outputs.iter().map(|output| {
            format!(
                "{} {} {} {}\n",
                time(output),
                output["value"]["client"],
                output["value"]["from"],
                output["lp"]
            )
        });
        assert!(
            lines.collect::<String>() == folder.read("plain") && folder.read("out") == folder.read("plain")
        );
    }
}

#[test]
fn every_model_is_served_and_takes_its_event() {
    let folder = Folder::with_circuit(ADDER, ADDER_VECTORS);
    for (line, event) in [
        ("run phold --lps 4 --end 9", json!(null)),
        ("run queues --servers 4 --end 9", json!({"client": 7})),
        ("run pcs --dimension 2 --end 9", json!("call")),
        ("run sxn --rows 2 --columns 2 --end 9", json!("packet")),
        ("run neurons --grid 2x2 --end 9", json!({"weight": 100})),
        (RUN_CIRCUIT, json!("upset")),
        (&format!("{RUN_CIRCUIT} --gate-delay 0"), json!("upset")),
        ("run tortoise-hare --end 9", json!("hare")),
    ] {
        let digest = folder.json(line)["digest"].clone();
        assert_eq!(Server::start(&folder, &format!("{line} --json")).report()["digest"], digest, "{line}");

        let server = Server::start(&folder, &format!("{line} --json --paused"));
        let mut client = server.connect();
        for bad in [json!(7), json!("fire"), json!({"client": -1}), json!({"weight": 1e9})] {
            client.assert_refused(json!({"op": "inject", "lp": 0, "event": bad}), "bad `event`");
        }
        for lp in 0..client.ask(json!({"op": "status"}))["lps"].as_u64().unwrap() {
            assert!(!client.ask(json!({"op": "query", "lp": lp}))["state"].is_null());
            for at in [0, 0, 1, 2, 5] {
                client.ask(json!({"op": "inject", "lp": lp, "event": event, "time": at}));
            }
        }
        client.ops("subscribe resume");
        assert_ne!(client.end()["stop"], "error", "{line}");
        assert_ne!(server.report()["digest"], digest, "{line}");
    }
}

#[test]
fn an_upset_inverts_a_net_for_one_cycle() {
    let folder = Folder::with_circuit("INPUT(a)\nOUTPUT(n)\nn = NOT(a)\n", "0\n0\n0\n");
    let server = Server::start(&folder, &format!("{RUN_CIRCUIT} --paused --output out"));
    let mut client = server.connect();
    // The gate is LP 1, and the second cycle starts at tick 4.
    client.ask(json!({"op": "inject", "lp": 1, "event": "upset", "time": 4}));
    client.ops("resume");
    client.end();
    assert_eq!((server.finish().status, folder.read("out").as_str()), (Some(0), "1\n0\n1\n"));
}

#[test]
fn stimuli_cannot_drive_a_neuron_to_failure() {
    let server = Server::start(&Folder::new(), "run neurons --grid 1x1 --paused");
    let mut client = server.connect();
    for _ in 0..5 {
        client.ask(json!({"op": "inject", "lp": 0, "event": {"weight": 100}}));
    }
    client.ask(json!({"op": "barrier", "time": 1e-9}));
    client.ops("subscribe resume");
    client.await_time(1e-9);
    assert_eq!(client.ask(json!({"op": "query", "lp": 0}))["state"]["charge"]["i"], 100.0);
}

#[test]
fn an_injected_client_departs_alike_in_every_mode() {
    let (folder, mut digests) = (Folder::new(), Vec::new());
    for mode in modes(false) {
        let server =
            Server::start(&folder, &format!("run queues --servers 4 --end 90 --json --paused --mode {mode}"));
        let mut client = server.connect();
        client.ask(json!({"op": "barrier", "time": 20}));
        client.ops("subscribe resume");
        client.await_time(20.0);
        let inject =
            |time| json!({"op": "inject", "lp": 3, "event": {"client": 99}, "time": time, "id": [1]});
        client.assert_refused(inject(json!(19)), "already committed");
        assert_eq!(client.ask(inject(json!(null))), json!({"type": "ok", "time": 20.0, "id": [1]}));
        assert_eq!(time(&client.ask(inject(json!(30.5)))), 30.5);
        client.ops("release");
        client.end();
        let first = client.outputs.iter().find(|output| output["value"]["client"] == 99).unwrap();
        assert!(time(first) > 20.0 && first["value"]["from"] == 3, "{first}");
        digests.push(server.report()["digest"].clone());
    }
    assert!(digests.iter().all(|digest| *digest == digests[0]), "{digests:?}");
}

#[test]
fn pause_query_and_stop_agree_on_one_committed_time() {
    let folder = Folder::new();
    let server = Server::start(&folder, "run tortoise-hare --end inf --threads 2 --json");
    let mut client = server.connect();
    client.ops("subscribe");
    client.await_time(1.0);
    let now = client.ask(json!({"op": "pause"}))["time"].clone();
    let state = server.connect().ask(json!({"op": "query", "lp": 0}));
    assert_eq!((&state["time"], &state["state"]["steps"]), (&now, &now));
    assert_eq!(client.ask(json!({"op": "status"}))["paused"], true);
    client.ops("stop");
    let end = client.end();
    assert_eq!((&end["stop"], &end["time"]), (&json!("interrupted"), &now));
    assert_eq!(server.report()["digest"], folder.json(&format!("run tortoise-hare --end {now}"))["digest"]);
}

#[test]
fn barriers_are_released_one_by_one_and_only_by_their_owner() {
    let server = Server::start(&Folder::new(), &format!("{ENDLESS} --paused --patience 300"));
    let mut client = server.connect();
    for at in [10, 5] {
        client.ask(json!({"op": "barrier", "time": at}));
    }
    client.ops("subscribe resume");
    client.await_time(5.0);
    server.connect().assert_refused(json!({"op": "release", "time": 5}), "no barrier");
    client.assert_refused(json!({"op": "barrier", "time": 4}), "already committed");
    assert_eq!(time(&client.ask(json!({"op": "query", "lp": 0}))), 5.0);
    client.ask(json!({"op": "release", "time": 5}));
    client.await_time(10.0);
    client.ops("stop");
    assert_eq!(time(&client.end()), 10.0);
}

#[test]
fn a_lead_keeps_the_run_near_its_client_in_both_ways() {
    let server = Server::start(&Folder::new(), &format!("{ENDLESS} --paused --patience 300"));
    let mut client = server.connect();
    client.assert_refused(json!({"op": "sync"}), "`lead`");
    assert_eq!(client.ask(json!({"op": "subscribe", "lead": 4}))["barrier"], 4.0);
    client.ops("resume");
    // The aggressive way counts from GVT, and the other from the client's own time.
    for (stands, own, next) in
        [(4.0, None, 8.0), (8.0, None, 12.0), (12.0, Some(9), 13.0), (13.0, Some(2), 13.0)]
    {
        client.await_time(stands);
        assert_eq!(time(&client.ask(json!({"op": "query", "lp": 0}))), stands);
        assert_eq!(client.ask(json!({"op": "sync", "time": own}))["barrier"], next);
    }
    client.ask(json!({"op": "subscribe", "output": false}));
    client.await_time(100.0);
    assert!(client.outputs.iter().all(|output| time(output) < 13.0));
}

#[test]
fn a_client_that_half_closes_gets_its_replies_and_output() {
    let server = Server::start(&Folder::new(), "run queues --servers 4 --end 50 --paused --json");
    let (mut asker, mut subscriber) = (server.connect(), server.connect());
    (0..100).for_each(|id| asker.send(json!({"op": "query", "lp": 1, "id": id})));
    asker.stream.shutdown(Shutdown::Write).unwrap();
    assert!(std::iter::from_fn(|| asker.receive()).map(|reply| reply["id"].clone()).eq(0..100));
    subscriber.send("{\"op\":\"subscribe\"}\r\n\n{\"op\":\"resume\"}");
    subscriber.stream.shutdown(Shutdown::Write).unwrap();
    assert!(subscriber.reply()["type"] == "ok" && subscriber.reply()["type"] == "ok");
    subscriber.end();
    assert_eq!(server.report()["committed"], subscriber.outputs.len());
}

#[cfg(unix)]
#[test]
fn ctrl_c_ends_a_served_run_and_tells_its_clients() {
    let server = Server::start(&Folder::new(), &format!("{ENDLESS} --paused"));
    let mut client = server.connect();
    client.ops("status");
    crate::interrupt::press_ctrl_c(&server.running);
    // The client leaves its connection open, which must not keep the process.
    let finished = server.finish();
    assert!(
        finished.status == Some(130) && finished.stdout.contains("interrupted at time 0"),
        "{finished:?}"
    );
    assert_eq!(client.end()["stop"], "interrupted");
}

#[cfg(target_os = "linux")]
#[test]
fn no_thread_of_an_idle_server_runs() {
    let server = Server::start(&Folder::new(), &format!("{ENDLESS} --paused"));
    let mut client = server.connect();
    client.ops("subscribe");
    let switches = || -> Vec<String> {
        let threads = std::fs::read_dir(format!("/proc/{}/task", server.running.0.id())).unwrap().flatten();
        let ours = threads.filter_map(|thread| std::fs::read_to_string(thread.path().join("status")).ok());
        let is_telling = |line: &&str| line.contains("ctxt_switches") || line.starts_with("State");
        ours.filter(|status| status.lines().next().is_some_and(|name| name.contains("router")))
            .map(|status| status.lines().filter(is_telling).collect())
            .collect()
    };
    crate::support::wait_for(|| {
        let before = switches();
        std::thread::sleep(Duration::from_millis(600));
        let is_asleep = before.len() == 3 && before.iter().all(|thread| thread.contains("sleeping"));
        (is_asleep && before == switches()).then_some(())
    });
}

#[test]
fn real_time_slows_a_run_and_keeps_its_result() {
    let (folder, line) = (Folder::new(), "run queues --servers 4 --end 50");
    let start = Instant::now();
    let paced = folder.json(&format!("{line} --real-time 100 --output paced"));
    assert!(start.elapsed() >= Duration::from_millis(500));
    assert_eq!(paced["digest"], folder.json(&format!("{line} --output plain"))["digest"]);
    assert_eq!(folder.read("paced"), folder.read("plain"));
    folder.assert_refuses("run queues --real-time 0", "--real-time");
}

/// Asks the outside for a number, and fails if that is zero.
struct Asker;

impl Model for Asker {
    type Time = u64;
    type State = ();
    type Event = Option<u32>;
    type Output = u32;

    fn lps(&self) -> u32 {
        1
    }

    fn init(&self, cx: &mut Context<Self>) {
        cx.send(0, 3, None);
    }

    fn handle(&self, (): &mut (), event: &Option<u32>, cx: &mut Context<Self>) {
        match *event {
            None => cx.raise_barrier(2),
            Some(0) => cx.fail("zero"),
            Some(number) => cx.emit(number),
        }
    }
}

#[test]
fn a_client_answers_an_events_barrier_and_hears_of_a_failure() {
    let listener = HostRouter::new(([127, 0, 0, 1], 0)).paused(true).bind().unwrap();
    let mut client = Client::new(listener.address());
    let server = std::thread::spawn(|| listener.serve(Simulation::new(Asker).threads(1).start().unwrap()));
    client.ops("subscribe");
    client.send(json!({"op": "resume"}));
    assert!([client.reply(), client.reply()].contains(&json!({"type": "barrier", "time": 5, "lp": 0})));
    for number in [8, 0] {
        assert_eq!(client.ask(json!({"op": "inject", "lp": 0, "event": number}))["time"], 5);
    }
    client.ask(json!({"op": "release", "lp": 0}));
    let (end, error) = (client.end(), in_time(|| server.join().unwrap().unwrap_err()));
    assert_eq!(end, json!({"type": "end", "stop": "error", "error": error.to_string()}));
    assert_eq!(client.outputs, [json!({"type": "output", "time": 5, "lp": 0, "value": 8})]);
}

#[test]
fn the_python_client_follows_its_injected_client() {
    let folder = Folder::new();
    let server =
        Server::start(&folder, "run queues --servers 4 --end 30 --paused --output out --token secret");
    let mut python = Command::new(if cfg!(windows) { "python" } else { "python3" });
    python.arg(concat!(env!("CARGO_MANIFEST_DIR"), "/../examples/client.py")).arg(server.address.to_string());
    let finished = Running::start(python.env("WARPLINE_TOKEN", "secret")).finish();
    assert_eq!((finished.status, server.finish().status), (Some(0), Some(0)), "{finished:?}");
    let mut expected = "0.000 joins server 0\n".to_owned();
    for line in folder.read("out").lines() {
        if let [time, "1000000", _, to] = line.split(' ').collect::<Vec<_>>()[..] {
            expected += &format!("{:.3} joins server {to}\n", time.parse::<f64>().unwrap());
        }
    }
    assert!(expected.lines().count() > 3);
    assert_eq!(finished.stdout, expected + "30.000 the run ends: end-time\n");
}
