//! Reads `penncloud.toml`, as any editor saves it.

use std::path::Path;

use anyhow::{Context, Result, anyhow, bail};
use clap::{Args, FromArgMatches};
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};
use toml::Value;

use super::Given;

pub const NAME: &str = "penncloud.toml";

pub fn read(path: &Path) -> Result<Given> {
    let bytes = std::fs::read(path).with_context(|| format!("cannot read {}", path.display()))?;
    let mut given =
        decode(&bytes).and_then(|text| parse(&text)).with_context(|| format!("in {}", path.display()))?;
    given.data = given.data.map(|data| path.with_file_name("").join(data));
    for file in [&mut given.key_file, &mut given.tls_cert, &mut given.tls_key, &mut given.acme_root]
        .into_iter()
        .flatten()
    {
        *file = path.with_file_name("").join(&file);
    }
    Ok(given)
}

fn decode(bytes: &[u8]) -> Result<String> {
    // Without a byte-order mark, UTF-16 shows in the first character, which in TOML is ASCII.
    let (encoding, mark) = Encoding::for_bom(bytes).unwrap_or(match bytes {
        [0, 1..=255, ..] => (UTF_16BE, 0),
        [1..=255, 0, ..] => (UTF_16LE, 0),
        _ => (UTF_8, 0),
    });
    let (text, is_damaged) = encoding.decode_without_bom_handling(&bytes[mark..]);
    let text = text.replace("\r\n", "\n").replace('\r', "\n");
    // An old code page can do no harm in a comment.
    let is_unreadable =
        |line: &str| line.contains(char::REPLACEMENT_CHARACTER) && !line.trim_start().starts_with('#');
    match text.lines().position(is_unreadable).filter(|_| is_damaged) {
        Some(index) => bail!("line {} is not {}; save the file as UTF-8", index + 1, encoding.name()),
        None => Ok(text),
    }
}

fn parse(text: &str) -> Result<Given> {
    // The library's own message quotes the line, which may hold a password.
    let table: toml::Table = text.parse().map_err(|error: toml::de::Error| {
        let line = error.span().map_or(1, |span| text[..span.start].matches('\n').count() + 1);
        let has_odd_space = text.lines().nth(line - 1).is_some_and(|line| line.contains('\u{a0}'));
        let cause = if has_odd_space { "it has a no-break space" } else { error.message() };
        anyhow!("line {line} is not TOML, as in `domain = \"example.org\"`: {cause}")
    })?;
    let flags =
        Given::augment_args(clap::Command::new(NAME)).no_binary_name(true).mut_args(|flag| flag.env(None));
    let mut given = Given::default();
    for (key, value) in table {
        if !flags.get_arguments().any(|flag| flag.get_id() == &key.replace('-', "_")) {
            bail!("there is no setting '{key}'; `penncloud --help` lists them");
        }
        let value = as_flag_value(&value)
            .ok_or_else(|| anyhow!("'{key}' takes text, a whole number, true or false, or a list"))?;
        let matches = flags.clone().try_get_matches_from([format!("--{}={value}", key.replace('_', "-"))]);
        let one = matches.and_then(|matches| Given::from_arg_matches(&matches)).map_err(|error| {
            let cause = std::error::Error::source(&error).map(ToString::to_string).or_else(|| {
                error.get(clap::error::ContextKind::ValidValue).map(|valid| format!("it is one of {valid}"))
            });
            anyhow!("'{key}' cannot be '{value}': {}", cause.unwrap_or_else(|| error.kind().to_string()))
        })?;
        given = one.or(given);
    }
    Ok(given)
}

fn as_flag_value(value: &Value) -> Option<String> {
    match value {
        Value::String(text) => Some(text.clone()),
        Value::Integer(number) => Some(number.to_string()),
        Value::Boolean(switch) => Some(switch.to_string()),
        Value::Array(items) => Some(items.iter().map(as_flag_value).collect::<Option<Vec<_>>>()?.join(",")),
        _ => None,
    }
}
