// How long RocksDB's MANIFEST was when it last gained a table. RocksDB takes a cut in that file for
// a torn tail: it deletes the tables that are no longer listed, and goes on with a hole in its
// data.
#pragma once

#include <string>

#include <rocksdb/listener.h>

#include "base/mutex.h"
#include "kv/sync_mark.h"

namespace kith {

// As with a SyncMark, it may say too little, but never too much. Thread-safe.
class ManifestMark final : public rocksdb::EventListener {
 public:
  explicit ManifestMark(std::string directory);

  // Whether the MANIFEST is shorter than it was marked. Call it before opening the store, which
  // begins a new MANIFEST.
  bool IsCut() const;
  void Update();

  void OnFlushCompleted(rocksdb::DB* /*db*/, const rocksdb::FlushJobInfo& /*job*/) override {
    Update();
  }

 private:
  const std::string directory_;
  mutable Mutex mutex_;
  SyncMark mark_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace kith
