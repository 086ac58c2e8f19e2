// Whom should we warn? People who accepted a request from known fraud, and still have it listed.
// @param limit = 100
MATCH (fraud:User {label: 'fraud'})-[request:CONTACT]->(u:User)-[answer:CONTACT]->(fraud)
WHERE coalesce(u.label, '') <> 'fraud' AND coalesce(request.added_at <= answer.added_at, true)
RETURN u.id AS user_id, count(DISTINCT fraud) AS fraud_accepted, max(answer.added_at) AS latest
ORDER BY fraud_accepted DESC, user_id LIMIT $limit
