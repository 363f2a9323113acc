//! The commands about whole mailboxes (RFC 3501, section 6.3), and quotas (RFC 2087).

use std::collections::HashSet;

use imap_next::imap_types::command::SelectParameter;
use imap_next::imap_types::mailbox::{ListMailbox, Mailbox as Named};
use imap_next::imap_types::status::StatusDataItemName as StatusItem;
use penncloud_common::model::{Flags, Mailbox, SpecialUse};
use penncloud_common::units::KIB;

use super::answer::{Answer, Failure, done};
use super::names;
use super::selected::Selected;
use super::session::Session;
use super::syntax::Text;

/// Matching takes time in proportion.
const MAX_PATTERN_BYTES: usize = KIB;

fn pattern(reference: &Named, wildcard: &ListMailbox) -> Answer<String> {
    let wildcard = match wildcard {
        ListMailbox::Token(token) => token.as_ref(),
        ListMailbox::String(string) => string.as_ref(),
    };
    let pattern = names::spelled(reference) + &String::from_utf8_lossy(wildcard);
    if pattern.len() > MAX_PATTERN_BYTES {
        return Err(Failure::no("[LIMIT] The pattern is too long"));
    }
    Ok(if wildcard.is_empty() { String::new() } else { pattern })
}

fn listed(verb: &str, attributes: &str, name: &str) -> Text {
    let mut line = Text::default();
    line.put(format!("{verb} ({attributes}) \"/\" ")).string(name);
    line
}

/// RFC 6154.
fn special_use(mailbox: &Mailbox) -> Option<SpecialUse> {
    mailbox.special_use.filter(|&special| special != SpecialUse::Inbox)
}

