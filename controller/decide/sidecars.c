#include "controller/decide/sidecars.h"

#include "common/types/generated/spec.h"
#include "common/types/record.h"

enum { FIRST_PORT = 8081 };

static Json *variable_from(const char *name, const SecretValue *value) {
    return json_build("{'name':%s,'valueFrom':{'secretKeyRef':{'name':%s,'key':%s}}}", name, value->secret, value->key);
}

// The server hands downloads over as paths on its disk, so the runner mounts its directory at the same place.
static void add_bot_server(TelegramDestination *telegram, int port, Json *pod, Json *runner) {
    const BotServer *server = &telegram->server;
    auto_free char *name = text_format("telegram-%d", port);
    auto_free char *directory = text_format("/var/lib/%s", name);
    auto_free char *port_text = text_format("%d", port);
    Json *mount = json_build("{'name':%s,'mountPath':%s}", name, directory);
    Json *sidecar = json_build("{'name':%s,'image':%s,'restartPolicy':'Always','volumeMounts':[%j]}", name,
                               server->image, json_copy(mount));
    json_set(sidecar, "command",
             json_build("['telegram-bot-api','--local','--http-ip-address','127.0.0.1','--http-port',%s,'--dir',%s,'--"
                        "temp-dir',%s]",
                        port_text, directory, directory));
    json_set(sidecar, "env",
             json_build("[%j,%j]", variable_from("TELEGRAM_API_ID", &server->api_id),
                        variable_from("TELEGRAM_API_HASH", &server->api_hash)));
    JSON_COPY(sidecar, runner, "resources", "securityContext");
    json_append(json_ensure_array(pod, "initContainers"), sidecar);
    json_append(json_get(pod, "volumes"), json_build("{'name':%s,'emptyDir':{}}", name));
    json_append(json_get(runner, "volumeMounts"), mount);

    text_replace(&telegram->api_url, text_format("http://127.0.0.1:%d", port));
    RECORD_SET(telegram, local, true);
    bot_server_free(&telegram->server);
}

void sidecars_add(ScheduleSpec *spec, Json *pod, Json *runner) {
    int port = FIRST_PORT;
    VECTOR_EACH(destination, &spec->destinations) {
        if (destination->telegram.server.present) add_bot_server(&destination->telegram, port++, pod, runner);
    }
}
