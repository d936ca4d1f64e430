// The rights that a restore takes, the definers that it can keep, and the grants that it gives.
#include "job-runner/source/mysql/restore/restore.h"

static bool is_created(const Object *object) {
    return object->fate == FATE_RESTORED;
}

static void need(Strings *privileges, const char *privilege) {
    if (!strings_contain(privileges, privilege)) strings_add(privileges, privilege);
}

static Strings needed_privileges(const Restore *self) {
    Strings privileges = {0};
    STRINGS_ADD(&privileges, "SELECT", "INSERT", "CREATE", "DROP", "ALTER", "CREATE VIEW");
    if (contents_have_foreign_keys(&self->dump) && !self->dialect.mariadb) need(&privileges, "REFERENCES");
    for (int side = 0; side < 2; side++) {
        OBJECTS_EACH(object, side ? &self->live : &self->dump.objects) {
            if (!is_created(object)) continue;
            if (object->kind == KIND_TRIGGER) need(&privileges, "TRIGGER");
            if (object->kind == KIND_EVENT) need(&privileges, "EVENT");
            if (!kind_is_routine(object->kind)) continue;
            // The server would grant the last two to a creator that lacked them.
            need(&privileges, "CREATE ROUTINE");
            need(&privileges, "ALTER ROUTINE");
            need(&privileges, "EXECUTE");
        }
    }
    return privileges;
}

static void lacks_right(Restore *self, const char *privileges, const char *database, const char *alternative,
                        Error *error) {
    auto_free char *grant = rights_grant_statement(&self->rights, privileges, database);
    plan_add_problem(&self->task->plan, error_hint(error, "Run: %s. Or %s.", grant, alternative));
}

static void check_binary_log(Restore *self) {
    if (!self->variables.log_bin || self->variables.trusts_function_creators || self->task->accept_differences) return;
    bool trusted = rights_allow_globally(&self->rights, "SUPER");
    auto_strings Strings titles = {0};
    OBJECTS_EACH(object, &self->dump.objects) {
        if (is_created(object) && (trusted ? object->undeclared && !self->dialect.mariadb
                                           : object->kind == KIND_FUNCTION || object->kind == KIND_TRIGGER))
            strings_take(&titles, object_title(object));
    }
    auto_free char *names = names_summary(&titles);
    if (titles.count)
        plan_add_problem(&self->task->plan,
                         FAIL(REASON_PERMISSION_DENIED,
                              "Run: SET GLOBAL log_bin_trust_function_creators = 1. Or add --accept-differences, to "
                              "restore without them.",
                              "with the binary log on, the server lets %s create these: %s",
                              trusted ? "nobody, since they are not declared deterministic," : "only a user with SUPER",
                              names));
}

// MySQL guards the objects of system accounts, of which root is the one that people define things with.
static bool is_guarded(const Restore *self, const char *definer) {
    return !self->dialect.mariadb && self->dialect.version >= 8000 && text_starts_with(definer, "`root`@") &&
           !text_equal(definer, self->rights.account) && !rights_allow_globally(&self->rights, "SYSTEM_USER");
}

static void check_guarded(Restore *self) {
    auto_strings Strings titles = {0};
    OBJECTS_EACH(object, &self->live) {
        if (is_created(object) && object->kind != KIND_TRIGGER && is_guarded(self, object->definer))
            strings_take(&titles, object_title(object));
    }
    auto_free char *names = names_summary(&titles);
    if (titles.count)
        lacks_right(self, "SYSTEM_USER", NULL, "restore as an administrator",
                    error_new(REASON_PERMISSION_DENIED, "the user may not replace what root defined: %s", names));
}

void plan_rights(Restore *self) {
    auto_strings Strings needed = needed_privileges(self);
    auto_strings Strings lacking = {0};
    self->own_databases = !self->rights.restricted && rights_allow_globally(&self->rights, "TRIGGER");
    VECTOR_EACH(privilege, &needed) {
        if (!rights_allow(&self->rights, *privilege)) strings_add(&lacking, *privilege);
        self->own_databases &= rights_allow_globally(&self->rights, *privilege);
    }
    auto_free char *privileges = strings_join(&lacking, ", ");
    if (lacking.count)
        lacks_right(self, privileges, self->task->name, "restore as another user, with restoreTarget or --user",
                    error_new(REASON_PERMISSION_DENIED, "%s lacks %s on \"%s\"", self->rights.account, privileges,
                              self->task->name));
    check_binary_log(self);
    check_guarded(self);
}

static const char *definer_privilege(Dialect dialect) {
    if (dialect.mariadb) return dialect.version >= 10005 ? "SET USER" : "SUPER";
    return dialect.version >= 8002 ? "SET_ANY_DEFINER" : dialect.version >= 8000 ? "SET_USER_ID" : "SUPER";
}

bool keeps_definer(const Restore *self, const Object *program) {
    if (!program->definer || self->task->ownership == OWNERSHIP_SKIP) return false;
    bool super_serves = !self->dialect.mariadb || self->dialect.version < 11000;
    bool may_set = rights_allow_globally(&self->rights, definer_privilege(self->dialect)) ||
                   (super_serves && rights_allow_globally(&self->rights, "SUPER"));
    return text_equal(program->definer, self->rights.account) || (may_set && !is_guarded(self, program->definer));
}

typedef struct {
    bool known; // the login may list them
    Objects all, global_readers;
} Accounts;

static void accounts_free(Accounts *accounts) {
    objects_free(&accounts->all);
    objects_free(&accounts->global_readers);
}

