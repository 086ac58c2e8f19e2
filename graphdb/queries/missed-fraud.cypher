// Which known fraud did the model not flag?
// @param limit = 100
MATCH (u:User {label: 'fraud'})
WHERE u.flagged = false
RETURN u.id AS user_id, u.risk AS risk, u.fraud_type AS fraud_type
ORDER BY risk, user_id LIMIT $limit
