//! Groups and their members. Names are compared in any letter case.

use penncloud_common::Result;
use penncloud_common::commands::{EditGroup, Groups};
use penncloud_common::model::Group;
use penncloud_common::names::UserName;

use crate::Accounts;

impl Accounts<'_> {
    /// The names of all groups, or of one user's.
    pub async fn groups(&self, of: Option<&UserName>) -> Result<Vec<String>> {
        let groups = self.cluster.ask(&Groups { of: of.cloned(), ..Groups::new() }).await?.groups;
        Ok(groups.into_iter().map(|group| group.name).collect())
    }

    /// With its members.
    pub async fn group(&self, name: &str) -> Result<Option<Group>> {
        let query = Groups { name: Some(name.to_owned()), members: true, of: None };
        Ok(self.cluster.ask(&query).await?.groups.pop())
    }

    pub async fn is_member(&self, user: &UserName, group: &str) -> Result<bool> {
        let query = Groups { name: Some(group.to_owned()), members: false, of: Some(user.clone()) };
        Ok(!self.cluster.ask(&query).await?.groups.is_empty())
    }

    /// Does nothing if it exists.
    pub async fn create_group(&self, name: &str) -> Result<()> {
        self.cluster.ask(&EditGroup::new(name.to_owned())).await
    }

    pub async fn delete_group(&self, name: &str) -> Result<()> {
        self.cluster.ask(&EditGroup { delete: true, ..EditGroup::new(name.to_owned()) }).await
    }

    pub async fn set_member(&self, user: &UserName, group: &str, is_member: bool) -> Result<()> {
        let (add, remove) = if is_member { (Some(user.clone()), None) } else { (None, Some(user.clone())) };
        self.cluster.ask(&EditGroup { add, remove, existing: true, ..EditGroup::new(group.to_owned()) }).await
    }
}
