// Where a directory of the old container is for Holdfast.
#include "job-runner/import/draft.h"
#include "job-runner/import/forms/placeholder.h"

static const char *joined(Import *import, const char *first, const char *second) {
    return import_keep(import, text_format("%s%s%s", first, *first && *second ? "/" : "", second));
}

// Holdfast mounts only claims, so an NFS export or a node's directory gets one, bound to a volume that is never erased.
static void add_claim(const Draft *draft, const char *claim, const char *kind, const Json *source) {
    if (json_find(draft->import->documents, "metadata.name", claim)) return;
    const char *name = import_keep(draft->import,
                                   text_format("%s-%s", draft->namespace ? draft->namespace : "holdfast", claim)),
               *mode = text_equal(kind, "nfs") ? "ReadWriteMany" : "ReadWriteOnce";
    Json *volume = draft_add_document(draft, "PersistentVolume", name);
    json_set(json_get(volume, "metadata"), "namespace", NULL);
    Json *spec = json_set(volume, "spec",
                          json_build("{'capacity':{'storage':'1Gi'},'accessModes':[%s],'storageClassName':'',"
                                     "'persistentVolumeReclaimPolicy':'Retain'}",
                                     mode));
    json_set(spec, kind,
             json_build("{'server':%s,'path':%s}", resolve(draft->import, json_string(source, "server"), "nfs.server"),
                        resolve(draft->import, json_string(source, "path"), "the volume's path")));
    json_set(
        draft_add_document(draft, "PersistentVolumeClaim", claim), "spec",
        json_build(
            "{'accessModes':[%s],'storageClassName':'','volumeName':%s,'resources':{'requests':{'storage':'1Gi'}}}",
            mode, name));
    draft_note(draft, "its %s volume becomes a PersistentVolume and the claim %s, which are in the result", kind,
               claim);
}

static Location on_this_machine(const Draft *draft, const Json *mount, const char *path, const char *rest) {
    if (json_get(mount, "host"))
        return (Location){.path = placeholder_resolve(joined(draft->import, json_text(mount, "host"), rest), path)};
    if (mount)
        draft_note(draft, "%s is on %s; mount that there, or correct the path", path,
                   resolve(draft->import, json_text(mount, "volume"), NULL));
    return (Location){.path = text_copy(path)};
}

Location draft_volume(const Draft *draft, const char *claim_suffix, const char *path) {
    Import *import = draft->import;
    auto_free char *rest = NULL;
    const Json *mount = container_find_mount(import->container, path, &rest);
    if (!import->for_cluster) return on_this_machine(draft, mount, path, rest);
    auto_free char *suffix = resource_name(claim_suffix, "data");
    const char *claim = import_keep(import, text_format("%s-%s", draft->name, suffix)),
               *kind = json_get(mount, "source.nfs")        ? "nfs"
                       : json_get(mount, "source.hostPath") ? "hostPath"
                                                            : NULL;
    if (json_get(mount, "claim")) {
        claim = resolve(import, json_text(mount, "claim"), "the claim's name");
    } else if (kind) {
        add_claim(draft, claim, kind, json_get(json_get(mount, "source"), kind));
    } else {
        const char *where = json_string(mount, json_get(mount, "host") ? "host" : "volume");
        draft_note(draft, "%s becomes the claim %s, which must hold what is there now%s%s", path, claim,
                   where ? ", on " : "", where ? resolve(import, where, NULL) : "");
        return (Location){.claim_name = text_copy(claim)};
    }
    if (!json_get(draft->spec.pod.security_context, "runAsUser"))
        draft_note(draft,
                   "the old pod named no user, and Holdfast's is not root; if the claim %s ignores fsGroup, as "
                   "NFS does, set pod.securityContext.runAsUser to one that may write there",
                   claim);
    const char *inner = resolve(import, joined(import, json_text(mount, "subPath"), rest), path);
    return (Location){.claim_name = text_copy(claim), .path = *inner ? text_copy(inner) : NULL};
}
