//! Typed requests and replies, and the macro that gives each its one encoding.

use super::{Field, Line};
use crate::names::UserName;
use crate::{Error, Result};

/// Fixed fields followed by options. Declare one with [`crate::message!`].
pub trait Message: Sized + Send + Sync + 'static {
    /// How many fixed fields it has, content aside.
    const FIXED: usize;

    fn write(&self, line: &mut Line);

    /// Reads the fixed fields, and leaves every option at its default.
    fn from_fixed(fields: &mut std::slice::Iter<'_, String>) -> Result<Self>;

    /// Returns whether the key is one of this message's.
    fn set_option(&mut self, key: &str, value: &str) -> Result<bool>;

    /// The user among its fixed fields, whose row it is about.
    fn subject(&self) -> Option<&UserName> {
        None
    }
}

pub trait Command: Message {
    const VERB: &'static str;
    /// Whether content follows the fixed fields.
    const HAS_CONTENT: bool = false;
    /// What stands for the last fixed field when it is left out.
    const LAST_FIELD_DEFAULT: Option<&'static str> = None;
    /// Whether its refusal is final only if no earlier attempt can still arrive.
    const COMMITS_A_CHANGE: bool = false;
    type Reply: Message;
}

/// A bare `+OK`.
impl Message for () {
    const FIXED: usize = 0;

    fn write(&self, _: &mut Line) {}

    fn from_fixed(_: &mut std::slice::Iter<'_, String>) -> Result<Self> {
        Ok(())
    }

    fn set_option(&mut self, _: &str, _: &str) -> Result<bool> {
        Ok(false)
    }
}

pub fn parse_next<T: Field>(fields: &mut std::slice::Iter<'_, String>, name: &str) -> Result<T> {
    T::parse(fields.next().ok_or_else(|| Error::bad_request(format!("the field '{name}' is missing")))?)
}

/// A request's unknown option is refused, since it may be a condition. A reply's is a newer server's extra.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum UnknownOptions {
    Refuse,
    Ignore,
}

pub(super) fn decode<M: Message>(fields: &[String], unknown: UnknownOptions) -> Result<M> {
    let mut fields = fields.iter();
    let mut message = M::from_fixed(&mut fields)?;
    for option in fields {
        let (key, value) = option
            .split_once('=')
            .ok_or_else(|| Error::bad_request("too many fields; an option is key=value"))?;
        if !message.set_option(key, value)? && unknown == UnknownOptions::Refuse {
            return Err(Error::bad_request(format!("unknown option '{key:.40}'")));
        }
    }
    Ok(message)
}

/// Declares a [`Message`]: a struct with public fields, and `new` for its fixed ones.
///
/// `fixed` fields go by position. `options` go as `name=value`, and are left out at their default.
/// `groups` are other messages, of options only, that several commands share.
#[macro_export]
macro_rules! message {
    ($(
        $(#[$doc:meta])*
        $name:ident $(= $verb:literal -> $reply:ty)? {
            $(fixed { $($(#[$fixed_doc:meta])* $fixed:ident: $fixed_type:ty),* $(,)? })?
            $(options { $($(#[$option_doc:meta])* $option:ident: $option_type:ty),* $(,)? })?
            $(groups { $($group:ident: $group_type:ty),* $(,)? })?
        }
    )*) => {$(
        $(#[$doc])*
        #[derive(Clone, Debug, PartialEq)]
        pub struct $name {
            $($($(#[$fixed_doc])* pub $fixed: $fixed_type,)*)?
            $($($(#[$option_doc])* pub $option: $option_type,)*)?
            $($(pub $group: $group_type,)*)?
        }

        #[allow(clippy::new_without_default)]
        impl $name {
            pub fn new($($($fixed: $fixed_type),*)?) -> Self {
                Self {
                    $($($fixed,)*)?
                    $($($option: Default::default(),)*)?
                    $($($group: <$group_type>::new(),)*)?
                }
            }
        }

        #[allow(unused_variables)]
        impl $crate::wire::Message for $name {
            const FIXED: usize = <[&str]>::len(&[$($(stringify!($fixed)),*)?]);

            fn write(&self, line: &mut $crate::wire::Line) {
                $($(line.fixed(&self.$fixed);)*)?
                $($(line.option(stringify!($option), &self.$option);)*)?
                $($($crate::wire::Message::write(&self.$group, line);)*)?
            }

            fn from_fixed(fields: &mut ::std::slice::Iter<'_, String>) -> $crate::Result<Self> {
                Ok(Self::new($($($crate::wire::parse_next(fields, stringify!($fixed))?),*)?))
            }

            fn set_option(&mut self, key: &str, value: &str) -> $crate::Result<bool> {
                $($(if key == stringify!($option) {
                    self.$option = $crate::wire::Field::parse(value)?;
                    return Ok(true);
                })*)?
                $($(if $crate::wire::Message::set_option(&mut self.$group, key, value)? {
                    return Ok(true);
                })*)?
                Ok(false)
            }

            fn subject(&self) -> Option<&$crate::names::UserName> {
                let fixed: &[&dyn ::std::any::Any] = &[$($(&self.$fixed),*)?];
                fixed.iter().find_map(|&field| field.downcast_ref())
            }
        }

        $(impl $crate::wire::Command for $name {
            const VERB: &'static str = $verb;
            type Reply = $reply;
        })?
    )*};
}
