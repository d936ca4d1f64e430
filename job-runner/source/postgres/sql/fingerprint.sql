-- All of a fingerprint but the data: aspect, object, part, value, and an expression that is part of the value.
-- No oid goes in. The server prints an expression with other brackets, casts and labels once it has read it back, so
-- those are taken out at the end.
, chosen AS (SELECT * FROM objects WHERE selected),
tables AS (SELECT oid, name, relkind, relowner FROM relations WHERE selected),
this AS (SELECT d.oid, d.*::pg_database AS whole, to_jsonb(d) AS row FROM pg_database d WHERE datname = current_database()),
parts (classid, objid, object, part, value, expression) AS (
    SELECT c.tableoid, c.oid, name, '',
        concat_ws(' ', c.relkind, c.relpersistence, c.relrowsecurity, c.relforcerowsecurity, c.relreplident,
            (SELECT array_agg(o ORDER BY o) FROM unnest(c.reloptions) o), nullif(c.reloftype, 0)::regtype,
            (SELECT string_agg(inhparent::regclass::text, ',' ORDER BY inhseqno) FROM pg_inherits WHERE inhrelid = c.oid),
            (SELECT concat_ws(' ', seqtypid::regtype, seqstart, seqincrement, seqmin, seqmax, seqcache, seqcycle)
                FROM pg_sequence WHERE seqrelid = c.oid),
            (SELECT concat_ws(' ', srvname, (SELECT array_agg(o ORDER BY o) FROM unnest(ftoptions) o))
                FROM pg_foreign_table JOIN pg_foreign_server s ON s.oid = ftserver WHERE ftrelid = c.oid)),
        concat_ws(' ', CASE WHEN c.relkind IN ('v', 'm') THEN pg_get_viewdef(c.oid) END,
            CASE WHEN c.relkind = 'p' THEN pg_get_partkeydef(c.oid) END,
            CASE WHEN c.relispartition THEN pg_get_expr(c.relpartbound, c.oid) END)
    FROM tables JOIN pg_class c USING (oid)
    UNION ALL
    SELECT NULL, NULL, name, 'a column',
        string_agg(concat_ws(' ', attname, format_type(atttypid, atttypmod), attnotnull, attidentity,
            to_jsonb(a) ->> 'attgenerated', (SELECT collname FROM pg_collation WHERE oid = attcollation)), ','
            ORDER BY attname::text COLLATE "C"),
        string_agg(pg_get_expr(adbin, adrelid), ',' ORDER BY attname::text COLLATE "C")
    FROM tables t JOIN pg_attribute a ON attrelid = t.oid LEFT JOIN pg_attrdef ON (adrelid, adnum) = (attrelid, attnum)
    WHERE attnum > 0 AND NOT attisdropped AND relkind IN ('r', 'p', 'f') GROUP BY name
    UNION ALL
    SELECT c.tableoid, c.oid, name, format('index %I', c.relname), concat_ws(' ', indisclustered, indisreplident),
        pg_get_indexdef(indexrelid)
    FROM tables t JOIN pg_index ON indrelid = t.oid JOIN pg_class c ON c.oid = indexrelid
    WHERE indisvalid OR t.relkind = 'p'
    UNION ALL
    -- The copies of a foreign key that the server makes for partitions have no lasting names.
    SELECT c.tableoid, c.oid, name, format('constraint %I', conname), '', replace(pg_get_constraintdef(c.oid), ' NOT VALID',
        CASE WHEN conislocal THEN ' NOT VALID' ELSE '' END)
    FROM tables t JOIN pg_constraint c ON conrelid = t.oid
    WHERE contype NOT IN ('n', 't') AND NOT (contype = 'f' AND coalesce(to_jsonb(c) ->> 'conparentid', '0') <> '0')
    UNION ALL
    SELECT g.tableoid, g.oid, name, format('trigger %I', tgname), tgenabled::text, pg_get_triggerdef(g.oid)
    FROM tables t JOIN pg_trigger g ON tgrelid = t.oid WHERE NOT tgisinternal
    UNION ALL
    SELECT r.tableoid, r.oid, name, format('rule %I', rulename), ev_enabled::text, pg_get_ruledef(r.oid)
    FROM tables t JOIN pg_rewrite r ON ev_class = t.oid WHERE rulename <> '_RETURN'
    UNION ALL
    SELECT s.tableoid, s.oid, name, format('statistics %I', stxname), '', pg_get_statisticsobjdef(s.oid)
    FROM tables t JOIN pg_statistic_ext s ON stxrelid = t.oid JOIN schemas n ON n.oid = stxnamespace WHERE n.selected
    UNION ALL
    SELECT NULL, NULL, name, '',
        concat_ws(' ', md5(prosrc), (SELECT lanname FROM pg_language WHERE oid = prolang), format_type(prorettype, NULL),
            proretset, prosecdef, proleakproof, proisstrict, provolatile, proparallel, proconfig, proargnames,
            (SELECT concat_ws(' ', aggtransfn, aggfinalfn, agginitval) FROM pg_aggregate WHERE aggfnoid = p.oid)),
        CASE WHEN prosrc = '' THEN pg_get_functiondef(p.oid) ELSE pg_get_function_arguments(p.oid) END
    FROM chosen JOIN pg_proc p ON (p.tableoid, p.oid) = (classid, objid)
    UNION ALL
    SELECT NULL, NULL, name, '',
        concat_ws(' ', typtype, typnotnull, format_type(nullif(typbasetype, 0), typtypmod),
            (SELECT array_agg(enumlabel ORDER BY enumsortorder) FROM pg_enum WHERE enumtypid = t.oid),
            (SELECT rngsubtype::regtype FROM pg_range WHERE rngtypid = t.oid),
            (SELECT array_agg(attname || ' ' || format_type(atttypid, atttypmod) ORDER BY attnum) FROM pg_attribute
                WHERE attrelid = typrelid AND attnum > 0 AND NOT attisdropped)),
        concat_ws(' ', pg_get_expr(typdefaultbin, 0), (SELECT string_agg(pg_get_constraintdef(oid), ',' ORDER BY conname)
            FROM pg_constraint WHERE contypid = t.oid AND contype = 'c'))
    FROM chosen JOIN pg_type t ON (t.tableoid, t.oid) = (classid, objid)
    UNION ALL
    SELECT NULL, NULL, name, '', concat_ws(' ', evtevent, evtfoid::regproc, evtenabled, evttags), NULL
    FROM chosen JOIN pg_event_trigger e ON (e.tableoid, e.oid) = (classid, objid)
    UNION ALL
    SELECT NULL, NULL, name, '', concat_ws(' ', puballtables, pubinsert, pubupdate, pubdelete,
        (SELECT array_agg(t.name ORDER BY t.name COLLATE "C") FROM pg_publication_rel JOIN tables t ON t.oid = prrelid
            WHERE prpubid = p.oid)), NULL
    FROM chosen JOIN pg_publication p ON (p.tableoid, p.oid) = (classid, objid)
    UNION ALL
    SELECT NULL, NULL, name, '', concat_ws(' ', (SELECT array_agg(o ORDER BY o) FROM unnest(srvoptions) o)), NULL
    FROM chosen JOIN pg_foreign_server s ON (s.tableoid, s.oid) = (classid, objid)),
