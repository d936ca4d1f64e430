-- One of each kind of object, type and privilege that a database's owner can make. :reader and :writer are other roles.
CREATE SCHEMA "Odd ""schema";
COMMENT ON SCHEMA "Odd ""schema" IS E'two\nlines; and \\ a ''quote''';
CREATE EXTENSION citext;
CREATE EXTENSION btree_gist SCHEMA "Odd ""schema";
CREATE COLLATION bytewise (locale = 'C');
CREATE TYPE mood AS ENUM ('sad', 'ok');
ALTER TYPE mood ADD VALUE 'fair' BEFORE 'ok';
CREATE TYPE pair AS (a int, b text COLLATE bytewise);
CREATE TYPE float_range AS RANGE (subtype = float8);
CREATE DOMAIN positive AS numeric DEFAULT 1 NOT NULL CONSTRAINT above_zero CHECK (VALUE > 0);
CREATE SEQUENCE countdown AS smallint INCREMENT -3 MINVALUE -999 MAXVALUE -1 CYCLE CACHE 2;
SELECT nextval('countdown');
CREATE SEQUENCE unused;

CREATE TABLE types (
    id int GENERATED ALWAYS AS IDENTITY (START 10) PRIMARY KEY, serial bigserial, small smallint, exact numeric(30, 10),
    single real, double float8, cash money, fixed char(3), varying varchar(9) COLLATE "C", words text, bytes bytea,
    flag boolean, day date, clock time, zoned timetz, stamp timestamp(3), moment timestamptz, span interval, bits bit(3),
    more_bits varbit, address inet, network cidr, mac macaddr, mac8 macaddr8, id4 uuid, markup xml, document json,
    binary_document jsonb, path jsonpath, lexemes tsvector, query tsquery, place point, line line, segment lseg, box box,
    route path, shape polygon, circle circle, position pg_lsn, object oid, relation regclass, numbers int[], grid text[][],
    period tstzrange, periods int4multirange, own_range float_range, feeling mood, feelings mood[], "both" pair,
    amount positive, nocase citext, gone int, twice int GENERATED ALWAYS AS (small * 2) STORED
) WITH (fillfactor = 70, autovacuum_enabled = false);
ALTER TABLE types DROP gone, ALTER words SET STORAGE EXTERNAL, ALTER words SET STATISTICS 50, ALTER bytes SET COMPRESSION pglz;
INSERT INTO types OVERRIDING USER VALUE VALUES (DEFAULT, DEFAULT, -9, 'NaN', 1.17549435e-38, 0.1::float8 + 0.2, 12.34, 'a', 'ü',
    E'🐘\t\\.\n\\.\n;', '\x00ff5c', true, '0001-01-01 BC', '24:00', '01:02+05:45', 'infinity', '2026-03-29 02:30+01',
    '-1 year +2 days -00:00:01', '101', '', '::1', '10.0.0.0/8', '08:00:2b:01:02:03', '08:00:2b:01:02:03:04:05',
    'a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11', 'text <a/>', '{"b": 1,  "a": 1e400}', '{"a": [null]}', '$.a[*] ? (@ > 1)', 'a:1A b',
    'a & !b', '(1.5,2)', '{1,2,3}', '[(0,0),(1,1)]', '(1,1),(0,0)', '[(0,0),(1,1)]', '((0,0),(1,1),(1,0))', '<(0,0),1>', '1/2',
    42, 'countdown', '[0:1]={1,NULL}', '{{"a,b",""}}', '[2026-01-01,)', '{[1,3),[5,7)}', '(,0.5]', 'fair', '{ok,sad}',
    '(1,"x y")', 2.5, 'MiXed');
INSERT INTO types DEFAULT VALUES;
INSERT INTO types (single, double) VALUES ('-0', '-Infinity');
COMMENT ON TABLE types IS 'every type';
COMMENT ON COLUMN types.words IS 'a column';

CREATE TABLE no_columns ();
INSERT INTO no_columns DEFAULT VALUES;
CREATE TABLE typed OF pair;
CREATE UNLOGGED TABLE "Odd ""schema"."it's; a table" (begin int, atomic int, "owner" text, "select" text);
INSERT INTO "Odd ""schema"."it's; a table" VALUES (1, 1, 'twice', ''), (1, 1, 'twice', '');
CREATE TABLE parent (id int PRIMARY KEY, name text CONSTRAINT named CHECK (name <> ''));
CREATE TABLE heir (own int) INHERITS (parent);
ALTER TABLE parent ADD later int DEFAULT 7;
INSERT INTO parent VALUES (1, 'one'), (2, 'two');
INSERT INTO heir (id, name, own) VALUES (3, 'three', 3);
CREATE TABLE events (id serial, day date, parent int REFERENCES parent ON DELETE CASCADE, PRIMARY KEY (id, day)) PARTITION BY RANGE (day);
CREATE TABLE events_old PARTITION OF events FOR VALUES FROM (MINVALUE) TO ('2026-01-01') PARTITION BY HASH (id);
CREATE TABLE events_old_0 PARTITION OF events_old FOR VALUES WITH (MODULUS 1, REMAINDER 0);
CREATE TABLE events_rest PARTITION OF events DEFAULT;
CREATE INDEX ON events (parent);
INSERT INTO events (day, parent) VALUES ('2020-01-01', 1), ('2027-01-01', 2);
CREATE TABLE bookings (
    room int, during tsrange, event int, day date, guest text, EXCLUDE USING gist (room WITH =, during WITH &&),
    UNIQUE (guest) DEFERRABLE INITIALLY DEFERRED, FOREIGN KEY (event, day) REFERENCES events);
