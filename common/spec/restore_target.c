#include "common/spec/restore_target.h"

void server_login_override(ServerLogin *login, const ServerLogin *changes) {
    if (changes->tls.present) tls_free(&login->tls);
    server_login_merge(login, changes);
}

void restore_target_apply(SourceSpec *source, const RestoreTarget *target) {
    if (source->postgres.present) server_login_override(&source->postgres.server, &target->postgres);
    if (source->mysql.present) server_login_override(&source->mysql.server, &target->mysql);
    if (source->mongodb.present && secret_value_is_set(&target->mongodb.uri))
        secret_value_assign(&source->mongodb.uri, &target->mongodb.uri);
    if (source->servarr.present && target->servarr.postgres.present) {
        source->servarr.postgres.present = true;
        server_login_override(&source->servarr.postgres.server, &target->servarr.postgres);
    }
}

bool restore_target_is_empty(const RestoreTarget *target) {
    return !target->postgres.present && !target->mysql.present && !target->mongodb.present && !target->servarr.present;
}
