//! Small pieces of HTML that many templates need. Templates reach them through [`crate::Shell`].

use std::fmt;
use std::sync::LazyLock;

use askama::filters::HtmlSafe;
use penncloud_common::time::Time;

use crate::{assets, encode};

/// HTML that holds no text from a user, so templates write it as it is.
pub struct Markup(String);

impl Markup {
    pub(crate) fn icon(name: &str) -> Self {
        // A list has hundreds.
        static START: LazyLock<String> = LazyLock::new(|| {
            format!(r##"<svg class="icon" aria-hidden="true"><use href="{}#"##, assets::url("icons.svg"))
        });
        Self([START.as_str(), &encode(name), r#""/></svg>"#].concat())
    }

    pub(crate) fn csrf_field(token: &str) -> Self {
        Self(format!(r#"<input type="hidden" name="csrf" value="{}">"#, encode(token)))
    }

    /// Written in UTC; `times.js` rewrites it in the reader's zone and language, in `style`.
    pub(crate) fn time(time: Time, style: &'static str, pattern: &str) -> Self {
        let moment = time.timestamp();
        let text = moment.strftime(pattern);
        Self(format!(r#"<time datetime="{moment}" data-style="{style}">{text}</time>"#))
    }
}

impl fmt::Display for Markup {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl HtmlSafe for Markup {}
