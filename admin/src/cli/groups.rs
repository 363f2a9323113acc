//! `admin group …`

use anyhow::Result;
use clap::Subcommand;
use penncloud_common::model::Group;
use penncloud_common::names::UserName;
use serde_json::{Value, json};

use super::confirm;
use super::output::Output;
use crate::console::Console;

#[derive(Subcommand)]
pub enum GroupCommand {
    /// List the groups and their members
    List,
    /// Make a group
    Create { name: String },
    /// Put users into a group
    Add {
        name: String,
        #[arg(required = true, value_name = "USER")]
        users: Vec<UserName>,
    },
    /// Take users out of a group
    Remove {
        name: String,
        #[arg(required = true, value_name = "USER")]
        users: Vec<UserName>,
    },
    /// Delete a group, which ends every share with it
    Delete {
        name: String,
        /// Confirm that it cannot be undone
        #[arg(long)]
        yes: bool,
    },
}

pub async fn manage(command: GroupCommand, console: &Console, out: &Output) -> Result<()> {
    let name = match command {
        GroupCommand::List => {
            let groups = console.groups().await?;
            return out.answer(
                json!({ "groups": Value::from_iter(groups.iter().map(group_json)) }),
                &text(&groups),
            );
        }
        GroupCommand::Create { name } => {
            console.create_group(&name).await?;
            let group = console.group(&name).await?;
            return out.answer(group_json(&group), &format!("Created {}.", group.name));
        }
        GroupCommand::Delete { name, yes } => {
            let name = console.group(&name).await?.name;
            confirm(yes, &format!("ends every share with {name}"))?;
            console.delete_group(&name).await?;
            return out.answer(json!({ "deleted": name }), &format!("Deleted {name}."));
        }
        GroupCommand::Add { name, users } => {
            console.add_members(&console.group(&name).await?, &users).await.and(Ok(name))?
        }
        GroupCommand::Remove { name, users } => {
            console.remove_members(&console.group(&name).await?, &users).await.and(Ok(name))?
        }
    };
    let group = console.group(&name).await?;
    out.answer(group_json(&group), &text(&[group]))
}

fn text(groups: &[Group]) -> String {
    let lines = groups.iter().map(|Group { name, members }| {
        format!("\n{name:<24} {}", members.iter().map(UserName::as_str).collect::<Vec<_>>().join(" "))
    });
    format!("{:<24} MEMBERS{}", "GROUP", lines.collect::<String>())
}

fn group_json(group: &Group) -> Value {
    json!({ "name": group.name, "members": group.members })
}
