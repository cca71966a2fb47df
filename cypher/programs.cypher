// Programs and their derived types
// The counts are those of the last finished sync. `cfpq-neo4j status` tells whether they are current.
MATCH (program:_Cfpq) WHERE program.text IS NOT NULL
RETURN program.name AS program, program.state AS state, toString(program.synced) AS synced,
  program.types AS types, program.counts AS counts, program.text AS text
ORDER BY program
