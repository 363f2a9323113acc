//! The `--table` setting: a URL as libpq reads it, with a `schema` beside its parameters.

use std::fmt;
use std::str::FromStr;
use std::time::Duration;

use penncloud_common::names::Secret;
use percent_encoding::percent_decode_str;
use tokio_postgres::Config;
use tokio_postgres_rustls::MakeRustlsConnect;

use super::session::describe;
use super::tls;

const DEFAULT_SCHEMA: &str = "penncloud";
const MAX_HOSTS: usize = 16;
/// After this long without a word from a host, its kernel included, a connection counts as lost.
const SILENCE: Duration = Duration::from_secs(4);

/// `Display` leaves out the password.
#[derive(Clone)]
pub struct TableUrl {
    text: Secret,
    pub(super) hosts: Vec<Host>,
}

#[derive(Clone)]
pub(super) struct Host {
    pub name: String,
    pub config: Config,
    pub tls: MakeRustlsConnect,
    /// It needs no escaping.
    pub schema: String,
}

impl TableUrl {
    pub fn text(&self) -> &Secret {
        &self.text
    }
}

impl fmt::Display for TableUrl {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let names: Vec<_> = self.hosts.iter().map(|host| host.name.as_str()).collect();
        write!(f, "PostgreSQL at {}", names.join(", "))
    }
}

/// What tokio-postgres does not read, or not as libpq does.
#[derive(Default)]
struct Parameters<'a> {
    mode: Option<String>,
    roots: Option<String>,
    schema: Option<String>,
    others: Vec<&'a str>,
}

impl<'a> Parameters<'a> {
    fn parse(query: &'a str) -> Result<Self, String> {
        let mut parameters = Self::default();
        for parameter in query.split('&').filter(|parameter| !parameter.is_empty()) {
            let (name, value) = parameter.split_once('=').unwrap_or((parameter, ""));
            let value = Some(percent_decode_str(value).decode_utf8_lossy().into_owned());
            match name {
                "sslmode" => parameters.mode = value,
                "sslrootcert" => parameters.roots = value,
                "schema" => parameters.schema = value,
                // The primary is always what is looked for.
                "target_session_attrs" => {}
                "host" | "hostaddr" | "port" => {
                    return Err("hosts and ports go before the database's name; write a socket's folder \
                                as in postgres://user@%2Frun%2Fpostgresql/database"
                        .into());
                }
                _ => parameters.others.push(parameter),
            }
        }
        Ok(parameters)
    }

    fn schema(&self) -> Result<String, String> {
        let schema = self.schema.as_deref().unwrap_or(DEFAULT_SCHEMA);
        let is_plain = (1..=63).contains(&schema.len())
            && schema.bytes().all(|byte| matches!(byte, b'a'..=b'z' | b'0'..=b'9' | b'_'));
        is_plain.then(|| schema.to_owned()).ok_or("a schema's name has 1 to 63 of a-z, 0-9 and _".into())
    }
}

impl FromStr for TableUrl {
    /// It never repeats the password.
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let text = text.trim();
        let malformed = || {
            "it is written as postgres://user:password@host:5432,other:5432/database, \
             with any of / ? @ % in the password escaped as %2F %3F %40 %25"
                .to_owned()
        };
        let rest = ["postgres://", "postgresql://"].iter().find_map(|scheme| text.strip_prefix(scheme));
        let rest = rest.ok_or_else(malformed)?;
        let (rest, query) = rest.split_once('?').unwrap_or((rest, ""));
        let (authority, database) = rest.split_once('/').unwrap_or((rest, ""));
        let (login, names) = authority.split_once('@').ok_or_else(malformed)?;
        let names: Vec<_> = names.split(',').collect();
        if names.len() > MAX_HOSTS || names.iter().any(|name| name.is_empty() || name.contains('@')) {
            return Err(malformed());
        }
        let parameters = Parameters::parse(query)?;
        let (mode, tls) = tls::connector(parameters.mode.as_deref(), parameters.roots.as_deref())?;
        let host = |name: &str| {
            let url = format!("postgres://{login}@{name}/{database}?{}", parameters.others.join("&"));
            let mut config: Config = url.parse().map_err(|error| describe(&error))?;
            if config.get_application_name().is_none() {
                config.application_name("penncloud");
            }
            config.ssl_mode(mode).tcp_user_timeout(SILENCE);
            config.keepalives_idle(SILENCE / 4).keepalives_interval(SILENCE / 4).keepalives_retries(3);
            let name = percent_decode_str(name).decode_utf8_lossy().into_owned();
            Ok(Host { name, config, tls: tls.clone(), schema: parameters.schema()? })
        };
        Ok(Self {
            text: Secret::new(text),
            hosts: names.into_iter().map(host).collect::<Result<_, String>>()?,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_host_gets_the_login_and_the_parameters() {
        let url = "postgresql://ann:p%40ss@one,[::1]:6000/mail?sslmode=require&schema=s1&options=-cx%3D1";
        let url: TableUrl = url.parse().unwrap();
        assert_eq!(url.to_string(), "PostgreSQL at one, [::1]:6000");
        for (Host { config, schema, .. }, port) in url.hosts.iter().zip([5432, 6000]) {
            assert_eq!((config.get_ports(), config.get_password()), (&[port][..], Some(&b"p@ss"[..])));
            assert_eq!((config.get_dbname(), config.get_options()), (Some("mail"), Some("-cx=1")));
            assert_eq!(schema, "s1");
        }
    }

    #[test]
    fn a_refusal_names_the_cause_and_not_the_password() {
        for (url, cause) in [
            ("mysql://ann:secret@one/db", "postgres://"),
            ("postgres://ann:secret/x@one/db", "%2F"),
            ("postgres://ann:x@secret@one/db", "%40"),
            ("postgres://ann:secret@one,/db", "host:5432"),
            ("postgres://ann:secret@one:port/db", "port"),
            ("postgres://ann:secret@one/db?sslmode=yes", "verify-full"),
            ("postgres://ann:secret@one/db?sslrootcert=/no/file", "/no/file"),
            ("postgres://ann:secret@one/db?schema=a;b", "schema"),
            ("postgres://ann:secret@one/db?colour=red", "colour"),
        ] {
            let refusal = url.parse::<TableUrl>().err().unwrap();
            assert!(refusal.contains(cause) && !refusal.contains("secret"), "{url}: {refusal}");
        }
    }
}
