//! A browser without scripts: it keeps cookies, follows redirects, and fills in the forms that pages offer.

use std::sync::Arc;

use reqwest::cookie::{CookieStore, Jar};
use reqwest::header::HeaderMap;
use reqwest::{Client, Method, RequestBuilder, StatusCode, Url};
use scraper::{ElementRef, Html, Selector};

use super::{Cluster, PASSWORD, http_client};

/// Clones share their cookies.
#[derive(Clone)]
pub struct Web {
    client: Client,
    jar: Arc<Jar>,
    base: Url,
}

/// A response, read to its end.
pub struct Page {
    pub status: StatusCode,
    /// Where the redirects ended.
    pub url: Url,
    pub headers: HeaderMap,
    pub bytes: Vec<u8>,
}

impl Web {
    /// Someone who has not signed in.
    pub fn new(cluster: &Cluster) -> Self {
        Self::at(&cluster.endpoints().web)
    }

    pub fn at(site: &str) -> Self {
        let jar = Arc::new(Jar::default());
        let client = http_client().cookie_provider(jar.clone()).build().unwrap();
        Self { client, jar, base: site.parse().unwrap() }
    }

    /// A new user with [`PASSWORD`], signed in.
    pub async fn sign_up(cluster: &Cluster, user: &str) -> Self {
        let web = Self::new(cluster);
        let page =
            web.submit("/sign-up", &[("user", user), ("password", PASSWORD), ("repeated", PASSWORD)]).await;
        assert!(page.has("#account-menu"), "{user} could not sign up: {}", page.text("main"));
        web
    }

    pub async fn sign_in(cluster: &Cluster, user: &str, password: &str) -> Self {
        let web = Self::new(cluster);
        let page = web.submit("/sign-in", &[("user", user), ("password", password)]).await;
        assert!(page.has("#account-menu"), "{user} could not sign in: {}", page.text("main"));
        web
    }

    pub fn request(&self, method: Method, url: &str) -> RequestBuilder {
        self.client.request(method, self.base.join(url).unwrap())
    }

    pub async fn get(&self, url: &str) -> Page {
        Page::of(self.request(Method::GET, url)).await
    }

    /// The `Cookie` header that it would send.
    pub fn cookies(&self) -> String {
        self.jar.cookies(&self.base).unwrap().to_str().unwrap().to_owned()
    }

    /// The token that this browser's forms carry.
    pub async fn csrf(&self) -> String {
        self.get("/account").await.attribute("meta[name=csrf]", "content")
    }

    /// Opens `url` and sends the first form of its content, with its hidden fields and `fields`.
    pub async fn submit(&self, url: &str, fields: &[(&str, &str)]) -> Page {
        self.submit_form(&self.get(url).await, "main form", fields).await
    }

    /// Sends the first form of `page` that matches `selector`.
    pub async fn submit_form(&self, page: &Page, selector: &str, fields: &[(&str, &str)]) -> Page {
        let (action, fields) = page.fill(selector, fields);
        Page::of(self.request(Method::POST, &action).form(&fields)).await
    }

    /// Presses the first enabled button of `page` with this text or label, with `fields` filled in or ticked.
    pub async fn press(&self, page: &Page, label: &str, fields: &[(&str, &str)]) -> Page {
        let (action, mut sent) = page.pressed(label);
        sent.extend(fields.iter().map(|&(name, value)| (name.to_owned(), value.to_owned())));
        Page::of(self.request(Method::POST, &action).form(&sent)).await
    }

    /// Like [`Web::submit`], for a form with files: each is a field's name, a file name and the content.
    pub async fn submit_files(
        &self,
        url: &str,
        fields: &[(&str, &str)],
        files: &[(&str, &str, &[u8])],
    ) -> Page {
        let (action, fields) = self.get(url).await.fill("main form", fields);
        self.post_multipart(&action, &fields, files).await
    }

