-- TPC-H as a property graph. Every table is a vertex table and every foreign key an edge, because a line item relates
-- three things and an edge has only two ends. partsupp is also the edge `supplies`.
CREATE PROPERTY GRAPH tpch
  VERTEX TABLES (
    region KEY (r_regionkey),
    nation KEY (n_nationkey),
    supplier KEY (s_suppkey),
    customer KEY (c_custkey),
    part KEY (p_partkey),
    partsupp KEY (ps_partkey, ps_suppkey),
    orders KEY (o_orderkey),
    lineitem KEY (l_orderkey, l_linenumber)
  )
  EDGE TABLES (
    nation AS in_region
      SOURCE KEY (n_nationkey) REFERENCES nation DESTINATION KEY (n_regionkey) REFERENCES region NO PROPERTIES,
    supplier AS supplier_nation
      SOURCE KEY (s_suppkey) REFERENCES supplier DESTINATION KEY (s_nationkey) REFERENCES nation
      LABEL in_nation NO PROPERTIES,
    customer AS customer_nation
      SOURCE KEY (c_custkey) REFERENCES customer DESTINATION KEY (c_nationkey) REFERENCES nation
      LABEL in_nation NO PROPERTIES,
    orders AS placed_by
      SOURCE KEY (o_orderkey) REFERENCES orders DESTINATION KEY (o_custkey) REFERENCES customer NO PROPERTIES,
    partsupp AS supplies KEY (ps_partkey, ps_suppkey)
      SOURCE KEY (ps_suppkey) REFERENCES supplier DESTINATION KEY (ps_partkey) REFERENCES part,
    lineitem AS in_order
      SOURCE KEY (l_orderkey, l_linenumber) REFERENCES lineitem
      DESTINATION KEY (l_orderkey) REFERENCES orders NO PROPERTIES,
    lineitem AS of_part
      SOURCE KEY (l_orderkey, l_linenumber) REFERENCES lineitem
      DESTINATION KEY (l_partkey) REFERENCES part NO PROPERTIES,
    lineitem AS from_supplier
      SOURCE KEY (l_orderkey, l_linenumber) REFERENCES lineitem
      DESTINATION KEY (l_suppkey) REFERENCES supplier NO PROPERTIES,
    lineitem AS from_stock
      SOURCE KEY (l_orderkey, l_linenumber) REFERENCES lineitem
      DESTINATION KEY (l_partkey, l_suppkey) REFERENCES partsupp NO PROPERTIES
  );
