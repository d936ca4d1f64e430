-- How to make room for a dump in a database that exists, and keep what the dump does not hold. Each row is an action, a
-- name and two texts; clearing.c says what each action means.
--
-- An object stays if the dump left it or its rows out, or if it is another role's that the login cannot replace. All
-- that such an object needs stays with it, except a table. Where it refers to a table that goes, the tie is cut
-- beforehand and made again afterwards.
, judged AS (
    SELECT o.*, relkind, CASE
        WHEN classid = 'pg_extension'::regclass THEN CASE
            WHEN NOT pg_has_role(owner, 'USAGE') THEN 'foreign'
            WHEN NOT o.selected OR NOT j ? 'holdsData' THEN 'left out'
            -- The login may be unable to create it again.
            WHEN current_setting('is_superuser') = 'off' AND j -> 'backupExtensions' ? e.extname THEN 'needed' END
        WHEN NOT o.selected THEN 'left out'
        WHEN relkind IN ('r', 'S') AND NOT has_data THEN 'rows left out'
        WHEN NOT pg_has_role(coalesce(owner, 10), 'USAGE') AND classid <> 'pg_cast'::regclass
            AND NOT (relkind IS NOT NULL AND pg_has_role(s.nspowner, 'USAGE')) THEN 'foreign'
        WHEN classid = 'pg_namespace'::regclass AND objid = to_regnamespace('public') THEN 'needed' END AS reason
    FROM objects o LEFT JOIN relations r ON classid = 'pg_class'::regclass AND r.oid = objid
    LEFT JOIN extensions e ON classid = 'pg_extension'::regclass AND e.oid = objid
    LEFT JOIN schemas s ON s.oid = namespace, scope),
dependencies AS (
    SELECT classid, objid, refclassid, refobjid, deptype, own.relkind AS kind, other.relkind AS ref_kind
    FROM pg_depend LEFT JOIN pg_class own ON classid = 'pg_class'::regclass AND own.oid = objid
    LEFT JOIN pg_class other ON refclassid = 'pg_class'::regclass AND other.oid = refobjid
    WHERE objid >= 16384 AND deptype IN ('n', 'a', 'i', 'e')),
needs (classid, objid, needed_class, needed) AS (
    SELECT classid, objid, refclassid, refobjid FROM dependencies
    WHERE coalesce(ref_kind, 'c') IN ('c', 'S') AND (refobjid >= 16384 OR refclassid = 'pg_namespace'::regclass)
    UNION ALL
    SELECT refclassid, refobjid, classid, objid FROM dependencies
    WHERE deptype IN ('a', 'i') AND coalesce(kind, 'c') NOT IN ('r', 'p', 'f') AND refclassid <> 'pg_namespace'::regclass
        AND NOT (classid = 'pg_publication_rel'::regclass AND refclassid = 'pg_class'::regclass)),
kept AS (
    SELECT classid, objid FROM judged WHERE reason IS NOT NULL
    UNION SELECT needed_class, needed FROM kept JOIN needs USING (classid, objid)),
fates AS (
    SELECT j.*, coalesce(reason, CASE WHEN k.objid IS NOT NULL THEN 'needed' END) AS kept_as
    FROM judged j LEFT JOIN kept k USING (classid, objid)),
ties AS (
    SELECT DISTINCT d.classid, d.objid, deptype, kind, f.objid AS replaced, f.name AS replaced_name
    FROM kept k JOIN dependencies d ON (d.classid, d.objid) = (k.classid, k.objid)
    JOIN fates f ON (f.classid, f.objid) = (refclassid, refobjid)
    WHERE f.relkind <> 'S' AND kept_as IS NULL),
