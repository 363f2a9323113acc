//! Transcripts: every command and every error of `docs/protocol.md`, typed over real sockets.

use std::collections::BTreeSet;

use crate::harness::{Cluster, PASSWORD, Wire};

/// Runs lines of the form `request => reply`. A reply that ends in `…` only has to start that way.
pub async fn transcript(wire: &mut Wire, script: &str) {
    for line in script.lines().map(str::trim).filter(|line| !line.is_empty()) {
        let (request, expected) = line.split_once(" => ").unwrap();
        let (request, reply) = (request.trim_end(), wire.ask(request.trim_end()).await);
        match expected.strip_suffix('…') {
            Some(start) => assert!(reply.starts_with(start), "{request} gave {reply}"),
            None => assert_eq!(reply, expected, "in reply to {request}"),
        }
    }
}

/// The `path#type` pairs of a `VIEW`, sorted.
pub async fn view(master: &mut Wire, user: &str, kind: &str) -> Vec<String> {
    let fields = master.fields(&format!("VIEW {user}#{kind}")).await;
    fields.chunks(2).map(|pair| pair.join("#")).collect::<BTreeSet<_>>().into_iter().collect()
}

/// Asks the master where to go, and returns a connection to that storage node.
async fn routed(cluster: &Cluster, request: &str) -> Wire {
    let route = cluster.master().await.fields(request).await;
    assert!(route.len() == 1 && cluster.endpoints().storage.contains(&route[0]), "{request} gave {route:?}");
    cluster.wire(&route[0]).await
}

#[tokio::test]
async fn accounts_and_the_unnamed_session() {
    let cluster = Cluster::up().await;
    let script = "
        REG ann#seven77            => -ERR password format incorrect
        REG Ann#eight888           => +OK
        reg ANN#another password   => -ERR username already registered
        REG .ann#eight888          => -ERR bad request: a user name is …
        LOGIN ann#not the password => -ERR password incorrect
        LOGOUT ann                 => -ERR username not logged in
        LOGIN ann#eight888         => +OK
        LOGIN ann#eight888         => -ERR user already logged in
        PASS ann#short             => -ERR password format incorrect
        PASS ann#50%25 %23 ünï     => +OK
        LOGOUT ann                 => +OK
        LOGIN ann#eight888         => -ERR password incorrect
        LOGIN ann#50% %23 ünï      => +OK";
    let mut master = cluster.master().await;
    transcript(&mut master, script).await;
    master.expect(&format!("REG bob#{}", "é".repeat(256)), "+OK").await;
    master.expect(&format!("REG cyd#{}", "e".repeat(257)), "-ERR password format incorrect").await;
}

#[tokio::test]
async fn named_sessions_end_with_the_password_and_wrong_guesses_suspend_one_address() {
    let cluster = Cluster::up().await;
    cluster.register("ann").await;
    let mut master = cluster.master().await;
    let mut sessions = Vec::new();
    for device in ["phone", "laptop", "tablet"] {
        let reply = master.fields(&format!("LOGIN ann#{PASSWORD}#device={device}")).await;
        sessions.push(reply[0].strip_prefix("session=").unwrap().to_owned());
    }
    let [phone, laptop, tablet] = &sessions[..] else { unreachable!() };
    let script = format!(
        "LOGOUT ann#session={tablet}                         => +OK
         SESSION {tablet}                                    => -ERR username not logged in
         SESSION {laptop}                                    => +OK %7B\"account\":…
         PASS ann#a new one#current=wrong#session={phone}    => -ERR password incorrect
         PASS ann#a new one#current={PASSWORD}#session={phone} => +OK
         SESSION {laptop}                                    => -ERR username not logged in
         SESSION {phone}                                     => +OK %7B\"account\":…
         LOGIN ann#guess 1#verify=1#client=192.0.2.1         => -ERR password incorrect
         LOGIN ann#guess 2#verify=1#client=192.0.2.1         => -ERR password incorrect
         LOGIN ann#guess 3#verify=1#client=192.0.2.1         => -ERR password incorrect
         LOGIN ann#a new one#verify=1#client=192.0.2.1       => -ERR login suspended
         LOGIN ann#a new one#verify=1#client=192.0.2.2       => +OK profile=…"
    );
    transcript(&mut master, &script).await;
}

