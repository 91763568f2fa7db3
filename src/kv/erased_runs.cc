#include "kv/erased_runs.h"

#include <string>

#include "kv/key_groups.h"

namespace kith {
namespace {

class RunFinder final : public rocksdb::TablePropertiesCollector {
 public:
  rocksdb::Status AddUserKey(const rocksdb::Slice& key, const rocksdb::Slice& /*value*/,
                             rocksdb::EntryType type, rocksdb::SequenceNumber /*sequence*/,
                             uint64_t /*file_size*/) override {
    const bool is_long = key.ToStringView().starts_with(keys::kLongGroupTag);
    const std::string_view group =
        key.ToStringView().substr(0, is_long ? keys::kLongGroupBytes : 1);
    if (type != rocksdb::kEntryDelete || !(is_long || group.starts_with(keys::kScannedGroupTag))) {
      run_ = 0;
    } else if (group != group_) {
      group_ = group;
      run_ = 1;
    } else if (++run_ >= kLongRunOfErasures) {
      has_long_run_ = true;
    }
    return rocksdb::Status::OK();
  }

  bool NeedCompact() const override { return has_long_run_; }

  const char* Name() const override { return "kith.erased_runs"; }
  rocksdb::Status Finish(rocksdb::UserCollectedProperties* /*properties*/) override {
    return rocksdb::Status::OK();
  }
  rocksdb::UserCollectedProperties GetReadableProperties() const override { return {}; }

 private:
  std::string group_;
  size_t run_ = 0;
  bool has_long_run_ = false;
};

class RunFinders final : public rocksdb::TablePropertiesCollectorFactory {
 public:
  rocksdb::TablePropertiesCollector* CreateTablePropertiesCollector(Context /*context*/) override {
    return new RunFinder;
  }
  const char* Name() const override { return "kith.erased_runs"; }
};

}  // namespace

std::shared_ptr<rocksdb::TablePropertiesCollectorFactory> CompactLongRunsOfErasures() {
  return std::make_shared<RunFinders>();
}

}  // namespace kith
