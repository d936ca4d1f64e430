"""Kills or fails an overwrite at each of its steps in turn. See tests/tools/interruptions.c for what a step is."""

import itertools
import signal
import subprocess

from harness.paths import HOLDFAST

INTERRUPTED = HOLDFAST.with_name("holdfast-interrupted")


def interrupted_restore(holdfast, interruption, *arguments):
    argv = holdfast.argv("restore", "--identity", holdfast.key, *arguments)
    environment = holdfast.environment | {"HOLDFAST_INTERRUPTION": interruption}
    return subprocess.run([INTERRUPTED, *argv[1:]], env=environment, capture_output=True, text=True, check=False)


def sweep(holdfast, mode, state, spoil, *arguments, stride=1, settled=lambda: None, whole_after_kill=True):
    """The target is as the latest backup is, and `spoil()` changes it. Gives the number of interruptions.

    `mode` is kill or fail. `settled()` waits for what outlives a killed runner, such as its sessions. Without
    `whole_after_kill`, the engine has no single step in which to publish, and only the next restore must set it right.
    """
    arguments = ["--latest", "--overwrite", *arguments]
    backed_up = state()
    for count, step in enumerate(itertools.count(1, stride)):
        spoil()
        spoiled = state()
        assert spoiled != backed_up
        done = interrupted_restore(holdfast, f"{mode}:{step}", *arguments)
        story = f"{mode}:{step}\n{done.stderr}"
        if "interrupted at " not in done.stderr:
            assert (done.returncode, state()) == (0, backed_up), story
            assert count > 0
            return count
        assert done.returncode in ([-signal.SIGKILL] if mode == "kill" else [0, 1, 4, 5]), story
        settled()
        if done.returncode == 0:
            assert state() == backed_up, story
        elif mode == "fail" or whole_after_kill:
            assert state() in (spoiled, backed_up), story
        holdfast.restore(*arguments, "--safety-backup", "skip")
        assert state() == backed_up, story
    raise AssertionError
