//! Gmail's labels, which Takeout writes in the account's language, as folders and flags.

use penncloud_common::model::{Flags, SpecialUse};

use super::names::{self, Name};

const UNREAD: &str = "unread|ungelesen|non lus|non lu|no leídos|no leído|da leggere|non letti|non letto|não lidas|\
    não lida|não lido|não lidos|ongelezen|oläst|olästa|ulæst|ulæste|ulest|uleste|lukematon|lukemattomat|\
    nieprzeczytane|nepřečtené|okunmamış|okunmadı|непрочитанные|непрочитанное|непрочитані|未読|未读|未讀取|읽지않음|읽지 않음";
const STARRED: &str = "starred|markiert|suivis|messages suivis|destacados|destacado|speciali|com estrela|\
    met ster|stjärnmärkt|stjärnmärkta|stjernemarkeret|stjernemerket|tähdellä merkityt|oznaczone gwiazdką|\
    s hvězdičkou|yıldızlı|помеченные|із зірочкою|スター付き|已加星标|已加星號|별표편지함";
/// Those that say nothing of where the user keeps a message.
const PASSED_OVER: &str = "important|opened|chat|snoozed|category personal|category social|category promotions|\
    category updates|category forums|category purchases|category travel|category bills|wichtig|geöffnet|ouvert|\
    ouverts|importants|importante|importantes|abierto|abiertos|importanti|aperti|aperto|aberto|abertos|aberta|\
    abertas|belangrijk|geopend|viktigt|öppnat|öppnade|vigtigt|vigtig|åbnet|viktig|åpnet|tärkeä|avattu|ważne|\
    otwarte|důležité|otevřeno|önemli|açıldı|важные|важное|открытые|открыто|важливі|重要|開封済み|已打开|已開啟|중요|열림";
/// The word before a category's name.
const CATEGORY: &str = "kategorie|catégorie|categoría|categoria|categorie|kategori|категория|категорія|カテゴリ|类别|類別|카테고리";
/// What only other programs call these, such as "Junk Mail", is a label of the user's own.
const PLACES: [(SpecialUse, &str); 6] = [
    (
        SpecialUse::Inbox,
        "inbox|posteingang|boîte de réception|recibidos|bandeja de entrada|posta in arrivo|caixa de entrada|\
         inbox (postvak in)|postvak in|inkorgen|inkorg|indbakke|innboks|postilaatikko|odebrane|doručená pošta|\
         gelen kutusu|входящие|вхідні|受信トレイ|收件箱|收件匣|받은편지함",
    ),
    (
        SpecialUse::Drafts,
        "drafts|draft|entwürfe|entwurf|brouillons|brouillon|borradores|borrador|bozze|rascunhos|rascunho|\
         concepten|utkast|kladder|luonnokset|wersje robocze|koncepty|taslaklar|черновики|чернетки|下書き|草稿|\
         임시보관함",
    ),
    (
        SpecialUse::Sent,
        "sent|gesendet|envoyés|envoyé|messages envoyés|enviados|enviado|e-mails enviados|inviati|posta inviata|\
         verzonden|verzonden berichten|skickat|skickade|sendt|sendte|lähetetyt|wysłane|odeslané|odeslaná pošta|\
         gönderilmiş postalar|отправленные|надіслані|送信済み|送信済みメール|已发送|已发邮件|寄件備份|보낸편지함",
    ),
    (
        SpecialUse::Archive,
        "archived|archiviert|archivé|archivés|archivado|archivados|archiviati|archiviato|arquivado|arquivados|\
         arquivadas|gearchiveerd|arkiverat|arkiverade|arkiveret|arkivert|arkistoitu|zarchiwizowane|archivováno|\
         arşivlendi|в архиве|архивированные|アーカイブ済み|已归档|已封存|보관됨",
    ),
    (SpecialUse::Junk, "spam|skräppost|søppelpost|roskaposti|спам|迷惑メール|垃圾邮件|垃圾郵件|스팸함"),
    (
        SpecialUse::Trash,
        "trash|bin|papierkorb|corbeille|papelera|cestino|lixeira|prullenbak|papperskorgen|papirkurv|roskakori|\
         kosz|koš|çöp kutusu|корзина|кошик|ゴミ箱|已删除邮件|垃圾桶|휴지통",
    ),
];
/// No user can give a label these names, whatever the account's language.
const RESERVED: &str = "trash|spam|drafts";
/// What is in one of these is nowhere else.
const EXCLUSIVE: [SpecialUse; 3] = [SpecialUse::Trash, SpecialUse::Junk, SpecialUse::Drafts];

