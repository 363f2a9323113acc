//! The one thread that touches the journal's files.

use std::io;
use std::sync::Arc;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use penncloud_common::folder::StartError;
use penncloud_common::ids::ClusterId;
use penncloud_common::model::Node;
use penncloud_common::scope::Scope;
use penncloud_common::units::MIB;
use penncloud_common::{Error, Result};
use tokio::sync::Semaphore;

use super::{EXTENSION, FOLDER, Journal, Note, Order, Status, Waiting};
use crate::disk::Folder;
use crate::records::{Appender, FileName, LABEL_BYTES, Record, Recovery};
use crate::space::Space;

/// A segment that has reached this takes no further record.
const SEGMENT_BYTES: u64 = 16 * MIB as u64;
/// Half of the second that is promised; the other half is the sync's.
pub const SYNC_DELAY: Duration = Duration::from_millis(500);
const QUEUED_ORDERS: usize = 256;

pub struct JournalWriter {
    folder: Folder,
    space: Arc<Space>,
    segment: Option<Appender>,
    last_number: u32,
    /// Set while a record is not synced.
    sync_due: Option<Instant>,
    /// The last seal, and the last segment before it.
    seal: Option<(u64, u32)>,
    status: Arc<Mutex<Status>>,
}

impl JournalWriter {
    pub fn recover(root: &Folder, recovery: &mut Recovery) -> Result<Self, StartError> {
        let unusable = |cause| StartError::unusable(&root.path, cause);
        let folder = root.child(FOLDER).map_err(unusable)?;
        let series = FileName::series(&folder.list().map_err(unusable)?, EXTENSION);
        let (mut segment, mut last_change) = (None, None);
        // Only a crash leaves the newest without a record.
        for (age, &name) in series.iter().rev().enumerate() {
            let found = recovery.open(&folder, (name, EXTENSION), LABEL_BYTES, age == 0)?;
            segment = segment.or(found.appender.filter(|_| age == 0));
            last_change = found.records.last().and_then(|(_, header)| header.subject.change());
            if last_change.is_some() {
                break;
            }
        }
        let note = Note::load(&folder);
        let status = Status {
            last_change: last_change.or(note.as_ref().and_then(|note| note.last_change)),
            bytes: measure(&folder).map_err(unusable)?,
            behind: note.map_or(0, |note| note.behind),
        };
        Ok(Self {
            folder,
            space: recovery.space.clone(),
            segment,
            last_number: series.last().map_or(0, |name| name.number),
            sync_due: None,
            seal: None,
            status: Arc::new(Mutex::new(status)),
        })
    }

    /// For heartbeats, which begin before the journal does.
    pub fn status(&self) -> impl Fn() -> Status + Send + Sync + use<> {
        let status = self.status.clone();
        move || *status.lock()
    }

    /// `lock` is held until the last sync, which follows the drop of the result.
    pub fn start(self, scope: &Scope, cluster: ClusterId, me: Node, lock: impl Send + 'static) -> Journal {
        let ((queue, queued), status) = (mpsc::sync_channel(QUEUED_ORDERS), self.status.clone());
        scope.spawn_blocking(move || {
            self.run(cluster, &me, &queued);
            drop(lock);
        });
        Journal { queue, slots: Arc::new(Semaphore::new(QUEUED_ORDERS)), status }
    }

    fn run(mut self, cluster: ClusterId, me: &Node, queue: &mpsc::Receiver<Waiting>) {
        if Note::load(&self.folder).is_none_or(|note| note.node != *me) {
            self.save_note(me);
        }
        loop {
            let wait =
                self.sync_due.map_or(Duration::MAX, |due| due.saturating_duration_since(Instant::now()));
            let next = queue.recv_timeout(wait);
            let is_closed = matches!(next, Err(RecvTimeoutError::Disconnected));
            let mut waiting: Vec<_> = next.into_iter().chain(queue.try_iter().take(QUEUED_ORDERS)).collect();
            while !waiting.is_empty() {
                let together = waiting.iter().map_while(Waiting::record).count().max(1);
                let outcome = self.obey(cluster, me, &waiting[..together]);
                for Waiting { done, .. } in waiting.drain(..together) {
                    done.send(outcome.clone()).ok();
                }
            }
            if self.sync_due.is_some_and(|due| is_closed || due <= Instant::now())
                && let Err(cause) = self.sync()
            {
                self.space.write_failed(cause);
            }
            if is_closed {
                return;
            }
        }
    }

