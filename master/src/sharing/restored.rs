//! The grants of an account that has been restored.

use futures_util::future::try_join_all;
use penncloud_common::Result;
use penncloud_common::ids::AccountId;
use penncloud_common::names::Secret;

use super::grants::{GrantCell, Holder};
use super::links::link_key;
use super::received::leave_hint;
use crate::Master;
use crate::table::{Key, RowId};

const GRANTS_AT_ONCE: usize = 256;

/// Its links keep their addresses under this cluster's key, and each share gets its hint, which the
/// receiver's row may have been read too early to have.
pub async fn adopt_grants(master: &Master, owner: AccountId, old_link_key: &Secret) -> Result<()> {
    let (row, new_link_key) = (master.table.read(RowId::Account(owner)).await?, &link_key(&master.key));
    let adopt = |(key, grant): (Key<GrantCell>, GrantCell)| async move {
        match &grant.holder {
            Holder::User { account, .. } => {
                leave_hint(master, RowId::Account(*account), owner, grant.entry).await
            }
            Holder::Group { id, .. } => leave_hint(master, RowId::Group(*id), owner, grant.entry).await,
            Holder::Link(link) => {
                let Some(link) = link.rekeyed(owner, old_link_key, new_link_key) else { return Ok(()) };
                let mut grant = grant;
                grant.holder = Holder::Link(link);
                master.table.set(RowId::Account(owner), key, Some(grant)).await
            }
        }
    };
    let mut after = None;
    loop {
        let grants = row.scan(Key::<GrantCell>::new().first(GRANTS_AT_ONCE).after(after.as_ref())).await?;
        let Some((last, _)) = grants.last() else { return Ok(()) };
        after = Some(last.clone());
        try_join_all(grants.into_iter().map(adopt)).await?;
    }
}
