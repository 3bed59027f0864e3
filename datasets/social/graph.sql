CREATE PROPERTY GRAPH social
  VERTEX TABLES (
    person KEY (id) PROPERTIES (id, name, born),
    city KEY (id),
    post KEY (id)
      LABEL post PROPERTIES (id, title)
      LABEL message PROPERTIES (id, title AS content),
    comment KEY (id)
      LABEL comment PROPERTIES (id, body)
      LABEL message PROPERTIES (id, body AS content)
  )
  EDGE TABLES (
    knows
      SOURCE KEY (src) REFERENCES person DESTINATION KEY (dst) REFERENCES person
      PROPERTIES (since),
    likes
      SOURCE KEY (person_id) REFERENCES person DESTINATION KEY (post_id) REFERENCES post
      NO PROPERTIES,
    transfer KEY (id)
      SOURCE KEY (src) REFERENCES person DESTINATION KEY (dst) REFERENCES person
      LABEL paid PROPERTIES (id, amount, day),
    -- A foreign-key column is an edge too.
    person AS lives_in
      SOURCE KEY (id) REFERENCES person DESTINATION KEY (city_id) REFERENCES city
      NO PROPERTIES,
    post AS wrote_post
      SOURCE KEY (author_id) REFERENCES person DESTINATION KEY (id) REFERENCES post
      LABEL wrote NO PROPERTIES,
    comment AS wrote_comment
      SOURCE KEY (author_id) REFERENCES person DESTINATION KEY (id) REFERENCES comment
      LABEL wrote NO PROPERTIES,
    comment AS reply_to
      SOURCE KEY (id) REFERENCES comment DESTINATION KEY (post_id) REFERENCES post
      NO PROPERTIES
  );
