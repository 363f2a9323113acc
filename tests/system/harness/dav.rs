//! A WebDAV client. It reads answers with a strict XML parser that the product does not use.

use std::collections::BTreeMap;

use base64::prelude::{BASE64_STANDARD, Engine};
use reqwest::{Body, Client, RequestBuilder, Url};
use roxmltree::{Document, Node};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::time::timeout;

use super::{Cluster, PASSWORD, PATIENCE, Page, drive_url, http_client};

#[derive(Clone)]
pub struct Dav {
    client: Client,
    base: Url,
    root: &'static str,
    pub authorization: String,
}

/// One `response` of a multistatus.
#[derive(Debug)]
pub struct Found {
    /// Beneath the root, and decoded. A folder's ends in a slash.
    pub path: String,
    /// By local name: the status, and all the text inside.
    pub properties: BTreeMap<String, (u16, String)>,
}

impl Dav {
    /// A new user with [`PASSWORD`].
    pub async fn register(cluster: &Cluster, user: &str) -> Self {
        cluster.register(user).await;
        Self::new(cluster, user, PASSWORD)
    }

    pub fn new(cluster: &Cluster, user: &str, password: &str) -> Self {
        Self::to(&cluster.endpoints().web, user, password)
    }

    pub fn to(site: &str, user: &str, password: &str) -> Self {
        // From the address that the tests name as a proxy's.
        let client = http_client().local_address(Some([127, 0, 0, 1].into()));
        Self {
            client: client.build().unwrap(),
            base: site.parse().unwrap(),
            root: "/dav/",
            authorization: format!("Basic {}", BASE64_STANDARD.encode(format!("{user}:{password}"))),
        }
    }

    /// The same user at another frontend.
    pub fn at(&self, cluster: &Cluster, frontend: usize) -> Self {
        let file = std::fs::read(cluster.data().join("endpoints.json")).unwrap();
        let endpoints: serde_json::Value = serde_json::from_slice(&file).unwrap();
        let address = endpoints["listeners"][format!("web-{frontend}")].as_str().expect("no such frontend");
        Self { base: format!("http://{address}").parse().unwrap(), ..self.clone() }
    }

    /// The same user at the address of what is shared with them.
    pub fn in_shares(&self) -> Self {
        Self { root: "/dav-shared/", ..self.clone() }
    }

    pub fn url(&self, path: &str) -> String {
        self.base.join(&drive_url("", path).replacen("/drive//", self.root, 1)).unwrap().into()
    }

    pub fn request(&self, method: &str, path: &str, headers: &[(&str, &str)]) -> RequestBuilder {
        let request = self.client.request(method.parse().unwrap(), self.url(path));
        let request = request.header("authorization", &self.authorization);
        headers.iter().fold(request, |request, &(name, value)| request.header(name, value))
    }

    pub async fn send(
        &self,
        method: &str,
        path: &str,
        headers: &[(&str, &str)],
        body: impl Into<Body>,
    ) -> Page {
        Page::of(self.request(method, path, headers).body(body)).await
    }

    /// For a request without a body.
    pub async fn status(&self, method: &str, path: &str, headers: &[(&str, &str)]) -> u16 {
        self.send(method, path, headers, "").await.status.as_u16()
    }

    /// Sends what no client library would, as it is, and returns the whole answer. `head` is the request's
    /// method and URL.
    pub async fn raw(&self, head: &str, headers: &str, body: &[u8], hangs_up: bool) -> String {
        let (host, authorization) = (self.base.authority(), &self.authorization);
        let head = format!(
            "{head} HTTP/1.1\r\nHost: {host}\r\nAuthorization: {authorization}\r\nConnection: close\r\n{headers}\r\n"
        );
        let mut socket = TcpStream::connect(host).await.unwrap();
        socket.write_all(&[head.as_bytes(), body].concat()).await.unwrap();
        if hangs_up {
            socket.shutdown().await.unwrap();
        }
        let mut answer = String::new();
        timeout(PATIENCE, socket.read_to_string(&mut answer)).await.unwrap().unwrap();
        answer
    }

    /// Returns the new ETag.
    pub async fn put(&self, path: &str, content: impl AsRef<[u8]>) -> String {
        self.send("PUT", path, &[], content.as_ref().to_vec()).await.success().header("etag").to_owned()
    }

    pub async fn get(&self, path: &str) -> Vec<u8> {
        self.send("GET", path, &[], "").await.success().bytes
    }

    pub async fn make_folders(&self, paths: &[&str]) {
        for path in paths {
            assert_eq!(self.status("MKCOL", path, &[]).await, 201, "{path}");
        }
    }

