-- Whom can Ada reach through people who know one another, in how few steps, and where do they live?
SELECT name, steps, city
FROM GRAPH_TABLE (social
  MATCH p = ANY SHORTEST (a IS person WHERE a.name = 'Ada')-[IS knows]->+(b IS person),
        (b)-[IS lives_in]->(c IS city)
  WHERE a <> b
  COLUMNS (b.name, path_length(p) AS steps, c.name AS city))
ORDER BY steps, name;
