//! The papers' models: their flags, results, output and files.

use serde_json::Value;

use crate::support::Folder;

/// Neuron 0 fires 20·ln 1.5 after its input, and neuron 1 as long after the spike reaches it.
const CHAIN: &str = r#"{
  "name": "naïve", "neurons": 2, "tau_m": 10, "tau_s": 20, "i_b": 0, "end": 50,
  "synapses": [[0, 1.0, 2.25, 3.5]],
  "inputs": [[5, 0, 2.25], [60, 0, 9]]
}"#;

/// The results of a run, and the words of each line of its output.
fn run(folder: &Folder, line: &str) -> (Value, Vec<Vec<String>>) {
    let results = folder.json(&format!("run {line} --output out.txt"))["results"].take();
    (
        results,
        folder.read("out.txt").lines().map(|line| line.split(' ').map(str::to_owned).collect()).collect(),
    )
}

fn number(results: &Value, key: &str) -> f64 {
    results[key].as_f64().unwrap_or_else(|| panic!("no {key} in {results}"))
}

#[track_caller]
fn assert_spikes(lines: &[Vec<String>], expected: &[(f64, u32)]) {
    assert_eq!(lines.len(), expected.len());
    for (line, (time, neuron)) in lines.iter().zip(expected) {
        assert!(
            (line[0].parse::<f64>().unwrap() - time).abs() < 1e-6 && line[1] == neuron.to_string(),
            "{line:?}"
        );
    }
}

#[test]
fn queues_reports_its_utilization_and_lists_departures() {
    let (results, lines) = run(&Folder::new(), "queues --servers 10 --clients 30 --end 20000 --threads 1");
    for key in ["utilization", "expected_utilization"] {
        assert!((number(&results, key) / (30.0 / 39.0) - 1.0).abs() < 0.01, "{results}");
    }
    assert!((lines.len() as f64 / 200_000.0 / (30.0 / 39.0) - 1.0).abs() < 0.02);
    let field = |line: &[String], index: usize| line[index].parse::<u32>().unwrap();
    assert_eq!(
        field(&lines[0], 1) % 10,
        field(&lines[0], 2),
        "a client first leaves the server it started at"
    );
}

#[test]
fn pcs_reports_erlang_b_at_rest_and_drops_calls_in_motion() {
    let flags = "pcs --dimension 3 --channels 2 --arrival-rate 0.01 --mean-call 200 --end 500000 --threads 1";
    // Two erlangs on two channels: 2 / (1 + 2 + 2).
    let (results, _) = run(&Folder::new(), &format!("{flags} --max-speed 0"));
    assert!((number(&results, "blocking") - 0.4).abs() < 0.01 && results["cells"] == 19, "{results}");
    assert!((number(&results, "erlang_b") - 0.4).abs() < 1e-12);

    let (results, lines) = run(&Folder::new(), flags);
    for how in ["blocked", "dropped"] {
        let lost = lines.iter().filter(|line| line[2] == how).count();
        assert!(lost > 0 && results[how] == lost, "{results}");
    }
}

#[test]
fn sxn_accounts_for_every_packet() {
    let (results, lines) = run(&Folder::new(), "sxn --rows 12 --columns 5 --end 300");
    assert_eq!(number(&results, "created"), number(&results, "delivered") + number(&results, "in_flight"));
    assert!(lines.len() > 1000 && results["delivered"] == lines.len() && results["misdelivered"] == 0);
    assert!(lines.iter().all(|line| line[1].parse::<u32>().unwrap() == 48 + line[2].parse::<u32>().unwrap()));
}

#[test]
fn a_lone_neuron_fires_at_the_rate_that_its_flags_give() {
    let (results, lines) = run(&Folder::new(), "neurons --grid 1x1 --tau-m 5 --bias 2 --end 5000");
    assert!((number(&results, "rate_hz") - 1e3 / (5.0 * 2f64.ln())).abs() < 0.3, "{results}");
    assert_eq!(results["spikes"], lines.len());
}

#[test]
fn the_digest_depends_on_the_seed_and_not_on_the_threads() {
    let folder = Folder::new();
    for model in
        ["queues --end 50", "pcs --dimension 4", "sxn --rows 9 --end 50", "neurons --grid 5x64 --end 20"]
    {
        let digest = |flags| folder.json(&format!("run {model} {flags}"))["digest"].take();
        let sequential = digest("--threads 1");
        for flags in ["--threads 2", "--threads 3 --mode time-warp", "--check"] {
            assert_eq!(digest(flags), sequential, "{model} {flags}");
        }
        assert_ne!(digest("--threads 1 --seed 5"), sequential, "{model}");
    }
}

