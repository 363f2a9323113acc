//! The master's part in `penncloud backup` and `penncloud restore`, and what those commands need to know
//! of the cells that they carry.

mod contents;
pub(crate) mod dumping;
pub(crate) mod loading;

use penncloud_common::{Error, Result};

pub use self::contents::{NamedBlob, Scratch};
use crate::Master;
pub use crate::table::RowId;
pub use crate::table::dump::{HEAD_BYTES, Piece};

/// A row as the commands name it.
pub fn row_name(row: &RowId) -> String {
    hex::encode(row.bytes())
}

pub fn parse_row(name: &str) -> Result<RowId> {
    let row = hex::decode(name).ok().and_then(|bytes| RowId::from_bytes(&bytes));
    row.ok_or_else(|| Error::bad_request("that is not the key of a row"))
}

/// The others are about this cluster's servers, or can be made again.
fn is_backed_up(row: &RowId) -> bool {
    matches!(
        row,
        RowId::Account(_) | RowId::Name(_) | RowId::Groups | RowId::Group(_) | RowId::Vault | RowId::Counters
    )
}

pub(crate) fn check_is_current(master: &Master) -> Result<()> {
    if master.servers.is_outdated() {
        return Err(Error::conflict(
            "the table is older than the storage nodes' data; see `penncloud recover`",
        ));
    }
    Ok(())
}