#[tokio::test]
async fn every_command_refuses_an_unknown_user() {
    let cluster = Cluster::up().await;
    let url = &cluster.endpoints().storage[0];
    let of_both = ["GET x#a#DRIVE", "DEL x#a#DRIVE", "MOVE x#a#b#DRIVE", "DIR x#a#FOLDER"].map(String::from);
    let of_masters =
        ["LOGIN x#eight888", "LOGOUT x", "PASS x#short", "PUT x#a#DRIVE", "VIEW x#DRIVE", "SEND x#a@b.test"];
    let reports = ["SPUT x#a#DRIVE", "SDEL x#a#DRIVE", "SMOVE x#a#b#DRIVE", "SDIR x#a#FOLDER"];
    let (mut master, mut node) = (cluster.master().await, cluster.node(1).await);
    for request in of_masters
        .map(String::from)
        .iter()
        .chain(&of_both)
        .chain(&reports.map(|report| format!("{report}#{url}")))
    {
        master.expect(request, "-ERR username doesn't exist").await;
    }
    for request in of_both.iter().chain(&["PUT x#a#DRIVE#text".to_owned()]) {
        node.expect(request, "-ERR username doesn't exist").await;
    }
}

#[tokio::test]
async fn a_file_goes_from_put_to_del_by_way_of_the_master() {
    let cluster = Cluster::up().await;
    cluster.register("ann").await;
    let mut master = cluster.master().await;
    let script = "
        VIEW ann#DRIVE       => +OK
        GET ann#a.txt#DRIVE  => -ERR file not found
        DEL ann#a.txt#DRIVE  => -ERR file not found
        MOVE ann#a#b#DRIVE   => -ERR file doesn't exist";
    transcript(&mut master, script).await;

    let mut node = routed(&cluster, "PUT ann#/docs/2026/a.txt#drive").await;
    master.expect("VIEW ann#DRIVE", "+OK").await;
    node.expect("PUT ann#/docs/2026/a.txt#drive#100% #1", "+OK").await;
    routed(&cluster, "GET ann#docs/2026/a.txt#DRIVE")
        .await
        .expect("GET ann#docs/2026/a.txt#DRIVE", "+OK 100% #1")
        .await;
    routed(&cluster, "DIR ann#empty/#FOLDER").await.expect("DIR ann#empty/", "+OK").await;
    master.expect("DIR ann#empty#DRIVE", "-ERR directory already exists").await;
    routed(&cluster, "MOVE ann#docs#papers#FOLDER").await.expect("MOVE ann#docs#papers#FOLDER", "+OK").await;

    let folders = ["empty#FOLDER", "papers#FOLDER", "papers/2026#FOLDER"];
    assert_eq!(view(&mut master, "ann", "FOLDER").await, folders);
    assert_eq!(
        view(&mut master, "ann", "DRIVE").await,
        [&folders[..], &["papers/2026/a.txt#DRIVE"]].concat()
    );
    routed(&cluster, "DEL ann#papers#FOLDER").await.expect("DEL ann#papers#FOLDER", "+OK").await;
    master.expect("VIEW ann#DRIVE", "+OK empty#FOLDER").await;
}

