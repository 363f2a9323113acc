//! Which servers take a domain's mail, in the order in which to try them (RFC 5321, section 5.1).

use std::net::IpAddr;

use futures_util::future::join_all;

use super::failure::Failure;
use crate::dns::Dns;

const MAX_HOSTS: usize = 10;
/// So that one host's many addresses leave time for the next.
const ADDRESSES_PER_HOST: usize = 3;

/// Never empty. `own_name` is this server's.
pub async fn find(dns: &Dns, domain: &str, own_name: &str) -> Result<Vec<(String, IpAddr)>, Failure> {
    let unanswered =
        |cause: &str| Failure::new("4.4.3", &format!("DNS does not answer about {domain}: {cause}"));
    let listed = dns.exchangers(domain).await.map_err(|cause| unanswered(&cause))?;
    let is_listed = !listed.is_empty();
    let hosts = in_order(if is_listed { listed } else { vec![(0, domain.to_owned())] }, domain, own_name)?;
    let (mut found, mut trouble) = (Vec::new(), None);
    for (host, addresses) in hosts.iter().zip(join_all(hosts.iter().map(|host| dns.addresses(host))).await) {
        match addresses {
            Ok(addresses) => found.extend(some_of(addresses).map(|address| (host.clone(), address))),
            Err(cause) => trouble = Some(cause),
        }
    }
    match trouble {
        _ if !found.is_empty() => Ok(found),
        Some(cause) => Err(unanswered(&cause)),
        None if is_listed => {
            Err(Failure::new("4.4.4", &format!("The mail servers of {domain} have no address.")))
        }
        None => Err(Failure::new("5.1.2", &format!("There is no mail domain {domain}. Check its spelling."))),
    }
}

/// The first and the last, so that both families are tried.
fn some_of(mut addresses: Vec<IpAddr>) -> impl Iterator<Item = IpAddr> {
    let last = addresses.pop();
    addresses.into_iter().take(ADDRESSES_PER_HOST - 1).chain(last)
}

fn in_order(mut hosts: Vec<(u16, String)>, domain: &str, own_name: &str) -> Result<Vec<String>, Failure> {
    hosts.retain(|(_, host)| !host.is_empty());
    if hosts.is_empty() {
        // RFC 7505.
        return Err(Failure::new("5.1.10", &format!("The domain {domain} takes no mail.")));
    }
    fastrand::shuffle(&mut hosts);
    hosts.sort_by_key(|(preference, _)| *preference);
    // Those that are no better than this server would send it back here.
    if let Some(&(own, _)) = hosts.iter().find(|(_, host)| host == own_name) {
        hosts.retain(|(preference, _)| *preference < own);
    }
    if hosts.is_empty() {
        return Err(Failure::new(
            "5.4.6",
            &format!("Mail for {domain} leads back to this server, which does not take it."),
        ));
    }
    Ok(hosts.into_iter().take(MAX_HOSTS).map(|(_, host)| host).collect())
}
