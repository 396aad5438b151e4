//! The values of a model's own flags, by which a result can be reproduced and a checkpoint knows its run.

use std::any::TypeId;
use std::collections::BTreeMap;
use std::ffi::OsStr;
use std::path::{Path, PathBuf};

use clap::{Arg, ArgMatches};
use serde_json::{Value, json};

use super::values;
use crate::files::checksum;

/// One model to build: the only one, or one of a sweep.
pub(super) struct Point {
    pub swept: Vec<(String, String)>,
    /// The same, as a command line has them.
    pub swept_words: Vec<String>,
    pub matches: ArgMatches,
    parameters: Vec<Parameter>,
}

struct Parameter {
    name: String,
    value: Value,
    is_neutral: bool,
    inputs: Vec<PathBuf>,
}

/// What a flag is called in a config file and in a sweep.
pub(super) fn name_of(flag: &Arg) -> String {
    flag.get_long().map_or_else(|| flag.get_id().as_str().replace('_', "-"), str::to_owned)
}

impl Point {
    pub fn new(
        swept: Vec<(String, String)>,
        swept_words: Vec<String>,
        matches: ArgMatches,
        flags: &[Arg],
        neutral: &[&str],
    ) -> Self {
        let parameter = |flag: &Arg| {
            let (name, kind) = (name_of(flag), flag.get_value_parser().type_id());
            let (is_path, is_neutral) = (kind == TypeId::of::<PathBuf>(), neutral.contains(&&*name));
            let words: Vec<_> = matches.get_raw(flag.get_id().as_str()).into_iter().flatten().collect();
            let typed = |word: &&OsStr| match word.to_string_lossy() {
                text if is_path || kind == TypeId::of::<String>() => text.into(),
                text => typed(&text),
            };
            let value = if words.len() > 1 {
                words.iter().map(typed).collect()
            } else {
                words.first().map(typed).into()
            };
            let inputs = words.iter().filter(|_| is_path && !is_neutral).map(PathBuf::from).collect();
            Parameter { name, value, is_neutral, inputs }
        };
        let parameters = flags.iter().map(parameter).collect();
        Self { swept, swept_words, matches, parameters }
    }

    pub fn inputs(&self) -> impl Iterator<Item = &Path> {
        self.parameters.iter().flat_map(|parameter| &parameter.inputs).map(PathBuf::as_path)
    }

    /// An object with every flag. One that was not given, and has no default, is null.
    pub fn to_json(&self) -> Value {
        self.parameters.iter().map(|parameter| (parameter.name.clone(), parameter.value.clone())).collect()
    }

    /// An object that gives the size and checksum of each input file.
    pub fn inputs_to_json(&self) -> Value {
        let described = |path: &Path| {
            let (bytes, sum) = checksum::of_file(path, u64::MAX)?;
            Some((path.display().to_string(), json!({ "bytes": bytes, "crc32": format!("{sum:08x}") })))
        };
        Value::Object(self.inputs().filter_map(described).collect())
    }

    /// Those that the result depends on. An input file stands for its contents, wherever it lies.
    pub fn for_checkpoint(&self) -> anyhow::Result<BTreeMap<String, String>> {
        let text = |Parameter { value, inputs, .. }: &Parameter| match value {
            _ if !inputs.is_empty() => {
                Ok(inputs.iter().map(|path| contents(path)).collect::<anyhow::Result<Vec<_>>>()?.join(", "))
            }
            Value::String(text) => Ok(text.clone()),
            _ => anyhow::Ok(value.to_string()),
        };
        let given =
            self.parameters.iter().filter(|parameter| !parameter.is_neutral && !parameter.value.is_null());
        given.map(|parameter| Ok((parameter.name.clone(), text(parameter)?))).collect()
    }
}

/// Numbers that are written differently become the same.
fn typed(text: &str) -> Value {
    let whole =
        values::whole::<u64>(text).map(Value::from).or_else(|_| text.parse::<i64>().map(Value::from)).ok();
    // Digits that no `u64` holds would be lost in an `f64`.
    let real = || {
        values::real(text)
            .ok()
            .filter(|real| real.is_finite() && text.parse::<i128>().is_err())
            .map(Value::from)
    };
    whole.or_else(real).or_else(|| text.parse::<bool>().ok().map(Value::from)).unwrap_or_else(|| text.into())
}

fn contents(path: &Path) -> anyhow::Result<String> {
    match checksum::of_file(path, u64::MAX) {
        Some((len, sum)) => Ok(format!("a file of {len} bytes with checksum {sum:08x}")),
        None if path.exists() && !path.is_file() && !path.is_dir() => {
            anyhow::bail!(
                "{} is not a file, so a checkpoint could not tell whether it has changed",
                path.display()
            )
        }
        None => Ok(path.display().to_string()),
    }
}
