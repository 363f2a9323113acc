//! `admin table`

use anyhow::Result;
use penncloud_common::commands::Table;
use penncloud_common::model::TableEntry;
use penncloud_common::names::{Url, UserName};
use penncloud_common::units::Size;
use serde_json::json;

use super::PAGE;
use super::output::Output;
use crate::console::Console;
use crate::terminal::printable;

pub async fn list(
    user: Option<UserName>,
    contains: Option<String>,
    console: &Console,
    out: &mut Output,
) -> Result<()> {
    let mut asked = Table { limit: Some(PAGE), user, contains, after: None };
    let mut page = console.table(&asked).await?;
    out.begin_list(
        "entries",
        &format!("{:<16} {:<6} {:>8}  {:<32} PATH", "USER", "TYPE", "SIZE", "SERVERS"),
    )?;
    loop {
        for TableEntry { user, path, kind, size, servers } in page.entries {
            let urls = servers.iter().map(Url::as_str).collect::<Vec<_>>().join(",");
            out.item(
                json!({ "user": user, "path": path, "type": kind.to_string(), "size": size, "servers": servers }),
                &format!("{user:<16} {kind:<6} {:>8}  {urls:<32} {}", Size(size), printable(&path)),
            )?;
        }
        asked.after = page.next;
        if asked.after.is_none() {
            return out.end_list(&[]);
        }
        page = console.table(&asked).await?;
    }
}
