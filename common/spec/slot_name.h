// The names of a schedule's replication slots on its PostgreSQL server: one for each destination.
#pragma once

char *replication_slot_prefix(const char *namespace, const char *schedule); // which all of them start with
char *replication_slot_name(const char *namespace, const char *schedule, const char *destination);
