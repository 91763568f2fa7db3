// The metadata store of `kithd dev`: one KvStore, shared by the nodes of one process.
#pragma once

#include <memory>

#include "cluster/meta_store.h"
#include "kv/kv_store.h"

namespace kith {

// Reads see only what is synced. The lead is vacant after every start, and tokens grow across
// starts. After a disk failure commits fail and reads go on, until the store can be opened again.
//
// Open and destroy it on its executor, or while that is not running. Handles may outlive it, and
// then fail with Unavailable; its executor must outlive them.
class LocalMetaStore {
 public:
  struct Hooks {
    // Opens the store on the executor given to Open. The one opened before has been destroyed.
    absl::AnyInvocable<StatusOr<std::unique_ptr<KvStore>>()> open_store;
    // Whether a failed disk is worth opening again, such as when space has been freed.
    absl::AnyInvocable<bool()> disk_has_room;
  };

  // Fails as the opener does, or with FailedPrecondition for a store of a newer format.
  static StatusOr<std::unique_ptr<LocalMetaStore>> Open(Executor& executor, Hooks hooks);
  virtual ~LocalMetaStore() = default;

  // A handle for the node that runs on `node_executor`. Any thread may call this. Destroying a
  // handle takes its manager off the roster at once; nothing is posted to `node_executor` after.
  virtual std::unique_ptr<MetaStore> Connect(Executor& node_executor) = 0;
};

}  // namespace kith
