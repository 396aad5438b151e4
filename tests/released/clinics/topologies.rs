//! Topologies number their LPs as they did, and plain edge lists give the same links.

use warpline::topology::{self, Edge, Link, Topology, parse_edges, read_edges};

use super::model::{Clinics, Kind};
use crate::recorded::assert_kept;

#[test]
fn a_topology_has_the_recorded_lps_and_links() {
    let map: Topology<Kind, u64> = Clinics::default().map;
    let mut lines = vec![format!("{} LPs, lookahead {}", map.lps(), map.lookahead())];
    for lp in map.of_kind(Kind::Clinic).chain(map.of_kind(Kind::Town)) {
        assert_eq!(map.find(map.kind(lp), map.name(lp)), Some(lp));
        let links: Vec<(u32, u64)> =
            map.links(lp).iter().map(|&Link { to, delay, .. }| (to, delay)).collect();
        let mut neighbours = Vec::new();
        map.neighbours(lp, &mut |to| neighbours.push(to));
        lines.push(format!("LP {lp} is {}: {links:?}, neighbours {neighbours:?}", map.lp_name(lp).unwrap()));
    }
    assert_kept("clinics-topology.txt", &lines);
    assert_eq!((map.find(Kind::Town, "West"), map.lp_name(map.lps())), (None, None));
}

#[test]
fn a_topology_is_on_real_time_by_default() {
    let mut map: Topology<u8> = Topology::default();
    assert_eq!([map.add(0, 7), map.add(1, "7"), map.add(0, "7")], [0, 1, 0]);
    assert_eq!(map.lookahead(), 0.0);
    map.link(0, 0, 0.25);
    map.link(0, 1, 1.5);
    let link: Link = map.links(0)[1];
    assert_eq!((link.delay, map.lookahead()), (1.5, 1.5));
}

#[test]
fn edge_lists_load_as_spreadsheets_save_them() {
    let utf16 = "\u{feff}from\tto\tdelay\r\nZürich\tBern\t1.5\r\n".encode_utf16().flat_map(u16::to_le_bytes);
    let sheets: [Vec<u8>; 6] = [
        "Zürich,Bern,1.5".into(),
        "source,target,latency\nZürich,\"Bern\",1.5\n".into(),
        "\u{feff}Delay (min),Note,To,From\r\n1.5,,Bern,Zürich\r\n".into(),
        "Roads\nfrom;to;delay\nZürich;Bern;1,5\n".into(),
        b"from;to;delay\r\nZ\xfcrich;Bern;1,5\r\n".into(),
        utf16.collect(),
    ];
    let file = tempfile::NamedTempFile::new().unwrap();
    for sheet in sheets {
        std::fs::write(&file, &sheet).unwrap();
        let edges: Vec<Edge> = read_edges(&file).unwrap();
        let [Edge { from, to, delay, .. }] = &edges[..] else { panic!("{edges:?}") };
        assert_eq!((from.as_str(), to.as_str(), *delay), ("Zürich", "Bern", 1.5));
    }
    let refused: Result<Vec<Edge<u64>>, topology::Error> = parse_edges("from,to,delay\na,b,-1");
    assert!(refused.is_err());
}
