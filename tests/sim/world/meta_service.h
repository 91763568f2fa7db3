#pragma once

#include <map>
#include <memory>
#include <set>
#include <string>

#include "cluster/meta_store.h"
#include "sim/world/scheduler.h"

namespace kith::sim {

// Stands in for etcd, and takes every liberty that meta_store.h allows.
class MetaService {
 public:
  struct Lease {
    std::string address;
    Duration expiry;
  };

  // All that a snapshot of the store holds. The default is an empty store.
  struct Image {
    std::map<std::string, std::string> rows;
    std::map<NodeId, Lease> leases;
    NodeId leader = 0;
    uint64_t token = 0;
  };

  explicit MetaService(Scheduler& scheduler) : scheduler_(scheduler) {}

  // A handle for a process at `address`.
  std::unique_ptr<MetaStore> Connect(SimExecutor& executor, std::string address);

  // After an outage every lease starts afresh, as with a new etcd leader.
  void SetDown(bool down);
  void Isolate(const std::string& address) { isolated_.insert(address); }
  // The share of calls that report Unavailable, before or after they take effect, if they do.
  void SetFailureRate(double rate) { failure_rate_ = rate; }
  // Added to the time that every call takes to arrive.
  void SetLatency(Duration latency) { latency_ = latency; }
  void ExpireLeases();
  // Ends outages, isolation and failures.
  void Heal();

  Image Snapshot() const { return {rows_, leases_, leader_, token_}; }
  // Its leases start afresh. Calls that were under way are lost, as with their connections.
  void Restore(Image image);

  // Of the manager that holds the lead; empty if none does.
  std::string LeaderAddress();
  // The most keys that the range of any one read has held.
  size_t widest_read() const { return widest_read_; }
  // The size of all keys and values.
  size_t bytes() const;

 private:
  class Handle;

  bool Reaches(const std::string& address) const { return !down_ && !isolated_.contains(address); }
  void DropExpired();
  Roster GetRoster();
  Roster Campaign(const ManagerContact& manager);
  MetaPage Read(const std::string& from, const std::string& to);
  Status Commit(uint64_t token, const MetaChange& change);

  Scheduler& scheduler_;
  std::map<std::string, std::string> rows_;
  std::map<NodeId, Lease> leases_;
  NodeId leader_ = 0;
  uint64_t token_ = 0;
  std::set<std::string> isolated_;
  uint64_t restores_ = 0;
  size_t widest_read_ = 0;
  Duration latency_{0};
  double failure_rate_ = 0;
  bool down_ = false;
};

}  // namespace kith::sim
