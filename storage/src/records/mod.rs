//! Files of checksummed records. Volumes, large blobs and the journal all have this one format.

mod appender;
mod format;
mod recovery;
mod scan;

pub use appender::{Appender, FileName};
pub use format::*;
pub use recovery::Recovery;
pub use scan::scan;
