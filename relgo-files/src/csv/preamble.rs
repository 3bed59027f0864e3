//! Passes what stands above a table: lines to skip, a `sep=` line and comments.

use super::records::{Cursor, is_comment};
use super::sniff::is_header_word;
use super::values::is_typed;
use crate::options::FileOptions;

pub(super) struct Preamble<'a> {
    /// The place after it.
    pub end: Cursor,
    /// What a `sep=` line declares.
    pub separator: Option<u8>,
    pub last_comment: Option<&'a str>,
    /// Whether the table starts with a row of numbers, or the file's name says that it lists edges.
    pub is_edge_list: bool,
    pub is_matrix: bool,
    /// Whether the numbers below its comments have both tabs and spaces between them.
    pub mixes_spaces: bool,
    /// Whether KONECT says that the two ends are numbered apart.
    is_bipartite: bool,
}

fn is_marked(line: &str) -> bool {
    line.starts_with(['#', '%'])
}

fn fields(line: &str, separator: char) -> impl Iterator<Item = &str> {
    line.split(separator).map(str::trim).filter(|field| !field.is_empty())
}

/// The first line that cannot be a comment.
fn first_line<'a>(text: &'a str, options: &FileOptions) -> Option<&'a str> {
    let mut at = Cursor::START;
    let mut lines = std::iter::from_fn(|| at.next_line(text)).skip(options.skip.unwrap_or(0));
    lines.find(|line| !is_marked(line) && !line.trim().is_empty())
}

/// The separator and the width of `line`, if it is an edge.
fn as_edge(line: &str, is_named_so: bool) -> Option<(char, usize)> {
    let separator =
        ['\t', '|', ';', ','].into_iter().find(|&mark| line.contains(mark)).unwrap_or(' ');
    let width = fields(line, separator).count();
    (is_named_so || (width > 1 && fields(line, separator).all(is_typed)))
        .then_some((separator, width))
}

impl<'a> Preamble<'a> {
    pub fn of(
        text: &'a str,
        options: &FileOptions,
        is_named_edge_list: bool,
        notes: &mut Vec<String>,
    ) -> Result<Self, String> {
        let mut next = Cursor::START;
        let banner =
            next.next_line(text).filter(|line| line.starts_with('%')).map(str::to_lowercase);
        if let Some(banner) =
            banner.filter(|line| line.contains("%matrixmarket") && options.skip.is_none())
        {
            return Self::of_matrix(text, &banner, notes);
        }
        let first = first_line(text, options).unwrap_or_default();
        let mixes_spaces = text.starts_with('%')
            && first.contains('\t')
            && fields(first, '\t').any(|field| field.contains(' '))
            && first.split_ascii_whitespace().all(|word| word.parse::<f64>().is_ok());
        let edge = match mixes_spaces {
            true => Some((' ', first.split_ascii_whitespace().count())),
            false => as_edge(first, is_named_edge_list),
        };
        // A line such as `#id,name` or `% change,year` is a header if it is as wide as the rows.
        let is_above_edges = |line: &str| {
            edge.is_some_and(|(separator, width)| {
                fields(line, separator).count() != width
                    || (separator == ' ' && is_comment(line.as_bytes()))
            })
        };
        let mut found = Self {
            end: Cursor::START,
            separator: None,
            last_comment: None,
            is_edge_list: edge.is_some(),
            is_matrix: false,
            mixes_spaces,
            is_bipartite: text.starts_with("% bip "),
        };
        next = found.end;
        while let Some(line) = next.next_line(text) {
            if let [b's' | b'S', b'e' | b'E', b'p' | b'P', b'=', separator] =
                line.trim_matches('"').as_bytes()
            {
                found.separator = Some(*separator);
            } else if let Some(skip) = options.skip {
                if found.end.line > skip {
                    break;
                }
            } else if line == "#"
                || line.starts_with("# ")
                || line.starts_with("##")
                || (is_marked(line) && is_above_edges(line))
            {
                found.last_comment = Some(line);
            } else if !line.trim().is_empty() {
                found.is_edge_list &= !is_comment(line.as_bytes());
                break;
            }
            found.end = next;
        }
        Ok(found)
    }

    /// A Matrix Market file has a banner, comments, and a line with the size of the matrix.
    fn of_matrix(text: &'a str, banner: &str, notes: &mut Vec<String>) -> Result<Self, String> {
        if !banner.contains("coordinate") {
            return Err("it is a dense Matrix Market array, which lists no edges. Save the matrix in coordinate form".into());
        }
        if banner.contains("symmetric") || banner.contains("hermitian") {
            notes.push("the matrix is symmetric, so the file has each edge once. Follow them with -[]-, which goes both ways".into());
        }
        let mut end = Cursor::START;
        while end.next_line(text).is_some_and(|line| is_marked(line) || line.trim().is_empty()) {}
        Ok(Self {
            end,
            separator: None,
            last_comment: None,
            is_edge_list: true,
            is_matrix: true,
            mixes_spaces: false,
            is_bipartite: false,
        })
    }

    /// The names of `width` columns that have no header, where the format or the last comment gives them.
    pub fn names(&self, width: usize) -> Option<Vec<&'a str>> {
        if self.is_matrix {
            return ["source", "target", "weight", "imaginary"].get(..width).map(Vec::from);
        }
        if self.is_bipartite && self.is_edge_list {
            return ["member_id", "group_id", "weight", "time"].get(..width).map(Vec::from);
        }
        let comment =
            self.last_comment.filter(|_| self.is_edge_list)?.trim_start_matches(['#', '%']);
        let is_name = |word: &&str| !is_typed(word) && !word.ends_with([':', '.']);
        let is_telling =
            |word: &&str| is_header_word(word) || word.to_lowercase().contains("nodeid");
        ['\t', ',', ';', '|', ' ']
            .into_iter()
            .map(|mark| (mark, fields(comment, mark).collect::<Vec<_>>()))
            .find_map(|(mark, words)| {
                let fits = words.len() == width && width > 1 && words.iter().all(is_name);
                (fits && (mark == '\t' || words[..2].iter().all(is_telling))).then_some(words)
            })
    }
}
