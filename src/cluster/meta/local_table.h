// The durable half of the local metadata store.
#pragma once

#include <map>
#include <memory>
#include <string>
#include <vector>

#include "cluster/meta/local_meta_store.h"

namespace kith {

// Rows on a KvStore, with a copy in memory of those that are synced. Reads use the copy, so they
// never see a write that may yet be lost, and go on while the disk is closed.
//
// Used from the store's executor, with one Begin or Write at a time. Destroying it drops `done`.
class LocalTable {
 public:
  explicit LocalTable(LocalMetaStore::Hooks hooks) : hooks_(std::move(hooks)) {}

  // Opens the disk and reads the rows.
  Status ReadAll();
  // Records this start, and undoes a write that failed. Call it after ReadAll and after Reopen.
  void Begin(Callback<Status> done);
  // Opens a failed disk again if it has room, and returns whether it did.
  bool Reopen();

  // The number of this start, which grows with every ReadAll. 0 until a Begin has succeeded.
  uint64_t start() const { return begun_ ? start_ : 0; }
  // Unavailable from a failure until the next Begin succeeds.
  const Status& health() const { return health_; }

  MetaPage Read(const std::string& from, const std::string& to) const;
  // Call it only while health() is OK. A write that fails is seen again only if the process ends
  // before the next Begin.
  void Write(MetaChange change, Callback<Status> done);

 private:
  void Sync(Callback<Status> done);

  LocalMetaStore::Hooks hooks_;
  std::unique_ptr<KvStore> disk_;  // Null if it could not be opened again.
  std::map<std::string, std::string> rows_;
  // The keys on which the disk may differ from `rows_`.
  std::vector<std::string> unsynced_;
  uint64_t start_ = 0;
  bool begun_ = false;
  Status health_;
  Lifetime lifetime_;
};

}  // namespace kith
