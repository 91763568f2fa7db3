// The hosts of a test cluster, and the links between them.
#pragma once

#include <string>
#include <vector>

#include "processes/process.h"

namespace kith::test {

// Under tools/chaos.sh, each host is a network namespace, named in KITH_TEST_HOSTS as "NAME=IP
// NAME=IP ...", with an nftables set of the addresses that it does not hear. Otherwise every host
// is loopback.
class Network {
 public:
  Network();

  bool can_partition() const { return !spare_.empty() || !hosts_.empty(); }
  Host NewHost();
  // The namespaces given out so far.
  const std::vector<Host>& hosts() const { return hosts_; }

  // Drops every packet that one of `senders` sends to one of `receivers`. The test's own clients
  // go on reaching every host.
  static void Cut(const std::vector<Host>& senders, const std::vector<Host>& receivers);
  // Cuts `side` off from all other hosts, both ways.
  void Isolate(const std::vector<Host>& side) const;
  void Heal() const;

 private:
  std::vector<Host> spare_;
  std::vector<Host> hosts_;
};

}  // namespace kith::test
