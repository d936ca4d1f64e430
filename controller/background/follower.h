// Follows one stream for each family and keeps its latest news: a pod's log for progress, or its warning Events while
// it does not start.
#pragma once

#include "common/base/json.h"

void follower_ensure(const char *key, const char *path); // replaces one that follows another path
void follower_stop(const char *key);
Json *follower_news(const char *key, const char *path); // a copy; NULL if there is none from that path
