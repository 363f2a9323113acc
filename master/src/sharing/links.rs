//! Links. A token is the owner's account id and 128 secret bits, in hex.
//!
//! The table has only the token's hash, and a salt from which the cluster key makes the token again. So the
//! owner can copy a link later, while a copy of the table alone opens nothing. A link that is restored under
//! another key gets a mask, which turns what that key makes into the token that it had.

use std::sync::Arc;

use penncloud_common::commands::{OpenLink, OpenedLink};
use penncloud_common::ids::{AccountId, random_bytes};
use penncloud_common::model::{Entry, PASSWORD_CHARS, Right, Shared};
use penncloud_common::names::Secret;
use penncloud_common::{Error, Result};
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use super::access::in_drive;
use super::grants::{GrantCell, Holder, token_pointer};
use crate::Master;
use crate::accounts::{Account, if_user_exists, lockout};
use crate::drive::Chain;
use crate::table::{Row, RowId};

const ACCOUNT_DIGITS: usize = 16;

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct Link {
    salt: String,
    mask: [u64; 2],
    pub token_hash: String,
    pub password_hash: Option<String>,
}

/// 128 bits of SHA-256. Cut short, it cannot be extended as the whole digest could.
fn digest_bits(parts: &[&str]) -> u128 {
    Sha256::digest(parts.join("\n"))[..16].iter().fold(0, |bits, &byte| bits << 8 | u128::from(byte))
}

fn digest(parts: &[&str]) -> String {
    format!("{:032x}", digest_bits(parts))
}

/// All that links need of the cluster key, and all of it that a backup has.
pub fn link_key(cluster_key: &Secret) -> Secret {
    Secret::new(digest(&["links", cluster_key.expose()]))
}

impl Link {
    pub async fn generate(master: &Master, owner: AccountId, password: Option<Secret>) -> Result<Self> {
        let password_hash = match password {
            Some(password) if (1..=*PASSWORD_CHARS.end()).contains(&password.expose().chars().count()) => {
                Some(master.passwords.hash_any(password).await?)
            }
            Some(_) => return Err(Error::PasswordFormat),
            None => None,
        };
        let salt = hex::encode(random_bytes::<16>());
        let link = Self { salt, mask: [0; 2], token_hash: String::new(), password_hash };
        Ok(Self { token_hash: digest(&[link.derive_token(owner, &link_key(&master.key)).expose()]), ..link })
    }

    fn secret_bits(&self, link_key: &Secret) -> u128 {
        digest_bits(&[link_key.expose(), &self.salt])
            ^ (u128::from(self.mask[0]) << 64 | u128::from(self.mask[1]))
    }

    fn derive_token(&self, owner: AccountId, link_key: &Secret) -> Secret {
        Secret::new(format!("{owner}{:032x}", self.secret_bits(link_key)))
    }

    fn token_under(&self, owner: AccountId, link_key: &Secret) -> Option<Secret> {
        Some(self.derive_token(owner, link_key)).filter(|token| digest(&[token.expose()]) == self.token_hash)
    }

    /// `None` if the cluster has another key by now.
    pub fn token(&self, owner: AccountId, cluster_key: &Secret) -> Option<Secret> {
        self.token_under(owner, &link_key(cluster_key))
    }

    /// The same link under a `new` link key, if it is one of the `old`.
    pub fn rekeyed(&self, owner: AccountId, old: &Secret, new: &Secret) -> Option<Self> {
        self.token_under(owner, old)?;
        let mask = self.secret_bits(old) ^ digest_bits(&[new.expose(), &self.salt]);
        Some(Self { mask: [(mask >> 64) as u64, mask as u64], ..self.clone() })
    }
}

fn password_hash(grant: &GrantCell) -> Option<&str> {
    if let Holder::Link(link) = &grant.holder { link.password_hash.as_deref() } else { None }
}

/// What shows that the link's password has been given, if it has one, so that Argon2 runs only once.
pub fn pass_for(grant: &GrantCell, token: &Secret) -> Option<Secret> {
    password_hash(grant).map(|hash| Secret::new(digest(&["pass", token.expose(), hash])))
}

/// The live link with this token, and what it leads to.
pub async fn find(row: &Row, token: &Secret) -> Result<(GrantCell, Chain)> {
    let grant = GrantCell::behind(row, &token_pointer(&digest(&[token.expose()]))).await?;
    let grant = grant.filter(|grant| grant.is_live(row)).ok_or(Error::FileNotFound)?;
    let chain = in_drive(row, grant.entry).await?.ok_or(Error::FileNotFound)?;
    Ok((grant, chain))
}

pub async fn open_link(
    master: Arc<Master>,
    OpenLink { token, password, pass, client }: OpenLink,
) -> Result<OpenedLink> {
    master.restore.check_open()?;
    let account = token
        .expose()
        .get(..ACCOUNT_DIGITS)
        .and_then(|digits| digits.parse().ok())
        .ok_or(Error::FileNotFound)?;
    let row = master.table.read(RowId::Account(account)).await?;
    let owner = if_user_exists(Account::of(&row).await)?.ok_or(Error::FileNotFound)?.name;
    let (grant, chain) = find(&row, &token).await?;
    let expected = pass_for(&grant, &token);
    if expected.is_some() && expected != pass {
        let check = master
            .passwords
            .verify(password.ok_or(Error::PasswordIncorrect)?, password_hash(&grant).map(String::from));
        if !lockout::guard(
            &master.table,
            &format!("link {account} {}", grant.id),
            client.map(lockout::Origin::Address),
            check,
        )
        .await?
        {
            return Err(Error::PasswordIncorrect);
        }
    }
    let mut entry = chain.entry().describe();
    if grant.right == Right::Drop {
        entry = Entry { size: 0, children: 0, version: 0, modified: entry.created, ..entry };
    }
    Ok(OpenedLink { shared: Shared { owner, entry, right: grant.right }, pass: expected })
}
