// Another server or another login for a restore than the source's own.
#pragma once

#include "common/types/generated/spec.h"

// What `changes` has takes the place of the login's own, field by field. TLS settings belong together, and go as one.
void server_login_override(ServerLogin *login, const ServerLogin *changes);
// Applies the part of `target` that is for this kind of source, if there is one.
void restore_target_apply(SourceSpec *source, const RestoreTarget *target);
bool restore_target_is_empty(const RestoreTarget *target);
