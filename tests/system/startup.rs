//! `penncloud up`, its settings and its data folder.

use std::net::TcpListener;
use std::os::unix::fs::PermissionsExt;

use crate::harness::{Cluster, PASSWORD, Process};

async fn refusal(cluster: &Cluster, name: &str, flags: &[&str]) -> String {
    Process::spawn(cluster.command(name).args(flags)).finish().await.failure()
}

/// The domain of users' addresses, which shows which setting won.
async fn domain(cluster: &Cluster) -> String {
    let profile = cluster.master().await.ask("USER admin").await;
    profile.split_once("admin@").unwrap().1.split('"').next().unwrap().to_owned()
}

#[tokio::test]
async fn the_first_start_prints_a_password_once_and_ctrl_c_keeps_everything() {
    let mut cluster = Cluster::stopped(&[]);
    let start = async |cluster: &mut Cluster| {
        let mut command = cluster.command("up");
        command.env_remove("PENNCLOUD_ADMIN_PASSWORD");
        cluster.start_as("up", command).await;
    };
    start(&mut cluster).await;
    let web = cluster.endpoints().web;
    for name in ["cluster.key", "master", "storage-1", "storage-2", "storage-3"] {
        let mode = cluster.data().join(name).metadata().unwrap().permissions().mode();
        assert_eq!(mode & 0o077, 0, "{name} is not private");
    }
    cluster.node(1).await.expect("PUT admin#a#DRIVE#kept", "+OK").await;
    let printed = cluster.stop("up").await;
    assert!(printed.contains(&format!("Open {web}")) && !printed.contains("WARN"), "{printed}");
    assert!(!cluster.data().join("endpoints.json").exists());
    let password =
        printed.lines().find(|line| line.contains("password")).unwrap().rsplit(' ').next().unwrap();

    start(&mut cluster).await;
    cluster.master().await.expect(&format!("LOGIN admin#{password}"), "+OK").await;
    cluster.node(3).await.expect("GET admin#a#DRIVE", "+OK kept").await;
    assert!(!cluster.stop("up").await.contains("password"));
}

#[tokio::test]
async fn one_node_keeps_one_copy_and_more_can_join_later() {
    let mut cluster = Cluster::stopped(&[]);
    let mut one_node = cluster.command("up");
    one_node.args(["--nodes", "1"]);
    cluster.start_as("up", one_node).await;
    cluster.node(1).await.expect("PUT admin#a#DRIVE#kept", "+OK").await;
    let only_node = &cluster.endpoints().storage[0];
    cluster.master().await.expect("TABLE", &format!("+OK admin#a#DRIVE#{only_node}")).await;
    cluster.stop("up").await;

    cluster.start("up").await;
    cluster.node(3).await.expect("GET admin#a#DRIVE", "+OK kept").await;
    cluster.stop("up").await;
    assert!(refusal(&cluster, "up", &["--nodes", "2"]).await.contains("has 3 storage nodes"));
}

#[tokio::test]
async fn a_taken_port_is_named_and_nothing_is_written() {
    let taken = TcpListener::bind("127.0.0.1:0").unwrap();
    let port = taken.local_addr().unwrap().port().to_string();
    let cluster = Cluster::stopped(&["--bind", "127.0.0.1"]);
    let message = refusal(&cluster, "up", &["--smtp-port", &port]).await;
    assert!(
        message.contains(&format!("127.0.0.1:{port} is already in use")) && message.contains("--smtp-port"),
        "{message}"
    );
    assert_eq!(cluster.data().read_dir().unwrap().count(), 0);
}

#[tokio::test]
async fn a_folder_in_use_is_refused_and_its_owner_goes_on() {
    let cluster = Cluster::up().await;
    let endpoints = std::fs::read(cluster.data().join("endpoints.json")).unwrap();
    for name in ["up", "master", "storage-2", "frontend-1"] {
        assert!(refusal(&cluster, name, &[]).await.contains("is in use by another PennCloud process"));
    }
    assert_eq!(std::fs::read(cluster.data().join("endpoints.json")).unwrap(), endpoints);
    cluster.node(2).await.expect("PUT admin#a#DRIVE#text", "+OK").await;
}

