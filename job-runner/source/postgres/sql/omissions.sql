-- What the server has and pg_dump will pass over without failing: a sentence with %s for the names, and the names.
, omitted (sentence, name) AS (
    SELECT 'a standby has no rows of unlogged tables, so the backup lacks those of %s; back up the primary to save them',
        name
    FROM relations
    WHERE selected AND relkind = 'r' AND relpersistence = 'u' AND pg_is_in_recovery()
        AND oid NOT IN (SELECT oid FROM matches WHERE list = 'excludeTableData')
    UNION ALL
    SELECT 'only a superuser can save subscriptions, so the backup lacks %s; --no-subscriptions in extraArgs accepts that',
        format('%I', subname)
    FROM pg_subscription JOIN pg_database d ON d.oid = subdbid, lists, scope
    WHERE datname = current_database() AND everything AND NOT j ? 'noSubscriptions'
        AND current_setting('is_superuser') = 'off'
    UNION ALL
    SELECT 'the user may not see the options of the user mappings %s, so the backup lacks them',
        format('of %I on %I', usename, srvname)
    FROM pg_user_mappings, lists
    WHERE umoptions IS NULL AND everything AND current_setting('is_superuser') = 'off' AND usename <> current_user
    UNION ALL
    SELECT 'the backup lacks %s, which pg_dump leaves out as invalid; rebuild or drop each', 'index ' || indexrelid::regclass
    FROM pg_index JOIN relations r ON r.oid = indrelid WHERE selected AND NOT indisvalid AND relkind <> 'p'
    UNION ALL
    SELECT 'pg_dump saves nothing in a system schema, so the backup lacks %s', i.type || ' ' || i.identity
    FROM (SELECT classid, objid, namespace FROM other_objects
        UNION ALL SELECT tableoid, oid, relnamespace FROM pg_class WHERE relkind IN ('r', 'p', 'v', 'm', 'f', 'S')) o,
        pg_identify_object(classid, objid, 0) i, lists
    WHERE everything AND objid >= 16384 AND classid <> 'pg_collation'::regclass
        AND namespace = 'pg_catalog'::regnamespace AND (classid, objid) NOT IN (SELECT classid, objid FROM implied))
SELECT replace(sentence, '%s', array_to_string((array_agg(name ORDER BY name))[1:5], ', ')
    || CASE WHEN count(*) > 5 THEN format(' and %s more', count(*) - 5) ELSE '' END)
FROM omitted GROUP BY sentence
