// How are two accounts connected? The shortest chains of live contacts, up to six long.
// @param id
// @param other_id
MATCH (a:User {id: $id}), (b:User {id: $other_id})
WHERE a <> b
MATCH path = allShortestPaths((a)-[:CONTACT*..6]-(b))
RETURN DISTINCT [u IN nodes(path) | u.id] AS user_ids, length(path) AS steps
LIMIT 10
