//! Making, listing and revoking grants.

use std::collections::HashSet;
use std::sync::Arc;

use futures_util::FutureExt;
use penncloud_common::commands::{GrantList, Granted, Grants, Share};
use penncloud_common::ids::{AccountId, RequestId};
use penncloud_common::model::{Grant, Grantee, Right};
use penncloud_common::names::{Kind, Path, Secret, UserName};
use penncloud_common::time::Time;
use penncloud_common::{Error, Result};
use serde::{Deserialize, Serialize};

use super::access::{Reach, in_drive};
use super::links::Link;
use super::received;
use crate::Master;
use crate::accounts::groups;
use crate::drive::{Chain, EntryCell};
use crate::table::{Key, Rewrite, Row, RowId, cells};

const MAX_GRANTS_PER_ENTRY: usize = 200;
/// The most that one reply lists.
const MAX_LISTED_GRANTS: usize = 10_000;

#[derive(Clone, Serialize, Deserialize)]
pub struct GrantCell {
    pub id: u64,
    pub entry: u64,
    pub holder: Holder,
    pub right: Right,
    created: Time,
    expires: Option<Time>,
    request: Option<RequestId>,
}

/// By id, so that a later user or group of the same name inherits nothing.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub enum Holder {
    User { account: AccountId, name: UserName },
    Group { id: u64, name: String },
    Link(Link),
}

/// Leads to a grant from its id, or from the hash of its link's token.
#[derive(Serialize, Deserialize)]
pub struct Pointer {
    entry: u64,
    grant: u64,
}

cells!(GrantCell = Grant, Pointer = GrantPointer);

fn grant_key(entry: u64, grant: u64) -> Key<GrantCell> {
    Key::new().number(entry).number(grant)
}

fn id_pointer(grant: u64) -> Key<Pointer> {
    Key::new().byte(0).number(grant)
}

pub fn token_pointer(token_hash: &str) -> Key<Pointer> {
    Key::new().byte(1).raw(token_hash.as_bytes())
}

impl GrantCell {
    pub async fn on(row: &Row, entry: &EntryCell) -> Result<Vec<Self>> {
        if !entry.is_shared {
            return Ok(Vec::new());
        }
        Self::on_id(row, entry.id).await
    }

    pub async fn on_id(row: &Row, entry: u64) -> Result<Vec<Self>> {
        let grants = row.scan(Key::new().number(entry).first(MAX_GRANTS_PER_ENTRY)).await?;
        Ok(grants.into_iter().map(|(_, grant)| grant).collect())
    }

    pub async fn behind(row: &Row, pointer: &Key<Pointer>) -> Result<Option<Self>> {
        match row.get(pointer).await? {
            Some(Pointer { entry, grant }) => row.get(&grant_key(entry, grant)).await,
            None => Ok(None),
        }
    }

    pub fn is_live(&self, row: &Row) -> bool {
        self.expires.is_none_or(|expires| expires > row.now())
    }

    fn pointers(&self) -> impl Iterator<Item = Key<Pointer>> {
        let by_token =
            if let Holder::Link(link) = &self.holder { Some(token_pointer(&link.token_hash)) } else { None };
        by_token.into_iter().chain([id_pointer(self.id)])
    }

    fn save(&self, row: &mut Row) {
        row.put(&grant_key(self.entry, self.id), self);
        self.pointers().for_each(|key| row.put(&key, &Pointer { entry: self.entry, grant: self.id }));
    }

    fn erase(&self, row: &mut Row) {
        row.remove(&grant_key(self.entry, self.id));
        self.pointers().for_each(|key| row.remove(&key));
    }

    fn describe(self, row: &Row, chain: &Chain, cluster_key: &Secret) -> Grant {
        let Self { id, right, created, expires, .. } = self;
        let (to, has_password, token) = match self.holder {
            Holder::User { name, .. } => (Grantee::User(name), false, None),
            Holder::Group { name, .. } => (Grantee::Group(name), false, None),
            Holder::Link(link) => {
                (Grantee::Link, link.password_hash.is_some(), link.token(row.account_id(), cluster_key))
            }
        };
        Grant {
            id,
            path: chain.path(),
            entry: chain.entry().describe(),
            to,
            right,
            created,
            expires,
            has_password,
            token,
        }
    }
}

