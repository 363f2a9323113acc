//! A frontend's ports for users, and the wiring of what serves them.

use std::path::Path;
use std::sync::Arc;

use anyhow::Result;
use penncloud_common::cluster::Cluster;
use penncloud_common::commands::{Dns, DnsRecords};
use penncloud_common::folder::{ServerFolder, StartError};
use penncloud_common::ids::ServerNumber;
use penncloud_common::membership::{Applicant, Membership};
use penncloud_common::model::Vitals;
use penncloud_common::names::Url;
use penncloud_common::scope::Scope;
use penncloud_common::wire;
use penncloud_services::search::Search;
use penncloud_services::{Services, acme};
use penncloud_web::AppAccess;
use tokio::net::TcpListener;

use crate::gateways::{self, Gateway};
use crate::ports::{Binder, Port, Service};
use crate::settings::{ProxiedPorts, Settings};

/// A frontend's folder holds only its identity, and what it can rebuild.
const FORMAT: u32 = 1;

pub struct Frontend {
    web: penncloud_web::Listeners,
    mail: penncloud_mail::Listeners,
    mail_config: penncloud_mail::Config,
    submission_url: Url,
    apps: AppAccess,
    gateways: Vec<Gateway>,
}

impl Frontend {
    /// `url` is that of its control port.
    pub fn bind(binder: &mut Binder, server: ServerNumber, url: &Url) -> Result<Self> {
        let (settings, certificate) = (binder.settings, binder.settings.certificate()?);
        let has_tls = certificate.is_some();
        binder.bound.has_https = has_tls;
        let mut bind = |service| binder.bind(Port { service, server });
        let web = penncloud_web::Listeners {
            main: bind(Service::Web)?,
            plain: settings.http_port.map(|_| bind(Service::Http)).transpose()?,
        };
        let mail = penncloud_mail::Listeners {
            smtp: bind(Service::Smtp)?,
            submission: bind(Service::Submission)?,
            imap: bind(Service::Imap)?,
            submissions: has_tls.then(|| bind(Service::Submissions)).transpose()?,
            imaps: has_tls.then(|| bind(Service::Imaps)).transpose()?,
        };
        let apps = match settings.app_ports {
            Some(ports) => AppAccess { imap_port: ports.imap, smtp_port: ports.smtp, has_tls: true },
            None => AppAccess {
                imap_port: mail.imaps.as_ref().unwrap_or(&mail.imap).local_addr()?.port(),
                smtp_port: mail.submissions.as_ref().unwrap_or(&mail.submission).local_addr()?.port(),
                has_tls,
            },
        };
        let submission_url = Binder::public_url(&mail.submission, url)?;
        let gateways = gateways::bind(binder, server, certificate.clone())?;
        Ok(Self { web, mail, mail_config: settings.mail(certificate)?, submission_url, apps, gateways })
    }

    pub fn vitals(&self) -> Vitals {
        Vitals { submission: Some(self.submission_url.clone()), ..Vitals::default() }
    }

    pub async fn serve(
        self,
        scope: &Scope,
        settings: &Settings,
        cluster: Cluster,
        path: &Path,
        applicant: Applicant,
        control: TcpListener,
    ) -> Result<(), StartError> {
        let mut folder = ServerFolder::open(path, FORMAT)?;
        let member = Membership::join(scope, &cluster, &mut folder, applicant).await?;
        let config = penncloud_services::Config {
            has_relay: self.mail_config.relay.is_some(),
            hostname: settings.public_hostname(),
        };
        let services = Services::start(scope, cluster.clone(), member.clone(), config);
        let search = Search::start(scope, services.clone(), path.join("search"));
        let certificate = self.mail_config.certificate.clone();
        match (&certificate, settings.authority()) {
            (Some(certificate), Some(authority)) => {
                acme::spawn(scope, services.clone(), certificate.clone(), authority)
            }
            (Some(certificate), None) => certificate.follow_files(scope),
            (None, _) => {}
        }

        self.gateways.into_iter().for_each(|serve| serve(scope, &services));
        let outside =
            penncloud_mail::serve(scope, services.clone(), search.clone(), self.mail, self.mail_config);
        let console = member.console_routes(wire::Router::new(Arc::new(folder))).on(move |_, _: Dns| {
            let outside = outside.clone();
            async move { outside.dns_records().await.map(DnsRecords::new) }
        });
        wire::serve(scope, control, cluster.client().key().clone(), console);

        let config = penncloud_web::Config {
            signup: settings.signup_rule(),
            proxies: settings.proxies(ProxiedPorts::Web),
            certificate,
            thumbnails: path.join("thumbnails"),
            apps: self.apps,
        };
        let guests = penncloud_web::Guests {
            pages: penncloud_admin::pages(scope, cluster.clone()),
            programs: penncloud_dav::routes()
                .merge(penncloud_admin::monitor_routes(cluster, settings.metrics_token.clone())),
        };
        penncloud_web::serve(scope, self.web, services, search, config, guests);
        Ok(())
    }
}
