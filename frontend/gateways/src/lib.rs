//! Four older storage protocols, as `docs/gateways.md` describes them. Each only translates to the services, and
//! reaches one folder of a drive. None keeps versions or uses the trash.

mod door;
pub mod fastdfs;
mod frames;
mod link;
mod names;
pub mod small_files;
pub mod tracker;
pub mod xml;

pub use door::{Advertised, Peers};
