#include "job-runner/cli/bundle.h"

#include "common/base/file.h"
#include "common/net/http.h"
#include "common/spec/job.h"
#include "common/time/zone.h"
#include "job-runner/cli/command.h"
#include "job-runner/stream/process.h"

#include <link.h>
#include <nss.h>
#include <openssl/crypto.h>
#include <sys/auxv.h>

#define AUTHORITIES_FILE "/authorities.pem"
#define ZONES_FOLDER "/zoneinfo"

void bundle_adopt(const char *program) {
    if (!text_equal(program, JOB_BUNDLE_DIRECTORY "/holdfast")) return;
    program_use_bundle();
    // The image's nsswitch.conf and openssl.cnf may name modules built for another C library.
    __nss_configure_lookup("hosts", "files dns");
    __nss_configure_lookup("passwd", "files");
    __nss_configure_lookup("group", "files");
    OPENSSL_init_crypto(OPENSSL_INIT_NO_LOAD_CONFIG, NULL);
    zone_use_directory(JOB_BUNDLE_DIRECTORY ZONES_FOLDER);
    if (file_exists(SYSTEM_AUTHORITIES)) return;
    http_use_authorities(JOB_BUNDLE_DIRECTORY AUTHORITIES_FILE);
    setenv("SSL_CERT_FILE", http_authorities(), 0); // for restic
}

static Error *copy_in(const char *from, const char *folder, const char *name, mode_t mode) {
    auto_free char *to = text_format(JOB_BUNDLE_DIRECTORY "%s/%s", folder, name);
    return file_copy(from, to, mode);
}

static int copy_library(struct dl_phdr_info *library, size_t size, void *context) {
    (void)size;
    Error **error = context;
    if (*library->dlpi_name != '/') return 0; // the program itself, and the kernel's own
    bool loader = library->dlpi_addr == getauxval(AT_BASE);
    *error = copy_in(library->dlpi_name, loader ? "" : "/lib",
                     loader ? JOB_BUNDLE_LOADER : basename(library->dlpi_name), 0755);
    return *error != NULL;
}

static Error *bundle(Invocation *invocation) {
    Error *error = NULL;
    dl_iterate_phdr(copy_library, &error);
    if (error) return error;
    TRY(copy_in("/proc/self/exe", "", "holdfast", 0755));
    TRY(file_copy(SYSTEM_AUTHORITIES, JOB_BUNDLE_DIRECTORY AUTHORITIES_FILE, 0644));
    auto_free char *restic = argument_given(&invocation->arguments, "restic") ? program_find("restic") : NULL;
    if (restic) TRY(copy_in(restic, "", "restic", 0755)); // it needs no library but the C one
    const char *zone = argument_text(&invocation->arguments, "time-zone");
    if (!zone) return NULL;
    TRY(zone_check(zone));
    auto_free char *zone_file = text_format(ZONE_DIRECTORY "/%s", zone);
    return copy_in(zone_file, ZONES_FOLDER, zone, 0644);
}

const Command BUNDLE_COMMAND = {
    .name = "bundle",
    .usage = "[--time-zone ZONE]",
    .summary = "Copy the runner to " JOB_BUNDLE_DIRECTORY ", inside a Job's pod, for a toolsImage to run",
    .flags = (const Flag[]){{.name = "time-zone", .placeholder = "ZONE", .help = "take this zone along"},
                            {.name = "restic", .help = "take restic along"},
                            {0}},
    .run = bundle};
