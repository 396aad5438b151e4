//! `warpline lab`.

use warpline::Gvt;
use warpline::lab::Lab;

use crate::support::Folder;

#[test]
fn the_json_has_one_object_for_each_algorithm_and_size() {
    let list = Folder::new().json("lab --gvt twos,ring --nodes 3,10");
    let expected = [("twos", 3, 10.0), ("twos", 10, 45.0), ("ring", 3, 9.0), ("ring", 10, 30.0)];
    assert_eq!(list.as_array().unwrap().len(), expected.len());
    for (object, (gvt, nodes, messages)) in list.as_array().unwrap().iter().zip(expected) {
        assert!(object["gvt"] == gvt && object["nodes"] == nodes && object["rounds"] == 10, "{object}");
        assert!(object["messages_per_round"] == messages && object["violations"] == 0, "{object}");
        for key in ["acks", "round_time", "lag", "busiest_node_messages"] {
            assert!(object[key].as_f64().unwrap() > 0.0, "{key} in {object}");
        }
    }
}

#[test]
fn every_flag_reaches_the_lab() {
    let list = Folder::new().json(
        "lab --gvt time-quantum --nodes 9 --seed 5 --rounds 30 --interval 1 --traffic 8 --clients 2 --priority \
         --rough --fan-in 2 --report-length 1",
    );
    let lab = Lab::new(Gvt::TimeQuantum, 9).seed(5).rounds(30).interval(std::time::Duration::from_millis(1));
    let report =
        lab.traffic(8.0).clients(2).priority(true).rough(true).fan_in(2).report_length(1).run().unwrap();
    assert!((list[0]["lag"].as_f64().unwrap() - report.lag).abs() < 1e-12, "{list} against {report:?}");
}

#[test]
fn the_table_has_a_row_for_every_algorithm_that_sends_messages() {
    let table = Folder::new().run("lab --nodes 4").stdout;
    let names: Vec<_> = table.lines().skip(1).filter_map(|row| row.split(' ').next()).collect();
    let expected = "samadi twos twos-tree ring token bellenot mattern snapshot1 snapshot2 time-quantum";
    assert_eq!(names.join(" "), expected);
}

#[test]
fn a_stall_is_printed_and_fails_the_command() {
    let finished = Folder::new().run("lab --gvt time-quantum --nodes 100 --interval 0.01 --json");
    assert_eq!(finished.status, Some(1));
    assert!(finished.stdout.contains("\"stalled\":true"), "{finished:?}");
    assert!(finished.stderr.contains("time-quantum on 100 nodes stalled"), "{finished:?}");
}

#[test]
fn bad_values_are_refused_before_anything_runs() {
    for (flags, cause) in [
        ("--gvt ring,speedes", "cannot run speedes"),
        ("--gvt rings", "choose one of"),
        ("--nodes 4,0", "nodes"),
        ("--nodes 1e9", "nodes"),
        ("--nodes -1", "--nodes"),
        ("--rounds 0", "rounds"),
        ("--traffic NaN", "traffic"),
        ("--clients 0", "clients"),
        ("--interval inf", "interval"),
        ("--fan-in 1", "fan-in"),
        ("--report-length 0", "report length"),
    ] {
        Folder::new().assert_refuses(&format!("lab {flags}"), cause);
    }
}
