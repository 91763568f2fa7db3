// The systems that `kith-bench compare` can start and measure.
#pragma once

#include <memory>
#include <string>
#include <vector>

#include "dev_cluster.h"
#include "feed_store.h"

namespace kith::bench {

// A server of the benchmark's own, holding the graph and no posts. Destroying it leaves nothing.
class System {
 public:
  virtual ~System() = default;

  virtual FeedStore& store() = 0;
  // Of its processes together.
  virtual size_t ResidentBytes() const = 0;
  // How many copies of the mean user it keeps.
  virtual StatusOr<double> CopiesPerUser() = 0;
};

std::vector<std::string> SystemNames();

// InvalidArgument for a name that is not one of SystemNames.
StatusOr<std::unique_ptr<System>> StartSystem(const std::string& name, const GraphFile& graph,
                                              const ClusterOptions& options);

}  // namespace kith::bench
