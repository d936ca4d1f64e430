// A file's owner, mode, time and extended attributes, as JSON: {uid, gid, mode, seconds, nanoseconds, extended}.
// The first three are required.
#pragma once

#include "job-runner/source/files/archive.h"

#include <sys/stat.h>

Json *attributes_owner_and_mode(const struct stat *status);
Json *attributes_read(int descriptor);          // all of them
Json *attributes_of_entry(ArchiveEntry *entry); // with its ACLs as the extended attributes that Linux keeps them in
// For a file that takes the place of `path`: what that has, but for its time. If there is none, `recorded`; and if that
// is NULL, the usual mode and, for root, the owner of the directory.
Json *attributes_for_successor(const char *path, const Json *recorded);

// Sets what differs. What the file system or the user's rights do not allow is a warning, unless `quietly`.
void attributes_apply(int descriptor, const Json *attributes, bool quietly);
void attributes_apply_to_link(int directory, const char *name, const Json *attributes);
char *attributes_foresee_owner(const Json *attributes); // the warning that its owner will cause, or NULL
