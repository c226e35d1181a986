//! Lines, words and numbers of a Gmsh file, whether written as text or in binary.

use std::fmt::Display;
use std::str::FromStr;

use crate::{Error, Result};

/// How a binary file stores its numbers.
#[derive(Clone, Copy)]
pub struct Binary {
    pub big_endian: bool,
    /// Whether a `size_t` has 8 bytes rather than 4.
    pub wide_sizes: bool,
}

/// A place in a file. Every read moves on or fails, so no count in the file can make a loop endless.
pub struct Cursor<'a> {
    bytes: &'a [u8],
    at: usize,
    /// The name of the section being read, without its `$`.
    section: &'a [u8],
    pub binary: Option<Binary>,
}

impl<'a> Cursor<'a> {
    pub fn new(bytes: &'a [u8]) -> Self {
        Self { bytes, at: 0, section: b"", binary: None }
    }

    /// An error that says where it is.
    pub fn error(&self, cause: impl Display) -> Error {
        let place = match self.binary {
            Some(_) => format!("byte {}", self.at),
            None => {
                format!("line {}", self.bytes[..self.at].iter().filter(|&&byte| byte == b'\n').count() + 1)
            }
        };
        Error::input(format!("{place}, in ${}: {cause}", show(self.section)))
    }

    fn truncated(&self) -> Error {
        Error::input(format!(
            "the file ends inside ${}: it is truncated, or a count is wrong",
            show(self.section)
        ))
    }

    /// The rest of the line, trimmed.
    pub fn line(&mut self) -> Result<&'a [u8]> {
        let line = self.bytes[self.at..].split_inclusive(|&byte| byte == b'\n').next();
        let line = line.ok_or_else(|| self.truncated())?;
        self.at += line.len();
        Ok(line.trim_ascii())
    }

    /// Goes into the next section, and gives its name.
    pub fn enter(&mut self) -> Option<&'a [u8]> {
        loop {
            if let Some(name) = self.line().ok()?.strip_prefix(b"$") {
                self.section = name;
                return Some(name);
            }
        }
    }

    fn is_end(&self, word: &[u8]) -> bool {
        word.strip_prefix(b"$End") == Some(self.section)
    }

    /// Reads the mark that must now end the section.
    pub fn leave(&mut self) -> Result<()> {
        let word = self.word()?;
        if self.is_end(word) {
            Ok(())
        } else {
            Err(self.unexpected(word, "the end of the section, as its counts say"))
        }
    }

    /// Passes over the rest of the section.
    pub fn skip_section(&mut self) -> Result<()> {
        let end = [b"$End", self.section].concat();
        while !self.line()?.ends_with(&end) {}
        Ok(())
    }

    fn word(&mut self) -> Result<&'a [u8]> {
        let rest = self.bytes[self.at..].trim_ascii_start();
        let length = rest.iter().position(u8::is_ascii_whitespace).unwrap_or(rest.len());
        self.at = self.bytes.len() - rest.len() + length;
        if length == 0 { Err(self.truncated()) } else { Ok(&rest[..length]) }
    }

    fn unexpected(&self, word: &[u8], expected: &str) -> Error {
        if self.at == self.bytes.len() {
            return self.truncated();
        }
        self.error(format_args!("expected {expected}, but found \"{}\"", show(word)))
    }

    /// A number that is text in binary files too.
    pub fn text<T: FromStr>(&mut self, expected: &str) -> Result<T> {
        let word = self.word()?;
        let number = str::from_utf8(word).ok().and_then(|word| word.parse().ok());
        number.ok_or_else(|| self.unexpected(word, expected))
    }

    /// The next `N` bytes, least significant first.
    fn raw<const N: usize>(&mut self, binary: Binary) -> Result<[u8; N]> {
        let mut bytes = *self.bytes[self.at..].first_chunk().ok_or_else(|| self.truncated())?;
        self.at += N;
        if binary.big_endian {
            bytes.reverse();
        }
        Ok(bytes)
    }

    /// What the format calls an `int`.
    pub fn int(&mut self) -> Result<i32> {
        match self.binary {
            Some(binary) => self.raw(binary).map(i32::from_le_bytes),
            None => self.text("an integer"),
        }
    }

    /// A count or a tag: a `size_t` in format 4.1, and an `int` in format 2.2.
    pub fn size(&mut self) -> Result<u64> {
        match self.binary {
            Some(binary) if binary.wide_sizes => self.raw(binary).map(u64::from_le_bytes),
            Some(binary) => self.raw(binary).map(u32::from_le_bytes).map(u64::from),
            None => self.text("a count or a tag"),
        }
    }

    pub fn real(&mut self) -> Result<f64> {
        match self.binary {
            Some(binary) => self.raw(binary).map(f64::from_le_bytes),
            None => self.text("a number"),
        }
    }

    pub fn point(&mut self) -> Result<[f64; 3]> {
        Ok([self.real()?, self.real()?, self.real()?])
    }

    pub fn skip_reals(&mut self, count: i32) -> Result<()> {
        (0..count).try_for_each(|_| self.real().map(drop))
    }
}

/// The start of `bytes`, fit for a message.
fn show(bytes: &[u8]) -> impl Display {
    bytes[..bytes.len().min(40)].escape_ascii()
}
