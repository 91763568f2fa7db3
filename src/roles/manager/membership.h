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
  // Returns nothing if the disk may now have the address that it asks for, and else the reply that
  // puts it off or refuses it.
  std::optional<wire::Reply> HoldBackMovedDisk(const LeaderCall& call);
  template <typename Call, typename Response>
  void StartMoves(const LeaderCall& call, const Call& request,
                  Status (*change)(wire::Cluster&, const Call&));

  LeaderContext& context_;
  FailureDetector& detector_;
  Twins twins_;
};

}  // namespace kith
