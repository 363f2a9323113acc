//! The names of the flags that mail apps make up. A message has them as bits, by their places in this list.

use std::sync::Arc;

use futures_util::FutureExt;
use penncloud_common::Result;
use penncloud_common::commands::{KeywordList, Keywords};
use penncloud_common::model::MAX_KEYWORDS;
use serde::{Deserialize, Serialize};

use super::log;
use crate::Master;
use crate::journal::Unsent;
use crate::table::{Key, Row, cells};

const MAX_KEYWORD_BYTES: usize = 100;

#[derive(Default, Serialize, Deserialize)]
struct Names(Vec<String>);

cells!(Names = Keywords);

pub async fn all(row: &Row) -> Result<Vec<String>> {
    Ok(row.get(&Key::<Names>::new()).await?.unwrap_or_default().0)
}

pub async fn keywords(master: Arc<Master>, command: Keywords) -> Result<KeywordList> {
    let user = command.user.clone();
    let (names, record) =
        master.change_user(&user, command, |row, command| add(row, command).boxed()).await?;
    // Or after a recovery, the bits in journaled messages could get other names.
    record.send(&master).await;
    Ok(KeywordList::new(names))
}

async fn add(row: &mut Row, Keywords { user, add }: &Keywords) -> Result<(Vec<String>, Unsent)> {
    let mut names = all(row).await?;
    for name in add.iter().filter(|name| is_atom(name)) {
        if names.len() < MAX_KEYWORDS && !names.iter().any(|known| known.eq_ignore_ascii_case(name)) {
            names.push(name.clone());
            row.put(&Key::new(), &Names(names.clone()));
            log::advance(row).await?;
        }
    }
    Ok((names, Unsent::of(row, user).await?))
}

/// RFC 3501, section 9.
fn is_atom(name: &str) -> bool {
    (1..=MAX_KEYWORD_BYTES).contains(&name.len())
        && name.bytes().all(|byte| byte.is_ascii_graphic() && !b"(){%*\"\\]".contains(&byte))
}
