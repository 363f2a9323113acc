//! The values that commands carry.

mod account;
mod contacts;
mod content;
mod dav;
mod drive;
mod mail;
mod mail_settings;
mod monitoring;
mod remains;
mod servers;
mod sharing;
mod snapshots;
mod upkeep;

pub use account::*;
pub use contacts::*;
pub use content::*;
pub use dav::*;
pub use drive::*;
pub use mail::*;
pub use mail_settings::*;
pub use monitoring::*;
pub use remains::*;
pub use servers::*;
pub use sharing::*;
pub use snapshots::*;
pub use upkeep::*;
