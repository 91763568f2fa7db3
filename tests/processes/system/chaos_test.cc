// One fault after another, under checked load. Under tools/chaos.sh, partitions are among them.
#include <csignal>

#include "processes/system/damage.h"
#include "processes/system/deployment.h"
#include "processes/system/load.h"
#include "processes/system/saboteur.h"
#include "processes/system/scale.h"

namespace kith::test {
namespace {

constexpr size_t kReplicas = 2;

struct Fault {
  enum Kind {
    kTolerated,  // The whole load goes on while it lasts.
    kStalling,   // Some calls may wait until it is over.
    kErasing,    // Tolerated, but only in a healthy cluster.
  };

  std::string name;
  Kind kind;
  std::function<void()> strike;
};

class Chaos : public ::testing::Test {
 protected:
  std::vector<Fault> ProcessFaults() {
    const Fault::Kind on_etcd = cluster_.etcd().size() > 1 ? Fault::kTolerated : Fault::kStalling;
    return {
        {"kill a shard", Fault::kTolerated, [this] { Any(cluster_.shards()).Kill(); }},
        {"freeze a shard", Fault::kTolerated, [this] { Any(cluster_.shards()).Freeze(); }},
        {"kill the leader", Fault::kTolerated, [this] { leader_->Kill(); }},
        {"freeze the leader", Fault::kTolerated, [this] { leader_->Freeze(); }},
        {"kill a front end", Fault::kTolerated, [this] { Any(cluster_.front_ends()).Kill(); }},
        {"freeze a front end", Fault::kTolerated, [this] { Any(cluster_.front_ends()).Freeze(); }},
        {"kill an etcd member", on_etcd, [this] { AnyEtcdMember().Stop(SIGKILL); }},
        {"freeze an etcd member", on_etcd, [this] { AnyEtcdMember().Signal(SIGSTOP); }},
        {"kill K shards and erase their disks", Fault::kErasing, [this] { EraseShards(); }},
        {"damage the logs of K shards", Fault::kErasing, [this] { DamageLogs(); }},
        {"cut a master off from a guard", Fault::kTolerated, [this] { CutTwoShards(); }},
        {"kill everything", Fault::kStalling, [this] { KillEverything(); }},
    };
  }

  std::vector<Fault> NetworkFaults() {
    return {
        {"isolate a shard", Fault::kTolerated,
         [this] { cluster_.network().Isolate({Any(cluster_.shards()).host()}); }},
        {"isolate the leader", Fault::kTolerated,
         [this] { cluster_.network().Isolate({leader_->host()}); }},
        {"isolate the leader with a shard", Fault::kTolerated,
         [this] { cluster_.network().Isolate({leader_->host(), Any(cluster_.shards()).host()}); }},
        {"isolate a front end", Fault::kStalling,
         [this] { cluster_.network().Isolate({Any(cluster_.front_ends()).host()}); }},
        {"cut a shard off from the leader alone", Fault::kStalling,
         [this] { Network::Cut({Any(cluster_.shards()).host()}, {leader_->host()}); }},
        {"drop packets one way between some hosts", Fault::kStalling,
         [this] { Network::Cut(SomeHosts(0.3), SomeHosts(0.3)); }},
        {"split the network in two", Fault::kStalling,
         [this] { cluster_.network().Isolate(SomeHosts(0.5)); }},
    };
  }

