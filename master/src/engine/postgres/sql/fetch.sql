-- From one snapshot: the version of row $1, up to $3 commits since version $2, the last $7 cells from key
-- $4 up to $5, and the first $8 from $5 up to $6.
(SELECT 0, NULL::bytea, NULL::bytea, version, NULL::bigint, NULL::bytea[], NULL::bytea[]
    FROM rows WHERE id = $1::bytea)
UNION ALL
(SELECT 1, NULL, NULL, since, until, keys, olds
    FROM undo WHERE id = $1 AND since >= $2::bigint ORDER BY since LIMIT $3::bigint)
UNION ALL
(SELECT 2, key, value, NULL, NULL, NULL, NULL
    FROM cells WHERE key >= $4::bytea AND key < $5::bytea ORDER BY key DESC LIMIT $7::bigint)
UNION ALL
(SELECT 2, key, value, NULL, NULL, NULL, NULL
    FROM cells WHERE key >= $5 AND key < $6::bytea ORDER BY key LIMIT $8::bigint)
