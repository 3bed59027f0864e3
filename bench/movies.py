"""A synthetic stand-in for the IMDB data of the Join Order Benchmark (JOB): `python movies.py FOLDER SCALE`.

The 21 tables have JOB's names and columns, and `scale` percent of its rows. Every row is invented, so a result on
this data is not a JOB result. What is kept is what makes IMDB hard to plan for:

- Skew that is shared. One Zipf-distributed fame per title sets its fan-out in every table; likewise per person.
- Correlation across joins. Country decides language, companies and cast; genre decides keywords, characters and
  voice work; kind decides year. Episodes and sequels inherit from the first of their family, down to the cast.
- NULL foreign keys, and text that packs several facts into one string, for LIKE to take apart.

The output is a function of the scale and of NumPy's random streams, which a new NumPy release may change.
"""

import argparse
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
from numpy.typing import ArrayLike, NDArray

Ints = NDArray[np.int64]
Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]
Columns = dict[str, Any]  # every column but `id`; row i has id i + 1

IMDB_ROWS = {
    "title": 2_528_312,
    "name": 4_167_491,
    "char_name": 3_140_339,
    "company_name": 234_997,
    "keyword": 134_170,
    "cast_info": 36_244_344,
    "movie_info": 14_835_720,
    "movie_info_idx": 1_380_035,
    "movie_keyword": 4_523_930,
    "movie_companies": 2_609_129,
    "movie_link": 29_997,
    "complete_cast": 135_086,
    "person_info": 2_963_664,
    "aka_name": 901_343,
    "aka_title": 361_472,
}

# A vocabulary is words separated by "|". Where one is drawn from, earlier words are commoner.
LOOKUPS = {
    ("kind_type", "kind"): "movie|tv series|tv movie|video movie|tv mini series|video game|episode",
    ("comp_cast_type", "kind"): "cast|crew|complete|complete+verified",
    ("company_type", "kind"): "distributors|production companies|special effects companies|miscellaneous companies",
    ("role_type", "role"): "actor|actress|producer|writer|cinematographer|composer|costume designer|director|editor|"
    "miscellaneous crew|production designer|guest",
    ("link_type", "link"): "follows|followed by|remake of|remade as|references|referenced in|spoofs|spoofed in|"
    "features|featured in|spin off from|spin off|version of|similar to|edited into|edited from|"
    "alternate language version of|unknown link",
    ("info_type", "info"): "runtimes|color info|genres|languages|certificates|sound mix|tech info|countries|taglines|"
    "keywords|alternate versions|crazy credits|goofs|soundtrack|quotes|release dates|trivia|locations|mini biography|"
    "birth notes|birth date|height|death date|spouse|other works|birth name|salary history|nick names|books|"
    "agent address|biographical movies|portrayed in|where now|trade mark|interviews|article|magazine cover photo|"
    "pictorial|death notes|" + "".join(f"LD detail {i}|" for i in range(1, 50)) + "screenplay-teleplay|novel|adaption|"
    "book|production process protocol|printed media reviews|essays|other literature|mpaa|plot|votes distribution|votes|"
    "rating|production dates|copyright holder|filming dates|budget|weekend gross|gross|opening weekend|rentals|"
    "admissions|studios|top 250 rank|bottom 10 rank",
}
INFO = {name: i for i, name in enumerate(LOOKUPS["info_type", "info"].split("|"), 1)}
MOVIE, SERIES, EPISODE = 0, 1, 6  # positions in kind_type
PRODUCER, WRITER, COSTUMES, DIRECTOR = 2, 3, 6, 7  # positions in role_type; 0 and 1 act
ROLE_SHARE = (35, 20.6, 11, 7.5, 2.2, 2.1, 0.8, 4.7, 3, 12.2, 0.9)  # in role_type's order; nobody is a guest
ROLE_NOTES = ["(uncredited)|(archive footage)|(voice)|(credit only)|(voice) (uncredited)|(singing voice)"] * 2 + [
    "(producer)|(executive producer)|(associate producer)|(co-producer)|(line producer)",
    "(writer)|(written by)|(screenplay)|(creator)|(story)|(novel)|(head writer)|(story editor)",
    *["(uncredited)|(second unit)"] * 5,
    "(production assistant)|(researcher)|(choreographer)",
    "(uncredited)",
]

