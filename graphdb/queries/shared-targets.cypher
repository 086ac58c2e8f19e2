// Who works from the same list as this account? Others that added the same people.
// @param id
// @param at_least = 3
// @param limit = 100
MATCH (start:User {id: $id})-[:CONTACT|FORMER_CONTACT]->(target:User)
MATCH (u:User)-[:CONTACT|FORMER_CONTACT]->(target)
WHERE u <> start
WITH u, count(DISTINCT target) AS shared
WHERE shared >= $at_least
RETURN u.id AS user_id, shared, u.risk AS risk, u.label AS label
ORDER BY shared DESC, user_id LIMIT $limit
