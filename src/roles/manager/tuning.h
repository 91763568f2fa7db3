// The leader's side of `kith refine` and `kith regroup`.
#pragma once

#include "roles/manager/leader_context.h"

namespace kith {

// `token` is that of this tenure of the lead: the numbers of users last no longer.
void ReadPlacement(const LeaderContext& context, uint64_t token, const LeaderCall& call);
void PlaceMasters(const LeaderContext& context, const LeaderCall& call);
void SetGroups(const LeaderContext& context, const LeaderCall& call);

// InvalidArgument unless the cluster has such a group.
Status CheckGroup(const wire::Cluster& cluster, const std::string& user, uint32_t group);

}  // namespace kith
