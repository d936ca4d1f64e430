// The contract between the controller and `holdfast job`, the runner in a pod.
//
// In, as files: the JobOrder, the pod's uid, and Secret keys as secrets/<name>/<key>.
// Out: JSON lines on stdout, of which each RunnerLine is for the controller, and the result again in the termination
// message.
//
// The task `stream` runs until it gets SIGTERM, and outlasts every failure of the server or a store. It prints a
// `stream` line whenever something but the times has changed, and at least every JOB_STREAM_REPORT_SECONDS. It makes no
// base backup and sends no notification: the controller does both. The task `dropSlots` needs only spec.source.
#pragma once

#define JOB_INPUT_DIRECTORY "/etc/holdfast"
#define JOB_ORDER_FILE "order.json"
#define JOB_POD_UID_FILE "pod-uid"
#define JOB_SECRETS_DIRECTORY "secrets"
#define JOB_BUNDLE_DIRECTORY "/holdfast" // where `holdfast bundle` puts the runner, for another image to run
#define JOB_BUNDLE_LOADER "ld.so"
#define JOB_BUNDLE_LOADER_ARGUMENTS \
    (JOB_BUNDLE_DIRECTORY "/" JOB_BUNDLE_LOADER), "--inhibit-cache", "--library-path", (JOB_BUNDLE_DIRECTORY "/lib")
#define JOB_PROGRESS_LINE "{\"progress\":" // how a RunnerLine of that kind starts
#define JOB_STREAM_LINE "{\"stream\":"
#define JOB_RESULT_LINE "{\"result\":"
#define JOB_RESULT_FILE "/dev/termination-log"

enum {
    JOB_RESULT_LIMIT = 4096, // what the kubelet keeps of a termination message
    JOB_STREAM_REPORT_SECONDS = 10,
    // A backup's id ends in a token that names its runner: in a pod, this many characters of the pod's uid.
    RUNNER_TOKEN_LENGTH = 8,
};
