//! The commands that change messages, with the UIDs of RFC 4315 and the conditions of RFC 7162.

use std::collections::HashSet;

use imap_next::imap_types::command::StoreModifier;
use imap_next::imap_types::datetime::DateTime;
use imap_next::imap_types::flag::{Flag, StoreResponse, StoreType};
use imap_next::imap_types::mailbox::Mailbox as Named;
use imap_next::imap_types::sequence::SequenceSet;
use penncloud_common::Error;
use penncloud_common::model::{Flags, Mailbox};
use penncloud_common::time::Time;
use penncloud_services::mail::{Refiling, Spooled};

use super::answer::{Answer, Failure, done};
use super::flags::Keywords;
use super::names;
use super::selected::Numbers;
use super::session::Session;
use super::syntax::number_set;

/// The mailbox that messages are to go to, which the client may make if it is missing.
fn target(mailboxes: Vec<Mailbox>, named: &Named) -> Answer<Mailbox> {
    names::path(named)?;
    names::find(mailboxes, named).map_err(|_| Error::ParentMissing.into())
}

impl Session<'_> {
    /// New keywords are added to the account's.
    async fn flags_to_set(&self, mut known: Keywords, flags: &[Flag<'_>]) -> Answer<Flags> {
        let unknown = known.unknown(flags);
        if !unknown.is_empty() {
            known = Keywords(self.server.services.mail().add_keywords(&self.user, unknown).await?);
        }
        Ok(known.read(flags))
    }

    pub async fn append(
        &mut self,
        named: &Named<'_>,
        flags: &[Flag<'_>],
        date: Option<DateTime>,
        message: Option<Answer<Spooled>>,
    ) -> Answer {
        let (mail, content) =
            (self.server.services.mail(), message.ok_or_else(|| Failure::bad("No message"))??);
        let latest = mail.latest(&self.user).await?;
        let mailbox = target(latest.mailboxes, named)?;
        let flags = self.flags_to_set(Keywords(latest.keywords), flags).await?;
        let received = date.map(|date| Time::from_seconds(date.as_ref().timestamp()));
        let filed = mail.append(&self.user, &mailbox.path, &content, flags, received).await?;
        self.catch_up_if_possible().await?;
        Ok(format!("[APPENDUID {} {}] Stored", mailbox.uid_validity, filed.uid))
    }

    pub async fn store(
        &mut self,
        set: &SequenceSet,
        (kind, flags): (StoreType, &[Flag<'_>]),
        response: StoreResponse,
        modifiers: &[StoreModifier],
        numbers: Numbers,
    ) -> Answer {
        let selected = self.selected()?;
        selected.check_writable()?;
        let (places, keywords) = (selected.targets(set, numbers)?, selected.keywords.clone());
        let (add, remove) = match kind {
            StoreType::Add => (self.flags_to_set(keywords, flags).await?, Flags::default()),
            StoreType::Remove => (Flags::default(), keywords.read(flags)),
            StoreType::Replace => {
                self.flags_to_set(keywords, flags).await.map(|set| (set, Flags::ALL.without(set)))?
            }
        };
        let since = modifiers.iter().map(|StoreModifier::UnchangedSince(since)| *since).min();
        if since.is_some() {
            self.use_modseq().await?;
        }
        let selected = self.selected()?;
        // What the client will think that each has, if it knows what each had.
        let expected = places.iter().map(|&place| &selected.slots[place]);
        let expected: Vec<_> = expected
            .map(|slot| (!slot.is_outdated).then(|| (slot.state.flags | add).without(remove)))
            .collect();
        let ids = selected.ids(&places);
        let left_alone =
            self.server.services.mail().flag_unchanged(&self.user, &ids, add, remove, since).await?;
        self.catch_up_if_possible().await?;

        let (left_alone, with_modseq) = (HashSet::<_>::from_iter(left_alone), self.wants_modseq);
        let selected = self.selected()?;
        let (mut lines, mut modified) = (Vec::new(), Vec::new());
        for (place, expected) in places.into_iter().zip(expected) {
            let slot = &mut selected.slots[place];
            if left_alone.contains(&slot.state.id) {
                modified.push(selected.number(place, numbers));
            } else if !slot.is_gone && (response == StoreResponse::Answer || since.is_some()) {
                lines.push(format!("{} FETCH ({})", place + 1, selected.tell_flags(place, with_modseq)));
            } else if !with_modseq && expected == Some(slot.state.flags) {
                slot.is_outdated = false;
            }
        }
        // New keywords first.
        let lines = [selected.arrivals(), lines].concat();
        self.tell_all(lines).await?;
        if modified.is_empty() {
            done()
        } else {
            Ok(format!("[MODIFIED {}] Some have changed", number_set(modified)))
        }
    }

    /// `COPY`, or `MOVE` (RFC 6851).
    pub async fn refile(
        &mut self,
        set: &SequenceSet,
        named: &Named<'_>,
        is_copy: bool,
        numbers: Numbers,
    ) -> Answer {
        let selected = self.selected()?;
        if !is_copy {
            selected.check_writable()?;
        }
        let (ids, source) = (selected.ids(&selected.targets(set, numbers)?), Some(selected.mailbox.id));
        let mail = self.server.services.mail();
        let mailbox = target(mail.mailboxes(&self.user).await?, named)?;
        let filed =
            mail.refile(&self.user, Refiling { ids: &ids, source, target: &mailbox.path, is_copy }).await?;
        self.catch_up_if_possible().await?;
        if filed.is_empty() {
            return done();
        }
        let old = number_set(filed.iter().map(|message| message.old_uid));
        let new = number_set(filed.iter().map(|message| message.uid));
        let uids = format!("[COPYUID {} {old} {new}] Done", mailbox.uid_validity);
        // A move says it before the messages are expunged.
        if is_copy { Ok(uids) } else { self.tell_all([format!("OK {uids}")]).await.and(done()) }
    }

    pub async fn expunge(&mut self, uids: Option<&SequenceSet>) -> Answer {
        let selected = self.selected()?;
        selected.check_writable()?;
        let mut places =
            uids.map_or_else(|| selected.all_places(), |uids| selected.places(uids, Numbers::Uid));
        places.retain(|&place| selected.slots[place].state.flags.contains(Flags::DELETED));
        let (ids, path) = (selected.ids(&places), selected.mailbox.path.clone());
        self.server.services.mail().expunge_flagged(&self.user, &ids, &path, Flags::DELETED).await?;
        self.catch_up_if_possible().await.and(done())
    }

    pub async fn close(&mut self) -> Answer {
        if !self.selected()?.is_read_only {
            self.expunge(None).await?;
        }
        self.selected = None;
        done()
    }
}
