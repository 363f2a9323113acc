-- For each row of $2: its version, and up to $4 commits since the version in $3.
SELECT
    asked.place,
    coalesce((SELECT version FROM rows WHERE rows.id = asked.id), 0),
    (extract(epoch FROM clock_timestamp()) * 1000)::bigint,
    later.since, later.until, later.keys, later.olds
FROM unnest($2::bytea[], $3::bigint[]) WITH ORDINALITY AS asked (id, seen, place)
LEFT JOIN LATERAL (
    SELECT * FROM undo WHERE undo.id = asked.id AND undo.since >= asked.seen ORDER BY since LIMIT $4::bigint
) AS later ON true
