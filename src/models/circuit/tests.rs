//! The model against a plain evaluator that knows nothing of events, and the readers against bad files.

use std::fmt::Write;

use proptest::prelude::*;
use proptest::sample::Index;
use proptest::test_runner::RngSeed;

use super::text::Flaw;
use super::*;
use crate::{Mode, Simulation};

fn circuit(netlist: &str, vectors: &str) -> Result<Circuit, Flaw> {
    let netlist = bench::parse(netlist)?;
    let vectors = Vectors::parse(vectors, netlist.inputs())?;
    Ok(Circuit { netlist, vectors, delay: 1 })
}

/// The samples, one line a cycle. Both gate delays must agree on them.
fn simulate(netlist: &str, vectors: &str) -> String {
    let [slow, instant] = [1, 0].map(|delay| {
        let model = circuit(netlist, vectors).unwrap().gate_delay(delay).unwrap();
        let (depth, mut text) = (model.greatest_depth(), String::new());
        let simulation = Simulation::new(model).mode(Mode::Sequential).depth_limit(depth);
        let print = |_, _, sample: Sample| {
            text.push(if sample.high { '1' } else { '0' });
            text.extend(sample.last.then_some('\n'));
        };
        simulation.run_with(print).unwrap();
        text
    });
    assert_eq!(slow, instant);
    slow
}

fn events(netlist: &str, vectors: &str) -> u64 {
    let simulation = Simulation::new(circuit(netlist, vectors).unwrap()).mode(Mode::Sequential);
    simulation.run().unwrap().statistics().committed
}