#[tokio::test]
async fn a_storage_node_answers_as_documented() {
    let cluster = Cluster::up().await;
    cluster.register("ann").await;
    let script = "
        GET ann#a#DRIVE             => -ERR file doesn't exist
        DEL ann#a#DRIVE             => +OK
        MOVE ann#a#b#DRIVE          => -ERR file doesn't exist
        PUT ann#a#DRIVE#first       => +OK
        PUT ann#a#DRIVE#second      => +OK
        PUT ann#b#DRIVE#third       => +OK
        MOVE ann#a#b#DRIVE          => +OK
        GET ann#b#DRIVE             => +OK second
        GET ann#a#DRIVE             => -ERR file doesn't exist
        MOVE ann#b#b#DRIVE          => +OK
        DIR ann#d/e                 => +OK
        DIR ann#d#FOLDER            => +OK
        GET ann#d#DRIVE             => -ERR file doesn't exist
        MOVE ann#b#d#DRIVE          => -ERR directory already exists
        MOVE ann#d/e#d#FOLDER       => -ERR directory already exists
        MOVE ann#d#d/e/f#FOLDER     => -ERR bad request: a folder cannot be moved into itself
        MOVE ann#d#b#FOLDER         => -ERR conflict: the name is taken
        MOVE ann#b#b/c#DRIVE        => -ERR conflict: a file is in the way of the folder
        PUT ann#d#DRIVE#text        => -ERR conflict: the name is taken
        PUT ann#b/c#DRIVE#text      => -ERR conflict: a file is in the way of the folder
        DIR ann#b                   => -ERR conflict: the name is taken
        PUT ann#f#FOLDER#text       => -ERR bad request: …
        PUT ann#d/../x#DRIVE#text   => -ERR bad request: a name cannot be '.' or '..'
        PUT ann#/#DRIVE#text        => -ERR bad request: the path is empty
        DEL ann#/#FOLDER            => -ERR bad request: the root cannot be deleted
        MOVE ann#b#new/place#DRIVE  => +OK
        GET ann#new/place#DRIVE     => +OK second";
    transcript(&mut cluster.node(2).await, script).await;
    let left = ["d#FOLDER", "d/e#FOLDER", "new#FOLDER", "new/place#DRIVE"];
    assert_eq!(view(&mut cluster.master().await, "ann", "DRIVE").await, left);
}

#[tokio::test]
async fn messages_and_mailboxes() {
    let cluster = Cluster::up().await;
    cluster.register("ann").await;
    cluster.register("bob").await;
    let (mut master, endpoints) = (cluster.master().await, cluster.endpoints());
    let local = master.fields("SEND ann#Bob@PennCloud.com").await;
    assert_eq!(local[0], "LOCAL");
    let script = "
        PUT bob#inbox/one#EMAIL#Subject: hello   => +OK
        GET bob#INBOX/one#EMAIL                  => +OK Subject: hello
        GET bob#Inbox/one#DRIVE                  => -ERR file doesn't exist
        PUT bob#no-mailbox#EMAIL#text            => -ERR bad request: a message's path is mailbox/name
        DIR bob#Work/2026#EMAIL                  => +OK
        PUT bob#Inbox/two#EMAIL#another          => +OK
        MOVE bob#Inbox/one#Work/2026/one#EMAIL   => +OK
        MOVE bob#Work#Jobs#EMAIL                 => +OK
        MOVE bob#Jobs#Sent#EMAIL                 => -ERR directory already exists
        DEL bob#Sent#EMAIL                       => -ERR conflict: a standard mailbox …
        GET bob#Jobs/2026/one#EMAIL              => +OK Subject: hello";
    transcript(&mut cluster.wire(&local[1]).await, script).await;
    assert_eq!(view(&mut master, "bob", "EMAIL").await, ["Inbox/two#EMAIL", "Jobs/2026/one#EMAIL"]);
    for target in ["bob#Jobs#EMAIL", "bob#Inbox/two#EMAIL"] {
        routed(&cluster, &format!("DEL {target}")).await.expect(&format!("DEL {target}"), "+OK").await;
    }
    let script = format!(
        "VIEW bob#EMAIL                 => +OK
         VIEW bob#DRIVE                 => +OK
         DIR bob#Sent#EMAIL             => -ERR directory already exists
         SEND ann#nobody@penncloud.com  => -ERR username doesn't exist
         SEND ann#no address            => -ERR bad request: …
         SEND ann#cyd@example.test      => +OK REMOTE#{}",
        endpoints.submission
    );
    transcript(&mut master, &script).await;
}

