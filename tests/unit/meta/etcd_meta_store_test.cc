#include "cluster/meta/etcd_meta_store.h"

#include <csignal>
#include <thread>

#include <gmock/gmock.h>

#include "harness.h"
#include "processes/etcd_cluster.h"

namespace kith::test {
namespace {

class EtcdMetaStoreTest : public ::testing::Test {
 protected:
  MetaNode Node(NodeId id, const EtcdOptions& options) {
    return {executor_, id, ConnectToEtcd(executor_, options).value()};
  }

  // As a manager would, campaigning between attempts.
  static bool CommitsInTheEnd(const MetaNode& node, const std::string& key) {
    return Eventually([&] { return node.Commit(node.Lead(), {.puts = {{key, ""}}}).ok(); });
  }

  TestExecutor executor_;
};

TEST_F(EtcdMetaStoreTest, RefusesMalformedOptions) {
  EXPECT_ERROR(ConnectToEtcd(executor_, {}), kInvalidArgument, "no etcd address");
  for (const char* bad : {"", "127.0.0.1", ":1", "127.0.0.1:", "127.0.0.1:0", "127.0.0.1:65536",
                          "127.0.0.1:1x", "a b:1", "ftp://127.0.0.1:1"}) {
    EXPECT_ERROR(ConnectToEtcd(executor_, {.endpoints = {bad}}), kInvalidArgument, "HOST:PORT");
  }
  const std::string address = FreeAddress();
  EXPECT_ERROR(ConnectToEtcd(executor_, {.endpoints = {"https://" + address}}), kInvalidArgument,
               "TLS");
  for (const std::string& bad : {std::string(), std::string("a/b"), std::string(65, 'a')}) {
    EXPECT_ERROR(ConnectToEtcd(executor_, {.endpoints = {address}, .cluster_name = bad}),
                 kInvalidArgument, "cluster name");
  }
}

TEST_F(EtcdMetaStoreTest, ClustersDoNotMeet) {
  EtcdCluster etcd;
  ASSERT_TRUE(etcd.Start());
  const MetaNode one = Node(1, {.endpoints = etcd.addresses(), .cluster_name = "a"});
  const MetaNode two =
      Node(2, {.endpoints = {"http://" + etcd.addresses()[0] + "/"}, .cluster_name = "ab"});
  ASSERT_OK(one.Commit(one.Lead(), {.puts = {{"key", "one"}}}));
  EXPECT_EQ(two.Campaign().value().leader, 2);
  EXPECT_ERROR(two.Commit(one.Lead(), {}), kFailedPrecondition, "leads");
  ASSERT_OK(two.Commit(two.Lead(), {.erase_ranges = {{"", "\xff"}}}));
  EXPECT_EQ(one.ReadAll(), (Rows{{"key", "one"}}));
}

TEST_F(EtcdMetaStoreTest, LongWorkDoesNotCostTheLead) {
  EtcdCluster etcd;
  ASSERT_TRUE(etcd.Start());
  const MetaNode node = Node(1, {.endpoints = etcd.addresses()});
  const uint64_t token = node.Lead();
  node.store->WhileKeepingLead([] { std::this_thread::sleep_for(std::chrono::seconds(5)); });
  EXPECT_OK(node.Commit(token, {.puts = {{"key", "value"}}}));
}

TEST_F(EtcdMetaStoreTest, CallsEndWhileEtcdIsAwayAndHandlesResumeAfter) {
  EtcdCluster etcd;
  ASSERT_TRUE(etcd.Start());
  const std::string& address = etcd.addresses()[0];
  const MetaNode node = Node(1, {.endpoints = {address}});
  const uint64_t token = node.Lead();

  etcd.member(0).Stop(SIGKILL);
  EXPECT_ERROR(node.Campaign(), kUnavailable, "etcd at " + address);
  EXPECT_ERROR(node.Read("", "z"), kUnavailable, "etcd at " + address);
  EXPECT_ERROR(node.Commit(token, {}), kUnavailable, "etcd at " + address);
  ASSERT_TRUE(etcd.Start());
  EXPECT_TRUE(CommitsInTheEnd(node, "restarted"));

  etcd.member(0).Signal(SIGSTOP);
  EXPECT_TRUE(Eventually([&] { return absl::IsUnavailable(node.Campaign().status()); }));
  etcd.member(0).Signal(SIGCONT);
  EXPECT_TRUE(CommitsInTheEnd(node, "woken"));
  EXPECT_EQ(node.ReadAll(), (Rows{{"restarted", ""}, {"woken", ""}}));
}

TEST_F(EtcdMetaStoreTest, GoesOnWithoutAnyOneOfThreeMembers) {
  EtcdCluster etcd(std::vector<Host>(3));
  ASSERT_TRUE(etcd.Start());
  const MetaNode node = Node(1, {.endpoints = etcd.addresses()});
  ASSERT_TRUE(CommitsInTheEnd(node, "whole"));
  // The handle starts at member 0 and moves up, so each of these is the one that it is using.
  for (size_t i = 0; i < 3; ++i) {
    etcd.member(i).Signal(i == 1 ? SIGSTOP : SIGKILL);
    ASSERT_TRUE(CommitsInTheEnd(node, fmt::format("without {}", i)));
    etcd.member(i).Stop(SIGKILL);
    ASSERT_TRUE(etcd.Start());
  }
  EXPECT_EQ(node.ReadAll().size(), 4);
}

// Writes four times etcd's quota to one key, at a pace that compaction can follow.
Status Churn(const MetaNode& node) {
  for (int i = 0; i < 128; ++i) {
    KITH_RETURN_IF_ERROR(node.Commit(node.Lead(), {.puts = {{"key", std::string(kMiB / 2, 'v')}}}));
    std::this_thread::sleep_for(std::chrono::milliseconds(25));
  }
  return OkStatus();
}

TEST_F(EtcdMetaStoreTest, CompactionKeepsEtcdUnderItsQuota) {
  EtcdCluster etcd({Host()}, {fmt::format("--quota-backend-bytes={}", 16 * kMiB)});
  ASSERT_TRUE(etcd.Start());
  EXPECT_OK(Churn(Node(1, {.endpoints = etcd.addresses(), .compact_period = Duration(1)})));
  EXPECT_ERROR(Churn(Node(2, {.endpoints = etcd.addresses(), .compact_period = Duration(0)})),
               kResourceExhausted, "etcd is full");
}

}  // namespace
}  // namespace kith::test
