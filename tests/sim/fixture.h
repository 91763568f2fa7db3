// What the scripted tests on the simulated world share.
#pragma once

#include <memory>
#include <string>
#include <vector>

#include <gmock/gmock.h>

#include "sim/world/cluster.h"
#include "sim/world/requests.h"
#include "sim/world/stored_copies.h"
#include "support/testing.h"

namespace kith::sim {

using Strings = std::vector<std::string>;

ClusterOptions Shape(uint32_t shards, uint32_t replicas);

// From Protobuf's text format.
v1::Request Parse(const std::string& text);
v1::Response ParseResponse(const std::string& text);

// The cursor of a paged request or response; null for other kinds.
std::string* CursorOf(v1::Request& request);
std::string* CursorOf(v1::Response& response);

// Follows the cursors and joins the pages. `each_page` sees every page but the last.
Reply ReadAll(Cluster& cluster, v1::Request request,
              const std::function<void(const v1::Response&)>& each_page = nullptr);

// The helpers that return no status add a test failure when a call fails.
class SimTest : public ::testing::Test {
 protected:
  // Replaces the cluster with a new one, once that is healthy.
  void Start(const ClusterOptions& options = Shape(4, 1));
  void TearDown() override;

  Cluster& cluster() { return *cluster_; }
  Reply Try(const v1::Request& request, Duration timeout = kDefaultCallTimeout);
  v1::Response Do(const v1::Request& request);
  v1::Response DoAll(const v1::Request& request);
  // The reply appears once time has passed.
  std::shared_ptr<std::optional<Reply>> Begin(const v1::Request& request);
  Reply Await(const std::shared_ptr<std::optional<Reply>>& call);
  // Makes the calls a few hundred at a time.
  void DoTogether(const std::vector<v1::Request>& requests);
  void Wait(Duration time) { cluster_->scheduler().RunFor(time); }
  Duration Now() { return cluster_->scheduler().Now(); }

  // Users "u0" and up, in groups of five friends, with one post each whose text is the user's id.
  void Populate(int users);
  // Expects the feeds that Populate made.
  void ExpectPopulated(int users);
  // Makes a user whose master is on `shard`.
  void AddUserOn(const std::string& user, ShardId shard);
  // One post for each time in [0, count), of `bytes` bytes.
  void AddPosts(const std::string& user, int count, size_t bytes);

  Strings FeedTexts(const std::string& user);
  Strings Links(const std::string& user, const std::string& type);
  uint64_t Count(const std::string& user, const std::string& type);
  // The field that Increment changes, read critically.
  std::string Counter(const std::string& user);
  v1::LocateResponse Where(const std::string& user) { return Do(Locate(user)).locate(); }
  v1::GetStatusResponse Overview() { return Do(GetStatus()).get_status(); }
  Machine& ShardAt(ShardId id);
  Machine& MasterOf(const std::string& user) { return ShardAt(Where(user).master()); }
  // A shard, among the first, with no copy of the user.
  ShardId ShardWithout(const std::string& user);
  // How many keys and values on the disks contain `text`.
  size_t RowsContaining(std::string_view text);
  // How many rows of that kind are in the shard's pages.
  static size_t RowsOn(Machine& shard, keys::RowKind kind);
  // Waits until the journals have dropped what was written so far.
  void OutliveJournals() { Wait(cluster_->options().shard.journal_time + kTimeToFold); }

  // Expects the cluster to settle, be healthy and verify clean.
  void ExpectSound();

 private:
  std::unique_ptr<Cluster> cluster_;
};

std::string UserName(int index);

}  // namespace kith::sim
