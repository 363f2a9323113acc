//! The product in real Chromium, scripts included. With `SCREENSHOTS=folder`, every page is saved there.

use fantoccini::key::Key;
use serde_json::json;

use crate::harness::{ADMIN_PASSWORD, Chromium, Cluster, PASSWORD, Web, drive_url, noise};

const MIB: usize = 1 << 20;
pub const NO_FAULTS: [&str; 0] = [];

async fn upload(browser: &Chromium, name: &str, content: &[u8]) {
    browser.choose_file("body > [type=file]", name, content).await;
    browser.see(".files .entry", name).await;
    browser.click(".uploads header button", "").await;
}

/// Picks `action` in the menu of a drive's row.
pub async fn act_on(browser: &Chromium, name: &str, action: &str) {
    browser.click(&format!("[aria-label='Actions for {name}']"), "").await;
    browser.click(".menu :is(a, button)", action).await;
}

async fn new_folder(browser: &Chromium, name: &str) {
    browser.click("main .new-folder", "").await;
    browser.type_in("dialog [name=name]", &format!("{name}{}", Key::Enter)).await;
}

#[tokio::test]
#[ignore = "needs chromium and chromedriver"]
async fn two_people_keep_files_and_exchange_mail_while_a_node_is_shut_down() {
    let cluster = Cluster::up().await;
    let browser = Chromium::start(&cluster).await;
    let (report, photo) = (noise(1, 9 * MIB), noise(2, 200_000));
    browser.sign_up("bob").await;
    browser.sign_out().await;

    browser.sign_up("ada").await;
    browser.click(".apps a", "Drive").await;
    new_folder(&browser, "Work").await;
    browser.see(".files .entry", "Work").await;
    upload(&browser, "report #1.pdf", &report).await;
    act_on(&browser, "report #1.pdf", "Move").await;
    browser.click("dialog .entry", "Work").await;
    browser.click("dialog button:enabled", "Move here").await;
    browser.see(".toast", "Moved").await;
    browser.click(".files .entry", "Work").await;
    act_on(&browser, "report #1.pdf", "Download").await;
    assert!(browser.downloaded("report #1.pdf").await == report);

    browser.click(".apps a", "Mail").await;
    browser.click(".main-action a", "Compose").await;
    browser.type_in("[name=to]", "bob@penncloud.com").await;
    browser.type_in("[name=subject]", "The view from here").await;
    browser.type_in("[name=text]", "It is attached.").await;
    browser.choose_file("[name=files]", "view.raw", &photo).await;
    browser.click("#send", "").await;
    browser.see(".toast.check", "").await;
    browser.sign_out().await;

    browser.sign_in("admin", ADMIN_PASSWORD).await;
    browser.click(".apps a", "Console").await;
    browser.click("#storage-2 h3 a", "").await;
    browser.click("a[href='/admin/servers/storage-2/shutdown']", "").await;
    browser.click("dialog button", "Shut down").await;
    cluster.await_state("1#0#1#1").await;
    browser.open("/admin").await;
    browser.see("form[action='/admin/servers/storage-2/start'] button", "").await;
    browser.sign_out().await;

    browser.sign_in("bob", PASSWORD).await;
    browser.click(".message-link", "The view from here").await;
    browser.see(".letter-text", "It is attached.").await;
    browser.click("a.attachment", "view.raw").await;
    assert!(browser.downloaded("view.raw").await == photo);
    browser.sign_out().await;

    browser.sign_in("ada", PASSWORD).await;
    browser.open("/drive/files/Work").await;
    upload(&browser, "later.bin", &photo).await;
    for (name, content) in [("report #1.pdf", report), ("later.bin", photo)] {
        act_on(&browser, name, "Download").await;
        assert!(browser.downloaded(name).await == content);
    }
    assert_eq!(browser.faults().await, NO_FAULTS);
}

