//! Writing the values of responses (RFC 3501, section 4).

use penncloud_common::time::Time;

#[derive(Default)]
pub struct Text(pub Vec<u8>);

impl Text {
    pub fn put(&mut self, text: impl AsRef<[u8]>) -> &mut Self {
        self.0.extend_from_slice(text.as_ref());
        self
    }

    /// Quoted if it can be, and otherwise a literal.
    pub fn string(&mut self, text: impl AsRef<[u8]>) -> &mut Self {
        let text = text.as_ref();
        if !text.iter().all(|byte| matches!(byte, b' '..=b'~' | b'\t')) {
            return self.put(format!("{{{}}}\r\n", text.len())).put(text);
        }
        self.put("\"");
        for &byte in text {
            self.0.extend(matches!(byte, b'"' | b'\\').then_some(b'\\').into_iter().chain([byte]));
        }
        self.put("\"")
    }

    pub fn nstring(&mut self, text: Option<impl AsRef<[u8]>>) -> &mut Self {
        match text {
            Some(text) => self.string(text),
            None => self.put("NIL"),
        }
    }

    /// `NIL` if there are none.
    pub fn strings(&mut self, texts: impl IntoIterator<Item = impl AsRef<[u8]>>) -> &mut Self {
        let mut before = "(";
        for text in texts {
            self.put(std::mem::replace(&mut before, " ")).string(text);
        }
        self.put(if before == "(" { "NIL" } else { ")" })
    }
}

impl AsRef<[u8]> for Text {
    fn as_ref(&self) -> &[u8] {
        &self.0
    }
}

/// As `1:3,7`, in the order given.
pub fn number_set(numbers: impl IntoIterator<Item = u32>) -> String {
    let numbers: Vec<_> = numbers.into_iter().collect();
    let runs = numbers.chunk_by(|one, next| one.checked_add(1) == Some(*next)).map(|run| match run {
        [first, .., last] => format!("{first}:{last}"),
        _ => run[0].to_string(),
    });
    runs.collect::<Vec<_>>().join(",")
}

pub fn date_time(time: Time) -> String {
    time.timestamp().strftime("\"%d-%b-%Y %H:%M:%S +0000\"").to_string()
}
