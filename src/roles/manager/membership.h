#pragma once

#include "roles/manager/failure_detector.h"
#include "roles/manager/twins.h"

namespace kith {

// The calls that change which shards belong to the cluster, and what they are to hold.
class Membership {
 public:
  Membership(LeaderContext& context, FailureDetector& detector)
      : context_(context), detector_(detector) {}

  void Join(const LeaderCall& call);
  void Drain(const LeaderCall& call);
  void Remove(const LeaderCall& call);
  void Rebalance(const LeaderCall& call);
  void CancelMoves(const LeaderCall& call);

  const Twins& twins() const { return twins_; }

 private:
  // Nothing if the disk may have the address that it asks for now, and else the reply.
  std::optional<wire::Reply> HoldBackMovedDisk(const LeaderCall& call);
  template <typename Call, typename Response>
  void StartMoves(const LeaderCall& call, const Call& request,
                  Status (*change)(wire::Cluster&, const Call&));

  LeaderContext& context_;
  FailureDetector& detector_;
  Twins twins_;
};

}  // namespace kith
