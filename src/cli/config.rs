//! `--config`: flags from a TOML file.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use anyhow::{Context, anyhow, bail, ensure};
use toml::{Table, Value};

const MOST_BYTES: u64 = 16 << 20;

/// A flag's name, and its values as a command line would have them.
pub(super) type Entry = (String, Vec<String>);

pub(super) fn read(path: &Path) -> anyhow::Result<Vec<Entry>> {
    let read = || {
        let mut bytes = Vec::new();
        ensure!(
            File::open(path)?.take(MOST_BYTES + 1).read_to_end(&mut bytes)? as u64 <= MOST_BYTES,
            "it is larger than 16 MiB"
        );
        // Windows marks its text files, and PowerShell's `>` writes UTF-16.
        let (text, _, is_damaged) = encoding_rs::UTF_8.decode(&bytes);
        ensure!(!is_damaged, "it is not UTF-8 or UTF-16 text");
        let table: Table =
            text.parse().map_err(|error: toml::de::Error| anyhow!("{}", error.to_string().trim_end()))?;
        table.iter().map(|(key, value)| Ok((key.replace('_', "-"), words(key, value)?))).collect()
    };
    read().with_context(|| format!("cannot read {}", path.display()))
}

fn words(key: &str, value: &Value) -> anyhow::Result<Vec<String>> {
    match value {
        Value::Array(items) => items.iter().map(|item| word(key, item)).collect(),
        // `[sweep]` with `beds = [4, 5]` is `--sweep beds=4,5`.
        Value::Table(axes) if key == "sweep" => axes
            .iter()
            .map(|(name, values)| Ok(format!("{name}={}", words(name, values)?.join(","))))
            .collect(),
        _ => Ok(vec![word(key, value)?]),
    }
}

fn word(key: &str, value: &Value) -> anyhow::Result<String> {
    Ok(match value {
        Value::String(text) => text.clone(),
        Value::Integer(number) => number.to_string(),
        Value::Float(number) => number.to_string(),
        Value::Boolean(is_on) => is_on.to_string(),
        Value::Datetime(time) => time.to_string(),
        Value::Array(_) | Value::Table(_) => {
            bail!("`{key}` must be a number, text, true or false, or a list of those")
        }
    })
}
