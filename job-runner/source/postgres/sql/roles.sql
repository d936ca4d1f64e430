-- The roles that a scratch server needs, with what decides whether a view of theirs can read a table.
, needed AS (
    SELECT oid FROM involved_roles
    UNION SELECT roleid FROM pg_auth_members JOIN needed ON member = needed.oid)
SELECT coalesce(json_agg(json_build_object('name', rolname, 'superuser', rolsuper, 'bypassesRowSecurity', rolbypassrls,
    'memberOf', ARRAY(SELECT DISTINCT pg_get_userbyid(roleid) FROM pg_auth_members WHERE member = r.oid))), '[]')
FROM needed JOIN pg_roles r USING (oid) WHERE rolname !~ '^pg_'