static Error *add_account(void *context, const Row *row) {
    Accounts *accounts = context;
    auto_free char *account = mysql_account(row->cells[0], *row->cells[1] ? row->cells[1] : NULL);
    names_add(&accounts->all, account);
    if (text_equal(row->cells[2], "Y")) names_add(&accounts->global_readers, account);
    return NULL;
}

static void plan_definers(Restore *self, const Accounts *accounts) {
    RestorePlan *plan = &self->task->plan;
    auto_strings Strings changed = {0};
    auto_strings Strings absent = {0};
    auto_strings Strings confined = {0};
    OBJECTS_EACH(object, &self->dump.objects) {
        if (!is_created(object) || !object->definer || self->task->ownership == OWNERSHIP_SKIP) continue;
        if (!keeps_definer(self, object))
            strings_take(&changed, object_title(object));
        else if (accounts->known && !names_have(&accounts->all, object->definer))
            need(&absent, object->definer);
        else if (accounts->known && self->renamed && !names_have(&accounts->global_readers, object->definer))
            need(&confined, object->definer);
    }
    auto_free char *titles = names_summary(&changed);
    auto_free char *absent_names = names_summary(&absent);
    auto_free char *confined_names = names_summary(&confined);
    auto_free char *grant = rights_grant_statement(&self->rights, definer_privilege(self->dialect), NULL);
    bool strict = self->task->ownership == OWNERSHIP_KEEP;
    if (changed.count && strict)
        lacks_right(self, definer_privilege(self->dialect), NULL, "set ownership to auto",
                    error_new(REASON_PERMISSION_DENIED, "the user may not keep the definers of %s", titles));
    else if (changed.count)
        plan_note(&plan->differences, "%s becomes the definer of %s; to keep the definers, run: %s",
                  self->rights.account, titles, grant);
    if (absent.count && strict)
        plan_add_problem(plan, FAIL(REASON_TARGET_UNSUITABLE, "Create them, or set ownership to auto or skip.",
                                    "the target lacks the accounts of these definers: %s", absent_names));
    else if (absent.count)
        plan_note(&plan->differences,
                  "what these accounts defined will not run until they are created on the target: %s", absent_names);
    if (confined.count)
        plan_note(&plan->differences, "what these accounts defined runs in \"%s\" only if they have rights on it: %s",
                  self->task->name, confined_names);
}

static bool may_give(const Restore *self, const Json *grant, const Accounts *accounts) {
    return rights_allow(&self->rights, "GRANT OPTION") && rights_allow(&self->rights, grant_privilege(grant)) &&
           (!accounts->known || names_have(&accounts->all, grant_grantee(grant)));
}

static const Object *object_of(const Objects *objects, const Json *grant) {
    return grant_object_kind(grant)
               ? objects_find(objects, kind_named(grant_object_kind(grant)), grant_object_name(grant))
               : NULL;
}

// MySQL has no CREATE OR REPLACE for a routine, and its DROP takes the grants on it along.
static void plan_regrants(Restore *self, const Json *live_grants, const Accounts *accounts) {
    JSON_EACH(grant, self->dialect.mariadb ? NULL : live_grants) {
        const Object *routine = object_of(&self->dump.objects, grant);
        if (!routine || !kind_is_routine(routine->kind) || !is_created(routine)) continue;
        auto_free char *title = grant_title(grant);
        if (may_give(self, grant, accounts))
            json_append(self->regrants, json_copy(grant));
        else
            plan_note(&self->task->plan.differences, "the %s is lost, since the user may not give it", title);
    }
    OBJECTS_EACH(live, &self->live) {
        if (!self->dialect.mariadb && !accounts->known && kind_is_routine(live->kind) && is_created(live) &&
            objects_find(&self->dump.objects, live->kind, live->name))
            plan_note(&self->task->plan.differences,
                      "any grant on the %s %s itself is lost, since the user may not read it", kind_word(live->kind),
                      live->name);
    }
}

// Grants go by name and outlast a database. So only one that comes back from nothing, as itself, gets the backup's.
static void plan_grants(Restore *self, const Json *live_grants, const Accounts *accounts) {
    auto_objects Objects present = {0};
    auto_strings Strings withheld = {0};
    JSON_EACH(grant, live_grants) {
        auto_free char *title = grant_title(grant);
        names_add(&present, title);
    }
    JSON_EACH(grant, self->renamed || self->live.list.count ? NULL : contents_details(&self->dump).grants) {
        auto_free char *title = grant_title(grant);
        if (names_have(&present, title) || (grant_object_kind(grant) && !object_of(&self->dump.objects, grant)))
            continue;
        if (may_give(self, grant, accounts))
            json_append(self->grants, json_copy(grant));
        else if (!text_equal(grant_grantee(grant), self->rights.account))
            need(&withheld, grant_grantee(grant));
    }
    auto_free char *names = names_summary(&withheld);
    if (withheld.count)
        plan_note(&self->task->plan.differences,
                  "the backup's grants to these accounts are not given, since they do not exist or the user may not "
                  "grant: %s",
                  names);
}

Error *plan_accounts(Restore *self) {
    CLEANUP(accounts_free) Accounts accounts = {0};
    auto_error Error *error = mysql_each_row(&self->server, NULL, "SELECT user, host, select_priv FROM mysql.user",
                                             (RowHandler){add_account, &accounts});
    if (error && !mysql_is_refusal(error)) return TAKE(error);
    accounts.known = !error;
    plan_definers(self, &accounts);
    auto_json Json *live_grants = NULL;
    if (self->exists) TRY(grants_read(self->target, &live_grants));
    self->grants = json_array();
    self->regrants = json_array();
    plan_regrants(self, live_grants, &accounts);
    plan_grants(self, live_grants, &accounts);
    return NULL;
}
