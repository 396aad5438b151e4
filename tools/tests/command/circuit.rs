//! `warpline run circuit` on good and bad files.

use std::fs;
use std::path::Path;

use crate::support::{ADDER, ADDER_OUTPUT, ADDER_VECTORS, Folder, RUN_CIRCUIT, modes};

fn assert_output_in_every_mode(folder: &Folder, expected: &str) {
    for delay in [1, 0] {
        let run = format!("{RUN_CIRCUIT} --gate-delay {delay} --output out");
        let digest = &folder.json(&format!("{run} --mode sequential"))["digest"];
        for (mode, threads) in modes(delay > 0).zip([2, 3].into_iter().cycle()) {
            fs::remove_file(folder.path("out")).unwrap();
            let line = format!("{run} --mode {mode} --threads {threads}");
            assert_eq!(&folder.json(&line)["digest"], digest, "{line}");
            assert!(folder.read("out") == expected, "wrong output from {line}");
        }
    }
}

#[test]
fn the_report_names_nets_as_text() {
    let netlist = "OUTPUT(<b>&y)\n<b>&y = NOT(<i>)\nINPUT(<i>)\n";
    let folder = Folder::with_circuit(netlist, "0\n1\n".repeat(20_000));
    folder.json(&format!("{RUN_CIRCUIT} --mode sequential --report r.html"));
    let page = folder.read("r.html");
    assert!(page.contains("&lt;i&gt; (LP 0)") && page.contains("&lt;b&gt;&amp;y (LP 1)"), "{page}");
    assert!(!page.contains("<b>") && !page.contains("<i>"));
}

#[test]
fn an_adder_adds_in_every_mode() {
    assert_output_in_every_mode(&Folder::with_circuit(ADDER, ADDER_VECTORS), ADDER_OUTPUT);
}

#[test]
fn every_event_of_a_circuit_can_be_repeated() {
    let folder = Folder::with_circuit(ADDER, ADDER_VECTORS);
    assert_eq!(folder.run(&format!("{RUN_CIRCUIT} --check --output -")).stdout, ADDER_OUTPUT);
}

#[test]
#[ignore = "needs ../shared, and is slow: tools/check-release runs it"]
fn public_netlists_give_their_expected_outputs_in_every_mode() {
    let circuits = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../shared/circuits");
    for name in ["c17", "c499", "c6288", "b01", "b14"] {
        let read = |extension| fs::read_to_string(circuits.join(name).with_extension(extension)).unwrap();
        println!("{name}");
        assert_output_in_every_mode(&Folder::with_circuit(read("bench"), read("vectors")), &read("expected"));
    }
}

#[test]
fn files_saved_on_windows_give_the_same_output() {
    let utf16 = |text: &str| -> Vec<u8> {
        format!("\u{FEFF}{}", text.replace('\n', "\r\n")).encode_utf16().flat_map(u16::to_le_bytes).collect()
    };
    let folder = Folder::with_circuit(utf16(ADDER), utf16(ADDER_VECTORS));
    assert_eq!(folder.run(&format!("{RUN_CIRCUIT} --output -")).stdout, ADDER_OUTPUT);
}

#[test]
fn the_depth_limit_follows_the_netlist() {
    let mut netlist = String::from("INPUT(n0)\nOUTPUT(n600000)\n");
    netlist.extend((0..600_000).map(|net| format!("n{} = OR(n{net}, n{net})\n", net + 1)));
    let finished = Folder::with_circuit(netlist, "1\n0\n")
        .run(&format!("{RUN_CIRCUIT} --gate-delay 0 --mode sequential --output -"));
    assert_eq!(finished.stdout, "1\n0\n", "{finished:?}");
}

#[test]
fn a_mistake_in_the_netlist_is_named_with_file_and_line() {
    for (lines, error) in [
        ("y = AND(a, b)", "c.bench:4: net `b` is undefined"),
        ("y = NOT(A)", "did you mean `a`?"),
        ("z = NOT(a)", "c.bench:3: net `y` is undefined"),
        ("y = NOT(a)\n\ny = BUF(a)", "c.bench:6: net `y` is driven twice: here and on line 4"),
        ("y = NOT(a)\nINPUT(y)", "c.bench:5: net `y` is driven twice: here and on line 4"),
        ("y = AND(a, y)", "c.bench:4: combinational loop: `y` -> `y`"),
        ("y = MUX(a, a)", "c.bench:4: unknown gate `MUX`"),
        ("y = DFF(a, a)", "c.bench:4: DFF takes one net, but has 2"),
        ("y = AND()", "c.bench:4: expected"),
        ("y = AND(a a)", "c.bench:4: expected"),
        ("y = AND(a,", "c.bench:4: expected"),
    ] {
        let netlist = format!("# header\r\nINPUT(a)\r\nOUTPUT(y)\r\n{lines}");
        Folder::with_circuit(netlist, "0").assert_refuses(RUN_CIRCUIT, error);
    }
    Folder::with_circuit("", "0").assert_refuses(RUN_CIRCUIT, "c.bench: it declares no OUTPUT");
}

#[test]
fn a_mistake_in_the_vectors_is_named_with_file_and_line() {
    for (vectors, error) in [
        ("01\n\n011\n", "c.vectors:3: this vector has width 3, but the netlist needs width 2"),
        ("# a b\r0\r", "c.vectors:2: this vector has width 1"),
        ("01\n0x\n", "c.vectors:2: `x` in `0x` is not a bit"),
        ("\n", "c.vectors: it holds no vectors"),
        ("PK\x03\x04\0\0", "c.vectors:1: a NUL character"),
    ] {
        Folder::with_circuit(ADDER, vectors).assert_refuses(RUN_CIRCUIT, error);
    }
}

#[test]
fn a_file_that_cannot_be_read_is_named() {
    let folder = Folder::with_circuit(ADDER, ADDER_VECTORS);
    folder.assert_refuses("run circuit lost.bench --vectors c.vectors", "lost.bench: cannot read");
    folder.assert_refuses("run circuit c.bench --vectors .", ".: cannot read");
}
