//! Groups, which users share with. The wire's one command makes a group whenever it is named, so here a
//! mistyped name is caught first.

use penncloud_common::commands::{EditGroup, Groups};
use penncloud_common::model::Group;
use penncloud_common::names::{UserName, comparable};
use penncloud_common::{Error, Result};

use crate::console::Console;

/// Its members are the admins. The account of the same name is always one.
pub const ADMIN_GROUP: &str = "admin";

impl Console {
    /// By name, each with its members.
    pub async fn groups(&self) -> Result<Vec<Group>> {
        Ok(self.0.ask(&Groups { members: true, ..Groups::new() }).await?.groups)
    }

    pub async fn find_group(&self, name: &str) -> Result<Option<Group>> {
        let folded = |name: &str| comparable(name.trim()).to_lowercase();
        Ok(self.groups().await?.into_iter().find(|group| folded(&group.name) == folded(name)))
    }

    pub async fn group(&self, name: &str) -> Result<Group> {
        self.find_group(name).await?.ok_or_else(|| Error::conflict("there is no group of that name"))
    }

    pub async fn create_group(&self, name: &str) -> Result<()> {
        match self.find_group(name).await? {
            Some(group) => Err(Error::conflict(format!("there is a group {} already", group.name))),
            None => self.0.ask(&EditGroup::new(name.to_owned())).await,
        }
    }

    pub async fn delete_group(&self, name: &str) -> Result<()> {
        self.0.ask(&EditGroup { delete: true, ..EditGroup::new(name.to_owned()) }).await
    }

    /// Adds nobody unless they all exist.
    pub async fn add_members(&self, group: &Group, users: &[UserName]) -> Result<()> {
        for user in users {
            match self.update_user(user.clone(), None, None).await {
                Err(Error::UnknownUser) => return Err(Error::conflict(format!("there is no user {user}"))),
                found => found.map(drop)?,
            }
        }
        for user in users {
            self.0.ask(&EditGroup { add: Some(user.clone()), ..EditGroup::new(group.name.clone()) }).await?;
        }
        Ok(())
    }

    /// Removes nobody unless they are all members.
    pub async fn remove_members(&self, group: &Group, users: &[UserName]) -> Result<()> {
        if let Some(user) = users.iter().find(|user| !group.members.contains(user)) {
            return Err(Error::conflict(format!("there is no member {user} in {}", group.name)));
        }
        for user in users {
            self.0
                .ask(&EditGroup { remove: Some(user.clone()), ..EditGroup::new(group.name.clone()) })
                .await?;
        }
        Ok(())
    }
}
