//! Secrets that all frontends share, each as JSON under a name.

use penncloud_common::commands::Vault;
use penncloud_common::names::Secret;
use penncloud_common::{Error, Result};
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::Services;

impl Services {
    pub async fn secret<T: DeserializeOwned>(&self, name: &str) -> Result<Option<T>> {
        self.ask_vault(Vault::new(name.to_owned())).await
    }

    /// Sets it if it still is `old`, and returns what it is afterwards.
    pub async fn swap_secret<T: Serialize + DeserializeOwned>(
        &self,
        name: &str,
        old: Option<&T>,
        new: &T,
    ) -> Result<Option<T>> {
        let encode = |value: &T| Secret::new(serde_json::to_string(value).expect("secrets are plain data"));
        self.ask_vault(Vault { name: name.to_owned(), old: old.map(encode), new: Some(encode(new)) }).await
    }

    pub(crate) async fn set_secret<T: Serialize>(&self, name: &str, value: &T) -> Result<()> {
        let new = Some(Secret::new(serde_json::to_string(value).expect("secrets are plain data")));
        let old = self.0.cluster.ask(&Vault::new(name.to_owned())).await?.value;
        let kept = self.0.cluster.ask(&Vault { name: name.to_owned(), old, new: new.clone() }).await?.value;
        (kept == new).then_some(()).ok_or_else(|| Error::conflict(format!("another frontend has set {name}")))
    }

    async fn ask_vault<T: DeserializeOwned>(&self, command: Vault) -> Result<Option<T>> {
        let value = self.0.cluster.ask(&command).await?.value;
        // The parser's own words could quote the secret.
        (value.map(|value| serde_json::from_str(value.expose())).transpose())
            .map_err(|_| Error::conflict(format!("the secret {} cannot be read", command.name)))
    }
}