INSERT INTO bookings VALUES (-1, '[2026-01-01,2026-01-02)', 1, '2020-01-01', 'Zoë');
ALTER TABLE bookings ADD CONSTRAINT real_room CHECK (room > 0) NOT VALID, REPLICA IDENTITY FULL;
COMMENT ON CONSTRAINT real_room ON bookings IS 'a constraint';
CREATE UNIQUE INDEX lower_names ON parent (lower(name) DESC NULLS LAST) INCLUDE (id) WHERE id > 0;
COMMENT ON INDEX lower_names IS 'an index';
CREATE INDEX ON types USING gin (binary_document);
CREATE INDEX ON types USING brin (day);
CREATE INDEX ON types USING hash (id4);
CREATE INDEX ON types USING spgist (place);
ALTER TABLE parent CLUSTER ON parent_pkey;
CREATE STATISTICS related ON id, name FROM parent;

CREATE FUNCTION add(a int, b int DEFAULT 1) RETURNS int LANGUAGE sql IMMUTABLE STRICT AS $body$ SELECT a + b; -- $$ ;
$body$;
CREATE FUNCTION sign_of(n int) RETURNS text LANGUAGE sql
BEGIN ATOMIC SELECT 1; SELECT CASE WHEN n < 0 THEN 'minus;' ELSE 'plus' END; END;
CREATE FUNCTION purge() RETURNS void LANGUAGE sql SECURITY DEFINER SET search_path = public AS 'DELETE FROM parent';
CREATE FUNCTION note() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN INSERT INTO public.no_columns DEFAULT VALUES; RETURN NEW; END';
CREATE FUNCTION rank_of(mood) RETURNS int LANGUAGE sql AS 'SELECT length($1::text)';
CREATE FUNCTION order_of(pair, pair) RETURNS int LANGUAGE sql AS 'SELECT $1.a - $2.a';
CREATE PROCEDURE tidy(INOUT n int) LANGUAGE plpgsql AS 'BEGIN COMMIT; END';
CREATE AGGREGATE total(int) (sfunc = add, stype = int, initcond = 0);
CREATE OPERATOR <+> (leftarg = int, rightarg = int, function = add);
CREATE CAST (mood AS int) WITH FUNCTION rank_of(mood);
CREATE CONVERSION to_latin FOR 'UTF8' TO 'LATIN1' FROM utf8_to_iso8859_1;
CREATE TEXT SEARCH DICTIONARY plain_words (template = simple);
CREATE TEXT SEARCH CONFIGURATION own_search (COPY = simple);
ALTER TEXT SEARCH CONFIGURATION own_search ALTER MAPPING FOR word WITH plain_words;
CREATE TRIGGER noted AFTER INSERT ON parent FOR EACH ROW WHEN (NEW.id > 0) EXECUTE FUNCTION note();
CREATE TRIGGER noted AFTER INSERT ON events FOR EACH ROW EXECUTE FUNCTION note();
CREATE CONSTRAINT TRIGGER late AFTER INSERT ON bookings DEFERRABLE FOR EACH ROW EXECUTE FUNCTION note();
ALTER TABLE bookings DISABLE TRIGGER late;
CREATE RULE twice AS ON UPDATE TO typed DO ALSO (NOTIFY one; NOTIFY two);
CREATE VIEW named WITH (security_barrier) AS SELECT id, name FROM parent WHERE id > 0 WITH CHECK OPTION;
ALTER VIEW named ALTER name SET DEFAULT 'nobody';
CREATE VIEW grouped AS SELECT id, name, count(*) FROM parent GROUP BY id;
CREATE MATERIALIZED VIEW totals AS SELECT total(id) FROM named;
CREATE INDEX ON totals (total);
CREATE MATERIALIZED VIEW unfilled AS SELECT 1 AS one WITH NO DATA;
CREATE PUBLICATION changes FOR TABLE parent (id, name) WHERE (id > 1), bookings WITH (publish = 'insert');

