// What keeping a WAL stream and dropping its slots have in common.
#pragma once

#include "controller/reconcile/pass.h"

// Those of both tasks, oldest first, except `kept`, which may be NULL. Leaves the family as it is.
Error *stream_delete_jobs(Pass *pass, const Json *kept) MUST_USE;

// For the follower: the warning Events of the Job's pod, or of the Job while it has none. NULL for no Job, and for one
// that has not had the time that a start usually takes.
char *stream_events_path(const Pass *pass, const Json *job);
Json *stream_latest_event(const Pass *pass, const Json *job);
void stream_follow(Pass *pass, const char *path); // takes NULL

bool namespace_is_going(const Error *refusal);
// Such a namespace takes no more Events, so the Event is then about the Namespace.
void stream_tell_of_slots_left(Pass *pass, const BackupSchedule *origin, const char *cause, bool with_namespace);
