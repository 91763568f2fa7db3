#include "ops/backup/restore.h"

#include <algorithm>

#include "datasets/transfer/transfer.h"
#include "ops/backup/item_numbering.h"
#include "ops/load_job.h"
#include "ops/record_loader.h"

namespace kith::ops {
namespace {

// What a user's counter, and a range of items, count for in memory.
constexpr size_t kSmallRecordBytes = 32;

Status LoadHalf(RecordLoader& loader, const v1::Association& half) {
  KITH_ASSIGN_OR_RETURN(auto* call, loader.RoomFor(half.id1().user(), half.ByteSizeLong()));
  *call->add_associations() = half;
  return OkStatus();
}

Status LoadPage(RecordLoader& loader, const Census& census, const ItemNumbering& numbering,
                wire::BackupPage& page) {
  KITH_ASSIGN_OR_RETURN(auto* call, loader.RoomFor(page.user(), kSmallRecordBytes));
  call->set_next_item(numbering.After(page.next_item()));
  for (v1::Object& object : *page.mutable_objects()) {
    KITH_ASSIGN_OR_RETURN(call, loader.RoomFor(page.user(), object.ByteSizeLong()));
    *call->add_objects() = std::move(object);
  }
  for (const v1::ItemRange& range : page.deleted()) {
    KITH_ASSIGN_OR_RETURN(call, loader.RoomFor(page.user(), kSmallRecordBytes));
    *call->add_deleted() = range;
  }
  for (const v1::Association& half : page.associations()) {
    if (!census.IsWhole(half)) continue;
    KITH_RETURN_IF_ERROR(LoadHalf(loader, half));
    const auto twin = TwinOf(half, census.schema().association_type(half.type()), census.schema());
    if (twin && StartOf(*twin) != StartOf(half)) KITH_RETURN_IF_ERROR(LoadHalf(loader, *twin));
  }
  return OkStatus();
}

// Datasets that an interrupted restore has pushed already are passed over.
Status RestoreDatasets(const Caller& caller, Observer& observer,
                       const wire::BackupManifest& manifest,
                       const std::vector<dataset::BuiltDataset>& built) {
  v1::ListDatasetsRequest list;
  list.set_with_manifests(true);
  KITH_ASSIGN_OR_RETURN(const auto listed, caller.Call(list));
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
    if (is_live[index]) continue;
    KITH_RETURN_IF_ERROR(dataset::PushDataset(caller, observer, built[index], begin, /*rate=*/0));
  }
  return OkStatus();
}

}  // namespace

StatusOr<CheckedBackup> CheckBackup(Observer& observer, const std::filesystem::path& directory) {
  KITH_ASSIGN_OR_RETURN(BackupReader reader, BackupReader::Open(directory));
  std::vector<dataset::BuiltDataset> datasets;
  for (int index = 0; index < reader.manifest().datasets_size(); ++index) {
    KITH_ASSIGN_OR_RETURN(datasets.emplace_back(),
                          dataset::OpenVerifiedDataset(observer, DatasetPathIn(directory, index)));
  }
  KITH_ASSIGN_OR_RETURN(Census census, Census::Take(observer, reader));
  return CheckedBackup{std::move(reader), std::move(datasets), std::move(census)};
}

Status Restore(const Caller& caller, Observer& observer, const CheckedBackup& backup) {
  const wire::BackupManifest& manifest = backup.reader.manifest();
  const Census& census = backup.census;
  KITH_ASSIGN_OR_RETURN(const bool has_users, HasUsers(caller));
  if (has_users) return FailedPrecondition("the cluster is not empty: it has users");
  // The graph comes last, so that a cluster with users has everything.
  KITH_RETURN_IF_ERROR(RestoreDatasets(caller, observer, manifest, backup.datasets));
  v1::ExtendSchemaRequest extend;
  *extend.mutable_add() = manifest.schema();
  KITH_RETURN_IF_ERROR(caller.Call(extend));
  const ItemNumbering numbering(census.highest_counter(), caller.WallMillis() * 1000);
  const auto write = [&](uint64_t load, std::span<const uint32_t> /*order*/) {
    RecordLoader loader(caller, load);
    KITH_RETURN_IF_ERROR(backup.reader.ForEachPage(
        observer.BeginStep("Writing"),
        [&](wire::BackupPage& page) { return LoadPage(loader, census, numbering, page); }));
    return loader.Finish();
  };
  const LoadJob job{census.users(), std::bind_front(&Census::Plan, &census), write,
                    numbering.After(manifest.item_floor())};
  KITH_ASSIGN_OR_RETURN(const std::optional<LoadSummary> loaded,
                        RunLoad(caller, observer, job, {}));
  if (loaded) return OkStatus();
  return FailedPrecondition("too few shards are up for the cluster's K, or it is no longer empty");
}

}  // namespace kith::ops
