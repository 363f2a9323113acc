//! The settings of the gateways for older storage protocols.

use std::net::{IpAddr, Ipv4Addr};
use std::str::FromStr;

use anyhow::{Context, Result, ensure};
use jiff::tz::Offset;
use penncloud_common::names::UserName;
use penncloud_common::public::{AddressRange, Certificate, CertificateFiles};
use penncloud_gateways::fastdfs::Profile;
use penncloud_gateways::{Peers, fastdfs, small_files, tracker, xml};

use super::{List, Settings, items};
use crate::ports::Service;

const SELF_SIGNED_CERTIFICATE: &str = "xml-gateway.crt";
const SELF_SIGNED_KEY: &str = "xml-gateway.key";
const MAX_APPLICATION_BYTES: usize = 15;

#[derive(Clone)]
pub struct GroupName(String);

impl FromStr for GroupName {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        tracker::is_group_name(text).then(|| Self(text.to_owned())).ok_or("write 1 to 16 letters or digits")
    }
}

#[derive(Clone)]
pub struct Application(String);

impl FromStr for Application {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let is_valid = tracker::is_group_name(text) && text.len() <= MAX_APPLICATION_BYTES;
        is_valid.then(|| Self(text.to_owned())).ok_or("write 1 to 15 letters or digits")
    }
}

#[derive(Clone)]
pub struct TrackerRoute(String, GroupName);

impl FromStr for TrackerRoute {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let (user, group) = text.rsplit_once('=').ok_or("write a user id and a group, as in ann=video")?;
        Ok(Self(user.to_owned(), group.parse()?))
    }
}

#[derive(Clone, Copy)]
pub struct Zone(Offset);

impl FromStr for Zone {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let (hours, minutes) = text.split_once(':').unwrap_or((text, "0"));
        let parts = hours.parse::<i8>().ok().zip(minutes.parse::<u8>().ok().filter(|&minutes| minutes < 60));
        let seconds = parts.map(|(hours, minutes)| i32::from(hours).abs() * 3600 + i32::from(minutes) * 60);
        let sign = if text.starts_with('-') { -1 } else { 1 };
        let offset = seconds.and_then(|seconds| Offset::from_seconds(sign * seconds).ok());
        offset.map(Self).ok_or("write an offset from UTC, such as +8 or -03:30")
    }
}

fn peers(gateway: &str, bind: Option<IpAddr>, listed: &Option<List<AddressRange>>) -> Result<Peers> {
    if !items(listed).is_empty() {
        return Ok(Peers::Listed(items(listed).into()));
    }
    ensure!(
        bind.is_none_or(|ip| ip.is_loopback()),
        "that gateway has no login, so --{gateway}-bind beyond loopback needs --{gateway}-peers"
    );
    Ok(Peers::Loopback)
}

/// Each is `None` while that gateway is off.
impl Settings {
    fn account_for(&self, own: &Option<UserName>) -> Option<UserName> {
        own.clone().or_else(|| self.gateways.clone())
    }

    pub fn fastdfs_gateway(&self) -> Result<Option<(Vec<Profile>, fastdfs::Config)>> {
        let Some(account) = self.account_for(&self.fastdfs_account) else { return Ok(None) };
        let profiles = match items(&self.fastdfs_profiles) {
            [] => vec![Profile::Current],
            profiles => profiles.to_vec(),
        };
        let most = Service::FASTDFS.len();
        ensure!(profiles.len() <= most, "--fastdfs-profiles names at most {most}");
        let length = self.fastdfs_advertise.map_or(0, |advertised| advertised.ip.to_string().len());
        ensure!(
            profiles.iter().all(|profile| length < profile.address_width()),
            "only the FastDFS profiles v6.12 and v6.13 have room for the address in --fastdfs-advertise"
        );
        let config = fastdfs::Config {
            account,
            group: self.fastdfs_group.clone().map_or("group1".to_owned(), |group| group.0),
            advertised: self.fastdfs_advertise,
            peers: peers("fastdfs", self.fastdfs_bind, &self.fastdfs_peers)?,
        };
        Ok(Some((profiles, config)))
    }

    pub fn tracker_gateway(&self) -> Result<Option<tracker::Config>> {
        if !self.tracker.unwrap_or(self.gateways.is_some()) {
            return Ok(None);
        }
        let group = self.tracker_group.clone().map_or("penncloud".to_owned(), |group| group.0);
        let routes = items(&self.tracker_routes).iter().filter(|route| route.1.0 != group);
        Ok(Some(tracker::Config {
            applications: match items(&self.tracker_applications) {
                [] => vec!["tnvideo".to_owned()],
                applications => applications.iter().map(|application| application.0.clone()).collect(),
            },
            routes: routes.map(|TrackerRoute(user, group)| (user.clone(), group.0.clone())).collect(),
            group,
            advertised: self.tracker_advertise,
            shared_account: self.tracker_account.clone(),
            peers: peers("tracker", self.tracker_bind, &self.tracker_peers)?,
        }))
    }

    /// `certificate` is the frontend's own.
    pub fn xml_gateway(&self, certificate: Option<Certificate>) -> Result<Option<xml::Config>> {
        if !self.xml.unwrap_or(self.gateways.is_some()) {
            return Ok(None);
        }
        let certificate = match certificate {
            Some(certificate) => certificate,
            None => {
                let [chain, key] =
                    [SELF_SIGNED_CERTIFICATE, SELF_SIGNED_KEY].map(|name| self.data.path().join(name));
                penncloud_common::folder::create_folder(self.data.path())
                    .map_err(anyhow::Error::from)
                    .and_then(|()| Ok(Certificate::load_or_make(CertificateFiles { chain, key })?))
                    .context("the XML gateway has no certificate")?
            }
        };
        Ok(Some(xml::Config {
            certificate,
            keep_alive: self.xml_keep_alive == Some(true),
            signup: self.signup_rule(),
        }))
    }

    pub fn small_files_gateway(&self) -> Result<Option<small_files::Config>> {
        let Some(account) = self.account_for(&self.small_files_account) else { return Ok(None) };
        let max_file_bytes = self.small_files_limit.map_or(small_files::MAX_FILE_BYTES, |limit| limit.0);
        ensure!(max_file_bytes <= small_files::MAX_FILE_BYTES, "--small-files-limit must be below 4GB");
        Ok(Some(small_files::Config {
            account,
            zone: self.small_files_zone.map_or(Offset::UTC, |zone| zone.0),
            max_file_bytes,
            peers: peers("small-files", self.small_files_bind, &self.small_files_peers)?,
        }))
    }
}

pub fn address(bind: Option<IpAddr>) -> IpAddr {
    bind.unwrap_or(Ipv4Addr::LOCALHOST.into())
}
