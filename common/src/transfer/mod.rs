//! Moving content to and from the storage nodes, past any one node's failure.

mod download;
mod restore;
mod upload;

pub use download::download;
pub use upload::{Naming, Uploader};
