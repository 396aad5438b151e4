//! The reader of the ISCAS `.bench` format.

use std::collections::HashMap;

use super::netlist::{Kind, Netlist, Node};
use super::text::{self, Flaw, quote};

const GATES: [(&str, Kind); 10] = [
    ("AND", Kind::And),
    ("NAND", Kind::Nand),
    ("OR", Kind::Or),
    ("NOR", Kind::Nor),
    ("XOR", Kind::Xor),
    ("XNOR", Kind::Xnor),
    ("NOT", Kind::Not),
    ("BUF", Kind::Buffer),
    ("BUFF", Kind::Buffer),
    ("DFF", Kind::FlipFlop),
];

/// One line: an `INPUT`, an `OUTPUT` or a gate.
struct Statement<'a> {
    line: u32,
    kind: Kind,
    /// The net that it drives. An `OUTPUT` drives none.
    net: Option<&'a str>,
    operands: Vec<&'a str>,
}

/// Reads a netlist. Its statements may come in any order.
pub(super) fn parse(text: &str) -> Result<Netlist, Flaw> {
    let mut statements = text::lines(text)
        .filter(|(_, code)| !code.is_empty())
        .map(|(line, code)| Statement::parse(line, code).map_err(|message| Flaw::at(line, message)))
        .collect::<Result<Vec<_>, _>>()?;
    // The sort is stable, so inputs and outputs keep the order in which they were declared.
    statements.sort_by_key(|statement| (statement.kind != Kind::Input, statement.kind == Kind::Probe));

    let drivers = drivers(&statements)?;
    let node = |statement: &Statement| {
        let driver =
            |net| drivers.get(net).copied().ok_or_else(|| undefined(statement.line, net, &statements));
        let operands = statement.operands.iter().copied().map(driver).collect::<Result<_, _>>()?;
        Ok(Node { kind: statement.kind, operands })
    };
    let nodes = statements.iter().map(node).collect::<Result<Vec<_>, _>>()?;
    let mut netlist = Netlist::new(&nodes).map_err(|ring| combinational_loop(&ring, &statements))?;
    if netlist.count(Kind::Probe) == 0 {
        return Err(Flaw::overall("it declares no OUTPUT\n  help: name a net to observe, as in `OUTPUT(y)`"));
    }
    netlist.nets = statements
        .iter()
        .map(|statement| statement.net.unwrap_or_else(|| statement.operands[0]).into())
        .collect();
    Ok(netlist)
}

impl<'a> Statement<'a> {
    fn parse(line: u32, code: &'a str) -> Result<Self, String> {
        let malformed =
            || format!("expected `INPUT(a)`, `OUTPUT(y)` or `y = GATE(a, b)`, but found {}", quote(code));
        let (net, call) = code.split_once('=').map_or((None, code), |(net, call)| (Some(net.trim()), call));
        // ABC's constants. Of no operands, all are high and none is.
        for (constant, kind) in [("vdd", Kind::And), ("gnd", Kind::Or)] {
            if net.is_some_and(is_name) && call.trim().eq_ignore_ascii_case(constant) {
                return Ok(Self { line, kind, net, operands: Vec::new() });
            }
        }
        let (keyword, list) =
            call.strip_suffix(')').and_then(|call| call.split_once('(')).ok_or_else(malformed)?;
        let (keyword, operands) = (keyword.trim(), list.split(',').map(str::trim).collect::<Vec<_>>());
        if !net.iter().chain(&operands).all(|name| is_name(name)) {
            return Err(malformed());
        }
        let kind = match net {
            Some(_) => gate(keyword)?,
            None if keyword.eq_ignore_ascii_case("INPUT") => Kind::Input,
            None if keyword.eq_ignore_ascii_case("OUTPUT") => Kind::Probe,
            None => return Err(malformed()),
        };
        if operands.len() > 1
            && matches!(kind, Kind::Input | Kind::Probe | Kind::Not | Kind::Buffer | Kind::FlipFlop)
        {
            return Err(format!("{} takes one net, but has {}", keyword.to_uppercase(), operands.len()));
        }
        Ok(match kind {
            Kind::Input => Self { line, kind, net: Some(operands[0]), operands: Vec::new() },
            _ => Self { line, kind, net, operands },
        })
    }
}

fn is_name(text: &str) -> bool {
    !text.is_empty() && !text.contains(|c: char| c.is_whitespace() || "(),=".contains(c))
}

fn gate(keyword: &str) -> Result<Kind, String> {
    let known = GATES.iter().find(|(name, _)| keyword.eq_ignore_ascii_case(name));
    known.map(|&(_, kind)| kind).ok_or_else(|| {
        format!(
            "unknown gate {}\n  help: the gates are {}",
            quote(keyword),
            GATES.map(|(name, _)| name).join(", ")
        )
    })
}

/// The statement that drives each net.
fn drivers<'a>(statements: &[Statement<'a>]) -> Result<HashMap<&'a str, u32>, Flaw> {
    let mut drivers = HashMap::with_capacity(statements.len());
    for (index, statement) in (0..).zip(statements) {
        if let Some(net) = statement.net
            && let Some(other) = drivers.insert(net, index)
        {
            let (here, there) = (statement.line, statements[other as usize].line);
            let message = format!("net {} is driven twice: here and on line {}", quote(net), here.min(there));
            return Err(Flaw::at(here.max(there), message));
        }
    }
    Ok(drivers)
}

fn undefined(line: u32, net: &str, statements: &[Statement]) -> Flaw {
    let help =
        match statements.iter().filter_map(|other| other.net).find(|name| name.eq_ignore_ascii_case(net)) {
            Some(name) => format!("case matters in the names of nets; did you mean {}?", quote(name)),
            None => "declare it as an INPUT, or drive it with a gate".to_owned(),
        };
    Flaw::at(line, format_args!("net {} is undefined\n  help: {help}", quote(net)))
}

fn combinational_loop(ring: &[u32], statements: &[Statement]) -> Flaw {
    const SHOWN: usize = 8;
    let name = |&gate: &u32| quote(statements[gate as usize].net.unwrap_or_default());
    let mut path: Vec<_> = ring.iter().take(SHOWN).map(name).collect();
    if ring.len() > SHOWN {
        path.push(format!("{} more", ring.len() - SHOWN));
    }
    path.push(name(&ring[0]));
    let message = format!("combinational loop: {}\n  help: break it with a DFF", path.join(" -> "));
    Flaw::at(statements[ring[0] as usize].line, message)
}
