//! `BODY` and `BODYSTRUCTURE` (RFC 3501, section 7.4.2).

use super::entity::{Entity, Inside};
use super::envelope;
use super::parameters::Parameterized;
use super::syntax::Text;
use super::tokens::{Kind, tokens};

pub fn write(out: &mut Text, entity: &Entity, is_extended: bool) {
    let Entity { header, body, content_type, inside } = entity;
    let (kind, subtype) = content_type.halves().unwrap_or_default();
    let parameters = content_type.parameters.iter().flatten().map(Vec::as_slice);
    out.put("(");
    if let Inside::Parts(parts) = inside {
        parts.iter().for_each(|part| write(out, part, is_extended));
        out.put(" ").string(subtype);
        if is_extended {
            out.put(" ").strings(parameters);
        }
    } else {
        let is_text = kind == b"text";
        let charset =
            (is_text && content_type.get("charset").is_none()).then_some([&b"charset"[..], b"us-ascii"]);
        out.string(kind)
            .put(" ")
            .string(subtype)
            .put(" ")
            .strings(parameters.chain(charset.into_iter().flatten()));
        out.put(" ").nstring(header.get("content-id")).put(" ").nstring(header.get("content-description"));
        let encoding = header.get("content-transfer-encoding").map(|field| Parameterized::of(&field).value);
        out.put(" ").string(encoding.filter(|name| !name.is_empty()).unwrap_or_else(|| b"7bit".into()));
        out.put(format!(" {}", body.len()));
        if let Inside::Message(message) = inside {
            envelope::write(out.put(" "), message.header);
            write(out.put(" "), message, is_extended);
        }
        if is_text || matches!(inside, Inside::Message(_)) {
            out.put(format!(" {}", memchr::memchr_iter(b'\n', body).count()));
        }
        if is_extended {
            out.put(" ").nstring(header.get("content-md5"));
        }
    }
    if is_extended {
        match header
            .get("content-disposition")
            .map(|field| Parameterized::of(&field))
            .filter(|own| !own.value.is_empty())
        {
            Some(own) => {
                out.put(" (").string(&own.value).put(" ").strings(own.parameters.iter().flatten()).put(")")
            }
            None => out.put(" NIL"),
        };
        let languages = tokens(&header.get("content-language").unwrap_or_default(), b",");
        out.put(" ")
            .strings(languages.iter().filter(|token| token.kind == Kind::Word).map(|token| &token.text));
        out.put(" ").nstring(header.get("content-location"));
    }
    out.put(")");
}
