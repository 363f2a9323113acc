//! `AUTH` (RFC 4954).

use std::io;
use std::net::IpAddr;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use penncloud_common::Error;
use penncloud_common::model::Profile;
use penncloud_services::Services;
use smtp_proto::{AUTH_LOGIN, AUTH_PLAIN};

use super::reply::{Answer, Reply};
use super::stream::Stream;
use crate::sasl::{Login, Mechanism};

pub async fn exchange(stream: &mut Stream, mechanism: u64, initial: String) -> io::Result<Answer<Login>> {
    let mechanism = match mechanism {
        AUTH_PLAIN => Mechanism::Plain,
        AUTH_LOGIN => Mechanism::Login,
        _ => return Ok(Err(Reply::new(504, "5.5.4 Use PLAIN or LOGIN"))),
    };
    let mut initial = Some(initial.into_bytes()).filter(|initial| !initial.is_empty());
    let mut responses = Vec::new();
    for prompt in mechanism.prompts() {
        let line = match initial.take() {
            Some(initial) => Ok(initial),
            None => {
                stream.send(&Reply::new(334, STANDARD.encode(prompt))).await?;
                stream.line().await?
            }
        };
        match line.and_then(|line| decode(line.trim_ascii())) {
            Ok(response) => responses.push(response),
            Err(refusal) => return Ok(Err(refusal)),
        }
    }
    Ok(mechanism.login(&responses).ok_or_else(wrong_login))
}

fn decode(response: &[u8]) -> Answer<String> {
    if response == b"*" {
        return Err(Reply::new(501, "5.7.0 Cancelled"));
    }
    let text = STANDARD.decode(response).ok().and_then(|bytes| String::from_utf8(bytes).ok());
    text.ok_or_else(|| Reply::new(501, "5.5.2 Expected UTF-8 in base64"))
}

fn wrong_login() -> Reply {
    Reply::new(535, "5.7.8 Wrong user name or password")
}

pub async fn verify(login: Login, services: &Services, peer: IpAddr) -> Answer<Profile> {
    login.verify(services, peer).await.map_err(|error| match error {
        Error::LoginSuspended => Reply::new(454, "4.7.0 Too many wrong passwords; try again later"),
        error if error.is_temporary() => Reply::new(454, "4.7.0 Cannot check passwords now"),
        _ => wrong_login(),
    })
}
