//! Who a user is in their mail: name, signature and addresses.

use penncloud_common::Result;
use penncloud_common::commands::Alias;
use penncloud_common::model::{Correspondent, Identity};

use super::Writer;
use crate::mail::SendError;

#[derive(Default)]
pub struct Persona {
    pub identity: Identity,
    /// The main one, then the aliases.
    pub addresses: Vec<String>,
}

impl Writer<'_> {
    pub async fn persona(&self) -> Result<Persona> {
        let (mail, unchanged) = (self.mail(), Alias::new(self.user().clone()));
        let (settings, aliases) = tokio::try_join!(mail.settings(self.user()), mail.aliases(&unchanged))?;
        let aliases = aliases.iter().map(|alias| format!("{alias}@{}", mail.domain()));
        let addresses = [self.sender.address.clone()].into_iter().chain(aliases).collect();
        Ok(Persona { identity: settings.identity, addresses })
    }

    /// What `From` says for the chosen address.
    pub(super) async fn author(&self, chosen: &str) -> Result<Correspondent, SendError> {
        let name = self.mail().settings(self.user()).await?.identity.name;
        if chosen.is_empty() {
            return Ok(Correspondent { name, address: self.sender.address.clone() });
        }
        let own = self.mail().own_among(self.user(), vec![chosen.to_owned()]).await?.pop();
        let address = own.ok_or_else(|| SendError::NotOwnAddress(chosen.to_owned()))?;
        Ok(Correspondent { name, address: untagged(&address) })
    }
}

/// One of the user's addresses as the compose form offers it.
pub(super) fn untagged(address: &str) -> String {
    let (name, domain) = address.rsplit_once('@').unwrap_or_default();
    format!("{}@{domain}", name.split_once('+').map_or(name, |(name, _)| name)).to_lowercase()
}

impl Persona {
    /// Room to write, and the signature beneath it (RFC 3676, section 4.3).
    pub(super) fn signed_text(&self) -> String {
        let signature = self.identity.signature.replace("\r\n", "\n");
        let signature = signature.trim_end();
        match signature.strip_prefix("-- \n").or(signature.strip_prefix("--\n")).unwrap_or(signature) {
            "" => String::new(),
            signature => format!("\n\n-- \n{signature}"),
        }
    }
}
