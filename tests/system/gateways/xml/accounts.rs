//! Messages, sessions, accounts and groups.

use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader};

use super::Xml;
use crate::gateways::{MIB, gateways};
use crate::harness::{Cluster, PASSWORD, Web};

#[tokio::test]
async fn a_message_is_one_line_of_xml_and_anything_else_is_error_1() {
    let (cluster, _) = gateways(&[]).await;
    let xml = Xml::new(&cluster).logged_in("ANN", "corr&#x65;ct&#32;<![CDATA[horse]]>").await;
    let request =
        format!("<?xml version=\"1.0\"?><c x='1'><other><s/></other><s>{}</s></c>\r\n<gl/>\n", xml.session);
    assert_eq!(xml.raw(request.as_bytes(), false).await, "<ok>ann</ok>\n");
    let (deep, long) =
        (format!("<c>{}", "<a>".repeat(100_000)), format!("<c><s>{}</s></c>", "a".repeat(16 * MIB)));
    let malformed = [
        "<c><s>$</s>",
        "<c><s>$</c></s>",
        "<c><s>$</s></c><c/>",
        "<c><s>$</s></c>text",
        "<nothing/>",
        "<c><si>$</si></c>",
        "<!DOCTYPE c [<!ENTITY a 'b'>]><c><s>$</s></c>",
        "<c><s>&unknown;</s></c>",
        "<c>\n<s>$</s></c>",
        "<v><u>ann</u></v>",
        "<ga><si></si></ga>",
        "</c>",
        &deep,
        &long,
    ];
    xml.expect(&malformed.map(|request| (request, "!1"))).await;
    for (bytes, hangs_up) in [(&b"<c><s>\xff</s></c>\n"[..], false), (b"\n", false), (b"<o><s>", true)] {
        assert!(xml.raw(bytes, hangs_up).await.starts_with(r#"<err c="1">"#));
    }
    xml.expect(&[
        ("c s=", "!7"),
        ("c s=00", "!8"),
        ("c s=ééééééééaé", "!8"),
        ("<ga><si>x</si><g/></ga>", "!8"),
        ("<hd a='' k1='k'/>", "!7"),
    ])
    .await;
}

#[tokio::test]
async fn with_keep_alive_a_connection_takes_more_and_closed_sign_up_is_refused() {
    let (cluster, _) = gateways(&["--xml-keep-alive", "--signup", "closed"]).await;
    let mut lines = BufReader::new(Xml::new(&cluster).connect().await);
    for (request, start) in [("<a><u/><p/></a>\n", r#"<err c="42">"#), ("<c><s/></c>\n", r#"<err c="7">"#)] {
        let mut reply = String::new();
        lines.write_all(request.as_bytes()).await.unwrap();
        lines.read_line(&mut reply).await.unwrap();
        assert!(reply.starts_with(start), "{reply}");
    }
}

#[tokio::test]
async fn accounts_are_made_changed_and_deleted_and_their_sessions_end() {
    let (cluster, _) = gateways(&[]).await;
    let admin = Xml::admin(&cluster).await;
    admin
        .expect(&[
            ("a u= p=", "!2"),
            ("a u=a/b p=longenough", "!2"),
            ("a u=postmaster p=longenough", "!2"),
            ("a u=ann p=short", "!3"),
            ("a u=ann p=longenough", "!6"),
            ("a u=bob p=longenough", ""),
            ("ug u=bob", ""),
            ("v u= p=", "!2"),
            ("v u=nobody p=", "!3"),
            ("v u=nobody p=longenough", "!4"),
            ("v u=bob p=wrong", "!5"),
            ("d u=", "!2"),
            ("d u=nobody", "!4"),
            ("d u=admin", "!42"),
        ])
        .await;
    let [bob, second, third] = [
        admin.logged_in("bob", "longenough").await,
        admin.logged_in("bob", "longenough").await,
        admin.logged_in("bob", "longenough").await,
    ];
    let check = "<c><s>$</s></c>";
    third.expect(&[(check, "bob"), ("<o><s>$</s></o>", ""), (check, "!8"), ("<o><s>$</s></o>", "!8")]).await;
    bob.expect(&[
        ("d u=ann", "!9"),
        ("d u=", "!9"),
        ("m p=", "!3"),
        ("m p=&lt;another&gt;", ""),
        (check, "bob"),
    ])
    .await;
    second.expect(&[(check, "!8")]).await;
    Web::sign_in(&cluster, "bob", "<another>").await;
    admin.expect(&[("ga g=lab", ""), ("gua u=bob g=lab", "")]).await;
    bob.expect(&[("d u=bob", ""), (check, "!8")]).await;
    admin.expect(&[("gul g=lab", ""), ("d u=ann", ""), ("ug u=ann", "!4")]).await;
}

#[tokio::test]
async fn three_wrong_passwords_in_a_row_suspend_the_user_at_this_gateway_alone() {
    let (cluster, _) = gateways(&[]).await;
    let xml = Xml::new(&cluster);
    let (wrong, right) = (("v u=ann p=wrong", "!5"), format!("<v><u>ann</u><p>{PASSWORD}</p></v>"));
    xml.expect(&[wrong, wrong]).await;
    let ann = xml.logged_in("ann", PASSWORD).await;
    ann.expect(&[wrong, wrong, wrong, (&right, "!15"), (wrong.0, "!15"), ("<c><s>$</s></c>", "ann")]).await;
    Web::sign_in(&cluster, "ann", PASSWORD).await;
    Xml::admin(&cluster).await;
}

#[tokio::test]
#[ignore = "needs libfaketime"]
async fn a_suspension_lasts_five_minutes_and_a_session_an_hour_however_much_it_is_used() {
    let (mut cluster, _) = gateways(&[]).await;
    let mut ann = Xml::new(&cluster).logged_in("ann", PASSWORD).await;
    let (wrong, check) = (("v u=ann p=wrong", "!5"), "<c><s>$</s></c>");
    ann.expect(&[wrong, wrong, wrong]).await;
    let later: [(&str, &[_]); 4] = [
        ("+2m", &[(wrong.0, "!15"), (check, "ann")]),
        ("+6m", &[wrong, wrong, (check, "ann")]),
        ("+56m", &[wrong, (wrong.0, "!15"), (check, "ann")]),
        ("+61m", &[(check, "!8")]),
    ];
    for (ahead, dialogue) in later {
        cluster.kill("up");
        cluster.start_as("up", Cluster::ahead(cluster.command("up"), ahead)).await;
        ann.address = cluster.endpoints().xml;
        ann.expect(dialogue).await;
    }
}

#[tokio::test]
async fn admins_keep_groups_and_everybody_may_read_them() {
    let (cluster, _) = gateways(&[]).await;
    let (admin, too_long) = (Xml::admin(&cluster).await, format!("ga g={}", "g".repeat(101)));
    let ann = admin.logged_in("ann", PASSWORD).await;
    let for_admins =
        ["ga g=", "gd g=", "gua u= g=", "gur u= g=", "mul", "mua u=", "mud u=", "mur u=", "mus u= q="];
    ann.expect(&for_admins.map(|request| (request, "!17"))).await;
    admin
        .expect(&[
            ("gl", "<g>admin</g><g>app</g>"),
            ("gul g=admin", "<u>admin</u>"),
            ("gul g=app", ""),
            ("gul g=", "!10"),
            ("gul g=lab", "!12"),
            ("ga g=", "!10"),
            (&too_long, "!10"),
            ("ga g=app", "!11"),
            ("ga g=R&amp;D", ""),
            ("ga g=R&amp;D", "!11"),
            ("gua u= g=", "!2"),
            ("gua u=nobody g=", "!10"),
            ("gua u=nobody g=lab", "!4"),
            ("gua u=ann g=lab", "!12"),
            ("gua u=ann g=app", "!40"),
            ("gua u=ann g=R&amp;D", ""),
            ("gua u=ann g=R&amp;D", "!14"),
            ("gua u=ann g=admin", ""),
            ("gur u= g=", "!2"),
            ("gur u=nobody g=", "!10"),
            ("gur u=nobody g=lab", "!4"),
            ("gur u=ann g=lab", "!12"),
            ("gur u=ann g=app", "!40"),
            ("gur u=admin g=R&amp;D", "!13"),
            ("gur u=admin g=admin", "!42"),
            ("gd g=", "!10"),
            ("gd g=lab", "!12"),
            ("gd g=admin", "!42"),
            ("gd g=app", "!42"),
            ("ug u=", "!2"),
        ])
        .await;
    ann.expect(&[
        ("gl", "<g>R&amp;D</g><g>admin</g><g>app</g>"),
        ("ug u=ann", "<g>R&amp;D</g><g>admin</g>"),
        ("gul g=admin", "<u>admin</u><u>ann</u>"),
        ("gd g=R&amp;D", ""),
        ("gur u=ann g=admin", ""),
        ("mul", "!17"),
        ("ug u=ann", ""),
    ])
    .await;
}
