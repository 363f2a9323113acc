-- Takes row $1 from version $2 to $3 for master $4, with keys $5 and values $6. If the version has moved,
-- that master gets the next turn instead, for $7 seconds. In another's turn, no line comes back.
WITH claim AS (
    INSERT INTO rows AS present (id, version)
    SELECT $1::bytea, $3::bigint WHERE $2::bigint = 0 OR EXISTS (SELECT 1 FROM rows WHERE id = $1)
    ON CONFLICT (id) DO UPDATE SET
        version = CASE WHEN present.version = $2 THEN $3 ELSE present.version END,
        next_master = CASE WHEN present.version <> $2 THEN $4::bigint END,
        next_until = CASE WHEN present.version <> $2 THEN clock_timestamp() + $7::float8 * interval '1 s' END
    WHERE present.next_master IS NULL
        OR present.next_master = $4
        OR present.next_until NOT BETWEEN clock_timestamp() AND clock_timestamp() + $7 * interval '1 s'
    RETURNING next_master IS NULL AS is_won
), given AS (
    SELECT * FROM unnest($5::bytea[], $6::bytea[]) WITH ORDINALITY AS given (key, value, place)
    WHERE (SELECT is_won FROM claim)
), logged AS (
    INSERT INTO undo
    SELECT $1, $2, $3, now(), $5,
        ARRAY(SELECT (SELECT value FROM cells WHERE cells.key = given.key) FROM given ORDER BY place)
    FROM claim WHERE is_won
    RETURNING olds
), removed AS (
    DELETE FROM cells WHERE key = ANY (ARRAY(SELECT key FROM given WHERE value IS NULL))
), written AS (
    INSERT INTO cells SELECT key, value FROM given WHERE value IS NOT NULL
    ON CONFLICT (key) DO UPDATE SET value = excluded.value
)
SELECT (SELECT olds FROM logged) FROM claim
