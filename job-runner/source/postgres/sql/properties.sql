-- The properties of the database $1, each as the statement that pg_dump --create writes and one that takes it away.
WITH this AS (SELECT d.oid, datname, datdba, datacl, datconnlimit, datistemplate FROM pg_database d WHERE datname = $1),
settings AS (
    SELECT CASE WHEN setrole = 0 THEN format('ALTER DATABASE %I', datname)
        ELSE format('ALTER ROLE %I IN DATABASE %I', pg_get_userbyid(setrole), datname) END AS start,
        split_part(setting, '=', 1) AS name, substr(setting, strpos(setting, '=') + 1) AS value
    FROM this JOIN pg_db_role_setting ON setdatabase = this.oid, unnest(setconfig) setting),
grants AS (
    SELECT datname, CASE grantee WHEN 0 THEN 'PUBLIC' ELSE format('%I', pg_get_userbyid(grantee)) END AS grantee,
        privilege_type, is_grantable
    FROM this, aclexplode(nullif(datacl, '{}')))
SELECT statement, undoing FROM (
    SELECT 1, format('%s SET %I TO %s;', start, name, CASE
        -- These hold lists of names, each of which is a value of its own.
        WHEN name IN ('search_path', 'temp_tablespaces', 'session_preload_libraries', 'local_preload_libraries') THEN coalesce((
            SELECT string_agg(quote_literal(coalesce(replace(m[1], '""', '"'), m[2])), ', ')
            FROM regexp_matches(value, '"((?:[^"]|"")*)"|([^,[:space:]]+)', 'g') m), '''''')
        ELSE quote_literal(value) END), format('%s RESET %I;', start, name)
    FROM settings
    UNION ALL
    SELECT 1, format('ALTER DATABASE %I CONNECTION LIMIT = %s;', datname, datconnlimit),
        format('ALTER DATABASE %I CONNECTION LIMIT = -1;', datname)
    FROM this WHERE datconnlimit >= 0
    UNION ALL
    SELECT 1, format('ALTER DATABASE %I IS_TEMPLATE = true;', datname), format('ALTER DATABASE %I IS_TEMPLATE = false;', datname)
    FROM this WHERE datistemplate
    UNION ALL
    SELECT 1, format('COMMENT ON DATABASE %I IS %L;', datname, comment), format('COMMENT ON DATABASE %I IS NULL;', datname)
    FROM this, shobj_description(oid, 'pg_database') comment WHERE comment IS NOT NULL
    UNION ALL
    -- The two steps that lead from the default grants to these, and in their second column the two that lead back.
    SELECT 2, format('REVOKE ALL ON DATABASE %I FROM PUBLIC, %I;', datname, pg_get_userbyid(datdba)),
        format('REVOKE ALL ON DATABASE %I FROM %s CASCADE; GRANT ALL ON DATABASE %1$I TO %3$I; '
            'GRANT CONNECT, TEMPORARY ON DATABASE %1$I TO PUBLIC;', datname,
            coalesce((SELECT string_agg(DISTINCT grantee, ', ') FROM grants), 'PUBLIC'), pg_get_userbyid(datdba))
    FROM this WHERE NOT (datacl @> acldefault('d', datdba) AND datacl <@ acldefault('d', datdba))
    UNION ALL
    SELECT 3, format('GRANT %s ON DATABASE %I TO %s%s;', privilege_type, this.datname, grantee,
        CASE WHEN is_grantable THEN ' WITH GRANT OPTION' END), ''
    FROM grants, this WHERE NOT (datacl @> acldefault('d', datdba) AND datacl <@ acldefault('d', datdba))
) AS properties (step, statement, undoing) ORDER BY step
