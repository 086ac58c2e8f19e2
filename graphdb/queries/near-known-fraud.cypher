// Who is near known fraud? Undecided accounts, by how many of their contacts are labeled fraud.
// @param at_least = 2
// @param limit = 100
MATCH (fraud:User {label: 'fraud'})-[:CONTACT]-(u:User)
WHERE u.label IS NULL
WITH u, count(DISTINCT fraud) AS fraud_contacts
WHERE fraud_contacts >= $at_least
RETURN u.id AS user_id, fraud_contacts, u.risk AS risk
ORDER BY fraud_contacts DESC, user_id LIMIT $limit
