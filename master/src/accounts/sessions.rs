//! Logging in and out. A named session's token is `account-secret`, and the table has only its hash.

use std::sync::Arc;
use std::time::Duration;

use futures_util::FutureExt;
use penncloud_common::commands::{self, Identified, LoggedIn, Login, Logout, Outcome, Pass};
use penncloud_common::ids::{AccountId, RequestId};
use penncloud_common::names::Secret;
use penncloud_common::time::Time;
use penncloud_common::{Error, Result};
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use super::lockout::Origin;
use super::{Account, groups, if_user_exists, lockout};
use crate::Master;
use crate::receipts::{self, Keep};
use crate::table::{Key, Row, RowId, cells};

const UNNAMED_LIFETIME: Duration = Duration::from_hours(1);
/// Counted from the last use.
const NAMED_LIFETIME: Duration = Duration::from_hours(30 * 24);
/// A session in use is extended at most this often, so that reading a page rarely commits.
const RENEWAL_INTERVAL: Duration = Duration::from_hours(24);
/// Beyond this, the session that has been idle longest ends.
const MAX_SESSIONS: usize = 200;
const MAX_DEVICE_BYTES: usize = 200;

#[derive(Serialize, Deserialize)]
pub struct Session {
    device: String,
    created: Time,
    pub expires: Time,
    /// Use does not extend it.
    #[serde(default)]
    is_timed: bool,
}

cells!(Session = Session);

fn session_key(token: Option<&Secret>) -> Key<Session> {
    match token {
        Some(token) => Key::new().raw(&Sha256::digest(token.expose())),
        None => Key::new(),
    }
}

async fn open_session(row: &Row, key: &Key<Session>) -> Result<Option<Session>> {
    Ok(row.get(key).await?.filter(|session| session.expires > row.now()))
}

pub async fn login(master: Arc<Master>, login: Login) -> Result<LoggedIn> {
    let Login { user, password, device, verify, client, gateway, lifetime } = login;
    let row = if_user_exists(master.read_user(&user).await)?;
    let account = match &row {
        Some(row) => Some(Account::of(row).await?),
        None => None,
    };
    let check =
        master.passwords.verify(password, account.as_ref().map(|account| account.password_hash.clone()));
    let origin = match gateway {
        // Its count is kept for good, so none is begun for a name that nobody has.
        Some(_) if account.is_none() => return Err(Error::UnknownUser),
        Some(gateway) => Some(Origin::Gateway(gateway)),
        None => client.map(Origin::Address),
    };
    let is_right = lockout::guard(&master.table, user.as_str(), origin, check).await?;
    let (row, account) = row.zip(account).ok_or(Error::UnknownUser)?;
    if !is_right {
        tracing::info!(
            "a wrong password for {user}{}",
            client.map(|ip| format!(" from {ip}")).unwrap_or_default()
        );
        return Err(Error::PasswordIncorrect);
    }
    let token =
        device.as_ref().map(|_| Secret::new(format!("{}-{}", row.account_id(), Secret::generate().expose())));
    let session = token.filter(|_| !verify);
    if !verify {
        let lifetime = lifetime.map(Duration::from_secs);
        let opening = Opening {
            key: session_key(session.as_ref()),
            device,
            lifetime,
            password_stamp: account.password_stamp,
        };
        master.change_user(&user, opening, |row, opening| open(row, opening).boxed()).await?;
        tracing::info!("{user} logged in");
    }
    Ok(LoggedIn { session, profile: Some(master.profile(&row).await?) })
}

struct Opening {
    key: Key<Session>,
    device: Option<String>,
    lifetime: Option<Duration>,
    /// Of the password that was checked.
    password_stamp: u64,
}