    /// `COPY` or `MOVE`.
    pub async fn transfer(&self, method: &str, from: &str, to: &str, headers: &[(&str, &str)]) -> u16 {
        self.status(method, from, &[&[("destination", self.url(to).as_str())], headers].concat()).await
    }

    /// With `properties` empty, all of them. `DAV:` is the default namespace.
    pub async fn find(&self, path: &str, depth: &str, properties: &str) -> Vec<Found> {
        let body = format!("<propfind xmlns='DAV:'><prop>{properties}</prop></propfind>");
        let body = if properties.is_empty() { String::new() } else { body };
        Found::all(self.send("PROPFIND", path, &[("depth", depth)], body).await)
    }

    /// The value of one property, given as its empty element.
    pub async fn property(&self, path: &str, property: &str) -> Option<String> {
        let (_, (status, value)) =
            self.find(path, "0", property).await.remove(0).properties.pop_first().unwrap();
        (status == 200).then_some(value)
    }

    /// The names in a folder. Those of folders end in a slash.
    pub async fn list(&self, folder: &str) -> Vec<String> {
        let found = self.find(folder, "1", "").await;
        found[1..].iter().map(|child| child.path.strip_prefix(&found[0].path).unwrap().to_owned()).collect()
    }

    /// Returns each property's status, by its local name.
    pub async fn patch(&self, path: &str, actions: &str) -> Vec<(String, u16)> {
        let body = format!("<propertyupdate xmlns='DAV:' xmlns:z='urn:z'>{actions}</propertyupdate>");
        let found = Found::all(self.send("PROPPATCH", path, &[], body).await).remove(0);
        found.properties.into_iter().map(|(name, (status, _))| (name, status)).collect()
    }

    /// Asks for an exclusive lock.
    pub async fn lock(&self, path: &str, headers: &[(&str, &str)]) -> Page {
        let body = "<lockinfo xmlns='DAV:'><lockscope><exclusive/></lockscope><locktype><write/></locktype>\
            <owner><href>Ada &amp; &lt;Co&gt;</href></owner></lockinfo>";
        self.send("LOCK", path, headers, body).await
    }
}

impl Found {
    #[track_caller]
    pub fn all(page: Page) -> Vec<Self> {
        let source = page.source();
        assert_eq!(page.status, 207, "from {}: {source}", page.url);
        let document = Document::parse(&source).unwrap();
        children(document.root_element(), "response").map(Self::of).collect()
    }

    fn of(response: Node) -> Self {
        let href = children(response, "href").map(text).next().unwrap();
        let query = Url::parse(&format!("http://host/?{}", href.replace('+', "%2B"))).unwrap();
        let path = query.query_pairs().next().unwrap().0.splitn(3, '/').nth(2).unwrap().to_owned();
        let mut properties = BTreeMap::new();
        for group in children(response, "propstat") {
            let status = children(group, "status").map(text).next().unwrap()[9..12].parse().unwrap();
            for property in children(group, "prop").flat_map(|list| list.children()).filter(Node::is_element)
            {
                let name = property.tag_name().name().to_owned();
                assert!(properties.insert(name, (status, text(property))).is_none(), "twice: {property:?}");
            }
        }
        Self { path, properties }
    }

    #[track_caller]
    pub fn value(&self, name: &str) -> &str {
        self.properties.get(name).filter(|(status, _)| *status == 200).map(|(_, value)| value).unwrap()
    }
}

fn children<'a, 'b>(parent: Node<'a, 'b>, name: &'static str) -> impl Iterator<Item = Node<'a, 'b>> {
    parent.children().filter(move |child| child.has_tag_name(("DAV:", name)))
}

fn text(element: Node) -> String {
    element.descendants().filter(Node::is_text).filter_map(|node| node.text()).collect()
}

impl Cluster {
    /// Shares through the wire protocol, and returns the grant's id.
    pub async fn grant(&self, owner: &str, path: &str, user: &str, right: &str) -> u64 {
        let path = path.replace('%', "%25").replace('#', "%23");
        let line = format!(r#"SHARE {owner}#{path}#%7B"user":"{user}"}}#{right}"#);
        self.master().await.json(&line, None).await["id"].as_u64().unwrap()
    }

    /// One value of each item of the list that a command answers with. `pointer` is a JSON pointer.
    pub async fn listed(&self, line: &str, pointer: &str) -> Vec<serde_json::Value> {
        let list = self.master().await.fields(line).await.pop().unwrap();
        let items: Vec<serde_json::Value> = serde_json::from_str(&list).unwrap();
        items.iter().map(|item| item.pointer(pointer).unwrap().clone()).collect()
    }
}
