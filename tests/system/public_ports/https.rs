//! HTTPS from certificate files.

use std::process::Command;

use reqwest::Method;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

use super::{Files, browser, connect, connector, new_identity, sign_in, web_address};
use crate::drive_sharing::new_link;
use crate::harness::{ADMIN_PASSWORD, Cluster, PASSWORD, Page, Process, eventually, noise};

async fn answer(mut stream: impl AsyncReadExt + AsyncWriteExt + Unpin, head: &str) -> String {
    let request = format!("{head}\r\nHost: cloud.test:8443\r\nConnection: close\r\n\r\n");
    stream.write_all(request.as_bytes()).await.unwrap();
    let mut answer = String::new();
    stream.read_to_string(&mut answer).await.unwrap();
    answer
}

async fn refusal(cluster: Cluster) -> String {
    let output = Process::spawn(&mut cluster.command("up")).finish().await.failure();
    assert!(!cluster.data().join("master").exists(), "it is refused before any data is touched");
    output
}

#[tokio::test]
async fn with_a_certificate_everything_is_https() {
    let identity = new_identity();
    let files = Files::of(&identity);
    let mut cluster = files.cluster(&[]);
    cluster.start("up").await;
    cluster.register("ada").await;
    let site = cluster.endpoints().web;
    assert!(site.starts_with("https://"), "{site}");

    let ada = browser(&cluster, "", &identity).await;
    let form = ada.get("/sign-in").await;
    assert!(form.header("set-cookie").ends_with("; Secure"), "{:?}", form.headers);
    assert!(sign_in(&ada, PASSWORD).await.has("#account-menu"));

    // Not from loopback, so it is TLS that admits the password.
    let dav =
        |method| ada.request(method, "/dav/big").basic_auth("ada", Some(PASSWORD)).header("via", "1.1 far");
    let content = noise(1, 9 << 20);
    assert_eq!(Page::of(dav(Method::PUT).body(content.clone())).await.status, 201);
    assert!(Page::of(dav(Method::GET)).await.bytes == content);
    let link = new_link(&ada, "big", &[("right", "read")]).await;
    assert!(link.starts_with("https://"), "{link}");
    assert!(cluster.stop("up").await.contains(&format!("Open {site}")));
}

#[tokio::test]
async fn plain_http_is_pointed_to_https_and_never_served() {
    let files = Files::of(&new_identity());
    let mut cluster = files.cluster(&[]);
    cluster.start("master").await;
    cluster.start("frontend-1").await;
    cluster.start("storage-1").await;
    assert!(cluster.endpoints().web.starts_with("https://"), "another process keeps the frontend's scheme");

    let plain = async |head| answer(TcpStream::connect(web_address(&cluster)).await.unwrap(), head).await;
    let browsing = plain("GET /mail?q=a%20b HTTP/1.1").await;
    assert!(browsing.starts_with("HTTP/1.1 307"), "{browsing}");
    assert!(browsing.contains("location: https://cloud.test:8443/mail?q=a%20b\r\n"), "{browsing}");
    for head in ["GET /dav/ HTTP/1.1\r\nAuthorization: Basic YTpi", "PROPFIND /dav/ HTTP/1.1"] {
        let refused = plain(head).await;
        assert!(refused.starts_with("HTTP/1.1 400"), "{refused}");
        assert!(refused.ends_with("HTTPS only. Use https://cloud.test:8443/dav/\n"), "{refused}");
    }
}

#[tokio::test]
async fn a_renewed_certificate_is_taken_up_and_a_bad_one_is_not() {
    let (old, new) = (new_identity(), new_identity());
    let files = Files::of(&old);
    let mut cluster = files.cluster(&[]);
    cluster.start("up").await;
    let (address, trusts_old, trusts_new) = (web_address(&cluster), connector(&old), connector(&new));
    let keeps_the_old_since = async |cause: &str| {
        eventually(cause, async || cluster.process("up").output().contains(cause).then_some(())).await;
        connect(&address, "", &trusts_old).await.unwrap()
    };

    std::fs::write(files.chain(), &new.cert.pem()[..200]).unwrap();
    keeps_the_old_since("fullchain.pem is damaged or cut short").await;
    std::fs::write(files.chain(), new.cert.pem()).unwrap();
    keeps_the_old_since("privkey.pem is not the key of the first certificate").await;
    std::fs::remove_file(files.key()).unwrap();
    let open = keeps_the_old_since("privkey.pem cannot be read").await;

    files.write(&new);
    eventually("the new one is in use", async || connect(&address, "", &trusts_new).await.ok()).await;
    assert!(connect(&address, "", &trusts_old).await.is_err());
    assert!(answer(open, "GET /healthz HTTP/1.1").await.starts_with("HTTP/1.1 200"));
}

