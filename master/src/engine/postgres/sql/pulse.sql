-- A statement that writes returns only when the standby has everything that it read. $1 is the master.
WITH pulse AS (
    INSERT INTO pulses SELECT $1::bigint, now() WHERE current_setting('synchronous_standby_names') <> ''
    ON CONFLICT (master) DO UPDATE SET made = excluded.made
)
