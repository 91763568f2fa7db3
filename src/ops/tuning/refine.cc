#include "ops/tuning/refine.h"

#include <algorithm>
#include <cmath>
#include <set>

#include <absl/container/flat_hash_map.h>

#include "base/limits.h"
#include "calls/states.h"
#include "cluster/planner_options.h"
#include "ops/tuning/live_graph.h"
#include "ops/tuning/moves.h"

namespace kith::ops {
namespace {

using placement::UserIndex;

constexpr double kDefaultRefinedShare = 0.1;
// Of a refinement's moves, those that new edges and deletions may do away with before they are
// made.
constexpr double kOverruledShare = 0.1;
constexpr size_t kMoveOverheadBytes = 12;

StatusOr<std::unique_ptr<placement::Planner>> RestorePlanner(const LiveGraph& graph) {
  KITH_ASSIGN_OR_RETURN(const placement::Options options, PlannerOptions(graph.status.settings()));
  if (options.policy == placement::Policy::kSocialHash) {
    return FailedPrecondition("under social-hash users follow their groups: use `kith regroup`");
  }
  KITH_ASSIGN_OR_RETURN(auto planner, placement::Planner::Create(options));
  std::set<ShardId> up;
  for (const v1::ShardStatus& shard : graph.status.shards()) {
    const ShardState state = StateOf(shard);
    if (state == ShardState::kRemoved || state == ShardState::kDrained) continue;
    if (state != ShardState::kUp) {
      return FailedPrecondition("shard {} is {}; refine when that is over", shard.id(),
                                shard.state());
    }
    up.insert(shard.id());
    KITH_RETURN_IF_ERROR(planner->AddWeightedShard(shard.id(), shard.weight(), /*fill=*/false));
  }
  for (UserIndex user = 0; user < graph.users.size(); ++user) {
    const PlacedUser& placed = graph.users[user];
    if (!up.contains(placed.master())) {
      return FailedPrecondition("user {} is on shard {}, which is not up", Quote(placed.user()),
                                placed.master());
    }
    planner->RestoreUser(user, StableHash(placed.user()), placed.master());
    planner->SetSize(user, placed.bytes());
  }
  for (UserIndex user = 0; user < graph.users.size(); ++user) {
    for (const UserIndex target : graph.users[user].reads()) planner->RestoreEdge(user, target);
  }
  return planner;
}

// The moves go to the manager in one message.
uint64_t MoveBudget(Observer& observer, const RefineOptions& options, const LiveGraph& graph) {
  size_t longest_id = 0;
  for (const PlacedUser& user : graph.users) longest_id = std::max(longest_id, user.user().size());
  const uint64_t most = kMaxPageBytes / (longest_id + kMoveOverheadBytes);
  const uint64_t wanted = options.max_moves.value_or(static_cast<uint64_t>(
      std::ceil(kDefaultRefinedShare * static_cast<double>(graph.users.size()))));
  if (std::min<uint64_t>(wanted, graph.users.size()) > most) {
    observer.Note(fmt::format("One run moves at most {} users; run it again for more.", most));
  }
  return std::min(wanted, most);
}

std::vector<ShardId> CopiesOf(const placement::Planner& planner, UserIndex user,
                              std::span<const ShardId> held) {
  std::vector<ShardId> copies = planner.Replicas(user, held);
  copies.push_back(planner.Master(user));
  return copies;
}

// Only the leader's memory holds a refinement, so having nothing pending does not show that it was
// carried out.
Status CheckMoved(const Caller& caller, Observer& observer, const v1::GetStatusResponse& before,
                  const v1::PlaceMastersRequest& request) {
  if (request.moves().empty()) return OkStatus();
  KITH_ASSIGN_OR_RETURN(const LiveGraph after, ReadLiveGraph(caller, observer));
  absl::flat_hash_map<std::string, ShardId> wanted;
  for (const auto& move : request.moves()) wanted[move.user()] = move.shard();
  const size_t elsewhere = std::ranges::count_if(after.users, [&](const PlacedUser& user) {
    const auto found = wanted.find(user.user());
    return found != wanted.end() && found->second != user.master();
  });
  const bool same_leader = after.status.leader() == before.leader() &&
                           after.status.master_moves() >= before.master_moves();
  // Placement goes on as edges arrive, and may move again those that did get there.
  const bool all_moved =
      after.status.master_moves() - before.master_moves() >= wanted.size() * (1 - kOverruledShare);
  if (elsewhere == 0 || (same_leader && all_moved)) return OkStatus();
  return Aborted(
      "not finished: {} of {} masters have not moved, since the leading manager changed or the "
      "moves were cancelled; run this again",
      elsewhere, wanted.size());
}

}  // namespace

StatusOr<Refinement> PlanRefinement(const Caller& caller, Observer& observer,
                                    const RefineOptions& options) {
  KITH_ASSIGN_OR_RETURN(const LiveGraph graph, ReadLiveGraph(caller, observer));
  KITH_ASSIGN_OR_RETURN(const auto planner, RestorePlanner(graph));
  Refinement refinement{.before = planner->Measure(), .status = graph.status};
  std::vector<std::vector<ShardId>> held(graph.users.size());
  for (UserIndex user = 0; user < held.size(); ++user) held[user] = CopiesOf(*planner, user, {});
  KITH_RETURN_IF_ERROR(planner->Refine(MoveBudget(observer, options, graph), options.search));

  for (UserIndex user = 0; user < held.size(); ++user) {
    for (const ShardId shard : CopiesOf(*planner, user, held[user])) {
      if (std::ranges::find(held[user], shard) != held[user].end()) continue;
      ++refinement.copies_to_make;
      refinement.bytes_to_copy += graph.users[user].bytes();
    }
    if (planner->Master(user) == graph.users[user].master()) continue;
    auto& move = *refinement.request.add_moves();
    move.set_user(graph.users[user].user());
    move.set_shard(planner->Master(user));
  }
  refinement.after = planner->Measure();
  return refinement;
}

Status AwaitRefinement(const Caller& caller, Observer& observer, std::optional<Duration> patience,
                       const Refinement& refinement) {
  KITH_RETURN_IF_ERROR(AwaitMoves(caller, observer, patience, /*resume=*/nullptr));
  return CheckMoved(caller, observer, refinement.status, refinement.request);
}

}  // namespace kith::ops
