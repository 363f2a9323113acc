//! The keeper's orders, typed at real nodes. The blobs are in no file, so the real keeper leaves them alone.

use std::fs;
use std::os::unix::fs::FileExt;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use rustix::process::Signal;
use serde_json::{Value, json};

use crate::harness::{Cluster, Wire, eventually, noise};

const MIB: usize = 1 << 20;
const BLOCK: usize = 65_536;

struct Blob {
    id: String,
    content: Vec<u8>,
}

impl Blob {
    fn new(number: u64, len: usize) -> Self {
        Self { id: format!("00000000-0000-7000-8000-{number:012x}"), content: noise(number, len) }
    }

    /// As `REPLICATE` and `FETCH` describe it.
    fn described(&self, key: &str, value: Value) -> Value {
        let (len, crc) = (self.content.len(), crc32c::crc32c(&self.content));
        json!({"id": self.id, "owner": {"account": 9, "epoch": 4}, "len": len, "crc": crc, key: value})
    }
}

struct Node {
    number: usize,
    wire: Wire,
    folder: PathBuf,
    /// The cluster's nodes, as `FETCH` takes them.
    all: Value,
    lease: u64,
}

impl Node {
    /// Returns once the node has heard of a lease above this.
    async fn after_lease(cluster: &Cluster, number: usize, lease: u64) -> Self {
        let folder = cluster.data().join(format!("storage-{number}"));
        let saved = async || penncloud_storage::highest_lease(&folder).ok().filter(|&saved| saved > lease);
        let lease = eventually("the node has saved the lease", saved).await;
        let urls = (1..).zip(cluster.endpoints().storage);
        let all = urls.map(|(number, url)| json!({"number": number, "url": url})).collect();
        Self { number, wire: cluster.node(number).await, folder, all, lease }
    }

    async fn of(cluster: &Cluster, number: usize) -> Self {
        Self::after_lease(cluster, number, 0).await
    }

    async fn try_store(&mut self, blob: &Blob) -> String {
        let described = blob.described("nodes", json!([self.all[self.number - 1]])).to_string();
        let line = format!("REPLICATE {}#{{{}}}\r\n", described.replacen('{', "%7B", 1), blob.content.len());
        self.wire.send([line.as_bytes(), &blob.content].concat()).await;
        self.wire.line().await.unwrap()
    }

    async fn store(&mut self, blobs: &[Blob]) {
        for blob in blobs {
            assert_eq!(self.try_store(blob).await, "+OK");
        }
    }

    async fn get(&mut self, blob: &Blob) -> Result<Vec<u8>, String> {
        self.wire.get(&format!("ann#x#DRIVE#blob={}#len={}", blob.id, blob.content.len())).await
    }

    async fn serves(&mut self, blob: &Blob) -> bool {
        self.get(blob).await.is_ok_and(|content| content == blob.content)
    }

    /// A list among a reply's options, which is left out when it is empty. A tag asks for the options.
    async fn list(&mut self, line: &str, name: &str) -> Vec<Value> {
        let (fields, prefix) = (self.wire.fields(&format!("{line}#tag=1")).await, format!("{name}="));
        let list = fields.iter().find_map(|field| field.strip_prefix(&prefix));
        serde_json::from_str(list.unwrap_or("[]")).unwrap()
    }

    async fn inspect(&mut self, blob: &Blob) -> Value {
        self.list(&format!("INSPECT {}#{}#whole=1", self.number, json!([blob.id])), "copies").await.remove(0)
    }

    fn fetch_line(&self, blobs: &[Blob], from: &[usize]) -> String {
        let wanted: Value = blobs.iter().map(|blob| blob.described("from", json!(from))).collect();
        format!("FETCH {}#{}#{wanted}#{}", self.number, self.lease, self.all)
    }

    /// Returns how many it has stored.
    async fn fetch(&mut self, blobs: &[Blob], from: &[usize]) -> usize {
        self.list(&self.fetch_line(blobs, from), "stored").await.len()
    }

