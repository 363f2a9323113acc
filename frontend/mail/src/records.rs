//! The DNS records that the cluster's mail needs, and whether they are there.

use std::net::IpAddr;

use futures_util::future::{join_all, try_join_all};
use mail_auth::SpfResult;
use mail_auth::spf::verify::SpfParameters;
use penncloud_common::model::{DnsRecord, DnsState};
use penncloud_common::{Error, Result};

use crate::Outside;
use crate::dns::{Unanswered, reverse_name};

const ANY_ADDRESS: &str = "the public address of this server";

/// What DNS has under a name, and whether that will do.
type Finding = Result<(Vec<String>, bool), Unanswered>;

fn record(name: &str, kind: &str, value: &str, purpose: &str, finding: Finding) -> DnsRecord {
    let (state, found) = match finding {
        Err(cause) => (DnsState::Unknown, cause),
        Ok((found, _)) if found.is_empty() => (DnsState::Missing, String::new()),
        Ok((found, will_do)) => {
            (if will_do { DnsState::Published } else { DnsState::Different }, found.join(", "))
        }
    };
    DnsRecord {
        name: name.into(),
        kind: kind.into(),
        value: value.into(),
        purpose: purpose.into(),
        state,
        found,
    }
}

pub async fn check(outside: &Outside) -> Result<Vec<DnsRecord>> {
    let Outside { services, dns, relay, .. } = outside;
    if !services.has_own_domain() {
        return Err(Error::conflict("no mail domain is set; start the master with --domain"));
    }
    dns.authenticator().inspect(|dns| dns.resolver().clear_cache()).ok();
    let (host, domains) = (services.hostname(), services.domains());
    let addresses = dns.addresses(&host).await;
    let finding = addresses.clone().map(|found| (found.iter().map(IpAddr::to_string).collect(), true));
    let mut records =
        vec![record(&host, "A", ANY_ADDRESS, "Where apps and other servers find this one", finding)];
    // A relay sends from its own addresses.
    let senders = addresses.ok().filter(|_| relay.is_none()).unwrap_or_default();
    let (pointers, of_domains) = tokio::join!(
        join_all(senders.iter().map(|address| pointer(outside, &host, *address))),
        try_join_all(domains.iter().map(|domain| of_domain(outside, &host, domain, &senders))),
    );
    records.extend(pointers.into_iter().chain(of_domains?.into_iter().flatten()));
    Ok(records)
}

async fn pointer(outside: &Outside, host: &str, address: IpAddr) -> DnsRecord {
    let name = reverse_name(address);
    let finding =
        outside.dns.pointers(&name).await.map(|found| (found.clone(), found.iter().any(|own| own == host)));
    record(
        &name,
        "PTR",
        host,
        "Large providers refuse a sender without it. Your host's provider sets it",
        finding,
    )
}

async fn of_domain(
    outside: &Outside,
    host: &str,
    domain: &str,
    senders: &[IpAddr],
) -> Result<[DnsRecord; 4]> {
    let (dns, key) = (&outside.dns, outside.keys.of(domain).await?);
    let (key_name, policy_name) =
        (format!("{}._domainkey.{domain}", key.selector), format!("_dmarc.{domain}"));
    let (exchangers, spf, keys, policies) = tokio::join!(
        dns.exchangers(domain),
        spf(outside, host, domain, senders),
        dns.texts(&key_name),
        dns.texts(&policy_name)
    );
    let exchangers = exchangers.map(|found| {
        let is_first = |(preference, own): &(u16, String)| {
            own == host && found.iter().all(|other| other.0 >= *preference)
        };
        (
            found.iter().map(|(preference, own)| format!("{preference} {own}")).collect(),
            found.iter().any(is_first),
        )
    });
    let is_ours = |text: &String| {
        text.replace(char::is_whitespace, "")
            .split(';')
            .any(|tag| tag.strip_prefix("p=") == Some(&key.public))
    };
    let keys = keys.map(|found| (found.clone(), found.iter().any(is_ours)));
    let policies =
        policies.map(|found| (found.clone(), matches!(&found[..], [only] if only.starts_with("v=DMARC1"))));
    let (allowed, spf_purpose) = match outside.relay {
        None => ("v=spf1 mx -all", "SPF: which servers may send the domain's mail"),
        Some(_) => (
            "v=spf1 mx ~all",
            "SPF: which servers may send. Before ~all, add the include: that your relay names",
        ),
    };
    Ok([
        record(domain, "MX", &format!("10 {host}"), "Where the domain's mail goes", exchangers),
        record(domain, "TXT", allowed, spf_purpose, spf),
        record(
            &key_name,
            "TXT",
            &format!("v=DKIM1; k=rsa; p={}", key.public),
            "DKIM: the key that signs its mail",
            keys,
        ),
        record(
            &policy_name,
            "TXT",
            "v=DMARC1; p=quarantine",
            "DMARC: what others are to do with forgeries",
            policies,
        ),
    ])
}

/// Any one record will do under which this server's addresses pass.
async fn spf(outside: &Outside, host: &str, domain: &str, senders: &[IpAddr]) -> Finding {
    let mut found = outside.dns.texts(domain).await?;
    found.retain(|text| text.starts_with("v=spf1"));
    let (mut will_do, sender) = (found.len() == 1, format!("postmaster@{domain}"));
    for address in senders {
        let asked = SpfParameters::verify_mail_from(*address, host, host, &sender);
        will_do &= outside.dns.authenticator()?.verify_spf(asked).await.result() == SpfResult::Pass;
    }
    Ok((found, will_do))
}