COUNTRY = (
    "USA|UK|Germany|France|Japan|Canada|Spain|Italy|Mexico|Netherlands|Sweden|Russia|Denmark|Norway|Poland|Bulgaria"
)
CODE = "[us]|[gb]|[de]|[fr]|[jp]|[ca]|[es]|[it]|[mx]|[nl]|[se]|[ru]|[dk]|[no]|[pl]|[bg]"
LANGUAGE = (
    "English|English|German|French|Japanese|English|Spanish|Italian|Spanish|Dutch|Swedish|Russian|Danish|"
    "Norwegian|Polish|Bulgarian"
)
COUNTRY_SHARE = (44, 11, 7.5, 6, 5, 4.5, 4, 3.5, 3, 2.2, 2, 2, 1.6, 1.2, 1.5, 1)
USA, JAPAN = 0, 4
CULTURE = np.array([0, 0, 1, 2, 3, 0, 2, 2, 2, 1, 1, 4, 1, 1, 4, 4])  # which of the name lists below a country uses
GIVEN = (  # men, then women, for each culture
    "John|Michael|David|Robert|James|Paul|Tim|Mark|Tom|Brian|Timothy|Frank|Jason|Bert|Zach",
    "Mary|Sarah|Anne|Jennifer|Angela|Laura|Lisa|Emily|Andrea|Kate|Angie|Beth|Angelina|Zoe",
    "Peter|Hans|Lars|Jan|Erik|Klaus|Sven|Bertil|Timo",
    "Anna|Eva|Ingrid|Karin|Anja|Birgit|Angelika|Greta",
    "Jean|Carlos|Antonio|Pierre|Marco|Luis|Xavier|Bertrand",
    "Maria|Ana|Isabelle|Carmen|Sophie|Angelica|Yolanda",
    "Hiroshi|Takeshi|Kenji|Akira|Yoshio|Yuji|Satoshi",
    "Yoko|Keiko|Yuki|Megumi|Yoshiko|Aya|Yumi|Naoko",
    "Sergei|Ivan|Andrzej|Boris|Piotr|Timur|Georgi",
    "Olga|Anna|Irina|Natalya|Zofia|Elena|Anastasiya",
)
SURNAMES = (
    "Smith|Johnson|Brown|Williams|Miller|Davis|Baker|Clark|Young|Downey",
    "Schmidt|Hansen|Berg|Jansen|Fischer",
    "Garcia|Martin|Lopez|Rossi|Dubois",
    "Sato|Suzuki|Tanaka|Yoshida|Ito",
    "Ivanov|Nowak|Petrov|Kowalski",
)
ENDINGS = (
    "son|ton|ley|er|man|ford|wood|field",
    "sen|mann|berg|er|strom|stein|dahl",
    "ez|o|ini|ier|etti|ard|eau",
    "da|moto|mura|kawa|yama|zaki",
    "ov|ski|in|enko|ev|czyk",
)
ONSETS = (
    "Mar|Bar|Har|Car|Sal|Wil|Dan|Kel|Ros|Gal|Ben|Lan|Col|Fer|Pal|Tor|Al|Nor|Bel|Dor|Hol|Sten|Val|Mor|Jar|El|Bran|"
    "Kor|Lin|Os|Ash|Gor|Zan|Yor|Ul|Quin|Is|Zim|Xan"
)
MIDDLES = "|a|i|e|o|in|el|an|er|ing|ar|en|al|is|ol|et|u|ov|ad|em"
NOUNS = (
    "Love|Night|Man|Day|Life|House|Girl|World|Time|Story|Heart|City|Dream|Road|Family|Game|Woman|Secret|Home|King|"
    "Movie|Fire|River|Money|Summer|Island|Party|Shadow|Train|Wedding|Ghost|Letter|Street|Storm|Garden|Dog|Hotel|"
    "School|Mountain|Stranger|Bridge|Moon|Winter|Journey|Mirror|Champion|Promise|Window|Loser|Harbor"
)
ADJECTIVES = (
    "Last|Little|Big|New|Black|Lost|Dead|First|Great|Red|Wild|Dark|Good|Golden|Broken|Long|Blue|Silent|Young|"
    "Final|Hidden|Perfect|Strange|Sweet|Cold|Burning|Lonely|Endless|Stolen|Quiet"
)
MONTHS = "January|February|March|April|May|June|July|August|September|October|November|December"
KEYWORDS = (
    "character-name-in-title|independent-film|based-on-novel|murder|female-nudity|death|love|violence|blood|"
    "friendship|father-son-relationship|hospital|revenge|police|fight|flashback|new-york-city|surprise-ending"
)
STUDIOS = (
    "Warner Bros.|Universal Pictures|Columbia Pictures|Paramount Pictures|"
    "Twentieth Century Fox Film Corporation|"
    "Metro-Goldwyn-Mayer (MGM)|Warner Home Video|Lionsgate|20th Century Fox Home Entertainment|YouTube|"
    "Lionsgate Home Entertainment|DreamWorks Animation"
)


class Genre(NamedTuple):
    name: str
    share: float
    appeal: float  # added to a title's fame, in standard deviations
    titles: str
    characters: str
    keywords: str


