//! Commands in and responses out, each bounded in size and in time.
//!
//! imap-next gets one line or literal at a time, and only when it asks. So it never holds bytes from before
//! STARTTLS, and the message of an `APPEND` can go to a spool while it sees an empty one.

use std::io;
use std::time::Duration;

use imap_next::imap_types::core::Tag;
use imap_next::imap_types::response::{CommandContinuationRequest, Greeting};
use imap_next::server::{Event, Options, Server as Flow};
use imap_next::{Interrupt, Io, State};
use penncloud_common::units::KIB;
use penncloud_common::wire::Body;
use penncloud_services::mail::{MAX_MESSAGE_BYTES, Spool, Spooled};
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader, BufWriter};
use tokio::time::timeout;

use super::answer::{Answer, Failure};
use crate::door::{Door, Socket};

/// With its literals, but for a message.
const MAX_COMMAND_BYTES: usize = 64 * KIB;
/// Small, since thousands of connections idle.
const READ_BUFFER_BYTES: usize = 4 * KIB;
const WRITE_BUFFER_BYTES: usize = 8 * KIB;
/// Each has its own [`STALL_TIME`].
const PIECE_BYTES: usize = 256 * KIB;
/// How long a peer may stall within a command or a response.
const STALL_TIME: Duration = Duration::from_mins(5);
/// For a whole command, so that a trickle cannot keep a connection for ever.
const COMMAND_TIME: Duration = Duration::from_mins(30);
const MAX_TAG_BYTES: usize = 100;
const TOO_LONG: &str = "[TOOBIG] The command is too long";

pub struct Connection {
    socket: BufReader<BufWriter<Socket>>,
    flow: Flow,
    /// Nobody else's message is spooled.
    pub is_signed_in: bool,
    command: Partial,
}

/// What is known of the command that is being read.
#[derive(Default)]
struct Partial {
    bytes: usize,
    literal_left: usize,
    is_append: bool,
    tag: Option<String>,
    extras: Extras,
}

/// The parts of a command that imap-next has not seen.
#[derive(Default)]
pub struct Extras {
    pub message: Option<Answer<Spooled>>,
    /// `LIST (SPECIAL-USE)`.
    pub only_special: bool,
}

pub struct Request {
    /// `*` if it has none.
    pub tag: String,
    pub event: Answer<Event>,
    pub extras: Extras,
}

/// The end of a line that announces a literal.
struct Literal<'a> {
    before: &'a [u8],
    length: u64,
    /// The client sends it without waiting for our consent (RFC 7888).
    is_coming: bool,
}

impl<'a> Literal<'a> {
    fn after(line: &'a [u8]) -> Option<Self> {
        let inside = line
            .strip_suffix(b"\n")
            .map(|line| line.strip_suffix(b"\r").unwrap_or(line))?
            .strip_suffix(b"}")?;
        let (before, size) = inside.split_at(inside.iter().rposition(|&byte| byte == b'{')?);
        let (digits, is_coming) =
            size[1..].strip_suffix(b"+").map_or((&size[1..], false), |digits| (digits, true));
        let digits = str::from_utf8(digits)
            .ok()
            .filter(|_| !digits.is_empty() && digits.iter().all(u8::is_ascii_digit))?;
        Some(Self { before, length: digits.parse().unwrap_or(u64::MAX), is_coming })
    }
}

/// Its own greeting is never sent, since it must also begin afresh in mid-session.
fn new_flow() -> Flow {
    let mut options = Options::default();
    options.crlf_relaxed = true;
    let mut flow = Flow::new(options, Greeting::ok(None, "unsent").expect("that is plain text"));
    while !matches!(flow.next(), Err(Interrupt::Io(Io::NeedMoreInput))) {}
    flow
}

fn buffered(socket: Socket) -> BufReader<BufWriter<Socket>> {
    BufReader::with_capacity(READ_BUFFER_BYTES, BufWriter::with_capacity(WRITE_BUFFER_BYTES, socket))
}

impl Connection {
    pub fn new(socket: Socket) -> Self {
        Self { socket: buffered(socket), flow: new_flow(), is_signed_in: false, command: Partial::default() }
    }

    pub async fn start_tls(&mut self, door: &Door) -> io::Result<()> {
        self.flush().await?;
        let plain = std::mem::replace(&mut self.socket, buffered(Box::new(tokio::io::empty())));
        self.socket = buffered(door.secure(plain.into_inner().into_inner()).await?);
        Ok(())
    }

