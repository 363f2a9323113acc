//! What applications keep beside their files, at a master.

use crate::message;
use crate::names::{Path, UserName};
use crate::wire::Command;

message! {
    /// Adds labels to a file, or changes them. They are the content, as JSON, since they can outgrow a line.
    Label {
        fixed { user: UserName, path: Path }
        options {
            /// Drop those that it has.
            replace: bool,
        }
    }

    /// Takes the next values of a counter, which begins at 0. A repeat takes others, and leaves a gap.
    Count = "COUNT" -> Counted {
        fixed { name: String, amount: u32 }
    }

    Counted {
        fixed { first: u64 }
    }
}

impl Command for Label {
    const VERB: &'static str = "LABEL";
    const HAS_CONTENT: bool = true;
    type Reply = ();
}
