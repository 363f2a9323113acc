//! Letting others into a drive: shares with users and groups, and links.
//!
//! A grant lives in the owner's row, so the right is checked in the very commit that it allows, and a
//! revocation holds from its own commit on. What is in the trash is shared with nobody until it is restored.

mod access;
mod grants;
mod links;
mod received;
mod restored;

pub use self::access::{Caller, Need, Principal, Reach};
pub use self::grants::{grants, keep_grants, revoke, revoke_all, share};
pub use self::links::{link_key, open_link};
pub use self::received::shared_with;
pub use self::restored::adopt_grants;