mendable_ties (classid, objid, owner, cut, mend, fallback) AS (
    -- A partition gets its parent's foreign keys back when it is attached.
    SELECT classid, objid, t.relowner,
        CASE WHEN is_own THEN format('ALTER TABLE %s DROP CONSTRAINT %I', conrelid::regclass, conname) END,
        CASE WHEN is_own THEN addition END, CASE WHEN is_own AND convalidated THEN addition || ' NOT VALID' END
    FROM ties JOIN pg_constraint c ON (c.tableoid, c.oid) = (classid, objid) JOIN pg_class t ON t.oid = conrelid,
    LATERAL (SELECT coalesce(to_jsonb(c) ->> 'conparentid', '0') = '0',
        format('ALTER TABLE %s ADD CONSTRAINT %I %s', conrelid::regclass, conname, pg_get_constraintdef(c.oid)))
        AS x (is_own, addition)
    WHERE contype = 'f'
    UNION
    -- A dump that holds the partition without its rows attaches it by itself.
    SELECT classid, objid, relowner,
        CASE WHEN relispartition THEN format('ALTER TABLE %s DETACH PARTITION %s', replaced_name, objid::regclass)
            ELSE format('ALTER TABLE %s NO INHERIT %s', objid::regclass, replaced_name) END,
        format('DO %L', format(
            'BEGIN IF NOT EXISTS (SELECT FROM pg_inherits WHERE inhrelid = %s AND inhparent = %L::regclass) '
            'THEN EXECUTE %L; END IF; END', objid, replaced_name,
            CASE WHEN relispartition THEN format('ALTER TABLE %s ATTACH PARTITION %s %s', replaced_name, objid::regclass,
                pg_get_expr(relpartbound, objid))
            ELSE format('ALTER TABLE %s INHERIT %s', objid::regclass, replaced_name) END)), NULL
    FROM ties JOIN pg_class c ON (c.tableoid, c.oid) = (classid, objid)
    JOIN pg_inherits ON (inhrelid, inhparent) = (objid, replaced)
    UNION
    SELECT ties.classid, ties.objid, relowner, format('ALTER SEQUENCE %s OWNED BY NONE', ties.objid::regclass),
        format('ALTER SEQUENCE %s OWNED BY %s.%I', ties.objid::regclass, replaced_name, attname), 'SELECT'
    FROM ties JOIN pg_class c ON (c.tableoid, c.oid) = (ties.classid, ties.objid)
    JOIN pg_depend d ON (d.classid, d.objid, d.refobjid) = (ties.classid, ties.objid, replaced)
    JOIN pg_attribute ON (attrelid, attnum) = (replaced, refobjsubid)
    WHERE kind = 'S' AND ties.deptype = 'a'
    UNION
    -- Meanwhile the view selects nothing, and so keeps its grants and all that depends on it.
    SELECT classid, objid, relowner,
        format('CREATE OR REPLACE VIEW %s AS SELECT %s', ev_class::regclass, (
            SELECT string_agg(format('NULL::%s%s AS %I', format_type(atttypid, atttypmod),
                (SELECT format(' COLLATE %s.%I', collnamespace::regnamespace, collname) FROM pg_collation
                    WHERE oid = attcollation), attname), ', ' ORDER BY attnum)
            FROM pg_attribute WHERE attrelid = ev_class AND attnum > 0)),
        format('CREATE OR REPLACE VIEW %s %s AS %s', ev_class::regclass,
            'WITH (' || array_to_string(reloptions, ', ') || ')', pg_get_viewdef(ev_class)), NULL
    FROM ties JOIN pg_rewrite r ON (r.tableoid, r.oid) = (classid, objid) JOIN pg_class v ON v.oid = ev_class
    WHERE rulename = '_RETURN' AND v.relkind = 'v'
    UNION
    SELECT classid, objid, pubowner, NULL, format('ALTER PUBLICATION %I ADD TABLE ONLY %s', pubname, replaced_name), 'SELECT'
    FROM ties JOIN pg_publication_rel r ON (r.tableoid, r.oid) = (classid, objid) JOIN pg_publication p ON p.oid = prpubid
    WHERE coalesce(to_jsonb(r) ->> 'prqual', to_jsonb(r) ->> 'prattrs') IS NULL),
own_ties AS (SELECT * FROM mendable_ties WHERE pg_has_role(owner, 'USAGE') OR cut IS NULL AND mend IS NULL),
grantees (oid, name) AS (SELECT oid, format('%I', rolname) FROM pg_roles UNION ALL SELECT 0, 'PUBLIC'),
-- The target's default privileges would hand the restored objects to roles that the backup gives nothing.
default_privileges AS (
    SELECT format('ALTER DEFAULT PRIVILEGES FOR ROLE %s%s', defaclrole::regrole,
        ' IN SCHEMA ' || nullif(defaclnamespace, 0)::regnamespace) AS start,
        CASE defaclobjtype WHEN 'r' THEN 'TABLES' WHEN 'S' THEN 'SEQUENCES' WHEN 'f' THEN 'FUNCTIONS' WHEN 'T' THEN 'TYPES'
            WHEN 'n' THEN 'SCHEMAS' ELSE 'LARGE OBJECTS' END AS kind,
        nullif(defaclacl, '{}') AS acl,
        CASE WHEN defaclnamespace = 0 THEN acldefault(translate(defaclobjtype::text, 'S', 's')::"char", defaclrole) END AS usual,
        NOT coalesce(s.selected, everything) OR NOT j ? 'holdsData' OR j ? 'noGrants' AS comes_back,
        NOT j ? 'noGrants' AS goes
    FROM pg_default_acl LEFT JOIN schemas s ON s.oid = defaclnamespace, lists, scope
    WHERE pg_has_role(defaclrole, 'USAGE')),
