#include "cluster/log_mark.h"

#include <algorithm>
#include <optional>

namespace kith {
namespace {

// The cluster lists this many tenures. A mark from before all of them is taken on trust.
constexpr int kMaxTenures = 32;

std::optional<uint64_t> TenureAt(const wire::Cluster& cluster, uint64_t position) {
  const auto& tenures = cluster.tenures();
  const auto found =
      std::find_if(tenures.rbegin(), tenures.rend(),
                   [&](const wire::Tenure& tenure) { return tenure.start() <= position; });
  return found == tenures.rend() ? std::nullopt : std::optional(found->id());
}

}  // namespace

void BeginTenure(wire::Cluster& cluster, uint64_t position, uint64_t random_bits) {
  if (cluster.tenures_size() == kMaxTenures) cluster.mutable_tenures()->DeleteSubrange(0, 1);
  wire::Tenure& tenure = *cluster.add_tenures();
  tenure.set_start(position);
  tenure.set_id((random_bits >> 1) | 1);
}

wire::LogMark MarkOf(const wire::Cluster& cluster, uint64_t position) {
  wire::LogMark mark;
  mark.set_position(std::max(position, cluster.version()));
  mark.set_tenure(TenureAt(cluster, mark.position()).value_or(0));
  return mark;
}

bool Contradicts(const wire::Cluster& cluster, const wire::LogMark& mark) {
  if (mark.tenure() == kSealedTenure) return cluster.recovered_at() <= mark.position();
  return TenureAt(cluster, mark.position()).value_or(mark.tenure()) != mark.tenure();
}

bool Covers(const wire::Cluster& cluster, uint64_t position, const wire::LogMark& mark) {
  return std::max(mark.position(), mark.highest()) <= position && !Contradicts(cluster, mark);
}

}  // namespace kith
