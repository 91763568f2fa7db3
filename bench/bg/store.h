// BG's thirteen actions, and what a system must do to be rated. BG is described in Sumita
// Barahmand's dissertation, "Benchmarking Interactive Social Networking Actions" (USC, 2014).
#pragma once

#include <array>
#include <cstdint>
#include <string_view>
#include <vector>

#include "base/executor.h"
#include "base/ids.h"
#include "base/status.h"
#include "bench/bg/society.h"

namespace kith::bench::bg {

// Each action concerns the data of Request::owner.
enum Action : uint8_t {
  kViewProfile,    // `other` views it, and sees the invitations' count only if it is the owner.
  kListFriends,    // Lists the friends, with their profiles and thumbnails.
  kViewRequests,   // The same of those who have invited the owner.
  kInvite,         // `other` invites the owner.
  kAccept,         // Accepts the invitation from `other`.
  kReject,         // Rejects the invitation from `other`.
  kThaw,           // Ends the friendship with `other`.
  kViewResources,  // Lists the resources with the highest numbers.
  kViewComments,   // Lists the comments on `resource`.
  kPostComment,    // `other`, who has no comment on `resource`, posts one.
  kDeleteComment,  // Deletes the comment of `other` on `resource`.
  kShare,
  kViewFeed,  // The newest shares of its friends and pages that the owner may see.
};

inline constexpr std::array kActionNames = {"VP",  "LF",  "VFR", "IF",  "AFR", "RFR", "TF",
                                            "VTR", "VCR", "PCR", "DCR", "SR",  "VNF"};

inline bool ChangesFriendship(Action action) { return action >= kInvite && action <= kThaw; }
inline bool IsWrite(Action action) {
  return ChangesFriendship(action) || (action >= kPostComment && action <= kShare);
}

struct Request {
  Action action = kViewProfile;
  Account owner = 0;
  Account other = 0;
  uint32_t resource = 0;
  Share share;
};

// What a read returned.
struct Answer {
  // Set by the caller, to have `digest` worked out.
  bool checked = false;
  // The accounts, resources or shares that it listed.
  std::vector<uint64_t> ids;
  uint64_t digest = 0;  // A hash of the ids with their texts and pictures, whatever their order.
  // A profile's counts.
  uint64_t friends = 0;
  uint64_t resources = 0;
  uint64_t pending = 0;

  void Add(uint64_t id, std::string_view text, std::string_view picture = {}) {
    ids.push_back(id);
    if (checked) digest += StableHash(picture, StableHash(text, id));
  }

  bool operator==(const Answer&) const = default;
};

// A client of a system that holds a Society. Any thread may call it.
class Store {
 public:
  using Finished = Callback<const Status&>;

  virtual ~Store() = default;

  // Both references last until `done` runs, which is never inside the call, and for a write not
  // before it is on disk.
  virtual void Run(const Request& request, Answer& answer, Finished done) = 0;
};

}  // namespace kith::bench::bg
