-- Forgets up to $2 commits that are older than $1 seconds, and the pulses of masters that have gone.
WITH silent AS (
    DELETE FROM pulses WHERE master IN (
        SELECT master FROM pulses WHERE made < now() - $1::float8 * interval '1 s' FOR UPDATE SKIP LOCKED
    )
)
DELETE FROM undo USING (
    SELECT id, since FROM undo WHERE made < now() - $1 * interval '1 s'
    ORDER BY made LIMIT $2::bigint FOR UPDATE SKIP LOCKED
) AS old
WHERE undo.id = old.id AND undo.since = old.since
