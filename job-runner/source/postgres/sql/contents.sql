-- Where a dump's data is: the kind, the object and its part in a fingerprint, the relation, what follows its name in a
-- COPY or the query that takes its place, and whether the login can read all of it.
-- Columns are in the order of their names, since a restore may put inherited ones elsewhere. Generated ones are computed
-- anew by a restore.
, columns AS (
    SELECT attrelid AS oid, string_agg(format('%I', attname), ', ' ORDER BY attname::text COLLATE "C") AS names
    FROM pg_attribute a
    WHERE attrelid >= 16384 AND attnum > 0 AND NOT attisdropped AND coalesce(to_jsonb(a) ->> 'attgenerated', '') = ''
    GROUP BY attrelid)
SELECT CASE WHEN relkind = 'S' THEN 'sequence' WHEN has_data THEN 'table' ELSE 'definition' END, name, '', name,
    name || coalesce(' (' || names || ')', ''),
    has_table_privilege(r.oid, 'SELECT') AND has_schema_privilege(relnamespace, 'USAGE')
        AND (NOT row_security_active(r.oid) OR current_setting('row_security') = 'on')
FROM relations r LEFT JOIN columns USING (oid) WHERE has_data OR selected AND relkind IN ('r', 'p')
UNION ALL
SELECT 'extension', format('extension %I', extname), name, name, format('(SELECT * FROM %s %s)', name, condition),
    has_table_privilege(t.oid, 'SELECT') AND NOT row_security_active(t.oid)
FROM extension_tables t, scope
WHERE selected AND relkind = 'r' AND NOT no_data
    AND NOT EXISTS (SELECT FROM patterns WHERE list IN ('excludeTables', 'excludeTableData', 'excludeSchemas'))
