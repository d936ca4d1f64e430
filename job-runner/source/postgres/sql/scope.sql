-- The start of every query about a database's own objects. $1 says what a dump holds; see scope.h.
WITH RECURSIVE
scope AS (
    SELECT j, j ? 'noData' AS no_data, j ? 'noUnloggedData' AS no_unlogged_data, j ? 'noPublications' AS no_publications
    FROM (SELECT $1::jsonb) AS given (j)),
patterns AS (
    SELECT p ->> 'list' AS list, p ->> 'schemaExpression' AS schema, p ->> 'nameExpression' AS name,
        p ? 'children' AS children
    FROM scope, jsonb_array_elements(j -> 'patterns') p),
lists AS (
    SELECT coalesce(bool_or(list = 'tables'), false) AS by_table, coalesce(bool_or(list = 'schemas'), false) AS by_schema,
        coalesce(bool_or(list = 'extensions'), false) AS by_extension,
        coalesce(bool_and(list NOT IN ('tables', 'schemas', 'extensions')), true) AS everything
    FROM patterns),
-- What an extension brings, or another object makes by itself, such as an array type.
implied AS (
    SELECT classid, objid FROM pg_depend
    WHERE objid >= 16384 AND (deptype = 'e' OR deptype = 'i' AND classid <> 'pg_class'::regclass)),
schemas AS (
    SELECT n.oid, nspname, nspowner, nspacl,
        NOT by_table
        AND (NOT by_schema OR EXISTS (SELECT FROM patterns WHERE list = 'schemas' AND nspname ~ name))
        AND NOT EXISTS (SELECT FROM patterns WHERE list = 'excludeSchemas' AND nspname ~ name) AS selected
    FROM pg_namespace n, lists WHERE nspname !~ '^pg_' AND nspname <> 'information_schema'),
all_relations AS (
    SELECT c.oid, relname, relkind, relnamespace, relowner, relacl, relpersistence, nspname, s.selected AS schema_selected
    FROM pg_class c JOIN schemas s ON s.oid = relnamespace
    WHERE relkind IN ('r', 'p', 'v', 'm', 'f', 'S')
        AND c.oid NOT IN (SELECT objid FROM implied WHERE classid = 'pg_class'::regclass)),
-- A pattern with no schema means what the dump's search path showed.
visible AS (
    SELECT DISTINCT ON (relname) r.oid
    FROM all_relations r
    JOIN (SELECT p.* FROM scope, jsonb_array_elements_text(j -> 'searchPath') WITH ORDINALITY AS p (name, place)) path
        ON path.name = nspname
    ORDER BY relname, place),
matches AS (
    SELECT list, children, r.oid FROM patterns, all_relations r
    WHERE list IN ('tables', 'excludeTables', 'excludeTableData') AND relname ~ name
        AND coalesce(nspname ~ schema, r.oid IN (SELECT oid FROM visible))
    UNION
    SELECT list, true, inhrelid FROM matches JOIN pg_inherits ON inhparent = matches.oid WHERE children),
named_relations AS (
    SELECT r.*, CASE WHEN by_table THEN r.oid IN (SELECT oid FROM matches WHERE list = 'tables') ELSE schema_selected END
        AND r.oid NOT IN (SELECT oid FROM matches WHERE list = 'excludeTables') AS named
    FROM all_relations r, lists),
-- A column's sequence goes with its table.
column_sequences AS (
    SELECT objid, deptype = 'i' AS is_identity, named AS table_named
    FROM pg_depend JOIN named_relations ON oid = refobjid
    WHERE classid = 'pg_class'::regclass AND refclassid = 'pg_class'::regclass AND refobjsubid > 0
        AND deptype IN ('a', 'i')),
relations AS (
    SELECT r.*, format('%I.%I', nspname, relname) AS name, selected,
        selected AND relkind IN ('r', 'S') AND NOT no_data AND NOT (no_unlogged_data AND relpersistence = 'u')
        AND r.oid NOT IN (SELECT oid FROM matches WHERE list = 'excludeTableData') AS has_data
    FROM named_relations r LEFT JOIN column_sequences ON objid = r.oid AND relkind = 'S', scope,
    LATERAL (SELECT CASE WHEN is_identity THEN table_named ELSE named OR coalesce(table_named, false) END) s (selected)),
extensions AS (
    SELECT e.oid, e.extname, e.extowner, e.extnamespace, e.extversion, e.extconfig, e.extcondition,
        CASE WHEN by_extension THEN EXISTS (SELECT FROM patterns WHERE list = 'extensions' AND extname ~ name)
            ELSE everything END
        AND NOT EXISTS (SELECT FROM patterns WHERE list = 'excludeExtensions' AND extname ~ name) AS selected
    FROM pg_extension e, lists WHERE extname <> 'plpgsql'),
