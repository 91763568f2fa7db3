#include "tools/kith/mend.h"

#include <map>
#include <set>

#include "base/limits.h"
#include "tools/kith/moves.h"

namespace kith::command {
namespace {

constexpr size_t kTwinsAskedAtOnce = 256;

using Inverses = std::map<std::string, std::string>;

// Adds those of a page's associations that have no twin.
Status FindLone(const Connection& connection, const Inverses& inverses,
                const v1::ScanUserResponse& page, std::vector<v1::Association>& lone) {
  Pipeline pipeline(connection, kTwinsAskedAtOnce);
  for (const v1::Association& half : page.associations()) {
    const auto inverse = inverses.find(half.type());
    if (inverse == inverses.end()) continue;
    v1::Request request;
    v1::GetAssociationsRequest& twin = *request.mutable_get_associations();
    *twin.mutable_id1() = half.id2();
    twin.set_type(inverse->second);
    *twin.add_id2s() = half.id1();
    twin.mutable_time()->set_min(half.time());
    twin.mutable_time()->set_max(half.time());
    KITH_RETURN_IF_ERROR(pipeline.Send(request, [&](const StatusOr<v1::Response>& found) {
      if (!found.ok() && !absl::IsNotFound(found.status())) return found.status();
      if (!found.ok() || found->get_associations().associations().empty()) lone.push_back(half);
      return OkStatus();
    }));
  }
  return pipeline.Finish();
}

// Whether anything could be done. Any write to a pair sets both of its halves.
StatusOr<bool> Mend(const Connection& connection, const v1::Association& half) {
  v1::AddAssociationRequest add;
  *add.mutable_id1() = half.id1();
  add.set_type(half.type());
  *add.mutable_id2() = half.id2();
  add.set_time(half.time());
  *add.mutable_fields() = half.fields();
  add.set_if_missing(true);
  Status status = connection.Call(add).status();
  if (absl::IsNotFound(status) || absl::IsFailedPrecondition(status)) {
    v1::DeleteAssociationRequest remove;
    *remove.mutable_id1() = half.id1();
    remove.set_type(half.type());
    *remove.mutable_id2() = half.id2();
    status = connection.Call(remove).status();
  }
  if (status.ok() || absl::IsNotFound(status)) return status.ok();
  return status;
}

StatusOr<uint64_t> MendUser(const Connection& connection, const Inverses& inverses,
                            const std::string& user) {
  uint64_t mended = 0;
  v1::ScanUserRequest scan;
  scan.set_user(user);
  scan.set_limit(kMaxPageRows);
  do {
    KITH_ASSIGN_OR_RETURN(const auto page, connection.Call(scan));
    std::vector<v1::Association> lone;
    KITH_RETURN_IF_ERROR(FindLone(connection, inverses, page, lone));
    for (const v1::Association& half : lone) {
      KITH_ASSIGN_OR_RETURN(const bool done, Mend(connection, half));
      mended += done;
    }
    scan.set_cursor(page.cursor());
  } while (!scan.cursor().empty());
  return mended;
}

}  // namespace

StatusOr<uint64_t> MendLoneHalves(const Connection& connection) {
  KITH_RETURN_IF_ERROR(Poll(connection.timeout(), [&]() -> StatusOr<bool> {
    KITH_ASSIGN_OR_RETURN(const auto response, connection.Call(v1::CheckSettledRequest()));
    return response.settled();
  }));
  KITH_ASSIGN_OR_RETURN(const auto types, connection.Call(v1::GetSchemaRequest()));
  Inverses inverses;
  for (const v1::AssociationType& type : types.schema().association_types()) {
    if (!type.inverse().empty()) inverses[type.name()] = type.inverse();
  }
  // One verification names only so many.
  for (uint64_t total = 0;;) {
    KITH_ASSIGN_OR_RETURN(const auto found, connection.Call(v1::VerifyRequest()));
    std::set<std::string> users;
    for (const auto& problem : found.problems()) {
      if (problem.kind() == "lone_half") users.insert(problem.user());
    }
    const uint64_t before = total;
    for (const std::string& user : users) {
      KITH_ASSIGN_OR_RETURN(const uint64_t mended, MendUser(connection, inverses, user));
      total += mended;
    }
    if (total == before) return total;
  }
}

}  // namespace kith::command
