#include "datasets/build/reducer.h"

namespace kith::dataset {
namespace {

// Bounds the keys that share one hash. By chance, only a handful ever do.
constexpr size_t kMaxGroupBytes = 32 * kMiB;

}  // namespace

Status Reducer::Add(uint32_t hash, uint64_t line, std::string_view record, bool is_alone) {
  if (hash < hash_) return InvalidArgument("the records are not sorted");
  if (hash != hash_) KITH_RETURN_IF_ERROR(FlushGroup());
  hash_ = hash;
  if (is_alone) return writer_.Add(hash, record);

  Candidate candidate{line, std::string(record)};
  const auto [kept, is_new] = group_.try_emplace(std::string(KeyOfRecord(record)));
  if (!is_new && rule_ == Duplicates::kError) {
    return AlreadyExists("the key {} is on lines {} and {}; --duplicates first or last chooses one",
                         Quote(kept->first), std::min(line, kept->second.line),
                         std::max(line, kept->second.line));
  }
  duplicates_ += is_new ? 0 : 1;
  if (!is_new && (candidate < kept->second) != (rule_ == Duplicates::kFirst)) return OkStatus();
  group_bytes_ += record.size() - kept->second.record.size();
  kept->second = std::move(candidate);
  if (group_bytes_ <= kMaxGroupBytes) return OkStatus();
  return FailedPrecondition("{} keys share the hash of {}, which is not by chance", group_.size(),
                            Quote(kept->first));
}

Status Reducer::FlushGroup() {
  for (const auto& [key, kept] : group_) KITH_RETURN_IF_ERROR(writer_.Add(hash_, kept.record));
  group_.clear();
  group_bytes_ = 0;
  return OkStatus();
}

StatusOr<ChunkFacts> Reducer::Finish() {
  KITH_RETURN_IF_ERROR(FlushGroup());
  return writer_.Finish();
}

}  // namespace kith::dataset