-- The tables whose rows an extension asks to have dumped.
extension_tables AS (
    SELECT e.oid AS extension, extname, selected, c.oid, relkind, format('%I.%I', nspname, relname) AS name, condition
    FROM extensions e, unnest(extconfig, extcondition) AS t (oid, condition)
    JOIN pg_class c ON c.oid = t.oid JOIN pg_namespace n ON n.oid = relnamespace),
-- `acl_kind` is the argument of acldefault.
other_objects (classid, objid, namespace, owner, acl, acl_kind) AS (
    SELECT tableoid, oid, pronamespace, proowner, proacl, 'f' FROM pg_proc
    UNION ALL SELECT tableoid, oid, typnamespace, typowner, typacl, 'T' FROM pg_type
    UNION ALL SELECT tableoid, oid, collnamespace, collowner, NULL, NULL FROM pg_collation
    UNION ALL SELECT tableoid, oid, connamespace, conowner, NULL, NULL FROM pg_conversion
    UNION ALL SELECT tableoid, oid, oprnamespace, oprowner, NULL, NULL FROM pg_operator WHERE oprcode <> 0
    UNION ALL SELECT tableoid, oid, opcnamespace, opcowner, NULL, NULL FROM pg_opclass
    UNION ALL SELECT tableoid, oid, opfnamespace, opfowner, NULL, NULL FROM pg_opfamily
    UNION ALL SELECT tableoid, oid, cfgnamespace, cfgowner, NULL, NULL FROM pg_ts_config
    UNION ALL SELECT tableoid, oid, dictnamespace, dictowner, NULL, NULL FROM pg_ts_dict
    UNION ALL SELECT tableoid, oid, prsnamespace, NULL, NULL, NULL FROM pg_ts_parser
    UNION ALL SELECT tableoid, oid, tmplnamespace, NULL, NULL, NULL FROM pg_ts_template
    UNION ALL SELECT tableoid, oid, NULL, lanowner, lanacl, 'l' FROM pg_language
    UNION ALL SELECT tableoid, oid, NULL, fdwowner, fdwacl, 'F' FROM pg_foreign_data_wrapper
    UNION ALL SELECT tableoid, oid, NULL, srvowner, srvacl, 'S' FROM pg_foreign_server
    UNION ALL SELECT tableoid, oid, NULL, evtowner, NULL, NULL FROM pg_event_trigger
    UNION ALL SELECT tableoid, oid, NULL, pubowner, NULL, NULL FROM pg_publication
    UNION ALL SELECT tableoid, oid, NULL, NULL, NULL, NULL FROM pg_cast
    UNION ALL SELECT tableoid, oid, NULL, NULL, NULL, NULL FROM pg_transform
    UNION ALL SELECT tableoid, oid, NULL, NULL, NULL, NULL FROM pg_am),
unnamed_objects (classid, objid, namespace, owner, acl, acl_kind, selected) AS (
    SELECT 'pg_class'::regclass::oid, oid, relnamespace, relowner, relacl, CASE relkind WHEN 'S' THEN 's' ELSE 'r' END,
        selected
    FROM relations
    UNION ALL
    SELECT 'pg_namespace'::regclass, oid, NULL, nspowner, nspacl, 'n', selected FROM schemas
    WHERE oid NOT IN (SELECT objid FROM implied WHERE classid = 'pg_namespace'::regclass)
    UNION ALL
    SELECT 'pg_extension'::regclass, oid, NULL, extowner, NULL, NULL, selected FROM extensions
    UNION ALL
    SELECT o.*, coalesce(s.selected, everything AND NOT (no_publications AND classid = 'pg_publication'::regclass))
    FROM other_objects o LEFT JOIN schemas s ON s.oid = namespace, lists, scope
    WHERE objid >= 16384 AND (namespace IS NULL OR s.oid IS NOT NULL)
        AND (classid, objid) NOT IN (SELECT classid, objid FROM implied)),
-- All that stands by itself, and is not a part of a table. `name` is what a fingerprint and a plan call it.
objects AS (
    SELECT o.*, i.type, i.identity,
        CASE WHEN classid = 'pg_class'::regclass THEN i.identity
            -- Older servers have one more word here.
            WHEN i.type = 'transform' THEN 'transform ' || replace(i.identity, ' on language ', ' language ')
            ELSE i.type || ' ' || i.identity END AS name
    FROM unnamed_objects o, pg_identify_object(classid, objid, 0) i),
-- The roles that the objects and the database itself name.
involved_roles AS (
    SELECT oid, rolname FROM pg_roles WHERE rolname !~ '^pg_' AND oid IN (
        SELECT refobjid FROM pg_shdepend, pg_database d
        WHERE datname = current_database() AND refclassid = 'pg_authid'::regclass
            AND (dbid = d.oid OR classid = 'pg_database'::regclass AND objid = d.oid)
        UNION SELECT owner FROM unnamed_objects
        UNION SELECT datdba FROM pg_database WHERE datname = current_database()
        UNION SELECT setrole FROM pg_db_role_setting JOIN pg_database d ON d.oid = setdatabase
            WHERE datname = current_database()))
