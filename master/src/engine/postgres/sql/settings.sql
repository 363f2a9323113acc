-- The role's or the server's defaults must not weaken a commit, or hide the warning of a cancelled one.
SET synchronous_commit = on;
SET default_transaction_isolation = 'read committed';
SET client_min_messages = warning;
SET statement_timeout = 0;
-- Each statement is planned once, perhaps while the tables are empty, and always wants their primary keys.
SET plan_cache_mode = force_generic_plan;
SET enable_seqscan = off;
SET enable_bitmapscan = off;
SET enable_hashjoin = off;
SET enable_mergejoin = off;
SET jit = off;
