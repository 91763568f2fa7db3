// Takes deleted users out of the audiences in a page of ScanUser. Exports and backups are made of
// such pages, and the cluster that loads one cannot tell who held an id when.
#pragma once

#include <string>
#include <vector>

#include "cluster/incoming.h"
#include "graph/remote_calls.h"
#include "graph/user_view.h"

namespace kith {

class ScannedAudiences {
 public:
  // `rows` have just been read from `view`.
  ScannedAudiences(const UserView& view, v1::ScanUserResponse rows);

  const v1::ScanUserResponse& rows() const { return response_.scan_user(); }
  // Whether the page has no audience, and can go as it is.
  bool empty() const { return dates_.empty(); }

  // Asks a manager who has been deleted, and then replies with the page.
  void Respond(RemoteCalls& remote, const Replier& replier) &&;

 private:
  // `floors` answers `asked`, whose ids are in order.
  void Strike(const wire::Lookup& asked, const wire::LookupReply& floors);

  v1::Response response_;
  // When its audience was set, for each object of the page that has one, in order.
  std::vector<uint64_t> dates_;
};

}  // namespace kith
