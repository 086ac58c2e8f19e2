// Who sends many requests that almost nobody accepts?
// @param requests = 20
// @param accepted_share = 0.2
// @param limit = 100
MATCH (u:User)-[:CONTACT|FORMER_CONTACT]->(other:User)
WITH u, collect(DISTINCT other) AS asked
WHERE size(asked) >= $requests
WITH u, size(asked) AS requests,
     size([other IN asked WHERE EXISTS { (other)-[:CONTACT|FORMER_CONTACT]->(u) }]) AS accepted
WHERE accepted <= $accepted_share * requests
RETURN u.id AS user_id, requests, accepted, u.risk AS risk, u.label AS label
ORDER BY requests DESC, user_id LIMIT $limit
