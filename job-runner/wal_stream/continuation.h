// Decides where in the server's WAL the archive goes on.
#pragma once

#include "job-runner/wal_stream/cutter.h"

// The end of the newest chain of the server's system. Fails with WalGap if the archive is another system's, and leaves
// the timeline 0 if it is empty.
Error *position_from_archive(const WalArchive *archive, const ServerIdentity *server,
                             StreamPosition *position) MUST_USE;
// Gives a fork in `next` if the server has left the position's timeline at or before it. Fails with WalGap if the
// server's history cannot continue the archive, and with ServerBehind if it may do so later.
Error *position_find_fork(PGconn *connection, const ServerIdentity *server, const StreamPosition *position,
                          Upload *next) MUST_USE;
