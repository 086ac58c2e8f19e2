// Whom do people accept and then delete?
// @param at_least = 3
// @param limit = 100
MATCH (other:User)-[:FORMER_CONTACT]->(u:User)
WHERE NOT (other)-[:CONTACT]->(u)
WITH u, count(DISTINCT other) AS deleted_by
WHERE deleted_by >= $at_least
RETURN u.id AS user_id, deleted_by, COUNT { (u)<-[:CONTACT]-() } AS kept_by, u.risk AS risk
ORDER BY deleted_by DESC, user_id LIMIT $limit
