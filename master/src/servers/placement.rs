//! Chooses the nodes for a new blob: live, with room, on different hosts where there are any, and the
//! emptier more often, so that unequal disks fill together.

use penncloud_common::commands::Wishes;
use penncloud_common::model::Node;
use penncloud_common::{Error, Result};

use super::NodeState;

#[derive(Clone)]
pub struct Candidate {
    pub node: Node,
    pub host: String,
    pub free: u64,
}

pub fn place(
    mut live: Vec<Candidate>,
    copies: usize,
    blob_len: u64,
    wishes: &Wishes,
    random: &mut fastrand::Rng,
) -> Result<Vec<Node>> {
    if live.len() < copies {
        return Err(Error::unavailable(format!(
            "a write needs {copies} storage nodes, and {} are up and take writes",
            live.len()
        )));
    }
    live.retain(|candidate| candidate.free > blob_len);
    if live.len() < copies {
        return Err(Error::NoSpace);
    }
    live.retain(|candidate| !wishes.avoid.contains(&candidate.node.number));
    if live.len() < copies {
        return Err(Error::unavailable(format!("a write needs {copies} storage nodes, and too few take it")));
    }
    let mut draws = draw(live, random);
    draws.sort_by_key(|drawn| Some(drawn.node.number) != wishes.first);
    let mut chosen: Vec<Candidate> = Vec::with_capacity(copies);
    while chosen.len() < copies {
        let next = first_on_a_new_host(&draws, |host| chosen.iter().any(|taken| taken.host == host));
        chosen.push(draws.remove(next));
    }
    Ok(chosen.into_iter().map(|taken| taken.node).collect())
}

/// A node for one more copy of a blob that `holders` have.
pub fn place_beside(
    mut live: Vec<Candidate>,
    holders: &[&NodeState],
    blob_len: u64,
    random: &mut fastrand::Rng,
) -> Option<Candidate> {
    live.retain(|candidate| {
        candidate.free > blob_len && holders.iter().all(|holder| holder.node.number != candidate.node.number)
    });
    let draws = draw(live, random);
    draws.get(first_on_a_new_host(&draws, |host| holders.iter().any(|holder| holder.host == host))).cloned()
}

/// The first to arrive in a race of exponential clocks is a draw weighted by their rates.
fn draw(candidates: Vec<Candidate>, random: &mut fastrand::Rng) -> Vec<Candidate> {
    let mut draws: Vec<_> = candidates
        .into_iter()
        .map(|candidate| (-(1.0 - random.f64()).ln() / candidate.free as f64, candidate))
        .collect();
    draws.sort_by(|(one, _), (other, _)| one.total_cmp(other));
    draws.into_iter().map(|(_, candidate)| candidate).collect()
}

/// Or else the very first.
fn first_on_a_new_host(draws: &[Candidate], is_taken: impl Fn(&str) -> bool) -> usize {
    draws.iter().position(|drawn| !is_taken(&drawn.host)).unwrap_or(0)
}

#[cfg(test)]
mod tests {
    use penncloud_common::ids::ServerNumber;

    use super::*;

    /// Places a blob of 10 bytes on nodes numbered from 1, given as (host, free bytes).
    fn numbers(nodes: &[(&str, u64)], copies: usize, wishes: &Wishes, seed: u64) -> Result<Vec<u32>> {
        let live = (1..).zip(nodes).map(|(number, (host, free))| Candidate {
            node: Node { number: ServerNumber(number), url: format!("node:{number}").parse().unwrap() },
            host: (*host).to_owned(),
            free: *free,
        });
        let placed = place(live.collect(), copies, 10, wishes, &mut fastrand::Rng::with_seed(seed))?;
        Ok(placed.iter().map(|node| node.number.0).collect())
    }

    #[test]
    fn copies_go_to_different_hosts_where_they_can() {
        for seed in 0..50 {
            let placed = numbers(&[("a", 9000), ("a", 9000), ("b", 100)], 2, &Wishes::new(), seed).unwrap();
            assert!(placed.contains(&3), "{placed:?}");
        }
        assert_eq!(numbers(&[("a", 100), ("a", 100)], 2, &Wishes::new(), 0).unwrap().len(), 2);
    }

    #[test]
    fn wishes_are_followed() {
        let wishes = Wishes { first: Some(ServerNumber(3)), avoid: vec![ServerNumber(1)], ..Wishes::new() };
        assert_eq!(numbers(&[("a", 9000), ("a", 100), ("a", 100)], 2, &wishes, 0), Ok(vec![3, 2]));
    }

    #[test]
    fn emptier_nodes_get_more() {
        let on_the_emptier =
            |seed: &u64| numbers(&[("a", 3000), ("b", 1000)], 1, &Wishes::new(), *seed) == Ok(vec![1]);
        assert!((700..800).contains(&(0..1000).filter(on_the_emptier).count()));
    }

    #[test]
    fn too_few_nodes_and_too_little_room_are_told_apart() {
        assert!(matches!(numbers(&[("a", 100)], 2, &Wishes::new(), 0), Err(Error::Unavailable(_))));
        assert_eq!(numbers(&[("a", 100), ("b", 5)], 2, &Wishes::new(), 0), Err(Error::NoSpace));
    }
}