ALTER TABLE bookings ENABLE ROW LEVEL SECURITY;
CREATE POLICY own ON bookings TO :reader, :writer USING (guest = current_user);
CREATE POLICY never ON bookings AS RESTRICTIVE FOR DELETE USING (false);
SELECT lo_from_bytea(4241, 'small'), lo_from_bytea(4242, convert_to(repeat('large', 300000), 'UTF8')), lo_create(4243);
COMMENT ON LARGE OBJECT 4241 IS 'a large object';
GRANT SELECT ON LARGE OBJECT 4241 TO :reader;
GRANT USAGE ON SCHEMA "Odd ""schema" TO :reader;
REVOKE USAGE ON SCHEMA public FROM PUBLIC;
GRANT USAGE ON SCHEMA public TO :reader, :writer;
GRANT SELECT ON parent, named TO :reader;
GRANT INSERT, UPDATE (name) ON parent TO :writer WITH GRANT OPTION;
GRANT USAGE ON SEQUENCE countdown TO PUBLIC;
REVOKE TRUNCATE ON typed FROM CURRENT_USER;
REVOKE ALL ON FUNCTION purge FROM PUBLIC;
GRANT EXECUTE ON FUNCTION purge TO :writer;
REVOKE USAGE ON TYPE mood FROM PUBLIC;
ALTER DEFAULT PRIVILEGES GRANT SELECT ON TABLES TO :reader;
ALTER DEFAULT PRIVILEGES REVOKE EXECUTE ON FUNCTIONS FROM PUBLIC;
ALTER DEFAULT PRIVILEGES IN SCHEMA public GRANT USAGE ON SEQUENCES TO :writer;

REVOKE CONNECT ON DATABASE :"DBNAME" FROM PUBLIC;
GRANT CONNECT, CREATE ON DATABASE :"DBNAME" TO :writer;
COMMENT ON DATABASE :"DBNAME" IS E'the shop''s\ndatabase ☃';
ALTER DATABASE :"DBNAME" SET search_path = "$user", public, "Odd ""schema";
ALTER DATABASE :"DBNAME" SET DateStyle = 'German, DMY';
ALTER DATABASE :"DBNAME" CONNECTION LIMIT 50;
ALTER ROLE CURRENT_USER IN DATABASE :"DBNAME" SET work_mem = '9MB';

\if :superuser
RESET ROLE;
CREATE EXTENSION postgres_fdw;
CREATE FOREIGN DATA WRAPPER bare;
CREATE SERVER far FOREIGN DATA WRAPPER bare OPTIONS (place 'nowhere');
CREATE USER MAPPING FOR :reader SERVER far OPTIONS (user 'guest');
GRANT USAGE ON FOREIGN SERVER far TO :reader;
GRANT USAGE ON FOREIGN DATA WRAPPER bare TO :writer;
CREATE FOREIGN TABLE remote (id int OPTIONS (name 'key')) SERVER far;
CREATE FUNCTION own_handler() RETURNS language_handler LANGUAGE c AS '$libdir/plpgsql', 'plpgsql_call_handler';
CREATE LANGUAGE own_language HANDLER own_handler;
CREATE ACCESS METHOD own_heap TYPE TABLE HANDLER heap_tableam_handler;
CREATE TABLE on_own_heap USING own_heap AS SELECT 1 AS one;
CREATE OPERATOR FAMILY pair_family USING btree;
CREATE OPERATOR CLASS pair_order FOR TYPE pair USING btree FAMILY pair_family AS FUNCTION 1 order_of(pair, pair);
CREATE TEXT SEARCH TEMPLATE own_template (init = dsimple_init, lexize = dsimple_lexize);
CREATE TEXT SEARCH PARSER own_parser (start = prsd_start, gettoken = prsd_nexttoken, end = prsd_end, lextypes = prsd_lextype);
CREATE TYPE base;
CREATE FUNCTION base_in(cstring) RETURNS base LANGUAGE internal IMMUTABLE STRICT AS 'int4in';
CREATE FUNCTION base_out(base) RETURNS cstring LANGUAGE internal IMMUTABLE STRICT AS 'int4out';
CREATE TYPE base (input = base_in, output = base_out, LIKE = int4);
CREATE TRANSFORM FOR int LANGUAGE own_language (TO SQL WITH FUNCTION int4recv(internal));
CREATE PUBLICATION everything FOR ALL TABLES WITH (publish = 'insert');
SET SESSION AUTHORIZATION :writer;
GRANT INSERT ON parent TO :reader;
RESET SESSION AUTHORIZATION;
ALTER DATABASE :"DBNAME" SET app.secret = 'setting-canary';
ALTER ROLE :reader IN DATABASE :"DBNAME" SET statement_timeout = '5s';
CREATE TABLE ddl_log (tag text);
CREATE FUNCTION log_ddl() RETURNS event_trigger LANGUAGE plpgsql SECURITY DEFINER AS 'BEGIN INSERT INTO public.ddl_log VALUES (tg_tag); END';
CREATE EVENT TRIGGER logged ON ddl_command_end EXECUTE FUNCTION log_ddl();
\endif
