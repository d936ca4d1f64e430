-- What a restore must know before it reads the dump. It goes into the manifest, so it holds names and sizes alone.
-- The size of a table is asked only where the dump will lock it too.
, sizes AS (
    SELECT coalesce(sum(bytes + coalesce(toast.relpages, 0) * 8192::bigint) FILTER (WHERE bytes > 0), 0) AS bytes
    FROM (SELECT oid, pg_relation_size(oid) AS bytes FROM relations WHERE relkind = 'r' AND has_data OFFSET 0) r
    JOIN pg_class c USING (oid) LEFT JOIN pg_class toast ON toast.oid = c.reltoastrelid),
large_objects AS (SELECT count(*) AS count FROM pg_largeobject_metadata, scope WHERE NOT j ? 'noLargeObjects')
SELECT json_strip_nulls(json_build_object(
    'encoding', pg_encoding_to_char(encoding), 'collate', datcollate, 'ctype', datctype,
    'icuLocale', CASE WHEN row ->> 'datlocprovider' = 'i' THEN coalesce(row ->> 'daticulocale', row ->> 'datlocale') END,
    'icuRules', row ->> 'daticurules',
    'builtinLocale', CASE WHEN row ->> 'datlocprovider' = 'b' THEN row ->> 'datlocale' END,
    'monetary', current_setting('lc_monetary'), 'timeZone', current_setting('TimeZone'),
    'tablespace', (SELECT spcname FROM pg_tablespace WHERE oid = dattablespace AND spcname !~ '^pg_'),
    'owner', pg_get_userbyid(datdba), 'superuser', pg_get_userbyid(10),
    'roles', ARRAY(SELECT rolname FROM involved_roles ORDER BY 1),
    'owners', ARRAY(SELECT rolname FROM involved_roles WHERE oid IN (
        SELECT owner FROM unnamed_objects WHERE selected AND classid <> 'pg_extension'::regclass) ORDER BY 1),
    'extensions', ARRAY(SELECT extname FROM extensions ORDER BY 1),
    'extensionDetails', (
        SELECT json_object_agg(extname, json_build_object('version', extversion, 'schema', nspname, 'dumped', selected))
        FROM extensions JOIN pg_namespace n ON n.oid = extnamespace),
    'undumpedSchemas', ARRAY(
        SELECT DISTINCT nspname FROM relations WHERE selected AND NOT schema_selected ORDER BY 1),
    'noPublicSchema', CASE WHEN to_regnamespace('public') IS NULL THEN true END,
    'renamedPublicSchema', (SELECT nspname FROM schemas WHERE nspname <> 'public' AND selected AND oid IN (
        SELECT objoid FROM pg_init_privs WHERE classoid = 'pg_namespace'::regclass AND privtype = 'i')),
    'tablespaces', ARRAY(SELECT spcname FROM pg_tablespace WHERE spcname !~ '^pg_'
        AND (oid = dattablespace OR oid IN (SELECT reltablespace FROM pg_class)) ORDER BY 1),
    'largeObjects', large_objects.count > 0,
    'locks', (SELECT count(*) FROM pg_class WHERE oid >= 16384) + (SELECT count(*) FROM unnamed_objects)
        + large_objects.count,
    'empty', sizes.bytes = 0 AND large_objects.count = 0, 'estimate', sizes.bytes))
FROM pg_database d, to_jsonb(d) AS row, sizes, large_objects WHERE datname = current_database()
