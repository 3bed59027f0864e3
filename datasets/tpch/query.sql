-- In which nations do customers buy most from suppliers of their own nation?
SELECT nation, count(*) AS items
FROM GRAPH_TABLE (tpch
  MATCH (n IS nation)<-[IS in_nation]-(IS customer)<-[IS placed_by]-(IS orders)<-[IS in_order]-(l IS lineitem),
        (l)-[IS from_supplier]->(IS supplier)-[IS in_nation]->(n)
  COLUMNS (n.n_name AS nation))
GROUP BY nation
ORDER BY items DESC, nation
LIMIT 5;