    async fn discard(&mut self, lease: u64, copy: &Value) -> String {
        self.wire
            .ask(&format!("DISCARD {}#{lease}#{}", self.number, json!([[copy["id"], copy["copy"]]])))
            .await
    }

    fn files(&self) -> Vec<PathBuf> {
        let entries = ["volumes", "large"].map(|name| fs::read_dir(self.folder.join(name)).unwrap());
        entries.into_iter().flatten().map(|entry| entry.unwrap().path()).collect()
    }

    fn flip(&self, blob: &Blob, offset: usize) {
        let found = self.files().into_iter().find_map(|path| {
            let bytes = fs::read(&path).ok()?;
            Some((path, bytes.windows(16).position(|window| window == &blob.content[offset..][..16])?))
        });
        let (path, at) = found.unwrap();
        let file = fs::File::options().write(true).open(path).unwrap();
        file.write_all_at(&[blob.content[offset] ^ 1], at as u64).unwrap();
    }
}

#[tokio::test]
async fn a_late_discard_spares_the_copy_that_was_fetched_since() {
    let cluster = Cluster::up_with(&["--nodes", "1"]).await;
    let mut node = Node::of(&cluster, 1).await;
    for blobs in [[Blob::new(1, 5000)], [Blob::new(2, 2 * MIB)]] {
        node.store(&blobs).await;
        let old = node.inspect(&blobs[0]).await;
        assert_eq!(old["header"]["epoch"], 4);
        assert_eq!(node.fetch(&blobs, &[1]).await, 1);
        assert_eq!(node.discard(node.lease, &old).await, "+OK");
        assert!(node.serves(&blobs[0]).await);

        let new = node.inspect(&blobs[0]).await;
        assert_eq!(node.discard(node.lease, &new).await, "+OK");
        assert_eq!(node.get(&blobs[0]).await.unwrap_err(), "-ERR file doesn't exist");
    }
    eventually("the space is back", async || node.files().is_empty().then_some(())).await;
}

#[tokio::test]
async fn orders_of_an_earlier_keeper_or_for_another_node_are_refused() {
    let mut cluster = Cluster::roles(1, &[]).await;
    let (mut node, blobs) = (Node::of(&cluster, 1).await, [Blob::new(1, 100)]);
    node.store(&blobs).await;
    let (copy, old_lease, old_fetch) =
        (node.inspect(&blobs[0]).await, node.lease, node.fetch_line(&blobs, &[1]));
    cluster.kill("master");
    cluster.start("master").await;
    let mut node = Node::after_lease(&cluster, 1, old_lease).await;
    let superseded = format!("-ERR conflict: lease {old_lease} has been superseded by lease {}", node.lease);
    assert_eq!(node.discard(old_lease, &copy).await, superseded);
    node.wire.expect(&old_fetch, &superseded).await;

    node.number = 2;
    let misdirected = "-ERR unavailable: this is node 1, not node 2";
    assert_eq!(node.discard(node.lease, &copy).await, misdirected);
    for order in ["INVENTORY 2#10", "LACKS 2#[]", "INSPECT 2#[]", &node.fetch_line(&blobs, &[1])] {
        node.wire.expect(order, misdirected).await;
    }
    node.number = 1;
    assert_eq!(node.inspect(&blobs[0]).await, copy);
}