#[tokio::test]
async fn reports_commit_at_the_master_and_table_shows_the_servers() {
    let cluster = Cluster::up().await;
    cluster.register("ann").await;
    let mut master = cluster.master().await;
    master.expect("TABLE", "+OK").await;
    cluster.node(1).await.expect("PUT ann#a%231#DRIVE#text", "+OK").await;

    let table = master.fields("TABLE").await;
    assert_eq!(table[..3], ["ann", "a%231", "DRIVE"]);
    let (holders, others): (Vec<_>, Vec<_>) = cluster
        .endpoints()
        .storage
        .into_iter()
        .partition(|url| table[3].split(',').any(|holder| holder == url));
    let ([holder, _], [other]) = (&holders[..], &others[..]) else { panic!("{table:?}") };
    let script = format!(
        "SPUT ann#a%231#DRIVE#{holder}     => +OK
         SPUT ann#a%231#DRIVE#{other}      => -ERR file doesn't exist
         SPUT ann#b#DRIVE#{holder}         => -ERR file doesn't exist
         SDIR ann#d#FOLDER#{holder}        => +OK
         SMOVE ann#a%231#d/b#DRIVE#{holder} => +OK
         TABLE                             => +OK ann#d#FOLDER##ann#d/b#DRIVE#{}
         SDEL ann#d/b#DRIVE#{holder}       => +OK
         TABLE                             => +OK ann#d#FOLDER#
         FINISH {holder}                   => +OK
         FINISH 127.0.0.1:1                => -ERR unknown server
         FINISH nonsense                   => -ERR unknown server",
        table[3]
    );
    transcript(&mut master, &script).await;
}

#[tokio::test]
async fn reads_go_to_the_least_busy_copy() {
    let cluster = Cluster::up().await;
    cluster.register("ann").await;
    cluster.node(1).await.expect("PUT ann#a#DRIVE#text", "+OK").await;
    let mut master = cluster.master().await;
    let (busy, idle) = (master.fields("GET ann#a#DRIVE").await, master.fields("GET ann#a#DRIVE").await);
    assert_ne!(busy, idle);
    for _ in 0..8 {
        master.expect(&format!("FINISH {}", idle[0]), "+OK").await;
        assert_eq!(master.fields("GET ann#a#DRIVE").await, idle);
    }
}

#[tokio::test]
async fn the_console_sees_servers_stop_and_start() {
    let cluster = Cluster::up().await;
    cluster.register("ann").await;
    let (mut master, endpoints) = (cluster.master().await, cluster.endpoints());
    cluster.node(2).await.expect("PUT ann#secret-name#DRIVE#secret content", "+OK").await;
    master.expect("STATE", "+OK 1#1#1#1").await;
    for (url, name) in [
        (&endpoints.master[0], "master"),
        (&endpoints.storage[1], "storage-2"),
        (&endpoints.frontend[0], "frontend-1"),
    ] {
        let log = String::from_utf8(cluster.wire(url).await.content("LOG").await.unwrap()).unwrap();
        assert!(
            log.contains("serving as") && log.lines().all(|line| line.contains(&format!(" {name}: "))),
            "{log}"
        );
        assert!(![PASSWORD, &cluster.key(), "secret"].iter().any(|secret| log.contains(secret)), "{log}");
    }

    cluster.node(2).await.expect("SHUTDOWN", "+OK").await;
    cluster.wire(&endpoints.frontend[0]).await.expect("SHUTDOWN", "+OK").await;
    master.expect("STATE", "+OK 1#0#1#0").await;
    master.expect("SEND ann#a@example.test", "-ERR unavailable: no frontend is up").await;
    routed(&cluster, "GET ann#secret-name#DRIVE")
        .await
        .expect("GET ann#secret-name#DRIVE", "+OK secret content")
        .await;
    cluster.node(3).await.expect("SHUTDOWN", "+OK").await;
    let script = "
        PUT ann#b#DRIVE   => -ERR unavailable: a write needs 2 storage nodes, and 1 are up and take writes
        SHUTDOWN          => -ERR bad request: unknown command 'SHUTDOWN'
        START storage#9   => -ERR unknown server
        START storage#2   => +OK
        START frontend#1  => +OK
        STATE             => +OK 1#1#0#1";
    transcript(&mut master, script).await;
    cluster.node(2).await.expect("PUT ann#b#DRIVE#text", "+OK").await;
}

