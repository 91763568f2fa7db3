// Hands the leader's calls about datasets to their catalogue, which lies in a lower layer.
#include "datasets/serving/catalogue.h"
#include "roles/manager/leader_parts.h"

namespace kith {

void Serve(LeaderParts& leader, const LeaderCall& call,
           const v1::ListDatasetsRequest& /*request*/) {
  leader.catalogue.List(call);
}

void Serve(LeaderParts& leader, const LeaderCall& call, const v1::BeginPushRequest& /*request*/) {
  leader.catalogue.Begin(call);
}

void Serve(LeaderParts& leader, const LeaderCall& call, const v1::CommitPushRequest& /*request*/) {
  leader.catalogue.Commit(call);
}

void Serve(LeaderParts& leader, const LeaderCall& call,
           const v1::RollBackDatasetRequest& /*request*/) {
  leader.catalogue.RollBack(call);
}

void Serve(LeaderParts& leader, const LeaderCall& call, const v1::DropDatasetRequest& /*request*/) {
  leader.catalogue.Drop(call);
}

}  // namespace kith