large_objects AS (SELECT oid, lomowner, lomacl FROM pg_largeobject_metadata, scope WHERE NOT j ? 'noLargeObjects'),
acls (object, owner, acl, prefix) AS (
    SELECT name, owner, coalesce(acl, acldefault(acl_kind::"char", owner)), '' FROM chosen WHERE acl_kind IS NOT NULL
    UNION ALL
    SELECT name, relowner, attacl, attname FROM tables t JOIN pg_attribute ON attrelid = t.oid
    WHERE attacl IS NOT NULL AND NOT attisdropped
    UNION ALL
    SELECT 'the large objects', lomowner, coalesce(lomacl, acldefault('L', lomowner)), oid::text FROM large_objects
    UNION ALL
    SELECT 'the database', (whole).datdba, coalesce((whole).datacl, acldefault('d', (whole).datdba)), '' FROM this),
entries (aspect, object, part, value, expression) AS (
    SELECT 'existence', name, '', '', NULL::text FROM chosen
    UNION ALL SELECT 'existence', object, part, '', NULL FROM parts WHERE part NOT IN ('', 'a column')
    UNION ALL SELECT 'definition', object, part, value, expression FROM parts
    UNION ALL
    SELECT 'policies', name, format('policy %I', polname), concat_ws(' ', polcmd, polpermissive,
        (SELECT array_agg(r::regrole::text ORDER BY r::regrole::text COLLATE "C") FROM unnest(polroles) r)), NULL
    FROM tables t JOIN pg_policy ON polrelid = t.oid
    UNION ALL
    SELECT 'policy conditions', name, format('policy %I', polname), '',
        concat_ws(' ', pg_get_expr(polqual, polrelid), pg_get_expr(polwithcheck, polrelid))
    FROM tables t JOIN pg_policy ON polrelid = t.oid
    UNION ALL
    SELECT 'user mappings', name, format('the user mapping of %I', usename), '', NULL
    FROM chosen JOIN pg_user_mappings ON classid = 'pg_foreign_server'::regclass AND srvid = objid
    UNION ALL
    -- An extension belongs to whoever restores it.
    SELECT 'owner', name, '', pg_get_userbyid(owner), NULL FROM chosen
    WHERE owner IS NOT NULL AND classid <> 'pg_extension'::regclass
    UNION ALL
    SELECT 'owner', 'the large objects', '', md5(string_agg(oid || pg_get_userbyid(lomowner), ',' ORDER BY oid)), NULL
    FROM large_objects HAVING count(*) > 0
    UNION ALL SELECT 'owner', 'the database', '', pg_get_userbyid((whole).datdba), NULL FROM this
    UNION ALL
    -- MAINTAIN came with version 17, and is a part of ALL.
    SELECT 'grants', object, 'the grant to ' || grantee, md5(string_agg(privilege, ',' ORDER BY privilege COLLATE "C")), NULL
    FROM (
        SELECT DISTINCT object,
            CASE grantee WHEN owner THEN 'its owner' WHEN 0 THEN 'PUBLIC' ELSE format('%I', pg_get_userbyid(grantee)) END,
            concat_ws(' ', prefix, privilege_type, is_grantable)
        FROM acls, aclexplode(nullif(acl, '{}')) WHERE privilege_type <> 'MAINTAIN') g (object, grantee, privilege)
    GROUP BY object, grantee
    UNION ALL
    SELECT 'default privileges', format('the default privileges of %I', pg_get_userbyid(defaclrole)),
        concat_ws(' ', 'for kind', defaclobjtype, 'in schema ' || nspname),
        (SELECT string_agg(p, ',' ORDER BY p COLLATE "C") FROM (
            SELECT concat_ws(' ', grantee::regrole, privilege_type, is_grantable)
            FROM aclexplode(nullif(defaclacl, '{}')) WHERE privilege_type <> 'MAINTAIN') g (p)), NULL
    FROM pg_default_acl LEFT JOIN schemas s ON s.oid = defaclnamespace, lists WHERE coalesce(s.selected, everything)
    UNION ALL
    SELECT 'comments', object, '', md5(string_agg(part || ' ' || description, ',' ORDER BY part COLLATE "C")), NULL
    FROM (
        SELECT object, CASE WHEN objsubid = 0 THEN part
            ELSE (SELECT attname::text FROM pg_attribute WHERE (attrelid, attnum) = (objoid, objsubid)) END, description
        FROM pg_description JOIN (
            SELECT classid, objid, name, '' FROM chosen WHERE classid <> 'pg_extension'::regclass
            UNION ALL SELECT classid, objid, object, part FROM parts WHERE part <> '') o (classid, objid, object, part)
        ON (classid, objid) = (classoid, objoid)) d (object, part, description)
    GROUP BY object
    UNION ALL SELECT 'comments', 'the database', '', coalesce(shobj_description(oid, 'pg_database'), ''), NULL FROM this
    UNION ALL
    SELECT 'locale', 'the database', '', concat_ws(' ', row ->> 'encoding', row ->> 'datcollate', row ->> 'datctype',
        coalesce(row ->> 'daticulocale', row ->> 'datlocale'), row ->> 'daticurules'), NULL FROM this
    UNION ALL SELECT 'settings', 'the database', '', concat_ws(' ', row ->> 'datconnlimit', row ->> 'datistemplate'), NULL FROM this
    UNION ALL
    SELECT 'settings', 'the database', 'the setting ' || lower(split_part(setting, '=', 1))
        || CASE WHEN setrole = 0 THEN '' ELSE format(' of %I', pg_get_userbyid(setrole)) END,
        md5(regexp_replace(substr(setting, strpos(setting, '=')), '[" ]', '', 'g')), NULL
    FROM this JOIN pg_db_role_setting ON setdatabase = this.oid, unnest(setconfig) setting)
SELECT aspect, object, part, concat(value, md5(regexp_replace(expression,
    '::("([^"]|"")*"|[a-z_.])+( varying| precision)?(\([0-9,]+\))?( with(out)? time zone)?| AS "([^"]|"")*"|[][()[:space:]]',
    '', 'g')))
FROM entries