#[test]
fn a_network_file_gives_the_same_spikes_however_it_was_saved() {
    let (folder, rise) = (Folder::new(), 20.0 * 1.5f64.ln());
    let utf16 = |text: &str, bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect();
    let marked = format!("\u{feff}{}", CHAIN.replace('\n', "\r\n"));
    let files: [Vec<u8>; 7] = [
        CHAIN.into(),
        format!("\n[{CHAIN}]").into(),
        marked.as_str().into(),
        utf16(&marked, u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
        utf16(CHAIN, u16::to_le_bytes),
        CHAIN.chars().map(|latin| latin as u8).collect(),
    ];
    for bytes in files {
        folder.write("net.json", bytes);
        assert_spikes(
            &run(&folder, "neurons --network net.json").1,
            &[(5.0 + rise, 0), (8.5 + 2.0 * rise, 1)],
        );
    }
    assert_spikes(&run(&folder, "neurons --network net.json --end 20").1, &[(5.0 + rise, 0)]);
}

#[test]
fn a_bad_network_file_is_refused_with_the_cause() {
    let folder = Folder::new();
    for (text, cause) in [
        (String::new(), "it is empty"),
        ("[]".into(), "list of networks is empty"),
        (CHAIN[..40].into(), "line 2"),
        (CHAIN.replace("synapses", "synapse"), "unknown field `synapse`"),
        (CHAIN.replace("\"i_b\": 0,", ""), "missing field `i_b`"),
        (CHAIN.replace("\"tau_m\": 10", "\"tau_m\": 0"), "tau_m must be"),
        (CHAIN.replace("50", "-1"), "end must be"),
        (CHAIN.replace("1.0", "1.5"), "whole number"),
        (CHAIN.replace("1.0", "2"), "net.json: synapse must be for neurons from 0 to 1"),
        (CHAIN.replace("1.0", "2"), "[0, 2, 2.25, 3.5] at synapses[0]"),
        (CHAIN.replace("1.0", "-1"), "net.json: synapses[0][1]: expected a whole number"),
        (r#"{"neurons":0,"tau_m":1,"tau_s":2,"i_b":0}"#.into(), "net.json: neurons must be"),
        (r#"{"neurons":1,"tau_m":1,"tau_s":2,"i_b":0,"inputs":[[1,0,1],[1,1,1]]}"#.into(), "at inputs[1]"),
        ("from,to\n0,1".into(), "net.json: it is not JSON"),
        ("[network]\nneurons = 2".into(), "net.json: it is not valid JSON"),
        (CHAIN.replace(", 3.5", ""), "[from, to, weight, delay]"),
        (format!("[{CHAIN}, {CHAIN}]"), "choose one with --case"),
    ] {
        folder.write("net.json", text);
        folder.assert_refuses("run neurons --network net.json", cause);
    }
    folder.assert_refuses("run neurons --network net.json --case 0", "from 1 to 2");
    folder.assert_refuses("run neurons --network net.json --case 3", "from 1 to 2");
    folder.assert_refuses("run neurons --network net.json --case 1 --output net.json", "replace the input");
    folder.assert_refuses("run neurons --network missing.json", "missing.json");
}

#[test]
fn bad_flags_are_refused_by_name() {
    for (line, cause) in [
        ("queues --servers 0", "servers"),
        ("pcs --dimension 1", "dimension"),
        ("pcs --arrival-rate NaN", "arrival-rate"),
        ("pcs --max-speed -3", "max-speed"),
        #[cfg(target_os = "linux")]
        ("pcs --dimension 37837 --arrival-rate 1", "memory"),
        ("sxn --columns 1", "columns"),
        ("neurons --grid 0x4", "grid"),
        ("neurons --tau-s 0", "tau-s"),
        ("neurons --network net.json --bias 2", "--bias"),
    ] {
        Folder::new().assert_refuses(&format!("run {line}"), cause);
    }
}

#[test]
#[ignore = "needs ../shared"]
fn the_reference_networks_give_the_spikes_of_the_neuron_simulator() {
    let folder = Folder::new();
    let text =
        std::fs::read(concat!(env!("CARGO_MANIFEST_DIR"), "/../../shared/reference/intfire2.json")).unwrap();
    folder.write("cases.json", &text);
    let cases: Value = serde_json::from_slice(&text).unwrap();
    for case in 1..=4 {
        let expected: Vec<(f64, u32)> = serde_json::from_value(cases[case - 1]["spikes"].clone()).unwrap();
        assert_spikes(&run(&folder, &format!("neurons --network cases.json --case {case}")).1, &expected);
    }
}
