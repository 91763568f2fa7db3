#include "ops/export/page_spool.h"

#include "base/limits.h"
#include "ops/sorter.h"

namespace kith::ops {
namespace {

constexpr size_t kMaxHeldPageBytes = 32 * kMiB;

}  // namespace

Status PageSpool::Add(const v1::Response& page) {
  std::string encoded = page.SerializeAsString();
  if (held_bytes_ < kMaxHeldPageBytes) {
    held_bytes_ += encoded.size();
    held_.push_back(std::move(encoded));
    return OkStatus();
  }
  const Status spilled = Spill(encoded);
  if (spilled.ok()) return OkStatus();
  return FailedPrecondition("its data needs room in TMPDIR: {}", MessageOf(spilled));
}

Status PageSpool::Spill(const std::string& page) {
  if (!file_) {
    KITH_ASSIGN_OR_RETURN(file_, OpenScratchFile());
  }
  KITH_RETURN_IF_ERROR(file_->WriteAt(file_bytes_, page));
  file_bytes_ += page.size();
  spilled_sizes_.push_back(page.size());
  return OkStatus();
}

Status PageSpool::ForEach(const std::function<Status(const v1::Response&)>& visit) const {
  const auto decode_and_visit = [&](const std::string& encoded) {
    v1::Response page;
    return page.ParseFromString(encoded) ? visit(page) : DataLoss("a temporary file is damaged");
  };
  for (const std::string& encoded : held_) KITH_RETURN_IF_ERROR(decode_and_visit(encoded));
  uint64_t offset = 0;
  for (const size_t size : spilled_sizes_) {
    std::string encoded(size, '\0');
    KITH_RETURN_IF_ERROR(file_->ReadAt(offset, encoded));
    KITH_RETURN_IF_ERROR(decode_and_visit(encoded));
    offset += size;
  }
  return OkStatus();
}

}  // namespace kith::ops
