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

// Follow the stored steps. Ids are reused, so each must still have its type, and continue the path or
// have the ends that the proof lists.
WITH source, derived, target, derived._cfpq_proof_ends AS ends,
  coalesce(derived._cfpq_ids, derived._cfpq_proof_ids) AS ids,
  coalesce(derived._cfpq_types, derived._cfpq_proof_types) AS types
WITH source, derived, target, ids, ends,
  reduce(steps = [], i IN range(0, size(coalesce(ids, [])) - 1) | steps + COLLECT {
    MATCH step = (here)-[r]-()
    WHERE id(r) = ids[i] AND type(r) = types[i]
      AND here = CASE WHEN coalesce(derived._cfpq_forward[i], true) THEN startNode(r) ELSE endNode(r) END
      AND (ends IS NULL OR [id(startNode(r)), id(endNode(r))] = ends[2 * i..2 * i + 2])
    RETURN step LIMIT 1
  }) AS steps
WITH source, derived, target, ids, steps,
  size(steps) = size(ids) AND (ends IS NOT NULL
    OR [source] + [step IN steps | nodes(step)[1]] = [step IN steps | nodes(step)[0]] + [target]) AS intact
MATCH stay = (source)
RETURN coalesce(source.id, source.name, elementId(source)) AS source,
  type(derived) AS type,
  coalesce(target.id, target.name, elementId(target)) AS target,
  derived.length AS length,
  CASE
    WHEN ids IS NULL THEN 'not stored: ask `cfpq-neo4j why`'
    WHEN intact THEN 'intact'
    ELSE 'stale: run `cfpq-neo4j sync`'
  END AS status,
  // Browser sets the nodes round a circle in this order, so the arrows do not cross.
  CASE WHEN intact THEN [source] + [step IN steps | nodes(step)[1]] + [target] ELSE [] END AS nodes,
  CASE WHEN intact AND steps = [] THEN [stay] WHEN intact THEN steps ELSE [] END AS witness,
  CASE WHEN intact THEN derived END AS derived
