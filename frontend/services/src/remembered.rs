//! Passwords that were right a moment ago, for protocols that send one with every request.
//!
//! Only a salted hash of name, password and address is kept. Whether the password has changed is asked
//! again after a second, which costs no Argon2.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use dashmap::DashMap;
use penncloud_common::commands::User;
use penncloud_common::ids::random_bytes;
use penncloud_common::model::Profile;
use penncloud_common::names::Secret;
use penncloud_common::{Error, Result};
use sha2::{Digest, Sha256};
use tokio::sync::Mutex;

use crate::Services;

const TRUSTED_TIME: Duration = Duration::from_secs(1);
/// After this long without use, the password is hashed again.
const REMEMBERED_TIME: Duration = Duration::from_mins(10);
const MAX_REMEMBERED: usize = 10_000;

/// Locked while the master is asked, so that a burst of requests asks once.
type Slot = Arc<Mutex<Option<(Instant, Result<Profile>)>>>;

pub struct Remembered {
    salt: [u8; 32],
    slots: DashMap<[u8; 32], Slot>,
}

impl Remembered {
    pub fn new() -> Self {
        Self { salt: random_bytes(), slots: DashMap::new() }
    }

    fn slot(&self, user: &str, password: &Secret, client: IpAddr) -> Slot {
        let text = format!("{client}\0{}\0{user}{}", user.len(), password.expose());
        let key: [u8; 32] = Sha256::new().chain_update(self.salt).chain_update(text).finalize().into();
        if let Some(slot) = self.slots.get(&key) {
            return slot.clone();
        }
        if self.slots.len() >= MAX_REMEMBERED {
            // Wrong guesses go first, so that a flood of them does not cost the right ones their place.
            self.slots
                .retain(|_, slot| slot.try_lock().is_ok_and(|known| matches!(*known, Some((_, Ok(_))))));
            if self.slots.len() >= MAX_REMEMBERED / 2 {
                self.slots.clear();
            }
        }
        self.slots.entry(key).or_default().clone()
    }
}

impl Services {
    /// Like [`crate::Accounts::verify`]. The profile, its usage included, may be a second old.
    pub async fn authenticate(&self, user: &str, password: Secret, client: IpAddr) -> Result<Profile> {
        let (slot, arrived) = (self.0.remembered.slot(user, &password, client), Instant::now());
        let mut known = slot.lock().await;
        let asked = Instant::now();
        let answer = match &*known {
            Some((checked, Ok(profile))) if checked.elapsed() < TRUSTED_TIME => return Ok(profile.clone()),
            // Requests that waited for one refusal share it, and count as one wrong password.
            Some((refused, Err(error))) if *refused > arrived => return Err(error.clone()),
            Some((checked, Ok(profile))) if checked.elapsed() < REMEMBERED_TIME => {
                match self.reauthenticate(profile).await {
                    Err(Error::PasswordIncorrect) => self.accounts().verify(user, password, client).await,
                    Err(Error::UnknownUser) => Err(Error::PasswordIncorrect),
                    answer => answer,
                }
            }
            _ => self.accounts().verify(user, password, client).await,
        };
        *known = Some((if answer.is_ok() { asked } else { Instant::now() }, answer.clone()));
        answer
    }

    /// The present profile of one who signed in as `then`. Fails with [`Error::PasswordIncorrect`] if the password
    /// has changed since, or the name has passed to a new account.
    pub async fn reauthenticate(&self, then: &Profile) -> Result<Profile> {
        let now = self.0.cluster.ask(&User::new(then.name.clone())).await?.profile;
        let is_same = (now.account, now.password_stamp) == (then.account, then.password_stamp);
        is_same.then_some(now).ok_or(Error::PasswordIncorrect)
    }
}
