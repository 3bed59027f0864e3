CREATE TABLE v (id BIGINT, name VARCHAR, team INT) AS VALUES
  (3, 'cy', 7), (1, 'ada', NULL), (2, 'a name that is not inline', 5), (4, NULL, 7);
CREATE TABLE e (src BIGINT, dst BIGINT, w DOUBLE) AS VALUES
  (2, 3, 1.5), (1, 2, 0.5), (1, 3, NULL), (3, 9, 2.5), (NULL, 4, 3.5);
CREATE PROPERTY GRAPH g VERTEX TABLES (v KEY (id)) EDGE TABLES (
  e SOURCE KEY (src) REFERENCES v DESTINATION KEY (dst) REFERENCES v,
  v AS peer SOURCE KEY (id) REFERENCES v (id) DESTINATION KEY (team) REFERENCES v (team));
