#pragma once

#include <span>
#include <string>
#include <vector>

#include "cluster/directory_client.h"
#include "graph/user_view.h"

namespace kith {

// The copies on one shard, seen as users. It says what is stored, and Authority says what may be
// done with it.
class LocalUsers {
 public:
  LocalUsers(ShardId self, const Copies& copies, const DirectoryClient& directory)
      : self_(self), copies_(copies), directory_(directory) {}

  ShardId self() const { return self_; }
  const wire::Cluster& cluster() const { return directory_.cluster(); }
  const Schema& schema() const { return directory_.schema(); }
  const Copies& copies() const { return copies_; }
  UserView View(const Copy& copy) const { return {copy, copies_.pages(), schema()}; }

  // The user's copy, if this shard is acting as its master.
  Copy* FindMastered(const std::string& user) const;

  // Returns each user's copy, or null.
  std::vector<Copy*> FindMany(std::span<const std::string* const> users) const;

  // Whether the shard is in a load, and so must show none of its users. News of the cluster and
  // news of users come separately. So this holds from the first sign of a load in either, until the
  // cluster shows it closed and, if it was discarded, its users are erased here.
  bool IsInLoad() const {
    return IsLoadOpen(cluster()) || IsUnfinishedLoad(cluster(), copies_.latest_load());
  }

 private:
  const ShardId self_;
  const Copies& copies_;
  const DirectoryClient& directory_;
};

}  // namespace kith
