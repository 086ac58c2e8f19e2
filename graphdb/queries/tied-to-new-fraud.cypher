// Who, of any age, is closely tied to newly confirmed fraud? Known fraud makes up much of the
// account's own contact list, and some of it was confirmed lately.
// @rule
// @param days = 14
// @param at_least = 2
// @param share = 0.25
MATCH (new:User {label: 'fraud'})<-[:CONTACT]-(u:User)
WHERE new.labeled_at >= $now - duration({days: $days}) AND NOT coalesce(u.stub, false)
WITH u, count(DISTINCT new) AS newly
WITH u, newly, COUNT { (u)-[:CONTACT]->() } AS contacts,
     COUNT { (u)-[:CONTACT]->(:User {label: 'fraud'}) } AS fraud
WHERE fraud >= $at_least AND fraud >= $share * contacts
RETURN u.id AS user_id,
       fraud + ' of its ' + contacts + ' contacts are known fraud, ' + newly +
       ' confirmed lately.' AS reason
ORDER BY fraud DESC, user_id
