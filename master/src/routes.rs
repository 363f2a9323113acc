//! The master's verbs.

use std::sync::Arc;

use penncloud_common::commands::{
    Ask, Del, Dir, Duplicate, Expunge, Finish, Locate, Move, Prune, Purge, Put, Refile, Report, Resolve,
    Restore, Revert, Settings, Stat, Unreg, Unshare, User,
};
use penncloud_common::wire::{Command, Router};

use crate::backup::{dumping, loading};
use crate::changes::{self, Decide};
use crate::{
    Master, accounts, blobs, check, counters, drive, inventory, keeper, mail, puts, reads, receipts,
    relocation, servers, sharing, snapshots, uploads, vault,
};

pub fn router(master: Arc<Master>) -> Router<Master> {
    let router = Router::new(master)
        .on(accounts::register)
        .on(accounts::login)
        .on(accounts::logout)
        .on(accounts::set_password)
        .on(accounts::identify)
        .on(accounts::user)
        .on(accounts::users)
        .on(reads::locate)
        .on(reads::stat)
        .on_content(reads::view)
        .on(drive::search)
        .on(drive::list_trash)
        .on(drive::list_versions)
        .on(drive::set_properties)
        .on_content(drive::label)
        .on(counters::count)
        .on(drive::lock)
        .on(drive::unlock)
        .on(blobs::count)
        .on(sharing::share)
        .on(sharing::grants)
        .on(sharing::shared_with)
        .on(sharing::open_link)
        .on(accounts::groups::edit)
        .on(accounts::groups::list)
        .on(puts::place)
        .on_content(puts::commit)
        .on(receipts::abandon)
        .on(uploads::serve)
        .on(mail::send)
        .on(mail::resolve)
        .on(accounts::alias)
        .on(mail::settings)
        .on(mail::contacts)
        .on(mail::edit_contacts)
        .on(mail::complete)
        .on(mail::describe)
        .on(mail::thread)
        .on(mail::changes)
        .on(mail::watch)
        .on(mail::flag)
        .on(mail::keywords)
        .on(mail::subscribe)
        .on(mail::summarize)
        .on(mail::claim)
        .on(mail::settle)
        .on(mail::outbox)
        .on(mail::queue::list)
        .on(mail::queue::retry)
        .on(vault::serve)
        .on(dumping::rows)
        .on_content(dumping::dump)
        .on(loading::begin)
        .on(loading::place)
        .on_content(loading::load)
        .on(loading::end)
        .on(servers::heartbeat)
        .on(|master, Finish { url, more }| std::future::ready(master.servers.finish_reads(&url, more)))
        .with_brief(&[Locate::VERB, Finish::VERB, Ask::<Put>::VERB, Report::<Put>::VERB])
        .with_brief(&[Resolve::VERB, User::VERB, Settings::VERB, Stat::VERB])
        .on_content(servers::state)
        .on(servers::start)
        .on(servers::set_node)
        .on(keeper::keep)
        .on(check::check)
        .on(relocation::serve)
        .on(snapshots::serve)
        .on_content(inventory::table);
    [
        change::<Del>,
        change::<Move>,
        change::<Dir>,
        change::<Duplicate>,
        change::<Restore>,
        change::<Purge>,
        change::<Revert>,
        change::<Prune>,
        change::<Unshare>,
        change::<Refile>,
        change::<Expunge>,
        change::<Unreg>,
    ]
    .iter()
    .fold(router, |router, add| add(router))
}

/// Both of a change's verbs, such as `DEL` and `SDEL`.
fn change<C: Decide>(router: Router<Master>) -> Router<Master> {
    router.on(changes::route::<C>).on_content(changes::commit::<C>)
}
