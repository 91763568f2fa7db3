// Looks at a running cluster from outside, through the client and the `kith` command.
#pragma once

#include <functional>
#include <memory>
#include <string>
#include <vector>

#include <google/protobuf/struct.pb.h>

#include "base/ids.h"
#include "processes/process.h"
#include "processes/system/model.h"
#include "processes/system/requests.h"

namespace kith::test {

using ::testing::AssertionResult;

// The object that a command printed with --json. Fails the test if the command failed.
google::protobuf::Struct JsonOf(const Outcome& outcome);

// The replication overhead that `kith plan` gives with the default policy and seed.
double PlannedOverhead(const GraphFile& graph, size_t shards, size_t replicas,
                       const Command& flags = {});

// The most memory that a running process has held.
size_t PeakResidentBytes(pid_t pid);

// Holds the model of one cluster, and compares the two. One thread at a time; while a Load runs,
// the model is the load's.
class Checker {
 public:
  // `addresses`: the front ends, separated by commas.
  explicit Checker(std::string addresses);

  const std::string& addresses() const { return addresses_; }
  Client& client() { return *client_; }
  Model& model() { return model_; }

  Outcome Kith(const Command& arguments) const;
  // The same, for a command that should succeed.
  AssertionResult Does(const Command& arguments) const;

  // These write to the cluster and to the model.
  AssertionResult Import(const GraphFile& graph);
  // `each` posts for every user, at times that often coincide.
  AssertionResult AddPosts(size_t each);
  // One write to each of `users`, all at once.
  AssertionResult IncrementAll(const std::vector<std::string>& users);

  // These fail the test, and return an empty message, if the cluster does not answer.
  v1::GetStatusResponse GetStatus();
  v1::LocateResponse Locate(const std::string& user);
  // The users whose placement passes `wanted`.
  std::vector<std::string> UsersWhere(const std::function<bool(const v1::LocateResponse&)>& wanted);

  // Waits for a status that passes `wanted`.
  AssertionResult Await(const std::function<bool(const v1::GetStatusResponse&)>& wanted);
  AssertionResult AwaitHealthy();
  AssertionResult AwaitState(ShardId shard, std::string_view state);
  // Waits until the cluster is not healthy, and one of its warnings holds `text`.
  AssertionResult AwaitWarning(std::string_view text);
  AssertionResult AwaitNotice(std::string_view text);
  AssertionResult Settle();

  // The cluster has the model's users and no others, each with exactly the model's rows.
  AssertionResult HoldsModel();
  // Sampled feeds equal the model's. With `local`, none needs another shard.
  AssertionResult FeedsMatch(bool local);
  // It becomes healthy and settles; then `kith verify` is clean, and both of the above hold.
  AssertionResult EndsClean();

 private:
  const std::string addresses_;
  const std::unique_ptr<Client> client_;
  Model model_;
};

// An empty message if the status does not list it.
const v1::ShardStatus& ShardIn(const v1::GetStatusResponse& status, ShardId shard);

// Whether the shard is the user's master or one of its guards.
bool NeedsForWrites(const v1::LocateResponse& placement, ShardId shard);

}  // namespace kith::test
