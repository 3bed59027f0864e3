//! The graph that ordinary joins are planned on.
//!
//! A declared graph drops the rows that make no edge, and joins do not. So in the derived graph every
//! row of every table is a vertex, and each foreign key is an edge from that row. A row that is joined
//! by exactly two of its foreign keys can then be the edge between their vertices.

use std::sync::Arc;

use super::query::ElementQuery;
use super::{Element, End, Graph, Label, TableId};

#[derive(Debug)]
pub(crate) struct Derived {
    pub graph: Arc<Graph>,
    pub foreign_keys: Vec<ForeignKey>,
    /// Edge tables, each with the foreign keys that are its source and its destination.
    pub links: Vec<(TableId, [usize; 2])>,
}

/// A column that refers to the whole key of a vertex table.
#[derive(Debug)]
pub(crate) struct ForeignKey {
    pub from: TableId,
    pub column: String,
    pub to: TableId,
    /// The edge table from the one to the other.
    pub edge: TableId,
}

/// A table's foreign keys past this many are not paired into links.
const PAIRED_KEYS: usize = 12;

/// `element`'s table with all its columns, as it is at the time of a query.
fn plain(
    element: &Element,
    alias: String,
    key: Vec<String>,
    ends: Option<[End; 2]>,
) -> Arc<Element> {
    let properties: Vec<_> = element
        .schema
        .fields()
        .iter()
        .map(|field| Element::column_property(field.name(), field.data_type()))
        .collect();
    let labels = vec![Label { name: alias.clone(), properties: (0..properties.len()).collect() }];
    Arc::new(Element {
        alias,
        table: element.table.clone(),
        schema: Arc::clone(&element.schema),
        is_static: false,
        key,
        ends,
        labels,
        properties,
    })
}

impl Graph {
    pub fn derive(&self) -> &Arc<Derived> {
        self.derived.get_or_init(|| Arc::new(Derived::new(self)))
    }
}

impl Derived {
    fn new(declared: &Graph) -> Self {
        let mut elements: Vec<Arc<Element>> = Vec::new();
        let mut row_of = foldhash::HashMap::default();
        let keyed = |element: &&Arc<Element>| !element.is_edge() && !element.key.is_empty();
        // No join names an implied table or a query.
        let named = || {
            declared.elements.iter().filter(|element| {
                !element.is_implied() && ElementQuery::of(&element.table).is_none()
            })
        };
        for element in named().filter(keyed).chain(named()) {
            row_of.entry(&element.table).or_insert_with(|| {
                let key = if keyed(&element) { element.key.clone() } else { Vec::new() };
                elements.push(plain(element, element.table.table.to_string(), key, None));
                elements.len() - 1
            });
        }

        let (mut foreign_keys, mut written): (Vec<ForeignKey>, Vec<[usize; 2]>) =
            Default::default();
        let reference = |key: &ForeignKey, elements: &[Arc<Element>]| End {
            columns: vec![key.column.clone()],
            vertex: key.to,
            referenced: elements[key.to].key.clone(),
            implies: false,
        };
        for element in named() {
            let (from, mut pair) = (row_of[&element.table], Vec::new());
            for end in element.ends.iter().flatten() {
                let Some(&to) = row_of.get(&declared.elements[end.vertex].table) else { continue };
                let [column] = &end.columns[..] else { continue };
                if end.referenced != elements[to].key
                    || (from == to && end.columns == end.referenced)
                {
                    continue;
                }
                pair.push(
                    foreign_keys
                        .iter()
                        .position(|key| (key.from, &key.column, key.to) == (from, column, to))
                        .unwrap_or_else(|| {
                            let key = ForeignKey {
                                from,
                                column: column.clone(),
                                to,
                                edge: elements.len(),
                            };
                            let source = End {
                                columns: elements[from].key.clone(),
                                vertex: from,
                                referenced: elements[from].key.clone(),
                                implies: false,
                            };
                            elements.push(plain(
                                element,
                                column.clone(),
                                Vec::new(),
                                Some([source, reference(&key, &elements)]),
                            ));
                            foreign_keys.push(key);
                            foreign_keys.len() - 1
                        }),
                );
            }
            written.extend(<[usize; 2]>::try_from(pair));
        }

        let (mut links, mut by_table) =
            (Vec::new(), std::collections::BTreeMap::<_, Vec<_>>::new());
        foreign_keys
            .iter()
            .enumerate()
            .for_each(|(index, key)| by_table.entry(key.from).or_default().push(index));
        for (from, mut keys) in by_table {
            keys.truncate(PAIRED_KEYS);
            for (a, b) in keys
                .iter()
                .enumerate()
                .flat_map(|(index, &b)| keys[..index].iter().map(move |&a| (a, b)))
            {
                // In the direction that was declared, it shares the declared edge's index.
                let pair = if written.contains(&[b, a]) { [b, a] } else { [a, b] };
                let ends = pair.map(|key| reference(&foreign_keys[key], &elements));
                links.push((elements.len(), pair));
                elements.push(plain(
                    &elements[from],
                    elements[from].alias.clone(),
                    Vec::new(),
                    Some(ends),
                ));
            }
        }
        Self {
            graph: Arc::new(Graph {
                elements,
                is_derived: true,
                ..Graph::new(declared.name.clone())
            }),
            foreign_keys,
            links,
        }
    }
}
