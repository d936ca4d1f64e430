// The contract between the controller and `holdfast job`, the runner in a pod.
//
// In, as files: the order {task, schedule, ...}, the pod's uid, and Secret keys as secrets/<name>/<key>.
// Out: JSON lines on stdout, of which those with "progress" or "result" are for the controller, and the result again
// in the termination message. A result holds fields of the resource's status.
#pragma once

#define JOB_INPUT_DIRECTORY "/etc/holdfast"
#define JOB_ORDER_FILE "order.json"
#define JOB_POD_UID_FILE "pod-uid"
#define JOB_SECRETS_DIRECTORY "secrets"
#define JOB_BUNDLE_DIRECTORY "/holdfast" // where `holdfast bundle` puts the runner, for another image to run
#define JOB_BUNDLE_LOADER "ld.so"
#define JOB_BUNDLE_LOADER_ARGUMENTS \
    (JOB_BUNDLE_DIRECTORY "/" JOB_BUNDLE_LOADER), "--inhibit-cache", "--library-path", (JOB_BUNDLE_DIRECTORY "/lib")
#define JOB_RESULT_FILE "/dev/termination-log"

enum {
    JOB_RESULT_LIMIT = 4096, // what the kubelet keeps of a termination message
    // A backup's id ends in a token that names its runner: in a pod, this many characters of the pod's uid.
    RUNNER_TOKEN_LENGTH = 8,
};
