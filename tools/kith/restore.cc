// `kith restore`. It checks the whole backup first, and then loads the graph in one load.
#include <absl/container/flat_hash_map.h>

#include <algorithm>

#include "calls/validate.h"
#include "runtime/threads.h"
#include "tools/kith/backup_files.h"
#include "tools/kith/command.h"
#include "tools/kith/dataset_transfer.h"
#include "tools/kith/graph_file.h"
#include "tools/kith/load_job.h"

namespace kith::command {
namespace {

// Records wait for others of their user, so that there are few calls.
constexpr size_t kMaxHeldRecordBytes = 16 * kMiB;
constexpr size_t kLoadRecordsBytes = 1 * kMiB;

// Larger numbers do not survive JSON.
constexpr uint64_t kMaxPlainItem = uint64_t{1} << 53;
// A counter beyond this comes from an import, and is too near that limit to be given to everyone.
constexpr uint64_t kMaxSharedItem = kMaxPlainItem - (uint64_t{1} << 40);
// More items than one user is likely to be given between a backup and its restore.
constexpr uint64_t kItemLeap = uint64_t{1} << 32;

// Where a restored cluster goes on numbering items. The original may have gone on since the backup,
// and so may other clusters restored from it. None hands out a million numbers a second, so the
// time in microseconds is beyond them all, and stays below kMaxPlainItem until the year 2255.
class ItemNumbering {
 public:
  // `highest` is the backup's greatest counter up to kMaxSharedItem. It counts as well, in case a
  // clock was wrong, and for every user, since a deletion passes its counter on to new users.
  ItemNumbering(uint64_t highest, uint64_t wall_micros)
      : leap_(kItemLeap + wall_micros % kItemLeap),
        floor_(std::max(wall_micros, highest + leap_)) {}

  // The counter that takes the place of a saved one.
  uint64_t After(uint64_t saved) const {
    const uint64_t limit = saved < kMaxPlainItem ? kMaxPlainItem : std::max(saved, kMaxLoadedItem);
    return std::max(floor_, saved + std::min(leap_, (limit - saved) / 2));
  }

 private:
  const uint64_t leap_;
  const uint64_t floor_;
};

// Who and what a backup holds.
class Census {
 public:
  explicit Census(const BackupReader& backup)
      : backup_(backup), schema_(backup.manifest().schema()) {}

  Status Take() {
    NoteCounter(backup_.manifest().item_floor());
    KITH_RETURN_IF_ERROR(
        backup_.ForEachPage("Checking", [&](wire::BackupPage& page) { return CountPage(page); }));
    return backup_.ForEachPage("Reading edges", [&](const wire::BackupPage& page) {
      for (const v1::Association& half : page.associations()) CountEdge(half);
      return OkStatus();
    });
  }

  // An end may have been deleted, or made, between the readings of the two users. As in a cluster,
  // an association without an inverse outlasts its far end.
  bool IsWhole(const v1::Association& half) const {
    return Holds(half.id1()) &&
           (!schema_.association_type(half.type()).inverse || Holds(half.id2()));
  }

  StatusOr<placement::Plan> Plan(const placement::Options& options) const {
    std::vector<placement::Edge> edges = mutual_;
    if (!one_way_.empty()) {
      for (const auto& [from, to] : mutual_) edges.emplace_back(to, from);
      edges.insert(edges.end(), one_way_.begin(), one_way_.end());
    }
    return placement::MakePlan(options, IdHashes(users_), edges, /*directed=*/!one_way_.empty());
  }

  const Schema& schema() const { return schema_; }
  const std::vector<std::string>& users() const { return users_; }
  // Of the item counters up to kMaxSharedItem.
  uint64_t highest_counter() const { return highest_counter_; }
  Record Counts() const {
    return {{"users", users_.size()},
            {"objects", items_.size() - users_.size()},
            {"associations", associations_}};
  }

 private:
  void NoteCounter(uint64_t next_item) {
    if (next_item <= kMaxSharedItem) highest_counter_ = std::max(highest_counter_, next_item);
  }

  Status CountPage(wire::BackupPage& page) {
    NoteCounter(page.next_item());
    if (numbers_.try_emplace(page.user(), users_.size()).second) {
      users_.push_back(page.user());
      first_items_.push_back(items_.size());
    }
    for (const v1::Object& object : page.objects()) items_.push_back(object.id().item());
    v1::Request request;
    request.mutable_load_records()->set_user(page.user());
    request.mutable_load_records()->mutable_objects()->Swap(page.mutable_objects());
    request.mutable_load_records()->mutable_associations()->Swap(page.mutable_associations());
    return WithContext(Validate(request, schema_).status,
                       "the backup is damaged at user " + Quote(page.user()));
  }

