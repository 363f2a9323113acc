//! Groups and their members, all in one row. Admins are the members of the built-in group `admin`.

use std::sync::Arc;

use futures_util::FutureExt;
use penncloud_common::commands::{EditGroup, GroupList, Groups};
use penncloud_common::ids::AccountId;
use penncloud_common::model::{Group, MAX_GROUP_NAME_BYTES};
use penncloud_common::names::{UserName, comparable};
use penncloud_common::{Error, Result};
use serde::{Deserialize, Serialize};

use super::{ADMIN, Account, if_user_exists, refuse_for_admin};
use crate::Master;
use crate::table::{Key, Row, RowId, Table, cells};

/// Below every id that a row gives.
const ADMIN_GROUP: u64 = 1;
const MAX_GROUPS: usize = 10_000;
const MAX_MEMBERS: usize = 50_000;

#[derive(Serialize, Deserialize)]
struct GroupCell {
    id: u64,
    name: String,
    members: usize,
}

/// Keyed by account and then group.
#[derive(Serialize, Deserialize)]
struct Member;

/// Keyed by group and then account.
#[derive(Serialize, Deserialize)]
struct GroupMember;

cells!(GroupCell = Group, Member = Member, GroupMember = GroupMember);

fn group_key(name: &str) -> Key<GroupCell> {
    Key::new().raw(comparable(name).to_lowercase().as_bytes())
}

fn member_keys(account: AccountId, group: u64) -> (Key<Member>, Key<GroupMember>) {
    (Key::new().number(account.0).number(group), Key::new().number(group).number(account.0))
}

pub async fn is_admin(table: &Table, account: AccountId) -> Result<bool> {
    Ok(table.read(RowId::Groups).await?.get(&member_keys(account, ADMIN_GROUP).0).await?.is_some())
}

/// The ids of an account's groups, in order.
pub async fn of_member(table: &Table, account: AccountId) -> Result<Vec<u64>> {
    let groups = table
        .read(RowId::Groups)
        .await?
        .scan(Key::<Member>::new().number(account.0).first(MAX_GROUPS))
        .await?;
    Ok(groups.iter().map(|(key, _)| key.last_number()).collect())
}

/// A group's id, and its name as it was first spelled.
pub async fn find(table: &Table, name: &str) -> Result<(u64, String)> {
    let group = table.read(RowId::Groups).await?.get(&group_key(name)).await?;
    group.map(|group| (group.id, group.name)).ok_or_else(no_such_group)
}

fn no_such_group() -> Error {
    Error::conflict("there is no group of that name")
}

pub async fn set_admin(master: &Master, user: &UserName, is_admin: bool) -> Result<()> {
    let (add, remove) = if is_admin { (Some(user.clone()), None) } else { (None, Some(user.clone())) };
    change(master, EditGroup { add, remove, ..EditGroup::new(ADMIN.to_owned()) }).await
}

pub async fn edit(master: Arc<Master>, command: EditGroup) -> Result<()> {
    change(&master, command).await
}

struct Edit {
    name: String,
    /// Accounts, each with whether it is to be a member.
    members: Vec<(AccountId, bool)>,
    delete: bool,
    may_create: bool,
}

async fn change(master: &Master, EditGroup { name, add, remove, delete, existing }: EditGroup) -> Result<()> {
    let name = name.trim().to_owned();
    if !(1..=MAX_GROUP_NAME_BYTES).contains(&name.len()) || name.contains(char::is_control) {
        return Err(Error::bad_request(format!(
            "a group's name is 1 to {MAX_GROUP_NAME_BYTES} bytes of text"
        )));
    }
    if group_key(&name) == group_key(ADMIN) {
        if delete {
            return Err(Error::conflict(format!("the group '{ADMIN}' cannot be deleted")));
        }
        remove.iter().try_for_each(|user| refuse_for_admin(user, "stop being an admin"))?;
    }
    let mut edit =
        Edit { name, members: Vec::new(), delete, may_create: !existing && !delete && remove.is_none() };
    for (user, is_member) in [(add, true), (remove, false)] {
        if let Some(user) = user {
            edit.members.push((master.read_user(&user).await?.account_id(), is_member));
        }
    }
    master.table.change(RowId::Groups, edit, |row, edit| apply(row, edit).boxed()).await
}

async fn apply(row: &mut Row, edit: &Edit) -> Result<()> {
    let key = group_key(&edit.name);
    let mut group = match row.get(&key).await? {
        Some(group) => group,
        None if !edit.may_create => return Err(no_such_group()),
        None if all(row).await?.len() == MAX_GROUPS => {
            return Err(Error::too_large(format!("there are at most {MAX_GROUPS} groups")));
        }
        None => {
            let id = if key == group_key(ADMIN) { ADMIN_GROUP } else { row.new_id()? };
            GroupCell { id, name: edit.name.clone(), members: 0 }
        }
    };
    let leaving = if edit.delete { members_of(row, &group).await? } else { Vec::new() };
    for (account, is_member) in
        edit.members.iter().copied().chain(leaving.into_iter().map(|account| (account, false)))
    {
        let (by_account, by_group) = member_keys(account, group.id);
        group.members =
            group.members + usize::from(is_member) - usize::from(row.get(&by_account).await?.is_some());
        if is_member {
            row.put(&by_account, &Member);
            row.put(&by_group, &GroupMember);
        } else {
            row.remove(&by_account);
            row.remove(&by_group);
        }
    }
    if group.members > MAX_MEMBERS {
        return Err(Error::too_large(format!("a group has at most {MAX_MEMBERS} members")));
    }
    if edit.delete {
        row.remove(&key)
    } else {
        row.put(&key, &group)
    }
    Ok(())
}

async fn all(row: &Row) -> Result<Vec<GroupCell>> {
    Ok(row.scan(Key::new().first(MAX_GROUPS)).await?.into_iter().map(|(_, group)| group).collect())
}

async fn members_of(row: &Row, group: &GroupCell) -> Result<Vec<AccountId>> {
    let members = row.scan(Key::<GroupMember>::new().number(group.id).first(MAX_MEMBERS)).await?;
    Ok(members.iter().map(|(key, _)| AccountId(key.last_number())).collect())
}

pub async fn list(master: Arc<Master>, command: Groups) -> Result<GroupList> {
    let row = master.table.read(RowId::Groups).await?;
    let mut groups = Vec::new();
    let mut found = match &command.name {
        Some(name) if name.len() > MAX_GROUP_NAME_BYTES => Vec::new(),
        Some(name) => row.get(&group_key(name.trim())).await?.into_iter().collect(),
        None => all(&row).await?,
    };
    if let Some(user) = &command.of {
        let own = of_member(&master.table, master.read_user(user).await?.account_id()).await?;
        found.retain(|group| own.binary_search(&group.id).is_ok());
    }
    for group in found {
        let mut members = Vec::new();
        for account in if command.members { members_of(&row, &group).await? } else { Vec::new() } {
            let member = master.table.read(RowId::Account(account)).await?;
            members.extend(if_user_exists(Account::of(&member).await)?.map(|member| member.name));
        }
        members.sort();
        groups.push(Group { name: group.name, members });
    }
    Ok(GroupList::new(groups))
}
