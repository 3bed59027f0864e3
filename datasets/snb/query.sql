-- Whose messages get the most likes from their friends?
SELECT firstname, lastname, count(*) AS likes
FROM GRAPH_TABLE (snb
  MATCH (author IS person)<-[IS has_creator]-(IS message)<-[IS likes]-(IS person)-[IS knows]-(author)
  COLUMNS (author.id, author.firstName, author.lastName))
GROUP BY id, firstname, lastname
ORDER BY likes DESC, id
LIMIT 3;
