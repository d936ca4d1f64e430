// One running copy of an old tool, whichever form describes it. It is JSON, and any text in it may hold placeholders:
//
//   name, image, namespace   optional
//   variables                {NAME: value}
//   arguments                the words of its command
//   mounts                   {at} with one of: host (a path on this machine), claim and subPath, secret (its name),
//                            content (of one file), or else volume (in words) and optionally source (as in a pod)
//   lacks                    {kind, name, prefix} of each source of variables that is not in the input
//   pod, timing              fields of spec.pod, and of spec where something outside starts the container
//   config                   the tool's own file, if that was the input
//   problem                  why it cannot be read, which matters only if it is the tool's
//   inPod, member            true if it comes from Kubernetes, where `name` is the workload's and this its own
#pragma once

#include "job-runner/import/forms/state.h"

Json *container_new(Json *containers, const char *name, const char *image); // the last two are optional
void container_lacks(Json *container, Json *source);                        // takes `source`
void container_set(Json *container, const char *assignment);                // NAME=value
void container_mount(Json *container, const char *at, Json *mount);         // takes `mount`; replaces an earlier one
// A bind or a named volume as Docker writes it. A relative source is relative to `file`.
void container_mount_source(Json *container, const char *file, const char *source, const char *at);
void container_mount_short(Json *container, const char *file, const char *text); // SOURCE:TARGET[:OPTIONS]
void container_set_user(Json *container, const char *user);                      // USER[:GROUP]
void container_keep_problem(Json *container, Error *error);                      // takes `error`; NULL does nothing

// The mount that holds `path`, or NULL. `*rest` gets the path within it, with no leading slash.
const Json *container_find_mount(const Json *container, const char *path, char **rest);
char *container_read_file(Import *import, const Json *container, const char *path); // its text, or a placeholder
// The tool's own file: the input itself, or what is mounted at `path`.
Error *container_read_config(Import *import, const Json *container, const char *path, Json **config) MUST_USE;
