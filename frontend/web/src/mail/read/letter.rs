//! What the templates ask about one open message, or one that is attached to it.

use penncloud_common::model::{Correspondent, MessageId};
use penncloud_services::mail::{Attachment, Sheet, format_addresses};

use super::super::{message_url, shown_name, shown_subject};
use super::url_within;
use crate::drive::has_thumbnail;

/// Each that is not cached costs a reading of the whole message.
const MAX_THUMBNAILS: usize = 24;

pub struct Letter {
    pub id: MessageId,
    pub sheet: Sheet,
}

pub struct File<'a> {
    pub attachment: &'a Attachment,
    pub url: String,
    pub view_url: String,
    pub save_url: String,
    pub thumbnail_url: Option<String>,
}

impl Letter {
    pub fn author(&self) -> Correspondent {
        self.sheet.headers.from.first().cloned().unwrap_or_default()
    }

    pub fn sender(&self) -> String {
        shown_name(&self.author()).to_owned()
    }

    pub fn subject(&self) -> &str {
        shown_subject(&self.sheet.headers.subject)
    }

    /// The address fields that are not empty, with their labels.
    pub fn addressed(&self) -> Vec<(&'static str, String)> {
        let headers = &self.sheet.headers;
        let reply_to = if headers.reply_to == headers.from { &[][..] } else { &headers.reply_to };
        let fields =
            [("To", &headers.to[..]), ("Cc", &headers.cc), ("Bcc", &headers.bcc), ("Reply to", reply_to)];
        let filled = fields.into_iter().filter(|(_, people)| !people.is_empty());
        filled.map(|(label, people)| (label, format_addresses(people))).collect()
    }

    /// Why the sender may be forged, by the checks of the last server that made any (RFC 8601). Only failures are
    /// read, so a forged field gains nothing.
    pub fn doubt(&self) -> Option<&'static str> {
        let results = self.sheet.headers.field("Authentication-Results")?.to_ascii_lowercase();
        let says =
            |result: &str| results.split(';').any(|clause| clause.split_whitespace().next() == Some(result));
        if says("dmarc=fail") {
            Some("Its domain does not vouch for it.")
        } else if says("dmarc=pass") || says("dkim=pass") {
            None
        } else if says("spf=fail") {
            Some("It came from a server that may not send that domain's mail.")
        } else {
            (says("dkim=fail") || results.contains("body hash did not verify"))
                .then_some("Its signature does not match, so it was changed on its way.")
        }
    }

    pub fn is_empty(&self) -> bool {
        let Sheet { body, attachments, report, .. } = &self.sheet;
        body.is_empty() && attachments.is_empty() && report.is_empty()
    }

    pub fn frame_url(&self, with_pictures: bool) -> String {
        self.url(format!("/mail/html/{}", self.id), if with_pictures { "pictures=true" } else { "" })
    }

    /// Pictures first, so that their taller tiles share rows.
    pub fn files(&self) -> Vec<File<'_>> {
        let (mut files, mut thumbnails) = (Vec::new(), 0);
        for (index, attachment) in &self.sheet.attachments {
            let path = format!("/mail/attachment/{}/{index}", self.id);
            let is_pictured = thumbnails < MAX_THUMBNAILS && has_thumbnail(&attachment.name);
            thumbnails += usize::from(is_pictured);
            files.push(File {
                attachment,
                thumbnail_url: is_pictured.then(|| self.url(format!("{path}/thumbnail"), "")),
                view_url: self.url(path.clone(), "view"),
                save_url: self.save_url(&format!("index={index}")),
                url: self.url(path, ""),
            });
        }
        files.sort_by_key(|file| file.thumbnail_url.is_none());
        files
    }

    pub fn save_url(&self, choice: &str) -> String {
        self.url(format!("{}/save", message_url(self.id)), choice)
    }

    fn url(&self, path: String, more: &str) -> String {
        url_within(path, &self.sheet.nesting, more)
    }
}
