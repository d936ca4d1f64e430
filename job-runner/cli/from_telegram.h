// holdfast restore --from-telegram: one backup, found by its Restore ID with no index and, if need be, no schedule.
#pragma once

#include "job-runner/cli/command.h"

#define FROM_TELEGRAM_FLAGS                                                                \
    {.name = "from-telegram",                                                              \
     .placeholder = "ID",                                                                  \
     .help = "the backup with this Restore ID; without -f, needs --chat and --to"},        \
        {.name = "chat",                                                                   \
         .placeholder = "CHAT",                                                            \
         .help = "the chat that shows it; the bot's token comes from TELEGRAM_BOT_TOKEN"}, \
    {                                                                                      \
        .name = "api-url", .placeholder = "URL", .help = "a self-hosted Bot API server"    \
    }

// Opens a schedule whose only destination holds that backup, and gives the backup's id.
Error *from_telegram_open(Invocation *invocation, Schedule *schedule, char **id) MUST_USE;