    pub async fn post_multipart(
        &self,
        action: &str,
        fields: &[(String, String)],
        files: &[(&str, &str, &[u8])],
    ) -> Page {
        // Written out, because reqwest escapes file names in another way than browsers do.
        let boundary = format!("boundary{:x}", fastrand::u128(..));
        let part = |names: String, content: &[u8]| {
            let head = format!("--{boundary}\r\nContent-Disposition: form-data; {names}\r\n\r\n");
            [head.as_bytes(), content, b"\r\n"].concat()
        };
        let texts = fields.iter().map(|(field, text)| part(format!("name=\"{field}\""), text.as_bytes()));
        let files = files.iter().map(|(field, name, content)| {
            part(format!("name=\"{field}\"; filename=\"{}\"", name.replace('"', "%22")), content)
        });
        let parts: Vec<_> = texts.chain(files).chain([format!("--{boundary}--\r\n").into()]).collect();
        let request = self.request(Method::POST, action).body(parts.concat());
        Page::of(request.header("content-type", format!("multipart/form-data; boundary={boundary}"))).await
    }

    /// The request with which the drive's script uploads a file, still without its body.
    pub async fn upload_request(&self, path: &str) -> RequestBuilder {
        let request = self.request(Method::PUT, &drive_url("upload", path));
        request.header("x-csrf-token", self.csrf().await).header("accept", "application/json")
    }

    pub async fn upload(&self, path: &str, content: &[u8]) {
        Page::of(self.upload_request(path).await.body(content.to_vec())).await.success();
    }

    pub async fn download(&self, path: &str) -> Vec<u8> {
        self.get(&drive_url("download", path)).await.success().bytes
    }

    /// The names on the first page of a drive folder.
    pub async fn list(&self, folder: &str) -> Vec<String> {
        self.get(&drive_url("files", folder)).await.success().names()
    }
}

/// As in `/drive/download/a%20b/c`.
pub fn drive_url(verb: &str, path: &str) -> String {
    let is_plain = |byte: u8| byte.is_ascii_alphanumeric() || b"/.".contains(&byte);
    let escape = |byte| if is_plain(byte) { char::from(byte).to_string() } else { format!("%{byte:02X}") };
    format!("/drive/{verb}/{}", path.bytes().map(escape).collect::<String>())
}

impl Page {
    pub async fn of(request: RequestBuilder) -> Self {
        let response = request.send().await.unwrap();
        let (status, url, headers) = (response.status(), response.url().clone(), response.headers().clone());
        Self { status, url, headers, bytes: response.bytes().await.unwrap().into() }
    }

    #[track_caller]
    pub fn success(self) -> Self {
        assert!(self.status.is_success(), "{} from {}: {}", self.status, self.url, self.complaint());
        self
    }

    /// Asserts the status, and that the reader is told `words`.
    #[track_caller]
    pub fn assert_refused(&self, status: u16, words: &str) {
        let complaint = self.complaint();
        assert!(
            self.status == status && complaint.contains(words),
            "{} from {}: {complaint}",
            self.status,
            self.url
        );
    }

    fn complaint(&self) -> String {
        self.texts("[role=alert]").pop().unwrap_or_else(|| self.source())
    }

    pub fn source(&self) -> String {
        String::from_utf8_lossy(&self.bytes).into_owned()
    }

    /// Empty if it is missing.
    pub fn header(&self, name: &str) -> &str {
        self.headers.get(name).map_or("", |value| value.to_str().unwrap())
    }

    pub fn has(&self, selector: &str) -> bool {
        !self.texts(selector).is_empty()
    }

    /// The text of each match, exactly.
    pub fn texts(&self, selector: &str) -> Vec<String> {
        self.html().select(&css(selector)).map(|element| element.text().collect()).collect()
    }

    /// The text of the first match, spaced as a browser shows it.
    #[track_caller]
    pub fn text(&self, selector: &str) -> String {
        let texts = self.texts(selector);
        assert!(!texts.is_empty(), "no {selector} at {} ({}): {}", self.url, self.status, self.complaint());
        texts[0].split_whitespace().collect::<Vec<_>>().join(" ")
    }

    pub fn attributes(&self, selector: &str, name: &str) -> Vec<String> {
        self.html()
            .select(&css(selector))
            .filter_map(|element| element.attr(name).map(String::from))
            .collect()
    }

