//! An IMAP client. It shares no code with the product.

use std::collections::BTreeMap;
use std::fmt;

use tokio::io::{AsyncBufReadExt, AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt, BufReader};
use tokio::net::TcpStream;
use tokio::time::timeout;

use super::{Cluster, PASSWORD, PATIENCE};

pub trait Duplex: AsyncRead + AsyncWrite + Unpin {}

impl<S: AsyncRead + AsyncWrite + Unpin> Duplex for S {}

pub struct Imap {
    pub stream: BufReader<Box<dyn Duplex>>,
    pub greeting: String,
}

pub struct Reply {
    /// The untagged responses, without their `* `.
    pub data: Vec<Vec<u8>>,
    /// What follows the tag.
    pub status: String,
}

#[derive(Clone, PartialEq)]
pub enum Value {
    Atom(String),
    Text(Vec<u8>),
    List(Vec<Value>),
}

impl Reply {
    pub fn lines(&self) -> Vec<String> {
        self.data.iter().map(|line| String::from_utf8_lossy(line).into_owned()).collect()
    }
}

impl Imap {
    /// On a connection whose greeting has been read.
    pub fn resume(stream: impl Duplex + 'static) -> Self {
        Self { stream: BufReader::new(Box::new(stream)), greeting: String::new() }
    }

    pub async fn over(stream: impl Duplex + 'static) -> Self {
        let mut imap = Self::resume(stream);
        imap.greeting = imap.line().await;
        imap
    }

    pub async fn connect(address: &str) -> Self {
        let socket = TcpStream::connect(address).await.unwrap();
        socket.set_nodelay(true).unwrap();
        Self::over(socket).await
    }

    pub async fn signed_in(cluster: &Cluster, user: &str) -> Self {
        Self::signed_in_at(&cluster.endpoints().imap, user).await
    }

    pub async fn signed_in_at(address: &str, user: &str) -> Self {
        let mut imap = Self::connect(address).await;
        imap.ok(&format!("LOGIN {user} \"{PASSWORD}\"")).await;
        imap
    }

    pub async fn send(&mut self, bytes: impl AsRef<[u8]>) {
        self.stream.write_all(bytes.as_ref()).await.unwrap();
        self.stream.flush().await.unwrap();
    }

    /// With its literals, and without its last CRLF. Empty if the server has hung up.
    async fn response(&mut self) -> Vec<u8> {
        let mut response = Vec::new();
        loop {
            let start = response.len();
            timeout(PATIENCE, self.stream.read_until(b'\n', &mut response))
                .await
                .expect("the server says nothing")
                .ok();
            let line = String::from_utf8_lossy(&response[start..]).into_owned();
            let Some((_, length)) = line.strip_suffix("}\r\n").and_then(|line| line.rsplit_once('{')) else {
                assert!(response.is_empty() || response.ends_with(b"\r\n"), "{line}");
                return response[..response.len().saturating_sub(2)].to_vec();
            };
            let mut literal = vec![0; length.parse().unwrap()];
            timeout(PATIENCE, self.stream.read_exact(&mut literal)).await.unwrap().unwrap();
            response.extend(literal);
        }
    }

    pub async fn line(&mut self) -> String {
        String::from_utf8_lossy(&self.response().await).into_owned()
    }

    /// Up to the next tagged response.
    pub async fn reply(&mut self) -> Reply {
        let mut data = Vec::new();
        loop {
            let response = self.response().await;
            let Some(untagged) = response.strip_prefix(b"* ") else {
                let line = String::from_utf8(response).unwrap();
                return Reply { data, status: line.strip_prefix("t ").unwrap_or(&line).to_owned() };
            };
            data.push(untagged.to_vec());
        }
    }

    pub async fn ask(&mut self, command: impl AsRef<[u8]>) -> Reply {
        self.send([b"t ", command.as_ref(), b"\r\n"].concat()).await;
        self.reply().await
    }

    /// Its status must begin with `start`.
    pub async fn expect(&mut self, command: &str, start: &str) -> Reply {
        let reply = self.ask(command).await;
        assert!(
            reply.status.starts_with(start),
            "{command:.200}: {} after {:?}",
            reply.status,
            reply.lines()
        );
        reply
    }

    pub async fn ok(&mut self, command: &str) -> Vec<String> {
        self.expect(command, "OK").await.lines()
    }

