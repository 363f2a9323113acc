//! A DNS server on loopback, by UDP. It shares no code with the product.

use std::net::Ipv4Addr;
use std::sync::{Arc, Mutex};

use tokio::net::UdpSocket;

const HEADER_BYTES: usize = 12;
const NAME_SERVER: u16 = 2;
const SERVER_FAILURE: u8 = 2;
const NO_SUCH_NAME: u8 = 3;

pub struct MockDns {
    pub address: String,
    zone: Arc<Mutex<Zone>>,
}

#[derive(Default)]
struct Zone {
    /// The name, the type and the data.
    records: Vec<(String, u16, Vec<u8>)>,
    is_failing: bool,
    questions: usize,
}

fn labels(name: &str) -> Vec<u8> {
    let labels = name.split('.').filter(|label| !label.is_empty());
    labels.flat_map(|label| [&[label.len() as u8], label.as_bytes()].concat()).chain([0]).collect()
}

impl MockDns {
    pub async fn start() -> Self {
        let socket = UdpSocket::bind("127.0.0.1:0").await.unwrap();
        let dns = Self { address: socket.local_addr().unwrap().to_string(), zone: Arc::default() };
        let (zone, mut question) = (dns.zone.clone(), [0; 1500]);
        tokio::spawn(async move {
            while let Ok((length, asker)) = socket.recv_from(&mut question).await {
                let answer = zone.lock().unwrap().answer(&question[..length]);
                socket.send_to(&answer, asker).await.ok();
            }
        });
        dns
    }

    /// A name with an `NS` record is answered with a referral.
    pub fn publish(&self, name: &str, kind: &str, value: &str) {
        let (kind, data) = match kind {
            "A" => (1, value.parse::<Ipv4Addr>().unwrap().octets().to_vec()),
            "NS" => (NAME_SERVER, labels(value)),
            "PTR" => (12, labels(value)),
            "MX" => {
                let (preference, host) = value.split_once(' ').unwrap();
                (15, [preference.parse::<u16>().unwrap().to_be_bytes().to_vec(), labels(host)].concat())
            }
            "TXT" => (
                16,
                value.as_bytes().chunks(255).flat_map(|text| [&[text.len() as u8], text].concat()).collect(),
            ),
            _ => panic!("{kind} is unknown"),
        };
        self.zone.lock().unwrap().records.push((name.to_owned(), kind, data));
    }

    pub fn fail(&self, is_failing: bool) {
        self.zone.lock().unwrap().is_failing = is_failing;
    }

    pub fn questions(&self) -> usize {
        self.zone.lock().unwrap().questions
    }
}

impl Zone {
    fn answer(&mut self, question: &[u8]) -> Vec<u8> {
        self.questions += 1;
        let (mut name, mut at) = (Vec::new(), HEADER_BYTES);
        while let length @ 1.. = usize::from(question[at]) {
            name.push(String::from_utf8_lossy(&question[at + 1..][..length]).to_lowercase());
            at += 1 + length;
        }
        let (name, kind) = (name.join("."), u16::from_be_bytes([question[at + 1], question[at + 2]]));
        let named: Vec<_> =
            self.records.iter().filter(|record| record.0 == name && !self.is_failing).collect();
        let is_referral = named.iter().any(|record| record.1 == NAME_SERVER);
        let kind = if is_referral { NAME_SERVER } else { kind };
        let found: Vec<_> = named.iter().filter(|record| record.1 == kind).collect();
        let code = if self.is_failing { SERVER_FAILURE } else { u8::from(named.is_empty()) * NO_SUCH_NAME };
        let counts = if is_referral {
            [0x81, 0, 0, 1, 0, 0, 0, found.len() as u8, 0, 0]
        } else {
            [0x85, 0x80 | code, 0, 1, 0, found.len() as u8, 0, 0, 0, 0]
        };
        let mut answer = [&question[..2], &counts, &question[HEADER_BYTES..at + 5]].concat();
        for (_, kind, data) in found {
            // The question's name, the class IN, and no time to live.
            let length = (data.len() as u16).to_be_bytes();
            answer
                .extend([&[0xc0, 12][..], &kind.to_be_bytes(), &[0, 1, 0, 0, 0, 0], &length, data].concat());
        }
        answer
    }
}
