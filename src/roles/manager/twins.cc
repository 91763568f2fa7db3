#include "roles/manager/twins.h"

namespace kith {
namespace {

// Longer than a dead process's last frames are under way.
constexpr Duration kProofOfLife = std::chrono::seconds(1);
constexpr size_t kMaxApplications = 1024;

}  // namespace

Status Twins::Judge(NodeId applicant, const std::string& address, const wire::ShardInfo& shard,
                    Instant last_contact, Instant now) {
  if (applications_.size() == kMaxApplications) applications_.clear();
  Application& application = applications_.try_emplace(applicant, Application{now}).first->second;
  if (last_contact < application.first_asked + kProofOfLife) return OkStatus();
  last_refusal_ = fmt::format(
      "a second process on a copy of the directory of shard {} was refused: it is at {}, and the "
      "shard is running at {}",
      shard.id(), Printable(address), Printable(shard.address()));
  if (!std::exchange(application.is_refused, true)) ++refused_;
  return FailedPrecondition("{}", last_refusal_);
}

}  // namespace kith
