//! Takes a message to another server, signed: to the relay, or else to each domain's own.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use lettre::transport::smtp::Error as SmtpError;
use lettre::transport::smtp::authentication::{Credentials, Mechanism};
use lettre::transport::smtp::client::{AsyncSmtpConnection as Connection, CertificateStore, TlsParameters};
use lettre::transport::smtp::extension::ClientId;
use penncloud_common::commands::CLAIM_TIME;
use penncloud_common::model::Outgoing;
use penncloud_common::scope::Scope;
use penncloud_common::units::MIB;
use penncloud_services::mail::{Budget, MAX_MESSAGE_BYTES};
use tokio::task::block_in_place;
use tokio::time::timeout;

use super::exchangers;
use super::failure::{Failure, Verdict};
use super::lanes::Lanes;
use super::transaction::{Letter, Transaction, with_crlf};
use crate::relay::{Relay, Security};
use crate::{Outside, domain_of};

const QUEUE_TIME: Duration = Duration::from_mins(5);
/// For each address.
const CONNECT_TIME: Duration = Duration::from_secs(15);
/// Up to the end of `STARTTLS` and `AUTH`. Some servers are slow to greet on purpose.
const GREETING_TIME: Duration = Duration::from_mins(2);
/// For all of a domain's servers together.
const SENDING_TIME: Duration = Duration::from_mins(20);
const QUIT_TIME: Duration = Duration::from_secs(1);
const LARGE_MESSAGE_BYTES: u64 = MIB as u64;
const RELAY: &str = "The relay";

const _: () = assert!(
    QUEUE_TIME.as_secs() + SENDING_TIME.as_secs() < CLAIM_TIME.as_secs(),
    "an attempt ends before another frontend can claim its message"
);

pub struct Courier {
    scope: Scope,
    outside: Arc<Outside>,
    lanes: Lanes,
    /// Its own, so that a slow server holds no memory that readers and local mail need; and two, so that large
    /// messages for a slow domain hold up no small ones.
    small: Budget,
    large: Budget,
}

/// The recipients that one server gets in one transaction.
pub struct Parcel {
    /// Empty for the relay.
    domain: String,
    recipients: Vec<String>,
}

impl Courier {
    pub fn new(scope: Scope, outside: Arc<Outside>) -> Self {
        let (small, large) = (Budget::new(MAX_MESSAGE_BYTES), Budget::new(2 * MAX_MESSAGE_BYTES));
        Self { scope, outside, lanes: Lanes::new(), small, large }
    }

    pub fn sort(&self, recipients: Vec<String>) -> Vec<Parcel> {
        let mut parcels = BTreeMap::<_, Vec<_>>::new();
        for recipient in recipients {
            let domain = if self.outside.relay.is_some() { String::new() } else { domain_of(&recipient) };
            parcels.entry(domain).or_default().push(recipient);
        }
        parcels.into_iter().map(|(domain, recipients)| Parcel { domain, recipients }).collect()
    }

    pub async fn send(&self, outgoing: &Outgoing, parcel: Parcel) -> Vec<(String, Verdict)> {
        let mut verdicts = vec![Ok(()); parcel.recipients.len()];
        if let Err(failure) = self.send_in_turn(outgoing, &parcel, &mut verdicts).await {
            tracing::info!("{} was not taken: status {}", outgoing.id, failure.status);
            verdicts
                .iter_mut()
                .filter(|verdict| verdict.is_ok())
                .for_each(|open| *open = Err(failure.clone()));
        }
        parcel.recipients.into_iter().zip(verdicts).collect()
    }

    /// Notes refused recipients in `verdicts`; its own result holds for all the others.
    async fn send_in_turn(&self, outgoing: &Outgoing, parcel: &Parcel, verdicts: &mut [Verdict]) -> Verdict {
        let turn = self.lanes.turn(&parcel.domain, size_if_large(outgoing).unwrap_or(0));
        let turn = self.unless_stopping(timeout(QUEUE_TIME, turn)).await?;
        let _turn = turn
            .ok()
            .flatten()
            .ok_or_else(|| Failure::new("4.4.5", "Other mail for that server comes first."))?;
        let sending = async {
            let Some(relay) = &self.outside.relay else {
                return self.send_directly(outgoing, parcel, verdicts).await;
            };
            let connection = self.opened(RELAY, self.connect_to_relay(relay)).await;
            let connection = connection
                .inspect_err(|failure| tracing::warn!("cannot use the relay: {}", failure.reason))?;
            self.hand_over(
                Transaction { connection, server: RELAY, is_relay: true },
                outgoing,
                parcel,
                verdicts,
            )
            .await
        };
        timeout(SENDING_TIME, sending)
            .await
            .map_err(|_| Failure::new("4.4.2", "The other server did not answer in time."))?
    }

