//! Where a message ends, and the element that it is. Text stays as it was sent, line ends included.

use std::error::Error;

use quick_xml::Reader;
use quick_xml::escape::unescape;
use quick_xml::events::{BytesStart, Event};

use super::failure::{Answer, Code};

const CDATA_START: &[u8] = b"<![CDATA[";
const MAX_ATTRIBUTES: usize = 64;
const MAX_DEPTH: usize = 64;
/// As many as the entries of a table's file can be; a request needs a handful.
pub const MAX_CHILDREN: usize = 200_000;

type Parsed<T> = Result<T, Box<dyn Error>>;

/// Finds the first LF outside CDATA, in bytes that arrive piece by piece.
#[derive(Default)]
pub struct LineEnd {
    is_in_cdata: bool,
    /// How much of the mark that would change that has just been seen.
    matched: usize,
}

impl LineEnd {
    pub fn find(&mut self, bytes: &[u8]) -> Option<usize> {
        bytes.iter().position(|&byte| {
            (self.is_in_cdata, self.matched) = match (self.is_in_cdata, byte) {
                (true, b']') => (true, 2.min(self.matched + 1)),
                (true, b'>') => (self.matched < 2, 0),
                (true, _) => (true, 0),
                (false, _) if byte != CDATA_START[self.matched] => {
                    (false, usize::from(byte == CDATA_START[0]))
                }
                (false, _) if self.matched + 1 == CDATA_START.len() => (true, 0),
                (false, _) => (false, self.matched + 1),
            };
            byte == b'\n' && !self.is_in_cdata
        })
    }
}

/// A root and its children. What lies deeper is passed over.
#[derive(Default)]
pub struct Element {
    pub name: String,
    attributes: Vec<(String, String)>,
    pub text: String,
    pub children: Vec<Element>,
}

impl Element {
    pub fn parse(message: &[u8]) -> Answer<Self> {
        Self::read(message)
            .map_err(|cause| Code::Malformed.because(format!("this is not XML: {:.200}", cause.to_string())))
    }

    fn read(message: &[u8]) -> Parsed<Self> {
        let mut reader = Reader::from_str(str::from_utf8(message)?);
        reader.config_mut().expand_empty_elements = true;
        let (mut root, mut depth) = (None::<Self>, 0);
        loop {
            let text = match reader.read_event()? {
                Event::Start(start) => {
                    let element = Self::begin(&start)?;
                    match (depth, &mut root) {
                        (_, None) => root = Some(element),
                        (0, _) => return Err("it has a second root".into()),
                        (1, Some(root)) if root.children.len() < MAX_CHILDREN => root.children.push(element),
                        (2..MAX_DEPTH, _) => {}
                        _ => return Err("it has too many elements".into()),
                    }
                    depth += 1;
                    continue;
                }
                Event::End(_) => {
                    depth -= 1;
                    continue;
                }
                Event::Text(text) => text.into_inner(),
                Event::CData(text) => text.into_inner(),
                Event::GeneralRef(name) => unescape(&format!("&{};", &*name))?.into_owned().into(),
                Event::DocType(_) => return Err("a document type is not accepted".into()),
                Event::Eof => return Ok(root.filter(|_| depth == 0).ok_or("it ends too early")?),
                Event::Decl(_) | Event::PI(_) | Event::Comment(_) | Event::Empty(_) => continue,
            };
            match (depth, &mut root) {
                (1, Some(root)) => root.text += &text,
                (2, Some(Self { children, .. })) => {
                    children.last_mut().into_iter().for_each(|child| child.text += &text)
                }
                (0, _) if !text.trim_ascii().is_empty() => return Err("it has text outside its root".into()),
                _ => {}
            }
        }
    }

    fn begin(start: &BytesStart) -> Parsed<Self> {
        let mut element = Self { name: start.name().0.to_owned(), ..Self::default() };
        // Some clients leave the quotes out, as in HTML.
        for attribute in start.html_attributes() {
            if element.attributes.len() == MAX_ATTRIBUTES {
                return Err("it has too many attributes".into());
            }
            let attribute = attribute?;
            element.attributes.push((attribute.key.0.to_owned(), unescape(&attribute.value)?.into_owned()));
        }
        Ok(element)
    }

    pub fn attribute(&self, name: &str) -> Option<&str> {
        self.attributes.iter().find(|(key, _)| key == name).map(|(_, value)| value.as_str())
    }

    pub fn is_base64(&self) -> bool {
        self.attribute("b64") == Some("true")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_line_end_is_found_however_the_bytes_are_cut() {
        let message = b"<d><<![CDATA[a\n]>\n]]]><![CDAT<![CDATA[]]>\nnext\n";
        for size in 1..message.len() {
            let mut line_end = LineEnd::default();
            let found = (0..)
                .step_by(size)
                .zip(message.chunks(size))
                .find_map(|(at, piece)| Some(at + line_end.find(piece)?));
            assert_eq!(found, Some(message.len() - "\nnext\n".len()), "in pieces of {size}");
        }
    }
}
