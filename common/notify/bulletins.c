#include "common/notify/bulletins.h"

#include "common/notify/outbox.h"
#include "common/spec/schedule.h"
#include "common/time/clock.h"

enum { ROW_LIMIT = 500, DETAIL_LIMIT = 160 };

// A schedule lives long, so it keeps only the latest entry of each kind.
static void replace_entry(Json *status, const Json *channel, Json *entry) {
    Json *outbox = json_get(status, "notifications");
    for (Json *old = json_first(outbox), *next = NULL; old; old = next) {
        next = old->next;
        if (json_is(old, "channel", json_text(channel, "name")) && json_is(old, "event", json_text(entry, "event")))
            cJSON_Delete(cJSON_DetachItemViaPointer(outbox, old));
    }
    outbox_add(status, channel, entry);
}

Expectation bulletin_expect(const Json *spec, const Json *status, const Cron *cron, int64_t since, int64_t jitter) {
    int64_t grace = json_duration(spec, "overdueAfter");
    if (!grace) grace = larger(HOUR, 2 * json_integer(status, "lastSuccess.durationSeconds"));
    int64_t due = cron_next(cron, larger(json_time(status, "lastSuccess.startTime") - jitter, since)) + jitter;
    return (Expectation){due, due + grace};
}

char *bulletin_overdue_text(int64_t due) {
    return text_format("a backup was due at %s, and none has succeeded since", time_label(due).text);
}

void bulletin_post_overdue(Json *status, const Json *schedule, int64_t due) {
    auto_free char *text = bulletin_overdue_text(due);
    if (json_find(json_get(status, "notifications"), "warning", text)) return;
    JSON_EACH(channel, json_get(schedule, "spec.notifications")) {
        if (notifier_wants(schedule, channel, EVENT_OVERDUE))
            replace_entry(status, channel, json_build("{'event':'" EVENT_OVERDUE "','warning':%s}", text));
    }
}

static int64_t summary_time(const Json *schedule, const Json *status, const Json *channel) {
    if (!notifier_wants(schedule, channel, EVENT_SUMMARY)) return NEVER;
    Cron cron;
    auto_error Error *invalid =
        cron_parse(json_text(channel, "summarySchedule"), json_text(schedule, "spec.timeZone"), &cron);
    return invalid ? NEVER
                   : cron_next(&cron, larger(json_time(status, "lastSummaryTime"),
                                             json_time(schedule, "metadata.creationTimestamp")));
}

int64_t bulletin_next_summary(const Json *schedule, const Json *status) {
    int64_t next = NEVER;
    JSON_EACH(channel, json_get(schedule, "spec.notifications")) {
        next = smaller(next, summary_time(schedule, status, channel));
    }
    return next;
}

static Json *address_of(const Json *channel) {
    Json *address = json_copy(channel);
    JSON_COPY(address, NULL, "name", "events", "longestSilence");
    if (json_get(address, "webhook")) json_set(json_get(address, "webhook"), "project", NULL);
    return address;
}

static bool shares(const Json *schedule, const Json *address) {
    JSON_EACH(channel, json_get(schedule, "spec.notifications")) {
        auto_json Json *own = address_of(channel);
        if (json_equal(own, address) && summary_time(schedule, NULL, channel) != NEVER) return true;
    }
    return false;
}

static Json *summary_row(const Json *schedule) {
    const Json *status = json_get(schedule, "status");
    const char *health = json_text(status, "health");
    bool well = text_equal(health, "Healthy") || text_equal(health, "Warning");
    auto_free char *detail =
        well ? text_format("%s in %s, at %s%s", json_text(status, "lastSuccess.size"),
                           duration_label(json_number(status, "lastSuccess.durationSeconds")).text,
                           json_text(status, "lastSuccess.time"),
                           json_is(status, "lastVerification.result", "Inconclusive") ? NOTICE_INCONCLUSIVE : "")
             : text_shorten(text_copy(text_equal(health, "Failing") ? json_text(status, "lastRun.message") : ""),
                            DETAIL_LIMIT);
    Json *row = json_build("{'name':%s,'health':%s,'succeeded':%j,'detail':%s}", object_name(schedule), health,
                           cJSON_CreateBool(well), text_trim(detail));
    if (well) JSON_COPY(row, json_get(status, "lastSuccess"), "backupId", "dumpBytes", "durationSeconds");
    return row;
}

// NULL if another schedule sends it.
static Json *summary_rows(const Json *schedule, const Json *channel, const Json *neighbours) {
    auto_json Json *address = address_of(channel);
    auto_json Json *rows = json_array();
    JSON_EACH(neighbour, neighbours) {
        if (!shares(neighbour, address)) continue;
        if (strcmp(object_name(neighbour), object_name(schedule)) < 0) return NULL;
        Json *row = summary_row(neighbour);
        int position = 0; // trouble first, so that no cut can hide it
        JSON_EACH(other, rows) {
            int order = json_flag(other, "succeeded") - json_flag(row, "succeeded");
            position += (order ? order : strcmp(json_text(other, "name"), json_text(row, "name"))) < 0;
        }
        json_insert(rows, position, row);
        cJSON_DeleteItemFromArray(rows, ROW_LIMIT);
    }
    return TAKE(rows);
}

void bulletin_post_summaries(Json *status, const Json *schedule, const Json *neighbours, int64_t now) {
    if (bulletin_next_summary(schedule, status) > now) return;
    JSON_EACH(channel, json_get(schedule, "spec.notifications")) {
        Json *rows =
            summary_time(schedule, status, channel) <= now ? summary_rows(schedule, channel, neighbours) : NULL;
        if (rows)
            replace_entry(status, channel,
                          json_build("{'event':'" EVENT_SUMMARY "','time':%s,'rows':%j}", time_label(now).text, rows));
    }
    json_set_time(status, "lastSummaryTime", now);
}
