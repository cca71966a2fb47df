// Programs and their derived types
// This tells how each last sync ended. The data may have changed since: `cfpq-neo4j status` checks that.
MATCH (program:_Cfpq) WHERE program.text IS NOT NULL
RETURN program.name AS program,
  CASE program.state
    WHEN 'complete' THEN 'matched the data when it ended'
    WHEN 'followed' THEN 'followed only the changes that were named to it'
    WHEN 'behind' THEN 'ended behind the data'
    ELSE 'is still writing, or was interrupted'
  END AS lastSync,
  toString(program.synced) AS synced, program.types AS types, program.counts AS counts,
  program.labels AS labels, program.node_properties AS nodeProperties, program.text AS text
ORDER BY program
