//! A conversation's page, without a script.

use super::{Reader, examples};
use crate::harness::{Page, each};

/// The numbers of the open messages.
fn open(page: &Page) -> Vec<usize> {
    page.texts(".letter-text").iter().map(|text| text.split(' ').nth(1).unwrap().parse().unwrap()).collect()
}

async fn listed(ann: &Reader, mailbox: &str) -> Vec<String> {
    each(&ann.api.get(&format!("mail/messages?mailbox={mailbox}")).await.json(200)["messages"], "id")
}

#[tokio::test]
async fn read_messages_are_folded_and_each_can_be_opened_starred_and_deleted() {
    let mut ann = Reader::start().await;
    let first = ann.receive(examples::reply(0)).await;
    assert_eq!(open(&ann.open(examples::reply(1)).await), [0, 1]);
    ann.receive(examples::reply(2)).await;
    let page = ann.open(examples::reply(3)).await;
    assert_eq!(open(&page), [2, 3]);
    assert!(!page.has(".unread-count") && page.has(".quoted:not([open]) blockquote"));
    let last = listed(&ann, "Inbox").await.remove(0);
    assert_eq!(page.attribute("#reply-all", "href"), format!("/mail/compose?reply_all={last}"));

    let unfolded = ann.web.get(&page.attribute(".folded", "href")).await;
    assert_eq!(open(&unfolded), [0, 2, 3]);
    let starred = ann.web.submit_form(&unfolded, ".starring", &[("is_starred", "true")]).await;
    assert_eq!(open(&starred), [0, 2, 3]);
    assert_eq!(starred.attributes("article:has(.starred)", "id"), [format!("m{first}")]);

    ann.web.press(&starred, "Delete this message", &[]).await.success();
    let rest = ann.web.get(&format!("/mail/message/{last}")).await;
    assert_eq!(open(&rest), [3]);
    ann.web.press(&rest, "Archive", &[]).await.success();
    assert_eq!((listed(&ann, "Archive").await.len(), listed(&ann, "Trash").await), (3, vec![first]));
}

#[tokio::test]
async fn a_long_conversation_opens_a_bounded_number_and_is_all_marked_read() {
    let mut ann = Reader::start().await;
    for number in 0..29 {
        ann.receive(examples::reply(number)).await;
    }
    let page = ann.open(examples::reply(29)).await;
    assert_eq!(open(&page), (0..19).chain([29]).collect::<Vec<_>>());
    assert_eq!(page.texts("article.new").len(), 30);

    let again = ann.web.get(page.url.path()).await;
    assert_eq!((open(&again), again.texts("article").len(), again.has(".new")), (vec![29], 3, false));
    assert_eq!(again.attributes(".mail-bar [name=ids]", "value").len(), 30);
    assert_eq!(ann.web.get(&again.link("27 more messages")).await.texts("article").len(), 30);
    assert_eq!(open(&ann.web.get(&again.attribute(".expand", "href")).await).len(), 20);
}

#[tokio::test]
async fn a_message_with_no_good_copy_stays_unread_and_the_others_are_shown() {
    let mut ann = Reader::start().await;
    let damaged = ann.receive(format!("X-Mark: only in this message\r\n{}", examples::reply(0))).await;
    ann.cluster.ruin(b"only in this message");
    let page = ann.open(examples::reply(1)).await;
    assert_eq!(open(&page), [1]);
    assert!(page.text(&format!("#m{damaged} .alert")).starts_with("This message cannot be read"));
    ann.web.submit_form(&page, ".starring", &[("is_starred", "true")]).await.success();
    let again = ann.web.get(page.url.path()).await.success();
    assert_eq!(again.attributes("article.new", "id"), [format!("m{damaged}")]);
}