    /// `how` is the mailbox, with any flags and date. Returns the UID.
    pub async fn append(&mut self, how: &str, message: impl AsRef<[u8]>) -> u32 {
        let message = message.as_ref();
        let status = self
            .ask([format!("APPEND {how} {{{}+}}\r\n", message.len()).as_bytes(), message].concat())
            .await
            .status;
        assert!(status.starts_with("OK [APPENDUID "), "{status}");
        status.split([' ', ']']).nth(3).unwrap().parse().unwrap()
    }

    /// The items of each `FETCH` response, by name.
    pub async fn fetch(&mut self, command: &str) -> Vec<BTreeMap<String, Value>> {
        let responses =
            self.expect(command, "OK").await.data.into_iter().map(|data| Value::all(&mut &data[..]));
        let fetched = responses.filter(|values| values.get(1) == Some(&Value::Atom("FETCH".into())));
        let items = |values: Vec<Value>| {
            values[2].list().chunks(2).map(|pair| (pair[0].to_string(), pair[1].clone())).collect()
        };
        fetched.map(items).collect()
    }

    /// One item of the message with this UID. A server may add `UID` and `FLAGS` of its own accord.
    pub async fn item(&mut self, uid: u32, name: &str) -> Value {
        let mut items = self.fetch(&format!("UID FETCH {uid} {name}")).await.remove(0);
        items.retain(|item, _| item == name || !["UID", "FLAGS"].contains(&item.as_str()));
        assert_eq!(items.len(), 1, "{:?}", items.keys());
        items.pop_first().unwrap().1
    }

    pub async fn search(&mut self, keys: &str) -> Vec<u32> {
        let found =
            self.ok(&format!("UID SEARCH {keys}")).await.into_iter().find(|line| line.starts_with("SEARCH"));
        found.unwrap().split(' ').skip(1).map_while(|uid| uid.parse().ok()).collect()
    }
}

impl Value {
    /// Up to a closing parenthesis, or the end.
    fn all(rest: &mut &[u8]) -> Vec<Self> {
        let mut values = Vec::new();
        while let Some(&first) = rest.first() {
            let mut take = |length: usize| rest.split_off(..length).unwrap().to_vec();
            match first {
                b' ' => drop(take(1)),
                b')' => {
                    take(1);
                    break;
                }
                b'(' => {
                    take(1);
                    values.push(Self::List(Self::all(rest)));
                }
                b'"' => {
                    take(1);
                    let mut text = Vec::new();
                    while let Some(byte) = take(1).pop().filter(|&byte| byte != b'"') {
                        text.push(if byte == b'\\' { take(1)[0] } else { byte });
                    }
                    values.push(Self::Text(text));
                }
                b'{' => {
                    let head =
                        rest.split_off(..=rest.iter().position(|&byte| byte == b'\n').unwrap()).unwrap();
                    let length = str::from_utf8(&head[1..head.len() - 3]).unwrap().parse::<usize>().unwrap();
                    values.push(Self::Text(rest.split_off(..length).unwrap().to_vec()));
                }
                _ => {
                    let mut is_bracketed = false;
                    let end = rest.iter().position(|byte| {
                        is_bracketed = *byte == b'[' || is_bracketed && *byte != b']';
                        !is_bracketed && b" ()".contains(byte)
                    });
                    let atom = rest.split_off(..end.unwrap_or(rest.len())).unwrap();
                    values.push(Self::Atom(String::from_utf8_lossy(atom).into_owned()));
                }
            }
        }
        values
    }

    pub fn list(&self) -> &[Self] {
        if let Self::List(values) = self { values } else { panic!("{self} is no list") }
    }

    pub fn bytes(&self) -> &[u8] {
        if let Self::Text(bytes) = self { bytes } else { panic!("{self} is no string") }
    }
}

/// Every string is in quotes, with nothing escaped.
impl fmt::Display for Value {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Atom(atom) => f.write_str(atom),
            Self::Text(text) => write!(f, "\"{}\"", String::from_utf8_lossy(text)),
            Self::List(values) => {
                write!(f, "({})", values.iter().map(Self::to_string).collect::<Vec<_>>().join(" "))
            }
        }
    }
}

impl fmt::Debug for Value {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}