default_changes AS (
    SELECT wanted, comes_back, goes, concat(
        (SELECT string_agg(DISTINCT format('%s REVOKE ALL ON %s FROM %s;', start, kind, g.name), ' ')
            FROM aclexplode(array_cat(acl, usual)) JOIN grantees g ON g.oid = grantee),
        (SELECT string_agg(format('%s GRANT %s ON %s TO %s%s;', start, privilege_type, kind, g.name,
                CASE WHEN is_grantable THEN ' WITH GRANT OPTION' END), ' ')
            FROM aclexplode(CASE wanted WHEN 'usual' THEN usual ELSE acl END) JOIN grantees g ON g.oid = grantee)) AS command
    FROM default_privileges, (VALUES ('usual'), ('own')) AS states (wanted)),
going AS (SELECT *, replace(type, 'foreign-data', 'foreign data') AS keyword FROM fates WHERE kept_as IS NULL),
actions (step, action, name, text, other_text) AS (
    SELECT 0, 'kept', name, kept_as, pg_get_userbyid(owner)::text FROM fates
    WHERE kept_as IS NOT NULL AND (classid <> 'pg_namespace'::regclass OR kept_as <> 'needed')
    UNION ALL
    -- As a statement of the dump names them.
    SELECT 0, 'subject', CASE WHEN k.classid = 'pg_proc'::regclass
        THEN (SELECT format('function %s.%I', pronamespace::regnamespace, proname) FROM pg_proc WHERE oid = k.objid)
        WHEN i.schema IS NULL OR k.classid = 'pg_extension'::regclass THEN i.type || ' ' || i.identity ELSE i.identity END,
        coalesce(kept_as, 'needed'), NULL
    FROM kept k LEFT JOIN fates f USING (classid, objid), pg_identify_object(k.classid, k.objid, 0) i
    WHERE (f.objid IS NOT NULL OR k.classid IN ('pg_class'::regclass, 'pg_statistic_ext'::regclass))
        AND (k.classid <> 'pg_namespace'::regclass OR kept_as = 'foreign')
    UNION ALL
    SELECT 0, 'excluded', name, CASE kept_as WHEN 'rows left out' THEN '--exclude-table-data=' ELSE '--exclude-table=' END, NULL
    FROM fates, scope
    WHERE relkind IS NOT NULL AND (kept_as = 'foreign' OR kept_as = 'rows left out' AND NOT no_data
        OR kept_as = 'left out' AND objid IN (SELECT oid FROM matches WHERE list = 'excludeTables'))
    UNION ALL
    SELECT 0, 'unchangeable', name, '', pg_get_userbyid(owner) FROM fates WHERE kept_as = 'foreign' AND relkind = 'r'
    UNION ALL
    SELECT 2, CASE WHEN may_change THEN 'clear' WHEN t.relkind = 'r' THEN 'unchangeable' ELSE 'subject' END, t.name,
        CASE WHEN t.relkind = 'S' THEN 'foreign' WHEN may_change THEN format('DELETE FROM %s %s', t.name, condition)
            ELSE condition END, pg_get_userbyid(owner)
    FROM extension_tables t JOIN fates ON classid = 'pg_extension'::regclass AND objid = extension, scope,
    LATERAL (SELECT has_table_privilege(t.oid, 'UPDATE') AND (t.relkind = 'S' OR has_table_privilege(t.oid, 'DELETE')))
        AS x (may_change)
    WHERE kept_as IS NOT NULL AND t.selected AND j -> 'backupExtensions' ? extname
        AND (NOT may_change OR t.relkind = 'r' AND j ? 'overwrite' AND NOT no_data)
    UNION ALL
    SELECT 0, 'conflict', pg_describe_object(classid, objid, 0), replaced_name, NULL FROM ties
    WHERE (classid, objid) NOT IN (SELECT classid, objid FROM own_ties)
    UNION ALL
    SELECT CASE WHEN classid = 'pg_class'::regclass THEN 4 ELSE 3 END, 'clear', NULL, cut, NULL FROM own_ties
    WHERE cut IS NOT NULL
    UNION ALL SELECT 5, 'clear', NULL, command, NULL FROM default_changes WHERE wanted = 'usual' AND goes
    UNION ALL
    -- One at a time and partitions first, so that none needs many locks where there is no transaction.
    SELECT CASE WHEN classid IN ('pg_event_trigger'::regclass, 'pg_publication'::regclass) THEN 1
        WHEN relkind IS NOT NULL AND objid IN (SELECT inhrelid FROM pg_inherits) THEN 6 WHEN relkind <> 'S' THEN 7
        WHEN classid = 'pg_extension'::regclass THEN 8 WHEN classid = 'pg_namespace'::regclass THEN 10 ELSE 9 END,
        'drop', name, format('DROP %s IF EXISTS %s CASCADE', keyword,
            CASE type WHEN 'transform' THEN replace(identity, ' on language ', ' language ') ELSE identity END), type
    FROM going
    UNION ALL
    -- A dump's grants lead on from those of a new schema, and its public schema is as initdb makes it.
    SELECT 11, 'clear', NULL, concat(
        (SELECT 'REVOKE ALL ON SCHEMA ' || identity || ' FROM ' || string_agg(DISTINCT g.name, ', ') || ' CASCADE;'
            FROM aclexplode(nullif(acl, '{}')) JOIN grantees g ON g.oid = grantee WHERE grantee <> owner),
        CASE WHEN objid IS DISTINCT FROM to_regnamespace('public') THEN format('COMMENT ON SCHEMA %s IS NULL;', identity)
        WHEN current_setting('server_version_num')::int >= 150000 THEN 'GRANT USAGE ON SCHEMA public TO PUBLIC;'
        ELSE 'GRANT ALL ON SCHEMA public TO PUBLIC;' END), NULL
    FROM fates, scope
    WHERE classid = 'pg_namespace'::regclass AND kept_as = 'needed' AND j ? 'holdsData' AND NOT j ? 'noGrants'
    UNION ALL
    SELECT 12, 'attempt', place::text, command, NULL FROM scope, unnest(ARRAY[
        CASE WHEN to_regnamespace('public') IS NULL THEN 'CREATE SCHEMA public; GRANT USAGE ON SCHEMA public TO PUBLIC' END,
        CASE WHEN j ? 'holdsData' THEN 'COMMENT ON SCHEMA public IS ''standard public schema''' END,
        CASE WHEN current_setting('server_version_num')::int >= 150000 AND j ? 'holdsData' AND NOT j ? 'noOwners'
            THEN 'ALTER SCHEMA public OWNER TO pg_database_owner' END]) WITH ORDINALITY AS c (command, place)
    WHERE command IS NOT NULL
        AND NOT EXISTS (SELECT FROM schemas WHERE nspname = 'public' AND NOT (selected AND pg_has_role(nspowner, 'USAGE')))
    UNION ALL
    SELECT CASE WHEN classid = 'pg_class'::regclass THEN 13 ELSE 14 END, 'mend', pg_describe_object(classid, objid, 0), mend,
        fallback
    FROM own_ties WHERE mend IS NOT NULL
    UNION ALL
    -- A dump without owners, grants or comments leaves those of the target to the objects that take the same names.
    SELECT 15, 'reapply', 'owner', format('ALTER %s %s OWNER TO %s', keyword, identity, owner::regrole), NULL
    FROM going, scope
    WHERE j ? 'keepOwners' AND pg_get_userbyid(owner) <> current_user AND classid <> 'pg_extension'::regclass
    UNION ALL
    SELECT 16, 'reapply', 'grants', command, NULL
    FROM (SELECT *, CASE acl_kind WHEN 'r' THEN 'TABLE' WHEN 's' THEN 'SEQUENCE' WHEN 'f' THEN 'ROUTINE'
        WHEN 'S' THEN 'FOREIGN SERVER' ELSE keyword END || ' ' || identity AS target FROM going) o, scope,
    LATERAL (SELECT concat(CASE WHEN acl IS NOT NULL THEN format('REVOKE ALL ON %s FROM PUBLIC;', target) END, (
        SELECT string_agg(format('GRANT %s%s ON %s TO %s%s;', privilege_type, columns, target, g.name,
            CASE WHEN is_grantable THEN ' WITH GRANT OPTION' END), ' ')
        FROM (SELECT acl, '' UNION ALL SELECT attacl, format(' (%I)', attname) FROM pg_attribute
            WHERE relkind IS NOT NULL AND attrelid = objid AND NOT attisdropped) a (list, columns),
        aclexplode(nullif(list, '{}')) JOIN grantees g ON g.oid = grantee WHERE grantee <> owner))) x (command)
    WHERE j ? 'keepGrants' AND command <> ''
    UNION ALL
    SELECT 16, 'reapply', 'comments', format('COMMENT ON %s %s IS %L', CASE WHEN objsubid > 0 THEN 'COLUMN' ELSE keyword END,
        (pg_identify_object(classid, objid, objsubid)).identity, description), NULL
    FROM going JOIN pg_description ON (classoid, objoid) = (classid, objid), scope WHERE j ? 'noComments'
    UNION ALL
    SELECT 17, 'reapply', 'default privileges', command, NULL FROM default_changes WHERE wanted = 'own' AND comes_back)
SELECT action, name, text, other_text FROM actions ORDER BY step, name