#[tokio::test]
#[ignore = "needs chromium and chromedriver"]
async fn the_drive_takes_dropped_files_and_asks_its_questions_in_dialogs() {
    let cluster = Cluster::up_with(&["--quota", "20MB"]).await;
    let web = Web::sign_up(&cluster, "ada").await;
    let browser = Chromium::start(&cluster).await;
    browser.sign_in("ada", PASSWORD).await;
    browser.open("/drive").await;
    browser.screenshot("drive-empty").await;

    let drag = "window.dragged = new DataTransfer();
        dragged.items.add(new File(['dropped'], '<b>\"x&.txt'));
        dragged.items.add(new File([new Uint8Array(30 << 20)], 'Holiday film.mp4'));
        document.body.dispatchEvent(new DragEvent('dragenter', { dataTransfer: dragged, bubbles: true }));";
    browser.run(drag).await;
    browser.see("body.dropping", "").await;
    browser.screenshot("drive-dropping").await;
    browser.run("document.dispatchEvent(new DragEvent('drop', { dataTransfer: dragged }))").await;
    browser.see(".uploads h2", "1 file uploaded, 1 not").await;
    browser.see(".uploads .failed", "This needs 30 MB").await;
    browser.see(".files .entry", "<b>\"x&.txt").await;
    assert_eq!(web.download("<b>\"x&.txt").await, b"dropped");
    browser.screenshot("drive-uploads").await;

    fill_drive(&web).await;
    browser.open("/drive").await;
    browser.screenshot("drive-full").await;
    let time = browser.see(".files time", "").await;
    let written: jiff::Timestamp = time.attr("datetime").await.unwrap().unwrap().parse().unwrap();
    let in_kathmandu = written + jiff::SignedDuration::from_mins(5 * 60 + 45);
    let shown = time.attr("title").await.unwrap().unwrap();
    assert!(shown.contains(&in_kathmandu.strftime("%-I:%M").to_string()), "{shown} for {written}");

    new_folder(&browser, "Photos").await;
    browser.see("dialog [role=alert]", "is there already").await;
    browser.screenshot("drive-new-folder").await;
    browser.click("dialog a", "Cancel").await;
    browser.click("[aria-label='Actions for Budget.xlsx']", "").await;
    browser.screenshot("drive-menu").await;
    browser.click(".menu a", "Rename").await;
    browser.see("dialog [name=name]", "").await;
    let focused = browser.client.active_element().await.unwrap();
    focused.send_keys(&format!("Accounts{}", Key::Enter)).await.unwrap();
    act_on(&browser, "Accounts.xlsx", "Move").await;
    browser.see("dialog .entry", "Photos").await;
    browser.screenshot("drive-move").await;
    browser.click("dialog a", "Cancel").await;
    browser.open("/drive/files/Photos/2024/Summer/By%20the%20sea").await;
    browser.screenshot("drive-deep").await;
    browser.open("/drive").await;
    act_on(&browser, "Photos", "Delete").await;
    browser.see(".toast", "Moved “Photos” to the trash.").await;
    browser.screenshot("drive-toast").await;
    assert!(!web.list("").await.contains(&"Photos".into()));
    assert_eq!(browser.faults().await, NO_FAULTS);
}

#[tokio::test]
#[ignore = "needs chromium and chromedriver"]
async fn the_account_pages_fit_every_screen_and_a_plain_form_uploads_awkward_names() {
    let cluster = Cluster::up_with(&["--quota", "20MB"]).await;
    let browser = Chromium::start(&cluster).await;
    for (url, name) in [("/sign-in", "sign-in"), ("/sign-up", "sign-up"), ("/nowhere", "not-found")] {
        browser.open(url).await;
        browser.screenshot(name).await;
    }
    browser.sign_up("ada").await;
    browser.open("/drive/upload").await;
    browser.screenshot("drive-upload-form").await;
    let name = "<b>\"x'& 99% a%25b\\💫.txt";
    browser.choose_file("[name=file]", name, &noise(3, 3 * MIB)).await;
    browser.click("main button", "Upload").await;
    browser.see(".files .entry", name).await;

    browser.click(".account-button", "").await;
    browser.screenshot("account-menu").await;
    browser.click("#account-menu a", "Your account").await;
    browser.see(".storage", "3 MB of 20 MB used").await;
    browser.screenshot("account").await;
    browser.click(".side-nav a", "Password").await;
    for field in ["current", "password", "repeated"] {
        browser.type_in(&format!("[name={field}]"), "not the password").await;
    }
    browser.click("main button", "Change password").await;
    browser.see("[role=alert]", "current password is wrong").await;
    browser.screenshot("password").await;

    let phone = json!({ "width": 390, "height": 844, "deviceScaleFactor": 1, "mobile": false });
    browser.emulate("setDeviceMetricsOverride", phone).await;
    browser.click(".drawer-button", "").await;
    browser.see(".side-nav a", "Your account").await;
    browser.screenshot("drawer").await;
    assert_eq!(browser.faults().await, NO_FAULTS);
}

async fn fill_drive(web: &Web) {
    let deep = ["Photos", "Photos/2024", "Photos/2024/Summer", "Photos/2024/Summer/By the sea"];
    for path in ["Recipes", "Taxes"].into_iter().chain(deep) {
        let (parent, name) = path.rsplit_once('/').unwrap_or(("", path));
        web.submit(&drive_url("new-folder", parent), &[("name", name)]).await.success();
    }
    for (path, size) in [
        ("Photos/2024/Summer/By the sea/Lighthouse.jpg", 2_400_000),
        ("Budget.xlsx", 48_000),
        ("Garden.png", 910_000),
        ("Interview.mp3", 3_100_000),
        ("Lease agreement, signed by both parties and witnessed, with every appendix (final).pdf", 640_000),
        ("Notes etc.", 700),
        ("Talk.pptx", 1_200_000),
        ("backup.zip", 220_000),
        ("solver.py", 5_300),
    ] {
        web.upload(path, &noise(4, size)).await;
    }
}
