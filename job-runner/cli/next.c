#include "common/base/clock.h"
#include "common/base/output.h"
#include "common/time/cron.h"
#include "job-runner/cli/command.h"

static Error *next(Invocation *invocation) {
    const char *line = invocation_word(invocation, 0), *zone = argument_text(&invocation->arguments, "time-zone");
    if (!line) return USAGE_ERROR("give a cron line, in quotes");
    int64_t time = clock_now(), count = 5;
    TRY(argument_time(&invocation->arguments, "after", &time));
    TRY(argument_integer(&invocation->arguments, "count", 1, 100000, &count));
    Cron cron;
    TRY(cron_parse(line, zone ? zone : "UTC", &cron));
    auto_json Json *slots = json_array();
    while (count--) {
        time = cron_next(&cron, time);
        if (invocation->as_json)
            json_append_string(slots, time_label(time).text);
        else
            puts(time_label(time).text);
    }
    if (invocation->as_json) output_json(slots);
    return NULL;
}

const Command NEXT_COMMAND = {
    .name = "next",
    .usage = "CRON [--time-zone ZONE] [--after TIME] [--count N]",
    .summary = "Print the next slots of a cron line, in UTC",
    .flags =
        (const Flag[]){{.name = "time-zone", .placeholder = "ZONE", .help = "the zone of the line (default UTC)"},
                       {.name = "after", .placeholder = "TIME", .help = "start after this RFC 3339 time (default now)"},
                       {.name = "count", .placeholder = "N", .help = "how many (default 5)"},
                       OUTPUT_FLAG,
                       {0}},
    .most_words = 1,
    .run = next};
