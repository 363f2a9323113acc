//! docker-compose.yml under a name and on a network of its own. Dropping it saves its logs and removes it.

use std::collections::BTreeMap;
use std::fs::File;
use std::net::Ipv4Addr;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use serde_json::Value;

const REPOSITORY: &str = env!("CARGO_MANIFEST_DIR");
const TAG: &str = "faults";
const COMMAND_TIME: Duration = Duration::from_mins(10);

pub struct Project {
    name: String,
    folder: PathBuf,
    /// This machine, as the containers see it.
    pub gateway: Ipv4Addr,
    /// By service.
    pub containers: BTreeMap<String, Container>,
}

pub struct Container {
    pub id: String,
    pub address: Ipv4Addr,
    pub host: Option<String>,
}

pub fn build_images(binary: &Path) -> Result<()> {
    println!("Building the images around {}", binary.display());
    let mut script = Command::new(Path::new(REPOSITORY).join("deploy/build-images.sh"));
    ensure!(script.arg(binary).env("PENNCLOUD_TAG", TAG).status()?.success(), "the images were not built");
    Ok(())
}

/// The standard output of a command that succeeds. Ctrl-C does not reach it.
pub async fn output(mut command: Command) -> Result<String> {
    let name = format!("{:?} {:?}", command.get_program(), command.get_args().collect::<Vec<_>>());
    command.stdin(Stdio::null()).process_group(0);
    let running = tokio::process::Command::from(command).kill_on_drop(true).output();
    let ended =
        tokio::time::timeout(COMMAND_TIME, running).await.context(name.clone())?.context(name.clone())?;
    let [text, errors] =
        [&ended.stdout, &ended.stderr].map(|bytes| String::from_utf8_lossy(bytes).into_owned());
    ensure!(ended.status.success(), "{name}: {}: {text}{errors}", ended.status);
    Ok(text)
}

pub async fn docker(arguments: &[&str]) -> Result<String> {
    let mut command = Command::new("docker");
    command.args(arguments);
    output(command).await
}

impl Project {
    pub async fn up(name: String, folder: &Path) -> Result<Self> {
        let subnet = fastrand::u8(100..);
        let gateway = Ipv4Addr::new(172, 29, subnet, 1);
        let mut project = Self { name, folder: folder.to_owned(), gateway, containers: BTreeMap::new() };
        let settings = [
            &format!("TAG={TAG}"),
            &format!("NETWORK=172.29.{subnet}"),
            // Clients that go straight to a frontend do so as a proxy would.
            &format!("TRUSTED_PROXIES={gateway}"),
            "HTTP_PORT=0",
            "HTTPS_PORT=0",
            "SMTP_PORT=0",
            "SUBMISSION_PORT=0",
            "IMAP_PORT=0",
            // Short, so that repair and collection take part.
            "REPAIR_DELAY=15s",
            "COLLECT_DELAY=20s",
        ];
        std::fs::create_dir_all(folder)?;
        std::fs::write(project.settings(), settings.map(|line| format!("PENNCLOUD_{line}\n")).concat())?;

        println!("Starting the project {}", project.name);
        output(project.compose(&["up", "--detach", "--no-build"])).await?;
        let label = format!("label=com.docker.compose.project={}", project.name);
        let ids = docker(&["ps", "--all", "--quiet", "--filter", &label]).await?;
        let described = docker(&["inspect"].into_iter().chain(ids.lines()).collect::<Vec<_>>()).await?;
        project.containers =
            serde_json::from_str::<Vec<Value>>(&described)?.iter().filter_map(server).collect();
        Ok(project)
    }

    /// The proxy's, in PEM.
    pub async fn certificate(&self) -> Result<String> {
        output(self.compose(&["run", "--rm", "-T", "secrets", "show-certificate"])).await
    }

    fn settings(&self) -> PathBuf {
        self.folder.join("compose.env")
    }

    /// Untouched by the caller's own settings, in the environment or in `.env`.
    fn compose(&self, arguments: &[&str]) -> Command {
        let has_plugin = Command::new("docker").args(["compose", "version"]).output();
        let has_plugin = has_plugin.is_ok_and(|version| version.status.success());
        let mut command = Command::new(if has_plugin { "docker" } else { "docker-compose" });
        command.args(has_plugin.then_some("compose")).current_dir(REPOSITORY);
        command.args(["--file", "docker-compose.yml", "--project-name", &self.name]);
        command.arg("--env-file").arg(self.settings()).args(arguments);
        for (name, _) in
            std::env::vars_os().filter(|(name, _)| name.as_encoded_bytes().starts_with(b"PENNCLOUD_"))
        {
            command.env_remove(name);
        }
        command
    }

    fn take_down(&self) -> Result<()> {
        for (service, Container { id, .. }) in &self.containers {
            // A run that broke off may have left it paused.
            Command::new("docker").args(["unpause", id]).output()?;
            let log = File::create(self.folder.join(format!("{service}.log")))?;
            Command::new("docker")
                .args(["logs", "--timestamps", id])
                .stdout(log.try_clone()?)
                .stderr(log)
                .status()?;
        }
        let down = self.compose(&["down", "--volumes", "--timeout", "0"]).process_group(0).output()?;
        ensure!(down.status.success(), "{}", String::from_utf8_lossy(&down.stderr));
        Ok(())
    }
}

impl Drop for Project {
    fn drop(&mut self) {
        match self.take_down() {
            Ok(()) => println!("Took the project {} down.", self.name),
            Err(error) => eprintln!("The project {} may still be up: {error:#}", self.name),
        }
    }
}

/// From `docker inspect`. What has no address is no server.
fn server(described: &Value) -> Option<(String, Container)> {
    let label = |name| Some(described["Config"]["Labels"][name].as_str()?.to_owned());
    let network = described["NetworkSettings"]["Networks"].as_object()?.values().next()?;
    let address = network["IPAMConfig"]["IPv4Address"].as_str()?.parse().ok()?;
    let container =
        Container { id: described["Id"].as_str()?.to_owned(), address, host: label("penncloud.host") };
    Some((label("com.docker.compose.service")?, container))
}