#[tokio::test]
async fn copies_that_are_damaged_in_different_blocks_give_a_whole_one() {
    let cluster = Cluster::up_with(&["--scrub-interval", "1s"]).await;
    let [mut one, mut two, mut three] =
        [Node::of(&cluster, 1).await, Node::of(&cluster, 2).await, Node::of(&cluster, 3).await];
    let blobs = [Blob::new(1, 5 * BLOCK), Blob::new(2, MIB + 3 * BLOCK), Blob::new(3, 900)];
    one.store(&blobs).await;
    two.store(&blobs).await;
    for blob in &blobs[..2] {
        one.flip(blob, 2 * BLOCK);
        two.flip(blob, 0);
        two.flip(blob, 4 * BLOCK);
    }
    one.flip(&blobs[2], 10);
    two.flip(&blobs[2], 500);
    let damaged = async |node: &mut Node| node.list("INVENTORY 1#10#damaged=1", "blobs").await;
    eventually("the scrub has found them", async || (damaged(&mut one).await.len() == 3).then_some(())).await;

    assert_eq!(three.list(&three.fetch_line(&blobs, &[2]), "unreadable").await, [json!(blobs[2].id)]);
    assert_eq!(one.fetch(&blobs, &[1, 2]).await, 2);
    for blob in &blobs[..2] {
        assert!(one.serves(blob).await && three.serves(blob).await);
    }
    assert_eq!(damaged(&mut one).await, [json!({"id": blobs[2].id, "account": 9})]);
    let page = one.list(&format!("INVENTORY 1#1#after={}", blobs[0].id), "blobs").await;
    assert_eq!(page, [json!({"id": blobs[1].id, "account": 9})]);
}

#[tokio::test]
async fn a_fetch_keeps_to_its_rate_and_passes_over_a_silent_source() {
    let cluster = Cluster::roles(3, &[]).await;
    let (mut source, mut target) = (Node::of(&cluster, 2).await, Node::of(&cluster, 3).await);
    let blobs: Vec<_> = (0..40).map(|number| Blob::new(number, 25_000 * (number as usize % 3))).collect();
    source.store(&blobs).await;
    let (began, line) = (Instant::now(), format!("{}#rate=2000000", target.fetch_line(&blobs, &[2])));
    assert_eq!(target.list(&line, "stored").await.len(), 40);
    assert!(began.elapsed() > Duration::from_millis(450));

    cluster.process("storage-1").signal(Signal::STOP);
    let other = [Blob::new(50, 3 * MIB)];
    source.store(&other).await;
    assert_eq!(target.fetch(&other, &[1, 2]).await, 1);
    assert!(target.serves(&other[0]).await);
}

#[tokio::test]
async fn a_node_obeys_the_mode_and_the_limit_that_the_table_gives_it() {
    let cluster = Cluster::up_with(&["--nodes", "2"]).await;
    let (mut one, mut two, mut master) =
        (Node::of(&cluster, 1).await, Node::of(&cluster, 2).await, cluster.master().await);
    let blobs = [Blob::new(1, 100_000)];
    one.store(&blobs).await;

    master.expect("NODE 1#mode=write-only", "+OK").await;
    let refusal = eventually("it refuses reads", async || one.get(&blobs[0]).await.err()).await;
    assert_eq!(refusal, "-ERR unavailable: node 1 is write-only");
    assert_eq!(one.inspect(&blobs[0]).await["is_damaged"], false);
    assert_eq!(two.fetch(&blobs, &[1]).await, 1);
    one.store(&[Blob::new(2, 10)]).await;

    master.expect("NODE 1#mode=read-only", "+OK").await;
    eventually("it serves reads", async || one.serves(&blobs[0]).await.then_some(())).await;
    let refusal = "-ERR unavailable: node 1 is read-only";
    assert_eq!(one.try_store(&Blob::new(3, 10)).await, refusal);
    one.wire.expect(&one.fetch_line(&blobs, &[2]), refusal).await;
    cluster.register("ann").await;
    one.wire.expect("PUT ann#a#DRIVE#hello", refusal).await;
    one.wire.expect("DIR ann#folder", "+OK").await;

    for (limit, reply) in [(50_000, "-ERR no space"), (0, "+OK")] {
        master.expect(&format!("NODE 2#limit={limit}"), "+OK").await;
        eventually(reply, async || (two.try_store(&Blob::new(4, 10)).await == reply).then_some(())).await;
    }
}
