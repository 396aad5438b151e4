//! `--listen`: clients that die, hang or send nonsense leave the run unharmed.

use std::io::Write;

use serde_json::json;

use crate::client::{ENDLESS, Server};
use crate::support::{Folder, wait_for};

const SHORT: &str = "run queues --servers 4 --end 50";

#[test]
fn bad_lines_get_an_error_and_change_nothing() {
    let folder = Folder::new();
    let server = Server::start(&folder, &format!("{SHORT} --paused --json"));
    let mut client = server.connect();
    client.ops("status");
    for (line, cause) in [
        ("not json", "JSON"),
        ("[1]", "object"),
        ("{}", "`op`"),
        (r#"{"op":"dance"}"#, "dance"),
        (r#"{"op":"query"}"#, "`lp`"),
        (r#"{"op":"query","lp":4}"#, "no LP 4"),
        (r#"{"op":"query","lp":-1}"#, "`lp`"),
        (r#"{"op":"barrier","time":-1}"#, "`time`"),
        (r#"{"op":"barrier","tiem":1}"#, "tiem"),
        (r#"{"op":"subscribe","lead":0}"#, "`lead`"),
        (r#"{"op":"release","lp":0}"#, "LP 0"),
        (r#"{"op":"inject","lp":0}"#, "client"),
        (r#"{"op":"inject","lp":9,"event":{"client":1}}"#, "no LP 9"),
        (r#"{"op":"inject","lp":0,"event":{"client":1},"time":1e300}"#, "`time`"),
        (&"[".repeat(100_000), "recursion limit"),
        (&"x".repeat(3 << 20), "longer than"),
    ] {
        client.assert_refused(line, cause);
    }
    client.send(json!({"op": "dance", "id": "mine"}));
    assert_eq!(client.reply()["id"], "mine");
    client.ops("resume");
    client.end();
    assert_eq!(server.report()["digest"], folder.json(SHORT)["digest"]);
}

#[test]
fn a_client_that_dies_loses_its_barriers() {
    // The patience outlasts the test's deadline, so only the death can release them.
    let server = Server::start(&Folder::new(), &format!("{SHORT} --paused --json --patience 1e6"));
    let mut client = server.connect();
    client.ask(json!({"op": "barrier", "time": 5}));
    client.ask(json!({"op": "subscribe", "lead": 7}));
    client.ops("resume");
    client.await_time(5.0);
    drop(client);
    assert_eq!(server.report()["time"], 50.0);
}

#[test]
fn a_silent_client_is_dropped_only_if_it_holds_the_run() {
    for hold in [json!({"op": "barrier", "time": 5}), json!({"op": "subscribe", "lead": 5})] {
        let server = Server::start(&Folder::new(), &format!("{SHORT} --paused --json --patience 0.3"));
        let (mut silent, mut harmless) = (server.connect(), server.connect());
        silent.ask(hold);
        harmless.ask(json!({"op": "barrier", "time": 1000}));
        harmless.ops("resume");
        assert!(
            silent.reply()["message"].as_str().unwrap().contains("silence") && silent.receive().is_none()
        );
        assert_eq!(harmless.end()["time"], 50.0);
        assert_eq!(server.report()["time"], 50.0);
    }
}

#[test]
fn a_client_that_stops_reading_is_dropped() {
    let mut server = Server::start(&Folder::new(), &format!("{ENDLESS} --patience 0.3 --json"));
    let mut deaf = server.connect();
    deaf.ops("subscribe");
    let notice = server.notice();
    assert!(
        notice.contains("unread") && notice.contains(&deaf.stream.local_addr().unwrap().to_string()),
        "{notice}"
    );
    let mut other = server.connect();
    other.ask(json!({"op": "subscribe", "output": false}));
    other.await_time(1.0);
    other.await_time(other.time + 1e4);
    other.ops("stop");
    other.end();
    assert_eq!(server.report()["stop"], "interrupted");
}

#[test]
fn a_connection_too_many_is_refused_until_one_leaves() {
    let server = Server::start(&Folder::new(), &format!("{ENDLESS} --paused --max-clients 2"));
    let (mut first, mut second) = (server.connect(), server.connect());
    first.ops("status");
    second.ops("subscribe");
    second.await_time(0.0);
    assert!(server.connect().reply()["message"].as_str().unwrap().contains("too many connections"));
    // A subscriber of a paused run is sent nothing that would show that it has gone.
    drop(second);
    wait_for(|| (first.ask(json!({"op": "status"}))["clients"] == 1).then_some(()));
    server.connect().ops("status");
}

#[test]
fn a_connection_that_opens_with_anything_but_an_object_is_dropped_unheard() {
    let server = Server::start(&Folder::new(), &format!("{ENDLESS} --paused"));
    let mut binary = server.connect();
    binary.stream.write_all(b"\x16\x03").unwrap();
    assert!(binary.reply()["message"].as_str().unwrap().contains("TLS") && binary.receive().is_none());
    let (long, unclosed) =
        (format!("POST /{} HTTP/1.1", "a".repeat(2 << 20)), format!("{{{}", " ".repeat(2 << 20)));
    for start in [
        "POST / HTTP/1.1",
        "patch / HTTP/1.1",
        "\r\nM-SEARCH *",
        "{} / HTTP/1.1",
        "[1]",
        "7",
        &long,
        &unclosed,
    ] {
        let mut browser = server.connect();
        browser.assert_refused(format!("{start}\r\nHost: localhost\r\n\r\n{{\"op\":\"resume\"}}"), "HTTP");
        assert!(browser.receive().is_none());
    }
    assert_eq!(server.connect().ask(json!({"op": "status"}))["paused"], true);
}

#[test]
fn the_token_comes_from_a_flag_a_file_or_the_environment() {
    let folder = Folder::new();
    folder.write("token", "secret\n");
    folder.write("marked", "\u{FEFF}secret\r\n");
    folder.write("wide", "\u{FEFF}secret\r\n".encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>());
    for (flags, variable) in [
        ("--token secret", "other"),
        ("--token-file marked", ""),
        ("--token-file wide", ""),
        ("--token-file token", "other"),
        ("", "secret"),
    ] {
        let server = Server::of(
            folder.command(&format!("{ENDLESS} --paused {flags}")).env("WARPLINE_TOKEN", variable),
        );
        for wrong in [json!(null), json!("other"), json!("secre"), json!("secrets"), json!(true)] {
            let mut stranger = server.connect();
            stranger.assert_refused(
                format!("{}\n{{\"op\":\"resume\"}}", json!({"op": "resume", "token": wrong})),
                "token",
            );
            assert!(stranger.receive().is_none());
        }
        let mut client = server.connect();
        assert_eq!(client.ask(json!({"op": "status", "token": "secret"}))["paused"], true);
        client.ops("stop");
    }
}

#[test]
fn a_client_that_never_presents_the_token_is_dropped() {
    let server = Server::start(&Folder::new(), &format!("{ENDLESS} --paused --token secret --patience 0.05"));
    assert!(server.connect().reply()["message"].as_str().unwrap().contains("no token"));
}

#[test]
fn a_client_without_the_token_learns_nothing_from_the_end() {
    let server = Server::start(&Folder::new(), &format!("{SHORT} --paused --token secret --patience 1e6"));
    let (mut stranger, mut client) = (server.connect(), server.connect());
    assert_eq!(client.ask(json!({"op": "status", "token": "secret"}))["clients"], 2);
    client.ops("resume");
    assert_eq!(client.end()["time"], 50.0);
    assert_eq!(stranger.receive(), None);
}

#[cfg(target_os = "linux")]
#[test]
fn an_idle_connection_has_a_keep_alive_timer() {
    let server = Server::start(&Folder::new(), &format!("{ENDLESS} --paused"));
    let mut client = server.connect();
    client.ops("status");
    let ports =
        [server.address, client.stream.local_addr().unwrap()].map(|end| format!(":{:04X}", end.port()));
    let hundredths = wait_for(|| {
        std::fs::read_to_string("/proc/net/tcp").unwrap().lines().find_map(|line| {
            let cells: Vec<_> = line.split_whitespace().collect();
            let is_ours = cells[1].ends_with(&ports[0]) && cells[2].ends_with(&ports[1]);
            // Timer 2 is the one for keep-alive.
            u64::from_str_radix(cells[5].strip_prefix("02:").filter(|_| is_ours)?, 16).ok()
        })
    });
    assert!(hundredths <= 3000, "{hundredths}");
}

#[test]
fn settings_that_cannot_be_served_are_refused() {
    let folder = Folder::new();
    let server = Server::start(&folder, &format!("{ENDLESS} --paused"));
    folder.write("empty", "\n");
    for (flags, cause) in [
        // An address set aside for documentation, which no machine has.
        ("--listen 192.0.2.1:7878", "token"),
        ("--listen 0 --token-file empty", "token"),
        ("--listen 0 --token-file absent", "absent"),
        ("--listen 0 --max-clients 0", "clients"),
        (&format!("--listen {}", server.address), "cannot listen"),
        ("--paused", "--listen"),
        ("--listen 0 --check", "--check"),
    ] {
        folder.assert_refuses(&format!("{SHORT} {flags}"), cause);
    }
}
