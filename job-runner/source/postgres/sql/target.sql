-- The state of a target database that exists.
, others AS (
    SELECT usesysid FROM pg_stat_activity
    WHERE datname = current_database() AND pid <> pg_backend_pid() AND usesysid IS NOT NULL)
SELECT json_strip_nulls(json_build_object(
    'encoding', pg_encoding_to_char(encoding), 'collate', datcollate, 'ctype', datctype,
    'icuLocale', CASE WHEN row ->> 'datlocprovider' = 'i' THEN coalesce(row ->> 'daticulocale', row ->> 'datlocale') END,
    'icuRules', row ->> 'daticurules',
    'builtinLocale', CASE WHEN row ->> 'datlocprovider' = 'b' THEN row ->> 'datlocale' END,
    'owner', pg_get_userbyid(datdba), 'owned', pg_has_role(datdba, 'USAGE'),
    'mayCreate', has_database_privilege(d.oid, 'CREATE')
        OR EXISTS (SELECT FROM schemas WHERE has_schema_privilege(oid, 'CREATE')),
    'hasOwnGrants', datacl IS NOT NULL,
    'extensions', ARRAY(SELECT extname FROM extensions),
    -- What an administrator puts into every new database, and the schema of an extension, is no data.
    'holdsData', EXISTS (SELECT FROM pg_largeobject_metadata) OR EXISTS (
        SELECT FROM unnamed_objects o
        WHERE classid <> 'pg_extension'::regclass
            AND NOT (classid = 'pg_namespace'::regclass AND objid IN (
                SELECT extnamespace FROM extensions UNION ALL SELECT oid FROM schemas WHERE nspname = 'public'))
            AND (pg_has_role(coalesce(owner, 10), 'USAGE') OR classid = 'pg_class'::regclass AND namespace IN (
                SELECT oid FROM schemas WHERE has_schema_privilege(oid, 'CREATE') OR NOT pg_has_role(datdba, 'USAGE')))),
    'largeObjects', (SELECT count(*) FROM pg_largeobject_metadata),
    'largeObjectOwner', (
        SELECT pg_get_userbyid(lomowner) FROM pg_largeobject_metadata WHERE NOT pg_has_role(lomowner, 'USAGE') LIMIT 1),
    'locks', (SELECT count(*) FROM (SELECT DISTINCT classid, objid FROM pg_depend WHERE objid >= 16384) o)
        + (SELECT count(*) FROM pg_largeobject_metadata),
    'sessions', (SELECT count(*) FROM others),
    'mayEndSessions', NOT EXISTS (SELECT FROM others JOIN pg_roles r ON r.oid = usesysid
        WHERE NOT pg_has_role(r.oid, 'USAGE') AND (r.rolsuper OR NOT pg_has_role('pg_signal_backend', 'USAGE'))),
    'slots', ARRAY(SELECT slot_name FROM pg_replication_slots WHERE database = datname),
    'subscriptions', ARRAY(SELECT subname FROM pg_subscription WHERE subdbid = d.oid),
    'prepared', EXISTS (SELECT FROM pg_prepared_xacts WHERE database = datname),
    'tableWithPolicy', (SELECT name FROM relations JOIN pg_class c USING (oid) WHERE selected AND relrowsecurity LIMIT 1)))
FROM pg_database d, to_jsonb(d) AS row WHERE datname = current_database()
