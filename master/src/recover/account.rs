//! Replays an account's records over its row from the snapshot, and makes the row whole.

use std::collections::BTreeMap;
use std::ops::Range;

use penncloud_common::Result;
use penncloud_common::ids::AccountId;
use penncloud_common::names::UserName;
use penncloud_common::time::Time;

use super::folders::Folders;
use super::{Census, DROPPED, Tally};
use crate::accounts::{self, Account, Deleted};
use crate::journal::Record;
use crate::quota::Ledger;
use crate::table::{Key, Rewrite, RowId, Table};
use crate::{drive, incarnation, mail};

/// The name of each living account that has records, in the order of their first.
pub type Names = BTreeMap<(Time, AccountId), UserName>;

/// `versions` goes from the row's in the snapshot to the highest that a node has seen.
pub async fn rebuild(
    table: &Table,
    folders: &Folders,
    id: AccountId,
    versions: Range<u64>,
    names: &mut Names,
    tally: &mut Tally,
) -> Result<()> {
    let mut draft = Rewrite::begin(table, RowId::Account(id)).await?;
    // At once, so that whatever the mending makes has a new id too.
    draft.row.leap_to(incarnation::later_version(versions.end));
    Ledger::update(&mut draft.row, |_| ()).await?;

    let (mut drive, mut mail) = (drive::Mending::default(), mail::Mending::default());
    let mut first_seen = None;
    for (version, record) in folders.records(id, versions.start) {
        let Some(Record { user, time, cells, .. }) = record else {
            tally.unreadable += 1;
            continue;
        };
        for (key, value) in &cells {
            let value = value.as_ref().map(|value| value.as_slice());
            if !drive.replay(version, key, value)? && !mail.replay(version, key, value)? {
                draft.row.write(key, value.map(|value| value.to_vec().into()));
            }
        }
        first_seen.get_or_insert((user, time));
        tally.replayed += 1;
        draft.step().await?;
    }

    let row = &mut draft.row;
    let is_deleted = row.get(&Key::<Deleted>::new()).await?.is_some();
    match (accounts::if_user_exists(Account::of(row).await)?, first_seen.clone()) {
        _ if is_deleted => return draft.commit().await,
        (Some(_), _) => {}
        (None, Some((name, created))) => row.put(&Key::new(), &Account::locked(name, created)),
        // Only its version is known, and the row must have that.
        (None, None) => {
            accounts::mark_deleted(row);
            tally.nameless += 1;
            return draft.commit().await;
        }
    }

    names.extend(first_seen.map(|(name, time)| ((time, id), name)));
    draft.clear(&DROPPED).await?;
    Ledger::update(&mut draft.row, |ledger| ledger.uploads = 0).await?;
    let mut census = Census::new(folders);
    drive.finish(&mut draft, &mut census, tally).await?;
    mail.finish(&mut draft, &mut census, tally).await?;
    tally.outgoing += mail::keep_outgoing(&mut draft.row, &mut census).await?;
    census.finish(&mut draft, tally).await?;
    draft.commit().await
}