  // Strikes, and then repairs. `also` joins the fault for a while, unless it is null.
  void Round(const Fault& fault, const Fault* also, Load& load) {
    SCOPED_TRACE(fault.name + (also != nullptr ? ", and " + also->name : ""));
    leader_ = &cluster_.Leader();
    if (fault.kind == Fault::kErasing) {
      ASSERT_TRUE(cluster_.checker().AwaitHealthy());
    }
    const Stopwatch lasting;
    fault.strike();
    if (also != nullptr) {
      SleepUpTo(2, random_);
      also->strike();
    }
    if (also == nullptr && fault.kind != Fault::kStalling) {
      ASSERT_TRUE(load.Progresses(50));
    } else {
      SleepUpTo(BySize(1, 8), random_);
    }
    const double struck_seconds = lasting.seconds();
    saboteur_.Heal();
    ASSERT_TRUE(cluster_.Start());
    ASSERT_TRUE(load.Progresses());
    Figure("{}{}: repaired after {:.1f} s, load going again after {:.1f} s", fault.name,
           also != nullptr ? ", and " + also->name : "", struck_seconds, lasting.seconds());
  }

  Server& Any(std::deque<Server>& servers) { return servers[random_.Below(servers.size())]; }
  Process& AnyEtcdMember() { return cluster_.etcd().member(random_.Below(cluster_.etcd().size())); }

  std::vector<Host> SomeHosts(double share) {
    std::vector<Host> hosts = cluster_.network().hosts();
    std::erase_if(hosts, [&](const Host&) { return !random_.Chance(share); });
    return hosts;
  }

  std::vector<Server*> SomeShards(size_t count) {
    std::vector<Server*> shards;
    for (Server& shard : cluster_.shards()) shards.push_back(&shard);
    Shuffle(shards, random_);
    shards.resize(count);
    return shards;
  }

  // They are back at once, so that they may still be masters.
  void DamageLogs() {
    const std::vector<Server*> victims = SomeShards(kReplicas);
    for (Server* victim : victims) victim->Kill();
    for (Server* victim : victims) {
      random_.Chance(0.5) ? FlipBitInLog(StoreOf(*victim)) : CutLog(StoreOf(*victim));
      victim->Launch();
    }
  }

  // With K=2 and so few shards, each guards some user of each other.
  void CutTwoShards() {
    const std::vector<Server*> pair = SomeShards(2);
    saboteur_.Cut(*pair[0], *pair[1]);
  }

  void EraseShards() {
    const std::vector<Server*> victims = SomeShards(kReplicas);
    for (Server* victim : victims) victim->Freeze();  // So that they fall silent together.
    for (Server* victim : victims) victim->Destroy();
  }

  void KillEverything() {
    for (Server* server : cluster_.Servers()) server->Freeze();
    for (size_t i = 0; i < cluster_.etcd().size(); ++i) cluster_.etcd().member(i).Stop(SIGKILL);
    for (Server* server : cluster_.Servers()) server->Kill();
  }

  Random random_{Seed()};
  Deployment cluster_{{.shards = BySize<size_t>(5, 6),
                       .replicas = kReplicas,
                       .managers = 2,
                       .front_ends = 2,
                       .etcd_members = BySize<size_t>(1, 3)}};
  Saboteur saboteur_{cluster_};
  Server* leader_ = nullptr;
};

TEST_F(Chaos, LosesNoAcknowledgedWrite) {
  ASSERT_TRUE(cluster_.StartWith(*GraphFile::Generate(BySize(300, 3000))));
  std::vector<Fault> faults = ProcessFaults();
  if (cluster_.network().can_partition()) {
    std::ranges::move(NetworkFaults(), std::back_inserter(faults));
  }

  Load load(cluster_.checker());
  // Every fault comes once in each pass. In the second pass, it comes with another.
  for (int pass = 0; pass < BySize(1, 3); ++pass) {
    Shuffle(faults, random_);
    for (const Fault& fault : faults) {
      const Fault& other = faults[random_.Below(faults.size())];
      const bool paired = pass == 1 && other.kind != Fault::kErasing;
      ASSERT_NO_FATAL_FAILURE(Round(fault, paired ? &other : nullptr, load));
    }
  }
  ASSERT_TRUE(load.Finish());
  Figure("{}", load.Summary());
  EXPECT_TRUE(cluster_.checker().EndsClean());
}

}  // namespace
}  // namespace kith::test
