//! What the name of a table or column says about it.
//!
//! Names are compared by their letters alone, so `ArtistId`, `artist_id` and `artist.id_2` agree.

const KEY_WORDS: &str = "uuid guid id key code number ref fk pk sk no";
const SOURCE_WORDS: &str = "source src from start origin sender payer follower caller";
const DESTINATION_WORDS: &str =
    "destination dest dst target to end receiver recipient payee followee followed callee";
/// A column that ends so points at another row of its own table.
const HIERARCHY_WORDS: &str = "parent manager boss supervisor reportsto replyto replyof mentor";
const STAFF_ROLES: &str = "rep representative agent manager supervisor assignee assignedto";
const STAFF_TABLES: &str = "employee staff worker";
const PERSON_ROLES: &str = "owner author creator createdby updatedby buyer seller reviewer friend";
const PERSON_TABLES: &str = "person user member account";

fn letters(name: &str) -> String {
    name.to_lowercase().chars().filter(|c| c.is_alphabetic()).collect()
}

fn ends_with_any(name: &str, words: &str) -> bool {
    words.split(' ').any(|word| name.ends_with(word))
}

#[derive(Debug)]
pub(super) struct TableName {
    /// The name's letters, then its possible singulars.
    forms: Vec<String>,
}

impl TableName {
    pub fn new(name: &str) -> Self {
        let lower = name.to_lowercase();
        let mut prefixes = ["dim_", "fact_", "tbl_"].into_iter();
        let name = letters(prefixes.find_map(|p| lower.strip_prefix(p)).unwrap_or(&lower));
        let plurals = [("s", ""), ("es", ""), ("ies", "y"), ("people", "person")];
        let mut forms = vec![name.clone()];
        for (plural, singular) in plurals {
            if let Some(stem) = name.strip_suffix(plural) {
                forms.push(format!("{stem}{singular}"));
            }
        }
        forms.retain(|form| !form.is_empty());
        Self { forms }
    }

    /// Whether this is a name like `person_knows_person` for `other`.
    pub fn mentions(&self, other: &Self) -> bool {
        let within = |form: &String| self.forms.iter().any(|name| name.contains(form.as_str()));
        other.forms.iter().filter(|form| form.len() > 2).any(within)
    }

    pub fn is_people(&self) -> bool {
        self.is_any(PERSON_TABLES)
    }

    fn is_any(&self, words: &str) -> bool {
        words.split(' ').any(|word| self.forms.iter().any(|form| form == word))
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum EndRole {
    Source,
    Destination,
}

#[derive(Debug)]
pub(super) struct ColumnName {
    letters: String,
    /// The letters without a prefix like TPC-H's `o_`.
    bare: String,
    /// The letters without a last word like `id`.
    stem: String,
    first_word: String,
}

impl ColumnName {
    pub fn new(name: &str) -> Self {
        let all = letters(name);
        let bare = match name.split_once('_') {
            Some((prefix, rest)) if prefix.len() <= 2 && !prefix.eq_ignore_ascii_case("id") => {
                letters(rest)
            }
            _ => all.clone(),
        };
        let stem = KEY_WORDS.split(' ').find_map(|word| all.strip_suffix(word));
        let mut first_word = String::new();
        for c in name.chars().skip_while(|c| !c.is_alphabetic()) {
            if !c.is_alphabetic() || (c.is_uppercase() && first_word.ends_with(char::is_lowercase))
            {
                break;
            }
            first_word.push(c);
        }
        Self {
            first_word: first_word.to_lowercase(),
            stem: stem.unwrap_or(&all).to_owned(),
            letters: all,
            bare,
        }
    }

    /// `id`, `key`, `code`: a key, with no word on whose.
    pub fn is_plain_key(&self) -> bool {
        self.stem.is_empty() && !self.letters.is_empty()
    }

    /// `column_1`: the name of a column that has none.
    pub fn is_unnamed(&self) -> bool {
        self.letters == "column"
    }

    /// `node1` and `node2`, or `user_a` and `user_b`.
    pub fn is_twin_of(&self, other: &Self) -> bool {
        let pairs = [
            ("a", "b"),
            ("u", "v"),
            ("i", "j"),
            ("left", "right"),
            ("head", "tail"),
            ("one", "two"),
        ];
        let differ_so = |(first, second): (&str, &str)| {
            self.letters
                .strip_suffix(first)
                .is_some_and(|stem| Some(stem) == other.letters.strip_suffix(second))
        };
        !self.is_unnamed() && (self.letters == other.letters || pairs.into_iter().any(differ_so))
    }

    /// `label`, `name`, `title`: a word for its own row, whatever its values.
    pub fn is_caption(&self) -> bool {
        ["label", "name", "title"].contains(&&*self.letters)
    }

    /// Whether it ends in a word that only identifiers have, unlike `component_number`.
    pub fn is_identifier(&self) -> bool {
        ends_with_any(&self.letters, "id key ref fk")
    }

    /// Whether it ends with all of `other`, as `author_email` does with `email`.
    pub fn ends_with(&self, other: &Self) -> bool {
        !other.is_caption()
            && !other.is_unnamed()
            && other.letters.len() > 2
            && self.letters.ends_with(&other.letters)
    }

    /// What a column such as `user_id` is the key of.
    pub fn stem(&self) -> &str {
        &self.stem
    }

    pub fn is_key_like(&self) -> bool {
        self.stem.len() < self.letters.len()
    }

    /// How many letters of `table`'s name this name ends with, before any `id`.
    pub fn names(&self, table: &TableName) -> usize {
        let ends = |form: &&String| {
            [&self.stem, &self.letters]
                .into_iter()
                .any(|name| name == *form || (form.len() > 2 && name.ends_with(form.as_str())))
        };
        table.forms.iter().filter(ends).map(String::len).max().unwrap_or(0)
    }

    /// Whether this is `key`'s own, telling name: `isbn`, or `o_custkey` for `c_custkey`.
    pub fn repeats(&self, key: &Self) -> bool {
        let mut vague = KEY_WORDS.split(' ').chain(["", "name", "title", "column"]);
        self.bare == key.bare && vague.all(|word| word != key.bare)
    }

    /// The end of an edge that this name stands for: `src`, `from_account_id`, `:START_ID(Person)`.
    pub fn end(&self) -> Option<EndRole> {
        let stem = self.stem.trim_end_matches("node").trim_end_matches("vertex");
        let is_any =
            |words: &str| words.split(' ').any(|word| word == stem || word == self.first_word);
        if is_any(SOURCE_WORDS) {
            Some(EndRole::Source)
        } else {
            is_any(DESTINATION_WORDS).then_some(EndRole::Destination)
        }
    }

    /// Whether the name is an end's and could be nothing else, unlike `start_year`.
    pub fn is_end_by_itself(&self) -> bool {
        self.end().is_some()
            && (self.is_key_like()
                || self.letters == self.first_word
                || ends_with_any(&self.letters, "node vertex"))
    }

    pub fn is_hierarchy(&self) -> bool {
        ends_with_any(&self.stem, HIERARCHY_WORDS) || self.first_word == "parent"
    }

    /// Whether this names a part that the rows of `table` would play: a `rep` is an `employee`.
    pub fn is_role_of(&self, table: &TableName) -> bool {
        (ends_with_any(&self.stem, STAFF_ROLES) && table.is_any(STAFF_TABLES))
            || (ends_with_any(&self.stem, PERSON_ROLES) && table.is_any(PERSON_TABLES))
    }

    pub fn is_role(&self) -> bool {
        ends_with_any(&self.stem, STAFF_ROLES) || ends_with_any(&self.stem, PERSON_ROLES)
    }
}