#[tokio::test]
async fn a_folder_from_a_newer_version_is_refused_and_left_as_it_is() {
    let mut cluster = Cluster::up().await;
    cluster.node(1).await.expect("PUT admin#a#DRIVE#kept", "+OK").await;
    cluster.stop("up").await;
    for server in ["master", "storage-2"] {
        let path = cluster.data().join(server).join("identity.json");
        let ours = std::fs::read(&path).unwrap();
        std::fs::write(&path, r#"{"format": 99, "server": {"from": "the future"}}"#).unwrap();
        let message = refusal(&cluster, "up", &[]).await;
        assert!(message.contains(&format!("{server} was written by a newer version")), "{message}");
        assert!(std::fs::read_to_string(&path).unwrap().contains("the future"));
        std::fs::write(&path, ours).unwrap();
    }
    cluster.start("up").await;
    cluster.node(2).await.expect("GET admin#a#DRIVE", "+OK kept").await;
}

#[tokio::test]
async fn nodes_refuse_a_table_that_is_not_theirs() {
    let mut cluster = Cluster::up().await;
    cluster.node(1).await.expect("PUT admin#a#DRIVE#kept", "+OK").await;
    cluster.stop("up").await;
    let (master, aside) = (cluster.data().join("master"), cluster.data().join("aside"));
    std::fs::rename(&master, &aside).unwrap();
    assert!(refusal(&cluster, "up", &[]).await.contains("belongs to another table"));

    std::fs::remove_dir_all(&master).unwrap();
    std::fs::rename(&aside, &master).unwrap();
    cluster.start("up").await;
    cluster.node(1).await.expect("GET admin#a#DRIVE", "+OK kept").await;
}

#[tokio::test]
async fn flags_override_the_environment_which_overrides_the_file() {
    let mut cluster = Cluster::stopped(&["--nodes", "1"]);
    std::fs::write(cluster.data().join("penncloud.toml"), "domain = [\"File.test\", \"second.test\"]\n")
        .unwrap();
    for (variable, flag, expected) in
        [(false, false, "file.test"), (true, false, "env.test"), (true, true, "flag.test")]
    {
        let mut command = cluster.command("up");
        command
            .envs(variable.then_some(("PENNCLOUD_DOMAIN", "env.test")))
            .args(flag.then_some("--domain=flag.test"));
        cluster.start_as("up", command).await;
        assert_eq!(domain(&cluster).await, expected);
        let second = cluster.master().await.ask("RESOLVE admin@second.test").await;
        assert_eq!(second, if variable { "+OK REMOTE" } else { "+OK LOCAL" });
        cluster.stop("up").await;
    }
}

#[tokio::test]
async fn the_settings_file_is_read_as_windows_saves_it() {
    let mut cluster = Cluster::stopped(&["--nodes", "1"]);
    let text = "# Zoë's\r\ndomain = \"home.test\"\r\n";
    let utf16: Vec<u8> = format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect();
    let latin1: Vec<u8> = text.chars().map(|character| character as u8).collect();
    for bytes in [format!("\u{feff}{text}").into_bytes(), utf16, latin1] {
        std::fs::write(cluster.data().join("penncloud.toml"), bytes).unwrap();
        cluster.start("up").await;
        assert_eq!(domain(&cluster).await, "home.test");
        cluster.stop("up").await;
    }
}

#[tokio::test]
async fn a_bad_setting_is_refused_with_its_cause_and_no_secret() {
    let cluster = Cluster::stopped(&[]);
    let cases: [(&[u8], &str); 8] = [
        (b"nodes =\xc2\xa01", "no-break space"),
        (b"domian = \"a.test\"", "there is no setting 'domian'"),
        (b"nodes = 0", "'nodes' cannot be '0'"),
        (b"signup = \"maybe\"", "open, closed"),
        (b"quota = \"lots\"", "write it like 500 MB"),
        (b"\n\nadmin_password = hunter222", "line 3 is not TOML"),
        (b"admin_password = \"hunter222 \xe9\"", "line 1 is not UTF-8"),
        (b"relay = \"gopher://ann:hunter222@relay.test\"", "the relay is not usable"),
    ];
    for (text, cause) in cases {
        std::fs::write(cluster.data().join("penncloud.toml"), text).unwrap();
        let message = refusal(&cluster, "up", &[]).await;
        assert!(message.contains(cause) && !message.contains("hunter222"), "{message}");
    }
    assert!(!cluster.data().join("master").exists());
}

#[tokio::test]
async fn roles_run_from_folders_of_their_own() {
    let mut first = Cluster::stopped(&["--copies", "1"]);
    first.start("master").await;
    first.register("ann").await;
    let mut second = Cluster::stopped(&["--masters", &first.endpoints().master[0]]);
    std::fs::write(second.data().join("cluster.key"), "not the cluster's key".replace(' ', "-")).unwrap();
    assert!(refusal(&second, "storage", &[]).await.contains("has another cluster key"));

    std::fs::write(second.data().join("cluster.key"), format!("{}\r\n", first.key())).unwrap();
    second.start("storage").await;
    first.wire(&second.endpoints().storage[0]).await.expect("PUT ann#a#DRIVE#text", "+OK").await;
    first.master().await.expect(&format!("LOGIN ann#{PASSWORD}"), "+OK").await;
    second.stop("storage").await;
    first.master().await.expect("STATE", "+OK 0").await;
}
