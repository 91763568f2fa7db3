#include "processes/system/network.h"

#include <algorithm>
#include <sstream>

#include "base/check.h"

namespace kith::test {
namespace {

void Nft(const Host& host, const std::string& command) {
  KITH_CHECK(!host.enter.empty());  // Never the machine's own firewall.
  const Outcome outcome = RunProgram(Join(host.enter, {"nft", command}));
  EXPECT_EQ(outcome.status, 0) << outcome;
}

}  // namespace

Network::Network() {
  const char* listed = std::getenv("KITH_TEST_HOSTS");
  std::istringstream words(listed != nullptr ? listed : "");
  for (std::string word; words >> word;) {
    const size_t equals = word.find('=');
    spare_.push_back({word.substr(equals + 1), {"ip", "netns", "exec", word.substr(0, equals)}});
  }
}

Host Network::NewHost() {
  if (!can_partition()) return {};
  KITH_CHECK(!spare_.empty());
  hosts_.push_back(spare_.back());
  spare_.pop_back();
  return hosts_.back();
}

void Network::Cut(const std::vector<Host>& senders, const std::vector<Host>& receivers) {
  for (const Host& receiver : receivers) {
    std::string addresses;
    for (const Host& sender : senders) {
      if (sender.ip != receiver.ip) addresses += sender.ip + ",";
    }
    if (addresses.empty()) continue;
    Nft(receiver, fmt::format("add element ip chaos unheard {{ {} }}", addresses));
  }
}

void Network::Isolate(const std::vector<Host>& side) const {
  std::vector<Host> others = hosts_;
  std::erase_if(others, [&](const Host& host) {
    return std::ranges::find(side, host.ip, &Host::ip) != side.end();
  });
  Cut(side, others);
  Cut(others, side);
}

void Network::Heal() const {
  for (const Host& host : hosts_) Nft(host, "flush set ip chaos unheard");
}

}  // namespace kith::test
