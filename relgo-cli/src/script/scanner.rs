//! Tells code from quoted text and comments, a byte at a time.
//!
//! The rules are those of DataFusion's default dialect. Its tokenizer cannot do this job: it needs
//! the whole text, so each new line of a long statement would mean reading all of it again.

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Region {
    Code,
    /// A string or a quoted name, with its quotes.
    Quoted,
    Comment,
}

#[derive(Clone, Copy, Default)]
enum State {
    #[default]
    Code,
    /// In a word, whose letters so far may be the prefix of a string.
    Word(Prefix),
    /// After a `-` or `/` that may open a comment.
    Sign(u8),
    /// After a `$` and the letters that may be a dollar quote's tag.
    Tag,
    LineComment,
    BlockComment {
        depth: usize,
        previous: u8,
    },
    Quoted {
        quote: u8,
    },
    /// In `E'...'`, where a backslash takes the next byte.
    Escaped {
        after_backslash: bool,
    },
    /// After `Q'`, before the delimiter of `Q'[...]'`.
    BeforeDelimiter,
    Delimited {
        closer: u8,
        after_closer: bool,
    },
    DollarQuoted {
        matched: usize,
    },
}

#[derive(Clone, Copy)]
enum Prefix {
    E,
    Q,
    Other,
}

#[derive(Default)]
pub struct Scanner {
    state: State,
    /// `$tag$`, or as much of it as has been read.
    tag: Vec<u8>,
}

impl Scanner {
    /// The region of the next byte, and how many bytes before it, which looked like code, have
    /// turned out to open that region.
    pub fn step(&mut self, byte: u8) -> (Region, usize) {
        use Region::{Code, Comment, Quoted};
        let in_word = byte.is_ascii_alphanumeric() || byte == b'_' || !byte.is_ascii();
        let (state, region, opening) = match (self.state, byte) {
            (State::LineComment, b'\n') => (State::Code, Comment, 0),
            (State::LineComment, _) => (State::LineComment, Comment, 0),
            (State::BlockComment { depth, previous }, _) => {
                (in_block_comment(depth, previous, byte), Comment, 0)
            }
            (State::Sign(b'-'), b'-') => (State::LineComment, Comment, 1),
            (State::Sign(b'/'), b'*') => (block_comment(1), Comment, 1),

            // A doubled quote needs no rule: it closes the text and opens it again.
            (State::Quoted { quote }, _) if byte == quote => (State::Code, Quoted, 0),
            (State::Quoted { .. }, _) => (self.state, Quoted, 0),
            (State::Word(Prefix::E), b'\'') => (escaped(false), Quoted, 0),
            (State::Escaped { after_backslash }, _) => match byte {
                b'\'' if !after_backslash => (State::Word(Prefix::E), Quoted, 0),
                _ => (escaped(byte == b'\\' && !after_backslash), Quoted, 0),
            },
            (State::Word(Prefix::Q), b'\'') => (State::BeforeDelimiter, Quoted, 0),
            (State::BeforeDelimiter, _) => (delimited(closer_of(byte), false), Quoted, 0),
            (State::Delimited { closer, after_closer }, _) => match byte {
                b'\'' if after_closer => (State::Code, Quoted, 0),
                _ => (delimited(closer, byte == closer), Quoted, 0),
            },

            (State::DollarQuoted { matched }, _) => {
                (self.in_dollar_quote(matched, byte), Quoted, 0)
            }
            (State::Tag, b'$') => {
                self.tag.push(byte);
                (State::DollarQuoted { matched: 0 }, Quoted, self.tag.len() - 1)
            }
            (State::Tag, _) if in_word => {
                self.tag.push(byte);
                (State::Tag, Code, 0)
            }
            (State::Word(_), _) if in_word || byte == b'$' => (State::Word(Prefix::Other), Code, 0),

            (_, b'\'' | b'"' | b'`') => (State::Quoted { quote: byte }, Quoted, 0),
            (_, b'-' | b'/') => (State::Sign(byte), Code, 0),
            (_, b'$') => {
                self.tag = vec![byte];
                (State::Tag, Code, 0)
            }
            (_, b'e' | b'E') => (State::Word(Prefix::E), Code, 0),
            (_, b'q' | b'Q') => (State::Word(Prefix::Q), Code, 0),
            _ if in_word => (State::Word(Prefix::Other), Code, 0),
            _ => (State::Code, Code, 0),
        };
        self.state = state;
        (region, opening)
    }

    pub fn is_in_block_comment(&self) -> bool {
        matches!(self.state, State::BlockComment { .. })
    }

    /// A tag has no `$` inside it, so a failed match can only start again at the current byte.
    fn in_dollar_quote(&self, matched: usize, byte: u8) -> State {
        let matched =
            if self.tag[matched] == byte { matched + 1 } else { usize::from(byte == b'$') };
        if matched == self.tag.len() { State::Code } else { State::DollarQuoted { matched } }
    }
}

fn in_block_comment(depth: usize, previous: u8, byte: u8) -> State {
    match (previous, byte) {
        (b'*', b'/') if depth == 1 => State::Code,
        (b'*', b'/') => block_comment(depth - 1),
        (b'/', b'*') => block_comment(depth + 1),
        _ => State::BlockComment { depth, previous: byte },
    }
}

fn block_comment(depth: usize) -> State {
    State::BlockComment { depth, previous: 0 }
}

fn escaped(after_backslash: bool) -> State {
    State::Escaped { after_backslash }
}

fn delimited(closer: u8, after_closer: bool) -> State {
    State::Delimited { closer, after_closer }
}

fn closer_of(opener: u8) -> u8 {
    match opener {
        b'(' => b')',
        b'[' => b']',
        b'{' => b'}',
        b'<' => b'>',
        other => other,
    }
}
