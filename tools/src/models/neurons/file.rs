//! The JSON file of `--network`.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use anyhow::{Context, anyhow, bail, ensure};
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};
use serde::Deserialize;
use serde::de::{DeserializeOwned, IgnoredAny};
use warpline::models::Neurons;
use warpline::models::neurons::{Input, IntFire2, Synapse};

/// Some thirty million synapses. Without a limit, a device given by mistake would be read until memory ran out.
const MAX_BYTES: u64 = 1 << 30;

const JSON_HELP: &str =
    r#"help: --network expects JSON, such as {"neurons": 2, "tau_m": 10, "tau_s": 20, "i_b": 0}"#;

/// Unknown keys are refused: a misspelt `synapses` would otherwise run as a network without any.
#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "an object that describes a network")]
struct Case {
    neurons: Whole,
    tau_m: f64,
    tau_s: f64,
    i_b: f64,
    end: Option<f64>,
    #[serde(default)]
    synapses: Vec<SynapseRow>,
    #[serde(default)]
    inputs: Vec<InputRow>,
    #[serde(default, rename = "name")]
    _name: IgnoredAny,
    #[serde(default, rename = "spikes")]
    _spikes: IgnoredAny,
}

#[derive(Deserialize)]
#[serde(expecting = "a synapse, [from, to, weight, delay]")]
struct SynapseRow(Whole, Whole, f64, f64);

#[derive(Deserialize)]
#[serde(expecting = "an input, [time, neuron, weight]")]
struct InputRow(f64, Whole, f64);

/// A neuron's number. It may be written `3.0`, as it is when the rows come from a matrix.
#[derive(Deserialize)]
#[serde(try_from = "f64")]
struct Whole(u32);

impl TryFrom<f64> for Whole {
    type Error = String;

    fn try_from(number: f64) -> Result<Self, String> {
        let whole = Some(number as u32).filter(|&whole| f64::from(whole) == number);
        whole
            .map(Self)
            .ok_or_else(|| format!("expected a whole number from 0 to {}, found {number:?}", u32::MAX))
    }
}

/// The network in the file, or the one numbered `number` in its list, and that network's end time.
pub fn read(path: &Path, number: Option<usize>) -> anyhow::Result<(Neurons, Option<f64>)> {
    let mut bytes = Vec::new();
    File::open(path)?.take(MAX_BYTES + 1).read_to_end(&mut bytes)?;
    ensure!(bytes.len() as u64 <= MAX_BYTES, "it is larger than 1 GiB");
    let case = choose(parse(&bytes)?, number)?;
    if let Some(end) = case.end {
        ensure!(end >= 0.0, "end must be zero or more, but is {end:?}");
    }
    let cell = IntFire2::new(case.tau_m, case.tau_s, case.i_b).map_err(|error| {
        let key = if error.name() == "bias" { "i_b".to_owned() } else { error.name().replace('-', "_") };
        anyhow!(error.to_string().replacen(error.name(), &key, 1))
    })?;
    let synapse = |SynapseRow(Whole(from), Whole(to), weight, delay)| Synapse { from, to, weight, delay };
    let input = |InputRow(time, Whole(neuron), weight)| Input { time, neuron, weight };
    let (synapses, inputs) = (case.synapses.into_iter().map(synapse), case.inputs.into_iter().map(input));
    let network = Neurons::network(case.neurons.0, cell, synapses.collect(), inputs.collect());
    // As text, since a `ParameterError` would be blamed on a flag.
    Ok((network.map_err(|error| anyhow!("{error}"))?, case.end))
}

fn parse(bytes: &[u8]) -> anyhow::Result<Vec<Case>> {
    // JSON starts with an ASCII character, which shows UTF-16 even without a byte-order mark.
    let unmarked: &'static Encoding = match bytes {
        [0, _, ..] => UTF_16BE,
        [_, 0, ..] => UTF_16LE,
        _ => UTF_8,
    };
    // Only the name, which is ignored, can hold anything but ASCII, so the code page cannot change a result.
    let (text, ..) = unmarked.decode(bytes);
    Ok(match text.trim_start().chars().next() {
        None => bail!("it is empty"),
        Some('[') => from_json(&text)?,
        Some('{') => vec![from_json(&text)?],
        Some(_) => bail!("it is not JSON, or holds no object\n  {JSON_HELP}"),
    })
}

/// An error names the entry at fault, as in `synapses[3][0]`.
fn from_json<T: DeserializeOwned>(text: &str) -> anyhow::Result<T> {
    serde_json::from_str(text).map_err(|error| {
        if let Err(syntax) = serde_json::from_str::<IgnoredAny>(text) {
            return anyhow!("it is not valid JSON: {syntax}\n  {JSON_HELP}");
        }
        // Tracking the path is slow, so only a file that has failed pays for it.
        let tracked = serde_path_to_error::deserialize::<_, T>(&mut serde_json::Deserializer::from_str(text));
        tracked.err().map_or(anyhow!("{error}"), |error| anyhow!("{error}"))
    })
}

fn choose(cases: Vec<Case>, number: Option<usize>) -> anyhow::Result<Case> {
    let count = cases.len();
    ensure!(count > 0, "its list of networks is empty");
    ensure!(count == 1 || number.is_some(), "it holds {count} networks\n  help: choose one with --case");
    let index = number.unwrap_or(1).checked_sub(1);
    index
        .and_then(|index| cases.into_iter().nth(index))
        .with_context(|| format!("--case must be from 1 to {count}"))
}
