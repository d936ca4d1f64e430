#include "controller/decide/sidecars.h"

enum { FIRST_PORT = 8081 };

// The server hands downloads over as paths on its disk, so the runner mounts its directory at the same place.
static void add_bot_server(Json *telegram, int port, Json *pod, Json *runner) {
    const Json *server = json_get(telegram, "server");
    auto_free char *name = text_format("telegram-%d", port);
    auto_free char *directory = text_format("/var/lib/%s", name);
    auto_free char *port_text = text_format("%d", port);
    Json *mount = json_build("{'name':%s,'mountPath':%s}", name, directory);
    Json *sidecar = json_build("{'name':%s,'image':%s,'restartPolicy':'Always','volumeMounts':[%j]}", name,
                               json_text(server, "image"), json_copy(mount));
    json_set(sidecar, "command",
             json_build("['telegram-bot-api','--local','--http-ip-address','127.0.0.1','--http-port',%s,'--dir',%s,'--"
                        "temp-dir',%s]",
                        port_text, directory, directory));
    json_set(sidecar, "env",
             json_build("[{'name':'TELEGRAM_API_ID','valueFrom':{'secretKeyRef':%j}},"
                        "{'name':'TELEGRAM_API_HASH','valueFrom':{'secretKeyRef':%j}}]",
                        json_copy(json_get(server, "apiIdSecretRef")),
                        json_copy(json_get(server, "apiHashSecretRef"))));
    JSON_COPY(sidecar, runner, "resources", "securityContext");
    json_append(json_ensure_array(pod, "initContainers"), sidecar);
    json_append(json_get(pod, "volumes"), json_build("{'name':%s,'emptyDir':{}}", name));
    json_append(json_get(runner, "volumeMounts"), mount);

    auto_free char *url = text_format("http://127.0.0.1:%d", port);
    json_set_string(telegram, "apiUrl", url);
    json_set_flag(telegram, "local", true);
    json_set(telegram, "server", NULL);
}

void sidecars_add(Json *spec, Json *pod, Json *runner) {
    int port = FIRST_PORT;
    JSON_EACH(destination, json_get(spec, "destinations")) {
        if (json_get(destination, "telegram.server"))
            add_bot_server(json_get(destination, "telegram"), port++, pod, runner);
    }
}
