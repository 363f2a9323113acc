//! What masters, storage nodes, frontends and the console share: the wire protocol and the plumbing
//! of a server. It holds no policy; every rule is decided by the master.

pub mod cluster;
pub mod commands;
pub mod error;
pub mod folder;
pub mod ids;
pub mod jobs;
pub mod lanes;
pub mod log;
mod masters;
pub mod membership;
pub mod model;
pub mod names;
pub mod public;
pub mod scope;
pub mod spelling;
pub mod stats;
pub mod time;
pub mod trace;
pub mod transfer;
pub mod units;
pub mod wire;

pub use error::{Error, Result};