GENRES = (
    Genre("Drama", 22, 0, "Champion|Loser", "Mother|Doctor", "marriage|loner|alienation|suicide|dignity|adultery"),
    Genre("Comedy", 19, 0, "Loser|Money|Movie", "Waiter|Postman", "slapstick|satire|nerd|wedding|parody|tv-special"),
    Genre("Documentary", 14, -0.6, "Inside|Planet", "Himself|Herself|Narrator", "interview|tv-special|nature|politics"),
    Genre("Short", 12, -0.9, "Sketch|Portrait", "Man|Woman|Boy", "student-film|surrealism|no-dialogue|experimental"),
    Genre(
        "Action",
        5,
        0.6,
        "Iron Man|Fury|Strike",
        "Henchman|Batman|Tony Stark|Iron Man|Spider-Man",
        "fight|violence|hero|martial-arts|superhero|explosion|based-on-comic|hand-to-hand-combat|marvel-comics|claw",
    ),
    Genre(
        "Animation",
        5,
        0.3,
        "One Piece|Shrek|Kung Fu Panda|Dragon Ball Z",
        "Queen|King|Princess|Snowman",
        "talking-animal|computer-animation|hero|anime|magic|martial-arts|computer-animated-movie",
    ),
    Genre("Romance", 4, 0.2, "Kiss|Valentine", "Bride|Best Man", "love|kiss|wedding|jealousy|love-triangle"),
    Genre(
        "Crime",
        4,
        0.3,
        "Murder|Money|Mord",
        "Detective|Policeman|Sherlock Holmes",
        "murder|police|robbery|gangster|prison|murder-in-title",
    ),
    Genre("Thriller", 4, 0.5, "Murder|Hunted", "Agent|Gunman", "murder|suspense|death|kidnapping|revenge|violence"),
    Genre("Horror", 3.5, 0.5, "Vampire|Saw|Freddy|Jason", "Victim|Zombie", "blood|gore|murder|death|vampire|slasher"),
    Genre("Family", 3.5, 0, "Christmas|Puppy", "Grandma|Santa Claus", "christmas|dog|orphan|school|magic"),
    Genre(
        "Sci-Fi",
        2,
        0.5,
        "Star|Alien",
        "Captain|Scientist|Crewman",
        "alien|robot|laser|superhero|future|marvel-comics|web|magnet|marvel-cinematic-universe",
    ),
    Genre("War", 1, 0.3, "Battle|Front", "Soldier|German Officer", "soldier|world-war-two|violence|death|hospital"),
    Genre("Western", 1, 0.1, "Outlaw|Trail", "Sheriff|Cattleman", "cowboy|horse|gunfight|revenge|saloon"),
)
DOCUMENTARY, SHORT, ANIMATION, HORROR = 2, 3, 5, 9


def at(vocabulary: str, positions: Ints) -> pa.Array:
    return pa.array(vocabulary.split("|")).take(positions)


def cat(*parts: Any) -> pa.Array:
    """Concatenates strings, numbers and arrays of either, row by row. A NULL part adds nothing."""
    text = [part if isinstance(part, str) else pc.cast(part, pa.string()) for part in parts]
    return pc.binary_join_element_wise(*text, "", null_handling="replace")


def only(where: Mask, values: Any) -> pa.Array:
    return pc.if_else(where, values, None)


def slots(owners: Ints) -> Ints:
    """Numbers each run of equal values of a sorted array from 0."""
    return np.arange(len(owners)) - np.searchsorted(owners, owners)


def soundex(text: pa.Array) -> pa.Array:
    letters = pc.utf8_upper(text).to_numpy(zero_copy_only=False).astype("S16").view(np.uint8).reshape(-1, 16)
    sounds = np.zeros(256, np.uint8)
    for digit, group in zip(b"123456", (b"BFPV", b"CGJKQSXZ", b"DT", b"L", b"MN", b"R"), strict=True):
        sounds[list(group)] = digit
    digits = sounds[letters]
    digits = np.where(digits[:, 1:] == digits[:, :-1], 0, digits[:, 1:])
    digits = np.take_along_axis(digits, np.argsort(digits == 0, axis=1, kind="stable")[:, :4], axis=1)
    codes = np.column_stack([letters[:, 0], digits]).view("S5").ravel()
    return only(letters[:, 0] >= ord("A"), pa.array(codes).cast(pa.string()))