#[tokio::test]
async fn quota_and_space_run_out() {
    let cluster = Cluster::up_with(&["--quota", "10", "--disk-limit", "1MB"]).await;
    cluster.register("ann").await;
    let (mut master, mut node) = (cluster.master().await, cluster.node(1).await);
    let script = "
        PUT ann#a#DRIVE#123456        => +OK
        PUT ann#Inbox/b#EMAIL#12345   => -ERR quota exceeded
        PUT ann#Inbox/b#EMAIL#1234    => +OK
        DEL ann#Inbox/b#EMAIL         => +OK
        DEL ann#a#DRIVE               => +OK
        PUT ann#c#DRIVE#12345         => -ERR quota exceeded";
    transcript(&mut node, script).await;
    master.expect("PUT ann#c#DRIVE#size=5", "-ERR quota exceeded#used=6#quota=10#needed=5").await;
    master.fields("USER ann#quota=\"unlimited\"").await;
    assert_eq!(node.put("ann#large#DRIVE", &vec![0; 2 << 20]).await, "-ERR no space");
    node.expect("PUT ann#small#DRIVE#still fits", "+OK").await;
}

#[tokio::test]
async fn a_change_that_is_sent_again_applies_once() {
    let cluster = Cluster::up().await;
    cluster.register("ann").await;
    let delete = "DEL ann#a#DRIVE#strict=1#request=0190000000007000800000000000000a";
    cluster.node(1).await.expect("PUT ann#a#DRIVE#first", "+OK").await;
    let deleted = cluster.node(1).await.fields(delete).await;
    cluster.node(1).await.expect("PUT ann#a#DRIVE#second", "+OK").await;
    assert_eq!(cluster.node(2).await.fields(delete).await, deleted);
    cluster.node(3).await.expect("GET ann#a#DRIVE", "+OK second").await;
}

#[tokio::test]
async fn a_deleted_account_frees_its_name_and_hands_nothing_on() {
    let cluster = Cluster::up().await;
    cluster.register("ann").await;
    let (mut master, mut node) = (cluster.master().await, cluster.node(1).await);
    let session =
        master.fields(&format!("LOGIN ann#{PASSWORD}#device=phone")).await[0].replace("session=", "");
    transcript(&mut node, "PUT ann#a#DRIVE#text => +OK\n UNREG ann => +OK\n UNREG admin => -ERR conflict: …")
        .await;
    let script = format!(
        "VIEW ann#DRIVE      => -ERR username doesn't exist
         SESSION {session}   => -ERR username not logged in
         REG ann#another one => +OK
         VIEW ann#DRIVE      => +OK
         SESSION {session}   => -ERR username not logged in"
    );
    transcript(&mut master, &script).await;
}

#[tokio::test]
async fn of_many_who_want_one_name_exactly_one_gets_it() {
    let cluster = Cluster::up().await;
    let racers =
        (0..6).map(async |racer| cluster.master().await.ask(&format!("REG ann#password {racer}")).await);
    let replies = futures_util::future::join_all(racers).await;
    let winner = replies.iter().position(|reply| reply == "+OK").unwrap();
    assert_eq!(replies.iter().filter(|reply| *reply == "-ERR username already registered").count(), 5);
    cluster.master().await.expect(&format!("LOGIN ann#password {winner}"), "+OK").await;
}

#[tokio::test]
async fn a_killed_server_is_seen_to_be_down() {
    let mut cluster = Cluster::roles(2, &[]).await;
    cluster.await_state("1#1#1").await;
    cluster.kill("storage-1");
    cluster.await_state("0#1#1").await;
    cluster.master().await.expect("START storage#1", "-ERR conflict: that server is not run by this master's `penncloud up`; start it on its own machine").await;
    cluster.start("storage-1").await;
    cluster.stop("master").await;
    cluster.start("master").await;
    cluster.await_state("1#1#1").await;
    cluster.node(2).await.expect("SHUTDOWN", "+OK").await;
    cluster.ended("storage-2").await;
    cluster.await_state("1#0#1").await;
}
