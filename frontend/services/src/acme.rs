//! A certificate by ACME (RFC 8555) with the HTTP challenge, for all frontends together.
//!
//! The account, the challenge and the certificate are in the vault. So one frontend orders, whichever the
//! authority reaches can answer, and all serve the result.

use std::path::PathBuf;
use std::time::Duration;

use instant_acme::{
    Account, AccountBuilder, AccountCredentials, AuthorizationStatus, ChallengeType, Identifier, NewAccount,
    NewOrder, Order, OrderStatus, RetryPolicy,
};
use penncloud_common::jobs::{self, Job, Next, Waker};
use penncloud_common::public::Certificate;
use penncloud_common::scope::Scope;
use penncloud_common::time::Time;
use penncloud_common::wire::crypto_provider;
use penncloud_common::{Error, Result};
use serde::{Deserialize, Serialize};
use tokio::time::timeout;
use uuid::Uuid;

use crate::Services;

const CERTIFICATE: &str = "certificate";
const CHALLENGE: &str = "acme challenge";
const TURN: &str = "acme turn";
const ORDER_TIME: Duration = Duration::from_mins(2);
/// They double from failure to failure. Let's Encrypt allows five failures an hour.
const FIRST_PAUSE: Duration = Duration::from_mins(1);
const MAX_PAUSE: Duration = Duration::from_hours(1);
const WAITING_INTERVAL: Duration = Duration::from_secs(2);
const CHECK_INTERVAL: Duration = Duration::from_mins(1);

#[derive(Clone)]
pub struct Authority {
    pub directory: String,
    /// Whom its own certificate is from, in place of the system's roots.
    pub root: Option<PathBuf>,
}

/// What a certificate is ordered for. When that changes, a new one is.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
struct Subject {
    hostname: String,
    directory: String,
}

#[derive(Serialize, Deserialize)]
struct Issued {
    subject: Subject,
    /// The chain and the key.
    pem: String,
    renew: Time,
    expires: Time,
}

/// Only a courtesy to the authority: two orders at once would harm nothing here.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
struct Turn {
    id: Uuid,
    subject: Subject,
    ends: Time,
    failures: u32,
    last_failure: Option<String>,
}

struct Renewal {
    services: Services,
    certificate: Certificate,
    authority: Authority,
    report: String,
}

pub fn spawn(scope: &Scope, services: Services, certificate: Certificate, authority: Authority) {
    // instant-acme's client takes the process's default. An earlier frontend may have set it.
    (*crypto_provider()).clone().install_default().ok();
    jobs::spawn(scope, Renewal { services, certificate, authority, report: String::new() }, Waker::default());
}

impl Services {
    /// What the authority expects under `/.well-known/acme-challenge/`.
    pub async fn acme_answer(&self, token: &str) -> Result<Option<String>> {
        let answer = self.secret::<String>(CHALLENGE).await?;
        Ok(answer.filter(|answer| answer.split_once('.').is_some_and(|(own, _)| own == token)))
    }
}

impl Job for Renewal {
    const NAME: &'static str = "certificate";

    async fn step(&mut self) -> Result<Next> {
        let hostname = self.services.public_hostname();
        let hostname = hostname.ok_or_else(|| Error::conflict("ACME needs --domain or --hostname"))?;
        let subject = Subject { hostname, directory: self.authority.directory.clone() };
        if let Some(issued) = self.services.secret::<Issued>(CERTIFICATE).await? {
            self.certificate.take_up(&issued.pem).map_err(Error::conflict)?;
            if issued.subject == subject && Time::now() < issued.renew {
                self.report = format!("for {}, until {:.0}", subject.hostname, issued.expires.timestamp());
                return Ok(Next::After(CHECK_INTERVAL));
            }
        }
        self.report = match self.take_turn(&subject).await? {
            Ok(turn) => self.order_in_turn(turn).await?,
            Err(waiting) => waiting,
        };
        Ok(Next::After(WAITING_INTERVAL))
    }

    fn report(&self) -> String {
        self.report.clone()
    }
}

