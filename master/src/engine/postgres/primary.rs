//! One unbroken stretch of contact with the primary.
//!
//! Any failure ends it for all its connections. Whoever answers next may be another server, or this one
//! with another history, so nothing that was learnt here is used there.

use std::future::poll_fn;
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use deadpool::managed::{Manager, Metrics, Object, Pool, RecycleResult};
use parking_lot::Mutex;
use penncloud_common::time::Time;
use penncloud_common::{Error, Result};
use tokio::sync::{mpsc, oneshot};
use tokio::time::timeout;
use tokio_postgres::{AsyncMessage, Client};
use tokio_util::sync::CancellationToken;

use super::looks::{self, Look};
use super::mirror::Pinned;
use super::mirrors::Mirrors;
use super::session::{CHANGES_PER_TRIM, Session, describe};
use super::url::Host;
use crate::FORMAT;
use crate::engine::all_keys;

const CONNECTIONS: usize = 8;
const CONNECT_TIME: Duration = Duration::from_secs(5);
/// A statement that takes longer is never cancelled, which would let it succeed without the standby. Its
/// connection is given up, and its outcome is unknown.
const STATEMENT_TIME: Duration = Duration::from_secs(8);
/// For a server's first commit. Long, since each that is given up keeps a connection slot until a standby answers.
const FIRST_COMMIT_TIME: Duration = Duration::from_mins(5);
const MAX_WAITING_LOOKS: usize = 8192;
/// For how long the values that a commit replaced are kept, for views that were opened before it.
const UNDO_LIFETIME: Duration = Duration::from_mins(10);
const TRIM_INTERVAL: Duration = Duration::from_secs(30);
/// The advisory lock under which the schema is made: "penncld".
const SCHEMA_LOCK: i64 = 0x0070_656e_6e63_6c64;

pub struct Primary {
    pub mirrors: Mirrors,
    pub ending: Ending,
    pool: Pool<Connector>,
    looks: mpsc::Sender<Look>,
    /// The server's time, and when that was.
    clock: Mutex<(Time, Instant)>,
}

/// Closes every connection, and fails whatever waits on one.
#[derive(Clone, Default)]
pub struct Ending {
    token: CancellationToken,
    cause: Arc<OnceLock<String>>,
}

/// Why a host is not used.
#[derive(Clone)]
pub struct Trouble {
    pub cause: String,
    /// It answered, and waiting will not change the answer.
    pub is_refusal: bool,
}

impl Ending {
    pub fn end(&self, cause: impl ToString) -> Error {
        self.cause.get_or_init(|| cause.to_string());
        self.token.cancel();
        self.error()
    }

    pub fn has_come(&self) -> bool {
        self.token.is_cancelled()
    }

    /// Returns its cause.
    pub async fn comes(&self) -> &str {
        self.token.cancelled().await;
        self.cause.get().map_or("", String::as_str)
    }

    pub async fn before<T>(&self, work: impl Future<Output = T>) -> Result<T> {
        self.token.run_until_cancelled(work).await.ok_or_else(|| self.error())
    }

    fn error(&self) -> Error {
        Error::unavailable("the table's database does not answer; the master's log has more")
    }
}

impl Trouble {
    pub fn passing(cause: impl ToString) -> Self {
        Self { cause: cause.to_string(), is_refusal: false }
    }

    fn refusal(cause: impl ToString) -> Self {
        Self { cause: cause.to_string(), is_refusal: true }
    }
}

impl From<tokio_postgres::Error> for Trouble {
    fn from(error: tokio_postgres::Error) -> Self {
        use std::error::Error as _;
        let cause = describe(&error);
        let is_refusal =
            match (error.code(), error.source().map(|cause| cause.downcast_ref::<std::io::Error>())) {
                // Of the login, of the database's name, and of rights or SQL.
                (Some(code), _) => ["28", "3D", "42"].iter().any(|class| code.code().starts_with(class)),
                (None, Some(Some(cause))) => cause.get_ref().is_some_and(|cause| cause.is::<rustls::Error>()),
                // Such as a missing password, or a server without TLS.
                (None, cause) => cause.is_some(),
            };
        Self { cause, is_refusal }
    }
}

struct Connector {
    host: Host,
    master: i64,
    ending: Ending,
}

impl Connector {
    async fn connect(&self) -> Result<Client, Trouble> {
        let connecting = async {
            let (client, mut connection) = self.host.config.connect(self.host.tls.clone()).await?;
            let ending = self.ending.clone();
            tokio::spawn(async move {
                while let Ok(Some(message)) =
                    ending.before(poll_fn(|task| connection.poll_message(task))).await
                {
                    match message {
                        // The wait for the standby was cut short, and the reply that follows would say "committed".
                        // This warning has no code of its own, and its text may be translated.
                        Ok(AsyncMessage::Notice(notice)) if notice.file() == Some("syncrep.c") => {
                            ending.end(notice.message());
                        }
                        Ok(_) => {}
                        Err(error) => drop(ending.end(describe(&error))),
                    }
                }
            });
            let schema = format!("SET search_path = \"{}\"", self.host.schema);
            client.batch_execute(&[include_str!("sql/settings.sql"), &schema].concat()).await?;
            Ok(client)
        };
        timeout(CONNECT_TIME, connecting)
            .await
            .unwrap_or_else(|_| Err(Trouble::passing("it does not answer")))
    }