    /// The next server is tried after a temporary failure that holds for all recipients.
    async fn send_directly(&self, outgoing: &Outgoing, parcel: &Parcel, verdicts: &mut [Verdict]) -> Verdict {
        let Outside { services, dns, .. } = &*self.outside;
        let mut verdict = Err(Failure::new("4.4.4", "This server is not set up for outside addresses."));
        if !services.has_own_domain() {
            return verdict;
        }
        for (host, address) in
            self.unless_stopping(exchangers::find(dns, &parcel.domain, &services.hostname())).await??
        {
            verdicts.fill(Ok(()));
            verdict = match self.opened(&host, self.connect_to_exchanger(&host, address)).await {
                Ok(connection) => {
                    let transaction = Transaction { connection, server: &host, is_relay: false };
                    self.hand_over(transaction, outgoing, parcel, verdicts).await
                }
                Err(failure) => Err(failure),
            };
            if !verdict.as_ref().is_err_and(|failure| failure.status.starts_with('4')) {
                break;
            }
        }
        verdict
    }

    async fn unless_stopping<T>(&self, work: impl Future<Output = T>) -> Result<T, Failure> {
        self.scope
            .until_stop(work)
            .await
            .ok_or_else(|| Failure::new("4.3.2", "The server was shutting down."))
    }

    async fn opened(
        &self,
        server: &str,
        connecting: impl Future<Output = Result<Connection, SmtpError>>,
    ) -> Result<Connection, Failure> {
        let silent = |_| Failure::new("4.4.2", &format!("{server} did not answer in time."));
        let connection = self.unless_stopping(timeout(GREETING_TIME, connecting)).await?.map_err(silent)?;
        connection.map_err(|error| Failure::unreachable(server, &error))
    }

    async fn connect_to_relay(
        &self,
        Relay { host, port, security, login }: &Relay,
    ) -> Result<Connection, SmtpError> {
        let (name, tls) =
            (ClientId::Domain(self.outside.services.hostname()), || TlsParameters::new(host.clone()));
        let wrapper = (*security == Security::Tls).then(tls).transpose()?;
        let mut connection =
            Connection::connect_tokio1((host.as_str(), *port), Some(CONNECT_TIME), &name, wrapper, None)
                .await?;
        if *security == Security::StartTls {
            connection.starttls(tls()?, &name).await?;
        }
        if let Some((user, password)) = login {
            let credentials = Credentials::new(user.clone(), password.expose().to_owned());
            connection.auth(&[Mechanism::Plain, Mechanism::Login], &credentials).await?;
        }
        Ok(connection)
    }

    /// With TLS if it can be had, under any certificate, since the other choice is plain text (RFC 7435).
    async fn connect_to_exchanger(&self, host: &str, address: IpAddr) -> Result<Connection, SmtpError> {
        let name = ClientId::Domain(self.outside.services.hostname());
        let connect = || {
            Connection::connect_tokio1((address, self.outside.mx_port), Some(CONNECT_TIME), &name, None, None)
        };
        let mut connection = connect().await?;
        if !connection.can_starttls() {
            return Ok(connection);
        }
        let any_certificate = TlsParameters::builder(host.to_owned())
            .certificate_store(CertificateStore::None)
            .dangerous_accept_invalid_certs(true)
            .dangerous_accept_invalid_hostnames(true)
            .build()?;
        match connection.starttls(any_certificate, &name).await {
            Ok(()) => Ok(connection),
            Err(error) => {
                tracing::info!("sending without TLS, which failed: {error}");
                connect().await
            }
        }
    }

    /// The message is read only now, so a server that is slow to greet holds no memory.
    async fn hand_over(
        &self,
        mut transaction: Transaction<'_>,
        outgoing: &Outgoing,
        parcel: &Parcel,
        verdicts: &mut [Verdict],
    ) -> Verdict {
        let Outside { services, keys, .. } = &*self.outside;
        let budget = if size_if_large(outgoing).is_some() { &self.large } else { &self.small };
        let stored = services.mail().outgoing_content(outgoing, budget).await?;
        // DMARC wants the signature of the author's domain. What a rule forwards has an author elsewhere.
        let authors = services.mail().headers(&stored.clone().into()).await?.from;
        let senders = authors.iter().map(|author| &author.address).chain([&outgoing.from]);
        let domain =
            senders.map(|sender| domain_of(sender)).find(|domain| services.domains().contains(domain));
        let key = keys.of(&domain.unwrap_or_else(|| services.mail().domain())).await?;
        let content = block_in_place(|| with_crlf(&stored));
        let letter = Letter {
            from: &outgoing.from,
            signature: block_in_place(|| key.signature(&content))?,
            content: &content,
        };
        let verdict = transaction.run(&letter, &parcel.recipients, verdicts).await;
        timeout(QUIT_TIME, transaction.connection.abort()).await.ok();
        verdict
    }
}

fn size_if_large(outgoing: &Outgoing) -> Option<u64> {
    let size = outgoing.extents.iter().map(|extent| extent.len).sum();
    (size > LARGE_MESSAGE_BYTES).then_some(size)
}
