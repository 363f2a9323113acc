//! `COUNT`: numbers that are never given twice.

use std::sync::Arc;

use futures_util::FutureExt;
use penncloud_common::commands::{Count, Counted};
use penncloud_common::{Error, Result};
use serde::{Deserialize, Serialize};

use crate::table::{Key, Row, RowId, Table, cells};
use crate::{Master, incarnation};

const MAX_NAME_BYTES: usize = 300;

/// The next value. The cell without a name is a floor under all the others.
#[derive(Serialize, Deserialize)]
struct Counter(u64);

cells!(Counter = Counter);

async fn value(row: &Row, key: &Key<Counter>) -> Result<u64> {
    Ok(row.get(key).await?.map_or(0, |counter| counter.0))
}

pub async fn count(master: Arc<Master>, command: Count) -> Result<Counted> {
    if !(1..=MAX_NAME_BYTES).contains(&command.name.len()) {
        return Err(Error::bad_request(format!("a counter's name is 1 to {MAX_NAME_BYTES} bytes")));
    }
    master.restore.check_open()?;
    master.table.change(RowId::Counters, command, |row, command| take(row, command).boxed()).await
}

async fn take(row: &mut Row, Count { name, amount }: &Count) -> Result<Counted> {
    let key = Key::new().raw(name.as_bytes());
    let first = value(row, &key).await?.max(value(row, &Key::new()).await?);
    let next =
        first.checked_add((*amount).into()).ok_or_else(|| Error::too_large("the counter has run out"))?;
    row.put(&key, &Counter(next));
    Ok(Counted::new(first))
}

/// The lost future may have used counters that this table has never heard of, so all of them leap.
pub async fn begin_incarnation(table: &Table) -> Result<()> {
    async fn leap(row: &mut Row) -> Result<()> {
        let floor = incarnation::later_version(value(row, &Key::new()).await?);
        row.put(&Key::new(), &Counter(floor));
        Ok(())
    }
    table.change(RowId::Counters, (), |row, ()| leap(row).boxed()).await
}
