// The policies `hash` and `full`: a master depends on the user's id and the shards alone.
#include "placement/policies.h"

namespace kith::placement {
namespace {

class HashPlanner final : public GraphPlanner {
 public:
  explicit HashPlanner(const Options& options) : GraphPlanner(options) {}

 private:
  Bin PlaceNewUser(UserIndex /*user*/, uint64_t id_hash) override { return HashedBin(id_hash); }

  void Fill() override {
    for (UserIndex user = 0; user < partition().vertex_limit(); ++user) {
      if (partition().Has(user) && !partition().pinned(user)) Rehash(user);
    }
  }

  void Evacuate(Bin bin) override {
    while (!partition().members(bin).empty()) Rehash(partition().members(bin).back());
  }

  void Rehash(UserIndex user) { MoveMaster(user, HashedBin(IdHash(user))); }
};

}  // namespace

std::unique_ptr<GraphPlanner> NewHashPlanner(const Options& options) {
  return std::make_unique<HashPlanner>(options);
}

}  // namespace kith::placement