  void CountEdge(const v1::Association& half) {
    if (!IsWhole(half)) return;
    ++associations_;
    const AssociationType& type = schema_.association_type(half.type());
    if (!type.inverse || half.id1().user() == half.id2().user()) return;
    const uint32_t from = numbers_.at(half.id1().user());
    const uint32_t to = numbers_.at(half.id2().user());
    const bool is_read_back = schema_.association_types()[*type.inverse].local;
    if (type.local) (is_read_back ? mutual_ : one_way_).emplace_back(from, to);
    if (!type.local && is_read_back) one_way_.emplace_back(to, from);
  }

  bool Holds(const v1::ObjectId& id) const {
    const auto found = numbers_.find(id.user());
    if (found == numbers_.end()) return false;
    const size_t next = found->second + 1;
    const auto end = next == users_.size() ? items_.end() : items_.begin() + first_items_[next];
    return std::binary_search(items_.begin() + first_items_[found->second], end, id.item());
  }

  const BackupReader& backup_;
  const Schema schema_;
  std::vector<std::string> users_;
  absl::flat_hash_map<std::string, uint32_t> numbers_;
  // Each user's item numbers in turn, ascending, and where they start.
  std::vector<uint64_t> items_;
  std::vector<size_t> first_items_;
  std::vector<placement::Edge> mutual_;
  std::vector<placement::Edge> one_way_;
  uint64_t associations_ = 0;
  uint64_t highest_counter_ = 0;
};

class RecordLoader {
 public:
  RecordLoader(const Connection& connection, const Census& census, const ItemNumbering& numbering,
               uint64_t load)
      : pipeline_(connection, kLoadCallsInFlight),
        census_(census),
        numbering_(numbering),
        load_(load) {}

  Status Run(const BackupReader& backup) {
    KITH_RETURN_IF_ERROR(
        backup.ForEachPage("Writing", [&](wire::BackupPage& page) { return AddPage(page); }));
    KITH_RETURN_IF_ERROR(SendAll());
    return pipeline_.Finish();
  }

 private:
  struct Held {
    v1::LoadRecordsRequest call;
    size_t bytes = 0;
  };

  Status AddPage(wire::BackupPage& page) {
    held_[page.user()].call.set_next_item(numbering_.After(page.next_item()));
    for (v1::Object& object : *page.mutable_objects()) {
      KITH_ASSIGN_OR_RETURN(auto* call, RoomFor(page.user(), object.ByteSizeLong()));
      *call->add_objects() = std::move(object);
    }
    for (const v1::Association& half : page.associations()) {
      if (!census_.IsWhole(half)) continue;
      KITH_RETURN_IF_ERROR(AddHalf(half));
      const auto twin =
          TwinOf(half, census_.schema().association_type(half.type()), census_.schema());
      if (twin && StartOf(*twin) != StartOf(half)) KITH_RETURN_IF_ERROR(AddHalf(*twin));
    }
    return held_bytes_ < kMaxHeldRecordBytes ? OkStatus() : SendAll();
  }

  Status AddHalf(const v1::Association& half) {
    KITH_ASSIGN_OR_RETURN(auto* call, RoomFor(half.id1().user(), half.ByteSizeLong()));
    *call->add_associations() = half;
    return OkStatus();
  }

  StatusOr<v1::LoadRecordsRequest*> RoomFor(const std::string& user, size_t bytes) {
    Held& held = held_[user];
    if (held.bytes >= kLoadRecordsBytes ||
        std::cmp_equal(held.call.objects_size() + held.call.associations_size(), kMaxPageRows)) {
      KITH_RETURN_IF_ERROR(Send(user, held));
    }
    held.bytes += bytes;
    held_bytes_ += bytes;
    return &held.call;
  }

  Status Send(const std::string& user, Held& held) {
    held_bytes_ -= held.bytes;
    v1::Request request;
    *request.mutable_load_records() = std::exchange(held, {}).call;
    request.mutable_load_records()->set_load(load_);
    request.mutable_load_records()->set_user(user);
    return pipeline_.Send(std::move(request));
  }

