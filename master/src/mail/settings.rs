//! A user's mail settings, and who has lately had an automatic reply.

use std::sync::Arc;
use std::time::Duration;

use futures_util::FutureExt;
use penncloud_common::commands::{Configured, Settings};
use penncloud_common::model::{Envelope, MailSettings};
use penncloud_common::time::Time;
use penncloud_common::{Error, Result};
use serde::{Deserialize, Serialize};

use super::addresses::split;
use crate::Master;
use crate::table::{Key, Row, cells};

const MAX_RULES: usize = 100;
const MAX_LINE_CHARS: usize = 200;
const MAX_TEXT_CHARS: usize = 10_000;
/// RFC 3834, section 2.
const AUTO_REPLY_INTERVAL: Duration = Duration::from_hours(7 * 24);

/// Its key is the address that was answered.
#[derive(Serialize, Deserialize)]
pub struct AutoReply {
    pub expires: Time,
}

cells!(MailSettings = MailSettings, AutoReply = AutoReply);

pub(super) async fn stored(row: &Row) -> Result<MailSettings> {
    Ok(row.get(&Key::new()).await?.unwrap_or_default())
}

pub async fn settings(master: Arc<Master>, command: Settings) -> Result<Configured> {
    let user = command.user.clone();
    Ok(Configured::new(if command == Settings::new(user.clone()) {
        stored(&master.read_user(&user).await?).await?
    } else {
        master.change_user(&user, command, |row, command| update(row, command).boxed()).await?
    }))
}

async fn update(row: &mut Row, command: &Settings) -> Result<MailSettings> {
    let (old, new) = (stored(row).await?, command.clone());
    let settings = MailSettings {
        identity: new.identity.unwrap_or(old.identity),
        rules: new.rules.unwrap_or(old.rules),
        vacation: new.vacation.unwrap_or(old.vacation),
    };
    check(&settings)?;
    row.put(&Key::new(), &settings);
    Ok(settings)
}

fn check(MailSettings { identity, rules, vacation }: &MailSettings) -> Result<()> {
    let tests = rules.iter().flat_map(|rule| &rule.tests).map(|test| ("a rule's text", &test.contains));
    for (what, line) in
        [("a name", &identity.name), ("a subject", &vacation.subject)].into_iter().chain(tests)
    {
        check_length(what, line, MAX_LINE_CHARS)?;
        if line.contains(char::is_control) {
            return Err(Error::bad_request(format!("{what} is one line")));
        }
    }
    check_length("a signature", &identity.signature, MAX_TEXT_CHARS)?;
    check_length("a vacation reply", &vacation.text, MAX_TEXT_CHARS)?;
    if rules.len() > MAX_RULES {
        return Err(Error::too_large(format!("an account has at most {MAX_RULES} rules")));
    }
    rules.iter().filter_map(|rule| rule.forward_to.as_ref()).try_for_each(|address| split(address).map(drop))
}

fn check_length(what: &str, text: &str, chars: usize) -> Result<()> {
    if text.chars().count() > chars {
        return Err(Error::too_large(format!("{what} has at most {chars} characters")));
    }
    Ok(())
}

/// Whether the envelope's recipient may have an automatic reply now. If so, it is their last for a while.
pub async fn begin_auto_reply(row: &mut Row, envelope: &Envelope) -> Result<bool> {
    let [address] = &envelope.recipients[..] else {
        return Err(Error::bad_request("an automatic reply has one recipient"));
    };
    split(address)?;
    let key = Key::<AutoReply>::new().text(&address.to_lowercase());
    if row.get(&key).await?.is_some_and(|last| last.expires > row.now()) {
        return Ok(false);
    }
    row.put(&key, &AutoReply { expires: row.now() + AUTO_REPLY_INTERVAL });
    Ok(true)
}
