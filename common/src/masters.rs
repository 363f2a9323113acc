//! Which master gets a command. Any may, so this is for speed only: the changes to a row that meet at one
//! master share a commit, where two masters would refuse each other's.

use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, Weak};
use std::time::Duration;

use bytes::Bytes;
use ring::digest::{SHA256, digest};

use crate::commands::Users;
use crate::names::{Url, UserName};
use crate::wire::{Client, Command};
use crate::{Error, Result};

const PROBE_INTERVAL: Duration = Duration::from_millis(500);

pub(crate) struct Masters {
    pub urls: Vec<Url>,
    /// For each: whether it has failed a command, and has not read the table for a probe since.
    is_failing: Vec<Arc<AtomicBool>>,
}

impl Masters {
    pub fn new(mut urls: Vec<Url>) -> Self {
        assert!(!urls.is_empty(), "the settings give at least one master");
        let mut seen = std::collections::HashSet::new();
        urls.retain(|url| seen.insert(url.clone()));
        Self { is_failing: urls.iter().map(|_| Arc::default()).collect(), urls }
    }

    /// Tries each master once, until one has an answer that another would not better.
    pub async fn send<C: Command>(
        &self,
        client: &Client,
        command: &C,
        content: Bytes,
    ) -> Result<(C::Reply, Bytes)> {
        if let [only] = self.urls.as_slice() {
            return client.exchange(only, command, content.into()).await;
        }
        let (client, mut errors) = (client.wary(), Vec::new());
        for index in self.order(command.subject()) {
            match client.exchange(&self.urls[index], command, content.clone().into()).await {
                Err(error @ (Error::Unavailable(_) | Error::Silent(_) | Error::WrongKey(_))) => {
                    self.pass_over(index, &client);
                    errors.push(error);
                }
                // The master before may yet commit it, which whoever retries must know.
                Err(_) if C::COMMITS_A_CHANGE && !errors.is_empty() => break,
                answer => return answer,
            }
        }
        // What a master has said tells more than another's silence.
        let vagueness =
            |error: &Error| (matches!(error, Error::WrongKey(_)), matches!(error, Error::Silent(_)));
        Err(errors.into_iter().min_by_key(vagueness).expect("there are masters"))
    }

    /// By rendezvous hash, so that all who name the masters alike agree, and a loss moves only its own users.
    fn order(&self, user: Option<&UserName>) -> Vec<usize> {
        let mut order: Vec<_> = (0..self.urls.len()).collect();
        order.sort_by_cached_key(|&index| {
            let pair = format!("{}#{}", user.map_or("", UserName::as_str), self.urls[index]);
            (self.is_failing[index].load(SeqCst), digest(&SHA256, pair.as_bytes()).as_ref().to_vec())
        });
        order
    }

    fn pass_over(&self, index: usize, client: &Client) {
        let is_failing = &self.is_failing[index];
        if !is_failing.swap(true, SeqCst) {
            tokio::spawn(await_return(client.clone(), self.urls[index].clone(), Arc::downgrade(is_failing)));
        }
    }
}

/// A ping would not do: a master that is cut off from the table still answers that.
async fn await_return(client: Client, master: Url, is_failing: Weak<AtomicBool>) {
    let probe = Users { limit: Some(1), ..Users::new() };
    while let Some(is_failing) = is_failing.upgrade() {
        tokio::time::sleep(PROBE_INTERVAL).await;
        if !client.call(&master, &probe).await.is_err_and(|error| error.is_temporary()) {
            return is_failing.store(false, SeqCst);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::commands::{Ask, Del, Locate, Report, Wishes};
    use crate::names::{Kind, Path};
    use crate::wire::Message;

    fn masters(hosts: &[&str]) -> Masters {
        Masters::new(hosts.iter().map(|host| format!("{host}:7100").parse().unwrap()).collect())
    }

    /// The first choice for each of 300 users.
    fn choices(masters: &Masters) -> Vec<String> {
        let first = |user: UserName| masters.urls[masters.order(Some(&user))[0]].host().to_owned();
        (0..300).map(|number| first(format!("user{number}").parse().unwrap())).collect()
    }

    #[test]
    fn users_spread_evenly_in_whatever_order_the_masters_are_named() {
        let chosen = choices(&masters(&["a", "b", "c"]));
        assert_eq!(chosen, choices(&masters(&["c", "a", "b"])));
        for host in ["a", "b", "c"] {
            assert!((70..130).contains(&chosen.iter().filter(|chosen| *chosen == host).count()), "{host}");
        }
    }

    #[test]
    fn a_failing_master_loses_its_users_and_no_others_move() {
        let masters = masters(&["a", "b", "c"]);
        let before = choices(&masters);
        masters.is_failing[1].store(true, SeqCst);
        for (before, now) in before.iter().zip(&choices(&masters)) {
            assert!(now != "b" && (before == now || before == "b"));
        }
    }

    #[test]
    fn every_hop_of_a_change_is_about_its_user() {
        let ann: UserName = "ann".parse().unwrap();
        let change = Del::new(ann.clone(), Path::root(), Kind::Drive);
        assert_eq!(Ask { change: change.clone(), wishes: Wishes::new() }.subject(), Some(&ann));
        assert_eq!(Report { change, url: String::new() }.subject(), Some(&ann));
        assert_eq!(Locate::new(ann.clone(), Path::root(), Kind::Drive).subject(), Some(&ann));
        assert_eq!(Users { after: Some(ann), limit: None }.subject(), None);
    }
}