  Status SendAll() {
    for (auto& [user, held] : held_) KITH_RETURN_IF_ERROR(Send(user, held));
    held_.clear();
    return OkStatus();
  }

  Pipeline pipeline_;
  const Census& census_;
  const ItemNumbering& numbering_;
  const uint64_t load_;
  absl::flat_hash_map<std::string, Held> held_;
  size_t held_bytes_ = 0;
};

// Those that an interrupted restore has pushed already are passed over.
Status RestoreDatasets(const Connection& connection, const wire::BackupManifest& manifest,
                       const std::vector<dataset::BuiltDataset>& built) {
  v1::ListDatasetsRequest list;
  list.set_with_manifests(true);
  KITH_ASSIGN_OR_RETURN(const auto listed, connection.Call(list));
  std::vector<bool> is_live(built.size());
  for (const v1::DatasetInfo& present : listed.datasets()) {
    const auto saved = std::ranges::find(manifest.datasets(), present.name(),
                                         &wire::BackupManifest::Dataset::name);
    const size_t index = saved - manifest.datasets().begin();
    if (index == built.size() || present.versions_size() != 1 ||
        present.versions(0).version() != saved->version() ||
        present.versions(0).manifest().SerializeAsString() !=
            built[index].manifest().SerializeAsString()) {
      return FailedPrecondition("the cluster is not empty: it has the dataset {}",
                                Quote(present.name()));
    }
    is_live[index] = present.live_version() != 0;
  }
  for (int index = 0; index < manifest.datasets_size(); ++index) {
    v1::BeginPushRequest begin;
    begin.set_dataset(manifest.datasets(index).name());
    begin.set_version(manifest.datasets(index).version());
    begin.set_keep(manifest.datasets(index).keep());
    if (!is_live[index])
      KITH_RETURN_IF_ERROR(PushDataset(connection, built[index], begin, /*rate=*/0));
  }
  return OkStatus();
}

StatusOr<Report> Restore(const Arguments& arguments) {
  const std::filesystem::path directory = arguments.Text("DIR");
  KITH_ASSIGN_OR_RETURN(const BackupReader backup, BackupReader::Open(directory));
  std::vector<dataset::BuiltDataset> datasets;
  for (int index = 0; index < backup.manifest().datasets_size(); ++index) {
    KITH_ASSIGN_OR_RETURN(datasets.emplace_back(),
                          OpenVerifiedDataset(DatasetPathIn(directory, index)));
  }
  Census census(backup);
  KITH_RETURN_IF_ERROR(census.Take());
  Report report{census.Counts()};
  report.data.insert(report.data.end(), {{"datasets", datasets.size()},
                                         {"taken", Time{backup.manifest().time()}},
                                         {"dry_run", arguments.Has("--dry-run")}});
  if (arguments.Has("--dry-run")) return report;

  KITH_ASSIGN_OR_RETURN(const Connection connection, Connection::Open(arguments));
  KITH_ASSIGN_OR_RETURN(const bool has_users, HasUsers(connection));
  if (has_users) return FailedPrecondition("the cluster is not empty: it has users");
  // The graph comes last, so that a cluster with users has everything.
  KITH_RETURN_IF_ERROR(RestoreDatasets(connection, backup.manifest(), datasets));
  v1::ExtendSchemaRequest extend;
  *extend.mutable_add() = backup.manifest().schema();
  KITH_RETURN_IF_ERROR(connection.Call(extend));
  const ItemNumbering numbering(census.highest_counter(), WallMillisNow() * 1000);
  const LoadJob job{
      census.users(), std::bind_front(&Census::Plan, &census),
      [&](uint64_t load) { return RecordLoader(connection, census, numbering, load).Run(backup); },
      numbering.After(backup.manifest().item_floor())};
  KITH_ASSIGN_OR_RETURN(const std::optional<LoadSummary> loaded, RunLoad(connection, job, {}));
  if (!loaded)
    return FailedPrecondition(
        "too few shards are up for the cluster's K, or it is no longer empty");
  return report;
}

}  // namespace

Command RestoreCommand() {
  return {"restore",
          "Load a backup into an empty cluster of any size",
          {{"DIR", Kind::kBytes, "From `kith backup`", Arity::kRequired},
           {"--dry-run", Kind::kFlag, "Only check the backup; no cluster is needed"}},
          Restore};
}

}  // namespace kith::command
