SELECT id FROM rows WHERE id >= $2::bytea AND id < $3::bytea ORDER BY id LIMIT $4::bigint
