//! What every engine must do. An engine joins by a line in `engines!`.

use std::time::Duration;

use bytes::Bytes;
use futures_util::future::join_all;
use penncloud_common::folder::ServerFolder;

use self::server::Postgres;
use super::{Commit, CommitOutcome, Direction, Engine, FjallEngine, MAX_KEY_BYTES, PostgresEngine, all_keys};

#[expect(dead_code, reason = "the system tests use the rest")]
#[path = "../../../tests/system/harness/postgres.rs"]
mod server;

/// A place for a table, which can be opened again once the engine before has been dropped.
trait Place {
    async fn open(&self) -> impl Engine;
}

impl Place for tempfile::TempDir {
    async fn open(&self) -> impl Engine {
        FjallEngine::open(ServerFolder::open(self.path(), 1).unwrap()).await.unwrap()
    }
}

impl Place for Postgres {
    async fn open(&self) -> impl Engine {
        let engine = PostgresEngine::connect(&self.url().parse().unwrap());
        engine.ready(Duration::from_secs(90)).await.unwrap();
        engine
    }
}

macro_rules! engines {
    ($($(#[$ignore:meta])? $engine:ident = $place:expr;)*) => {$(
        mod $engine {
            engines!(@tests [$(#[$ignore])?] $place;
                commits_survive_reopening
                a_stale_version_changes_nothing
                of_racing_commits_exactly_one_wins
                a_view_ignores_later_commits
                scans_keep_to_their_range_and_row
                rows_are_listed_in_order
                the_longest_key_and_a_large_value_fit
                a_long_row_is_read_whole_in_both_directions
            );
        }
    )*};
    (@tests $attributes:tt $place:expr; $($test:ident)*) => {
        $(engines!(@test $attributes $place; $test);)*
    };
    (@test [$($attribute:tt)*] $place:expr; $test:ident) => {
        #[tokio::test]
        $($attribute)*
        async fn $test() {
            super::$test($place).await;
        }
    };
}

engines! {
    fjall = tempfile::tempdir().unwrap();
    #[ignore = "needs PostgreSQL"]
    postgres = super::Postgres::start();
}

async fn commit(engine: &impl Engine, row: &str, from: u64, cells: &[(&str, Option<&str>)]) -> CommitOutcome {
    let cells = cells
        .iter()
        .map(|(key, value)| (key.as_bytes().to_vec(), value.map(|value| value.to_owned().into())));
    engine.commit(Commit { row: row.into(), versions: from..from + 1, cells: cells.collect() }).await.unwrap()
}

async fn get(engine: &impl Engine, row: &str, key: &str) -> Option<Bytes> {
    engine.view(row.as_bytes()).await.unwrap().get(key.as_bytes()).await.unwrap()
}

async fn commits_survive_reopening(place: impl Place) {
    let engine = place.open().await;
    commit(&engine, "r", 0, &[("kept", Some("1")), ("empty", Some("")), ("removed", Some("2"))]).await;
    commit(&engine, "r", 1, &[("removed", None)]).await;
    drop(engine);

    let engine = place.open().await;
    assert_eq!(engine.view(b"r").await.unwrap().version(), 2);
    assert_eq!(get(&engine, "r", "kept").await.unwrap(), "1");
    assert_eq!(get(&engine, "r", "empty").await.unwrap(), "");
    assert_eq!(get(&engine, "r", "removed").await, None);
}

async fn a_stale_version_changes_nothing(place: impl Place) {
    let engine = place.open().await;
    assert_eq!(commit(&engine, "r", 0, &[("a", Some("first"))]).await, CommitOutcome::Durable);
    assert_eq!(
        commit(&engine, "r", 0, &[("a", None), ("b", Some("late"))]).await,
        CommitOutcome::VersionMoved
    );
    assert_eq!(get(&engine, "r", "a").await.unwrap(), "first");
    assert_eq!(get(&engine, "r", "b").await, None);
}

async fn of_racing_commits_exactly_one_wins(place: impl Place) {
    let engine = place.open().await;
    let keys: Vec<_> = (0..32).map(|racer| racer.to_string()).collect();
    let outcomes =
        join_all(keys.iter().map(async |key| commit(&engine, "r", 0, &[(key, Some("won"))]).await)).await;
    assert_eq!(outcomes.iter().filter(|&&outcome| outcome == CommitOutcome::Durable).count(), 1);
    for (key, outcome) in keys.iter().zip(outcomes) {
        assert_eq!(get(&engine, "r", key).await.is_some(), outcome == CommitOutcome::Durable);
    }
}

async fn a_view_ignores_later_commits(place: impl Place) {
    let engine = place.open().await;
    commit(&engine, "r", 0, &[("a", Some("old"))]).await;
    let view = engine.view(b"r").await.unwrap();
    commit(&engine, "r", 1, &[("a", Some("new")), ("b", Some("new"))]).await;
    assert_eq!(view.version(), 1);
    let cells = view.scan("a".into().."z".into(), Direction::Ascending, 10).await.unwrap();
    assert_eq!(cells, [("a".into(), "old".into())]);
}

async fn scans_keep_to_their_range_and_row(place: impl Place) {
    let engine = place.open().await;
    commit(&engine, "r", 0, &["a", "b", "c", "d", "e"].map(|key| (key, Some("")))).await;
    commit(&engine, "rb", 0, &[("b", Some("another row"))]).await;
    let view = engine.view(b"r").await.unwrap();
    let scan = async |direction, limit| -> Vec<u8> {
        let cells = view.scan("b".into().."e".into(), direction, limit).await.unwrap();
        cells.into_iter().flat_map(|(key, _)| key).collect()
    };
    assert_eq!(scan(Direction::Ascending, 10).await, b"bcd");
    assert_eq!(scan(Direction::Descending, 2).await, b"dc");
}

async fn rows_are_listed_in_order(place: impl Place) {
    let engine = place.open().await;
    for row in ["nb", "a", "naa", "nc", "o"] {
        commit(&engine, row, 0, &[("key", Some(""))]).await;
    }
    assert_eq!(engine.rows("n".into().."o".into(), 2).await.unwrap(), [b"naa".to_vec(), b"nb".to_vec()]);
}

async fn the_longest_key_and_a_large_value_fit(place: impl Place) {
    // Random, so that neither can be compressed.
    let noise = |len| -> String { std::iter::repeat_with(fastrand::alphanumeric).take(len).collect() };
    let (row, key, value) = (noise(65), noise(MAX_KEY_BYTES), noise(4 << 20));
    commit(&place.open().await, &row, 0, &[(&key, Some(&value))]).await;
    assert!(get(&place.open().await, &row, &key).await.unwrap() == value);
}

/// More than any engine reads at once.
fn many_keys() -> Vec<String> {
    (10_000..15_000).map(|number| number.to_string()).collect()
}

async fn fill(engine: &impl Engine, keys: &[String]) {
    commit(engine, "r", 0, &keys.iter().map(|key| (&key[..], Some("old"))).collect::<Vec<_>>()).await;
}

async fn a_long_row_is_read_whole_in_both_directions(place: impl Place) {
    let mut keys = many_keys();
    fill(&place.open().await, &keys).await;
    for direction in [Direction::Ascending, Direction::Descending] {
        let engine = place.open().await;
        let cells = engine.view(b"r").await.unwrap().scan(all_keys(), direction, usize::MAX).await.unwrap();
        assert!(cells.iter().map(|(key, _)| &key[..]).eq(keys.iter().map(String::as_bytes)));
        keys.reverse();
    }
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_view_ignores_what_another_master_commits_and_the_next_sees_it() {
    let (place, keys) = (Postgres::start(), many_keys());
    // Side by side, as two masters that start at once make the schema.
    let (writer, reader) = tokio::join!(place.open(), place.open());
    fill(&writer, &keys).await;
    let view = reader.view(b"r").await.unwrap();
    // More commits than one statement brings back.
    for (version, key) in (1..).zip(keys.iter().step_by(16)) {
        commit(&writer, "r", version, &[(key, None), (&format!("{key}+"), Some("new"))]).await;
        if version % 200 < 5 {
            assert_eq!(get(&reader, "r", key).await, None);
            assert_eq!(get(&reader, "r", &format!("{key}+")).await.unwrap(), "new");
        }
    }
    let cells = view.scan(all_keys(), Direction::Ascending, usize::MAX).await.unwrap();
    assert!(cells.into_iter().eq(keys.into_iter().map(|key| (key.into_bytes(), "old".into()))));
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs PostgreSQL"]
async fn a_view_whose_past_has_been_forgotten_fails() {
    let place = Postgres::start();
    let (writer, reader) = (place.open().await, place.open().await);
    commit(&writer, "r", 0, &[("a", Some("old"))]).await;
    let view = reader.view(b"r").await.unwrap();
    commit(&writer, "r", 1, &[("a", Some("new"))]).await;
    place.sql("UPDATE penncloud.undo SET made = made - interval '1 hour'");
    let _trims_as_it_starts = place.open().await;
    place.await_answer("SELECT count(*) FROM penncloud.undo", "0");
    assert!(view.get(b"a").await.unwrap_err().is_temporary());
    assert_eq!(get(&reader, "r", "a").await.unwrap(), "new");
}
