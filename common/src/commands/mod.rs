//! Every command of the protocol, as a type. `docs/protocol.md` describes them for people.
//!
//! Each can be sent again after an unknown outcome: it only reads, sets a value, or carries a request id.

mod accounts;
mod backup;
mod changes;
mod console;
mod dav;
mod mail;
mod mail_settings;
mod messages;
mod nodes;
mod programs;
mod reads;
mod sharing;
mod snapshots;
mod upkeep;

pub use accounts::*;
pub use backup::*;
pub use changes::*;
pub use console::*;
pub use dav::*;
pub use mail::*;
pub use mail_settings::*;
pub use messages::*;
pub use nodes::*;
pub use programs::*;
pub use reads::*;
pub use sharing::*;
pub use snapshots::*;
pub use upkeep::*;