impl Renewal {
    /// The inner `Err` says what there is to wait for.
    async fn take_turn(&self, subject: &Subject) -> Result<Result<Turn, String>> {
        let last = self.services.secret::<Turn>(TURN).await?;
        let relevant = last.as_ref().filter(|last| last.subject == *subject);
        let ordering = || "another frontend is ordering one".to_owned();
        if let Some(Turn { ends, last_failure, .. }) = relevant.filter(|last| Time::now() < last.ends) {
            let failed =
                |cause| format!("the next order is at {:.0}; the last failed: {cause}", ends.timestamp());
            return Ok(Err(last_failure.as_ref().map_or_else(ordering, failed)));
        }
        let turn = Turn {
            id: Uuid::now_v7(),
            subject: subject.clone(),
            ends: Time::now() + ORDER_TIME,
            failures: relevant.map_or(0, |last| last.failures),
            last_failure: None,
        };
        let holder = self.services.swap_secret(TURN, last.as_ref(), &turn).await?;
        Ok(holder.filter(|holder| *holder == turn).ok_or_else(ordering))
    }

    async fn order_in_turn(&self, turn: Turn) -> Result<String> {
        let ordered = timeout(ORDER_TIME, self.order(&turn.subject)).await;
        let (ended, report) = match ordered.unwrap_or_else(|_| Err("the authority took too long".into())) {
            Ok(issued) => {
                self.services.set_secret(CERTIFICATE, &issued).await?;
                self.certificate.take_up(&issued.pem).map_err(Error::conflict)?;
                (Turn { failures: 0, ..turn.clone() }, format!("got one for {}", turn.subject.hostname))
            }
            Err(cause) => {
                let cause = cause.source().map_or_else(|| cause.to_string(), |why| format!("{cause}: {why}"));
                tracing::warn!("cannot get a certificate for {}: {cause}", turn.subject.hostname);
                let ends = Time::now() + MAX_PAUSE.min(FIRST_PAUSE * (1 << turn.failures.min(10)));
                (
                    Turn {
                        ends,
                        failures: turn.failures + 1,
                        last_failure: Some(cause.clone()),
                        ..turn.clone()
                    },
                    cause,
                )
            }
        };
        self.services.swap_secret(TURN, Some(&turn), &ended).await?;
        Ok(report)
    }

    async fn order(&self, subject: &Subject) -> Result<Issued, Failure> {
        let names = [Identifier::Dns(subject.hostname.clone())];
        let mut order = self.account().await?.new_order(&NewOrder::new(&names)).await?;
        self.prove(&mut order).await?;
        let patience = RetryPolicy::new().timeout(ORDER_TIME);
        if order.poll_ready(&patience).await? != OrderStatus::Ready {
            return Err(refusal(&mut order).await);
        }
        let key = order.finalize().await?;
        let chain = order.poll_certificate(&patience).await?;
        let (_, first) = x509_parser::pem::parse_x509_pem(chain.as_bytes())?;
        let validity = first.parse_x509()?.validity().clone();
        let (begins, ends) = (validity.not_before.timestamp(), validity.not_after.timestamp());
        Ok(Issued {
            subject: subject.clone(),
            pem: format!("{chain}\n{key}"),
            renew: Time::from_seconds(ends - (ends - begins) / 3),
            expires: Time::from_seconds(ends),
        })
    }

    async fn account(&self) -> Result<Account, Failure> {
        let Authority { directory, root } = &self.authority;
        let builder: AccountBuilder =
            root.as_ref().map_or_else(Account::builder, Account::builder_with_root)?;
        let name = format!("acme account {directory}");
        if let Some(credentials) = self.services.secret::<AccountCredentials>(&name).await? {
            return Ok(builder.from_credentials(credentials).await?);
        }
        let new = NewAccount { contact: &[], terms_of_service_agreed: true, only_return_existing: false };
        let (account, credentials) = builder.create(&new, directory.clone(), None).await?;
        self.services.set_secret(&name, &credentials).await?;
        Ok(account)
    }

    async fn prove(&self, order: &mut Order) -> Result<(), Failure> {
        let mut authorizations = order.authorizations();
        while let Some(mut authorization) = authorizations.next().await.transpose()? {
            if authorization.status == AuthorizationStatus::Pending {
                let mut challenge =
                    authorization.challenge(ChallengeType::Http01).ok_or("no HTTP challenge is offered")?;
                self.services.set_secret(CHALLENGE, &challenge.key_authorization().as_str()).await?;
                challenge.set_ready().await?;
            }
        }
        Ok(())
    }
}

type Failure = Box<dyn std::error::Error + Send + Sync>;

/// The reason is in the challenge, and mostly says that port 80 was not reached.
async fn refusal(order: &mut Order) -> Failure {
    let mut authorizations = order.authorizations();
    if let Some(Ok(mut authorization)) = authorizations.next().await
        && let Ok(state) = authorization.refresh().await
        && let Some(problem) = state.challenges.iter().find_map(|challenge| challenge.error.as_ref())
    {
        return problem.to_string().into();
    }
    "the authority has refused the order".into()
}