    /// Succeeds only at a primary whose commits go through.
    async fn probe(&self, may_create: bool) -> Result<Session, Trouble> {
        let client = self.connect().await?;
        let probing = async {
            if client
                .query_one("SELECT current_setting('transaction_read_only') = 'on'", &[])
                .await?
                .try_get(0)?
            {
                return Err(Trouble::passing("it is a standby"));
            }
            check_schema(&client, &self.host.schema, may_create).await?;
            let session = Session::prepare(client, self.master).await?;
            session.rows(&all_keys(), 0).await?;
            Ok(session)
        };
        let probed = timeout(FIRST_COMMIT_TIME, probing).await;
        probed.unwrap_or_else(|_| Err(Trouble::passing("its commits do not end")))
    }
}

async fn check_schema(client: &Client, schema: &str, may_create: bool) -> Result<(), Trouble> {
    let exists = async |what: &str| -> Result<bool, Trouble> {
        Ok(client
            .query_one(&format!("SELECT EXISTS (SELECT 1 FROM {what})"), &[&schema])
            .await?
            .try_get(0)?)
    };
    let format_table = "pg_catalog.pg_tables WHERE schemaname = $1 AND tablename = 'format'";
    if !exists(format_table).await? {
        if !may_create {
            return Err(Trouble::refusal(format!("it has no table in the schema {schema}")));
        }
        // Another master may be starting too.
        client.batch_execute(&format!("BEGIN; SELECT pg_advisory_xact_lock({SCHEMA_LOCK})")).await?;
        if !exists("pg_catalog.pg_namespace WHERE nspname = $1").await? {
            client.batch_execute(&format!("CREATE SCHEMA \"{schema}\"")).await?;
        }
        if !exists(format_table).await? {
            let tables = include_str!("sql/schema.sql");
            client.batch_execute(&format!("{tables} INSERT INTO format VALUES ({FORMAT})")).await?;
        }
        client.batch_execute("COMMIT").await?;
    }
    match client.query_one("SELECT format FROM format", &[]).await?.try_get::<_, i32>(0)?.cast_unsigned() {
        found if found > FORMAT => Err(Trouble::refusal(format!(
            "its table was written by a newer version of PennCloud (format {found}; this one reads up to {FORMAT})"
        ))),
        _ => Ok(()),
    }
}

impl Manager for Connector {
    type Type = Session;
    type Error = Trouble;

    async fn create(&self) -> Result<Session, Trouble> {
        Ok(Session::prepare(self.connect().await?, self.master).await?)
    }

    /// One that has failed has ended them all.
    async fn recycle(&self, _: &mut Session, _: &Metrics) -> RecycleResult<Trouble> {
        Ok(())
    }
}

impl Primary {
    /// Everything that it starts stops with `ending`.
    pub async fn reach(host: &Host, may_create: bool, ending: &Ending) -> Result<Arc<Self>, Trouble> {
        let connector = Connector { host: host.clone(), master: fastrand::i64(..), ending: ending.clone() };
        // It stays open, so that a restart of the server cannot pass unseen between two connections.
        let first = connector.probe(may_create).await?;
        let pool = Pool::builder(connector).max_size(CONNECTIONS).build().map_err(Trouble::passing)?;
        let (looks, waiting) = mpsc::channel(MAX_WAITING_LOOKS);
        let clock = Mutex::new((Time::now(), Instant::now()));
        let primary =
            Arc::new(Self { mirrors: Mirrors::default(), ending: ending.clone(), pool, looks, clock });
        let serving = primary.clone();
        tokio::spawn(async move {
            let work = async { tokio::join!(looks::serve(&serving, &first, waiting), serving.trim()) };
            serving.ending.before(work).await.ok();
        });
        Ok(primary)
    }

    pub async fn session(&self) -> Result<impl std::ops::Deref<Target = Session> + use<>> {
        match self.ending.before(timeout(STATEMENT_TIME, self.pool.get())).await? {
            Ok(Ok(session)) => Ok::<Object<Connector>, _>(session),
            Ok(Err(deadpool::managed::PoolError::Backend(trouble))) => Err(self.ending.end(trouble.cause)),
            _ => Err(Error::unavailable("the table's database is too busy")),
        }
    }

    pub async fn run<T>(
        &self,
        statement: impl Future<Output = Result<T, tokio_postgres::Error>>,
    ) -> Result<T> {
        match self.ending.before(timeout(STATEMENT_TIME, statement)).await? {
            Ok(result) => result.map_err(|error| self.ending.end(describe(&error))),
            Err(_) => Err(self.ending.end(format!("a statement took over {STATEMENT_TIME:?}"))),
        }
    }

    /// The row as of a moment after this call.
    pub async fn look(&self, row: &[u8]) -> Result<Pinned> {
        let (answer, answered) = oneshot::channel();
        match self.looks.try_send(Look { row: row.to_vec(), answer }) {
            Err(mpsc::error::TrySendError::Full(_)) => Err(Error::unavailable("too many reads are waiting")),
            _ => answered.await.map_err(|_| self.ending.error()),
        }
    }

    pub fn now(&self) -> Time {
        let (time, then) = *self.clock.lock();
        time + then.elapsed()
    }

    pub fn set_clock(&self, time: Time) {
        *self.clock.lock() = (time, Instant::now());
    }

    async fn trim(&self) {
        loop {
            let trimming = async { self.run(self.session().await?.trim(UNDO_LIFETIME)).await };
            if trimming.await != Ok(CHANGES_PER_TRIM.cast_unsigned()) {
                tokio::time::sleep(TRIM_INTERVAL).await;
            }
        }
    }
}
