//! Real messages from public test suites, against what another parser reads in them.

use serde_json::Value;
use sha2::{Digest, Sha256};

use super::Reader;

#[tokio::test]
#[ignore = "needs ../shared/mail-samples"]
async fn real_messages_give_their_subjects_senders_text_and_files() {
    let samples = std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join("../shared/mail-samples");
    let expected: Value =
        serde_json::from_slice(&std::fs::read(samples.join("expected.json")).unwrap()).unwrap();
    let mut ann = Reader::start().await;
    let spaced =
        |text: &Value| text.as_str().unwrap_or_default().split_whitespace().collect::<Vec<_>>().join(" ");
    for (name, expected) in expected.as_object().unwrap() {
        let message = ann.read(for_smtp(&std::fs::read(samples.join(name)).unwrap())).await;
        assert_eq!(spaced(&message["subject"]), spaced(&expected["subject"]), "{name}");
        assert_eq!(spaced(&message["from"]["address"]), spaced(&expected["from"]), "{name}");
        assert!(spaced(&message["text"]).contains(&spaced(&expected["body_contains"])), "{name}: {message}");
        // In order, among the unnamed parts that the expectations leave out.
        let mut files = ann.files(&message).await.into_iter();
        for file in expected["attachments"].as_array().unwrap() {
            let hash = file.get("sha256_crlf").unwrap_or(&file["sha256"]);
            let is_it = |(name, bytes): (String, Vec<u8>)| {
                file["name"] == name && (hash.is_null() || *hash == hex::encode(Sha256::digest(bytes)))
            };
            assert!(files.any(is_it), "{name} lacks {file}: {}", message["attachments"]);
        }
        let page = ann.web.get(&format!("/mail/message/{}", message["id"].as_str().unwrap())).await.success();
        for frame in page.attributes("iframe", "src") {
            assert!(!ann.web.get(&frame).await.success().source().contains("too intricate"), "{name}");
        }
    }
}

/// With CRLF line ends, and without an mbox's `From ` line.
pub fn for_smtp(file: &[u8]) -> Vec<u8> {
    let is_mbox = file.starts_with(b"From ") && !file[5..].trim_ascii_start().starts_with(b":");
    let lines = file.strip_suffix(b"\n").unwrap_or(file).split(|&byte| byte == b'\n').skip(is_mbox.into());
    lines.flat_map(|line| [line.strip_suffix(b"\r").unwrap_or(line), b"\r\n"].concat()).collect()
}