    pub async fn hang_up(mut self, door: &Door) {
        door.hang_up(&mut self.socket).await;
    }

    /// A stall is `Broken`, since it may come in the middle of a literal.
    pub async fn write(&mut self, bytes: &[u8]) -> io::Result<()> {
        for piece in bytes.chunks(PIECE_BYTES) {
            timeout(STALL_TIME, self.socket.write_all(piece)).await.map_err(io::Error::other)??;
        }
        Ok(())
    }

    /// A line of untagged data.
    pub async fn tell(&mut self, line: impl AsRef<[u8]>) -> io::Result<()> {
        self.write(&[b"* ", line.as_ref(), b"\r\n"].concat()).await
    }

    /// Content that fails midway ends the connection: its length has been promised.
    pub async fn stream(&mut self, mut content: Body) -> io::Result<()> {
        while let Some(chunk) = content.next_chunk().await.map_err(io::Error::other)? {
            self.write(&chunk).await?;
        }
        Ok(())
    }

    pub async fn flush(&mut self) -> io::Result<()> {
        timeout(STALL_TIME, self.socket.flush()).await.map_err(io::Error::other)?
    }

    /// Waits until the client has sent something. It can be given up without loss.
    pub async fn stirs(&mut self) -> io::Result<()> {
        if self.socket.fill_buf().await?.is_empty() {
            Err(io::ErrorKind::UnexpectedEof.into())
        } else {
            Ok(())
        }
    }

    /// Asks for the next part of `AUTHENTICATE`.
    pub fn prompt(&mut self, text: &str) {
        self.flow.authenticate_continue(CommandContinuationRequest::base64(text.as_bytes().to_vec())).ok();
    }

    pub async fn begin_idle(&mut self) -> io::Result<()> {
        self.flow
            .idle_accept(CommandContinuationRequest::basic(None, "Idling").expect("that is plain text"))
            .ok();
        loop {
            match self.flow.next() {
                Err(Interrupt::Io(Io::Output(bytes))) => self.write(&bytes).await?,
                Ok(_) => {}
                Err(_) => return Ok(()),
            }
        }
    }

    /// Ends the command, whichever step of it imap-next expects.
    pub async fn complete(&mut self, tag: &str, status: &str, text: &str) -> io::Result<()> {
        self.flow = new_flow();
        self.write(format!("{tag} {status} {text}\r\n").as_bytes()).await?;
        self.flush().await
    }

    /// The next command, or the next step of one.
    pub async fn next(&mut self) -> Request {
        let event = timeout(COMMAND_TIME, self.next_event()).await.unwrap_or(Err(Failure::Bye("Timed out")));
        let Partial { tag, extras, .. } = std::mem::take(&mut self.command);
        Request { tag: tag.unwrap_or_else(|| "*".to_owned()), event, extras }
    }

    async fn next_event(&mut self) -> Answer<Event> {
        loop {
            match self.flow.next() {
                Ok(Event::GreetingSent { .. } | Event::ResponseSent { .. }) => {}
                Ok(event) => return Ok(event),
                Err(Interrupt::Io(Io::Output(bytes))) => self.write(&bytes).await?,
                Err(Interrupt::Io(Io::NeedMoreInput)) => self.feed().await?,
                Err(Interrupt::Error(_)) => return Err(Failure::bad("Unknown command, or bad syntax")),
            }
        }
    }

    async fn feed(&mut self) -> Answer<()> {
        self.flush().await?;
        if self.command.literal_left > 0 {
            let piece = self.piece(self.command.literal_left).await?;
            self.command.literal_left -= piece.len();
            self.flow.enqueue_input(&piece);
            return Ok(());
        }
        let mut line = self.line().await?;
        let is_first = self.command.bytes == 0;
        if is_first {
            self.command.begin(&mut line);
        }
        self.command.bytes += line.len();
        if !line.ends_with(b"\n") {
            return Err(self.skip_line(line).await?);
        }
        if let Some(literal) = Literal::after(&line) {
            let is_name = is_first && literal.before.split(|&byte| byte == b' ').count() == 3;
            if self.is_signed_in
                && self.command.is_append
                && !is_name
                && self.command.extras.message.is_none()
            {
                self.flow.enqueue_input(&[literal.before, b"{0+}\r\n"].concat());
                self.command.extras.message = Some(self.spool(&literal).await?);
                return Ok(());
            }
            if literal.length.saturating_add(self.command.bytes as u64) > MAX_COMMAND_BYTES as u64 {
                return Err(too_long(Some(literal)));
            }
            self.command.literal_left = literal.length as usize;
            self.command.bytes += literal.length as usize;
        }
        self.flow.enqueue_input(&line);
        Ok(())
    }