class Dice(np.random.Generator):
    """The draws that the tables are made of. All return positions, counted from 0, or text."""

    def chance(self, p: ArrayLike, n: int) -> Mask:
        return self.random(n) < np.asarray(p)

    def pick(self, weight: ArrayLike, n: int) -> Ints:
        return self.choice(np.size(weight), n, p=np.divide(weight, np.sum(weight)))

    def match(self, weight: Floats, group: Ints, wanted: Ints) -> Ints:
        """For each wanted group, one of its members, by weight. An empty group borrows from its neighbour."""
        order = np.argsort(group, kind="stable")
        edges = np.concatenate([[0], np.cumsum(np.bincount(group, weight, wanted.max() + 1))])
        found = np.searchsorted(np.cumsum(weight[order]), self.uniform(edges[wanted], edges[wanted + 1]))
        return order[np.minimum(found, len(order) - 1)]

    def spread(self, n: int, weight: Floats, most: int | None = None) -> Ints:
        """The sorted owners of n rows, in rough proportion to weight, with at most `most` rows to an owner."""
        if most is None:
            return np.sort(self.pick(weight * self.gamma(2, size=len(weight)), n))
        arrival = self.exponential(size=(len(weight), most)).cumsum(axis=1) / weight[:, None]
        return np.sort(np.argsort(arrival, axis=None)[:n] // most)

    def word(self, vocabulary: str, n: int) -> pa.Array:
        return self.word_for([vocabulary], np.zeros(n, np.int64))

    def word_for(self, vocabularies: Sequence[str], which: Ints) -> pa.Array:
        group = np.repeat(np.arange(len(vocabularies)), [v.count("|") + 1 for v in vocabularies])
        return at("|".join(vocabularies), self.match(1 / (slots(group) + 2), group, which))

    def either(self, shares: ArrayLike, *texts: pa.Array) -> pa.Array:
        return pc.choose(self.pick(shares, len(texts[0])), *texts)

    def surname(self, country: Ints) -> pa.Array:
        n, culture = len(country), CULTURE[country]
        coined = cat(self.word(ONSETS, n), self.word(MIDDLES, n), self.word_for(ENDINGS, culture))
        return self.either((1, 9), self.word_for(SURNAMES, culture), coined)

    def person(self, country: Ints) -> pa.Array:
        given = self.word_for(GIVEN, CULTURE[country] * 2 + self.chance(0.4, len(country)))
        return cat(given, " ", self.surname(country))

    def phrase(self, n: int) -> pa.Array:
        first, second, adjective = self.word(NOUNS, n), self.word(NOUNS, n), self.word(ADJECTIVES, n)
        return self.either(
            (3, 2, 3, 2),
            cat("The ", adjective, " ", first),
            cat(first, " of the ", second),
            cat(adjective, " ", first, " ", second),
            cat(self.surname(np.full(n, USA)), "'s ", first),
        )

    def prose(self, n: int) -> pa.Array:
        verb = self.word(" returns to | was cast in | is haunted by | searches for | walked out on ", n)
        return cat(self.person(np.full(n, USA)), verb, self.phrase(n), " in ", self.word(COUNTRY, n), ".")

    def date(self, year: Ints) -> pa.Array:
        return cat(self.integers(1, 29, len(year)), " ", at(MONTHS, self.integers(0, 12, len(year))), " ", year)

    def index(self, n: int) -> pa.Array:
        return only(self.chance(0.05, n), self.word("I|II|III|IV|V", n))

    def md5(self, n: int) -> pa.Array:
        return pa.array(np.frombuffer(self.bytes(16 * n).hex().encode(), "S32")).cast(pa.string())


def zipf(score: Floats, plateau: float) -> Floats:
    """1 / rank by falling score, levelled off over the top `plateau` share so that no fan-out grows with the scale."""
    return 1 / (np.argsort(np.argsort(-score)) / len(score) + plateau)


@dataclass
class Titles:
    """What the other tables need to know of each title. `family` is the first film of a sequel, an episode's series."""

    kind: Ints
    year: Ints
    country: Ints
    genre: Ints
    fame: Floats
    family: Ints
    prequel: Ints  # -1 where there is none
    columns: Columns


def titles(d: Dice, n: int) -> Titles:
    kind = d.pick((26.2, 3.6, 4, 4.7, 0, 0.5, 61), n)
    country, genre = d.pick(COUNTRY_SHARE, n), d.pick([g.share for g in GENRES], n)
    genre[(country == JAPAN) & d.chance(0.3, n)] = ANIMATION
    mean_age, oldest = np.array([(22, 120), (15, 65), (16, 60), (8, 33), (1, 1), (9, 35), (1, 1)])[kind].T
    year = 2013 - d.exponential(mean_age, n).astype(int) % oldest + d.chance(0.01, n) * d.integers(1, 5, n)
    score = d.normal(np.array([1, 0.9, 0.3, 0.3, 0, 0.3, -0.4])[kind] + np.array([g.appeal for g in GENRES])[genre])
    score += 0.4 * (country == USA) + 0.3 * (year > 1990)
    family, prequel = np.arange(n), np.full(n, -1)

    # Well-known titles of one kind, country and genre are strung into franchises.
    known = d.permutation(np.flatnonzero((kind != EPISODE) & (score > np.quantile(score, 0.97)) & d.chance(0.4, n)))
    alike = (kind * 100 + country) * 100 + genre
    known = known[np.argsort(alike[known], kind="stable")]
    part = slots(np.cumsum((np.diff(alike[known], prepend=-1) != 0) | d.chance(0.45, len(known))))
    family[known] = known[np.arange(len(known)) - part]
    prequel[known] = np.where(part > 0, np.roll(known, 1), -1)
    year[known] = np.minimum(year[family[known]] - 3 + 3 * part, 2015)

    episodes, all_series = np.flatnonzero(kind == EPISODE), np.flatnonzero(kind == SERIES)
    series = all_series[d.spread(len(episodes), zipf(score[all_series], 0.002) ** 0.9)]
    per_season = np.maximum(13, np.bincount(series)[series] // np.clip(2014 - year[series], 1, 20) + 1)
    season, number = np.zeros((2, n), np.int64)
    season[episodes], number[episodes] = np.add(np.divmod(slots(series), per_season), 1)
    family[episodes], country[episodes], genre[episodes] = series, country[series], genre[series]
    year[episodes] = year[series] + season[episodes] - 1

    theme = d.word_for([g.titles for g in GENRES], genre)
    text = d.either((15, 1), d.phrase(n), cat(theme, " ", d.word(NOUNS, n)))
    text = pc.if_else(np.isin(np.arange(n), known) & d.chance(0.3, n), theme, text)
    number[known] = part + 1
    text = pc.if_else(prequel >= 0, cat(text.take(family), " ", number), text)
    numbered = (kind == EPISODE) & d.chance(0.75, n)
    text = pc.if_else(numbered & d.chance(0.4, n), cat("(#", season, ".", number, ")"), text)
    end = year + d.geometric(0.3, n) - 1
    return Titles(
        kind,
        year,
        country,
        genre,
        zipf(score, 0.0005),
        family,
        prequel,
        {
            "title": text,
            "imdb_index": d.index(n),
            "kind_id": kind + 1,
            "production_year": only(d.chance(0.97, n), year),
            "imdb_id": pa.nulls(n, pa.int32()),
            "phonetic_code": soundex(text),
            "episode_of_id": only(kind == EPISODE, family + 1),
            "season_nr": only(numbered, season),
            "episode_nr": only(numbered, number),
            "series_years": only(kind == SERIES, cat(year, "-", pc.if_else(end > 2013, "????", cat(end)))),
            "md5sum": d.md5(n),
        },
    )


@dataclass
class People:
    country: Ints
    job: Ints  # a position in role_type
    fame: Floats
    given: pa.Array
    surname: pa.Array
    columns: Columns


def name_codes(d: Dice, given: pa.Array, surname: pa.Array) -> Columns:
    return {
        "name_pcode_cf": soundex(cat(surname, given)),
        "name_pcode_nf": soundex(cat(given, surname)),
        "surname_pcode": soundex(surname),
        "md5sum": d.md5(len(given)),
    }


def people(d: Dice, n: int) -> People:
    country, job = d.pick(COUNTRY_SHARE, n), d.pick(ROLE_SHARE, n)
    female = np.where(job < 2, job == 1, d.chance(np.where(job == COSTUMES, 0.8, 0.25), n))
    given, surname = d.word_for(GIVEN, CULTURE[country] * 2 + female), d.surname(country)
    return People(
        country,
        job,
        zipf(d.normal(0.3 * (job < 2)), 0.0001),
        given,
        surname,
        {
            "name": cat(surname, ", ", given),
            "imdb_index": d.index(n),
            "imdb_id": pa.nulls(n, pa.int32()),
            "gender": only((job < 2) | d.chance(0.3, n), pc.if_else(female, "f", "m")),
            **name_codes(d, given, surname),
        },
    )


def aka_name(d: Dice, n: int, p: People) -> Columns:
    person = d.spread(n, p.fame**0.6)
    given, surname = p.given.take(person), p.surname.take(person)
    given = d.either((1, 2), cat(pc.utf8_slice_codeunits(given, 0, 1), "."), cat(given, " ", d.word(ONSETS, n)))
    return {
        "person_id": person + 1,
        "name": cat(surname, ", ", given),
        "imdb_index": pa.nulls(n, pa.string()),
        **name_codes(d, given, surname),
    }


def aka_title(d: Dice, n: int, t: Titles) -> Columns:
    movie, text = d.spread(n, t.fame**0.9), d.phrase(n)
    same = {name: t.columns[name].take(movie) for name in ("production_year", "season_nr", "episode_nr")}
    named = (t.kind[movie] == EPISODE) & np.isin(t.family[movie], movie)  # episode_of_id refers to aka_title itself
    return {
        "movie_id": movie + 1,
        "title": text,
        "imdb_index": d.index(n),
        "kind_id": t.kind[movie] + 1,
        "production_year": same.pop("production_year"),
        "phonetic_code": soundex(text),
        "episode_of_id": only(named, np.searchsorted(movie, t.family[movie]) + 1),
        **same,
        "note": cat("(", d.word(COUNTRY, n), ")", d.word("| (working title)| (DVD title)| (imdb display title)", n)),
        "md5sum": d.md5(n),
    }


def cast(d: Dice, n: int, characters: int, t: Titles, p: People) -> tuple[Columns, Columns]:
    """char_name and cast_info."""
    stock = [(name, g) for g, genre in enumerate(GENRES) for name in genre.characters.split("|")]
    country = d.pick(COUNTRY_SHARE, characters - len(stock))
    extra = cat(
        d.word(NOUNS, len(country)),
        d.word(" Guard| Owner| Woman| Kid| Salesman", len(country)),
        " #",
        d.geometric(0.2, len(country)),
    )
    names = pa.concat_arrays([pa.array([name for name, _ in stock]), d.either((6, 1), d.person(country), extra)])

    movie = d.spread(n, t.fame**0.6)
    slot, role, genre = slots(movie), d.pick(ROLE_SHARE, n), t.genre[movie]
    home = np.where(d.chance(0.88, n), t.country[movie], d.pick(COUNTRY_SHARE, n))
    job = np.where((role >= 2) & d.chance(0.15, n), d.pick(ROLE_SHARE, n), role)  # some crew are actors by trade
    person = d.match(p.fame**0.8, p.country * 16 + p.job, home * 16 + job)
    directed, first = np.unique(movie[role == DIRECTOR], return_index=True)
    also = np.flatnonzero(np.isin(role, (PRODUCER, WRITER)) & np.isin(movie, directed) & d.chance(0.12, n))
    person[also] = person[role == DIRECTOR][first][np.searchsorted(directed, movie[also])]  # the director's second job
    character = len(stock) + d.match(zipf(d.random(len(country)), 0.0001) ** 0.6, country, t.country[movie])
    typecast = d.match(np.ones(len(stock)), np.array([g for _, g in stock]), genre)
    character = np.where(d.chance(np.where(genre == DOCUMENTARY, 0.8, 0.03), n), typecast, character)

    # Regulars: most of the top credits of an episode or a sequel repeat those of the first of its family.
    head = t.family[movie]
    regular = (slot < np.minimum(np.bincount(movie, minlength=len(t.kind))[head], 12)) & d.chance(0.6, n)
    source = np.where(regular, np.searchsorted(movie, head) + slot, np.arange(n))
    person, role, character = person[source], role[source], character[source]

    acts, voiced = role < 2, (role < 2) & (genre == ANIMATION)
    note = d.word_for(ROLE_NOTES, np.where(d.chance(0.002, n), d.pick(ROLE_SHARE, n), role))  # a few are misfiled
    note = only(d.chance(np.array([0.17, 0.15, 1, 0.9, *[0.1] * 5, 0.95, 0.1])[role], n), note)
    voice = ["(voice)|(voice)|(voice) (uncredited)", "(voice)|(voice: English version)|(voice: Japanese version)"]
    note = pc.if_else(voiced, d.word_for(voice, (t.country[movie] == JAPAN) * 1), note)
    order = np.lexsort((person, role))  # clustered by role and person, so a title's credits are scattered
    credits = {
        "person_id": person + 1,
        "movie_id": movie + 1,
        "person_role_id": only(acts & d.chance(0.87, n), character + 1),
        "note": note,
        "nr_order": only(acts & d.chance(0.55, n), slot + 1),
        "role_id": role + 1,
    }
    return {
        "name": names,
        "imdb_index": pa.nulls(characters, pa.string()),
        "imdb_id": pa.nulls(characters, pa.int32()),
        "name_pcode_nf": soundex(names),
        "surname_pcode": soundex(pc.replace_substring_regex(names, ".* ", "")),
        "md5sum": d.md5(characters),
    }, {name: column.take(order) for name, column in credits.items()}


def keywords(d: Dice, n: int, count: int, t: Titles) -> tuple[Columns, Columns]:
    """keyword and movie_keyword."""
    named = "|".join([KEYWORDS, *(g.keywords for g in GENRES), "sequel|second-part|sequel-to-cult-film"]).split("|")
    coined = d.either((2, 1), d.phrase(4 * count), cat("reference to ", d.person(d.pick(COUNTRY_SHARE, 4 * count))))
    coined = pc.replace_substring(pc.replace_substring_regex(pc.utf8_lower(coined), "^the ", ""), " ", "-")
    words = pc.unique(pa.concat_arrays([pa.array(named), coined]))[:count]
    weight = 1 / (np.arange(count) + 8)
    weight[len(KEYWORDS.split("|")) : len(set(named))] /= 10  # these come mostly from the genre
    words, weight = words.take(shuffle := d.permutation(count)), weight[shuffle]

    movie = d.spread(2 * n, t.fame * (t.fame > 3.5))  # twice too many, as repeats are dropped
    themed = pc.index_in(d.word_for([g.keywords for g in GENRES], t.genre[movie]), words).to_numpy()
    keyword = np.where(d.chance(0.15, 2 * n), themed, d.pick(weight, 2 * n))
    sequels = np.flatnonzero(t.prequel >= 0) * count + words.index("sequel").as_py()
    others = d.permutation(np.setdiff1d(movie * count + keyword, sequels))[: n - len(sequels)]
    movie, keyword = np.divmod(np.union1d(sequels, others), count)
    return {"keyword": words, "phonetic_code": soundex(words)}, {"movie_id": movie + 1, "keyword_id": keyword + 1}


def companies(d: Dice, n: int, count: int, t: Titles) -> tuple[Columns, Columns]:
    """company_name and movie_companies."""
    studios = pa.array(STUDIOS.split("|"))
    country, size = d.pick(COUNTRY_SHARE, count), zipf(d.random(count), 0.0002)
    country[: len(studios)], size[: len(studios)] = USA, 2 * size.max() / (1 + np.arange(len(studios)) / 2)
    trade = d.word(" Productions| Films| Entertainment| Pictures| Film| Media| Television| Studios| Video", count)
    names = cat(d.either((2, 1), d.surname(country), cat(d.word(ADJECTIVES, count), " ", d.word(NOUNS, count))), trade)
    names = pa.concat_arrays([studios, names[len(studios) :]])

    movie, kind = d.spread(n, t.fame**0.65), d.pick((46, 51, 1, 2), n)
    abroad = d.chance(np.where(kind == 0, np.minimum(0.15 * t.fame[movie] ** 0.3, 0.7), 0.12), n)
    market = np.where(abroad, d.pick(COUNTRY_SHARE, n), t.country[movie])
    medium = np.where(t.kind[movie] == MOVIE, d.pick((2, 5, 3, 2, 1, 1), n), d.pick((12, 0, 3, 1, 0.3, 1), n))
    year = np.maximum(
        t.year[movie] + d.pick((2, 68, 20, 7, 3), n) - 1,  # no release before its medium exists
        np.array([1950, 0, 1998, 1980, 2006, 0])[medium] + d.integers(0, 7, n),
    )
    release = cat(
        "(",
        year,
        ") (",
        pc.if_else(d.chance(0.08, n), "worldwide", at(COUNTRY, market)),
        ") (",
        at("TV|theatrical|DVD|VHS|Blu-ray|all media", medium),
        ")",
    )
    credit = d.word("(in association with)|(presents)|(production)|(for)|(as Metro-Goldwyn-Mayer Pictures)", n)
    credit = only(d.chance(np.where(abroad, 0.6, 0.12), n), pc.if_else(abroad, "(co-production)", credit))
    return {
        "name": names,
        "country_code": only((size > 20) | d.chance(0.9, count), at(CODE, country)),
        "imdb_id": pa.nulls(count, pa.int32()),
        "name_pcode_nf": soundex(names),
        "name_pcode_sf": soundex(cat(names, at(CODE, country))),
        "md5sum": d.md5(count),
    }, {
        "movie_id": movie + 1,
        "company_id": d.match(size, country, market) + 1,
        "company_type_id": kind + 1,
        "note": pc.if_else(d.chance(np.where(kind == 0, 0.92, 0.005), n), release, credit),
    }


def facts(owner: str, parts: list[tuple[str, Ints, Any, Any]]) -> Columns:
    """Stacks (info type, owners, info, note or None) into an info table, which is thus clustered by type."""
    return {
        owner: np.concatenate([rows + 1 for _, rows, _, _ in parts]),
        "info_type_id": np.concatenate([np.full(len(rows), INFO[name]) for name, rows, _, _ in parts]),
        "info": pa.concat_arrays([cat(info) for _, _, info, _ in parts]),
        "note": pa.concat_arrays([pa.nulls(len(r), pa.string()) if note is None else note for _, r, _, note in parts]),
    }


def movie_info(d: Dice, n: int, t: Titles) -> Columns:
    def rows(percent: float, skew: float, most: int | None = None) -> tuple[Ints, int]:
        movie = d.spread(int(n * percent / 100), t.fame**skew, most)
        return movie, len(movie)

    def own_first(movie: Ints, own: Ints, shares: ArrayLike) -> Ints:
        return np.where(slots(movie) == 0, own[movie], d.pick(shares, len(movie)))

    m, k = rows(22, 0.6)
    dates = cat(
        at(COUNTRY, own_first(m, t.country, np.sqrt(COUNTRY_SHARE))),
        ":",
        d.date(year := t.year[m] + (slots(m) > 0) * (d.geometric(0.6, k) - 1)),
    )
    note = only(d.chance(0.15, k), d.word("(premiere)|(limited)|(DVD premiere)|(Berlin Film Festival)|(re-release)", k))
    parts = [("release dates", m, dates, pc.if_else((year > 1997) & d.chance(0.03, k), "(internet)", note))]
    for name, percent, own, shares, vocabulary in (
        ("genres", 11, t.genre, [g.share for g in GENRES], "|".join(g.name for g in GENRES)),
        ("countries", 9, t.country, COUNTRY_SHARE, COUNTRY),
        ("languages", 9, t.country, COUNTRY_SHARE, LANGUAGE),
    ):
        m, _ = rows(percent, 0.6, 2)
        parts.append((name, m, at(vocabulary, own_first(m, own, shares)), None))
    for name, percent, skew, most, info in (
        (
            "color info",
            9,
            0.6,
            1,
            lambda m, k: pc.if_else(d.normal(1960, 9, k) > t.year[m], "Black and White", "Color"),
        ),
        ("runtimes", 6, 0.8, 1, lambda m, k: d.poisson(np.where(t.genre[m] == SHORT, 12, 95 - 8 * t.kind[m]))),
        ("budget", 1, 1.2, 1, lambda m, k: cat("$", (t.fame[m] ** 0.7 * d.random(k)).astype(int) + 1, ",000,000")),
        ("certificates", 4, 0.9, None, lambda m, k: cat(d.word(COUNTRY, k), ":", d.word("12|PG|R|16|18|G", k))),
        ("sound mix", 4, 0.7, 2, lambda m, k: d.word_for(["Mono", "Stereo|Dolby Digital|DTS"], (t.year[m] > 1982) * 1)),
        ("tech info", 7, 0.7, None, lambda m, k: d.word("RAT:1.33 : 1|PFM:35 mm|RAT:16:9 HD|OFM:Video", k)),
        ("locations", 5, 0.8, None, lambda m, k: cat(d.surname(t.country[m]), ", ", at(COUNTRY, t.country[m]))),
        ("taglines", 1, 0.9, None, lambda m, k: cat(d.phrase(k), "!")),
        ("plot", 3, 0.6, 2, lambda m, k: cat(d.prose(k), " ", d.prose(k), " ", d.prose(k))),
        ("quotes", 5, 1.1, None, lambda m, k: d.prose(k)),
        ("trivia", 3, 1.1, None, lambda m, k: d.prose(k)),
        ("goofs", 1, 1.3, None, lambda m, k: cat("CONT: ", d.prose(k))),
    ):
        m, k = rows(percent, skew, most)
        parts.append((name, m, info(m, k), None))
    return facts("movie_id", parts)


def movie_info_idx(d: Dice, n: int, t: Titles) -> Columns:
    m = d.spread((n - 260) // 3, t.fame**1.5, 1)
    votes = 5 + (t.fame[m] ** 1.6 * d.lognormal(0, 0.7, len(m))).astype(int)
    mean = 9.7 + 0.7 * (t.kind[m] == EPISODE) - 1.1 * (t.genre[m] == HORROR)
    tenths = np.clip((10 * (mean - d.gamma(5, 0.68, len(m)))).astype(int), 10, 99)
    famous = np.flatnonzero(t.kind[m] == MOVIE)
    famous = famous[np.argsort(-votes[famous], kind="stable")[:1500]]
    ranked = m[famous[np.argsort(-tenths[famous], kind="stable")]]
    return facts(
        "movie_id",
        [
            ("votes distribution", m, cat(*(d.word("0|.|1|2|3", len(m)) for _ in range(10))), None),
            ("votes", m, votes, None),
            ("rating", m, cat(tenths // 10, ".", tenths % 10), None),
            ("top 250 rank", ranked[:250], np.arange(1, 251), None),
            ("bottom 10 rank", ranked[:-11:-1], np.arange(1, 11), None),
        ],
    )


def person_info(d: Dice, n: int, p: People) -> Columns:
    parts = []
    kinds: tuple[tuple[str, int, int | None, Callable[[Ints, int], pa.Array]], ...] = (
        ("birth date", 15, 1, lambda r, k: d.date(1995 - d.gamma(3, 13, k).astype(int))),
        ("birth notes", 13, 1, lambda r, k: cat(d.surname(p.country[r]), ", ", at(COUNTRY, p.country[r]))),
        ("height", 7, 1, lambda r, k: cat(d.normal(np.where(p.job[r] == 1, 167, 180), 7).astype(int), " cm")),
        ("spouse", 6, 3, lambda r, k: d.person(p.country[r])),
        ("nick names", 4, 3, lambda r, k: d.word(ONSETS, k)),
        ("mini biography", 5, 1, lambda r, k: cat(d.prose(k), " ", d.prose(k), " ", d.prose(k))),
        ("trivia", 22, None, lambda r, k: d.prose(k)),
        ("other works", 18, None, lambda r, k: d.phrase(k)),
        ("article", 10, None, lambda r, k: cat('"', d.phrase(k), '", ', d.date(d.integers(1960, 2014, k)))),
    )
    for name, percent, most, info in kinds:
        k = n * percent // 100
        rows = d.spread(k, p.fame**0.9, most)
        author = d.either((1, 2), d.word("Anonymous|Volker Boehm|Publicist", k), d.person(p.country[rows]))
        parts.append((name, rows, info(rows, k), author if name == "mini biography" else None))
    return facts("person_id", parts)


def movie_link(d: Dice, n: int, t: Titles) -> Columns:
    """Links come in pairs, such as "follows" from the later title and "followed by" from the earlier."""
    sequels = np.flatnonzero(t.prequel >= 0)[: n // 3]
    k, weight = n // 2 - len(sequels), t.fame * np.where(t.kind == SERIES, 12, 1)
    one = d.pick(weight, k)
    other = d.match(weight, t.kind, t.kind[one])
    later = np.concatenate([sequels, np.where(t.year[one] > t.year[other], one, other)])
    earlier = np.concatenate([t.prequel[sequels], np.where(t.year[one] > t.year[other], other, one)])
    link = np.concatenate([np.ones(len(sequels), int), 1 + 2 * d.pick((12, 5, 40, 8, 25, 6, 2, 2), k)])
    return {
        "movie_id": np.concatenate([later, earlier]) + 1,
        "linked_movie_id": np.concatenate([earlier, later]) + 1,
        "link_type_id": np.concatenate([link, link + 1]),
    }


def complete_cast(d: Dice, n: int, t: Titles) -> Columns:
    movie = d.spread(n, t.fame**0.9, 2)
    verified = d.chance(np.minimum(0.08 * t.fame[movie] ** 0.3, 0.6), n)
    return {"movie_id": movie + 1, "subject_id": 1 + (slots(movie) + (movie % 4 == 0)) % 2, "status_id": 3 + verified}


def generate(folder: Path, scale: int) -> None:
    """Writes `<table>.parquet` for the 21 tables into `folder`, with `scale` percent of IMDB's rows."""
    if scale < 1:
        raise ValueError(f"scale is a percentage of IMDB's size and must be at least 1, not {scale}")
    folder.mkdir(parents=True, exist_ok=True)

    def write(name: str, columns: Columns) -> None:
        table = pa.table(columns)
        table = table.add_column(0, "id", pa.array(np.arange(1, len(table) + 1)))
        schema = pa.schema((f.name, pa.int32() if pa.types.is_integer(f.type) else f.type) for f in table.schema)
        pq.write_table(table.cast(schema), folder / f"{name}.parquet", row_group_size=1 << 17)

    d, rows = Dice(np.random.PCG64(2013)), {name: count * scale // 100 for name, count in IMDB_ROWS.items()}
    for (name, column), vocabulary in LOOKUPS.items():
        write(name, {column: vocabulary.split("|")})
    t, p = titles(d, rows["title"]), people(d, rows["name"])
    write("title", t.columns)
    write("name", p.columns)
    for entity, link, (entities, links) in (
        ("char_name", "cast_info", cast(d, rows["cast_info"], rows["char_name"], t, p)),
        ("keyword", "movie_keyword", keywords(d, rows["movie_keyword"], rows["keyword"], t)),
        ("company_name", "movie_companies", companies(d, rows["movie_companies"], rows["company_name"], t)),
    ):
        write(entity, entities)
        write(link, links)
    for of_title in (aka_title, movie_info, movie_info_idx, movie_link, complete_cast):
        write(of_title.__name__, of_title(d, rows[of_title.__name__], t))
    for of_person in (aka_name, person_info):
        write(of_person.__name__, of_person(d, rows[of_person.__name__], p))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Write a synthetic stand-in for the Join Order Benchmark's data.")
    parser.add_argument("folder", type=Path)
    parser.add_argument("scale", type=int, help="percent of IMDB's rows: 1 is about 740,000 rows")
    generate(**vars(parser.parse_args()))
