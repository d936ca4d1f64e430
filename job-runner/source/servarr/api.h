// The HTTP API that Sonarr, Radarr and Prowlarr share.
#pragma once

#include "common/net/http.h"
#include "job-runner/source/source.h"

typedef struct {
    const Source *source;
    Http *http;
    char *base; // the URL with its base path, and no final slash
    char *key, *ca;
} Servarr;

Error *servarr_open(Servarr *app, const Source *source) MUST_USE;
void servarr_close(Servarr *app);
#define auto_servarr CLEANUP(servarr_close)

// `endpoint` follows /api/vN/. `body` and `reply` are optional.
Error *servarr_call(Servarr *app, const char *method, const char *endpoint, const Json *body, Json **reply) MUST_USE;
// Has the application make a backup, and gives its entry in system/backup.
Error *servarr_make_backup(Servarr *app, Json **backup) MUST_USE;
// The API key does not open this: it takes the login of the web interface.
Error *servarr_download(Servarr *app, const Json *backup, Sink *out) MUST_USE;

// An upload is the zip between these two.
#define UPLOAD_BOUNDARY "holdfast-7d1c90e4b2a35f68"
#define UPLOAD_HEAD                                                               \
    "--" UPLOAD_BOUNDARY "\r\nContent-Disposition: form-data; name=\"restore\"; " \
    "filename=\"backup.zip\"\r\nContent-Type: application/zip\r\n\r\n"
#define UPLOAD_TAIL "\r\n--" UPLOAD_BOUNDARY "--\r\n"
Error *servarr_restore(Servarr *app, int upload_file, int64_t length) MUST_USE; // and restarts it
