//! Reading mail: messages from the field, HTML, attachments and conversations.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use serde_json::Value;

use crate::harness::{Api, Cluster, Page, Smtp, Web, each};

mod browser;
mod cases;
mod conversations;
mod examples;
mod pages;
pub mod samples;

/// Ann, with a way to get mail and both ways to read it.
struct Reader {
    cluster: Cluster,
    smtp: Smtp,
    web: Web,
    api: Api,
}

impl Reader {
    async fn start() -> Self {
        let cluster = Cluster::up().await;
        let (web, smtp) = (Web::sign_up(&cluster, "ann").await, Smtp::incoming(&cluster).await);
        Self { api: Api::existing(&cluster, "ann"), cluster, smtp, web }
    }

    /// Returns its id.
    async fn receive(&mut self, message: impl AsRef<[u8]>) -> String {
        self.smtp.send("", &["ann@penncloud.com"], message).await;
        each(&self.api.get("mail/messages?mailbox=Inbox&limit=1").await.json(200)["messages"], "id").remove(0)
    }

    /// Receives it, and returns what the API makes of it.
    async fn read(&mut self, message: impl AsRef<[u8]>) -> Value {
        let id = self.receive(message).await;
        self.api.get(&format!("mail/messages/{id}")).await.json(200)
    }

    /// Receives it, and returns its page.
    async fn open(&mut self, message: impl AsRef<[u8]>) -> Page {
        let id = self.receive(message).await;
        self.web.get(&format!("/mail/message/{id}")).await.success()
    }

    async fn frame(&self, page: &Page) -> Page {
        self.web.get(&page.attribute("iframe", "src")).await.success()
    }

    async fn content(&self, attachment: &Value) -> Vec<u8> {
        let url = attachment["url"].as_str().unwrap().strip_prefix("/api/v1/").unwrap();
        let bytes = self.api.get(url).await.success().bytes;
        assert_eq!(attachment["size"], bytes.len(), "{attachment}");
        bytes
    }

    /// The name and the bytes of each attachment that the API lists.
    async fn files(&self, message: &Value) -> Vec<(String, Vec<u8>)> {
        let mut files = Vec::new();
        for attachment in message["attachments"].as_array().unwrap() {
            files.push((attachment["name"].as_str().unwrap().to_owned(), self.content(attachment).await));
        }
        files
    }
}

/// `kind` is the boundary too.
fn multipart(kind: &str, parts: &[&str]) -> String {
    let parts: String = parts.iter().map(|part| format!("--{kind}\r\n{part}\r\n")).collect();
    format!("Content-Type: multipart/{kind}; boundary={kind}\r\n\r\n{parts}--{kind}--\r\n")
}

fn encoded(header: &str, bytes: &[u8]) -> String {
    let lines: Vec<_> = bytes.chunks(57).map(|line| STANDARD.encode(line)).collect();
    format!("{header}\r\nContent-Transfer-Encoding: base64\r\n\r\n{}\r\n", lines.join("\r\n"))
}

fn html(markup: &str) -> String {
    format!("Content-Type: text/html; charset=utf-8\r\n\r\n{markup}\r\n")
}

fn png(width: u32, height: u32) -> Vec<u8> {
    let colour = |x, y| image::Rgb([(40 + 150 * x / width) as u8, (90 + 120 * y / height) as u8, 190]);
    let mut bytes = std::io::Cursor::new(Vec::new());
    image::RgbImage::from_fn(width, height, colour).write_to(&mut bytes, image::ImageFormat::Png).unwrap();
    bytes.into_inner()
}
