//! The mirrors of the rows that are in use, within a bound on their memory.

use std::collections::HashMap;

use parking_lot::Mutex;
use penncloud_common::units::MIB;

use super::mirror::SharedMirror;
use crate::engine::KeyBytes;

/// When this much has been used or added, the mirrors that have not been used since the time before are dropped.
const GENERATION_BYTES: usize = 48 * MIB;

#[derive(Default)]
pub struct Mirrors(Mutex<Generations>);

#[derive(Default)]
struct Generations {
    young: HashMap<KeyBytes, SharedMirror>,
    young_bytes: usize,
    old: HashMap<KeyBytes, SharedMirror>,
}

impl Mirrors {
    pub fn get(&self, row: &[u8]) -> Option<SharedMirror> {
        let mut all = self.0.lock();
        if let Some(mirror) = all.young.get(row) {
            return Some(mirror.clone());
        }
        let (row, mirror) = all.old.remove_entry(row)?;
        Some(all.keep(row, mirror))
    }

    pub fn begin(&self, row: KeyBytes, version: u64) -> SharedMirror {
        let mut all = self.0.lock();
        all.old.remove(&row);
        all.keep(row, SharedMirror::new(version))
    }

    /// Notes that some mirror has grown.
    pub fn count(&self, bytes: usize) {
        self.0.lock().count(bytes);
    }
}

impl Generations {
    fn keep(&mut self, row: KeyBytes, mirror: SharedMirror) -> SharedMirror {
        let bytes = mirror.lock().bytes();
        self.count(bytes);
        self.young.insert(row, mirror.clone());
        mirror
    }

    fn count(&mut self, bytes: usize) {
        self.young_bytes += bytes;
        if self.young_bytes > GENERATION_BYTES {
            (self.old, self.young_bytes) = (std::mem::take(&mut self.young), bytes);
        }
    }
}
