-- The Join Order Benchmark's schema as a property graph, for the IMDB tables or those that bench/movies.py writes.
-- Each of the 27 foreign keys is an end of some edge.
--
-- Things and lookup tables are vertices. A table that relates two things is an edge between them. An edge has only two
-- ends, so tables with more foreign keys need a choice:
--
-- * Where the third key only classifies the row (movie_companies, movie_link, complete_cast), it stays a property of
--   the edge, and a second alias of the table leads to the lookup table. Edges from one row have the same `id`.
-- * cast_info relates three things (a person, a title, a character) and a role. Most questions want only person and
--   title, so it is the edge `worked_on`. It is also the vertex `credit`, with an edge for each foreign key, because
--   "who played this character in this title" needs all the ends of one row.
--
-- With no LABEL clause, an element's label is its alias.
CREATE PROPERTY GRAPH movies
  VERTEX TABLES (
    title KEY (id),
    name AS person KEY (id),
    char_name AS persona KEY (id),
    company_name AS company KEY (id),
    keyword KEY (id),
    aka_name KEY (id),
    aka_title KEY (id),
    cast_info AS credit KEY (id),
    kind_type KEY (id),
    role_type KEY (id),
    info_type KEY (id),
    link_type KEY (id),
    company_type KEY (id),
    comp_cast_type KEY (id)
  )
  EDGE TABLES (
    -- Tables that relate two things.
    cast_info AS worked_on KEY (id)
      SOURCE KEY (person_id) REFERENCES person (id) DESTINATION KEY (movie_id) REFERENCES title (id),
    movie_keyword AS has_keyword KEY (id)
      SOURCE KEY (movie_id) REFERENCES title (id) DESTINATION KEY (keyword_id) REFERENCES keyword (id),
    movie_companies AS has_company KEY (id)
      SOURCE KEY (movie_id) REFERENCES title (id) DESTINATION KEY (company_id) REFERENCES company (id),
    movie_link AS links_to KEY (id)
      SOURCE KEY (movie_id) REFERENCES title (id) DESTINATION KEY (linked_movie_id) REFERENCES title (id),
    movie_info AS has_info KEY (id)
      SOURCE KEY (movie_id) REFERENCES title (id) DESTINATION KEY (info_type_id) REFERENCES info_type (id),
    movie_info_idx AS has_score KEY (id)
      SOURCE KEY (movie_id) REFERENCES title (id) DESTINATION KEY (info_type_id) REFERENCES info_type (id),
    person_info AS has_detail KEY (id)
      SOURCE KEY (person_id) REFERENCES person (id) DESTINATION KEY (info_type_id) REFERENCES info_type (id),
    complete_cast AS has_listing KEY (id)
      SOURCE KEY (movie_id) REFERENCES title (id) DESTINATION KEY (subject_id) REFERENCES comp_cast_type (id),

    -- Their third foreign keys.
    movie_companies AS has_company_type KEY (id)
      SOURCE KEY (movie_id) REFERENCES title (id) DESTINATION KEY (company_type_id) REFERENCES company_type (id),
    movie_link AS has_link_type KEY (id)
      SOURCE KEY (movie_id) REFERENCES title (id) DESTINATION KEY (link_type_id) REFERENCES link_type (id),
    complete_cast AS has_listing_status KEY (id)
      SOURCE KEY (movie_id) REFERENCES title (id) DESTINATION KEY (status_id) REFERENCES comp_cast_type (id),

    -- Foreign keys of vertex tables. person_role_id and episode_of_id are often NULL, which makes no edge.
    cast_info AS credit_person KEY (id)
      SOURCE KEY (id) REFERENCES credit (id) DESTINATION KEY (person_id) REFERENCES person (id) NO PROPERTIES,
    cast_info AS credit_title KEY (id)
      SOURCE KEY (id) REFERENCES credit (id) DESTINATION KEY (movie_id) REFERENCES title (id) NO PROPERTIES,
    cast_info AS credit_persona KEY (id)
      SOURCE KEY (id) REFERENCES credit (id) DESTINATION KEY (person_role_id) REFERENCES persona (id) NO PROPERTIES,
    cast_info AS credit_role KEY (id)
      SOURCE KEY (id) REFERENCES credit (id) DESTINATION KEY (role_id) REFERENCES role_type (id) NO PROPERTIES,
    title AS of_kind KEY (id)
      SOURCE KEY (id) REFERENCES title (id) DESTINATION KEY (kind_id) REFERENCES kind_type (id) NO PROPERTIES,
    title AS episode_of KEY (id)
      SOURCE KEY (id) REFERENCES title (id) DESTINATION KEY (episode_of_id) REFERENCES title (id) NO PROPERTIES,
    aka_name AS name_of KEY (id)
      SOURCE KEY (id) REFERENCES aka_name (id) DESTINATION KEY (person_id) REFERENCES person (id) NO PROPERTIES,
    aka_title AS title_of KEY (id)
      SOURCE KEY (id) REFERENCES aka_title (id) DESTINATION KEY (movie_id) REFERENCES title (id) NO PROPERTIES,
    aka_title AS aka_of_kind KEY (id)
      SOURCE KEY (id) REFERENCES aka_title (id) DESTINATION KEY (kind_id) REFERENCES kind_type (id) NO PROPERTIES,
    aka_title AS aka_episode_of KEY (id)
      SOURCE KEY (id) REFERENCES aka_title (id) DESTINATION KEY (episode_of_id) REFERENCES aka_title (id) NO PROPERTIES
  );
