// Mends the edges of one user that an accepted loss has left with one half, a page at a time.
#pragma once

#include <string>

#include "cluster/router.h"

namespace kith {

// The deadline for one of the calls that mending makes. It is soon enough that a write is not
// repeated after its request id is forgotten, and that an operator hears what is in the way.
Instant MendingDeadline(Router& router, Instant deadline);
// The error of mending whose deadline has come.
Status MendingIsOutOfTime();

struct MendedPage {
  // If not OK, the page is to be mended again.
  Status status;
  // Counted even if the status is not OK.
  uint64_t edges = 0;
  // ScanUser's cursor for the next page. Empty after the last, or if the user is gone.
  std::string next;
};

// Reads the page of the user's halves at `scan_cursor`, which is empty for the first. A half with
// no equal twin is given one or, if the far end is gone or full, is removed.
//
// It leaves alone an edge between two users neither of which has been through a loss: there a lone
// half is a write on its way, and to mend it could undo a deletion.
//
// `done` never runs inside this call. The router outlives the call, or else drops it.
void MendPage(Router& router, std::string user, std::string scan_cursor, Instant deadline,
              Callback<MendedPage> done);

}  // namespace kith
