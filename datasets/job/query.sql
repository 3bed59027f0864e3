-- Who worked most often on titles with the keyword "revenge"?
SELECT name, count(*) AS credits
FROM GRAPH_TABLE (movies
  MATCH (p IS person)-[IS worked_on]->(IS title)-[IS has_keyword]->(k IS keyword WHERE k.keyword = 'revenge')
  COLUMNS (p.id, p.name))
GROUP BY id, name
ORDER BY credits DESC, id
LIMIT 10;