    #[track_caller]
    pub fn attribute(&self, selector: &str, name: &str) -> String {
        let mut values = self.attributes(selector, name);
        assert!(!values.is_empty(), "no {selector} with {name} at {}: {}", self.url, self.complaint());
        values.swap_remove(0)
    }

    /// The address of the link that reads `text`.
    #[track_caller]
    pub fn link(&self, text: &str) -> String {
        let html = self.html();
        let link =
            html.select(&css("main a[href]")).find(|link| link.text().collect::<String>().trim() == text);
        link.and_then(|link| link.attr("href"))
            .unwrap_or_else(|| panic!("no link '{text}' at {}", self.url))
            .into()
    }

    /// The names in a drive folder.
    pub fn names(&self) -> Vec<String> {
        self.texts(".files .entry bdi")
    }

    /// The field that a list's form sends when the box of `name` is ticked.
    #[track_caller]
    pub fn tick(&self, name: &str) -> (String, String) {
        let row = self.names().iter().position(|listed| listed == name);
        let row = row.unwrap_or_else(|| panic!("no '{name}' at {}", self.url));
        let [field, value] =
            ["name", "value"].map(|part| self.attributes("td.select input", part).swap_remove(row));
        (field, value)
    }

    /// A form's action, and its hidden fields followed by `typed`.
    fn fill(&self, selector: &str, typed: &[(&str, &str)]) -> (String, Vec<(String, String)>) {
        let (action, html, hidden) =
            (self.attribute(selector, "action"), self.html(), css("input[type=hidden]"));
        let inputs = html.select(&css(selector)).next().unwrap().select(&hidden);
        let kept = inputs.filter_map(|input| input.attr("name").zip(input.attr("value")));
        let fields =
            kept.filter(|(name, _)| typed.iter().all(|field| field.0 != *name)).chain(typed.iter().copied());
        (action, fields.map(|(name, value)| (name.to_owned(), value.to_owned())).collect())
    }

    /// All that a browser would send of the first form that matches, as it stands.
    pub fn fields(&self, selector: &str) -> Vec<(String, String)> {
        let (html, chosen) = (self.html(), css("option[selected]"));
        let controls = css("input:not([type=file], [type=checkbox]), input[checked], textarea, select");
        let form = html.select(&css(selector)).next();
        let form = form.unwrap_or_else(|| panic!("no {selector} at {}: {}", self.url, self.complaint()));
        let value = |control: ElementRef| match control.value().name() {
            "input" => control.attr("value").unwrap_or_default().to_owned(),
            "select" => {
                control.select(&chosen).next().or(control.child_elements().next()).unwrap().text().collect()
            }
            _ => control.text().collect(),
        };
        form.select(&controls)
            .filter_map(|control| Some((control.attr("name")?.into(), value(control))))
            .collect()
    }

    /// Where a button sends its form, and the hidden fields followed by its own.
    fn pressed(&self, label: &str) -> (String, Vec<(String, String)>) {
        let (html, hidden) = (self.html(), css("input[type=hidden]"));
        let button = html.select(&css("button:not([disabled])")).find(|button| {
            button.attr("aria-label") == Some(label) || button.text().collect::<String>().trim() == label
        });
        let button =
            button.unwrap_or_else(|| panic!("no button '{label}' at {}: {}", self.url, self.complaint()));
        let form = match button.attr("form") {
            Some(id) => html.select(&css(&format!("form#{id}"))).next(),
            None => {
                button.ancestors().filter_map(ElementRef::wrap).find(|above| above.value().name() == "form")
            }
        };
        let inputs = form.unwrap().select(&hidden).chain([button]);
        let fields =
            inputs.filter_map(|input| Some((input.attr("name")?.into(), input.attr("value")?.into())));
        (button.attr("formaction").or(form.unwrap().attr("action")).unwrap().into(), fields.collect())
    }

    fn html(&self) -> Html {
        Html::parse_document(&self.source())
    }
}

fn css(selector: &str) -> Selector {
    Selector::parse(selector).unwrap()
}
