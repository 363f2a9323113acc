//! `admin user …`

use anyhow::Result;
use clap::Subcommand;
use penncloud_common::model::{Profile, Quota};
use penncloud_common::names::{Secret, UserName};
use penncloud_common::units::Size;
use serde_json::{Value, json};

use super::output::{Output, timestamp};
use super::{PAGE, confirm};
use crate::console::{Console, is_over_quota, parse_quota};

#[derive(Subcommand)]
pub enum UserCommand {
    /// List the accounts
    List,
    /// Make an account
    Add {
        name: UserName,
        /// `-` reads it from standard input [default: a random one, printed]
        password: Option<Secret>,
    },
    /// Set a password, and sign the user out everywhere
    Password {
        name: UserName,
        /// `-` reads it from standard input [default: a random one, printed]
        password: Option<Secret>,
    },
    /// Set the quota for drive and mail together
    Quota {
        name: UserName,
        /// A size such as 20GB, `unlimited`, or `default`
        #[arg(id = "size", value_parser = parse_quota)]
        quota: Quota,
    },
    /// Let a user into the console
    Promote { name: UserName },
    /// Take the console away from a user
    Demote { name: UserName },
    /// Delete an account with all its files and mail, for good
    Delete {
        name: UserName,
        /// Confirm that it cannot be undone
        #[arg(long)]
        yes: bool,
    },
}

pub async fn manage(command: UserCommand, console: &Console, out: &mut Output) -> Result<()> {
    let (name, quota, admin) = match command {
        UserCommand::List => return list(console, out).await,
        UserCommand::Add { name, password } => {
            let (password, made) = choose_password(password)?;
            console.add_user(name.clone(), password).await?;
            return show_password(&name, made, &format!("Added {name}."), out);
        }
        UserCommand::Password { name, password } => {
            let (password, made) = choose_password(password)?;
            console.set_password(name.clone(), password).await?;
            return show_password(&name, made, &format!("Changed the password of {name}."), out);
        }
        UserCommand::Delete { name, yes } => {
            confirm(yes, &format!("deletes all the files and mail of {name}"))?;
            console.delete_user(name.clone()).await?;
            return out.answer(json!({ "deleted": name }), &format!("Deleted {name}."));
        }
        UserCommand::Quota { name, quota } => (name, Some(quota), None),
        UserCommand::Promote { name } => (name, None, Some(true)),
        UserCommand::Demote { name } => (name, None, Some(false)),
    };
    let profile = console.update_user(name, quota, admin).await?;
    out.answer(user_json(&profile), &[heading(), user_line(&profile)].join("\n"))?;
    if quota.is_some() && is_over_quota(&profile) {
        out.text(&format!("{} uses more than that, and can store nothing new.", profile.name))?;
    }
    Ok(())
}

/// The password, and its text if it was made here.
fn choose_password(given: Option<Secret>) -> Result<(Secret, Option<String>)> {
    Ok(match given {
        Some(dash) if dash.expose() == "-" => {
            (Secret::new(std::io::stdin().lines().next().transpose()?.unwrap_or_default()), None)
        }
        Some(password) => (password, None),
        None => {
            let password = Secret::generate_password();
            let made = password.expose().to_owned();
            (password, Some(made))
        }
    })
}

fn show_password(name: &UserName, made: Option<String>, receipt: &str, out: &Output) -> Result<()> {
    let shown = made.as_ref().map(|made| format!(" The password is {made}")).unwrap_or_default();
    out.answer(json!({ "name": name, "password": made }), &format!("{receipt}{shown}"))
}

async fn list(console: &Console, out: &mut Output) -> Result<()> {
    let mut page = console.users(None, PAGE).await?;
    out.begin_list("users", &heading())?;
    loop {
        page.users.iter().try_for_each(|profile| out.item(user_json(profile), &user_line(profile)))?;
        if !page.more {
            return out.end_list(&[]);
        }
        page = console.users(page.users.pop().map(|last| last.name), PAGE).await?;
    }
}

fn heading() -> String {
    format!("{:<24} {:<5} {:>8} {:>9}", "USER", "ROLE", "USED", "QUOTA")
}

fn user_line(profile: &Profile) -> String {
    let role = if profile.is_admin { "admin" } else { "user" };
    let quota = profile.quota.map_or("unlimited".to_owned(), |quota| Size(quota).to_string());
    format!("{:<24} {role:<5} {:>8} {quota:>9}", profile.name, Size(profile.usage.total()))
}

fn user_json(profile: &Profile) -> Value {
    json!({
        "name": profile.name,
        "address": profile.address,
        "admin": profile.is_admin,
        "created": timestamp(profile.created),
        "used": profile.usage.total(),
        "usage": profile.usage,
        "quota": profile.quota,
    })
}
