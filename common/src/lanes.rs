//! Keeps the short steps of a user's request on one thread.
//!
//! Moving a request between cores at each hop costs more than a second core gains. So each core has a lane: a runtime
//! of one thread, which takes its turn of users' connections. It has wire connections of its own, and a server in the
//! same process serves those in the same lane. All else stays in the common runtime, whose threads share their work.

use std::cell::Cell;
use std::collections::BTreeMap;
use std::io;
use std::net::SocketAddr;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use parking_lot::Mutex;
use tokio::net::TcpStream;
use tokio::runtime::{Builder, EnterGuard, Handle, Runtime};

use crate::scope::Scope;

/// Each has a connection to every server.
pub(crate) const MAX_LANES: usize = 32;

static LANES: OnceLock<Lanes> = OnceLock::new();
/// The connections that lanes are opening, by their own address.
static CALLING: Mutex<BTreeMap<SocketAddr, Lane>> = Mutex::new(BTreeMap::new());

thread_local! {
    static CURRENT: Cell<Option<Lane>> = const { Cell::new(None) };
}

struct Lanes {
    runtimes: Vec<Runtime>,
    common: Handle,
    turns: AtomicUsize,
}

/// Called from the common runtime. A process that never does so has no lanes.
pub fn start() -> io::Result<()> {
    let common = Handle::current();
    let lane = |number| {
        // Unlike a current-thread runtime, this kind lets a task block in place.
        let mut builder = Builder::new_multi_thread();
        builder.worker_threads(1).enable_all().thread_name(format!("lane-{number}"));
        builder.on_thread_start(move || CURRENT.set(Some(Lane(number)))).build()
    };
    let runtimes = (0..common.metrics().num_workers().min(MAX_LANES)).map(lane).collect::<io::Result<_>>()?;
    LANES.get_or_init(|| Lanes { runtimes, common, turns: AtomicUsize::new(0) });
    Ok(())
}

/// What is spawned while the result is held goes to the common runtime.
pub(crate) fn leave() -> Option<EnterGuard<'static>> {
    LANES.get().map(|lanes| lanes.common.enter())
}

#[derive(Clone, Copy)]
pub(crate) struct Lane(pub usize);

/// For as long as it is held, [`Lane::calling_from`] knows the connection.
pub(crate) struct Call(SocketAddr);

impl Drop for Call {
    fn drop(&mut self) {
        CALLING.lock().remove(&self.0);
    }
}

impl Lane {
    pub fn current() -> Option<Self> {
        CURRENT.get()
    }

    /// Whose turn it is.
    pub fn next() -> Option<Self> {
        LANES.get().map(|lanes| Self(lanes.turns.fetch_add(1, Relaxed) % lanes.runtimes.len()))
    }

    /// Comes before the first byte is sent.
    pub fn announce(self, socket: &TcpStream) -> Option<Call> {
        let address = socket.local_addr().ok()?;
        CALLING.lock().insert(address, self);
        Some(Call(address))
    }

    /// Comes after the first byte has arrived.
    pub fn calling_from(peer: SocketAddr) -> Option<Self> {
        CALLING.lock().get(&peer).copied()
    }

    /// Runs `converse` in this lane, as a task of the scope.
    pub fn take_over<F>(self, scope: &Scope, socket: TcpStream, converse: impl FnOnce(TcpStream) -> F)
    where
        F: Future<Output = ()> + Send + 'static,
    {
        let _entered = LANES.get().map(|lanes| lanes.runtimes[self.0].enter());
        match socket.into_std().and_then(TcpStream::from_std) {
            Ok(socket) => scope.spawn(converse(socket)),
            Err(error) => tracing::warn!("cannot take up a connection: {error}"),
        }
    }
}