async fn open(row: &mut Row, Opening { key, device, lifetime, password_stamp }: &Opening) -> Result<()> {
    if Account::of(row).await?.password_stamp != *password_stamp {
        return Err(Error::PasswordIncorrect);
    }
    if open_session(row, key).await?.is_some() {
        return Err(Error::AlreadyLoggedIn);
    }
    let sessions = row.scan(Key::<Session>::new().first(MAX_SESSIONS)).await?;
    if sessions.len() == MAX_SESSIONS
        && let Some((idlest, _)) = sessions.iter().min_by_key(|(_, session)| session.expires)
    {
        row.remove(idlest);
    }
    let usual = if device.is_some() { NAMED_LIFETIME } else { UNNAMED_LIFETIME };
    let (expires, is_timed) = (row.now() + lifetime.unwrap_or(usual), lifetime.is_some());
    let device = device.as_deref().unwrap_or_default();
    let device = device[..device.floor_char_boundary(MAX_DEVICE_BYTES)].to_owned();
    row.put(key, &Session { device, created: row.now(), expires, is_timed });
    Ok(())
}

pub async fn logout(master: Arc<Master>, Logout { user, session }: Logout) -> Result<()> {
    master.change_user(&user, session_key(session.as_ref()), |row, key| close(row, key).boxed()).await
}

async fn close(row: &mut Row, key: &Key<Session>) -> Result<()> {
    open_session(row, key).await?.ok_or(Error::NotLoggedIn)?;
    row.remove(key);
    Ok(())
}

pub async fn identify(
    master: Arc<Master>,
    commands::Session { session: token }: commands::Session,
) -> Result<Identified> {
    let account = token.expose().split_once('-').and_then(|(account, _)| account.parse::<AccountId>().ok());
    let account = account.ok_or(Error::NotLoggedIn)?;
    let (id, key) = (RowId::Account(account), session_key(Some(&token)));
    // Side by side, they share a round trip to the database.
    let (row, is_admin) =
        tokio::try_join!(master.table.read(id.clone()), groups::is_admin(&master.table, account))?;
    let session = open_session(&row, &key).await?.ok_or(Error::NotLoggedIn)?;
    let profile = if_user_exists(master.profile_as(&row, is_admin).await)?.ok_or(Error::NotLoggedIn)?;
    if !session.is_timed && session.expires < row.now() + NAMED_LIFETIME - RENEWAL_INTERVAL {
        // Reading goes on even while the table cannot be written.
        master.table.change(id, key, |row, key| renew(row, key).boxed()).await.ok();
    }
    Ok(Identified::new(profile))
}

async fn renew(row: &mut Row, key: &Key<Session>) -> Result<()> {
    let session = open_session(row, key).await?.ok_or(Error::NotLoggedIn)?;
    row.put(key, &Session { expires: row.now() + NAMED_LIFETIME, ..session });
    Ok(())
}

pub async fn set_password(
    master: Arc<Master>,
    Pass { user, password, current, session, request }: Pass,
) -> Result<()> {
    let row = master.read_user(&user).await?;
    if receipts::find(&row, request, Keep::Briefly).await?.is_some() {
        return Ok(());
    }
    let account = Account::of(&row).await?;
    let checked_stamp = current.is_some().then_some(account.password_stamp);
    if let Some(current) = current
        && !master.passwords.verify(current, Some(account.password_hash)).await?
    {
        return Err(Error::PasswordIncorrect);
    }
    let hash = master.passwords.hash(password).await?;
    let new = NewPassword { hash, checked_stamp, kept: session_key(session.as_ref()), request };
    master.change_user(&user, new, |row, new| replace_password(row, new).boxed()).await?;
    tracing::info!("the password of {user} was changed");
    Ok(())
}

struct NewPassword {
    hash: String,
    checked_stamp: Option<u64>,
    kept: Key<Session>,
    request: Option<RequestId>,
}

async fn replace_password(row: &mut Row, new: &NewPassword) -> Result<()> {
    let account = Account::of(row).await?;
    if new.checked_stamp.is_some_and(|stamp| stamp != account.password_stamp) {
        return Err(Error::PasswordIncorrect);
    }
    row.put(
        &Key::new(),
        &Account { password_hash: new.hash.clone(), password_stamp: row.version(), ..account },
    );
    for (key, _) in row.scan(Key::<Session>::new().first(MAX_SESSIONS)).await? {
        if key != new.kept {
            row.remove(&key);
        }
    }
    receipts::issue(row, new.request, Keep::Briefly, &Outcome::new());
    Ok(())
}