pub async fn share(master: Arc<Master>, command: Share) -> Result<Granted> {
    let Share { user, path, to, right, password, expires, request } = command;
    let row = master.read_user(&user).await?;
    let (owner, entry) = (row.account_id(), shareable(&row, &path, right).await?.entry().id);
    let holder = match (to, right) {
        (Grantee::Link, Right::Write) => {
            return Err(Error::bad_request("a link is for reading or for dropping files in"));
        }
        (Grantee::Link, _) => Holder::Link(Link::generate(&master, owner, password).await?),
        _ if right == Right::Drop || password.is_some() => {
            return Err(Error::bad_request("only a link can have a password, or be for dropping files in"));
        }
        (Grantee::User(name), _) if name == user => return Err(Error::bad_request("it is yours already")),
        (Grantee::User(name), _) => {
            let account = master.read_user(&name).await?.account_id();
            received::leave_hint(&master, RowId::Account(account), owner, entry).await?;
            Holder::User { account, name }
        }
        (Grantee::Group(name), _) => {
            let (id, name) = groups::find(&master.table, &name).await?;
            received::leave_hint(&master, RowId::Group(id), owner, entry).await?;
            Holder::Group { id, name }
        }
    };
    if expires.is_some_and(|expires| expires <= row.now()) {
        return Err(Error::bad_request("the expiry date has passed"));
    }
    let grant = GrantCell { id: 0, entry, holder, right, created: row.now(), expires, request };
    master
        .change_user(&user, (grant, master.key.clone()), |row, (grant, key)| record(row, grant, key).boxed())
        .await
}

async fn shareable(row: &Row, path: &Path, right: Right) -> Result<Chain> {
    match Reach::OWNER.resolve(row, path, Kind::Drive).await?.ok_or(Error::FileNotFound)? {
        chain if chain.is_root() => {
            Err(Error::bad_request("the whole drive cannot be shared; share a folder"))
        }
        chain if right == Right::Drop && !chain.entry().is_folder => {
            Err(Error::bad_request("files can be dropped only into a folder"))
        }
        chain => Ok(chain),
    }
}

async fn record(row: &mut Row, new: &GrantCell, cluster_key: &Secret) -> Result<Granted> {
    let chain = in_drive(row, new.entry).await?.ok_or(Error::FileNotFound)?;
    let earlier = GrantCell::on(row, chain.entry()).await?;
    if let Some(repeated) = earlier.iter().find(|grant| new.request.is_some() && grant.request == new.request)
    {
        return Ok(Granted::new(repeated.clone().describe(row, &chain, cluster_key)));
    }
    let id = match earlier.iter().find(|grant| grant.holder == new.holder) {
        Some(same) => same.id,
        None if earlier.len() < MAX_GRANTS_PER_ENTRY => row.new_id()?,
        None => {
            return Err(Error::too_large(format!(
                "a file or folder has at most {MAX_GRANTS_PER_ENTRY} shares and links"
            )));
        }
    };
    let grant = GrantCell { id, ..new.clone() };
    grant.save(row);
    let chain = mark(row, chain, true);
    Ok(Granted::new(grant.describe(row, &chain, cluster_key)))
}

fn mark(row: &mut Row, chain: Chain, is_shared: bool) -> Chain {
    let entry = EntryCell { is_shared, ..chain.entry().clone() };
    chain.rewrite(row, entry)
}

/// A grant that is gone already is no error.
pub async fn revoke(row: &mut Row, id: u64) -> Result<()> {
    let Some(grant) = GrantCell::behind(row, &id_pointer(id)).await? else { return Ok(()) };
    grant.erase(row);
    if GrantCell::on_id(row, grant.entry).await?.is_empty()
        && let Some(chain) = Chain::by_id(row, grant.entry).await?
    {
        mark(row, chain, false);
    }
    Ok(())
}

/// For an entry that is leaving the table.
pub async fn revoke_all(row: &mut Row, entry: &EntryCell) -> Result<()> {
    GrantCell::on(row, entry).await?.iter().for_each(|grant| grant.erase(row));
    Ok(())
}

/// For `recover`: revokes the grants that have lost their entry. Returns the entries that have some.
pub async fn keep_grants(draft: &mut Rewrite, exists: impl Fn(u64) -> bool) -> Result<HashSet<u64>> {
    let (mut grants, mut shared) = (draft.cells::<GrantCell>().await?, HashSet::new());
    while let Some((_, grant)) = grants.next().await? {
        if exists(grant.entry) {
            shared.insert(grant.entry);
        } else {
            grant.erase(&mut draft.row);
            draft.step().await?;
        }
    }
    Ok(shared)
}

pub async fn grants(master: Arc<Master>, Grants { user, path }: Grants) -> Result<GrantList> {
    let row = master.read_user(&user).await?;
    let mut cells = Vec::new();
    match path {
        None => cells
            .extend(row.scan(Key::new().first(MAX_LISTED_GRANTS)).await?.into_iter().map(|(_, grant)| grant)),
        Some(path) => {
            for entry in Reach::OWNER
                .resolve(&row, &path, Kind::Drive)
                .await?
                .ok_or(Error::FileNotFound)?
                .entries()
                .rev()
            {
                cells.extend(GrantCell::on(&row, entry).await?);
            }
        }
    }
    let mut grants = Vec::new();
    for grant in cells {
        if let Some(chain) = in_drive(&row, grant.entry).await? {
            grants.push(grant.describe(&row, &chain, &master.key));
        }
    }
    Ok(GrantList::new(grants))
}
