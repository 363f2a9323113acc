//! `/system/stat`. A day's folder is read again only when its ETag has changed, so old days cost nothing.

use std::collections::{BTreeMap, HashMap};
use std::pin::pin;

use futures_util::TryStreamExt;
use penncloud_common::model::{Entry, ServerState};
use penncloud_common::names::Path;
use serde_json::{Value, json};

use super::Gateway;
use super::failure::Answer;
use super::id::{self, BLOCK, FileId};

const MAX_BLOCKS: u16 = u16::MAX;

#[derive(Clone, Copy, Default)]
pub struct Tally {
    files: u64,
    bytes: u64,
}

impl Tally {
    fn add(&mut self, other: Self) {
        self.files += other.files;
        self.bytes += other.bytes;
    }

    fn show(self, mut fields: Value) -> Value {
        (fields["fileNum"], fields["diskUsed"]) = (self.files.into(), self.bytes.into());
        fields
    }
}

/// By the group, node and day in the files' ids.
type Partitions = BTreeMap<(u16, u16, String), Tally>;
/// Of each day's folder, with the ETag that it had.
pub type Tallies = HashMap<Path, (String, Partitions)>;

impl Gateway {
    pub(super) async fn statistics(&self) -> Answer<Value> {
        let (mut known, mut all) = (self.tallies.lock().await, Partitions::new());
        let mut present = Tallies::new();
        for (group, _) in self.folders_in(&self.folder).await? {
            for (day, etag) in self.folders_in(&group).await? {
                let partitions = match known.remove(&day) {
                    Some((counted, partitions)) if counted == etag => partitions,
                    _ => self.count(&day).await?,
                };
                all.extend(partitions.clone());
                present.insert(day, (etag, partitions));
            }
        }
        *known = present;
        let nodes = self.services.storage().await?.nodes;
        Ok(report(&all, &nodes.into_iter().map(|node| (id::node_field(node.number), node)).collect()))
    }

    /// A folder that has gone is an empty one.
    async fn visit(&self, folder: &Path, mut visit: impl FnMut(Entry)) -> Answer<()> {
        let mut pages = pin!(self.drive.children(folder));
        loop {
            match pages.try_next().await {
                Ok(Some(entries)) => entries.into_iter().for_each(&mut visit),
                Err(error) if !error.is_missing() => return Err(error.into()),
                _ => return Ok(()),
            }
        }
    }

    /// Each with its ETag.
    async fn folders_in(&self, parent: &Path) -> Answer<Vec<(Path, String)>> {
        let mut folders = Vec::new();
        self.visit(parent, |entry| {
            folders.extend(
                parent.child(&entry.name).ok().filter(|_| entry.is_folder).map(|path| (path, entry.etag())),
            );
        })
        .await?;
        Ok(folders)
    }

    /// Whatever else has been put there through the drive is not the gateway's.
    async fn count(&self, folder: &Path) -> Answer<Partitions> {
        let mut found = BTreeMap::<_, Tally>::new();
        self.visit(folder, |entry| {
            if let Some(id) = FileId::parse(&entry.name).filter(|_| !entry.is_folder) {
                found
                    .entry((id.group, id.node, id.day))
                    .or_default()
                    .add(Tally { files: 1, bytes: entry.size });
            }
        })
        .await?;
        found.retain(|&(group, _, day), _| id::day_folder(&self.folder, group, day).as_ref() == Ok(folder));
        Ok(found
            .into_iter()
            .map(|((group, node, day), tally)| ((group, node, id::day_name(day)), tally))
            .collect())
    }
}

fn sum<'a>(tallies: impl IntoIterator<Item = &'a Tally>) -> Tally {
    let mut sum = Tally::default();
    tallies.into_iter().for_each(|tally| sum.add(*tally));
    sum
}

fn report(partitions: &Partitions, states: &BTreeMap<u16, ServerState>) -> Value {
    let mut by_node: BTreeMap<_, _> = states.keys().map(|&node| (node, Tally::default())).collect();
    let mut by_group = BTreeMap::<u16, BTreeMap<u16, BTreeMap<&str, Tally>>>::new();
    for ((group, node, day), &tally) in partitions {
        by_node.entry(*node).or_default().add(tally);
        by_group.entry(*group).or_default().entry(*node).or_default().insert(day, tally);
    }
    let show_day = |(day, tally): (&&str, &Tally)| {
        tally.show(json!({ "date": day, "limitedBlockNum": MAX_BLOCKS, "blocks": [tally.show(json!({ "id": BLOCK }))] }))
    };
    let show_share = |(node, days): (&u16, &BTreeMap<_, _>)| {
        let free = states.get(node).filter(|state| state.is_up).map_or(0, |state| state.vitals.free);
        let partitions: Vec<_> = days.iter().map(show_day).collect();
        sum(days.values()).show(json!({ "id": node, "diskAvailable": free, "partitions": partitions }))
    };
    let groups = by_group.iter().map(|(group, nodes)| {
        let shares: Vec<_> = nodes.iter().map(show_share).collect();
        sum(nodes.values().flat_map(BTreeMap::values)).show(json!({ "id": group, "nodes": shares }))
    });
    let nodes = by_node.iter().map(|(node, tally)| tally.show(show_node(*node, states.get(node))));
    sum(by_node.values())
        .show(json!({ "nodes": nodes.collect::<Vec<_>>(), "groups": groups.collect::<Vec<_>>() }))
}

/// Without a state, it has left the cluster.
fn show_node(number: u16, state: Option<&ServerState>) -> Value {
    let live = state.filter(|state| state.is_up);
    let status = live.map_or(0, |node| {
        u8::from(node.mode.reads()) | u8::from(node.mode.writes() && node.vitals.free > 0) << 1
    });
    json!({
        "id": number,
        "alive": live.is_some(),
        "status": status,
        "host": state.map_or("", |state| state.url.host()),
        "port": state.map_or(0, |state| state.url.port()),
        "diskLimited": state.map_or(0, |state| state.limit.unwrap_or(state.vitals.capacity)),
    })
}
