//! Opens record files after a stop of any kind.
//!
//! - Only the newest file of a series can have a torn tail: whatever follows its last intact record. That is dropped.
//! - Any other flaw is damage. It is logged and left as it is, the records around it are kept, and the file
//!   takes no more.
//! - A file of another cluster or a newer format stops the start.

use std::sync::Arc;

use penncloud_common::folder::StartError;
use penncloud_common::ids::ClusterId;

use super::scan::{Scan, scan};
use super::{Appender, FORMAT, FileName, Header, LABEL_BYTES, Label};
use crate::disk::{File, Folder};
use crate::space::Space;

/// What one start has learnt so far.
pub struct Recovery {
    pub space: Arc<Space>,
    /// Whose files these are, once the folder's identity or a label has said so.
    pub cluster: Option<ClusterId>,
    /// How many places of damage have been reported.
    pub damage: usize,
}

#[derive(Default)]
pub struct Recovered {
    /// Those beyond the part that was known, by offset.
    pub records: Vec<(u64, Header)>,
    /// The offsets of those whose content is damaged.
    pub flawed: Vec<u64>,
    /// Whether the disk refused to give some of the file.
    pub has_unread: bool,
    pub size: u64,
    /// Set if the file has no damage. Its records are synced.
    pub appender: Option<Appender>,
}

impl Recovery {
    pub fn report(&mut self, folder: &Folder, name: &str, damage: impl std::fmt::Display) {
        tracing::error!("{} is damaged: {damage}", folder.path.join(name).display());
        self.damage += 1;
    }

    pub fn check_label(&mut self, folder: &Folder, name: &str, file: &dyn File) -> Result<(), StartError> {
        let path = folder.path.join(name);
        match Label::read(file) {
            None => self.report(folder, name, "its label cannot be read"),
            Some(Label { format, .. }) if format > FORMAT => {
                return Err(StartError::NewerFormat { path, found: format, supported: FORMAT });
            }
            Some(Label { cluster, .. }) if *self.cluster.get_or_insert(cluster) != cluster => {
                return Err(StartError::unusable(&path, "it belongs to another cluster"));
            }
            Some(_) => {}
        }
        Ok(())
    }

    /// Reads a file from `known`, up to which it is known to have been synced.
    pub fn open(
        &mut self,
        folder: &Folder,
        (name, extension): (FileName, &str),
        known: u64,
        is_newest: bool,
    ) -> Result<Recovered, StartError> {
        let (text, damage_before) = (name.with(extension), self.damage);
        let (file, mut size) = match folder.open(&text).and_then(|file| Ok((file.clone(), file.size()?))) {
            Ok(opened) => opened,
            Err(cause) => {
                self.report(folder, &text, cause);
                return Ok(Recovered { has_unread: true, ..Recovered::default() });
            }
        };
        if is_newest && known == LABEL_BYTES && size <= LABEL_BYTES && Label::read(&*file).is_none() {
            tracing::warn!("dropping {text}, whose creation was cut short");
            folder.remove(&text).map_err(|cause| StartError::unusable(&folder.path.join(&text), cause))?;
            return Ok(Recovered::default());
        }
        self.check_label(folder, &text, &*file)?;
        if size < known {
            self.report(folder, &text, format_args!("it has {size} bytes of at least {known}"));
            return Ok(Recovered { size, ..Recovered::default() });
        }

        let mut found = scan(&*file, name.stamp, known..size);
        let may_be_torn = is_newest && !found.has_unread;
        // An older file was trimmed before the next was made, so zeros at its end have replaced records.
        let explained = found.flaws.last().map_or(0, |flaw| flaw.end).max(found.end);
        if !is_newest && explained < size {
            found.flaws.push(explained..size);
        }
        for flaw in &found.flaws {
            if may_be_torn && flaw.start >= found.end {
                tracing::warn!("dropping a torn tail of {text}: bytes {flaw:?}");
            } else {
                self.report(folder, &text, format_args!("bytes {flaw:?} are no intact record"));
            }
        }
        let mut appender = Appender::resume(name, file, found.end);
        let mut is_sound = self.damage == damage_before;
        // Also when nothing is torn: what a killed process wrote may not have reached the disk yet.
        if may_be_torn && size > known {
            found.records.retain(|(offset, _)| *offset < found.end);
            size = found.end;
            if let Err(cause) = appender.trim() {
                self.space.write_failed(cause);
                is_sound = false;
            }
        }
        let Scan { records, flawed, has_unread, .. } = found;
        Ok(Recovered { records, flawed, has_unread, size, appender: is_sound.then_some(appender) })
    }
}
