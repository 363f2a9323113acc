//! Reading in real Chromium.

use std::sync::{Arc, Mutex};

use tokio::io::{AsyncBufReadExt, BufReader};
use tokio::net::TcpListener;

use super::{Reader, examples};
use crate::harness::{Chromium, PASSWORD, eventually};

const FRAME: &str = "const frame = document.querySelector('iframe'), inner = frame.contentDocument;";

/// Somebody else's server, on loopback. It notes every connection, and the path if one is asked for.
struct Site {
    url: String,
    visits: Arc<Mutex<Vec<String>>>,
}

impl Site {
    async fn start() -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let site = Self { url: format!("http://{}", listener.local_addr().unwrap()), visits: Arc::default() };
        let visits = site.visits.clone();
        tokio::spawn(async move {
            while let Ok((stream, _)) = listener.accept().await {
                let visits = visits.clone();
                visits.lock().unwrap().push("a connection".into());
                tokio::spawn(async move {
                    let line =
                        BufReader::new(stream).lines().next_line().await.ok().flatten().unwrap_or_default();
                    visits.lock().unwrap().extend(line.split(' ').nth(1).map(String::from));
                });
            }
        });
        site
    }

    fn visits(&self) -> Vec<String> {
        self.visits.lock().unwrap().clone()
    }
}

async fn signed_in(ann: &Reader) -> Chromium {
    let browser = Chromium::start(&ann.cluster).await;
    browser.sign_in("ann", PASSWORD).await;
    browser
}

async fn await_in_frame(browser: &Chromium, condition: &str) {
    let script =
        format!("{FRAME} return Boolean(inner?.body && inner.readyState === 'complete' && {condition})");
    eventually(condition, async || (browser.run(&script).await == true).then_some(())).await;
}

#[tokio::test]
#[ignore = "needs Chromium"]
async fn hostile_html_runs_no_script_and_asks_for_nothing_until_pictures_are_wanted() {
    let (mut ann, site) = (Reader::start().await, Site::start().await);
    let id = ann.receive(examples::hostile(&site.url)).await;
    let browser = signed_in(&ann).await;
    // Also outside its frame, where only its own policy holds it.
    browser.open(&format!("/mail/html/{id}")).await;
    browser.click("#script", "").await;
    assert_ne!(browser.run("return document.title").await, "ran");
    browser.open(&format!("/mail/message/{id}")).await;
    await_in_frame(&browser, "inner.body.textContent.includes('Dear friend')").await;
    // What the cleaning might miss one day.
    let smuggle = "const script = inner.createElement('script'); script.text = 'top.document.title = `ran`';";
    browser.run(&format!("{FRAME} {smuggle} inner.body.append(script)")).await;
    browser.screenshot("reading-hostile").await;
    assert_ne!(browser.run("return document.title").await, "ran");
    assert_eq!(site.visits(), Vec::<String>::new());

    browser.click(".remote a", "Show pictures").await;
    let pictures =
        ["/img", "/css", "/inline", "/table", "/body", "/font", "/escaped", "/set"].map(String::from);
    let have_loaded = async || pictures.iter().all(|path| site.visits().contains(path)).then_some(());
    eventually("the pictures are asked for", have_loaded).await;
    await_in_frame(&browser, "inner.URL.includes('pictures')").await;
    let others: Vec<_> = site
        .visits()
        .into_iter()
        .filter(|visit| visit.starts_with('/') && !pictures.contains(visit))
        .collect();
    assert_eq!(others, Vec::<String>::new());
    let ours = "return frame.contentWindow.performance.getEntriesByType('resource')
        .map((entry) => entry.name).filter((url) => url.startsWith(location.origin + '/'))";
    assert_eq!(browser.run(&format!("{FRAME} {ours}")).await, serde_json::json!([]));
    assert_ne!(browser.run("return document.title").await, "ran");
}

#[tokio::test]
#[ignore = "needs Chromium"]
async fn newsletters_conversations_invitations_and_bounces_fit_every_screen() {
    let (mut ann, site) = (Reader::start().await, Site::start().await);
    let browser = signed_in(&ann).await;
    let open = async |id: String| browser.open(&format!("/mail/message/{id}")).await;

    open(ann.receive(examples::newsletter(&site.url)).await).await;
    await_in_frame(&browser, "inner.images[0]?.naturalWidth === 60").await;
    await_in_frame(&browser, "Math.abs(frame.clientHeight - inner.body.offsetHeight) < 2").await;
    browser.screenshot("reading-newsletter").await;

    open(ann.receive(examples::invitation("REQUEST")).await).await;
    browser.see(".invitation dd", "17:45 – 19:15").await;
    browser.screenshot("reading-invitation").await;
    open(ann.receive(examples::bounce()).await).await;
    browser.screenshot("reading-bounce").await;

    open(ann.receive(examples::forwarded()).await).await;
    browser.screenshot("reading-forwarded").await;
    browser.click(".attachments a", "Save all").await;
    browser.see("dialog [name=folder]", "").await;
    browser.screenshot("reading-save").await;
    browser.click("dialog button", "Save").await;
    browser.see(".toast", "3 files saved to “Mail attachments”").await;

    for number in 0..9 {
        ann.open(examples::reply(number)).await;
    }
    open(ann.receive(examples::reply(9)).await).await;
    browser.run("window.stayed = true").await;
    browser.click(".folded", "Thought 8").await;
    browser.see(".letter-text", "Thought 8").await;
    browser.click(".starring button", "").await;
    browser.see(".starring .starred", "").await;
    browser.screenshot("reading-conversation").await;
    browser.click(".open .sender", "Maria").await;
    browser.see(".folded", "Thought 8").await;
    assert_eq!(browser.run("return window.stayed").await, true);
    assert_eq!(browser.faults().await, Vec::<String>::new());
}

#[tokio::test]
#[ignore = "needs Chromium"]
async fn a_blocked_picture_an_unreadable_message_and_a_found_file_keep_to_their_places() {
    let mut ann = Reader::start().await;
    ann.receive("Message-ID: <a@x.test>\r\nSubject: Kale\r\n\r\nonly in this message\r\n").await;
    ann.cluster.ruin(b"only in this message");
    let picture = "<img src=\"https://x.test/a.png\" style=\"width: 90px; height: 24px\" \
                   alt=\"A long description of a small picture\">";
    let body = super::html(&format!("{picture}<div>Fresh kale, this week only</div>"));
    let id = ann.receive(format!("In-Reply-To: <a@x.test>\r\nSubject: Re: Kale\r\n{body}")).await;
    ann.web.upload("Kale and other greens 2026.txt", b"kale").await;
    let browser = signed_in(&ann).await;
    browser.open(&format!("/mail/message/{id}")).await;
    browser.see(".unreadable", "This message cannot be read").await;
    await_in_frame(&browser, "inner.querySelector('img')").await;
    browser.screenshot("blocked-and-unreadable").await;
    await_in_frame(&browser, "inner.querySelector('img').offsetWidth === 90").await;

    browser.open("/search?q=kale").await;
    browser.see(".found-files", "other greens").await;
    browser.screenshot("found-file").await;
    let phone = serde_json::json!({ "width": 390, "height": 800, "deviceScaleFactor": 1, "mobile": false });
    browser.emulate("setDeviceMetricsOverride", phone).await;
    let cut =
        "const name = document.querySelector('.found-files bdi'); return name.scrollWidth - name.clientWidth";
    assert_eq!(browser.run(cut).await, 0);
}
