#include "common/base/output.h"
#include "common/time/clock.h"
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

const Command NEXT_COMMAND = {"next",
                              "CRON [--time-zone ZONE] [--after TIME] [--count N]",
                              "Print the next slots of a cron line, in UTC",
                              (const Flag[]){{"time-zone", 0, "ZONE", "the zone of the line (default UTC)"},
                                             {"after", 0, "TIME", "start after this RFC 3339 time (default now)"},
                                             {"count", 0, "N", "how many (default 5)"},
                                             OUTPUT_FLAG,
                                             {0}},
                              1,
                              next};