#[tokio::test]
async fn unusable_files_are_refused_at_the_start() {
    let identity = new_identity();
    let (chain, key) = (identity.cert.pem(), identity.signing_key.serialize_pem());
    let other_key = new_identity().signing_key.serialize_pem();
    let no_certificate = key.replace("PRIVATE KEY", "CERTIFICATE");
    let no_key = chain.replace("CERTIFICATE", "PRIVATE KEY");
    let cases: [(&str, &str, _); 6] = [
        (&key, &chain, "fullchain.pem holds no certificate"),
        (&no_certificate, &key, "fullchain.pem does not begin with an X.509 v3 certificate"),
        (&chain, &chain, "privkey.pem holds no private key"),
        (&chain, &key[..100], "privkey.pem is damaged"),
        (&chain, &no_key, "privkey.pem holds a key that is not RSA"),
        (&chain, &other_key, "privkey.pem is not the key of the first certificate"),
    ];
    let files = Files::of(&identity);
    for (chain, key, cause) in cases {
        std::fs::write(files.chain(), chain).unwrap();
        std::fs::write(files.key(), key).unwrap();
        let output = refusal(files.cluster(&[])).await;
        assert!(output.contains(cause), "{output}");
    }
    let output = refusal(Cluster::stopped(&["--tls-cert", "fullchain.pem"])).await;
    assert!(output.contains("both --tls-cert and --tls-key"), "{output}");
}

#[tokio::test]
async fn the_settings_file_names_them_from_its_own_folder() {
    let (identity, mut cluster) = (new_identity(), Cluster::stopped(&[]));
    let both = format!("\u{feff}{}{}", identity.signing_key.serialize_pem(), identity.cert.pem());
    std::fs::write(cluster.data().join("both.pem"), both.replace('\n', "\r\n")).unwrap();
    std::fs::write(cluster.data().join("penncloud.toml"), "tls_cert = 'both.pem'\ntls_key = 'both.pem'")
        .unwrap();
    cluster.start("up").await;
    connect(&web_address(&cluster), "", &connector(&identity)).await.unwrap();
}

#[tokio::test]
#[ignore = "needs openssl and curl"]
async fn curl_accepts_a_chain_with_each_kind_of_key_that_openssl_writes() {
    let files = Files::of(&new_identity());
    let run = async |script: &str| {
        let mut shell = Command::new("sh");
        Process::spawn(shell.args(["-ec", script]).current_dir(files.folder.path())).finish().await.success()
    };
    run("new='req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes'
        openssl $new -subj /CN=root -keyout root.key -out root.pem
        openssl $new -subj /CN=middle -keyout middle.key -out middle.pem -CA root.pem -CAkey root.key")
    .await;
    for new_key in [
        "genrsa -traditional 2048",
        "genrsa 2048",
        "ecparam -genkey -name prime256v1",
        "genpkey -algorithm ec -pkeyopt ec_paramgen_curve:P-384",
        "genpkey -algorithm ed25519",
    ] {
        run(&format!(
            "openssl {new_key} >privkey.pem
            openssl req -x509 -text -key privkey.pem -subj /CN=localhost -CA middle.pem -CAkey middle.key >leaf.pem
            cat leaf.pem middle.pem >fullchain.pem"
        ))
        .await;
        let mut cluster = files.cluster(&[]);
        cluster.start("up").await;
        for version in ["--tlsv1.3", "--tls-max 1.2"] {
            let curl = format!(
                "curl -fsS --noproxy '*' {version} --cacert root.pem --connect-to ::{}",
                web_address(&cluster)
            );
            let listing = run(&format!(
                "{curl} -u \"admin:{ADMIN_PASSWORD}\" -X PROPFIND -H 'Depth: 0' https://localhost/dav/"
            ))
            .await;
            assert!(listing.contains("multistatus"), "{new_key}: {listing}");
        }
    }
    for format in ["", "-traditional"] {
        run(&format!("openssl genrsa {format} -aes128 -passout pass:secret 2048 >privkey.pem")).await;
        let output = refusal(files.cluster(&[])).await;
        assert!(output.contains("privkey.pem needs a passphrase"), "{output}");
    }
}
