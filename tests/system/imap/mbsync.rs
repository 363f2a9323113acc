//! A real synchroniser, both ways.

use std::collections::BTreeMap;
use std::fs;
use std::path::Path;
use std::process::Command;

use super::{number_after, with_messages};
use crate::harness::{Imap, PASSWORD, Process};

const MESSAGES: usize = 2000;
/// mbsync sends one message at a time, so one run takes no more than this.
const MESSAGES_PER_RUN: usize = 250;
const FLAGS: [(char, &str); 4] = [('D', r"\Draft"), ('F', r"\Flagged"), ('R', r"\Answered"), ('S', r"\Seen")];

/// Each message's text with LF line ends, and its flags as Maildir spells them.
type Mail = BTreeMap<String, String>;

fn message(number: usize) -> (String, String) {
    let body = "Sævör\n.\nFrom here\n\n".repeat(number % 97 * (number % 7));
    let flags = FLAGS.iter().enumerate().filter(|(bit, _)| number >> bit & 1 == 1).map(|(_, flag)| flag.0);
    (format!("Subject: {number}\nMessage-ID: <{number}@example.org>\n\n{body}end \n"), flags.collect())
}

/// mbsync marks each copy that it makes with this field.
fn unmarked(text: &str) -> String {
    text.split_inclusive('\n').filter(|line| !line.starts_with("X-TUID: ")).collect()
}

fn files(inbox: &Path) -> Vec<std::path::PathBuf> {
    ["cur", "new"]
        .iter()
        .flat_map(|folder| fs::read_dir(inbox.join(folder)).unwrap())
        .map(|file| file.unwrap().path())
        .collect()
}

fn local(inbox: &Path) -> Mail {
    let flags = |path: &Path| path.to_str().unwrap().split_once(":2,").unwrap_or_default().1.to_owned();
    files(inbox).iter().map(|path| (unmarked(&fs::read_to_string(path).unwrap()), flags(path))).collect()
}

async fn remote(imap: &mut Imap) -> Mail {
    let messages = imap.fetch("UID FETCH 1:* (FLAGS BODY.PEEK[])").await.into_iter();
    let read = messages.filter(|items| items.contains_key("BODY[]")).map(|items| {
        let flags =
            FLAGS.iter().filter(|flag| items["FLAGS"].to_string().contains(flag.1)).map(|flag| flag.0);
        (unmarked(str::from_utf8(items["BODY[]"].bytes()).unwrap()).replace("\r\n", "\n"), flags.collect())
    });
    read.collect()
}

#[tokio::test]
#[ignore = "needs mbsync"]
async fn mbsync_syncs_two_thousand_messages_and_their_flags_both_ways() {
    let (cluster, mut imap) = with_messages(0).await;
    let (folder, address) = (tempfile::tempdir().unwrap(), cluster.endpoints().imap);
    let (inbox, config, (host, port)) =
        (folder.path().join("INBOX"), folder.path().join("rc"), address.split_once(':').unwrap());
    let settings = format!(
        "FSync no\n\nIMAPStore far\nHost {host}\nPort {port}\nUser ann\nPass \"{PASSWORD}\"\nSSLType None\nAuthMechs LOGIN\nTimeout 80\n\n\
         MaildirStore near\nPath {}/\nInbox {}\nSubFolders Verbatim\n\n\
         Channel all\nFar :far:\nNear :near:\nPatterns *\nCreate Both\nExpunge Both\nSyncState *\n",
        folder.path().display(),
        inbox.display()
    );
    fs::write(&config, settings).unwrap();
    let sync = async || {
        Process::spawn(Command::new("mbsync").arg("-c").arg(&config).arg("all")).finish().await.success()
    };
    sync().await;

    let mut expected: Mail = (0..MESSAGES).map(message).collect();
    for number in 0..MESSAGES {
        let (text, letters) = message(number);
        if number % 3 == 0 {
            let flags: Vec<_> =
                FLAGS.iter().filter(|flag| letters.contains(flag.0)).map(|flag| flag.1).collect();
            imap.append(&format!("INBOX ({})", flags.join(" ")), text.replace('\n', "\r\n")).await;
        } else {
            fs::write(inbox.join(format!("cur/{number}.test:2,{letters}")), text).unwrap();
        }
        if (number + 1) % MESSAGES_PER_RUN == 0 {
            sync().await;
        }
    }
    assert!(local(&inbox) == expected && remote(&mut imap).await == expected);

    let [starred, trashed, unread, gone] = [0, 1, 8, 9].map(message);
    let file = |text: &str| {
        files(&inbox).into_iter().find(|path| unmarked(&fs::read_to_string(path).unwrap()) == text).unwrap()
    };
    fs::rename(
        file(&starred.0),
        inbox.join("cur").join(format!("{}F", file(&starred.0).file_name().unwrap().display())),
    )
    .unwrap();
    fs::remove_file(file(&trashed.0)).unwrap();
    let unread_uid = imap.search("HEADER Message-ID <8@example.org>").await[0];
    let gone_uid = imap.search("HEADER Message-ID <9@example.org>").await[0];
    imap.ok(&format!(r"UID STORE {unread_uid} -FLAGS (\Seen)")).await;
    imap.ok(&format!(r"UID STORE {gone_uid} +FLAGS (\Deleted)")).await;
    imap.ok("EXPUNGE").await;
    sync().await;
    expected.extend([(starred.0, "F".to_owned()), (unread.0, String::new())]);
    expected.retain(|text, _| ![&trashed.0, &gone.0].contains(&text));
    assert!(local(&inbox) == expected && remote(&mut imap).await == expected);
    assert_eq!((files(&inbox).len(), imap.search("ALL").await.len()), (MESSAGES - 2, MESSAGES - 2));

    let mut standing =
        async || (files(&inbox), number_after(&imap.ok("STATUS INBOX (HIGHESTMODSEQ)").await, "MODSEQ"));
    let before = standing().await;
    sync().await;
    assert!(standing().await == before, "a second run changes nothing on either side");
}
