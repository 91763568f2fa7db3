#pragma once

#include "cluster/router.h"

namespace kith {

// The questions that a shard puts to other nodes while one of its own callers waits. They are
// bounded in number and in time; after an error, that caller is to try again.
class RemoteCalls {
 public:
  RemoteCalls(ShardId self, Router& router) : self_(self), router_(router) {}

  // ResourceExhausted if too many wait already. Ask this before Scatter or LookUp.
  Status Admit() const;

  size_t waiting() const { return waiting_; }

  // Works as Router::Scatter does, with a deadline of its own.
  void Scatter(wire::Gather gather, Router::PartCallback on_part, Callback<Status> done,
               GatherTerms terms = {});
  // Has the leader make the bucket, unless it exists.
  void AddBucket(const std::string& bucket, Callback<Status> done);
  // Asks any manager.
  void LookUp(wire::Lookup lookup, Callback<const wire::Reply&> done);

 private:
  const ShardId self_;
  Router& router_;
  size_t waiting_ = 0;
};

}  // namespace kith