/// Each folder is a copy of the message.
const MAX_OWN_LABELS: usize = 32;

/// Each folder's names, and the flags. What has no folder is in Archive.
pub fn read(labels: &str) -> (Vec<Vec<String>>, Flags) {
    let labels = split(labels);
    let says = |wanted| labels.iter().any(|label| place(label) == Some(wanted));
    let is_in_inbox = says(SpecialUse::Inbox);
    // Then "Bin" or "Draft" is the user's word, and not Gmail's in another language.
    let is_kept = is_in_inbox || says(SpecialUse::Archive);
    let (mut flags, mut standard, mut own) = (Flags::SEEN, Vec::new(), Vec::new());
    for label in &labels {
        let folded = names::folded(label);
        let is_gmails =
            |meant: &SpecialUse| !is_kept || !EXCLUSIVE.contains(meant) || is_in(RESERVED, &folded);
        if is_in(UNREAD, &folded) {
            flags = flags.without(Flags::SEEN);
        } else if is_in(STARRED, &folded) {
            flags = flags | Flags::FLAGGED;
        } else if let Some(meant) =
            place(label).filter(is_gmails).or_else(|| names::standard(label.strip_prefix("[Imap]/")?))
        {
            standard.push(meant);
        } else if !is_passed_over(&folded) {
            let folder = own_folder(label);
            if !folder.is_empty() && !own.contains(&folder) && own.len() < MAX_OWN_LABELS {
                own.push(folder);
            }
        }
    }
    let folder = |standard: SpecialUse| vec![standard.to_string()];
    let has = |wanted: &SpecialUse| standard.contains(wanted);
    // Trash and Junk get emptied, so they take nothing out of the inbox.
    let prevails = |only: &SpecialUse| has(only) && (!is_in_inbox || *only == SpecialUse::Drafts);
    if let Some(only) = EXCLUSIVE.into_iter().find(prevails) {
        return (vec![folder(only)], flags);
    }
    let mut folders: Vec<_> =
        [SpecialUse::Inbox, SpecialUse::Sent].into_iter().filter(has).map(folder).chain(own).collect();
    if folders.is_empty() {
        folders.push(folder(SpecialUse::Archive));
    }
    (folders, flags)
}

fn is_in(list: &str, folded: &str) -> bool {
    list.split('|').any(|name| name == folded)
}

fn place(label: &str) -> Option<SpecialUse> {
    let folded = names::folded(label);
    PLACES.into_iter().find(|(_, wordings)| is_in(wordings, &folded)).map(|(meant, _)| meant)
}

fn is_passed_over(folded: &str) -> bool {
    let is_break = |c: char| !c.is_alphanumeric() && c != '/';
    let is_category = |word: &str| folded.strip_prefix(word).is_some_and(|rest| rest.starts_with(is_break));
    is_in(PASSED_OVER, folded) || folded.starts_with("imap_") || CATEGORY.split('|').any(is_category)
}

/// It keeps its name, also one that another program has for a standard mailbox.
fn own_folder(label: &str) -> Vec<String> {
    let mut steps: Vec<_> =
        label.split('/').map(|text| Name { text: text.into(), is_literal: false }).collect();
    let top = &steps[0].text;
    let is_literal =
        names::standard(top).is_some() && place(top).is_none_or(|meant| EXCLUSIVE.contains(&meant));
    steps[0].is_literal = is_literal;
    names::translate(&steps)
}

/// A label with a comma or a quote is in quotes, and its own are doubled or follow a backslash.
fn split(labels: &str) -> Vec<String> {
    let (mut all, mut label, mut is_quoted) = (Vec::new(), String::new(), false);
    let mut chars = labels.chars().peekable();
    while let Some(c) = chars.next() {
        match c {
            '"' | '\\' if is_quoted && chars.next_if_eq(&'"').is_some() => label.push('"'),
            '"' if is_quoted || label.trim().is_empty() => is_quoted = !is_quoted,
            ',' if !is_quoted => all.push(std::mem::take(&mut label)),
            _ => label.push(c),
        }
    }
    all.iter().chain([&label]).map(|label| label.trim().to_owned()).collect()
}
