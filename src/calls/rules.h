// The rows of the table of calls. The table itself is generated from the .proto files, as
// "calls/table.h", and has for every request message R:
//
//   kRulesOf<R>              its row
//   Subject(const R&)        the user that it is about, if its rules name one
//   VisitCall(request, f)    calls f with the message inside a v1::Request, or with NoCall
//   VisitWrite(write, f)     the same for one write of a batch
//
// "calls/handlers.h" declares the functions that each call must have. docs/contributing.md walks
// through adding one.
#pragma once

#include <array>
#include <string_view>
#include <type_traits>

#include "calls/rights.h"
#include "kith/v1/stream.pb.h"

namespace kith {

// v1::CallRules says what each of these means.
struct CallRules {
  std::string_view name = "Unknown";
  Right right = Right::kAdmin;
  bool writes = false;
  bool batch = false;
  bool bulk = false;
  bool in_load = false;
  bool has_request_id = false;
  bool at_front_end = false;
  bool at_leader = false;
  bool at_master = false;
};

// Stands for the content of a request that is empty, or of a kind that this release does not know.
struct NoCall {};

template <typename Request>
inline constexpr CallRules kRulesOf = [] {
  static_assert(std::is_same_v<Request, NoCall>, "this is not the request of any call");
  return CallRules();
}();

}  // namespace kith
