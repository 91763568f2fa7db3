#pragma once

#include "cluster/entry.h"

namespace kith {

// InvalidArgument unless the cluster has such a group.
Status CheckGroup(const wire::Cluster& cluster, const std::string& user, uint32_t group);

}  // namespace kith
