//! Real messages, against what Dovecot says of them.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::process::Stdio;

use tokio::process::{Child, Command};

use super::with_messages;
use crate::harness::{Imap, Value};
use crate::reading::samples::for_smtp;

/// Signed in already, on its standard input and output.
async fn dovecot(home: &Path) -> (Child, Imap) {
    fs::set_permissions(home, fs::Permissions::from_mode(0o777)).unwrap();
    let user =
        if rustix::process::geteuid().is_root() { "mail_uid = nobody\nmail_gid = nogroup\n" } else { "" };
    let settings = format!(
        "{user}base_dir = {0}\nlog_path = /dev/stderr\nssl = no\nstats_writer_socket_path =\nmail_location = maildir:{0}/mail\n",
        home.display()
    );
    fs::write(home.join("dovecot.conf"), settings).unwrap();
    let mut command = Command::new("/usr/lib/dovecot/imap");
    command.arg("-c").arg(home.join("dovecot.conf")).env_clear().env("USER", "ann").env("HOME", home);
    let mut child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).kill_on_drop(true).spawn().unwrap();
    let imap = Imap::over(tokio::io::join(child.stdout.take().unwrap(), child.stdin.take().unwrap())).await;
    assert!(imap.greeting.starts_with("* PREAUTH"), "{}", imap.greeting);
    (child, imap)
}

/// Every section of a body whose number is `prefix`, or that of a message's body if `is_message`.
fn sections(structure: &Value, prefix: &str, is_message: bool) -> Vec<String> {
    let parts: Vec<_> = structure.list().iter().take_while(|value| matches!(value, Value::List(_))).collect();
    let mut found = Vec::new();
    if is_message {
        let names =
            ["HEADER", "TEXT", "HEADER.FIELDS (FROM SUBJECT RECEIVED)", "HEADER.FIELDS.NOT (FROM RECEIVED)"];
        found.extend(names.map(|name| format!("{prefix}{name}")));
    }
    let parts = if parts.is_empty() && is_message { vec![structure] } else { parts };
    for (part, number) in parts.into_iter().zip(1..) {
        found.extend([format!("{prefix}{number}"), format!("{prefix}{number}.MIME")]);
        let holds_message = part.to_string().to_lowercase().starts_with(r#"("message" "rfc822""#);
        found.extend(sections(
            if holds_message { &part.list()[8] } else { part },
            &format!("{prefix}{number}."),
            holds_message,
        ));
    }
    found
}

/// The name of a transfer encoding may be in any case (RFC 2045, section 6.1). Nothing else may differ.
fn comparable(value: &Value) -> Value {
    match value {
        Value::List(values) => Value::List(values.iter().map(comparable).collect()),
        Value::Text(text) if [&b"7bit"[..], b"8bit"].contains(&&*text.to_ascii_lowercase()) => {
            Value::Text(text.to_ascii_lowercase())
        }
        other => other.clone(),
    }
}

#[tokio::test]
#[ignore = "needs Dovecot and ../shared/mail-samples"]
async fn envelopes_structures_and_sections_agree_with_dovecot() {
    let (home, (_cluster, mut ours)) = (tempfile::tempdir().unwrap(), with_messages(0).await);
    let (_process, mut theirs) = dovecot(home.path()).await;
    theirs.ok("SELECT INBOX").await;
    let samples = fs::read_dir(Path::new(env!("CARGO_MANIFEST_DIR")).join("../shared/mail-samples")).unwrap();
    let samples: Vec<_> = samples
        .map(|file| file.unwrap().path())
        .filter(|path| path.extension() == Some("eml".as_ref()))
        .collect();
    let (mut differences, mut compared) = (Vec::new(), 0);
    for sample in &samples {
        let message = for_smtp(&fs::read(sample).unwrap());
        let uid = ours.append("INBOX", &message).await;
        assert_eq!(theirs.append("INBOX", &message).await, uid);
        let sections = sections(&theirs.item(uid, "BODYSTRUCTURE").await, "", true)
            .into_iter()
            .map(|name| format!("BODY.PEEK[{name}]"));
        for item in ["ENVELOPE", "BODY", "BODYSTRUCTURE", "RFC822.SIZE", "BODY.PEEK[]"]
            .map(String::from)
            .into_iter()
            .chain(sections)
        {
            let (own, other) = (ours.item(uid, &item).await, theirs.item(uid, &item).await);
            if comparable(&own) != comparable(&other) {
                differences.push(format!(
                    "{item} of {}:\n  ours   {:.3000}\n  theirs {:.3000}",
                    sample.display(),
                    own.to_string(),
                    other.to_string()
                ));
            }
            compared += 1;
        }
    }
    assert!(differences.is_empty(), "{}", differences.join("\n"));
    assert!(samples.len() > 20 && compared > 11 * samples.len());
}
