// Witnesses between two nodes
// Put the two keys, in quotes, in place of the parameters below, or set those with :param first.
WITH toString($source) AS sourceKey, toString($target) AS targetKey
MATCH (one) WHERE toStringOrNull(coalesce(one.id, one.name, elementId(one))) = sourceKey
MATCH (one)-[derived]-(other)
WHERE toStringOrNull(coalesce(other.id, other.name, elementId(other))) = targetKey
  AND derived._cfpq IS NOT NULL
  // An UNDIRECTED type may be stored the other way round.
  AND (startNode(derived) = one OR NOT EXISTS {
    (one)-[ahead]->(other) WHERE type(ahead) = type(derived) AND ahead._cfpq IS NOT NULL
  })
WITH DISTINCT startNode(derived) AS source, derived, endNode(derived) AS target

// Follow the stored steps. Ids are reused, so each must still have its type and continue the path.
WITH source, derived, target,
  reduce(steps = [], i IN range(0, size(coalesce(derived._cfpq_ids, [])) - 1) | steps + COLLECT {
    MATCH step = (here)-[r]-()
    WHERE id(r) = derived._cfpq_ids[i] AND type(r) = derived._cfpq_types[i]
      AND here = CASE WHEN derived._cfpq_forward[i] THEN startNode(r) ELSE endNode(r) END
    RETURN step LIMIT 1
  }) AS steps
WITH source, derived, target, steps,
  size(steps) = size(derived._cfpq_ids)
    AND [source] + [step IN steps | nodes(step)[1]] = [step IN steps | nodes(step)[0]] + [target] AS intact
MATCH stay = (source)
RETURN coalesce(source.id, source.name, elementId(source)) AS source,
  type(derived) AS type,
  coalesce(target.id, target.name, elementId(target)) AS target,
  derived.length AS length,
  CASE
    WHEN derived._cfpq_ids IS NULL THEN 'not stored: ask `cfpq-neo4j path`'
    WHEN intact THEN 'intact'
    ELSE 'stale: run `cfpq-neo4j sync`'
  END AS status,
  CASE WHEN intact AND steps = [] THEN [stay] WHEN intact THEN steps ELSE [] END AS witness
