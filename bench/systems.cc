#include "systems.h"

#include <array>

#include "base/ids.h"
#include "kith_store.h"

namespace kith::bench {
namespace {

class KithSystem final : public System {
 public:
  explicit KithSystem(std::unique_ptr<DevCluster> cluster)
      : cluster_(std::move(cluster)), store_(MakeKithStore(cluster_->client())) {}

  FeedStore& store() override { return *store_; }
  size_t ResidentBytes() const override { return cluster_->ResidentBytes(); }

  StatusOr<double> CopiesPerUser() override {
    KITH_ASSIGN_OR_RETURN(const auto status, cluster_->client().Call(v1::GetStatusRequest()));
    return 1 + status.replication_overhead();
  }

 private:
  const std::unique_ptr<DevCluster> cluster_;
  const std::unique_ptr<FeedStore> store_;
};

template <bool Hashed>
StatusOr<std::unique_ptr<System>> StartKith(const GraphFile& graph, const ClusterOptions& common) {
  ClusterOptions options = common;
  options.hashed = Hashed;
  KITH_ASSIGN_OR_RETURN(auto cluster, DevCluster::Start(options));
  KITH_RETURN_IF_ERROR(Import(cluster->address(), graph));
  return std::make_unique<KithSystem>(std::move(cluster));
}

struct Entry {
  const char* name;
  StatusOr<std::unique_ptr<System>> (*start)(const GraphFile&, const ClusterOptions&);
};

constexpr std::array kSystems = {Entry{"kith", StartKith<false>},
                                 Entry{"kith-hash", StartKith<true>}};

}  // namespace

std::vector<std::string> SystemNames() {
  std::vector<std::string> names;
  names.reserve(kSystems.size());
  for (const Entry& system : kSystems) names.emplace_back(system.name);
  return names;
}

StatusOr<std::unique_ptr<System>> StartSystem(const std::string& name, const GraphFile& graph,
                                              const ClusterOptions& options) {
  for (const Entry& system : kSystems) {
    if (name == system.name) return system.start(graph, options);
  }
  return InvalidArgument("there is no system {}", Quote(name));
}

}  // namespace kith::bench