impl Session<'_> {
    async fn mailboxes(&self) -> Answer<Vec<Mailbox>> {
        Ok(self.server.services.mail().mailboxes(&self.user).await?)
    }

    pub async fn mailbox(&self, named: &Named<'_>) -> Answer<Mailbox> {
        names::find(self.mailboxes().await?, named)
    }

    pub async fn select(
        &mut self,
        named: &Named<'_>,
        parameters: &[SelectParameter],
        is_read_only: bool,
    ) -> Answer {
        if parameters.iter().any(|parameter| *parameter != SelectParameter::CondStore) {
            return Err(Failure::bad("QRESYNC is not offered here"));
        }
        self.wants_modseq |= !parameters.is_empty();
        let mut selected =
            Selected::open(self.server, &self.user, self.mailbox(named).await?, is_read_only).await?;
        let (mut lines, Mailbox { uid_validity, last_uid, .. }) = (selected.arrivals(), &selected.mailbox);
        let unseen = selected.slots.iter().position(|slot| !slot.state.flags.contains(Flags::SEEN));
        lines.push("0 RECENT".to_owned());
        lines.extend(unseen.map(|place| format!("OK [UNSEEN {}] The first unread message", place + 1)));
        lines.push(format!("OK [UIDVALIDITY {uid_validity}] UIDs never change"));
        lines.push(format!("OK [UIDNEXT {}] The next UID", last_uid.saturating_add(1)));
        self.selected = Some(selected);
        self.tell_all(lines).await?;
        self.tell_highest_modseq().await?;
        Ok(format!("[{}] Selected", if is_read_only { "READ-ONLY" } else { "READ-WRITE" }))
    }

    pub async fn create(&mut self, named: &Named<'_>) -> Answer {
        self.server.services.mail().make_mailbox(&self.user, names::path(named)?).await?;
        done()
    }

    pub async fn delete(&mut self, named: &Named<'_>) -> Answer {
        let Mailbox { id, path, .. } = self.mailbox(named).await?;
        self.server.services.mail().delete_childless_mailbox(&self.user, path).await?;
        self.selected.take_if(|selected| selected.mailbox.id == id);
        done()
    }

    /// Renaming the inbox moves its messages (section 6.3.5).
    pub async fn rename(&mut self, from: &Named<'_>, to: &Named<'_>) -> Answer {
        let (mail, old, new) = (self.server.services.mail(), names::path(from)?, names::path(to)?);
        if old == SpecialUse::Inbox.path() {
            mail.make_mailbox(&self.user, new.clone()).await?;
            let mut ids: Vec<_> =
                mail.contents(&self.user, &old, u64::MAX).await?.iter().map(|(id, _)| *id).collect();
            ids.reverse();
            mail.move_to(&self.user, &ids, &new).await?;
        } else {
            mail.rename_mailbox(&self.user, old, new).await?;
        }
        self.catch_up_if_possible().await.and(done())
    }

    /// Apps unsubscribe from a mailbox after they have deleted it.
    pub async fn subscribe(&mut self, named: &Named<'_>, is_subscribed: bool) -> Answer {
        match self.server.services.mail().subscribe(&self.user, names::path(named)?, is_subscribed).await {
            Err(error) if is_subscribed || !error.is_missing() => Err(error.into()),
            _ => done(),
        }
    }

    pub async fn list(
        &mut self,
        reference: &Named<'_>,
        wildcard: &ListMailbox<'_>,
        only_special: bool,
    ) -> Answer {
        let pattern = pattern(reference, wildcard)?;
        if pattern.is_empty() {
            return self.tell_all([listed("LIST", "\\Noselect", "")]).await.and(done());
        }
        let mailboxes = self.mailboxes().await?;
        let parents: HashSet<_> = mailboxes.iter().map(|mailbox| mailbox.path.parent().to_string()).collect();
        for mailbox in mailboxes.iter().filter(|mailbox| !only_special || special_use(mailbox).is_some()) {
            let name = names::name(&mailbox.path);
            if names::matches(&pattern, &name) {
                let children =
                    if parents.contains(mailbox.path.as_str()) { "HasChildren" } else { "HasNoChildren" };
                let special = special_use(mailbox).map(|special| format!(" \\{special}")).unwrap_or_default();
                self.connection.tell(listed("LIST", &format!("\\{children}{special}"), &name)).await?;
            }
        }
        done()
    }

    /// A mailbox also stands for subscribed ones beneath it that the pattern does not reach (section 6.3.9).
    pub async fn list_subscribed(&mut self, reference: &Named<'_>, wildcard: &ListMailbox<'_>) -> Answer {
        let (pattern, mailboxes) = (pattern(reference, wildcard)?, self.mailboxes().await?);
        let (reached, beyond): (Vec<_>, Vec<_>) =
            mailboxes.iter().partition(|mailbox| names::matches(&pattern, &names::name(&mailbox.path)));
        for mailbox in reached {
            let attributes = if mailbox.is_subscribed {
                special_use(mailbox).map(|special| format!("\\{special}")).unwrap_or_default()
            } else if beyond.iter().any(|other| other.is_subscribed && other.path.is_within(&mailbox.path)) {
                "\\Noselect".to_owned()
            } else {
                continue;
            };
            self.connection.tell(listed("LSUB", &attributes, &names::name(&mailbox.path))).await?;
        }
        done()
    }

    pub async fn status(&mut self, named: &Named<'_>, items: &[StatusItem]) -> Answer {
        let latest = self.server.services.mail().latest(&self.user).await?;
        let (mailbox, mut values) = (names::find(latest.mailboxes, named)?, Vec::new());
        for item in items {
            values.push(match item {
                StatusItem::Messages => format!("MESSAGES {}", mailbox.messages),
                StatusItem::Recent => "RECENT 0".to_owned(),
                StatusItem::UidNext => format!("UIDNEXT {}", mailbox.last_uid.saturating_add(1)),
                StatusItem::UidValidity => format!("UIDVALIDITY {}", mailbox.uid_validity),
                StatusItem::Unseen => format!("UNSEEN {}", mailbox.unread),
                StatusItem::HighestModSeq => format!("HIGHESTMODSEQ {}", latest.head),
                _ => return Err(Failure::bad("That item is not offered here")),
            });
        }
        if items.contains(&StatusItem::HighestModSeq) {
            self.use_modseq().await?;
        }
        let mut line = Text::default();
        line.put("STATUS ").string(names::spelled(named)).put(format!(" ({})", values.join(" ")));
        self.tell_all([line]).await.and(done())
    }

    pub async fn quota_root(&mut self, named: &Named<'_>) -> Answer {
        self.mailbox(named).await?;
        let (quota, mut line) = (self.quota_line().await?, Text::default());
        line.put("QUOTAROOT ").string(names::spelled(named)).put(if quota.is_some() { " \"\"" } else { "" });
        self.tell_all([line]).await?;
        self.tell_all(quota).await.and(done())
    }

    pub async fn quota(&mut self, root: &[u8]) -> Answer {
        let quota = self.quota_line().await?.filter(|_| root.is_empty());
        self.tell_all([quota.ok_or_else(|| Failure::no("[NONEXISTENT] There is no such quota"))?])
            .await
            .and(done())
    }

    /// Mail and the drive share it.
    async fn quota_line(&self) -> Answer<Option<String>> {
        let profile = self.server.services.accounts().profile(&self.user).await?;
        let used = profile.usage.total().div_ceil(KIB as u64);
        Ok(profile.quota.map(|quota| format!("QUOTA \"\" (STORAGE {used} {})", quota / KIB as u64)))
    }
}
