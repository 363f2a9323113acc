//! A request's command and its arguments. Only their presence is checked here, since that comes before the session.

use base64::prelude::{BASE64_STANDARD, Engine};
use penncloud_common::names::Secret;

use super::failure::{Answer, Code};
use super::message::Element;

const MAX_KEY_BYTES: [usize; 2] = [80, 1024];

/// The strings beside the actions are session ids.
pub enum Command {
    LogIn { user: String, password: Secret },
    SignUp { user: String, password: Secret },
    Account(String, AccountAction),
    Admin(String, AdminAction),
    Area(String, AreaAction),
}

pub enum AccountAction {
    Check,
    LogOut,
    Delete { user: String },
    SetPassword(Secret),
    Groups,
    GroupsOf { user: String },
    Members { group: String },
}

pub enum AdminAction {
    CreateGroup { group: String },
    DeleteGroup { group: String },
    SetMember { user: String, group: String, is_member: bool },
    StorageUsers,
    AddStorageUser { user: String },
    RemoveStorageUser { user: String },
    Quota { user: String },
    SetQuota { user: String, megabytes: String },
}

pub enum AreaAction {
    List(String),
    MakeFolder(String),
    DeleteFolder(String),
    Exists(String),
    Describe(String),
    Read { path: String, start: String, end: String, as_base64: bool },
    Write { path: String, start: String, data: Data },
    DeleteFile(String),
    Get { table: String, key: String },
    Set { table: String, key: String, data: Data },
    Unset { table: String, key: Option<String> },
}

pub struct Data(Element);

impl Data {
    pub fn into_bytes(self) -> Answer<Vec<u8>> {
        if !self.0.is_base64() {
            return Ok(self.0.text.into_bytes());
        }
        Ok(BASE64_STANDARD.decode(self.0.text).map_err(|_| Code::BadBase64)?)
    }
}

struct Arguments(Element);

fn missing(name: &str) -> super::failure::Failure {
    Code::Malformed.because(format!("the argument {name} is missing"))
}

impl Arguments {
    fn child(&mut self, name: &str) -> Answer<Element> {
        let child = self.0.children.iter_mut().find(|child| child.name == name);
        child.map(std::mem::take).ok_or_else(|| missing(name))
    }

    fn text(&mut self, name: &str) -> Answer<String> {
        Ok(self.child(name)?.text)
    }

    fn attribute(&self, name: &str) -> Answer<String> {
        self.0.attribute(name).map(String::from).ok_or_else(|| missing(name))
    }

    /// `number` is 1 or 2.
    fn key(&self, number: usize) -> Answer<String> {
        let (key, most) = (self.attribute(&format!("k{number}"))?, MAX_KEY_BYTES[number - 1]);
        if (1..=most).contains(&key.len()) {
            Ok(key)
        } else {
            Err(Code::Malformed.because(format!("k{number} is 1 to {most} bytes")))
        }
    }
}

const ROOTS: [&str; 29] = [
    "v", "c", "o", "a", "d", "m", "ga", "gd", "gl", "gul", "gua", "gur", "ug", "mul", "mua", "mud", "mur",
    "mus", "l", "md", "r", "e", "fa", "fr", "fw", "df", "hr", "hw", "hd",
];

impl Command {
    /// With its root, as the counts name it.
    pub fn parse(request: Element) -> Answer<(&'static str, Self)> {
        let root = ROOTS.into_iter().find(|&root| root == request.name);
        let (root, mut given) =
            (root.ok_or_else(|| Code::Malformed.because("there is no such command"))?, Arguments(request));
        let command = match root {
            "v" => Self::LogIn { user: given.text("u")?, password: Secret::new(given.text("p")?) },
            "a" => Self::SignUp { user: given.text("u")?, password: Secret::new(given.text("p")?) },
            "c" => Self::Account(given.text("s")?, AccountAction::Check),
            "o" => Self::Account(given.text("s")?, AccountAction::LogOut),
            "hr" | "hw" | "hd" => Self::Area(given.attribute("a")?, on_table(root, given)?),
            _ => with_session(root, given.text("si")?, &mut given)?,
        };
        Ok((root, command))
    }
}

fn on_table(root: &str, given: Arguments) -> Answer<AreaAction> {
    let table = given.key(1)?;
    Ok(match root {
        "hr" => AreaAction::Get { table, key: given.key(2)? },
        "hw" => AreaAction::Set { table, key: given.key(2)?, data: Data(given.0) },
        _ => AreaAction::Unset { table, key: given.0.attribute("k2").map(|_| given.key(2)).transpose()? },
    })
}

fn with_session(root: &str, session: String, given: &mut Arguments) -> Answer<Command> {
    use Command::{Account, Admin, Area};
    let as_base64 = given.0.is_base64();
    let mut text = |name| given.text(name);
    Ok(match root {
        "d" => Account(session, AccountAction::Delete { user: text("u")? }),
        "m" => Account(session, AccountAction::SetPassword(Secret::new(text("p")?))),
        "gl" => Account(session, AccountAction::Groups),
        "gul" => Account(session, AccountAction::Members { group: text("g")? }),
        "ug" => Account(session, AccountAction::GroupsOf { user: text("u")? }),
        "ga" => Admin(session, AdminAction::CreateGroup { group: text("g")? }),
        "gd" => Admin(session, AdminAction::DeleteGroup { group: text("g")? }),
        "gua" | "gur" => Admin(
            session,
            AdminAction::SetMember { user: text("u")?, group: text("g")?, is_member: root == "gua" },
        ),
        "mul" => Admin(session, AdminAction::StorageUsers),
        "mua" => Admin(session, AdminAction::AddStorageUser { user: text("u")? }),
        "mud" => Admin(session, AdminAction::RemoveStorageUser { user: text("u")? }),
        "mur" => Admin(session, AdminAction::Quota { user: text("u")? }),
        "mus" => Admin(session, AdminAction::SetQuota { user: text("u")?, megabytes: text("q")? }),
        "l" => Area(session, AreaAction::List(text("p")?)),
        "md" => Area(session, AreaAction::MakeFolder(text("p")?)),
        "r" => Area(session, AreaAction::DeleteFolder(text("p")?)),
        "e" => Area(session, AreaAction::Exists(text("p")?)),
        "fa" => Area(session, AreaAction::Describe(text("p")?)),
        "fr" => Area(
            session,
            AreaAction::Read { path: text("p")?, start: text("b")?, end: text("e")?, as_base64 },
        ),
        "fw" => Area(
            session,
            AreaAction::Write { path: text("p")?, start: text("b")?, data: Data(given.child("d")?) },
        ),
        _ => Area(session, AreaAction::DeleteFile(text("p")?)),
    })
}

/// Digits alone. A number too large to hold is the largest.
pub fn whole_number(text: &str, otherwise: Code) -> Answer<u64> {
    otherwise.unless(!text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit()))?;
    Ok(text.parse().unwrap_or(u64::MAX))
}
