// Takes deleted users out of the audiences in a page of ScanUser. Exports and backups are made of
// such pages, and the cluster that loads one cannot tell who held an id when.
#pragma once

#include <string>
#include <vector>

#include "graph/context.h"

namespace kith {

class ScannedAudiences {
 public:
  // `response` is the encoded v1::Response that has just been read from `view`.
  ScannedAudiences(const UserView& view, std::string_view response);

  // Whether the page has no audience, and can go as it is.
  bool empty() const { return dates_.empty(); }

  // Asks a manager who has been deleted, and then replies with the page.
  void Respond(const ShardContext& context, const Caller& caller) &&;

 private:
  // `floors` answers `asked`, whose ids are in order.
  void Strike(const wire::Lookup& asked, const wire::LookupReply& floors);

  v1::Response response_;
  // For each object with an audience.
  std::vector<uint64_t> dates_;
};

}  // namespace kith
