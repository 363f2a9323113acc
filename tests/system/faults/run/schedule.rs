//! Which faults a seed gives, and in what order.

use std::time::Duration;

use clap::ValueEnum;
use fastrand::Rng;
use serde::Serialize;

/// Masters count a server as down after three seconds.
const USUAL_TIME: Duration = Duration::from_millis(3200);
/// An election, and then a round of Patroni's loop.
const ETCD_TIME: Duration = Duration::from_secs(6);
/// Enough for the keeper's lease and a frontend's outgoing mail to pass to another, and for repair to begin.
const LONG_TIME: Duration = Duration::from_secs(22);
/// Of the faults of each of PennCloud's own roles, the one after the opening is long, and then each of this many.
const LONG_EVERY: usize = 29;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, ValueEnum)]
#[serde(rename_all = "kebab-case")]
pub enum Target {
    Storage,
    Master,
    Frontend,
    Proxy,
    Etcd,
    Standby,
    SyncStandby,
    Primary,
    /// Everything on a host that does not have the primary.
    Host,
    PrimaryHost,
}

impl Target {
    /// Its cards in a deck of 85. What waits for Patroni takes half a minute, and so is rare.
    fn weight(self) -> usize {
        match self {
            Self::Storage => 30,
            Self::Master => 28,
            Self::Frontend => 13,
            Self::Proxy | Self::Etcd => 4,
            Self::Primary => 2,
            Self::Standby | Self::SyncStandby | Self::Host | Self::PrimaryHost => 1,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, ValueEnum)]
#[serde(rename_all = "kebab-case")]
pub enum Manner {
    Kill,
    Pause,
    /// The victims' packets to and from other servers vanish. They still reach each other, and clients reach them.
    Cut,
}

/// Of a target or a manner, as the command line spells it.
pub fn name(value: impl ValueEnum) -> String {
    value.to_possible_value().unwrap().get_name().to_owned()
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Fault {
    pub target: Target,
    pub manner: Manner,
    /// Chooses among the servers that are the target when its time comes.
    pick: usize,
    /// It lasts this long, and then until the clients are served in spite of it.
    pub least_time: Duration,
}

impl Fault {
    pub fn choose<T>(self, mut candidates: Vec<T>) -> Option<T> {
        let index = self.pick.checked_rem(candidates.len())?;
        Some(candidates.swap_remove(index))
    }
}

/// An opening of one round of `targets` for each manner, and then shuffled decks. Each target meets the manners in
/// turn, so the opening has every pair.
pub fn schedule(seed: u64, count: usize, targets: &[Target], manners: &[Manner]) -> Vec<Fault> {
    let (mut random, mut order) = (Rng::with_seed(seed), targets.repeat(manners.len()));
    while order.len() < count {
        let mut deck: Vec<_> = targets.iter().flat_map(|&target| vec![target; target.weight()]).collect();
        random.shuffle(&mut deck);
        order.extend(deck);
    }
    let first_manner = random.usize(..manners.len());
    let fault = |index: usize| {
        let target = order[index];
        let earlier = order[..index].iter().filter(|&&other| other == target).count();
        let least_time = match target {
            Target::Storage | Target::Master | Target::Frontend if earlier % LONG_EVERY == manners.len() => {
                LONG_TIME
            }
            Target::Etcd => ETCD_TIME,
            _ => USUAL_TIME,
        };
        let manner = manners[(first_manner + target as usize + earlier) % manners.len()];
        Fault { target, manner, pick: random.usize(..), least_time }
    };
    (0..count).map(fault).collect()
}