    /// Up to the next LF, or as much as a command may have.
    async fn line(&mut self) -> io::Result<Vec<u8>> {
        let (mut line, mut bounded) = (Vec::new(), (&mut self.socket).take(MAX_COMMAND_BYTES as u64));
        timeout(STALL_TIME, bounded.read_until(b'\n', &mut line)).await??;
        if line.ends_with(b"\n") || line.len() == MAX_COMMAND_BYTES {
            Ok(line)
        } else {
            Err(io::ErrorKind::UnexpectedEof.into())
        }
    }

    async fn skip_line(&mut self, mut end: Vec<u8>) -> io::Result<Failure> {
        while !end.ends_with(b"\n") {
            end = [&end[end.len() - KIB..], &self.line().await?].concat();
        }
        Ok(too_long(Literal::after(&end)))
    }

    async fn piece(&mut self, limit: usize) -> io::Result<Vec<u8>> {
        timeout(STALL_TIME, self.stirs()).await??;
        let piece = self.socket.buffer()[..limit.min(self.socket.buffer().len())].to_vec();
        self.socket.consume(piece.len());
        Ok(piece)
    }

    /// After a refusal, what is on its way is still read, or it would be taken for commands.
    async fn spool(&mut self, literal: &Literal<'_>) -> Answer<Answer<Spooled>> {
        let mut spool = Ok(Spool::default());
        if literal.length > MAX_MESSAGE_BYTES as u64 {
            let refusal = Failure::No(format!("[TOOBIG] A message is at most {MAX_MESSAGE_BYTES} bytes"));
            match literal.length {
                _ if !literal.is_coming => return Err(refusal),
                length if length > 4 * MAX_MESSAGE_BYTES as u64 => return Err(Failure::Bye(TOO_LONG)),
                _ => spool = Err(refusal),
            }
        }
        if !literal.is_coming {
            self.write(b"+ Go on\r\n").await?;
            self.flush().await?;
        }
        let mut left = literal.length as usize;
        while left > 0 {
            let piece = self.piece(left).await?;
            left -= piece.len();
            if let Ok(open) = &mut spool
                && let Err(error) = open.write(&piece).await
            {
                spool = Err(error.into());
            }
        }
        Ok(spool.map(Spool::finish))
    }
}

fn too_long(literal: Option<Literal>) -> Failure {
    if literal.is_some_and(|literal| literal.is_coming) {
        Failure::Bye(TOO_LONG)
    } else {
        Failure::bad(TOO_LONG)
    }
}

impl Partial {
    /// Also takes out the options of RFC 6154, which imap-next does not know.
    fn begin(&mut self, line: &mut Vec<u8>) {
        let mut words = line.splitn(3, |&byte| byte == b' ');
        let (tag, verb) =
            (words.next().unwrap_or_default().trim_ascii_end(), words.next().unwrap_or_default());
        let valid = Tag::try_from(tag).ok().filter(|_| tag.len() <= MAX_TAG_BYTES);
        self.tag = valid.map(|tag| tag.as_ref().to_owned());
        self.is_append = verb.eq_ignore_ascii_case(b"APPEND");
        if !verb.eq_ignore_ascii_case(b"LIST") {
            return;
        }
        let (start, capitals) = (tag.len() + b" LIST".len(), line.to_ascii_uppercase());
        for options in ["SPECIAL-USE", "CHILDREN", "SPECIAL-USE CHILDREN", "CHILDREN SPECIAL-USE"] {
            if let Some(rest) =
                capitals.trim_ascii_end().strip_suffix(format!(" RETURN ({options})").as_bytes())
            {
                line.splice(rest.len().., *b"\r\n");
            }
        }
        let selection = b" (SPECIAL-USE)";
        self.extras.only_special = capitals[start..].starts_with(selection);
        if self.extras.only_special {
            line.drain(start..start + selection.len());
        }
    }
}
