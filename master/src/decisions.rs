//! For each change without content: what right it needs, and whose rule decides it.

use penncloud_common::commands::{
    Del, Dir, Duplicate, Expunge, Move, Outcome, Prune, Purge, Refile, Restore, Revert, Unreg, Unshare,
};
use penncloud_common::names::Kind;
use penncloud_common::{Error, Result};

use crate::changes::Decide;
use crate::sharing::{self, Need, Reach};
use crate::table::Row;
use crate::{accounts, drive, mail, reads};

impl Decide for Del {
    fn leaves_garbage(&self) -> bool {
        self.terms.permanent && !self.only_file
    }

    fn need(&self) -> Need {
        Need::Write.in_drive(self.kind)
    }

    async fn decide(&self, row: &mut Row, reach: &Reach) -> Result<Outcome> {
        let deleted = match self.kind {
            Kind::Email => mail::delete(row, self).await?.then(Outcome::new),
            _ => drive::delete(row, reach, self).await?,
        };
        deleted.or_else(|| (!self.terms.strict).then(Outcome::new)).ok_or(Error::NoSuchFile)
    }

    async fn precheck(&self, row: &Row, reach: &Reach) -> Result<()> {
        reads::exists(row, reach, &self.path, self.kind).await?.then_some(()).ok_or(Error::FileNotFound)
    }
}

impl Decide for Move {
    fn need(&self) -> Need {
        Need::Write.in_drive(self.kind)
    }

    async fn decide(&self, row: &mut Row, reach: &Reach) -> Result<Outcome> {
        match self.kind {
            Kind::Email => mail::rename(row, self).await,
            _ => drive::rename(row, reach, self).await,
        }
    }

    async fn precheck(&self, row: &Row, reach: &Reach) -> Result<()> {
        reads::exists(row, reach, &self.old, self.kind).await?.then_some(()).ok_or(Error::NoSuchFile)
    }
}

impl Decide for Dir {
    fn need(&self) -> Need {
        Need::Write.in_drive(self.kind)
    }

    async fn decide(&self, row: &mut Row, reach: &Reach) -> Result<Outcome> {
        match self.kind {
            Kind::Email => mail::make_mailbox(row, self).await,
            _ => drive::make_folder(row, reach, self).await,
        }
    }

    async fn precheck(&self, row: &Row, reach: &Reach) -> Result<()> {
        let exists = match self.kind {
            Kind::Email => mail::mailbox_exists(row, &self.path).await?,
            _ => reads::exists(row, reach, &self.path, Kind::Folder).await?,
        };
        if exists { Err(Error::DirectoryExists) } else { Ok(()) }
    }
}

impl Decide for Duplicate {
    fn need(&self) -> Need {
        Need::Write
    }

    async fn decide(&self, row: &mut Row, reach: &Reach) -> Result<Outcome> {
        drive::duplicate(row, reach, self).await
    }
}

impl Decide for Revert {
    fn need(&self) -> Need {
        Need::Write
    }

    async fn decide(&self, row: &mut Row, reach: &Reach) -> Result<Outcome> {
        drive::revert(row, reach, self).await
    }
}

impl Decide for Prune {
    async fn decide(&self, row: &mut Row, _: &Reach) -> Result<Outcome> {
        drive::prune(row, self).await
    }
}

impl Decide for Restore {
    async fn decide(&self, row: &mut Row, _: &Reach) -> Result<Outcome> {
        drive::restore(row, self).await
    }
}

impl Decide for Purge {
    fn leaves_garbage(&self) -> bool {
        true
    }

    async fn decide(&self, row: &mut Row, _: &Reach) -> Result<Outcome> {
        drive::empty_trash(row, self.id).await
    }
}

impl Decide for Unshare {
    async fn decide(&self, row: &mut Row, _: &Reach) -> Result<Outcome> {
        sharing::revoke(row, self.grant).await.and(Ok(Outcome::new()))
    }
}

impl Decide for Refile {
    async fn decide(&self, row: &mut Row, _: &Reach) -> Result<Outcome> {
        mail::refile(row, self).await
    }
}

impl Decide for Expunge {
    async fn decide(&self, row: &mut Row, _: &Reach) -> Result<Outcome> {
        mail::expunge(row, self).await
    }
}

impl Decide for Unreg {
    fn leaves_garbage(&self) -> bool {
        true
    }

    async fn decide(&self, row: &mut Row, _: &Reach) -> Result<Outcome> {
        accounts::delete(row, self)
    }
}