/// Net `n` is an input if `n < inputs`. Only flip-flops read nets that come after their own.
#[derive(Debug)]
struct Design {
    inputs: usize,
    gates: Vec<(&'static str, Vec<usize>)>,
    outputs: Vec<usize>,
    vectors: Vec<Vec<bool>>,
}

fn designs() -> impl Strategy<Value = Design> {
    use proptest::collection::vec;
    let names = &["AND", "NAND", "OR", "NOR", "XOR", "XNOR", "NOT", "BUF", "BUFF", "DFF", "DFF"][..];
    let gates = vec((proptest::sample::select(names), vec(any::<Index>(), 1..6)), 0..60);
    let parts = (1..6usize, gates, vec(any::<Index>(), 1..20), vec(vec(any::<bool>(), 5), 1..20));
    parts.prop_map(|(inputs, gates, outputs, vectors)| {
        let nets = inputs + gates.len();
        let wire = |(net, (name, picks)): (usize, (&'static str, Vec<Index>))| match name {
            "DFF" => (name, vec![picks[0].index(nets)]),
            "NOT" | "BUF" | "BUFF" => (name, vec![picks[0].index(net)]),
            _ => (name, picks.iter().map(|pick| pick.index(net)).collect()),
        };
        Design {
            inputs,
            gates: (inputs..).zip(gates).map(wire).collect(),
            outputs: outputs.iter().map(|pick| pick.index(nets)).collect(),
            vectors: vectors.iter().map(|vector| vector[..inputs].to_vec()).collect(),
        }
    })
}

fn line(bits: impl Iterator<Item = bool>) -> String {
    bits.map(|bit| if bit { '1' } else { '0' }).chain(['\n']).collect()
}

impl Design {
    /// Written backwards, so that every net is used before it is defined.
    fn netlist(&self) -> String {
        let mut text: String = self.outputs.iter().map(|net| format!("OUTPUT(n{net})\n")).collect();
        for (place, (name, operands)) in self.gates.iter().enumerate().rev() {
            let operands: Vec<_> = operands.iter().map(|net| format!("n{net}")).collect();
            writeln!(text, "n{} = {name}({})", self.inputs + place, operands.join(", ")).unwrap();
        }
        text.extend((0..self.inputs).map(|net| format!("INPUT(n{net})\n")));
        text
    }

    fn evaluate(&self) -> String {
        let (mut before, mut text) = (vec![false; self.inputs + self.gates.len()], String::new());
        for vector in &self.vectors {
            let mut nets = vector.clone();
            for (name, operands) in &self.gates {
                let mut values = operands.iter().map(|&net| nets[net]);
                let plain = match *name {
                    "DFF" => before[operands[0]],
                    "AND" | "NAND" => values.all(|value| value),
                    "XOR" | "XNOR" => values.fold(false, |sum, value| sum ^ value),
                    _ => values.any(|value| value),
                };
                nets.push(plain != ["NAND", "NOR", "XNOR", "NOT"].contains(name));
            }
            text += &line(self.outputs.iter().map(|&net| nets[net]));
            before = nets;
        }
        text
    }
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn generated_netlists_match_a_levelised_evaluator(design in designs()) {
        let vectors: String = design.vectors.iter().map(|vector| line(vector.iter().copied())).collect();
        prop_assert_eq!(simulate(&design.netlist(), &vectors), design.evaluate());
    }
}

#[test]
fn a_chain_of_flip_flops_shifts_one_place_a_cycle() {
    let netlist = "INPUT(d)\nOUTPUT(d)\nOUTPUT(a)\nOUTPUT(b)\nb = DFF(a)\na = DFF(d)";
    assert_eq!(simulate(netlist, "1\n0\n1\n1\n0"), "100\n010\n101\n110\n011\n");
}

#[test]
fn a_circuit_without_inputs_runs_one_cycle_per_blank_line() {
    assert_eq!(simulate("OUTPUT(q)\nq = DFF(d)\nd = NOT(q)", "# three cycles\n\n\n\n"), "0\n1\n0\n");
}

#[test]
fn a_hundred_thousand_levels_need_no_stack() {
    let mut netlist = String::from("INPUT(n0)\nINPUT(on)\nOUTPUT(n100000)\n");
    netlist.extend((0..100_000).map(|net| format!("n{} = AND(n{net}, on)\n", net + 1)));
    assert_eq!(simulate(&netlist, "11\n01\n11"), "1\n0\n1\n");
}

#[test]
fn simultaneous_changes_send_no_pulses() {
    let mut netlist = String::from("INPUT(n0)\nOUTPUT(n16)\n");
    netlist.extend((0..16).map(|net| format!("n{} = XOR(n{net}, n{net})\n", net + 1)));
    // The input and the probe wake, and the first gate takes two changes and wakes.
    assert_eq!(events(&netlist, "1"), 5);
}

#[test]
fn a_chain_of_inverters_starts_at_rest() {
    let mut netlist = String::from("INPUT(n0)\nOUTPUT(n101)\n");
    netlist.extend((0..101).map(|net| format!("n{} = NOT(n{net})\n", net + 1)));
    assert_eq!(simulate(&netlist, "0"), "1\n");
    // Only the input and the probe wake.
    assert_eq!(events(&netlist, "0"), 2);
}

#[test]
fn case_comments_and_spaces_do_not_matter() {
    let netlist = "# half adder\n\n input ( a )\n\tInput(INPUT) # a net\noutput(s)\ns=xOr( a ,INPUT )  ";
    assert_eq!(simulate(netlist, "# a b\n 0 1 \n\n1,1 # both\n1\t0"), "1\n0\n1\n");
}

#[test]
fn a_loop_is_named_without_the_gates_that_merely_hang_on_it() {
    let netlist = "INPUT(i)\nOUTPUT(y)\ny = NOT(c)\na = AND(i, c)\nb = NOT(a)\nc = NOT(b)";
    let message = "combinational loop: `a` -> `b` -> `c` -> `a`\n  help: break it with a DFF";
    assert_eq!(circuit(netlist, "0").unwrap_err(), Flaw::at(4, message));
}

#[test]
fn vdd_and_gnd_are_constants() {
    let netlist = "INPUT(a)\nOUTPUT(on)\nOUTPUT(off)\nOUTPUT(y)\nOUTPUT(q)\n\
                   on = vdd\noff         = GND\ny = NAND(a, on)\nq = DFF(on)";
    assert_eq!(simulate(netlist, "0\n1\n0"), "1010\n1001\n1011\n");
    assert_eq!(simulate("INPUT(vdd)\nOUTPUT(y)\ny = BUF(vdd)", "0"), "0\n");
}

/// Its output is its input.
const WIRES: &str = "INPUT(a)\nINPUT(b)\nOUTPUT(a)\nOUTPUT(b)";

#[test]
fn vectors_from_a_spreadsheet_are_those_of_the_clean_file() {
    for vectors in [
        "0;1\n1;0",
        "0|1\n1|0",
        "\"0\",\"1\"\n\"1\",\"0\"",
        "\"01\"\n'10",
        "=\"01\"\n\"=\"\"10\"\"\"",
        "0.0,1.0\n1.00,-0",
        "0,0;1,0\n1,0\t0,0",
        "0.000e+00 1.000e+00\nTRUE,false",
        "a,b\n0,1\n1,0",
        "b,a\n1,0\n0,1",
        "b a\n10\n0 1",
        "\"B\";\"A\"\n1;0\n0;1",
        "Test of a; 2024,,\n\nsecond try\nb,a,\n1,0,\n0,1,",
        "sep=;\nb;a\n1;0\n0;1",
        "\"sep=:\"\n0:1\n1:0",
        ",,\n0,1\n;;\n\"\",\"\"\n1,0\n,",
        ",b,note,a\n0,1,\"x, y; z\",0\n1,0,p; q,1",
        "\tb\ta\n\t1\t0\n\t0\t1",
        "a,b\n0,1\nb,a\n0,1",
        "\"# saved, again\",\n0,1\n1,0",
        "#N/A means unknown\n#1,1\n####\n#TODO!\n0,1 #N/A\n1,0,#REF!",
    ] {
        assert_eq!(simulate(WIRES, vectors), "01\n10\n", "{vectors}");
    }
}

#[test]
fn numbered_inputs_can_head_columns() {
    let netlist = "INPUT(1)\nINPUT(2)\nINPUT(10)\nOUTPUT(1)\nOUTPUT(2)\nOUTPUT(10)";
    assert_eq!(simulate(netlist, "10,1,2\n1,0,0\n0,1,0"), "001\n100\n");
    assert!(format!("{:?}", circuit(netlist, "0,2,1").unwrap_err()).contains("is not a bit"));
    // Bits come first.
    assert_eq!(simulate("INPUT(0)\nINPUT(1)\nOUTPUT(0)\nOUTPUT(1)", "1,0\n0,1"), "10\n01\n");
}

#[test]
fn a_row_that_could_shift_the_cycles_is_refused_with_its_line() {
    for (vectors, line, cause) in [
        ("0,1\n#N/A,1\n1,1", 2, "`#N/A` is a spreadsheet's error value"),
        ("#DIV/0!;#DIV/0!\n1;1", 1, "`#DIV/0!`"),
        ("0,1\n\"#REF!\",\"1\"", 2, "`#REF!`"),
        ("0,1\n1,#VALUE!", 2, "`#VALUE!`"),
        ("01\n#NAME?", 2, "`#NAME?`"),
        ("01\n#N/A 1", 2, "`#N/A`"),
        ("0;1\n#ARVO!;1", 2, "`#ARVO!`"),
        ("0,1\n###,1", 2, "`###`"),
        ("a,b\n#N/A,1\n0,1", 2, "`#N/A`"),
        ("0,1\nErr:502,1", 2, "not a bit"),
        ("0.5,1\n0,1", 1, "`0.5`"),
        ("high,low\n0,1", 1, "a title needs"),
        ("title\nb,aa\n0,1", 2, "no column for the input `a`"),
        ("a,b,a\n0,1,0", 1, "`a` twice"),
        ("a,b\n,1\n0,1", 2, "`a` is empty"),
        ("a,b\n10,\n0,1", 2, "but is `10`"),
        ("a,b\n0,1,1", 2, "3 cells"),
        ("a,b\n0,x\na,b\n0,1", 2, "but is `x`"),
    ] {
        let flaw = format!("{:?}", circuit(WIRES, vectors).unwrap_err());
        assert!(flaw.contains(&format!("Some({line})")) && flaw.contains(cause), "{vectors}: {flaw}");
    }
}

#[test]
fn a_file_that_cannot_be_opened_gives_the_systems_error_as_the_source() {
    let error = Circuit::read("no/such.bench", "no/such.vectors").unwrap_err();
    let source = std::error::Error::source(&error).unwrap().downcast_ref::<std::io::Error>().unwrap();
    assert_eq!(error.to_string(), format!("no/such.bench: cannot read it: {source}"));
}
