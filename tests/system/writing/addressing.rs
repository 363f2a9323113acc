//! Who a message is from and for.

use serde_json::json;

use super::{Form, SEND, ann_and_bob, attached, ids, newest};
use crate::harness::{Api, Smtp, each};

#[tokio::test]
async fn a_reply_is_signed_and_comes_from_the_alias_that_was_written_to() {
    let (cluster, ann, bob) = ann_and_bob().await;
    let mut master = cluster.master().await;
    master.fields("ALIAS ann#add=desk").await;
    master.fields(r#"SETTINGS ann#identity={"name":"Ann Lée","signature":"Ann, at the desk"}"#).await;
    let message = "From: bob@penncloud.com\r\nTo: Desk+shop@penncloud.com, admin@penncloud.com\r\n\
        Cc: ann+x@penncloud.com\r\nDate: Mon, 2 Mar 2026 23:30:00 -0100\r\nSubject: Hi\r\n\r\nHello\r\n";
    Smtp::incoming(&cluster).await.send("", &["desk+shop@penncloud.com"], message).await;

    let id = ids(&Api::existing(&cluster, "ann"), "Inbox").await.remove(0);
    let reply = Form::open(&ann, &format!("reply_all={id}")).await;
    let text =
        "\n\n-- \nAnn, at the desk\n\nOn Tue, 3 Mar 2026 at 00:30, bob@penncloud.com wrote:\n> Hello\n";
    reply.assert_holds(&[
        ("from", "desk@penncloud.com"),
        ("to", "bob@penncloud.com"),
        ("cc", "admin@penncloud.com"),
        ("text", text),
    ]);
    reply
        .clone()
        .with(&[("from", "admin@penncloud.com")])
        .post(SEND, &[])
        .await
        .assert_refused(400, "not one of your addresses");
    reply.send().await;
    assert_eq!(
        newest(&bob, "Inbox").await["from"],
        json!({"name": "Ann Lée", "address": "desk@penncloud.com"})
    );
    Form::open(&ann, "")
        .await
        .assert_holds(&[("from", "ann@penncloud.com"), ("text", "\n\n-- \nAnn, at the desk")]);
}

#[tokio::test]
async fn a_reply_or_a_forward_takes_the_html_where_the_plain_version_only_points_to_it() {
    let (cluster, ann, _) = ann_and_bob().await;
    let (api, mut smtp) = (Api::existing(&cluster, "ann"), Smtp::incoming(&cluster).await);
    let words = "Your train leaves at nine from platform four.";
    for (plain, taken) in [("See https://x.test/this/message/on/the/web", words), (&words[5..], &words[5..])]
    {
        let message = format!(
            "To: ann@penncloud.com\r\nCc: cy@x.test\r\nContent-Type: multipart/alternative; boundary=b\r\n\r\n\
             --b\r\n\r\n{plain}\r\n--b\r\nContent-Type: text/html\r\n\r\n<p>{words}</p>\r\n--b--\r\n"
        );
        smtp.send("", &["ann@penncloud.com"], message).await;
        let id = ids(&api, "Inbox").await.remove(0);
        let (reply, forward) = (
            Form::open(&ann, &format!("reply={id}")).await,
            Form::open(&ann, &format!("forward={id}")).await,
        );
        assert_eq!(reply.get("text").lines().last().unwrap(), format!("> {taken}"));
        assert!(
            forward.get("text").lines().rev().take(3).eq([taken, "", "Cc: cy@x.test"]),
            "{}",
            forward.get("text")
        );
    }
}

#[tokio::test]
async fn whoever_has_been_written_to_is_suggested_to_that_writer_only() {
    let (cluster, ann, _) = ann_and_bob().await;
    Form::open(&ann, "").await.with(&[("to", "\"Ødegård, Bob\" <bob@penncloud.com>")]).send().await;
    for typed in ["bo", "ØDE", "odegard", "bob@penn"] {
        let found = ann.get(&format!("/mail/complete?q={typed}")).await.json(200);
        assert_eq!(each(&found, "text"), ["\"Ødegård, Bob\" <bob@penncloud.com>"], "{typed}");
    }
    for typed in ["", "ob", "%23%0A%00", &"b".repeat(5000)] {
        assert_eq!(ann.get(&format!("/mail/complete?q={typed}")).await.json(200), json!([]));
    }
    let cy = crate::harness::Web::sign_up(&cluster, "cy").await;
    assert_eq!(cy.get("/mail/complete?q=bo").await.json(200), json!([]));
}

#[tokio::test]
async fn a_program_sends_with_files_and_answers() {
    let (cluster, _, bob) = ann_and_bob().await;
    let ann = Api::existing(&cluster, "ann");
    ann.create("plan.txt", "the plan").await;
    let message = json!({"to": ["Bob <bob@penncloud.com>"], "bcc": ["admin"], "subject": "Plan", "text": "Here.", "attach": ["plan.txt"]});
    assert_eq!(ann.post("mail/send", message).await.json(202), json!({"linked": []}));
    let got = newest(&bob, "Inbox").await;
    assert_eq!(attached(&bob, &got).await, [("plan.txt".into(), b"the plan".into())]);
    assert!(!cluster.mailbox("admin", "Inbox").await[0].contains("admin@"));

    bob.post("mail/send", json!({"in_reply_to": got["id"], "text": "Fine."})).await.json(202);
    let answer = newest(&ann, "Inbox").await;
    assert_eq!([&answer["subject"], &answer["text"]], ["Re: Plan", "Fine."]);
    assert!(cluster.mailbox("ann", "Inbox").await[0].contains("In-Reply-To: <"));

    for (message, status, code, words) in [
        (json!({"text": "x"}), 400, "bad_request", "at least one recipient"),
        (json!({"to": ["bob", "nobody"]}), 400, "bad_request", "nobody@penncloud.com"),
        (json!({"to": ["bob"], "from": "bob@penncloud.com"}), 400, "bad_request", "not one of your"),
        (json!({"to": ["bob"], "body": "x"}), 400, "bad_request", "body"),
        (json!({"to": ["bob"], "attach": ["gone.txt"]}), 409, "conflict", "gone.txt"),
        (json!({"to": ["bob"], "in_reply_to": "987654"}), 404, "not_found", ""),
    ] {
        let said = ann.post("mail/send", message).await.api_error(status, code);
        assert!(said.contains(words), "{said}");
    }
    assert_eq!(ids(&bob, "Inbox").await.len(), 1);
}
