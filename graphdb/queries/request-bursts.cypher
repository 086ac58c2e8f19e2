// Who added the most contacts in a single day?
// @param at_least = 15
// @param limit = 100
MATCH (u:User)-[c:CONTACT|FORMER_CONTACT]->()
WHERE c.added_at IS NOT NULL
WITH u, date(c.added_at) AS day, count(*) AS added
WHERE added >= $at_least
RETURN u.id AS user_id, day, added, u.risk AS risk, u.label AS label
ORDER BY added DESC, user_id LIMIT $limit
