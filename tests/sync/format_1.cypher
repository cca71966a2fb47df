// A database as format 1 stores it. Every later release must understand it, so never edit this file.
CREATE (ann:Person {name: 'Ann'}), (bob {name: 'Bob'}), (cat {name: 'Cat'})
CREATE (bob)-[first:PARENT {on: date('2001-01-01')}]->(ann), (cat)-[second:PARENT {on: date('2002-01-01')}]->(ann)
CREATE (cat)-[:SIBLING {
  _cfpq: 'family', length: 2,
  _cfpq_ids: [id(second), id(first)], _cfpq_types: ['PARENT', 'PARENT'], _cfpq_forward: [true, false]
}]->(bob)
CREATE (bob)-[:UP {_cfpq: 'family', length: 1}]->(ann), (cat)-[:UP {_cfpq: 'family', length: 1}]->(ann)
CREATE (ann)-[:SELF {_cfpq: 'family', length: 0, _cfpq_ids: [], _cfpq_types: [], _cfpq_forward: []}]->(ann)
CREATE (:_Cfpq {
  name: 'family',
  format: 1,
  text: 'Sibling = :PARENT ^:PARENT; Up = :PARENT[on > $since]; Self = @Person;
         DERIVE :SIBLING FROM Sibling WITHOUT LOOPS UNDIRECTED WITH WITNESS;
         DERIVE :UP FROM Up WITH LENGTH;
         DERIVE :SELF FROM Self WITH WITNESS;',
  file: '/srv/family.cfpq',
  params: '{"since": {"kind": "date", "text": "2000-01-01"}}',
  types: ['SIBLING', 'UP', 'SELF'],
  counts: [1, 2, 1],
  reads: ['PARENT'],
  absent: [],
  state: 'complete',
  synced: datetime('2026-01-02T03:04:05Z'),
  seq: 3
})