    /// One order, or several records, which share a write.
    fn obey(&mut self, cluster: ClusterId, me: &Node, orders: &[Waiting]) -> Result<()> {
        match orders[0].order {
            Order::Append(_) => {
                let records: Vec<_> = orders.iter().filter_map(Waiting::record).collect();
                self.space.check_writable()?;
                self.write(cluster, &records).map_err(|cause| self.space.write_failed(cause))
            }
            Order::Seal(seal) => {
                self.close_segment().map_err(|cause| self.space.write_failed(cause))?;
                self.seal = Some((seal, self.last_number));
                Ok(())
            }
            Order::Trim { seal, behind } => match self.seal {
                Some((last, through)) if last == seal => {
                    self.trim(me, through, behind).map_err(|cause| self.space.write_failed(cause))
                }
                _ => Err(Error::conflict("that is not the journal's last seal")),
            },
        }
    }

    fn write(&mut self, cluster: ClusterId, records: &[&Record]) -> io::Result<()> {
        if self.segment.as_ref().is_some_and(|segment| segment.end() >= SEGMENT_BYTES) {
            self.close_segment()?;
        }
        let segment = match &mut self.segment {
            Some(segment) => segment,
            none => {
                let name = FileName::generate(self.last_number + 1);
                let segment = Appender::create(&self.folder, name, EXTENSION, cluster)?;
                self.last_number = name.number;
                self.status.lock().bytes += LABEL_BYTES;
                none.insert(segment)
            }
        };
        let start = segment.end();
        segment.append(records.iter().copied())?;
        let mut status = self.status.lock();
        status.bytes += segment.end() - start;
        status.last_change = records.last().and_then(|record| record.header.subject.change());
        self.sync_due.get_or_insert_with(|| Instant::now() + SYNC_DELAY);
        Ok(())
    }

    fn sync(&mut self) -> io::Result<()> {
        self.sync_due = None;
        self.segment.as_ref().map_or(Ok(()), Appender::sync)
    }

    fn close_segment(&mut self) -> io::Result<()> {
        if self.sync_due.is_some() {
            self.sync()?;
        }
        self.segment = None;
        Ok(())
    }

    fn trim(&mut self, me: &Node, through: u32, behind: u64) -> io::Result<()> {
        self.status.lock().behind = behind;
        // First, so that no crash loses the last change. A full disk has room for it only afterwards.
        let is_noted = self.save_note(me);
        for name in FileName::series(&self.folder.list()?, EXTENSION) {
            if name.number <= through {
                self.folder.remove(&name.with(EXTENSION))?;
            }
        }
        self.folder.sync()?;
        if !is_noted {
            self.save_note(me);
        }
        let bytes = measure(&self.folder)?;
        self.status.lock().bytes = bytes;
        Ok(())
    }

    fn save_note(&self, me: &Node) -> bool {
        let Status { last_change, behind, .. } = *self.status.lock();
        let note = Note { node: me.clone(), behind, last_change };
        note.save(&self.folder).map_err(|cause| self.space.write_failed(cause)).is_ok()
    }
}

fn measure(folder: &Folder) -> io::Result<u64> {
    let size = |name: &FileName| folder.open(&name.with(EXTENSION)).and_then(|file| file.size()).unwrap_or(0);
    Ok(FileName::series(&folder.list()?, EXTENSION).iter().map(size).sum())
}
