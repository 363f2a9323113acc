//! Whose address is this? `SEND` and `RESOLVE`.

use std::sync::Arc;

use penncloud_common::commands::{Destination, Resolve, Resolved, SendMail, Wishes};
use penncloud_common::model::{MailSettings, Reach};
use penncloud_common::names::UserName;
use penncloud_common::{Error, Result};

use super::settings;
use crate::{Master, accounts, quota};

/// RFC 5321, section 4.5.3.1.3, less the angle brackets.
const MAX_ADDRESS_BYTES: usize = 254;

pub async fn resolve(master: Arc<Master>, Resolve { address, inbox }: Resolve) -> Result<Resolved> {
    let receiver = local_receiver(&master, &address).await?;
    let mut resolved = Resolved::new(if receiver.is_some() { Reach::Local } else { Reach::Remote });
    if let Some(user) = receiver.as_ref().filter(|_| inbox) {
        let row = master.read_user(user).await?;
        let MailSettings { rules, vacation, .. } = settings::stored(&row).await?;
        resolved.room = quota::room(&row, master.config.default_quota).await?;
        resolved.plain = rules.is_empty() && vacation == Default::default();
    }
    Ok(Resolved { receiver, ..resolved })
}

pub async fn send(master: Arc<Master>, SendMail { user, address }: SendMail) -> Result<Destination> {
    master.read_user(&user).await?;
    Ok(match local_receiver(&master, &address).await? {
        None => Destination::new(Reach::Remote, master.servers.submission_port().await?),
        receiver => Destination {
            reach: Reach::Local,
            url: master.servers.any_node(&Wishes::new()).await?.url,
            receiver,
        },
    })
}

/// `None` for an address in another domain.
async fn local_receiver(master: &Master, address: &str) -> Result<Option<UserName>> {
    // RFC 5321, section 4.5.1: `postmaster` always exists, also without a domain.
    let is_postmaster = |name: &str| name.eq_ignore_ascii_case("postmaster");
    if is_postmaster(address) {
        return Ok(Some(accounts::admin_name()));
    }
    let (name, domain) = split(address)?;
    if !master.config.domains.contains(&domain.to_lowercase()) {
        return Ok(None);
    }
    // RFC 5233: `ann+shop` is `ann`.
    let name = name.split_once('+').map_or(name, |(name, _)| name);
    if is_postmaster(name) {
        return Ok(Some(accounts::admin_name()));
    }
    let name: UserName = name.parse().map_err(|_| Error::UnknownUser)?;
    match accounts::holder_of(master, &name).await {
        // RFC 2142. The operator may give this one to somebody else.
        Err(Error::UnknownUser) if name.as_str() == "abuse" => Ok(Some(accounts::admin_name())),
        holder => holder.map(Some),
    }
}

/// The name and the domain.
pub(super) fn split(address: &str) -> Result<(&str, &str)> {
    let malformed = || Error::bad_request("a mail address is name@domain");
    let (name, domain) = address.rsplit_once('@').ok_or_else(malformed)?;
    let is_quoted = name.len() >= 2 && name.starts_with('"') && name.ends_with('"');
    let is_plain = |text: &str| {
        !text.is_empty() && !text.contains(|c: char| c.is_whitespace() || "<>()@,;\"".contains(c))
    };
    let is_well_formed = address.len() <= MAX_ADDRESS_BYTES
        && !address.contains(char::is_control)
        && (is_quoted || is_plain(name))
        && domain.split('.').all(is_plain);
    is_well_formed.then_some((name, domain)).ok_or_else(malformed)
}
