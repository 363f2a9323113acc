//! The ports of the gateways that are on, and their wiring.

use anyhow::Result;
use penncloud_common::ids::ServerNumber;
use penncloud_common::public::Certificate;
use penncloud_common::scope::Scope;
use penncloud_gateways::{fastdfs, small_files, tracker, xml};
use penncloud_services::Services;

use crate::ports::{Binder, Port, Service};

/// Serves one whose ports are open.
pub type Gateway = Box<dyn FnOnce(&Scope, &Services) + Send + Sync>;

pub fn bind(
    binder: &mut Binder,
    server: ServerNumber,
    certificate: Option<Certificate>,
) -> Result<Vec<Gateway>> {
    let (settings, mut gateways) = (binder.settings, Vec::<Gateway>::new());
    let mut bind = |service| binder.bind(Port { service, server });
    if let Some((profiles, config)) = settings.fastdfs_gateway()? {
        let listeners = profiles
            .into_iter()
            .zip(Service::FASTDFS)
            .map(|(profile, service)| Ok((profile, bind(service)?)));
        let listeners = listeners.collect::<Result<_>>()?;
        gateways.push(Box::new(|scope, services| fastdfs::serve(scope, services, listeners, config)));
    }
    if let Some(config) = settings.tracker_gateway()? {
        let listeners = tracker::Listeners {
            tracker: bind(Service::Tracker)?,
            ids: bind(Service::TrackerIds)?,
            storage: bind(Service::TrackerStorage)?,
        };
        gateways.push(Box::new(|scope, services| tracker::serve(scope, services, listeners, config)));
    }
    if let Some(config) = settings.xml_gateway(certificate)? {
        let listener = bind(Service::Xml)?;
        gateways.push(Box::new(|scope, services| xml::serve(scope, services, listener, config)));
    }
    if let Some(config) = settings.small_files_gateway()? {
        let listener = bind(Service::SmallFiles)?;
        gateways.push(Box::new(|scope, services| small_files::serve(scope, services, listener, config)));
    }
    Ok(gateways)
}
