//! `warpline watch`, without a terminal.

use std::io::{self, Write};
use std::net::TcpListener;

use serde_json::json;

use crate::client::{ENDLESS, Server};
use crate::support::{Folder, in_time, wait_for};

#[test]
fn watch_follows_a_run_to_its_end() {
    let folder = Folder::new();
    for flags in ["", "--lead 10 --interval 0.01"] {
        let server =
            Server::start(&folder, "run queues --servers 4 --end 50 --paused --output out --token secret");
        let finished =
            folder.run(&format!("watch {} --resume --lp 2 --token secret {flags}", server.address));
        assert_eq!((finished.status, server.finish().status), (Some(0), Some(0)), "{finished:?}");
        let output = folder.read("out");
        let (count, last) =
            (output.lines().count(), output.lines().last().unwrap().split(' ').collect::<Vec<_>>());
        let expected = format!(
            "queues ended (end-time): time 50, {count} events, {count} outputs; last from LP {to}: \
             {{\"client\":{},\"from\":{},\"to\":{to}}}; LP 2 is {{\"free_at\":",
            last[1],
            last[2],
            to = last[3]
        );
        assert!(finished.stdout.lines().last().unwrap().starts_with(&expected), "{expected}: {finished:?}");
    }
}

#[test]
fn watch_says_why_it_cannot_go_on() {
    let folder = Folder::new();
    let server = Server::start(&folder, &format!("{ENDLESS} --paused --token secret"));
    let watch = format!("watch {} --interval 1000", server.address);
    let finished = folder.run(&watch);
    assert!(finished.status == Some(1) && finished.stderr.contains("`token`"), "{finished:?}");

    let mut client = server.connect();
    let mut clients = || client.ask(json!({"op": "status", "token": "secret"}))["clients"].clone();
    wait_for(|| (clients() == 1).then_some(()));
    let watching = folder.start(&format!("{watch} --token secret"));
    wait_for(|| (clients() == 2).then_some(()));
    drop(server);
    let finished = watching.finish();
    assert!(finished.status == Some(1) && finished.stderr.contains("the connection was"), "{finished:?}");
}

#[test]
fn watch_passes_no_control_character_on() {
    let mock = TcpListener::bind("127.0.0.1:0").unwrap();
    let watching = Folder::new();
    let running = watching.start(&format!("watch {}", mock.local_addr().unwrap()));
    in_time(move || {
        let (mut stream, text) = (mock.accept().unwrap().0, "a\x1b[2J\u{9b}\u{202e}\rb");
        writeln!(stream, "{}", json!({"type": "ok", "title": text, "lps": 1})).unwrap();
        writeln!(stream, "{}", json!({"type": "output", "time": 0, "lp": 0, "value": text})).unwrap();
        writeln!(stream, "{}", json!({"type": "end", "stop": text, "error": text})).unwrap();
        let _ = io::copy(&mut stream, &mut io::sink());
    });
    let finished = running.finish();
    assert_eq!(finished.status, Some(1));
    for text in [finished.stdout, finished.stderr] {
        assert!(
            text.contains(r"a\u{1b}[2J") && text.chars().all(|c| c == '\n' || (' '..='~').contains(&c)),
            "{text:?}"
        );
    }
}

#[test]
fn watch_takes_each_form_of_address_that_listen_does() {
    let folder = Folder::new();
    folder.write("token", "secret\n");
    for host in ["", ":", "localhost:", "127.0.0.1:"] {
        let server = Server::start(&folder, "run queues --servers 4 --end 5 --paused --token-file token");
        let port = server.address.port();
        let finished = folder.run(&format!("watch {host}{port} --resume --token-file token"));
        assert_eq!((finished.status, server.finish().status), (Some(0), Some(0)), "{host}: {finished:?}");
    }
}
